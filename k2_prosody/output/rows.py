"""An annotation as plain rows, from which the files for a whole corpus are made."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from k2_prosody.features.grid import FRAMES_PER_S

if TYPE_CHECKING:
    from k2_prosody.output.annotation import Annotation

__all__ = ["Row", "Rows", "rows_of", "spoken_runs"]

Row = dict[str, Any]


class Rows(TypedDict):
    """The entries of an annotation's JSON, with times from the start of its cut.

    Words and syllables also have ``f0``, ``loudness`` and ``usual``, which is how long their phones
    usually take. A word has its ``place`` in the text, and a syllable the index of its ``word``.
    """

    text: str
    words: list[Row]
    syllables: list[Row]
    phones: list[Row]
    problems: list[Row]


def rows_of(annotation: "Annotation") -> Rows:
    """JSON values that hold all that subtitles, tables and Lhotse's cuts need."""
    values = annotation.to_dict()
    words, syllables = values["words"], values["syllables"]
    for row in *words, *syllables:
        frames = slice(round(row["start"] * FRAMES_PER_S), round(row["end"] * FRAMES_PER_S))
        f0_hz, level_db = annotation.f0_hz[frames], annotation.intensity_db[frames].astype(float)
        row.setdefault("f0", round(float(np.median(f0_hz[f0_hz > 0])), 1) if f0_hz.any() else None)
        power = np.mean(10 ** (level_db / 10)) if len(level_db) else None
        row["loudness"] = power and round(float(10 * np.log10(power)), 1)
    for word, place in zip(words, annotation.places):
        word |= {"place": place, "usual": 0.0}
    ends_s = np.maximum.accumulate([word["end"] for word in words]).tolist()
    for row, syllable in zip(syllables, annotation.syllables):
        index = min(bisect_right(ends_s, (row["start"] + row["end"]) / 2), len(words) - 1)
        row |= {"word": index, "usual": syllable.usual_s}
        words[index]["usual"] += syllable.usual_s
    phones, problems = values["phones"], values["problems"]
    return Rows(
        text=annotation.text, words=words, syllables=syllables, phones=phones, problems=problems
    )


def spoken_runs(words: list[Row], longest_pause_s: float) -> Iterator[list[Row]]:
    """The words that were spoken, parted at each long pause and each change of speaker."""
    run: list[Row] = []
    for word in (each for each in words if each["end"] > each["start"]):
        if run and (
            word["speaker"] != run[-1]["speaker"]
            or word["start"] - run[-1]["end"] > longest_pause_s
        ):
            yield run
            run = []
        run.append(word)
    if run:
        yield run
