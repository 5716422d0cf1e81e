"""The plain and the prosody-dependent bigram, counted on equal text at several sizes.

Each pair takes the place of the language model in the recipe's own lattices. The two bigrams of a
pair see the same sentences, and the designs around them differ in nothing else.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut
from scipy.special import logsumexp

from k2_prosody.decoding.preparation import Preparation
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.phrasing.bigram import ProsodicBigram, Sentence
from k2_prosody.phrasing.cues import boundary_cues
from k2_prosody.phrasing.tags import FINAL, INITIAL, NUM_TAGS, tags_of
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.phrases import PhraseScorer
from k2_prosody.studies.chen.designs import Design, JointSearch, Weights
from k2_prosody.studies.chen.weights import FineGrid, WeightGrid
from k2_prosody.studies.chen.words import accuracy_row, stored_errors, train_bigrams
from k2_prosody.support.errors import InputError
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.support.textfile import read_table
from k2_prosody.text.normalise import normalise

__all__ = ["TextTrial", "perplexities", "read_sentences", "text_tables"]

_PAIRS = {
    name: (Design(phones, "PI", model, cues), Design(phones, "PD", model, cues))
    for name, phones, model, cues in [
        ("IND HMM", "IND", "HMM", False),
        ("FVFC EDHMM", "FVFC", "EDHMM", False),
        ("FVFC EDHMM and cues", "FVFC", "EDHMM", True),
    ]
}
_DESIGNS = [design for pair in _PAIRS.values() for design in pair]
_BATCH_CUTS = 100

_Job = tuple[Cut, WordLattice, Sequence[str]]


def read_sentences(path: Path, language: str) -> list[Sentence]:
    """Read a table with a token on each line, as the Helsinki Prosody Corpus has them.

    Its first column names the sentence, and its second has the token. In the column ``boundary``, 2
    ends a phrase. Punctuation is dropped.
    """
    spoken = cache(partial(normalise, language=language))
    rows: list[tuple[str, str, bool]] = []
    for _, row in read_table(path, ["boundary"]):
        if not rows and "boundary" in list(row)[:2]:
            cause = "a sentence and a token should come before the column boundary"
            raise InputError(path, cause, "the header")
        sentence, token = itertools.islice(row.values(), 2)
        words = spoken(token)
        ends = [False] * (len(words) - 1) + [row["boundary"] == "2"]
        rows += [(sentence, word, end) for word, end in zip(words, ends)]
    if not rows:
        raise InputError(path, "has no words")
    sentences = (list(group) for _, group in itertools.groupby(rows, lambda row: row[0]))
    return [([row[1] for row in own], np.array([row[2] for row in own])) for own in sentences]


def perplexities(bigram: ProsodicBigram, sentences: Sequence[Sentence]) -> dict[str, float]:
    """How well the words alone are predicted, each sentence's end among them.

    ``PI`` is the plain bigram. ``PD`` sums over every phrasing, which is all that a recogniser can
    do if it hears no boundaries. With the boundaries known, each word is predicted from the true
    tag of the one before it, which is the most that hearing them can give.
    """
    tags, final = np.arange(NUM_TAGS)[:, None], np.arange(2)
    tag_after = INITIAL * (tags & FINAL) + final
    plain = summed = known = count = 0.0
    for words, boundary_after in sentences:
        ids = [bigram.start_id, *bigram.plain.word_ids(words), bigram.plain.end_id]
        previous, word = np.array(ids[:-1])[:, None, None], np.array(ids[1:])[:, None, None]
        steps = bigram.log_tilt(previous, tags, word, final) - bigram.log_normaliser[previous, tags]
        forward = np.where(tags[:, 0] == FINAL, 0, -np.inf)
        for step in steps:
            paths, forward = forward[:, None] + step, np.full(NUM_TAGS, -np.inf)
            np.logaddexp.at(forward, tag_after, paths)
        true = np.append(FINAL, tags_of(boundary_after))
        plain += bigram.plain.log_prob(words)
        summed += logsumexp(forward)
        known += logsumexp(steps[np.arange(len(steps)), true], axis=1).sum()
        count += len(steps)
    totals = {"PI": plain, "PD": plain + summed, "PD, boundaries known": plain + known}
    return {name: float(np.exp(-total / count)) for name, total in totals.items()}


@dataclass(frozen=True, eq=False)
class TextTrial:
    """One seed's bigrams, and the designs that use them.

    Attributes:
        model: Has the ``phrases`` scorer.
        durations: From ``train_designs``.
        bigrams: From ``train_bigrams``, for each sample of text by its name.
        words: Each sample's size.
    """

    model: Model
    durations: Mapping[tuple[str, str], Durations]
    bigrams: Mapping[str, Mapping[str, ProsodicBigram]]
    words: Mapping[str, int]

    @classmethod
    def of(
        cls,
        model: Model,
        durations: Mapping[tuple[str, str], Durations],
        text: Sequence[Sentence],
        dev: Sequence[Sentence],
        sizes: Sequence[int],
        seed: int,
    ) -> "TextTrial":
        """Count on all of ``text``, and on random sentences of it that hold ``sizes`` words."""
        text = [text[n] for n in np.random.default_rng(seed).permutation(len(text))]
        ends = np.cumsum([len(words) for words, _ in text])
        smaller = [
            int(np.searchsorted(ends, size)) + 1 for size in sorted(sizes) if size < ends[-1]
        ]
        counts = {f"sample {n}": count for n, count in enumerate(smaller, 1)} | {"all": len(text)}
        bigrams = {name: train_bigrams(text[:count], dev) for name, count in counts.items()}
        return cls(model, durations, bigrams, {k: int(ends[n - 1]) for k, n in counts.items()})

    def run(self, experiment: Experiment, labelled_test: Sequence[Sentence]) -> dict[str, Any]:
        """Tune each design on all of dev and decode all of test, for :func:`text_tables`."""
        config, executor = self.model.config, experiment.executor
        centre = config.first_pass if experiment.source("dev") is None else config.lattices
        wide = [WeightGrid(centre.lm_scale, centre.word_penalty)] * len(self.bigrams)
        rough = self._dev_errors(experiment, wide, _DESIGNS[:1])
        fine = [FineGrid(*wide[0].points[own.argmin()][1:]) for own in rough]
        errors = self._dev_errors(experiment, fine, _DESIGNS)
        weights = [[grid.best(own) for own in sample] for grid, sample in zip(fine, errors)]
        found: dict[str, list[list[list[str]]]] = {}
        for part in ordered_map(
            partial(self._decode, weights), _jobs(experiment, "test"), executor
        ):
            found |= part
        texts = experiment.references("test")
        return {
            name: {
                "words": self.words[name],
                "perplexity": perplexities(self.bigrams[name]["PD"], labelled_test),
                "weights": dict(zip(map(str, _DESIGNS), weights[row])),
                "errors": {
                    str(design): stored_errors(texts, {i: own[row][n] for i, own in found.items()})
                    for n, design in enumerate(_DESIGNS)
                },
            }
            for row, name in enumerate(self.bigrams)
        }

    def _searches(self, cut: Cut, lattice: WordLattice) -> Iterator[JointSearch]:
        utterance = Preparation(self.model, cut).utterance(lattice)
        scorer = self.model.scorer("phrases")
        assert isinstance(scorer, PhraseScorer)
        cues = boundary_cues(utterance.segments, utterance.features, utterance.posterior)
        search = JointSearch(utterance, {}, self.durations, scorer.cue_model.log_ratios(cues))
        return map(search.with_bigrams, self.bigrams.values())

    def _dev_errors(
        self, experiment: Experiment, grids: Sequence[WeightGrid], designs: Sequence[Design]
    ) -> np.ndarray:
        """``[samples, designs, points]``, where each sample has its own grid."""
        job, errors = partial(self._errors, grids, designs), np.zeros(1)
        for each in ordered_map(job, _jobs(experiment, "dev"), experiment.executor):
            errors = errors + each
        return errors

    def _errors(
        self, grids: Sequence[WeightGrid], designs: Sequence[Design], batch: Sequence[_Job]
    ) -> np.ndarray:
        errors = np.zeros((len(grids), len(designs), len(grids[0].points)))
        for cut, lattice, text in batch:
            counter = ErrorCounter(lattice.segments, text, "words")
            for sample, grid, search in zip(errors, grids, self._searches(cut, lattice)):
                sample += [grid.errors(search, design, counter) for design in designs]
        return errors

    def _decode(
        self, weights: Sequence[Sequence[Weights]], batch: Sequence[_Job]
    ) -> dict[str, list[list[list[str]]]]:
        """Each cut's words, by sample and design."""
        return {
            cut.id: [
                [lattice.segments.words(search.best_path(*each)[0]) for each in zip(_DESIGNS, own)]
                for search, own in zip(self._searches(cut, lattice), weights)
            ]
            for cut, lattice, _ in batch
        }


