"""The melody, on contours and tones whose true shape is known."""

import numpy as np
import pytest
import soundfile
from lhotse import Recording
from lhotse.utils import fastcopy

import k2_prosody
from k2_prosody.features.cut_features import compute_features, load_features
from k2_prosody.features.melody import melody


def cleaned(*runs):
    """Each run is its first and last semitones above 150 Hz, its frames, strength and level."""
    contours = [
        (150 * 2 ** (np.linspace(a, b, n) / 12) * bool(strength), [strength] * n, [level] * n)
        for a, b, n, strength, level in runs
    ]
    return melody(*map(np.concatenate, zip(*contours)))


BODY, GAP = (0, 0, 60, 0.95, 70), (0, 0, 3, 0, 40)


def test_the_ringing_of_creak_is_no_rise_and_creak_is_the_bottom_of_the_range():
    assert np.isnan(cleaned(BODY, GAP, (7, 8, 10, 0.5, 55))[-10:]).all()
    assert cleaned(BODY, GAP, (-12, -14, 10, 0.5, 55))[-10:].tolist() == [-8] * 10


def test_octave_errors_are_undone_and_a_clear_step_up_is_kept():
    assert cleaned(BODY, (12, 11, 10, 0.9, 68))[-1] == pytest.approx(-1, abs=0.01)
    halved = cleaned(BODY, (0, 9, 20, 0.9, 68), (-3, 0, 8, 0.9, 66))
    assert halved[-1] == pytest.approx(12, abs=0.01)
    assert cleaned(BODY, GAP, (6, 8, 10, 0.9, 60))[-1] == pytest.approx(8, abs=0.01)


def glide(rate=16000):
    """A voice of 110 Hz that ends by rising 17 semitones, past the ordinary track's ceiling."""
    semitones = np.append(np.zeros(rate), np.linspace(0, 17, rate // 4))
    phase = 2 * np.pi * np.cumsum(110 * 2 ** (semitones / 12)) / rate
    return 0.05 * sum(np.sin(k * phase) / k for k in range(1, 8)), semitones[80::160]


def test_a_steep_rise_is_followed_to_its_end():
    samples, true = glide()
    pitch, _ = compute_features(samples, 16000).melody
    assert pitch[5:-3] == pytest.approx(true[5:-3], abs=0.7)


def test_silence_has_no_melody():
    assert np.isnan(compute_features(np.zeros(8000), 16000).melody[0]).all()


def test_stored_features_give_the_same_melody_or_a_plainer_one_without_their_audio(tmp_path):
    soundfile.write(tmp_path / "a.wav", glide()[0], 16000)
    cut = Recording.from_file(tmp_path / "a.wav").to_cut()
    (stored,) = k2_prosody.extract([cut], tmp_path / "features")
    np.testing.assert_array_equal(load_features(stored).melody[0], load_features(cut).melody[0])
    plainer = load_features(fastcopy(stored, recording=None)).melody[0]
    assert plainer[10:90] == pytest.approx(0, abs=0.1)
