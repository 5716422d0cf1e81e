"""A picture of an annotation: F0 and loudness above its words, syllables and phones."""

import logging
import math
import textwrap
import warnings
from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from k2_prosody.features.grid import frame_centres_s
from k2_prosody.output.annotation import Annotation
from k2_prosody.support.atomic import atomic_path

__all__ = ["MAX_DRAWN_S", "draw_annotation"]

_log = logging.getLogger(__name__)

_ROW_S, _MAX_ROWS = 7.5, 8
MAX_DRAWN_S = _ROW_S * _MAX_ROWS
"""Only so much of a longer recording is drawn."""

_INK, _GREY, _BLUE, _ORANGE, _RED = "#33475b", "#e6eaee", "#1f6fb2", "#c8501e", "#c0273d"
_DOUBTFUL, _AMBER = 0.5, "#fbe3a8"
_WIDTH_INCHES = 12
_TIERS = ("phones", "syllables", "words")  # from the bottom up, each one unit high
_ARPABET = "AA AE AH AO AW AY CH DH EH ER EY HH IH IY JH NG OW OY R SH TH UH UW Y ZH"
_SYMBOLS = "ɑ æ ʌ ɔ aʊ aɪ tʃ ð ɛ ɝ eɪ h ɪ i dʒ ŋ oʊ ɔɪ ɹ ʃ θ ʊ u j ʒ"
_IPA = dict(zip(_ARPABET.split(), _SYMBOLS.split()))


def draw_annotation(annotation: Annotation, path: str | Path) -> None:
    """Save the picture, in rows of a few seconds, in the format of ``path``'s suffix."""
    duration_s = min(annotation.duration_s, MAX_DRAWN_S)
    if duration_s < annotation.duration_s:
        _log.warning("%s shows only the first %d s", path, MAX_DRAWN_S)
    rows = math.ceil(duration_s / _ROW_S)
    figure = Figure(figsize=(_WIDTH_INCHES, 0.5 + 3 * rows), layout="constrained")
    panels = figure.subplots(2 * rows, height_ratios=[3, 2] * rows).reshape(rows, 2)
    for row, (signal, tiers) in enumerate(panels):
        span_s = row * duration_s / rows, (row + 1) * duration_s / rows
        _draw_signal(signal, annotation, *span_s)
        _draw_tiers(tiers, annotation, *span_s)
        _draw_marks(signal, annotation, *span_s)
    panels[0, 0].set_title(annotation.id, loc="left", size=10, parse_math=False)
    panels[-1, 1].set_xlabel("time (s)")
    key = {
        "F0": Line2D([], [], color=_BLUE),
        "amplitude": Patch(color=_GREY),
        "break: tune, strength": Line2D([], [], color=_INK, linestyle="--"),
        "word (darker: more prominent)": Patch(color=_BLUE, alpha=0.4),
        "stressed syllable (likewise)": Patch(color=_ORANGE, alpha=0.45),
        f"confidence under {_DOUBTFUL}": Patch(color=_AMBER),
    }
    figure.legend(key.values(), key, loc="outside upper right", ncols=6, frameon=False, fontsize=9)
    with atomic_path(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph"
        )  # A letter that the font lacks is drawn as a box.
        figure.savefig(draft, dpi=110)


def _draw_signal(axes: Axes, annotation: Annotation, start_s: float, end_s: float) -> None:
    times_s = frame_centres_s(len(annotation.f0_hz))
    shown = (times_s >= start_s) & (times_s <= end_s)
    voiced = annotation.f0_hz[annotation.f0_hz > 0]
    low_hz, high_hz = np.percentile(voiced, [2, 98]) if len(voiced) else (100, 200)
    f0_hz = np.where(annotation.f0_hz > 0, annotation.f0_hz, np.nan)
    amplitude = 10 ** ((annotation.intensity_db - annotation.intensity_db.max()) / 20)
    height = axes.get_xaxis_transform()
    axes.fill_between(times_s[shown], 0.8 * amplitude[shown], color=_GREY, transform=height)
    axes.plot(times_s[shown], f0_hz[shown], color=_BLUE, linewidth=1.8)
    axes.set(xlim=(start_s, end_s), ylim=(0.7 * low_hz, 1.3 * high_hz), ylabel="F0 (Hz)", xticks=[])
    axes.spines[["top", "right"]].set_visible(False)


