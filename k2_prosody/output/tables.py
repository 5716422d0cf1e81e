"""A corpus's words or syllables as one CSV table, for R, pandas or a spreadsheet."""

import csv
import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from k2_prosody.output.rows import Row, Rows
from k2_prosody.support.atomic import atomic_path

__all__ = ["as_text", "write_table"]

_MEASURES = ("f0_hz", "f0_semitones", "loudness_db", "lengthening")
_LABELS = ("confidence", "prominence", "break_strength", "intonation", "mark")
_COLUMNS = {
    "words": ("word", "spoken", "start", "end", *_MEASURES, *_LABELS),
    "syllables": (
        *("word", "phones", "start", "end", *_MEASURES, "stress", "prominence"),
        *(f"word_{label}" for label in _LABELS),
    ),
}


def write_table(
    path: str | Path,
    unit: Literal["words", "syllables"],
    utterances: Callable[[], Iterable[tuple[str, Rows]]],
) -> None:
    """Write a row for each word or syllable.

    Args:
        path: The CSV file.
        unit: What a row is for.
        utterances: Gives each cut's id and rows. It is called twice, as pitch and lengthening are
            relative to the medians of all of a speaker's syllables. A word with no speaker has the
            cut's id for one.
    """
    f0s_hz, ratios = (defaultdict[tuple, array](lambda: array("f")) for _ in range(2))
    for id, rows in utterances():
        for row in _rows(id, rows, "syllables"):
            f0s_hz[row["voice"]].extend(filter(None, [row["f0"]]))
            ratios[row["voice"]].extend(filter(None, [_ratio(row)]))
    usual_hz, usual_ratio = (
        {voice: float(np.median(values)) for voice, values in each.items() if values}
        for each in (f0s_hz, ratios)
    )
    columns = "id", "speaker", "word_number", *_COLUMNS[unit]
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for id, rows in utterances():
            for row in _rows(id, rows, unit):
                row |= {"f0_hz": row["f0"], "loudness_db": row["loudness"]}
                if row["f0"] and (median_hz := usual_hz.get(row["voice"])):
                    row["f0_semitones"] = round(12 * math.log2(row["f0"] / median_hz), 2)
                if ratio := _ratio(row):
                    row["lengthening"] = round(ratio / usual_ratio[row["voice"]], 2)
                writer.writerow(as_text(row.get(column)) for column in columns)


def as_text(value: Any) -> Any:
    """Put an apostrophe before any text that a spreadsheet would run as a formula.

    >>> as_text("=1+1"), as_text("one"), as_text(-1.5)
    ("'=1+1", 'one', -1.5)
    """
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _rows(id: str, rows: Rows, unit: str) -> Iterator[Row]:
    words = [
        word | {"id": id, "speaker": word["speaker"] or id, "word_number": number}
        for number, word in enumerate(rows["words"], 1)
    ]
    for word in words:
        word["voice"] = word["speaker"], word.get("named_in")
    if unit == "words":
        yield from words
        return
    for syllable in rows["syllables"]:
        word = words[syllable["word"]]
        labels = {f"word_{label}": word[label] for label in _LABELS}
        yield word | syllable | labels | {"word": word["word"]}


def _ratio(row: Row) -> float | None:
    return (row["end"] - row["start"]) / row["usual"] if row["usual"] else None
