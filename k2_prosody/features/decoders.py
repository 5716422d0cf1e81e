"""Decoding of audio files. If one decoder fails, the next is tried.

libsndfile reads most files in place. Any other file is converted, once in a process, to a
temporary file that libsndfile can read and seek in, so a long recording is never held in memory.
"""

from __future__ import annotations

import io
import os
import re
import shutil
import struct
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

import numpy as np
import soundfile

from k2_prosody.support.digests import bytes_digest, file_digest
from k2_prosody.support.errors import InputError, ProsodyError, require

__all__ = ["AudioInfo", "audio_info", "decode", "is_sphere"]

T = TypeVar("T")

_MP3_FRAME = rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"
_HEADER_BYTES = 4096
_CONVERTED_FILES_KEPT = 4
_UNKNOWN_LENGTH = 1 << 60  # libsndfile gives a length above this to a stream that states none.


class AudioInfo(NamedTuple):
    """What a file holds."""

    sampling_rate: int
    num_samples: int
    num_channels: int
    converted: bool
    """True if libsndfile, and so Lhotse, cannot read the file as it is."""

    @property
    def duration_s(self) -> float:
        return self.num_samples / self.sampling_rate


class _SoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Stops soundfile from seeking after each read, for which Opus decodes a page again."""
        return False


def audio_info(audio: str | Path | bytes, name: str = "audio") -> AudioInfo:
    """The rate, exact length and channels of a file. The arguments are those of :func:`decode`."""
    return _with_any_decoder(audio, name, lambda file, info: info)


def decode(
    audio: str | Path | bytes,
    start_s: float = 0.0,
    duration_s: float | None = None,
    name: str = "audio",
) -> tuple[np.ndarray, AudioInfo]:
    """Read part of an audio file, whatever its name's suffix.

    Args:
        audio: The file's path, or its contents.
        start_s: Where to start.
        duration_s: How much to read; by default, all the rest.
        name: What messages call ``audio`` if it is not a path.

    Returns:
        Float32 ``[channels, n]`` samples, fewer than were asked for if the file ends first, and
        the description of the whole file.

    Raises:
        InputError: No decoder can read it. The message gives the reason of each.
    """

    def read(file: soundfile.SoundFile, info: AudioInfo) -> tuple[np.ndarray, AudioInfo]:
        first = min(_count_samples(start_s, info.sampling_rate), info.num_samples)
        count = info.num_samples - first
        if duration_s is not None:
            count = min(count, _count_samples(duration_s, info.sampling_rate))
        if first and count:
            file.seek(first)
        return file.read(count, dtype="float32", always_2d=True).T, info

    return _with_any_decoder(audio, name, read)


def is_sphere(path: str | Path) -> bool:
    """Whether a file is NIST SPHERE, which Lhotse reads only with the program sph2pipe."""
    with open(path, "rb") as stream:
        return _sphere_header(stream.read(_HEADER_BYTES)) is not None


def _count_samples(seconds: float, sampling_rate: int) -> int:
    """Rounds half up, as Lhotse does."""
    return max(int(round(seconds * sampling_rate, 8) + 0.5), 0)


def _with_any_decoder(
    audio: str | Path | bytes, name: str, use: Callable[[soundfile.SoundFile, AudioInfo], T]
) -> T:
    name = name if isinstance(audio, bytes) else str(audio)
    complaints = []
    if _libsndfile_is_reliable(audio, name):
        # A name that ends in .raw would make soundfile ask for the format, so it gets none.
        with _opened(audio) as stream:
            try:
                handle = stream if isinstance(audio, bytes) else os.dup(stream.fileno())
                with _SoundFile(handle) as file:
                    return use(file, _described(file, converted=False))
            except (RuntimeError, ProsodyError) as error:
                complaints.append(_complaint("libsndfile", error))
    try:
        digest = bytes_digest(audio) if isinstance(audio, bytes) else file_digest(audio)
        converted, lock = _converted(_Contents(digest, audio))
        with lock:
            converted.seek(0)
            with soundfile.SoundFile(converted, "r") as file:
                return use(file, _described(file, converted=True))
    except (RuntimeError, ProsodyError) as error:
        cause = "; ".join([*complaints, str(error)])
        raise InputError(name, f"cannot be read as audio ({cause})") from error


def _opened(audio: str | Path | bytes) -> IO[bytes]:
    return io.BytesIO(audio) if isinstance(audio, bytes) else open(audio, "rb", buffering=0)


def _described(file: soundfile.SoundFile, converted: bool) -> AudioInfo:
    if file.frames >= _UNKNOWN_LENGTH:
        raise ProsodyError("the file does not state its length")
    return AudioInfo(file.samplerate, file.frames, file.channels, converted)


def _complaint(decoder: str, error: Exception) -> str:
    return f"{decoder}: {str(getattr(error, 'error_string', error)).rstrip('.')}"


def _libsndfile_is_reliable(audio: str | Path | bytes, name: str) -> bool:
    """False for the files that libsndfile would cut short with no error."""
    try:
        with _opened(audio) as stream:
            if not stream.read(1):
                raise InputError(name, "the file is empty (0 bytes)")
            if _understated_wav_data(stream) is not None:
                return False
            return not _is_mp3_without_true_length(stream)
    except FileNotFoundError as error:
        where = "" if os.path.isabs(name) else f" in {Path.cwd()}"
        raise InputError(name, f"there is no such audio file{where}") from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(name, f"cannot be opened ({cause})") from error


def _understated_wav_data(stream: IO[bytes]) -> int | None:
    """Where the samples of a WAV file start, if its header gives far fewer than it holds.

    A program that writes to a pipe, or is killed, cannot go back to fill in their number.
    """
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if not re.match(rb"RIFF....WAVE", stream.read(12), re.DOTALL):
        return None
    while len(chunk := stream.read(8)) == 8 and re.match(rb"[ -~]{4}", chunk):
        start, stated = stream.tell(), struct.unpack("<I", chunk[4:])[0]
        end = stream.seek(start + stated + stated % 2)
        if chunk.startswith(b"data"):
            after = stream.read(8).ljust(8, b"\xff")
            fits = end + struct.unpack("<I", after[4:])[0] <= size
            tags_follow = after.startswith(b"ID3") or (fits and re.match(rb"[\w ]{4}", after))
            return start if size - end > stated and not tags_follow else None
    return None


def _is_mp3_without_true_length(stream: IO[bytes]) -> bool:
    """Whether an MP3 file has no Xing header, or another file was joined on after it.

    libsndfile would guess the length from the first frame's bit rate, or stop at the join.
    """
    stream.seek(0)
    start = stream.read(10)
    tag_bytes = sum(byte << 7 * place for place, byte in enumerate(start[:5:-1]))
    first_frame = stream.seek(10 + tag_bytes if start.startswith(b"ID3") else 0)
    frame = stream.read(64)
    if not re.match(_MP3_FRAME, frame):
        return False
    if not (header := re.search(rb"(?:Xing|Info)(.{12})", frame, re.DOTALL)):
        return True
    flags, _, stated_bytes = struct.unpack(">3I", header[1])
    if flags & 0b11 != 0b11:  # It does not count both frames and bytes.
        return False
    stream.seek(first_frame + stated_bytes)
    # The first file may end with an ID3v1 tag, and the next may start with an ID3v2 tag.
    return bool(re.match(rb"(TAG.{125})?(ID3|%b)" % _MP3_FRAME, stream.read(131), re.DOTALL))


def _sphere_header(start: bytes) -> dict[str, str] | None:
    if not start.startswith(b"NIST_1A"):
        return None
    text = start.split(b"end_head")[0].decode("latin-1")
    return dict(re.findall(r"^(\w+) -\w+ (\S+)", text, re.MULTILINE))


@dataclass(frozen=True)
class _Contents:
    """A file as a cache's key: equal to another if their bytes are."""

    digest: str
    audio: str | Path | bytes = field(compare=False)


