"""Words and intonational phrase boundaries, recognised together on a lattice (Chen et al. 2003)."""

from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np
from lhotse import CutSet

from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.phrasing.bigram import BigramConfig, ProsodicBigram
from k2_prosody.phrasing.cues import BoundaryCueModel, boundary_cues
from k2_prosody.phrasing.labels import BoundaryEvidence, LabelConfig, Labeller
from k2_prosody.phrasing.lengthening import tag_log_likelihoods, train_allophones
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tags import FINAL, NUM_TAGS, tags_of
from k2_prosody.phrasing.tobi import BreakFolder
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.scorers.phrase_fsa import phrase_fsa
from k2_prosody.scorers.protocol import ScoreFsa, Scorer, TrainingCorpus, Utterance
from k2_prosody.scorers.registry import register_scorer
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.parallel import evenly

__all__ = ["PhraseConfig", "PhraseScorer", "duration_examples", "label_corpus"]


_FORMAT = ("phrase scorer", 1)
_MAX_CUTS = 20_000  # labelled in memory
_FLOOR = 1e-6  # on a tag's likelihood ratio, which a hard limit on durations can make zero


@dataclass(frozen=True)
class PhraseConfig:
    """The settings of the ``phrases`` scorer. ``phone_set`` is one of ``PHONE_SETS``."""

    phone_set: str = "FVFC"
    labels: LabelConfig = field(default_factory=LabelConfig)
    bigram: BigramConfig = field(default_factory=BigramConfig)
    durations: ExplicitDurationConfig = field(default_factory=ExplicitDurationConfig)
    duration_cuts: int = 400
    """At most this many cuts, whose log-likelihoods stay in memory, train the durations."""
    beam: float = 4.0
    """A word's final or non-final variant is dropped if it is this much less likely."""

    def __post_init__(self) -> None:
        if self.phone_set not in PHONE_SETS:
            raise ValueError(f"phone_set must be one of {', '.join(PHONE_SETS)}")
        if self.duration_cuts < 1 or not self.beam >= 0:
            raise ValueError("duration_cuts must be above 0, and beam 0 or more")


def _evidence(folder: BreakFolder | None, utterance: Utterance) -> BoundaryEvidence:
    return BoundaryEvidence.of(utterance.cut, utterance.features, utterance.alignment, folder)


def label_corpus(
    corpus: TrainingCorpus, config: LabelConfig
) -> tuple[Labeller, list[tuple[BoundaryEvidence, PhraseTranscript]]]:
    """Give phrase boundaries to the training cuts, of which at most 20,000 are used.

    Returns the labeller, and the evidence and transcript of each cut that could be labelled.
    """
    found = list(corpus.thinned(_MAX_CUTS).map(partial(_evidence, config.open_folder())))
    labeller = Labeller.fit(found, corpus.aligner.model.phones, config)
    return labeller, [(each, t) for each in found if (t := labeller.transcript(each))]


def duration_examples(
    corpus: TrainingCorpus, labelled: list[tuple[BoundaryEvidence, PhraseTranscript]], max_cuts: int
) -> list[tuple[np.ndarray, PhraseTranscript]]:
    """Choose up to ``max_cuts`` of :func:`label_corpus`'s utterances to train durations on.

    They are evenly spread over those whose words are all aligned. Each comes as its ``float32[T,
    states]`` log-likelihoods and its transcript.
    """
    complete = [(each.id, transcript) for each, transcript in labelled if transcript.is_complete]
    chosen = dict(evenly(complete, max_cuts))
    cuts = (cut for cut in corpus.cuts if cut.id in chosen)
    scored = replace(corpus, cuts=CutSet.from_cuts(cuts)).map(attrgetter("id", "log_likelihoods"))
    return [(log_likelihoods, chosen[id]) for id, log_likelihoods in scored]


@register_scorer
@dataclass(frozen=True, eq=False)
class PhraseScorer(Scorer):
    """Each column is a log-likelihood ratio against a model that knows no boundaries.

    ``grammar`` is the prosody-dependent bigram over the plain one, so the lattice keeps its own
    language model. ``lengthening`` is the word's likelihood under its tag's allophones over that
    under any tag's, and ``explicit`` is the latter over the plain HMM's. ``cues`` weighs the pause,
    F0 and energy at the word's end.
    """

    name = "phrases"
    columns = dict.fromkeys(("grammar", "lengthening", "cues", "explicit"), "prosody")
    Config = PhraseConfig

    config: PhraseConfig
    bigram: ProsodicBigram
    durations: Durations
    cue_model: BoundaryCueModel
    tag_prior: np.ndarray

    @classmethod
    def fit(cls, corpus: TrainingCorpus, config: PhraseConfig, folder: Path) -> None:
        _, labelled = label_corpus(corpus, config.labels)
        sentences = [(transcript.words, transcript.boundary_after) for _, transcript in labelled]
        ProsodicBigram.train(sentences, config.bigram).save(folder)
        examples = duration_examples(corpus, labelled, config.duration_cuts)
        phone_set = PHONE_SETS[config.phone_set]
        durations = train_allophones(corpus.aligner.model, examples, phone_set, config.durations)
        tags = np.concatenate([tags_of(boundary_after) for _, boundary_after in sentences])
        cues = np.concatenate([evidence.cues for evidence, _ in labelled])
        cue_model = BoundaryCueModel.fit(cues, tags & FINAL)
        arrays = {
            **durations.to_arrays(),
            "cue_weights": cue_model.weights,
            "tag_prior": (np.bincount(tags, minlength=NUM_TAGS) + 1) / (len(tags) + NUM_TAGS),
        }
        save_arrays(folder / "phrases.npz", *_FORMAT, {"cue_prior": cue_model.prior}, arrays)

    @classmethod
    def load(cls, folder: Path, config: PhraseConfig) -> "PhraseScorer":
        meta, arrays = load_arrays(folder / "phrases.npz", *_FORMAT)
        return cls(
            config,
            ProsodicBigram.load(folder, config.bigram),
            Durations.from_arrays(arrays),
            BoundaryCueModel(arrays["cue_weights"], meta["cue_prior"]),
            arrays["tag_prior"],
        )

    def score(self, utterance: Utterance) -> ScoreFsa:
        return phrase_fsa(utterance, self.bigram, self.tag_scores(utterance), self.config.beam)

    def tag_scores(self, utterance: Utterance) -> np.ndarray:
        """``[S, 4, 3]``: every column but ``grammar``, for each segment under each tag."""
        alignment, phone_set = utterance.alignment, PHONE_SETS[self.config.phone_set]
        fit = tag_log_likelihoods(self.durations, phone_set, alignment, utterance.log_likelihoods)
        best = fit.max(axis=1, keepdims=True)
        ratio = np.maximum(np.exp(fit - best), _FLOOR)
        any_tag = np.log(ratio @ self.tag_prior)[:, None]
        cues = boundary_cues(utterance.segments, utterance.features, utterance.posterior)
        columns = (
            np.nan_to_num(np.log(ratio) - any_tag),
            self.cue_model.log_ratios(cues)[:, np.arange(NUM_TAGS) & FINAL],
            best + any_tag - alignment.score[:, None],
        )
        return np.stack(np.broadcast_arrays(*columns), axis=2)
