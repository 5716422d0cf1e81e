import numpy as np
import pytest
from lhotse import MonoCut, SupervisionSegment
from lhotse.supervision import AlignmentItem

from k2_prosody.lattice.segments import Segments
from k2_prosody.phrasing.tobi import BreakFolder, cut_breaks, read_breaks, tobi_boundaries
from k2_prosody.support.errors import InputError
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import write_textgrid

SEGMENTS = Segments.from_words(
    ["<sil>", "wanted", "<sil>", "chief", "of", "justice"],
    [0, 20, 80, 150, 190, 200],
    [20, 80, 150, 190, 200, 300],
)
XLABEL = "signal f1\nnfields 1\n#\n 10.80 121 4-\n 11.90 121 3p\n 12.00 121 1\n 13.00 121 6\n"


def points(*marks):
    return [Interval(time_s, time_s, label) for time_s, label in marks]


def cut(alignment=None):
    supervision = SupervisionSegment("s", "story", 0, 3, alignment=alignment)
    return MonoCut("part", 10, 3, 0, supervisions=[supervision])


def boundaries(marks):
    return tobi_boundaries(marks, SEGMENTS, "part").tolist()


def test_xlabel_textgrid_and_lhotse_agree(tmp_path):
    marks = points((0.8, "4"), (1.9, "3"), (2.0, "1"), (3.0, "4"))
    (tmp_path / "a" / "deep").mkdir(parents=True)
    (tmp_path / "a" / "deep" / "STORY.BRK").write_bytes(
        XLABEL.replace("\n", "\r\n").encode("utf-16")
    )
    write_textgrid(tmp_path / "b" / "part.TextGrid", {"tones": points((1, "H*")), "Breaks": marks})
    items = [AlignmentItem(mark.text, 10 + mark.end_s, 0) for mark in marks]
    outside = [AlignmentItem("4", 10, 0), AlignmentItem("4", 13.5, 0)]
    for found in (
        BreakFolder(tmp_path / "a").marks(cut()),
        BreakFolder(tmp_path / "b").marks(cut()),
        cut_breaks(cut({"break": items + outside})),
    ):
        assert [mark.end_s for mark in found] == pytest.approx([0.8, 1.9, 2.0, 3.0])
        assert boundaries(found) == [True, False, False, True]
    assert cut_breaks(cut()) == []


def test_a_full_set_of_marks_survives_an_aligner_that_is_a_short_word_off():
    marks = points((0.8, "1"), (1.99, "4"), (2.1, "1"), (3.0, "1"))
    assert boundaries(marks) == [False, True, False, False]


def test_sparse_marks_go_to_the_nearest_juncture_pause_included():
    assert boundaries(points((1.48, "4"), (2.03, "5"))) == [True, False, True, False]


def test_stray_and_unreadable_marks_are_reported(caplog):
    assert not np.any(boundaries(points((2.5, "4"), (0.8, "L-L%"))))
    assert "at 2.50 s" in caplog.text
    assert "L-L%" in caplog.text


def test_wrong_files_are_named(tmp_path):
    with pytest.raises(InputError, match="is not a folder with"):
        BreakFolder(tmp_path / "absent")
    (tmp_path / "x.brk").write_text("#\n0.5 121 H*\n")
    with pytest.raises(InputError, match=r"x\.brk, 0\.5 s: expected ToBI break indices"):
        read_breaks(tmp_path / "x.brk")
    write_textgrid(tmp_path / "x.TextGrid", {"words": [Interval(0, 1, "hi")]})
    with pytest.raises(InputError, match=r"one tier named like 'breaks'; it has .*words"):
        read_breaks(tmp_path / "x.TextGrid")
    with pytest.raises(InputError, match="same name"):
        BreakFolder(tmp_path)
