"""A system: tuned weights, and how words and confidences are read from a search graph."""

from dataclasses import dataclass, field

import numpy as np

from k2_prosody.model_folder.columns import FIRST_PASS_WEIGHTS, scorers_of

__all__ = ["System"]


@dataclass(frozen=True)
class System:
    """The default is the first pass itself."""

    weights: dict[str, float] = field(default_factory=lambda: dict(FIRST_PASS_WEIGHTS))
    """By column. Tuned weights are scaled so that exp(score) is a path's odds."""
    word_cost: float | None = None
    """With a number, decode by consensus: a word gains its posterior, less this."""
    calibration: tuple[float, ...] = ()
    """Coefficients of the logistic confidence model. With none, a confidence is a posterior."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.weights)

    @property
    def scorers(self) -> list[str]:
        return scorers_of(self.weights)

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.weights.values()), float)

    def scaled(self, share: float) -> "System":
        """The system whose weights lie ``share`` of the way from the first pass's to these."""
        if share == 1:
            return self
        scale = self.weights.get("first_pass.lm", 1.0)
        return System(
            {
                name: share * weight + (1 - share) * scale * FIRST_PASS_WEIGHTS.get(name, 0.0)
                for name, weight in self.weights.items()
            }
        )
