import pickle

import numpy as np
import pytest
from brute_force import all_paths, levenshtein, random_lattice

from k2_prosody.lattice.expansion import expand
from k2_prosody.lattice.nbest import nbest, nbest_lattice
from k2_prosody.lattice.oracle import ErrorCounter, oracle
from k2_prosody.lattice.pruning import arc_posteriors, prune
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.text.ngram import NGram


@pytest.fixture(params=range(12))
def lattice(request):
    return random_lattice(request.param)


def path_scores(lattice):
    paths = all_paths(lattice.graph)
    return paths, np.array([lattice.scores()[path].sum() for path in paths])


def test_arcs_are_sorted_and_dead_ends_dropped(lattice):
    assert (np.diff(lattice.graph.source) >= 0).all()
    assert (lattice.graph.source < lattice.graph.target).all()
    assert "dead" not in lattice.segments.vocabulary
    assert len(lattice.segments.distinct()[0]) == len(lattice.segments)


def test_both_searches_find_the_best_path(lattice):
    paths, scores = path_scores(lattice)
    assert list(lattice.best_path()) == paths[scores.argmax()]
    assert list(lattice.graph.best_arcs(lattice.scores())) == paths[scores.argmax()]


def test_posteriors_equal_path_sums_and_k2s(lattice):
    paths, scores = path_scores(lattice)
    expected = np.zeros(lattice.num_arcs)
    for path, share in zip(paths, np.exp(scores) / np.exp(scores).sum()):
        expected[path] += share
    np.testing.assert_allclose(arc_posteriors(lattice), expected, atol=1e-9)
    by_k2 = import_k2().create_fsa_vec([lattice.to_fsa()]).get_arc_post(True, True).exp()
    np.testing.assert_allclose(by_k2[:-1], expected, atol=1e-5)


def test_a_beam_keeps_the_arcs_of_the_paths_inside_it(lattice):
    paths, scores = path_scores(lattice)
    inside = {arc for path, s in zip(paths, scores) if s >= scores.max() - 1.5 for arc in path}
    assert set(prune(lattice, beam=1.5).origin) == set(lattice.origin[list(inside)])


@pytest.mark.parametrize("limit", [{"min_posterior": 0.99}, {"max_arcs": 1}, {"beam": 0.0}])
def test_the_best_path_survives_any_pruning(lattice, limit):
    assert list(prune(lattice, **limit).origin) == list(lattice.origin[lattice.best_path()])


def test_nbest_lists_distinct_word_sequences_in_order(lattice):
    paths, scores = path_scores(lattice)
    best = {}
    for i in np.argsort(-scores):
        best.setdefault(tuple(lattice.words(paths[i])), paths[i])
    assert [list(path) for path in nbest(lattice, 5)] == list(best.values())[:5]
    listed = nbest_lattice(lattice, 5)
    assert {tuple(listed.words(p)) for p in all_paths(listed.graph)} == set(list(best)[:5])


@pytest.mark.parametrize("reference", ["", "a", "A b c", "c c a b a b x"])
def test_the_oracle_has_the_fewest_errors_then_the_best_score(lattice, reference):
    paths, scores = path_scores(lattice)
    errors = [levenshtein(lattice.words(path), reference.lower().split()) for path in paths]
    count, path = oracle(lattice, reference.split())
    assert count == min(errors)
    assert list(path) == paths[np.lexsort((-scores, errors))[0]]
    counter = ErrorCounter(lattice.segments, reference.split(), "words")
    assert counter.errors_of(lattice.segment[path] for path in paths).tolist() == errors


def test_expansion_gives_each_path_its_sentence_probability(lattice):
    rng = np.random.default_rng(0)
    ngram = NGram.train([list(rng.choice(["a", "b"], rng.integers(1, 6))) for _ in range(20)], 3)
    expanded = expand(lattice, ngram)
    paths = all_paths(expanded.graph)
    assert sorted(tuple(expanded.origin[path]) for path in paths) == sorted(
        tuple(lattice.origin[path]) for path in all_paths(lattice.graph)
    )
    for path in paths:
        assert expanded.lm[path].sum() == pytest.approx(ngram.log_prob(expanded.words(path)))


@pytest.mark.parametrize("lm_scale", [0.5, 3.0])
@pytest.mark.parametrize("max_histories", [None, 1])
def test_pruning_inside_the_expansion_equals_pruning_after_it(lattice, lm_scale, max_histories):
    ngram = NGram.train([["a", "b", "c"], ["b", "b", "a", "c"], ["c"]], 3)
    settings = ngram, lm_scale, -1.0, 4.0, max_histories
    after = prune(expand(lattice, *settings), beam=2.0)
    inside = expand(lattice, *settings, lattice_beam=2.0)
    assert inside.origin.tolist() == after.origin.tolist()
    assert inside.lm.tolist() == after.lm.tolist()


def test_an_unconnected_lattice_is_empty_and_still_answers():
    segments = Segments.from_words(["a", "b"], [0, 9], [5, 12])
    empty = pickle.loads(pickle.dumps(WordLattice.from_arcs("u", [0, 2], [1, 3], segments, [0, 0])))
    assert empty.num_arcs == len(empty.best_path()) == prune(empty, 0.1).num_arcs == 0
    assert nbest(empty, 3) == []
    assert oracle(empty, ["a", "b"])[0] == 2


def test_a_cycle_is_refused():
    segments = Segments.from_words(["a"] * 4, [0] * 4, [1] * 4)
    with pytest.raises(ProsodyError, match="lattice u: .*cycle"):
        WordLattice.from_arcs("u", [0, 1, 2, 2], [1, 2, 1, 3], segments, np.zeros(4))
