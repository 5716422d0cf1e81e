"""The ready model's labels: on speech whose pitch Praat has changed, and against people's."""

import csv
import json
from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile
from lhotse import Recording
from parselmouth.praat import call

import k2_prosody
from k2_prosody import Hypothesis, NbestList, Rescorer, read_nbest
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.librispeech import prepare_librispeech
from k2_prosody.text.normalise import normalise, spoken_tokens
from k2_prosody.text.punctuation import marks_of
from k2_prosody.text.transcripts import read_transcripts

EXAMPLE = Path(__file__).parents[2] / "docs" / "example"
TEXT = "he was not an ill disposed young man"


@pytest.fixture(scope="module")
def rescorer():
    return Rescorer.load("english", punctuate=True)


def resynthesised(path, points):
    """The second example, on a melody through some times and semitones above 90 Hz."""
    sound = parselmouth.Sound(str(EXAMPLE / "audio" / "austen2.flac"))
    manipulation = call(sound, "To Manipulation", 0.01, 60, 300)
    tier = call("Create PitchTier", "melody", 0, sound.duration)
    for time_s, semitones in points:
        call(tier, "Add point", time_s, 90 * 2 ** (semitones / 12))
    call([tier, manipulation], "Replace pitch tier")
    samples = call(manipulation, "Get resynthesis (overlap-add)").values[0]
    soundfile.write(path, samples, round(sound.sampling_frequency))
    return Recording.from_file(path).to_cut()


@pytest.mark.parametrize(
    ("ending", "intonation"),
    [
        ((3, 5, 0, -3), "fall"),
        ((0, -1, 3, 10), "rise"),
        ((3, 7, -2, 4), "fall-rise"),
        ((0, 0, 0, 0), "level"),
    ],
)
def test_the_tune_that_praat_imposes_is_found(rescorer, tmp_path, ending, intonation):
    cut = resynthesised(
        tmp_path / "a.wav", [(0, 0), (2, 0), *zip((2.35, 2.44, 2.55, 2.68), ending)]
    )
    found = k2_prosody.annotate(cut, TEXT, rescorer.model)
    assert found.intonations == (None,) * 7 + (intonation,)


def test_pitch_alone_turns_a_statement_into_a_question(rescorer, tmp_path):
    for ending, mark in (-3, "."), (10, "?"):
        cut = resynthesised(tmp_path / "a.wav", [(0, 0), (2.45, 0), (2.68, ending)])
        cut = cut.truncate(offset=2.1, preserve_id=True)
        for given in "Young man.", "Young man?":
            assert k2_prosody.annotate(cut, given, rescorer.model).marks[-1] == mark
        rivals = [Hypothesis("Young man.", -1.0), Hypothesis("Young man?", -1.5)]
        for nbest in NbestList(cut.id, rivals), NbestList.from_texts(cut.id, ["YOUNG MAN"]):
            assert rescorer.decode([nbest], [cut])[0].text == f"Young man{mark}"


def test_prominence_follows_a_moved_accent(rescorer, tmp_path):
    melodies = {
        "young": [(0, 0), (2.1, 0), (2.2, 8), (2.32, 8), (2.38, -3), (2.7, -3)],
        "man": [(0, 0), (2.35, 0), (2.45, 8), (2.7, -3)],
    }
    for word, points in melodies.items():
        found = k2_prosody.annotate(resynthesised(tmp_path / "a.wav", points), TEXT, rescorer.model)
        assert found.words[6 + np.argmax(found.prominences[6:])].text == word


