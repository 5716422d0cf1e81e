"""Split SLF text into a table of fields, in one compiled pass over its bytes."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numba import njit

from k2_prosody.lattice.formats.options import TooManyArcs
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import MAX_LINE_CHARACTERS, excerpt

__all__ = ["Block", "Rows", "split_blocks", "unescape"]

# Columns of the table. A line's number, span and fault come first; a text field takes two, its
# span. The span of a faulty line is that of the field at fault.
_LINE, _BEGIN, _END, _FAULT = 0, 1, 2, 19
_COLUMNS = {"I": 3, "J": 4, "t": 5, "S": 6, "E": 7, "a": 8, "l": 9, "n": 10, "r": 11, "v": 12}
_COLUMNS |= {"W": 13, "d": 15, "L": 17}
_NODE, _LINK, _FIRST_TEXT, _WIDTH = 3, 4, 13, 20
_LONG_NAMES = {"time": "t", "START": "S", "END": "E", "acoustic": "a", "language": "l"}
_LONG_NAMES |= {"ngram": "n", "var": "v", "WORD": "W", "div": "d"}
_KEYS = np.array([int.from_bytes(name.encode(), "big") for name in [*_COLUMNS, *_LONG_NAMES]])
_KEY_COLUMNS = np.array([*_COLUMNS.values(), *(_COLUMNS[name] for name in _LONG_NAMES.values())])

_HEADER_NAMES = {"UTTERANCE": "U", "SUBLAT": "S", "NODES": "N", "LINKS": "L", "VERSION": "V"}
_HEADER_FIELD = re.compile(r"""(?<!\S)(\w+)=("(?:\\.|[^"\\])*"(?!\S)|'[^']*'(?!\S)|(?:\\.|\S)*)""")
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)")
_FINE, _NOT_A_FIELD, _NOT_A_NUMBER, _LONG_LINE = range(4)

# The bytes that the scanner looks for. `byte | _LOWER` makes a letter lower case.
_NEWLINE, _SPACE, _HASH, _EQUALS, _QUOTE, _APOSTROPHE, _BACKSLASH = b"\n #=\"'\\"
_MINUS, _PLUS, _POINT, _COMMA, _ZERO, _NINE, _E, _F, _I = b"-+.,09efi"
_LOWER = 32


@dataclass(frozen=True)
class Rows:
    """The node lines, or the link lines, of one lattice."""

    data: bytes
    table: np.ndarray
    """``float64[fields, lines of the file]``."""
    lines: np.ndarray | slice

    def __len__(self) -> int:
        return len(self["I"])

    def __getitem__(self, name: str) -> np.ndarray:
        """A numeric field by its short name: ``float64``, NaN where a line lacks it."""
        return self.table[_COLUMNS[name], self.lines]

    def has(self, name: str) -> np.ndarray:
        """Which lines have the field."""
        return ~np.isnan(self[name])

    def texts(self, name: str) -> list[bytes]:
        """A text field as written; empty where a line lacks it."""
        column = _COLUMNS[name]
        begins, ends = np.fmax(self.table[column : column + 2, self.lines], 0).astype(int).tolist()
        data = self.data
        return [data[begin:end] for begin, end in zip(begins, ends)]

    def place(self, faulty: np.ndarray) -> str:
        """Names the first line that the mask marks."""
        return f"line {int(self.table[_LINE, self.lines][np.argmax(faulty)])}"


@dataclass(frozen=True)
class Block:
    """One lattice of a file. ``header`` maps short names to (value, line number)."""

    header: dict[str, tuple[str, int]]
    nodes: Rows
    links: Rows
    fault: InputError | None
    """What is wrong with its first faulty line, if it has one."""


def split_blocks(text: str, path: str | Path, max_arcs: int) -> list[Block]:
    """Split a file into its lattices. A header field that is repeated after nodes begins the next.

    There is at least one block, and a fault concerns only its own block.
    """
    if not text.isascii():
        text = text.replace("\u00a0", " ").replace("\u2212", "-")
    data = text.encode() + b"\n"
    most = 2 * max_arcs + 100_000
    table, count = _scan(np.frombuffer(data, np.uint8), most, _KEYS, _KEY_COLUMNS)
    if count > most:
        raise TooManyArcs.at(path, max_arcs)
    is_link = ~np.isnan(table[_LINK, :count])
    is_node = ~np.isnan(table[_NODE, :count]) & ~is_link
    is_faulty = table[_FAULT, :count] != _FINE

    def block(header: dict[str, tuple[str, int]], first: int, end: int) -> Block:
        nodes, links, faulty = (
            first + np.flatnonzero(mask[first:end]) for mask in (is_node, is_link, is_faulty)
        )
        fault = _fault(data, table[:, faulty[0]], path) if len(faulty) else None
        if len(links) > max_arcs:
            fault = TooManyArcs.at(path, max_arcs)
        return Block(header, _rows(data, table, nodes), _rows(data, table, links), fault)

    blocks = []
    header: dict[str, tuple[str, int]] = {}
    first = previous = 0
    for row in np.flatnonzero(~(is_link | is_node | is_faulty)).tolist():
        number, begin, end = map(int, table[:3, row])
        fields = {
            _HEADER_NAMES.get(name, name): (value, number)
            for name, value in _HEADER_FIELD.findall(data[begin:end].decode())
        }
        if fields.keys() & header.keys() and (row > previous + 1 or "N" in header):
            blocks.append(block(header, first, row))
            header, first = {}, row
        header |= fields
        previous = row
    return [*blocks, block(header, first, count)]


