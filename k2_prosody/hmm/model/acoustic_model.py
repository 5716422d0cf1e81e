"""The monophone GMM-HMM."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.hmm.model.mixtures import Mixtures
from k2_prosody.hmm.model.observations import observations
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.errors import InputError

__all__ = ["AcousticModel"]

_FORMAT, _VERSION = "GMM-HMM", 1
_MIXTURE_ARRAYS = ("size", "weight", "mean", "variance")


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """``P`` phones of three states each, left to right. Phone 0 is silence."""

    phones: tuple[str, ...]
    mixtures: Mixtures
    self_loop: np.ndarray
    """``float64[3P]``: the probability of staying in each state."""

    def log_likelihoods(self, features: CutFeatures) -> np.ndarray:
        """``float32[T, 3P]`` for a cut. State ``k`` of phone ``p`` is column ``3 * p + k``."""
        return self.mixtures.log_likelihoods(observations(features))

    @cached_property
    def durations(self) -> Durations:
        """The geometric state durations that the self-loops imply."""
        return Durations.geometric(self.phones, self.self_loop)

    @cached_property
    def digest(self) -> str:
        """Changes with any parameter, which tells when stored alignments are stale."""
        digest = hashlib.sha256(" ".join(self.phones).encode())
        for array in self._arrays().values():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def save(self, path: str | Path) -> None:
        """Write the model as one versioned ``.npz`` file."""
        save_arrays(path, _FORMAT, _VERSION, {"phones": self.phones}, self._arrays())

    @classmethod
    def load(cls, path: str | Path) -> "AcousticModel":
        """Read what :meth:`save` wrote, or raise an ``InputError`` that names the file."""
        meta, arrays = load_arrays(path, _FORMAT, _VERSION)
        try:
            mixtures = Mixtures(*(arrays[name] for name in _MIXTURE_ARRAYS))
            model = cls(tuple(meta["phones"]), mixtures, arrays["self_loop"])
        except KeyError as error:
            raise InputError(path, f"is damaged: it has no {error}") from error
        if not STATES * len(model.phones) == len(mixtures.size) == len(model.self_loop):
            raise InputError(path, "is damaged: its phones and states do not match")
        return model

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self.mixtures, name) for name in _MIXTURE_ARRAYS}
        return {**arrays, "self_loop": self.self_loop}
