from itertools import islice, product

import numpy as np
import pytest
from hmm_toys import LEXICON, best_score, noise, random_durations, segmentations, toy_model
from scipy import stats
from scipy.special import logsumexp

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import states_of
from k2_prosody.hmm.explicit_durations.search import (
    UnitChain,
    align_chains,
    realign,
    recognise_units,
)
from k2_prosody.hmm.explicit_durations.training import (
    ExplicitDurationConfig,
    em_steps,
    expected_counts,
    train_durations,
)
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError


def chain(units, ends):
    return UnitChain(np.array(units, np.int32), np.array(ends, np.int32))


def spoken(random, lengths, units=(1, 2, 4, 3), count=40, contrast=4.0):
    """Utterances whose states last ``lengths(unit)`` frames, and the start of their training."""
    initial = toy_model(random).durations.with_allophones({"AA_B4": "AA"})
    examples = []
    for _ in range(count):
        frames = np.array([[lengths(unit) for _ in range(3)] for unit in units])
        truth = initial.density[states_of(units)].repeat(frames.ravel())
        scores = noise(random, len(truth), 1.0)
        scores[np.arange(len(truth)), truth] += contrast
        examples.append((scores, chain(units, frames.sum(axis=1).cumsum())))
    return initial, examples


@pytest.mark.parametrize("tail", [True, False])
def test_viterbi_equals_enumeration(tail):
    random = np.random.default_rng(0)
    for _ in range(12):
        durations, scores = random_durations(random, tail), noise(random, 16)
        strings = [random.integers(0, 5, size) for size in (1, 2, 2, 3)]
        start = random.integers(0, 4, 4)
        end = start + random.integers(5, 13, 4)
        found, ends = align_chains(
            durations, scores, np.concatenate(strings), [0, 1, 3, 5, 8], start, end
        )
        wanted = [best_score(durations, scores[a:b], u) for u, a, b in zip(strings, start, end)]
        np.testing.assert_allclose(found, wanted, atol=1e-4)
        if np.isfinite(wanted[1]):
            halves = zip(strings[1], (start[1], ends[1]), ends[1:3])
            total = sum(best_score(durations, scores[a:b], [unit]) for unit, a, b in halves)
            assert total == pytest.approx(wanted[1], abs=1e-4)


def test_geometric_durations_score_as_the_plain_hmm():
    random = np.random.default_rng(1)
    model, scores = toy_model(random), noise(random, 60)
    plain = Aligner(model, LEXICON).align_segments(
        scores, Segments.from_words(["abbey"], [0], [60])
    )
    score, moved = realign(model.durations, scores, chain([1, 2, 3], [20, 40, 60]), 60)
    assert score == pytest.approx(plain.score[0], abs=1e-3)
    assert moved.end_frame.tolist() == plain.end_frame.tolist()


def test_realignment_keeps_within_its_margin():
    random = np.random.default_rng(2)
    for _ in range(10):
        durations, scores = random_durations(random), noise(random, 13)
        score, moved = realign(durations, scores, chain([4, 2], [6, 13]), margin_frames=1)
        allowed = [
            p for p in segmentations(durations, scores, states_of([4, 2])) if 5 <= p[1][3] <= 7
        ]
        assert score == pytest.approx(max(allowed)[0], abs=1e-4)
        assert moved.end_frame[0] == max(allowed)[1][3]


def test_recognition_equals_enumeration():
    random = np.random.default_rng(3)
    for _ in range(6):
        durations, scores, prior = (
            random_durations(random),
            noise(random, 9, 4),
            random.normal(size=5),
        )
        strings = (units for size in (1, 2, 3) for units in product(range(5), repeat=size))
        wanted = max(strings, key=lambda u: best_score(durations, scores, u) + prior[[*u]].sum())
        assert tuple(recognise_units(durations, scores, prior).units) == wanted
    assert len(recognise_units(durations, scores[:2]).units) == 0


