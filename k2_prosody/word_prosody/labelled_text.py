"""Punctuated text to learn from, with or without labels of prominence."""

from collections.abc import Iterable, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, read_lines
from k2_prosody.text.normalise import Token, spoken_tokens
from k2_prosody.text.punctuation import marks_of

__all__ = ["LabelledText", "read_labelled_text"]

_HEADER = ["sentence", "token", "prominence"]
_PROMINENCE = {"0": 0.0, "1": 0.5, "2": 1.0, "NA": np.nan}


class LabelledText(NamedTuple):
    """A sentence or an utterance of ``W`` spoken words."""

    name: str
    tokens: Sequence[Token]
    words: list[str]
    marks: np.ndarray
    """``int[W]``: the mark after each."""
    prominence: np.ndarray
    """``float[W]``, from 0 to 1, or NaN where there is no label."""

    @classmethod
    def of(
        cls, name: str, tokens: Sequence[Token], prominence: Iterable[float] | None = None
    ) -> "LabelledText":
        """From written tokens, with a label of prominence for each if there are any."""
        words = [word for token in tokens for word in token.words]
        labels = [np.nan] * len(tokens) if prominence is None else list(prominence)
        each_word = np.repeat(labels, [len(token.words) for token in tokens])
        return cls(name, tokens, words, np.array(marks_of(tokens), int), each_word)


def read_labelled_text(path: str | Path, language: str) -> list[LabelledText]:
    """Read whole sentences, in their order.

    The file has one or more sentences on each line. Or, as the Helsinki Prosody Corpus does, it
    has a word or a mark on each line, under the header ``sentence token prominence``, with a
    prominence of 0, 1, 2 or NA.
    """
    lines = read_lines(path)
    first = next(lines, (1, ""))
    if first[1].split()[: len(_HEADER)] == _HEADER:
        texts = _from_table(path, lines, language)
    else:
        numbered = chain([first], lines)
        texts = [LabelledText.of(str(n), spoken_tokens(line, language)) for n, line in numbered]
    if not any(text.marks.any() for text in texts):
        raise InputError(path, "has no punctuated sentence to learn from")
    return [text for text in texts if text.words]


def _from_table(
    path: str | Path, lines: Iterable[tuple[int, str]], language: str
) -> list[LabelledText]:
    rows = []
    for number, line in lines:
        if len(fields := line.split()) < len(_HEADER) or fields[2] not in _PROMINENCE:
            cause = f"expected a sentence, a token and 0, 1, 2 or NA, not {excerpt(line)}"
            raise InputError(path, cause, f"line {number}")
        rows.append(fields)
    texts = []
    for name, group in groupby(rows, lambda row: row[0]):
        _, written, labels = zip(*(row[:3] for row in group))
        tokens = spoken_tokens(" ".join(written), language)
        texts.append(LabelledText.of(name, tokens, map(_PROMINENCE.__getitem__, labels)))
    return texts
