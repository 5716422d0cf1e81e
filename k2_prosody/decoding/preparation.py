"""One utterance, from its lattice, N-best list or text to its scores. Every route comes here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from lhotse.utils import compute_num_frames, fastcopy

from k2_prosody.aligner.aligner import was_spoken
from k2_prosody.aligner.foreign_text import foreign_text
from k2_prosody.aligner.frame_source import FrameSource
from k2_prosody.aligner.reading_choice import ReadingChooser
from k2_prosody.aligner.text_check import TextCheck
from k2_prosody.aligner.word_evidence import is_soundless, over_silence
from k2_prosody.decoding.scored_lattice import ScoredLattice, Scores, run_scorer
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.hmm.reinforcement import reinforce_hmm
from k2_prosody.lattice.expansion import expand
from k2_prosody.lattice.formats.nbest.conversion import (
    SpokenHypothesis,
    check_size,
    list_lattice,
    spoken_hypotheses,
)
from k2_prosody.lattice.formats.nbest.lists import NbestList, UnusableList
from k2_prosody.lattice.pruning import arc_posteriors, prune
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.timing import fit_to_audio
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["Fetch", "Preparation", "check_audio", "frames_of", "path_lattice"]

Fetch = Callable[[str], WordLattice | NbestList]
"""Gives the lattice or the list for a cut's id, or raises ``ProsodyError``."""

_MAX_HISTORIES = 50
_ROOM_BEFORE_EXPANSION = 4  # times the arc limit
_MAX_WORDS_PER_SECOND = 12  # twice the rate of fast speech
_NO_AUDIO = "not rescored, for want of audio"
_KEPT_BEST = "kept the first pass's best words"


def frames_of(cut: "Cut") -> int:
    """The number of 10 ms frames in a cut, without reading its audio."""
    return compute_num_frames(cut.duration, FRAME_SHIFT_S, cut.sampling_rate)


def check_audio(lattices: Iterable[ScoredLattice]) -> None:
    """Raise if no utterance's audio could be read, which means wrong paths and not a bad file."""
    cause = None
    for scored in lattices:
        causes = [note for note in scored.notes if note.startswith(_NO_AUDIO)]
        if not causes:
            return
        cause = cause or causes[0].removeprefix(f"{_NO_AUDIO}: ")
    if cause:
        raise ProsodyError(cause)


