"""Transcribed utterances to score with: a transcript file, an STM, a CTM or a Lhotse manifest."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.textfile import excerpt, read_lines, read_text, split_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.text.transcripts import read_transcripts
from k2_prosody.text.words import fold, split_words
from k2_prosody.timed_text.channels import channel_index, channel_name
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.timed_text.stm import read_stm

__all__ = [
    "References",
    "field_values",
    "find_speakers",
    "read_references",
    "sniff_format",
    "standard_channel",
    "supervision_groups",
]

_NO_VALUE = "(none)"
_STANDARD_FIELDS = ("recording_id", "channel", "language", "speaker", "gender")
_TIME = r"\d+[.,]\d+"
_FIRST_LINES = {
    "json": re.compile(r'\[?\s*\{\s*"|\[$'),
    "ctm": re.compile(rf"(\S+\s+){{2}}({_TIME}\s+{_TIME}\s|\*\s+\*\s+<)"),
    "stm": re.compile(rf"(\S+\s+){{3}}({_TIME}|\d+)\s+{_TIME}(\s|$)"),
}


@dataclass
class References:
    """A file's utterances.

    Attributes:
        words: By utterance id, as written.
        fields: Each utterance's speaker, gender and so on, where the file has them.
        spans: By recording, where the file has times. A span's text is its utterance's id, or is
            empty for a stretch that is not to be scored. Its channel is a ``standard_channel``.
        aliases: Other ids (of cuts) under which a hypothesis may come, to the utterance's.
        timed_words: By utterance id, where the file times each word from its recording's start.
        channel_names: The channels' names, as an STM or CTM writes them.
    """

    words: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, dict[str, str]] = field(default_factory=dict)
    spans: dict[str, list[Interval]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    timed_words: dict[str, list[Interval]] = field(default_factory=dict)
    channel_names: set[str] = field(default_factory=set)


def sniff_format(path: str | Path) -> str:
    """Return "ctm", "stm", "json" or "text": by the file's suffix, or else by its first line.

    A folder counts as "json", since it is read as Lhotse cuts.
    """
    if Path(path).is_dir():
        return "json"
    name = Path(path).name.lower().removesuffix(".gz")
    suffix = name.rpartition(".")[2].replace("jsonl", "json")  # Or Kaldi's bare name "stm".
    if suffix in _FIRST_LINES:
        return suffix
    first = next((line for _, line in read_lines(path) if not line.startswith(";;")), "")
    return next((kind for kind, pattern in _FIRST_LINES.items() if pattern.match(first)), "text")


def standard_channel(name: str | None, names_in_file: Collection[str]) -> str:
    """Give a channel one name, so that an STM's 2, a CTM's b and Lhotse's 1 are all "B"."""
    index = channel_index(name or "", names_in_file)
    return fold(name or "") if index is None else channel_name(index)


def read_references(path: str | Path) -> References:
    """Read ``id word ...`` lines, sclite's trn, an STM, a CTM, or Lhotse's cuts or supervisions.

    A folder is read as a Kaldi data folder if it has a file ``text``, and otherwise as any
    command reads a folder of cuts. A line that cannot be used is left out with a warning.

    Raises:
        InputError: If there is no utterance, or most lines cannot be used.
    """
    readers = {"text": _from_text, "stm": _from_stm, "ctm": _from_ctm, "json": _from_manifest}
    references = (
        _from_folder(Path(path)) if Path(path).is_dir() else readers[sniff_format(path)](path)
    )
    if not references.words:
        raise InputError(path, "holds no transcripts")
    return references


def _from_text(path: str | Path) -> References:
    transcripts = read_transcripts(path)
    return References({key: split_words(" ".join(words)) for key, words in transcripts.items()})


