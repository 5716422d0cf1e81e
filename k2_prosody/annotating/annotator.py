"""From a recording and its text to an :class:`Annotation`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from pathlib import Path

import numpy as np
from lhotse.cut import Cut
from tqdm import tqdm

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.word_search import check_size
from k2_prosody.annotating.confidence import word_confidences
from k2_prosody.annotating.frame_models import FrameModel
from k2_prosody.annotating.matching import match_words, runs_of
from k2_prosody.annotating.pieces import MAX_PIECE_FRAMES, Piece, cut_into_pieces
from k2_prosody.corpora.cuts import file_cut
from k2_prosody.decoding.preparation import Preparation, frames_of
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import intersect
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.features.stress import syllable_stress
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.output.annotation import Annotation, Problem, Syllable
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token, spoken_tokens
from k2_prosody.text.words import is_filler
from k2_prosody.timed_text.intervals import Interval

__all__ = ["annotate", "spoken_pieces"]

_SHORTEST_PAUSE_FRAMES = 15
_JOIN_FRAMES = 100  # Untranscribed speech this close across the edge of a piece is one problem.


def annotate(
    audio: str | Path | Cut,
    text: str,
    model: str | Path | Model = "english",
    channel: int | str | None = None,
) -> Annotation:
    """Align a text with its recording, describe its prosody, and find where the two disagree.

    Args:
        audio: An audio or video file, or a Lhotse cut. It may be an hour long or more.
        text: A transcript or a recogniser's output, as written, with any punctuation and digits.
        model: A model's folder, or ``"english"`` for the one that ships with the package.
        channel: Of a file with several: a number from 0, or ``"mix"``. By default, the first that
            is not silent.

    Returns:
        Timed words with confidences, syllables, phones, phrase breaks, F0 and problems. Its
        ``save`` method writes JSON, a TextGrid or a picture.

    Raises:
        ProsodyError: The audio or the model cannot be read, or the text is too long to align.
    """
    model = model if isinstance(model, Model) else Model(model)
    cut = audio if isinstance(audio, Cut) else file_cut(audio, channel)
    text = text.encode(errors="replace").decode()  # A shell can pass bytes that are no characters.
    tokens = spoken_pieces(text, model.config.language)
    words = [word for token in tokens for word in token.words]
    found = _Findings(len(words), frames_of(cut))
    try:
        pieces = _pieces(model, cut, words)
    except ProsodyError as error:
        raise ProsodyError(f"{cut.id}: {error}") from error
    for piece in tqdm(pieces, cut.id, leave=False, disable=len(pieces) < 5 or None):
        part = cut
        if len(pieces) > 1:
            start_s, end_s = _seconds(piece.start_frame), _seconds(piece.end_frame)
            duration_s = None if piece is pieces[-1] else round(end_s - start_s, 2)
            part = cut.truncate(offset=start_s, duration=duration_s, preserve_id=True)
        found.add(model, part, piece, words[piece.first_word : piece.end_word])
    return found.annotation(cut, text, tokens)


def spoken_pieces(text: str, language: str) -> list[Token]:
    """The pieces of a text that are said aloud, each with the words that it is said as.

    >>> [token.words for token in spoken_pieces("Mr. Li -- 17 [cough]", "en")]
    [('mister',), ('li',), ('seventeen',)]
    """
    tokens = spoken_tokens(text, language)
    tokens = [Token(each.written, tuple(filterfalse(is_filler, each.words))) for each in tokens]
    return [token for token in tokens if token.words]


def _pieces(model: Model, cut: Cut, words: Sequence[str]) -> list[Piece]:
    frames = frames_of(cut)
    if not frames:
        raise ProsodyError("the audio is empty")
    check_size(len(words), frames)
    if frames <= MAX_PIECE_FRAMES:
        return [Piece(0, frames, 0, len(words))]
    return cut_into_pieces(
        FrameModel.compact_of(model), load_features(cut, model.config.features), words
    )


def _seconds(frame: int | np.integer) -> float:
    return round(float(frame) * FRAME_SHIFT_S, 2)


@dataclass
class _Findings:
    """What has been found in the pieces so far, in frames or seconds of the whole recording."""

    num_words: int
    num_frames: int
    spoken: dict[int, Interval] = field(default_factory=dict)
    """By index in the text's spoken words; those that were not said are absent."""
    break_strength: dict[int, float] = field(default_factory=dict)
    syllables: list[Syllable] = field(default_factory=list)
    phones: list[Interval] = field(default_factory=list)
    untranscribed: list[tuple[int, int]] = field(default_factory=list)
    contours: list[np.ndarray] = field(default_factory=list)

    def add(self, model: Model, cut: Cut, piece: Piece, words: Sequence[str]) -> None:
        """Annotate one piece, whose audio is ``cut``."""
        features, offset = load_features(cut, model.config.features), piece.start_frame
        self.contours.append(np.stack([features.f0_hz, features.intensity_db]))
        if piece.untranscribed is not None:
            self.untranscribed += piece.untranscribed
            return
        frame_model = FrameModel.best_of(model)
        scores = frame_model.scores(features)
        match = match_words(frame_model, scores, features.intensity_db, words)
        self.untranscribed += [(offset + start, offset + end) for start, end in match.untranscribed]
        if not match.is_spoken.any():
            return
        path = match.segments
        alignment = frame_model.aligner.align_segments(scores, path)
        confidence = word_confidences(frame_model, scores, alignment)
        breaks = _phrase_breaks(model, cut, features, match.lattice)
        indices = (piece.first_word + np.flatnonzero(match.is_spoken)).tolist()
        for n, (index, s) in enumerate(zip(indices, np.flatnonzero(~path.is_filler))):
            times = _seconds(offset + path.start_frame[s]), _seconds(offset + path.end_frame[s])
            self.spoken[index] = Interval(*times, "", round(float(confidence[n]), 3))
            # What follows the word must be a pause or a word, not speech that the text left out.
            is_cut_short = any(
                0 <= start - path.end_frame[s] < _SHORTEST_PAUSE_FRAMES
                for start, _ in match.untranscribed
            )
            if breaks is not None and not is_cut_short:
                self.break_strength[index] = round(float(breaks[s]), 3)
        self._add_phones(model.hmm.phones, alignment, features, offset)

    def annotation(self, cut: Cut, text: str, tokens: Sequence[Token]) -> Annotation:
        """Gather the spoken words into the text's own."""
        words: list[Interval] = []
        strengths, first = [], 0
        for token in tokens:
            indices = range(first, first + len(token.words))
            said = [index for index in indices if index in self.spoken]
            first, strength = indices.stop, self.break_strength.get(said[-1]) if said else None
            if said:
                start_s, end_s = self.spoken[said[0]].start_s, self.spoken[said[-1]].end_s
            else:
                start_s = end_s = words[-1].end_s if words else 0.0
            confidences = [self.spoken[index].confidence or 0.0 for index in said]
            confidence = min(confidences) if len(said) == len(indices) else 0.0
            is_final = (strength or 0.0) > 0.5
            words.append(Interval(start_s, end_s, token.written, confidence, None, is_final))
            strengths.append(strength)
        problems = [*self._unspoken(tokens), *self._untranscribed()]
        f0_hz, intensity_db = np.concatenate(self.contours, axis=1)
        return Annotation(
            cut.id,
            text,
            max(float(cut.duration), _seconds(self.num_frames)),
            tuple(words),
            tuple(" ".join(token.words) for token in tokens),
            tuple(strengths),
            tuple(self.syllables),
            tuple(self.phones),
            tuple(sorted(problems, key=lambda problem: problem.start_s)),
            f0_hz,
            intensity_db,
        )

    def _add_phones(
        self, phone_set: Sequence[str], alignment: Alignment, features: CutFeatures, offset: int
    ) -> None:
        names = [phone_set[phone] for phone in alignment.phone]
        for name, start, end in zip(names, alignment.start_frame, alignment.end_frame):
            self.phones.append(Interval(_seconds(offset + start), _seconds(offset + end), name))
        syllables = alignment.syllables
        prominence = syllable_stress(features.p_values, syllables.start_frame, syllables.end_frame)
        for n, (start, end) in enumerate(zip(syllables.start_frame, syllables.end_frame)):
            f0_hz = features.f0_hz[start:end]
            self.syllables.append(
                Syllable(
                    _seconds(offset + start),
                    _seconds(offset + end),
                    " ".join(names[syllables.first_phone[n] : syllables.end_phone[n]]),
                    int(syllables.stress[n]),
                    round(float(prominence[n]), 3),
                    round(float(np.median(f0_hz[f0_hz > 0])), 1) if f0_hz.any() else None,
                )
            )

    def _unspoken(self, tokens: Sequence[Token]) -> list[Problem]:
        token_of = np.repeat(np.arange(len(tokens)), [len(token.words) for token in tokens])
        is_unspoken = np.array([index not in self.spoken for index in range(self.num_words)], bool)
        problems, duration_s = [], _seconds(self.num_frames)
        for first, end in runs_of(is_unspoken):
            start_s = self.spoken[first - 1].end_s if first else 0.0
            end_s = self.spoken[end].start_s if end < self.num_words else duration_s
            if end_s <= start_s:  # There is no gap, so the frames on both sides stand for it.
                start_s = round(max(start_s - FRAME_SHIFT_S, 0.0), 2)
                end_s = round(min(end_s + FRAME_SHIFT_S, duration_s), 2)
            written = (token.written for token in tokens[token_of[first] : token_of[end - 1] + 1])
            problems.append(Problem("unspoken", start_s, end_s, " ".join(written)))
        return problems

    def _untranscribed(self) -> list[Problem]:
        word_starts = [word.start_s for word in self.spoken.values()]
        problems: list[Problem] = []
        for start, end in self.untranscribed:
            problem = Problem("untranscribed", _seconds(start), _seconds(end))
            if problems and problem.start_s - problems[-1].end_s <= _seconds(_JOIN_FRAMES):
                before, after = np.searchsorted(word_starts, [problems[-1].end_s, problem.start_s])
                if before == after:
                    problem = replace(problem, start_s=problems.pop().start_s)
            problems.append(problem)
        return problems


def _phrase_breaks(
    model: Model, cut: Cut, features: CutFeatures, lattice: WordLattice
) -> np.ndarray | None:
    """For each arc of a lattice of one path, the posterior probability that it ends a phrase."""
    if "phrases" not in model.config.scorers:
        return None
    unscored = ScoredLattice(lattice, {}, hypotheses=())
    fsa = Preparation(model, cut, features).score(unscored, ["phrases"]).scores["phrases"].values
    assert isinstance(fsa, ScoreFsa) and fsa.boundary_after is not None
    graph, arc, row = intersect(lattice.graph, lattice.segment, fsa)
    posterior = np.exp(graph.arc_log_posteriors(fsa.scores[row].sum(axis=1)))
    return np.bincount(arc, posterior * fsa.boundary_after[row], lattice.num_arcs)
