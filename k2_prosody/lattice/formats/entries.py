"""Where each utterance's lattice lies, in a file, a folder or an ``.scp`` list."""

import os
import re
import subprocess
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from k2_prosody.lattice.formats.faults import is_users, mistaken_kind, reporting
from k2_prosody.lattice.formats.kaldi.archive import ArchiveEntry
from k2_prosody.lattice.formats.kaldi.files import KaldiFormat
from k2_prosody.lattice.formats.options import LatticeOptions, TooManyArcs
from k2_prosody.lattice.formats.protocol import LatticeFormat
from k2_prosody.lattice.formats.registry import (
    Format,
    format_of_file,
    format_of_head,
    is_scp,
    lattice_format,
)
from k2_prosody.lattice.formats.streams import HEAD_BYTES, collected, head_of, reading
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.textfile import excerpt, read_bytes, read_lines

__all__ = ["Entry", "Found", "Loaded", "load", "scan", "scan_pipe", "without_specifier"]

Loaded = WordLattice | ArchiveEntry

_SPECIFIER = re.compile(r"^(ark|scp)(,[a-z]{1,3})*:")
_AT_OFFSET = re.compile(r"(.+):([0-9]{1,18})")
_UNKNOWN = "is not an SLF lattice, a Kaldi lattice archive or an .scp list"
_OWN_FORMAT = "; for a format of your own, give --format-module"
# Pipes, .scp lists and their offsets are Kaldi's conventions, so its format reads whatever they
# give that no format recognises.
_DEFAULT_FORMAT = KaldiFormat


class Entry(NamedTuple):
    """Where one utterance's lattice is, or why it cannot be found."""

    id: str
    """Empty for a fault that belongs to no known utterance."""
    place: str = ""
    """A file or a command."""
    format: str = ""
    """Empty for a command, since only its output shows the format."""
    position: int | None = None
    """As the format's ``index`` gives it, or None for a lattice that has a file to itself."""
    fault: str = ""

    @property
    def is_command(self) -> bool:
        return not self.format and not self.fault


Found = tuple[Entry, LatticeFormat | None]
"""An entry, with its file if that is being scanned. Load it before taking the next."""


def without_specifier(path: str | Path) -> Path:
    """The path without Kaldi's ``ark:`` or ``scp:`` before it."""
    return Path(_SPECIFIER.sub("", str(path)))


def scan(path: str | Path, options: LatticeOptions) -> Iterator[Found]:
    """Find each lattice in a file, a folder, an ``.scp`` list or a pipe.

    Raises:
        InputError: If the path holds no lattices at all. Other faults are yielded.
    """
    path = without_specifier(path)
    if path.is_dir():
        yield from _scan_folder(path, options)
        return
    if not path.exists() and str(path).endswith("|"):
        raise InputError(path, "is a command; pipe its output in instead, and give - as the file")
    with reading(path):
        path.stat()
    if not path.is_file():  # A pipe can be read only once.
        yield from scan_pipe(read_bytes(path), str(path), options)
    elif format := format_of_file(path):
        file = _open(format, str(path.absolute()), options)
        key = _last_file.key(format, file.path, options)
        yield from _scan_file(file)
        _last_file.keep(file, key)
    elif is_scp(path):
        yield from ((entry, None) for entry in _read_scp(path, options))
    else:
        cause = mistaken_kind(path) or _UNKNOWN + _OWN_FORMAT
        raise InputError(path, cause if head_of(path) else "is empty")


def scan_pipe(data: bytes, name: str, options: LatticeOptions) -> Iterator[Found]:
    """Find each lattice in what came through a pipe."""
    return _scan_file(_piped(data, name, options))


def _piped(data: bytes, name: str, options: LatticeOptions) -> LatticeFormat:
    return _open(format_of_head(data[:HEAD_BYTES], name) or _DEFAULT_FORMAT, name, options, data)


def _open(
    format: Format, path: str, options: LatticeOptions, piped: bytes | None = None
) -> LatticeFormat:
    with reporting(format, path):
        return format(path, options, piped)


def _scan_file(file: LatticeFormat) -> Iterator[Found]:
    """A fault part of the way through leaves the lattices before it usable."""
    place = str(Path(file.path).absolute())
    with closing(file):
        with reporting(type(file), file.path):
            listed = file.index()
        try:
            with reporting(type(file), file.path):
                for id, position in listed:
                    yield Entry(str(id), place, file.name, int(position)), file
        except InputError as error:
            yield Entry("", fault=str(error)), None


