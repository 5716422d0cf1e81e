"""The ready model on people's speech: the examples that ship, and a sample of the shared data."""

import json
import pickle
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from lhotse import Recording, SupervisionSegment

import k2_prosody
from k2_prosody import Hypothesis, NbestList, ProsodyError, Rescorer, read_nbest, write_nbest
from k2_prosody.cli.main import main
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.librispeech import prepare_librispeech
from k2_prosody.evaluation.wer import count_errors, total
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.output.run_folder import read_results
from k2_prosody.text.normalise import normalise
from k2_prosody.timed_text.ctm import read_ctm

AUDIO = Path(__file__).parents[2] / "docs" / "example" / "audio"
INVENTED = "Thanks for watching."


@pytest.fixture(scope="module")
def rescorer():
    return Rescorer.load("english")


@pytest.fixture(scope="module")
def examples():
    return list(read_cuts(AUDIO))


@pytest.fixture(scope="module")
def sample(shared_data):
    return list(prepare_librispeech(shared_data / "librispeech")["test"])[::15]


def text_of(cut):
    return cut.supervisions[0].text


def an4(shared_data, name):
    return Recording.from_file(next(shared_data.glob(f"an4/wav/*/*/{name}.*"))).to_cut()


def wer(cuts, texts):
    return total(count_errors(normalise(text_of(c)), normalise(t)) for c, t in zip(cuts, texts)).wer


def test_true_texts_have_no_problem_and_planted_ones_are_found(rescorer, examples):
    for cut in examples:
        true = k2_prosody.annotate(cut, text_of(cut), rescorer.model)
        assert not true.problems and np.median([word.confidence for word in true.words]) > 0.9
        words = text_of(cut).split()
        text = " ".join([INVENTED, *words[:2], *words[6:]])
        unspoken, dropped = k2_prosody.annotate(cut, text, rescorer.model).problems
        assert (unspoken.kind, unspoken.text) == ("unspoken", INVENTED)
        assert dropped.kind == "untranscribed"
        assert true.words[1].start_s < dropped.start_s < dropped.end_s < true.words[6].end_s


def test_a_results_annotation_has_its_words_times_and_confidences(rescorer, examples):
    for result in rescorer.decode(read_nbest(AUDIO.parent / "lists.jsonl"), examples):
        assert "annotation" not in vars(result)
        found = result.annotation
        for word, own in zip(found.words, result.written, strict=True):
            assert (word.text, word.confidence) == (own.text, own.confidence)
            assert own.start_s - 0.05 < word.start_s < word.end_s < own.end_s + 0.05
        assert found.spoken == result.readings and not found.problems
        assert found.phones[0].start_s == found.words[0].start_s
        assert found.phones[-1].end_s == found.syllables[-1].end_s == found.words[-1].end_s


def test_rescoring_a_list_of_one_finds_what_annotate_finds(rescorer, examples):
    cut, text = examples[1], f"{text_of(examples[1])} {INVENTED}"
    (result,) = rescorer.decode([NbestList.from_texts(cut.id, [text])], [cut])
    ours, theirs = result.annotation.to_dict(), k2_prosody.annotate(cut, text).to_dict()
    assert result.text == text and ours["problems"][0]["text"] == INVENTED
    for words in ours["words"], theirs["words"]:
        assert [word.pop("confidence") > 0 for word in words] == [True] * 8 + [False] * 3
    assert ours == theirs


def test_a_result_stays_a_plain_value(rescorer, examples):
    (result,) = rescorer.decode([NbestList.from_texts("austen2", ["He was not."])], examples[1:2])
    assert json.loads(json.dumps(asdict(result)))["readings"] == ["he", "was", "not"]
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    with pytest.raises(ProsodyError, match="austen2: this result has no audio"):
        copy.annotation  # noqa: B018


