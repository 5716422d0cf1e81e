"""One self-contained HTML page that shows what rescoring changed, and why."""

from __future__ import annotations

import base64
import io
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import resources
from pathlib import Path

import numpy as np
import soundfile

from k2_prosody.evaluation.markup import Element, serialise, tag
from k2_prosody.evaluation.report_data import Change, Report, Signal
from k2_prosody.evaluation.report_figure import draw_change
from k2_prosody.evaluation.report_tables import draw_tables
from k2_prosody.evaluation.wer import align_words
from k2_prosody.support.atomic import write_text
from k2_prosody.support.errors import ProsodyError

__all__ = ["write_report"]

_NO_NETWORK = (
    "default-src 'none'; media-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
_OUTCOMES = {-1: "better", 1: "worse", 0: "level"}
_LEGEND = (
    "Words that differ between the systems are shaded, and wrong words are red. In the rhythmogram "
    "a taller line is an event that survives wider filters; orange ones are stressed. Click a "
    "plot to play from there."
)
_STRONGEST_PULLS = 6
_OPEN_AT_FIRST = 2

_logger = logging.getLogger(__name__)


def write_report(
    path: str | Path, report: Report, load_signal: Callable[[str], Signal], media_mb: float
) -> None:
    """Write the page atomically. Every change is listed, the largest first.

    Args:
        load_signal: Gives an utterance's sound by its id, or raises a ``ProsodyError``.
        media_mb: Changes get audio and plots until those take up so many megabytes.
    """
    changes = sorted(report.changes, key=lambda c: (-abs(_added(c)), _added(c), c.id))
    names = report.against, report.system
    cards, room, without_media = [], media_mb * 1e6, 0
    for change in changes:
        media = _media(change, names, load_signal) if room > 0 else []
        without_media += not media
        room -= sum(len(serialise(element)) for element in media)
        cards.append(_card(change, names, media))
    for card in cards[:_OPEN_AT_FIRST]:
        card.set("open", "")

    heading = f"What {report.system} changed in {report.against}'s output on {report.split}"
    notes = [_LEGEND if cards else "The two systems chose the same words in every utterance."]
    if without_media:
        notes.append(
            f"The last {without_media} have no audio or plot, to keep those within "
            f"{media_mb:g} MB. A larger --media-mb includes them."
        )
    body = tag(
        "body",
        tag("h1", report.title),
        *draw_tables(report),
        tag("h2", heading),
        *(tag("p", note, class_="note") for note in notes),
        tag("section", _filters(changes), *cards, id="changes"),
        tag("script", _asset("report.js")),
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NO_NETWORK),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", report.title),
        tag("style", _asset("report.css")),
    )
    write_text(path, "<!DOCTYPE html>\n" + serialise(tag("html", head, body, lang="en")) + "\n")


def _asset(name: str) -> str:
    return (resources.files("k2_prosody.evaluation") / name).read_text(encoding="utf-8")


def _added(change: Change) -> int:
    return change.errors[1] - change.errors[0]


def _outcome(change: Change) -> str:
    if change.reference is None:
        return "unscored"
    return _OUTCOMES[int(np.sign(_added(change)))]


def _filters(changes: Sequence[Change]) -> Element:
    outcomes = [_outcome(change) for change in changes]
    boxes = [
        tag(
            "label",
            tag("input", type="checkbox", id=f"show-{name}", checked=""),
            f" {outcomes.count(name)} {name}",
        )
        for name in _OUTCOMES.values()
        if set(outcomes) != {"unscored"}
    ]
    return tag("p", *boxes, class_="filters")


def _card(change: Change, names: tuple[str, str], media: Sequence[Element]) -> Element:
    before, after = ([word.text for word in words] for words in (change.before, change.after))
    lines, summary = [], tag("summary", change.id)
    if change.reference is not None:
        lines = [tag("dt", "reference"), tag("dd", " ".join(change.reference))]
        counts = tag("span", "{} → {} errors".format(*change.errors), class_="count")
        summary = tag("summary", counts, change.id)
    for name, words, other in zip(names, (before, after), (after, before)):
        reference = words if change.reference is None else change.reference
        lines += [tag("dt", name), tag("dd", *_marked(words, other, reference))]
    parts = [tag("dl", *lines), *media, *_pulls(change.pulls, names)]
    return tag("details", summary, *parts, class_=_outcome(change))


def _marked(
    words: Sequence[str], other: Sequence[str], reference: Sequence[str]
) -> Iterator[Element | str]:
    shared = {index for _, index, same in align_words(other, words) if same}
    for _, index, right in align_words(reference, words):
        if index is None:
            yield tag("span", "∅", class_="wrong", title="a word is missing")
        else:
            kinds = ["differs"] * (index not in shared) + ["wrong"] * (not right)
            yield tag("span", words[index], class_=" ".join(kinds)) if kinds else words[index]
        yield " "


def _media(
    change: Change, names: tuple[str, str], load_signal: Callable[[str], Signal]
) -> list[Element]:
    try:
        signal = load_signal(change.id)
    except ProsodyError as error:
        _logger.warning("No audio or plot for %s: %s", change.id, error)
        return [tag("p", f"No audio or plot: {error}", class_="note")]
    player = tag("audio", controls="", preload="none", src=_audio_address(signal))
    return [draw_change(change, signal, names), player]


def _audio_address(signal: Signal) -> str:
    """MP3 at about 24 kbit/s, or FLAC where libsndfile was built without it."""
    encoded = io.BytesIO()
    kind, mime = ("MP3", "mpeg") if "MP3" in soundfile.available_formats() else ("FLAC", "flac")
    samples = signal.samples.clip(-1, 1)
    soundfile.write(encoded, samples, signal.sampling_rate, format=kind, compression_level=0.9)
    return f"data:audio/{mime};base64,{base64.b64encode(encoded.getvalue()).decode()}"


def _pulls(pulls: Mapping[str, float] | None, names: tuple[str, str]) -> list[Element]:
    if pulls is None:
        return []
    if not pulls:
        return [tag("p", f"{names[0]}'s path is not among those {names[1]} scored.", class_="note")]
    ranked = sorted((item for item in pulls.items() if item[1]), key=lambda item: -abs(item[1]))
    shown, rest = ranked[:_STRONGEST_PULLS], ranked[_STRONGEST_PULLS:]
    shown.sort(key=lambda item: -item[1])
    if rest:
        shown.append((f"{len(rest)} more", sum(pull for _, pull in rest)))
    margin = sum(pulls.values())
    shown.append(("total", margin))
    longest = max(abs(pull) for _, pull in shown) or 1
    rows = []
    for name, pull in shown:
        width = 50 * abs(pull) / longest
        style = f"width:{width:.0f}%;margin-left:{50 - width * (pull < 0):.0f}%"
        bar = tag("div", class_="for" if pull > 0 else "against", style=style)
        rows.append(tag("tr", tag("td", name), tag("td", f"{pull:+.2f}"), tag("td", bar)))
    note = f"Weighted scores that flipped it: positive ones favour {names[1]}'s words."
    if margin < 0:
        note += " The total is negative: consensus decoding chose likelier words on a weaker path."
    return [tag("p", note, class_="note"), tag("table", *rows, class_="pulls")]