def _scan_folder(folder: Path, options: LatticeOptions) -> Iterator[Found]:
    """The lattice files in the folder or, if it has none, below it."""
    for pattern in ("*", "**/*"):
        paths = [
            path
            for path in sorted(folder.glob(pattern), key=_natural_order)
            if path.is_file() and not any(part[0] == "." for part in path.relative_to(folder).parts)
        ]
        formats: dict[Path, Format | None] = {
            path: format for path in paths if (format := format_of_file(path))
        }
        if not formats and (listing := folder / "lat.scp").is_file():
            formats = {listing: None}
        for path, format in formats.items():
            if format and (id := format.id_in_folder(path.name)) is not None:
                yield Entry(id, str(path.absolute()), format.name), None
                continue
            try:
                yield from scan(path, options)
            except InputError as error:
                yield Entry("", fault=str(error)), None
        if formats:
            return
    hints = (f"; {path.name} {hint}" for path in paths[:20] if (hint := mistaken_kind(path)))
    hint = next(hints, _OWN_FORMAT if paths else "")
    raise InputError(folder, f"holds no SLF files and no Kaldi lattice archives{hint}")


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
            yield Entry(id, place[:-1])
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
            yield Entry(id, fault=str(InputError(path, cause, f"line {number}")))
        elif inside:
            yield Entry(id, str(file), _DEFAULT_FORMAT.name, int(inside[2]))
        else:
            yield Entry(id, str(file), (format_of_file(file) or _DEFAULT_FORMAT).name)


def load(entry: Entry, options: LatticeOptions, scanned: LatticeFormat | None = None) -> Loaded:
    """Read one lattice, which gets the entry's id. A ``ProsodyError`` concerns it alone."""
    if entry.fault:
        path, _, cause = entry.fault.partition(": ")
        raise InputError(path, cause)
    if entry.position is not None:
        return _read(scanned or _last_file.open(entry, options), entry.id, entry.position)
    if entry.is_command:
        file = _piped(collected(partial(_run, entry.place), entry.place), entry.place, options)
    else:
        file = _open(lattice_format(entry.format), entry.place, options)
    with closing(file):
        with reporting(type(file), file.path):
            _, position = file.only_lattice()
        return _read(file, entry.id, position)


def _read(file: LatticeFormat, id: str, position: int) -> Loaded:
    with reporting(type(file), file.path, f"utterance {excerpt(id)}"):
        contents = file.read(id, position)
        if is_users(type(file)) and not isinstance(contents, ArchiveEntry):
            return _checked(contents, file, id)
    return contents


def _checked(lattice: object, file: LatticeFormat, id: str) -> WordLattice:
    """Hold a user's lattice to the limits and options that the built-in formats apply."""
    if not isinstance(lattice, WordLattice):
        raise ProsodyError(f"the format '{file.name}' should read a WordLattice")
    if lattice.num_arcs > file.options.max_arcs:
        raise TooManyArcs.at(file.path, file.options.max_arcs, f"utterance {excerpt(id)}")
    if not np.isfinite(lattice.am + lattice.lm).all():
        raise ProsodyError("a score is not a finite number")
    if (lattice.segments.start_frame < 0).any() or (lattice.segments.frames < 0).any():
        raise ProsodyError("a word starts before the audio, or ends before it starts")
    weights = file.options.weights(lattice.lm_scale, lattice.word_penalty)
    return replace(
        lattice, id=id, lm_scale=weights["lm_scale"], word_penalty=weights["word_penalty"]
    )


def _run(command: str, output: IO[bytes]) -> None:
    done = subprocess.run(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE
    )
    if done.returncode:
        said = excerpt(done.stderr.decode(errors="replace").strip())
        raise InputError(command, f"the command failed with status {done.returncode}: {said}")


class _LastFile(threading.local):
    """The last file of many lattices stays open, so that reading each of them in turn is quick."""

    _file: LatticeFormat | None = None
    _key: tuple[object, ...] = ()

    def open(self, entry: Entry, options: LatticeOptions) -> LatticeFormat:
        """The entry's file, opened anew if it has changed."""
        format = lattice_format(entry.format)
        key = self.key(format, entry.place, options)
        if self._file is None or key != self._key:
            return self.keep(_open(format, entry.place, options), key)
        return self._file

    def keep(self, file: LatticeFormat, key: tuple[object, ...]) -> LatticeFormat:
        """Put ``file`` in place of the one that was kept."""
        if self._file is not None:
            self._file.close()
        self._file, self._key = file, key
        return file

    @staticmethod
    def key(format: Format, path: str, options: LatticeOptions) -> tuple[object, ...]:
        """Changes when the file does, and in a forked process, which must not share its stream."""
        with reading(path):
            status = os.stat(path)
        return format, path, options, status.st_ino, status.st_mtime_ns, status.st_size, os.getpid()


_last_file = _LastFile()
