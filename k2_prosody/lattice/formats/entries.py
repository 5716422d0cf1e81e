"""Where each utterance's lattice lies, in a file, a folder or an ``.scp`` list."""

import os
import re
import subprocess
import threading
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from k2_prosody.lattice.formats.kaldi.archive import ArchiveEntry, read_archive, read_entry
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.slf.names import id_of_file, is_shortened
from k2_prosody.lattice.formats.slf.reader import SlfFile, read_slf
from k2_prosody.lattice.formats.streams import (
    Stream,
    collected,
    in_memory,
    kind_of,
    mistaken_kind,
    open_stream,
    reading,
    sniff,
)
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import decode, excerpt, read_bytes, read_lines, read_text

__all__ = ["Entry", "Found", "Loaded", "load", "scan", "scan_stream"]

Loaded = WordLattice | ArchiveEntry

_SPECIFIER = re.compile(r"^(ark|scp)(,[a-z]{1,3})*:")
_ALONE = -1  # The offset of an SLF lattice that has a file to itself.
_AT_OFFSET = re.compile(r"(.+):([0-9]{1,18})")
_UNKNOWN = "is not an SLF lattice, a Kaldi lattice archive or an .scp list"


class Entry(NamedTuple):
    """Where one utterance's lattice is."""

    id: str
    """Empty for a fault that belongs to no known utterance."""
    kind: str
    """``"slf"``, ``"kaldi"``, ``"command"``, or ``"fault"`` for a lattice that cannot be found."""
    place: str
    """A file, a command, or the message of a fault."""
    offset: int = 0
    """Counts bytes, or an SLF file's lattices."""


Found = tuple[Entry, Loaded | InputError | None]
"""An entry, with its contents or its fault where finding it meant reading it."""


def scan(path: str | Path, options: LatticeOptions) -> Iterator[Found]:
    """Find each lattice under a path.

    Args:
        path: A file, a folder, an ``.scp`` list or a pipe; ``ark:`` or ``scp:`` may come first.
        options: The limits, and whether commands may run.

    Raises:
        InputError: If the path holds no lattices at all. Other faults are yielded.
    """
    path = Path(_SPECIFIER.sub("", str(path)))
    if path.is_dir():
        yield from _scan_folder(path, options)
        return
    if not path.exists() and str(path).endswith("|"):
        raise InputError(path, "is a command; pipe its output in instead, and give - as the file")
    with reading(path):
        path.stat()
    if not path.is_file():  # A pipe can be read only once.
        yield from scan_stream(in_memory(read_bytes(path)), path, options)
        return
    kind = sniff(path)
    if kind == "scp":
        yield from ((entry, None) for entry in _read_scp(path, options))
    elif kind == "slf":
        for number, id in enumerate(_open_files.slf(str(path.absolute()), options).ids):
            yield Entry(id, "slf", str(path.absolute()), number), None
    else:
        with reading(path), open_stream(path) as stream:
            if kind is None:
                cause = (mistaken_kind(path) or _UNKNOWN) if stream.peek(1) else "is empty"
                raise InputError(path, cause)
            yield from _scan_archive(stream, path, options)


def scan_stream(stream: Stream, name: str | Path, options: LatticeOptions) -> Iterator[Found]:
    """Read the lattices of a Kaldi archive or of SLF text that is held in memory."""
    with reading(name):
        kind = kind_of(stream.read(8192))
        stream.seek(0)
    if kind != "slf":
        yield from _scan_archive(stream, Path(name), options)
        return
    file = SlfFile(decode(stream.read(), name), name, options)
    for number, id in enumerate(file.ids):
        contents: Loaded | InputError
        try:
            contents = file.lattice(number)
        except InputError as error:
            contents = error
        yield Entry(id, "slf", str(name), number), contents


def _scan_archive(stream: Stream, path: Path, options: LatticeOptions) -> Iterator[Found]:
    try:
        for key, offset, contents in read_archive(stream, path, options.max_arcs):
            yield Entry(key, "kaldi", str(path.absolute()), offset), contents
    except InputError as error:
        yield Entry("", "fault", str(error)), error


def _scan_folder(folder: Path, options: LatticeOptions) -> Iterator[Found]:
    """The lattice files in the folder or, if it has none, below it. SLF files go by their names."""
    for pattern in ("*", "**/*"):
        paths = [
            path
            for path in sorted(folder.glob(pattern), key=_natural_order)
            if path.is_file() and not any(part[0] == "." for part in path.relative_to(folder).parts)
        ]
        kinds: dict[Path, str] = {
            path: kind for path in paths if (kind := sniff(path)) in ("slf", "kaldi")
        }
        if not kinds and (listing := folder / "lat.scp").is_file():
            kinds = {listing: "scp"}
        for path, file_kind in kinds.items():
            if file_kind == "slf" and not is_shortened(path.name):
                yield Entry(id_of_file(path.name), "slf", str(path.absolute()), _ALONE), None
                continue
            try:
                yield from scan(path, options)
            except InputError as error:
                yield Entry("", "fault", str(error)), error
        if kinds:
            return
    hints = (f"; {path.name} {hint}" for path in paths[:20] if (hint := mistaken_kind(path)))
    raise InputError(folder, f"holds no SLF files and no Kaldi lattice archives{next(hints, '')}")


