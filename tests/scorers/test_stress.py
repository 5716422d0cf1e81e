"""The stress columns, against sums written out frame by frame."""

from types import SimpleNamespace

import numpy as np
import pytest

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import PROSODY_COLUMNS, CutFeatures, FeatureConfig
from k2_prosody.features.stress import frame_stress
from k2_prosody.lattice.segments import Segments
from k2_prosody.scorers.stress import COLUMNS, StressConfig, StressScorer

NOUN, VERB, UNKNOWN, PAUSE = range(4)


def utterance(events):
    """Over frames 0 to 24: 'REcord', 'reCORD', a word with no phones, and a pause."""
    prosody = np.zeros((24, len(PROSODY_COLUMNS)), np.float32)
    features = CutFeatures.from_streams(np.zeros((24, 13), np.float32), prosody)
    features.f0_hz[:] = 100
    features.intensity_db[:] = np.tile(70 - 2 * abs(np.arange(12) - 6), 2)
    features.p_values[[6, 18]] = events
    segments = Segments.from_words(["noun", "verb", "zzz", "<sil>"], [0] * 4, [24] * 4)
    alignment = Alignment(
        segments,
        score=np.zeros(4),
        phone_offsets=np.array([0, 4, 8, 8, 8]),
        phone=np.tile([1, 2], 4),
        start_frame=np.tile([0, 6, 12, 18], 2),
        state_frames=np.tile([1, 3, 2], (8, 1)),
        stress=np.array([1, 1, 0, 0, 0, 0, 1, 1]),
        syllable=np.tile([0, 0, 1, 1], 2),
        is_nucleus=np.tile([False, True], 4),
    )
    scores = np.random.default_rng(0).standard_normal((24, 9))
    return SimpleNamespace(
        features=features, alignment=alignment, segments=segments, log_likelihoods=scores
    )


@pytest.fixture
def score(tmp_path):
    """Fitted on words whose stressed syllable always has the stronger event."""
    spoken = [utterance((8, 2)), utterance((2, 8))]
    for each, word, stress in zip(spoken, (NOUN, VERB), ([1, 1, 0, 0], [0, 0, 1, 1])):
        each.alignment.stress[:], each.segments.word[:2] = stress * 2, word
    corpus = SimpleNamespace(
        aligner=SimpleNamespace(model=SimpleNamespace(phones=("SIL", "R", "EH"))),
        feature_config=FeatureConfig(),
        map=lambda function: map(function, spoken * 50),
    )
    config = StressConfig(tuple(COLUMNS))
    StressScorer.fit(corpus, config, tmp_path)
    scorer = StressScorer.load(tmp_path, config)
    return lambda observed: dict(zip(scorer.columns, scorer.score(observed).T, strict=True))


def test_each_form(score):
    observed = utterance((8, 2))
    found, contour = score(observed), frame_stress(observed.features)
    assert contour[[6, 18]].tolist() == [1, 0.25]
    assert found["speech"].tolist() == [contour.sum()] * 3 + [0]
    assert found["speech_constant"][NOUN] == (contour == 1).sum()
    assert (found["syllables"][NOUN], found["syllables_constant"][NOUN]) == (15, 12)
    assert (found["events"][NOUN], found["events_constant"][NOUN]) == (1.25, 1)
    assert np.isnan(found["events"][UNKNOWN]) and found["events"][PAUSE] == 0
    relative = observed.log_likelihoods - observed.log_likelihoods.max(axis=1, keepdims=True)
    states = np.tile([3, 4, 4, 4, 5, 5, 6, 7, 7, 7, 8, 8], 2)
    paths = relative[np.arange(24), states], relative[:, :3].max(axis=1)
    expected = [(contour - contour.mean()) @ path for path in paths]
    np.testing.assert_allclose(found["weighted"][[NOUN, PAUSE]], expected, atol=1e-4)


@pytest.mark.parametrize("column", ["lexical", "lexical_constant"])
def test_lexical_agreement_tells_a_noun_from_a_verb(score, column):
    for events, right, wrong in (((8, 2), NOUN, VERB), ((2, 8), VERB, NOUN)):
        found = score(utterance(events))[column]
        assert found[right] == pytest.approx(2 * np.log(2), abs=0.1)
        assert found[wrong] < -2


def test_a_word_never_heard_goes_by_its_lexical_stress(score):
    observed = utterance((8, 2))
    known = score(observed)["lexical"]
    observed.segments.word[:2] = UNKNOWN
    new = score(observed)["lexical"]
    assert known[VERB] < new[VERB] < 0 < new[NOUN] < known[NOUN]


def test_an_unknown_column_is_refused():
    with pytest.raises(ValueError, match="lexical"):
        StressConfig(("loud",))
