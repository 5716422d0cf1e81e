import pickle
from itertools import product

import numpy as np
import pytest
from hmm_toys import LEXICON, PHONES, best_score, noise, saying, segmentations, toy_model

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import states_of
from k2_prosody.aligner.viterbi import SKIP_LOG_PROB
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError


@pytest.fixture(scope="module")
def aligner():
    return pickle.loads(pickle.dumps(Aligner(toy_model(np.random.default_rng(0)), LEXICON)))


def spelled(alignment):
    segments = alignment.segments
    return [
        (segments.vocabulary[w], a, b)
        for w, a, b in zip(segments.word, segments.start_frame, segments.end_frame)
    ]


def test_segments_equal_enumeration(aligner):
    random, durations = np.random.default_rng(1), aligner.model.durations
    segments = Segments.from_words(
        ["abbey", "<sil>", "A", "a", "a", "bee"],
        [1, 2, 3, 3, 3, 4],
        [13, 10, 9, 9, 9, 14],
        [0, -1, -1, 1, 7, 0],
    )
    for _ in range(10):
        scores = noise(random, 14)
        found = aligner.align_segments(scores, segments)
        variants = [best_score(durations, scores[3:9], [phone]) for phone in (1, 3)]
        abbey, edges = max(segmentations(durations, scores[1:13], states_of([1, 2, 3])))
        pause = max(best_score(durations, scores[2:10], [0] * n) for n in (1, 2))
        bee = best_score(durations, scores[4:], [2, 3])
        wanted = [abbey, pause, max(variants), variants[1], max(variants), bee]
        np.testing.assert_allclose(found.score, wanted, atol=1e-4)
        best = np.argmax(variants)
        assert found.segments.pronunciation.tolist() == [0, -1, best, 1, best, 0]
        assert found.num_phones.tolist() == [3, 0, 1, 1, 1, 2]
        assert found.state_frames[:3].ravel().tolist() == np.diff(edges).tolist()
        assert found.start_frame[:3].tolist() == [1 + edge for edge in edges[:-1:3]]
        assert found.end_frame[-1] == 14


def test_phones_carry_stress_and_syllables(aligner):
    found = aligner.align_segments(saying("AA B IY"), Segments.from_words(["abbey"], [0], [18]))
    assert [PHONES[phone] for phone in found.phone] == ["AA", "B", "IY"]
    assert found.is_nucleus.tolist() == [True, False, True]
    assert found.syllables.stress.tolist() == [1, 0]
    assert found.syllables.end_frame.tolist() == [6, 18]


@pytest.mark.parametrize("frames", [2, 3, 4, 5])
def test_a_hurried_word_equals_enumeration(aligner, frames):
    scores, states = noise(np.random.default_rng(frames), frames, 4), states_of([2, 3])
    stay = aligner.model.self_loop

    def score(path):
        visited = states[sorted(set(path))]
        stays = np.log(stay[states[[*path]]]).sum() + np.log(1 / stay[visited] - 1).sum()
        return (
            scores[range(frames), states[[*path]]].sum()
            + stays
            + SKIP_LOG_PROB * (6 - len(visited))
        )

    paths = [p for p in product(range(6), repeat=frames) if [*p] == sorted(p) and p[0] < 3 <= p[-1]]
    found = aligner.align_segments(scores, Segments.from_words(["bee"], [0], [frames]))
    assert found.score[0] == pytest.approx(max(map(score, paths)), abs=1e-4)
    assert (
        found.state_frames.ravel().tolist()
        == np.bincount(max(paths, key=score), minlength=6).tolist()
    )


def test_segments_that_cannot_be_aligned(aligner):
    words = ["abbey", "zebra", "odd", "!NULL", "<sil>", "bee", "bee"]
    segments = Segments.from_words(words, [0, 0, 0, 4, 4, 4, 30], [2, 9, 9, 4, 5, 14, 40])
    found = aligner.align_segments(noise(np.random.default_rng(2), 12), segments)
    assert found.is_unaligned.tolist() == [True, True, True, False, False, False, True]
    assert np.isnan(found.score).tolist() == found.is_unaligned.tolist()
    assert found.score[3] == 0 and found.end_frame[-1] == 12
    assert aligner.missing(words) == ["zebra", "odd"]
    assert len(aligner.align_segments(saying("AA"), Segments.from_words([], [], [])).phone) == 0


def test_a_transcript_equals_enumeration(aligner):
    random = np.random.default_rng(3)
    for _ in range(4):
        scores = noise(random, 12, 6)
        scores[:, :3] += 4
        wanted = max(
            best_score(aligner.model.durations, scores, [*[0] * i, first, *[0] * j, last, *[0] * k])
            - aligner.costs.pause * (i + j + k)
            for first, last, i, j, k in product((1, 3), (1, 3), *[range(3)] * 3)
        )
        found = aligner.align_transcript(scores, ["a", "a"])
        pauses = np.where(found.segments.is_filler, np.nan, found.score)
        for s in np.flatnonzero(found.segments.is_filler):
            part = scores[found.segments.start_frame[s] : found.segments.end_frame[s]]
            pauses[s] = max(
                best_score(aligner.model.durations, part, [0] * n) - n * aligner.costs.pause
                for n in (1, 2)
            )
        assert pauses.sum() == pytest.approx(wanted, abs=1e-3)


def test_a_transcript_tiles_the_cut(aligner):
    scores = saying("SIL SIL IY IY B AA B SIL B IY SIL")
    found = aligner.align_transcript(scores, ["<s>", "A", "a", "zebra", "[noise]", "bee"])
    assert spelled(found) == [
        ("<sil>", 0, 12),
        ("A", 12, 18),
        ("a", 18, 24),
        ("zebra", 24, 42),
        ("<sil>", 42, 48),
        ("bee", 48, 60),
        ("<sil>", 60, 66),
    ]
    assert found.segments.pronunciation[1:3].tolist() == [1, 1]
    assert np.flatnonzero(found.is_unaligned).tolist() == [3]
    assert spelled(aligner.align_transcript(scores, [])) == [("<sil>", 0, 66)]


def test_a_long_transcript_and_one_that_the_beam_loses(aligner):
    found = aligner.align_transcript(saying("B IY B AA SIL " * 2000), ["bee", "ba"] * 2000)
    assert found.segments.frames.tolist() == [12, 12, 6] * 2000
    forced = aligner.align_transcript(saying("SIL", 60), ["abbey"] * 15)
    assert forced.segments.words() == ["abbey"] * 15


def test_bad_input_is_explained(aligner):
    with pytest.raises(ProsodyError, match="needs 9 frames, and the audio has only 6"):
        aligner.align_transcript(saying("AA"), ["abbey"])
    with pytest.raises(ProsodyError, match=r"shape \(frames, 12\)"):
        aligner.align_transcript(np.zeros((20, 5)), ["a"])
    with pytest.raises(ProsodyError, match="does not fit"):
        aligner.align_transcript(np.full((20, 12), np.nan), ["a"])