@pytest.mark.parametrize("cap", [2, 4, 9])
def test_expected_counts_equal_enumeration(cap):
    random = np.random.default_rng(cap)
    for _ in range(4):
        durations, scores, states = random_durations(random), noise(random, 13), states_of([4, 1])
        paths = list(segmentations(durations, scores, states))
        total, wanted = logsumexp([score for score, _ in paths]), np.zeros((15, cap + 1))
        for score, edges in paths:
            for s, frames in zip(states, np.diff(edges)):
                wanted[s, min(frames, cap) - 1] += np.exp(score - total)
                wanted[s, cap] += np.exp(score - total) * max(frames - cap, 0)
        examples = [(scores, chain([4, 1], [6, 13]))]
        found, counts = expected_counts(durations, examples, ExplicitDurationConfig(max_frames=cap))
        assert found[0] == pytest.approx(total, abs=1e-4)
        np.testing.assert_allclose(counts, wanted, atol=1e-4)


@pytest.mark.parametrize("kind", ["geometric", "explicit", "gamma"])
def test_em_never_lowers_the_likelihood(kind):
    random = np.random.default_rng(4)
    initial, examples = spoken(random, lambda unit: 1 + random.poisson(unit), contrast=1.0)
    config = ExplicitDurationConfig(kind, smoothing=0.0, floor=0.01 if kind == "explicit" else 0.0)
    steps = list(islice(em_steps(initial, examples, config), 8))
    gains = np.diff([score for score, _ in steps])
    assert gains[0] > 1 and gains.min() > (-1e-2 if kind == "gamma" else -1e-5)
    total = np.exp(steps[-1][1].log_probabilities(2000)).sum(axis=1)
    np.testing.assert_allclose(total, 1, atol=1e-6)


def test_allophones_learn_their_own_durations_and_the_floor_sets_the_maximum():
    random = np.random.default_rng(5)
    initial, examples = spoken(random, lambda unit: 6 if unit == 4 else 2, contrast=20)
    config = ExplicitDurationConfig(smoothing=0.0, tail=False)
    trained = train_durations(initial, examples, config)
    assert trained.max_frames[3:].tolist() == [2] * 9 + [6] * 3
    assert np.exp(trained.log_probabilities(7))[12].round(3).tolist() == [0, 0, 0, 0, 0, 1, 0]
    plain = train_durations(initial, examples, ExplicitDurationConfig("geometric", smoothing=0.0))
    np.testing.assert_allclose(np.exp(plain.log_tail[[3, 12]]), [1 / 2, 5 / 6], atol=1e-3)


def test_an_unseen_allophone_takes_after_its_phone():
    random = np.random.default_rng(6)
    initial, examples = spoken(random, lambda unit: 3, units=(1, 2), contrast=20)
    trained = train_durations(initial, examples)
    assert np.exp(trained.log_probabilities(3))[12:, 2].min() > 0.95


def test_gamma_recovers_a_gamma_from_little_data():
    random = np.random.default_rng(7)
    frames = np.arange(1, 21)
    truth = stats.gamma.pdf(frames, 5, scale=1.2) / stats.gamma.pdf(frames, 5, scale=1.2).sum()
    initial, examples = spoken(
        random, lambda _: random.choice(frames, p=truth), count=25, contrast=20
    )
    distance = {}
    for kind in ("gamma", "explicit"):
        trained = train_durations(initial, examples, ExplicitDurationConfig(kind, 1, smoothing=0.0))
        distance[kind] = (
            np.abs(np.exp(trained.log_probabilities(20))[3:] - truth).sum(axis=1).mean()
        )
    assert distance["gamma"] < min(0.25, 0.6 * distance["explicit"])


def test_durations_round_trip_through_arrays():
    durations = random_durations(np.random.default_rng(8))
    again = Durations.from_arrays(durations.to_arrays())
    assert again.units == durations.units
    np.testing.assert_array_equal(again.log_probabilities(9), durations.log_probabilities(9))


def test_bad_input_is_explained():
    random = np.random.default_rng(9)
    durations, scores = random_durations(random), noise(random, 5)
    with pytest.raises(ProsodyError, match="do not fit"):
        realign(durations, scores, chain([1, 2], [2, 5]))
    with pytest.raises(ProsodyError, match="of only 5"):
        realign(durations, scores, chain([1], [9]))
    with pytest.raises(ProsodyError, match="Unit ids"):
        realign(durations, scores, chain([7], [5]))
    with pytest.raises(ProsodyError, match="no utterance"):
        train_durations(durations, [(scores, chain([1, 2], [2, 5]))])
    with pytest.raises(ProsodyError, match="no phone ZH"):
        durations.with_allophones({"ZH_B4": "ZH"})
