"""The feature streams, spectral and prosodic, computed from audio a block at a time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from k2_prosody.features.audio import resample, to_mono
from k2_prosody.features.auditory_nerve import nerve_response
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.energy import energy_contours, loudness_from_db
from k2_prosody.features.grid import FRAMES_PER_S, count_frames, fit_length
from k2_prosody.features.pitch import PitchTrack, low_voice_range, track_fast_pitch, track_pitch
from k2_prosody.features.rhythmogram import energy_envelope, p_values
from k2_prosody.features.spectra import NUM_CEPSTRA, NUM_MEL_FILTERS, spectral_frames
from k2_prosody.support.errors import InputError

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = [
    "PROSODY_COLUMNS",
    "Contours",
    "Streams",
    "cut_log_mel",
    "cut_streams",
    "melody_of",
    "pitch_blocks",
    "rhythm_envelope",
    "sample_streams",
    "speaker_changes",
    "stacked",
]

PROSODY_COLUMNS = (
    "f0_hz",
    "voicing",
    "loudness",
    "intensity_db",
    "jitter",
    "zero_crossings",
    "p_values",
)

Contours = Mapping[str, np.ndarray]
"""A float32 ``[T]`` array for each of ``PROSODY_COLUMNS``, perhaps computed when first read."""

_JOINED = (*PROSODY_COLUMNS[:-1], "envelope")  # All that is taken from each block.
_CHEAP = ("loudness", "intensity_db", "zero_crossings")  # These need no pitch track.
_BLOCK_FRAMES = 4000
_MAX_HELD_FRAMES = 30_000  # Five minutes of audio take 19 MB.
_MARGIN_FRAMES = 20  # Read on both sides of a block, so that no window reaches its edge.
_SHORTEST_TURN_FRAMES = 50
_MEDIAN_WITHIN_DB = 8.0  # Quieter frames than this, below the loud ones, are often false.


class Streams(NamedTuple):
    """The features of ``T`` frames."""

    mfcc: np.ndarray
    """Float32 ``[T, 13]``."""
    contours: Contours
    log_mel: np.ndarray
    """Float16 ``[T, 40]``, as it is stored."""


def sample_streams(
    samples: np.ndarray, sampling_rate: int, config: FeatureConfig, spectra: bool = True
) -> Streams:
    """Compute the features of audio that is in memory.

    ``samples`` may have any layout that :func:`~k2_prosody.features.audio.to_mono` takes. Without
    ``spectra``, the MFCC and log-mel energies are left at zero, which saves importing torch.
    """
    mono = to_mono(samples, sampling_rate)

    def read(first: int, end: int) -> np.ndarray:
        # A copy, as the caller may reuse its array before a contour is asked for.
        span = slice(first * sampling_rate // FRAMES_PER_S, end * sampling_rate // FRAMES_PER_S)
        return mono[span].copy()

    audio = _Audio(read, sampling_rate, count_frames(len(mono), sampling_rate), is_lasting=False)
    return _streams(audio, config, spectra)


def cut_streams(cut: Cut, config: FeatureConfig, spectra: bool = True) -> Streams:
    """As :func:`sample_streams`, for a cut. A long cut's audio is never in memory all at once."""
    if not cut.has_recording:
        cause = "has no recording, and no features stored with these settings"
        raise InputError(f"cut {cut.id}", cause)
    return _streams(_Audio.of(cut), config, spectra)


def cut_log_mel(cut: Cut, config: FeatureConfig) -> np.ndarray:
    """The ``log_mel`` of :func:`cut_streams` alone, for stored features that lack it."""
    if not cut.has_recording:
        cause = "its stored features have no log-mel energies, and it has no audio to give them"
        raise InputError(f"cut {cut.id}", cause)
    parts = [np.zeros((0, NUM_MEL_FILTERS), np.float16)]
    for excerpt in _Audio.of(cut).excerpts(config):
        parts.append(excerpt.spectra(config)[1])
    return np.concatenate(parts)


def melody_of(contours: Contours) -> tuple[np.ndarray, np.ndarray]:
    """F0 in semitones above the voice's median, and the strength of its periodicity.

    Both are ``[T]``, and 0 where unvoiced. Only contours that come straight from up to five
    minutes of audio have a fast pitch track.
    For others the ordinary one stands in, which misses some steep rises.
    """
    if "melody" in contours:
        return contours["melody"], contours["periodicity"]
    strength = contours["voicing"] * (contours["f0_hz"] > 0)
    return _above_median(contours["f0_hz"], contours["intensity_db"]), strength


