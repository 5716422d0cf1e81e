"""Rescoring N-best lists and lattices with word templates (Aradilla 2006, Eq. 2 and 3)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from lhotse.cut import Cut

from k2_prosody.decoding.preparation import Preparation
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.evaluation.wer import ErrorCounts, count_errors
from k2_prosody.features.cut_features import load_features
from k2_prosody.hmm.first_pass.decoder import FirstPass
from k2_prosody.lattice.nbest import nbest_lattice
from k2_prosody.lattice.oracle import oracle
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.system import System
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.word_templates import WordTemplateScorer
from k2_prosody.templates.priors import prior_values
from k2_prosody.text.ngram import NGram
from k2_prosody.text.words import fold

__all__ = ["Hypotheses", "hypotheses_of", "nearest_class_counts", "tune_weight"]

_WEIGHTS = 1 / (1 + np.logspace(3, -2, 31))


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """One utterance's N-best list or whole lattice, whose ``am`` holds the likelihood."""

    lattice: WordLattice
    reference: Sequence[str]
    gains: Mapping[str, np.ndarray]
    """By kind of template: negated distances, ``[classes tried, segments]``."""
    pitch_hz: float = 0.0
    """The mean F0, which decides the utterance's pitch class."""

    def errors(self, templates: str | None = None, weight: float = 0.0) -> ErrorCounts:
        """Count the errors of the best path under Eq. 3, in whichever class scores best.

        Args:
            templates: The kind of template; with None, the likelihood decides alone.
            weight: Eq. 3's ``w``. At 1 it is Eq. 2.
        """
        lattice = self.lattice
        if not lattice.num_arcs:
            return count_errors(self.reference, [])
        gains = self.gains[templates][:, lattice.segment] if templates else np.zeros((1, 1))
        # A trace of the likelihood decides between paths that the templates cannot tell apart.
        scores = weight * gains + max(1 - weight, 1e-6) * lattice.am
        paths = [lattice.graph.best_arcs(own) for own in scores]
        best = np.argmax([own[path].sum() for own, path in zip(scores, paths)])
        return count_errors(self.reference, lattice.words(paths[best]))

    def oracle_errors(self) -> ErrorCounts:
        """Count the errors of the path that is closest to the reference."""
        path = oracle(self.lattice, self.reference)[1]
        return count_errors(self.reference, self.lattice.words(path))


def hypotheses_of(
    experiment: Experiment,
    split: str,
    baseline: System,
    scorers: Mapping[str, WordTemplateScorer],
    n: int | None,
    vocabulary: Sequence[str] = (),
) -> Iterator[Hypotheses]:
    """Score the first pass's hypotheses with each kind of template.

    Args:
        baseline: The tuned weights, whose total counts as the likelihood.
        scorers: The kinds of template by name.
        n: The length of the lists. With None, whole lattices are scored.
        vocabulary: If given, only cuts that say nothing else are taken, and they are decoded
            with a loop over these words in place of the language model.
    """
    references = experiment.references(split)
    lattices: Iterator[tuple[Cut, ScoredLattice]]
    if vocabulary:
        lattices = _word_loop_lattices(experiment, split, vocabulary)
    else:
        lattices = zip(experiment.cuts(split), experiment.scored(split))
    for cut, scored in lattices:
        lattice, gains, pitch_hz = scored.lattice, {}, 0.0
        if lattice.num_arcs:
            tuned = compose(scored, baseline.columns).scores(baseline.vector)
            lattice = replace(lattice, am=tuned, lm_scale=0.0, word_penalty=0.0)
            lattice = nbest_lattice(lattice, n) if n else lattice
            utterance = Preparation(experiment.model, cut).utterance(lattice)
            gains = {name: s.class_scores(utterance)[:, :, 0] for name, s in scorers.items()}
            values = prior_values("pitch", utterance.features, utterance.alignment, utterance.path)
            pitch_hz = float(values[0])
        yield Hypotheses(lattice, references[cut.id], gains, pitch_hz)


def nearest_class_counts(
    lists: Iterable[Hypotheses], templates: str, bound_hz: float
) -> np.ndarray:
    """Count how often DTW finds the speaker's pitch class with no help.

    Args:
        templates: A kind of template that tries both classes, which part at ``bound_hz``.

    Returns:
        ``[2, 2]``: the first pass's words, by the class of their utterance and by that of their
        nearest templates. Words that match both classes alike are left out.
    """
    counts = np.zeros((2, 2), int)
    for each in lists:
        if (lattice := each.lattice).num_arcs:
            path = lattice.segment[lattice.best_path()]
            low, high = each.gains[templates][:, path[~lattice.segments.is_filler[path]]]
            counts[int(each.pitch_hz >= bound_hz)] += (low > high).sum(), (high > low).sum()
    return counts


def tune_weight(dev: Sequence[tuple[Hypotheses, str]]) -> tuple[float, float]:
    """Choose one ``w`` of Eq. 3 for some utterances, each with the kind of template to use.

    Returns:
        The weight with the fewest errors on ``dev``, and that number. The errors are averaged
        over neighbouring weights, since dev is small.
    """
    errors = [sum(each.errors(kind, weight).errors for each, kind in dev) for weight in _WEIGHTS]
    smoothed = np.convolve(np.pad(errors, 2, "edge"), np.array([1, 2, 3, 2, 1]) / 9, "valid")
    best = smoothed.round(6).argmin()
    return float(_WEIGHTS[best]), float(smoothed[best])


def _word_loop_lattices(
    experiment: Experiment, split: str, vocabulary: Sequence[str]
) -> Iterator[tuple[Cut, ScoredLattice]]:
    model, references = experiment.model, experiment.references(split)
    words = sorted(set(map(fold, vocabulary)))
    loop = FirstPass(model.hmm, model.lexicon, NGram.train([words], 1), model.config.first_pass)
    for cut in experiment.cuts(split):
        if references[cut.id] and set(map(fold, references[cut.id])) <= set(words):
            log_likelihoods = model.hmm.log_likelihoods(load_features(cut, model.config.features))
            yield cut, ScoredLattice(loop.decode(cut.id, log_likelihoods))
