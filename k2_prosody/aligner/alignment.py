"""Phones and syllables inside segments, for a transcript or for a whole lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from k2_prosody.lattice.segments import Segments

__all__ = ["PHONE_FIELDS", "Alignment", "Syllables"]

PHONE_FIELDS = ("phone", "start_frame", "state_frames", "stress", "syllable", "is_nucleus")
"""The fields of an :class:`Alignment` that have a row for each phone, in order."""


@dataclass(frozen=True, eq=False)
class Syllables:
    """The ``Y`` syllables of an alignment of ``N`` phones, as flat arrays in the phones' order."""

    segment: np.ndarray
    """``int32[Y]``, ascending: the segment that owns each syllable."""
    first_phone: np.ndarray
    """``int64[Y]``: the index of each syllable's first phone among the alignment's ``N``."""
    end_phone: np.ndarray
    """``int64[Y]``: the index after that of its last phone."""
    nucleus: np.ndarray
    """``int64[Y]``: the index of its nucleus, or of its first phone if it has none."""
    start_frame: np.ndarray
    """``int32[Y]``: its first frame. Frames are 10 ms, counted from the start of the cut."""
    end_frame: np.ndarray
    """``int32[Y]``: the frame after its last."""
    stress: np.ndarray
    """``int8[Y]``: its lexical stress: 0 for none, 1 for primary, 2 for secondary, or -1 where the
    lexicon does not say."""
    of_phone: np.ndarray
    """``int64[N]``: the syllable that each phone of the alignment belongs to."""

    def __len__(self) -> int:
        return len(self.segment)


@dataclass(frozen=True, eq=False)
class Alignment:
    """``S`` segments and their ``N`` phones.

    Segment ``s`` owns phones ``phone_offsets[s]:phone_offsets[s + 1]``. Fillers own none. Nor
    does a word that is missing from the lexicon or too short for its phones: it is *unaligned*.
    A transcript's segments are in spoken order and tile the cut, pauses included.
    """

    segments: Segments
    """The ``S`` words and fillers, with their start and end frames."""
    score: np.ndarray
    """``float32[S]``: the natural log-likelihood of each segment's frames along its best path
    through the HMM, or NaN for an unaligned word."""
    phone_offsets: np.ndarray
    """``int32[S + 1]``: the index of each segment's first phone, and lastly ``N``."""
    phone: np.ndarray
    """``int32[N]``: each phone's id, which is its index in the aligner's ``model.phones``."""
    start_frame: np.ndarray
    """``int32[N]``: each phone's first frame. Frames are 10 ms, counted from the cut's start."""
    state_frames: np.ndarray
    """``int32[N, 3]``: frames in each HMM state; 0 for a state skipped in a very short phone."""
    stress: np.ndarray
    """``int8[N]``: the lexical stress of each phone's syllable: 0 for none, 1 for primary, 2 for
    secondary, or -1 where the lexicon does not say."""
    syllable: np.ndarray
    """``int32[N]``: the index of each phone's syllable within its word, from 0."""
    is_nucleus: np.ndarray
    """``bool[N]``: whether each phone is the nucleus of its syllable, which is mostly a vowel."""

    @cached_property
    def frames(self) -> np.ndarray:
        """``int32[N]``: each phone's length in frames."""
        return self.state_frames.sum(axis=1, dtype=np.int32)

    @cached_property
    def end_frame(self) -> np.ndarray:
        """``int32[N]``: the frame after each phone's last."""
        return self.start_frame + self.frames

    @cached_property
    def num_phones(self) -> np.ndarray:
        """``int32[S]``: how many phones each segment has."""
        return np.diff(self.phone_offsets)

    @cached_property
    def segment(self) -> np.ndarray:
        """``int32[N]``, ascending: the segment that owns each phone."""
        return np.repeat(np.arange(len(self.segments), dtype=np.int32), self.num_phones)

    @cached_property
    def position(self) -> np.ndarray:
        """``int32[N]``: each phone's index within its word, from 0."""
        return np.arange(len(self.phone), dtype=np.int32) - self.phone_offsets[self.segment]

    @property
    def is_unaligned(self) -> np.ndarray:
        """``bool[S]``: whether each segment is a word that has no phones."""
        return (self.num_phones == 0) & ~self.segments.is_filler

    def neighbour(self, offset: int) -> np.ndarray:
        """``int32[N]``: the id of the phone that lies ``offset`` places after each phone.

        A negative ``offset`` looks back. Past the edge of the word, the id is 0.
        """
        position = self.position + offset
        inside = (position >= 0) & (position < self.num_phones[self.segment])
        return np.where(inside, np.roll(self.phone, -offset), 0).astype(np.int32)

    @cached_property
    def syllables(self) -> Syllables:
        """The phones grouped into their words' syllables."""
        opens = (self.position == 0) | (self.syllable != np.roll(self.syllable, 1))
        first = np.flatnonzero(opens)
        end = np.append(first[1:], len(self.phone))[: len(first)]
        of_phone, nucleus = np.cumsum(opens) - 1, first.copy()
        nucleus[of_phone[self.is_nucleus]] = np.flatnonzero(self.is_nucleus)
        return Syllables(
            self.segment[first],
            first,
            end,
            nucleus,
            self.start_frame[first],
            self.end_frame[end - 1],
            self.stress[first],
            of_phone,
        )

    def sum_by_segment(self, values: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        """Sum the values of phones or syllables over each segment.

        Args:
            values: ``[N]`` or ``[N, C]``, one row a phone; or one row a syllable, with ``owner``.
            owner: The ascending segment id of each row, such as ``syllables.segment``.

        Returns:
            ``float32[S]`` or ``[S, C]``. Fillers get 0 and unaligned words NaN.
        """
        owner = self.segment if owner is None else owner
        sums = np.zeros((len(self.segments), *values.shape[1:]), np.float32)
        if len(owner):
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            sums[owner[first]] = np.add.reduceat(values.astype(np.float32), first, axis=0)
        sums[self.is_unaligned] = np.nan
        return sums