def _jobs(experiment: Experiment, split: str) -> Iterator[list[_Job]]:
    """A cut with no lattice is left to count as wrong under every design."""
    texts, pairs = (
        experiment.references(split),
        zip(experiment.cuts(split), experiment.scored(split)),
    )
    jobs = ((cut, each.lattice, texts[cut.id]) for cut, each in pairs if each.lattice.num_arcs)
    return batches(jobs, _BATCH_CUTS)


def text_tables(runs: Sequence[Mapping[str, Any]], speakers: Mapping[str, str]) -> dict[str, Any]:
    """Join each seed's :meth:`TextTrial.run`.

    Returns:
        Under ``gains``, a table for each pair of designs: the accuracy with ``PD``, and its gain
        over ``PI``. Under ``perplexity``, the mean of :func:`perplexities`. Each has a row for each
        sample of text.
    """
    gains: dict[str, dict[str, Any]] = {name: {} for name in _PAIRS}
    perplexity = {}
    for sample, first in runs[0].items():
        own = [run[sample] for run in runs]
        means = {k: np.mean([run["perplexity"][k] for run in own]) for k in first["perplexity"]}
        perplexity[sample] = {"words": first["words"], **means}
        for name, pair in _PAIRS.items():
            plain, prosodic = ([run["errors"][str(design)] for run in own] for design in pair)
            size = {"words": first["words"], "PI": accuracy_row(plain, plain, speakers)["accuracy"]}
            gains[name][sample] = size | accuracy_row(plain, prosodic, speakers)
    return {"gains": gains, "perplexity": perplexity}
