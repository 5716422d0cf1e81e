import gzip
import pickle
import random
import shlex
from dataclasses import replace

import pytest

from k2_prosody.lattice.formats.kaldi.archive import read_archive
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.registry import format_of_file, is_scp
from k2_prosody.lattice.formats.slf.writer import format_slf
from k2_prosody.lattice.formats.sources import LatticeSource, read_lattices
from k2_prosody.lattice.formats.streams import in_memory
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.support.errors import InputError, ProsodyError


def kaldi_options(path, **more):
    words = path.with_name(f"{path.name}.words.txt")
    return LatticeOptions(words if words.exists() else None, lm_scale=7.5, **more)


@pytest.mark.parametrize("name", ["folder", "all.slf.gz", "lat.1.gz", "x.ark", "x.ark.txt"])
def test_any_order_of_access_gives_what_was_written(tmp_path, lattices, language, name):
    write_lattices(tmp_path / name, lattices)
    options = kaldi_options(tmp_path / name)
    source = pickle.loads(pickle.dumps(LatticeSource(tmp_path / name, options)))
    assert source.ids == [one.id for one in read_lattices(tmp_path / name, options)]
    for i in (2, 0, 3, 3, 1):
        assert language(source.get(f"utt{i}")) == pytest.approx(language(lattices[i]), abs=1e-3)
    with pytest.raises(InputError, match="no lattice for UTT1; its first ids are: utt0, utt1"):
        source.get("UTT1")


@pytest.mark.parametrize("name", ["x.ark", "x.txt"])
def test_scp_with_offsets_and_files(tmp_path, lattices, language, name):
    write_lattices(tmp_path / name, lattices)
    write_lattices(tmp_path / "own file.slf", lattices[:1])
    data = (tmp_path / name).read_bytes()
    offset = data.index(b"utt2 ") + 5
    assert offset in [at for _, at, _ in read_archive(in_memory(data), "", 99)]
    (tmp_path / "lat.scp").write_text(f"b {name}:{offset}\r\n\na\t{tmp_path}/own file.slf\n")
    b, a = read_lattices(f"scp:{tmp_path}/lat.scp", kaldi_options(tmp_path / name))
    assert (b.id, a.id) == ("b", "a") and language(a) == pytest.approx(language(lattices[0]))
    assert language(b) == pytest.approx(language(lattices[2]), abs=1e-3)


def test_the_fingerprint_covers_the_files_that_a_list_names_and_kaldis_tables(tmp_path, lattices):
    archive, table = tmp_path / "x.ark", tmp_path / "x.ark.words.txt"
    write_lattices(archive, lattices[:1])
    (tmp_path / "lat.scp").write_text("utt0 x.ark:5\n")

    def parts():
        return LatticeSource(f"scp:{tmp_path}/lat.scp", kaldi_options(archive)).fingerprint_parts()

    first = parts()
    assert parts() == first
    write_lattices(archive, [replace(lattices[0], am=lattices[0].am - 1)])
    second = parts()
    table.write_text(table.read_text().upper())
    assert first != second != parts()


@pytest.mark.parametrize("name", ["all.slf.gz", "lat.1.gz"])
def test_writing_again_gives_the_same_bytes(tmp_path, lattices, name):
    write_lattices(tmp_path / name, lattices)
    first = (tmp_path / name).read_bytes()
    write_lattices(tmp_path / name, lattices)
    assert (tmp_path / name).read_bytes() == first and b"draft" not in first


def test_commands_run_only_when_asked(tmp_path, lattices):
    write_lattices(tmp_path / "a.slf.gz", lattices[:1])
    mark, file = (shlex.quote(str(tmp_path / name)) for name in ("ran", "a.slf.gz"))
    (tmp_path / "lat.scp").write_text(f"a touch {mark}; gunzip -c {file} |\n")
    with pytest.raises(InputError, match="line 1: .* only with --allow-commands"):
        LatticeSource(tmp_path / "lat.scp")
    with pytest.raises(InputError, match="is a command"):
        LatticeSource(f"ark:touch {mark} |")
    assert not (tmp_path / "ran").exists()
    (lattice,) = read_lattices(tmp_path / "lat.scp", LatticeOptions(allow_commands=True))
    assert lattice.num_arcs == lattices[0].num_arcs and (tmp_path / "ran").exists()


