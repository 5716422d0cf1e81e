"""What a lattice format does: it recognises a file, lists its lattices, and reads one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.streams import Stream, in_memory, open_stream
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import decode, read_text

if TYPE_CHECKING:
    from k2_prosody.lattice.formats.kaldi.archive import ArchiveEntry
    from k2_prosody.lattice.formats.sources import LatticeSource

__all__ = ["LatticeFormat"]


class LatticeFormat(ABC):
    """A format of lattice files. An instance is one file, from which many lattices may be read.

    A subclass sets ``name``, defines :meth:`recognises`, :meth:`index` and :meth:`read`, and is
    decorated with :func:`register_lattice_format`.

    Attributes:
        path: The file's name, for messages. It may stand for a pipe or a command, so take the
            contents from :meth:`text` or :attr:`stream`.
        options: The ``LatticeOptions`` that the user gave.
    """

    name: ClassVar[str]
    """What ``--format`` and ``write_lattices`` call it."""
    output_names: ClassVar[str] = ""
    """A regular expression that finds the names of the files to write in it, in lower case."""
    has_transition_ids: ClassVar[bool] = False
    """True for Kaldi's archives, whose lattices get their words and times from Kaldi's tables."""

    def __init__(self, path: str, options: LatticeOptions, piped: bytes | None = None) -> None:
        self.path, self.options, self._piped = path, options, piped

    @classmethod
    @abstractmethod
    def recognises(cls, head: bytes, name: str) -> bool:
        """Say whether a file is in this format.

        Args:
            head: Its first 8 kB, gunzipped. If no format recognises those, each is asked again
                with none, and may then claim an empty or damaged file by its name.
            name: The file's name without its folder; empty for a pipe or a command.
        """

    @abstractmethod
    def index(self) -> Iterable[tuple[str, int]]:
        """List each lattice's utterance id with its position, such as a line or a byte offset."""

    @abstractmethod
    def read(self, id: str, position: int) -> "WordLattice | ArchiveEntry":
        """Read the lattice that :meth:`index` listed, perhaps in another process.

        Raises:
            InputError: It is faulty. The file's other lattices are still read.
        """

    @classmethod
    def write(
        cls, path: Path, lattices: Iterable[WordLattice], source: "LatticeSource | None"
    ) -> int:
        """Write lattices and return their number. The arguments are those of ``write_lattices``."""
        raise InputError(path, f"the lattice format '{cls.name}' is only read, and not written")

    def text(self) -> str:
        """Read the whole file as text, whatever its compression, encoding and line ends."""
        return read_text(self.path) if self._piped is None else decode(self._piped, self.path)

    @cached_property
    def stream(self) -> Stream:
        """The file's gunzipped bytes, for a binary format or one too large for :meth:`text`.

        :meth:`read` may move it between two steps of an :meth:`index` that is a generator.
        """
        return open_stream(self.path) if self._piped is None else in_memory(self._piped)

    def close(self) -> None:
        """Close :attr:`stream`. Its next use opens it again."""
        if stream := vars(self).pop("stream", None):
            stream.close()

    @classmethod
    def id_in_folder(cls, name: str) -> str | None:
        """The utterance that a file's name in a folder stands for, or None to use :meth:`index`."""
        return None

    def only_lattice(self) -> tuple[str, int]:
        """The id and position in a file that should hold one lattice, as in an ``.scp`` list."""
        listed = list(self.index())
        if len(listed) != 1:
            raise InputError(self.path, f"holds {len(listed)} lattices, where one was expected")
        return listed[0]
