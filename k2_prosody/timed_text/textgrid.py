"""Praat's TextGrid, in its long and short text forms."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from k2_prosody.support.atomic import write_text
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.textfile import decode, excerpt, parse_number, read_bytes, split_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.timed_text.intervals import Interval, Tiers, check_span

__all__ = ["read_textgrid", "write_textgrid"]

# Both forms are one sequence of quoted strings and numbers. The long form's names are comments.
_TOKEN = re.compile(r'"(?P<string>[^"]*(?:""[^"]*)*)"|![^\n]*|\[[^\[\]\n]*\]|(?P<word>[^\s="]+|")')
_ROUNDING_S = 1e-6


def read_textgrid(path: str | Path) -> Tiers:
    """Return each tier's labelled intervals or points, by the tier's name.

    Blank labels are left out. A repeated name gets the tier's position, as in "words (3)". An
    interval that runs backwards is left out with a warning.
    """
    data = read_bytes(path)
    if data.startswith(b"ooBinaryFile"):
        raise InputError(path, "is a binary TextGrid; save it from Praat as a text file")
    values = _Values(decode(data, path), path)
    if not values.string("the file type").lower().startswith("ootextfile"):
        raise InputError(path, 'is not a TextGrid: it should begin File type = "ooTextFile"')
    if (kind := values.string("the object class")).lower() != "textgrid":
        raise InputError(path, f"holds a Praat {excerpt(kind)}, not a TextGrid")
    values.span()
    tiers: Tiers = {}
    for _ in range(0 if values.at_end() else values.count("the number of tiers")):
        name, intervals = _read_tier(values)
        tiers[name if name not in tiers else f"{name} ({len(tiers) + 1})"] = intervals
    if not values.at_end():
        raise values.error("more follows the last tier, so a 'size' above is too small")
    return tiers


def write_textgrid(
    path: str | Path, tiers: Mapping[str, Sequence[Interval]], duration_s: float | None = None
) -> None:
    """Write a TextGrid in Praat's long text form.

    Args:
        path: The file, which is written atomically.
        tiers: By name. Gaps become blank intervals, and a tier of points only becomes a point tier.
        duration_s: The grid's length, if it is to go on after the last interval.

    Raises:
        ProsodyError: If two intervals of a tier overlap.
    """
    ends = [interval.end_s for intervals in tiers.values() for interval in intervals]
    end_s = max(duration_s or 0.0, *ends, _ROUNDING_S)
    extent = ["xmin = 0", f"xmax = {_seconds(end_s)}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        points = bool(intervals) and all(item.start_s == item.end_s for item in intervals)
        kind, noun = ("TextTier", "points") if points else ("IntervalTier", "intervals")
        ordered = sorted(intervals, key=lambda item: (item.start_s, item.end_s))
        items = ordered if points else list(_without_gaps(ordered, end_s, name))
        body = [
            f'class = "{kind}"',
            f"name = {_quoted(name)}",
            *extent,
            f"{noun}: size = {len(items)}",
        ]
        for index, item in enumerate(items, 1):
            start, end, label = _seconds(item.start_s), _seconds(item.end_s), _quoted(item.text)
            body.append(f"{noun} [{index}]:")
            if points:
                body += [f"    number = {start}", f"    mark = {label}"]
            else:
                body += [f"    xmin = {start}", f"    xmax = {end}", f"    text = {label}"]
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in body)]
    write_text(path, "\n".join(lines) + "\n")


class _Values:
    """The file's strings and numbers, one after another."""

    def __init__(self, text: str, path: str | Path) -> None:
        self.path = path
        self.line_number = 1
        self._tokens = self._scan(text)
        self._next = next(self._tokens, None)

    def at_end(self) -> bool:
        return self._next is None

    def error(self, cause: str) -> InputError:
        return InputError(self.path, cause, place=f"line {self.line_number}")

    def string(self, what: str) -> str:
        return self._take("string", what).replace('""', '"').strip()

    def number(self, what: str) -> float:
        return parse_number(self._take("word", what), what, self.path, self.line_number)

    def count(self, what: str) -> int:
        value = self.number(what)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {value:g}")
        return int(value)

    def span(self) -> tuple[float, float]:
        return self.number("a start time"), self.number("an end time")

    def _take(self, wanted: str, what: str) -> str:
        if self._next is None:
            raise self.error(f"expected {what} of a TextGrid, but the file ends")
        self.line_number, kind, value = self._next
        if kind != wanted:
            raise self.error(f"expected {what} of a TextGrid, but found {excerpt(value)}")
        self._next = next(self._tokens, None)
        return value

    def _scan(self, text: str) -> Iterator[tuple[int, str, str]]:
        for _ in split_lines(text, self.path):  # Enforces the limit on a line's length.
            pass
        number, position = 1, 0
        for match in _TOKEN.finditer(text):
            kind = match.lastgroup
            if kind == "string" or (kind == "word" and match[kind][0] in '0123456789+-.\u2212"'):
                number += text.count("\n", position, match.start())
                position = match.start()
                yield number, kind, match[kind]


def _read_tier(values: _Values) -> tuple[str, list[Interval]]:
    kind = values.string("a tier's class").lower()
    if kind not in ("intervaltier", "texttier"):
        raise values.error(f"a tier is an IntervalTier or a TextTier, not {excerpt(kind)}")
    name = values.string("a tier's name")
    values.span()
    intervals, bad = [], BadLines(values.path)
    size = values.count("a tier's size")
    for _ in range(size):
        times = values.span() if kind == "intervaltier" else (values.number("a point's time"),) * 2
        if label := values.string("a quoted label"):
            with bad.skipping():
                check_span(times[0], times[1], values.path, values.line_number)
                intervals.append(Interval(times[0], times[1], label))
    bad.report(size)
    return name, intervals


def _without_gaps(intervals: Sequence[Interval], end_s: float, tier: str) -> Iterator[Interval]:
    reached_s = 0.0
    for interval in intervals:
        if interval.start_s < reached_s - _ROUNDING_S or interval.end_s <= max(
            interval.start_s, reached_s
        ):
            raise ProsodyError(
                f"in tier {excerpt(tier)}, {excerpt(interval.text)} at {interval.start_s:g} s "
                "overlaps the interval before it or has no length, which a TextGrid cannot hold"
            )
        if interval.start_s > reached_s + _ROUNDING_S:
            yield Interval(reached_s, interval.start_s, "")
            reached_s = interval.start_s
        yield Interval(reached_s, interval.end_s, interval.text)
        reached_s = interval.end_s
    if end_s > reached_s + _ROUNDING_S or not intervals:
        yield Interval(reached_s, end_s, "")


def _seconds(time_s: float) -> str:
    return f"{time_s:.12g}"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
