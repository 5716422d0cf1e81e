"""Stress in rescoring: each form on its own, with the paper's R chosen on dev."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from lhotse.cut import Cut

from k2_prosody.decoding.preparation import Preparation
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.evaluation.wer import ErrorCounts, score
from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import SYSTEMS
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.stress import FrontEnd, StressScorer, rhythm_events
from k2_prosody.studies.trials import reference_alignment
from k2_prosody.support.parallel import batches, ordered_map

__all__ = ["Condition", "SecondPass"]


class Condition(NamedTuple):
    """One way to reinforce.

    Attributes:
        front_end: The rhythmogram's input.
        column: The form and strategy, as a column of the ``stress`` scorer.
        oracle: Whether ``str(t)`` takes its syllables from aligning the reference, as in the
            paper. No recogniser could.
    """

    front_end: FrontEnd
    column: str
    oracle: bool = False

    def __str__(self) -> str:
        return f"{self.front_end}, {self.column}" + ", ORACLE syllables" * self.oracle


class _Lattice(NamedTuple):
    """A lattice with ``[arcs]`` tuned scores, and ``[conditions, segments]`` stress scores."""

    lattice: WordLattice
    scores: np.ndarray
    stress: np.ndarray

    def best_arcs(self, condition: int, weight: float) -> np.ndarray:
        reinforcement = (weight * self.stress[condition])[self.lattice.segment]
        return self.lattice.graph.best_arcs(self.scores + reinforcement)


class SecondPass:
    """Best paths under the ``realigned`` weights, plus R times the stress of one condition.

    Those weights are tuned for the best path, which is how the paper decodes. The forms differ in
    scale, so R is in units of a form's standard deviation over the words of dev's lattices.

    Args:
        experiment: Gives the lattices. It must have the ``spectral`` scorer.
        models: For each front end of ``conditions``, a model whose ``stress`` scorer has it.
    """

    def __init__(
        self,
        experiment: Experiment,
        models: Mapping[FrontEnd, Model],
        conditions: Sequence[Condition],
    ) -> None:
        tuning = dataclasses.replace(experiment.config.tuning, word_costs=())
        config = dataclasses.replace(experiment.config, tuning=tuning)
        self._experiment = dataclasses.replace(experiment, config=config)
        tuned = self._experiment.evaluate("realigned-best-path", SYSTEMS["realigned"], ["dev"])
        self._system, self._models, self._conditions = tuned.system, models, list(conditions)
        self._dev = list(self._lattices("dev"))
        moments = np.zeros((3, len(conditions)))
        for each in self._dev:
            values = each.stress[:, ~each.lattice.segments.is_filler].astype(float)
            moments += [(values**power).sum(axis=1) for power in range(3)]
        _, mean, square = moments / np.maximum(moments[0], 1)
        self._units = 1 / np.sqrt(np.maximum(square - mean**2, 1e-12))

    def sweep(self, factors: Sequence[float]) -> dict[Condition, dict[float, float]]:
        """Measure the dev WER of each condition, with no stress and with each R in ``factors``."""
        references, factors = self._experiment.references("dev"), [0.0, *factors]
        num_words = sum(map(len, references.values()))
        # Start from every word wrong, which is right for the cuts that have no lattice.
        errors = np.full((len(self._conditions), len(factors)), num_words)
        for each in self._dev:
            text = references[each.lattice.id]
            paths = (
                each.best_arcs(condition, factors[factor] * self._units[condition])
                for condition, factor in np.ndindex(errors.shape)
            )
            counter = ErrorCounter(each.lattice.segments, text, "words")
            wrong = counter.errors_of(each.lattice.segment[arcs] for arcs in paths)
            errors += wrong.astype(int).reshape(errors.shape) - len(text)
        wers = (100 * errors / max(num_words, 1)).tolist()
        return {each: dict(zip(factors, row)) for each, row in zip(self._conditions, wers)}

    def errors(
        self, split: str, settings: Sequence[tuple[Condition, float]]
    ) -> list[dict[str, ErrorCounts]]:
        """Decode ``split`` under each (condition, R), and count each utterance's errors."""
        recognised: list[dict[str, list[str]]] = [{} for _ in settings]
        for each in self._dev if split == "dev" else self._lattices(split):
            for texts, (condition, factor) in zip(recognised, settings):
                number = self._conditions.index(condition)
                arcs = each.best_arcs(number, factor * self._units[number])
                texts[each.lattice.id] = each.lattice.words(arcs)
        references = self._experiment.references(split)
        return [score(references, texts) for texts in recognised]

    def _lattices(self, split: str) -> Iterator[_Lattice]:
        experiment, system = self._experiment, self._system
        pairs = zip(experiment.cuts(split), experiment.scored(split, system.scorers))
        jobs = batches(((cut, self._tuned(s)) for cut, s in pairs if s.lattice.num_arcs), 32)
        job = partial(_with_stress, self._models, self._conditions)
        return (each for batch in ordered_map(job, jobs, experiment.executor) for each in batch)

    def _tuned(self, scored: ScoredLattice) -> _Lattice:
        scores = compose(scored, self._system.columns).scores(self._system.vector)
        return _Lattice(scored.lattice, scores, np.zeros(0))


def _with_stress(
    models: Mapping[FrontEnd, Model],
    conditions: Sequence[Condition],
    batch: Sequence[tuple[Cut, _Lattice]],
) -> list[_Lattice]:
    """A reference that cannot be aligned leaves the oracle with the signal's syllables."""
    model, found = next(iter(models.values())), []
    for cut, each in batch:
        utterance, spans = Preparation(model, cut).utterance(each.lattice), None
        if any(condition.oracle for condition in conditions) and (
            reference := reference_alignment(model, cut, utterance.log_likelihoods)
        ):
            spans = reference.syllables.start_frame, reference.syllables.end_frame
        stress = np.zeros((len(conditions), len(utterance.segments)), np.float32)
        for front_end, own in models.items():
            scorer = own.scorer("stress")
            assert isinstance(scorer, StressScorer)
            events = rhythm_events(utterance, front_end, model.config.features)
            for oracle in (False, True):
                columns = {
                    row: condition.column
                    for row, condition in enumerate(conditions)
                    if (condition.front_end, condition.oracle) == (front_end, oracle)
                }
                if columns:
                    names, syllables = list(columns.values()), spans if oracle else None
                    values = scorer.score_events(utterance, events, names, syllables)
                    stress[list(columns)] = values.T
        found.append(each._replace(stress=stress))
    return found
