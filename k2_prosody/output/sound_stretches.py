"""The stretches of a recording that are fit to train on: short, and with a text that is right."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, groupby
from operator import itemgetter

import numpy as np

from k2_prosody.output.phrase_cutting import break_costs, cut_at_breaks
from k2_prosody.output.rows import Row, Rows, spoken_runs

__all__ = ["sound_stretches"]

_LONGEST_PAUSE_S = 2.0
_MARGIN_S = 0.2
_STRETCH_COST = 3.0  # It outweighs the strongest break, so stretches are as long as they may be.


def sound_stretches(
    rows: Rows, duration_s: float, max_duration_s: float
) -> Iterator[tuple[float, float, list[Row]]]:
    """Cut at phrase breaks into stretches of one speaker, leaving out the phrases with problems.

    Yields:
        Each one's start and end in seconds, with some of the pauses on either side, and its words.
    """
    sounds = _Sounds(rows)
    for run in _runs_between_problems(rows, sounds):
        for part in cut_at_breaks(break_costs(run), partial(_cost, run, max_duration_s)):
            words = run[part]
            start_s, end_s = words[0]["start"], words[-1]["end"]
            if (margin_s := min(_MARGIN_S, (max_duration_s - end_s + start_s) / 2)) >= 0:
                start_s = max(start_s - min(margin_s, sounds.pause_before(start_s) / 2), 0)
                end_s = min(end_s + min(margin_s, sounds.pause_after(end_s) / 2), duration_s)
                start_ms, end_ms = round(1000 * start_s, 3), round(1000 * end_s, 3)
                yield math.ceil(start_ms) / 1000, math.floor(end_ms) / 1000, words


def _cost(words: list[Row], max_duration_s: float, first: int, end: int) -> float:
    length_s = words[end - 1]["end"] - words[first]["start"]
    return _STRETCH_COST if length_s <= max_duration_s else np.inf


class _Sounds:
    """The spoken words and the untranscribed speech."""

    def __init__(self, rows: Rows) -> None:
        self.untranscribed = [each for each in rows["problems"] if each["kind"] == "untranscribed"]
        sounds = [
            each for each in rows["words"] + self.untranscribed if each["end"] > each["start"]
        ]
        self._starts_s = [*sorted(each["start"] for each in sounds), np.inf]
        self._ends_s = [-np.inf, *sorted(each["end"] for each in sounds)]

    def pause_before(self, time_s: float) -> float:
        return time_s - self._ends_s[bisect_right(self._ends_s, time_s) - 1]

    def pause_after(self, time_s: float) -> float:
        return self._starts_s[bisect_left(self._starts_s, time_s)] - time_s


def _runs_between_problems(rows: Rows, sounds: _Sounds) -> Iterator[list[Row]]:
    """Unless a pause parts a run from a problem, the phrase beside the problem goes too."""
    words, gaps_s = rows["words"], [each["start"] for each in sounds.untranscribed]
    unspoken = list(accumulate((word["end"] <= word["start"] for word in words), initial=0))
    numbered = [
        (missing + bisect_left(gaps_s, word["end"]), word)
        for missing, word in zip(unspoken, words)
        if word["end"] > word["start"]
    ]
    for faults_before, group in groupby(numbered, itemgetter(0)):
        run = [word for _, word in group]
        phrase_ends = (np.flatnonzero(break_costs(run)[:-1] < 0) + 1).tolist()
        first, end = 0, len(run)
        if faults_before and sounds.pause_before(run[0]["start"]) < _MARGIN_S:
            first = min(phrase_ends, default=len(run))
        is_last = faults_before == unspoken[-1] + len(gaps_s)
        if not is_last and sounds.pause_after(run[-1]["end"]) < _MARGIN_S:
            end = max(phrase_ends, default=0)
        yield from spoken_runs(run[first:end], _LONGEST_PAUSE_S)
