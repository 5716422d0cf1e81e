"""Streams attached to a cut as custom fields, beside the cut's own ``features``."""

from __future__ import annotations

import dataclasses
import logging
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from k2_prosody.features.channels import channel_list
from k2_prosody.features.config import FEATURE_VERSIONS, FeatureConfig
from k2_prosody.features.digest import recording_digest
from k2_prosody.features.grid import FRAME_SHIFT_S, FRAMES_PER_S, count_frames, fit_length
from k2_prosody.features.pitch import low_voice_range
from k2_prosody.features.spectra import NUM_CEPSTRA, NUM_MEL_FILTERS
from k2_prosody.features.streams import (
    PROSODY_COLUMNS,
    Streams,
    cut_log_mel,
    cut_streams,
    pitch_blocks,
    speaker_changes,
    stacked,
)
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import InputError

if TYPE_CHECKING:
    from lhotse.array import TemporalArray
    from lhotse.cut import Cut

__all__ = ["attach_streams", "can_attach", "save_streams", "settings_digest", "stored_streams"]

_log = logging.getLogger(__name__)
_FIELDS = ("prosody_mfcc", "prosody")
_LOG_MEL_FIELD = "prosody_log_mel"  # Release 0.1 did not store this one.
_WIDTHS = dict(
    zip((*_FIELDS, _LOG_MEL_FIELD), (NUM_CEPSTRA, len(PROSODY_COLUMNS), NUM_MEL_FILTERS))
)
_STAMP_FIELD = "prosody_stamp"
_SAME_INTENSITY_DB = 1.5


class _Stamp(NamedTuple):
    """What stored streams were made from. Release 0.1 wrote only the first two parts."""

    settings: str = ""
    recording: str = ""
    """A digest of the recording's id and transforms, and of the cut's channel."""
    contents: str = ""
    """A digest of the audio's bytes."""
    channels: str = ""
    """In plain, so that it can be checked when the recording has been dropped."""


@cache
def settings_digest(config: FeatureConfig) -> str:
    """The features' version and a digest of their other settings, as in ``v2-0123456789abcdef``."""
    settings = dataclasses.asdict(config)
    return f"v{settings.pop('version')}-{fingerprint(settings)}"


def can_attach(cut: Cut) -> bool:
    """False for mixed and padding cuts, to which Lhotse cannot attach an array."""
    from lhotse.cut.data import DataCut

    return isinstance(cut, DataCut)


def save_streams(streams: Streams, folder: Path, key: str) -> None:
    """Write one cut's streams exactly, as files named after ``key``.

    Lhotse's usual compression, Lilcom, has steps too coarse for jitter.
    """
    for field, stream in zip(_WIDTHS, (streams.mfcc, stacked(streams.contours), streams.log_mel)):
        np.save(folder / f"{key}.{field}.npy", stream, allow_pickle=False)


def attach_streams(cut: Cut, config: FeatureConfig, folder: Path, key: str) -> Cut:
    """A copy of ``cut`` that points to what :func:`save_streams` wrote. ``folder`` is absolute."""
    from lhotse.array import Array, TemporalArray
    from lhotse.utils import fastcopy

    contents = recording_digest(cut.recording) or ""
    stamp = _Stamp(settings_digest(config), _recording_stamp(cut), contents, _channel_stamp(cut))
    custom = {**(cut.custom or {}), _STAMP_FIELD: ":".join(stamp)}
    num_frames = count_frames(cut.num_samples, cut.sampling_rate)
    for field, width in _WIDTHS.items():
        array = Array("numpy_files", str(folder), f"{key}.{field}.npy", [num_frames, width])
        custom[field] = TemporalArray(array, 0, FRAME_SHIFT_S, cut.start)
    return fastcopy(cut, custom=custom)


