"""Aligning a corpus into a folder of shards, and reading it back."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.aligner.adoption import adopt
from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import PHONE_FIELDS, Alignment
from k2_prosody.aligner.given import GivenAlignment
from k2_prosody.features.cut_features import FeatureConfig, load_features
from k2_prosody.features.digest import audio_digest
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.archive import load_arrays, load_settings, save_arrays, save_settings
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.parallel import run_shards
from k2_prosody.support.ragged import offsets_of
from k2_prosody.text.transcripts import cut_words
from k2_prosody.text.words import fold

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["AlignmentStore", "align_cuts"]

logger = logging.getLogger(__name__)

_INDEX, _SHARD, _VERSION = "alignment index", "alignments", 1
_SEGMENT_FIELDS = ("word", "pronunciation", "start_frame", "end_frame")

_Job = tuple["Cut", GivenAlignment | None]


class AlignmentStore:
    """What :func:`align_cuts` wrote. Shards are read when needed, and only the path is pickled."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()

    def get(self, cut_id: str) -> Alignment | None:
        """A cut's alignment, or ``None`` for one that failed, or was not among those aligned."""
        if (shard := self._shard_of.get(cut_id)) is None:
            return None
        return _read_shard(self.folder / shard)[cut_id]

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each cut that has no alignment."""
        return self._index["failures"]

    @property
    def missing_words(self) -> Counter[str]:
        """How often each word that the lexicon lacks was spoken."""
        return Counter(self._index["missing_words"])

    def __len__(self) -> int:
        return len(self._shard_of)

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return AlignmentStore, (self.folder,)

    @cached_property
    def _index(self) -> dict[str, Any]:
        return load_settings(self.folder / "index.json", _INDEX, _VERSION)

    @cached_property
    def _shard_of(self) -> dict[str, str]:
        return {id: shard for shard, ids in self._index["shards"].items() for id in ids}


def align_cuts(
    cuts: Iterable["Cut"],
    aligner: Aligner,
    feature_config: FeatureConfig,
    out_dir: str | Path,
    executor: Executor | None = None,
    given: Mapping[str, GivenAlignment] | None = None,
) -> AlignmentStore:
    """Align each cut with its transcript, or adopt the entry under its id in ``given``.

    ``out_dir`` receives the shards, and an ``index.json`` that names each cut that failed. A rerun
    keeps the shards whose audio, words, pronunciations and model have not changed.

    Raises:
        ProsodyError: If no cut could be aligned.
    """
    paths = run_shards(
        partial(_write_shard, aligner, feature_config),
        ((cut, (given or {}).get(cut.id)) for cut in cuts),
        out_dir,
        ".npz",
        key=partial(_inputs, aligner),
        settings=(aligner.model.digest, feature_config),
        executor=executor,
        size=64,
        label="Aligning",
    )
    shards, failures, missing, counts = {}, {}, Counter[str](), Counter[str]()
    for path in paths:
        meta, _ = load_arrays(path, _SHARD, _VERSION)
        shards[path.name] = list(meta["vocabularies"])
        failures.update(meta["failures"])
        missing.update(meta["missing_words"])
        counts.update(meta["counts"])
    index = {"shards": shards, "failures": failures, "missing_words": dict(missing.most_common())}
    save_settings(Path(out_dir) / "index.json", _INDEX, _VERSION, index)
    for stale in Path(out_dir).glob("[0-9]" * 6 + "-" + "[0-9a-f]" * 16 + ".npz"):
        if stale.name not in shards:
            stale.unlink()
    store = AlignmentStore(out_dir)
    _report(store, counts, given is not None)
    return store


def _report(store: AlignmentStore, counts: Counter[str], has_given: bool) -> None:
    if store.failures:
        first = "{}: {}".format(*next(iter(store.failures.items())))
        if not len(store):
            raise ProsodyError(f"No cut could be aligned ({first})")
        index = store.folder / "index.json"
        logger.warning("%d cuts were not aligned (%s); see %s", len(store.failures), first, index)
    if missing := store.missing_words:
        logger.warning(
            "%d spoken words (%d distinct) are not in the lexicon and get no phones: %s",
            missing.total(),
            len(missing),
            ", ".join(word for word, _ in missing.most_common(5)),
        )
    if has_given and (own := len(store) - counts["given"]):
        logger.warning("%d cuts have no given alignment, so the HMM aligned them", own)
    if counts["refused"]:
        logger.warning(
            "%d words have given phones that the model lacks or that are under a frame long, "
            "so the lexicon's phones were aligned inside them",
            counts["refused"],
        )


def _inputs(aligner: Aligner, job: _Job) -> Any:
    cut, given = job
    words = (
        [word.text for word in given.words] if given else cut_words(cut, lexicon=aligner.lexicon)
    )
    phones = [[v.phones.tobytes().hex() for v in aligner.table.variants(w)] for w in words or ()]
    return cut.id, audio_digest(cut), words, phones, given


def _write_shard(aligner: Aligner, config: FeatureConfig, jobs: list[_Job], path: Path) -> None:
    aligned: dict[str, Alignment] = {}
    failures, missing, counts = {}, Counter[str](), Counter[str]()
    for cut, given in jobs:
        try:
            log_likelihoods = aligner.model.log_likelihoods(load_features(cut, config))
            if given:
                alignment, refused = adopt(aligner, log_likelihoods, given)
                counts.update(given=1, refused=refused)
            elif (words := cut_words(cut, lexicon=aligner.lexicon)) is not None:
                alignment = aligner.align_transcript(log_likelihoods, words)
            else:
                raise ProsodyError("it has no transcript")
        except ProsodyError as error:
            failures[cut.id] = str(error)
            continue
        aligned[cut.id] = alignment
        unaligned = alignment.segments.words(np.flatnonzero(alignment.is_unaligned))
        missing.update(map(fold, aligner.missing(unaligned)))
    meta = {
        "vocabularies": {id: alignment.segments.vocabulary for id, alignment in aligned.items()},
        "failures": failures,
        "missing_words": missing,
        "counts": counts,
    }
    save_arrays(path, _SHARD, _VERSION, meta, _packed(list(aligned.values())) if aligned else {})


def _packed(alignments: list[Alignment]) -> dict[str, np.ndarray]:
    arrays = {"num_segments": np.array([len(a.segments) for a in alignments])}
    for name in _SEGMENT_FIELDS:
        arrays[f"segment_{name}"] = np.concatenate([getattr(a.segments, name) for a in alignments])
    for name in ("score", "num_phones", *PHONE_FIELDS):
        arrays[name] = np.concatenate([getattr(a, name) for a in alignments])
    return arrays


@lru_cache(maxsize=32)
def _read_shard(path: Path) -> dict[str, Alignment]:
    """A shard's name is a digest of its inputs, so a remembered one is never stale."""
    meta, arrays = load_arrays(path, _SHARD, _VERSION)
    bounds = offsets_of(arrays["num_segments"])
    offsets = offsets_of(arrays["num_phones"]).astype(np.int32)
    alignments = {}
    for (id, vocabulary), first, end in zip(meta["vocabularies"].items(), bounds, bounds[1:]):
        columns = (arrays[f"segment_{name}"][first:end] for name in _SEGMENT_FIELDS)
        alignments[id] = Alignment(
            Segments(tuple(vocabulary), *columns),
            arrays["score"][first:end],
            offsets[first : end + 1] - offsets[first],
            *(arrays[name][offsets[first] : offsets[end]] for name in PHONE_FIELDS),
        )
    return alignments
