"""One utterance as SVG: F0, the rhythmogram and two hypotheses on one time axis."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from k2_prosody.evaluation.markup import Element, tag
from k2_prosody.evaluation.report_data import Change, Signal
from k2_prosody.evaluation.wer import align_words, correct_words
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.timed_text.intervals import Interval

__all__ = ["draw_change"]

_PIXELS_PER_S = (180, 400)  # A short utterance is stretched towards the page's width.
_PAGE_WIDTH, _AXIS_WIDTH, _HEIGHT = 960, 104, 246
_F0_ROW, _RHYTHM_ROW = (8, 92), (102, 158)  # Top and bottom.
_WORD_TOPS, _WORD_HEIGHT = (168, 197), 25
_LETTER_WIDTH = 6.4
_NAME_LETTERS = 14


def draw_change(change: Change, signal: Signal, names: tuple[str, str]) -> Element:
    """A fixed axis beside a plot that scrolls. `names` are the systems before and after."""
    duration_s = len(signal.samples) / signal.sampling_rate
    scale = round(float(np.clip(_PAGE_WIDTH / max(duration_s, 1), *_PIXELS_PER_S)))
    voiced = signal.f0_hz[signal.f0_hz > 0]
    low_hz, high_hz = np.percentile(voiced, (1, 99)) * (0.9, 1.1) if len(voiced) else (100, 200)

    plot = tag("svg", width=duration_s * scale + 1, height=_HEIGHT, role="img")
    plot.set("aria-label", "F0, rhythmogram and both hypotheses over time")
    differing = list(_differing(change.before, change.after))
    for start_s, end_s in differing:
        box = {"x": start_s * scale, "width": (end_s - start_s) * scale}
        plot.append(tag("rect", class_="differs", y=0, height=_HEIGHT - 20, **box))
    for second in range(int(duration_s) + 1):
        plot.append(tag("text", f"{second} s", x=second * scale + 3, y=_HEIGHT - 6, class_="tick"))
    rules = [[(x, 0), (x, _HEIGHT - 8)] for x in range(0, int(duration_s * scale) + 1, scale)]
    plot.append(_lines("rule", rules))
    plot.append(_lines("f0", _f0_lines(signal, scale, low_hz, high_hz)))
    heights = np.linspace(*_RHYTHM_ROW[::-1], signal.num_filters)
    for stressed, kind in ((False, "event"), (True, "event stressed")):
        events = (event.times_s for event in signal.events if event.stressed == stressed)
        plot.append(_lines(kind, (zip(np.multiply(times, scale), heights) for times in events)))
    for words, top in zip((change.before, change.after), _WORD_TOPS):
        plot.extend(_word_boxes(words, change.reference, top, scale))
    plot.append(tag("rect", class_="cursor", x=-2, y=0, width=1.5, height=_HEIGHT - 20))

    first_s = differing[0][0] if differing else 0
    scroller = tag("div", plot, class_="plot", data_scale=scale, data_first_s=first_s)
    return tag("div", _axis(names, low_hz, high_hz), scroller, class_="figure")


def _axis(names: tuple[str, str], low_hz: float, high_hz: float) -> Element:
    labels = [
        (f"{high_hz:.0f} Hz", _F0_ROW[0] + 6, "tick"),
        ("F0", sum(_F0_ROW) / 2 + 4, "row"),
        (f"{low_hz:.0f} Hz", _F0_ROW[1], "tick"),
        ("rhythmogram", sum(_RHYTHM_ROW) / 2 + 4, "row"),
        *((name[:_NAME_LETTERS], top + 17, "row") for name, top in zip(names, _WORD_TOPS)),
    ]
    texts = [tag("text", text, x=_AXIS_WIDTH - 8, y=y, class_=kind) for text, y, kind in labels]
    return tag("svg", *texts, class_="axis", width=_AXIS_WIDTH, height=_HEIGHT)


def _differing(
    before: Sequence[Interval], after: Sequence[Interval]
) -> Iterator[tuple[float, float]]:
    """The time spans of the words that only one hypothesis has."""
    for i, j, same in align_words([w.text for w in before], [w.text for w in after]):
        if not same:
            words = [side[k] for side, k in ((before, i), (after, j)) if k is not None]
            yield min(word.start_s for word in words), max(word.end_s for word in words)


def _f0_lines(
    signal: Signal, scale: float, low_hz: float, high_hz: float
) -> Iterator[Iterable[tuple[float, float]]]:
    """A line for each voiced stretch, on a log axis."""
    frames = np.flatnonzero(signal.f0_hz > 0)
    for run in np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1):
        y = np.interp(np.log(signal.f0_hz[run]), np.log([low_hz, high_hz]), _F0_ROW[::-1])
        yield zip((run + 0.5) * FRAME_SHIFT_S * scale, y)


def _lines(kind: str, lines: Iterable[Iterable[tuple[float, float]]]) -> Element:
    """One path in relative moves of a tenth of a pixel, which keeps the page small."""
    moves = []
    for line in lines:
        points = np.rint(10 * np.array(list(line)).reshape(-1, 2)).astype(int)
        if len(points):
            steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())) or "0 0"
            moves.append(f"M{points[0, 0]} {points[0, 1]}l{steps}".replace(" -", "-"))
    return tag("path", class_=kind, d="".join(moves), transform="scale(.1)")


def _word_boxes(
    words: Sequence[Interval], reference: Sequence[str] | None, top: float, scale: float
) -> Iterator[Element]:
    texts = [word.text for word in words]
    for word, right in zip(words, correct_words(texts if reference is None else reference, texts)):
        x, width = word.start_s * scale, max((word.end_s - word.start_s) * scale - 1, 1)
        box = tag("rect", x=x, y=top, width=width, height=_WORD_HEIGHT, rx=3)
        label = tag("text", word.text, x=x + width / 2, y=top + 17)
        if len(word.text) * _LETTER_WIDTH > width - 4:
            label.attrib.update(
                textLength=f"{max(width - 4, 1):.0f}", lengthAdjust="spacingAndGlyphs"
            )
        yield tag("g", box, label, class_="word" if right else "word wrong")