def _draw_tiers(axes: Axes, annotation: Annotation, start_s: float, end_s: float) -> None:
    points_a_second = 0.9 * 72 * _WIDTH_INCHES / (end_s - start_s)

    is_arpabet = all(phone.text.isupper() for phone in annotation.phones)
    syllable_starts = [each.start_s for each in annotation.syllables]

    def stress_at(time_s: float) -> int:
        return annotation.syllables[bisect_right(syllable_starts, time_s) - 1].stress

    def spelt(phones: str, stress: int) -> str:
        """ARPAbet is drawn as the IPA, which is shorter."""
        symbols = _IPA | {"AH": "ə", "ER": "ɚ"} if stress == 0 else _IPA
        return "".join(symbols.get(p, p.lower()) if is_arpabet else p for p in phones.split())

    def box(tier: str, left_s: float, right_s: float, text: str, colour: object) -> None:
        left_s, right_s, level = max(left_s, start_s), min(right_s, end_s), _TIERS.index(tier)
        if right_s <= left_s:
            return
        width_s = right_s - left_s
        axes.add_patch(Rectangle((left_s, level), width_s, 1, fc=colour, ec="white", lw=1.2))
        fitting_size = width_s * points_a_second / (0.66 * max(len(text), 1))
        size = min(fitting_size, 11 if tier == "words" else 9)
        style: dict[str, Any] = {
            "size": max(size, 6),
            "rotation": 90 * (size < 5.5 and len(text) > 1),
            "parse_math": False,
        }
        axes.text(left_s + width_s / 2, level + 0.5, text, ha="center", va="center", **style)

    for word, prominence in zip(annotation.words, annotation.prominences):
        colour = _GREY if prominence is None else (_BLUE, 0.06 + 0.55 * prominence**2)
        colour = _AMBER if (word.confidence or 0.0) < _DOUBTFUL else colour
        box("words", word.start_s, word.end_s, word.text, colour)
    for each in annotation.syllables:
        shade = (_ORANGE, 0.2 + 0.5 * each.prominence) if each.stress == 1 else _GREY
        box("syllables", each.start_s, each.end_s, spelt(each.phones, each.stress), shade)
    for phone in annotation.phones:
        box(
            "phones", phone.start_s, phone.end_s, spelt(phone.text, stress_at(phone.start_s)), _GREY
        )
    axes.set(xlim=(start_s, end_s), ylim=(0, len(_TIERS)))
    axes.set_yticks(np.arange(len(_TIERS)) + 0.5, _TIERS)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)


def _draw_marks(axes: Axes, annotation: Annotation, start_s: float, end_s: float) -> None:
    """Marks, phrase breaks and problems."""
    height = axes.get_xaxis_transform()
    labels = annotation.break_strengths, annotation.intonations, annotation.marks
    for word, strength, intonation, mark in zip(annotation.words, *labels):
        if start_s < word.end_s <= end_s and mark:
            axes.text(word.end_s, 0.03, mark, transform=height, ha="right", size=20, weight="bold")
        if start_s < word.end_s <= end_s and word.boundary_after:
            axes.axvline(word.end_s, 0, 0.85, color=_INK, linestyle="--", linewidth=1)
            text = f"{intonation or ''} {strength:.2f} "
            axes.text(word.end_s, 0.86, text, transform=height, ha="right", va="top", size=9)
    for problem in annotation.problems:
        left_s, right_s = max(problem.start_s, start_s), min(problem.end_s, end_s)
        if right_s > left_s:
            axes.axvspan(left_s, right_s, color=_RED, alpha=0.15)
            quoted = f": \u201c{textwrap.shorten(problem.text, 40)}\u201d" if problem.text else ""
            place = ((left_s + right_s) / 2 - start_s) / (end_s - start_s)
            side = "left" if place < 0.12 else "right" if place > 0.88 else "center"
            place = {"left": 0.005, "right": 0.995}.get(side, place)
            style: dict[str, Any] = {
                "color": _RED,
                "size": 10,
                "weight": "bold",
                "parse_math": False,
            }
            axes.text(place, 0.9, problem.kind + quoted, transform=axes.transAxes, ha=side, **style)