def test_the_files_carry_the_labels(rescorer, tmp_path):
    cut = resynthesised(tmp_path / "a.wav", [(0, 0), (2.45, 0), (2.68, -4)])
    found = k2_prosody.annotate(cut, f"{TEXT} thanks for watching", rescorer.model)
    for suffix in "json", "TextGrid", "svg":
        found.save(tmp_path / f"a.{suffix}")
    *_, last, _, _, unspoken = json.loads((tmp_path / "a.json").read_text())["words"]
    assert (last["intonation"], last["mark"]) == ("fall", ".") and 0.5 < last["prominence"] <= 1
    assert (unspoken["prominence"], unspoken["intonation"], unspoken["mark"]) == (0, None, "")
    grid, labels = parselmouth.read(str(tmp_path / "a.TextGrid")), {}
    for tier in range(10, 13):
        number = call(grid, "Get interval at time", tier, last["end"] - 0.05)
        labels[call(grid, "Get tier name", tier)] = call(
            grid, "Get label of interval", tier, number
        )
    prominence = f"{last['prominence']:.2f}"
    assert labels == {"word prominence": prominence, "intonation": "fall", "marks": "."}
    assert "fall 1.00" in (tmp_path / "a.svg").read_text()


def test_punctuating_changes_no_word_and_passes_over_what_it_cannot_hear(rescorer, tmp_path):
    lists, cuts = list(read_nbest(EXAMPLE / "lists.jsonl")), list(read_cuts(EXAMPLE / "audio"))
    lists[0] = NbestList.from_texts(cuts[0].id, ["[Music]"])
    lists[1] = NbestList(cuts[1].id, [])
    soundfile.write(tmp_path / "gone.wav", np.zeros(8000), 8000)
    cuts.append(Recording.from_file(tmp_path / "gone.wav").to_cut())
    lists.append(NbestList.from_texts(cuts[-1].id, ["as it was"]))
    (tmp_path / "gone.wav").unlink()
    marked, plain = (each.decode(lists, cuts) for each in (rescorer, Rescorer.load("english")))
    assert [each.words for each in marked] == [each.words for each in plain]
    assert [marked[n].text for n in (0, 1, 5)] == ["[Music]", "", "as it was"]


def test_questions_tunes_and_accents_against_peoples_labels(rescorer, shared_data):
    with open(shared_data / "tunes" / "labels.tsv") as file:
        labels = {row["id"]: row for row in csv.DictReader(file, delimiter="\t")}
    rises, falls, on_verb = [], [], []
    for cut in list(read_cuts(shared_data / "tunes"))[::2]:
        tune = labels[cut.id]["tune"]
        if tune in ("Yes/No Rise", "Fall", "Polarity Focus"):
            found = k2_prosody.annotate(cut, cut.supervisions[0].text, rescorer.model)
            (rises if "Rise" in tune else falls).append(("?" in found.marks, found.intonations[-1]))
            if labels[cut.id]["prominent_word"] == "1":
                on_verb.append(np.argmax(found.prominences) == 1)
    assert np.mean([each == (True, "rise") for each in rises]) > 0.8
    assert np.mean([each == (False, "fall") for each in falls]) > 0.8
    assert np.mean(on_verb) > 0.5


def test_the_readmes_example(rescorer, shared_data):
    id = "5683-32865-0000"
    cut = Recording.from_file(next(shared_data.glob(f"librispeech/test/*/*/{id}.*"))).to_cut()
    nbest = next(each for each in read_nbest(shared_data / "nbest/test.jsonl") if each.id == id)
    texts = nbest.hypotheses[0].text, rescorer.decode([nbest], [cut])[0].text
    assert texts == ("You know Captain Lake.", "You know Captain Lake?")


def test_marks_against_the_books(rescorer, shared_data):
    texts = read_transcripts(shared_data / "labels" / "punctuated-test.txt")
    cuts = [c for c in prepare_librispeech(shared_data / "librispeech")["test"] if c.id in texts]
    true, ours = [], []
    for cut in cuts[::8]:
        text = " ".join(texts[cut.id])
        (result,) = rescorer.decode(
            [NbestList.from_texts(cut.id, [" ".join(normalise(text))])], [cut]
        )
        true += marks_of(spoken_tokens(text))[:-1]
        ours += marks_of(spoken_tokens(result.text))[:-1]
    true, ours = np.array([true, ours]) > 0
    assert 2 * (true & ours).sum() / (true.sum() + ours.sum()) > 0.72
