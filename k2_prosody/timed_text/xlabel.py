"""ESPS xlabel (ToBI's .brk, .ton and .wrd): a header up to `#`, then `time colour label`."""

from __future__ import annotations

import logging
import math
from pathlib import Path

import numpy as np

from k2_prosody.support.textfile import excerpt, parse_number, read_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.timed_text.intervals import Interval

__all__ = ["read_xlabel"]

_logger = logging.getLogger(__name__)


def read_xlabel(path: str | Path, interpolate: bool = False) -> list[Interval]:
    """Read the marks. A line that cannot be used is left out with a warning.

    Args:
        interpolate: Whether a mark whose time is not a number, such as ``NaN``, is kept after all,
            evenly spaced between its neighbours in the file.

    Returns:
        The marks by time. A mark's time is ``end_s``, and ``start_s`` is the mark before it. Of a
        label with several fields, the first is kept.
    """
    lines = list(read_lines(path))
    body = next((index + 1 for index, (_, line) in enumerate(lines) if line == "#"), 0)
    header = dict(fields for _, line in lines[:body] if len(fields := line.split()) == 2)
    marks, bad = [], BadLines(path)
    for number, line in lines[body:]:
        fields = line.split(None, 2)
        if len(fields) < 2 or not fields[1].lstrip("-").isdecimal():
            expected = "expected 'time colour label' after a header ending in '#'"
            bad.add(number, f"{expected}, not {excerpt(line)}")
            continue
        label = " ".join("".join(fields[2:]).partition(header.get("separator", ";"))[0].split())
        if interpolate and fields[0].lower().lstrip("+-") in ("nan", "inf"):
            _logger.warning("%s, line %d: the time is taken from its neighbours", path, number)
            marks.append((math.nan, label))
            continue
        with bad.skipping():
            marks.append((parse_number(fields[0], "the time", path, number), label))
    bad.report(len(marks))
    if any(math.isnan(time_s) for time_s, _ in marks):
        times = np.array([0.0, *(time_s for time_s, _ in marks)])
        known = np.flatnonzero(~np.isnan(times))
        filled = np.interp(np.arange(len(times)), known, times[known])[1:].tolist()
        marks = [(time_s, label) for time_s, (_, label) in zip(filled, marks)]
    marks.sort(key=lambda mark: mark[0])
    starts = [0.0, *(time_s for time_s, _ in marks)]
    return [
        Interval(min(start_s, end_s), end_s, label)
        for start_s, (end_s, label) in zip(starts, marks)
    ]
