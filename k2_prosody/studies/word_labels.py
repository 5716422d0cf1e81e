"""Tables of each word's prominence and following boundary, as in the Helsinki Prosody Corpus."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from k2_prosody.evaluation.wer import align_words
from k2_prosody.support.textfile import parse_number, read_table

__all__ = ["LabelledWord", "boundary_labels", "read_word_labels"]


class LabelledWord(NamedTuple):
    word: str
    prominence: int
    boundary: int
    """From 0 to 2, where 2 is a phrase boundary after the word."""
    prominence_value: float
    boundary_value: float


def read_word_labels(path: str | Path) -> dict[str, list[LabelledWord]]:
    """Each utterance's words, from a table whose header names ``utterance`` and the fields."""
    names = ("utterance", *LabelledWord._fields)
    labels: dict[str, list[LabelledWord]] = {}
    for number, row in read_table(path, names):
        prominence, boundary, *values = (
            parse_number(row[name], name, path, number) for name in names[2:]
        )
        word = LabelledWord(row["word"], int(prominence), int(boundary), *values)
        labels.setdefault(row["utterance"], []).append(word)
    return labels


def boundary_labels(words: Sequence[str], labelled: Sequence[LabelledWord]) -> np.ndarray:
    """``int[words]``: the ``boundary`` of the row that each word aligns with, or -1 for none."""
    labels = np.full(len(words), -1)
    for word, row, _ in align_words(words, [each.word for each in labelled]):
        if word is not None and row is not None:
            labels[word] = labelled[row].boundary
    return labels
