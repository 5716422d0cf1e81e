"""A string of spoken words, with what the voice did on each and between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from k2_prosody.lattice.segments import Segments
from k2_prosody.word_prosody.cues import CUES

__all__ = ["NUM_VOICE_INPUTS", "SpokenWords"]

NUM_VOICE_INPUTS = 4 + len(CUES)

_LONGEST_PAUSE_FRAMES = 150
_SENTENCE_PAUSE_FRAMES = 60


@dataclass(frozen=True, eq=False)
class SpokenWords:
    """``W`` words in spoken order."""

    words: Sequence[str]
    cues: np.ndarray
    """``float32[W, len(CUES)]``."""
    gaps: np.ndarray
    """``int[W + 1]``: the frames without words before each word, and after the last."""

    @classmethod
    def along(
        cls, segments: Segments, cues: np.ndarray, path: np.ndarray, num_frames: int
    ) -> "SpokenWords":
        """The words among a path's segment ids, given the cues of all the segments."""
        own = path[~segments.is_filler[path]]
        gaps = np.append(segments.start_frame[own], num_frames) - np.append(
            0, segments.end_frame[own]
        )
        return cls(segments.words(own), cues[own], np.maximum(gaps, 0))

    @classmethod
    def silence(cls, num_frames: int) -> "SpokenWords":
        """A stretch of audio with no words."""
        return cls([], np.zeros((0, len(CUES)), np.float32), np.array([num_frames]))

    @classmethod
    def joined(cls, parts: Sequence["SpokenWords"]) -> "SpokenWords":
        """One or more stretches of audio, end to end."""
        gaps = [0]
        for part in parts:
            gaps[-1:] = [gaps[-1] + part.gaps[0], *part.gaps[1:]]
        words = [word for part in parts for word in part.words]
        return cls(words, np.concatenate([part.cues for part in parts]), np.array(gaps))

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, cue: str) -> np.ndarray:
        """``float32[W]``: one of ``CUES``."""
        return self.cues[:, CUES.index(cue)]

    def voice_inputs(self) -> np.ndarray:
        """``float32[W, NUM_VOICE_INPUTS]``: the pause after each word, and its cues.

        How much audio follows the last word says nothing, so that pause is fixed.
        """
        pause = np.minimum(np.append(self.gaps[1:-1], 100), _LONGEST_PAUSE_FRAMES)
        is_last = np.arange(len(self)) == len(self) - 1
        share = np.minimum(pause / _SENTENCE_PAUSE_FRAMES, 1)
        columns = np.log1p(pause), pause > 0, share, is_last, self.cues
        return np.column_stack(columns).astype(np.float32)
