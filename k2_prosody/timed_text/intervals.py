"""Words, phones and other labels with their times."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from k2_prosody.support.errors import InputError

__all__ = ["Interval", "Tiers", "check_span"]


@dataclass(frozen=True, slots=True)
class Interval:
    """A word, a phone or any other label between two times.

    Decoding results, CTM lines, TextGrid intervals and given alignments are all of this type.

    Attributes:
        start_s: The start in seconds. In a decoding result it counts from the start of the cut.
        end_s: The end in seconds. A point has the same start and end.
        text: The word or label.
        confidence: The probability that the word is right, where it is known.
        channel: The channel's name, where a file gives one.
        boundary_after: Whether the word ends an intonational phrase. In a ``Result``, only
            systems with the ``phrases`` scorer mark any.

    >>> word = Interval(0.25, 0.75, "hello", confidence=0.9)
    >>> word.text, word.middle_s
    ('hello', 0.5)
    """

    start_s: float
    end_s: float
    text: str
    confidence: float | None = None
    channel: str | None = None
    boundary_after: bool = False

    @property
    def middle_s(self) -> float:
        """The time halfway between the start and the end."""
        return (self.start_s + self.end_s) / 2

    @property
    def label(self) -> str:
        """Another name for ``text``."""
        return self.text


Tiers = dict[str, list[Interval]]
"""Intervals in time order, by the name of their tier."""


def check_span(start_s: float, end_s: float, path: str | Path, line_number: int) -> None:
    """Raise an ``InputError`` that names the file and line if a span runs backwards."""
    if end_s < start_s:
        cause = f"it ends at {end_s:g} s, before its start at {start_s:g} s"
        raise InputError(path, cause, place=f"line {line_number}")
