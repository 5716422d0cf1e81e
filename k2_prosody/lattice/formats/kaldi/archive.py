"""Kaldi's Lattice and CompactLattice archives, text and binary, as they are on disk."""

import math
import re
import struct
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from k2_prosody.lattice.formats.options import TooManyArcs
from k2_prosody.lattice.formats.streams import Stream, reading
from k2_prosody.support.errors import InputError
from k2_prosody.support.ragged import Ragged
from k2_prosody.support.textfile import MAX_LINE_CHARACTERS, excerpt
from k2_prosody.text.transcripts import id_field

__all__ = [
    "FINAL",
    "FST_MAGIC",
    "PLACEHOLDER_ID",
    "ArchiveEntry",
    "format_entry",
    "read_archive",
    "read_entry",
]

FINAL = -1
"""The target of an arc that stands for a final weight."""
FST_MAGIC = b"\xd6\xfd\xb2\x7e"
"""The bytes with which OpenFst begins a binary FST."""
PLACEHOLDER_ID = 1
"""The transition id that is written for each frame whose true one is not known."""

_MAX_KEY_BYTES = 4096
_MAX_TRANSITION_IDS = 250_000_000
_MAX_COST = 1e30
# Arc type -> (whether it is compact, the struct code of its costs).
_ARC_TYPES = {
    b"lattice4": (False, "f"),
    b"lattice8": (False, "d"),
    b"compactlattice44": (True, "f"),
    b"compactlattice84": (True, "d"),
}
_NEXT_BINARY_ENTRY = re.compile(rb"(?<=[\x00-\x1f])[^\x00-\x20]+ (\0B)?" + re.escape(FST_MAGIC))
_WORD_FOR_ID = re.compile(rb"\s*\d+\s+\d+(\s+\d+)?\s+[^\s\d,.+-][^\s,]*(\s+\S+,\S+)?\s*")
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_AND_MUTABLE = 3


@dataclass(frozen=True, eq=False)
class ArchiveEntry:
    """One lattice as it is stored, with an array item for each arc and each final weight.

    Costs are unscaled. An arc's row of ``transition_ids`` has one for each frame.
    """

    key: str
    start: int
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    graph_cost: np.ndarray
    acoustic_cost: np.ndarray
    transition_ids: Ragged


class _Malformed(Exception):
    """Carries a cause to where the file and the key are known."""


class _TooLarge(Exception):
    """The lattice passes the limit on arcs."""


class _Builder:
    def __init__(self, max_arcs: int) -> None:
        self.max_arcs, self.start = max_arcs, 0
        self.numbers, self.costs = array("i"), array("d")
        self.offsets, self.ids = array("q", [0]), array("i")

    def add(
        self, source: int, target: int, word: int, graph: float, acoustic: float, ids: Sequence[int]
    ) -> None:
        if math.inf in (graph, acoustic):
            return
        if not (abs(graph) < _MAX_COST and abs(acoustic) < _MAX_COST):
            raise _Malformed(f"state {source} has the costs {graph}, {acoustic}")
        if len(self.offsets) > self.max_arcs or len(self.ids) > _MAX_TRANSITION_IDS:
            raise _TooLarge
        self.numbers.extend((source, target, word))
        self.costs.extend((graph, acoustic))
        self.ids.extend(ids)
        self.offsets.append(len(self.ids))

    def lattice(self, key: str) -> ArchiveEntry:
        source, target, word = np.array(self.numbers, np.int64).reshape(-1, 3).T
        graph, acoustic = np.array(self.costs).reshape(-1, 2).T
        ids = np.array(self.ids, np.int32)
        if (word < 0).any() or (ids <= 0).any():
            raise _Malformed("a word or a transition id is out of range")
        rows = Ragged(np.array(self.offsets, np.int64), ids)
        return ArchiveEntry(key, self.start, source, target, word, graph, acoustic, rows)


def read_archive(
    stream: Stream, path: str | Path, max_arcs: int
) -> Iterator[tuple[str, int, ArchiveEntry | InputError]]:
    """Read each entry of an archive. After a damaged one, reading goes on at the next.

    Yields:
        The key, the offset that an ``.scp`` file would give it, and the lattice or its fault.

    Raises:
        InputError: If the rest of the file cannot be read.
    """
    while True:
        with reading(path):
            key = _read_key(stream, path)
            if key is None:
                return
            offset, is_binary = stream.tell(), stream.peek(1)[:1] in (b"\0", FST_MAGIC[:1])
        try:
            entry = read_entry(stream, key, path, max_arcs)
        except InputError as error:
            yield key, offset, error
            with reading(path):
                (_skip_binary if is_binary else _skip_text)(stream, offset)
        else:
            yield key, offset, entry


