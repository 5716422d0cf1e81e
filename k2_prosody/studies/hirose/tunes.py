"""Partial analysis-by-synthesis on English speech: question or statement, and where the accent is.

The paper has commands only for Japanese accents. Here a statement has an accent command on the
stressed syllable of its accented word. A question has one that begins there and outlasts the
sentence, which is how the model can write a final rise.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.estimation import estimate_commands
from k2_prosody.intonation.fujisaki import Commands
from k2_prosody.intonation.partial import PartialConfig, Portions, partial_errors
from k2_prosody.scorers.word_accents import word_accents
from k2_prosody.support.textfile import parse_number, read_table

__all__ = ["FALLS", "RISE", "Sentence", "Shifts", "read_tunes", "tune_tables"]

RISE = "Yes/No Rise"
"""The tune of a question."""
FALLS = ("Fall", "Upstepped Fall", "Other Fall", "Polarity Focus")
"""The tunes of a statement."""

_ACCENT = "prominent_word"
_SHIFTS_S = (-0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
_BEYOND_END_S = 0.5
_LAST_FRAMES = 8
_SIGN_FLIPS = 10_000


class Shifts(NamedTuple):
    """How much later than the paper's bounds a statement falls and a question rises."""

    fall_s: float = 0.0
    rise_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Sentence:
    """A labelled sentence, each of whose ``W`` words is aligned."""

    f0_hz: np.ndarray
    alignment: Alignment
    is_question: bool
    accent: int
    """The word with the main accent, counted from 0."""
    places: tuple[int, ...]
    """The words that have it in any reading of the same text."""

    @cached_property
    def contour(self) -> Contour:
        """ln F0, without the tracker's slips."""
        return Contour.from_f0(self.f0_hz)

    @cached_property
    def commands(self) -> Commands:
        """The Fujisaki commands, estimated from the contour alone."""
        return estimate_commands(self.contour)

    @cached_property
    def frames(self) -> np.ndarray:
        """``[W, 2]``: each word's first and end frame."""
        words = self.alignment.segments.take(~self.alignment.segments.is_filler)
        return np.column_stack([words.start_frame, words.end_frame])

    @cached_property
    def accents_s(self) -> np.ndarray:
        """``[W, 2]``: the onset and offset that each word's accent command would have."""
        return word_accents(self.alignment, "en", {}).accent_s

    def error(self, is_question: bool, accent: int, shifts: Shifts) -> float:
        """The least squared error of a reading, over the whole sentence.

        The labels say nothing of a phrase command or of a lesser accent before the main one, so
        each reading is fitted with and without them.
        """
        accents_s = self.accents_s
        onset_s, offset_s = accents_s[accent]
        if is_question:
            main = onset_s + shifts.rise_s, accents_s[-1, 1] + _BEYOND_END_S
        else:
            main = onset_s, offset_s + shifts.fall_s
        earlier = [[], *([accents_s[word]] for word in range(accent))]
        variants = list(itertools.product([0, 1], ([*each, main] for each in earlier)))
        phrase_count = np.array([count for count, _ in variants])
        first, end = self.frames[0, 0], self.frames[-1, 1]
        portions = Portions(
            np.tile([first, end], (len(variants), 1)),
            phrase_count,
            np.full(phrase_count.sum(), self.contour.times_s[first]),
            np.array([len(accents) for _, accents in variants]),
            np.concatenate([accents for _, accents in variants]),
        )
        return float(partial_errors(self.contour, self.commands, portions, PartialConfig()).min())

    @property
    def final_height(self) -> float:
        """How far the last 80 ms of voicing lie above the median, in ln Hz."""
        log_f0 = np.log(self.f0_hz[self.f0_hz > 0])  # A steep rise can look like a slip.
        return float(np.median(log_f0[-_LAST_FRAMES:]) - np.median(log_f0))

    def peak(self, word: int) -> float:
        """A word's highest ln F0, or 0."""
        return float(np.nan_to_num(self.contour.smoothed[slice(*self.frames[word])]).max(initial=0))


def read_tunes(path: Path) -> dict[str, tuple[str, int]]:
    """Each sentence's ``tune`` and ``prominent_word`` by its ``id``, from a table with tabs."""
    return {
        row["id"]: (row["tune"], int(parse_number(row[_ACCENT], _ACCENT, path, number)))
        for number, row in read_table(path, ["id", "tune", _ACCENT], "\t")
    }


