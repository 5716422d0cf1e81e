"""The ready model on real speech among music and silence, with texts as people have them."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile

from k2_prosody import Hypothesis, NbestList, ProsodyError, Rescorer, annotate
from k2_prosody.corpora.cuts import file_cut, read_cuts
from k2_prosody.corpora.librispeech import prepare_librispeech
from k2_prosody.model_folder.system import System

AUDIO, RATE = Path(__file__).parents[2] / "docs" / "example" / "audio", 16000
FIRST, LAST = (
    "He was not an ill-disposed young man.",
    "He might even have been made amiable himself.",
)


@pytest.fixture(scope="module")
def rescorer():
    return Rescorer.load("english")


@pytest.fixture
def record(tmp_path):
    def write(*parts):
        soundfile.write(tmp_path / "talk.wav", np.concatenate(parts), RATE, "FLOAT")
        return file_cut(tmp_path / "talk.wav")

    return write


@pytest.fixture(scope="module")
def clean(rescorer):
    """The starts of the words of each sentence, when it stands alone."""
    return {
        text: starts(annotate(AUDIO / f"austen{number}.flac", text, rescorer.model).words)
        for number, text in ((2, FIRST), (5, LAST))
    }


def austen(*numbers):
    return np.concatenate([soundfile.read(AUDIO / f"austen{n}.flac")[0] for n in numbers])


def hiss(seconds):
    return np.random.default_rng(0).normal(0, 0.002, seconds * RATE)


def chords(seconds):
    time_s = np.arange(RATE // 2) / RATE
    roots = 180 * 2 ** (np.random.default_rng(0).integers(12, size=2 * seconds) / 12)
    partials = np.outer([1, 1.25, 1.5], [1, 2, 3]).ravel()
    notes = [np.sin(2 * np.pi * root * np.outer(time_s, partials)).sum(axis=1) for root in roots]
    return 0.03 * (notes * np.exp(-4 * time_s)).ravel()


def starts(words):
    return np.array([word.start_s for word in words])


def choose(rescorer, cut, *texts):
    hypotheses = [Hypothesis(text, -1.0 - 3 * number) for number, text in enumerate(texts)]
    return rescorer.decode([NbestList(cut.id, hypotheses)], [cut])[0]


@pytest.mark.parametrize("filler", [chords, hiss, lambda seconds: np.zeros(seconds * RATE)])
def test_what_is_not_speech_draws_no_words(rescorer, record, clean, filler):
    cut = record(filler(16), austen(2), filler(12), austen(5), filler(16))
    true = np.append(16 + clean[FIRST], 28 + len(austen(2)) / RATE + clean[LAST])
    found = annotate(cut, f"{FIRST} {LAST}", rescorer.model)
    assert starts(found.words) == pytest.approx(true, abs=0.1) and not found.problems
    assert starts(choose(rescorer, cut, f"{FIRST} {LAST}").written) == pytest.approx(true, abs=0.2)


def test_words_with_no_speech_under_them_are_doubted_and_lose(rescorer, record):
    cut = record(hiss(4))
    found = annotate(cut, "Thank you.", rescorer.model)
    assert [word.confidence for word in found.words] == [0, 0]
    assert [problem.kind for problem in found.problems] == ["unspoken"]
    assert [word.confidence for word in choose(rescorer, cut, "you").words] == [0]
    assert choose(rescorer, cut, "you", "Thank you.", "").text == ""
    cut = record(austen(2), hiss(3))
    assert choose(rescorer, cut, f"{FIRST} Thanks for watching!", FIRST).text == FIRST


def test_heavy_noise_does_not_make_a_cut_off_text_win(rescorer, record):
    speech = austen(5)
    cut = record(speech + np.random.default_rng(0).normal(0, speech.std(), len(speech)))
    assert choose(rescorer, cut, LAST, "He might", "").text == LAST


def test_a_text_that_is_cut_short_loses_however_well_it_is_scored(rescorer, record):
    cut = record(austen(2), austen(5))
    hypotheses = [Hypothesis(f"{FIRST} {LAST}", -900.0), Hypothesis(FIRST, -1.0)]
    system = System({"first_pass.am": 1.0, "network.ctc": 1e-6})
    (chosen,) = Rescorer(rescorer.model, system).decode([NbestList(cut.id, hypotheses)], [cut])
    assert chosen.text == f"{FIRST} {LAST}"


@pytest.mark.parametrize("loop", ["he " * 24, "he might even " * 9])
def test_an_own_choice_that_loops_makes_no_other_text_count_as_cut_short(rescorer, record, loop):
    cut = record(austen(2), austen(5), hiss(8))
    hypotheses = [Hypothesis(f"{FIRST} {LAST} {loop}", -900.0), Hypothesis(FIRST, -1.0)]
    system = System({"first_pass.am": 1.0, "network.ctc": 1e-6})
    (chosen,) = Rescorer(rescorer.model, system).decode([NbestList(cut.id, hypotheses)], [cut])
    assert chosen.text == FIRST


def test_one_lost_word_does_not_make_a_cut_off_text_win(rescorer, record):
    cut = record(austen(2), hiss(2), austen(5), hiss(2))
    chosen = choose(rescorer, cut, f"{FIRST} {LAST} Goodbye.", FIRST)
    assert chosen.text == f"{FIRST} {LAST} Goodbye." and chosen.words[-1].confidence == 0


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_text_for_part_of_a_recording_is_found(rescorer, record, clean, repeats):
    before = austen(*[1, 2, 3, 4] * repeats, 1)
    cut, true = record(before, austen(5, 3)), len(before) / RATE + clean[LAST]
    found = annotate(cut, LAST, rescorer.model)
    assert starts(found.words) == pytest.approx(true, abs=0.1)
    assert {problem.kind for problem in found.problems} == {"untranscribed"}
    assert starts(choose(rescorer, cut, LAST).written) == pytest.approx(true, abs=0.2)


@pytest.mark.parametrize("hinted_s, take", [(1, 0), (47, 1), (25, None), (4000, None)])
def test_a_subtitles_time_chooses_between_takes_and_may_be_wrong(
    rescorer, record, clean, hinted_s, take
):
    first = austen(5, *[1, 2, 3, 4] * 2)
    times = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02},000" for s in (hinted_s, hinted_s + 3)]
    subtitles = f"1\n{' --> '.join(times)}\n{LAST}\n"
    found = starts(annotate(record(first, austen(5)), subtitles, rescorer.model).words)
    take = int(found[0] > 10) if take is None else take
    assert found == pytest.approx(take * len(first) / RATE + clean[LAST], abs=0.1)


def test_names_and_notes_are_words_only_if_they_are_said(rescorer, record):
    cut = record(austen(2, 5))
    text = f"ANN LEE: {FIRST} (laughs)\nHe Might: even have been (made amiable) himself. BOB:"
    found = annotate(cut, text, rescorer.model)
    assert " ".join(found.spoken) == " ".join(annotate(cut, f"{FIRST} {LAST}").spoken)
    assert set(found.speakers) == {"ANN LEE"} and not found.problems
    result = choose(rescorer, cut, f"\x1b[32m{text}\x1b[0m")
    assert result.spoken == " ".join(found.spoken).split() and result.text.split() == text.split()


def test_a_dash_parts_words(rescorer, record):
    found = annotate(record(austen(2, 5)), f"{FIRST[:-1]}\u2014{LAST}", rescorer.model)
    assert [word.text for word in found.words[6:8]] == ["man\u2014", "He"]
    assert found.words[6].boundary_after and found.places[6:9] == (6, 6, 7)


def test_whispers_probabilities_join_the_confidences(rescorer, record):
    words = [{"word": f" {w}", "probability": 0.04 if w == "not" else 1} for w in FIRST.split()]
    given = json.dumps({"segments": [{"text": FIRST, "words": words}]})
    plain, joined = (annotate(record(austen(2)), t, rescorer.model).words for t in (FIRST, given))
    expected = [(w.confidence * each["probability"]) ** 0.5 for w, each in zip(plain, words)]
    assert [word.confidence for word in joined] == pytest.approx(expected, abs=1e-3)


def test_another_script_or_language_is_named(rescorer, record, caplog):
    cut, russian = record(austen(2)), "\u041e\u043d \u043d\u0435 \u0431\u044b\u043b"
    with pytest.raises(ProsodyError, match="no pronunciation.*Cyrillic"):
        annotate(cut, russian, rescorer.model)
    assert "Cyrillic" in choose(rescorer, cut, russian).notes[0]
    with caplog.at_level(logging.WARNING):
        annotate(
            cut, "Nie by\u0142 \u017ale usposobionym m\u0142odym cz\u0142owiekiem", rescorer.model
        )
    assert "language" in caplog.text


def test_hurried_words_are_not_unspoken(rescorer, record):
    """Every other 10 ms is dropped, so that few phones keep the usual three frames."""
    speech = austen(5)
    window = np.hanning(321)[:-1]
    hurried = np.zeros(len(speech) // 2 + 320)
    for start in range(0, len(speech) - 320, 320):
        hurried[start // 2 :][:320] += window * speech[start:][:320]
    assert not annotate(record(hurried), LAST, rescorer.model).problems


@pytest.mark.parametrize("id", ["so040050281", "so096070017", "so096130016"])
def test_accented_words_stay_in_place_beside_untranscribed_speech(rescorer, shared_data, id):
    cut = read_cuts(shared_data / "speechocean" / "dev")[id]
    words = cut.supervisions[0].text.split()
    whole, part = (annotate(cut, " ".join(words[n:]), rescorer.model).words for n in (0, 3))
    assert starts(part[1:]) == pytest.approx(starts(whole[4:]), abs=0.05)
    assert part[-1].end_s == pytest.approx(whole[-1].end_s, abs=0.05)


def test_a_word_that_finds_no_sound_stays_beside_its_neighbour(rescorer, record):
    cut = record(hiss(8), austen(2), hiss(8))
    first, *said, last = annotate(cut, f"Oh {FIRST} It", rescorer.model).words
    assert said[0].start_s - first.start_s < 0.2 and last.end_s - said[-1].end_s < 0.2
    assert max(first.confidence, last.confidence) < 0.5


def test_a_word_that_is_said_otherwise_stays_on_its_speech(rescorer, shared_data):
    """The text ends in the drink "sake", which the lexicon rhymes with "lake"."""
    cut = read_cuts(shared_data / "commonvoice" / "dev")["cv40191922"]
    *_, fine, sake = annotate(cut, cut.supervisions[0].text, rescorer.model).words
    assert sake.start_s == pytest.approx(fine.end_s, abs=0.05)


def test_a_hesitation_is_not_untranscribed_speech(rescorer, record):
    """The vowel of "young" is drawn out for most of a second, between the sentences."""
    phones = annotate(AUDIO / "austen2.flac", FIRST, rescorer.model).phones
    (vowel,) = [after for phone, after in zip(phones, phones[1:]) if phone.text == "Y"]
    sound = parselmouth.Sound(austen(2), RATE).extract_part(vowel.start_s, vowel.end_s + 0.03)
    drawn_out = sound.lengthen(factor=2.8).lengthen(factor=2.8).values[0]
    cut = record(austen(2), drawn_out, austen(5))
    assert not annotate(cut, f"{FIRST} {LAST}", rescorer.model).problems
    assert annotate(
        record(austen(2), austen(2)[16000:32000], austen(5)), f"{FIRST} {LAST}"
    ).problems


def test_one_click_leaves_a_quiet_voice_its_pitch(rescorer, record):
    quiet = 0.03 * austen(2)
    plain = annotate(record(quiet), FIRST, rescorer.model).f0_hz
    quiet[400:440] = 0.9 * np.cos(np.arange(40))
    clicked = annotate(record(quiet), FIRST, rescorer.model).f0_hz
    assert np.isclose(clicked, plain, rtol=0.02).mean() > 0.9 and (plain > 0).mean() > 0.4


def test_rescoring_a_chosen_track_lists_the_files_that_lack_it(rescorer, tmp_path, monkeypatch):
    monkeypatch.setenv("K2_PROSODY_CACHE", str(tmp_path / "cache"))
    (folder := tmp_path / "audio").mkdir()
    soundfile.write(folder / "good.wav", austen(2), RATE)
    (folder / "broken.mp4").write_bytes(b"no video")
    lists = [NbestList.from_texts("good", [FIRST])]
    summary = rescorer.decode_corpus(folder, tmp_path / "out", nbest=lists, track=0)
    assert list(summary.left_out) == ["broken"]
    assert (tmp_path / "out" / "text").read_text() == f"good {FIRST}\n"


def test_ten_untidy_minutes_go_from_subtitles_to_subtitles_and_cuts(shared_data, tmp_path):
    if not (music := Path("/usr/share/asterisk/moh/reno_project-system.wav")).exists():
        pytest.skip("the Debian package asterisk-moh-opsound-wav is not installed")
    prepare_librispeech(shared_data / "librispeech")["dev"].to_file(cuts := tmp_path / "a.jsonl")
    command = [
        sys.executable,
        AUDIO.parents[2] / "scripts" / "bench.py",
        "annotate",
        "untidy",
        cuts,
    ]
    printed = subprocess.check_output(
        [*command, "--every", "9", "--music", music], env=os.environ | {"K2_PROSODY_PYTHON": "1"}
    )
    found = json.loads(printed.splitlines()[-1])
    assert found["minutes"] > 9.5 and found["within_100_ms"] >= 99
    assert found["words_in_subtitles"] >= 0.99 * found["words"]
    assert 10 < found["longest_utterance_s"] <= 15
    gaps = [(start, end) for kind, start, end in found["problems"] if kind == "untranscribed"]
    assert gaps and all(240 <= start < end < 330 for start, end in gaps)
