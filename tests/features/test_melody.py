"""The melody, on tones whose true shape is known."""

import numpy as np
import pytest
import soundfile
from lhotse import Recording
from lhotse.utils import fastcopy

import k2_prosody
from k2_prosody.features.cut_features import compute_features, load_features


def glide(rate=16000):
    """A voice of 110 Hz that ends by rising 17 semitones, past the ordinary track's ceiling."""
    semitones = np.append(np.zeros(rate), np.linspace(0, 17, rate // 4))
    phase = 2 * np.pi * np.cumsum(110 * 2 ** (semitones / 12)) / rate
    return 0.05 * sum(np.sin(k * phase) / k for k in range(1, 8)), semitones[80::160]


def test_a_steep_rise_is_followed_to_its_end():
    samples, true = glide()
    pitch, _ = compute_features(samples, 16000).melody
    assert pitch[5:-3] == pytest.approx(true[5:-3], abs=0.7)


@pytest.mark.parametrize("seed", range(8))
def test_the_melody_lies_on_the_grid_for_any_voice_length_and_rate(seed):
    random = np.random.default_rng(seed)
    rate, low_hz = random.choice([8000, 16000, 44100]), random.uniform(85, 300)
    semitones = 3.0 * (np.arange(round(rate * random.uniform(0.9, 1.5))) >= 0.7 * rate)
    samples = 0.1 * np.sin(2 * np.pi * np.cumsum(low_hz * 2 ** (semitones / 12)) / rate)
    for length in 1, random.integers(2, rate // 10), len(samples):
        features = compute_features(samples[:length], rate)
        assert np.shape(features.melody) == (2, features.num_frames)
    steps = features.melody[0] - features.melody[0][30]
    assert np.argmax(steps[30:] > 1.5) + 30 == pytest.approx(70, abs=1)


def test_silence_has_no_melody():
    assert not np.any(compute_features(np.zeros(8000), 16000).melody)


def test_stored_features_give_the_same_melody_or_a_plainer_one_without_their_audio(tmp_path):
    soundfile.write(tmp_path / "a.wav", glide()[0], 16000)
    cut = Recording.from_file(tmp_path / "a.wav").to_cut()
    (stored,) = k2_prosody.extract([cut], tmp_path / "features")
    np.testing.assert_array_equal(load_features(stored).melody[0], load_features(cut).melody[0])
    plainer = load_features(fastcopy(stored, recording=None)).melody[0]
    assert plainer[10:90] == pytest.approx(0, abs=0.1)
