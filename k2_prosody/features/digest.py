"""A digest of a cut's audio: the key under which anything made from that audio is cached."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from k2_prosody.features.channels import on_named_channels
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import bytes_digest, file_digest

if TYPE_CHECKING:
    from lhotse import AudioSource, Recording
    from lhotse.cut import Cut

__all__ = ["audio_digest", "recording_digest", "source_digest"]


def audio_digest(cut: Cut) -> str:
    """A digest that changes whenever the sound of a cut does.

    It covers the bytes of the audio files, and the cut's span, channels and transforms. Ids, text,
    paths and file times play no part. Nothing is decoded, and a file is read only once.

    If the audio is gone, the cut's stored features stand for it. A missing file is no error here;
    loading the audio reports it.
    """
    if hasattr(cut, "tracks"):
        tracks = [
            (audio_digest(track.cut), {k: v for k, v in vars(track).items() if k != "cut"})
            for track in cut.tracks
        ]
        return fingerprint(tracks, getattr(cut, "transforms", None))
    cut = on_named_channels(cut)
    recording = getattr(cut, "recording", None)
    content = (recording and recording_digest(recording)) or _features_digest(cut)
    form = recording and (recording.sampling_rate, recording.transforms)
    span = float(cut.start), float(cut.duration), getattr(cut, "channel", None)
    return fingerprint(content, form, span)


def recording_digest(recording: Recording) -> str | None:
    """A digest of the bytes of a recording's sources, or ``None`` if a file cannot be read."""
    try:
        return fingerprint([(source_digest(each), each.channels) for each in recording.sources])
    except (OSError, ValueError):
        return None


def source_digest(source: AudioSource) -> Any:
    """What identifies the bytes of one source. Raises ``OSError`` if its file cannot be read."""
    if isinstance(source.source, bytes):
        return bytes_digest(source.source)
    name = str(source.source)
    if source.type == "file":
        archive, inside, member = name.partition(".tar/")  # Lhotse's path to a tar file's member.
        if inside and os.path.isfile(archive + ".tar"):
            return file_digest(archive + ".tar"), member
        return file_digest(name)
    # A command's output is no guide, since sox adds new random dither each time that it runs.
    words = re.findall(r"'([^']*)'|\"([^\"]*)\"|([^\s|<>;()]+)", name.removeprefix("pipe:"))
    return name, [file_digest(path) for path in map("".join, words) if os.path.isfile(path)]


def _features_digest(cut: Cut) -> list[Any]:
    """The contents of the streams that ``extract`` attached, or their places if not in files."""
    digests: list[Any] = []
    for field in ("prosody_mfcc", "prosody"):
        if (stored := (cut.custom or {}).get(field)) is not None and hasattr(stored, "array"):
            folder, key = stored.array.storage_path, stored.array.storage_key
            try:
                own = key if isinstance(key, bytes) else None
                digests.append(bytes_digest(own) if own else file_digest(Path(folder, key)))
            except OSError:
                digests.append((folder, key))
            digests.append(stored.start)
    return digests
