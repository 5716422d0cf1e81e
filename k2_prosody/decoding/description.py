"""All that is said of decoded words: their phones, syllables, prosody and problems."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.aligner import was_spoken, with_pauses
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.edges import refined_edges
from k2_prosody.aligner.phone_table import STATES
from k2_prosody.aligner.text_check import TextCheck
from k2_prosody.decoding.best_path import Phrasing, seconds, written_words
from k2_prosody.decoding.preparation import Preparation, frames_of, path_lattice
from k2_prosody.decoding.problems import unspoken_problems, untranscribed_problems
from k2_prosody.decoding.punctuation import best_marks, spoken_words
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.features.stress import syllable_stress
from k2_prosody.lattice.segments import Segments
from k2_prosody.model_folder.model import WORD_PROSODY, Model
from k2_prosody.output.annotation import Annotation, Syllable
from k2_prosody.output.result import Result
from k2_prosody.text.asides import speakers_named
from k2_prosody.text.normalise import Token, spoken_tokens, words_of
from k2_prosody.text.punctuation import MARKS
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.word_prosody.rules import Intonation
from k2_prosody.word_prosody.spoken_words import SpokenWords

__all__ = ["Description", "describe_result"]

_DASH = re.compile(
    r"(?<=[^\s\d-])(?:[\u2013\u2014\u2015\u2026]+|-{2,}|\.{3,})(?=[\"'\u2018\u201c(]*\w)"
)
_SHORTEST_PAUSE_FRAMES = 15


class _Labels(NamedTuple):
    """Of one word or token. Each is ``None`` where the model cannot tell."""

    prominence: float | None = None
    break_strength: float | None = None
    tune: Intonation | None = None
    mark: str | None = None


_NOT_SPOKEN = _Labels(prominence=0.0, mark="")


def describe_result(cut: Cut, result: Result, model: Model) -> Annotation:
    """Check the words that rescoring chose against their audio, and describe them.

    They keep their confidences, and their times but for refined edges. Where the check finds a
    problem its times stand instead, as rescoring had to find room for every word; so they do if
    the result has a note.
    """
    preparation, words = Preparation(model, cut), result.words
    check = preparation.text_check
    path = check.match(result.spoken)
    if result.notes or check.has_problem(path) or check.has_problem(_path_of(words, check)):
        times = (frames[~path.is_filler] for frames in (path.start_frame, path.end_frame))
        words = tuple(
            Interval(seconds(start), seconds(end), w.text, w.confidence if end > start else 0.0)
            for w, start, end in zip(words, *times)
        )
    description = Description(cut, model)
    description.add(preparation, replace(result, words=words))
    return description.annotation(result.text)


class Description:
    """Gathers what is found in a cut, whole or piece after piece, into an :class:`Annotation`."""

    def __init__(self, cut: Cut, model: Model) -> None:
        self._labeller, self._language = model.labeller, model.config.language
        self._usual_frames = (1 / (1 - model.hmm.self_loop)).reshape(-1, STATES).sum(axis=1)
        self._cut, self._duration_s = cut, seconds(frames_of(cut))
        self._tokens: list[Token] = []
        self._words: list[Interval] = []  # The tokens' spoken words; unspoken ones take no time.
        # These three are for the words that were spoken, a piece at a time.
        self._spoken: list[SpokenWords] = []
        self._phrase_breaks: list[np.ndarray] = []
        self._is_cut_short: list[np.ndarray] = []
        self._syllables: list[Syllable] = []
        self._phones: list[Interval] = []
        self._untranscribed: list[tuple[int, int]] = []
        self._contours: list[np.ndarray] = []

    def add(self, preparation: Preparation, result: Result, offset: int = 0) -> None:
        """Describe the result for a piece that starts ``offset`` frames into the cut."""
        check, features = preparation.text_check, preparation.features
        path = _path_of(result.words, check)
        speech = check.untranscribed(path)
        times = np.array([path.start_frame, path.end_frame], float)
        if was_spoken(path).any():
            alignment = check.phones(path)
            edges = np.array([alignment.start_frame, alignment.end_frame], float)
            if check.thresholds.refines_edges:
                edges = np.array(refined_edges(alignment, features.log_mel))
                own = np.flatnonzero(alignment.num_phones)
                first, end = alignment.phone_offsets[own], alignment.phone_offsets[own + 1]
                times[:, np.flatnonzero(path.frames)[own]] = edges[0, first], edges[1, end - 1]
            self._add_phones(
                check.aligner.model.phones, alignment, _times(offset + edges), features
            )
            self._add_prosody(preparation, path.take(path.frames > 0), speech)
        else:
            self._spoken.append(SpokenWords.silence(features.num_frames))
        spans = _times(offset + times[:, ~path.is_filler])
        words = [Interval(*span, w.text, w.confidence) for w, span in zip(result.words, spans)]
        speech = [(offset + start, offset + end) for start, end in speech]
        self._add(features, result.tokens, words, speech)

    def add_wordless(
        self, features: CutFeatures, tokens: Sequence[Token], speech: Sequence[tuple[int, int]]
    ) -> None:
        """Add a piece in which none of ``tokens`` was said. ``speech`` is in frames of the cut."""
        words = [Interval(0.0, 0.0, word, 0.0) for token in tokens for word in token.words]
        self._spoken.append(SpokenWords.silence(features.num_frames))
        self._add(features, tokens, words, speech)

    def annotation(self, text: str) -> Annotation:
        """The whole, for the cut's text as it was given."""
        parts = [(n, part) for n, token in enumerate(self._tokens) for part in self._parted(token)]
        places, tokens = [place for place, _ in parts], [part for _, part in parts]
        speakers = speakers_named(self._tokens)
        token_of = np.repeat(np.arange(len(tokens)), [len(token.words) for token in tokens])
        is_spoken = np.array([word.end_s > word.start_s for word in self._words], bool)
        prosody = self._prosody()
        labels = [_NOT_SPOKEN if self._labeller else _Labels()] * len(tokens)
        # A token ends as its last spoken word does, and is as prominent as the most prominent.
        for token, own in groupby(zip(token_of[is_spoken].tolist(), prosody), itemgetter(0)):
            of_words = [each for _, each in own]
            prominences = [each.prominence for each in of_words if each.prominence is not None]
            labels[token] = of_words[-1]._replace(prominence=max(prominences, default=None))
        strengths = [each.break_strength for each in labels]
        words = [
            replace(word, boundary_after=(strength or 0.0) > 0.5)
            for word, strength in zip(written_words(tokens, self._words), strengths)
        ]
        problems = [
            *unspoken_problems(self._words, tokens, self._duration_s),
            *untranscribed_problems(self._words, self._untranscribed),
        ]
        f0_hz, intensity_db = np.concatenate(self._contours, axis=1)
        return Annotation(
            self._cut.id,
            text,
            max(float(self._cut.duration), self._duration_s),
            tuple(words),
            tuple(" ".join(token.words) for token in tokens),
            tuple(strengths),
            tuple(self._syllables),
            tuple(self._phones),
            tuple(sorted(problems, key=lambda problem: problem.start_s)),
            f0_hz,
            intensity_db,
            tuple(each.prominence for each in labels),
            tuple(each.tune if word.boundary_after else None for each, word in zip(labels, words)),
            tuple(each.mark for each in labels),
            tuple(speakers[place] for place in places),
            tuple(places),
        )

    def _parted(self, token: Token) -> list[Token]:
        """The token's parts that have words: two for "man—he", and none for punctuation."""
        spaced, dashes = _DASH.subn(r"\g<0> ", token.written)
        parts = spoken_tokens(spaced, self._language) if dashes else []
        if parts and all(each.words for each in parts) and words_of(parts) == [*token.words]:
            return parts
        return [token] if token.words else []

    def _add_prosody(
        self, preparation: Preparation, path: Segments, speech: Sequence[tuple[int, int]]
    ) -> None:
        """The ``phrases`` scorer gives the breaks only for a model that has learnt no marks."""
        has_marks = self._labeller and self._labeller.voice_network
        wanted = [WORD_PROSODY] if has_marks else [WORD_PROSODY, "phrases"]
        scorers = [name for name in wanted if name in preparation.model.config.scorers]
        lattice, is_word = path_lattice("", path), ~path.is_filler
        scored = preparation.score(ScoredLattice(lattice, hypotheses=()), scorers)
        if self._labeller:
            self._spoken.append(spoken_words(scored, lattice.segment))
        phrasing = Phrasing.of(scored, scorers, lattice.segment)
        breaks = phrasing.break_strengths() if phrasing else np.full(len(path), np.nan)
        self._phrase_breaks.append(breaks[is_word])
        # What follows a word must be a pause or a word, not speech that the text left out.
        gaps = np.array([start for start, _ in speech], int) - path.end_frame[is_word, None]
        self._is_cut_short.append(((gaps >= 0) & (gaps < _SHORTEST_PAUSE_FRAMES)).any(axis=1))

    def _prosody(self) -> list[_Labels]:
        """For each word that was spoken. The labeller reads the whole text, across the pieces."""
        if not self._phrase_breaks:
            return []
        breaks = np.concatenate(self._phrase_breaks)
        unknown: list[Any] = [None] * len(breaks)
        prominence, tunes, marks = unknown, unknown, unknown
        if self._labeller:
            found = self._labeller.label(SpokenWords.joined(self._spoken))
            prominence, tunes = found.prominence.round(3).tolist(), found.tunes
            if found.marks and found.break_strength is not None:
                breaks = found.break_strength
                marks = [MARKS[mark] for mark in best_marks(found.marks, self._labeller.rules)]
        is_known = np.isfinite(breaks) & ~np.concatenate(self._is_cut_short)
        strengths = [round(s, 3) if known else None for s, known in zip(breaks.tolist(), is_known)]
        return list(map(_Labels, prominence, strengths, tunes, marks))

    def _add(
        self,
        features: CutFeatures,
        tokens: Sequence[Token],
        words: Sequence[Interval],
        speech: Sequence[tuple[int, int]],
    ) -> None:
        self._contours.append(np.stack([features.f0_hz, features.intensity_db]))
        self._tokens += tokens
        self._words += words
        self._untranscribed += speech

    def _add_phones(
        self,
        phone_set: Sequence[str],
        alignment: Alignment,
        spans: Sequence[tuple[float, float]],
        features: CutFeatures,
    ) -> None:
        names = [phone_set[phone] for phone in alignment.phone]
        self._phones += [Interval(*span, name) for span, name in zip(spans, names)]
        syllables = alignment.syllables
        prominence = syllable_stress(features.p_values, syllables.start_frame, syllables.end_frame)
        for n, (start, end) in enumerate(zip(syllables.start_frame, syllables.end_frame)):
            f0_hz, own = (
                features.f0_hz[start:end],
                slice(syllables.first_phone[n], syllables.end_phone[n]),
            )
            self._syllables.append(
                Syllable(
                    spans[own.start][0],
                    spans[own.stop - 1][1],
                    " ".join(names[own]),
                    int(syllables.stress[n]),
                    round(float(prominence[n]), 3),
                    round(float(np.median(f0_hz[f0_hz > 0])), 1) if f0_hz.any() else None,
                    seconds(self._usual_frames[alignment.phone[own]].sum()),
                )
            )


def _times(edges: np.ndarray) -> list[tuple[float, float]]:
    """From ``[2, N]`` start and end frames to pairs of seconds, to the nearest millisecond."""
    return list(zip(*(edges * FRAME_SHIFT_S).round(3).tolist()))


def _path_of(words: Sequence[Interval], check: TextCheck) -> Segments:
    times_s = np.reshape([(word.start_s, word.end_s) for word in words], (-1, 2))
    start_frame, end_frame = np.rint(times_s / FRAME_SHIFT_S).T
    return with_pauses([word.text for word in words], start_frame, end_frame, len(check.scores))
