"""How well Fujisaki commands are recovered from noisy contours that the model generated."""

from dataclasses import replace
from typing import Any

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.contour import Contour, to_frames
from k2_prosody.intonation.estimation import estimate_commands, rms_semitones
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.studies.detection import pair_off

__all__ = ["recovery"]

_MATCH_S = {"phrases": 0.2, "accents": 0.1}


def _generated_utterance(
    rng: np.random.Generator, noise: float, unvoiced: float, mismatch: float
) -> tuple[Commands, Contour]:
    """Two or three phrases of two or three accents each, and their contour.

    ``noise`` is the standard deviation in ln Hz. About the share ``unvoiced`` of the speech is
    lost in gaps of 60 ms. Alpha and beta are off their default values by up to ``mismatch``.
    """
    phrases, accents, spoken, time_s = [], [], [], 0.3
    for number in range(rng.integers(2, 4)):
        start_s = time_s
        magnitude = rng.uniform(0.2, 0.4) if number else rng.uniform(0.3, 0.6)
        phrases.append((time_s - rng.uniform(0.08, 0.2), magnitude))
        for _ in range(rng.integers(2, 4)):
            onset_s = time_s + rng.uniform(0.05, 0.2)
            accents.append((onset_s, onset_s + rng.uniform(0.15, 0.45), rng.uniform(0.15, 0.55)))
            time_s = accents[-1][1] + rng.uniform(0.15, 0.3)
        spoken.append(slice(to_frames(start_s), to_frames(time_s)))
        time_s += rng.choice([0.0, 0.3])
    truth = Commands(rng.uniform(70, 200), np.array(phrases), np.array(accents))
    scale = 1 + rng.uniform(-mismatch, mismatch, 2)
    truth = replace(truth, alpha=truth.alpha * scale[0], beta=truth.beta * scale[1])

    voiced = np.zeros(to_frames(time_s), bool)
    for part in spoken:
        voiced[part] = True
    voiced &= np.repeat(rng.random(len(voiced)) >= unvoiced, 6)[: len(voiced)]
    log_f0 = truth.log_f0((np.arange(len(voiced)) + 0.5) * FRAME_SHIFT_S)
    return truth, Contour.from_f0(np.exp(log_f0 + rng.normal(0, noise, len(voiced))) * voiced)


def recovery(
    count: int, noise: float, unvoiced: float = 0.0, mismatch: float = 0.0, seed: int = 0
) -> dict[str, Any]:
    """Recall, precision and median errors over ``count`` generated utterances.

    A phrase command is found if its onset is within 200 ms, and an accent command if both its
    onset and its offset are within 100 ms.
    """
    rng = np.random.default_rng(seed)
    pairs, residuals = [], []
    for _ in range(count):
        truth, contour = _generated_utterance(rng, noise, unvoiced, mismatch)
        found = estimate_commands(contour)
        clean = Contour(np.where(contour.voiced, truth.log_f0(contour.times_s), np.nan))
        pairs.append((truth, found))
        residuals.append(rms_semitones(clean, found))
    result: dict[str, Any] = {"rms_from_clean_semitones": float(np.mean(residuals))}
    for kind, reach_s in _MATCH_S.items():
        tables = [(getattr(truth, kind), getattr(found, kind)) for truth, found in pairs]
        errors = np.concatenate([_matched_errors(*table, reach_s) for table in tables])
        result[kind] = {
            "recall": 100 * len(errors) / sum(len(true) for true, _ in tables),
            "precision": 100 * len(errors) / sum(len(found) for _, found in tables),
            "time_error_ms": 1000 * float(np.median(errors[:, :-1])),
            "amplitude_error": float(np.median(errors[:, -1])),
        }
    return result


def _matched_errors(true: np.ndarray, found: np.ndarray, reach_s: float) -> np.ndarray:
    errors = np.abs(true[:, None] - found[None])
    return errors[pair_off(errors[..., :-1].max(axis=2), reach_s)]
