"""SRT and WebVTT files, read and written by pysubs2."""

import html
import re
from collections.abc import Iterable
from pathlib import Path

import pysubs2

from k2_prosody.support.atomic import write_text
from k2_prosody.timed_text.intervals import Interval

__all__ = ["subtitle_cues", "write_subtitles"]

_TIME = r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2})(?:[.,:](\d{1,3}))?"
_TIMING = re.compile(
    rf"^[ \t]*{_TIME}[ \t]*-+>[ \t]*{_TIME}(?:[ \t]+\w+:\S+)*[ \t]*$", re.MULTILINE
)
_VOICE = re.compile(r"<v(?:\.\S+)?\s+([^<>]+)>")
_WORD_TIME = re.compile(r"<\d[\d:.]*>")
_MARKUP = re.compile(r"<rt>.*?</rt>|</?[a-zA-Z\d][^<>]*>|\{(?:\\|[yY]:|/?[ibu]\})[^{}]*\}?")
_JOINER = "\u2060"  # has no width, and keeps a player from taking text for markup
_LOOKS_LIKE_MARKUP = re.compile(r"(?<=[{\\])")


def subtitle_cues(content: str) -> list[Interval] | None:
    """Read the cues of subtitles, in the file's order and without their markup.

    A WebVTT voice becomes a mark such as "[Ann]:". Lines that roll up the screen, as in YouTube's
    automatic captions, are given once.

    Returns:
        ``None`` if ``content`` is neither SRT nor WebVTT.

    >>> subtitle_cues("WEBVTT\\n\\n00:01.000 --> 00:02.500\\n<v Ann><i>Tom</i> &amp; I")[0].text
    '[Ann]: Tom & I'
    """
    is_vtt = content.lstrip().startswith("WEBVTT")
    if not is_vtt and not _TIMING.search(content):
        return None
    if is_vtt:  # Comments, styles and a cue's name are no part of the cue before them.
        blocks = (_TIMING.search(block) for block in content.split("\n\n"))
        content = "\n\n".join(found.string[found.start() :] for found in blocks if found)
    events = pysubs2.SSAFile.from_string(_strict_srt(content), "srt", keep_html_tags=True)
    cues, shown, rolls = [], "", _WORD_TIME.search(content)
    for event in events:
        plain = html.unescape(_MARKUP.sub("", _VOICE.sub(r" [\1]: ", event.text)))
        lines = [" ".join(line.replace(_JOINER, "").split()) for line in plain.split("\\N")]
        lines = list(filter(None, lines))
        new, shown = lines[bool(rolls) and lines[:1] == [shown] :], (lines or [shown])[-1]
        if new:
            cues.append(Interval(event.start / 1000, event.end / 1000, " ".join(new)))
    return cues


def write_subtitles(path: str | Path, cues: Iterable[Interval]) -> None:
    """Write WebVTT if ``path`` ends in ``.vtt``, and otherwise SRT. A cue's text stays text."""
    kind, events = "vtt" if Path(path).suffix.lower() == ".vtt" else "srt", pysubs2.SSAFile()
    for cue in cues:
        text = _LOOKS_LIKE_MARKUP.sub(_JOINER, cue.text).replace("-->", f"--{_JOINER}>")
        text = html.escape(text, quote=False) if kind == "vtt" else text.replace("<", f"<{_JOINER}")
        times = round(1000 * cue.start_s), round(1000 * cue.end_s)
        events.append(pysubs2.SSAEvent(*times, text=text))
    write_text(path, events.to_string(kind, keep_ssa_tags=True))


def _strict_srt(content: str) -> str:
    """Write each timing line in full, and hide from pysubs2 the times that stand in a text."""

    def in_full(hours: str, minutes: str, seconds: str, fraction: str) -> str:
        return f"{min(int(hours or 0), 99)}:{minutes:0>2}:{seconds:0>2},{fraction:0<3}"

    lines: list[str] = []
    for line in content.split("\n"):
        if timing := _TIMING.match(line):
            fields = timing.groups("")
            if len(lines) > 1 and lines[-1].strip().isdecimal() and not _TIMING.match(lines[-2]):
                lines.pop()  # the cue's own number
            lines += ["", "0", f"{in_full(*fields[:4])} --> {in_full(*fields[4:])}"]
        else:
            lines.append(_WORD_TIME.sub("", line).replace(":", f":{_JOINER}"))
    return "\n".join([*lines, "", "0"])  # pysubs2 drops a last number, even one that is text.