def test_both_commands_write_the_same_files(examples, tmp_path):
    texts = {cut.id: f"{text_of(cut)} {INVENTED}" for cut in examples[:4]}
    write_nbest(tmp_path / "lists.jsonl", [NbestList.from_texts(k, [t]) for k, t in texts.items()])
    formats = ["--format", "json", "--format", "TextGrid", "--format", "ctm", "-j", "1"]
    rescored, annotated = tmp_path / "rescored", tmp_path / "annotated"
    for arguments in (
        ["rescore", "english", AUDIO, rescored, "--nbest", tmp_path / "lists.jsonl"],
        ["annotate", AUDIO, "--text-file", rescored / "text", "-o", annotated],
    ):
        done = CliRunner().invoke(main, [*map(str, arguments), *formats], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    own = rescored / "annotations"
    assert {path.name for path in own.iterdir()} == {path.name for path in annotated.iterdir()}
    problems = (own / "problems.tsv").read_text()
    assert problems == (annotated / "problems.tsv").read_text() and problems.count(INVENTED) == 4
    assert "austen5\tuntranscribed" in problems  # It had no list.
    (words,) = read_ctm(own / "austen2.ctm").values()
    assert [word.text for word in words] == text_of(examples[1]).split()
    assert next(read_results(rescored)).readings[:2] == ("and", "mister")


@pytest.mark.parametrize(
    ("name", "text", "spoken", "span_s"),
    [
        ("cen6-fcaw-b", "15236", "one five two three six", (0.32, 2.73)),
        (
            "cen7-mmxg-b",
            "412-268-4142",
            "four one two two six eight four one four two",
            (0.22, 3.77),
        ),
        ("an441-mmxg-b", "XKITB2611", "x k i t b two six one one", (0.26, 3.33)),
    ],
)
def test_the_audio_chooses_a_tokens_reading(rescorer, shared_data, name, text, spoken, span_s):
    found = k2_prosody.annotate(an4(shared_data, name), text, rescorer.model)
    (word,) = found.words
    assert found.spoken == (spoken,) and not found.problems and word.confidence > 0.5
    assert (word.start_s, word.end_s) == pytest.approx(span_s, abs=0.2)


def test_an_unspoken_token_keeps_its_usual_reading(rescorer, examples):
    found = k2_prosody.annotate(examples[1], f"{text_of(examples[1])} Room 215.", rescorer.model)
    assert [problem.text for problem in found.problems] == ["Room 215."]
    assert found.spoken[-1] == "two hundred fifteen"


def test_a_right_best_text_in_digits_wins_and_is_no_error_in_tuning(
    rescorer, shared_data, tmp_path
):
    cut = an4(shared_data, "cen6-fcaw-b")
    texts = ["15236", "One five to the six.", "1, 5, 2, 3, 6"]
    nbest = NbestList(cut.id, [Hypothesis(text, -1.0 - rank) for rank, text in enumerate(texts)])
    (result,) = rescorer.decode([nbest], [cut])
    assert (result.text, result.readings) == ("15236", ("one five two three six",))
    cut.supervisions = [SupervisionSegment(cut.id, cut.recording_id, 0, cut.duration, text="15236")]
    errors = k2_prosody.tune(
        "english", [cut], nbest=[nbest], systems=["fast"], out=tmp_path / "own"
    )
    assert (errors["fast"].errors, errors["fast"].words) == (0, 5)


def test_readings_are_chosen_all_through_a_long_recording(rescorer, shared_data, tmp_path):
    parts = [cut_audio(an4(shared_data, name)) for name in ("cen6-fcaw-b", "cen7-mmxg-b")] * 9
    soundfile.write(tmp_path / "long.wav", np.concatenate(parts), 16000)
    found = k2_prosody.annotate(tmp_path / "long.wav", "15236, 412-268-4142. " * 9, rescorer.model)
    edges_s = np.cumsum([0, *map(len, parts)]) / 16000
    assert found.duration_s > 50 and not found.problems
    assert [len(spoken.split()) for spoken in found.spoken] == [5, 10] * 9
    assert all(a < w.start_s < w.end_s < b for w, a, b in zip(found.words, edges_s, edges_s[1:]))


def test_accuracy_on_whispers_lists(rescorer, shared_data, sample):
    """Audiobooks leave little to gain, so the true text is also put among rivals of equal score."""
    ids = {cut.id for cut in sample}
    lists = [each for each in read_nbest(shared_data / "nbest" / "test.jsonl") if each.id in ids]
    # These bounds, and those below, lie a few errors above what the model gives.
    assert wer(sample, [result.text for result in rescorer.decode(lists, sample)]) < 6.9
    random, tied = np.random.default_rng(0), []
    vocabulary = [word for cut in sample for word in text_of(cut).split()]
    for cut in sample:
        texts = [text_of(cut).split() for _ in range(4)]
        for words in texts[:3]:
            words[random.integers(len(words))] = random.choice(vocabulary)
        tied.append(NbestList.from_texts(cut.id, map(" ".join, texts)))
    assert wer(sample, [result.text for result in rescorer.decode(tied, sample)]) < 0.3


def test_accuracy_on_pocketsphinxs_lattices(shared_data, sample):
    pytest.importorskip("pocketsphinx")
    source, cuts = LatticeSource(shared_data / "lattices" / "test"), sample[::2]
    lattices = [source.get(cut.id) for cut in cuts]
    baseline, default = (
        wer(cuts, [result.text for result in Rescorer.load("english", name).decode(lattices, cuts)])
        for name in ("baseline", None)
    )
    assert default < 25.5 and default < 0.76 * baseline


def test_accuracy_of_word_times_against_peoples_labels(rescorer, shared_data):
    labels, errors_s = read_ctm(shared_data / "timit" / "words.ctm"), []
    for cut in list(read_cuts(shared_data / "timit"))[::4]:
        true = labels[cut.id]
        found = k2_prosody.annotate(cut, " ".join(word.text for word in true), rescorer.model)
        assert not found.problems
        errors_s += [(a.start_s - b.start_s, a.end_s - b.end_s) for a, b in zip(found.words, true)]
    assert np.abs(errors_s).mean() < 0.02
