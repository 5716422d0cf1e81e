"""Diagonal Gaussian mixtures: likelihoods as one matrix product, EM and splitting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from k2_prosody.support.ragged import ranges

__all__ = ["Mixture", "Mixtures"]

_BLOCK_FRAMES = 256
_UNUSED = -1e30
_PRIOR_FRAMES = 10.0
"""A component's variance leans towards that of its whole state with this weight."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """One state's density: ``weight [M]``, ``mean [M, C]`` and ``variance [M, C]``."""

    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, frames: np.ndarray, variance_floor: np.ndarray | float) -> "Mixture":
        """The single Gaussian of ``frames [T, C]``."""
        variance = np.maximum(frames.var(axis=0, dtype=np.float64), variance_floor)
        return cls(np.ones(1), frames.mean(axis=0, dtype=np.float64)[None], variance[None])

    def coefficients(self) -> np.ndarray:
        """``float32[2C + 1, M]``: times ``[x, x², 1]``, each weighted component's log density."""
        precision = 1 / self.variance
        spread = np.log(2 * np.pi * self.variance) + self.mean**2 * precision
        constant = np.log(self.weight) - spread.sum(axis=1) / 2
        columns = [self.mean * precision, -precision / 2, constant[:, None]]
        return np.hstack(columns).T.astype(np.float32)

    def refitted(
        self, frames: np.ndarray, steps: int, variance_floor: np.ndarray | float
    ) -> "Mixture":
        """Run EM on the state's ``float32[T, C]`` frames.

        A component left with under three frames is dropped. The floor is one number, or ``[C]``.
        """
        whole = Mixture.of(frames, variance_floor)
        powers, size, mixture = _powers(frames), frames.shape[1], self
        for _ in range(steps):
            share = mixture.coefficients().T @ powers.T
            share -= share.max(axis=0)
            np.exp(np.maximum(share, -30, out=share), out=share)
            share /= share.sum(axis=0)
            sums = (share @ powers).astype(np.float64)
            sums = sums[sums[:, -1] >= 3]
            if len(sums) < 2:
                return whole
            count = sums[:, -1:]
            mean = sums[:, :size] / count
            scatter = sums[:, size:-1] - count * mean**2 + _PRIOR_FRAMES * whole.variance
            variance = np.maximum(scatter / (count + _PRIOR_FRAMES), variance_floor)
            mixture = Mixture(count[:, 0] / count.sum(), mean, variance)
        return mixture

    def split(self, size: int, random: np.random.Generator) -> "Mixture":
        """Grow to ``size`` components by halving the heaviest one, again and again."""
        weight, mean, variance = list(self.weight), list(self.mean), list(self.variance)
        while len(weight) < size:
            heaviest = int(np.argmax(weight))
            shift = 0.2 * np.sqrt(variance[heaviest]) * random.standard_normal(len(mean[0]))
            weight[heaviest] /= 2
            weight.append(weight[heaviest])
            mean.append(mean[heaviest] + shift)
            mean[heaviest] = mean[heaviest] - shift
            variance.append(variance[heaviest])
        return Mixture(np.array(weight), np.array(mean), np.array(variance))


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The densities of ``S`` states, with their ``G`` components back to back."""

    size: np.ndarray
    """``int32[S]``: components in each state."""
    weight: np.ndarray
    """``float32[G]``."""
    mean: np.ndarray
    """``float32[G, C]``."""
    variance: np.ndarray
    """``float32[G, C]``."""

    @classmethod
    def stack(cls, mixtures: Sequence[Mixture]) -> "Mixtures":
        """Pack one mixture for each state."""
        return cls(
            np.array([len(m.weight) for m in mixtures], np.int32),
            np.concatenate([m.weight for m in mixtures]).astype(np.float32),
            np.concatenate([m.mean for m in mixtures]).astype(np.float32),
            np.concatenate([m.variance for m in mixtures]).astype(np.float32),
        )

    def log_likelihoods(self, frames: np.ndarray) -> np.ndarray:
        """``float32[T, S]`` for ``frames [T, C]``."""
        result = np.empty((len(frames), len(self.size)), np.float32)
        for first in range(0, len(frames), _BLOCK_FRAMES):
            block = slice(first, first + _BLOCK_FRAMES)
            scores = _powers(frames[block]) @ self._coefficients
            _log_sum_exp(scores.reshape(len(scores), -1, len(self.size)), result[block])
        return result

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """``float32[2C + 1, M * S]``, state innermost so that sums over components vectorise."""
        packed = Mixture(self.weight, self.mean, self.variance).coefficients()
        state = np.repeat(np.arange(len(self.size)), self.size)
        component = ranges(np.zeros_like(self.size), self.size)
        padded = np.zeros((len(packed), self.size.max(), len(self.size)), np.float32)
        padded[-1] = _UNUSED
        padded[:, component, state] = packed
        return padded.reshape(len(packed), -1)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, ...]]:
        return Mixtures, (self.size, self.weight, self.mean, self.variance)


def _powers(frames: np.ndarray) -> np.ndarray:
    frames = np.asarray(frames, np.float32)
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), np.float32)])


@njit(cache=True, fastmath=True, nogil=True)
def _log_sum_exp(scores: np.ndarray, result: np.ndarray) -> None:
    """Reduce ``[T, M, S]`` over ``M``, to within 1e-4.

    exp(x) is taken as a cubic in x/64 squared six times, which unlike libm's compiles to SIMD.
    """
    frames, components, states = scores.shape
    top, total = np.empty(states, np.float32), np.empty(states, np.float32)
    one, half, sixth = np.float32(1), np.float32(1 / 2), np.float32(1 / 6)
    for t in range(frames):
        top[:] = _UNUSED
        total[:] = 0
        for m in range(components):
            row = scores[t, m]
            for s in range(states):
                top[s] = row[s] if row[s] > top[s] else top[s]
        for m in range(components):
            row = scores[t, m]
            for s in range(states):
                y = (row[s] - top[s]) * np.float32(1 / 64)
                y = y if y > -half else -half
                y = one + y * (one + y * (half + y * sixth))
                for _ in range(6):
                    y *= y
                total[s] += y
        for s in range(states):
            result[t, s] = top[s] + np.log(total[s])
