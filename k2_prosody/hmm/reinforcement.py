"""Stress reinforcement of a first pass's dense scores (Ludusan 2012, section 3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.stress import Strategy, frame_stress, reward

__all__ = ["Form", "Reinforcement", "reinforce", "reinforce_hmm"]

Scores = TypeVar("Scores", bound=Any)
Form = Literal["weighted", "speech", "printed"]

_SILENCE_STATES = (0, 1, 2)
_LOWEST = -6e4  # Stands for the best of a frame of -inf, which would give NaN; fits float16.


@dataclass(frozen=True)
class Reinforcement:
    """How stress enters the search.

    With ``r`` the factor times a frame's reward, the forms are:

    - ``weighted``: the frame's scores, measured from its best, are multiplied by ``1 + r``
      over the utterance's mean of that, which keeps the balance with the language model.
    - ``speech``: ``r`` is added to the scores of speech, and not of silence.
    - ``printed``: ``r`` is added to every score, which is Eq. 2. All paths gain alike, so it
      changes neither an exact search nor a frame-synchronous beam search.
    """

    factor: float
    """The paper's R. Tune it on a development set; 0 changes nothing."""
    form: Form = "weighted"
    strategy: Strategy = "proportional"

    def __post_init__(self) -> None:
        if self.form not in get_args(Form):
            raise ValueError(f"form must be one of {get_args(Form)}, not {self.form!r}")
        if not np.isfinite(self.factor) or (self.form == "weighted" and self.factor <= -1):
            raise ValueError("factor must be finite, and over -1 for the weighted form")


def reinforce(
    scores: Scores,
    stress: np.ndarray | Sequence[np.ndarray],
    reinforcement: Reinforcement,
    non_speech: Sequence[int] = (0,),
    subsampling: int = 1,
) -> Scores:
    """New scores of the same type, shape, dtype and device; ``scores`` is left as it is.

    Args:
        scores: log-likelihoods or log-posteriors, ``[T, C]`` or ``[N, T, C]``, NumPy or torch.
        stress: ``frame_stress`` of the utterance, or one for each of the ``N``, in 10 ms frames.
            It is cut or padded with zeros to fit.
        reinforcement: the factor and the form.
        non_speech: the columns of silence or blank: 0 for CTC, 0 to 2 for the built-in HMM.
        subsampling: 10 ms frames in one frame of ``scores``.

    Example:
        >>> reinforce(np.zeros((2, 2)), np.array([0.0, 1.0]), Reinforcement(3, "speech")).tolist()
        [[0.0, 0.0], [0.0, 3.0]]
    """
    batched = scores.ndim == 3
    contours: Any = stress if batched else [stress]
    if scores.ndim not in (2, 3) or len(contours) != (len(scores) if batched else 1):
        raise ValueError(f"scores of shape {tuple(scores.shape)} need one stress contour a row")
    if subsampling < 1:
        raise ValueError(f"subsampling must be at least 1, not {subsampling}")
    num_frames, num_columns = scores.shape[-2:]
    gain = np.zeros((len(contours), num_frames * subsampling))
    for row, contour in zip(gain, contours):
        kept = np.asarray(contour)[: len(row)]
        added = reinforcement.factor * reward(kept, reinforcement.strategy)
        if reinforcement.form == "weighted" and len(added):
            added = (1 + added) / (1 + added.mean()) - 1
        row[: len(added)] = added
    gain = gain.reshape(*scores.shape[:-1], subsampling).mean(axis=-1, keepdims=True)
    if reinforcement.form == "weighted":
        best = scores.max(-1, keepdims=True) if _is_numpy(scores) else scores.amax(-1, True)
        best = best.clip(min=_LOWEST)
        return best + (scores - best) * _like(scores, 1 + gain)
    reinforced = np.ones(num_columns)
    if reinforcement.form == "speech":
        reinforced[list(non_speech)] = 0
    return scores + _like(scores, gain) * _like(scores, reinforced)


def reinforce_hmm(
    log_likelihoods: np.ndarray, features: CutFeatures, reinforcement: Reinforcement | None
) -> np.ndarray:
    """:func:`reinforce` for the built-in HMM's ``[T, states]`` scores; ``None`` keeps them."""
    if reinforcement is None:
        return log_likelihoods
    return reinforce(log_likelihoods, frame_stress(features), reinforcement, _SILENCE_STATES)


def _is_numpy(scores: Any) -> bool:
    return isinstance(scores, np.ndarray)


def _like(scores: Any, values: np.ndarray) -> Any:
    return values.astype(scores.dtype) if _is_numpy(scores) else scores.new_tensor(values)
