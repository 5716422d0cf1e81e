"""Both of Hirose's scorers, on a toy speaker whose F0 is the Fujisaki model's."""

from types import SimpleNamespace

import numpy as np
import pytest

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.lattice.segments import Segments
from k2_prosody.scorers.f0_boundaries import F0BoundaryScorer
from k2_prosody.scorers.fujisaki import FujisakiScorer
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.scorers.word_accents import word_accents
from k2_prosody.scorers.word_tables import WordCueModel

# Each syllable is a consonant of 30 ms and a vowel of 210 ms.
STRESS = {
    "insight": [1, 0],
    "incite": [0, 1],
    "the": [0],
    "tea": [1],
    "bonjour": [-1, -1],
    "hashiga": [-1] * 3,
    "卵": [-1] * 3,
    "を": [-1],
}


def aligned(*words):
    """Each word is (spelling, start frame); one that has no stress pattern has no phones."""
    names, starts = zip(*words)
    patterns = [STRESS.get(name, []) for name in names]
    ends = [start + 24 * (len(pattern) or 2) for start, pattern in zip(starts, patterns)]
    phones = [
        (start + 24 * index + 3 * vowel, 1 + 6 * vowel, stress, index, vowel)
        for start, pattern in zip(starts, patterns)
        for index, stress in enumerate(pattern)
        for vowel in (0, 1)
    ]
    start, frames, stress, syllable, vowel = np.array(phones, np.int32).reshape(-1, 5).T
    return Alignment(
        Segments.from_words(names, starts, ends),
        np.zeros(len(names), np.float32),
        np.cumsum([0, *(2 * len(pattern) for pattern in patterns)]),
        vowel + 1,
        start,
        np.tile(frames[:, None], 3),
        stress,
        syllable,
        vowel.astype(bool),
    )


def utterance(f0_hz, alignment):
    features = SimpleNamespace(
        f0_hz=f0_hz, intensity_db=np.zeros(len(f0_hz)), num_frames=len(f0_hz)
    )
    aligner = SimpleNamespace(lexicon=SimpleNamespace(language="en"))
    return Utterance.spoken(None, features, alignment, aligner)


def in_a_row(words):
    return aligned(*zip(words, np.cumsum([0, *(24 * len(STRESS[word]) for word in words)])))


def accented(words, rng):
    alignment = in_a_row(words)
    found = word_accents(alignment, "en", {})
    accents = [(on - 0.07, off - 0.1, 0.4) for on, off in found.accent_s[found.accented]]
    times = (np.arange(alignment.segments.end_frame[-1]) + 0.5) * 0.01
    log_f0 = Commands(110, [(-0.1, 0.4)], accents).log_f0(times)
    return utterance(np.exp(log_f0 + rng.normal(0, 0.01, len(times))), alignment)


def dipping(words, rng):
    """F0 has a hump on each word, and a pause after 'incite'."""
    humps = [120 + 40 * np.sin(np.linspace(0, np.pi, 24 * len(STRESS[word]))) for word in words]
    for word, hump, following in zip(words, humps, humps[1:]):
        if word == "incite":
            hump[-8:] = following[:18] = 0
    return utterance(np.concatenate(humps), in_a_row(words))


def fitted(scorer, speak, folder, cuts=()):
    rng = np.random.default_rng(0)
    spoken = [
        speak(rng.choice(["insight", "incite", "the", "tea"], 8).tolist(), rng) for _ in range(40)
    ]
    corpus = SimpleNamespace(map=lambda function: map(function, spoken), cuts=cuts)
    scorer.fit(corpus, scorer.Config(), folder)
    return scorer.load(folder, scorer.Config())


def scores(scorer, spoken, *words):
    table = scorer.score(utterance(spoken.features.f0_hz, aligned(*words)))
    assert table.dtype == np.float32 and table.shape == (len(words), len(scorer.columns))
    return dict(zip(scorer.columns, table.T))


@pytest.fixture(scope="module")
def fujisaki(tmp_path_factory):
    labels = SimpleNamespace(text="Hashiga", custom={"accent_types": [1]})
    cuts = [SimpleNamespace(supervisions=[labels])]
    return fitted(FujisakiScorer, accented, tmp_path_factory.mktemp("fujisaki"), cuts)


