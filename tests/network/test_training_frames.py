"""What the network is shown: its normalised input, and augmented frames with their labels."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest

from k2_prosody.network import augmentation, training_frames
from k2_prosody.network.augmentation import LabelledFrames, recorded_elsewhere
from k2_prosody.network.non_speech import NonSpeech
from k2_prosody.network.normalisation import normalised
from k2_prosody.network.training_frames import CHUNK_FRAMES, random_batches

DIGITAL_SILENCE = np.log(np.finfo("f4").eps)


@pytest.fixture(scope="module")
def sounds():
    return NonSpeech.made(1, 8000, np.random.default_rng(0))


def speech_like(frames, seed=0):
    return np.random.default_rng(seed).normal(0, 1.5, (frames, 40)).astype("f4")


def tones(phones):
    """A pause, then twelve frames for each phone, in which only its own band is loud."""
    state = np.pad(np.repeat(phones, 12), 100)
    log_mel = np.where((np.arange(40) == state[:, None]) & (state[:, None] > 0), 4, -8)
    phone = state * (np.arange(len(state)) % 12 == 10)
    return LabelledFrames(log_mel.astype("f2"), state, phone)


def test_normalising_subtracts_the_weighted_mean_that_a_plain_sum_gives():
    log_mel = speech_like(1500) + np.linspace(0, 6, 1500, dtype="f4")[:, None]
    weight = np.exp(0.3 * log_mel.max(axis=1)) * np.maximum(301 - abs(np.arange(1500) - 700), 0)
    expected = (log_mel[700] - np.average(log_mel, axis=0, weights=weight)) / 3
    np.testing.assert_allclose(normalised(log_mel)[700], expected, atol=0.01)


def test_neither_the_level_nor_digital_silence_around_speech_changes_its_input():
    speech = speech_like(200)
    padded = np.pad(speech, ((5000, 5000), (0, 0)), constant_values=DIGITAL_SILENCE)
    np.testing.assert_allclose(normalised(speech + 7), normalised(speech), atol=1e-4)
    np.testing.assert_allclose(normalised(padded)[5000:-5000], normalised(speech), atol=0.05)
    np.testing.assert_allclose(normalised(padded)[:4000], 0, atol=1e-4)
    assert normalised(speech[:0]).shape == (0, 40) and abs(normalised(speech[:1])).max() < 1e-5


@pytest.mark.parametrize("seed", range(20))
def test_labels_stay_with_their_frames_whatever_is_done_to_a_cut(seed, sounds, monkeypatch):
    monkeypatch.setattr(augmentation, "_INTERLUDE_SHARE", 0.5)
    rng = np.random.default_rng(seed)
    phones = rng.permutation(np.arange(1, 25))
    inputs, state, phone = recorded_elsewhere(tones(phones), sounds, rng)
    assert inputs.dtype == "f4" and np.isfinite(inputs).all()
    assert phone[phone > 0].tolist() == phones.tolist()
    assert (state[phone > 0] == phones).all()
    assert np.mean(inputs[state > 0, :25].argmax(axis=1) == state[state > 0]) > 0.9


def test_batches_can_be_drawn_from_one_short_cut_of_digital_silence(sounds):
    labels = np.zeros(30, int)
    cut = LabelledFrames(np.full((30, 40), DIGITAL_SILENCE, "f2"), labels, labels)
    batch = next(random_batches([cut], ["ann"], 2, sounds, np.random.default_rng(0)))
    assert batch.values.shape == (2, CHUNK_FRAMES, 40) and np.isfinite(batch.values).all()
    assert not batch.state.any() and not batch.phone.any()


def test_a_speaker_with_sixteen_times_the_speech_is_heard_eight_times_as_much():
    speakers, rng = ["ann"] * 16 + ["bo"], np.random.default_rng(0)
    order = training_frames._random_order([tones([1])] * 17, speakers, rng)
    heard = Counter(speakers[cut] for cut in islice(order, 900))
    assert heard["ann"] / heard["bo"] == pytest.approx(8, rel=0.03)
