"""The licensed corpora's readers, on miniatures in the true layouts."""

import os
import shutil
import sys
from unittest.mock import Mock

import miniatures
import numpy as np
import pytest
import soundfile
from lhotse import validate

from k2_prosody.corpora.recordings import read_recording
from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.text.lexicon import Lexicon


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("decoded")


def supervisions(*cut_sets):
    return [cut.supervisions[0] for cuts in cut_sets for cut in cuts]


@pytest.mark.parametrize("name", ["wsj", "rnc", "ester", "numbers"])
def test_every_utterance_comes_back_with_its_words_and_audio(name, miniature, work):
    root, expected = miniature(name)
    splits = prepare_corpus(name, root, work)
    assert {s.id: s.text.split() for s in supervisions(*splits.values())} == expected
    for cuts in splits.values():
        validate(cuts, read_data=True)


@pytest.mark.parametrize("name", ["wsj", "rnc", "ester", "numbers", "an4", "librispeech"])
def test_another_folder_is_refused_by_name(name, tmp_path):
    with pytest.raises(InputError, match=str(tmp_path)):
        prepare_corpus(name, tmp_path)


@pytest.mark.parametrize("decoder", ["ffmpeg", "desphere"])
def test_shorten_is_decoded_exactly(decoder, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    if decoder == "desphere":
        pytest.importorskip("desphere")
        monkeypatch.setattr("av.open", Mock(side_effect=OSError("no decoder")))
    else:
        monkeypatch.setitem(sys.modules, "desphere", None)
    # The samples differ, or the second decoder would be spared by the first one's cached result.
    samples = np.random.default_rng(len(decoder)).integers(-(2**15), 2**15, 3000).astype(np.int16)
    path = tmp_path / "it's a; name.wv1"
    path.write_bytes(miniatures.sphere(samples, compressed=True))
    recording = read_recording(path, work_dir=tmp_path / "work")
    assert np.array_equal(recording.load_audio()[0] * 2**15, samples)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="decode"):
        read_recording(path, work_dir=tmp_path / "work")


def test_wsj_sets_and_a_merged_copy(miniature, work, tmp_path, caplog):
    root, _ = miniature("wsj")
    splits = prepare_corpus("wsj", root, work)
    speakers = {split: set(cuts.speakers) for split, cuts in splits.items()}
    assert speakers == {"train": {"011", "01i"}, "dev": {"050", "051"}, "test": {"440"}}
    for disc in root.iterdir():
        shutil.copytree(disc, tmp_path, copy_function=os.symlink, dirs_exist_ok=True)
    (tmp_path / "wsj1/si_tr_s").mkdir(parents=True)
    (tmp_path / "wsj0/si_tr_s/401").rename(tmp_path / "wsj1/si_tr_s/401")
    index = tmp_path / "wsj1/doc/indices/si_tr_s.ndx"
    index.parent.mkdir(parents=True)
    index.write_text("13_1_1: wsj1/si_tr_s/401/401c0201.wv1\n")
    merged = prepare_corpus("wsj", tmp_path, work)
    assert set(merged["train"].ids) == {*splits["train"].ids, "401c0201"}
    (tmp_path / "wsj0/si_tr_s/011/011c0202.wv1").unlink()
    assert set(merged["train"].ids) - set(prepare_corpus("wsj", tmp_path, work)["train"].ids) == {
        "011c0202"
    }
    assert "tr_s_wv1.ndx, line 3: " in caplog.text
    shutil.rmtree(tmp_path / "wsj0/si_tr_s/01i")
    with pytest.raises(InputError, match="is a disc missing"):
        prepare_corpus("wsj", tmp_path, work)
    with pytest.raises(ProsodyError, match="no set 'eval'"):
        prepare_corpus("wsj", root, work, test="eval")


def test_rnc_keeps_readings_of_one_text_together(miniature, work):
    splits = prepare_corpus("rnc", miniature("rnc")[0], work)
    stories = [{s.story for s in supervisions(cuts)} for cuts in splits.values()]
    assert sum(map(len, stories)) == len(set.union(*stories)) == 9
    assert any({"f2b-s01", "lab-j"} <= split for split in stories)


