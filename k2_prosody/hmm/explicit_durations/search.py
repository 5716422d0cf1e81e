"""Alignment and phone recognition with explicit state durations (Chen et al. 2003, section 3)."""

from dataclasses import dataclass

import numpy as np

from k2_prosody.aligner.phone_table import STATES, states_of
from k2_prosody.hmm.explicit_durations.semi_markov import (
    DurationTables,
    best_chain,
    best_chains,
    best_loop,
    running_sums,
)
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.support.errors import ProsodyError

__all__ = ["UnitChain", "align_chains", "emission_sums", "realign", "recognise_units"]


@dataclass(frozen=True, eq=False)
class UnitChain:
    """An utterance's units, back to back from frame 0, with its pauses as unit 0."""

    units: np.ndarray
    """``int32[N]``: ids in a :class:`Durations`."""
    end_frame: np.ndarray
    """``int32[N]``."""

    def windows(self, margin_frames: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The first and last frame, ``[3N + 1]`` each, that each edge of a state may move to.

        ``None`` if the states cannot each have a frame, with their units' edges moved so little.
        """
        edges = np.append(0, self.end_frame).astype(np.int64)
        index = np.arange(STATES * len(self.units) + 1)
        low, high = (
            edges[index // STATES] - margin_frames,
            edges[-(-index // STATES)] + margin_frames,
        )
        low[[0, -1]] = high[[0, -1]] = edges[[0, -1]]
        low = np.maximum.accumulate(low - index) + index
        high = np.minimum.accumulate((high - index)[::-1])[::-1] + index
        return (low, high) if len(self.units) and (low <= high).all() else None


def emission_sums(
    durations: Durations, log_likelihoods: np.ndarray, units: np.ndarray, last_frame: int
) -> np.ndarray:
    """Running sums for the kernels, once it is sure that they will index within bounds."""
    if log_likelihoods.shape[1] <= durations.density.max():
        raise ProsodyError("The durations and the log-likelihoods come from different HMMs")
    if last_frame > len(log_likelihoods):
        raise ProsodyError(f"Units end at frame {last_frame}, of only {len(log_likelihoods)}")
    if len(units) and not 0 <= units.min() <= units.max() < len(durations.units):
        raise ProsodyError(f"Unit ids must be from 0 to {len(durations.units) - 1}")
    return running_sums(np.ascontiguousarray(log_likelihoods, np.float32))


def align_chains(
    durations: Durations,
    log_likelihoods: np.ndarray,
    units: np.ndarray,
    offsets: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Semi-Markov Viterbi alignment of ``N`` strings of units, each between two frames.

    Args:
        durations: of the units' states.
        log_likelihoods: ``float32[T, states]``.
        units: string ``n`` is ``units[offsets[n]:offsets[n + 1]]``.
        offsets: ``[N + 1]``.
        start_frame, end_frame: ``[N]``. Frames outside the audio are left off.

    Returns:
        ``float32[N]`` scores of emissions and durations, ``-inf`` where the units cannot fit, and
        each unit's end frame.
    """
    units = np.asarray(units, np.int64)
    sums = emission_sums(durations, log_likelihoods, units, 0)
    frames = (
        np.asarray(f, np.int64).clip(0, len(log_likelihoods)) for f in (start_frame, end_frame)
    )
    state_offsets = STATES * np.asarray(offsets, np.int64)
    scores, ends = best_chains(
        sums, DurationTables.of(durations), states_of(units), state_offsets, *frames
    )
    return scores, ends[STATES - 1 :: STATES]


def realign(
    durations: Durations, log_likelihoods: np.ndarray, chain: UnitChain, margin_frames: int = 10
) -> tuple[float, UnitChain]:
    """Align a whole utterance again under its ``float32[T, states]`` log-likelihoods.

    Each end may move by ``margin_frames``. Returns the best score, and the units with their new
    ends.
    """
    states = states_of(chain.units)
    sums = emission_sums(durations, log_likelihoods, chain.units, chain.end_frame.max(initial=0))
    ends, score = np.empty(len(states), np.int32), -np.inf
    if windows := chain.windows(margin_frames):
        score = best_chain(sums, DurationTables.of(durations), states, *windows, ends)
    if score == -np.inf:
        raise ProsodyError("The units do not fit their frames")
    return score, UnitChain(chain.units, ends[STATES - 1 :: STATES])


def recognise_units(
    durations: Durations, log_likelihoods: np.ndarray, penalty: float | np.ndarray = 0.0
) -> UnitChain:
    """Find the best string of units for ``float32[T, states]`` scores, under no grammar.

    ``penalty`` is added for each unit, and is one number or ``[U]``. Ties go to the lowest id, and
    under three frames give no units.
    """
    sums = emission_sums(durations, log_likelihoods, np.empty(0), 0)
    log_prior = np.zeros(len(durations.units)) + penalty
    return UnitChain(*best_loop(sums, DurationTables.of(durations), log_prior))
