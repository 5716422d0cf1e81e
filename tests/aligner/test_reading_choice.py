"""The search through a text's readings, against aligning each reading on its own."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hmm_toys import LEXICON, noise, saying, toy_model

from k2_prosody.aligner.aligner import Aligner, was_spoken
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.text.edit_distance import edit_distance
from k2_prosody.text.normalise import Token
from k2_prosody.text.reading_graph import ReadingGraph
from k2_prosody.text.word_graph import Step, paths

ALIGNER = Aligner(toy_model(np.random.default_rng(0)), LEXICON)
WORDS = ["a", "bee", "ba", "abbey"]


def random_text(random):
    """A graph, and each of its paths as the words of every token with whether they are unusual."""

    def phrase():
        return tuple(random.choice(WORDS, random.integers(1, 3)).tolist())

    tokens, others = [Token("--", ())], [()]
    for _ in range(3):
        tokens.append(Token("x", phrase()))
        steps = Step(0, 1, phrase()), Step(0, 2, phrase()), Step(1, 2, phrase())
        others.append(steps if random.random() < 0.7 else ())
    choices = [
        [(token.words, False), *((words, True) for words in (paths(steps) if steps else ()))]
        for token, steps in zip(tokens, others)
    ]
    return ReadingGraph.of(tokens, others), list(product(*choices))


def score_of(scores, words):
    """Of the best alignment of plain words, added up frame by frame."""
    if ALIGNER.table.min_frames(words) > len(scores):
        return -np.inf
    states = ALIGNER.frame_states(scores, words)
    stay, leaves = ALIGNER.self_loop[states], np.diff(states, append=-1) != 0
    moves = np.log(np.where(leaves, 1 - stay, stay)).sum() - 5 * (leaves & (states == 2)).sum()
    return scores[range(len(scores)), states].sum() + moves


@pytest.mark.parametrize("seed", range(12))
def test_the_chosen_reading_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    (graph, readings), scores = random_text(random), noise(random, 48, 4)
    aligner = ALIGNER.with_costs(SearchCosts(untranscribed=np.inf, other_reading=3.0))
    arcs, path = aligner.align_readings(scores, graph)
    best = max(
        score_of(scores, [word for words, _ in reading for word in words])
        - 3 * sum(is_other for _, is_other in reading)
        for reading in readings
    )
    assert score_of(scores, path.words()) - 3 * graph.opens_other[arcs].sum() == pytest.approx(best)
    assert [word for token in graph.tokens_along(arcs) for word in token.words] == path.words()
    assert [0, *path.end_frame] == [*path.start_frame, 48]


@pytest.mark.parametrize("seed", range(6))
def test_the_unspoken_words_are_the_best_of_all_readings_and_subsets(seed):
    random = np.random.default_rng(seed)
    a, b, c, d, e, f = ((word,) for word in random.choice(WORDS, 6).tolist())
    tokens = [Token("x", a), Token("y", b), Token("z", c)]
    graph = ReadingGraph.of(tokens, [(Step(0, 1, d),), (Step(0, 1, e + f),), ()])
    costs = SearchCosts(untranscribed=np.inf, unspoken_word=1.0, unspoken_stretch=6.0)
    scores = noise(random, 12, 4)

    def total(words, is_spoken):
        stretches = (np.diff(np.array(is_spoken, int), prepend=1) < 0).sum()
        kept = [word for word, flag in zip(words, is_spoken) if flag]
        return score_of(scores, kept) - (len(words) - len(kept)) - 6 * stretches

    aligner = ALIGNER.with_costs(replace(costs, other_reading=0.0))
    path = aligner.align_readings(scores, graph)[1]
    best = max(
        total(words, subset)
        for words in (first + second + c for first in (a, d) for second in (b, e + f))
        for subset in product([False, True], repeat=len(words))
    )
    assert total(path.words(), was_spoken(path)) == pytest.approx(best, abs=0.3)


def test_readings_are_followed_through_long_audio_and_untranscribed_speech():
    is_other = np.random.default_rng(0).random(500) < 0.5
    said = ["B AA B AA " if flag else "B IY " for flag in is_other]
    scores = saying("".join(said[:200]) + "AA " * 1000 + "".join(said[200:]))
    graph = ReadingGraph.of([Token("x", ("bee",))] * 500, [(Step(0, 1, ("ba", "ba")),)] * 500)
    arcs, path = ALIGNER.align_readings(scores, graph)
    assert [token.words != ("bee",) for token in graph.tokens_along(arcs)] == is_other.tolist()
    assert path.is_pause.sum() == 1


@pytest.mark.parametrize("seed", range(8))
def test_the_closest_reading_has_the_fewest_errors_of_all(seed):
    random = np.random.default_rng(seed)
    graph, readings = random_text(random)
    heard = [random.choice(WORDS, size).tolist() for size in (4, 7)]

    def errors(phrases):
        own = np.array([1 + WORDS.index(word) for words in phrases for word in words], np.int32)
        others = (np.array([1 + WORDS.index(word) for word in h], np.int32) for h in heard)
        return min(edit_distance(own, other) for other in others)

    fewest = min(errors(words for words, _ in reading) for reading in readings)
    assert errors(token.words for token in graph.closest_to(heard)) == fewest
