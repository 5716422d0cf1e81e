"""Channels, repeated supervisions and bad entries, as Lhotse's and Kaldi's users bring them."""

import io
import json

import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment
from lhotse.utils import fastcopy

from k2_prosody.corpora.cuts import read_cuts, utterance_cuts
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.cut_features import load_features
from k2_prosody.features.extraction import extract_cuts
from k2_prosody.features.perturbation import is_speed_perturbed
from k2_prosody.features.storage import stored_streams
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut

F0_HZ = (120, 210)
SAMPLES = (9999 * np.sin(2 * np.pi * np.outer(np.arange(32000) / 8000, F0_HZ))).round() / 2**15
SPANS = {"a": (0.2, 1.7), "b": (1.2, 3.1), "c": (1.4, 1.6), "d": (3.3, 3.9)}


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.setenv("K2_PROSODY_CACHE", str(tmp_path / "cache"))
    soundfile.write(tmp_path / "call.wav", (SAMPLES * 2**15).astype(np.int16), 8000)
    return Recording.from_file(tmp_path / "call.wav").to_cut()


@pytest.fixture
def meeting(call):
    turns = [
        SupervisionSegment(name, "call", start, round(end - start, 2), text=name, speaker=name)
        for name, (start, end) in SPANS.items()
    ]
    return CutSet.from_cuts([fastcopy(call.to_mono()[0], id="meeting", supervisions=turns)])


def on_sides(call, left, right):
    turns = [
        SupervisionSegment(name, "call", 0, 1, channel)
        for name, channel in {"left": left, "right": right}.items()
    ]
    return fastcopy(call, supervisions=turns)


def f0_by_id(cuts):
    return {cut.id: round(float(np.median(load_features(cut).f0_hz))) for cut in cuts}


def kaldi(folder, left_out=None, **files):
    for name, text in files.items():
        (folder / name.replace("wav_", "wav.")).write_text(text)
    return read_cuts(folder, left_out=left_out)


@pytest.mark.parametrize("left, right", [(0, 1), ([0], [1])])
def test_each_side_of_a_call_has_its_own_channel(left, right, call, tmp_path):
    cut, expected = on_sides(call, left, right), {"left": 120, "right": 210}
    assert f0_by_id(utterance_cuts([cut])) == expected
    assert f0_by_id(utterance_cuts([cut.pad(5)])) == expected
    assert f0_by_id([cut.filter_supervisions(lambda each: each.id == "right")]) == {"call": 210}
    stored = list(utterance_cuts(extract_cuts([cut], tmp_path / "out")))
    assert f0_by_id(fastcopy(each, recording=None) for each in stored) == expected


def test_a_supervision_of_both_channels(call):
    cut = fastcopy(call, supervisions=[SupervisionSegment("u", "call", 0, 4, [0, 1])])
    (both,) = utterance_cuts([cut])
    assert np.array_equal(cut_audio(both), SAMPLES.mean(axis=1))
    assert sorted(f0_by_id(utterance_cuts(cut.to_mono())).values()) == [120, 210]


@pytest.mark.parametrize(
    "files, channel",
    [
        ({}, 0),
        ({"segments": "u r 0 4 1"}, 1),
        ({"segments": "u r 0 4 0", "reco2file_and_channel": "r call B"}, 0),
        ({"segments": "u r 0 4", "reco2file_and_channel": "r call B"}, 1),
        ({"reco2file_and_channel": "r call 2"}, 1),
        ({"reco2file_and_channel": "r call 1"}, 0),
        ({"wav_scp": "r sph2pipe -c2 -f wav 'call.wav' |", "segments": "u r 0 4 0"}, 1),
        ({"wav_scp": "r sox call.wav -t wav - remix 2 |", "reco2file_and_channel": "r call A"}, 1),
    ],
)
def test_kaldis_ways_to_name_a_channel(files, channel, call, tmp_path):
    (cut,) = utterance_cuts(kaldi(tmp_path, **{"wav_scp": "r call.wav", **files}))
    assert np.array_equal(cut_audio(cut), SAMPLES[:, channel])
    if side := files.get("reco2file_and_channel"):
        assert [cut.supervisions[0].ctm_file, cut.supervisions[0].ctm_channel] == side.split()[1:]


def test_audio_in_a_kaldi_archive(call, tmp_path):
    wav = (tmp_path / "call.wav").read_bytes()
    (tmp_path / "wav.ark").write_bytes(b"r " + wav + b"s " + wav)
    cuts = kaldi(tmp_path, wav_scp=f"r wav.ark:2\ns wav.ark:{len(wav) + 4}")
    assert [np.array_equal(cut_audio(cut), SAMPLES[:, 0]) for cut in cuts] == [True, True]


