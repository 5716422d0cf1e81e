"""The scorer ``word_prosody``: it measures every segment, and keeps the labeller."""

from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.speaking_rate import mean_log_frames
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.transcripts import written_text
from k2_prosody.word_prosody.cues import CUES, word_cues
from k2_prosody.word_prosody.labelled_text import LabelledText, read_labelled_text
from k2_prosody.word_prosody.labeller import Labeller
from k2_prosody.word_prosody.rules import Rules
from k2_prosody.word_prosody.spoken_words import SpokenWords
from k2_prosody.word_prosody.training import Example, fit_labeller

if TYPE_CHECKING:
    from lhotse import CutSet

__all__ = ["LABELLER_FILE", "WordProsodyConfig", "WordProsodyScorer", "training_examples"]

LABELLER_FILE = "word_prosody.npz"


@dataclass(frozen=True)
class WordProsodyConfig:
    """The settings of the ``word_prosody`` scorer."""

    text: Path | None = None
    """More punctuated text to learn from, in a form that ``read_labelled_text`` takes."""
    width: int = 96
    """Of the text network's layers."""
    epochs: int = 6
    max_cuts: int = 10000
    """Training measures at most this many cuts, evenly spread."""
    seed: int = 0
    rules: Rules = field(default_factory=Rules)

    def __post_init__(self) -> None:
        if min(self.width // 2, self.epochs, self.max_cuts) < 1:
            raise ValueError("width must be at least 2, and epochs and max_cuts at least 1")


@register_scorer
@dataclass(frozen=True, eq=False)
class WordProsodyScorer(Scorer):
    """Its columns are cues: no system weights them, and the labeller reads the chosen words'."""

    name = "word_prosody"
    columns = dict.fromkeys(CUES, "cue")
    Config = WordProsodyConfig

    labeller: Labeller

    @classmethod
    def other_inputs(cls, config: WordProsodyConfig, cuts: "CutSet") -> str:
        return fingerprint(
            [written_text(cut) for cut in cuts], config.text and file_digest(config.text)
        )

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: WordProsodyConfig, folder: Path) -> None:
        language = corpus.aligner.lexicon.language
        more_text = read_labelled_text(config.text, language) if config.text else []
        examples, log_frames = training_examples(corpus.thinned(config.max_cuts))
        sizes = config.width, config.epochs, config.seed
        fit_labeller(examples, more_text, log_frames, config.rules, *sizes).save(
            folder / LABELLER_FILE
        )

    @classmethod
    def load(cls, folder: Path, config: WordProsodyConfig) -> "WordProsodyScorer":
        return cls(Labeller.load(folder / LABELLER_FILE))

    def score(self, utterance: Utterance) -> np.ndarray:
        return _cues(self.labeller.log_frames, utterance)


def training_examples(corpus: TrainingCorpus) -> tuple[list[Example], np.ndarray]:
    """The punctuated utterances with their cues, and the phones' usual lengths in all of them."""
    alignments = corpus.map(attrgetter("alignment"))
    log_frames = mean_log_frames(alignments, len(corpus.aligner.model.phones))
    return [each for each in corpus.map(partial(_example, log_frames)) if each], log_frames


def _example(log_frames: np.ndarray, utterance: Utterance) -> Example | None:
    lexicon = utterance.aligner.lexicon
    tokens = spoken_tokens(written_text(utterance.cut) or "", lexicon.language, lexicon)
    text, segments = LabelledText.of(utterance.id, tokens), utterance.segments
    if not text.marks.any() or len(text.words) != len(segments.words()):
        return None
    cues, num_frames = _cues(log_frames, utterance), utterance.features.num_frames
    return Example(text, SpokenWords.along(segments, cues, utterance.path, num_frames))


def _cues(log_frames: np.ndarray, utterance: Utterance) -> np.ndarray:
    features = utterance.features
    return word_cues(utterance.alignment, features, utterance.path, log_frames)
