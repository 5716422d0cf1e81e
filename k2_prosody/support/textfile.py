"""The one place where users' files are opened, decompressed and decoded."""

from __future__ import annotations

import codecs
import gzip
import io
import logging
import math
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from k2_prosody.support.errors import InputError, ProsodyError

__all__ = [
    "MAX_LINE_CHARACTERS",
    "decode",
    "decode_legacy",
    "excerpt",
    "parse_number",
    "read_bytes",
    "read_lines",
    "read_table",
    "read_text",
    "split_lines",
]

MAX_LINE_CHARACTERS = 4_000_000
_MAX_FILE_MB = 2048
_SIZE_VARIABLE = "K2_PROSODY_MAX_FILE_MB"
_ENCODING_VARIABLE = "K2_PROSODY_ENCODING"
_CHUNK_BYTES = 1 << 22

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_ARCHIVES = {
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ\x00": "xz",
    b"PK\x03\x04": "zip",
    b"\x28\xb5\x2f\xfd": "zstd",
}
# Western text has no long runs of accented letters (Cyrillic, Chinese and Japanese code pages do),
# and no bytes that are rare or unassigned in Windows-1252 but letters in Mac Roman and DOS.
_NOT_WESTERN = re.compile(
    rb"[\x81-\x83\x86-\x89\x8b\x8d-\x90\x98\x9b\x9d]"
    rb"|[\xa1-\xaa\xac-\xba\xbc-\xff]{4}|[a-z]\x8e|\x8e[a-z]"
)
_UTF8_SEQUENCE = re.compile(
    rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\xe3-\xe9][\x80-\x9f][\x80-\xbf]"
)

_logger = logging.getLogger(__name__)


def read_bytes(path: str | Path) -> bytes:
    """Return a file's contents, gunzipped if they are gzip data, whatever the file's name."""
    limit_mb = _size_limit_mb()
    too_large = f"holds more than the limit of {limit_mb} MB; split it, or raise {_SIZE_VARIABLE}"
    contents = io.BytesIO()
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit_mb << 20:
                raise InputError(path, too_large)
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := stream.read(_CHUNK_BYTES):
                contents.write(chunk)
                if contents.tell() > limit_mb << 20:
                    raise InputError(path, too_large)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(path, f"the gzip data is damaged or cut short ({error})") from error
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from error
    return contents.getvalue()


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Return a file's text as `decode` gives it."""
    return decode(read_bytes(path), path, encoding)


def read_lines(path: str | Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield (line number from 1, stripped line) for each line of a file that is not blank."""
    return split_lines(read_text(path, encoding), path)


def read_table(
    path: str | Path, columns: Sequence[str], separator: str | None = None
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield (line number, fields by column) for each row under a header that names `columns`.

    The header's case does not matter. By default any white space parts the fields.
    """
    lines = read_lines(path)
    number, header = next(lines, (1, ""))
    names = header.lower().split(separator)
    if missing := [name for name in columns if name not in names]:
        raise InputError(path, f"the header has no column {missing[0]}", place=f"line {number}")
    for number, line in lines:
        if len(fields := line.split(separator)) != len(names):
            cause = f"expected {len(names)} columns, but found {excerpt(line)}"
            raise InputError(path, cause, place=f"line {number}")
        yield number, dict(zip(names, fields))


def decode(data: bytes, path: str | Path, encoding: str | None = None) -> str:
    """Decode to NFC text with plain line feeds. `path` only names the data in messages.

    A byte-order mark wins over `encoding`. With neither, UTF-16 and UTF-8 are recognised.
    Anything else is Latin-1 (Windows-1252) if it looks like Western text, and refused if not.
    """
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(path, f"is a {kind} archive; unpack it (only gzip is read directly)")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    text = _decode_as(data, path, encoding) if encoding else _decode_unmarked(data, path)
    if "\0" in text:
        raise InputError(path, "holds NUL bytes, so it is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with `cat` have byte-order marks inside; DOS tools end a file with Ctrl-Z.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").removesuffix("\x1a"))


def split_lines(text: str, path: str | Path) -> Iterator[tuple[int, str]]:
    """Do `read_lines` on text that is already decoded."""
    number = start = 0
    while start < len(text):
        # A block at a time, so that a large file is not held a second time as a list.
        end = text.find("\n", start + _CHUNK_BYTES)
        end = len(text) if end < 0 else end
        for line in text[start:end].split("\n"):
            number += 1
            if len(line) > MAX_LINE_CHARACTERS:
                cause = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
                raise InputError(path, cause, place=f"line {number}")
            if line := line.strip():
                yield number, line
        start = end + 1


def parse_number(field: str, what: str, path: str | Path, line_number: int) -> float:
    """Parse a finite number, written with a decimal point or a decimal comma.

    The error names the file and the line, and calls the number ``what``, as in "the start time".
    """
    try:
        value = float(field.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            path, f"{what} must be a number, not {excerpt(field)}", place=f"line {line_number}"
        )
    return value


def excerpt(text: str) -> str:
    """Quote the start of a user's text for a message, with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _size_limit_mb() -> int:
    setting = os.environ.get(_SIZE_VARIABLE, str(_MAX_FILE_MB))
    if not setting.isdecimal():
        raise ProsodyError(
            f"{_SIZE_VARIABLE} must be a whole number of megabytes, not {excerpt(setting)}"
        )
    return int(setting)


def _unmarked_utf16(data: bytes) -> str | None:
    """Spaces, digits and line ends put NUL bytes on one side of UTF-16's byte pairs."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if len(data) % 2 or max(even, odd) * 10 <= len(head) or min(even, odd) * 10 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_as(data: bytes, path: str | Path, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        place = _line_at(data, error.start)
        raise InputError(path, f"is not valid {encoding} ({error.reason})", place=place) from error
    except (LookupError, ValueError) as error:
        raise InputError(path, f"{excerpt(encoding)} is not a known text encoding") from error


def _decode_unmarked(data: bytes, path: str | Path) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        place = _line_at(data, error.start)
    return decode_legacy(data, path, place)


def decode_legacy(data: bytes, path: str | Path, place: str, warns: bool = True) -> str:
    """Decode what is not UTF-8 at ``place``: as the user has said, or else as Western text."""
    if b"\0" in data:
        raise InputError(path, "holds NUL bytes, so it is not a text file")
    if legacy := os.environ.get(_ENCODING_VARIABLE):
        return _decode_as(data, path, legacy)
    remedy = f"convert it to UTF-8, or name its encoding in {_ENCODING_VARIABLE}"
    if _NOT_WESTERN.search(data) or _UTF8_SEQUENCE.search(data):
        cause = (
            f"is neither UTF-8 nor Latin-1 throughout (another code page, or two mixed); {remedy}"
        )
        raise InputError(path, cause, place=place)
    if warns:
        message = "%s, %s: not UTF-8, so read as Latin-1; if that is wrong, %s"
        _logger.warning(message, path, place, remedy)
    return data.decode("cp1252")


def _line_at(data: bytes, offset: int) -> str:
    number = data.count(b"\n", 0, offset) + 1
    return f"line {number}"
