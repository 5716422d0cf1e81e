"""The memory layout of templates: side by side, one to a SIMD lane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from k2_prosody.support.ragged import offsets_of, ranges

__all__ = [
    "CODE_ZERO",
    "LANES",
    "Blocks",
    "aligned_zeros",
    "as_words",
    "code_step",
    "join_blocks",
    "pack",
    "pack_sequences",
    "quantise",
    "unpack",
]

LANES = 16
CODE_ZERO = 128  # Templates' codes are stored unsigned, with this added.
_MAX_CODE = 127
_CODED_DEVIATIONS = 6
_CACHE_LINE_BYTES = 64


class Blocks(NamedTuple):
    """Templates in blocks of ``LANES``. Within a class, blocks go from short to long.

    Attributes:
        columns: float32 ``[frames of all blocks, dims + 1, LANES]``. Entry ``dims`` is the
            frame's squared norm. Past a template's end it is infinite, so no path goes there.
            With 8-bit frames it is int32 ``[frames of all blocks, ceil(dims / 4) + 1, LANES]``:
            four codes to a word, and then the bits of a float32, half their squared norm.
        block_start: int64 ``[blocks + 1]``, into ``columns``.
        lengths: int32 ``[blocks, LANES]``, ascending; unused lanes come last and hold 0.
        ids: int32 ``[blocks, LANES]``, the template in each lane, or -1.
        class_start: int64 ``[classes + 1]``, into the blocks.
        dims: The size of a frame.
        step: The difference in value between two neighbouring codes, or None for float32 frames.
    """

    columns: np.ndarray
    block_start: np.ndarray
    lengths: np.ndarray
    ids: np.ndarray
    class_start: np.ndarray
    dims: int
    step: float | None


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE_BYTES // 4, np.float32)
    first = -spare.ctypes.data % _CACHE_LINE_BYTES // 4
    return spare[first : first + size].reshape(shape)


def code_step(peak: float, deviation: float) -> float:
    """Choose the step between 8-bit codes. All dimensions share it, as distances need.

    The codes reach ``peak``, the largest size of any value, unless that is an outlier beside
    ``deviation``, the root mean square of the widest dimension.
    """
    return float(min(peak, _CODED_DEVIATIONS * deviation)) / _MAX_CODE or 1.0


def quantise(frames: np.ndarray, step: float) -> np.ndarray:
    """Round ``[T, dims]`` frames to int8 codes, with zeros added to fill a multiple of 4.

    A value beyond the codes' range gets the nearest one.

    >>> quantise(np.array([[0.26, -1.0, 99.0]]), step=0.1).tolist()
    [[3, -10, 127, 0]]
    """
    dims = frames.shape[1]
    codes = np.zeros((len(frames), dims + -dims % 4), np.int8)
    codes[:, :dims] = np.rint(frames / np.float32(step)).clip(-_MAX_CODE, _MAX_CODE)
    return codes


def as_words(codes: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Join each row of small integers and one float32 into the 32-bit words that the kernel reads.

    The rows of ``codes`` must fill whole words. The result is int32 ``[T, words + 1]``.
    """
    parts = np.ascontiguousarray(codes), constants.astype(np.float32)
    return np.column_stack([part.view(np.int32) for part in parts])


def pack(
    frames: np.ndarray,
    lengths: np.ndarray,
    ids: np.ndarray | None = None,
    step: float | None = None,
) -> Blocks:
    """Pack the templates of one class.

    Args:
        frames: ``[lengths.sum(), dims]``, one template after another.
        lengths: ``[templates]``, in frames.
        ids: ``[templates]``, the numbers that a search gives back; by default their positions.
        step: Keep 8-bit codes with this step, from :func:`code_step`; by default, float32.

    Returns:
        Blocks with the one class 0.
    """
    lengths = np.asarray(lengths, np.int64)
    if (lengths < 1).any() or lengths.sum() != len(frames):
        raise ValueError("template lengths must be positive and add up to the number of frames")
    count, dims = len(lengths), frames.shape[1]
    slot = np.empty(count, np.int64)
    slot[np.argsort(lengths, kind="stable")] = np.arange(count)
    num_blocks = -(-count // LANES)
    lane_lengths = np.zeros((num_blocks, LANES), np.int32)
    lane_lengths.flat[slot] = lengths
    lane_ids = np.full((num_blocks, LANES), -1, np.int32)
    lane_ids.flat[slot] = np.arange(count) if ids is None else ids
    block_start = offsets_of(lane_lengths.max(axis=1))
    if step is None:
        norms = np.einsum("td,td->t", frames, frames)
        words = np.column_stack([frames, norms]).astype(np.float32)
    else:
        codes = quantise(frames, step).astype(np.int32)
        words = as_words((codes + CODE_ZERO).astype(np.uint8), np.square(codes).sum(axis=1) / 2)
    columns = aligned_zeros((int(block_start[-1]), words.shape[1], LANES))
    columns[:, -1] = np.inf
    columns = columns.view(words.dtype)
    column = ranges(block_start[slot // LANES], lengths)
    columns[column, :, np.repeat(slot % LANES, lengths)] = words
    class_start = np.array([0, num_blocks], np.int64)
    return Blocks(columns, block_start, lane_lengths, lane_ids, class_start, dims, step)


def pack_sequences(templates: Sequence[np.ndarray], exact: bool = True) -> Blocks:
    """Pack ``[frames, dims]`` arrays as the one class 0, with their positions as ids.

    They stay float32 if ``exact``, and otherwise become 8-bit codes.
    """
    frames, step = np.concatenate(templates), None
    if not exact:
        step = code_step(np.abs(frames).max(), np.sqrt(np.square(frames).mean(axis=0).max()))
    return pack(frames, np.array([len(template) for template in templates]), step=step)


def unpack(blocks: Blocks, template: int) -> np.ndarray:
    """float32 ``[length, dims]``: the template with this id, within half a step unless clipped."""
    block, lane = np.argwhere(blocks.ids == template)[0]
    first = blocks.block_start[block]
    words = blocks.columns[first : first + blocks.lengths[block, lane], :-1, lane].copy()
    if blocks.step is None:
        return words
    return (words.view(np.uint8)[:, : blocks.dims].astype(np.float32) - CODE_ZERO) * blocks.step


def join_blocks(lengths: Sequence[np.ndarray], ids: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Index separately packed classes, whose columns lie one after another.

    From each one's ``lengths`` and ``ids`` come the index fields of the whole ``Blocks``, by name.
    """
    lane_lengths = np.concatenate(lengths)
    return {
        "block_start": offsets_of(lane_lengths.max(axis=1)),
        "lengths": lane_lengths,
        "ids": np.concatenate(ids),
        "class_start": offsets_of(np.array([len(part) for part in lengths])),
    }
