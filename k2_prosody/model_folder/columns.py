"""Choosing score columns by name or by kind, and the standard systems."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

from k2_prosody.scorers.protocol import Kind
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "DEFAULT_SYSTEMS",
    "FIRST_PASS",
    "FIRST_PASS_WEIGHTS",
    "SYSTEMS",
    "scorers_of",
    "select_columns",
]

FIRST_PASS: Mapping[str, Kind] = {
    f"first_pass.{name}": "first_pass"
    for name in ("am", "lm", "words", "pauses", "pause_frames", "unknown_words")
}
FIRST_PASS_WEIGHTS = {"first_pass.am": 1.0, "first_pass.lm": 1.0}
"""These give the first pass's own scores: the ``lm`` column has its scale and word penalty."""

_REALIGNED = ("kind:first_pass", "kind:spectral")
SYSTEMS: Mapping[str, tuple[str, ...]] = {
    "baseline": ("kind:first_pass",),
    "realigned": _REALIGNED,
    "prosody": (*_REALIGNED, "kind:prosody"),
    "network": (*_REALIGNED, "kind:network"),
    "templates": (*_REALIGNED, "kind:template"),
    "acoustic": (*_REALIGNED, "kind:network", "kind:template"),
    "no_templates": ("*", "-*templates.*"),
    "full": ("*",),
    "fast": (*_REALIGNED, "kind:network", "duration.*", "pauses.*"),
}
DEFAULT_SYSTEMS = ("baseline", "fast", "full")
"""Those that are tuned when no others are named."""


def select_columns(columns: Mapping[str, Kind], patterns: Iterable[str]) -> tuple[str, ...]:
    """Apply ``patterns`` in turn: ``duration.*`` or ``kind:prosody`` adds, a leading ``-`` removes.

    >>> select_columns({"a.x": "prosody", "a.y": "prosody", "b.z": "template"}, ["*", "-a.y"])
    ('a.x', 'b.z')
    """
    patterns = list(patterns)
    chosen: set[str] = set()
    for pattern in patterns:
        text = pattern.removeprefix("-")
        matches = {
            name
            for name, kind in columns.items()
            if text == f"kind:{kind}" or fnmatchcase(name, text)
        }
        if not matches and "*" not in text and not text.startswith("kind:"):
            raise ProsodyError(f"There is no column '{text}'; known: {', '.join(columns)}")
        chosen = chosen - matches if pattern.startswith("-") else chosen | matches
    if not chosen:
        raise ProsodyError(f"No column matches {' '.join(patterns)}; known: {', '.join(columns)}")
    return tuple(name for name in columns if name in chosen)


def scorers_of(columns: Iterable[str]) -> list[str]:
    """The scorers that give ``columns``."""
    names = dict.fromkeys(column.partition(".")[0] for column in columns)
    return [name for name in names if name != "first_pass"]
