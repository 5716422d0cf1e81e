"""Building a template store from a stream, with one class at a time in memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from k2_prosody.network.tying import tie_contexts
from k2_prosody.support.archive import save_arrays
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.ragged import ranges
from k2_prosody.templates import store
from k2_prosody.templates.blocks import code_step, join_blocks, pack
from k2_prosody.templates.search import nearest

__all__ = ["StoreConfig", "Templates", "build_store", "sharpen"]

_CHUNK_TEMPLATES = 65536
_SHARPENING_POOL_FRAMES = 2048


@dataclass(frozen=True)
class StoreConfig:
    """How a template store is built."""

    min_templates: int = 256
    """Triphones are tied until each class has this many. Rarer words or syllables are left out."""
    max_templates: int | None = 512
    """A larger class keeps a random sample. The cost of a search grows with this."""
    sharpening: int = 0
    """Replace each frame by the mean of this many nearest frames of its class; 0 is off."""
    standardise: bool = False
    """Bring each dimension to zero mean and unit variance."""
    exact: bool = False
    """Keep frames and prosody as float32, not in 8 and 16 bits: a larger and slower store."""

    def __post_init__(self) -> None:
        if self.min_templates < 1 or (self.max_templates is not None and self.max_templates < 1):
            raise ValueError("min_templates and max_templates must be at least 1")
        if self.sharpening < 0:
            raise ValueError("sharpening must not be negative")


class Templates(NamedTuple):
    """Some templates of one speaker, usually those of one cut."""

    frames: np.ndarray
    """float32 ``[lengths.sum(), dims]``, one template after another."""
    lengths: np.ndarray
    keys: np.ndarray
    names: Mapping[int, str]
    """The transcription behind each key."""
    speaker: str
    prosody: np.ndarray
    """float32 ``[templates, values]``."""
    group: np.ndarray | int = 0
    """Each template's prior class."""


def build_store(
    stream: Iterable[Templates],
    folder: str | Path,
    config: StoreConfig,
    num_phones: int | None = None,
    num_groups: int = 1,
) -> None:
    """Write a store atomically. For a while it needs disk space for all frames as float32.

    Args:
        stream: The templates, which are read once.
        folder: The store to make or replace.
        config: The sizes of classes, and how frames are kept.
        num_phones: If given, keys are triphone keys of so many phones, and get tied.
        num_groups: The number of prior classes.

    Raises:
        ProsodyError: If the stream holds no template.

    >>> frames, prosody = np.array([[0.0], [1], [4], [5]]), np.ones((2, 1))
    >>> two = Templates(frames, np.array([2, 2]), np.array([7, 7]), {7: "yes"}, "ann", prosody)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     build_store([two], f"{folder}/words", StoreConfig(min_templates=2))
    ...     words = store.TemplateStore(f"{folder}/words")
    ...     len(words), words.transcription(1), words.frames(1).round(1).tolist()
    (2, 'yes', [[4.0], [5.0]])
    """
    with atomic_path(folder) as draft:
        draft.mkdir()
        with tempfile.TemporaryDirectory(dir=draft) as scratch:
            _write(_Spool(stream, Path(scratch)), draft, config, num_phones, num_groups)


