"""Lhotse recordings of audio files, whatever their format."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import soundfile
from lhotse import AudioSource, Recording
from lhotse.cut import Cut
from lhotse.utils import fastcopy
from tqdm import tqdm

from k2_prosody.features.decoders import AudioInfo, audio_info, decode, is_sphere
from k2_prosody.support.atomic import atomic_path
from k2_prosody.support.caches import cache_folder
from k2_prosody.support.digests import bytes_digest, file_digest
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.parallel import usable_cores

__all__ = [
    "read_recording",
    "read_recordings",
    "readable_by_lhotse",
    "recording_of",
    "track_copy",
    "without_data",
]

_BLOCK_S = 300
_COPY_SUFFIX = ".2.flac"  # Copies with no number ignored the times of their sound tracks.
_MOST_FLAC_CHANNELS = 8


def recording_of(recording_id: str, source: str, info: AudioInfo, kind: str = "file") -> Recording:
    """A recording with one ``source`` of Lhotse's type ``kind``. An empty one is an error."""
    if not info.num_samples:
        raise InputError(source, "is empty: it has a header, but no samples")
    sources = [AudioSource(type=kind, channels=list(range(info.num_channels)), source=source)]
    return Recording(recording_id, sources, info.sampling_rate, info.num_samples, info.duration_s)


def read_recording(
    path: Path, recording_id: str | None = None, work_dir: str | Path | None = None
) -> Recording:
    """Describe an audio file as a recording that plain Lhotse can load too.

    Args:
        path: Any file that :mod:`k2_prosody.features.decoders` reads.
        recording_id: By default, the file's stem.
        work_dir: Receives a decoded copy of a file that libsndfile cannot read, or a link to a
            SPHERE file under a suffix for which Lhotse needs no sph2pipe. By default it is in the
            user's cache.

    Raises:
        InputError: The file is missing, empty or not audio.
    """
    if not path.is_file():
        raise InputError(path, "there is no such audio file")
    folder = Path(work_dir).absolute() if work_dir else cache_folder() / "audio"
    readable = _lhotse_readable(path, folder)
    return recording_of(recording_id or path.stem, str(readable), audio_info(readable))


def read_recordings(
    files: Mapping[str, Path], work_dir: str | Path | None = None
) -> dict[str, Recording]:
    """:func:`read_recording` for each id and file, on all cores, as decoding takes minutes.

    A bad file is named in a warning and left out, unless every file is bad.
    """

    def read(name: str) -> Recording | InputError:
        try:
            return read_recording(files[name], name, work_dir)
        except InputError as error:
            return error

    pool = ThreadPoolExecutor(usable_cores())
    try:
        progress = tqdm(pool.map(read, files), "Reading audio", len(files), False, disable=None)
        outcomes = dict(zip(files, progress))
    finally:
        pool.shutdown(cancel_futures=True)
    errors = {name: each for name, each in outcomes.items() if isinstance(each, InputError)}
    LeftOut().add_or_raise(errors, can_go_on=len(errors) < len(files))
    return {name: each for name, each in outcomes.items() if name not in errors}


def readable_by_lhotse(cut: Cut, folder: Path) -> Cut:
    """The cut, with a copy in ``folder`` in the place of each file that Lhotse could not load."""
    if not (recording := getattr(cut, "recording", None)):
        return cut
    sources = [
        fastcopy(each, source=str(_lhotse_readable(Path(each.source), folder.absolute())))
        if each.type == "file" and Path(each.source).is_file()
        else each
        for each in recording.sources
    ]
    return fastcopy(cut, recording=fastcopy(recording, sources=sources))


def without_data(cut: Cut) -> Cut:
    """A manifest cannot hold audio that is in memory, as that of Lhotse's Shar folders is."""
    return cut.drop_in_memory_data() if cut.is_in_memory else cut


def track_copy(path: Path, track: int) -> Path:
    """A FLAC file in the user's cache with one of a file's sound tracks, counted from 0."""
    from k2_prosody.features.sound_track import write_sound_track  # Most files do without PyAV.

    if not path.is_file():
        raise InputError(path, "there is no such audio file")
    copy = _copy_name(path, cache_folder() / "audio" / f"track{track}")
    if not copy.exists():
        with tempfile.TemporaryDirectory() as folder:
            with (decoded := Path(folder, "track.au")).open("wb") as output:
                try:
                    write_sound_track(path.absolute(), output, track)
                except ProsodyError as error:
                    raise InputError(path, str(error)) from error
            _write_copy(decoded, audio_info(decoded), copy)
    return copy


def _lhotse_readable(path: Path, folder: Path) -> Path:
    if folder.is_dir() and is_sphere(path) and (copy := _copy_name(path, folder)).exists():
        return copy  # This saves decoding a corpus of shorten files again.
    info = audio_info(path)
    if info.converted and info.num_samples:
        if not (copy := _copy_name(path, folder)).exists():
            _write_copy(path, info, copy)
        return copy
    if not is_sphere(path):
        return path
    link = folder / f"{path.stem[:80]}-{bytes_digest(bytes(path.absolute()))}.nist"
    if not link.exists():
        with atomic_path(link) as draft:
            draft.symlink_to(path.absolute())
    return link


def _copy_name(path: Path, folder: Path) -> Path:
    return folder / f"{path.stem[:80]}-{file_digest(path)}{_COPY_SUFFIX}"


def _write_copy(path: Path, info: AudioInfo, copy: Path) -> None:
    form = "FLAC" if info.num_channels <= _MOST_FLAC_CHANNELS else "RF64"
    layout = info.sampling_rate, info.num_channels, "PCM_16"
    with atomic_path(copy) as draft, soundfile.SoundFile(draft, "w", *layout, format=form) as file:
        for start_s in range(0, int(info.duration_s) + 1, _BLOCK_S):
            samples = decode(path, start_s, _BLOCK_S)[0].T * 2**15
            file.write(samples.round().clip(-(2**15), 2**15 - 1).astype("int16"))
