import numpy as np
import pytest

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.lattice.segments import Segments


@pytest.fixture
def make_alignment():
    """From `(word, start_frame, end_frame, syllables)`; a syllable is a list of phone ids."""

    def make(*entries):
        words, starts, ends, _ = zip(*entries)
        offsets, phones, syllables, bounds = [0], [], [], []
        for _, start, end, parts in entries:
            own = [phone for part in parts for phone in part]
            phones += own
            syllables += [number for number, part in enumerate(parts) for _ in part]
            offsets.append(len(phones))
            edges = np.linspace(start, end, 3 * len(own) + 1).astype(np.int32)
            bounds += [edges[3 * n : 3 * n + 4] for n in range(len(own))]
        bounds = np.array(bounds, np.int32).reshape(-1, 4)
        return Alignment(
            Segments.from_words(words, starts, ends),
            np.zeros(len(words), np.float32),
            np.array(offsets, np.int32),
            np.array(phones, np.int32),
            bounds[:, 0].copy(),
            np.diff(bounds),
            np.zeros(len(phones), np.int8),
            np.array(syllables, np.int32),
            np.ones(len(phones), bool),
        )

    return make
