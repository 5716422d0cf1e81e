"""One bad lattice or id costs only itself, and a file of the wrong kind is named for what it is."""

import gzip
import io
import unicodedata
from dataclasses import replace

import pytest
import torch
from click.testing import CliRunner

from k2_prosody.cli.main import main
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.sources import LatticeSource, read_lattices
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut


def options_for(path):
    words = path.with_name(f"{path.name}.words.txt")
    return LatticeOptions(words if words.exists() else None, lm_scale=7.5)


DAMAGE = {
    "a number in SLF": ("x.slf", b"a=-", b"a=oops"),
    "a line in SLF": ("x.slf", b"J=3", b"what\nJ=3"),
    "a node in SLF": ("x.slf", b"E=1", b"E=999"),
    "a line of a text archive": ("x.txt", b"\n0\t1", b"\n0\tx"),
    "the type of a binary lattice": ("x.ark", b"vector", b"vextor"),
    "the length of a binary lattice": ("x.ark", b"\x01\0\0\0" * 2, b"\x01\0\0"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_lattice_in_a_file_of_many(tmp_path, lattices, language, damage):
    name, old, new = DAMAGE[damage]
    path = tmp_path / name
    write_lattices(path, lattices)
    before, key, rest = path.read_bytes().partition(b"utt1")
    path.write_bytes(before + key + rest.replace(old, new, 1))
    source, left_out = LatticeSource(path, options_for(path)), LeftOut()
    with pytest.raises(InputError, match=name):
        source.get("utt1")
    streamed = list(read_lattices(path, options_for(path), left_out))
    assert list(left_out.causes) == ["utt1"]
    for found, number in zip(streamed, (0, 2, 3), strict=True):
        expected = pytest.approx(language(lattices[number]), abs=1e-3)
        assert language(found) == expected and language(source.get(f"utt{number}")) == expected


def test_a_job_that_was_killed_costs_only_the_end_of_its_archive(tmp_path, lattices, caplog):
    write_lattices(tmp_path / "lat.1", lattices[:2])
    write_lattices(tmp_path / "lat.2", lattices[2:])
    (tmp_path / "lat.1").write_bytes((tmp_path / "lat.1").read_bytes()[:-30])
    (tmp_path / "lat.3.gz").write_bytes(gzip.compress(b"u\n" + b"0 1 2\n" * 999)[:-12])
    found = read_lattices(tmp_path, LatticeOptions(need_times=False), LeftOut())
    assert [one.id for one in found] == ["utt0", "utt2", "utt3"]
    assert "utt1" in caplog.text and "lat.3.gz" in caplog.text


def test_bad_lines_of_an_scp_and_ids_given_twice(tmp_path, lattices):
    write_lattices(tmp_path / "a.slf", lattices[:1])
    (tmp_path / "lat.scp").write_text("a a.slf\nb gone.slf\nc\nd a.slf\nd a.slf\ne a.slf\n")
    source = LatticeSource(tmp_path / "lat.scp")
    assert source.get("a").num_arcs == source.get("e").num_arcs == lattices[0].num_arcs
    for id, cause in {"b": "line 2: there is no file", "c": "line 3", "d": "two lattices"}.items():
        with pytest.raises(InputError, match=cause):
            source.get(id)


def test_the_commands_go_on_unless_most_lattices_are_bad(tmp_path, lattices):
    def run(*arguments):
        return CliRunner().invoke(main, ["lattice", *map(str, arguments)], catch_exceptions=False)

    write_lattices(tmp_path / "in", lattices[:2])
    (tmp_path / "in/bad.slf").write_text("N=2 L=1\nI=0\n")
    result = run("best", tmp_path / "in")
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["utt0", "utt1"]
    assert run("convert", tmp_path / "in", tmp_path / "out.slf").exit_code == 0
    assert LatticeSource(tmp_path / "out.slf").ids == ["utt0", "utt1"]
    for name in "cd":
        (tmp_path / f"in/{name}.slf").write_text("N=2 L=1\nI=0\n")
    result = run("best", tmp_path / "in")
    assert result.exit_code == 1 and "cut short" in result.stderr


IDS = [
    *("a b", "a_b", "tab\there", "line\nbreak", " edge ", "../up", "a/b.wav", ".", "#1"),
    *(
        "50%",
        "'quoted'",
        "x=y",
        "中文",
        "a\u200db",
        unicodedata.normalize("NFD", "é한"),
        "a\u00a0b",
    ),
    *("long" * 100, "long" * 100 + "er", "長" * 100),
]


@pytest.mark.parametrize("name", ["folder", "x.slf", "x.ark", "x.txt"])
def test_any_id_comes_back(tmp_path, random_lattice, name):
    written = [random_lattice(seed, id) for seed, id in enumerate(IDS)]
    write_lattices(tmp_path / name, written)
    source = LatticeSource(tmp_path / name, options_for(tmp_path / name))
    assert len(source.ids) == len(IDS)
    for one in written:
        assert source.get(one.id).id == one.id
        assert source.get(one.id).lm == pytest.approx(one.lm, abs=1e-4)


def test_another_tools_file_names_find_their_cuts(tmp_path, lattices):
    for name, id in (("my talk.slf", "my talk"), ("a%20b.slf", "a%20b")):
        write_lattices(tmp_path / name, [replace(lattices[0], id="ignored")])
        assert LatticeSource(tmp_path).get(id).id == id


def saved_by_torch():
    file = io.BytesIO()
    torch.save({"arcs": torch.zeros(2)}, file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"u\n0 1 yes 1.0,2.5,3_3\n1\n\n", "words in place of their ids"),
        (b"u\n0 1 7 yes 1.0,2.5\n1\n\n", "words in place of their ids"),
        (b'{"id": "u", "hypotheses": []}\n', "--nbest"),
        (b'#!MLF!#\n"*/u.rec"\n0 100 yes\n.\n', "HTK label file"),
        (b"u  [\n 0.1 0.2 ]\n", "features or vectors"),
        (b"u \0B\x04\x02\0\0\0", "alignments"),
        (b"\n\\data\\\nngram 1=2\n", "ARPA"),
        (b"u 1 0.10 0.30 yes\n", "CTM"),
        (b"0 1 5 5 0.5\n1 2 -1 -1 0\n2\n", "OpenFst's or k2's text form"),
        (b"BZh91AY&SY", "unpack it"),
        (b"# -logbase 1.0001\nFrames 9\nNodes 1\n0 <s> 0 1 2\n", "Sphinx's own format with no End"),
        pytest.param(saved_by_torch(), "torch.save", id="torch"),
    ],
)
@pytest.mark.parametrize("name", ["given", "given.lat"])
def test_other_kinds_of_file_are_named(tmp_path, data, message, name):
    (tmp_path / name).write_bytes(data)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=message):
            list(read_lattices(path))
