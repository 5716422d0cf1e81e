"""Contours against closed forms and against Praat's own measurements."""

import pickle

import numpy as np
import parselmouth
import pytest
from parselmouth.praat import call
from scipy import signal

from k2_prosody.features.audio import resample, to_mono
from k2_prosody.features.config import FeatureConfig, PitchConfig
from k2_prosody.features.cut_features import compute_features
from k2_prosody.features.grid import frame_centres_s
from k2_prosody.features.pitch import local_jitter, pitch_range
from k2_prosody.support.errors import ProsodyError


def voice(f0_hz, seconds=1.0, rate=16000):
    """Five harmonics on a constant F0, or on one given for each sample."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(f0_hz, round(seconds * rate))) / rate
    return sum(0.1 / k * np.sin(k * phase) for k in range(1, 6)).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_a_glide_is_followed_on_the_grid_at_any_rate(rate):
    features = compute_features(voice(np.linspace(100, 300, 2 * rate), 2, rate), rate)
    assert features.mfcc.shape == (200, 13)
    # F0 moves 1 Hz a frame, so half a frame of offset would show.
    expected = 100 + 100 * frame_centres_s(200)
    np.testing.assert_allclose(features.f0_hz[5:-5], expected[5:-5], atol=0.2)
    assert features.voicing[5:-5].min() > 0.95


@pytest.mark.parametrize("f0_hz", [58, 120, 240, 620])
def test_the_pitch_range_adapts(f0_hz):
    floor, ceiling = pitch_range(voice(f0_hz), 16000, PitchConfig())
    assert f0_hz / 2 < floor < f0_hz < ceiling < 2.01 * f0_hz
    assert np.median(compute_features(voice(f0_hz), 16000).f0_hz) == pytest.approx(f0_hz, rel=0.005)
    assert pitch_range(voice(f0_hz), 16000, PitchConfig(60, 400, adapt=False)) == (60, 400)


def test_intensity_loudness_and_crossings_of_a_sine():
    sine = 0.1 * np.sin(2 * np.pi * 500 * np.arange(16000) / 16000 + 0.1)
    quiet, loud = (compute_features(gain * sine + 0.2, 16000) for gain in (1, 3))
    praat_db = np.median(parselmouth.Sound(sine, 16000).to_intensity().values)
    np.testing.assert_allclose(quiet.intensity_db[3:-3], praat_db, atol=0.05)
    np.testing.assert_allclose(loud.loudness / quiet.loudness, 9**0.3, rtol=1e-3)
    np.testing.assert_allclose(quiet.zero_crossings[3:-3], 1000 / 16000, atol=0.002)


@pytest.mark.parametrize("depth", [0.0, 0.01, 0.03])
def test_jitter_equals_praats(depth):
    periods = 0.008 * (1 + depth * np.random.default_rng(0).standard_normal(200))
    pulses_s = np.cumsum(periods)
    since = np.arange(round(pulses_s[-1] * 16000))[:, None] / 16000 - pulses_s
    wave = 0.3 * (np.exp(-((since / 0.001) ** 2)) * np.sin(2 * np.pi * 600 * since)).sum(axis=1)
    points = call(parselmouth.Sound(wave, 16000), "To PointProcess (periodic, cc)", 75, 300)
    praat = call(points, "Get jitter (local)", 0, 0, 1e-4, 0.02, 1.3)
    found_s = call(points, "To Matrix").values[0]
    assert local_jitter(found_s, np.array([0.8]), 10)[0] == pytest.approx(praat, abs=1e-4)
    assert compute_features(wave, 16000).jitter[5:-5].mean() == pytest.approx(praat, abs=2e-3)


def test_f0_of_real_speech_agrees_with_praat(asterisk_en):
    cut = next(cut for cut in asterisk_en["train"] if cut.duration > 4)
    samples = cut.load_audio()[0]
    ours = compute_features(samples, 8000, FeatureConfig(8000)).f0_hz
    pitch = parselmouth.Sound(samples, 8000).to_pitch_ac(0.01)
    praat = np.nan_to_num([pitch.get_value_at_time(t) for t in frame_centres_s(len(ours))])
    both = (ours > 0) & (praat > 0)
    assert np.mean((ours > 0) == (praat > 0)) > 0.93
    assert np.mean(abs(ours[both] / praat[both] - 1) < 0.03) > 0.95


def test_any_length_and_any_signal_gives_finite_frames():
    rng = np.random.default_rng(0)
    for length in [0, 1, 79, 80, 239, 240, 500, 639, 1023, *rng.integers(1000, 9000, 8)]:
        noise = rng.standard_normal(length)
        clipped = np.sign(voice(130, length / 16000))
        for samples in (0 * noise, 1 + 0 * noise, 1e-9 * noise, 3e4 * noise, clipped):
            features = compute_features(samples, 16000)
            assert features.num_frames == len(features.mfcc) == (length + 80) // 160
            assert np.isfinite(features.mfcc).all() and np.isfinite(features.prosody).all()
            assert (features.prosody >= 0).all() and (features.voicing <= 1).all()
            assert (features.voice.mfcc_std > 0).all() and features.voice.log_f0_std > 0


def test_silence_has_no_prosody_and_clipping_keeps_its_pitch():
    assert not np.delete(compute_features(np.zeros(8000), 16000).prosody, 2, axis=1).any()
    clipped = compute_features(np.clip(30 * voice(130), -1, 1), 16000)
    np.testing.assert_allclose(clipped.f0_hz[5:-5], 130, rtol=0.01)


def test_channel_layouts():
    mono = voice(150, 0.1)
    pair = np.stack([mono, mono])
    for layout in (mono[None], mono[:, None], pair, pair.T, pair * [[1], [-1]], pair * [[2], [0]]):
        np.testing.assert_allclose(to_mono(layout, 16000), mono)
    np.testing.assert_allclose(to_mono((mono * 32768).astype(np.int16), 16000), mono, atol=1e-4)
    np.testing.assert_allclose(to_mono((mono * 128 + 128).astype(np.uint8), 16000), mono, atol=0.01)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_sample_is_named(bad):
    samples = voice(150)
    samples[4000] = bad
    with pytest.raises(ProsodyError, match=r"1 NaN or infinite sample.*0\.250 s"):
        compute_features(samples, 16000)


@pytest.mark.parametrize("factor", [2, 3, 6])
def test_decimation_equals_scipys(factor):
    for length in (1, 2, 7, 1000, 1001):
        samples = np.random.default_rng(length).standard_normal(length).astype(np.float32)
        expected = signal.resample_poly(samples, 1, factor)
        np.testing.assert_allclose(resample(samples, 8000 * factor, 8000), expected, atol=1e-5)


def test_the_features_of_several_blocks_can_be_pickled(monkeypatch):
    monkeypatch.setattr("k2_prosody.features.streams._BLOCK_FRAMES", 70)
    features = compute_features(voice(np.linspace(120, 180, 48000), 3), 16000)
    assert np.array_equal(pickle.loads(pickle.dumps(features)).prosody, features.prosody)


def test_blocks_leave_no_seam(monkeypatch):
    samples = voice(np.linspace(120, 180, 48000), 3) * np.linspace(0.5, 1, 48000)
    whole = compute_features(samples, 16000)
    monkeypatch.setattr("k2_prosody.features.streams._BLOCK_FRAMES", 70)
    parts = compute_features(samples, 16000)
    np.testing.assert_allclose(parts.mfcc, whole.mfcc, atol=0.01)
    np.testing.assert_allclose(parts.f0_hz[3:-3], whole.f0_hz[3:-3], atol=0.1)
    np.testing.assert_allclose(parts.p_values, whole.p_values, rtol=1e-4)
