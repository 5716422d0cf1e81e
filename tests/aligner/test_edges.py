"""Refined edges, on spectra whose true boundaries lie within frames."""

import numpy as np
import pytest

from k2_prosody.aligner.aligner import with_pauses
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.edges import refined_edges


def one_word(edges, num_frames):
    count, path = len(edges) - 1, with_pauses(["word"], edges[:1], edges[-1:], num_frames)
    offsets = np.append(0, np.cumsum(~path.is_filler) * count)
    frames, zeros = np.outer(np.diff(edges), [1, 0, 0]), np.zeros(count, int)
    return Alignment(path, np.zeros(len(path)), offsets, zeros, edges[:-1], frames, *[zeros] * 3)


@pytest.mark.parametrize("seed", range(10))
def test_edges_move_to_where_the_spectrum_changes(seed):
    random = np.random.default_rng(seed)
    true = 10 + np.cumsum(random.uniform(10, 14, 6))
    spectra = np.vstack([np.ones(40), random.uniform(2, 5, (5, 40)), np.ones(40)])
    passed = np.clip(np.arange(1, 111)[:, None] - np.append(-1, true), 0, 1)
    shares = passed - np.pad(passed[:, 1:], ((0, 0), (0, 1)))
    rough = np.rint(true).astype(int) + [-5, *random.integers(-2, 3, 4), 5]
    start, end = refined_edges(one_word(rough, 110), np.log(shares @ spectra) / 0.15)
    assert start[1:] == pytest.approx(true[1:-1], abs=0.01) and (start[1:] == end[:-1]).all()
    assert [start[0], end[-1]] == pytest.approx(true[[0, -1]], abs=0.5)


@pytest.mark.parametrize("seed", range(30))
def test_every_phone_keeps_some_length_whatever_the_audio(seed):
    random = np.random.default_rng(seed)
    rough = np.cumsum(random.integers(1, 5, 12)) - 1
    log_mel = random.normal(size=(rough[-1] + seed % 3, 40)) * 20 * (seed > 2)
    start, end = refined_edges(one_word(rough, len(log_mel)), log_mel)
    assert (end - start > 0.2).all() and rough[0] <= start[0] and end[-1] <= rough[-1]