def _rows(data: bytes, table: np.ndarray, lines: np.ndarray) -> Rows:
    """Lines that follow one another, as they nearly always do, need no copy."""
    if len(lines) and lines[-1] - lines[0] == len(lines) - 1:
        return Rows(data, table, slice(lines[0], lines[-1] + 1))
    return Rows(data, table, lines)


def _fault(data: bytes, row: np.ndarray, path: str | Path) -> InputError:
    number, begin, end = map(int, row[:3])
    field = excerpt(data[begin : min(end, begin + 400)].decode(errors="replace"))
    causes = {
        _NOT_A_FIELD: f"expected SLF's name=value fields, not {field}",
        _NOT_A_NUMBER: f"expected a number in {field}",
        _LONG_LINE: f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters",
    }
    return InputError(path, causes[int(row[_FAULT])], f"line {number}")


def unescape(field: bytes) -> str:
    r"""Undo HTK's quotes, backslashes and octal bytes.

    >>> unescape(rb"caf\303\251"), unescape(rb"\'em"), unescape(b'"a b"')
    ('café', "'em", 'a b')
    """
    if len(field) > 2 and field[0] == field[-1] and field[0] in b"\"'":
        field = field[1:-1]
    field = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], field)
    try:
        return unicodedata.normalize("NFC", field.decode())
    except UnicodeDecodeError:
        return field.decode("latin-1")


@njit(cache=True, inline="always")
def _number(data: np.ndarray, at: int, end: int) -> float:
    """A decimal number, with a point or a comma, or minus infinity; otherwise NaN."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += data[at] == _MINUS or data[at] == _PLUS
    if sign < 0 and end - at >= 3 and data[at] | _LOWER == _I and data[at + 2] | _LOWER == _F:
        return -np.inf
    digits, value, power, fraction = 0, 0.0, 0, False
    while at < end and data[at] | _LOWER != _E:
        if _ZERO <= data[at] <= _NINE:
            value, digits, power = value * 10 + (data[at] - _ZERO), digits + 1, power - fraction
        elif (data[at] == _POINT or data[at] == _COMMA) and not fraction:
            fraction = True
        else:
            return np.nan
        at += 1
    if at < end:
        negative = data[at + 1] == _MINUS
        at += 2 if negative or data[at + 1] == _PLUS else 1
        exponent = 0
        if not 0 < end - at <= 4:
            return np.nan
        for i in range(at, end):
            if not _ZERO <= data[i] <= _NINE:
                return np.nan
            exponent = exponent * 10 + (data[i] - _ZERO)
        power += -exponent if negative else exponent
    value = value * 10.0**power if power >= 0 else value / 10.0**-power
    return sign * value if digits and value < 1e30 else np.nan


@njit(cache=True, inline="always")
def _value_end(data: np.ndarray, at: int, stop: int) -> int:
    """A quote counts only if it is closed, as Sphinx writes words like 'em as they are."""
    if data[at] == _QUOTE or data[at] == _APOSTROPHE:
        i = at + 1
        while i < stop and data[i] != data[at]:
            i += 2 if data[i] == _BACKSLASH else 1
        if i < stop and data[i + 1] <= _SPACE:
            return i + 1
    while at < stop and data[at] > _SPACE:
        at += 2 if data[at] == _BACKSLASH and data[at + 1] >= _SPACE else 1
    return at


@njit(cache=True)
def _scan(
    data: np.ndarray, most: int, keys: np.ndarray, key_columns: np.ndarray
) -> tuple[np.ndarray, int]:
    """The table, and how many lines with fields it holds; past ``most`` of them, it stops.

    ``data`` ends in a newline.
    """
    newlines = 0
    for byte in data:
        newlines += byte == _NEWLINE
    table = np.full((_WIDTH, min(newlines, len(data) // 2, most) + 1), np.nan)
    row = number = 0
    stop = -1
    while stop + 1 < len(data) and row <= most:
        begin = at = stop = stop + 1
        number += 1
        while data[stop] != _NEWLINE:
            stop += 1
        fields, is_body, bad_begin, bad_end = 0, False, -1, -1
        fault = _LONG_LINE if stop - begin > MAX_LINE_CHARACTERS else _FINE
        while not fault:
            while at < stop and data[at] <= _SPACE:
                at += 1
            if at == stop or data[at] == _HASH or (data[at] == _POINT and data[at + 1] <= _SPACE):
                break
            name, key = at, 0
            while data[at] > _SPACE and data[at] != _EQUALS:
                key = key * 256 + data[at] if at - name < 8 else -1
                at += 1
            if data[at] != _EQUALS:
                if is_body or not fields:  # But a header's value may hold spaces, as in a path.
                    fault, bad_begin, bad_end = _NOT_A_FIELD, name, at
                continue
            fields += 1
            value = at + 1
            at = _value_end(data, value, stop)
            for k in range(len(keys)):
                if keys[k] == key:
                    column = key_columns[k]
                    is_body |= column in (_NODE, _LINK)
                    if column >= _FIRST_TEXT:
                        table[column, row], table[column + 1, row] = value, at
                    else:
                        table[column, row] = _number(data, value, at)
                        if np.isnan(table[column, row]):
                            bad_begin, bad_end = name, at
                    break
        if is_body and bad_begin >= 0 and not fault:
            fault = _NOT_A_NUMBER
        if fields or fault:
            table[_LINE, row], table[_FAULT, row] = number, fault
            table[_BEGIN, row] = bad_begin if fault else begin
            table[_END, row] = bad_end if fault else stop
            row += 1
    return table, row
