"""Annotations as Lhotse's cuts, from which a recipe for synthesis or recognition can go on."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from operator import itemgetter

from lhotse import SupervisionSegment
from lhotse.cut import Cut
from lhotse.supervision import AlignmentItem
from lhotse.utils import fastcopy

from k2_prosody.output.phrase_cutting import written
from k2_prosody.output.rows import Row, Rows
from k2_prosody.output.sound_stretches import sound_stretches
from k2_prosody.text.normalise import without_colours

__all__ = ["annotated_cuts", "name_speakers", "training_utterances"]


def name_speakers(cut: Cut, rows: Rows) -> None:
    """Give each word whose text named no speaker that of its supervision.

    A name in a text, such as "Speaker 1", holds only within that ``named_in`` cut.
    """
    for supervision, words in _turns(cut, rows):
        for word in words:
            word["named_in"] = cut.id if word["speaker"] else None
            word["speaker"] = word["speaker"] or supervision.speaker


def annotated_cuts(cut: Cut, rows: Rows) -> Iterator[Cut]:
    """The cut, with alignments in its supervisions and the list ``problems`` among its own fields.

    A supervision grows to hold its words, if its times were wrong.
    """
    supervisions = []
    for supervision, words in _turns(cut, rows):
        spoken = [word for word in words if word["end"] > word["start"]]
        start_s, end_s = supervision.start, supervision.end
        if spoken:
            start_s = min(start_s, spoken[0]["start"])
            end_s = max(end_s, min(spoken[-1]["end"], cut.duration))
        alignment = {**(supervision.alignment or {}), **_alignment(cut, rows, spoken)}
        times = {"start": start_s, "duration": round(end_s - start_s, 8)}
        supervisions.append(fastcopy(supervision, alignment=alignment, **times))
    yield _with_supervisions(cut, supervisions, problems=rows["problems"])


def training_utterances(cut: Cut, rows: Rows, max_duration_s: float) -> Iterator[Cut]:
    """A cut with one supervision for each of the ``sound_stretches``."""
    supervision_at = {word["place"]: each for each, words in _turns(cut, rows) for word in words}
    stretches, bare = sound_stretches(rows, cut.duration, max_duration_s), cut.drop_supervisions()
    for number, (start_s, end_s, words) in enumerate(stretches):
        part = bare.truncate(offset=start_s, duration=round(end_s - start_s, 3))
        supervision = fastcopy(
            supervision_at[words[0]["place"]],
            id=f"{cut.id}-{number:04d}",
            start=0.0,
            duration=part.duration,
            text=written(words),
            speaker=words[0]["speaker"],
            alignment=_alignment(cut, rows, words, part.start - cut.start - start_s),
        )
        yield _with_supervisions(fastcopy(part, id=supervision.id), [supervision])


def _turns(cut: Cut, rows: Rows) -> list[tuple[SupervisionSegment, list[Row]]]:
    """Each supervision with its words. If the text was not theirs, one stands for them all."""
    supervisions = sorted(cut.supervisions, key=lambda supervision: supervision.start)
    texts = [without_colours(each.text or "").split() for each in supervisions]
    if supervisions and [token for text in texts for token in text] == rows["text"].split():
        ends = list(accumulate(map(len, texts)))
        turns: list[tuple[SupervisionSegment, list[Row]]] = [(each, []) for each in supervisions]
        for word in rows["words"]:
            turns[bisect_right(ends, word["place"])][1].append(word)
        return turns
    whole = SupervisionSegment(cut.id, getattr(cut, "recording_id", cut.id), 0.0, cut.duration)
    whole.channel = getattr(cut, "channel", 0)
    whole = supervisions[0] if len(supervisions) == 1 else whole
    return [(fastcopy(whole, text=rows["text"]), rows["words"])]


def _alignment(
    cut: Cut, rows: Rows, words: Sequence[Row], shift_s: float = 0.0
) -> dict[str, list[AlignmentItem]]:
    """The tiers for a run of spoken words. Lhotse times them from the start of the recording."""
    start_s, end_s = (words[0]["start"], words[-1]["end"]) if words else (0, 0)

    def within(items: list[Row]) -> list[Row]:
        first, end = (bisect_left(items, t, key=itemgetter("start")) for t in (start_s, end_s))
        return items[first:end]

    def tier(items: Sequence[Row], symbol: str, score: str = "") -> list[AlignmentItem]:
        return [
            AlignmentItem(
                each[symbol],
                round(float(cut.start + shift_s) + each["start"], 4),
                round(min(each["end"], cut.duration) - each["start"], 4),
                each.get(score),
            )
            for each in items
            if each[symbol]
        ]

    breaks = [
        word | {"start": word["end"], "index": "4"}
        for word in words
        if (word["break_strength"] or 0) > 0.5
    ]
    return {
        "word": tier(words, "word", "confidence"),
        "phone": tier(within(rows["phones"]), "phone"),
        "syllable": tier(within(rows["syllables"]), "phones", "f0"),
        "prominence": tier([w for w in words if w["prominence"] is not None], "word", "prominence"),
        "break": tier(breaks, "index", "break_strength"),
        "intonation": tier(words, "intonation"),
        "mark": tier(words, "mark"),
    }


def _with_supervisions(cut: Cut, supervisions: list[SupervisionSegment], **custom: object) -> Cut:
    """A mixed or padded cut keeps its supervisions in its tracks, so the first gets them all."""
    if not hasattr(cut, "tracks"):
        return fastcopy(
            cut, supervisions=supervisions, custom={**(cut.custom or {}), **custom} or None
        )
    tracks = list(cut.drop_supervisions().tracks)
    index = next((n for n, each in enumerate(tracks) if hasattr(each.cut, "recording")), 0)
    track = tracks[index]
    shift_s = track.cut.start - track.offset
    moved = [
        fastcopy(
            each,
            start=each.start - track.offset,
            alignment={
                name: [item.with_offset(shift_s) for item in items]
                for name, items in (each.alignment or {}).items()
            },
        )
        for each in supervisions
    ]
    tracks[index] = fastcopy(track, cut=_with_supervisions(track.cut, moved, **custom))
    return fastcopy(cut, tracks=tracks)
