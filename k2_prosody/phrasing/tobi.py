"""Intonational phrase boundaries from ToBI break indices."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import read_textgrid
from k2_prosody.timed_text.xlabel import read_xlabel

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["BreakFolder", "break_index", "cut_breaks", "read_breaks", "tobi_boundaries"]

logger = logging.getLogger(__name__)

PHRASE_BREAK = 4
_SUFFIXES = (".brk", ".breaks", ".textgrid")
_TIER = re.compile(r"break|\bbrk\b|\bbi\b", re.IGNORECASE)
_INDEX = re.compile(r"([0-6])[-+?pP]*|[xX?]")
_TOLERANCE_S = 0.25  # between a labeller's word end and the aligner's


def break_index(label: str) -> int | None:
    """The index without its diacritics; 0 where the labeller gave none, None for other text.

    >>> [break_index(label) for label in ("1", "3p", "4-", "6", "X", "H*")]
    [1, 3, 4, 6, 0, None]
    """
    found = _INDEX.fullmatch(label.strip())
    return int(found[1] or 0) if found else None


def read_breaks(path: str | Path) -> list[Interval]:
    """The break marks of an xlabel file, or of a TextGrid's tier that has "break" in its name."""
    if Path(path).suffix.lower() == ".textgrid":
        tiers = read_textgrid(path)
        names = [name for name in tiers if _TIER.search(name)]
        if len(names) != 1:
            found = ", ".join(map(excerpt, tiers)) or "none"
            raise InputError(path, f"needs exactly one tier named like 'breaks'; it has {found}")
        marks = tiers[names[0]]
    else:
        marks = read_xlabel(path)
    if marks and all(break_index(mark.text) is None for mark in marks):
        cause = f"expected ToBI break indices from 0 to 6, not {excerpt(marks[0].text)}"
        raise InputError(path, cause, place=f"{marks[0].end_s:g} s")
    return marks


class BreakFolder:
    """Files of break indices at any depth, each named after a cut or a recording."""

    def __init__(self, folder: str | Path) -> None:
        self._paths: dict[str, Path] = {}
        for path in sorted(Path(folder).rglob("*")):
            if path.suffix.lower() in _SUFFIXES and not path.name.startswith("."):
                other = self._paths.setdefault(path.stem.lower(), path)
                if other != path:
                    raise InputError(path, f"has the same name as {other}; keep one of them")
        if not self._paths:
            raise InputError(folder, "is not a folder with .brk, .breaks or .TextGrid files")

    def marks(self, cut: "Cut") -> list[Interval]:
        """Times count from the cut's start. In a recording's file they count from its start."""
        recording = cut.supervisions[0].recording_id if cut.supervisions else cut.id
        for name, start_s in ((recording, cut.start), (cut.id, 0.0)):
            if path := self._paths.get(name.lower()):
                return _within(read_breaks(path), start_s, cut.duration)
        return []


def cut_breaks(cut: "Cut") -> list[Interval]:
    """The marks in the supervisions' ``alignment["break"]``, timed from the cut's start."""
    marks = [
        Interval(item.start, item.end, str(item.symbol))
        for supervision in cut.supervisions
        for item in (supervision.alignment or {}).get("break", ())
    ]
    return _within(marks, cut.start, cut.duration)


def _within(marks: Sequence[Interval], start_s: float, duration_s: float) -> list[Interval]:
    times = [(mark.end_s - start_s, mark.text) for mark in marks]
    return [Interval(t, t, label) for t, label in times if 0.02 < t <= duration_s + 0.02]


def tobi_boundaries(marks: Sequence[Interval], segments: Segments, name: str) -> np.ndarray:
    """``bool[words]``, fillers not counted: whether a break index of 4 or above follows each.

    The marks are timed from the cut's start. With as many marks as words they pair up in order.
    Otherwise a mark goes to the nearest juncture, which reaches from a word's end to the next
    word's start. Warnings call the cut ``name``.
    """
    marks = sorted(marks, key=lambda mark: mark.end_s)
    indices = [break_index(mark.text) for mark in marks]
    if None in indices:
        label = excerpt(marks[indices.index(None)].text)
        logger.warning("%s: %s is not a break index, and counts as no boundary", name, label)
    is_break = np.array([(index or 0) >= PHRASE_BREAK for index in indices], bool)
    words = np.flatnonzero(~segments.is_filler)
    if not len(words) or not len(marks):
        return np.zeros(len(words), bool)

    time_s = np.array([mark.end_s for mark in marks])
    opens_s = segments.end_frame[words] * FRAME_SHIFT_S
    closes_s = np.append(segments.start_frame[words[1:]] * FRAME_SHIFT_S, np.inf)

    def distance_s(word: np.ndarray) -> np.ndarray:
        return np.maximum(opens_s[word] - time_s, time_s - closes_s[word])

    if len(marks) == len(words) and distance_s(np.arange(len(words))).max() <= _TOLERANCE_S:
        return is_break
    later = np.searchsorted(opens_s, time_s).clip(max=len(words) - 1)
    earlier = np.maximum(later - 1, 0)
    word = np.where(distance_s(earlier) <= distance_s(later), earlier, later)
    if (stray := is_break & (distance_s(word) > _TOLERANCE_S)).any():
        logger.warning(
            "%s: %d phrase breaks, the first at %.2f s, are near no word's end and are left out",
            name,
            stray.sum(),
            time_s[stray][0],
        )
    return np.isin(np.arange(len(words)), word[is_break & ~stray])
