"""Lattices from any file, folder or ``.scp`` list, in order or by utterance id."""

import json
import logging
import os
import shutil
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from k2_prosody.lattice.formats.entries import (
    Entry,
    Loaded,
    load,
    scan,
    scan_pipe,
    without_specifier,
)
from k2_prosody.lattice.formats.faults import each_that_works
from k2_prosody.lattice.formats.kaldi.archive import ArchiveEntry
from k2_prosody.lattice.formats.kaldi.conversion import KaldiConverter
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.protocol import LatticeFormat
from k2_prosody.lattice.formats.registry import import_formats, lattice_format, users_formats
from k2_prosody.lattice.formats.streams import collected
from k2_prosody.lattice.word_lattice import TracedLattice, WordLattice
from k2_prosody.support.digests import file_digest, tree_digest
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.transcripts import id_field

__all__ = ["LatticeSource", "read_lattices"]

_SAMPLE = 20  # How many Kaldi lattices are looked at to judge them all.

_log = logging.getLogger(__name__)


def read_lattices(
    path: str | Path, options: LatticeOptions | None = None, left_out: LeftOut | None = None
) -> Iterator[WordLattice]:
    """Read every lattice under a path, one at a time.

    Args:
        path: An SLF file, a Kaldi archive, a file in a registered format, an ``.scp`` list, or a
            folder of them. ``-`` is standard input.
        options: What the files do not say about themselves, such as Kaldi's word table.
        left_out: If given, a faulty lattice is recorded there and skipped. Otherwise it raises.

    Yields:
        The lattices, in the order of the files.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     slf = "N=2 L=1\\nI=0 t=0\\nI=1 t=0.5\\nJ=0 S=0 E=1 W=yes a=-7\\n"
    ...     _ = Path(folder, "utt1.slf").write_text(slf)
    ...     [(one.id, one.words(one.best_path())) for one in read_lattices(folder)]
    [('utt1', ['yes'])]
    """
    options = options or LatticeOptions()
    import_formats(options.format_module)
    if str(path) in ("-", "ark:-"):
        data = collected(partial(shutil.copyfileobj, sys.stdin.buffer), "stdin")
        found = scan_pipe(data, "stdin", options)
    else:
        found = scan(path, options)
    converter: KaldiConverter | None = None

    def items() -> Iterator[tuple[str, Loaded | ProsodyError]]:
        """Reads ahead at the first of Kaldi's lattices, to make their converter."""
        nonlocal converter
        loaded = ((entry, _contents(entry, file, options)) for entry, file in found)
        for entry, contents in loaded:
            ahead = [(entry, contents)]
            if isinstance(contents, ArchiveEntry) and converter is None:
                ahead += islice(loaded, _SAMPLE - 1)
                sample = [each for _, each in ahead if isinstance(each, ArchiveEntry)]
                converter = KaldiConverter(_home(entry, path), sample, options)
            yield from ((each.id or f"part of {path}", contents) for each, contents in ahead)

    def converted(contents: Loaded | ProsodyError) -> WordLattice:
        if isinstance(contents, ProsodyError):
            raise contents
        if isinstance(contents, WordLattice):
            return contents
        assert converter is not None
        return converter.convert(contents).lattice

    yield from each_that_works(converted, items(), left_out)


def _contents(
    entry: Entry, file: LatticeFormat | None, options: LatticeOptions
) -> Loaded | ProsodyError:
    try:
        return load(entry, options, file)
    except ProsodyError as error:
        return error


def _home(entry: Entry, path: str | Path) -> Path:
    """The file beside which Kaldi's tables are looked for."""
    return Path(path if entry.is_command else entry.place)


def _may_need_tables(entry: Entry) -> bool:
    return entry.is_command or (not entry.fault and lattice_format(entry.format).has_transition_ids)


class FormatNotFound(OSError):
    """A worker lacks a user's format. A ``ProsodyError`` would pass for one lattice's fault."""


