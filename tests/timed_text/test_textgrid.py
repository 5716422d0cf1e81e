import parselmouth
import pytest
from parselmouth.praat import call

from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import read_textgrid, write_textgrid

LABEL = 'say "été" = 3 ! [1]\nagain'
TIERS = {"words": [Interval(0.5, 1.25, LABEL)], "breaks": [Interval(1.25, 1.25, "4-")], "none": []}


@pytest.fixture
def praat_grid():
    grid = call("Create TextGrid", 0, 2, "words breaks none", "breaks")
    for time_s in (0.5, 1.25):
        call(grid, "Insert boundary", 1, time_s)
    call(grid, "Set interval text", 1, 2, LABEL)
    call(grid, "Insert point", 2, 1.25, "4-")
    return grid


@pytest.mark.parametrize("form", ["text", "short text"])
def test_reads_what_praat_writes(tmp_path, praat_grid, form):
    call(praat_grid, f"Save as {form} file", str(tmp_path / "grid"))
    assert read_textgrid(tmp_path / "grid") == TIERS


def test_praat_reads_what_we_write(tmp_path, praat_grid):
    write_textgrid(tmp_path / "grid", TIERS, duration_s=2)
    assert parselmouth.read(str(tmp_path / "grid")) == praat_grid


def test_binary_and_miscounted_grids_are_explained(tmp_path, praat_grid):
    path = tmp_path / "grid"
    call(praat_grid, "Save as binary file", str(path))
    with pytest.raises(InputError, match="binary TextGrid"):
        read_textgrid(path)
    for size, cause in (("2", "too small"), ("999999999999", "file ends")):
        write_textgrid(path, TIERS)
        path.write_bytes(path.read_bytes().replace(b"size = 3", f"size = {size}".encode(), 1))
        with pytest.raises(InputError, match=f"line .*{cause}"):
            read_textgrid(path)


def test_overlapping_intervals_are_not_written(tmp_path):
    with pytest.raises(ProsodyError, match="overlaps"):
        write_textgrid(tmp_path / "grid", {"words": [Interval(0, 2, "a"), Interval(1, 3, "b")]})


@pytest.mark.parametrize("name", ["mfa", "mfa-two-speakers"])
def test_aligner_grids_read_as_in_praat(shared_data, name):
    path = shared_data / f"formats/textgrid/{name}.TextGrid"
    grid, tiers = parselmouth.read(str(path)), read_textgrid(path)
    assert len(tiers) == call(grid, "Get number of tiers")
    queries = ("Get start time of interval", "Get end time of interval", "Get label of interval")
    for tier, intervals in enumerate(tiers.values(), 1):
        numbers = range(1, call(grid, "Get number of intervals", tier) + 1)
        theirs = [tuple(call(grid, query, tier, number) for query in queries) for number in numbers]
        assert intervals == [Interval(*interval) for interval in theirs if interval[2]]


def test_an_interval_that_runs_backwards_is_named_and_left_out(tmp_path, caplog):
    tier = '"IntervalTier" "words" 0 2 2\n1 0.5 "x"\n1 2 "y"\n'
    (tmp_path / "grid").write_text(f'"ooTextFile" "TextGrid" 0 2 <exists> 1\n{tier}')
    assert read_textgrid(tmp_path / "grid") == {"words": [Interval(1, 2, "y")]}
    assert "line 3" in caplog.text
