"""Tuning and testing the designs: the counterparts of Chen et al. (2003), Tables 4 to 6."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from lhotse.cut import Cut

from k2_prosody.decoding.preparation import Preparation
from k2_prosody.evaluation.wer import ErrorCounts, score
from k2_prosody.features.cut_features import load_features
from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig
from k2_prosody.hmm.first_pass.decoder import FirstPass
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.lattice.oracle import ErrorCounter, oracle
from k2_prosody.model_folder.model import Model
from k2_prosody.phrasing.bigram import BigramConfig, ProsodicBigram, Sentence
from k2_prosody.phrasing.lengthening import train_allophones
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.studies.chen.boundaries import Words, paper_scores
from k2_prosody.studies.chen.designs import DESIGNS, Design, JointSearch, Weights
from k2_prosody.studies.chen.weights import WeightGrid
from k2_prosody.studies.trials import compare_seeds, gain_cells, mean_wer
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.timed_text.intervals import Interval

__all__ = [
    "WordTrial",
    "accuracy_row",
    "stored_errors",
    "train_bigrams",
    "train_designs",
    "word_tables",
]

_SMOOTHINGS = (0.25, 1.0, 4.0, 16.0, 64.0)
_BATCH_CUTS = 50

Transcribed = tuple[Cut, Sequence[str]]


def train_designs(
    hmm: AcousticModel,
    examples: Sequence[tuple[np.ndarray, PhraseTranscript]],
    config: ExplicitDurationConfig,
) -> dict[tuple[str, str], Durations]:
    """Train the durations for each phone set and model, on (log-likelihoods, transcript) pairs.

    If the kind in ``config`` is ``gamma``, so is the EDHMM's.
    """
    kinds: dict[str, Literal["geometric", "explicit", "gamma"]] = {
        "HMM": "geometric",
        "EDHMM": "gamma" if config.kind == "gamma" else "explicit",
    }
    return {
        (name, model): train_allophones(hmm, examples, PHONE_SETS[name], replace(config, kind=kind))
        for name in ("IND", "FVFC")
        for model, kind in kinds.items()
    }


def train_bigrams(train: Sequence[Sentence], dev: Sequence[Sentence]) -> dict[str, ProsodicBigram]:
    """Count ``PI``, in which a word's tag does not depend on the word, and ``PD``, which is Eq. 5.

    ``PD`` gets the smoothing that best predicts the boundaries of ``dev``.
    """
    independent = ProsodicBigram.train(train, BigramConfig("none"))
    configs = (BigramConfig("pair", *each) for each in itertools.product(_SMOOTHINGS, repeat=2))
    dependent = max(
        (replace(independent, config=config) for config in configs),
        key=lambda bigram: sum(bigram.log_ratio(*sentence) for sentence in dev),
    )
    return {"PI": independent, "PD": dependent}


def stored_errors(
    texts: Mapping[str, Sequence[str]], recognised: Mapping[str, Sequence[str]]
) -> dict[str, tuple[int, ...]]:
    """Each utterance's ``ErrorCounts``, as JSON can hold them."""
    return {id: astuple(counts) for id, counts in score(texts, recognised).items()}


def accuracy_row(
    before: Sequence[Mapping[str, Sequence[int]]],
    after: Sequence[Mapping[str, Sequence[int]]],
    speakers: Mapping[str, str],
) -> dict[str, Any]:
    """Compare two designs by the :func:`stored_errors` of each seed."""
    old, new = (
        [{id: ErrorCounts(*counts) for id, counts in run.items()} for run in runs]
        for runs in (before, after)
    )
    return {"accuracy": 100 - mean_wer(new), **gain_cells(compare_seeds(old, new, speakers))}


def word_tables(runs: Sequence[Mapping[str, Any]], speakers: Mapping[str, str]) -> dict[str, Any]:
    """Join each seed's :meth:`WordTrial.tables`. The weights that are shown are the first's."""
    tables = {key: value for key, value in runs[0].items() if key not in ("errors", "weights")}
    tables["oracle_accuracy"] = float(np.mean([run["oracle_accuracy"] for run in runs]))
    errors = {name: [run["errors"][name] for run in runs] for name in map(str, DESIGNS)}
    tables["table_4"] = {
        name: accuracy_row(errors[str(DESIGNS[0])], own, speakers) | runs[0]["weights"][name]
        for name, own in errors.items()
    }
    for table in "table_5", "table_6":
        tables[table] = {
            name: {key: float(np.mean([run[table][name][key] for run in runs])) for key in row}
            for name, row in runs[0][table].items()
        }
    return tables


