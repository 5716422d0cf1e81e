"""N-best lists in files: reading them in order or by id, and writing JSON Lines."""

import gzip
import hashlib
import json
import logging
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from pathlib import Path
from typing import Any

from k2_prosody.lattice.formats.nbest.espnet import espnet_lists
from k2_prosody.lattice.formats.nbest.lists import NbestList, UnusableList
from k2_prosody.lattice.formats.streams import write_entries
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import decode, decode_legacy

__all__ = ["NbestSource", "as_list", "read_nbest", "write_nbest"]

logger = logging.getLogger(__name__)

_MAX_LINE_BYTES = 1 << 26
_GZIP_MARK = b"\x1f\x8b"
# How UTF-16 starts, and JSON that is an array or is laid out over lines.
_NOT_UTF8_LINES = re.compile(rb"\xff\xfe|\xfe\xff|.?\0|(\xef\xbb\xbf)?\s*(\[\s*\{|\{ *\r?\n)")

_Found = tuple[str | None, NbestList | UnusableList]
"""An id, if even that could be read, with its list or the reason why there is none."""


def as_list(nbest: NbestList | Mapping[str, Any]) -> NbestList:
    """A list that was given either as an object or as its JSON values."""
    return nbest if isinstance(nbest, NbestList) else NbestList.from_dict(nbest)


def read_nbest(path: str | Path) -> Iterator[NbestList]:
    """Read N-best lists one at a time. A damaged one is named in a warning and left out.

    Args:
        path: JSON Lines or one JSON array, gzipped or not, or an ESPnet decoding folder.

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
    """JSON Lines in UTF-8 are streamed. Any other form is read whole."""
    number = 0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP_MARK else raw
            if _NOT_UTF8_LINES.match(file.peek(64)):
                yield from _whole_file(decode(file.read(), path), path)
                return
            has_warned = False
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 1):
                if len(line) == _MAX_LINE_BYTES:
                    cause = f"is longer than the limit of {_MAX_LINE_BYTES >> 20} MiB"
                    raise InputError(path, cause, f"line {number}")
                try:
                    text = line.decode("utf-8-sig")
                except UnicodeDecodeError:
                    try:
                        text = decode_legacy(line, path, f"line {number}", warns=not has_warned)
                    except InputError as error:
                        yield None, UnusableList(str(error))
                        continue
                    has_warned = True
                if text.strip():
                    yield _json_list(text, f"{path}, line {number}")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        yield None, UnusableList(f"{path}: cannot be read after line {number} ({error})")
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from error


def _whole_file(text: str, path: Path) -> Iterator[_Found]:
    """One JSON array of lists, one list over several lines, or else a list on each line."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r"\s*(\[|\{[ \t]*\n)", text):
            raise InputError(path, f"is not valid JSON ({error})") from error
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip():
                yield _json_list(line, f"{path}, line {number}")
        return
    for number, entry in enumerate(values if isinstance(values, list) else [values], 1):
        yield _list_of(entry, f"{path}, entry {number}")


def _json_list(line: str, place: str) -> _Found:
    try:
        return _list_of(json.loads(line), place)
    except (ValueError, RecursionError):
        cause = 'is not JSON; each line should be one {"id": ..., "hypotheses": [...]}'
        return None, UnusableList(f"{place}: {cause}")


def _list_of(entry: Any, place: str) -> _Found:
    id = None
    try:
        id = NbestList.id_of(entry)
        return id, NbestList.from_dict(entry)
    except UnusableList as error:
        return id, UnusableList(f"{place}: {error}")
