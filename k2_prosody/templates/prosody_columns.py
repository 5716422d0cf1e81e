"""Turning a unit's prosodic distance from its neighbours into score columns (Seppi 2011)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np

from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.templates.prosody import (
    VALUES,
    Attribute,
    Cap,
    Functionals,
    Pitch,
    capped,
    log_deviations,
    select_values,
)

__all__ = ["ProsodyColumns", "ProsodyConfig"]

_KIND, _VERSION = "typical prosodic scores", 1


@dataclass(frozen=True)
class ProsodyConfig:
    """Which of Eq. 1's scores become columns. A store always holds every value.

    Attributes:
        attributes: The kinds of prosody that are compared.
        functionals: Of each contour, ``"moments"`` are the mean and the standard deviation, and
            ``"extremes"`` are the minimum and the maximum.
        cap: How the worst scores are limited; see :func:`~k2_prosody.templates.prosody.capped`.
        pitch: ``"relative"`` to the speaker's mean, or ``"raw"``, as in the paper. A store keeps
            the kind that it was built with, so a change needs the scorer to be trained again.
        centred: Add each score's mean in training, so that a column does not merely count units.
            Without it, a column is Eq. 1 as printed, negated.
    """

    attributes: tuple[Attribute, ...] = (
        "speaking_rate",
        "loudness",
        "pitch",
        "voice_quality",
        "pausing",
    )
    functionals: tuple[Functionals, ...] = ("moments", "extremes")
    cap: Cap = "ratio"
    pitch: Pitch = "relative"
    centred: bool = True


@dataclass(frozen=True, eq=False)
class ProsodyColumns:
    """Eq. 1 as scores: capped, negated and centred.

    Attributes:
        mean_deviation: ``[len(VALUES)]``, Eq. 1's mean for training units against other templates.
        mean_capped_deviation: The same after the cap.
    """

    config: ProsodyConfig
    mean_deviation: np.ndarray
    mean_capped_deviation: np.ndarray

    @cached_property
    def names(self) -> list[str]:
        """The columns' names, in order."""
        return select_values(self.config.attributes, self.config.functionals)

    def scores(self, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
        """``[units, len(names)]``: score prosodic vectors against their neighbours' means.

        Both are ``[units, len(VALUES)]``. Higher is better, and a unit with no neighbours, whose
        means are NaN, gets 0.
        """
        deviations = log_deviations(vectors, means)
        deviations = capped(deviations, means, self.mean_deviation, self.config.cap)
        chosen = [VALUES.index(name) for name in self.names]
        centre = self.mean_capped_deviation if self.config.centred else 0
        return np.nan_to_num((centre - deviations)[:, chosen])

    @staticmethod
    def fit(vectors: np.ndarray, means: np.ndarray, path: Path) -> None:
        """Store the mean deviation of training units under every cap, as an ``.npz`` file.

        The arrays are those of :meth:`scores`, but no unit may be its own neighbour.
        """
        found = ~np.isnan(means[:, 0])
        vectors, means, count = vectors[found], means[found], max(found.sum(), 1)
        deviations = log_deviations(vectors, means)
        mean_deviation = deviations.sum(axis=0) / count
        arrays = {
            cap: capped(deviations, means, mean_deviation, cap).sum(axis=0) / count
            for cap in get_args(Cap)
        }
        save_arrays(path, _KIND, _VERSION, {}, arrays)

    @classmethod
    def load(cls, path: Path, config: ProsodyConfig) -> ProsodyColumns:
        """Open what :meth:`fit` wrote at ``path``, for the columns and cap of ``config``."""
        _, arrays = load_arrays(path, _KIND, _VERSION)
        return cls(config, arrays["none"], arrays[config.cap])
