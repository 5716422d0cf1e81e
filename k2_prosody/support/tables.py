"""Tables as aligned text."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from numbers import Integral
from typing import Any

__all__ = ["format_rows", "format_table"]


def format_rows(rows: Sequence[Sequence[str]], label_columns: int = 1) -> str:
    """Align rows of cells: the first ``label_columns`` to the left, and the rest to the right.

    Short rows are filled with empty cells. There is no line end after the last row.

    >>> print(format_rows([["system", "WER %"], ["full", "9.50"]]))
    system  WER %
    full     9.50
    """
    return "\n".join("  ".join(cells).rstrip() for cells in _aligned(rows, label_columns))


def format_table(title: str, rows: Mapping[str, Mapping[str, Any]]) -> str:
    """Lay out rows of numbers or text as a Markdown table, with a line end after the last row.

    ``rows`` gives each row's values by column. A value that a row lacks is left empty, and a list
    of numbers is shown as its range.

    >>> print(format_table("Errors", {"full": {"test_wer": 9.5, "words": 1200}}), end="")
    Errors
    <BLANKLINE>
    |      | test wer | words |
    | -    |        - |     - |
    | full |     9.50 | 1,200 |
    """
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    header = ["", *(column.replace("_", " ") for column in columns)]
    body = [[label, *(_cell(row.get(name)) for name in columns)] for label, row in rows.items()]
    aligned = _aligned([header, ["-"] * len(header), *body], label_columns=1)
    return f"{title}\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in aligned)


def _aligned(rows: Sequence[Sequence[str]], label_columns: int) -> Iterator[tuple[str, ...]]:
    columns = []
    for number, cells in enumerate(zip_longest(*rows, fillvalue="")):
        pad, width = str.ljust if number < label_columns else str.rjust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return zip(*columns)


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, list):
        return " to ".join(dict.fromkeys(map(_cell, (min(value), max(value)))))
    if isinstance(value, Integral):
        return f"{value:,}"
    return f"{value:.3g}" if 0 < abs(value) < 1 else f"{value:.2f}"
