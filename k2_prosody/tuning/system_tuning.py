"""Tuning a system on dev, and trusting it only as far as held-out speakers bear it out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from k2_prosody.decoding.posteriors import WordPosteriors
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.decoding.speech_rules import decisive_scores
from k2_prosody.evaluation.wer import correct_words
from k2_prosody.lattice.oracle import ErrorUnit
from k2_prosody.model_folder.system import System, first_pass_weights
from k2_prosody.scorers.protocol import Kind
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.logistic import fit_logistic
from k2_prosody.tuning.risk import DevSet
from k2_prosody.tuning.weight_fitting import fit_weights, search_weights
from k2_prosody.tuning.weight_prior import LearntWeights, WeightPrior

__all__ = ["Tuning", "TuningConfig", "speaker_folds", "tune_system"]

_SHARES = np.linspace(0, 1, 5)


@dataclass(frozen=True)
class TuningConfig:
    """The settings of ``tune``."""

    regularisation: float = 20.0
    """The prior on a weight is worth this many dev words; past ten columns, more in proportion."""
    crf_rounds: int = 2
    """Each prunes the lattices under the weights so far, and fits the CRF to what is left."""
    risk_steps: int = 3
    """Natural-gradient steps on the expected word errors."""
    search_trials: int = 0
    """Moves tried in a last search on the dev errors themselves. Held-out figures omit it."""
    word_costs: tuple[float, ...] = (0.4, 0.5, 0.6)
    """Consensus decoding is tried with each. With none, the best path is always taken."""
    seed: int = 0
    folds: int = 4
    """The dev speakers are held out in this many groups."""
    unit: ErrorUnit = "words"
    """Whose errors are minimised."""

    def __post_init__(self) -> None:
        if self.folds < 2:
            raise ValueError("folds must be at least 2")


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned system, and what cross-validation found out about it."""

    system: System
    held_out: dict[str, list[str]]
    """Each utterance's words under weights that were fitted without its fold, by its id."""
    share: float
    """How far the system lies from the simpler one (0) towards its own fitted weights (1)."""
    fold_weights: np.ndarray
    """``float64[folds, columns]``: the weights that decoded each fold."""
    information: np.ndarray
    """``float64[columns, columns]``: how well the dev set and the prior determine the weights."""


def speaker_folds(speakers: Mapping[str, str], count: int) -> dict[str, int]:
    """Share utterances among folds of about equal size, keeping each speaker's together.

    Args:
        speakers: Each utterance's speaker, by its id.
        count: The folds wanted. With fewer speakers than that, utterances are shared out instead.

    Returns:
        Each utterance's fold.

    Example:
        >>> speaker_folds({"a1": "ann", "a2": "ann", "b1": "bo", "c1": "cy"}, 2)
        {'a1': 0, 'a2': 0, 'b1': 1, 'c1': 1}
    """
    groups = speakers if len(set(speakers.values())) >= count else {id: id for id in speakers}
    sizes, fold = [0] * count, {}
    for group, size in Counter(groups.values()).most_common():
        fold[group] = sizes.index(min(sizes))
        sizes[fold[group]] += size
    return {id: fold[group] for id, group in groups.items()}