@dataclass(frozen=True, eq=False)
class WordTrial:
    """The eight designs with one language model.

    Attributes:
        model: Gives the HMM and the lexicon.
        first_pass: The plain pass, over the plain bigram. Its weights are the centre of the grid.
        bigrams: From :func:`train_bigrams`.
        durations: From :func:`train_designs`.
    """

    model: Model
    first_pass: FirstPass
    bigrams: Mapping[str, ProsodicBigram]
    durations: Mapping[tuple[str, str], Durations]

    def tune(self, dev: Sequence[Transcribed], executor: Executor | None) -> dict[Design, Weights]:
        """Choose each design's weights on ``dev``, all from the same grid."""
        errors = np.sum([*ordered_map(self._grid_errors, batches(dev, _BATCH_CUTS), executor)], 0)
        return {design: self._grid().best(own) for design, own in zip(DESIGNS, errors)}

    def tables(
        self,
        test: Sequence[Cut],
        reference: Words,
        weights: Mapping[Design, Weights],
        executor: Executor | None,
    ) -> dict[str, Any]:
        """Decode ``test`` with each design. ``reference`` serves for scoring alone.

        Returns:
            Each design's weights, errors and rows of Tables 5 and 6, and the accuracy of the
            lattices' best possible paths.
        """
        texts = {cut.id: [word.text for word in reference[cut.id]] for cut in test}
        jobs = batches([(cut, texts[cut.id]) for cut in test], _BATCH_CUTS)
        recognised: dict[Design, dict[str, list[Interval]]] = {design: {} for design in DESIGNS}
        oracle_errors = 0
        for found, fewest in ordered_map(partial(self._decode, weights), jobs, executor):
            oracle_errors += fewest
            for design, words in found.items():
                recognised[design] |= words
        errors = {
            str(design): stored_errors(
                texts, {i: [w.text for w in own] for i, own in found.items()}
            )
            for design, found in recognised.items()
        }
        num_words = sum(map(len, texts.values()))
        return {
            "utterances": len(test),
            "words": num_words,
            "oracle_accuracy": 100 - 100 * oracle_errors / max(num_words, 1),
            "weights": {str(design): weights[design]._asdict() for design in DESIGNS},
            "errors": errors,
            "table_5": {str(d): paper_scores(reference, recognised[d], "initial") for d in DESIGNS},
            "table_6": {str(d): paper_scores(reference, recognised[d], "final") for d in DESIGNS},
        }

    def _grid(self) -> WeightGrid:
        return WeightGrid(self.first_pass.config.lm_scale, self.first_pass.config.word_penalty)

    def _utterance(self, cut: Cut) -> Utterance | None:
        """The cut's aligned lattice, or None if the first pass finds no path."""
        features = load_features(cut, self.model.config.features)
        lattice = self.first_pass.decode(cut.id, self.model.hmm.log_likelihoods(features))
        if not lattice.num_arcs:
            return None
        return Preparation(self.model, cut, features).utterance(lattice)

    def _grid_errors(self, batch: Sequence[Transcribed]) -> np.ndarray:
        """``[designs, grid]``. A cut with no lattice would add the same to every cell."""
        grid = self._grid()
        errors = np.zeros((len(DESIGNS), len(grid.points)))
        for cut, text in batch:
            if utterance := self._utterance(cut):
                search = JointSearch(utterance, self.bigrams, self.durations)
                counter = ErrorCounter(utterance.segments, text, "words")
                errors += [grid.errors(search, design, counter) for design in DESIGNS]
        return errors

    def _decode(
        self, weights: Mapping[Design, Weights], batch: Sequence[Transcribed]
    ) -> tuple[dict[Design, dict[str, list[Interval]]], int]:
        """Each design's words by cut, and the fewest errors that the lattices allow."""
        found: dict[Design, dict[str, list[Interval]]] = {design: {} for design in DESIGNS}
        oracle_errors = 0
        for cut, text in batch:
            utterance = self._utterance(cut)
            search = utterance and JointSearch(utterance, self.bigrams, self.durations)
            for design in DESIGNS:
                found[design][cut.id] = search.best_words(design, weights[design]) if search else []
            lattice = utterance and utterance.lattice
            oracle_errors += oracle(lattice, text)[0] if lattice else len(text)
        return found, oracle_errors
