"""Extraction over a whole corpus: in shards, on any executor, and resumable."""

from __future__ import annotations

import json
import logging
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from lhotse import CutSet
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from k2_prosody.features.channels import split_by_channel
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_features import load_features
from k2_prosody.features.digest import audio_digest, recording_digest
from k2_prosody.features.storage import attach_streams, can_attach, save_streams, settings_digest
from k2_prosody.features.streams import cut_streams, speaker_changes
from k2_prosody.support.atomic import atomic_path, write_json
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import batches, run_shards

__all__ = ["extract_cuts"]

_log = logging.getLogger(__name__)
_DEFAULT = FeatureConfig()
_SHARD_FORMAT = 2
_FAULTS_SHOWN = 5


def extract_cuts(
    cuts: Iterable[Cut],
    out_dir: str | Path,
    config: FeatureConfig = _DEFAULT,
    executor: Executor | None = None,
    shard_size: int = 32,
    skip_bad: bool = False,
    left_out: LeftOut | None = None,
) -> CutSet:
    """Store every cut's features, and write ``out_dir/cuts.jsonl.gz`` with them attached.

    A rerun computes only the shards whose audio or settings have changed.

    Args:
        cuts: They are read twice, so this cannot be a generator. A cut whose supervisions are on
            different channels becomes one cut for each.
        out_dir: Receives the manifest, and the arrays under ``shards``.
        shard_size: The number of cuts in one job.
        skip_bad: Whether to write the manifest without the cuts that cannot be used, and list them
            in ``out_dir/failures.json``. Otherwise they are an error, which is raised when the
            other cuts are stored, so that a second run has nothing left to compute.
        left_out: Holds what the reader of ``cuts`` left out, and receives the other faults.

    Returns:
        The new manifest, opened lazily.
    """
    if isinstance(cuts, Iterator):
        raise TypeError("extract_cuts reads its cuts twice: pass a CutSet or a list")
    out_dir = Path(out_dir).absolute()
    left_out = left_out or LeftOut(quiet=not skip_bad)
    shards = run_shards(
        partial(_write_shard, config),
        _by_channel(cuts),
        out_dir / "shards",
        "",
        _audio_key,
        (_SHARD_FORMAT, settings_digest(config)),
        executor,
        shard_size,
        label="Extracting features",
    )
    manifest = out_dir / "cuts.jsonl.gz"
    with atomic_path(manifest) as draft:
        count = 0
        with CutSet.open_writer(draft) as writer:
            for batch, shard in zip(batches(_by_channel(cuts), shard_size), shards):
                for cut in _attached(batch, shard, config, left_out):
                    writer.write(cut)
                    count += 1
        if not count or (left_out.causes and not skip_bad):
            raise _refusal(left_out, count)
    left_out.save(out_dir / "failures.json")
    for abandoned in (out_dir / "shards").glob(".draft-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    return CutSet.from_jsonl_lazy(manifest)


def _by_channel(cuts: Iterable[Cut]) -> Iterator[Cut]:
    return (part for cut in cuts for part in split_by_channel(cut))


def _audio_key(cut: Cut) -> Any:
    """All that the features depend on. A corrected transcript costs no extraction."""
    if not can_attach(cut):
        return cut.id
    return cut.id, audio_digest(cut), _has_audio(cut), speaker_changes(cut)


def _has_audio(cut: Cut) -> bool:
    return cut.has_recording and recording_digest(cut.recording) is not None


def _write_shard(config: FeatureConfig, cuts: list[Cut], path: Path) -> None:
    with atomic_path(path) as draft:
        draft.mkdir()
        failed = []
        for number, cut in enumerate(cuts):
            try:
                _store(cut, config, draft, number)
            except ProsodyError:
                failed.append(number)
        write_json(draft / "index.json", {"ids": [cut.id for cut in cuts], "failed": failed})


def _store(cut: Cut, config: FeatureConfig, shard: Path, number: int) -> None:
    if cut.duration <= 0:
        raise InputError(f"cut {cut.id}", "is empty: it lasts 0 s")
    if not can_attach(cut):
        return
    if not _has_audio(cut):
        load_features(cut, config)  # With no audio, the cut must have its features already.
        return
    streams = cut_streams(cut, config)
    for index, source in enumerate(cut.recording.sources):
        if isinstance(source.source, bytes):
            _audio_file(shard, number, index).write_bytes(source.source)
    save_streams(streams, shard, str(number))


def _attached(
    cuts: list[Cut], shard: Path, config: FeatureConfig, left_out: LeftOut
) -> Iterator[Cut]:
    index = json.loads((shard / "index.json").read_text(encoding="utf-8"))
    if index["ids"] != [cut.id for cut in cuts]:
        raise ProsodyError("The cuts differ each time they are read; write them to a file first")
    for number, cut in enumerate(cuts):
        if number in index["failed"]:
            # No failure is taken from the cache: a decoder may have been installed since.
            try:
                _store(cut, config, shard, number)
            except ProsodyError as error:
                left_out.add(cut.id, error)
                continue
        if not can_attach(cut):
            _log.warning("%s is mixed or padded: its features will be computed at each use", cut.id)
            yield cut
        elif _has_audio(cut):
            yield _on_disk(attach_streams(cut, config, shard, str(number)), shard, number)
        else:
            yield cut


def _on_disk(cut: Cut, shard: Path, number: int) -> Cut:
    """A cut from a Shar archive holds its data in memory, which a manifest cannot.

    Its audio was copied to the shard. Its other arrays stay behind in the archive.
    """
    sources = [
        fastcopy(source, type="file", source=str(_audio_file(shard, number, index)))
        if isinstance(source.source, bytes)
        else source
        for index, source in enumerate(cut.recording.sources)
    ]
    custom = {
        name: str(value) if isinstance(value, Path) else value
        for name, value in cut.custom.items()
        if not getattr(value, "is_in_memory", False)
    }
    features = None if getattr(cut.features, "is_in_memory", False) else cut.features
    recording = fastcopy(cut.recording, sources=sources)
    return fastcopy(cut, recording=recording, features=features, custom=custom)


def _audio_file(shard: Path, number: int, source_index: int) -> Path:
    return shard / f"{number}.{source_index}.audio"


def _refusal(left_out: LeftOut, usable: int) -> ProsodyError:
    causes = list(left_out.causes.values())
    if not causes:
        return ProsodyError("There are no cuts to extract features from")
    lines = causes[:_FAULTS_SHOWN]
    if len(causes) > _FAULTS_SHOWN:
        lines.append(f"... and {len(causes) - _FAULTS_SHOWN} more.")
    if usable:
        lines.append(
            f"The features of the other {usable} cut(s) are stored. Add --skip-bad to write their "
            "manifest, and to list the bad ones in failures.json."
        )
    return ProsodyError("\n".join(lines))