class Preparation:
    """Prepares and scores one cut's hypotheses, computing its features and likelihoods once.

    A fault in one cut's audio or hypotheses does not raise. The result has a note instead, and
    the best words that could be had.

    Args:
        model: Gives the aligner and the scorers.
        cut: With audio or stored features. Scorers are not shown its transcript.
        features: Used in place of the cut's own.
    """

    def __init__(self, model: Model, cut: "Cut", features: CutFeatures | None = None) -> None:
        self.model, self._cut = model, _without_transcript(cut)
        self._frame_scores: dict[str, np.ndarray] = {}
        self._audio_error: ProsodyError | None = None
        try:
            self._features = features or load_features(cut, model.config.features)
            self._num_frames = self._features.num_frames
        except ProsodyError as error:
            self._audio_error, self._num_frames = error, frames_of(cut)

    @property
    def features(self) -> CutFeatures:
        """The cut's. Unlike the methods, this raises if its audio cannot be read."""
        if self._audio_error:
            raise self._audio_error
        return self._features

    @cached_property
    def text_check(self) -> TextCheck:
        """Checks texts against the cut's audio, and raises as :attr:`features` does."""
        source, intensity_db = self.model.frame_source(), self.features.intensity_db
        return TextCheck(source.aligner, self._scores(source), intensity_db, self.model.thresholds)

    def lattice(self, fetch: Fetch | None, check: bool = False) -> ScoredLattice:
        """The cut's hypotheses as a timed, pruned word lattice, as yet without scores.

        Args:
            fetch: Gives its lattice or list. With none, the built-in first pass makes a lattice.
            check: Keep only a list's best text, and let its words go unspoken. Rival texts are
                not given that freedom, as a wrong one would lose nothing by it.
        """
        notes = [f"{_NO_AUDIO}: {self._audio_error}"] if self._audio_error else []
        hypotheses = None
        try:
            given = fetch(self._cut.id) if fetch else self._first_pass(notes)
        except UnusableList as error:
            notes.append(f"no words: {error}")
            given = NbestList(self._cut.id, ())
        except ProsodyError as error:
            given = self._fallback(str(error), notes)
        else:
            if fetch and isinstance(given, WordLattice):
                given = self._fitted(given, notes)
        if isinstance(given, NbestList):
            hypotheses = self._hypotheses(given, check, notes)
            if check and hypotheses and not self._audio_error:
                return self._checked(hypotheses[0], notes)
            lattice = list_lattice(self._cut.id, hypotheses)
        else:
            lattice = self._pruned(given, notes)
        source = self.model.frame_source(for_text=hypotheses is not None)
        if hypotheses and (foreign := foreign_text(hypotheses[0].words, source.aligner)):
            notes += [f"in another script: {foreign.message}"] * foreign.is_hopeless
        lattice = self._timed(lattice, source, notes)
        missing = source.aligner.missing(lattice.segments.vocabulary)
        soundless, margin = None, self.model.thresholds.speech_margin
        if hypotheses and margin is not None and not self._audio_error:
            lead = over_silence(self._scores(source), source.aligner)
            soundless = is_soundless(lattice.segments, lead, margin)
        return ScoredLattice(lattice, {}, tuple(notes), tuple(missing), hypotheses, None, soundless)

    def score(self, scored: ScoredLattice, scorers: Sequence[str]) -> ScoredLattice:
        """Add the columns of the model's ``scorers`` to a lattice from :meth:`lattice`."""
        chosen = [self.model.scorer(name) for name in scorers]
        if self._audio_error or not chosen:
            scores = [Scores.zeros(scorer, len(scored.lattice.segments)) for scorer in chosen]
        else:
            utterance = self.utterance(scored.lattice, scored.from_list)
            scores = [run_scorer(scorer, utterance) for scorer in chosen]
        return replace(scored, scores={**scored.scores, **dict(zip(scorers, scores))})

    def utterance(self, lattice: WordLattice, from_list: bool = False) -> Utterance:
        """What the scorers are shown: a lattice from :meth:`lattice`, its phones aligned."""
        # Scorers learnt from this aligner's phones, whichever scores gave the words their times.
        aligner = self.model.text_aligner if from_list else self.model.aligner
        utterance = Utterance(
            self._cut,
            self._features,
            aligner.align_segments(self._log_likelihoods, lattice.segments),
            aligner,
            lattice.segment[lattice.graph.best_arcs(lattice.scores())],
            np.bincount(lattice.segment, arc_posteriors(lattice), len(lattice.segments)),
            lattice,
            self.model.network,
        )
        vars(utterance)["log_likelihoods"] = self._log_likelihoods  # fills the cached property
        return utterance

    @property
    def _log_likelihoods(self) -> np.ndarray:
        return self._scores(self.model.frame_source(for_text=False))

    def _scores(self, source: FrameSource) -> np.ndarray:
        if source.name not in self._frame_scores:
            self._frame_scores[source.name] = source.scores(self.features)
        return self._frame_scores[source.name]

    def _first_pass(self, notes: list[str]) -> WordLattice:
        if self._audio_error:
            return WordLattice.empty(self._cut.id)
        reinforcement = self.model.config.reinforcement
        hmm, has_scores = self.model.hmm, self.model.config.phone_aligner == "hmm"
        scores = self._log_likelihoods if has_scores else hmm.log_likelihoods(self._features)
        scores = reinforce_hmm(scores, self._features, reinforcement)
        lattice = self.model.first_pass.decode(self._cut.id, scores)
        if not lattice.num_arcs:
            notes.append("no words: the built-in first pass found no path")
        return lattice

    def _fallback(self, cause: str, notes: list[str]) -> WordLattice:
        """The built-in first pass's best path, for a cut whose own lattice is unusable."""
        if not self.model.has_first_pass:
            notes.append(f"no words: {cause}")
            return WordLattice.empty(self._cut.id)
        notes.append(f"fell back to the built-in first pass: {cause}")
        # Weights tuned for another decoder's scores could not rank this one's paths.
        path = prune(self._first_pass(notes), max_arcs=1)
        return replace(path, origin=np.full(path.num_arcs, -1, np.int32))

    def _fitted(self, lattice: WordLattice, notes: list[str]) -> WordLattice:
        if not lattice.num_arcs:
            return self._fallback("its lattice is empty or has no complete path", notes)
        lattice = replace(lattice, id=self._cut.id)
        try:
            return fit_to_audio(lattice, self._num_frames)
        except ProsodyError as error:
            notes.append(f"{_KEPT_BEST}: {error}")
            return _one_path(lattice, self._num_frames)

    def _pruned(self, lattice: WordLattice, notes: list[str]) -> WordLattice:
        """Within the beam and the arc limit, with the model's n-gram if it has no LM scores."""
        config = self.model.config.lattices
        max_arcs = config.max_arcs_per_second * max(round(self._cut.duration), 5)
        needs_lm = config.expand_always or not lattice.has_lm
        if needs_lm and lattice.num_arcs > _ROOM_BEFORE_EXPANSION * max_arcs:
            notes.append(f"pruned before expansion: it had {lattice.num_arcs} arcs")
            lattice = prune(lattice, max_arcs=_ROOM_BEFORE_EXPANSION * max_arcs)
        if needs_lm:
            scales = config.lm_scale, config.word_penalty
            ngram, beam = self.model.ngram, config.beam
            lattice = expand(lattice, ngram, *scales, beam, _MAX_HISTORIES, lattice_beam=beam)
        else:
            lattice = prune(lattice, beam=config.beam)
        if lattice.num_arcs > max_arcs:
            notes.append(f"pruned to the arc limit: from {lattice.num_arcs} to {max_arcs}")
            lattice = prune(lattice, max_arcs=max_arcs)
        return lattice

    def _hypotheses(
        self, nbest: NbestList, check: bool, notes: list[str]
    ) -> tuple[SpokenHypothesis, ...]:
        """The list's word strings that could be spoken in the cut's time.

        No beam applies: a text that was cut short has a far higher score than the whole one.
        """
        try:
            check_size(nbest)
        except ProsodyError as error:
            notes.append(f"{_KEPT_BEST}: {error}")
            nbest = replace(nbest, hypotheses=[max(nbest.hypotheses, key=lambda h: h.score)])
        spoken = spoken_hypotheses(nbest, self.model.config.language, self._reader(check))
        most_words = _MAX_WORDS_PER_SECOND * max(self._cut.duration, 1)
        return tuple([each for each in spoken if len(each.words) <= most_words] or spoken[:1])

    def _reader(self, check: bool) -> Callable[[list[Token]], list[Token]]:
        if self._audio_error:
            return list
        if check:
            return self.text_check.reader
        source = self.model.frame_source()
        return ReadingChooser(source.aligner, self._scores(source))

    def _checked(self, text: SpokenHypothesis, notes: list[str]) -> ScoredLattice:
        check = self.text_check
        path = check.match(text.words)
        confidence = np.zeros(len(text.words))
        sure = check.confidences(check.phones(path), self.model.text_ngram)
        confidence[was_spoken(path)] = sure.round(3)
        missing = tuple(check.aligner.missing(path.vocabulary))
        origin = np.where(np.arange(len(path)) == 0, 0, -1).astype(np.int32)  # as in any list
        lattice = replace(path_lattice(self._cut.id, path), origin=origin)
        return ScoredLattice(lattice, {}, tuple(notes), missing, (text,), confidence)

    def _timed(self, lattice: WordLattice, source: FrameSource, notes: list[str]) -> WordLattice:
        if not lattice.num_arcs:
            return lattice
        if self._audio_error:
            return _one_path(lattice, self._num_frames)
        if lattice.timed and not lattice.rough_times:
            return lattice
        try:
            timed = source.aligner.align_lattice(self._scores(source), lattice)
            if not timed.num_arcs:
                raise ProsodyError("every hypothesis has too many words for the audio's length")
        except ProsodyError as error:
            notes.append(f"{_KEPT_BEST}: {error}")
            return _one_path(lattice, self._num_frames)
        return timed


def path_lattice(id: str, path: Segments) -> WordLattice:
    """The lattice whose only path has these segments in order, and no scores."""
    states, zeros = np.arange(len(path) + 1), np.zeros(len(path))
    return WordLattice.from_arcs(id, states[:-1], states[1:], path, zeros, zeros)


def _one_path(lattice: WordLattice, num_frames: int) -> WordLattice:
    """The best path alone, its arcs spread evenly over the audio."""
    arcs = lattice.best_path()
    times = np.arange(len(arcs) + 1) * num_frames // len(arcs)
    segments = lattice.segments.take(lattice.segment[arcs])
    segments = replace(segments, start_frame=times[:-1], end_frame=times[1:])
    return replace(path_lattice(lattice.id, segments), origin=lattice.origin[arcs])


def _without_transcript(cut: "Cut") -> "Cut":
    if not hasattr(cut, "tracks"):
        bare = [fastcopy(s, text=None, alignment=None) for s in cut.supervisions]
        return fastcopy(cut, supervisions=bare)
    return cut.map_supervisions(lambda s: fastcopy(s, text=None, alignment=None))
