"""F0, voicing and jitter from Praat's autocorrelation pitch and glottal pulses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import parselmouth
from parselmouth.praat import call
from scipy.ndimage import median_filter

from k2_prosody.features.audio import resample
from k2_prosody.features.config import PitchConfig
from k2_prosody.features.grid import FRAME_SHIFT_S, FRAMES_PER_S, frame_centres_s

__all__ = [
    "PitchTrack",
    "local_jitter",
    "low_voice_range",
    "pitch_range",
    "track_fast_pitch",
    "track_pitch",
]

# Praat's time goes on FFTs and on refining each candidate, so it is given a narrow band.
_RATE = 8000
_COARSE_RATE = 4000
_COARSE_CANDIDATES = 3
_COARSE_STEP_S = 0.05

_PERIODS_PER_WINDOW = 3  # Fixed by Praat.
_VOICING_THRESHOLD = 0.45  # Praat's default.
_MIN_VOICED_FRAMES = 4
_BELOW_FIRST_QUARTILE, _ABOVE_THIRD_QUARTILE = 0.65, 2.0

_FAST_PERIODS = 2  # Of the cross-correlation's window, fixed by Praat.
_FAST_FLOOR_HZ = 75.0  # It keeps mains hum out, and the windows short.
_FAST_HEADROOM = 1.7
_FAST_CANDIDATES = 6
_FAST_SILENCE_THRESHOLD, _FAST_VOICING_THRESHOLD = 0.02, 0.4
_LOW_PASS = np.array([0.03, 0.235, 0.47, 0.235, 0.03])  # At 4 kHz, this halves a tone of 880 Hz.

# What tells a low voice with resonances in its track from a high voice; see low_voice_range.
_LOW_VOICE_HZ, _LOWEST_RESONANCE_HZ = 110.0, 280.0
_MIN_LOW_SHARE, _MIN_RESONANCE_SHARE = 0.2, 0.03
_PERIODIC_STRENGTH = 0.9
_HUM_BELOW_DB = 10.0

_CLICK_FRAMES = 10
_CLICK_HEIGHT = 4.0  # times the highest level that lasts for longer

_JITTER_WINDOW_S = 0.06
_LONGEST_PERIOD_S, _PERIOD_FACTOR = 0.02, 1.3  # The defaults of Praat's "Get jitter".


@dataclass(frozen=True, eq=False)
class PitchTrack:
    """Praat's pitch on ``T`` frames of the grid. Voicing and jitter cost more, so they wait."""

    f0_hz: np.ndarray
    """``[T]``, and 0 where unvoiced."""
    strength: np.ndarray
    """``[T]``: the normalised autocorrelation at the chosen period, and 0 where unvoiced."""
    sound: parselmouth.Sound | None = None
    pitch: parselmouth.Pitch | None = None
    """Praat's objects, or ``None`` for digital silence."""

    def voicing(self) -> np.ndarray:
        """``[T]``, from 0 to 1: :attr:`strength` in a voiced frame.

        In an unvoiced frame it is that of the best rejected period, up to the voicing threshold.
        """
        if self.pitch is None:
            return self.strength
        candidates = self.pitch.to_array()
        in_range = (candidates["frequency"] > 0) & (candidates["frequency"] < self.pitch.ceiling)
        rejected = np.where(in_range, candidates["strength"], 0).max(axis=0)
        return np.where(self.f0_hz > 0, self.strength, np.clip(rejected, 0, _VOICING_THRESHOLD))

    def jitter(self) -> np.ndarray:
        """``[T]``: :func:`local_jitter` over 60 ms of glottal pulses, and 0 where unvoiced."""
        if self.pitch is None:
            return np.zeros(len(self.f0_hz))
        pulses_s, times_s = _pulses_s(self.sound, self.pitch), frame_centres_s(len(self.f0_hz))
        return local_jitter(pulses_s, times_s, _JITTER_WINDOW_S) * (self.f0_hz > 0)


