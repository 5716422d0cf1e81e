"""The scorer ``word_prosody``: it measures every segment, and keeps the labeller."""

from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.features.config import FeatureConfig
from k2_prosody.scorers.protocol import Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.scorers.speaking_rate import mean_log_frames
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.punctuation import MARKS, Orthography
from k2_prosody.text.transcripts import written_text
from k2_prosody.word_prosody.cues import CUES, word_cues
from k2_prosody.word_prosody.labelled_text import LabelledText, read_labelled_text
from k2_prosody.word_prosody.labeller import TUNES_FILE, Labeller
from k2_prosody.word_prosody.rules import ACCENT_WEIGHTS, Rules
from k2_prosody.word_prosody.spoken_words import SpokenWords
from k2_prosody.word_prosody.training import Example, fit_labeller
from k2_prosody.word_prosody.tune_network import TuneNetwork

if TYPE_CHECKING:
    from lhotse import CutSet

    from k2_prosody.word_prosody.tune_training import Stretch

__all__ = [
    "WordProsodyConfig",
    "WordProsodyScorer",
    "training_examples",
    "training_stretches",
]

_READY_TUNES = (
    Path(__file__).resolve().parents[1] / "models/english/scorers/word_prosody" / TUNES_FILE
)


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
    resyntheses: int = 0
    """How often each phrase is resynthesised to train a tune network. With 0, the ready model's
    network is copied."""
    seed: int = 0
    rules: Rules = field(default_factory=Rules)

    def __post_init__(self) -> None:
        if min(self.width // 2, self.epochs, self.max_cuts) < 1:
            raise ValueError("width must be at least 2, and epochs and max_cuts at least 1")
        if self.resyntheses < 0:
            raise ValueError("resyntheses cannot be negative")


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
        corpus = corpus.thinned(config.max_cuts)
        alignments = corpus.map(attrgetter("alignment"))
        log_frames = mean_log_frames(alignments, len(corpus.aligner.model.phones))
        if config.resyntheses:
            from k2_prosody.word_prosody.tune_training import fit_tune_network

            tunes = fit_tune_network(training_stretches(corpus, log_frames, config), config.seed)
        else:
            tunes = TuneNetwork.load(_READY_TUNES)
        no_marks = Orthography(MARKS, {})
        start = Labeller(log_frames, tunes, np.array(ACCENT_WEIGHTS), config.rules, no_marks)
        sizes = config.width, config.epochs, config.seed
        fit_labeller(training_examples(corpus, start), more_text, start, *sizes).save(folder)

    @classmethod
    def load(cls, folder: Path, config: WordProsodyConfig) -> "WordProsodyScorer":
        return cls(Labeller.load(folder))

    def score(self, utterance: Utterance) -> np.ndarray:
        return _cues(self.labeller, utterance)


def training_stretches(
    corpus: TrainingCorpus, log_frames: np.ndarray, config: WordProsodyConfig
) -> list["Stretch"]:
    """What a tune network learns from."""
    of_utterance = partial(_stretches, corpus.feature_config, log_frames, config)
    if not (stretches := [each for own in corpus.map(of_utterance) for each in own]):
        raise ProsodyError("word_prosody's resyntheses need training cuts with voiced audio")
    return stretches


def training_examples(corpus: TrainingCorpus, labeller: Labeller) -> list[Example]:
    """The punctuated utterances, with the cues that ``labeller`` reads."""
    return [each for each in corpus.map(partial(_example, labeller)) if each]


def _stretches(
    features: FeatureConfig, log_frames: np.ndarray, config: WordProsodyConfig, utterance: Utterance
) -> list["Stretch"]:
    from k2_prosody.word_prosody.tune_training import stretches_of  # SciPy's filters load slowly.

    if (text := _text(utterance)) is None:
        return []
    return stretches_of(
        utterance, text.marks, log_frames, features, config.resyntheses, config.seed
    )


def _example(labeller: Labeller, utterance: Utterance) -> Example | None:
    if (text := _text(utterance)) is None or not text.marks.any():
        return None
    cues, num_frames = _cues(labeller, utterance), utterance.features.num_frames
    return Example(text, SpokenWords.along(utterance.segments, cues, utterance.path, num_frames))


def _text(utterance: Utterance) -> LabelledText | None:
    """The transcript with its marks, if those are the words that were aligned."""
    lexicon = utterance.aligner.lexicon
    tokens = spoken_tokens(written_text(utterance.cut) or "", lexicon.language, lexicon)
    text = LabelledText.of(utterance.id, tokens)
    return text if len(text.words) == len(utterance.segments.words()) else None


def _cues(labeller: Labeller, utterance: Utterance) -> np.ndarray:
    given = utterance.alignment, utterance.features, utterance.path
    return word_cues(*given, labeller.log_frames, labeller.tunes)
