"""Cuts of bare audio files, for users who have no manifest."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.recordings import recording_of, track_copy
from k2_prosody.corpora.utterances import find_files, utterance_cut, with_any_suffix
from k2_prosody.features.channels import file_channels, on_channels
from k2_prosody.features.decoders import audio_info
from k2_prosody.support.errors import InputError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.timed_text.given_text import GivenText

__all__ = ["AUDIO_SUFFIXES", "file_cut", "read_audio_files", "text_file_beside", "text_file_of"]

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".m4b", ".aac", ".wma", ".amr"),
    *(".aif", ".aiff", ".au", ".caf", ".w64", ".sph", ".nist", ".wv1", ".wv2"),
    *(".mp4", ".m4v", ".mkv", ".mov", ".webm", ".avi", ".mpg", ".3gp", ".mts", ".mka"),
)
_TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".srt", ".vtt")
_TEXT_FILE = "k2_prosody_text_file"


def file_cut(path: str | Path, channel: int | str | None = None, track: int | None = None) -> Cut:
    """Make a cut of a whole audio or video file. Its audio is read only as it is needed.

    The cut is named after the file's stem, and has one supervision with no text. ``channel`` is as
    for :func:`~k2_prosody.features.channels.file_channels`. A sound ``track`` that is named, by its
    number from 0, is copied into the user's cache.
    """
    return _cut(Path(path), Path(path).stem, channel, track, None)


def read_audio_files(
    path: Path, left_out: LeftOut, channel: int | str | None = None, track: int | None = None
) -> CutSet:
    """Make a cut of one audio file, or of each one in and below a folder.

    A cut's id is its file's stem. Files with the same stem get their paths within the folder as
    ids. A ``.txt``, ``.lab``, ``.srt`` or ``.vtt`` file with that stem beside it is its transcript.

    Raises:
        InputError: There are audio files, but none can be read.
    """
    files = find_files(path, *AUDIO_SUFFIXES) if path.is_dir() else [path]
    stems = Counter(file.stem for file in files)
    cuts, errors = [], {}
    for file in files:
        name = file.stem if stems[file.stem] == 1 else file.relative_to(path).as_posix()
        try:
            cuts.append(_cut(file, name, channel, track, text_file_beside(file)))
        except InputError as error:
            errors[name] = error
    left_out.add_or_raise(errors, can_go_on=bool(cuts))
    return CutSet.from_cuts(cuts)


def text_file_beside(audio: Path) -> Path | None:
    """The transcript or the subtitles that have the name of an audio file."""
    return with_any_suffix(audio.with_suffix(""), _TRANSCRIPT_SUFFIXES)


def text_file_of(cut: Cut) -> Path | None:
    """The file beside a cut's audio that its transcript came from, if that is still there."""
    name = cut.supervisions and (cut.supervisions[0].custom or {}).get(_TEXT_FILE)
    return Path(name) if name and Path(name).is_file() else None


def _cut(
    path: Path, name: str, channel: int | str | None, track: int | None, text_file: Path | None
) -> Cut:
    words = GivenText.read(text_file).text.split() if text_file else None
    path = path if track is None else track_copy(path, track)
    recording = recording_of(name, str(path.absolute()), audio_info(path))
    cut = on_channels(utterance_cut(name, recording, words, name), file_channels(path, channel))
    cut.supervisions[0].channel = cut.channel
    cut.supervisions[0].custom = {_TEXT_FILE: str(text_file.absolute())} if text_file else None
    return cut
