"""The k-nearest-neighbour search and all-pairs distances under dynamic time warping."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numba
import numpy as np

from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.ragged import distinct_rows
from k2_prosody.templates.blocks import LANES, Blocks, aligned_zeros, pack_sequences, quantise
from k2_prosody.templates.kernel import MARGIN, STRIP, coded_query, float_query, search_range

__all__ = ["DEFAULT_WARP", "Neighbours", "Warp", "all_pairs", "nearest"]

_MIN_SPANS_PER_THREAD = 16


@dataclass(frozen=True)
class Warp:
    """What a DTW distance is: the least sum of local costs from the first frames to the last.

    Attributes:
        steps: ``"skip"`` (Aradilla 2006, Fig. 1): at each query frame the template stays, steps
            or skips one frame, so each query frame is paid for once and a template of more than
            ``2 n - 1`` frames has no legal warp. ``"symmetric"``: either side advances, or both.
        metric: the local cost, ``"squared"`` or ``"euclidean"``.
    """

    steps: Literal["skip", "symmetric"] = "skip"
    metric: Literal["squared", "euclidean"] = "squared"

    def __post_init__(self) -> None:
        if self.steps not in ("skip", "symmetric"):
            raise ProsodyError(f"steps must be 'skip' or 'symmetric', not {self.steps!r}")
        if self.metric not in ("squared", "euclidean"):
            raise ProsodyError(f"metric must be 'squared' or 'euclidean', not {self.metric!r}")


DEFAULT_WARP = Warp()


class Neighbours(NamedTuple):
    """k-NN lists, nearest first: float32 and int32 ``[spans, k]``, padded with inf and -1."""

    distances: np.ndarray
    ids: np.ndarray

    @property
    def found(self) -> np.ndarray:
        """bool ``[spans]``: whether any template has a legal warp."""
        return self.ids[:, 0] >= 0

    def mean_distance(self) -> np.ndarray:
        """float64 ``[spans]``: each list's mean (Aradilla 2006, Eq. 1), or 0 for an empty one."""
        valid = self.ids >= 0
        total = np.where(valid, self.distances, 0).sum(axis=1, dtype=np.float64)
        return total / np.maximum(valid.sum(axis=1), 1)


def nearest(
    blocks: Blocks,
    frames: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
    classes: np.ndarray,
    k: int,
    warp: Warp = DEFAULT_WARP,
    threads: int | None = None,
) -> Neighbours:
    """Find the ``k`` nearest templates of each span of frames, within its class.

    No template is passed over: the lists are those of a full comparison of the frames as they
    are kept. Among 8-bit templates, the query is rounded to the same codes. Each distinct
    (class, span) is searched once.

    Args:
        blocks: The templates.
        frames: ``[T, dims]``.
        start_frame: ``[spans]``.
        end_frame: ``[spans]``, one past each span's last frame.
        classes: ``[spans]``, the class of templates that each span meets.
        k: The length of each list.
        warp: The DTW distance.
        threads: By default ``NUMBA_NUM_THREADS``, which is all cores.

    Returns:
        A list for each span. Ties go to the lower id. A negative class or an empty span gives
        an empty list.

    >>> templates = pack_sequences([np.full((2, 1), value) for value in (5.0, 1.0, 2.0)])
    >>> start, end, classes = np.array([[0], [3], [0]])
    >>> lists = nearest(templates, np.zeros((3, 1)), start, end, classes, k=2)
    >>> lists.ids.tolist(), lists.distances.tolist()
    ([[1, 2]], [[3.0, 12.0]])
    """
    if k < 1:
        raise ProsodyError(f"k must be at least 1, not {k}")
    spans = np.array([classes, start_frame, end_frame], np.int64)
    # The distinct spans come sorted by class, whose templates so stay in the cache.
    first, distinct = distinct_rows(*spans)
    found = _match_spans(blocks, frames, spans[:, first], k, warp, True, threads)
    return Neighbours(found.distances[distinct], found.ids[distinct])


def all_pairs(
    queries: Sequence[np.ndarray],
    templates: Sequence[np.ndarray],
    warp: Warp = DEFAULT_WARP,
    threads: int | None = None,
) -> np.ndarray:
    """Measure the DTW distance from every query to every template, in float32.

    Args:
        queries: ``[frames, dims]`` arrays, of any lengths.
        templates: The same.
        warp: The DTW distance.
        threads: By default ``NUMBA_NUM_THREADS``, which is all cores.

    Returns:
        float32 ``[queries, templates]``, with infinity where no warp is legal.

    >>> ramp = np.array([[0.0], [1.0], [2.0]])
    >>> all_pairs([ramp[[0, 0, 2]], ramp[:1]], [ramp, ramp + 1]).tolist()
    [[0.0, 3.0], [inf, inf]]
    """
    lengths = np.array([len(query) for query in queries], np.int64)
    ends = np.cumsum(lengths)
    spans = np.array([np.zeros_like(ends), ends - lengths, ends])
    blocks = pack_sequences(templates)
    found = _match_spans(
        blocks, np.concatenate(queries), spans, len(templates), warp, False, threads
    )
    return found.distances


def _match_spans(
    blocks: Blocks,
    frames: np.ndarray,
    spans: np.ndarray,
    k: int,
    warp: Warp,
    ranked: bool,
    threads: int | None,
) -> Neighbours:
    classes, start_frame, end_frame = np.ascontiguousarray(spans)
    live = np.flatnonzero((classes >= 0) & (end_frame > start_frame))
    distances = np.full((len(classes), k), np.inf, np.float32)
    ids = np.full((len(classes), k if ranked else 0), -1, np.int32)
    if not len(live):
        return Neighbours(distances, ids)
    # The kernel checks no bounds.
    if frames.shape[1] != blocks.dims:
        raise ValueError(f"frames have {frames.shape[1]} dimensions, templates {blocks.dims}")
    if start_frame[live].min() < 0 or end_frame[live].max() > len(frames):
        raise ValueError(f"a span lies outside the {len(frames)} frames")
    if classes.max() >= len(blocks.class_start) - 1:
        raise ValueError(f"there is no template class {classes.max()}")
    if not np.isfinite(frames).all():
        raise ValueError("frames hold NaN or infinity")
    if blocks.step is None:
        query = float_query(frames)
    else:
        query = coded_query(quantise(frames, blocks.step))
    longest = int(np.diff(blocks.block_start).max(initial=0))
    arrays = tuple(_read_only(field) for field in blocks if isinstance(field, np.ndarray))
    options = warp.steps == "skip", warp.metric == "euclidean", ranked

    def work(part: np.ndarray) -> None:
        table = aligned_zeros((STRIP + 1, MARGIN + longest, LANES))
        search_range(
            query, start_frame, end_frame, classes, part, arrays, table, *options, distances, ids
        )

    threads = threads or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    threads = min(threads, len(live) // _MIN_SPANS_PER_THREAD)
    if threads <= 1:
        work(live)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, np.array_split(live, 4 * threads)))
    if blocks.step is not None:  # The kernel's local cost is half the squared distance of codes.
        unit = 2 * blocks.step**2
        distances *= unit**0.5 if warp.metric == "euclidean" else unit
    return Neighbours(distances, ids)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Mapped and in-memory stores then share one compiled kernel."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
