"""N-best lists in files: reading them in order or by id, and writing JSON Lines."""

import gzip
import hashlib
import json
import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from pathlib import Path
from typing import Any

from k2_prosody.lattice.formats.nbest.espnet import espnet_lists
from k2_prosody.lattice.formats.nbest.lists import NbestList, UnusableList
from k2_prosody.lattice.formats.streams import write_entries
from k2_prosody.support.errors import InputError

__all__ = ["NbestSource", "as_list", "read_nbest", "write_nbest"]

logger = logging.getLogger(__name__)

_MAX_LINE_BYTES = 1 << 26
_GZIP_MARK = b"\x1f\x8b"

_Found = tuple[str | None, NbestList | UnusableList]
"""An id, if even that could be read, with its list or the reason why there is none."""


def as_list(nbest: NbestList | Mapping[str, Any]) -> NbestList:
    """A list that was given either as an object or as its JSON values."""
    return nbest if isinstance(nbest, NbestList) else NbestList.from_dict(nbest)


def read_nbest(path: str | Path) -> Iterator[NbestList]:
    """Read N-best lists one at a time. A damaged one is named in a warning and left out.

    Args:
        path: A JSON Lines file, gzipped or not, or an ESPnet decoding folder.

    Yields:
        The lists in the file's order.

    Raises:
        ProsodyError: The file holds no list that can be read.
    """
    for _, found in _scan(Path(path)):
        if isinstance(found, NbestList):
            yield found
        else:
            logger.warning("Left out: %s", found)


def write_nbest(path: str | Path, lists: Iterable[NbestList | Mapping[str, Any]]) -> int:
    """Write lists as JSON Lines, for the commands' ``--nbest``.

    Args:
        path: The file, which is gzipped if its name ends in ``.gz``.
        lists: The lists, or their JSON values.

    Returns:
        The number of lists.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_nbest(f"{folder}/a.jsonl", [NbestList.from_texts("utt1", ["Hi.", "High"])])
        ...     [each.text for each in next(read_nbest(f"{folder}/a.jsonl")).hypotheses]
        1
        ['Hi.', 'High']
    """
    lines = (json.dumps(as_list(nbest).to_dict(), ensure_ascii=False) for nbest in lists)
    return write_entries(Path(path), (f"{line}\n".encode() for line in lines))


class NbestSource:
    """N-best lists by id. They are held compressed, at a few hundred bytes for sixteen texts.

    Args:
        lists: What :func:`read_nbest` reads, or lists in memory.
    """

    def __init__(self, lists: str | Path | Iterable[NbestList | Mapping[str, Any]]) -> None:
        found: Iterable[_Found]
        if isinstance(lists, str | Path):
            self.path, found = Path(lists), _scan(Path(lists))
        else:
            self.path, found = Path("nbest"), ((each.id, each) for each in map(as_list, lists))
        self._entries: dict[str, bytes | UnusableList] = {}
        for id, nbest in found:
            if id is None:
                logger.warning("Left out: %s", nbest)
            elif isinstance(nbest, UnusableList):
                self._entries.setdefault(id, nbest)
            else:
                packed = zlib.compress(json.dumps(nbest.to_dict()).encode(), 1)
                if self._entries.get(id, packed) != packed:
                    logger.warning("%s has two lists for %s; the later is used", self.path, id)
                self._entries[id] = packed

    @property
    def ids(self) -> list[str]:
        """The utterance ids, in the order in which they were given."""
        return list(self._entries)

    def __contains__(self, id: str) -> bool:
        return id in self._entries

    def get(self, id: str) -> NbestList:
        """One list. Raises ``UnusableList`` if it is missing or damaged."""
        entry = self._entries.get(id) or UnusableList(f"{self.path} has no list with its id")
        if isinstance(entry, UnusableList):
            raise entry
        return NbestList.from_dict(json.loads(zlib.decompress(entry)))

    def subset(self, ids: Iterable[str]) -> "NbestSource":
        """The lists of ``ids`` alone, which is all that one job has to be sent."""
        part = copy(self)
        part._entries = {id: self._entries[id] for id in ids if id in self._entries}
        return part

    def digest(self) -> str:
        """Changes when any of the lists does."""
        return hashlib.sha256(repr(self._entries).encode()).hexdigest()


def _scan(path: Path) -> Iterator[_Found]:
    """Faults are held back until one list has been read: with none, it is the wrong file."""
    faults: list[_Found] | None = []
    for id, found in espnet_lists(path) if path.is_dir() else _json_lists(path):
        if faults is not None and isinstance(found, UnusableList):
            faults.append((id, found))
            continue
        yield from faults or ()
        yield id, found
        faults = None
    if faults is not None:
        raise faults[0][1] if faults else InputError(path, "holds no N-best lists")  # type: ignore[misc]


def _json_lists(path: Path) -> Iterator[_Found]:
    number = 0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP_MARK else raw
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
                if len(line) == _MAX_LINE_BYTES:
                    cause = f"is longer than the limit of {_MAX_LINE_BYTES >> 20} MiB"
                    raise InputError(path, cause, f"line {number}")
                if line.strip():
                    yield _json_list(line, f"{path}, line {number}")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        yield None, UnusableList(f"{path}: cannot be read after line {number} ({error})")
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from error


def _json_list(line: bytes, place: str) -> _Found:
    id = None
    try:
        entry = json.loads(line.decode("utf-8-sig"))
        id = NbestList.id_of(entry)
        return id, NbestList.from_dict(entry)
    except UnicodeDecodeError:
        cause = "is not UTF-8 text"
    except (ValueError, RecursionError):
        cause = 'is not JSON; each line should be one {"id": ..., "hypotheses": [...]}'
    except UnusableList as error:
        cause = str(error)
    return id, UnusableList(f"{place}: {cause}")
