"""The sound track of any file that FFmpeg reads, decoded by the copy of FFmpeg inside PyAV."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import IO

import av
from av.container import InputContainer

from k2_prosody.support.errors import ProsodyError

__all__ = ["write_sound_track"]

_LOCAL_FILES_ONLY = {"protocol_whitelist": "file"}  # A playlist may not fetch from the network.
_MOST_DAMAGED_SHARE = 2 / 3  # The program ffmpeg gives up at the same share of packets.
# How a Sun AU file starts: its mark, the header's size, an unknown length, and 16-bit samples.
_AU_START = struct.pack(">4s3I", b".snd", 24, 0xFFFFFFFF, 3)


def write_sound_track(path: Path, output: IO[bytes]) -> None:
    """Decode a file's first sound track, and write it in Sun's AU format, which needs no length."""
    try:
        with av.open(
            f"file:{path}", container_options=_LOCAL_FILES_ONLY, metadata_errors="ignore"
        ) as container:
            _write_au(_frames(container), output)
    except (av.FFmpegError, OSError) as error:
        raise ProsodyError(error.strerror or str(error)) from error


def _frames(container: InputContainer) -> Iterator[av.AudioFrame]:
    """Choose the track, and give its frames, which are written end to end whatever their times.

    Damaged packets are skipped, and a file that breaks off gives what it has.
    """
    if not container.streams.audio:
        raise ProsodyError("the file has no sound track")
    track = container.streams.audio[0]
    if track.codec_context is None:
        raise ProsodyError("it has no decoder for this sound track")
    num_packets = num_damaged = 0
    # After the last packet, PyAV may raise IndexError for a track that only appeared midway.
    with suppress(av.InvalidDataError, IndexError):
        for packet in container.demux(track):
            num_packets += 1
            try:
                yield from track.decode(packet)
            except av.FFmpegError:
                num_damaged += 1
    if num_damaged > _MOST_DAMAGED_SHARE * num_packets:
        raise ProsodyError("most of the sound track is damaged")


def _write_au(frames: Iterator[av.AudioFrame], output: IO[bytes]) -> None:
    """A broadcast may change its sampling rate or its channels midway. The first ones are kept."""
    if (first := next(frames, None)) is None:
        raise ProsodyError("it decodes to no samples")
    output.write(_AU_START + struct.pack(">2I", first.sample_rate, len(first.layout.channels)))
    for _, alike in groupby(chain([first], frames), _form):
        resampler = av.AudioResampler("s16", first.layout, first.sample_rate)
        for frame in chain(alike, [None]):  # None asks for the samples that it has held back.
            for converted in resampler.resample(frame):
                output.write(converted.to_ndarray().astype(">i2").tobytes())


def _form(frame: av.AudioFrame) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.sample_rate
