import pytest

from k2_prosody.support.errors import InputError
from k2_prosody.timed_text.trs import read_trs

TRS = """<?xml version="1.0" encoding="{encoding}"?>
<!DOCTYPE Trans SYSTEM "trans-14.dtd" [{definitions}]>
<Trans audio_filename="show"><Speakers><Speaker id="a" name="Anne" type="female"/></Speakers>
<Episode><Section type="report"><Turn speaker="a" startTime="1" endTime="4" mode="planned">
<Sync time="1"/>{text}<Event desc="door slam"/>b<Event desc="en" type="language"/>c
<Sync time="2.5"/>R&amp;D</Turn></Section></Episode></Trans>"""


def read(tmp_path, text="a", encoding="UTF-8", actual=None, definitions=""):
    contents = TRS.format(text=text, encoding=encoding, definitions=definitions)
    (tmp_path / "a.trs").write_bytes(contents.encode(actual or encoding))
    return read_trs(tmp_path / "a.trs")


def test_turns_are_cut_at_each_sync(tmp_path):
    show = read(tmp_path)
    assert [(s.start_s, s.end_s, s.text) for s in show.segments] == [
        (1, 2.5, "a [door_slam] b c"),
        (2.5, 4, "R&D"),
    ]
    assert show.speakers[show.segments[0].speakers[0]]["type"] == "female"
    assert show.audio_filename == "show"


@pytest.mark.parametrize(
    ("word", "declared", "actual"),
    [
        ("été", "ISO-8859-1", "utf-8"),
        ("été", "UTF-8", "latin-1"),
        ("été", "ISO-8859-1", "utf-16"),
        ("cœur", "ISO-8859-15", None),
        ("привет", "KOI8-R", None),
    ],
)
def test_declared_encodings_true_or_stale(tmp_path, word, declared, actual):
    assert read(tmp_path, word, declared, actual).segments[0].text.split()[0] == word


@pytest.mark.parametrize(
    "definitions", ['<!ENTITY x "word">', '<!ENTITY x SYSTEM "other.txt">', ""]
)
def test_entities_are_refused(tmp_path, definitions):
    (tmp_path / "other.txt").write_text("word")
    with pytest.raises(InputError, match="entity 'x'"):
        read(tmp_path, "&x;", definitions=definitions)


def test_broken_xml_names_the_line(tmp_path):
    with pytest.raises(InputError, match="line 5.*well-formed"):
        read(tmp_path, "a < b")


def test_transcribers_own_files(shared_data):
    radio = read_trs(shared_data / "formats/trs/frint980428.trs").segments
    assert (radio[0].speakers, radio[0].text) == (("sp1", "sp2"), "ouais . sûr ?")
    assert (len(radio), radio[-1].end_s) == (11, 20)
    interview = read_trs(shared_data / "formats/trs/srr_53130.trs").segments
    assert sum(s.end_s - s.start_s for s in interview) == pytest.approx(900.312)


def test_a_turn_that_runs_backwards_is_named_and_left_out(tmp_path, caplog):
    turns = '<Turn startTime="9" endTime="8"><Sync time="9"/>x</Turn>\n'
    turns += '<Turn startTime="9" endTime="10"><Sync time="9"/>y</Turn>'
    (tmp_path / "a.trs").write_text(f"<Trans>\n{turns}</Trans>")
    assert [segment.text for segment in read_trs(tmp_path / "a.trs").segments] == ["y"]
    assert "line 2: it ends at 8 s" in caplog.text
