"""The bytes of lattice files, of pipes and of commands, gzipped or not."""

import codecs
import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_bytes, read_text

__all__ = [
    "HEAD_BYTES",
    "Stream",
    "collected",
    "head_of",
    "in_memory",
    "open_stream",
    "reading",
    "with_line_feeds",
    "write_entries",
]

Stream = io.BufferedReader | gzip.GzipFile

HEAD_BYTES = 8192
"""How much of a file is looked at to recognise its format."""


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Report faults of the disk and of gzip as faults of ``path``."""
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(path, f"the gzip data is damaged or cut short ({error})") from error
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error


def open_stream(path: str | Path) -> Stream:
    """The file's bytes, gunzipped on the way. UTF-16 and bare CR line ends are converted."""
    with open(path, "rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    stream: Stream = gzip.GzipFile(path) if zipped else open(path, "rb")  # noqa: SIM115
    try:
        head = stream.read(256)
        stream.seek(3 if head.startswith(codecs.BOM_UTF8) else 0)
    except BaseException:
        stream.close()
        raise
    unmarked = b"\0\0" in (head[0:4:2], head[1:4:2]) and head[:4].count(0) == 2
    bare_returns = re.match(rb"[^\n\0\xd6]*\r[^\n]", head)
    if unmarked or bare_returns or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        stream.close()
        return in_memory(read_text(path).encode())
    return stream


def in_memory(data: bytes) -> Stream:
    """A stream over ``data``."""
    return io.BufferedReader(io.BytesIO(data))


def collected(write: Callable[[IO[bytes]], object], name: str) -> bytes:
    """What ``write`` puts into a file, gunzipped and held to the size limit of any other file."""
    with tempfile.NamedTemporaryFile() as file:
        write(file)
        file.flush()
        try:
            return read_bytes(file.name)
        except InputError as error:
            raise InputError(name, error.cause) from error


def head_of(path: str | Path) -> bytes:
    """The first bytes that :func:`open_stream` gives."""
    with reading(path), open_stream(path) as stream:
        return stream.read(HEAD_BYTES)


def with_line_feeds(head: bytes) -> bytes:
    """The bytes with each CRLF or bare CR made a line feed."""
    return head.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def write_entries(path: Path, entries: Iterable[bytes]) -> int:
    """Write one file atomically, gzipped if its name says so, and count its entries."""
    count = 0
    with atomic_path(path) as draft, draft.open("wb") as plain, ExitStack() as stack:
        file: IO[bytes] | gzip.GzipFile = plain
        if path.suffix == ".gz":
            # With no name or time in gzip's header, the same entries give the same bytes.
            file = stack.enter_context(gzip.GzipFile("", "wb", fileobj=plain, mtime=0))
        for entry in entries:
            file.write(entry)
            count += 1
    return count
