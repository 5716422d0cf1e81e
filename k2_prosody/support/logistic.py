"""Logistic regression."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit

__all__ = ["fit_logistic"]


def fit_logistic(
    inputs: np.ndarray, labels: ArrayLike, ridge: float = 1.0, mean: ArrayLike = 0.0
) -> np.ndarray:
    """Find the weights for which ``expit(inputs @ weights)`` best predicts the labels.

    Args:
        inputs: ``float[N, D]``. For a bias, include a column of ones.
        labels: ``bool[N]``, or probabilities.
        ridge: The precision of a Gaussian prior on each weight.
        mean: The prior's mean.

    Returns:
        ``float64[D]``, the most probable weights.

    >>> bias = fit_logistic(np.ones((4, 1)), [True, True, True, False], ridge=0.0)
    >>> round(float(expit(bias[0])), 3)
    0.75
    """
    targets, start = np.asarray(labels, float), np.zeros(inputs.shape[1]) + np.asarray(mean)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds, shift = inputs @ weights, weights - start
        loss = np.logaddexp(0, log_odds).sum() - targets @ log_odds + ridge * shift @ shift / 2
        return loss, (expit(log_odds) - targets) @ inputs + ridge * shift

    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x
