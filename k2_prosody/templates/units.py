"""The units that templates are kept for: cutting segments into them, and pooling their costs."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.functionals import span_sums
from k2_prosody.network.tying import triphone_keys
from k2_prosody.support.ragged import ranges
from k2_prosody.text.words import SILENCE, fold

__all__ = [
    "SILENCE_KEY",
    "Level",
    "TemplateSpans",
    "background_costs",
    "cut_units",
    "sum_by_segment",
    "unit_names",
]

Level = Literal["phone", "syllable", "word"]

SILENCE_KEY = 0
SILENCE_PIECE_FRAMES = 8
_HASH_BASE = np.uint64(0x9E3779B97F4A7C15)


class TemplateSpans(NamedTuple):
    """Flat arrays, one entry a unit: speech in the alignment's order, then silence."""

    key: np.ndarray
    """int64: the transcription as a number. Equal transcriptions have equal keys."""
    start_frame: np.ndarray
    end_frame: np.ndarray
    segment: np.ndarray

    @property
    def frames(self) -> np.ndarray:
        return self.end_frame - self.start_frame

    @property
    def is_speech(self) -> np.ndarray:
        return self.key != SILENCE_KEY

    def take(self, index: np.ndarray) -> TemplateSpans:
        """The units at ``index``, which holds positions or is a mask."""
        return TemplateSpans(*(values[index] for values in self))


def cut_units(alignment: Alignment, level: Level, num_phones: int) -> TemplateSpans:
    """Cut segments into phones, syllables or words, and then pauses into pieces.

    A word needs no pronunciation to be a unit. Pauses are cut on a fixed grid, so that they are
    measured as speech is, and overlapping pauses share their pieces.
    """
    segments = alignment.segments
    if level == "phone":
        keys = triphone_keys(alignment, num_phones)
        speech = TemplateSpans(keys, alignment.start_frame, alignment.end_frame, alignment.segment)
    elif level == "syllable":
        spans = alignment.syllables
        speech = TemplateSpans(
            _syllable_keys(alignment), spans.start_frame, spans.end_frame, spans.segment
        )
    else:
        keys = np.array([_word_key(word) for word in segments.vocabulary], np.int64)[segments.word]
        every = TemplateSpans(
            keys, segments.start_frame, segments.end_frame, np.arange(len(segments))
        )
        speech = every.take(~segments.is_filler & (segments.frames > 0))
    pause = np.flatnonzero(segments.is_pause)
    first = segments.start_frame[pause] // SILENCE_PIECE_FRAMES
    pieces = (segments.end_frame[pause] - 1) // SILENCE_PIECE_FRAMES - first + 1
    grid, owner = ranges(first, pieces) * SILENCE_PIECE_FRAMES, np.repeat(pause, pieces)
    silence = TemplateSpans(
        np.full(len(owner), SILENCE_KEY),
        np.maximum(grid, segments.start_frame[owner]),
        np.minimum(grid + SILENCE_PIECE_FRAMES, segments.end_frame[owner]),
        owner,
    )
    return TemplateSpans(*(np.concatenate(pair).astype(np.int64) for pair in zip(speech, silence)))


def unit_names(alignment: Alignment, level: Level, phones: Sequence[str]) -> dict[int, str]:
    """Spell out the keys of :func:`cut_units`, given the aligner's phone names.

    A name is like ``#-K+AE`` (``#`` is a word's edge), ``K AE T`` or ``cat``.
    """
    if level == "word":
        names = {_word_key(word): fold(word) for word in alignment.segments.words()}
    elif level == "syllable":
        spans = alignment.syllables
        keys = _syllable_keys(alignment).tolist()
        names = {
            key: " ".join(phones[phone] for phone in alignment.phone[first:end])
            for key, first, end in zip(keys, spans.first_phone, spans.end_phone)
        }
    else:
        symbols = ["#", *phones[1:]]
        keys = triphone_keys(alignment, len(phones)).tolist()
        contexts = zip(alignment.neighbour(-1), alignment.phone, alignment.neighbour(1))
        names = {
            key: "{}-{}+{}".format(*(symbols[phone] for phone in context))
            for key, context in zip(keys, contexts)
        }
    return {SILENCE_KEY: SILENCE, **names}


def sum_by_segment(units: TemplateSpans, values: np.ndarray, num_segments: int) -> np.ndarray:
    """Add ``[units, columns]`` up to float32 ``[num_segments, columns]``, with 0 for no units.

    The units of one segment must be next to each other.
    """
    sums = np.zeros((num_segments, values.shape[1]), np.float32)
    if len(values):
        first = np.flatnonzero(np.diff(units.segment, prepend=-1))
        sums[units.segment[first]] = np.add.reduceat(values, first, axis=0)
    return sums


def background_costs(units: TemplateSpans, costs: np.ndarray, found: np.ndarray) -> np.ndarray:
    """float64 ``[units]``: what an average hypothesis pays for each unit's frames.

    Of the units of all hypotheses, those that are ``found`` have a DTW distance in ``costs``. Each
    frame is given the mean cost a frame of those that cover it. Every path covers each frame once,
    so subtracting this changes no ranking. It does make 0 a neutral score for a unit with no
    template: that of its average rival.
    """
    if not found.any():
        return np.zeros(len(costs))
    start, end = units.start_frame[found], units.end_frame[found]
    size, rate = int(units.end_frame.max()) + 1, costs[found] / (end - start)
    total = np.cumsum(np.bincount(start, rate, size) - np.bincount(end, rate, size))
    count = np.cumsum(np.bincount(start, minlength=size) - np.bincount(end, minlength=size))
    per_frame = np.where(count > 0, total / np.maximum(count, 1), rate.mean())
    return span_sums(per_frame, units.start_frame, units.end_frame)


def _word_key(word: str) -> int:
    digest = hashlib.blake2b(fold(word).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _syllable_keys(alignment: Alignment) -> np.ndarray:
    spans = alignment.syllables
    if not len(spans):
        return np.zeros(0, np.int64)
    place = np.arange(len(alignment.phone)) - spans.first_phone[spans.of_phone]
    terms = alignment.phone.astype(np.uint64) * _HASH_BASE ** place.astype(np.uint64)
    return np.add.reduceat(terms, spans.first_phone).view(np.int64)
