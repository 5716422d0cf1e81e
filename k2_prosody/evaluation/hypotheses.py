"""Hypothesis files, matched to their references' utterances by id or by time."""

from __future__ import annotations

import logging
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import TypeVar

from k2_prosody.evaluation.references import (
    References,
    read_references,
    sniff_format,
    standard_channel,
)
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt
from k2_prosody.text.transcripts import id_field, read_transcripts
from k2_prosody.text.words import fold, split_words
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.intervals import Interval

__all__ = ["Hypotheses", "read_hypotheses"]

Hypotheses = dict[str, list[tuple[str, float | None]]]
"""Each utterance's words, with their confidences where the file has them."""

_Value = TypeVar("_Value")
_SLACK_S = 0.02  # Times that differ by less were only rounded differently.

_logger = logging.getLogger(__name__)


def read_hypotheses(path: str | Path, references: References) -> Hypotheses:
    """Read transcripts, a CTM, an STM or a Lhotse manifest under the references' ids.

    An entry that names a recording is placed by time and channel. Any other is matched by id, in
    any letter case. What matches no reference is left out with a warning.

    Raises:
        InputError: If nothing matches.
    """
    matcher, kind = _Matcher(path, references), sniff_format(path)
    if kind == "text":
        for name, written in read_transcripts(path).items():
            matcher.add_by_id(name, [(word, None) for word in split_words(" ".join(written))])
    elif kind == "ctm":
        matcher.add_ctm(read_ctm(path, alternatives=True))
    else:
        matcher.add_segments(read_references(path), has_ids=kind == "json")
    return matcher.finish()


def _in_any_spelling(table: Mapping[str, _Value]) -> dict[str, _Value]:
    """``table``, also under each id's escaped and folded forms."""
    escaped = {id_field(name): value for name, value in table.items()}
    return {**{fold(name): value for name, value in escaped.items()}, **escaped, **table}


def _look_up(table: Mapping[str, _Value], name: str) -> _Value | None:
    return table.get(name) or table.get(fold(id_field(name)))


class _Matcher:
    """Gathers one file's words under the references' utterances."""

    def __init__(self, path: str | Path, references: References) -> None:
        self._path, self._references = path, references
        ids = {**references.aliases, **{key: key for key in references.words}}
        self._utterances = _in_any_spelling(ids)
        self._recordings = _in_any_spelling(references.spans)
        self._hypotheses: Hypotheses = {}
        self._unknown: list[str] = []

    def add_by_id(self, name: str, words: list[tuple[str, float | None]]) -> None:
        if (key := _look_up(self._utterances, name)) is None:
            self._unknown.append(name)
        elif self._hypotheses.setdefault(key, words) is not words:
            _logger.warning("%s: a second hypothesis for %s is left out", self._path, excerpt(key))

    def add_ctm(self, recordings: Mapping[str, Sequence[Interval]]) -> None:
        names = {word.channel or "" for words in recordings.values() for word in words}
        if names <= self._references.channel_names:  # Then both files count from 0, or both from 1.
            names = self._references.channel_names
        standard = {name: standard_channel(name, names) for name in names}
        for name, words in recordings.items():
            if spans := _look_up(self._recordings, name):
                words = [replace(word, channel=standard[word.channel or ""]) for word in words]
                self._add_by_time(name, words, spans)
            else:
                self.add_by_id(name, [pair for word in words for pair in _pairs(word)])

    def add_segments(self, given: References, has_ids: bool) -> None:
        """Add an STM or a manifest. Only a manifest's ids are its writer's own."""
        placed: set[str] = set()
        for recording, segments in given.spans.items():
            spans, loose_words = _look_up(self._recordings, recording) or [], []
            for segment in (each for each in segments if each.text and each.text not in placed):
                name, words = segment.text, given.words[segment.text]
                if not has_ids or _look_up(self._utterances, name) is None:
                    name = self._same_span(segment, spans) or ("" if spans else recording)
                if name:
                    self.add_by_id(name, [(word, None) for word in words])
                else:
                    loose_words += self._timed(given, segment, spans)
                if spans or name != recording:
                    placed.add(segment.text)
            if loose_words:
                self._add_by_time(recording, loose_words, spans)

    def finish(self) -> Hypotheses:
        if self._unknown:
            known = [
                next(iter(ids)) for ids in (self._references.words, self._references.spans) if ids
            ]
            cause = (
                f"{len(self._unknown)} of its ids, such as {excerpt(self._unknown[0])}, are not "
                f"among the references, whose ids look like {' or '.join(map(excerpt, known))}"
            )
            if not self._hypotheses:
                raise InputError(self._path, cause)
            _logger.warning("%s: %s; they are left out", self._path, cause)
        return self._hypotheses

    def _same_span(self, segment: Interval, spans: Sequence[Interval]) -> str | None:
        """The id of a reference at the same times and channel that has no hypothesis yet."""
        for span in spans:
            is_near = (
                abs(span.start_s - segment.start_s) + abs(span.end_s - segment.end_s) < _SLACK_S
            )
            is_free = span.text and span.text not in self._hypotheses
            if is_near and is_free and span.channel == segment.channel:
                return span.text
        return None

    def _timed(
        self, given: References, segment: Interval, spans: Sequence[Interval]
    ) -> list[Interval]:
        """A segment's words with their own times, or together if it lies inside one reference."""
        if timed := given.timed_words.get(segment.text):
            return [replace(word, channel=segment.channel) for word in timed]
        start_s, end_s = segment.start_s + _SLACK_S, segment.end_s - _SLACK_S
        words = given.words[segment.text]
        if words and not any(span.start_s <= start_s and end_s <= span.end_s for span in spans):
            cause = (
                f"the segment from {segment.start_s:g} to {segment.end_s:g} s lies inside no one "
                "reference, and its words have no times; give a CTM by recording instead"
            )
            raise InputError(self._path, cause)
        return [replace(segment, text=" ".join(words))]

    def _add_by_time(self, name: str, words: Sequence[Interval], spans: Sequence[Interval]) -> None:
        """As in sclite, a word joins the first segment that ends after its middle, or the last."""
        reference_channels = sorted({span.channel or "" for span in spans})
        channels = sorted({word.channel or "" for word in words})
        for span in (span for span in spans if span.text):
            self._hypotheses.setdefault(span.text, [])
        for channel in channels:
            # Tools that know of no channels write 1, A or a placeholder for every word.
            is_unnamed = len(channels) == 1 and (channel == "A" or not channel.isupper())
            wanted = (
                reference_channels[0] if is_unnamed and len(reference_channels) == 1 else channel
            )
            ordered = sorted((s for s in spans if s.channel == wanted), key=lambda s: s.start_s)
            if not ordered:
                _logger.warning(
                    "%s: the words of %s on channel %s are left out; its references are on %s",
                    *(self._path, excerpt(name), excerpt(channel), ", ".join(reference_channels)),
                )
                continue
            ends = list(accumulate((span.end_s for span in ordered[:-1]), max))
            own = sorted((w for w in words if w.channel == channel), key=lambda w: w.start_s)
            for word in own:
                if key := ordered[bisect_right(ends, word.middle_s)].text:
                    self._hypotheses[key] += _pairs(word)


def _pairs(word: Interval) -> list[tuple[str, float | None]]:
    """One pair for a word, and several for a block of alternatives."""
    return [(text, word.confidence) for text in split_words(word.text)]
