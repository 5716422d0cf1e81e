"""Which channels of a file or a cut are listened to. None is mixed in unless it is named."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.features.decoders import audio_info, decode
from k2_prosody.support.errors import InputError, ProsodyError

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = [
    "channel_list",
    "channels_differ",
    "file_channels",
    "on_channels",
    "on_named_channels",
    "split_by_channel",
]

_log = logging.getLogger(__name__)
_SIDES = {"a": 0, "b": 1, "left": 0, "right": 1}
_NEGLIGIBLE_POWER = 0.01  # As a share of the strongest channel's.
_EXCERPTS, _EXCERPT_S = 8, 4.0


def channel_list(channel: int | Sequence[int]) -> list[int]:
    """Lhotse's ``channel``, which is a number or a list, as a sorted list.

    >>> channel_list(1), channel_list([1, 0])
    ([1], [0, 1])
    """
    return sorted({int(each) for each in np.ravel(channel)})


def channels_differ(samples: np.ndarray) -> bool:
    """Whether ``[channels, n]`` samples are more than copies of one signal."""
    if len(samples) < 2 or not samples.size:
        return False
    difference = (samples[1:] - samples[0]).var(axis=1).max()
    return bool(difference > _NEGLIGIBLE_POWER * samples.var(axis=1).max())


def file_channels(path: str | Path, channel: int | str | None = None) -> list[int]:
    """Choose the channels of a bare audio file, and give their numbers from 0.

    ``channel`` is a number from 0; ``A``, ``B``, ``left`` or ``right``; or ``mix`` for them all. By
    default it is the first channel that is not nearly silent, with a warning if the others differ.
    """
    info = audio_info(path)
    name = str(channel).lower()
    if name == "mix" or (channel is None and info.num_channels == 1):
        return list(range(info.num_channels))
    if channel is not None:
        if not (name in _SIDES or name.isdecimal()):
            raise ProsodyError(f"A channel is 0, 1, ..., A, B, left, right or mix, not {channel}")
        if (number := _SIDES[name] if name in _SIDES else int(name)) >= info.num_channels:
            cause = f"has no channel {channel}; it has {info.num_channels}, numbered from 0"
            raise InputError(path, cause)
        return [number]
    if not info.num_samples:
        return [0]
    starts_s = np.arange(0, info.duration_s, max(info.duration_s / _EXCERPTS, _EXCERPT_S))
    samples = np.hstack([decode(path, start_s, _EXCERPT_S)[0] for start_s in starts_s])
    power = samples.var(axis=1)
    number = int(np.argmax(power >= _NEGLIGIBLE_POWER * power.max()))
    if channels_differ(samples):
        _log.warning(
            "%s has %d channels that differ, and only channel %d is used; a manifest, or "
            "--channel where the command has it, can choose another",
            *(path, info.num_channels, number),
        )
    return [number]


def on_channels(cut: Cut, channels: Sequence[int]) -> Cut:
    """A copy of a mono or multi-channel cut with just those channels of its recording."""
    from lhotse import MonoCut, MultiCut

    if len(channels) == 1:
        return MonoCut(**{**vars(cut), "channel": channels[0]})
    return MultiCut(**{**vars(cut), "channel": list(channels)})


def on_named_channels(cut: Cut) -> Cut:
    """``cut`` without those of its channels that none of its supervisions names."""
    if hasattr(cut, "tracks"):
        tracks = [replace(each, cut=on_named_channels(each.cut)) for each in cut.tracks]
        return replace(cut, tracks=tracks)
    named = {number for channels in _named_channels(cut) for number in channels}
    if not named or named == set(channel_list(cut.channel)):
        return cut
    return on_channels(cut, sorted(named))


def split_by_channel(cut: Cut) -> list[Cut]:
    """One cut for each channel, or group of channels, that the supervisions of ``cut`` name.

    If they all name the same, that is one cut, with the same id. Otherwise the channels are added
    to the id: the sides of the telephone call ``call`` become ``call-0`` and ``call-1``.
    """
    named = _named_channels(cut)
    if len(set(named)) < 2:
        return [on_named_channels(cut)]
    parts = []
    for channels in sorted(set(named)):
        part = on_channels(cut, channels)
        part.id = "-".join(map(str, [cut.id, *channels]))
        part.supervisions = [own for own, its in zip(cut.supervisions, named) if its == channels]
        parts.append(part)
    return parts


def _named_channels(cut: Cut) -> list[tuple[int, ...]]:
    """Each supervision's channels. A cut with one channel leaves its supervisions no choice."""
    if len(channel_list(vars(cut).get("channel", 0))) < 2:
        return []
    return [
        tuple(channel_list(cut.channel if each.channel in (None, []) else each.channel))
        for each in cut.supervisions
    ]
