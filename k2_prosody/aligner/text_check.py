"""Checking a text against its audio: unspoken words, untranscribed speech, and confidences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from k2_prosody.aligner.aligner import Aligner, was_spoken, with_pauses
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.frame_source import Thresholds
from k2_prosody.aligner.reading_choice import ReadingChooser
from k2_prosody.aligner.word_evidence import (
    context_evidence,
    fit_evidence,
    is_soundless,
    over_silence,
)
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.functionals import span_sums
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.ngram import NGram

__all__ = ["TextCheck", "runs_of"]

_MIN_UNSPOKEN_WORDS = 2  # One word that fits badly only gets a low confidence.
_MAX_STRAY_WORDS = 2  # So many words between unspoken ones have found their sounds by chance.
_MAX_QUIET_FRAMES = 100  # A longer silence parts two stretches of untranscribed speech.
_MIN_RANGE_DB = 6.0  # Steady noise varies less, and once it is normalised it can score as speech.
_MIN_BURST_FRAMES = 5  # A shorter sound between silences is no speech.
_OVER_USUAL_SHORTFALL = 2.0  # Garbage costs at least this many times the median word's shortfall.
_MAX_HESITATION_FRAMES = 150
_MIN_LONE_FRAMES = 10  # A word that is really said between two pauses lasts longer.
_MIN_LONE_GAP_FRAMES = 20
_HESITATIONS = {"en": ("uh", "um", "er", "ah", "hmm"), "fr": ("euh", "hum")}


@dataclass(frozen=True, eq=False)
class TextCheck:
    """Checks texts against one stretch of audio, of ``T`` frames.

    Attributes:
        aligner: A frame source's. Its own costs are not used.
        scores: ``float32[T, columns]``, from the same source.
        intensity_db: ``float32[T]``.
        thresholds: For that source.
    """

    aligner: Aligner
    scores: np.ndarray
    intensity_db: np.ndarray
    thresholds: Thresholds

    @property
    def reader(self) -> ReadingChooser:
        """Chooses a text's readings, letting its words go unspoken as :meth:`match` does."""
        return ReadingChooser(self.aligner.with_costs(self.thresholds.costs), self.scores)

    def part(self, start_frame: int, end_frame: int) -> "TextCheck":
        """The check of the frames between two, which it counts from 0."""
        own = slice(start_frame, end_frame)
        return replace(self, scores=self.scores[own], intensity_db=self.intensity_db[own])

    def match(self, words: Sequence[str]) -> Segments:
        """Align spoken words, letting any go unspoken at a cost.

        Words that find no room are tried again as hurried speech. One with no speech under it
        is left out too. A word that is left out alone is put back, and the words that remain are
        aligned again. One that finds no sound of its own stands beside its neighbour.

        Returns:
            The words and the pauses between them, which tile the frames. An unspoken word has no
            length, and stands at the end of the last spoken one.
        """

        def aligned(chosen: np.ndarray, costs: SearchCosts) -> Segments:
            kept = [words[i] for i in np.flatnonzero(chosen)]
            return self.aligner.align_words(self.scores, kept, costs)

        costs, every = replace(self.thresholds.costs, skipped_state=None), np.ones(len(words), bool)
        path = aligned(every, costs)
        if not was_spoken(path).all() and costs != self.thresholds.costs:
            path = aligned(every, costs := self.thresholds.costs)
        took_time = was_spoken(path) & ~self._is_soundless(path, surely=True)
        share = self.thresholds.settled_garbage_share
        if share is not None and self.untranscribed(path):
            costs = replace(costs, garbage_frame=self._settled_garbage(path, share))
        elif took_time.all():
            return self._without_strays(path)
        all_spoken = replace(costs, unspoken_word=np.inf)
        is_spoken = ~_in_unspoken_stretch(~took_time)
        try:
            path = aligned(is_spoken, all_spoken)
        except ProsodyError:
            is_spoken, path = took_time, aligned(took_time, all_spoken)
        end_frame = np.append(0, path.end_frame[~path.is_filler])[np.cumsum(is_spoken)]
        start_frame = end_frame.copy()
        start_frame[is_spoken] = path.start_frame[~path.is_filler]
        return self._without_strays(with_pauses(words, start_frame, end_frame, len(self.scores)))

    def untranscribed(self, path: Segments) -> list[tuple[int, int]]:
        """The start and end frames of the speech that lies in the pauses of a path."""
        pauses = zip(
            path.start_frame[path.is_pause].tolist(), path.end_frame[path.is_pause].tolist()
        )
        return [span for start, end in pauses for span in self.speech(start, end)]

    def has_problem(self, path: Segments) -> bool:
        """Whether a path has an unspoken word or untranscribed speech."""
        return not was_spoken(path).all() or bool(self.untranscribed(path))

    def speech(self, start_frame: int, end_frame: int) -> list[tuple[int, int]]:
        """The start and end frames of each stretch of speech between two frames."""
        fewest = self.thresholds.min_speech_frames
        if end_frame - start_frame < fewest:
            return []
        is_speech = self._over_silence[start_frame:end_frame] > self.thresholds.costs.garbage_frame
        for start, end in runs_of(is_speech):
            is_speech[start:end] = end - start >= _MIN_BURST_FRAMES
        for start, end in runs_of(is_speech, _MIN_BURST_FRAMES):
            is_speech[start:end] &= not self._is_hesitation(start_frame + start, start_frame + end)
        intensity_db = self.intensity_db[start_frame:]
        return [
            (start_frame + start, start_frame + end)
            for start, end in runs_of(is_speech, _MAX_QUIET_FRAMES)
            if is_speech[start:end].sum() >= fewest
            and np.ptp(np.percentile(intensity_db[start:end], [2, 98])) >= _MIN_RANGE_DB
        ]

    def phones(self, path: Segments) -> Alignment:
        """A path without its unspoken words, with the phones of the others."""
        return self.aligner.align_segments(self.scores, path.take(path.frames > 0))

    def shortfalls(self, words: Segments) -> np.ndarray:
        """How far each timed word's score lies under the best state's, on average for a frame."""
        best = span_sums(self._best, words.start_frame, words.end_frame)
        return (best - self.aligner.align_segments(self.scores, words).score) / words.frames

    def evidence(self, alignment: Alignment, ngram: NGram | None = None) -> np.ndarray:
        """``float64[words, 10]``: ``fit_evidence`` and ``context_evidence``, for :meth:`phones`."""
        is_speech = self._over_silence > self.thresholds.costs.garbage_frame
        fit = fit_evidence(alignment, self.aligner, self.scores, self._best)
        return np.hstack([fit, fit[:, :1] * context_evidence(alignment.segments, is_speech, ngram)])

    def confidences(self, alignment: Alignment, ngram: NGram | None = None) -> np.ndarray:
        """``float64[words]``: the probability that each word of :meth:`phones` is right."""
        weights, path = self.thresholds.confidence_weights, alignment.segments
        sure = expit(self.evidence(alignment, ngram)[:, : len(weights)] @ weights)
        return np.where(self._is_soundless(path), 0.0, sure)

    def _settled_garbage(self, path: Segments, share: float) -> float:
        """A lower cost of garbage, at which the words of a path still beat it.

        A strong accent fits badly throughout, and cheap garbage would take its words' frames.
        """
        full = self.thresholds.costs.garbage_frame
        shortfalls = self.shortfalls(path.take(~path.is_filler & (path.frames > 0)))
        known = shortfalls[np.isfinite(shortfalls)]
        usual = np.median(known) if len(known) else 0.0
        return float(min(max(share * full, _OVER_USUAL_SHORTFALL * usual), full))

    def _without_strays(self, path: Segments) -> Segments:
        """Move each scrap of a word that lies alone in silence up to the word before or after it.

        A swallowed or mispronounced word fits nowhere, so the search may leave it anywhere in a
        pause, however long. It goes to the side that sounds more like speech.
        """
        words = path.take(~path.is_filler)
        start, end, spoken = words.start_frame, words.end_frame, np.flatnonzero(words.frames)
        gaps = np.concatenate([[np.inf], start[spoken[1:]] - end[spoken[:-1]], [np.inf]])
        is_scrap = (self._is_soundless(path) & (words.frames < _MIN_LONE_FRAMES))[spoken]
        is_stray = is_scrap & (np.minimum(gaps[:-1], gaps[1:]) >= _MIN_LONE_GAP_FRAMES)
        if len(spoken) < 2 or not is_stray.any():
            return path
        start, end = start.copy(), end.copy()
        for place in np.flatnonzero(is_stray):
            word, frames = spoken[place], words.frames[spoken[place]]
            sides = [*end[spoken[:place][-1:]], *start[spoken[place + 1 :][:1]] - frames]
            start[word] = max(sides, key=lambda at: self._over_silence[at : at + frames].sum())
            end[word] = start[word] + frames
        end = np.maximum.accumulate(np.where(words.frames > 0, end, 0))
        return with_pauses(words.words(), end - words.frames, end, len(self.scores))

    def _is_soundless(self, path: Segments, surely: bool = False) -> np.ndarray:
        soundless = is_soundless(path, self._over_silence, self.thresholds.speech_margin, surely)
        return soundless[~path.is_filler]

    @cached_property
    def _over_silence(self) -> np.ndarray:
        return over_silence(self.scores, self.aligner)

    @cached_property
    def _best(self) -> np.ndarray:
        silence = self.scores[:, : self.aligner.table.first_speech].max(axis=1)
        return silence + np.maximum(self._over_silence, 0)

    def _is_hesitation(self, start_frame: int, end_frame: int) -> bool:
        share, frames = self.thresholds.hesitation_share, end_frame - start_frame
        words = _HESITATIONS.get(self.aligner.lexicon.language, ())
        if not share or not words or frames > _MAX_HESITATION_FRAMES:
            return False
        each = Segments.from_words(words, [0] * len(words), [frames] * len(words))
        shortfalls = self.part(start_frame, end_frame).shortfalls(each)
        return bool((shortfalls < share * self.thresholds.costs.garbage_frame).any())


def runs_of(flags: np.ndarray, max_gap: int = 0) -> list[tuple[int, int]]:
    """The start and end of each run of true flags, bridging up to ``max_gap`` false ones.

    >>> runs_of(np.array([1, 1, 0, 1, 0, 0, 1], bool), max_gap=1)
    [(0, 4), (6, 7)]
    """
    places = np.flatnonzero(flags)
    runs = np.split(places, 1 + np.flatnonzero(np.diff(places) > max_gap + 1))
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _in_unspoken_stretch(is_left_out: np.ndarray) -> np.ndarray:
    is_unspoken = np.zeros_like(is_left_out)
    for start, end in runs_of(is_left_out, _MAX_STRAY_WORDS):
        count = is_left_out[start:end].sum()
        is_unspoken[start:end] = count >= min(_MIN_UNSPOKEN_WORDS, len(is_left_out))
    return is_unspoken