def _natural_order(path: Path) -> list[str]:
    """``lat.2.gz`` comes before ``lat.10.gz``; other names are in their plain order."""
    return [re.sub(r"(?<=^lat\.)\d+", lambda m: m[0].zfill(9), part) for part in path.parts]


def _read_scp(path: Path, options: LatticeOptions) -> Iterator[Entry]:
    for number, line in read_lines(path):
        id, *rest = line.split(None, 1)
        place = "".join(rest)
        if place.endswith("|"):
            if not options.allow_commands:
                cause = f"{excerpt(place)} is a command, which is run only with --allow-commands"
                raise InputError(path, cause, f"line {number}")
            yield Entry(id, "command", place[:-1])
            continue
        inside = _AT_OFFSET.fullmatch(place)
        name = inside[1] if inside else place
        forms = (name, unicodedata.normalize("NFD", name))
        files = [base / form for base in (Path.cwd(), path.absolute().parent) for form in forms]
        file = next((file for file in files if os.path.isfile(file)), None)
        if file is None:
            cause = f"there is no file {excerpt(name)}"
            if not place:
                cause = f"expected an utterance id and where its lattice is, not {excerpt(line)}"
            yield Entry(id, "fault", str(InputError(path, cause, f"line {number}")))
        elif inside:
            yield Entry(id, "kaldi", str(file), int(inside[2]))
        elif sniff(file) == "slf":
            yield Entry(id, "slf", str(file), _ALONE)
        else:
            yield Entry(id, "kaldi", str(file))


def load(entry: Entry, options: LatticeOptions) -> Loaded:
    """Read one lattice, which gets the entry's id. A ``ProsodyError`` concerns it alone."""
    if entry.kind == "fault":
        file, _, cause = entry.place.partition(": ")
        raise InputError(file, cause)
    if entry.kind == "kaldi":
        with reading(entry.place):
            stream = _open_files.archive(entry.place, entry.offset)
            if entry.offset and not stream.peek(1):
                raise InputError(
                    entry.place, f"ends before byte {entry.offset}, where {entry.id} should be"
                )
            return read_entry(stream, entry.id, entry.place, options.max_arcs)
    if entry.offset == _ALONE:
        return replace(read_slf(entry.place, options), id=entry.id)
    if entry.kind == "slf":
        slf = _open_files.slf(entry.place, options)
    else:
        stream = collected(partial(_run, entry.place), entry.place)
        with reading(entry.place):
            if kind_of(stream.peek(8192)) != "slf":
                return read_entry(stream, entry.id, entry.place, options.max_arcs)
            slf = SlfFile(decode(stream.read(), entry.place), entry.place, options)
        if len(slf.ids) > 1:
            raise InputError(entry.place, f"holds {len(slf.ids)} lattices, where one was expected")
    if entry.offset >= len(slf.ids):
        raise InputError(entry.place, f"no longer holds {entry.id}")
    return replace(slf.lattice(entry.offset), id=entry.id)


def _run(command: str, output: IO[bytes]) -> None:
    done = subprocess.run(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE
    )
    if done.returncode:
        said = excerpt(done.stderr.decode(errors="replace").strip())
        raise InputError(command, f"the command failed with status {done.returncode}: {said}")


class _OpenFiles(threading.local):
    """The last file of many lattices stays open, so that reading each of them in turn is quick."""

    _stream: Stream | None = None
    _stream_key: tuple[object, ...] = ()
    _slf: SlfFile
    _slf_key: tuple[object, ...] = ()

    def archive(self, path: str, offset: int) -> Stream:
        key = self._key(path)
        if self._stream is None or key != self._stream_key:
            previous, self._stream, self._stream_key = self._stream, open_stream(path), key
            if previous is not None:
                previous.close()
        self._stream.seek(offset)
        return self._stream

    def slf(self, path: str, options: LatticeOptions) -> SlfFile:
        if (key := (*self._key(path), options)) != self._slf_key:
            self._slf, self._slf_key = SlfFile(read_text(path), path, options), key
        return self._slf

    @staticmethod
    def _key(path: str) -> tuple[object, ...]:
        with reading(path):
            status = os.stat(path)
        return path, status.st_ino, status.st_mtime_ns, status.st_size, os.getpid()


_open_files = _OpenFiles()
