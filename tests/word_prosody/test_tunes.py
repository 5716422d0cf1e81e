"""Drawing tunes, imposing them on real speech, and learning to hear them."""

from pathlib import Path

import numpy as np
import parselmouth
import pytest
import torch

from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.model_folder.model import Model
from k2_prosody.text.transcripts import cut_text
from k2_prosody.word_prosody.cues import word_times
from k2_prosody.word_prosody.drawn_tunes import Voice, draw_tune
from k2_prosody.word_prosody.resynthesis import Resynthesiser
from k2_prosody.word_prosody.tune_network import Tune
from k2_prosody.word_prosody.tune_training import fit_tune_network, stretches_of

AUDIO = Path(__file__).parents[2] / "docs" / "example" / "audio"


@pytest.fixture(scope="module")
def model():
    return Model("english")


@pytest.fixture(scope="module")
def utterance(model):
    """He was not an ill-disposed young man."""
    cut = next(each for each in read_cuts(AUDIO) if each.id == "austen2")
    preparation = Preparation(model, cut)
    scored = preparation.lattice(lambda id: NbestList.from_texts(id, [cut_text(cut)]), check=True)
    return preparation.utterance(scored.lattice, from_list=True)


@pytest.fixture(scope="module")
def times(utterance):
    every = word_times(utterance.alignment, utterance.features.num_frames)
    return every[~utterance.segments.is_filler]


def test_word_times_point_at_the_dictionarys_stressed_and_last_vowels(utterance, times):
    names = [utterance.aligner.model.phones[each] for each in utterance.alignment.phone]
    phone_at = dict(zip(utterance.alignment.start_frame, names))
    vowels = [(phone_at[each[1]], phone_at[each[3]]) for each in times[-4:]]
    assert vowels == [("IH", "IH"), ("OW", "OW"), ("AH", "AH"), ("AE", "AE")]
    assert (np.diff(times[:, [0, 1, 3, 4, 5]]) >= 0).all()


def test_drawn_melodies_have_the_shapes_that_their_labels_name(times):
    random, seen = np.random.default_rng(0), set()
    for _ in range(500):
        own = times[random.integers(len(times)) :]
        drawn = draw_tune(own, own[-1, 4], Voice.random(random), random)
        frames, heights = np.transpose(drawn.targets)
        assert (np.diff(frames) > 0).all()
        assert drawn.nucleus == np.flatnonzero(drawn.is_accented)[-1]
        tail = heights[frames >= own[drawn.nucleus, 1]]
        assert {
            Tune.FALL: tail[-1] < tail.max(),
            Tune.HIGH_RISE: tail[-1] >= tail.min() + 2.5,
            Tune.LOW_RISE: tail[-1] >= tail.min() + 2,
            Tune.FALL_RISE: tail[-1] >= tail.min() + 2 and heights[:-1].max() >= tail.min() + 2,
            Tune.LEVEL: abs(tail[-1] - tail[-2]) <= 1.3,
        }[drawn.tune]
        seen.add(drawn.tune)
    assert seen == set(Tune)


def test_praat_measures_the_drawn_melody_in_the_resynthesised_speech(utterance, times):
    voice, random = Resynthesiser(cut_audio(utterance.cut), 16000, 85), np.random.default_rng(0)
    errors = []
    for _ in range(6):
        samples, (drawn,) = voice.say([times], random)
        pitch = parselmouth.Sound(samples, 16000).to_pitch_ac(0.01, 55, pitch_ceiling=400)
        f0_hz = pitch.selected_array["frequency"]
        wanted = np.interp(100 * pitch.xs()[f0_hz > 0], *np.transpose(drawn.targets))
        error = 12 * np.log2(f0_hz[f0_hz > 0] / 85) - wanted
        errors.append(np.median(abs(error - np.median(error))))
    assert np.mean(errors) < 0.6


def test_a_network_learns_rises_from_falls_on_resynthesised_speech(model, utterance):
    def stretches(seeds):
        given = utterance, np.array([0] * 7 + [2]), model.labeller.log_frames, model.config.features
        return [each for seed in seeds for each in stretches_of(*given, 10, seed)]

    network, right = fit_tune_network(stretches(range(12)), 0), []
    for times, frames, lengthening, breaks, labels in stretches(range(12, 16)):
        if labels[-1, 0] in (Tune.FALL, Tune.HIGH_RISE):
            inputs = (torch.tensor(each).float()[None] for each in (frames, lengthening, breaks))
            right.append(
                network(torch.tensor(times)[None], *inputs)[0, -1, :2].argmax() == labels[-1, 0]
            )
    assert len(right) > 20 and np.mean(right) > 0.8
