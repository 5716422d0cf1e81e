"""Texts as people have them: subtitles, Whisper's JSON, and transcripts with names and notes."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from k2_prosody import ProsodyError
from k2_prosody.text.asides import speakers_named, without_asides
from k2_prosody.text.normalise import spoken_tokens, words_of
from k2_prosody.timed_text.given_text import GivenText
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.subtitles import write_subtitles

SEGMENTS = [{"start": 1, "end": 2.5, "text": " Tom & I"}, {"start": 61, "end": 62, "text": " 1984"}]
FORMS = {
    "srt": "1\r\n00:00:01,000 --> 00:00:02,500\r\n{\\an8}<i>Tom &</i>\r\n<font color=red>I</font>"
    "\r\n\r\n2\r\n00:01:01,000 --> 00:01:02,000\r\n1984\r\n",
    "loose srt": "0:0:1.0 -> 0:0:2.5 X1:10 X2:20\nTom & I\n2\n00:01:01 --> 00:01:02\n1984",
    "vtt": "\ufeffWEBVTT - a title\n\nSTYLE\n::cue { color: red }\n\nintro\n00:01.000 --> "
    "00:02.500 align:start\n<c.big>Tom</c> &amp;&nbsp;I\n\nNOTE not said\n\n"
    "end\n01:01.000 --> 01:02.000\n1984",
    "rolling vtt": "WEBVTT\n\n00:00:01.000 --> 00:00:02.500\n \nTom<00:00:01.500><c> &</c>"
    "<00:00:02.000><c> I</c>\n\n00:00:02.500 --> 00:00:02.510\nTom & I\n \n\n"
    "00:01:01.000 --> 00:01:02.000\nTom & I\n1984",
    "whisper": json.dumps({"text": "Tom & I 1984", "segments": SEGMENTS}, indent=1),
    "whisper's table": "start\tend\ttext\r\n1000\t2500\tTom & I\r\n61000\t62000\t1984\r\n",
    "segments alone": json.dumps(SEGMENTS),
    "whisper.cpp": json.dumps(
        {
            "transcription": [
                {"offsets": {"from": 1000 * s["start"], "to": 1000 * s["end"]}, "text": s["text"]}
                for s in SEGMENTS
            ]
        }
    ),
    "transformers": json.dumps(
        {"chunks": [{"timestamp": [s["start"], s["end"]], "text": s["text"]} for s in SEGMENTS]}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_words_and_times(form):
    parts = GivenText.parse(FORMS[form]).parts
    assert parts == (Interval(1, 2.5, "Tom & I"), Interval(61, 62, "1984"))


def test_plain_text_stays_as_it_is_but_for_colours():
    given = GivenText.parse("{cough} From 10:00:00 --> noon, \x1b[38;5;71mthen\x1b[0m\n[1] on")
    assert given.text == "{cough} From 10:00:00 --> noon, then\n[1] on" and not given.is_timed


def test_whispers_words_give_each_token_a_time_and_a_probability():
    words = [
        {"word": " Just", "start": 1.0, "end": 1.2, "probability": 0.9},
        {"word": " twenty", "start": 1.2, "end": 1.5, "probability": 0.8},
        {"word": "-one", "start": 1.5, "end": 1.9, "probability": 0.4},
        {"word": " 5"},
    ]
    segment = {"text": " Just twenty-one 5", "words": words}
    times_s, confidences = GivenText.parse(json.dumps({"segments": [segment]})).by_token()
    np.testing.assert_array_equal([times_s, confidences], [[1, 1.2, np.nan], [0.9, 0.4, np.nan]])


@pytest.mark.parametrize(
    "content, cause",
    [
        ('{"text": "a",\n', "line 1.*not valid JSON"),
        ('{"a": 1}', "Whisper"),
        ("// a\n{}", "not SRT"),
    ],
)
def test_other_json_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "talk.json").write_text(content)
    with pytest.raises(ProsodyError, match=f"talk.json.*{cause}"):
        GivenText.read(tmp_path / "talk.json")


@pytest.mark.parametrize("suffix", [".srt", ".vtt"])
def test_written_subtitles_keep_their_text_as_text(tmp_path, suffix):
    text = "<b>a</b> {\\an8} \\N & 00:00:01,000 --> 00:00:02,000"
    path = tmp_path / f"a{suffix}"
    write_subtitles(path, [Interval(0.25, 3601.5, f"{text}\n7"), Interval(3602, 3603, "8")])
    assert GivenText.read(path).parts == (
        Interval(0.25, 3601.5, f"{text} 7"),
        Interval(3602, 3603, "8"),
    )
    if not shutil.which("ffprobe"):
        pytest.skip("ffprobe is not installed")
    command = [
        "ffprobe",
        "-v",
        "error",
        "-of",
        "default=nw=1:nk=1",
        "-show_entries",
        "packet=pts_time",
        path,
    ]
    assert list(map(float, subprocess.check_output(command).split())) == [0.25, 3602]


@pytest.mark.parametrize(
    "text, speaker",
    [
        ("ANN: yes indeed", "ANN"),
        (">> Dr. Ann Lee: yes (laughs) indeed", "Dr. Ann Lee"),
        ("[00:01:02] Speaker 2: yes *door slams* indeed", "Speaker 2"),
        ("**Ann:** yes indeed (APPLAUSE).", "Ann"),
        ("0:03 yes 0:06 indeed", None),
    ],
)
def test_names_notes_and_times_may_be_unspoken(text, speaker):
    tokens = without_asides(spoken_tokens(text))
    assert words_of(tokens) == ["yes", "indeed"] and speakers_named(tokens)[-1] == speaker


def test_a_colon_or_a_long_bracket_in_a_sentence_is_speech():
    tokens = spoken_tokens("and he said: go (as he had said so many times before) home")
    assert without_asides(tokens) == tokens
