"""Which words pauses come before and after."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.scorers.pause_context import pause_context_fsa, pause_contexts
from k2_prosody.scorers.protocol import ScoreFsa, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.speaking_rate import smoothed_means
from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.archive import load_arrays, save_arrays

_FORMAT = ("pause scorer", 1)


@dataclass(frozen=True)
class PauseConfig:
    """The settings of the ``pauses`` scorer."""

    smoothing: float = 8.0
    """Observations of the average word that are added to each word."""


def _words_and_pauses(utterance: Utterance) -> tuple[list[str], np.ndarray]:
    segment, before, after = pause_contexts(utterance)
    return utterance.segments.words(segment), np.stack([before, after])


@register_scorer
@dataclass(frozen=True, eq=False)
class PauseScorer(Scorer):
    """``before`` and ``after``: log P(pause or not | word) - log P(pause or not).

    ``count`` is the number of pauses that follow a word.
    """

    name = "pauses"
    columns = dict.fromkeys(("before", "after", "count"), "prosody")
    Config = PauseConfig

    words: WordIndex
    probability: np.ndarray
    """``[2, words + 1]``: of a pause before and after each word, then any other word."""

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: PauseConfig, folder: Path) -> None:
        spoken, flags = zip(*corpus.map(_words_and_pauses))
        tokens = [word for each in spoken for word in each]
        words = WordIndex.alphabetical(tokens)
        word, ones = words.of_words(tokens), np.ones(len(words))
        probability = [
            smoothed_means(word, side, ones * (side.sum() + 1) / (len(side) + 2), config.smoothing)
            for side in np.concatenate(flags, axis=1)
        ]
        arrays = {"probability": np.array(probability)}
        save_arrays(folder / "pauses.npz", *_FORMAT, {"words": words.words}, arrays)

    @classmethod
    def load(cls, folder: Path, config: PauseConfig) -> "PauseScorer":
        meta, arrays = load_arrays(folder / "pauses.npz", *_FORMAT)
        return cls(WordIndex(meta["words"]), arrays["probability"])

    def score(self, utterance: Utterance) -> ScoreFsa:
        contexts = segment, before, after = pause_contexts(utterance)
        word = self.words.of_segments(utterance.segments)[segment]
        own, prior = self.probability[:, word], self.probability[:, -1:]
        ratios = np.log(np.where([before, after], own / prior, (1 - own) / (1 - prior)))
        return pause_context_fsa(utterance, contexts, np.column_stack([*ratios, after]))