def _above_median(f0_hz: np.ndarray, intensity_db: np.ndarray) -> np.ndarray:
    semitones, voiced = np.zeros(len(f0_hz), np.float32), f0_hz > 0
    if voiced.any():
        f0_hz, level = f0_hz[voiced], intensity_db[voiced]
        is_loud = level > np.percentile(level, 80) - _MEDIAN_WITHIN_DB
        semitones[voiced] = 12 * np.log2(f0_hz / np.median(f0_hz[is_loud]))
    return semitones


def stacked(contours: Contours) -> np.ndarray:
    """All the contours as float32 ``[T, 7]``, in the order of ``PROSODY_COLUMNS``."""
    return np.column_stack([contours[name] for name in PROSODY_COLUMNS])


def speaker_changes(cut: Cut) -> list[int]:
    """The frames at which a supervision brings another speaker, whose pitch range is their own."""
    turns = sorted(cut.supervisions, key=lambda supervision: supervision.start)
    return [round(b.start * FRAMES_PER_S) for a, b in pairwise(turns) if a.speaker != b.speaker]


def pitch_blocks(num_frames: int, changes: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Tile the frames with the spans that are analysed together, each with its own pitch range.

    It yields the start and end frame of each speaker's turn, or of equal parts of one over 40 s.
    ``changes`` are the cut's :func:`speaker_changes`.
    """
    edges = [0]
    for change in changes:
        if edges[-1] + _SHORTEST_TURN_FRAMES <= change <= num_frames - _SHORTEST_TURN_FRAMES:
            edges.append(change)
    for start, end in pairwise([*edges, num_frames]):
        parts = -((start - end) // _BLOCK_FRAMES)
        yield from pairwise(np.linspace(start, end, parts + 1).round().astype(int).tolist())


def rhythm_envelope(samples: np.ndarray, sampling_rate: int, config: FeatureConfig) -> np.ndarray:
    """The ``[T]`` input of the rhythmogram, from the front end that ``config`` names."""
    mono = to_mono(samples, sampling_rate)
    num_frames = count_frames(len(mono), sampling_rate)
    block = _Block(resample(mono, sampling_rate, config.sampling_rate), num_frames, config)
    return block["envelope"]


class _LazyContours(Mapping[str, np.ndarray]):
    """Contours that are computed when they are first asked for.

    Beside the names that it lists, it knows ``envelope``: the rhythmogram's input, in float64. It
    also knows the ``melody`` and the ``periodicity`` of a fast pitch track, which are not stored.
    """

    def __init__(self, config: FeatureConfig) -> None:
        self._config = config
        self._known: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._known:
            if name == "p_values":  # These are never joined: the filters reach across blocks.
                contour = p_values(self["envelope"], self._config.rhythmogram)
            else:
                contour = self._computed(name)
            dtype = np.float64 if name == "envelope" else np.float32
            self._known[name] = contour.astype(dtype, copy=False)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(PROSODY_COLUMNS)

    def __len__(self) -> int:
        return len(PROSODY_COLUMNS)

    def __reduce__(self) -> tuple[Any, ...]:
        """Praat's objects cannot be pickled, so the finished contours are."""
        return dict, (dict(self),)

    @abstractmethod
    def _computed(self, name: str) -> np.ndarray:
        """The envelope, or any contour but the P-values."""


class _Block(_LazyContours):
    """The contours of up to 40 s of audio."""

    def __init__(self, samples: np.ndarray, num_frames: int, config: FeatureConfig) -> None:
        super().__init__(config)
        self._audio = samples, config.sampling_rate, num_frames

    def _computed(self, name: str) -> np.ndarray:
        match name:
            case "f0_hz":
                return self._pitch.f0_hz
            case "voicing":
                return self._pitch.voicing()
            case "jitter":
                return self._pitch.jitter()
            case "intensity_db":
                return self._energy[0]
            case "zero_crossings":
                return self._energy[1]
            case "loudness":
                return loudness_from_db(self["intensity_db"])
            case "melody":
                return _above_median(self._fast_pitch.f0_hz, self["intensity_db"])
            case "periodicity":
                return self._fast_pitch.strength
            case "envelope" if self._config.rhythmogram.front_end == "energy":
                return energy_envelope(self["intensity_db"])
            case "envelope":
                return nerve_response(*self._audio)
        raise KeyError(name)

    @cached_property
    def _energy(self) -> tuple[np.ndarray, np.ndarray]:
        return energy_contours(*self._audio)

    @cached_property
    def _fast_pitch(self) -> PitchTrack:
        return track_fast_pitch(*self._audio, self._config.pitch)

    @cached_property
    def _pitch(self) -> PitchTrack:
        config = self._config
        track = track_pitch(*self._audio, config.pitch)
        if config.repairs_low_voices and (
            narrower := low_voice_range(track.f0_hz, track.strength, self._energy[0], config.pitch)
        ):
            return track_pitch(*self._audio, narrower)
        return track


class _ReleasedBlock(_LazyContours):
    """The contours of a block whose audio is not held, but read again if its pitch is asked for."""

    def __init__(self, block: _Block, read: Callable[[], _Excerpt], config: FeatureConfig) -> None:
        super().__init__(config)
        self._known, self._read = {name: block[name] for name in _CHEAP}, read

    def _computed(self, name: str) -> np.ndarray:
        if name not in _JOINED:
            raise KeyError(name)
        excerpt = self._read()
        block = _Block(excerpt.samples, excerpt.num_frames, self._config)
        self._known = {each: block[each] for each in _JOINED}
        return self._known[name]


class _JoinedBlocks(_LazyContours):
    """The contours of several blocks, each cut down to its own frames, end to end."""

    def __init__(self, blocks: list[tuple[Contours, slice]], config: FeatureConfig) -> None:
        super().__init__(config)
        self._blocks = blocks

    def _computed(self, name: str) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(block[name][kept] for block, kept in self._blocks)])