@pytest.mark.parametrize("folder", ["dump/raw/dev", "dump/raw/org/dev"])
@pytest.mark.parametrize("kind", ["flac", "wav"])
def test_espnets_dumped_archives(call, tmp_path, kind, folder):
    """Each entry is as kaldiio writes it, and its path starts at the recipe."""
    soundfile.write(
        file := io.BytesIO(), (SAMPLES[:, 1] * 2**15).astype(np.int16), 8000, format=kind
    )
    entry = b"AUDIO\3" + len(file.getvalue()).to_bytes(3, "little") + file.getvalue()
    archive = f"{folder}/data/format.1/data_{kind}.ark"
    (tmp_path / archive).parent.mkdir(parents=True)
    (tmp_path / archive).write_bytes(b"r " + entry + b"s " + entry + b"t " + entry[:-9])
    lines = [f"{id} {archive}:{2 + n * (len(entry) + 2)}\n" for n, id in enumerate("rst")]
    (tmp_path / folder / "wav.scp").write_text("".join([*lines, f"u {archive}:0\n"]))
    (tmp_path / folder / "utt2age").write_text("r 7\n")
    left_out = LeftOut()
    cuts = list(read_cuts(tmp_path / folder, left_out=left_out))
    assert [np.array_equal(cut_audio(cut), SAMPLES[:, 1]) for cut in cuts] == [True, True]
    assert [cut.supervisions[0].custom for cut in cuts] == [{"age": "7"}, None]
    left_out.save(tmp_path / "failures.json")
    causes = (tmp_path / "failures.json").read_text()
    assert "ends inside the audio" in causes and "byte 0: holds no audio" in causes


def test_bad_lines_of_a_kaldi_folder_cost_only_themselves(call, tmp_path):
    (tmp_path / "empty.wav").touch()
    soundfile.write(tmp_path / "header.wav", SAMPLES[:0], 8000)
    left_out = LeftOut()
    cuts = kaldi(
        tmp_path,
        left_out,
        wav_scp="r call.wav\ne empty.wav\nh header.wav\nm gone.wav\np flac -cds gone.flac |\nn\n",
        segments="good r 0 1\ngood r 1 2\nlate r 5 6\nshort r 1\nlost x 0 1\nbare r 2 3\n"
        + "".join(f"{name} {name} 0 1\n" for name in "ehmpn"),
        text="good hello\nghost hello\n",
    )
    assert {cut.id: cut.supervisions[0].text for cut in cuts} == {"good": "hello", "bare": None}
    assert set(left_out.causes) == {*"ehmpn", "late", "short", "lost", "ghost", "segments, line 2"}
    with pytest.raises(ProsodyError, match="other 2 cut.* --skip-bad"):
        extract_cuts(cuts, tmp_path / "out", left_out=left_out)
    assert len(extract_cuts(cuts, tmp_path / "out", skip_bad=True, left_out=left_out)) == 2
    assert json.loads((tmp_path / "out" / "failures.json").read_text()) == left_out.causes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_bad_lines_of_a_manifest_cost_only_themselves(encoding, call, tmp_path):
    good = call.to_dict()
    good["recording"]["sources"][0]["source"] = "call.wav"  # From the recipe's folder.
    entries = [{**good, "id": "bad", "duration": None}, {**good, "id": 7}, {**good, "id": "z"}]
    lines = [json.dumps(entry) for entry in entries]
    path = tmp_path / "data" / "cuts.jsonl"
    path.parent.mkdir()
    path.write_text("\r\n".join([*lines[:2], lines[2][:50], lines[2]]), encoding)
    cuts = read_cuts(path, left_out=(left_out := LeftOut()))
    assert [(cut.id, len(cut_audio(cut))) for cut in cuts] == [("7", 32000), ("z", 32000)]
    assert set(left_out.causes) == {"bad", "cuts.jsonl, line 3"}


