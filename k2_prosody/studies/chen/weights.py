"""Choosing a design's three weights by its word errors on dev."""

import itertools

import numpy as np
from scipy.ndimage import uniform_filter

from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.studies.chen.designs import Design, JointSearch, Weights

__all__ = ["FineGrid", "WeightGrid"]


class WeightGrid:
    """The weights that every design may choose from, around a first pass's own."""

    DURATION_WEIGHTS: tuple[float, ...] = (1.0, 2.0, 4.0, 7.0)
    SCALE_FACTORS: tuple[float, ...] = (0.65, 0.8, 1.0, 1.2, 1.45, 1.75)
    PENALTY_STEPS: tuple[float, ...] = (-2, -1, 0, 1, 2)  # In the language model's units.

    def __init__(self, lm_scale: float, word_penalty: float) -> None:
        axes = self.DURATION_WEIGHTS, self.SCALE_FACTORS, self.PENALTY_STEPS
        self._shape, self._centre = tuple(map(len, axes)), (1, lm_scale, word_penalty)
        self.points = [
            Weights(weight, lm_scale * factor, word_penalty + lm_scale * step)
            for weight, factor, step in itertools.product(*axes)
        ]

    def errors(self, search: JointSearch, design: Design, counter: ErrorCounter) -> np.ndarray:
        """``[points]``: the word errors of one utterance."""
        return counter.errors_of(search.best_path(design, weights)[0] for weights in self.points)

    def best(self, errors: np.ndarray) -> Weights:
        """Choose by ``[points]`` errors, averaged over neighbouring scales and penalties."""
        smooth = uniform_filter(errors.reshape(self._shape), (1, 3, 3), mode="nearest").round(6)
        distance = np.abs(np.subtract(self.points, self._centre)).sum(axis=1)
        return self.points[np.lexsort([distance, smooth.ravel()])[0]]


class FineGrid(WeightGrid):
    """Weights close around good ones, for a large dev set.

    One step of the wide grid can cost more than two designs differ by. So here the choice may lie
    between the points.
    """

    DURATION_WEIGHTS = (1.0, 2.0, 4.0)
    SCALE_FACTORS = (0.8, 0.9, 1.0, 1.1, 1.2)
    PENALTY_STEPS = (-1, -0.5, 0, 0.5, 1)

    def best(self, errors: np.ndarray) -> Weights:
        """Fit a quadratic surface at each duration weight, and take the lowest place on any."""
        own = np.array(self.points[: len(self.points) // len(self.DURATION_WEIGHTS)])[:, 1:]
        between = np.array(list(itertools.product(*np.linspace(own[0], own[-1], 41).T)))
        fitted = np.linalg.lstsq(_terms(own), errors.reshape(-1, len(own)).T, rcond=None)[0]
        surface = (_terms(between) @ fitted).round(6)
        place, weight = np.unravel_index(surface.argmin(), surface.shape)
        return Weights(self.DURATION_WEIGHTS[weight], *between[place].tolist())


def _terms(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])
