"""Turning a user's word and phone times into an alignment with HMM states and scores."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import PHONE_FIELDS, Alignment
from k2_prosody.aligner.given import GivenAlignment
from k2_prosody.aligner.viterbi import Chains, Skips, align_spans
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.lexicon import Pronunciation
from k2_prosody.text.words import SILENCE, is_pause_label, strip_variant
from k2_prosody.timed_text.intervals import Interval

__all__ = ["adopt"]

_WORD_POSITION = re.compile(r"_[BIES]$")
_SLACK_FRAMES = 10


def adopt(
    aligner: Aligner, log_likelihoods: np.ndarray, given: GivenAlignment
) -> tuple[Alignment, int]:
    """Keep the given boundaries, and let the HMM place only what lies between them.

    ``log_likelihoods`` is ``float32[T, states]``. The aligner places the states, and also the
    phones where none are given.

    Returns:
        The alignment, and the number of words whose given phones could not be used, because the
        model lacks one or they are under a frame long. Those get the lexicon's phones instead.
    """
    segments = _tiled(given.words, len(log_likelihoods))
    own = aligner.align_segments(log_likelihoods, segments)
    if not given.phones or not len(segments):
        return own, 0
    spoken = [phone for phone in given.phones if not is_pause_label(phone.text)]
    middle = np.array([phone.middle_s / FRAME_SHIFT_S for phone in spoken])
    first, end = np.searchsorted(middle, [segments.start_frame, segments.end_frame])
    score, pronunciation = own.score.copy(), own.segments.pronunciation.copy()
    parts, refused = [], 0
    for s in range(len(segments)):
        phones = slice(own.phone_offsets[s], own.phone_offsets[s + 1])
        parts.append([getattr(own, field)[phones] for field in PHONE_FIELDS])
        if segments.is_filler[s]:
            continue
        found = _word(aligner, log_likelihoods, segments, s, spoken[first[s] : end[s]])
        if found is None:
            refused += 1
        else:
            score[s], pronunciation[s], parts[s] = found
    columns = (
        np.concatenate(column).astype(getattr(own, field).dtype)
        for field, column in zip(PHONE_FIELDS, zip(*parts))
    )
    offsets = np.cumsum([0, *(len(part[0]) for part in parts)], dtype=np.int32)
    segments = replace(segments, pronunciation=pronunciation)
    return Alignment(segments, score, offsets, *columns), refused


def _frame(time_s: float) -> int:
    return round(time_s / FRAME_SHIFT_S)


def _tiled(words: Sequence[Interval], frames: int) -> Segments:
    """The words in whole frames, with pauses in the gaps."""
    labels, ends = [], [0]
    for word in words:
        if is_pause_label(word.text):
            continue
        start, end = _frame(word.start_s), _frame(word.end_s)
        if start < ends[-1] - _SLACK_FRAMES or end > frames + _SLACK_FRAMES:
            raise ProsodyError(
                f"the given word {word.text!r} at {word.start_s:.2f} s overlaps the word before "
                "it, or lies outside the audio"
            )
        if min(start, frames) > ends[-1]:
            labels.append(SILENCE)
            ends.append(min(start, frames))
        labels.append(strip_variant(word.text))
        ends.append(min(max(end, ends[-1]), frames))
    if ends[-1] < frames:
        labels.append(SILENCE)
        ends.append(frames)
    return Segments.from_words(labels, ends[:-1], ends[1:])


def _word(
    aligner: Aligner,
    log_likelihoods: np.ndarray,
    segments: Segments,
    s: int,
    phones: Sequence[Interval],
) -> tuple[float, int, list[np.ndarray]] | None:
    """Segment ``s`` with ``phones``: its score, pronunciation and ``PHONE_FIELDS``."""
    if not phones:
        return None
    known = aligner.table.ids
    labels = [_WORD_POSITION.sub("", phone.text) for phone in phones]
    spellings = (labels, [x.upper() for x in labels], [x.lower() for x in labels])
    readings = (Pronunciation.from_phones(names, aligner.lexicon.language) for names in spellings)
    said = next((p for p in readings if all(name in known for name in p.phones)), None)
    inner = [_frame(phone.start_s) for phone in phones[1:]]
    edges = np.array([segments.start_frame[s], *inner, segments.end_frame[s]], np.int32)
    if said is None or (np.diff(edges) < 1).any():
        return None
    listed = aligner.lexicon.pronunciations(segments.vocabulary[segments.word[s]])
    alike = [n for n, p in enumerate(listed) if p.phones == said.phones]
    number = [*(n for n in alike if listed[n].stress == said.stress), *alike, -1][0]
    if number >= 0 and max(said.stress) < 0:
        said = listed[number]
    ids, each = np.array([known[name] for name in said.phones], np.int32), np.arange(len(edges))
    scores, _, state_frames, _ = align_spans(
        np.ascontiguousarray(log_likelihoods, np.float32),
        Chains.of(list(aligner.table.chain_of(ids).reshape(len(ids), -1)), aligner.self_loop),
        each[:-1],
        each[1:],
        edges[:-1],
        edges[1:],
        Skips(),
    )
    marks = [np.array(values) for values in (said.stress, said.syllable, said.nucleus)]
    return float(scores.sum()), number, [ids, edges[:-1], state_frames, *marks]