def pitch_range(
    samples: np.ndarray, sampling_rate: int, config: PitchConfig
) -> tuple[float, float]:
    """The floor and ceiling in Hz that suit this voice, from the quartiles of a coarse pass.

    The range of ``config`` is returned as it is if it is not to adapt, or if too little is voiced.
    """
    limits = config.floor_hz, config.ceiling_hz
    shortest_s = _PERIODS_PER_WINDOW / config.floor_hz + _MIN_VOICED_FRAMES * _COARSE_STEP_S
    if not config.adapt or len(samples) < shortest_s * sampling_rate:
        return limits
    sound = parselmouth.Sound(resample(samples, sampling_rate, _COARSE_RATE), _COARSE_RATE)
    pitch = sound.to_pitch_ac(
        _COARSE_STEP_S, config.floor_hz, _COARSE_CANDIDATES, pitch_ceiling=config.ceiling_hz
    )
    f0_hz = pitch.selected_array["frequency"]
    f0_hz = f0_hz[(f0_hz > 0) & (f0_hz < config.ceiling_hz)]
    if len(f0_hz) < _MIN_VOICED_FRAMES:
        return limits
    return _around_quartiles(f0_hz, config)


def _around_quartiles(f0_hz: np.ndarray, config: PitchConfig) -> tuple[float, float]:
    low, high = np.percentile(f0_hz, [25, 75])
    floor_hz = max(config.floor_hz, _BELOW_FIRST_QUARTILE * low)
    return floor_hz, min(config.ceiling_hz, _ABOVE_THIRD_QUARTILE * high)


def low_voice_range(
    f0_hz: np.ndarray, strength: np.ndarray, intensity_db: np.ndarray, config: PitchConfig
) -> PitchConfig | None:
    """Find whether a track has taken a low voice's first formant for its F0.

    Between the slow, irregular pulses of creak the vocal tract rings, and that ringing is more
    periodic than the pulses are. The track then jumps between two far-apart groups of frames.
    The upper group is not taken for ringing if it is as periodic as a real voice, if much lies
    between the groups, or if the lower group is only a quiet hum.

    The contours are ``[T]``, as in :class:`PitchTrack`. The result is the fixed range with which to
    track again, or ``None`` if the track is sound.
    """
    voiced = f0_hz > 0
    low, high = voiced & (f0_hz < _LOW_VOICE_HZ), f0_hz > _LOWEST_RESONANCE_HZ
    if low.sum() < max(_MIN_LOW_SHARE * voiced.sum(), _MIN_VOICED_FRAMES):
        return None
    if high.sum() < _MIN_RESONANCE_SHARE * voiced.sum():
        return None
    between = ~high & (f0_hz > _ABOVE_THIRD_QUARTILE * np.median(f0_hz[low]))
    if (
        2 * between.sum() > low.sum()
        or np.median(strength[high]) > _PERIODIC_STRENGTH
        or np.median(intensity_db[low]) < np.median(intensity_db[high]) - _HUM_BELOW_DB
    ):
        return None
    return PitchConfig(*_around_quartiles(f0_hz[voiced & ~high & ~between], config), adapt=False)


def track_pitch(
    samples: np.ndarray, sampling_rate: int, num_frames: int, config: PitchConfig
) -> PitchTrack:
    """Run Praat's autocorrelation pitch tracker on float32 ``[n]`` samples.

    The range of ``config`` is first narrowed to the voice, if it is to adapt.
    """
    if _is_silent(samples, num_frames):
        return PitchTrack(np.zeros(num_frames), np.zeros(num_frames))
    samples = _without_clicks(resample(samples - samples.mean(), sampling_rate, _RATE), _RATE)
    floor_hz, ceiling_hz = pitch_range(samples, _RATE, config)
    sound = _padded_sound(samples, _RATE, num_frames, _PERIODS_PER_WINDOW / floor_hz)
    pitch = sound.to_pitch_ac(FRAME_SHIFT_S, floor_hz, pitch_ceiling=ceiling_hz)
    return _chosen(sound, pitch, ceiling_hz)


