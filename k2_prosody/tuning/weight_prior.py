"""What is believed of a system's weights before a dev set is seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from k2_prosody.scorers.protocol import Kind

__all__ = ["LearntWeights", "WeightPrior"]

_CERTAIN = 1e6  # as information
_KIND_SCALE_STD = 0.5  # How far each kind of score may need scaling for another recogniser.
_FIRST_PASS_SHARE = 0.01  # of the prior's strength: the first pass's own scores need no proof
_LEARNT_FIRST_PASS_WORDS = 1000
"""Learnt first-pass weights are worth this many dev words. Fewer seldom hold a text that was cut
short, and would set a word bonus that lets such texts win."""


@dataclass(frozen=True, eq=False)
class LearntWeights:
    """Weights that were learnt on other speech, and how well that speech determined them."""

    columns: tuple[str, ...]
    weights: np.ndarray
    """``float64[columns]``."""
    information: np.ndarray
    """``float64[columns, columns]``: the inverse of their covariance."""

    def restricted(self, columns: Sequence[str]) -> "LearntWeights":
        """The weights that some of the columns would have had alone, to second order.

        A column that was not learnt was in effect held at zero, and so it stays.
        """
        names = [*self.columns, *(name for name in columns if name not in self.columns)]
        added = len(names) - len(self.columns)
        whole = block_diag(self.information, np.diag([_CERTAIN] * added))
        kept = [names.index(name) for name in columns]
        information = whole[np.ix_(kept, kept)]
        weights = np.linalg.solve(information, whole[kept] @ np.pad(self.weights, (0, added)))
        return LearntWeights(tuple(columns), weights, information)


@dataclass(frozen=True, eq=False)
class WeightPrior:
    """A Gaussian over the weights."""

    mean: np.ndarray
    """``float64[columns]``."""
    precision: np.ndarray
    """``float64[columns, columns]``."""

    @classmethod
    def around_first_pass(
        cls, weights: np.ndarray, variance: np.ndarray, words: float
    ) -> "WeightPrior":
        """Hold each weight at the first pass's own, which for a scorer's column is zero.

        Args:
            weights: ``float64[columns]``, those that give the first pass's scores.
            variance: ``float64[columns]``, of each column between rival paths, for one word. It
                sets the column's unit, whatever its scale.
            words: How many dev words the prior is worth.
        """
        precision = _precision(variance, words)
        precision[weights != 0] *= _FIRST_PASS_SHARE
        return cls(weights, np.diag(precision))

    @classmethod
    def around_learnt(
        cls, learnt: LearntWeights, kinds: Mapping[str, Kind], variance: np.ndarray, words: float
    ) -> "WeightPrior":
        """Keep the proportions that were learnt inside each kind of score.

        A dev set then has only a few weights to set: the first pass's, and one scale for each
        other kind. A column that was not learnt starts from zero.

        Args:
            learnt: For any columns.
            kinds: Each of the system's columns' kind, by its name.
            variance: As in :meth:`around_first_pass`.
            words: The same, for the columns that were not learnt.
        """
        kind, is_new = np.array(list(kinds.values())), ~np.isin(list(kinds), learnt.columns)
        is_own, learnt = kind == "first_pass", learnt.restricted(list(kinds))
        worth = np.where(is_own, _LEARNT_FIRST_PASS_WORDS, words)
        freedom = (is_own | is_new) / _precision(variance, worth)
        scaled = learnt.weights * ~is_own * _KIND_SCALE_STD
        covariance = np.linalg.inv(learnt.information) + np.diag(freedom)
        covariance += np.outer(scaled, scaled) * (kind[:, None] == kind)
        precision = np.linalg.inv(covariance)
        return cls(learnt.weights, (precision + precision.T) / 2)


def _precision(variance: np.ndarray, words: float | np.ndarray) -> np.ndarray:
    """A column that never varies is given some precision, so that matrices can be inverted."""
    return np.where(variance > 1e-12, variance * words, 1.0)
