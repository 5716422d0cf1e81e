"""Phones and syllables inside segments, for a transcript or for a whole lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from k2_prosody.lattice.segments import Segments

__all__ = ["Alignment", "Syllables"]


@dataclass(frozen=True, eq=False)
class Syllables:
    """Flat arrays, one entry a syllable, in the order of the alignment's phones."""

    segment: np.ndarray
    first_phone: np.ndarray
    end_phone: np.ndarray
    start_frame: np.ndarray
    end_frame: np.ndarray
    stress: np.ndarray
    of_phone: np.ndarray
    """``[N]``: the syllable that each phone of the alignment belongs to."""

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
    score: np.ndarray
    """``float32[S]``: the HMM's log-likelihood, NaN for an unaligned word."""
    phone_offsets: np.ndarray
    """``int32[S + 1]``."""
    phone: np.ndarray
    """``int32[N]``: index into the acoustic model's phones."""
    start_frame: np.ndarray
    """``int32[N]``."""
    state_frames: np.ndarray
    """``int32[N, 3]``: frames in each HMM state; 0 for a state skipped in a very short phone."""
    stress: np.ndarray
    """``int8[N]``: lexical stress of the phone's syllable (0, 1, 2), or -1 where unknown."""
    syllable: np.ndarray
    """``int32[N]``: the syllable's index within its word."""
    is_nucleus: np.ndarray
    """``bool[N]``."""

    @cached_property
    def frames(self) -> np.ndarray:
        """``int32[N]``: each phone's length."""
        return self.state_frames.sum(axis=1, dtype=np.int32)

    @cached_property
    def end_frame(self) -> np.ndarray:
        """``int32[N]``: the frame after each phone's last."""
        return self.start_frame + self.frames

    @cached_property
    def num_phones(self) -> np.ndarray:
        """``[S]``: phones in each segment."""
        return np.diff(self.phone_offsets)

    @cached_property
    def segment(self) -> np.ndarray:
        """``[N]``: the segment that owns each phone."""
        return np.repeat(np.arange(len(self.segments), dtype=np.int32), self.num_phones)

    @cached_property
    def position(self) -> np.ndarray:
        """``[N]``: each phone's index within its word."""
        return np.arange(len(self.phone), dtype=np.int32) - self.phone_offsets[self.segment]

    @property
    def is_unaligned(self) -> np.ndarray:
        """``bool[S]``: words without phones."""
        return (self.num_phones == 0) & ~self.segments.is_filler

    def neighbour(self, offset: int) -> np.ndarray:
        """``[N]``: the phone ``offset`` places along in the same word, or 0 past its edge."""
        position = self.position + offset
        inside = (position >= 0) & (position < self.num_phones[self.segment])
        return np.where(inside, np.roll(self.phone, -offset), 0).astype(np.int32)

    @cached_property
    def syllables(self) -> Syllables:
        """The phones grouped into their words' syllables."""
        opens = (self.position == 0) | (self.syllable != np.roll(self.syllable, 1))
        first = np.flatnonzero(opens)
        end = np.append(first[1:], len(self.phone))[: len(first)]
        return Syllables(
            self.segment[first],
            first,
            end,
            self.start_frame[first],
            self.end_frame[end - 1],
            self.stress[first],
            np.cumsum(opens) - 1,
        )

    def sum_by_segment(self, values: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        """Sum the values of phones or syllables over each segment.

        Args:
            values: ``[N]`` or ``[N, C]``, one row a phone.
            owner: for syllables' values, ``syllables.segment``.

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
