"""Viterbi and forward-backward for a chain of states with explicit durations.

Both go a state at a time. State ``j`` may end at the frames ``low[j + 1]`` to ``high[j + 1]``,
and entry 0 of those arrays is the chain's first frame. The score of that end is kept at
``table[row[j + 1] + frame]``. Emissions over any stretch are a difference of running sums.

This is another algorithm than the aligner's, which goes a frame at a time and needs geometric
durations. :func:`best_loop` must go a frame at a time too, since its graph has cycles.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.hmm.model.durations import Durations

__all__ = ["DurationTables", "accumulate", "best_chain", "best_chains", "best_loop", "running_sums"]

_NEGLIGIBLE = -25.0


class DurationTables(NamedTuple):
    """The arrays of a :class:`Durations`, for compiled code."""

    density: np.ndarray
    log_pmf: np.ndarray
    max_frames: np.ndarray
    log_tail: np.ndarray

    @classmethod
    def of(cls, durations: Durations) -> "DurationTables":
        """Take the arrays, without copying them."""
        return cls(durations.density, durations.log_pmf, durations.max_frames, durations.log_tail)


@njit(cache=True, nogil=True)
def running_sums(log_likelihoods: np.ndarray) -> np.ndarray:
    """``float64[states, T + 1]``: the sum of each state's scores before each frame."""
    frames, states = log_likelihoods.shape
    sums = np.empty((states, frames + 1))
    sums[:, 0] = 0.0
    for first in range(0, frames, 64):
        for s in range(states):
            total = sums[s, first]
            for t in range(first, min(first + 64, frames)):
                total += log_likelihoods[t, s]
                sums[s, t + 1] = total
    return sums


