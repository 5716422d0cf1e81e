"""How long each HMM state lasts: geometric, or any distribution with a geometric tail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from k2_prosody.aligner.phone_table import states_of
from k2_prosody.support.errors import ProsodyError

__all__ = ["Durations"]


@dataclass(frozen=True, eq=False)
class Durations:
    """State durations of ``U`` units. A unit is a phone, or an allophone with its densities.

    State ``s`` lasts ``d`` frames with log probability ``log_pmf[s, d - 1]`` up to
    ``max_frames[s]``, and each further frame adds ``log_tail[s]``. So a plain HMM state has
    ``max_frames`` 1, and its self-loop as the tail. Unit 0 is silence.

    >>> plain = Durations.geometric(["SIL", "AA"], np.full(6, 0.5))
    >>> np.exp(plain.log_probabilities(3)[0]).round(3).tolist()
    [0.5, 0.25, 0.125]
    """

    units: tuple[str, ...]
    base_phone: np.ndarray
    """``int32[U]``: the acoustic model's phone whose densities the unit shares."""
    log_pmf: np.ndarray
    """``float64[3U, D]``, and ``-inf`` past a state's ``max_frames``."""
    max_frames: np.ndarray
    """``int32[3U]``."""
    log_tail: np.ndarray
    """``float64[3U]``; ``-inf`` makes ``max_frames`` a hard limit."""

    @classmethod
    def geometric(cls, phones: Sequence[str], self_loop: np.ndarray) -> "Durations":
        """A plain HMM's durations, from its self-loop probabilities ``[3P]``."""
        stay = np.asarray(self_loop, np.float64)
        return cls(
            tuple(phones),
            np.arange(len(phones), dtype=np.int32),
            np.log1p(-stay)[:, None],
            np.ones(len(stay), np.int32),
            np.log(stay),
        )

    @cached_property
    def unit_ids(self) -> dict[str, int]:
        """Each unit's index, by its name."""
        return {unit: index for index, unit in enumerate(self.units)}

    @cached_property
    def density(self) -> np.ndarray:
        """``int32[3U]``: each state's column in the acoustic model's log-likelihoods."""
        return states_of(self.base_phone)

    def with_allophones(self, base_of: Mapping[str, str]) -> "Durations":
        """Append a unit for each new name, as a copy of the unit that ``base_of`` gives it."""
        new = {name: base for name, base in base_of.items() if name not in self.unit_ids}
        if unknown := sorted(set(new.values()) - set(self.units)):
            raise ProsodyError(f"The acoustic model has no phone {', '.join(unknown)}")
        copied = np.array([*range(len(self.units)), *(self.unit_ids[b] for b in new.values())])
        states = states_of(copied)
        return Durations(
            (*self.units, *new),
            self.base_phone[copied],
            self.log_pmf[states],
            self.max_frames[states],
            self.log_tail[states],
        )

    def weighted(self, weight: float) -> "Durations":
        """For decoding, with every log probability times ``weight``, which must be above 0.

        Frames are scored as if independent, so at a weight of 1 they drown the durations out.
        """
        return replace(self, log_pmf=weight * self.log_pmf, log_tail=weight * self.log_tail)

    def log_probabilities(self, frames: int) -> np.ndarray:
        """``float64[3U, frames]``: of lasting 1, 2, ... frames, with the tails written out."""
        length, limit = np.arange(1, frames + 1), self.max_frames[:, None]
        listed = np.take_along_axis(self.log_pmf, np.minimum(length, limit) - 1, axis=1)
        return listed + np.where(length > limit, self.log_tail[:, None], 0) * (length - limit)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Arrays for ``support.archive.save_arrays``."""
        return {
            "units": np.array(self.units),
            "base_phone": self.base_phone,
            "log_pmf": self.log_pmf,
            "max_frames": self.max_frames,
            "log_tail": self.log_tail,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Durations":
        """The inverse of :meth:`to_arrays`."""
        tables = (arrays[name] for name in ("base_phone", "log_pmf", "max_frames", "log_tail"))
        return cls(tuple(arrays["units"].tolist()), *tables)
