import gzip
import json
import pickle

import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment
from lhotse.utils import fastcopy

from k2_prosody.corpora.cuts import read_cuts, utterance_cuts
from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut

SAMPLES = np.random.default_rng(0).integers(-999, 999, (24000, 2)) / 2**15


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "call.wav", SAMPLES, 8000)
    return tmp_path / "call.wav"


def long_cut(wav, *spans):
    supervisions = [
        SupervisionSegment(f"u{n}", "call", start, end - start, channel=n % 2, text=f"w{n}")
        for n, (start, end) in enumerate(spans)
    ]
    return fastcopy(Recording.from_file(wav).to_cut(), supervisions=supervisions)


def kaldi_folder(folder, encoding="utf-8", **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_bytes(text.encode(encoding))
    return folder


@pytest.mark.parametrize("name", ["cuts.jsonl.gz", "cuts.jsonl", "cuts.json"])
def test_manifests_written_by_lhotse_are_read(name, wav):
    cuts = CutSet.from_cuts([long_cut(wav, (0, 1))])
    cuts.to_file(wav.with_name(name))
    read = pickle.loads(pickle.dumps(read_cuts(wav.with_name(name))))
    assert list(read) == list(cuts) and len(read) == 1
    assert read.is_lazy == utterance_cuts(read).is_lazy == ("jsonl" in name)


def test_a_channel_or_track_that_cannot_apply_is_not_ignored_silently(wav, caplog):
    assert [cut.channel for cut in read_cuts(wav.parent, channel=1)] == [1] and not caplog.text
    CutSet.from_cuts([long_cut(wav, (0, 1))]).to_file(wav.with_name("cuts.jsonl.gz"))
    read_cuts(wav.parent, channel=0)
    assert "cuts.jsonl.gz names its own audio, so --channel does not" in caplog.text
    read_cuts(kaldi_folder(wav.parent, wav_scp=f"call {wav}"), track=1)
    assert caplog.text.count("--track does not apply") == 1


def test_utterances_hold_their_own_samples_even_if_nested_or_overrunning(wav):
    spans = [(0.0, 2.0), (0.5, 1.0), (2.5, 3.2)]
    cuts = list(utterance_cuts([long_cut(wav, *spans)]))
    assert [(c.id, c.supervisions[0].text) for c in cuts] == [(f"u{n}", f"w{n}") for n in range(3)]
    for n, (cut, (start, end)) in enumerate(zip(cuts, spans)):
        expected = SAMPLES[round(start * 8000) : round(end * 8000), n % 2]
        assert np.array_equal(cut.load_audio(), expected[None])
    assert list(utterance_cuts(cuts)) == cuts


def test_a_cut_without_supervisions_keeps_its_id(wav):
    (cut,) = utterance_cuts([long_cut(wav)])
    assert (cut.id, cut.duration, cut.supervisions[0].id) == ("call", 3.0, "call")


def test_impossible_supervisions_are_named(wav):
    with pytest.raises(ProsodyError, match="u0 .* covers none of cut call"):
        utterance_cuts([long_cut(wav, (4, 5))])
    left_out = LeftOut()
    cuts = [long_cut(wav, (0, 1), (4, 5)), long_cut(wav, (1, 2), (2, 3)), long_cut(wav, (0, 1))]
    assert [(cut.id, cut.start) for cut in utterance_cuts(cuts, left_out)] == [("u0", 0), ("u1", 2)]
    assert "covers none" in left_out.causes["u1"]
    assert "occurs twice" in left_out.causes["u0 in cut call"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no cuts"),
        (b"\nu1 hello\n", "line 2: is not JSON"),
        (b'{"id": "a", "sources": []}', "lhotse cut simple"),
        (b'{"type": "MonoCut"}', "line 1: is not a valid Lhotse cut"),
        (gzip.compress(b" " * 99, mtime=0)[:-12], "cannot be read to its end"),
    ],
)
def test_bad_manifests_are_explained(content, message, tmp_path):
    (tmp_path / "cuts.jsonl.gz").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_cuts(tmp_path)


@pytest.mark.parametrize(
    "source",
    [
        {"type": "command", "source": "cat a.wav"},
        {"type": "url", "source": "pipe:cat a.wav"},
    ],
)
def test_a_manifest_that_would_run_a_command_needs_permission(source, wav):
    entry = long_cut(wav).to_dict()
    entry["recording"]["sources"][0].update(source)
    wav.with_name("cuts.jsonl").write_text(json.dumps(entry))
    with pytest.raises(InputError, match="--allow-commands"):
        read_cuts(wav.with_name("cuts.jsonl"))
    assert len(read_cuts(wav.with_name("cuts.jsonl"), allow_commands=True)) == 1