@pytest.mark.parametrize(
    "habit",
    [
        lambda cuts: cuts.trim_to_supervisions(),
        lambda cuts: cuts.trim_to_supervisions(min_duration=2.0),
        lambda cuts: cuts.cut_into_windows(1.0),
        lambda cuts: cuts.cut_into_windows(1.5, hop=0.7),
        lambda cuts: cuts.trim_to_supervision_groups(max_pause=0.1),
        lambda cuts: cuts + cuts,
    ],
)
@pytest.mark.parametrize("extracted", [False, True])
def test_a_repeated_supervision_is_given_once_and_whole(habit, extracted, meeting, tmp_path):
    cuts, left_out = habit(meeting).to_eager(), LeftOut()
    cuts = extract_cuts(cuts, tmp_path / "out") if extracted else cuts
    utterances = utterance_cuts(cuts, left_out)
    assert len(utterances) == 4 and not left_out.causes
    for cut in utterances:
        (supervision,), (start_s, end_s) = cut.supervisions, SPANS[cut.id]
        assert (supervision.id, supervision.text) == (cut.id, cut.id)
        assert np.array_equal(
            cut_audio(cut), SAMPLES[round(start_s * 8000) : round(end_s * 8000), 0]
        )
        assert load_features(cut).num_frames == round(100 * (end_s - start_s))


def test_windows_stay_windows_without_text_or_where_they_were_decoded(meeting):
    untranscribed = meeting.drop_supervisions().fill_supervisions().cut_into_windows(2.0)
    assert [(cut.id, cut.start, cut.duration) for cut in utterance_cuts(untranscribed)] == [
        ("meeting-0", 0, 2),
        ("meeting-1", 2, 2),
    ]
    decoded = utterance_cuts(meeting.cut_into_windows(2.0), keep_whole={"meeting-0", "meeting-1"})
    assert {cut.id: cut.supervisions[0].text for cut in decoded} == {
        "meeting-0": "a c",
        "meeting-1": "b d",
    }


def test_padded_cuts_are_trimmed(meeting):
    cuts = utterance_cuts(meeting.pad(duration=5, direction="both"))
    assert {cut.id: len(cut_audio(cut)) for cut in cuts} == {
        name: round(8000 * (end - start)) for name, (start, end) in SPANS.items()
    }


def test_a_shar_folder_is_read_and_extracted(meeting, tmp_path):
    (folder := tmp_path / "shar").mkdir()
    trimmed = meeting.trim_to_supervisions(keep_overlapping=False)
    trimmed.to_shar(folder, fields={"recording": "flac"}, shard_size=2)
    (folder / "README.md").write_text("Not a field.")
    expected = dict.fromkeys(SPANS, 120)
    assert f0_by_id(utterance_cuts(read_cuts(folder))) == expected
    stored = list(utterance_cuts(extract_cuts(read_cuts(folder), tmp_path / "out")))
    assert all(stored_streams(cut, FeatureConfig()) and len(cut_audio(cut)) for cut in stored)
    assert f0_by_id(stored) == expected
    (folder / "recording.000000.tar").write_bytes(b"cut short")
    left_out = LeftOut()
    assert [cut.id for cut in read_cuts(folder, left_out=left_out)] == ["c", "d"]
    assert set(left_out.causes) == {"a", "b"}


def test_speed_perturbation_is_recognised(meeting):
    (cut,) = meeting
    changed = [cut.perturb_speed(0.9, affix_id=False), cut.perturb_tempo(1.1, affix_id=False)]
    changed += [changed[0].pad(9), cut.with_id("sp0.9-utt"), cut.with_id("utt_sp1.1-3")]
    same = [cut, cut.perturb_volume(2), cut.perturb_speed(1.0), cut.with_id("sp1.0-wasp0.9-x")]
    assert all(map(is_speed_perturbed, changed)) and not any(map(is_speed_perturbed, same))
    source = cut.recording.sources[0]
    source.type, source.source = "command", "sox -t wav a.wav -t wav - speed 1.1"
    assert is_speed_perturbed(cut)


def test_an_audio_file_or_a_folder_of_them_needs_no_manifest(call, tmp_path):
    assert f0_by_id(read_cuts(tmp_path / "call.wav", channel="B")) == {"call": 210}
    for name in ("ann/1.flac", "bob/1.flac", "bob/2.FLAC"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / name, SAMPLES[:, 0], 8000)
    (tmp_path / "bob" / "2.lab").write_text("Hello,\r\nworld!", "utf-16")
    (tmp_path / "lost.wav").touch()
    left_out = LeftOut()
    texts = {cut.id: cut.supervisions[0].text for cut in read_cuts(tmp_path, left_out=left_out)}
    assert texts == {"call": None, "ann/1.flac": None, "bob/1.flac": None, "2": "Hello, world!"}
    assert list(left_out.causes) == ["lost"]
