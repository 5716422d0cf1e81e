"""What docs/kaldi.md promises of ``rescore``, on a two-channel call with a Kaldi data folder."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from k2_prosody import read_lattices
from k2_prosody.cli.main import main
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.model_folder.model import Model
from k2_prosody.text.transcripts import read_transcripts

STORED = Path(__file__).parents[1] / "released/version1"
IDS = [f"test-00{number}" for number in range(5)]
OPTIONS = LatticeOptions(words=STORED / "words.txt")


def run(*arguments):
    result = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The utterances take turns on the two channels. The lattice of the last is missing."""
    folder = tmp_path_factory.mktemp("kaldi")
    (data := folder / "data").mkdir()
    call, segments = np.zeros((2, 8000 * 25)), []
    for number, id in enumerate(IDS):
        samples, start_s = soundfile.read(STORED / f"audio/{id}.flac")[0], 1 + 4 * number
        call[number % 2, 8000 * start_s :][: len(samples)] = samples
        segments.append(f"{id} side{number % 2} {start_s:.2f} {start_s + len(samples) / 8000}\n")
    for side in range(2):
        soundfile.write(data / f"side{side}.wav", call[side], 8000)
    (data / "wav.scp").write_text(f"side0 {data}/side0.wav\nside1 {data}/side1.wav\n")
    (data / "segments").write_text("".join(segments))
    (data / "reco2file_and_channel").write_text("side0 call A\nside1 call B\n")
    source = LatticeSource(STORED / "lat.1.gz", OPTIONS)
    write_lattices(folder / "in.ark", map(source.get, IDS[:-1]), source=source)
    lattices = "--lattices", folder / "in.ark", "--words", OPTIONS.words
    more = "--write-lattices", folder / "lat.1.gz", "--system", "full", "-j", 1
    run("rescore", STORED / "model", data, folder / "out", *lattices, *more)
    return folder


def test_the_archive_has_every_utterance_on_the_first_passs_scale(folder):
    written, said = list(read_lattices(folder / "lat.1.gz", OPTIONS)), folder / "out/text"
    assert [one.id for one in written] == IDS
    assert Model(STORED / "model").system("full").word_cost is None, "else text is a consensus"
    for one in written:
        assert one.words(one.best_path()) == read_transcripts(said)[one.id]
        for lm_weight in (7, 17):
            swept = one.words(one.graph.best_arcs(one.am + lm_weight * one.lm))
            assert len(swept) == len(one.words(one.best_path()))


@pytest.fixture
def stm(folder):
    """The recognised words as the reference, but for one substitution."""
    said, lines = read_transcripts(folder / "out/text"), []
    said[IDS[1]][0] = "other"
    for line in (folder / "data/segments").read_text().splitlines():
        id, side, start, end = line.split()
        lines.append(f"call {'AB'[int(side[-1])]} {side} {start} {end} {' '.join(said[id])}\n")
    (folder / "stm").write_text("".join(sorted(lines, key=lambda line: line[:6])))
    return folder / "stm", 100 / sum(map(len, said.values()))


def test_score_accepts_the_ctm_by_recording(folder, stm):
    assert f"{stm[1]:.2f}" in run("score", stm[0], folder / "out/recordings.ctm")


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs NIST's sctk")
def test_sclite_accepts_it_too(folder, stm):
    files = "-r", stm[0], "stm", "-h", folder / "out/recordings.ctm", "ctm"
    command = ["sctk", "sclite", *files, "-o", "sum", "stdout"]
    report = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    totals = re.findall(r"[\d.]+", next(line for line in report.splitlines() if "Sum/Avg" in line))
    assert float(totals[6]) == pytest.approx(stm[1], abs=0.06)
