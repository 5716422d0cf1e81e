"""Systems: a choice of score columns, with a weight for each."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from k2_prosody.scorers.protocol import Kind
from k2_prosody.support.errors import ProsodyError

__all__ = [
    "DEFAULT_SYSTEMS",
    "FIRST_PASS",
    "FIRST_PASS_WEIGHTS",
    "LIST_FIRST_PASS",
    "OWN_CHOICE",
    "RAW_SCORES",
    "SYSTEMS",
    "System",
    "first_pass_weights",
    "scorers_of",
    "select_columns",
]

FIRST_PASS: Mapping[str, Kind] = {
    f"first_pass.{name}": "first_pass"
    for name in ("am", "lm", "words", "pauses", "pause_frames", "unknown_words")
}
RAW_SCORES = ("first_pass.am", "first_pass.lm", "first_pass.mean_score")
"""A list's scores on the recogniser's own scale."""
_RELATIVE_WEIGHTS = {
    "first_pass.relative_score": 1.0,
    "first_pass.relative_spellings": 1.0,
    "first_pass.relative_mean": 0.0,
}
"""The same three in the list's ``score_unit``, with the weights that rank as its scores do."""
LIST_FIRST_PASS: Mapping[str, Kind] = {
    **FIRST_PASS,
    "first_pass.mean_score": "first_pass",
    "first_pass.own_choice": "first_pass",
    **dict.fromkeys(_RELATIVE_WEIGHTS, "first_pass"),
}
"""An N-best list also has each text's score for a token, and marks the recogniser's own choice."""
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
    "fast": (*_REALIGNED, "kind:language", "kind:network", "duration.*", "pauses.*"),
}
DEFAULT_SYSTEMS = ("baseline", "fast", "full")
"""Those that are tuned when no others are named."""


@dataclass(frozen=True)
class System:
    """The default is the first pass itself."""

    weights: dict[str, float] = field(default_factory=lambda: dict(FIRST_PASS_WEIGHTS))
    """By column. Tuned weights are scaled so that exp(score) is a path's odds."""
    word_cost: float | None = None
    """With a number, decode by consensus: a word gains its posterior, less this."""
    calibration: tuple[float, ...] = ()
    """Coefficients of the logistic confidence model. With none, a confidence is a posterior."""
    keeps_choice: bool = False
    """Decode a list's first text, the recogniser's own choice. The weights give the confidences."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.weights)

    @property
    def scorers(self) -> list[str]:
        return scorers_of(self.weights)

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.weights.values()), float)

    def scaled(self, share: float) -> "System":
        """The system whose weights lie ``share`` of the way from the first pass's to these."""
        if share == 1:
            return self
        scale = self.weights.get("first_pass.lm", 1.0)
        own = first_pass_weights(self.weights)
        return System(
            {
                name: share * weight + (1 - share) * scale * own.get(name, 0.0)
                for name, weight in self.weights.items()
            }
        )


OWN_CHOICE = System(keeps_choice=True)
"""Decodes each list's first text, which is what the recogniser's user already has."""


def first_pass_weights(columns: Collection[str]) -> Mapping[str, float]:
    """The weights by which some of ``columns`` give the first pass's own ranking."""
    is_relative = "first_pass.am" not in columns and "first_pass.relative_score" in columns
    return _RELATIVE_WEIGHTS if is_relative else FIRST_PASS_WEIGHTS


def select_columns(columns: Mapping[str, Kind], patterns: Iterable[str]) -> dict[str, Kind]:
    """Apply ``patterns`` in turn: ``duration.*`` or ``kind:prosody`` adds, a leading ``-`` removes.

    >>> select_columns({"a.x": "prosody", "a.y": "prosody", "b.z": "template"}, ["*", "-a.y"])
    {'a.x': 'prosody', 'b.z': 'template'}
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
    return {name: kind for name, kind in columns.items() if name in chosen}


def scorers_of(columns: Iterable[str]) -> list[str]:
    """The scorers that give ``columns``."""
    names = dict.fromkeys(column.partition(".")[0] for column in columns)
    return [name for name in names if name != "first_pass"]
