"""The ARPA text form of a back-off n-gram."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, parse_number, split_lines
from k2_prosody.text.ngram_tables import IMPOSSIBLE, Level, NGramTables
from k2_prosody.text.words import fold

__all__ = ["MAX_ORDER", "format_arpa", "parse_arpa"]

MAX_ORDER = 16

_WORD_SPACES = [chr(code) for code in range(0x80, 0x3001) if chr(code).isspace()]
_PRIVATE_USE = 0x100000
_LN_10 = math.log(10)
_COUNT = re.compile(r"ngram\s+([0-9]{1,3})\s*=\s*([0-9]{1,12})", re.IGNORECASE)


def parse_arpa(text: str, path: str | Path) -> tuple[list[str], list[Level]]:
    """Return the words, in the order of their ids, and the n-grams of each length.

    Only ASCII white space separates the fields. `path` is for messages.
    """
    stand_ins = {space: chr(_PRIVATE_USE + ord(space)) for space in _WORD_SPACES if space in text}
    for space, stand_in in stand_ins.items():
        text = text.replace(space, stand_in)
    lines = split_lines(text, path)
    if not any(line.lower() == "\\data\\" for _, line in lines):
        cause = "has no \\data\\ line, so it is not an ARPA model (nor a PocketSphinx binary one)"
        raise InputError(path, cause)
    counts: list[int] = []
    heading = (0, "")
    for heading in lines:
        match = _COUNT.fullmatch(heading[1])
        if not match or int(match[1]) != len(counts) + 1:
            break
        counts.append(int(match[2]))
    if not 1 <= len(counts) <= MAX_ORDER:
        raise InputError(path, f"needs 1 to {MAX_ORDER} lines like 'ngram 1=100' after \\data\\")

    ids: dict[str, int] = {}
    levels = []
    for length, count in enumerate(counts, 1):
        if count == 0 and length > 1 and heading[1].lower() == "\\end\\":
            break
        _expect(heading, f"\\{length}-grams:", path)
        level, heading = _parse_section(lines, length, ids, path)
        if len(level.words) != count:
            cause = f"the header promises {count} {length}-grams, but there are {len(level.words)}"
            raise InputError(path, cause, place=f"line {heading[0]}")
        levels.append(level)
    _expect(heading, "\\end\\", path)
    if not ids:
        raise InputError(path, "the model has no words")
    if len(ids) < len(levels[0].words):  # A word came twice, as in both forms of an accent.
        word_id, first = levels[0].words[:, 0], np.unique(levels[0].words, return_index=True)[1]
        log_prob = np.full(len(ids), -np.inf)
        np.logaddexp.at(log_prob, word_id, levels[0].log_prob)
        levels[0] = Level(levels[0].words[first], log_prob, levels[0].log_backoff[first])
    spaces = {ord(stand_in): space for space, stand_in in stand_ins.items()}
    return [word.translate(spaces) for word in ids], levels


def format_arpa(words: Sequence[str], tables: NGramTables, history: np.ndarray) -> Iterator[str]:
    """Yield the file's text, piece by piece. `history` is as `build_tables` gives it."""
    depth = (history >= 0).sum(axis=1)
    arcs_of_state = np.diff(tables.first_arc)
    lengths = range(1, history.shape[1] + 2)
    yield "\\data\\\n"
    for length in lengths:
        yield f"ngram {length}={arcs_of_state[depth == length - 1].sum()}\n"
    for length in lengths:
        yield f"\n\\{length}-grams:\n"
        for state in np.flatnonzero(depth == length - 1):
            context = "".join(words[word] + " " for word in history[state] if word >= 0)
            for arc in range(tables.first_arc[state], tables.first_arc[state + 1]):
                line = f"{tables.log_prob[arc] / _LN_10:.7g}\t{context}{words[tables.word[arc]]}"
                if depth[tables.next_state[arc]] == length:
                    line += f"\t{tables.log_backoff[tables.next_state[arc]] / _LN_10:.7g}"
                yield line + "\n"
    yield "\n\\end\\\n"


def _expect(heading: tuple[int, str], wanted: str, path: str | Path) -> None:
    if heading[1].lower() != wanted:
        cause = f"expected {wanted} but found {excerpt(heading[1])}"
        raise InputError(path, cause, place=f"line {heading[0]}")


def _parse_section(
    lines: Iterator[tuple[int, str]], length: int, ids: dict[str, int], path: str | Path
) -> tuple[Level, tuple[int, str]]:
    """Read n-grams up to the next heading, which is returned too. Unigrams are added to `ids`."""
    words, log_probs, log_backoffs = array("i"), array("d"), array("d")
    lookup = {**{fold(word): index for word, index in ids.items()}, **ids}
    for number, line in lines:
        if line[0] == "\\":
            grams = np.array(words, np.int32).reshape(-1, length)
            level = Level(grams, np.array(log_probs) * _LN_10, np.array(log_backoffs) * _LN_10)
            return level, (number, line)
        fields = line.split()
        if not length < len(fields) <= length + 2:
            cause = f"a {length}-gram needs a log probability and {length} words: {excerpt(line)}"
            raise InputError(path, cause, place=f"line {number}")
        log_probs.append(_parse_log(fields[0], path, number))
        log_backoffs.append(_parse_log(fields[-1], path, number) if len(fields) > length + 1 else 0)
        if length == 1:
            words.append(ids.setdefault(fields[1], len(ids)))
            continue
        for word in fields[1 : length + 1]:
            index = lookup[word] if word in lookup else lookup.get(fold(word))
            if index is None:
                cause = f"{excerpt(word)} is not among the 1-grams"
                raise InputError(path, cause, place=f"line {number}")
            words.append(index)
    raise InputError(path, f"is cut short: it ends among the {length}-grams, with no \\end\\")


def _parse_log(field: str, path: str | Path, number: int) -> float:
    lowest = IMPOSSIBLE / _LN_10
    if field.lower() == "-inf":
        return lowest
    value = parse_number(field, "a log probability or back-off weight", path, number)
    return value if lowest < value < -lowest else math.copysign(lowest, value)