def _from_folder(folder: Path) -> References:
    from k2_prosody.corpora.cuts import read_cuts

    if (folder / "text").is_file():  # Scoring needs no audio, so wav.scp is not opened.
        references = _from_text(folder / "text")
        speakers = read_transcripts(folder / "utt2spk") if (folder / "utt2spk").is_file() else {}
        for key in references.words if speakers else ():
            references.fields[key] = {"speaker": " ".join(speakers.get(key, [_NO_VALUE]))}
        return references
    cuts = read_cuts(folder)
    items = ((f"cut {excerpt(cut.id)}", cut.drop_in_memory_data().to_dict()) for cut in cuts)
    return _from_lhotse(folder, items, BadLines(folder))


def _from_stm(path: str | Path) -> References:
    segments = read_stm(path)
    references = References(channel_names={segment.channel for segment in segments})
    for segment in segments:
        spans = references.spans.setdefault(segment.recording, [])
        key = "" if segment.ignored else f"{segment.recording}-{len(spans):04d}"
        channel = standard_channel(segment.channel, references.channel_names)
        spans.append(Interval(segment.start_s, segment.end_s, key, channel=channel))
        if key:
            references.words[key] = split_words(segment.text)
            values = {
                "recording_id": segment.recording,
                "channel": segment.channel,
                "speaker": segment.speaker,
                "gender": segment.gender,
                **{f"label{number}": label for number, label in enumerate(segment.labels, 1)},
            }
            references.fields[key] = {name: value for name, value in values.items() if value}
    for recording, spans in references.spans.items():
        if len(spans) == 1 and spans[0].text:
            references.aliases[recording] = spans[0].text
    return references


def _from_ctm(path: str | Path) -> References:
    """Each channel of each recording is one utterance."""
    recordings = read_ctm(path, alternatives=True)
    names = {word.channel or "" for words in recordings.values() for word in words}
    references = References(channel_names=names)
    for recording, words in recordings.items():
        channels = sorted({word.channel or "" for word in words})
        for channel in channels:
            key = recording if len(channels) == 1 else f"{recording}-{channel}"
            own = [word for word in words if word.channel == channel]
            references.words[key] = split_words(" ".join(word.text for word in own))
            references.fields[key] = {"recording_id": recording, "channel": channel}
            span = Interval(0.0, own[-1].end_s, key, channel=standard_channel(channel, names))
            references.spans.setdefault(recording, []).append(span)
    return references


def _from_manifest(path: str | Path) -> References:
    bad = BadLines(path)
    return _from_lhotse(path, _json_items(path, bad), bad)


def _from_lhotse(path: str | Path, items: Iterable[tuple[str, dict]], bad: BadLines) -> References:
    """From cuts or supervisions as JSON values, each with its place for messages."""
    from lhotse import SupervisionSegment
    from lhotse.cut.set import deserialize_cut

    references, num_good = References(), 0
    for place, item in items:
        with bad.skipping():
            try:
                cut = deserialize_cut(item) if {"supervisions", "tracks"} & item.keys() else None
                supervisions = cut.supervisions if cut else [SupervisionSegment.from_dict(item)]
                causes = [
                    _add(references, each, cut.start if cut else 0.0) for each in supervisions
                ]
            except (AssertionError, AttributeError, KeyError, TypeError, ValueError) as error:
                cause = f"is not a Lhotse cut or supervision ({str(error)[:200]})"
                raise InputError(path, cause, place) from error
            if cut is not None and causes == [None]:
                references.aliases[cut.id] = supervisions[0].id
            num_good += causes.count(None)
            if any(causes):
                raise InputError(path, "; ".join(filter(None, causes))[:300], place)
    bad.report(num_good)
    # Kaldi's reco2file_and_channel gives a recording another name and channel for scoring.
    renamed: dict[str, list[Interval]] = {}
    for span in (span for spans in references.spans.values() for span in spans):
        fields = references.fields[span.text]
        if "ctm_file" in fields:
            channel = standard_channel(fields.get("ctm_channel", span.channel), ())
            renamed.setdefault(fields["ctm_file"], []).append(replace(span, channel=channel))
    references.spans.update(renamed)
    return references


