"""Ferguson's EM for state durations, with the observation densities held fixed."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from k2_prosody.aligner.phone_table import STATES, states_of
from k2_prosody.hmm.explicit_durations.search import UnitChain, emission_sums
from k2_prosody.hmm.explicit_durations.semi_markov import DurationTables, accumulate
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.support.errors import ProsodyError

__all__ = ["ExplicitDurationConfig", "em_steps", "expected_counts", "train_durations"]

logger = logging.getLogger(__name__)

Example = tuple[np.ndarray, UnitChain]
"""An utterance's ``float32[T, states]`` log-likelihoods, and its units."""

_TRACE = 1e-9
_GAMMA_REACH = 10


@dataclass(frozen=True)
class ExplicitDurationConfig:
    """How state durations are modelled and trained."""

    kind: Literal["geometric", "explicit", "gamma"] = "explicit"
    """A plain HMM's self-loops, a free distribution, or two parameters a state for little data."""
    iterations: int = 4
    floor: float = 0.01
    """A state's maximum duration is the longest with at least this probability."""
    max_frames: int = 30
    """A limit on that maximum."""
    tail: bool = True
    """Whether a state may outlast its maximum, geometrically. Silence always may."""
    smoothing: float = 10.0
    """A unit leans on all the allophones of its phone with the weight of this many visits."""
    margin_frames: int = 10
    """How far EM may move a unit's edges."""

    def __post_init__(self) -> None:
        if self.iterations < 1 or self.max_frames < 1 or not 0 <= self.floor < 1:
            raise ValueError("iterations and max_frames must be above 0, and floor from 0 to 1")
        if self.smoothing < 0 or self.margin_frames < 0:
            raise ValueError("smoothing and margin_frames cannot be negative")


def train_durations(
    initial: Durations, examples: Sequence[Example], config: ExplicitDurationConfig | None = None
) -> Durations:
    """Re-estimate the state durations of ``initial``'s units. Silence stays geometric.

    Each example is an utterance's ``float32[T, states]`` log-likelihoods, and its aligned units.
    """
    config = config or ExplicitDurationConfig()
    *_, (_, durations) = islice(em_steps(initial, examples, config), config.iterations)
    return durations


def em_steps(
    initial: Durations, examples: Sequence[Example], config: ExplicitDurationConfig
) -> Iterator[tuple[float, Durations]]:
    """Yield, without end, the log-likelihood before each EM step and the durations after it.

    With a tail and no smoothing, free and geometric durations never lower the likelihood.
    """
    durations, prior, reported = initial, _as_counts(initial, config.max_frames), False
    while True:
        scores, counts = expected_counts(durations, examples, config)
        if not (fits := np.isfinite(scores)).any():
            raise ProsodyError("Durations cannot be trained: no utterance has units that fit it")
        if not fits.all() and not reported:
            logger.warning("%d utterances do not fit their units' durations", (~fits).sum())
            reported = True
        counts = _smoothed(counts, prior, durations.density, config.smoothing)
        if config.kind == "gamma":
            counts[STATES:] = [_gamma_counts(row) for row in counts[STATES:]]
        durations = _maximised(durations, counts, config)
        yield float(scores[fits].sum()), durations


def expected_counts(
    durations: Durations, examples: Sequence[Example], config: ExplicitDurationConfig
) -> tuple[np.ndarray, np.ndarray]:
    """Each example's log-likelihood, and ``[3U, max_frames + 1]`` counts as in ``accumulate``."""
    scores, tables = np.full(len(examples), -np.inf), DurationTables.of(durations)
    counts = np.zeros((len(durations.max_frames), config.max_frames + 1))
    for n, (log_likelihoods, chain) in enumerate(examples):
        if windows := chain.windows(config.margin_frames):
            sums = emission_sums(durations, log_likelihoods, chain.units, chain.end_frame[-1])
            scores[n] = accumulate(sums, tables, states_of(chain.units), *windows, counts)
    return scores, counts


def _folded(counts: np.ndarray, limit: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the visits of at least ``limit`` frames, and their frames past it."""
    past = np.arange(1, counts.shape[1]) - np.reshape(limit, (-1, 1))
    visits = counts[:, :-1] * (past >= 0)
    return visits.sum(axis=1), (visits * past).sum(axis=1) + counts[:, -1]


def _as_counts(durations: Durations, cap: int) -> np.ndarray:
    """The counts expected from one visit to each state."""
    pmf = np.exp(durations.log_probabilities(max(cap, durations.log_pmf.shape[1])))
    stay = np.exp(durations.log_tail)
    pmf[:, -1] /= 1 - stay
    longer = _folded(np.column_stack([pmf, pmf[:, -1] * stay / (1 - stay)]), cap)
    return np.column_stack([pmf[:, : cap - 1], *longer])


def _smoothed(
    counts: np.ndarray, prior: np.ndarray, density: np.ndarray, weight: float
) -> np.ndarray:
    """Add the counts of all the states that share a density, themselves backed by ``prior``."""
    pooled = np.zeros((density.max() + 1, counts.shape[1]))
    np.add.at(pooled, density, counts)
    shared = pooled[density] + prior
    return counts + weight * shared / shared[:, :-1].sum(axis=1, keepdims=True) + _TRACE * prior


def _gamma_counts(counts: np.ndarray) -> np.ndarray:
    """One visit's counts under the likeliest discrete gamma, P(d) ∝ d^(k - 1) exp(-d / θ)."""
    cap = len(counts) - 1
    seen = np.arange(1.0, cap + 1)
    seen[-1] += counts[-1] / max(counts[-2], _TRACE)
    moments = np.array([np.log(seen), -seen]) @ counts[:-1] / counts[:-1].sum()
    frames = np.arange(1.0, _GAMMA_REACH * cap + 1)
    statistics = np.array([np.log(frames), -frames])

    def loss(natural: np.ndarray) -> tuple[float, np.ndarray]:
        energy = natural @ statistics
        pmf = softmax(energy)
        return energy.max() - np.log(pmf.max()) - natural @ moments, statistics @ pmf - moments

    start, bounds = [0.0, -1 / moments[1]], [(-1, 50), (1e-3, 20)]
    pmf = softmax(minimize(loss, start, jac=True, bounds=bounds).x @ statistics)
    longer = pmf[cap - 1 :]
    return np.array([*pmf[: cap - 1], longer.sum(), longer @ np.arange(len(longer))])


def _maximised(
    durations: Durations, counts: np.ndarray, config: ExplicitDurationConfig
) -> Durations:
    """The M-step. A maximum never shrinks, so the old durations are among those on offer."""
    counts = counts / counts[:, :-1].sum(axis=1, keepdims=True)
    frames = np.arange(1, config.max_frames + 1)
    limit = np.where(counts[:, :-1] >= config.floor, frames, 1).max(axis=1)
    limit = np.maximum(limit, np.minimum(durations.max_frames, config.max_frames))
    plain = (np.arange(len(limit)) < STATES) | (config.kind == "geometric")
    limit[plain] = 1
    visits, excess = _folded(counts, limit)
    stay = np.where(plain | config.tail, excess / (excess + visits + _TRACE**2), 0)
    pmf = np.where(frames < limit[:, None], counts[:, :-1], 0)[:, : limit.max()]
    pmf[np.arange(len(limit)), limit - 1] = visits * (1 - stay)
    with np.errstate(divide="ignore"):
        log_pmf, log_tail = np.log(pmf), np.log(stay)
    return replace(durations, log_pmf=log_pmf, max_frames=limit.astype(np.int32), log_tail=log_tail)
