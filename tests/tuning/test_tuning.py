"""Tuning on made-up N-best lists whose true weights are known."""

from dataclasses import replace

import kaldialign
import numpy as np
import pytest
from scipy.special import softmax

from k2_prosody import Hypothesis, NbestList
from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.scored_lattice import ScoredLattice, Scores
from k2_prosody.decoding.search_graph import compose
from k2_prosody.lattice.formats.nbest.conversion import list_lattice, spoken_hypotheses
from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.model_folder.system import FIRST_PASS, LIST_FIRST_PASS, System
from k2_prosody.tuning.system_tuning import TuningConfig, speaker_folds, tune_system
from k2_prosody.tuning.weight_prior import LearntWeights

WORDS = ["ant", "bee", "cat", "dog", "eel"]
OWN = tuple(f"own.{n}" for n in range(20))
COLUMNS = {**FIRST_PASS, **dict.fromkeys(OWN, "prosody")}


def scored_list(id, texts, scores):
    entries = [{"text": text, "score": float(score)} for text, score in zip(texts, scores)]
    hypotheses = tuple(spoken_hypotheses(NbestList.from_dict({"id": id, "hypotheses": entries})))
    return ScoredLattice(list_lattice(id, hypotheses), hypotheses=hypotheses)


def corpus(count, seed, useful):
    """One-word lists. The true word is drawn by the first pass's score and ``useful`` weights."""
    rng, lists, references = np.random.default_rng(seed), [], {}
    for number in range(count):
        scores, own = rng.normal(0, 1.5, len(WORDS)), rng.normal(size=(len(WORDS), len(OWN)))
        scored = scored_list(f"utt{number}", WORDS, scores)
        rows = [WORDS.index(word) for word in scored.lattice.segments.words()]
        lists.append(replace(scored, scores={"own": Scores(OWN, own[rows].astype("f4"))}))
        references[f"utt{number}"] = [rng.choice(WORDS, p=softmax(scores + own @ useful))]
    return lists, references


def tuned(lists, references, learnt=None, **settings):
    config = TuningConfig(**{"word_costs": (), **settings})
    folds = speaker_folds({id: id for id in references}, config.folds)
    baseline = tune_system(lists, references, folds, FIRST_PASS, config)
    return baseline, tune_system(lists, references, folds, COLUMNS, config, learnt, baseline)


def error_rate(system, lists, references):
    return np.mean([best_result(s, system).spoken != references[s.lattice.id] for s in lists])


def held_out_rate(tuning, references):
    return np.mean([tuning.held_out[id] != words for id, words in references.items()])


def test_held_out_words_follow_the_rules_that_decoding_does():
    lists, references = corpus(40, 0, np.zeros(len(OWN)))
    lists = [replace(s, is_soundless=np.array(s.lattice.segments.words()) != "eel") for s in lists]
    baseline, own = tuned(lists, references)
    assert {best_result(each, own.system).text for each in lists} == {"eel"}
    assert list(own.held_out.values()) == [["eel"]] * 40 != list(baseline.held_out.values())


def test_the_true_weights_are_found_and_kept():
    useful = np.array([1.5, -1.0] + [0.0] * 18)
    baseline, own = tuned(*corpus(400, 0, useful), regularisation=2, search_trials=4)
    found = own.system.vector[len(FIRST_PASS) :] / own.system.weights["first_pass.am"]
    assert own.share >= 0.75 and np.corrcoef(found, useful)[0, 1] > 0.9


def test_useless_columns_fit_dev_but_do_not_flatter_the_held_out_errors():
    fits, shares = [], []
    for seed in range(5):
        lists, references = corpus(40, seed, np.zeros(20))
        folds = speaker_folds({id: id for id in references}, 4)
        config = TuningConfig(regularisation=0.5, word_costs=())
        alone = tune_system(lists, references, folds, COLUMNS, config)
        fits.append((error_rate(alone.system, lists, references), held_out_rate(alone, references)))
        shares.append(tuned(lists, references, regularisation=0.5)[1].share)
    on_dev, held_out = np.mean(fits, axis=0)
    assert held_out > on_dev + 0.1 and np.mean(shares) < 0.5


def test_learnt_proportions_make_a_small_dev_set_enough():
    useful = np.random.default_rng(0).normal(0, 0.5, 20)
    large = tuned(*corpus(300, 1, useful), regularisation=2)[1]
    learnt = LearntWeights(large.system.columns, large.system.vector, large.information)
    small = corpus(16, 2, useful)
    likeness = [
        np.corrcoef(tuned(*small, prior)[1].fold_weights.mean(0)[len(FIRST_PASS) :], useful)[0, 1]
        for prior in (learnt, None)
    ]
    assert likeness[0] > 0.9 and not likeness[1] > 0.8


def test_a_column_that_was_never_learnt_is_fitted_beside_those_that_were():
    useful = np.append(np.random.default_rng(0).normal(0, 0.5, 19), 2)
    large = tuned(*corpus(300, 1, useful), regularisation=2)[1]
    whole = LearntWeights(large.system.columns, large.system.vector, large.information)
    found = tuned(*corpus(60, 2, useful), whole.restricted(whole.columns[:-1]))[1].system
    weights = found.vector[len(FIRST_PASS) :]
    assert weights.argmax() == 19 and np.corrcoef(weights[:19], useful[:19])[0, 1] > 0.8