def stored_streams(
    cut: Cut, config: FeatureConfig
) -> tuple[np.ndarray, np.ndarray, Callable[[], np.ndarray]] | None:
    """Read the cut's part of the streams that are attached to it.

    If its audio is gone, the streams are taken on trust.

    Returns:
        Float32 MFCC ``[T, 13]``, float32 contours ``[T, 7]``, and a function that gives the log-mel
        energies. It is ``None`` if there are no streams, or they were made from other audio or
        with other settings, or do not cover the cut.
    """
    custom = (cut.custom or {}) if can_attach(cut) else {}
    stamp = _Stamp(*custom.get(_STAMP_FIELD, "").split(":")[: len(_Stamp._fields)])
    version = _stamped_versions(config).get(stamp.settings)
    if version is None or any(custom.get(field) is None for field in _FIELDS):
        return None
    if stamp.channels not in ("", _channel_stamp(cut)):
        return None
    contents, num_frames = None, round(cut.duration * FRAMES_PER_S)
    if cut.has_recording:
        contents = recording_digest(cut.recording)
        if stamp.recording != _recording_stamp(cut):
            return None
        if contents and (version > config.version or stamp.contents not in ("", contents)):
            return None
        num_frames = count_frames(cut.num_samples, cut.sampling_rate)
    stored = custom["prosody"]
    first = round((cut.start - stored.start) * FRAMES_PER_S)
    if first < 0 or first + num_frames > stored.num_frames + 1:  # Rounding may cost one frame.
        return None
    mfcc, prosody = (_read(custom[field], first, num_frames, cut.id) for field in _FIELDS)
    if contents and not stamp.contents and _audio_was_replaced(cut, stored, prosody, config):
        return None
    if version < config.version and _needs_pitch_repair(cut, prosody, config):
        if contents:
            return None
        _log.warning("%s: the stored F0 is too high in places, and the audio is gone", cut.id)
    if (log_mel := custom.get(_LOG_MEL_FIELD)) is None:
        return mfcc, prosody, partial(cut_log_mel, cut, config)
    return mfcc, prosody, partial(_read, log_mel, first, num_frames, cut.id)


@cache
def _stamped_versions(config: FeatureConfig) -> dict[str, int]:
    return {settings_digest(dataclasses.replace(config, version=v)): v for v in FEATURE_VERSIONS}


def _recording_stamp(cut: Cut) -> str:
    """Changes when a cut is perturbed or given other channels, which keeps its custom fields."""
    recording = cut.recording
    transforms = recording.to_dict().get("transforms") if recording.transforms is not None else None
    return fingerprint(recording.id, transforms, cut.channel)


def _channel_stamp(cut: Cut) -> str:
    return ",".join(map(str, channel_list(cut.channel)))


def _needs_pitch_repair(cut: Cut, prosody: np.ndarray, config: FeatureConfig) -> bool:
    """Features of version 1 equal those of version 2, except where this finds a fault."""
    f0_hz, voicing, intensity_db = (
        prosody[:, PROSODY_COLUMNS.index(name)] for name in ("f0_hz", "voicing", "intensity_db")
    )
    return config.repairs_low_voices and any(
        low_voice_range(f0_hz[a:b], voicing[a:b], intensity_db[a:b], config.pitch)
        for a, b in pitch_blocks(len(prosody), speaker_changes(cut))
    )


def _audio_was_replaced(
    cut: Cut, stored: TemporalArray, prosody: np.ndarray, config: FeatureConfig
) -> bool:
    """For a stamp with no digest of the audio: measure the intensity of a file that is newer."""
    try:
        written = os.stat(Path(stored.array.storage_path, stored.array.storage_key)).st_mtime_ns
        files = [Path(source.source) for source in cut.recording.sources]
        changed = [os.stat(path).st_ctime_ns for file in files for path in (file, file.parent)]
        if max(changed) < written:
            return False
    except (OSError, TypeError, ValueError):
        pass  # One of them is not a file, so only measuring can tell.
    # Stored frames keep the grid of the cut that they were made for.
    late_s = -(cut.start - stored.start) % FRAME_SHIFT_S
    late_s = late_s if 1e-6 < late_s < FRAME_SHIFT_S - 1e-6 else 0.0
    shift = int(late_s > FRAME_SHIFT_S / 2)
    if cut.duration - late_s < 5 * FRAME_SHIFT_S:
        return True
    bare = cut.drop_supervisions()
    part = bare.truncate(offset=late_s) if late_s else bare
    measured = cut_streams(part, config, spectra=False).contours["intensity_db"]
    kept = prosody[shift:, PROSODY_COLUMNS.index("intensity_db")]
    inner = slice(2, min(len(measured), len(kept)) - 2)
    return bool((abs(measured[inner] - kept[inner]) > _SAME_INTENSITY_DB).any())


def _read(stored: TemporalArray, first: int, num_frames: int, cut_id: str) -> np.ndarray:
    if stored.array.storage_type != "numpy_files":
        return fit_length(stored.load()[first:], num_frames)
    path = Path(stored.array.storage_path) / stored.array.storage_key
    try:
        frames = np.load(path, mmap_mode="r", allow_pickle=False)
        if list(frames.shape) != list(stored.shape):
            raise ValueError(f"its shape is {frames.shape}")
    except (OSError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or error
        remedy = "delete its folder and run `k2-prosody extract` again"
        raise InputError(path, f"cannot be read ({cause}); {remedy}", f"cut {cut_id}") from error
    return np.array(fit_length(frames[first:], num_frames))
