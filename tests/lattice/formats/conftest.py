"""Brute-force views of a lattice, and random lattices."""

import numpy as np
import pytest

from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice


def _paths(lattice):
    """Every path, as a list of arcs."""
    graph = lattice.graph
    ending = {graph.num_states - 1: [[]]}
    for arc in reversed(range(graph.num_arcs)):
        longer = [[arc, *path] for path in ending[graph.target[arc]]]
        ending.setdefault(graph.source[arc], []).extend(longer)
    return ending.get(0, [])


def _timed_words(lattice, path):
    spans = lattice.segments.take(lattice.segment[path])
    rows = zip(spans.word, spans.start_frame, spans.end_frame, spans.is_filler)
    return tuple((spans.vocabulary[w], int(a), int(b)) for w, a, b, filler in rows if not filler)


@pytest.fixture
def paths():
    return _paths


@pytest.fixture
def timed_words():
    """``timed_words(lattice)`` is (word, start, end) along the best path."""
    return lambda one: list(_timed_words(one, one.graph.best_arcs(one.scores())))


@pytest.fixture
def language():
    """Each sequence of (word, start, end), or of bare words, with its best score."""

    def best_scores(lattice, times=True):
        best, scores = {}, lattice.scores()
        for path in _paths(lattice):
            key = _timed_words(lattice, path) if times else tuple(lattice.words(np.array(path)))
            best[key] = max(best.get(key, -np.inf), scores[path].sum())
        return best

    return best_scores


@pytest.fixture
def random_lattice():
    def make(seed, id="utt"):
        random = np.random.default_rng(seed)
        words = ["<sil>", "one", "two", "'em", "café", 'a"b', "c\\d", "x=y", "[noise]"]
        frame = np.append(0, np.cumsum(random.integers(2, 30, 5)))
        source = np.append(np.arange(5), random.integers(0, 5, 7))
        target = np.minimum(source + np.append(np.ones(5, int), random.integers(1, 4, 7)), 5)
        segments = Segments.from_words(
            random.choice(words, 12).tolist(),
            frame[source],
            frame[target],
            random.integers(-1, 3, 12),
        )
        scores = random.normal(-50, 20, 12), random.normal(-4, 2, 12)
        return WordLattice.from_arcs(
            id, source, target, segments, *scores, lm_scale=7.5, word_penalty=-2.0
        )

    return make


@pytest.fixture
def lattices(random_lattice):
    return [random_lattice(seed, f"utt{seed}") for seed in range(4)]
