"""Segments: the distinct (word, pronunciation, start, end) of a lattice or a transcript."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.support.ragged import distinct_rows
from k2_prosody.text.words import filler_test, fold

__all__ = ["Segments", "number_words"]


def number_words(words: Iterable[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """The distinct words in the order in which they appear, and each word's ``int32`` index there.

    >>> vocabulary, numbers = number_words(["to", "be", "to"])
    >>> vocabulary, numbers.tolist()
    (('to', 'be'), [0, 1, 0])
    """
    ids: dict[str, int] = {}
    numbers = np.array([ids.setdefault(word, len(ids)) for word in words], np.int32)
    return tuple(ids), numbers


@dataclass(frozen=True, eq=False)
class Segments:
    """Flat ``int32[S]`` arrays, one entry a segment.

    Silence and noise are segments whose word is a filler. An epsilon is a filler of no length.
    """

    vocabulary: tuple[str, ...]
    word: np.ndarray
    """Index into ``vocabulary``."""
    pronunciation: np.ndarray
    """Index into the lexicon's pronunciations of the word, or -1 where it is not known."""
    start_frame: np.ndarray
    end_frame: np.ndarray
    """Exclusive. Frames are 10 ms, counted from the start of the cut."""

    def __post_init__(self) -> None:
        for name in ("word", "pronunciation", "start_frame", "end_frame"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), np.int32))

    @classmethod
    def from_words(
        cls,
        words: Sequence[str],
        start_frame: ArrayLike,
        end_frame: ArrayLike,
        pronunciation: ArrayLike = -1,
    ) -> "Segments":
        """One segment for each of ``words``, in their order.

        Args:
            words: As they are written; fillers such as ``<sil>`` are pauses.
            start_frame: ``int[words]``, in 10 ms frames.
            end_frame: ``int[words]``, exclusive.
            pronunciation: ``int[words]``, or one number for all; -1 where it is not known.

        >>> Segments.from_words(["<sil>", "yes"], [0, 20], [20, 55]).frames.tolist()
        [20, 35]
        """
        vocabulary, word = number_words(words)
        variants = np.broadcast_to(pronunciation, word.shape).copy()
        return cls(vocabulary, word, variants, np.asarray(start_frame), np.asarray(end_frame))

    def __len__(self) -> int:
        return len(self.word)

    @property
    def frames(self) -> np.ndarray:
        """Each segment's length."""
        return self.end_frame - self.start_frame

    @cached_property
    def is_filler(self) -> np.ndarray:
        """``bool[S]``: silence, noise, sentence marks and epsilons."""
        return np.array(list(map(filler_test(), self.vocabulary)), bool)[self.word]

    @cached_property
    def spelling(self) -> np.ndarray:
        """``int32[S]``: 0 for a filler, else a number shared by words that differ only in case."""
        folded = number_words(map(fold, self.vocabulary))[1] + 1
        return folded[self.word] * ~self.is_filler

    @property
    def is_pause(self) -> np.ndarray:
        """``bool[S]``: fillers that take time."""
        return self.is_filler & (self.end_frame > self.start_frame)

    def words(self, index: np.ndarray | slice = slice(None)) -> list[str]:
        """The words of the segments at ``index``, without fillers."""
        return [self.vocabulary[w] for w in self.word[index][~self.is_filler[index]]]

    def take(self, index: np.ndarray) -> "Segments":
        """The segments at ``int`` positions or under a mask, with the vocabulary cut to theirs."""
        word, vocabulary = self.word[index], self.vocabulary
        is_used = np.zeros(len(vocabulary), bool)
        is_used[word] = True
        if not is_used.all():
            vocabulary = tuple(compress(vocabulary, is_used.tolist()))
            word = (np.cumsum(is_used, dtype=np.int32) - 1)[word]
        others = self.pronunciation[index], self.start_frame[index], self.end_frame[index]
        taken = Segments(vocabulary, word, *others)
        if "is_filler" in vars(self):  # Hand on the cached property, which is slow to find.
            vars(taken)["is_filler"] = self.is_filler[index]
        return taken

    def distinct(self) -> tuple["Segments", np.ndarray]:
        """The distinct segments in time order, and ``int32[S]``: which of them each one is."""
        columns = self.start_frame, self.end_frame, self.word, self.pronunciation
        first, index = distinct_rows(*columns)
        return self.take(first), index.astype(np.int32)