def track_fast_pitch(
    samples: np.ndarray, sampling_rate: int, num_frames: int, config: PitchConfig
) -> PitchTrack:
    """As :func:`track_pitch`, but able to follow the steep, high and fading rise of a question.

    It is Praat's cross-correlation tracker, whose window is short, on the lowest harmonics, which
    stay alike from one period to the next even while F0 moves. It has more false frames.
    """
    if _is_silent(samples, num_frames):
        return PitchTrack(np.zeros(num_frames), np.zeros(num_frames))
    lowest_hz = min(max(config.floor_hz, _FAST_FLOOR_HZ), config.ceiling_hz / 2)
    samples = resample(samples - samples.mean(), sampling_rate, _COARSE_RATE)
    samples = _without_clicks(samples, _COARSE_RATE)
    floor_hz, ceiling_hz = pitch_range(samples, _COARSE_RATE, replace(config, floor_hz=lowest_hz))
    ceiling_hz = min(_FAST_HEADROOM * ceiling_hz, config.ceiling_hz)
    low_band = np.convolve(samples, _LOW_PASS)[len(_LOW_PASS) // 2 :][: len(samples)]
    sound = _padded_sound(low_band, _COARSE_RATE, num_frames, _FAST_PERIODS / floor_hz)
    pitch = sound.to_pitch_cc(
        FRAME_SHIFT_S,
        floor_hz,
        _FAST_CANDIDATES,
        silence_threshold=_FAST_SILENCE_THRESHOLD,
        voicing_threshold=_FAST_VOICING_THRESHOLD,
        pitch_ceiling=ceiling_hz,
    )
    return _chosen(sound, pitch, ceiling_hz)


def _without_clicks(samples: np.ndarray, sampling_rate: int) -> np.ndarray:
    """Clip brief sounds that tower over the rest.

    Praat takes whatever lies far under a sound's highest sample for silence, so one knock on the
    microphone would leave all of a quiet voice unvoiced.
    """
    starts = np.arange(0, len(samples), sampling_rate // FRAMES_PER_S)
    peaks = np.maximum.reduceat(np.abs(samples), starts)
    lasting = median_filter(peaks, 2 * _CLICK_FRAMES + 1, mode="constant").max()
    if lasting == 0 or peaks.max() <= _CLICK_HEIGHT * lasting:
        return samples
    return samples.clip(-2 * lasting, 2 * lasting)


def _is_silent(samples: np.ndarray, num_frames: int) -> bool:
    return num_frames == 0 or len(samples) == 0 or samples.min() == samples.max()


def _chosen(sound: parselmouth.Sound, pitch: parselmouth.Pitch, ceiling_hz: float) -> PitchTrack:
    chosen = pitch.selected_array
    voiced = (chosen["frequency"] > 0) & (chosen["frequency"] < ceiling_hz)
    strength = np.clip(chosen["strength"], 0, 1)
    return PitchTrack(chosen["frequency"] * voiced, strength * voiced, sound, pitch)


def _padded_sound(
    samples: np.ndarray, rate: int, num_frames: int, window_s: float
) -> parselmouth.Sound:
    """Pad so that Praat, which centres its frames in the sound, puts them on the grid."""
    margin = round((window_s - FRAME_SHIFT_S / 2) / 2 * rate)
    length = num_frames * rate // FRAMES_PER_S
    padded = np.zeros(length + 2 * margin)
    padded[margin : margin + min(length, len(samples))] = samples[:length]
    return parselmouth.Sound(padded, rate, start_time=-margin / rate)


def _pulses_s(sound: parselmouth.Sound, pitch: parselmouth.Pitch) -> np.ndarray:
    pulses = call([sound, pitch], "To PointProcess (cc)")
    if call(pulses, "Get number of points") == 0:
        return np.zeros(0)
    return call(pulses, "To Matrix").values[0].copy()


def local_jitter(pulses_s: np.ndarray, times_s: np.ndarray, window_s: float) -> np.ndarray:
    """Mean change between consecutive periods over their mean length, around each of ``times_s``.

    As in Praat, a pair of periods is left out if one is over 20 ms or they differ by over 30%.

    ``pulses_s`` are the increasing times of glottal pulses, and ``window_s`` is the whole width
    around each time. The result is float64, and 0 where a window holds no pair of periods.
    """
    periods = np.diff(pulses_s)
    longer, shorter = np.maximum(periods[1:], periods[:-1]), np.minimum(periods[1:], periods[:-1])
    valid = (longer <= _LONGEST_PERIOD_S) & (longer <= _PERIOD_FACTOR * shorter)
    change = np.append(0, np.cumsum((longer - shorter)[valid]))
    length = np.append(0, np.cumsum((longer + shorter)[valid] / 2))
    edges_s = np.stack([times_s - window_s / 2, times_s + window_s / 2])
    first, end = np.searchsorted(pulses_s[1:-1][valid], edges_s)
    return (change[end] - change[first]) / np.maximum(length[end] - length[first], 1e-9)