def _skip_text(stream: Stream, offset: int) -> None:
    """Move past the blank line that ends the lattice at ``offset``."""
    stream.seek(offset)
    stream.readline(MAX_LINE_CHARACTERS)
    starts_line = True
    while (line := stream.readline(MAX_LINE_CHARACTERS)) and (line.strip() or not starts_line):
        starts_line = line.endswith(b"\n")


def _skip_binary(stream: Stream, offset: int) -> None:
    """Move to the next key that OpenFst's magic number follows, or else to the end."""
    position, data = stream.seek(offset), b""
    while block := stream.read(1 << 16):
        dropped = max(len(data) - _MAX_KEY_BYTES, 0)
        position, data = position + dropped, data[dropped:] + block
        if found := _NEXT_BINARY_ENTRY.search(data):
            stream.seek(position + found.start())
            return


def read_entry(stream: Stream, key: str, path: str | Path, max_arcs: int) -> ArchiveEntry:
    """The lattice that begins at the stream's position, which is just after its key."""
    builder = _Builder(max_arcs)
    try:
        with reading(path):
            if stream.peek(1)[:1] == b"\0":
                stream.read(2)
            if stream.peek(1)[:1] == FST_MAGIC[:1]:
                _read_binary(stream, builder)
            else:
                _read_text(stream, builder)
        return builder.lattice(key)
    except _Malformed as error:
        raise InputError(path, str(error), f"utterance {excerpt(key)}") from None
    except _TooLarge:
        raise TooManyArcs.at(path, max_arcs, f"utterance {excerpt(key)}") from None


def _read_key(stream: Stream, path: str | Path) -> str | None:
    """Read up to where the lattice begins: at OpenFst's magic number, or at the line's end."""
    key = bytearray()
    for _ in range(_MAX_KEY_BYTES):
        byte = stream.peek(1)[:1]
        if not byte and not key:
            return None
        is_binary = byte in (b"\0", FST_MAGIC[:1]) and key[-1:] == b" "
        if not key and stream.peek(4)[:4] == FST_MAGIC:  # One lattice alone, in no archive.
            return Path(path).name.split(".")[0]
        if not byte or is_binary or (key and byte == b"\n"):
            try:
                text = key.decode()
            except UnicodeDecodeError:
                text = key.decode("latin-1")
            name = unicodedata.normalize("NFC", "_".join(text.replace("\ufeff", "").split()))
            if not name or min(name) < " ":
                break
            return name
        stream.read(1)
        if key or byte > b" ":
            key += byte
    raise InputError(path, "expected an utterance id; is it a Kaldi lattice archive, and whole?")


def _read_text(stream: Stream, builder: _Builder) -> None:
    number = 0
    while line := stream.readline(MAX_LINE_CHARACTERS + 1):
        number += 1
        if len(line) > MAX_LINE_CHARACTERS:
            raise _Malformed(f"a line is longer than the limit of {MAX_LINE_CHARACTERS:,} bytes")
        fields = line.rstrip(b"\x1a").split()
        if not fields:
            if number > 1:
                return
            continue
        try:
            weight = fields.pop().split(b",") if b"," in fields[-1] else [b"0", b"0"]
            source, *rest = map(int, fields)
            if len(rest) == 1 or len(rest) > 3 or min(source, *rest, 0) < 0 or len(weight) > 3:
                raise ValueError
            if len(rest) == 3:
                ids = [rest[1]] if rest[1] else []
            else:
                ids = [*map(int, weight[2].split(b"_"))] if weight[2:] and weight[2] else []
            if len(builder.offsets) == 1:
                builder.start = source
            target, word = (rest[0], rest[-1]) if rest else (FINAL, 0)
            builder.add(source, target, word, float(weight[0]), float(weight[1]), ids)
        except (ValueError, OverflowError):
            raise _Malformed(_fault_of(line)) from None


def _fault_of(line: bytes) -> str:
    text = excerpt(" ".join(line.decode(errors="replace").split()))
    if _WORD_FOR_ID.fullmatch(line):
        return (
            f"has words in place of their ids, as in {text}; give the archive from before "
            "int2sym.pl, or undo that with Kaldi's utils/sym2int.pl -f 3 words.txt"
        )
    return (
        "expected 'from to word graph,acoustic,ids', 'from to id word graph,acoustic', "
        f"a final state or a blank line, not {text}"
    )


