"""Annotating synthetic speech, whose true word times are known, with small stored models."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile
from click.testing import CliRunner
from parselmouth.praat import call
from synthetic_speech import LEXICON, RATE, WORDS, speak, synthetic_cuts

import k2_prosody
from k2_prosody.cli.main import main
from k2_prosody.corpora.cuts import file_cut
from k2_prosody.decoding.pieces import cut_into_pieces
from k2_prosody.model_folder.model import Model
from k2_prosody.text.normalise import spoken_tokens

RELEASED = Path(__file__).parents[1] / "released"
MODELS = {"hmm": RELEASED / "version1" / "model", "network": RELEASED / "version2" / "model"}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    opened = Model(MODELS[request.param])
    assert opened.frame_source().name == request.param
    return opened


def sentence(count, seed):
    return np.random.default_rng(seed).choice(list(WORDS), count).tolist()


def record(path, words, seed=0):
    samples, times = speak(words, seed, speaker=100)
    soundfile.write(path, samples, RATE)
    return np.array(times)


def times_of(words):
    return np.array([(word.start_s, word.end_s) for word in words])


def run(*arguments):
    return CliRunner().invoke(
        main, ["annotate", *map(str, arguments), "--model", MODELS["network"], "-j", "1"]
    )


def test_a_true_text_gets_true_times_and_keeps_its_spelling(model, tmp_path):
    words = sentence(10, 1)
    true = record(tmp_path / "a.wav", words)
    written = [f'"{words[0].title()},', *words[1:-1], f'{words[-1].upper()}!"']
    found = k2_prosody.annotate(tmp_path / "a.wav", "\n".join([*written, "--", "[cough]"]), model)
    assert [word.text for word in found.words] == written and list(found.spoken) == words
    assert np.abs(times_of(found.words) - true).mean() < 0.025
    assert not found.problems and found.words[-1].boundary_after
    phones = [phone for word in words for phone in WORDS[word].split()]
    assert [phone.text for phone in found.phones] == [phone.rstrip("01") for phone in phones]
    assert [each.stress for each in found.syllables] == [
        int(p[-1]) for p in phones if p[-1] in "01"
    ]
    assert all(60 < each.f0_hz < 260 for each in found.syllables)
    before_pause = np.append(true[1:, 0] > true[:-1, 1] + 0.05, True)
    strengths = np.array(found.break_strengths)
    assert strengths[before_pause].min() > strengths[~before_pause].max()


def test_invented_and_dropped_phrases_are_found(model, tmp_path):
    words = sentence(16, 2)
    true = record(tmp_path / "a.wav", words)
    invented = sorted(WORDS, key=len)[-5:]
    found = k2_prosody.annotate(
        tmp_path / "a.wav", " ".join(words[:3] + words[8:] + invented), model
    )
    dropped, unspoken = found.problems
    assert (dropped.kind, unspoken.kind) == ("untranscribed", "unspoken")
    assert [dropped.start_s, dropped.end_s] == pytest.approx([true[3, 0], true[7, 1]], abs=0.4)
    assert unspoken.text.split() == invented and unspoken.start_s < unspoken.end_s
    assert [(w.end_s - w.start_s, w.confidence) for w in found.words[-5:]] == [(0, 0)] * 5


def test_a_wrong_word_has_the_lowest_confidence(model, tmp_path):
    words = sentence(8, 3)
    record(tmp_path / "a.wav", words)
    words[4] = next(w for w in WORDS if not set(WORDS[w].split()) & set(WORDS[words[4]].split()))
    found = k2_prosody.annotate(tmp_path / "a.wav", " ".join(words), model)
    assert np.argmin([word.confidence for word in found.words]) == 4


def test_a_long_recording_is_annotated_in_pieces(model, tmp_path):
    """It opens with a long stretch that the text leaves out, and has a long silence."""
    parts = [sentence(45, 4), sentence(140, 5), sentence(20, 6)]
    spoken = [speak(words, 0, speaker=100) for words in parts]
    silence = np.resize(spoken[0][0][: RATE // 6], 12 * RATE)
    audio = [spoken[0][0], spoken[1][0], silence, spoken[2][0]]
    soundfile.write(tmp_path / "a.wav", np.concatenate(audio), RATE)
    starts_s = np.cumsum([len(each) for each in audio]) / RATE
    true = np.vstack([starts_s[0] + spoken[1][1], starts_s[2] + spoken[2][1]])
    text = " ".join(parts[1] + parts[2])
    pieces = cut_into_pieces(model, file_cut(tmp_path / "a.wav"), spoken_tokens(text))
    found = k2_prosody.annotate(tmp_path / "a.wav", text, model)
    assert len(pieces) >= 5
    assert all(
        (a.end_frame, a.end_token) == (b.start_frame, b.first_token) for a, b in pairwise(pieces)
    )
    assert np.abs(times_of(found.words) - true).mean() < 0.03
    (problem,) = found.problems
    assert problem.kind == "untranscribed"
    assert [problem.start_s, problem.end_s] == pytest.approx([0, starts_s[0]], abs=0.6)
    assert len(found.f0_hz) == round(100 * starts_s[-1])
    found.save(tmp_path / "a.TextGrid")


@pytest.mark.parametrize(
    ("seconds", "text", "kinds"),
    [(3, "", ["untranscribed"]), (3, "... [music]", ["untranscribed"]), (0.02, "me", ["unspoken"])],
)
def test_no_text_or_hardly_any_audio(model, tmp_path, seconds, text, kinds):
    soundfile.write(tmp_path / "a.wav", speak(sentence(9, 7), 0)[0][: int(RATE * seconds)], RATE)
    found = k2_prosody.annotate(tmp_path / "a.wav", text, model)
    assert [problem.kind for problem in found.problems] == kinds
    for suffix in (".json", ".TextGrid"):
        found.save(tmp_path / f"a{suffix}")


def test_the_command_writes_json_a_textgrid_that_praat_opens_and_a_picture(tmp_path):
    words = sentence(6, 8)
    record(tmp_path / "a.wav", words)
    outputs = [tmp_path / name for name in ("a.json", "a.TextGrid", "a.svg")]
    text = f'{words[0]}… "{" ".join(words[1:])}"'
    result = run(tmp_path / "a.wav", "--text", text, *(x for path in outputs for x in ("-o", path)))
    assert result.exit_code == 0 and "6 words" in result.output, result.output
    values = json.loads(outputs[0].read_text())
    assert [word["word"] for word in values["words"]] == text.split() and values["problems"] == []
    assert all(w["start"] < w["end"] and 0 <= w["confidence"] <= 1 for w in values["words"])
    grid, word = parselmouth.read(str(outputs[1])), values["words"][1]
    number = call(grid, "Get interval at time", 1, (word["start"] + word["end"]) / 2)
    assert call(grid, "Get label of interval", 1, number) == word["word"]
    assert "<svg" in outputs[2].read_text()


def test_a_folder_resumes_and_names_what_it_leaves_out(tmp_path):
    folder, out = tmp_path / "audio", tmp_path / "out"
    folder.mkdir()
    for name in "abc":
        record(folder / f"{name}.wav", sentence(8, 9))
    (folder / "a.txt").write_text(" ".join(sentence(8, 9)))
    (folder / "b.lab").write_text(" ".join(sentence(8, 9)[:3]))
    result = run(folder, "-o", out)
    assert "2 recordings" in result.output, result.output
    assert list(json.loads((out / "failures.json").read_text())) == ["c"]
    assert (out / "problems.tsv").read_text().splitlines()[1].startswith("b\tuntranscribed")
    written = (out / "a.json").stat().st_mtime_ns
    (tmp_path / "text").write_text("".join(f"{n} {' '.join(sentence(8, 9))}\n" for n in "abc"))
    assert "3 recordings" in run(folder, "--text-file", tmp_path / "text", "-o", out).output
    assert (out / "a.json").stat().st_mtime_ns == written and (out / "c.TextGrid").exists()
    assert len((out / "problems.tsv").read_text().splitlines()) == 1


def test_bad_input_is_explained(tmp_path):
    record(tmp_path / "a.wav", ["me"])
    (tmp_path / "b.wav").write_text("not audio")
    for arguments, cause in [
        ([tmp_path / "a.wav"], "Give --text"),
        ([tmp_path / "a.wav", "--text", "me", "-o", tmp_path / "a.doc"], "should end in"),
        ([tmp_path / "b.wav", "--text", "me"], "b.wav"),
        ([tmp_path, "--text", "me"], "for one file"),
        ([tmp_path, "-o", tmp_path / "out"], "No recording could be annotated"),
    ]:
        result = run(*arguments)
        assert isinstance(result.exception, SystemExit) and cause in result.output


def test_the_repeats_of_a_looping_text_are_unspoken(model, tmp_path):
    words = sentence(7, 10)
    true = record(tmp_path / "a.wav", words)
    found = k2_prosody.annotate(tmp_path / "a.wav", " ".join(words * 12), model)
    assert [(each.kind, each.text.split()) for each in found.problems] == [("unspoken", words * 11)]
    assert np.abs(times_of(found.words[:7]) - true).mean() < 0.025


def test_steady_noise_is_neither_the_text_nor_untranscribed_speech(model, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.003, 4 * RATE), RATE)
    assert not k2_prosody.annotate(tmp_path / "a.wav", "", model).problems


def test_a_model_with_a_network_aligns_long_audio_with_it(tmp_path):
    network = {"width": 32, "layers": 2, "bottleneck": 16, "epochs": 40}
    config = {"scorers": {"network": {}}, "network": network, "hmm": {"components": 2}}
    cuts = synthetic_cuts(tmp_path / "train", 60, seed=1)
    model = k2_prosody.train(cuts, tmp_path / "model", LEXICON, config)
    words = sentence(140, 11)
    true = record(tmp_path / "a.wav", words)
    found = k2_prosody.annotate(tmp_path / "a.wav", " ".join(words[:60] + words[70:]), model)
    assert model.network and found.duration_s > 40 and set(found.break_strengths) == {None}
    assert np.median(np.abs(times_of(found.words) - np.delete(true, range(60, 70), 0))) < 0.03
    (problem,) = found.problems
    assert [problem.start_s, problem.end_s] == pytest.approx([true[60, 0], true[69, 1]], abs=0.5)
