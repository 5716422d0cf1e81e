"""Reading the alignments that a user already has: Lhotse's own, CTM files or TextGrids."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from k2_prosody.support.errors import InputError
from k2_prosody.text.transcripts import id_field
from k2_prosody.timed_text.channels import channel_index
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.textgrid import read_textgrid

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["GivenAlignment", "read_given_alignments"]

_middle = attrgetter("middle_s")
_WORDS = re.compile(r"(^|[\W_])(words?|mots?|ort(-mau)?)$", re.IGNORECASE)
_PHONES = re.compile(r"(^|[\W_])(phones?|phon[eè]mes?|phn|(?<!ort-)mau)$", re.IGNORECASE)


@dataclass(frozen=True)
class GivenAlignment:
    """Timed words, and perhaps phones, in order and in seconds from the start of a cut."""

    words: tuple[Interval, ...]
    phones: tuple[Interval, ...] = ()

    def within(self, start_s: float, duration_s: float) -> "GivenAlignment":
        """What has its middle in this stretch, timed from the stretch's start."""

        def part(items: tuple[Interval, ...]) -> tuple[Interval, ...]:
            first, end = (
                bisect_left(items, t, key=_middle) for t in (start_s, start_s + duration_s)
            )
            return tuple(
                Interval(item.start_s - start_s, item.end_s - start_s, item.text)
                for item in items[first:end]
            )

        return GivenAlignment(part(self.words), part(self.phones))


_Voices = dict[str | int, GivenAlignment]
"""One recording's alignments, by speaker or by channel."""


def read_given_alignments(source: str | Path, cuts: Iterable["Cut"]) -> dict[str, GivenAlignment]:
    """Read a user's alignments, and time them from the start of each cut.

    An entry named after a cut's recording is timed from the recording's start, and one named after
    the cut or its supervision from theirs.

    Args:
        source: ``"lhotse"`` for the supervisions' own ``word`` and ``phone`` alignments, a CTM of
            words, a folder with ``words.ctm`` and perhaps ``phones.ctm``, a TextGrid, or a folder
            of TextGrids at any depth.
        cuts: those to find entries for.

    Returns:
        The alignments by cut id. A cut that has none is left out.

    Raises:
        InputError: if the source cannot be read, or matches no cut.
    """
    if source == "lhotse":
        found = {cut.id: given for cut in cuts if (given := _from_supervisions(cut)).words}
        if not found:
            raise InputError("cuts", "no supervision has an alignment named 'word' or 'words'")
        return found
    entries = _open(Path(source))
    found, example = {}, None
    for cut in cuts:
        example = cut.id
        for id, start_s in _names(cut):
            name = id if id in entries else id_field(id)
            if name in entries:
                is_recording = id != cut.id and id == getattr(cut, "recording_id", None)
                voice = _of_voice(entries[name], cut, is_recording)
                if (given := voice.within(start_s, cut.duration)).words:
                    found[cut.id] = given
                break
    if not found:
        raise InputError(
            source,
            f"matches no cut by id and time: it has ids such as {next(iter(entries), None)!r}, "
            f"and the cuts such as {example!r}",
        )
    return found


def _ordered(items: Iterable[Interval]) -> tuple[Interval, ...]:
    return tuple(sorted(items, key=_middle))


def _names(cut: "Cut") -> Iterator[tuple[str, float]]:
    """Each id that may name the cut's entry, with the cut's start in that entry's time."""
    if recording := getattr(cut, "recording_id", None):
        yield recording, cut.start
    yield cut.id, 0.0
    for supervision in cut.supervisions[:1]:
        yield supervision.id, -supervision.start


def _from_supervisions(cut: "Cut") -> GivenAlignment:
    def tier(pattern: re.Pattern[str]) -> tuple[Interval, ...]:
        return _ordered(
            Interval(item.start, item.end, item.symbol)
            for supervision in cut.supervisions
            for name, items in (supervision.alignment or {}).items()
            if pattern.search(name)
            for item in items
        )

    # Lhotse times alignments from the recording's start, even inside a cut.
    return GivenAlignment(tier(_WORDS), tier(_PHONES)).within(cut.start, cut.duration)


