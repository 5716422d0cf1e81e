"""The n-gram's score FSA against the probabilities of whole sentences."""

from types import SimpleNamespace

import numpy as np
import pytest
from brute_force import all_paths, random_lattice

from k2_prosody.decoding.scored_lattice import ScoredLattice, Scores
from k2_prosody.decoding.search_graph import compose
from k2_prosody.scorers.ngram import NGramScorer
from k2_prosody.text.ngram import NGram

COLUMNS = "ngram.log_prob", "ngram.unknown"


@pytest.mark.parametrize("seed", range(15))
def test_every_path_is_accepted_once_with_its_sentences_probability(seed):
    rng, lattice = np.random.default_rng(seed), random_lattice(seed)
    ngram = NGram.train([rng.choice(["a", "b"], rng.integers(1, 6)).tolist() for _ in range(20)])
    arcs = lattice.graph.source, lattice.graph.target, lattice.segment
    fsa = NGramScorer(ngram).score(SimpleNamespace(segments=lattice.segments, arcs=arcs))
    search = compose(ScoredLattice(lattice, {"ngram": Scores(COLUMNS, fsa)}), COLUMNS)
    paths = all_paths(search.graph)
    assert sorted(search.arc[path].tolist() for path in paths) == sorted(all_paths(lattice.graph))
    for path in paths:
        words = lattice.words(search.arc[path])
        expected = ngram.log_prob(words), words.count("c")
        assert search.features(np.array(path)).sum(axis=0) == pytest.approx(expected, abs=1e-4)