@njit(cache=True, nogil=True)
def _rows(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row, used = np.empty(len(low), np.int64), 0
    for j in range(len(low)):
        row[j] = used - low[j]
        used += high[j] - low[j] + 1
    return row, np.full(used, -np.inf)


@njit(cache=True, inline="always")
def _log_duration(tables: DurationTables, s: int, frames: int) -> float:
    limit = tables.max_frames[s]
    if frames <= limit:
        return tables.log_pmf[s, frames - 1]
    return tables.log_pmf[s, limit - 1] + (frames - limit) * tables.log_tail[s]


@njit(cache=True, nogil=True)
def best_chain(
    sums: np.ndarray,
    tables: DurationTables,
    states: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    ends: np.ndarray,
) -> float:
    """Chen et al. (2003), Eq. 9. Returns the best score, and writes each state's end frame."""
    row, table = _rows(low, high)
    table[0] = 0.0
    for j, s in enumerate(states):
        emitted, limit = sums[tables.density[s]], tables.max_frames[s]
        before, after = table[row[j] + low[j] :], table[row[j + 1] + low[j + 1] :]
        first, count, width = low[j], high[j] - low[j] + 1, high[j + 1] - low[j + 1] + 1
        shift = low[j + 1] - first
        for i in range(count):
            before[i] -= emitted[first + i]
        for d in range(max(1, shift - count + 1), min(limit, shift + width)):
            log_prob, lowest, end = tables.log_pmf[s, d - 1], max(0, d - shift), count + d - shift
            ahead, behind = after[lowest : min(width, end)], before[lowest + shift - d :]
            for i in range(len(ahead)):
                score = behind[i] + log_prob
                ahead[i] = score if score > ahead[i] else ahead[i]
        tail, enter, stay = -np.inf, tables.log_pmf[s, limit - 1], tables.log_tail[s]
        for i in range(shift + width - limit):
            tail = max(tail + stay, before[i] + enter if i < count else -np.inf)
            if i + limit >= shift:
                after[i + limit - shift] = max(after[i + limit - shift], tail)
        for i in range(width):
            after[i] += emitted[low[j + 1] + i]
    end = high[-1]
    for j in range(len(states) - 1, -1, -1):
        ends[j], top, start = end, -np.inf, low[j]
        for t in range(low[j], min(high[j] + 1, end)):
            score = table[row[j] + t] + _log_duration(tables, states[j], end - t)
            if score > top:
                top, start = score, t
        end = start
    return table[-1]


@njit(cache=True, nogil=True)
def best_chains(
    sums: np.ndarray,
    tables: DurationTables,
    states: np.ndarray,
    offsets: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """:func:`best_chain` with no limits inside, for each ``states[offsets[n]:offsets[n + 1]]``."""
    scores, ends = np.full(len(start_frame), -np.inf, np.float32), np.zeros(len(states), np.int32)
    for n in range(len(start_frame)):
        first, size = offsets[n], offsets[n + 1] - offsets[n]
        slack = end_frame[n] - start_frame[n] - size
        if size and slack >= 0:
            low = start_frame[n] + np.arange(size + 1)
            high = low + slack
            high[0], low[-1] = low[0], high[-1]
            scores[n] = best_chain(
                sums, tables, states[first : first + size], low, high, ends[first:]
            )
    return scores, ends


@njit(cache=True, nogil=True)
def best_loop(
    sums: np.ndarray, tables: DurationTables, log_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Chen et al. (2003), Eq. 6 to 9, where any unit may follow any: the units and their ends."""
    frames, size = sums.shape[1] - 1, len(tables.density)
    # entering[t, s] is Eq. 6 less the state's running sum, so that Eq. 9 needs no emissions.
    entering, tail = np.full((frames + 1, size), -np.inf), np.full(size, -np.inf)
    leaving, winner = np.full(size, -np.inf), np.zeros(frames + 1, np.int32)
    log_pmf, emitted = tables.log_pmf.T.copy(), np.empty(size)
    for t in range(frames + 1):
        for s in range(size):
            limit, emitted[s] = tables.max_frames[s], sums[tables.density[s], t]
            if t >= limit:
                entered = entering[t - limit, s] + log_pmf[limit - 1, s]
                tail[s] = max(tail[s] + tables.log_tail[s], entered)
            leaving[s] = tail[s]
        for d in range(1, min(len(log_pmf), t + 1)):
            behind, log_prob = entering[t - d], log_pmf[d - 1]
            for s in range(size):
                score = behind[s] + log_prob[s]
                leaving[s] = score if score > leaving[s] else leaving[s]
        top = -np.inf if t else 0.0
        for s in range(STATES - 1, size, STATES):
            if leaving[s] + emitted[s] > top:
                top, winner[t] = leaving[s] + emitted[s], s // STATES
        for s in range(size):
            before = leaving[s - 1] + emitted[s - 1] if s % STATES else top + log_prior[s // STATES]
            entering[t, s] = before - emitted[s]
    units, ends = np.empty(frames, np.int32), np.empty(frames, np.int32)
    end, n = frames if top > -np.inf else 0, frames
    while end > 0:
        n -= 1
        units[n], ends[n] = winner[end], end
        for s in range(STATES * units[n] + STATES - 1, STATES * units[n] - 1, -1):
            top, start = -np.inf, 0
            for t in range(end):
                score = entering[t, s] + _log_duration(tables, s, end - t)
                if score > top:
                    top, start = score, t
            end = start
    return units[n:], ends[n:]


@njit(cache=True, inline="always")
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log(1 + np.exp(low - high)) if low - high > _NEGLIGIBLE else high


@njit(cache=True, nogil=True)
def _convolve(
    before: np.ndarray, after: np.ndarray, shift: int, log_pmf: np.ndarray, log_tail: float
) -> None:
    """``after[i]`` becomes the log-sum over durations ``d`` after ``before[i + shift - d]``."""
    limit, tail = len(log_pmf), -np.inf
    for i in range(shift + len(after) - limit):
        tail += log_tail
        if i < len(before):
            tail = _log_add(tail, before[i] + log_pmf[-1])
        if i + limit >= shift:
            after[i + limit - shift] = tail
    for i in range(len(after)):
        first, end = max(0, i + shift - limit + 1), min(len(before), i + shift)
        top = after[i]
        for k in range(first, end):
            top = max(top, before[k] + log_pmf[i + shift - k - 1])
        if first < end and top > -np.inf:
            total = np.exp(after[i] - top) if after[i] - top > _NEGLIGIBLE else 0.0
            for k in range(first, end):
                term = before[k] + log_pmf[i + shift - k - 1] - top
                if term > _NEGLIGIBLE:
                    total += np.exp(term)
            after[i] = top + np.log(total)


@njit(cache=True, nogil=True)
def accumulate(
    sums: np.ndarray,
    tables: DurationTables,
    states: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    counts: np.ndarray,
) -> float:
    """Ferguson's E-step. Returns the log-likelihood, and if it is finite adds to ``counts``.

    With ``C`` for ``counts.shape[1] - 1``, columns ``0`` to ``C - 2`` count the visits of 1 to
    ``C - 1`` frames, the next all longer visits, and the last their frames past the ``C``-th.
    """
    row, forward = _rows(low, high)
    forward[0] = 0.0
    for j, s in enumerate(states):
        emitted = sums[tables.density[s]]
        before = forward[row[j] + low[j] : row[j] + high[j] + 1]
        after = forward[row[j + 1] + low[j + 1] : row[j + 1] + high[j + 1] + 1]
        for i in range(len(before)):
            before[i] -= emitted[low[j] + i]
        log_pmf = tables.log_pmf[s, : tables.max_frames[s]]
        _convolve(before, after, low[j + 1] - low[j], log_pmf, tables.log_tail[s])
        for i in range(len(after)):
            after[i] += emitted[low[j + 1] + i]
    total = forward[-1]
    if not total > -np.inf:
        return -np.inf

    # Going back needs only posteriors: of each end, shared out among the starts that lead to it.
    cap, posterior = counts.shape[1] - 1, np.zeros_like(forward)
    posterior[-1], leaving = 1.0, np.full(1, total)
    for j in range(len(states) - 1, -1, -1):
        s = states[j]
        emitted = sums[tables.density[s]]
        for end in range(low[j + 1], high[j + 1] + 1):
            share = posterior[row[j + 1] + end]
            if share < 1e-10:
                continue
            arrived = leaving[end - low[j + 1]] - emitted[end]
            for start in range(low[j], min(high[j] + 1, end)):
                term = forward[row[j] + start] + _log_duration(tables, s, end - start) - arrived
                if term > _NEGLIGIBLE:
                    weight = share * np.exp(term)
                    posterior[row[j] + start] += weight
                    counts[s, min(end - start, cap) - 1] += weight
                    counts[s, cap] += weight * max(end - start - cap, 0)
        leaving = forward[row[j] + low[j] : row[j] + high[j] + 1] + emitted[low[j] : high[j] + 1]
    return total