def _read_binary(stream: Stream, builder: _Builder) -> None:
    def take(size: int) -> bytes:
        if not 0 <= size <= 4 * MAX_LINE_CHARACTERS:
            raise _Malformed(f"is damaged: a field claims {size} bytes")
        if len(data := stream.read(size)) < size:
            raise _Malformed("the file ends inside the lattice; it is cut short")
        return data

    def integer(size: int) -> int:
        return int.from_bytes(take(size), "little", signed=True)

    if take(4) != FST_MAGIC or take(integer(4)) != b"vector":
        raise _Malformed("is not an OpenFst vector FST, as Kaldi's lattices are")
    if (arc_type := take(integer(4))) not in _ARC_TYPES:
        raise _Malformed(f"is an FST of {excerpt(arc_type.decode('latin-1'))} arcs, not a lattice")
    compact, cost = _ARC_TYPES[arc_type]
    _, flags, _, builder.start, num_states, _ = _HEADER.unpack(take(_HEADER.size))
    if flags & 3:
        raise _Malformed("carries symbol tables, which Kaldi's lattices do not")
    if not -1 <= builder.start < num_states < 1 << 31:
        raise _Malformed(f"is damaged: it starts in state {builder.start} of {num_states}")
    if num_states > builder.max_arcs + 1:
        raise _TooLarge
    costs, labels = struct.Struct("<" + 2 * cost), struct.Struct("<ii")

    def weight() -> tuple[float, float, Sequence[int]]:
        graph, acoustic = costs.unpack(take(costs.size))
        return graph, acoustic, array("i", take(4 * integer(4))) if compact else ()

    for state in range(num_states):
        builder.add(state, FINAL, 0, *weight())
        if not 0 <= (count := integer(8)) < 1 << 31:
            raise _Malformed(f"is damaged: state {state} claims {count:,} arcs")
        for _ in range(count):
            first, word = labels.unpack(take(labels.size))
            graph, acoustic, ids = weight()
            if not 0 <= (target := integer(4)) < num_states:
                raise _Malformed(f"is damaged: an arc leads to state {target} of {num_states}")
            builder.add(
                state, target, word, graph, acoustic, ids if compact or not first else [first]
            )


def format_entry(lattice: ArchiveEntry, binary: bool = True) -> bytes:
    """An archive's entry for the lattice, as a CompactLattice in Kaldi's binary or text form."""
    order = np.lexsort((lattice.target != FINAL, lattice.source, lattice.source != lattice.start))
    columns = (
        lattice.source,
        lattice.target,
        lattice.word,
        lattice.graph_cost,
        lattice.acoustic_cost,
    )
    arcs = zip(*(column[order].tolist() for column in columns))
    ids = [lattice.transition_ids[arc] for arc in order]
    key = id_field(lattice.key).encode() + b" "
    if not binary:
        lines = [""]
        for (source, target, word, graph, acoustic), string in zip(arcs, ids):
            states = f"{source}" if target == FINAL else f"{source}\t{target}\t{word}"
            lines.append(f"{states}\t{graph:.9g},{acoustic:.9g},{'_'.join(map(str, string))}")
        return key + "\n".join([*lines, "", ""]).encode()

    num_states = int(max(lattice.source.max(initial=-1), lattice.target.max(initial=-1))) + 1
    finals = [struct.pack("<ffi", math.inf, math.inf, 0)] * num_states
    leaving: list[list[bytes]] = [[] for _ in range(num_states)]
    for (source, target, word, graph, acoustic), string in zip(arcs, ids):
        weight = struct.pack("<ffi", graph, acoustic, len(string)) + string.astype("<i4").tobytes()
        if target == FINAL:
            finals[source] = weight
        else:
            leaving[source].append(
                struct.pack("<ii", word, word) + weight + struct.pack("<i", target)
            )
    start = lattice.start if num_states else -1
    parts = [key, FST_MAGIC]
    parts += [struct.pack("<i", len(name)) + name for name in (b"vector", b"compactlattice44")]
    parts.append(_HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, start, num_states, 0))
    for final, packed in zip(finals, leaving):
        parts += [final, struct.pack("<q", len(packed)), *packed]
    return b"".join(parts)
