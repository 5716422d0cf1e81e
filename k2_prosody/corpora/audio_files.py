"""Cuts of bare audio files, for users who have no manifest."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import recording_of
from k2_prosody.corpora.utterances import find_files, utterance_cut, with_any_suffix
from k2_prosody.features.channels import file_channels, on_channels
from k2_prosody.features.decoders import audio_info
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.textfile import read_text

__all__ = ["AUDIO_SUFFIXES", "file_cut", "read_audio_files"]

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".m4b", ".aac", ".wma", ".amr"),
    *(".aif", ".aiff", ".au", ".caf", ".w64", ".sph", ".nist", ".wv1", ".wv2"),
    *(".mp4", ".m4v", ".mkv", ".mov", ".webm", ".avi", ".mpg", ".3gp"),
)
_TRANSCRIPT_SUFFIXES = (".txt", ".lab")


def file_cut(path: str | Path, channel: int | str | None = None) -> Cut:
    """Make a cut of a whole audio or video file. Its audio is read only as it is needed.

    The cut is named after the file's stem, and has one supervision with no text. ``channel`` is as
    for :func:`~k2_prosody.features.channels.file_channels`.
    """
    return _cut(Path(path), Path(path).stem, channel, None)


def read_audio_files(path: Path, left_out: LeftOut, channel: int | str | None = None) -> CutSet:
    """Make a cut of one audio file, or of each one in and below a folder.

    A cut's id is its file's stem. Files with the same stem get their paths within the folder as
    ids. A ``.txt`` or ``.lab`` file with that stem beside the audio is its transcript.

    Raises:
        InputError: There are audio files, but none can be read.
    """
    files = find_files(path, *AUDIO_SUFFIXES) if path.is_dir() else [path]
    stems = Counter(file.stem for file in files)
    cuts, errors = [], {}
    for file in files:
        name = file.stem if stems[file.stem] == 1 else file.relative_to(path).as_posix()
        try:
            cuts.append(_cut(file, name, channel, _transcript(file)))
        except InputError as error:
            errors[name] = error
    left_out.add_or_raise(errors, can_go_on=bool(cuts))
    return CutSet.from_cuts(cuts)


def _cut(path: Path, name: str, channel: int | str | None, words: list[str] | None) -> Cut:
    recording = recording_of(name, str(path.absolute()), audio_info(path))
    cut = on_channels(utterance_cut(name, recording, words, name), file_channels(path, channel))
    cut.supervisions[0].channel = cut.channel
    return cut


def _transcript(audio: Path) -> list[str] | None:
    path = with_any_suffix(audio.with_suffix(""), _TRANSCRIPT_SUFFIXES)
    return read_text(path).split() if path else None
