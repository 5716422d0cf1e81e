"""Pruned n-grams are still distributions, and packed ones keep their probabilities."""

import numpy as np
import pytest

from k2_prosody.text.ngram import NGram, step
from k2_prosody.text.small_ngram import load_packed, pruned, save_packed


def sentences(count, seed):
    """Each word strongly favours a few successors."""
    following = np.random.default_rng(0).dirichlet(np.full(30, 0.1), 30)
    rng, found = np.random.default_rng(seed), []
    for _ in range(count):
        words = [rng.integers(30)]
        for _ in range(rng.integers(8)):
            words.append(rng.choice(30, p=following[words[-1]]))
        found.append([f"w{word}" for word in words])
    return found


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("count", [0, 40, 150])
def test_each_history_of_a_pruned_model_sums_to_one(order, count):
    small = pruned(NGram.train(sentences(300, 1), order), count)
    assert count <= len(small.tables.word) - len(small.words) <= 2 * count
    words = [id for id, word in enumerate(small.words) if word != "<s>"]
    for state in range(len(small.history)):
        total = sum(np.exp(step(small.tables, state, word)[0]) for word in words)
        assert total == pytest.approx(1, abs=1e-3)


def test_a_tenth_of_the_ngrams_keeps_most_of_the_gain_over_unigrams():
    whole, held_out = NGram.train(sentences(1500, 1)), sentences(200, 2)
    models = whole, pruned(whole, len(whole.tables.word) // 10), pruned(whole, 0)
    best, small, worst = (sum(map(model.log_prob, held_out)) for model in models)
    assert small - worst > 0.7 * (best - worst) > 0
    assert pruned(whole, 10**6) is whole


@pytest.mark.parametrize("order", [1, 2, 3])
def test_packing_only_rounds_the_logs(order, tmp_path):
    ngram = NGram.train(sentences(300, 1), order)
    save_packed(ngram, tmp_path / "lm.npz")
    packed = load_packed(tmp_path / "lm.npz")
    assert sorted(packed.words) == sorted(ngram.words) and packed.order == order
    for words in [*sentences(50, 2), ["unheard"], []]:
        rounding = 0.1 * order * (len(words) + 1) + 1e-4
        assert packed.log_prob(words) == pytest.approx(ngram.log_prob(words), abs=rounding)
