"""Kaldi's binary and text archives as lattice formats."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from k2_prosody.lattice.formats.faults import each_that_works
from k2_prosody.lattice.formats.kaldi.archive import (
    FST_MAGIC,
    ArchiveEntry,
    read_archive,
    read_entry,
)
from k2_prosody.lattice.formats.kaldi.writer import KaldiWriter
from k2_prosody.lattice.formats.protocol import LatticeFormat
from k2_prosody.lattice.formats.streams import Stream, with_line_feeds, write_entries
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut

if TYPE_CHECKING:
    from k2_prosody.lattice.formats.sources import LatticeSource

__all__ = ["KaldiFormat", "KaldiTextFormat"]

_BINARY = re.compile(rb"\s*(\S+ )?(\0B)?" + re.escape(FST_MAGIC))
_TEXT = re.compile(
    rb"\s*(\S+[ \t]*\n(0\b[^\n]{0,40}\n)?[ \t]*\n\s*)*"  # Empty lattices may come first.
    rb"\S[^\n]*\n[ \t]*\d+[ \t]+\d+"
    rb"(([ \t]+\d+){1,2}|([ \t]+[^\s,]+){1,2}[ \t]+[-+.\de]+,\S+)[ \t]*(\n|\Z)"
)
_ARCHIVE_NAME = re.compile(r"^lat\.\d+(\.gz)?$|\.ark(\.txt)?(\.gz)?$", re.I)


class KaldiFormat(LatticeFormat):
    """An archive, in which a position is the byte offset that an ``.scp`` list would give.

    Each entry may be binary or text, and is read either way.
    """

    name = "kaldi"
    output_names = r"\.ark$|^lat\.\d+$|(?<!\.slf|\.lat|\.txt)\.gz$"
    has_transition_ids = True
    _writes_binary = True
    _just_listed: tuple[str, int, ArchiveEntry | InputError] | None = None

    @classmethod
    def recognises(cls, head: bytes, name: str) -> bool:
        return bool(_BINARY.match(head) if head else _ARCHIVE_NAME.search(name))

    def index(self) -> Iterator[tuple[str, int]]:
        return self._listed(self.stream)  # A file that does not open is refused at once.

    def _listed(self, stream: Stream) -> Iterator[tuple[str, int]]:
        """Only reading a lattice shows where the next begins, so it is kept for :meth:`read`."""
        for found in read_archive(stream, self.path, self.options.max_arcs):
            self._just_listed = found
            yield found[:2]
        self._just_listed = None

    def read(self, id: str, position: int) -> ArchiveEntry:
        if self._just_listed and self._just_listed[:2] == (id, position):
            if isinstance(contents := self._just_listed[2], InputError):
                raise contents
            return contents
        self.stream.seek(position)
        if position and not self.stream.peek(1):
            raise InputError(self.path, f"ends before byte {position}, where {id} should be")
        return read_entry(self.stream, id, self.path, self.options.max_arcs)

    def only_lattice(self) -> tuple[str, int]:
        """Kaldi writes no key before a lattice that has a file to itself."""
        return "", 0

    @classmethod
    def write(
        cls, path: Path, lattices: Iterable[WordLattice], source: "LatticeSource | None"
    ) -> int:
        table, kaldi = (source.word_table, source.kaldi) if source else (None, None)
        frames_per_id = kaldi.tables.frames_per_id if kaldi else 1
        writer = KaldiWriter(table, bool(kaldi and not table), cls._writes_binary, frames_per_id)

        def entry(lattice: WordLattice) -> bytes:
            read = None
            with suppress(ProsodyError):  # It is missing or damaged, and has been replaced.
                read = source.get_kaldi(lattice.id) if source else None
            return writer.entry(lattice, read)

        def entries() -> Iterator[bytes]:
            yield from each_that_works(entry, ((one.id, one) for one in lattices), LeftOut())
            writer.save_new_table(f"{path}.words.txt")

        return write_entries(path, entries())


class KaldiTextFormat(KaldiFormat):
    """An archive that is written as text, as by ``ark,t:``."""

    name = "kaldi-text"
    output_names = r"\.txt(\.gz)?$"
    _writes_binary = False

    @classmethod
    def recognises(cls, head: bytes, name: str) -> bool:
        return bool(_TEXT.match(with_line_feeds(head)))