def tune_system(
    lattices: Iterable[ScoredLattice],
    references: Mapping[str, Sequence[str]],
    folds: Mapping[str, int],
    columns: Mapping[str, Kind],
    config: TuningConfig,
    learnt: LearntWeights | None = None,
    simpler: Tuning | None = None,
) -> Tuning:
    """Learn a weight for each column, the decision rule and the confidence model.

    For lists, the rule is to keep the recogniser's own choice unless held-out errors beat it.

    Args:
        lattices: The dev set, with the columns' scores.
        references: Each utterance's true words, by its id.
        folds: From :func:`speaker_folds`.
        columns: The system's columns, with their kinds.
        config: The settings.
        learnt: Weights from other speech, whose proportions are then kept.
        simpler: A system with some of these columns, tuned on the same utterances and folds.
            The new one is shrunk towards it as far as held-out errors ask.
    """
    names = list(columns)
    graphs = [compose(scored, names) for scored in lattices if scored.lattice.num_arcs]
    if not graphs:
        raise ProsodyError("There is nothing to tune on: every lattice is empty")
    ids = [search.lattice.id for search in graphs]
    dev = DevSet.of(graphs, [references[id] for id in ids], config.unit)
    fold = np.unique([folds[id] for id in ids], return_inverse=True)[1]
    rng = np.random.default_rng(config.seed)
    prior = _prior(dev, columns, config, learnt, rng)
    fitted = fit_weights(dev, fold, prior, config.crf_rounds, config.risk_steps, rng)
    dev, parts = fitted.dev, [fitted.dev.take(fold == each) for each in range(fold.max() + 1)]

    def held_out_errors(weights: np.ndarray, word_cost: float | None, keeps: bool = False) -> float:
        return sum(part.errors(each, word_cost, keeps).sum() for part, each in zip(parts, weights))

    # Row 0 holds the final weights, and each later row those that decode one fold.
    weights, share = np.vstack([fitted.weights, fitted.fold_weights]), 1.0
    word_costs = config.word_costs[: 1 if graphs[0].hypotheses else None]
    if simpler:
        word_cost = simpler.system.word_cost
        base = np.zeros_like(weights)
        shared = [names.index(name) for name in simpler.system.columns]
        base[:, shared] = np.vstack([simpler.system.vector, simpler.fold_weights])
        mixtures = (base + each * (weights - base) for each in _SHARES)
        share = _best_share([held_out_errors(each[1:], word_cost) for each in mixtures])
        weights = base + share * (weights - base)
    if share:
        word_cost = min([None, *word_costs], key=lambda cost: held_out_errors(weights[1:], cost))
        weights[0] = search_weights(dev, weights[0], word_cost, config.search_trials, rng)
    keeps_choice = graphs[0].hypotheses is not None and (
        held_out_errors(weights[1:], word_cost, True) <= held_out_errors(weights[1:], word_cost)
    )

    calibration = _calibration(dev, weights[0], dev.paths(weights[0], word_cost, keeps_choice))
    system = System(dict(zip(names, weights[0].tolist())), word_cost, calibration, keeps_choice)
    held_out = {}
    for part, each in zip(parts, weights[1:]):
        for search in part.graphs:  # As `rescore` decodes, with a list's rules for speech.
            path = search.graph.best_arcs(decisive_scores(search, search.scores(each), system))
            held_out[search.lattice.id] = search.lattice.segments.words(search.segment[path])
    return Tuning(system, held_out, share, weights[1:], fitted.information)


def _prior(
    dev: DevSet,
    columns: Mapping[str, Kind],
    config: TuningConfig,
    learnt: LearntWeights | None,
    rng: np.random.Generator,
) -> WeightPrior:
    lm_scale = max(float(np.median([search.lattice.lm_scale for search in dev.graphs])), 1.0)
    own = first_pass_weights(columns)
    weights = np.array([own.get(name, 0.0) for name in columns]) / lm_scale
    variance = np.diag(dev.risk(weights, rng).covariance) / dev.num_words
    words = config.regularisation * max(len(columns) / 10, 1)
    if learnt:
        return WeightPrior.around_learnt(learnt, columns, variance, words)
    return WeightPrior.around_first_pass(weights, variance, words)


def _best_share(errors: Sequence[float]) -> float:
    """Error counts are jagged, so the share is chosen on a parabola through them."""
    smooth = np.polyval(np.polyfit(_SHARES, errors, 2), _SHARES)
    return float(_SHARES[np.argmin(smooth.round(6))])


def _calibration(
    dev: DevSet, weights: np.ndarray, paths: Iterable[np.ndarray]
) -> tuple[float, ...]:
    """Logistic regression from each decoded word's evidence to whether it is right."""
    evidence, correct = [], []
    for search, reference, path in zip(dev.graphs, dev.references, paths):
        segments, segment = search.lattice.segments, search.segment[path]
        posteriors = WordPosteriors(search, search.scores(weights))
        evidence.append(posteriors.evidence(segment[~segments.is_filler[segment]]))
        correct += correct_words(reference, segments.words(segment))
    return tuple(fit_logistic(np.concatenate(evidence), correct).tolist())
