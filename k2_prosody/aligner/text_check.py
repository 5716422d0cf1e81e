"""Checking a text against its audio: unspoken words, untranscribed speech, and confidences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from k2_prosody.aligner.aligner import Aligner, was_spoken, with_pauses
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.frame_source import CONFIDENCE_INPUTS, Thresholds
from k2_prosody.aligner.reading_choice import ReadingChooser
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.reading_graph import ReadingGraph

__all__ = ["TextCheck", "runs_of"]

_MIN_UNSPOKEN_WORDS = 2  # One word that fits badly only gets a low confidence.
_MAX_STRAY_WORDS = 2  # So many words between unspoken ones have found their sounds by chance.
_MAX_QUIET_FRAMES = 100  # A longer silence parts two stretches of untranscribed speech.
_MIN_RANGE_DB = 6.0  # Steady noise varies less, and once it is normalised it can score as speech.
_MIN_BURST_FRAMES = 5  # A shorter sound between silences is no speech.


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

    def match(self, words: Sequence[str]) -> Segments:
        """Align spoken words, letting any go unspoken at a cost.

        A word that is left out alone is put back, and the words that remain are aligned again.

        Returns:
            The words and the pauses between them, which tile the frames. An unspoken word has no
            length, and stands at the end of the last spoken one.
        """

        def aligned(chosen: np.ndarray, costs: SearchCosts) -> Segments:
            kept = ReadingGraph.of_words([words[i] for i in np.flatnonzero(chosen)])
            return self.aligner.with_costs(costs).align_readings(self.scores, kept)[1]

        path = aligned(np.ones(len(words), bool), self.thresholds.costs)
        took_time = was_spoken(path)
        if took_time.all():
            return path
        all_spoken = replace(self.thresholds.costs, unspoken_word=np.inf)
        is_spoken = ~_in_unspoken_stretch(~took_time)
        try:
            path = aligned(is_spoken, all_spoken)
        except ProsodyError:
            is_spoken, path = took_time, aligned(took_time, all_spoken)
        end_frame = np.append(0, path.end_frame[~path.is_filler])[np.cumsum(is_spoken)]
        start_frame = end_frame.copy()
        start_frame[is_spoken] = path.start_frame[~path.is_filler]
        return with_pauses(words, start_frame, end_frame, len(self.scores))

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
        pause, first_speech = self.scores[start_frame:end_frame], self.aligner.table.first_speech
        garbage = pause[:, first_speech:].max(axis=1) - self.thresholds.costs.garbage_frame
        is_speech = garbage > pause[:, :first_speech].max(axis=1)
        for start, end in runs_of(is_speech):
            is_speech[start:end] = end - start >= _MIN_BURST_FRAMES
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

    def evidence(self, alignment: Alignment) -> np.ndarray:
        """Measure how well each word of :meth:`phones` fits its frames.

        A frame's *shortfall* is how far the score of the word's own state lies below the best one.

        Returns:
            ``float64[words, 7]``: a constant 1; the log of one plus the mean shortfall over the
            word's frames, over its worst phone's, and over all the words'; the log of its number
            of phones, and of its frames a phone; and whether its pronunciation was guessed. A
            word that has no pronunciation gets a row of zeros, and so even odds.
        """
        segments, scores = alignment.segments, self.scores
        words = np.flatnonzero(~segments.is_filler)
        evidence, best = np.zeros((len(words), CONFIDENCE_INPUTS)), scores.max(axis=1)
        has_phones, total = alignment.num_phones[words] > 0, 0.0
        for row, s in zip(np.flatnonzero(has_phones), words[has_phones]):
            own = slice(alignment.phone_offsets[s], alignment.phone_offsets[s + 1])
            states = self.aligner.table.chain_of(alignment.phone[own])
            columns = np.repeat(states, alignment.state_frames[own].ravel())
            frames = segments.start_frame[s] + np.arange(len(columns))
            shortfall, lengths = best[frames] - scores[frames, columns], alignment.frames[own]
            by_phone = np.add.reduceat(shortfall, np.cumsum(lengths) - lengths) / lengths
            total += shortfall.sum()
            is_guessed = segments.vocabulary[segments.word[s]] not in self.aligner.lexicon
            evidence[row, :3] = 1, np.log1p(shortfall.mean()), np.log1p(by_phone.max())
            evidence[row, 4:] = np.log(len(lengths)), np.log(lengths.mean()), is_guessed
        evidence[has_phones, 3] = np.log1p(total / max(alignment.frames.sum(), 1))
        return evidence

    def confidences(self, alignment: Alignment) -> np.ndarray:
        """``float64[words]``: the probability that each word of :meth:`phones` is right."""
        return expit(self.evidence(alignment) @ self.thresholds.confidence_weights)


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
