"""ESTER2: French broadcast news, transcribed in Transcriber (.trs) and STM files."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lhotse import CutSet, Recording
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import read_recordings
from k2_prosody.corpora.utterances import (
    SPLITS,
    corpus_folder,
    cut_sets,
    find_files,
    report_left_out,
    utterance_cut,
)
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.text.normalise import normalise
from k2_prosody.text.words import fold
from k2_prosody.timed_text.channels import channel_index
from k2_prosody.timed_text.stm import read_stm
from k2_prosody.timed_text.trs import read_trs

__all__ = ["prepare_ester"]

_SHORTEST_S = 0.1
# A segment may overrun its audio by this much and still hold all of its words.
_OVERRUN_S = 0.5
_MARKUP = (
    (r"\[[^\]]*\]|<[^>]*>|%hesitation", " "),  # Events, tags and hesitations.
    (r"\{\s*([^/}]*)[^}]*\}", r" \1 "),  # Alternatives, `{ a / b }`: the first one.
    (r"\w+\(\w*\)(?!\w)|\(\w*\)\w+", " "),  # Words cut short, as in `tron(qué)`.
    (r"[\^*&%@()]", ""),  # Marks on doubtful, mispronounced and optional words.
)


class _Segment(NamedTuple):
    start_s: float
    end_s: float
    speaker: str
    gender: str | None
    text: str
    channel: int = 0


def prepare_ester(
    corpus_dir: str | Path,
    work_dir: str | Path | None = None,
    accented: Sequence[str] = ("africa", "tvme", "rtm"),
) -> dict[str, CutSet]:
    """One cut for each transcribed segment with one speaker.

    A show's split is the word train, dev or test in the name of a folder above its transcript.
    Where a show has both, its STM is read and not its Transcriber file. The supervision field
    `accent` is "strong" for shows whose name holds one of `accented` (the African stations, as
    in Ludusan et al., 2012), and otherwise "normal".
    """
    root = corpus_folder(corpus_dir)
    audio = {_key(path.stem): path for path in find_files(root, ".wav", ".sph", ".flac")}
    shows: dict[Path, tuple[str, list[_Segment]]] = {}
    left_out: dict[str, list[str]] = defaultdict(list)
    for transcript in [*find_files(root, ".stm"), *find_files(root, ".trs")]:
        split = _split_of(transcript.relative_to(root))
        if split is None:
            left_out["transcripts outside any train, dev or test folder"].append(transcript.name)
            continue
        try:
            transcribed = list(_read_shows(transcript))
        except InputError as error:
            LeftOut().add(transcript.name, error)
            continue
        for names, segments in transcribed:
            if path := _find_audio(names, audio):
                shows.setdefault(path, (split, segments))
            else:
                left_out["shows with no audio"].append(names[0])
    if not shows:
        raise InputError(root, "holds no .stm or .trs file with audio in a train/dev/test folder")
    recordings = read_recordings({path.stem: path for path in shows}, work_dir)
    cuts: dict[str, list[Cut]] = defaultdict(list)
    for path, (split, segments) in shows.items():
        strong = any(station.lower() in path.stem.lower() for station in accented)
        accent = "strong" if strong else "normal"
        if recording := recordings.get(path.stem):
            for channel in sorted({segment.channel for segment in segments}):
                own = [segment for segment in segments if segment.channel == channel]
                cuts[split] += _cuts(recording, own, accent, left_out)
    report_left_out("ESTER", left_out)
    return cut_sets(root, cuts)


def _key(name: str) -> str:
    return re.sub(r"\.(wav|sph|flac)$|[^a-z0-9]", "", name.lower())


def _split_of(transcript: Path) -> str | None:
    words = re.findall(r"[a-z]+", transcript.parent.as_posix().lower())
    return next((s for word in reversed(words) for s in SPLITS if word.startswith(s)), None)


def _find_audio(names: Sequence[str], audio: dict[str, Path]) -> Path | None:
    """By name, whatever its case and separators; failing that, the one name that extends it."""
    keys = [key for name in names if (key := _key(name))]
    if exact := [audio[key] for key in keys if key in audio]:
        return exact[0]
    near = {
        p for name, p in audio.items() for k in keys if name.startswith(k) or k.startswith(name)
    }
    return near.pop() if len(near) == 1 else None


def _read_shows(path: Path) -> Iterator[tuple[list[str], list[_Segment]]]:
    """The names that a show's audio may have, and its segments. An STM may hold many shows."""
    if path.suffix.lower() == ".stm":
        shows: dict[str, list[_Segment]] = defaultdict(list)
        lines = list(read_stm(path))
        channel_names = {line.channel for line in lines}
        for line in (each for each in lines if each.is_speech):
            channel = channel_index(line.channel, channel_names) or 0
            shows[line.recording].append(
                _Segment(line.start_s, line.end_s, line.speaker, line.gender, line.text, channel)
            )
        for name, segments in shows.items():
            yield [name, path.stem] if len(shows) == 1 else [name], segments
        return
    document = read_trs(path)
    segments = []
    for part in document.segments:
        for speaker in part.speakers if part.section != "nontrans" else ():
            known = document.speakers.get(speaker, {})
            name = known.get("name", speaker)
            segments.append(_Segment(part.start_s, part.end_s, name, known.get("type"), part.text))
    yield [path.stem, document.audio_filename], segments


def _cuts(
    recording: Recording, segments: Sequence[_Segment], accent: str, left_out: dict[str, list[str]]
) -> Iterator[Cut]:
    """The cuts of one channel. Speech on another does not overlap them."""
    spoken = [
        (s, words) for s in sorted(segments, key=lambda s: s[:2]) if (words := _words(s.text))
    ]
    latest_end_s = 0.0
    for index, (segment, words) in enumerate(spoken):
        name = f"{recording.id}-{round(segment.start_s * 100):07d}"
        name += f"-{segment.channel}" if segment.channel else ""
        next_start_s = spoken[index + 1][0].start_s if index + 1 < len(spoken) else segment.end_s
        overlap_s = max(latest_end_s - segment.start_s, segment.end_s - next_start_s)
        latest_end_s = max(latest_end_s, segment.end_s)
        if segment.channel not in recording.channel_ids:
            left_out["segments on a channel that the audio lacks"].append(name)
        elif segment.end_s > recording.duration + _OVERRUN_S:
            left_out["segments past the end of the audio"].append(name)
        elif min(segment.end_s, recording.duration) - segment.start_s < _SHORTEST_S:
            left_out[f"segments under {_SHORTEST_S} s"].append(name)
        elif overlap_s >= _SHORTEST_S / 2:
            left_out["segments of overlapping speech"].append(name)
        else:
            yield utterance_cut(
                name,
                recording,
                words,
                # Unnamed speakers are numbered anew in each show.
                f"{recording.id}-{'_'.join(fold(segment.speaker).split())}",
                segment.start_s,
                segment.end_s,
                segment.channel,
                language="fr",
                gender={"male": "m", "female": "f"}.get(segment.gender or ""),
                custom={"accent": accent},
            )


def _words(text: str) -> list[str]:
    for pattern, replacement in _MARKUP:
        text = re.sub(pattern, replacement, text)
    return normalise(text, "fr")
