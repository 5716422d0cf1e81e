"""The sound track of any file that FFmpeg reads, decoded by the copy of FFmpeg inside PyAV."""

from __future__ import annotations

import logging
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import IO

import av
from av.container import InputContainer
from av.stream import Disposition

from k2_prosody.support.errors import ProsodyError

__all__ = ["write_sound_track"]

logger = logging.getLogger(__name__)

# These store times. Those of a bare stream, such as MP3, are only FFmpeg's guess.
_BROADCASTS = ("mpegts", "mpeg")
_OTHER_CONTAINERS = ("matroska", "mov", "avi", "flv", "asf", "ogg", "mxf", "nut")
_SLACK_S = 0.03  # Containers round their times, so a frame may be this far from its own.
_LONGEST_OVERLAP_S = 1.0  # A clock that goes further back has started again, as in joined files.
_LONGEST_BROADCAST_GAP_S = 10.0  # FFmpeg takes a longer jump in a broadcast for a new clock too.
_LONGEST_GAP_S = 6 * 3600.0
_LOCAL_FILES_ONLY = {"protocol_whitelist": "file"}  # A playlist may not fetch from the network.
_MOST_DAMAGED_SHARE = 2 / 3  # The program ffmpeg gives up at the same share of packets.
# How a Sun AU file starts: its mark, the header's size, an unknown length, and 16-bit samples.
_AU_START = struct.pack(">4s3I", b".snd", 24, 0xFFFFFFFF, 3)


def write_sound_track(path: Path, output: IO[bytes], track: int | None = None) -> None:
    """Decode a sound track, and write it in Sun's AU format, which needs no length.

    Each sample stands where a player would play it: a track that starts late, or has gaps, is
    filled with silence. ``track`` counts from 0; by default it is the one that a player chooses.
    """
    try:
        with av.open(
            f"file:{path}", container_options=_LOCAL_FILES_ONLY, metadata_errors="ignore"
        ) as container:
            _write_au(
                _frames(container, _chosen(container, path, track)), _Clock(container), output
            )
    except (av.FFmpegError, OSError) as error:
        raise ProsodyError(error.strerror or str(error)) from error


def _chosen(container: InputContainer, path: Path, number: int | None) -> av.AudioStream:
    tracks = container.streams.audio
    if not tracks:
        raise ProsodyError("the file has no sound track")
    if number is None:
        number = next((n for n, t in enumerate(tracks) if t.disposition & Disposition.default), 0)
        if len(tracks) > 1:
            names = [f"{n} ({each.language or 'unnamed'})" for n, each in enumerate(tracks)]
            logger.warning(
                "%s has the sound tracks %s, and only track %d is used; --track, where the "
                "command has it, can choose another",
                *(path, ", ".join(names), number),
            )
    if not 0 <= number < len(tracks):
        raise ProsodyError(f"has no sound track {number}; it has {len(tracks)}, numbered from 0")
    if tracks[number].codec_context is None:
        raise ProsodyError("it has no decoder for this sound track")
    return tracks[number]


def _frames(container: InputContainer, track: av.AudioStream) -> Iterator[av.AudioFrame]:
    """Damaged packets are skipped, and a file that breaks off gives what it has."""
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


class _Clock:
    """Follows a container's times, which count from the start of its earliest stream."""

    def __init__(self, container: InputContainer) -> None:
        self._zero_s, self._played_s = (container.start_time or 0) / av.time_base, 0.0
        kind = container.format.name.partition(",")[0]
        self._has_times = kind in _BROADCASTS + _OTHER_CONTAINERS
        self._longest_gap_s = _LONGEST_BROADCAST_GAP_S if kind in _BROADCASTS else _LONGEST_GAP_S

    def gap_before(self, frame: av.AudioFrame) -> float:
        """The seconds of silence before the next frame, or minus those to leave out before it."""
        time_s = frame.time if self._has_times else None
        gap_s = 0.0 if time_s is None else time_s - self._zero_s - self._played_s
        longest_s = self._longest_gap_s if self._played_s else _LONGEST_GAP_S
        if not -_LONGEST_OVERLAP_S <= gap_s <= longest_s:
            self._zero_s, gap_s = self._zero_s + gap_s, 0.0
        gap_s = max(gap_s, -self._played_s) if abs(gap_s) > _SLACK_S else 0.0
        self._played_s += gap_s + frame.samples / frame.sample_rate
        return gap_s


def _write_au(frames: Iterator[av.AudioFrame], clock: _Clock, output: IO[bytes]) -> None:
    """A broadcast may change its sampling rate or its channels midway. The first ones are kept."""
    if (first := next(frames, None)) is None:
        raise ProsodyError("it decodes to no samples")
    rate, channels = first.sample_rate, len(first.layout.channels)
    header_bytes = output.write(_AU_START + struct.pack(">2I", rate, channels))
    for _, alike in groupby(chain([first], frames), _form):
        resampler = av.AudioResampler("s16", first.layout, rate)
        for frame in chain(alike, [None]):  # None asks for the samples that it has held back.
            if frame and (gap_s := clock.gap_before(frame)):
                place = output.tell() + 2 * channels * round(gap_s * rate)
                output.truncate(output.seek(max(place, header_bytes)))  # It fills with zeros.
            for converted in resampler.resample(frame):
                output.write(converted.to_ndarray().astype(">i2").tobytes())


def _form(frame: av.AudioFrame) -> tuple[str, str, int]:
    return frame.format.name, frame.layout.name, frame.sample_rate