def tune_tables(dev: Sequence[Sentence], test: Sequence[Sentence]) -> dict[str, Any]:
    """Choose between the readings of each sentence of ``test``, by the method and by plain rules.

    The shifts and the rules' thresholds are chosen on ``dev``. Accent places are tried on the
    statements only, and there the method knows that they are statements.

    Returns:
        Under ``questions`` and ``accents``, the percentage of each kind of sentence that each way
        gets right. ``p`` tests the mean of those against the plain rule that does best on ``dev``.
    """

    def asks(shifts: Shifts) -> Callable[[Sentence], bool]:
        def least(each: Sentence, is_question: bool) -> float:
            return min(each.error(is_question, place, shifts) for place in each.places)

        return lambda each: least(each, True) < least(each, False)

    def accented(shifts: Shifts) -> Callable[[Sentence], int]:
        return lambda each: min(each.places, key=lambda place: each.error(False, place, shifts))

    def ends_above(height: float) -> Callable[[Sentence], bool]:
        return lambda each: each.final_height > height

    questions = _Task(dev, test, lambda s: s.is_question, lambda s: _kind(s.is_question))
    grid = itertools.starmap(Shifts, itertools.product(_SHIFTS_S, repeat=2))
    question_shifts = max(grid, key=lambda shifts: questions.on_dev(asks(shifts)))
    heights = sorted(each.final_height for each in dev)
    height = max(heights, key=lambda each: questions.on_dev(ends_above(each)))

    statements = [[s for s in own if not s.is_question and s.places[1:]] for own in (dev, test)]
    accents = _Task(
        statements[0],
        statements[1],
        lambda s: s.accent,
        lambda s: "on the last word" if s.accent == len(s.frames) - 1 else "earlier",
    )
    accent_shifts = max(map(Shifts, _SHIFTS_S), key=lambda each: accents.on_dev(accented(each)))
    return {
        "chosen_on_dev": {
            "questions": {**question_shifts._asdict(), "final_height": height},
            "accents": {"fall_s": accent_shifts.fall_s},
        },
        "questions": questions.table(
            {"the paper's bounds": asks(Shifts()), "bounds from dev": asks(question_shifts)},
            {"the end is high": ends_above(height)},
        ),
        "accents": accents.table(
            {"the paper's bounds": accented(Shifts()), "bounds from dev": accented(accent_shifts)},
            {
                "the last word": lambda s: max(s.places),
                "the longest word": _greatest(accents, lambda s, n: np.log(np.ptp(s.frames[n]))),
                "the highest word": _greatest(accents, Sentence.peak),
            },
        ),
    }


def _kind(is_question: bool) -> str:
    return "questions" if is_question else "statements"


_Way = Callable[[Sentence], Any]


@dataclass(frozen=True)
class _Task:
    """A choice to be made for each sentence. The kinds of sentence count alike, however rare."""

    dev: Sequence[Sentence]
    test: Sequence[Sentence]
    truth: _Way
    kind: Callable[[Sentence], str]

    def on_dev(self, way: _Way) -> float:
        return self._rates(self.dev, self._is_right(self.dev, way))["mean"]

    def table(self, methods: Mapping[str, _Way], rules: Mapping[str, _Way]) -> dict[str, Any]:
        plain = self._is_right(self.test, max(rules.values(), key=self.on_dev))
        kinds = list(map(self.kind, self.test))
        rows: dict[str, Any] = {"sentences": {k: kinds.count(k) for k in sorted(set(kinds))}}
        for name, way in {**methods, **rules}.items():
            is_right = self._is_right(self.test, way)
            lead = (1.0 * is_right - plain) / [kinds.count(kind) for kind in kinds]
            signs = np.random.default_rng(0).choice([-1, 1], (_SIGN_FLIPS, len(lead)))
            p = (1 + (np.abs(signs @ lead) >= abs(lead.sum()) - 1e-9).sum()) / (1 + _SIGN_FLIPS)
            rows[name] = self._rates(self.test, is_right) | {"p": float(p)}
        return rows

    def _is_right(self, sentences: Sequence[Sentence], way: _Way) -> np.ndarray:
        return np.array([way(each) == self.truth(each) for each in sentences], bool)

    def _rates(self, sentences: Sequence[Sentence], is_right: np.ndarray) -> dict[str, float]:
        kinds = np.array([self.kind(each) for each in sentences])
        rates = {str(k): 100 * float(is_right[kinds == k].mean()) for k in np.unique(kinds)}
        return rates | {"mean": sum(rates.values()) / max(len(rates), 1)}


def _greatest(task: _Task, size: Callable[[Sentence, int], float]) -> _Way:
    """The rule that takes the word of the greatest ``size``.

    Last words are longer and lower than others, so theirs is corrected by what is best on dev.
    """

    def rule(bonus: float) -> _Way:
        return lambda s: max(s.places, key=lambda n: size(s, n) + bonus * (n == s.places[-1]))

    leads = [size(each, each.places[0]) - size(each, each.places[-1]) for each in task.dev]
    return max((rule(lead + 1e-6) for lead in [0.0, *sorted(leads)]), key=task.on_dev)