@pytest.fixture(scope="module")
def boundaries(tmp_path_factory):
    return fitted(F0BoundaryScorer, dipping, tmp_path_factory.mktemp("boundaries"))


@pytest.mark.parametrize(("said", "rival"), [("insight", "incite"), ("incite", "insight")])
def test_the_fit_tells_stress_patterns_apart(fujisaki, said, rival):
    spoken = accented(["insight", "the", said, "the"], np.random.default_rng(1))
    found = scores(fujisaki, spoken, ("insight", 0), (said, 72), (rival, 72), ("unheard", 72))
    assert found["error"][1] > found["error"][2]
    assert all(values[0] == 0 for values in found.values())  # It has no rival.
    assert all(np.isnan(values[3]) for values in found.values())


@pytest.mark.parametrize(("said", "rival"), [("tea", "the"), ("the", "tea")])
def test_the_accent_ratio_tells_stressed_words_from_unstressed(fujisaki, said, rival):
    spoken = accented(["insight", "the", said, "the"], np.random.default_rng(1))
    ratio = scores(fujisaki, spoken, (said, 72), (rival, 72))["accent"]
    assert ratio[0] > 0 > ratio[1]


def test_japanese_takes_accent_types_from_the_training_labels(fujisaki):
    assert fujisaki.accent_types == {"hashiga": 1}
    found = word_accents(aligned(("hashiga", 0)), "ja", fujisaki.accent_types)
    assert found.accent_s[0] == pytest.approx([0.03, 0.27])


def test_other_japanese_words_are_analysed():
    pytest.importorskip("pyopenjtalk")
    found = word_accents(aligned(("卵", 0), ("を", 72)), "ja", {})
    assert found.accent_s[0] == pytest.approx([0.27, 0.51])
    assert found.accented.tolist() == [True, False]


def test_stress_places_the_accent():
    found = word_accents(aligned(("<sil>", 0), ("insight", 0), ("incite", 0), ("the", 0)), "en", {})
    assert found.segment.tolist() == [1, 2, 3]
    assert found.accent_s[:2] == pytest.approx(np.array([[0.03, 0.27], [0.27, 0.48]]))
    assert found.accented.tolist() == [True, True, False]
    french = word_accents(aligned(("bonjour", 0)), "fr", {})
    assert french.accent_s[0] == pytest.approx([0.27, 0.48]) and french.accented[0]


def test_a_word_across_a_boundary_loses(boundaries):
    spoken = dipping(["insight", "insight", "incite", "insight", "insight"], None)
    found = scores(
        boundaries, spoken, ("insight", 48), ("insight", 72), ("incite", 96), ("insight", 96)
    )
    assert found["position"][0] > 0 > found["position"][1]
    assert found["end"][2] > 0 > found["end"][3]


@pytest.mark.parametrize("frames", [0, 30, 200])
def test_silence_fillers_and_short_audio(fujisaki, boundaries, frames):
    silent = utterance(np.zeros(frames), aligned(("<sil>", 0)))
    for words in ([("<sil>", 0)], [("<sil>", 0), ("insight", 0), ("incite", 20)]):
        assert not any(values.any() for values in scores(fujisaki, silent, *words).values())
        assert np.isfinite(list(scores(boundaries, silent, *words).values())).all()


def test_cue_scores_are_likelihood_ratios():
    rng = np.random.default_rng(0)
    truth = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])
    word, none = rng.integers(0, 2, 40000), np.zeros(40000, int)
    cue = (rng.random((40000, 1)) > truth.cumsum(axis=1)[word]).sum(axis=1)
    model = WordCueModel.fit(cue, none, none, word, (3, 1, 1, 3), 1.0)
    for known, expected in enumerate([*np.log(truth / truth.mean(axis=0)), np.zeros(3)]):
        found = model(np.arange(3), none[:3], none[:3], np.full(3, known))
        assert found == pytest.approx(expected, abs=0.05)


def test_a_cue_that_the_context_explains_earns_nothing():
    context = np.arange(2000) % 2
    model = WordCueModel.fit(context, context, context, context, (2, 2, 2, 2), 1.0)
    assert model(context, context, context, context) == pytest.approx(0, abs=0.01)
