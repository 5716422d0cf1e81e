"""The Viterbi recursion over a left-to-right chain of HMM states.

:func:`viterbi` is the one recursion. :func:`align_spans` runs it between fixed frames, and
:mod:`k2_prosody.aligner.word_search` runs it word after word to find those frames.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.phone_table import STATES

__all__ = ["NO_SKIPS", "SKIP_LOG_PROB", "Chains", "Skips", "align_spans", "viterbi"]

SKIP_LOG_PROB = -5.0
"""Paid for each state skipped, in a span that is too short for all its states."""


class Chains(NamedTuple):
    """Chains of states, back to back. Chain ``i`` has the states ``offsets[i]:offsets[i + 1]``."""

    column: np.ndarray
    """``uint32[N]``: the column of the frame scores that each state reads."""
    stay: np.ndarray
    """``float64[N]``: the log probability of staying in the state for another frame."""
    leave: np.ndarray
    """``float64[N]``: the log probability of leaving it."""
    offsets: np.ndarray
    """``int64[chains + 1]``."""

    @classmethod
    def of(cls, chains: Sequence[np.ndarray], self_loop: np.ndarray) -> "Chains":
        """Pack chains of score columns, three for a phone, in the order given.

        ``self_loop`` is ``float64[columns]``, the probability of staying in each column's state.
        """
        column = np.concatenate(chains).astype(np.uint32)
        offsets = np.cumsum([0, *map(len, chains)], dtype=np.int64)
        return cls(column, np.log(self_loop[column]), np.log(1 - self_loop[column]), offsets)


class Skips(NamedTuple):
    """How a path may pass over states. Every phone keeps at least one frame."""

    log_prob: float = SKIP_LOG_PROB
    """Paid for each state that is passed over."""
    max_step: int = 2 * STATES - 1
    """The furthest that a path may advance in one frame. With 1, it visits every state."""
    always: bool = False
    """Whether :func:`align_spans` also skips in a span that has a frame for every state."""


NO_SKIPS = Skips(0.0, 1, False)


@njit(cache=True, nogil=True)
def viterbi(
    scores: np.ndarray,
    first_frame: int | np.int64,
    direction: int | np.int64,
    column: np.ndarray,
    stay: np.ndarray,
    leave: np.ndarray,
    repeats: bool,
    skips: Skips,
    entering: np.ndarray,
    leaving: np.ndarray,
    steps: np.ndarray,
) -> int:
    """Run one chain of ``N`` states over ``F`` frames, entering and leaving it at any of them.

    Args:
        scores: ``float32[T, columns]`` log-likelihoods.
        first_frame: the first frame to read.
        direction: 1 to read the frames forwards, or -1 to read them backwards. Callers pass an
            ``np.int64``, as numba would compile the function again for each plain constant.
        column, stay, leave: ``[N]`` each, as in :class:`Chains`, in the order of reading.
        repeats: whether the last state may lead back to the first, as silence's does.
        skips: how states may be passed over.
        entering: ``float64[F + 1]``, the score of arriving at the chain after so many frames.
        leaving: ``float64[F + 1]``, raised in place to the best score of leaving it then.
        steps: ``int8``, where ``steps[f * N + j]`` becomes how far the best path into state ``j``
            advanced at frame ``f``. If it has under ``F * N`` entries (but ``N``), it is scratch.

    Returns:
        The state from which the best path leaves after the last frame.
    """
    size, frames = len(column), len(entering) - 1
    stride = size if len(steps) >= frames * size else 0
    best = np.full(size, -np.inf)
    last = size - 1
    for f in range(frames):
        frame, row = first_frame + direction * f, f * stride
        if skips.max_step == 1:
            again = best[last] + leave[last] if repeats else -np.inf
            stayed, arriving = best[0] + stay[0], best[0] + leave[0]
            steps[row] = -last if again > stayed else 0
            best[0] = max(stayed, again, entering[f]) + scores[frame, column[0]]
            # Unsigned indices spare the inner loop numba's test for negative ones.
            for j in range(np.uint64(1), np.uint64(min(f + 1, size))):
                stayed, moved, arriving = best[j] + stay[j], arriving, best[j] + leave[j]
                steps[np.uint64(row) + j] = moved > stayed
                best[j] = (moved if moved > stayed else stayed) + scores[frame, column[j]]
            leaving[f + 1] = max(leaving[f + 1], best[last] + leave[last])
            continue
        for state in range(size - 1, -1, -1):
            top, origin = best[state] + stay[state], state
            previous_phone = state - state % STATES - STATES
            for earlier in range(max(previous_phone, state - skips.max_step, 0), state):
                moved = best[earlier] + leave[earlier] + (state - earlier - 1) * skips.log_prob
                if moved > top:
                    top, origin = moved, earlier
            if state < STATES:
                top = max(top, entering[f] + state * skips.log_prob)
            best[state], steps[row + state] = top + scores[frame, column[state]], state - origin
        top = -np.inf
        for state in range(size - STATES, size):
            total = best[state] + leave[state] + (size - 1 - state) * skips.log_prob
            if total > top:
                top, last = total, state
        leaving[f + 1] = max(leaving[f + 1], top)
    return last


@njit(cache=True, nogil=True)
def align_spans(
    scores: np.ndarray,
    chains: Chains,
    first_chain: np.ndarray,
    end_chain: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
    skips: Skips,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Align each of ``S`` spans of frames with the best of its chains.

    A chain of three states that begins with column 0 is silence, and may repeat.

    Args:
        scores: ``float32[T, columns]`` log-likelihoods.
        chains: chains of three states a phone.
        first_chain, end_chain: ``[S]``, the range of chains that each span chooses from.
        start_frame, end_frame: ``[S]``, within ``T``; the end is exclusive.
        skips: how states are passed over in a span that is too short for them all.

    Returns:
        ``float32[S]`` scores; the ``int32[S]`` chosen chains; the ``int32[phones, 3]`` frames in
        each state of those chains, one after another; and for spans that do not overlap, the
        ``int32[T]`` column read at each frame, or -1. A span in which no chain has a frame for each
        phone gets a score of NaN and the chain -1.
    """
    spans, offsets = len(start_frame), chains.offsets
    states = longest = cells = 0
    for s in range(spans):
        size = 0
        for chain in range(first_chain[s], end_chain[s]):
            size = max(size, offsets[chain + 1] - offsets[chain])
        states += size
        longest = max(longest, end_frame[s] - start_frame[s])
        cells = max(cells, size * (end_frame[s] - start_frame[s]))
    score, chosen = np.full(spans, np.nan, np.float32), np.full(spans, -1, np.int32)
    state_frames, columns = np.zeros(states, np.int32), np.full(len(scores), -1, np.int32)
    entering, leaving = np.full(longest + 1, -np.inf), np.full(longest + 1, -np.inf)
    entering[0] = 0.0
    steps, used = np.empty(cells, np.int8), 0
    for s in range(spans):
        start, frames = np.int64(start_frame[s]), end_frame[s] - start_frame[s]
        top, kept = -np.inf, 0
        for chain in range(first_chain[s], end_chain[s]):
            first, end = offsets[chain], offsets[chain + 1]
            size = end - first
            if size == 0 or size > STATES * frames:
                continue
            leaving[frames] = -np.inf
            state = viterbi(
                scores,
                start,
                np.int64(1),
                chains.column[first:end],
                chains.stay[first:end],
                chains.leave[first:end],
                size == STATES and chains.column[first] == 0,
                skips if skips.always or size > frames else NO_SKIPS,
                entering[: frames + 1],
                leaving,
                steps,
            )
            if leaving[frames] > top:
                state_frames[used : used + kept] = 0
                top, kept, score[s], chosen[s] = leaving[frames], size, leaving[frames], chain
                for f in range(frames - 1, -1, -1):
                    state_frames[used + state] += 1
                    columns[start + f] = chains.column[first + state]
                    state -= steps[f * size + state]
        used += kept
    return score, chosen, state_frames[:used].reshape(used // STATES, STATES), columns