def sharpen(frames: np.ndarray, lengths: np.ndarray, k: int) -> np.ndarray:
    """Data sharpening (De Wachter 2007): move each frame to the mean of its ``k`` nearest.

    ``frames`` is ``[lengths.sum(), dims]``, the templates of one class. Neighbours come from the
    same third of a template, which stands in for the HMM state, and from an even sample where there
    are very many.
    """
    third = 3 * ranges(np.zeros_like(lengths), lengths) // np.repeat(lengths, lengths)
    sharpened = np.empty_like(frames)
    for part in np.unique(third):
        own = frames[third == part]
        pool = own[:: -(-len(own) // _SHARPENING_POOL_FRAMES)]
        index = np.arange(len(own))
        blocks = pack(pool, np.ones(len(pool), int))
        found = nearest(blocks, own, index, index + 1, np.zeros_like(index), min(k, len(pool)))
        sharpened[third == part] = pool[found.ids].mean(axis=1)
    return sharpened


class _Spool:
    """The stream's frames and prosody on disk, with a few integers a template in memory."""

    def __init__(self, stream: Iterable[Templates], folder: Path) -> None:
        self.names: dict[int, str] = {}
        self.speakers: dict[str, int] = {}
        parts, sums, squares = [], np.float64(0), np.float64(0)
        lowest, highest = np.float32(np.inf), np.float32(-np.inf)
        with open(folder / "frames", "wb") as frames, open(folder / "prosody", "wb") as prosody:
            for batch in stream:
                values = np.ascontiguousarray(batch.frames, "<f4")
                frames.write(values.tobytes())
                prosody.write(batch.prosody.astype("<f4").tobytes())
                sums = sums + values.sum(axis=0, dtype=np.float64)
                squares = squares + np.square(values).sum(axis=0, dtype=np.float64)
                lowest = np.minimum(lowest, values.min(axis=0, initial=np.inf))
                highest = np.maximum(highest, values.max(axis=0, initial=-np.inf))
                speaker = self.speakers.setdefault(batch.speaker, len(self.speakers))
                parts.append(np.broadcast_arrays(batch.keys, batch.lengths, speaker, batch.group))
                self.names.update(batch.names)
        if not any(len(part[0]) for part in parts):
            raise ProsodyError("No templates can be made: none of the training cuts is aligned")
        keys, self.lengths, self.speaker, self.group = np.concatenate(parts, axis=1)
        self.keys, self.transcription = np.unique(keys, return_inverse=True)
        self.counts = np.bincount(self.transcription)
        self.start = np.cumsum(self.lengths) - self.lengths
        total = int(self.lengths.sum())
        self.frames = store.map_array(folder / "frames", "<f4", (total, values.shape[1]))
        shape = len(keys), batch.prosody.shape[1]
        self.prosody = store.map_array(folder / "prosody", "<f4", shape)
        self.mean = np.asarray(sums / total, np.float32)
        self.std = np.sqrt(np.maximum(squares / total - self.mean**2, 1e-4)).astype(np.float32)
        self.peak = np.maximum(highest - self.mean, self.mean - lowest)

    def sums_by_key(self, scale: np.ndarray) -> np.ndarray:
        """``[keys, 3 * dims]``: sums of each template's early, middle and late frame."""
        sums = np.zeros((len(self.keys), 3 * self.frames.shape[1]))
        for first in range(0, len(self.lengths), _CHUNK_TEMPLATES):
            part = slice(first, first + _CHUNK_TEMPLATES)
            key = self.transcription[part]
            index = self.start[part, None] + self.lengths[part, None] * [1, 3, 5] // 6
            vectors = ((self.frames[index] - self.mean) * scale).reshape(len(key), -1)
            entries = np.ones(len(key), np.float32), (key, np.arange(len(key)))
            sums += csr_matrix(entries, (len(self.keys), len(key))) @ vectors
        return sums


def _write(
    spool: _Spool, folder: Path, config: StoreConfig, num_phones: int | None, num_groups: int
) -> None:
    scale = 1 / spool.std if config.standardise else np.ones_like(spool.std)
    arrays = {"offset": spool.mean, "scale": scale}
    if num_phones is None:
        frequent = spool.counts >= config.min_templates
        tied = np.where(frequent, np.cumsum(frequent) - 1, -1)
        arrays.update(keys=spool.keys, tied=tied)
    else:
        sums, least = spool.sums_by_key(scale), config.min_templates * num_groups
        arrays["tied"] = tie_contexts(spool.keys, spool.counts, sums, num_phones, least)
        tied = arrays["tied"][spool.keys]
    classes = tied[spool.transcription] * num_groups + spool.group
    # One fixed shuffle, so that a larger `max_templates` keeps all that a smaller one does.
    order = np.random.default_rng(0).permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    num_classes = max(int(arrays["tied"].max()) + 1, 1) * num_groups
    bounds = np.searchsorted(classes[order], np.arange(num_classes + 1))
    kept, lengths, ids, count = [], [], [], 0
    step = None if config.exact else code_step(max(spool.peak * scale), max(spool.std * scale))
    files = store.EXACT_FILES if config.exact else store.CODED_FILES
    (frames_name, frames_dtype), (prosody_name, prosody_dtype) = files
    with open(folder / frames_name, "wb") as columns, open(folder / prosody_name, "wb") as values:
        for first, end in zip(bounds, bounds[1:]):
            members = np.sort(order[first:end][: config.max_templates])
            sizes = spool.lengths[members]
            frames = (spool.frames[ranges(spool.start[members], sizes)] - spool.mean) * scale
            if config.sharpening:
                frames = sharpen(frames, sizes, config.sharpening)
            blocks = pack(frames, sizes, count + np.arange(len(members)), step)
            columns.write(blocks.columns.astype(frames_dtype).tobytes())
            prosody = np.minimum(spool.prosody[members], np.finfo(prosody_dtype).max)
            values.write(prosody.astype(prosody_dtype).tobytes())
            kept.append(members)
            lengths.append(blocks.lengths)
            ids.append(blocks.ids)
            count += len(members)
    arrays.update(join_blocks(lengths, ids))
    members = np.concatenate(kept)
    for name in ("transcription", "speaker", "group"):
        arrays[name] = getattr(spool, name)[members].astype(np.int32)
    meta = {
        "speakers": list(spool.speakers),
        "names": [spool.names[key] for key in spool.keys.tolist()],
        "num_groups": num_groups,
        "prosody_values": spool.prosody.shape[1],
        "step": step,
    }
    save_arrays(folder / store.INDEX, store.KIND, store.VERSION, meta, arrays)