def ranked_lists(count, seed, rank):
    """Lists whose first and true text is the one that ``rank(score, num_tokens)`` puts highest."""
    rng, lists, references = np.random.default_rng(seed), [], {}
    for number in range(count):
        entries = [(word, -rng.uniform(1, 9), rng.integers(1, 12)) for word in WORDS]
        entries.sort(key=lambda entry: -rank(*entry[1:]))
        texts = [Hypothesis(word, score, num_tokens=length) for word, score, length in entries]
        hypotheses = tuple(spoken_hypotheses(NbestList(f"utt{number}", texts)))
        lists.append(ScoredLattice(list_lattice(f"utt{number}", hypotheses), hypotheses=hypotheses))
        references[f"utt{number}"] = [entries[0][0]]
    return lists, references


def baseline_of(lists, references, columns):
    folds = speaker_folds({id: id for id in references}, 4)
    return tune_system(lists, references, folds, columns, TuningConfig()).system


def test_the_mean_score_ranks_as_whisper_does_whatever_the_order():
    system = System({"first_pass.mean_score": 1.0})
    assert error_rate(system, *ranked_lists(50, 0, lambda score, length: score / length)) == 0
    assert error_rate(System(), *ranked_lists(50, 0, lambda score, length: score / length)) > 0.2
    assert error_rate(system, *ranked_lists(50, 0, lambda score, length: score)) > 0.2


@pytest.mark.parametrize("columns", [FIRST_PASS, LIST_FIRST_PASS])
def test_a_choice_that_no_weights_can_beat_is_kept(columns):
    def rank(score, length):
        return np.sin(50 * score)

    system = baseline_of(*ranked_lists(60, 0, rank), columns)
    assert system.keeps_choice and error_rate(system, *ranked_lists(40, 1, rank)) == 0


def test_lists_in_any_order_are_ranked_by_their_scores():
    system = baseline_of(*corpus(300, 0, np.zeros(20)), LIST_FIRST_PASS)
    assert not system.keeps_choice
    assert abs(system.weights["first_pass.own_choice"]) < 0.5 * system.weights["first_pass.am"]


@pytest.mark.parametrize("seed", range(5))
def test_relative_scores_ignore_the_scale_and_survive_a_large_constant(seed):
    rng, columns = np.random.default_rng(seed), [c for c in LIST_FIRST_PASS if "relative" in c]
    texts, scores = ["ant bee", "Ant, bee.", "cat", "dog", "Dog!", "eel"], -rng.exponential(3, 6)

    def values(scores):
        search = compose(scored_list("utt", texts, scores), columns)
        return search.features(np.arange(search.graph.num_arcs))

    for scale in 0.01, 300:
        np.testing.assert_allclose(values(scale * scores), values(scores), atol=1e-5)
    assert np.ptp(values(scores - 5000)[:, 0]) >= 0.25 and not values(0 * scores)[:, 0].any()
    system = System(dict(zip(columns, [1.0, 0.0, 0.0])))
    assert best_result(scored_list("utt", texts, scores), system).text == texts[scores.argmax()]


def test_restricted_weights_are_those_of_a_smaller_regression():
    rng = np.random.default_rng(0)
    inputs, outputs = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3)), rng.normal(size=50)
    weights = np.linalg.lstsq(inputs, outputs, rcond=None)[0]
    found = LearntWeights(("a", "b", "c"), weights, inputs.T @ inputs).restricted(["c", "a"])
    np.testing.assert_allclose(found.weights, np.linalg.lstsq(inputs[:, [2, 0]], outputs, None)[0])
    assert found.restricted(["a", "new", "c"]).weights == pytest.approx(
        [found.weights[1], 0, found.weights[0]]
    )


@pytest.mark.parametrize("seed", range(10))
def test_consensus_on_a_list_has_the_fewest_expected_errors(seed):
    rng = np.random.default_rng(seed)
    texts = list({" ".join(rng.choice(WORDS[:3], rng.integers(1, 5))): 0 for _ in range(8)})
    scores = rng.normal(0, 0.5, len(texts))
    distances = [
        [kaldialign.edit_distance(a.split(), b.split())["total"] for b in texts] for a in texts
    ]
    expected = distances @ softmax(scores)
    chosen = best_result(scored_list("utt", texts, scores), System(word_cost=0.5)).text
    assert expected[texts.index(chosen)] <= expected.min() + 0.02 * np.ptp(scores)


@pytest.mark.parametrize("seed", range(10))
def test_the_closest_path_in_characters_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    *texts, reference = (" ".join(rng.choice(["ab", "a", "bca", "c"], 3)) for _ in range(6))
    lattice = scored_list("utt", texts, rng.normal(size=5)).lattice
    counter = ErrorCounter(lattice.segments, reference.split(), "characters")
    arcs = counter.closest_arcs(lattice.graph, lattice.segment, lattice.scores())
    letters = [list(text.replace(" ", "")) for text in (reference, *texts)]
    fewest = min(kaldialign.edit_distance(letters[0], each)["total"] for each in letters[1:])
    assert " ".join(lattice.words(arcs)) in texts
    assert counter.errors(lattice.segment[arcs], np.array([len(arcs)])) == [fewest]
