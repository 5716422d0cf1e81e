"""Fitting weights to a dev set, and to each fold's complement: the CRF, then expected errors."""

from dataclasses import dataclass

import numpy as np

from k2_prosody.model_folder.system import LIST_FIRST_PASS, scorers_of
from k2_prosody.tuning.crf import SegmentalCrf, fit_crf
from k2_prosody.tuning.risk import DevSet
from k2_prosody.tuning.weight_prior import WeightPrior

__all__ = ["FittedWeights", "fit_weights", "search_weights"]

_CRF_ARCS_PER_WORD = 15
_SEARCH_ARCS_PER_WORD = 50
_RISK_SHARPNESS = 1.5  # expected errors follow the best path's more closely at sharper posteriors
_RISK_PRIOR_SHARE = 0.2  # of the prior's pull, as expected errors vary less than log probabilities
_SEARCH_STEPS = (0.3, 0.15, 0.07)  # as the spread that a step adds to a word's score


@dataclass(frozen=True, eq=False)
class FittedWeights:
    """What :func:`fit_weights` found."""

    weights: np.ndarray
    """``float64[columns]``, from all the utterances."""
    fold_weights: np.ndarray
    """``float64[folds, columns]``, each from the utterances outside that fold."""
    information: np.ndarray
    """``float64[columns, columns]``: the inverse of the covariance of ``weights``."""
    dev: DevSet
    """The utterances, pruned under the CRF's weights so that decoding them again is quick."""


def fit_weights(
    dev: DevSet,
    fold: np.ndarray,
    prior: WeightPrior,
    crf_rounds: int,
    risk_steps: int,
    rng: np.random.Generator,
) -> FittedWeights:
    """Fit weights to all of ``dev``, and again without each fold.

    Args:
        dev: The utterances.
        fold: ``int[utterances]``, numbered from 0. With a single fold, nothing is left to fit its
            weights to, and they are the prior's.
        prior: What is believed of the weights beforehand.
        crf_rounds: Each prunes the graphs under the weights so far, and fits the CRF.
        risk_steps: Natural-gradient steps on the expected errors.
        rng: Draws the paths whose errors are counted.
    """
    folds = range(fold.max() + 1)
    weights = prior.mean
    parts, curvatures = [], [0 * prior.precision]
    for _ in range(crf_rounds):
        narrow = dev.narrowed(weights, _CRF_ARCS_PER_WORD)
        parts = [SegmentalCrf(narrow.take(fold == each), weights) for each in folds]
        curvature = narrow.risk(weights, rng).covariance
        curvatures = [curvature * np.mean(fold != each) for each in folds]
        weights = fit_crf(parts, weights, prior, curvature)
    dev = dev.narrowed(weights, _SEARCH_ARCS_PER_WORD)

    def refined(utterances: DevSet, start: np.ndarray) -> np.ndarray:
        for _ in range(risk_steps):
            start = _risk_step(utterances, start, prior, rng)
        return start

    fold_weights = np.tile(prior.mean, (len(folds), 1))
    for each in folds if len(folds) > 1 else ():
        if others := parts[:each] + parts[each + 1 :]:
            fold_weights[each] = fit_crf(others, weights, prior, curvatures[each])
        fold_weights[each] = refined(dev.take(fold != each), fold_weights[each])
    weights = refined(dev, weights)
    information = dev.risk(weights, rng).covariance + prior.precision
    return FittedWeights(weights, fold_weights, information, dev)


def _risk_step(
    dev: DevSet, weights: np.ndarray, prior: WeightPrior, rng: np.random.Generator
) -> np.ndarray:
    """Minimum Bayes risk. Scaling all weights up would lower it too, so that part is left out."""
    pull = _RISK_PRIOR_SHARE * _RISK_SHARPNESS * prior.precision @ (weights - prior.mean)
    weights = weights * _RISK_SHARPNESS
    risk = dev.risk(weights, rng)
    metric = risk.covariance + prior.precision
    step = np.linalg.solve(metric, risk.gradient + pull)
    along = metric @ weights
    step -= weights * (along @ step) / max(along @ weights, 1e-12)
    return (weights - step) / _RISK_SHARPNESS


def search_weights(
    dev: DevSet, weights: np.ndarray, word_cost: float | None, trials: int, rng: np.random.Generator
) -> np.ndarray:
    """Move each first-pass weight, and each scorer's together, while the dev errors fall.

    A move must gain a standard error, or the search would chase chance.

    Args:
        dev: The utterances.
        weights: ``float64[columns]``, where the search begins.
        word_cost: The decision rule.
        trials: How many moves to try.
        rng: Draws the paths that set the moves' sizes.

    Returns:
        ``float64[columns]``.
    """
    if not trials:
        return weights
    columns = np.array(dev.graphs[0].columns)
    covariance = dev.risk(weights, rng).covariance / dev.num_words
    directions = [1.0 * (columns == name) for name in LIST_FIRST_PASS]
    directions += [weights * np.char.startswith(columns, f"{s}.") for s in scorers_of(columns)]
    sizes = [each @ covariance @ each for each in directions]
    units = [each / np.sqrt(size) for each, size in zip(directions, sizes) if size > 1e-12]
    moves = [sign * step * unit for step in _SEARCH_STEPS for unit in units for sign in (1, -1)]
    errors = dev.errors(weights, word_cost)
    for move in moves[:trials]:
        change = dev.errors(weights + move, word_cost) - errors
        if change.sum() < -np.sqrt(change @ change):
            weights, errors = weights + move, errors + change
    return weights
