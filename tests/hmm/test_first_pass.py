import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hmm_toys import LEXICON, noise, random_durations, saying, toy_model

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.hmm.explicit_durations.search import align_chains
from k2_prosody.hmm.first_pass import decoding_graph
from k2_prosody.hmm.first_pass.decoder import FirstPass, FirstPassConfig
from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.lattice.nbest import nbest
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.ngram import NGram

WIDE = FirstPassConfig(2.0, -1.0, -1.5, search_beam=200, lattice_beam=6, max_arcs_per_s=10**5)
TEXT = ["a bee", "a bee ba", "be a abbey", "abbey a", "ba ba bee", "zebra odd a", "a bee"]


def recogniser(seed, order=2, config=WIDE):
    model, ngram = toy_model(np.random.default_rng(seed)), NGram.train(map(str.split, TEXT), order)
    return FirstPass(model, LEXICON, ngram, config), model, ngram


def exhaustive(durations, scores, pronunciations, log_prob):
    """The best score of each word string, found by aligning every string of words and pauses."""
    entries = [
        (w, [durations.unit_ids[u] for u in p]) for w in pronunciations for p in pronunciations[w]
    ]
    best = {}
    for size in range(1, len(scores) // 3 + 1):
        for string in product([("", [0]), *entries], repeat=size):
            units = [unit for _, each in string for unit in each]
            if 3 * len(units) <= len(scores):
                am = align_chains(durations, scores, units, [0, len(units)], [0], [len(scores)])[0][
                    0
                ]
                words = tuple(word for word, _ in string if word)
                pauses = (np.diff([1, *(bool(word) for word, _ in string)]) < 0).sum()
                rest = WIDE.word_penalty * len(words) + WIDE.pause_penalty * pauses
                total = am + WIDE.lm_scale * log_prob(words) + rest
                best[words] = max(total, best.get(words, -np.inf))
    return best


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_lattice_holds_the_best_strings_with_exact_scores(order):
    words = ("a", "bee", "be", "ba", "abbey")
    spellings = {word: [p.phones for p in LEXICON.pronunciations(word)] for word in words}
    for seed in range(3):
        first_pass, model, ngram = recogniser(seed, order)
        scores = noise(np.random.default_rng(seed), 14)
        wanted = exhaustive(model.durations, scores, spellings, ngram.log_prob)
        lattice = first_pass.decode("x", scores)
        paths = nbest(lattice, order)
        found = [lattice.scores()[path].sum() for path in paths]
        np.testing.assert_allclose(found, sorted(wanted.values())[::-1][:order], atol=1e-3)
        for path in paths:
            assert lattice.lm[path].sum() == pytest.approx(
                ngram.log_prob(lattice.words(path)), abs=1e-4
            )
        assert wanted[tuple(first_pass.best_words(scores))] == pytest.approx(found[0], abs=1e-3)


def test_arcs_have_true_times_and_the_aligners_scores():
    first_pass, model, _ = recogniser(3)
    scores = noise(np.random.default_rng(3), 80, 1.0)
    lattice = first_pass.decode("x", scores)
    segments, graph = lattice.segments, lattice.graph
    frame = np.zeros(graph.num_states, int)
    frame[graph.target] = segments.end_frame[lattice.segment]
    assert frame[-1] == 80 and lattice.num_arcs > 50
    assert (frame[graph.source] == segments.start_frame[lattice.segment]).all()
    assert (frame[graph.target] == segments.end_frame[lattice.segment]).all()
    aligned = Aligner(model, LEXICON).align_segments(scores, segments).score
    wanted = (aligned + WIDE.pause_penalty * segments.is_filler)[lattice.segment]
    np.testing.assert_allclose(lattice.am, wanted, atol=1e-3)


@pytest.mark.parametrize("tail", [True, False])
def test_explicit_durations_and_a_grammar_with_two_back_off_roots(tail):
    # State 2 follows "x" and backs off to 0; state 3 follows "X" and backs off to 1.
    arcs = [(0, 2, 0, -1.0), (0, 3, 1, -0.5), (1, 2, 2, -0.2), (2, 3, 1, -0.1)]
    backoff = np.array([-1, -1, 0, 1]), np.array([0, 0, -0.7, -0.3])
    final = np.array([-np.inf, -0.4, -np.inf, -np.inf])
    grammar = Grammar(("x", "X", "y"), *map(np.array, zip(*arcs)), *backoff, final, 2)
    spellings = {"x": [["AA"], ["B", "AA"]], "X": [["AA_B4"], ["B", "AA_B4"]], "y": [["IY"]]}
    pairs = {"xx": -1.7, "xX": -0.1, "Xy": -0.5, "yx": -1.7, "yX": -0.1, "X.": -0.7}

    def log_prob(words):
        return sum(pairs.get(a + b, -np.inf) for a, b in zip(["x", *words], [*words, "."]))

    for seed in range(4):
        random = np.random.default_rng(seed)
        durations, scores = random_durations(random, tail).weighted(1 + seed % 2), noise(random, 14)
        wanted = exhaustive(durations, scores, spellings, log_prob)
        first_pass = FirstPass.from_grammar(durations, spellings, grammar, WIDE)
        lattice = first_pass.decode("x", scores)
        assert lattice.scores()[lattice.best_path()].sum() == pytest.approx(
            max(wanted.values()), abs=1e-3
        )
        assert tuple(first_pass.best_words(scores)) == max(wanted, key=wanted.get)


def test_a_wider_beam_rescues_audio_that_stops_inside_a_word(caplog):
    narrow = replace(WIDE, search_beam=8, min_active_states=1)
    first_pass, _, _ = recogniser(4, config=narrow)
    scores = saying("SIL AA B")
    searched = []
    graph, k2 = first_pass.graph, pytest.importorskip("k2")
    with pytest.MonkeyPatch.context() as patch:
        real = k2.intersect_dense_pruned
        patch.setattr(
            k2, "intersect_dense_pruned", lambda *a, **k: searched.append(a[0]) or real(*a, **k)
        )
        lattice = first_pass.decode("x", scores)
    assert lattice.num_frames == 18 and len(searched) > 1 and searched[0] is graph
    for frames in (0, 2):
        assert first_pass.decode("short", scores[:frames]).num_arcs == 0
        assert first_pass.best_words(scores[:frames]) == []
    assert "short: the first pass found no path" in caplog.text


def test_adjusting_the_scores_pickling_and_the_arc_limit():
    first_pass, _, _ = recogniser(5, config=replace(WIDE, max_arcs_per_s=20))
    assert first_pass.graph.num_arcs
    first_pass = pickle.loads(pickle.dumps(first_pass))
    lattice = first_pass.decode("x", saying("B AA"), adjust=lambda _: saying("SIL IY"))
    assert lattice.words(lattice.best_path()) == ["a"]
    assert lattice.segments.pronunciation[lattice.segment[lattice.best_path()]].tolist() == [-1, 1]
    assert 0 < first_pass.decode("x", noise(np.random.default_rng(5), 60, 1)).num_arcs <= 20


def test_bad_input_is_explained(monkeypatch):
    first_pass, model, _ = recogniser(6)
    with pytest.raises(ProsodyError, match="finite scores"):
        first_pass.decode("x", np.full((9, 12), np.nan))
    with pytest.raises(ProsodyError, match="No word of the language model"):
        FirstPass(model, LEXICON, NGram.train([["zebra", "odd"]], 2))
    with pytest.raises(ValueError, match="search_beam"):
        FirstPassConfig(search_beam=0)
    monkeypatch.setattr(decoding_graph, "MAX_GRAPH_ARCS", 10)
    with pytest.raises(ProsodyError, match="smaller vocabulary"):
        first_pass.decode("x", saying("AA"))
