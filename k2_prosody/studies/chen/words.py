"""Tuning and testing the designs: the counterparts of Chen et al. (2003), Tables 4 to 6."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from lhotse.cut import Cut
from scipy.ndimage import uniform_filter

from k2_prosody.decoding.preparation import Preparation
from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import score, total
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
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.timed_text.intervals import Interval

__all__ = ["WordTrial", "train_designs", "train_bigrams"]

_DURATION_WEIGHTS = (1.0, 2.0, 4.0, 7.0)
_SCALE_FACTORS = (0.65, 0.8, 1.0, 1.2, 1.45, 1.75)
_PENALTY_STEPS = (-2, -1, 0, 1, 2)  # In the language model's units.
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
        """Choose each design's weights on ``dev``, all from the same grid.

        The errors are averaged over neighbouring scales and penalties, as dev is small.
        """
        errors = sum(ordered_map(self._grid_errors, batches(dev, _BATCH_CUTS), executor))
        shape = len(DESIGNS), len(_DURATION_WEIGHTS), len(_SCALE_FACTORS), len(_PENALTY_STEPS)
        smooth = uniform_filter(np.reshape(errors, shape), (1, 1, 3, 3), mode="nearest").round(6)
        grid, centre = self._grid(), self.first_pass.config
        distance = np.abs(np.subtract(grid, (1, centre.lm_scale, centre.word_penalty))).sum(axis=1)
        return {
            design: grid[np.lexsort([distance, own.ravel()])[0]]
            for design, own in zip(DESIGNS, smooth)
        }

    def tables(
        self,
        test: Sequence[Cut],
        reference: Words,
        weights: Mapping[Design, Weights],
        executor: Executor | None,
    ) -> dict[str, Any]:
        """Decode ``test`` with each design. ``reference`` serves for scoring alone.

        Returns:
            Tables 4 to 6 by design, and the accuracy of the lattices' best possible paths.
        """
        texts = {cut.id: [word.text for word in reference[cut.id]] for cut in test}
        jobs = batches([(cut, texts[cut.id]) for cut in test], _BATCH_CUTS)
        recognised: dict[Design, dict[str, list[Interval]]] = {design: {} for design in DESIGNS}
        oracle_errors = 0
        for found, errors in ordered_map(partial(self._decode, weights), jobs, executor):
            oracle_errors += errors
            for design, words in found.items():
                recognised[design] |= words
        counts = {
            design: score(texts, {id: [word.text for word in own] for id, own in found.items()})
            for design, found in recognised.items()
        }
        table_4 = {}
        for design in DESIGNS:
            comparison = compare(counts[DESIGNS[0]], counts[design])
            table_4[str(design)] = {
                "accuracy": 100 - total(counts[design]).wer,
                "gain": comparison.relative_gain,
                "p": comparison.wilcoxon_p,
                **weights[design]._asdict(),
            }
        num_words = sum(map(len, texts.values()))
        return {
            "utterances": len(test),
            "words": num_words,
            "oracle_accuracy": 100 - 100 * oracle_errors / max(num_words, 1),
            "table_4": table_4,
            "table_5": {str(d): paper_scores(reference, recognised[d], "initial") for d in DESIGNS},
            "table_6": {str(d): paper_scores(reference, recognised[d], "final") for d in DESIGNS},
        }

    def _grid(self) -> list[Weights]:
        scale, penalty = self.first_pass.config.lm_scale, self.first_pass.config.word_penalty
        axes = _DURATION_WEIGHTS, _SCALE_FACTORS, _PENALTY_STEPS
        return [
            Weights(weight, scale * factor, penalty + scale * step)
            for weight, factor, step in itertools.product(*axes)
        ]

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
        errors = np.zeros((len(DESIGNS), len(grid)))
        for cut, text in batch:
            if utterance := self._utterance(cut):
                search = JointSearch(utterance, self.bigrams, self.durations)
                counter = ErrorCounter(utterance.segments, text, "words")
                for row, design in zip(errors, DESIGNS):
                    paths = (search.best_path(design, weights)[0] for weights in grid)
                    row += counter.errors_of(paths)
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
