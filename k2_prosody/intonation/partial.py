"""Partial analysis-by-synthesis: how well a hypothesis explains a portion of F0 (section 3.1).

The baseline and the commands before the portion are those estimated for the whole utterance.
The commands in it are the hypothesis's own, and may move only within narrow bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.accents import AccentPhrase, differing_portion
from k2_prosody.intonation.contour import Contour, to_frames
from k2_prosody.intonation.fitting import FIRST_COMMAND, fit, linearise
from k2_prosody.intonation.fujisaki import ACCENT_HORIZON, ALPHA, BETA, PHRASE_HORIZON, Commands
from k2_prosody.support.ragged import offsets_of

__all__ = ["PartialConfig", "Portions", "discrepancies", "partial_errors"]


@dataclass(frozen=True)
class PartialConfig:
    """The bounds of section 3.1. A lead is how long before its segmental boundary a command
    comes, and by how much that may vary."""

    phrase_lead_s: tuple[float, float] = (0.08, 0.02)
    onset_lead_s: tuple[float, float] = (0.07, 0.05)
    offset_lead_s: tuple[float, float] = (0.1, 0.05)
    alpha: float = ALPHA
    beta: float = BETA
    tolerance: float = 0.2
    """The share by which alpha, beta, Ap and Aa may leave their initial values."""
    phrase_magnitude: tuple[float, float] = (0.15, 0.6)
    accent_amplitude: tuple[float, float] = (0.15, 0.7)
    """The paper gives no initial Ap and Aa. They are the best values in these ranges with every
    command at its nominal time; the lower ends keep a command from vanishing."""
    doubt_s: float = 0.2
    """An estimated phrase command this soon before the portion is left to the hypothesis."""
    iterations: int = 8


@dataclass(frozen=True, eq=False)
class Portions:
    """``N`` hypotheses as flat arrays. Times are segmental boundaries, before any lead."""

    frames: np.ndarray
    """``[N, 2]``: first and end frame of the part to fit."""
    phrase_count: np.ndarray
    phrase_s: np.ndarray
    """``[phrase_count.sum()]``."""
    accent_count: np.ndarray
    accent_s: np.ndarray
    """``[accent_count.sum(), 2]``: where each accent begins and ends."""


def discrepancies(
    contour: Contour,
    commands: Commands,
    hypotheses: Sequence[Sequence[AccentPhrase]],
    portion_s: tuple[float, float] | None = None,
    config: PartialConfig | None = None,
) -> np.ndarray:
    """Measure how badly each hypothesis of an N-best list explains the observed F0.

    Args:
        contour: ln F0 of the utterance.
        commands: Those estimated for the whole utterance.
        hypotheses: The accent phrases of each of ``N`` hypotheses.
        portion_s: The stretch to fit; by default that where the hypotheses differ.
        config: How far the commands may move.

    Returns:
        ``[N]``: mean squared errors in (ln Hz)². They are all 0 if the stretch has no voiced frame.
    """
    start_s, end_s = portion_s or differing_portion(hypotheses)
    inside = [[p for p in h if p.end_s > start_s and p.start_s < end_s] for h in hypotheses]
    phrases = [[p.start_s for p in h if p.opens_phrase and p.start_s >= start_s] for h in inside]
    first, end = to_frames(start_s), to_frames(end_s)
    portions = Portions(
        np.tile([first, end], (len(hypotheses), 1)),
        np.array([len(h) for h in phrases]),
        np.array([time_s for h in phrases for time_s in h]),
        np.array([len(h) for h in inside]),
        np.array([p.accent_s for h in inside for p in h]),
    )
    errors = partial_errors(contour, commands, portions, config or PartialConfig())
    return errors / max(contour.voiced[first:end].sum(), 1)


def partial_errors(
    contour: Contour, commands: Commands, portions: Portions, config: PartialConfig
) -> np.ndarray:
    """``[N]``: the least squared error of each portion, summed over its voiced frames.

    ``commands`` are those estimated for the whole utterance.
    """
    leads = np.array([config.phrase_lead_s, config.onset_lead_s, config.offset_lead_s])
    accent_s = np.reshape(portions.accent_s, (-1, 2)) - leads[1:, 0]
    accent_s[:, 1] = accent_s.max(axis=1, initial=-np.inf)  # A very short syllable.
    return _partial_errors(
        np.nan_to_num(contour.log_f0),
        contour.voiced.astype(np.float64),
        np.array([np.log(commands.base_hz), commands.alpha, commands.beta]),
        commands.phrases,
        commands.accents,
        np.clip(portions.frames, 0, len(contour)).astype(np.int64, order="C").reshape(-1, 2),
        offsets_of(portions.phrase_count),
        np.asarray(portions.phrase_s, np.float64) - leads[0, 0],
        offsets_of(portions.accent_count),
        np.ascontiguousarray(accent_s),
        leads,
        np.array([config.phrase_magnitude, config.accent_amplitude], np.float64),
        np.array([config.alpha, config.beta, config.tolerance, config.doubt_s], np.float64),
        config.iterations,
    )


@njit(cache=True)
def _unexplained(
    log_f0: np.ndarray,
    weight: np.ndarray,
    origin_s: float,
    settings: np.ndarray,
    phrases: np.ndarray,
    accents: np.ndarray,
    phrases_until_s: float,
    accents_until_s: float,
) -> np.ndarray:
    """A portion's ``log_f0`` less the baseline and the estimated commands that precede it."""
    first_phrase = np.searchsorted(phrases[:, 0], origin_s - PHRASE_HORIZON / settings[1])
    first_accent = np.searchsorted(accents[:, 1], origin_s - ACCENT_HORIZON / settings[2])
    phrase_count = max(np.searchsorted(phrases[:, 0], phrases_until_s) - first_phrase, 0)
    accent_count = max(np.searchsorted(accents[:, 0], accents_until_s) - first_accent, 0)
    size = FIRST_COMMAND + 2 * phrase_count + 3 * accent_count
    values = np.empty(size)
    for k in range(FIRST_COMMAND):
        values[k] = settings[k]
    k = FIRST_COMMAND
    for p in range(first_phrase, first_phrase + phrase_count):
        values[k], values[k + 1] = phrases[p, 0] - origin_s, phrases[p, 1]
        k += 2
    for a in range(first_accent, first_accent + accent_count):
        values[k] = accents[a, 0] - origin_s
        values[k + 1] = min(accents[a, 1], accents_until_s) - origin_s
        values[k + 2] = accents[a, 2]
        k += 3
    residual, jacobian = np.empty(len(log_f0)), np.empty((size, len(log_f0)))
    support = np.empty((size, 2), np.int64)
    linearise(values, phrase_count, log_f0, weight, residual, jacobian, support)
    return residual