@lru_cache(maxsize=_CONVERTED_FILES_KEPT)
def _converted(contents: _Contents) -> tuple[IO[bytes], threading.Lock]:
    """A nameless temporary file, which goes when it leaves this cache or the process ends."""
    with _opened(contents.audio) as stream:
        sphere = _sphere_header(stream.read(_HEADER_BYTES))
        is_streamed_wav = _understated_wav_data(stream) is not None
    converters = {"WAV": _mend_wav} if is_streamed_wav else {}
    converters["FFmpeg"] = _run_ffmpeg
    if sphere is not None:
        converters |= {"desphere": _run_desphere, "sph2pipe": _run_sph2pipe}
    complaints = []
    with _as_path(contents.audio) as path:
        for decoder, convert in converters.items():
            output = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                convert(path, output)
                _check_length(output, (sphere or {}).get("sample_count", ""))
                return output, threading.Lock()
            except (RuntimeError, ProsodyError) as error:
                output.close()
                complaints.append(_complaint(decoder, error))
    raise ProsodyError("; ".join(complaints))


@contextmanager
def _as_path(audio: str | Path | bytes) -> Iterator[Path]:
    if not isinstance(audio, bytes):
        yield Path(audio).absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "audio").write_bytes(audio)
        yield Path(folder, "audio")


def _check_length(output: IO[bytes], stated: str) -> None:
    """Some two-channel SPHERE headers count the samples of both channels."""
    output.seek(0)
    with soundfile.SoundFile(output, "r") as file:
        if stated.isdecimal() and int(stated) not in (file.frames, file.frames * file.channels):
            raise ProsodyError(f"it decodes to {file.frames} samples, not its header's {stated}")


def _mend_wav(path: Path, output: IO[bytes]) -> None:
    with path.open("rb") as stream:
        start = _understated_wav_data(stream) or 0
        stream.seek(0)
        shutil.copyfileobj(stream, output)
    size = output.tell()
    for place in (4, start - 4):
        output.seek(place)
        output.write(struct.pack("<I", min(size - place - 4, 0xFFFFFFFF)))


def _run_ffmpeg(path: Path, output: IO[bytes]) -> None:
    from k2_prosody.features.sound_track import write_sound_track  # Most files do without PyAV.

    write_sound_track(path, output)


def _run_desphere(path: Path, output: IO[bytes]) -> None:
    desphere = require("desphere", "sphere")
    try:
        output.write(desphere.transcode_bytes(path.read_bytes()))
    except desphere.DesphereError as error:
        raise ProsodyError(str(error)) from error


def _run_sph2pipe(path: Path, output: IO[bytes]) -> None:
    if not shutil.which("sph2pipe"):
        raise ProsodyError("it is not installed")
    command = ["sph2pipe", "-f", "wav", "-p", str(path)]
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, check=False)
    if done.returncode:
        raise ProsodyError(" ".join(done.stderr.decode(errors="replace").split())[-300:])
