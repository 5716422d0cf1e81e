"""What every `prepare_<corpus>()` shares: files, one-utterance cuts, splits and reports."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lhotse import CutSet, MonoCut, Recording, SupervisionSegment
from lhotse.cut import Cut

from k2_prosody.support.errors import InputError

__all__ = [
    "SPLITS",
    "corpus_folder",
    "cut_sets",
    "find_files",
    "first_few",
    "report_left_out",
    "split_of",
    "stable_fraction",
    "utterance_cut",
    "with_any_suffix",
]

SPLITS = ("train", "dev", "test")

_log = logging.getLogger(__name__)


def corpus_folder(path: str | Path) -> Path:
    """`path` made absolute, so that manifests work from any directory."""
    folder = Path(path).expanduser().absolute()
    if not folder.is_dir():
        raise InputError(folder, "there is no such corpus folder")
    return folder


def find_files(folder: Path, *suffixes: str) -> list[Path]:
    """Every file below `folder` with one of the suffixes, in any letter case, through links."""
    found, visited = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders.sort()
        wanted = (n for n in names if n.lower().endswith(suffixes) and not n.startswith("."))
        found += [Path(parent, name) for name in sorted(wanted)]
    return found


def with_any_suffix(stem: Path, suffixes: Iterable[str]) -> Path | None:
    """The first file that exists of those named `stem` and then one of the suffixes."""
    return next(filter(Path.is_file, (Path(f"{stem}{suffix}") for suffix in suffixes)), None)


def utterance_cut(
    utterance_id: str,
    recording: Recording,
    words: Sequence[str] | None,
    speaker: str,
    start_s: float = 0.0,
    end_s: float | None = None,
    channel: int | None = None,
    **supervision_fields: Any,
) -> Cut:
    """Make one cut with one supervision that covers it, both under the utterance's id.

    The span is clipped to the recording, and the channel is by default the recording's first.
    ``supervision_fields`` are further arguments of ``SupervisionSegment``.
    """
    rate = recording.sampling_rate
    first = max(0, round(start_s * rate))
    last = recording.num_samples if end_s is None else round(end_s * rate)
    duration_s = (min(last, recording.num_samples) - first) / rate
    channel = recording.channel_ids[0] if channel is None else channel
    supervision = SupervisionSegment(
        id=utterance_id,
        recording_id=recording.id,
        start=0.0,
        duration=duration_s,
        channel=channel,
        text=None if words is None else " ".join(words),
        speaker=speaker,
        **supervision_fields,
    )
    return MonoCut(
        id=utterance_id,
        start=first / rate,
        duration=duration_s,
        channel=channel,
        recording=recording,
        supervisions=[supervision],
    )


def cut_sets(folder: Path, cuts: Mapping[str, Iterable[Cut]]) -> dict[str, CutSet]:
    """The three splits, each sorted by id. An empty split or a repeated id is an error."""
    splits = {split: sorted(cuts.get(split, ()), key=lambda cut: cut.id) for split in SPLITS}
    seen: set[str] = set()
    for split, members in splits.items():
        if not members:
            raise InputError(folder, f"no usable utterance was found for the {split} split")
        for cut in members:
            if cut.id in seen:
                raise InputError(folder, f"utterance {cut.id} occurs twice")
            seen.add(cut.id)
    return {split: CutSet.from_cuts(members) for split, members in splits.items()}


def stable_fraction(key: str) -> float:
    """A number in [0, 1) that depends only on `key`, for splits that never change."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:6], "big") / 2**48


def split_of(key: str) -> str:
    """The split that `key` always falls in: train for 70% of keys, dev and test for 15% each."""
    draw = stable_fraction(key)
    return "train" if draw < 0.7 else "dev" if draw < 0.85 else "test"


def report_left_out(corpus: str, left_out: Mapping[str, Sequence[str]]) -> None:
    """Log one line for each reason, with a count and the first few names."""
    for reason, names in left_out.items():
        if names:
            _log.warning("%s: left out %d (%s): %s", corpus, len(names), reason, first_few(names))


def first_few(names: Sequence[str]) -> str:
    """The start of a list of names, for a message."""
    return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
