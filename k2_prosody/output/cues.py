"""Subtitles whose cues and lines end at prosodic breaks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from k2_prosody.output.phrase_cutting import break_costs, cut_at_breaks, written
from k2_prosody.output.rows import Row, spoken_runs
from k2_prosody.timed_text.intervals import Interval

__all__ = ["cues_of"]

_LINE_CHARACTERS = 42
_LONGEST_S, _SHORTEST_S = 7.0, 1.0
_LONGEST_PAUSE_S = 1.5
# These are in the units of ``break_costs``.
_CUE_COST, _SHORT_CUE_COST, _UNEVEN_LINES_COST = 1.5, 3.0, 3.0
_LINE_BREAK_SHARE = 0.5


def cues_of(words: list[Row], duration_s: float) -> list[Interval]:
    """Cues of at most two lines of 42 characters and 7 s, for the words that were spoken.

    A cue of under a second stays on for that long, if the next cue and the recording leave room.
    """
    cues = [cue for run in spoken_runs(words, _LONGEST_PAUSE_S) for cue in _cues(run)]
    limits_s = [*(cue.start_s for cue in cues[1:]), duration_s]
    return [
        replace(cue, end_s=max(cue.end_s, min(cue.start_s + _SHORTEST_S, limit_s)))
        for cue, limit_s in zip(cues, limits_s)
    ]


def _cues(words: Sequence[Row]) -> Iterator[Interval]:
    costs, before = break_costs(words), np.cumsum([0, *(len(w["word"]) + 1 for w in words)])

    def layout(first: int, end: int) -> tuple[float, int]:
        """The cost of the best layout, and the first word of its second line."""
        if before[end] - before[first] - 1 <= _LINE_CHARACTERS:
            return 0.0, end
        options = [(np.inf, end)]
        for middle in range(first + 1, end):
            upper, lower = before[middle] - before[first] - 1, before[end] - before[middle] - 1
            if max(upper, lower) <= _LINE_CHARACTERS:
                uneven = _UNEVEN_LINES_COST * ((upper - lower) / _LINE_CHARACTERS) ** 2
                options.append((_LINE_BREAK_SHARE * costs[middle - 1] + uneven, middle))
        return min(options)

    def cue_cost(first: int, end: int) -> float:
        if (length_s := words[end - 1]["end"] - words[first]["start"]) > _LONGEST_S:
            return np.inf
        return _CUE_COST + _SHORT_CUE_COST * max(_SHORTEST_S - length_s, 0) + layout(first, end)[0]

    for part in cut_at_breaks(costs, cue_cost):
        middle, start_s = layout(part.start, part.stop)[1], words[part.start]["start"]
        lines = filter(None, [words[part.start : middle], words[middle : part.stop]])
        end_s = min(words[part.stop - 1]["end"], start_s + _LONGEST_S)
        yield Interval(start_s, end_s, "\n".join(map(written, lines)))
