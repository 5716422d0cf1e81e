"""Score FSAs, the CRF, risk and posteriors, against sums over every path."""

from types import SimpleNamespace

import numpy as np
import pytest
from brute_force import all_paths, levenshtein, random_lattice
from scipy.special import logsumexp, softmax

from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.posteriors import WordPosteriors
from k2_prosody.decoding.scored_lattice import ScoredLattice, Scores, run_scorer
from k2_prosody.decoding.search_graph import compose
from k2_prosody.model_folder.system import FIRST_PASS, System, select_columns
from k2_prosody.scorers.pause_context import pause_context_fsa, pause_contexts
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.support.errors import ProsodyError
from k2_prosody.tuning.crf import SegmentalCrf
from k2_prosody.tuning.risk import DevSet

COLUMNS = (*FIRST_PASS, "own.x", "own.y")
SEEDS = range(6)
REFERENCE = ["a", "c", "b"]


def with_columns(seed):
    lattice = random_lattice(seed)
    values = np.random.default_rng(seed).normal(size=(len(lattice.segments), 2))
    return ScoredLattice(lattice, {"own": Scores(COLUMNS[-2:], values.astype(np.float32))})


def weights_for(seed):
    return np.random.default_rng(seed).normal(size=len(COLUMNS)) * [1, 1, 1, 1, 0.1, 1, 1, 1]


def enumerated(search):
    """Each path's column sums and words."""
    paths = all_paths(search.graph)
    sums = np.array([search.features(np.array(path)).sum(axis=0) for path in paths], float)
    return sums, [search.lattice.words(search.arc[path]) for path in paths]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gather_equals_intersection_with_a_one_state_fsa(seed):
    gathered = with_columns(seed)
    values = gathered.scores["own"].values
    loops = np.zeros(len(values), int)
    fsa = ScoreFsa(loops, loops, np.arange(len(values)), values, np.array([0]))
    intersected = ScoredLattice(gathered.lattice, {"own": Scores(COLUMNS[-2:], fsa)})
    system = System(dict(zip(COLUMNS, weights_for(seed))))
    assert best_result(intersected, system) == best_result(gathered, system)


@pytest.mark.parametrize("seed", range(20))
def test_each_word_is_scored_in_its_own_pause_context(seed):
    lattice = random_lattice(seed)
    arcs = lattice.graph.source, lattice.graph.target, lattice.segment
    utterance = SimpleNamespace(segments=lattice.segments, arcs=arcs)
    contexts = pause_contexts(utterance)
    fsa = pause_context_fsa(utterance, contexts, np.column_stack(contexts[1:]))
    twins = {name: Scores((f"{name}.before", f"{name}.after"), fsa) for name in "pq"}
    search = compose(ScoredLattice(lattice, twins), ["p.before", "q.after"])
    paths = all_paths(search.graph)
    assert sorted(list(search.arc[path]) for path in paths) == sorted(all_paths(lattice.graph))
    for path in map(np.array, paths):
        timed = path[lattice.segments.frames[search.segment[path]] > 0]
        pause = np.pad(lattice.segments.is_pause[search.segment[timed]], 1, constant_values=True)
        expected = np.column_stack([pause[:-2], pause[2:]]) * ~pause[1:-1, None]
        np.testing.assert_array_equal(search.features(timed), expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_crf_loss_and_gradient_equal_path_sums(seed):
    graphs = [compose(with_columns(seed + 10 * i), COLUMNS) for i in range(3)]
    weights = weights_for(seed)
    loss, gradient = 0.0, 0.0
    for sums, words in map(enumerated, graphs):
        scores = sums @ weights
        errors = [levenshtein(each, REFERENCE) for each in words]
        target = np.array([each == words[np.lexsort((-scores, errors))[0]] for each in words])
        loss += logsumexp(scores) - logsumexp(scores[target])
        gradient += softmax(scores) @ sums - softmax(scores[target]) @ sums[target]
    crf = SegmentalCrf(DevSet.of(graphs, [REFERENCE] * 3), weights)
    crf.loss(0 * weights)  # k2 must not keep anything from an earlier call
    found = crf.loss(weights)
    assert found[0] == pytest.approx(loss, abs=1e-4)
    np.testing.assert_allclose(found[1], gradient, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_sampled_risk_approaches_the_exact_expectation(seed):
    search, weights = compose(with_columns(seed), COLUMNS), 0.3 * weights_for(seed)
    sums, words = enumerated(search)
    errors = np.array([levenshtein(each, REFERENCE) for each in words])
    share = softmax(sums @ weights)
    risk = DevSet.of([search] * 200, [REFERENCE] * 200).risk(weights, np.random.default_rng(0))
    assert risk.errors / 200 == pytest.approx(share @ errors, abs=0.02)
    exact = (share * (errors - share @ errors)) @ sums
    assert (np.abs(risk.gradient / 200 - exact) <= 0.03 * sums.std(axis=0) + 1e-6).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_word_posteriors_equal_path_sums(seed):
    search = compose(with_columns(seed), COLUMNS)
    scores, segments = search.scores(weights_for(seed)), search.lattice.segments
    paths = all_paths(search.graph)
    table = np.zeros((len(segments.vocabulary), search.lattice.num_frames))
    for path, share in zip(paths, softmax([scores[path].sum() for path in paths])):
        for s in search.segment[path]:
            table[segments.word[s], segments.start_frame[s] : segments.end_frame[s]] += share
    words = np.flatnonzero(~segments.is_filler)
    spans = [
        table[segments.word[s], segments.start_frame[s] : segments.end_frame[s]] for s in words
    ]
    evidence = WordPosteriors(search, scores).evidence(words)
    np.testing.assert_allclose(evidence[:, 1], [span[(len(span) - 1) // 2] for span in spans])
    np.testing.assert_allclose(evidence[:, 2], [span.mean() for span in spans], atol=1e-9)


def test_the_default_system_is_the_first_pass():
    for lattice in map(random_lattice, range(20)):
        result = best_result(ScoredLattice(lattice), System())
        assert list(result.arcs) == list(lattice.origin[lattice.best_path()])


def test_nan_becomes_the_mean_for_a_frame_of_speech():
    segments = random_lattice(1).segments
    words = np.flatnonzero(~segments.is_filler)
    values = np.where(segments.is_filler, 99.0, -2.0 * segments.frames)[:, None]
    values[words[0]] = np.nan
    scorer = SimpleNamespace(name="own", columns={"x": "prosody"}, score=lambda _: values)
    utterance = SimpleNamespace(id="u", segments=segments, posterior=np.ones(len(segments)))
    filled = run_scorer(scorer, utterance).values[words, 0]
    np.testing.assert_allclose(filled, -2.0 * segments.frames[words], rtol=1e-5)
    scorer.columns = {"x": "prosody", "y": "prosody"}
    with pytest.raises(ProsodyError, match="Scorer 'own' gave u scores of shape"):
        run_scorer(scorer, utterance)


def test_columns_are_chosen_by_kind_and_name():
    columns = {"a.x": "prosody", "a.y": "prosody", "b.z": "template"}
    assert list(select_columns(columns, ["b.*", "kind:prosody", "-a.x"])) == ["a.y", "b.z"]
    with pytest.raises(ProsodyError, match="no column 'a.z'"):
        select_columns(columns, ["a.z"])
