"""Matching a long recording with its text, wherever in the recording that text is said.

A dozen words from the middle of the text are sought in the audio. Where they fit well, both the
text and the audio are cut in two, and so on until each section is short.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from k2_prosody.aligner.aligner import with_pauses
from k2_prosody.aligner.text_check import TextCheck
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.lattice.segments import Segments
from k2_prosody.model_folder.model import Model
from k2_prosody.text.asides import without_asides
from k2_prosody.text.normalise import Token, words_of

__all__ = ["match_long"]

_SECTION_FRAMES = 6000  # A section of up to this length is not cut again.
_ANCHOR_WORDS = 12
_NEAR_FRAMES = 3000  # An anchor is first sought this far either side of where it is expected.
_PLACES = (1 / 2, 1 / 4, 3 / 4, 3 / 8, 5 / 8, 1 / 8, 7 / 8, 0, 1)  # in a section's text
_GOOD_SHARE = 0.5  # of the garbage cost: right words lie less far under the best state's scores
_GOOD_WORD_SHARE = 0.75  # the same, for a single word
_ROUGH_SHARE = 0.6  # Cheaper garbage keeps an anchor's words from straying to chance matches.
_AS_GOOD = 1.2  # A hinted place may fit this many times worse than the best.
_MARGIN_FRAMES = 100


class _Section(NamedTuple):
    first_token: int
    end_token: int
    start_frame: int
    end_frame: int


class _Fit(NamedTuple):
    shortfalls: np.ndarray
    start_frames: np.ndarray
    end_frames: np.ndarray


_NOWHERE = _Fit(np.full(1, np.inf), np.empty(0), np.empty(0))


def match_long(
    model: Model, features: CutFeatures, tokens: Sequence[Token], hints: np.ndarray | None = None
) -> tuple[TextCheck, list[Token], Segments]:
    """Do what a ``TextCheck``'s ``reader`` and ``match`` do, a section at a time.

    Args:
        model: Gives the frame scores.
        features: Of the whole recording.
        tokens: The whole text.
        hints: ``float[tokens]``, the frame near which each is thought to be said, or NaN. They
            say where to look first, and so which of two takes is meant. They may be wrong.

    Returns:
        The check of the whole recording, which has compact scores so that they fit in memory;
        the tokens as they were read; and the path of their words.
    """
    source, thresholds = model.frame_source().compact(), model.thresholds
    costs = replace(thresholds.costs, garbage_frame=thresholds.compact_garbage_frame)
    scores, thresholds = source.scores(features), replace(thresholds, costs=costs)
    check = TextCheck(source.aligner, scores, features.intensity_db, thresholds)
    read: list[Token] = []
    spans = []
    for section in _Finder(model, features, check, without_asides(tokens), hints).sections():
        part = check.part(section.start_frame, section.end_frame)
        own = part.reader(tokens[section.first_token : section.end_token])
        path = part.match(words_of(own))
        frames = np.array([path.start_frame, path.end_frame])[:, ~path.is_filler]
        spans.append(section.start_frame + frames)
        read += own
    start_frames, end_frames = np.hstack(spans)
    return check, read, with_pauses(words_of(read), start_frames, end_frames, len(check.scores))


class _Finder:
    def __init__(
        self,
        model: Model,
        features: CutFeatures,
        check: TextCheck,
        tokens: Sequence[Token],
        hints: np.ndarray | None,
    ) -> None:
        self._model, self._features = model, features
        self._check, self._words = check, words_of(tokens)
        self._first_word = np.cumsum([0, *(len(token.words) for token in tokens)])
        self._token = np.repeat(np.arange(len(tokens)), np.diff(self._first_word))
        self._hints = (np.full(len(tokens), np.nan) if hints is None else hints)[self._token]
        self._repeats = Counter(map(self._anchor, range(len(self._words))))

    def sections(self) -> Iterator[_Section]:
        """In order. They share out all the tokens, but may leave out some of the audio."""
        waiting = [_Section(0, len(self._first_word) - 1, 0, len(self._check.scores))]
        while waiting:
            section = waiting.pop()
            if place := self._place_to_cut(section):
                waiting.append(section._replace(first_token=place[0], start_frame=place[1]))
                waiting.append(section._replace(end_token=place[0], end_frame=place[1]))
            else:
                yield self._narrowed(section)

    def _anchor(self, first: int) -> tuple[str, ...]:
        return tuple(self._words[first : first + _ANCHOR_WORDS])

    def _place_to_cut(self, section: _Section) -> tuple[int, int] | None:
        """A token and the frame before it. Words that the text repeats cannot be an anchor."""
        first, end = self._first_word[[section.first_token, section.end_token]].tolist()
        start_frame, end_frame = section.start_frame, section.end_frame
        if end_frame - start_frame <= _SECTION_FRAMES or end - first < 2 * _ANCHOR_WORDS:
            return None
        for share in _PLACES:
            word = first + round(share * (end - first - _ANCHOR_WORDS))
            token = int(self._token[word + _ANCHOR_WORDS // 2])
            middle, anchor = self._first_word[token] - word, self._anchor(word)
            if middle <= 0 or self._repeats[anchor] > 1:
                continue
            at_even_pace = start_frame + share * (end_frame - start_frame)
            near = np.nan_to_num(self._hints[word], nan=at_even_pace)
            fit = self._fit(anchor, section, near - _NEAR_FRAMES, near + _NEAR_FRAMES)
            if not self._is_good(fit, middle - 1, middle):
                fit = self._fit(anchor, section)
            if self._is_good(fit, middle - 1, middle):
                return token, int(fit.end_frames[middle - 1] + fit.start_frames[middle]) // 2
        return None

    def _narrowed(self, section: _Section) -> _Section:
        """A long section of a few words, cut down to where they are said if that is one place."""
        own = slice(*self._first_word[[section.first_token, section.end_token]])
        words, hints = self._words[own], self._hints[own]
        is_short = section.end_frame - section.start_frame <= _NEAR_FRAMES
        if is_short or not 0 < len(words) < 2 * _ANCHOR_WORDS:
            return section
        fit = self._fit(words, section)
        if np.isfinite(hints).all():
            margin = 3 * _MARGIN_FRAMES
            hinted = self._fit(words, section, hints.min() - margin, hints.max() + margin)
            fit = hinted if hinted.shortfalls.mean() <= _AS_GOOD * fit.shortfalls.mean() else fit
        if not self._is_good(fit, 0, -1):
            return section
        start = max(int(fit.start_frames[0]) - _MARGIN_FRAMES, section.start_frame)
        end = min(int(fit.end_frames[-1]) + _MARGIN_FRAMES, section.end_frame)
        return section._replace(start_frame=start, end_frame=end)

    def _is_good(self, fit: _Fit, *crucial: int) -> bool:
        """Whether the words fit on the whole, and each of those whose times will be used."""
        shares = fit.shortfalls / self._model.thresholds.costs.garbage_frame
        return shares.mean() < _GOOD_SHARE and shares[[*crucial]].max() < _GOOD_WORD_SHARE

    def _fit(
        self, words: Sequence[str], section: _Section, low: float = 0, high: float = np.inf
    ) -> _Fit:
        """The best place for all of some words, between two frames of a section.

        Among hours of compact scores, any words fit somewhere. So the full scores judge the place.
        """
        start, end = np.clip([low, high], section.start_frame, section.end_frame).astype(int)
        costs = self._check.thresholds.costs
        costs = replace(costs, garbage_frame=_ROUGH_SHARE * costs.garbage_frame)
        if (rough := _placed(words, self._check.part(start, end), costs)) is None:
            return _NOWHERE
        distance = np.abs(rough.start_frame - rough.start_frame[len(words) // 2])
        rough = rough.take(distance <= _MARGIN_FRAMES * len(words))
        end = min(start + rough.end_frame[-1] + _MARGIN_FRAMES, end)
        start = max(start + rough.start_frame[0] - _MARGIN_FRAMES, start)
        source, features = self._model.frame_source(), self._features.part(start, end)
        scores, thresholds = source.scores(features), self._model.thresholds
        check = TextCheck(source.aligner, scores, features.intensity_db, thresholds)
        if (path := _placed(words, check, thresholds.costs)) is None:
            return _NOWHERE
        return _Fit(check.shortfalls(path), start + path.start_frame, start + path.end_frame)


def _placed(words: Sequence[str], check: TextCheck, costs: SearchCosts) -> Segments | None:
    """The words with the times that suit them best, if there is room for them all."""
    if len(check.scores) < check.aligner.table.min_frames(words):
        return None
    path = check.aligner.align_words(check.scores, words, costs.in_full())
    return path.take(~path.is_filler)
