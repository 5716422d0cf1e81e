"""Aligned transcripts with their phrase boundaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.phrasing.phone_sets import PhoneSet
from k2_prosody.phrasing.tags import tagged, tags_of
from k2_prosody.text.words import fold

__all__ = ["PhraseTranscript"]


@dataclass(frozen=True, eq=False)
class PhraseTranscript:
    """One utterance's words and phones, and where its phrases end.

    Its *units* tile the utterance: its phones, and one silence for each stretch without any.
    """

    alignment: Alignment
    phones: tuple[str, ...]
    """The acoustic model's phones, silence first."""
    boundary_after: np.ndarray
    """``bool[words]``, fillers not counted."""

    @property
    def words(self) -> list[str]:
        """The words in lower case, without fillers."""
        return [fold(word) for word in self.alignment.segments.words()]

    @property
    def is_complete(self) -> bool:
        """Whether every word has phones. If not, some of the silences hide speech."""
        return not self.alignment.is_unaligned.any()

    @property
    def end_frame(self) -> np.ndarray:
        """``int32[units]``."""
        return self._units[1]

    def modes(self, phone_set: PhoneSet) -> np.ndarray:
        """The hidden mode of each of the alignment's phones."""
        alignment = self.alignment
        tags = np.zeros(len(alignment.segments), int)
        tags[~alignment.segments.is_filler] = tags_of(self.boundary_after)
        return phone_set.modes(alignment.is_nucleus, alignment.phone_offsets, tags)

    def allophones(self, phone_set: PhoneSet) -> list[str]:
        """The name of each unit."""
        plain = [self.phones[phone] for phone in self.alignment.phone]
        names = [*map(tagged, plain, self.modes(phone_set).tolist()), self.phones[0]]
        return [names[index] for index in self._units[0]]

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's index among the alignment's phones (-1 for silence), and its end."""
        alignment = self.alignment
        starts = np.append(alignment.start_frame, alignment.segments.end_frame.max(initial=0))
        gaps = np.flatnonzero(starts > np.append(0, alignment.end_frame))
        index = np.insert(np.arange(len(alignment.phone)), gaps, -1)
        return index, np.insert(alignment.end_frame, gaps, starts[gaps]).astype(np.int32)