class _Excerpt(NamedTuple):
    """A block's audio with its margins, at the configured rate."""

    samples: np.ndarray
    num_frames: int
    kept: slice
    """The block's frames within the excerpt."""
    place: slice
    """The block's frames within the whole."""

    def spectra(self, config: FeatureConfig) -> list[np.ndarray]:
        frames = spectral_frames(self.samples, config.sampling_rate)
        return [fit_length(each, self.num_frames)[self.kept] for each in frames]


class _Audio(NamedTuple):
    """Audio that is read a block at a time, at its own sampling rate."""

    read: Callable[[int, int], np.ndarray]
    """Gives the samples from one frame to another."""
    sampling_rate: int
    num_frames: int
    speaker_changes: Sequence[int] = ()
    is_lasting: bool = True
    """Whether it can still be read once its streams have been returned."""

    @classmethod
    def of(cls, cut: Cut) -> _Audio:
        def read(first: int, end: int) -> np.ndarray:
            return cut_audio(cut, first / FRAMES_PER_S, end / FRAMES_PER_S)

        num_frames = count_frames(cut.num_samples, cut.sampling_rate)
        return cls(read, cut.sampling_rate, num_frames, speaker_changes(cut))

    def excerpts(self, config: FeatureConfig) -> Iterator[_Excerpt]:
        for start, end in pitch_blocks(self.num_frames, self.speaker_changes):
            yield self.excerpt(start, end, config)

    def excerpt(self, start: int, end: int, config: FeatureConfig) -> _Excerpt:
        first, last = max(start - _MARGIN_FRAMES, 0), end + _MARGIN_FRAMES
        samples = resample(self.read(first, last), self.sampling_rate, config.sampling_rate)
        length = min(last, self.num_frames) - first
        return _Excerpt(samples, length, slice(start - first, end - first), slice(start, end))


def _streams(audio: _Audio, config: FeatureConfig, with_spectra: bool) -> Streams:
    """Contours are computed on demand. For that, audio is held if it is short, or read again."""
    mfcc = np.zeros((audio.num_frames, NUM_CEPSTRA), np.float32)
    log_mel = np.zeros((audio.num_frames, NUM_MEL_FILTERS), np.float16)
    blocks: list[tuple[Contours, slice]] = []
    for excerpt in audio.excerpts(config):
        if with_spectra:
            mfcc[excerpt.place], log_mel[excerpt.place] = excerpt.spectra(config)
        block = _Block(excerpt.samples, excerpt.num_frames, config)
        if excerpt.place == slice(0, audio.num_frames):
            return Streams(mfcc, block, log_mel)
        if audio.num_frames <= _MAX_HELD_FRAMES:
            blocks.append((block, excerpt.kept))
        elif audio.is_lasting:
            read = partial(audio.excerpt, excerpt.place.start, excerpt.place.stop, config)
            blocks.append((_ReleasedBlock(block, read, config), excerpt.kept))
        else:
            blocks.append(({name: block[name] for name in _JOINED}, excerpt.kept))
    return Streams(mfcc, _JoinedBlocks(blocks, config), log_mel)
