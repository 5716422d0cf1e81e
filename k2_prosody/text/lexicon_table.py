"""Lexicons that were saved from a spreadsheet, with a row of titles or with further columns."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import mean

__all__ = ["words_and_phones"]

_SAMPLE_CHARACTERS = 10_000
_FIRST_CELLS = {
    "\t": re.compile(r'"[^"]+"\t'),
    ";": re.compile(r"[^\t;]+;\S"),
    ",": re.compile(r"(?!\S+ \d+,\d)[^\t,]+,\S"),  # Not a probability with a decimal comma.
}
_WORD_TITLE = re.compile(
    r"(head)?words?|orthography|spelling|entry|token|graphemes?|lemma|term|mot|wort", re.IGNORECASE
)
_PHONES_TITLE = re.compile(r"(pron|phon|ipa|transcr|arpa|(x-)?sampa|aussprache)\w*", re.IGNORECASE)
_LONGEST_MEAN_PHONE = 3.0  # characters; the words of a gloss or a comment are longer


def words_and_phones(text: str) -> str:
    """Reduce a table to a word, a tab and its phones on each line, which keeps its number.

    The titles name those two columns. With none, the phones are the first column of several short
    symbols. Any other lexicon is returned as it is.

    >>> words_and_phones("Word,Count,Phones\\nlow,120,L OW")
    '\\nlow\\tL OW'
    """
    first, newline, rest = _with_tabs(text).partition("\n")
    titles = [cell.strip() for cell in first.split("\t")] if "\t" in first else first.split()
    word, phones = (_place(title, titles) for title in (_WORD_TITLE, _PHONES_TITLE))
    has_titles = word is not None and phones is not None
    text = first * (not has_titles) + newline + rest
    rows = [line.split("\t") for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()]
    width, count = (Counter(map(len, rows)).most_common(1) or [(0, 0)])[0]
    if not has_titles or width != len(titles):
        table = [row for row in rows if len(row) == width]
        word, phones = _guessed_columns(table) if width > 2 and 2 * count > len(rows) else (0, None)
    if word is None or phones is None:
        return text
    return "\n".join(
        f"{cells[word]}\t{cells[phones]}" if len(cells) > max(word, phones) else "\t".join(cells)
        for cells in (line.split("\t") for line in text.split("\n"))
    )


def _with_tabs(text: str) -> str:
    """Rewrite comma- or semicolon-separated cells, or quoted ones, with tabs between them."""
    sample = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()]
    for delimiter, first_cell in _FIRST_CELLS.items():
        if sum(bool(first_cell.match(line)) for line in sample) > 0.9 * len(sample):
            with suppress(csv.Error):
                rows = (csv.reader([line], delimiter=delimiter) for line in text.split("\n"))
                return "\n".join("\t".join(next(row, [])) for row in rows)
    return text


def _place(title: re.Pattern[str], cells: Sequence[str]) -> int | None:
    names = (cell.partition(" ")[0] for cell in cells)
    return next((index for index, name in enumerate(names) if title.fullmatch(name)), None)


def _guessed_columns(rows: Sequence[Sequence[str]]) -> tuple[int, int | None]:
    columns = list(zip(*rows))
    word = int(all(cell.strip().isdecimal() for cell in columns[0]))  # The rows may be numbered.
    for index, cells in enumerate(columns[word + 1 :], word + 1):
        symbols = " ".join(cells).split()
        has_several = len(symbols) > 1.2 * len(cells) and any(map(str.isalpha, "".join(symbols)))
        if has_several and mean(map(len, symbols)) <= _LONGEST_MEAN_PHONE:
            return word, index
    return word, None