def test_a_command_must_give_one_lattice(tmp_path, lattices):
    write_lattices(tmp_path / "all.slf", lattices)
    (tmp_path / "lat.scp").write_text(f"utt2 cat {shlex.quote(str(tmp_path / 'all.slf'))} |\n")
    with pytest.raises(InputError, match="holds 4 lattices, where one was expected"):
        list(read_lattices(tmp_path / "lat.scp", LatticeOptions(allow_commands=True)))


def test_one_bad_file_in_a_folder_concerns_only_its_utterance(tmp_path, lattices):
    write_lattices(tmp_path / "speaker", lattices)
    (tmp_path / "speaker/README.txt").write_text("Made on Monday.\n")
    (tmp_path / "speaker/empty.slf").touch()
    (tmp_path / "speaker/cut.slf.gz").write_bytes(
        (tmp_path / "speaker/utt0.slf.gz").read_bytes()[:40]
    )
    source = LatticeSource(tmp_path)
    assert source.ids == ["cut", "empty", "utt0", "utt1", "utt2", "utt3"]
    assert source.get("empty").num_arcs == 0 and source.get("utt1").num_arcs
    with pytest.raises(InputError, match="cut.slf.gz.*cut short"):
        source.get("cut")


def test_paths_that_are_no_lattices(tmp_path, lattices):
    (tmp_path / "text").write_text("utt1 some words\n")
    (tmp_path / "gone.scp").write_text("a nowhere.ark:3\n")
    write_lattices(tmp_path / "sub/twice.slf", lattices[:1] * 2)
    cases = {
        "text": "is not an SLF lattice",
        "missing": "No such file",
        "gone.scp": "line 1: there is no file",
        "sub/twice.slf": "two lattices for utt0",
    }
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            LatticeSource(tmp_path / name)
    (tmp_path / "bare").mkdir()
    with pytest.raises(InputError, match="holds no SLF files"):
        LatticeSource(tmp_path / "bare")


def test_telling_formats_apart_by_their_first_bytes(tmp_path):
    def kind_of(head):
        (path := tmp_path / "file").write_bytes(head)
        if format := format_of_file(path):
            return format.name
        return "scp" if is_scp(path) else None

    assert kind_of(b"word\n\n\n\n" * 800) is None  # Must not backtrack through the blank lines.
    assert kind_of(b"a \n\nb \n0\t1,2,\n\nc \n0 1 2\n") == "kaldi-text"
    assert kind_of(b"a \n0 1 2 0,0," + b"1_" * 4000) == "kaldi-text"  # The first line goes on.
    assert kind_of(b"a x.ark:12\n") == "scp" and kind_of(b"<eps> 0\na 1\n") is None


def test_text_archives_as_people_save_them(tmp_path, lattices, language):
    write_lattices(tmp_path / "x.txt", lattices)
    text, options = (tmp_path / "x.txt").read_text(), kaldi_options(tmp_path / "x.txt")
    forms = [text.encode("utf-8-sig"), text.encode("utf-16"), text.replace("\n", "\r\n").encode()]
    forms.append(text.replace("\n", "\r").encode())
    for number, data in enumerate([*forms, gzip.compress(text.rstrip().encode())]):
        (tmp_path / f"saved{number}").write_bytes(data)
        again = LatticeSource(tmp_path / f"saved{number}", options).get("utt3")
        assert language(again) == pytest.approx(language(lattices[3]))


@pytest.mark.parametrize("name", ["x.slf", "x.ark", "x.txt"])
def test_damaged_files_give_a_message_or_a_sound_lattice(tmp_path, lattices, name):
    path, chance = tmp_path / name, random.Random(name)
    write_lattices(path, lattices[:2])
    options = kaldi_options(path)
    data = format_slf(lattices[0], "nodes").encode() if name == "x.slf" else path.read_bytes()
    pieces = [b"", b"\n", b" ", b"-", b"9" * 12, b"\xff" * 4, b"\0", b"=", b",", b"'", b"\\", b"e9"]
    outcomes = set()
    for _ in range(200):
        at = chance.randrange(len(data))
        path.write_bytes(data[:at] + chance.choice(pieces) + data[at + chance.choice([0, 1, 4]) :])
        try:
            for lattice in read_lattices(path, options):
                assert (lattice.segments.frames >= 0).all() and abs(lattice.scores().sum()) < 1e60
            outcomes.add("read")
        except ProsodyError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