def _of_voice(voices: _Voices, cut: "Cut", is_own_recording: bool) -> GivenAlignment:
    """The part named after the cut's speaker or channel, or else all the parts together.

    In the entry of its recording, another channel's words are never the cut's. An utterance's own
    entry may name any channel, as Kaldi writes 1 for all of them.
    """
    channel = getattr(cut, "channel", None)
    for name in (*(supervision.speaker for supervision in cut.supervisions), channel):
        if isinstance(name, str | int) and name in voices:
            return voices[name]
    if is_own_recording and isinstance(channel, int) and set(voices) <= _channels_of(cut):
        return GivenAlignment(())
    if len(voices) == 1:
        return next(iter(voices.values()))
    words = _ordered(word for part in voices.values() for word in part.words)
    return GivenAlignment(words, _ordered(p for part in voices.values() for p in part.phones))


def _channels_of(cut: "Cut") -> set[int]:
    recording = getattr(cut, "recording", None)
    return set(recording.channel_ids) if recording else set()


def _open(path: Path) -> Mapping[str, _Voices]:
    if not path.is_dir():
        return _TextGrids([path]) if path.suffix.lower() == ".textgrid" else _read_ctms(path, None)
    files = sorted(file for file in path.rglob("*") if not file.name.startswith("."))
    if grids := [file for file in files if file.suffix.lower() == ".textgrid"]:
        return _TextGrids(grids)
    ctms = {f.name.split(".")[0]: f for f in files if f.name.lower().endswith((".ctm", ".ctm.gz"))}
    words, phones = ([f for name, f in ctms.items() if p.search(name)] for p in (_WORDS, _PHONES))
    if len(words) != 1 or len(phones) > 1:
        raise InputError(path, "should hold TextGrids, or one words.ctm and at most one phones.ctm")
    return _read_ctms(words[0], phones[0] if phones else None)


def _read_ctms(words: Path, phones: Path | None) -> dict[str, _Voices]:
    """Channels A and B, or 1 and 2, are 0 and 1. Those of other names are numbered in order."""
    phones_of, words_of, entries = read_ctm(phones) if phones else {}, read_ctm(words), {}
    in_file = {word.channel or "" for spoken in words_of.values() for word in spoken}
    for name, spoken in words_of.items():
        voices: _Voices = {}
        for number, channel in enumerate(sorted({word.channel or "" for word in spoken})):
            index = channel_index(channel, in_file)
            tiers = (spoken, phones_of.get(name, []))
            parts = (_ordered(item for item in tier if item.channel == channel) for tier in tiers)
            voices[number if index is None else index] = GivenAlignment(*parts)
        entries[name] = voices
    return entries


def _read_textgrid(path: Path) -> _Voices:
    """Tiers such as "Ann - words" and "Ann - phones" belong to the speaker Ann."""
    tiers = read_textgrid(path)
    words, phones = (
        {p.sub("", name).strip(" -_:"): _ordered(tiers[name]) for name in tiers if p.search(name)}
        for p in (_WORDS, _PHONES)
    )
    if not words:
        raise InputError(path, f"has no tier named 'words' (it has: {', '.join(tiers) or 'none'})")
    return {speaker: GivenAlignment(words[speaker], phones.get(speaker, ())) for speaker in words}


class _TextGrids(Mapping[str, _Voices]):
    """Files by their stem, read when asked for. The last is kept for a recording's next cut."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files: dict[str, Path] = {}
        self._read = lru_cache(maxsize=1)(_read_textgrid)
        for file in files:
            if self._files.setdefault(file.stem, file) != file:
                raise InputError(file, f"has the same name as {self._files[file.stem]}")

    def __getitem__(self, name: str) -> _Voices:
        return self._read(self._files[name])

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)