def test_rnc_alignments_and_breaks(miniature, work):
    splits = prepare_corpus("rnc", miniature("rnc")[0], work)
    by_id = {s.id: s.alignment for s in supervisions(*splits.values())}
    phone_set = set(Lexicon.cmudict().phones)
    for alignment in by_id.values():
        assert [b.start for b in alignment["break"]] == pytest.approx(
            [word.end for word in alignment["word"]]
        )
        indices = [b.symbol for b in alignment["break"]]
        assert indices.count("4") == 2 and indices[-1] == "4" and set(indices) == {"1", "4"}
        for phone in alignment.get("phone", []):
            assert phone.symbol.rstrip("1") in phone_set
            assert phone.duration > 0.025  # A closure of one frame has joined its release.
    from_ala, from_wrd = by_id["f2bs01p1"]["word"], by_id["m1bjrlp1"]["word"]
    assert [w.end for w in from_ala] == pytest.approx([w.end for w in from_wrd])


def test_rnc_reads_spn_audio_and_survives_bad_labels(miniature, work, tmp_path, caplog):
    root, expected = miniature("rnc")
    shutil.copytree(root, tmp_path, dirs_exist_ok=True)
    story = tmp_path / "f2b/radio/s02"
    (story / "f2bs02p1.sph").rename(story / "f2bs02p1.spn")
    (story / "f2bs02p2.ala").write_text("not an alignment")
    for path in (story / "f2bs02p1.brk", tmp_path / "m1b/labnews/j/radio/m1bjrlp1.wrd"):
        lines = path.read_text().splitlines()
        lines[7] = lines[7].replace(lines[7].split()[0], "NaN")
        path.write_text("\n".join(lines))
    found = {s.id: s for s in supervisions(*prepare_corpus("rnc", tmp_path, work).values())}
    assert {name: s.text.split() for name, s in found.items()} == {
        name: words for name, words in expected.items() if name != "f2bs02p2"
    }
    assert len(found["f2bs02p1"].alignment["break"]) == len(expected["f2bs02p1"]) - 1
    assert "f2bs02p2.ala, line 1" in caplog.text and "f2bs02p1.brk, line 8" in caplog.text


def test_ester_takes_each_stm_segment_from_its_channel(tmp_path):
    for split in ("train", "dev", "test"):
        lines = f"{split} A x 0 1 oui\n{split} B y 0 1 non\n"
        miniatures.write(tmp_path / split / "show.stm", lines)
        soundfile.write(tmp_path / split / f"{split}.wav", np.tile([0.25, 0.5], (8000, 1)), 8000)
    cuts = prepare_corpus("ester", tmp_path)["dev"]
    levels = {cut.supervisions[0].text: cut.load_audio().mean() for cut in cuts}
    assert levels == {"oui": 0.25, "non": 0.5}


def test_ester_marks_accents_and_reports_what_it_leaves_out(miniature, caplog):
    splits = prepare_corpus("ester", miniature("ester")[0])
    for supervision in supervisions(*splits.values()):
        assert supervision.accent == ("strong" if "africa1" in supervision.id else "normal")
        assert supervision.gender == "f"
    assert "20030620_0700_rfi-hélène_roy" in splits["train"].speakers
    assert "left out 4 (segments of overlapping speech)" in caplog.text
    assert "left out 4 (segments past the end of the audio)" in caplog.text


def test_numbers_splits_by_call_and_can_keep_other_words(miniature, caplog):
    root, _ = miniature("numbers")
    splits = prepare_corpus("numbers", root, digits_only=False)
    remainders = {name: {int(s[3:]) % 5 for s in cuts.speakers} for name, cuts in splits.items()}
    assert remainders == {"train": {0, 1, 2}, "dev": {3}, "test": {4}}
    assert splits["train"]["NU-90.other1"].supervisions[0].text == "twenty one"
    assert "left out 1 (a cut-off word): NU-90.other2" in caplog.text
