"""The whole description of a recording, and the files that both commands write it to."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.output.cues import cues_of
from k2_prosody.output.formats import check_suffix
from k2_prosody.output.rows import rows_of
from k2_prosody.output.tables import write_table
from k2_prosody.support.atomic import write_text
from k2_prosody.timed_text.ctm import ctm_lines
from k2_prosody.timed_text.intervals import Interval, Tiers
from k2_prosody.timed_text.subtitles import write_subtitles
from k2_prosody.timed_text.textgrid import write_textgrid

__all__ = ["Annotation", "Problem", "Syllable"]

_VERSION = 2
_STRESS_MARKS = {1: "\u02c8", 2: "\u02cc"}  # The IPA's, for primary and secondary stress.


@dataclass(frozen=True)
class Problem:
    """A stretch where the text and the speech disagree.

    Attributes:
        kind: ``unspoken`` for text that nobody said, ``untranscribed`` for speech with no text.
        start_s: In seconds. For unspoken text, the times are those of the gap where it would be.
        end_s: Always after the start.
        text: The unspoken text, as written.
    """

    kind: Literal["unspoken", "untranscribed"]
    start_s: float
    end_s: float
    text: str = ""


@dataclass(frozen=True)
class Syllable:
    """One syllable of a spoken word.

    Attributes:
        start_s: In seconds.
        end_s: In seconds.
        phones: Its phones, separated by spaces.
        stress: The lexicon's: 1 for primary, 2 for secondary, 0 for none, and -1 if unknown.
        prominence: How stressed it sounded, from 0 to 1, by the rhythmogram.
        f0_hz: The median over its voiced frames, or ``None`` if it has none.
        usual_s: How long its phones take on average in the model's training speech.
    """

    start_s: float
    end_s: float
    phones: str
    stress: int
    prominence: float
    f0_hz: float | None
    usual_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Annotation:
    """A recording's words, syllables, phones, phrase breaks and F0, and where its text is wrong.

    Times are in seconds from the start of the file or cut.

    Attributes:
        id: The cut's id, or the file's name without its suffix.
        text: The text as it was given, or that of the subtitles or the JSON that were.
        duration_s: The length of the audio.
        words: The text's pieces as written, less those that are only punctuation, speakers'
            names or notes. A dash parts two. Each has a
            ``confidence``, and ``boundary_after`` if it ends a phrase. An unspoken word has no
            length and a confidence of 0.
        spoken: For each word, how it is said: "nineteen eighty four" for "1984,". Where it has
            several readings, this is the one that the audio chose.
        break_strengths: For each word, the probability that a phrase ends after it, or ``None``
            if it is unspoken, if untranscribed speech follows at once, or if the model has
            learnt neither marks nor the scorer ``phrases``.
        syllables: In time order.
        phones: In time order.
        problems: In time order.
        f0_hz: ``float32[T]``, for each 10 ms frame; 0 where unvoiced.
        intensity_db: ``float32[T]``.
        prominences: For each word, how much it stands out, from 0 to 1. This and the next two are
            ``None`` for a model without the scorer ``word_prosody``.
        intonations: For each word that ends a phrase, ``"fall"``, ``"rise"``, ``"fall-rise"`` or
            ``"level"``, and ``None`` for the others.
        marks: For each word, ``""``, ``","``, ``"."`` or ``"?"``: what the voice and the words
            suggest after it, whatever the text has. The model must have learnt from punctuation.
        speakers: For each word, the speaker that the text names, if it names any.
        places: For each word, which item of ``text.split()`` it comes from.
    """

    id: str
    text: str
    duration_s: float
    words: tuple[Interval, ...]
    spoken: tuple[str, ...]
    break_strengths: tuple[float | None, ...]
    syllables: tuple[Syllable, ...]
    phones: tuple[Interval, ...]
    problems: tuple[Problem, ...]
    f0_hz: np.ndarray
    intensity_db: np.ndarray
    prominences: tuple[float | None, ...] = ()
    intonations: tuple[str | None, ...] = ()
    marks: tuple[str | None, ...] = ()
    speakers: tuple[str | None, ...] = ()
    places: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in "prominences", "intonations", "marks", "speakers":
            object.__setattr__(self, name, getattr(self, name) or (None,) * len(self.words))
        object.__setattr__(self, "places", self.places or tuple(range(len(self.words))))

    @property
    def breaks(self) -> list[tuple[float, float]]:
        """The time and the strength of each phrase break."""
        pairs = zip(self.words, self.break_strengths)
        return [(word.end_s, strength or 0.0) for word, strength in pairs if word.boundary_after]

    def save(self, path: str | Path) -> None:
        """Write JSON, a TextGrid, a CTM file, subtitles, a table or a picture, as the suffix says.

        A ``.csv`` table has a row for each word, or each syllable if it is a ``syllables.csv``.
        """
        check_suffix(path)
        suffix = Path(path).suffix.lower()
        if suffix == ".json":
            write_text(path, _json_with_a_line_an_entry(self.to_dict()))
        elif suffix == ".textgrid":
            write_textgrid(path, self.tiers(), self.duration_s)
        elif suffix == ".ctm":
            write_text(path, "".join(ctm_lines({self.id: self._lasting_words})))
        elif suffix in (".srt", ".vtt"):
            write_subtitles(path, cues_of(rows_of(self)["words"], self.duration_s))
        elif suffix == ".csv":
            by_syllable, rows = str(path).lower().endswith("syllables.csv"), rows_of(self)
            write_table(path, "syllables" if by_syllable else "words", lambda: [(self.id, rows)])
        else:
            from k2_prosody.output.picture import draw_annotation

            draw_annotation(self, path)

    def to_dict(self) -> dict[str, Any]:
        """The JSON values that :meth:`save` writes."""

        def times(item: Interval | Syllable | Problem) -> dict[str, float]:
            return {"start": item.start_s, "end": item.end_s}

        return {
            "version": _VERSION,
            "id": self.id,
            "text": self.text,
            "duration": self.duration_s,
            "problems": [{"kind": p.kind, **times(p), "text": p.text} for p in self.problems],
            "words": [
                {
                    "word": word.text,
                    **times(word),
                    "confidence": word.confidence,
                    "spoken": self.spoken[n],
                    "break_strength": self.break_strengths[n],
                    "prominence": self.prominences[n],
                    "intonation": self.intonations[n],
                    "mark": self.marks[n],
                    "speaker": self.speakers[n],
                }
                for n, word in enumerate(self.words)
            ],
            "breaks": [{"time": time_s, "strength": strength} for time_s, strength in self.breaks],
            "syllables": [
                {
                    "phones": each.phones,
                    **times(each),
                    "stress": each.stress,
                    "prominence": each.prominence,
                    "f0": each.f0_hz,
                }
                for each in self.syllables
            ],
            "phones": [{"phone": phone.text, **times(phone)} for phone in self.phones],
            "f0": {"step": FRAME_SHIFT_S, "hz": self.f0_hz.astype(float).round(1).tolist()},
        }

    def tiers(self) -> Tiers:
        """The TextGrid's tiers. Unspoken words take no time, so only ``unspoken`` shows them."""
        words = self._lasting_words

        def by_syllable(labels: list[str]) -> list[Interval]:
            return [Interval(s.start_s, s.end_s, text) for s, text in zip(self.syllables, labels)]

        def by_word(labels: Iterable[str | None]) -> list[Interval]:
            pairs = zip(self.words, labels)
            return [replace(w, text=text) for w, text in pairs if text and w.end_s > w.start_s]

        def problems(kind: str) -> list[Interval]:
            chosen = (each for each in self.problems if each.kind == kind)
            return [Interval(each.start_s, each.end_s, each.text or kind) for each in chosen]

        marked = [_STRESS_MARKS.get(each.stress, "") + each.phones for each in self.syllables]
        return {
            "words": words,
            "confidence": [replace(word, text=f"{word.confidence:.2f}") for word in words],
            "syllables": by_syllable(marked),
            "prominence": by_syllable([f"{each.prominence:.2f}" for each in self.syllables]),
            "f0": by_syllable([f"{s.f0_hz:.0f}" if s.f0_hz else "" for s in self.syllables]),
            "phones": list(self.phones),
            "breaks": [Interval(time_s, time_s, f"{value:.2f}") for time_s, value in self.breaks],
            "unspoken": problems("unspoken"),
            "untranscribed": problems("untranscribed"),
            "word prominence": by_word(None if p is None else f"{p:.2f}" for p in self.prominences),
            "intonation": by_word(self.intonations),
            "marks": by_word(self.marks),
        }

    @property
    def _lasting_words(self) -> list[Interval]:
        return [word for word in self.words if word.end_s > word.start_s]


def _json_with_a_line_an_entry(values: dict[str, Any]) -> str:
    def compact(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def laid_out(value: Any) -> str:
        if not (isinstance(value, list) and value):
            return compact(value)
        return "[\n" + ",\n".join(f"    {compact(entry)}" for entry in value) + "\n  ]"

    return "{\n" + ",\n".join(f'  "{k}": {laid_out(v)}' for k, v in values.items()) + "\n}\n"