def test_a_quote_in_a_file_name_never_reaches_a_shell(wav):
    entry = long_cut(wav).to_dict()
    entry["recording"]["sources"][0]["source"] = str(wav.rename(wav.with_name("O'Brien; 1.sph")))
    wav.with_name("cuts.jsonl").write_text(json.dumps(entry))
    (cut,) = read_cuts(wav.with_name("cuts.jsonl"))
    assert np.array_equal(cut_audio(cut), SAMPLES.mean(axis=1))
    room = {"name": "ReverbWithImpulseResponse", "kwargs": {"rir": dict(entry["recording"])}}
    entry["recording"]["transforms"] = [room]
    wav.with_name("cuts.jsonl").write_text(json.dumps(entry))
    with pytest.raises(InputError, match="--allow-commands"):
        read_cuts(wav.with_name("cuts.jsonl"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_kaldi_data_folder_with_segments(encoding, wav):
    folder = kaldi_folder(
        wav.parent,
        encoding,
        wav_scp="b /opt/kaldi/sph2pipe -f wav -p -c 2 call.wav |\r\n",
        segments="u1 b 0.5 1\r\n\r\nu2\tb\t2 -1\r\n",
        text="u1 été  déjà\r\nu2\r\n",
        utt2spk="u1 s\nu2 s\n",
        spk2gender="s f\n",
    )
    first, second = read_cuts(folder)
    supervision = first.supervisions[0]
    assert (supervision.text, supervision.speaker, supervision.gender) == ("été déjà", "s", "f")
    assert np.array_equal(second.load_audio()[0], SAMPLES[16000:, 1])


def test_a_wav_scp_command_runs_only_on_request(wav):
    witness = wav.with_name("ran")
    folder = kaldi_folder(wav.parent, wav_scp=f"a touch {witness}; cat {wav} |\n")
    with pytest.raises(InputError, match="wav.scp, line 1: .* --allow-commands"):
        read_cuts(folder)
    assert not witness.exists()
    (cut,) = read_cuts(folder, allow_commands=True)
    assert witness.exists() and np.array_equal(cut.load_audio()[0], SAMPLES[:, 0])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav_scp": "a gone.wav"}, "line 1: .*gone.wav: there is no such audio file"),
        ({"segments": "u b 0 1"}, "recording b is not in wav.scp"),
        ({"segments": "u a 4 5"}, "not a span of a"),
        ({"segments": "u a nan 1"}, "not a span of a"),
        ({"segments": "u a 0"}, "expected `id recording start end`"),
        ({"segments": "u a 0 1 2"}, r"has 2 channel\(s\), and none is 2"),
    ],
)
def test_faults_in_a_kaldi_folder_are_explained(files, message, wav):
    with pytest.raises(InputError, match=message):
        read_cuts(kaldi_folder(wav.parent, **{"wav_scp": "a call.wav", **files}))


@pytest.mark.parametrize("speakers", [1, 14])
def test_one_set_is_split_by_speaker_or_else_by_transcript(speakers, wav):
    folder = kaldi_folder(
        wav.parent,
        wav_scp="a call.wav",
        segments="".join(f"u{n} a 0 1\n" for n in range(56)),
        text="".join(f"u{n} word{n // 2}\n" for n in range(56)),
        utt2spk="".join(f"u{n} s{n % speakers}\n" for n in range(56)),
    )
    splits = prepare_corpus("generic", folder)
    field = "text" if speakers == 1 else "speaker"
    values = [{getattr(cut.supervisions[0], field) for cut in cuts} for cuts in splits.values()]
    assert sum(map(len, values)) == len(set.union(*values)) and all(values)
    assert sum(map(len, splits.values())) == 56


def test_given_splits_are_kept(wav):
    for count, split in enumerate(["train", "dev", "test"], 1):
        cuts = CutSet.from_cuts([long_cut(wav, *[(0, 1)] * count)])
        cuts.to_file(wav.with_name(f"{split}.jsonl.gz"))
    assert [len(cuts) for cuts in prepare_corpus("generic", wav.parent).values()] == [1, 2, 3]
    wav.with_name("dev.jsonl.gz").unlink()
    with pytest.raises(InputError, match="has no dev"):
        prepare_corpus("generic", wav.parent)