@njit(cache=True)
def _partial_errors(
    log_f0: np.ndarray,
    weight: np.ndarray,
    settings: np.ndarray,
    phrases: np.ndarray,
    accents: np.ndarray,
    frames: np.ndarray,
    phrase_offsets: np.ndarray,
    phrase_s: np.ndarray,
    accent_offsets: np.ndarray,
    accent_s: np.ndarray,
    leads: np.ndarray,
    amplitudes: np.ndarray,
    constants: np.ndarray,
    iterations: int,
) -> np.ndarray:
    alpha, beta, tolerance, doubt_s = constants[0], constants[1], constants[2], constants[3]
    errors = np.empty(len(frames))
    for n in range(len(frames)):
        first, end = frames[n, 0], frames[n, 1]
        start_s, origin_s = first * FRAME_SHIFT_S, (first + 0.5) * FRAME_SHIFT_S
        count = phrase_offsets[n + 1] - phrase_offsets[n]
        size = FIRST_COMMAND + 2 * count + 3 * (accent_offsets[n + 1] - accent_offsets[n])

        # A time has a slack in seconds; any other parameter may vary by the tolerance.
        values, lower, upper, slack = np.zeros(size), np.empty(size), np.empty(size), np.zeros(size)
        values[1], values[2] = alpha, beta
        kind = np.zeros(size, np.int64)  # 1 for Ap, 2 for Aa
        accents_until_s = start_s - leads[2, 0] + leads[2, 1]
        k = FIRST_COMMAND
        for p in range(phrase_offsets[n], phrase_offsets[n + 1]):
            values[k], slack[k], kind[k + 1] = phrase_s[p] - origin_s, leads[0, 1], 1
            k += 2
        for a in range(accent_offsets[n], accent_offsets[n + 1]):
            room = (accent_s[a, 1] - accent_s[a, 0]) / 2  # The offset never passes the onset.
            for side in range(2):
                values[k + side] = accent_s[a, side] - origin_s
                slack[k + side] = min(leads[1 + side, 1], room)
            kind[k + 2] = 2
            began_before_portion = accent_s[a, 0] < start_s - leads[1, 0] - FRAME_SHIFT_S
            if began_before_portion:
                accents_until_s = min(accents_until_s, accent_s[a, 0])
            k += 3

        voiced = weight[first:end]
        target = _unexplained(
            log_f0[first:end],
            voiced,
            origin_s,
            settings,
            phrases,
            accents,
            start_s - doubt_s,
            accents_until_s,
        )
        for k in range(size):
            lower[k], upper[k] = values[k], values[k]
            if kind[k]:
                lower[k], upper[k] = amplitudes[kind[k] - 1, 0], amplitudes[kind[k] - 1, 1]
                values[k] = lower[k]
        errors[n] = fit(values, lower, upper, count, target, voiced, min(iterations, 2))
        if size > FIRST_COMMAND:
            for k in range(size):
                room = tolerance * values[k] if k < FIRST_COMMAND or kind[k] else slack[k]
                lower[k], upper[k] = values[k] - room, values[k] + room
            errors[n] = fit(values, lower, upper, count, target, voiced, iterations)
    return errors
