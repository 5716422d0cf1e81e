"""The repair of F0 in low, creaky voices, and the voices that it must leave alone."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile
from lhotse import Recording
from lhotse.utils import fastcopy
from scipy import signal

from k2_prosody.features import streams
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_features import compute_features, load_features
from k2_prosody.features.extraction import extract_cuts
from k2_prosody.features.storage import stored_streams
from k2_prosody.model_folder.model import Model

RATE = 16000
VERSION_1 = FeatureConfig(version=1)


def vowel(f0_hz, seconds, irregularity=0.0, formant_hz=500, bandwidth_hz=60, seed=0):
    """Glottal pulses through one resonance."""
    spread = np.random.default_rng(seed).uniform(-irregularity, irregularity, 999)
    pulses = np.cumsum(RATE / f0_hz * (1 + spread)).astype(int)
    source = np.zeros(round(seconds * RATE))
    source[pulses[pulses < len(source)]] = 1
    pole = np.exp((-np.pi * bandwidth_hz + 2j * np.pi * formant_hz) / RATE)
    sound = signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, source)
    return 0.05 * sound / sound.std()


def creaky(f0_hz=75, creak_s=0.25, **resonance):
    parts = [
        (vowel(f0_hz, 0.3, **resonance), vowel(f0_hz - 8, creak_s, 0.3, **resonance, seed=seed))
        for seed in range(6)
    ]
    return np.concatenate([np.concatenate([*pair, np.zeros(1600)]) for pair in parts])


def share_over_350_hz(features):
    return (features.f0_hz > 350).sum() / (features.f0_hz > 0).sum()


@pytest.mark.parametrize(
    "f0_hz, creak_s, formant_hz, bandwidth_hz",
    [(67, 0.25, 450, 60), (80, 0.3, 620, 80), (72, 0.6, 520, 50)],
)
def test_a_formant_is_not_taken_for_f0(f0_hz, creak_s, formant_hz, bandwidth_hz):
    samples = creaky(f0_hz, creak_s, formant_hz=formant_hz, bandwidth_hz=bandwidth_hz)
    assert share_over_350_hz(compute_features(samples, RATE, VERSION_1)) > 0.2
    features = compute_features(samples, RATE)
    assert share_over_350_hz(features) == 0
    assert np.median(features.f0_hz[features.f0_hz > 0]) == pytest.approx(f0_hz - 4, abs=5)
    assert (features.f0_hz > 0).sum() > 0.9 * 6 * 30


def test_high_voices_are_left_alone():
    child = vowel(400, 1, formant_hz=900)
    noise = np.random.default_rng(0).standard_normal(RATE)
    beside_a_man = np.concatenate([vowel(85, 1), child])
    in_noise_and_hum = np.concatenate([0.1 * vowel(60, 1, formant_hz=120), child + 0.05 * noise])
    for samples in (beside_a_man, in_noise_and_hum):
        f0_hz = compute_features(samples, RATE).f0_hz
        assert np.array_equal(f0_hz, compute_features(samples, RATE, VERSION_1).f0_hz)
        assert np.median(f0_hz[110:]) == pytest.approx(400, rel=0.02)


def test_stored_features_keep_their_meaning(tmp_path):
    cuts = []
    for name, samples in {"low": creaky(), "plain": vowel(120, 1)}.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE)
        cuts.append(Recording.from_file(tmp_path / f"{name}.wav").to_cut())
    old_low, old_plain = extract_cuts(cuts, tmp_path / "old", VERSION_1)
    new_low, _ = extract_cuts(cuts, tmp_path / "new")
    for cut in (old_low, new_low):
        assert share_over_350_hz(load_features(cut, VERSION_1)) > 0.2
        assert share_over_350_hz(load_features(cut)) == 0
    assert stored_streams(old_plain, FeatureConfig()) is not None
    assert share_over_350_hz(load_features(fastcopy(old_low, recording=None))) > 0.2


def test_a_model_of_release_0_1_keeps_version_1():
    model = Model(Path(__file__).parents[1] / "released" / "version1" / "model")
    assert model.config.features.version == 1


def test_pitch_is_tracked_only_when_it_is_asked_for(monkeypatch):
    calls, track = [], streams.track_pitch
    monkeypatch.setattr(streams, "track_pitch", lambda *given: calls.append(1) or track(*given))
    samples = vowel(120, 1).astype(np.float32)
    features = compute_features(samples, RATE)
    samples[:] = 0
    assert features.voice.mfcc_std.all() and features.p_values.any() and not calls
    assert np.exp(features.voice.log_f0_mean) == pytest.approx(120, rel=0.01)
    assert np.array_equal(pickle.loads(pickle.dumps(features)).prosody, features.prosody)
    assert len(calls) == 1
