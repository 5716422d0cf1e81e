"""Features on Lhotse cuts: storage, resuming, and the registered extractors."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from lhotse import (
    CutSet,
    Fbank,
    FbankConfig,
    Mfcc,
    MfccConfig,
    NumpyFilesWriter,
    Recording,
    SupervisionSegment,
)
from lhotse.features.base import FeatureExtractor
from lhotse.utils import compute_num_frames
from scipy import signal

from k2_prosody.features import extraction, streams
from k2_prosody.features.config import FeatureConfig, PitchConfig, RhythmogramConfig
from k2_prosody.features.cut_features import compute_features, load_features
from k2_prosody.features.extraction import extract_cuts
from k2_prosody.features.extractors import ProsodyExtractor, RhythmogramExtractor
from k2_prosody.features.storage import stored_streams
from k2_prosody.support.errors import InputError, ProsodyError

CONFIG = FeatureConfig()


def buzz(f0_hz, seconds=1.0, rate=16000):
    time_s = np.arange(round(seconds * rate)) / rate
    return 0.1 * signal.sawtooth(2 * np.pi * f0_hz * time_s) * (1.2 + np.sin(25 * time_s))


def make_cut(path, samples, rate=16000, turns=((0, "a"),)):
    soundfile.write(path, samples, rate, "FLOAT")
    cut = Recording.from_file(path).to_cut()
    ends = [start for start, _ in turns[1:]] + [cut.duration]
    cut.supervisions = [
        SupervisionSegment(
            f"{cut.id}-{start}", cut.id, start, end - start, cut.channel, speaker=who
        )
        for (start, who), end in zip(turns, ends)
    ]
    return cut


@pytest.fixture
def cuts(tmp_path):
    return [make_cut(tmp_path / f"{f0_hz}.wav", buzz(f0_hz)) for f0_hz in (100, 160, 200)]


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 48000])
def test_extractors_give_lhotses_frame_count(rate):
    for seconds in (0.004, 0.015, 0.333, 5.0):
        samples = buzz(100, seconds, rate)[None]
        prosody = ProsodyExtractor().extract(samples, rate)
        assert prosody.shape == (compute_num_frames(samples.shape[1] / rate, 0.01, rate), 7)
        events = RhythmogramExtractor().extract(samples, rate)
        np.testing.assert_allclose(events, prosody[:, -1:], rtol=1e-3)


def test_lhotse_saves_restores_and_runs_an_extractor(cuts, tmp_path):
    config = FeatureConfig(8000, PitchConfig(60, 400), RhythmogramConfig("auditory_nerve"))
    ProsodyExtractor(config).to_yaml(tmp_path / "extractor.yaml")
    extractor = FeatureExtractor.from_yaml(tmp_path / "extractor.yaml")
    cut = cuts[0].compute_and_store_features(extractor, NumpyFilesWriter(tmp_path / "store"))
    assert cut.features.type == "k2-prosody"
    np.testing.assert_array_equal(cut.load_features(), load_features(cuts[0], config).prosody)


def test_streams_are_stored_exactly_beside_the_cuts_own_features(cuts, tmp_path):
    own = cuts[0].compute_and_store_features(Fbank(), NumpyFilesWriter(tmp_path / "fbank"))
    own.custom = {"note": "mine"}
    (cut,) = extract_cuts([own], tmp_path / "out")
    expected = compute_features(own.load_audio(), 16000)
    assert own.custom == {"note": "mine"} and cut.note == "mine"
    np.testing.assert_array_equal(cut.load_features(), own.load_features())
    np.testing.assert_array_equal(cut.load_prosody(), expected.prosody)
    (tmp_path / "100.wav").unlink()
    np.testing.assert_array_equal(load_features(cut).mfcc, expected.mfcc)
    part = cut.truncate(offset=0.25, duration=0.5)
    for each in (part, part.drop_recording()):
        np.testing.assert_array_equal(load_features(each).prosody, expected.prosody[25:75])


def test_stored_streams_are_not_used_for_other_audio_or_settings(cuts, tmp_path):
    (cut,) = extract_cuts([cuts[0].truncate(duration=0.5)], tmp_path / "out")
    assert stored_streams(cut, CONFIG) is not None
    assert stored_streams(cut, FeatureConfig(8000)) is None
    assert load_features(cut.extend_by(duration=0.3, direction="right")).f0_hz[70] > 0
    louder = load_features(cut.perturb_volume(2, affix_id=False))
    assert louder.voice.level_db - load_features(cut).voice.level_db == pytest.approx(6, abs=0.1)


def test_each_speaker_of_a_long_stereo_recording_gets_their_own_pitch_range(tmp_path):
    samples = np.concatenate([buzz(62, 1, 22050), buzz(441, 45, 22050)])
    turns = ((0, "low"), (1, "high"))
    whole = make_cut(tmp_path / "long.wav", np.column_stack([samples] * 2), 22050, turns)
    (stored,) = extract_cuts([whole], tmp_path / "out")
    parts = [stored.truncate(duration=1), stored.truncate(offset=1, duration=45)]
    assert [len(stored_streams(part, CONFIG)[0]) for part in parts] == [100, 4500]
    for part, f0_hz in zip(parts, (62, 441)):
        np.testing.assert_allclose(load_features(part).f0_hz[5:-5], f0_hz, rtol=0.02)


def test_a_cut_too_long_to_hold_is_tracked_only_when_its_pitch_is_read(tmp_path, monkeypatch):
    samples = np.concatenate([buzz(110), buzz(220)])
    cut = make_cut(tmp_path / "long.wav", samples, turns=((0, "low"), (1, "high")))
    held, tracked, track = load_features(cut).prosody, [], streams.track_pitch
    monkeypatch.setattr(streams, "_MAX_HELD_FRAMES", 100)
    monkeypatch.setattr(streams, "track_pitch", lambda *given: tracked.append(1) or track(*given))
    features = load_features(cut)
    assert features.intensity_db.min() > 40 and not tracked
    np.testing.assert_array_equal(features.prosody, held)
    assert len(tracked) == 2


def test_a_rerun_computes_only_what_is_missing(cuts, tmp_path, monkeypatch):
    computed, compute = [], extraction.cut_streams

    def interrupted_once(cut, config):
        computed.append(cut.id)
        if computed == ["100", "160"]:
            raise KeyboardInterrupt
        return compute(cut, config)

    monkeypatch.setattr(extraction, "cut_streams", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        extract_cuts(cuts, tmp_path / "out", shard_size=1)
    assert not (tmp_path / "out" / "cuts.jsonl.gz").exists()
    cuts[0].supervisions[0].text = "corrected"
    done = list(extract_cuts(cuts, tmp_path / "out", shard_size=1))
    assert computed == ["100", "160", "160", "200"]
    assert done[0].supervisions[0].text == "corrected"
    soundfile.write(tmp_path / "200.wav", buzz(250), 16000)
    done = extract_cuts(cuts, tmp_path / "out", shard_size=1)
    assert [round(np.median(load_features(cut).f0_hz)) for cut in done] == [100, 160, 250]


def test_bad_audio_is_named_or_listed(cuts, tmp_path):
    soundfile.write(tmp_path / "160.wav", np.full(16000, np.nan), 16000, "FLOAT")
    (tmp_path / "200.wav").unlink()
    with pytest.raises(ProsodyError, match=r"160\.wav, cut 160: .*NaN"):
        extract_cuts(cuts, tmp_path / "out")
    assert [cut.id for cut in extract_cuts(cuts, tmp_path / "out", skip_bad=True)] == ["100"]
    failures = json.loads((tmp_path / "out" / "failures.json").read_text())
    assert "NaN" in failures["160"] and "200.wav" in failures["200"]
    with pytest.raises(ProsodyError, match="NaN"):
        extract_cuts(cuts, tmp_path / "out")


def test_lost_storage_is_explained(cuts, tmp_path):
    (cut,) = extract_cuts(cuts[:1], tmp_path / "out")
    shutil.rmtree(tmp_path / "out" / "shards")
    with pytest.raises(InputError, match="k2-prosody extract"):
        load_features(cut)


def test_a_mixed_cut_is_kept_and_computed_on_use(cuts, tmp_path):
    (cut,) = extract_cuts(CutSet.from_cuts([cuts[0].append(cuts[2])]), tmp_path / "out")
    np.testing.assert_allclose(load_features(cut).f0_hz[[50, 150]], [100, 200], rtol=0.01)


def test_voice_statistics_are_those_of_the_frames(cuts):
    features = load_features(cuts[0])
    voiced = features.f0_hz[features.f0_hz > 0]
    np.testing.assert_allclose(
        features.voice.mfcc_std, features.mfcc.std(axis=0), rtol=1e-3, atol=0.1
    )
    assert features.voice.log_f0_mean == pytest.approx(np.log(voiced).mean())


@pytest.mark.parametrize("rate", [8000, 16000])
def test_spectra_are_lhotses_whether_stored_or_not(rate, tmp_path):
    cut, config = make_cut(tmp_path / "a.wav", buzz(130, 1, rate), rate), FeatureConfig(rate)
    fresh = load_features(cut, config)
    fbank = Fbank(FbankConfig(rate, num_filters=40)).extract(cut.load_audio(), rate)
    np.testing.assert_allclose(fresh.log_mel, fbank, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(
        fresh.mfcc, Mfcc(MfccConfig(rate)).extract(cut.load_audio(), rate), atol=1e-3
    )
    (stored,) = extract_cuts([cut], tmp_path / "out", config)
    part = load_features(stored.truncate(offset=0.5), config)
    np.testing.assert_array_equal(part.log_mel, fresh.log_mel[50:])
    del stored.custom["prosody_log_mel"]
    np.testing.assert_array_equal(load_features(stored, config).log_mel, fresh.log_mel)
    stored.recording = None
    with pytest.raises(InputError, match="no log-mel"):
        _ = load_features(stored, config).log_mel