class LatticeSource:
    """An index of the lattices under a path. It holds none of them, and is cheap to pickle.

    A lattice that is damaged, or given twice, raises its error only when it is read.

    Args:
        path: What :func:`read_lattices` takes, but for standard input.
        options: What the files do not say about themselves, such as Kaldi's word table.
        lexicon: Pronunciations that Kaldi's transition ids show are numbered as in it.

    Attributes:
        kaldi: The converter and its tables, if the lattices are Kaldi's; otherwise None.
    """

    def __init__(
        self,
        path: str | Path,
        options: LatticeOptions | None = None,
        lexicon: Lexicon | None = None,
    ) -> None:
        self.path, self.options = Path(path), options or LatticeOptions()
        import_formats(self.options.format_module)
        entries: dict[str, Entry] = {}
        sample: list[ArchiveEntry] = []
        home, faults = self.path, []
        for entry, file in scan(path, self.options):
            if not entry.id:
                faults.append(entry)
                continue
            if (other := entries.get(entry.id)) and not other.fault:
                second = entry.place or entry.fault
                cause = f"has two lattices for {entry.id}: in {other.place} and {second}"
                entry = Entry(entry.id, fault=str(InputError(path, cause)))
            entries[entry.id] = other if other and other.fault else entry
            if len(sample) < _SAMPLE and _may_need_tables(entry):
                contents = _contents(entry, file, self.options)
                if isinstance(contents, ArchiveEntry):
                    home = home if sample else _home(entry, path)
                    sample.append(contents)
        if all(entry.fault for entry in entries.values()) and (faults or entries):
            load([*faults, *entries.values()][0], self.options)  # Raises.
        for fault in faults:
            _log.warning("Some lattices cannot be read: %s", fault.fault or fault.place)
        used = {entry.format for entry in entries.values()}
        has_commands = any(entry.is_command for entry in entries.values())
        self._users_formats = {
            name: code for name, code in users_formats().items() if name in used or has_commands
        }
        self._packed = zlib.compress(json.dumps(list(entries.values())).encode(), 1)
        self.kaldi = KaldiConverter(home, sample, self.options, lexicon) if sample else None

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        return {row[0]: Entry(*row) for row in json.loads(zlib.decompress(self._packed))}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_entries"}

    @property
    def ids(self) -> list[str]:
        """The utterance ids, in the order in which they are quickest to read."""
        return list(self._entries)

    @property
    def word_table(self) -> Path | None:
        """The ``words.txt`` that was given, or found beside Kaldi's lattices."""
        if self.kaldi:
            return self.kaldi.tables.words_path
        lang = self.options.lang
        return self.options.words or (Path(lang) / "words.txt" if lang else None)

    def fingerprint_parts(self) -> list[Any]:
        """JSON values that change when the files, the options or a user's format do.

        Of a command in an ``.scp`` list, only the text counts, and not the output.
        """
        options = asdict(self.options)
        del options["format_module"]  # What counts is the code of the formats that are used.
        code = [digests for _, digests in self._users_formats.values()]
        root = os.path.abspath(without_specifier(self.path))
        places = dict.fromkeys(entry.place for entry in self._entries.values() if entry.format)
        tables = self.kaldi.tables.paths if self.kaldi else []
        files = (Path(os.path.abspath(file)) for file in (*places, *map(str, tables)))
        outside = [file for file in files if not file.is_relative_to(root) and file.is_file()]
        return [options, tree_digest(root), *code, *map(file_digest, outside)]

    def __contains__(self, id: str) -> bool:
        return self._entry(id) is not None

    def __iter__(self) -> Iterator[WordLattice]:
        return map(self.get, self._entries)

    def get(self, id: str) -> WordLattice:
        """Read one lattice.

        Args:
            id: A cut's or a supervision's id. Files may have ``_`` or ``%20`` for its spaces.

        Raises:
            InputError: If that lattice is missing or faulty. It concerns that lattice alone.
        """
        contents = self._read(id)
        return contents if isinstance(contents, WordLattice) else contents.lattice

    def get_kaldi(self, id: str) -> TracedLattice | None:
        """As :meth:`get`, with each arc's transition ids. None if the lattice is not Kaldi's."""
        contents = self._read(id) if self.kaldi else None
        return contents if isinstance(contents, TracedLattice) else None

    def _entry(self, id: str) -> Entry | None:
        """Failing the id itself, what it becomes in another tool's key or file name."""
        if id in self._entries:
            return self._entries[id]
        plain = "_".join(id.split())
        names = (
            unicodedata.normalize("NFC", name) for name in (id_field(id), plain, unquote(plain))
        )
        other = next((self._entries[name] for name in names if name in self._entries), None)
        return other._replace(id=id) if other else None

    def _read(self, id: str) -> WordLattice | TracedLattice:
        if (entry := self._entry(id)) is None:
            examples = ", ".join(islice(self._entries, 3)) or "none"
            raise InputError(self.path, f"has no lattice for {id}; its first ids are: {examples}")
        self._register_formats()
        contents = load(entry, self.options)
        if isinstance(contents, WordLattice):
            return contents
        if self.kaldi is None:
            raise InputError(self.path, f"has changed since it was indexed, at {id}")
        return self.kaldi.convert(contents)

    def _register_formats(self) -> None:
        """A worker process begins with only the built-in formats."""
        for name, (module, _) in self._users_formats.items():
            if name in users_formats():
                continue
            try:
                import_formats(module)
                lattice_format(name)
            except ProsodyError as error:
                raise FormatNotFound(
                    f"{self.path}: a worker did not find the lattice format '{name}'. Define it at "
                    f"the top level of a module that every worker can import. {error}"
                ) from error
