"""The format that docs/lattices.md adds, run from the text of that page."""

import gzip
import multiprocessing
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner
from lhotse import CutSet, Recording, SupervisionSegment

from k2_prosody import ProsodyError, Rescorer, read_lattices
from k2_prosody.cli.main import main
from k2_prosody.lattice.formats import registry
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.sources import FormatNotFound, LatticeSource
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.support.left_out import LeftOut

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/released/version1"
PAGE = (ROOT / "docs/lattices.md").read_text("utf-8")
(SAMPLE,) = re.findall(r"```text\n(.*?)```", PAGE, re.S)
(CODE,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)
MODULE = "--format-module", "my_formats"


def run(*arguments, status=0, input=None):
    result = CliRunner().invoke(main, [*map(str, arguments)], input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


def forget_the_format():
    sys.modules.pop("my_formats", None)
    registry._REGISTERED.clear()


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    """The page's module, which can be imported but has not been, beside the page's lattice."""
    (path := tmp_path / "code/my_formats.py").parent.mkdir()
    path.write_text(CODE)
    (tmp_path / "test.arcs").write_text(SAMPLE)
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    yield path
    forget_the_format()


@pytest.fixture
def worker():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def write_corpus(count):
    """Cuts, and the same lattices in the page's format and as SLF."""
    stored = list(read_lattices(STORED / "lat.1.gz", LatticeOptions(STORED / "words.txt")))
    cuts, lines = [], []
    for number in range(count):
        one, id = stored[number % len(stored)], f"utt{number}"
        cut = Recording.from_file(STORED / f"audio/{one.id}.flac").to_cut()
        text = " ".join(one.words(one.best_path()))
        turn = SupervisionSegment(id, cut.recording_id, 0, cut.duration, text=text)
        cuts.append(replace(cut, id=id, supervisions=[turn]))
        lines.append(f"utterance {id}")
        spans = one.segments.take(one.segment)
        words = [spans.vocabulary[word] for word in spans.word]
        times = spans.start_frame / 100, spans.end_frame / 100
        arcs = zip(one.graph.source, one.graph.target, words, *times, one.am, one.lm)
        lines += [" ".join(map(str, arc)) for arc in arcs]
        write_lattices("slf", [replace(one, id=id)])
    Path("test.arcs").write_text("\n".join(lines))
    CutSet.from_cuts(cuts).to_file("cuts.jsonl.gz")


def test_files_folders_and_lists_are_read_once_the_module_is_imported():
    with pytest.raises(ProsodyError, match="test.arcs: is not an SLF .* --format-module"):
        list(read_lattices("test.arcs"))
    import_module("my_formats")
    Path("folder").mkdir()
    Path("folder/a.gz").write_bytes(gzip.compress(SAMPLE.replace("\n", "\r\n").encode()))
    Path("files.scp").write_text("utt1 test.arcs\n")
    Path("commands.scp").write_text("utt1 cat test.arcs |\n")
    for path in ("test.arcs", "folder", "files.scp", "commands.scp"):
        (one,) = read_lattices(path, LatticeOptions(allow_commands=True))
        assert (one.id, one.words(one.best_path())) == ("utt1", ["ice", "cream"])


def test_the_lattice_commands():
    assert run("lattice", "best", "test.arcs", *MODULE) == "utt1 ice cream\n"
    assert run("lattice", "best", "-", "--lm-scale", 20, *MODULE, input=SAMPLE) == "utt1 I cream\n"
    run("lattice", "convert", "test.arcs", "out.slf", *MODULE)
    assert run("lattice", "best", "out.slf", "--ctm").endswith("utt1 1 0.30 0.50 cream\n")
    convert = "lattice", "convert", "out.slf", "out", *MODULE, "--format"
    assert "only read" in run(*convert, "arcs", status=1)
    assert "known: arcs, kaldi" in run(*convert, "arks", status=2)
    assert "limit of 2 arcs" in run("lattice", "best", "test.arcs", "--max-arcs", 2, status=1)


def test_a_format_may_write(module):
    writer = r"""
    output_names = r"\.arcs$"

    @classmethod
    def write(cls, path, lattices, source):
        lines = [f"utterance {one.id}\n" for one in lattices]
        path.write_text("".join(lines))
        return len(lines)
"""
    module.write_text(CODE + writer)
    for out in (["out.arcs"], ["out", "--format", "arcs"]):
        run("lattice", "convert", "test.arcs", *out, *MODULE)
        assert Path(out[0]).read_text() == "utterance utt1\n"


def test_tune_and_rescore_give_what_slf_does():
    write_corpus(5)
    results = []
    for name, options in (("slf", ()), ("test.arcs", MODULE)):
        shutil.copytree(STORED / "model", model := f"{name}-model")
        given = "--lattices", name, *options, "-j", 1
        tuned = run("tune", model, "cuts.jsonl.gz", "--system", "realigned", *given)
        forget_the_format()
        run("rescore", model, "cuts.jsonl.gz", "out", "--system", "realigned", *given)
        results.append((tuned, Path("out/words.ctm").read_text()))
    assert results[0] == results[1]


def test_a_worker_finds_the_module_again(worker):
    write_corpus(33)  # One batch alone is not sent to a worker.
    import_module("my_formats")
    rescorer = Rescorer.load(STORED / "model", "baseline")
    rescorer.decode_corpus("cuts.jsonl.gz", "own", "test.arcs", executor=worker)
    rescorer.decode_corpus("cuts.jsonl.gz", "usual", "slf")
    for name in ("words.ctm", "summary.json"):
        assert Path("own", name).read_text() == Path("usual", name).read_text()


def test_a_worker_that_lacks_the_module_ends_the_run(module, worker):
    source = LatticeSource("test.arcs", LatticeOptions(format_module="my_formats"))
    module.unlink()
    with pytest.raises(FormatNotFound, match="did not find the lattice format 'arcs'") as caught:
        worker.submit(source.get, "utt1").result()
    assert not isinstance(caught.value, ProsodyError), "else each cut would only fall back"


def test_scores_are_computed_again_only_if_the_format_that_is_used_changes(module):
    write_corpus(1)

    def stored_batches(lattices, format_module):
        forget_the_format()
        options = LatticeOptions(format_module=format_module)
        Rescorer.load(STORED / "model", "baseline").decode_corpus(
            "cuts.jsonl.gz", "out", lattices, lattice_options=options, cache_dir=Path("cache")
        )
        return len(list(Path("cache").iterdir()))

    assert stored_batches("slf", None) == stored_batches("slf", "my_formats") == 1
    assert stored_batches("test.arcs", "my_formats") == 2
    module.touch()
    assert stored_batches("test.arcs", "my_formats") == 2
    module.write_text(CODE.replace("lm_scale=10.0", "lm_scale=2.0"))
    assert stored_batches("test.arcs", "my_formats") == stored_batches("slf", "my_formats") == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 1 yes", "line 6: expected 'from to word"),
        ("0 1 yes 0 inf 0 0", r"utterance 'bad': the format 'arcs' failed at line \d+ of my_form"),
        ("0 1 yes 0 1 nan 0", "utterance 'bad': a score is not a finite number"),
        ("0 1 yes 1 0 0 0", "utterance 'bad': .* ends before it starts"),
        ("-99999 1 yes 0 1 0 0", "utterance 'bad': .* numbered from 0 up"),
        ("0 1 yes 0 1 0 0\n1 0 no 0 1 0 0", "utterance 'bad': .* cycle"),
    ],
)
def test_a_faulty_lattice_is_named_and_costs_only_itself(line, message):
    Path("test.arcs").write_text(f"{SAMPLE}utterance bad\n{line}\n{SAMPLE.replace('utt1', 'utt2')}")
    left_out, options = LeftOut(), LatticeOptions(format_module="my_formats")
    assert [one.id for one in read_lattices("test.arcs", options, left_out)] == ["utt1", "utt2"]
    assert re.search(f"test.arcs, {message}", left_out.causes["bad"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Arcs", "clas Arcs", r"did not import \(SyntaxError.*my_formats.py, line 9"),
        ("@register_lattice_format", "", "no class decorated"),
        ('"arcs"', '"slf"', "Arcs needs a `name` of its own"),
        ("def index", "def ids", "'arcs' must define index"),
        ("head.startswith(b", "head.startswith(", "test.arcs: the format 'arcs' failed at line 14"),
        (".strip(), position", ".strip()", "test.arcs: the format 'arcs' failed"),
        ("return WordLattice.from", "WordLattice.from", "'utt1': .* should read a WordLattice"),
    ],
)
def test_a_mistake_in_the_module_gives_a_message(module, old, new, message):
    module.write_text(CODE.replace(old, new))
    assert re.search(message, run("lattice", "best", "test.arcs", *MODULE, status=1))


def test_a_module_that_is_not_found():
    assert "PYTHONPATH" in run("lattice", "best", "test.arcs", "--format-module", "gone", status=1)


def test_a_class_that_is_in_no_file_never_reuses_the_scores_of_an_earlier_one():
    parts = []
    for _ in range(2):
        exec(CODE, {"__name__": "notebook"})
        parts.append(LatticeSource("test.arcs").fingerprint_parts())
    assert parts[0] != parts[1]
