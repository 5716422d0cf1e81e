"""Analysis-by-synthesis: bounded Levenberg-Marquardt on the Fujisaki model, compiled.

A parameter vector is ``[ln Fb, alpha, beta, (T0, Ap) for each phrase, (T1, T2, Aa) for each
accent]``. Times count from the centre of the first frame. Equal bounds fix a parameter.
"""

import math

import numpy as np
from numba import njit

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.fujisaki import ACCENT_HORIZON, GAMMA, PHRASE_HORIZON

__all__ = ["FIRST_COMMAND", "fit", "linearise"]

FIRST_COMMAND = 3
"""The number of parameters before the commands."""

_TOLERANCE = 2e-3


@njit(cache=True, inline="always")
def _frame_after(time_s: float, count: int) -> int:
    return min(max(math.ceil(time_s / FRAME_SHIFT_S), 0), count)


@njit(cache=True, fastmath=True)
def linearise(
    values: np.ndarray,
    phrases: int,
    target: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    jacobian: np.ndarray,
    support: np.ndarray,
) -> float:
    """Evaluate the model and its derivatives, into arrays that the caller provides.

    Args:
        values: ``[P]``, the parameters.
        phrases: How many of the commands are phrase commands.
        target: ``[T]``, ln F0.
        weight: ``[T]``, 1 for a voiced frame and 0 for another.
        residual: ``[T]``, which receives the weighted error.
        jacobian: ``[P, T]``, which receives the model's derivatives.
        support: ``int[P, 2]``, which receives the frames between which each row was written.

    Returns:
        The squared error.
    """
    count, alpha, beta = len(target), values[1], values[2]
    for t in range(count):
        residual[t] = (target[t] - values[0]) * weight[t]
        jacobian[0, t], jacobian[1, t], jacobian[2, t] = weight[t], 0.0, 0.0
    for k in range(FIRST_COMMAND):
        support[k, 0], support[k, 1] = 0, count

    step = math.exp(-alpha * FRAME_SHIFT_S)
    for k in range(FIRST_COMMAND, FIRST_COMMAND + 2 * phrases, 2):
        onset, magnitude = values[k], values[k + 1]
        first, end = _frame_after(onset, count), _frame_after(onset + PHRASE_HORIZON / alpha, count)
        for row in range(k, k + 2):
            support[row, 0], support[row, 1] = first, end
        decay = math.exp(-alpha * max(first * FRAME_SHIFT_S - onset, 0.0))
        for t in range(first, end):
            x, e = alpha * (t * FRAME_SHIFT_S - onset), decay * weight[t]
            residual[t] -= magnitude * alpha * x * e
            jacobian[1, t] += magnitude * x * (2 - x) * e
            jacobian[k, t] = magnitude * alpha * alpha * (x - 1) * e
            jacobian[k + 1, t] = alpha * x * e
            decay *= step

    step = math.exp(-beta * FRAME_SHIFT_S)
    for k in range(FIRST_COMMAND + 2 * phrases, len(values), 3):
        amplitude, level = values[k + 2], jacobian[k + 2]
        stop = _frame_after(max(values[k], values[k + 1]) + ACCENT_HORIZON / beta, count)
        begin = _frame_after(min(values[k], values[k + 1]), count)
        support[k + 2, 0], support[k + 2, 1] = begin, stop
        for t in range(begin, stop):
            level[t] = 0.0
        for row in range(k, k + 2):
            time, sign = values[row], 1.0 if row == k else -1.0
            t = _frame_after(time, count)
            support[row, 0] = t
            decay = math.exp(-beta * max(t * FRAME_SHIFT_S - time, 0.0))
            while t < stop:
                x = beta * (t * FRAME_SHIFT_S - time)
                response = 1 - (1 + x) * decay
                if response >= GAMMA:
                    break
                slope = sign * amplitude * x * decay * weight[t]
                level[t] += sign * response * weight[t]
                jacobian[row, t] = -beta * slope
                jacobian[2, t] += x / beta * slope
                decay *= step
                t += 1
            support[row, 1] = t
            for later in range(t, stop):
                level[later] += sign * GAMMA * weight[later]
        for t in range(begin, stop):
            residual[t] -= amplitude * level[t]
    return _dot(residual, residual, 0, count)


@njit(cache=True, fastmath=True)
def _dot(a: np.ndarray, b: np.ndarray, first: int, end: int) -> float:
    total = 0.0
    a, b = a[first:end], b[first:end]
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@njit(cache=True, fastmath=True)
def _damped_step(
    normal: np.ndarray, gradient: np.ndarray, damping: float, factor: np.ndarray, step: np.ndarray
) -> None:
    """Solve the damped normal equations, of which the lower triangle is given, by Cholesky."""
    size = len(gradient)
    for i in range(size):
        for j in range(i):
            factor[i, j] = (normal[i, j] - _dot(factor[i], factor[j], 0, j)) / factor[j, j]
        pivot = normal[i, i] * (1 + damping) - _dot(factor[i], factor[i], 0, i)
        factor[i, i] = math.sqrt(max(pivot, 0.0) + 1e-6)
        step[i] = (gradient[i] - _dot(factor[i], step, 0, i)) / factor[i, i]
    for i in range(size - 1, -1, -1):
        step[i] /= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]


@njit(cache=True, fastmath=True)
def fit(
    values: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    phrases: int,
    target: np.ndarray,
    weight: np.ndarray,
    iterations: int,
) -> float:
    """Fit the model to a contour in at most ``iterations`` steps, and return the squared error.

    The ``[P]`` initial ``values`` are changed in place, and stay between ``lower`` and ``upper``.
    The other arguments are those of :func:`linearise`.
    """
    size, count = len(values), len(target)
    residual, jacobian = np.empty(count), np.empty((size, count))
    support, free = np.empty((size, 2), np.int64), np.empty(size, np.int64)
    normal, factor = np.empty((size, size)), np.empty((size, size))
    gradient, step, trial = np.empty(size), np.empty(size), np.empty(size)
    error = linearise(values, phrases, target, weight, residual, jacobian, support)
    damping, moved, moving = 0.02, True, 0
    for _ in range(iterations):
        if moved:
            moving = 0
            for k in range(size):
                pull = _dot(jacobian[k], residual, support[k, 0], support[k, 1])
                if (pull > 0 and values[k] < upper[k]) or (pull < 0 and values[k] > lower[k]):
                    free[moving], gradient[moving] = k, pull
                    moving += 1
                    for j in range(moving):
                        other = free[j]
                        first = max(support[k, 0], support[other, 0])
                        end = min(support[k, 1], support[other, 1])
                        normal[moving - 1, j] = _dot(jacobian[k], jacobian[other], first, end)
        if moving == 0:
            break
        _damped_step(normal, gradient[:moving], damping, factor, step)
        for k in range(size):
            trial[k] = values[k]
        for j in range(moving):
            k = free[j]
            trial[k] = min(max(values[k] + step[j], lower[k]), upper[k])
        gain = error - linearise(trial, phrases, target, weight, residual, jacobian, support)
        moved = gain > 0
        damping *= 0.3 if moved else 8.0
        if moved:
            for k in range(size):
                values[k] = trial[k]
            error -= gain
            if gain < _TOLERANCE * error and damping < 0.1:
                break
    return error