def _add(references: References, supervision: Any, offset_s: float) -> str | None:
    """Add a supervision that is timed from ``offset_s``, or say why it cannot be added."""
    key, channel = supervision.id, supervision.channel
    if not isinstance(supervision.text, str) or not isinstance(key, str):
        return f"supervision {excerpt(str(key))} has no text"
    words = split_words(supervision.text)
    if key in references.words:  # Windows of one recording can share a supervision.
        is_same = references.words[key] == words
        return None if is_same else f"two supervisions have the id {excerpt(key)}"
    start_s, end_s = supervision.start + offset_s, supervision.end + offset_s
    channels = [
        channel_name(each) for each in (channel if isinstance(channel, list) else [channel])
    ]
    spans = [Interval(start_s, end_s, key, channel=each) for each in channels]
    timed = (supervision.alignment or {}).get("word", ())
    timed_words = [Interval(item.start, item.end, item.symbol, item.score) for item in timed]
    references.fields[key] = _supervision_fields(supervision)
    references.spans.setdefault(supervision.recording_id, []).extend(spans)
    references.words[key], references.timed_words[key] = words, timed_words
    return None


def _json_items(path: str | Path, bad: BadLines) -> Iterator[tuple[str, dict]]:
    def parse(text: str, place: str | None) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(path, f"is not valid JSON ({error})", place) from error

    text = read_text(path)
    if text.lstrip().startswith("["):
        yield from ((f"item {number}", item) for number, item in enumerate(parse(text, None), 1))
        return
    for number, line in split_lines(text, path):
        with bad.skipping():
            yield f"line {number}", parse(line, f"line {number}")


def find_speakers(references: References, utt2spk: Path | None = None) -> dict[str, str]:
    """Return each utterance's speaker, or nothing if they are not known.

    They come from Kaldi's ``utt2spk`` file, or else from the references' own fields. Failing both,
    as in sclite, a speaker is what comes before the first "-" or "_" of the ids, provided that
    this puts them into several groups of several.
    """
    if utt2spk is not None:
        listed = {key: " ".join(rest) for key, rest in read_transcripts(utt2spk).items()}
        if missing := [key for key in references.words if not listed.get(key)]:
            raise InputError(utt2spk, f"has no speaker for {excerpt(missing[0])}")
        return {key: listed[key] for key in references.words}
    if any("speaker" in values for values in references.fields.values()):
        return {key: values.get("speaker", _NO_VALUE) for key, values in references.fields.items()}
    prefixes = {key: re.split("[-_]", key)[0] for key in references.words}
    return prefixes if 1 < len(set(prefixes.values())) <= len(prefixes) / 2 else {}


def field_values(fields: Mapping[str, Mapping[str, str]], name: str) -> dict[str, str]:
    """Each utterance's value of one field, for `wer.split_by`; "(none)" where it has none."""
    known = sorted({field for values in fields.values() for field in values})
    if name not in known:
        hint = f"they have {', '.join(known)}" if known else "only STM files and cuts have fields"
        raise ProsodyError(f"the references have no field {name!r}; {hint}")
    return {key: values.get(name, _NO_VALUE) for key, values in fields.items()}


def supervision_groups(cuts: Iterable[Any], name: str) -> dict[str, str]:
    """`field_values` for cuts of one supervision each, by cut id."""
    return field_values({cut.id: _supervision_fields(cut.supervisions[0]) for cut in cuts}, name)


def _supervision_fields(supervision: Any) -> dict[str, str]:
    """A Lhotse supervision's standard and custom fields that have a plain value."""
    values = {name: getattr(supervision, name) for name in _STANDARD_FIELDS}
    if isinstance(values["channel"], list):
        values["channel"] = ",".join(map(str, values["channel"]))
    values.update(supervision.custom or {})
    return {
        name: str(value) for name, value in values.items() if isinstance(value, str | int | float)
    }
