import pytest

from k2_prosody.support.errors import InputError
from k2_prosody.timed_text.ctm import ctm_lines, read_ctm
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.stm import read_stm
from k2_prosody.timed_text.xlabel import read_xlabel


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return write


def test_ctm_round_trip(file):
    words = read_ctm(file(";; note\nr A 0.2 0.1 the(2) NA lex spk\nr A 0,1 0,1 on 0.5 ;; sure\n"))
    assert words == {
        "r": [Interval(0.1, 0.2, "on", 0.5, "A"), Interval(0.2, 0.3, "the", None, "A")]
    }
    assert read_ctm(file("".join(ctm_lines(words)))) == words


def test_stm_labels_gaps_and_ignored_stretches(file):
    speech, unknown, gap, ignored = read_stm(
        file(
            "r 1 ann 0 1 <o,f0,Female> a  b\nr 1 ann 1 2 <unk> c\nr 1 inter_segment_gap 2 3 <o,,>\n"
            "r 1 ann 3 4 IGNORE_TIME_SEGMENT_IN_SCORING\n"
        )
    )
    assert (speech.text, speech.gender, unknown.text) == ("a b", "female", "<unk> c")
    assert [s.is_speech for s in (speech, gap, ignored)] == [True, False, False]
    assert ignored.ignored and not gap.ignored


@pytest.mark.parametrize("header", ["signal a\nseparator ;\nnfields 1\n#\n", "#\n", ""])
def test_xlabel_times_are_ends(file, header):
    marks = read_xlabel(file(header + "  0.5 121 4-; unsure\n 0.9 -1\n 0.7 121 H* L-\n"))
    assert marks == [Interval(0, 0.5, "4-"), Interval(0.5, 0.7, "H* L-"), Interval(0.7, 0.9, "")]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_ctm, "r 1 0.5 word", "expected 'id channel"),
        (read_ctm, "r 1 0.5 -0.2 word", "before its start"),
        (read_ctm, "r 1 inf 0.2 word", "start time must be a number"),
        (read_ctm, "r 1 0 0.2 new york", "confidence must be a number"),
        (read_stm, "r 1 0.0 1.0 two words", "end time must be a number"),
        (read_xlabel, "signal a", "header ending in '#'"),
    ],
)
def test_bad_lines_name_the_cause(file, reader, text, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        reader(file("\n" + text))


def test_files_from_other_tools(shared_data):
    segments = read_stm(shared_data / "formats/stm/fuc_42812.stm")
    assert (len(segments), segments[0].end_s, segments[0].gender) == (117, 7.485, "male")
    assert len(read_ctm(shared_data / "lattices/dev.ctm")) == 779


@pytest.mark.parametrize(
    ("reader", "good", "bad"),
    [
        (read_ctm, "r 1 0.5 0.2 a\n", "r 1 0.5 -0.2 b\n"),
        (read_ctm, "r 1 0.5 0.2 a\n", "r 1 * * <ALT_END>\n"),
        (read_stm, "r 1 ann 0 1 a\n", "r 1 ann 3 2 b\n"),
        (read_xlabel, "0.5 121 a\n", "NaN 121 b\n"),
    ],
)
def test_one_bad_line_is_named_and_left_out(file, caplog, reader, good, bad):
    assert reader(file(good + bad + good)) == reader(file(good + good))
    assert "line 2" in caplog.text and "left out" in caplog.text


def test_a_missing_xlabel_time_can_be_interpolated(file):
    marks = read_xlabel(file("#\n1 121 a\nNaN 121 b\n2 121 c\n"), interpolate=True)
    assert [(mark.end_s, mark.text) for mark in marks] == [(1, "a"), (1.5, "b"), (2, "c")]


def test_the_first_alternative_stands_for_a_ctm_block(file):
    lines = ["* * <ALT_BEGIN>", "0 1 we", "1 1 are", "* * <ALT>", "0 2 we're", "* * <ALT_END>"]
    path = file("".join(f"r A {line}\n" for line in [*lines, "2 1 [door slams] 0.5"]))
    assert [word.text for word in read_ctm(path)["r"]] == ["we", "are", "[door slams]"]
    assert read_ctm(path, alternatives=True)["r"][0].text == "{ we are / we're }"
