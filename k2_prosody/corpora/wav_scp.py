"""One line of a Kaldi ``wav.scp``: a file, a place in an archive, or a command."""

from __future__ import annotations

import re
import shlex
import unicodedata
from pathlib import Path
from typing import NamedTuple

from lhotse import Recording

from k2_prosody.corpora.recordings import read_recording, recording_of
from k2_prosody.features.cut_audio import command_output
from k2_prosody.features.decoders import audio_info
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.caches import cache_folder
from k2_prosody.support.digests import bytes_digest
from k2_prosody.support.errors import InputError

__all__ = ["KaldiAudio", "needs_shell", "read_entry"]

_FILE = r"""(?P<file>[^\s|;&<>`$'"*?-][^\s|;&<>`$'"*?]*|'[^']+'|"[^"`$]+")"""
# Pipes that only decode one file, or one channel of it. The file is read, and nothing is run.
_DECODING_PIPES = tuple(
    re.compile(rf"([^\s|;&<>`$]*/)?{pattern}\s*\|")
    for pattern in (
        rf"flac(\s+(-[cds]+|--silent|--decode|--stdout))+\s+{_FILE}",
        rf"sph2pipe(\s+(-f\s*\w+|-p|-c\s*(?P<channel>[12AaBb])))+\s+{_FILE}",
        rf"sox\s+{_FILE}\s+-t\s+\.?wav\s+-(\s+remix\s+(?P<channel>[1-9]\d*))?",
        rf"cat\s+{_FILE}",
    )
)
_IN_ARCHIVE = re.compile(r"(?P<file>.+):(?P<offset>\d+)")
_SUFFIXES = {b"fLaC": ".flac", b"OggS": ".ogg"}


class KaldiAudio(NamedTuple):
    """A recording, and those of its channels that the line passes on."""

    recording: Recording
    channels: list[int]


def needs_shell(source: str) -> bool:
    """Whether the audio can only be had by running a command.

    >>> needs_shell("sph2pipe -f wav -p -c 1 call.sph |"), needs_shell("sox a.wav -t wav - vol 2 |")
    (False, True)
    """
    return source.endswith("|") and _decoding_pipe(source) is None


def read_entry(name: str, source: str, folder: Path, allow_commands: bool) -> KaldiAudio:
    """Describe the audio of the line ``name source``. A relative path is sought near ``folder``.

    Raises:
        InputError: The audio is missing, empty or unreadable, or lacks the channel.
    """
    if not source.endswith("|"):
        path = _found(source, folder)
        if not path.is_file() and (entry := _IN_ARCHIVE.fullmatch(source)):
            path = _unpacked(_found(entry["file"], folder), int(entry["offset"]))
        return _all_channels(read_recording(path, name))
    if pipe := _decoding_pipe(source):
        try:
            return _decoded(name, pipe, folder)
        except InputError:
            if not allow_commands:
                raise
    if not allow_commands:
        raise InputError(f"`{source}`", "is a command; --allow-commands permits running it")
    command = source[:-1].strip()
    info = audio_info(command_output(command), f"the output of `{command}`")
    return _all_channels(recording_of(name, command, info, "command"))


def _all_channels(recording: Recording) -> KaldiAudio:
    return KaldiAudio(recording, recording.channel_ids)


def _decoding_pipe(source: str) -> re.Match[str] | None:
    return next(filter(None, (pipe.fullmatch(source) for pipe in _DECODING_PIPES)), None)


def _decoded(name: str, pipe: re.Match[str], folder: Path) -> KaldiAudio:
    file = pipe["file"]
    path = _found(shlex.split(file)[0] if file[0] in "'\"" else file, folder)
    recording = read_recording(path, name)
    if not (channel := pipe.groupdict().get("channel")):
        return _all_channels(recording)
    number = {"a": 1, "b": 2}.get(channel.lower()) or int(channel)
    if number > recording.num_channels:
        raise InputError(path, f"has no channel {channel}; it has {recording.num_channels}")
    return KaldiAudio(recording, [number - 1])


def _found(source: str, folder: Path) -> Path:
    """Kaldi's relative paths start at the recipe, two levels above ``data/<split>``.

    ESPnet's do too, which is three above ``dump/raw/<set>`` and four above ``dump/raw/org/<set>``.
    Text is read with its accents composed, while names from a Mac have them apart.
    """
    folder = folder.absolute()
    candidates = [
        base / unicodedata.normalize(form, source)
        for base in (Path.cwd(), folder.parent.parent, folder, folder.parent, *folder.parents[2:4])
        for form in ("NFC", "NFD")
    ]
    return next((path for path in candidates if _is_file(path)), candidates[0])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError as error:
        raise InputError(path, f"cannot be opened ({error.strerror})") from error


def _unpacked(archive: Path, offset: int) -> Path:
    """A cached copy of the audio file that Kaldi's ``wav-copy`` or ESPnet wrote at ``offset``."""
    if not archive.is_file():
        raise InputError(archive, "there is no such archive")
    with archive.open("rb") as stream:
        stream.seek(min(offset, archive.stat().st_size))
        header, left = stream.read(6), archive.stat().st_size - offset
        if header.startswith(b"RIFF") and left >= 8:
            header += stream.read(2)
            contents = header + stream.read(min(int.from_bytes(header[4:], "little"), left))
        elif header.startswith(b"AUDIO") and len(header) == 6:
            # As kaldiio writes it: one byte says how many more hold the length of a whole file.
            size = int.from_bytes(stream.read(header[5]), "little")
            if len(contents := stream.read(min(size, left))) < size:
                raise InputError(
                    archive, "ends inside the audio that begins there", f"byte {offset}"
                )
        else:
            raise InputError(archive, "holds no audio there", f"byte {offset}")
    suffix = _SUFFIXES.get(contents[:4], ".wav")
    copy = cache_folder() / "audio" / f"{bytes_digest(contents)}{suffix}"
    if not copy.exists():
        with atomic_path(copy) as draft:
            draft.write_bytes(contents)
    return copy
