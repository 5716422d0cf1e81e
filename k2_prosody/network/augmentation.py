"""Random changes of tempo, room, background and voice, made directly to log-mel energies."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from k2_prosody.network.non_speech import NonSpeech
from k2_prosody.network.normalisation import normalised

__all__ = ["LabelledFrames", "in_other_voices", "recorded_elsewhere"]

_TEMPO = 0.2  # the largest change, as a natural log
_WARPS = (0.06, 0.02)  # the largest shifts, as shares of the mel axis: a bow and an S-curve
_MASKED_BANDS, _MASKED_FRAMES = 2.1, 2.8  # the most on each side of a mask's centre
# Shares of the cuts:
_REVERBERANT, _NOISY, _ACCOMPANIED, _GATED, _BAND_LIMITED = 0.2, 0.15, 0.08, 0.04, 0.08
_INTERLUDE_SHARE = 0.11  # of the frames
_INTERLUDE_FRAMES = (50, 800)
_NEAR_SPEECH_FRAMES = 25
_KEEPS_SILENCE = 0.25
_SILENT = np.float32(1e-7)  # the energy that the features give to digital silence


class LabelledFrames(NamedTuple):
    """Frames, and what the network should say of them. All three have the same leading axes."""

    values: np.ndarray
    """``float32[..., bands]``."""
    state: np.ndarray
    """The tied state: 0 outside speech, and -1 inside a word with no pronunciation."""
    phone: np.ndarray
    """The phone whose middle the frame is, or else 0."""


def recorded_elsewhere(
    cut: LabelledFrames, sounds: NonSpeech, rng: np.random.Generator
) -> LabelledFrames:
    """Give a cut's log-mel energies another tempo and other conditions, and normalise them.

    Some cuts get a stretch with no speech before or after them. Most of the others lose their long
    silences, which take time and teach little.
    """
    log_mel, state, phone = _at_another_tempo(cut, rng)
    power = np.exp(log_mel, dtype=np.float32)
    level = power.mean()
    has_interlude = rng.random() < _INTERLUDE_SHARE * len(power) / np.mean(_INTERLUDE_FRAMES)
    if has_interlude:
        added = _interlude(level, np.quantile(power, 0.1, axis=0), sounds, rng)
        edges = (len(added), 0) if rng.random() < 0.5 else (0, len(added))
        power = np.vstack([added, power] if edges[0] else [power, added])
        state, phone = np.pad(state, edges), np.pad(phone, edges)
    power = _in_other_conditions(power, level, state != 0, sounds, rng)
    kept = maximum_filter1d(state != 0, 2 * _NEAR_SPEECH_FRAMES + 1)
    kept |= has_interlude or not kept.any() or rng.random() < _KEEPS_SILENCE
    inputs = normalised(np.log(np.maximum(power, _SILENT), dtype=np.float32))
    return LabelledFrames(inputs[kept], state[kept], phone[kept])


def in_other_voices(chunks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Warp, colour and mask each of ``float32[chunks, frames, bands]`` normalised energies."""
    count, frames, bands = chunks.shape
    gain = np.exp(rng.normal(0, 0.12, (count, 1, 1)))
    voices = _warps(count, bands, rng) * _masks(count, bands, _MASKED_BANDS, rng)[:, None] * gain
    changed = chunks @ voices.astype(np.float32)
    ripples = np.cos(np.pi * np.arange(4)[:, None] * np.linspace(0, 1, bands))
    changed += rng.normal(0, 0.1, (count, 1, len(ripples))) @ ripples
    return changed * _masks(count, frames, _MASKED_FRAMES, rng)[:, :, None]


def _at_another_tempo(cut: LabelledFrames, rng: np.random.Generator) -> LabelledFrames:
    tempo = np.exp(rng.uniform(-_TEMPO, _TEMPO))
    frame = np.arange(0, len(cut.state), tempo).astype(int).clip(max=len(cut.state) - 1)
    phone, middles = np.zeros_like(frame), np.flatnonzero(cut.phone)
    phone[(middles / tempo).astype(int)] = cut.phone[middles]
    return LabelledFrames(cut.values[frame], cut.state[frame], phone)


def _interlude(
    level: float, quiet: np.ndarray, sounds: NonSpeech, rng: np.random.Generator
) -> np.ndarray:
    """Mel energies of digital silence, or of music, noise or breaths in the cut's own room."""
    frames, kind = int(rng.integers(*_INTERLUDE_FRAMES)), rng.random()
    if kind < 0.06:
        return np.zeros((frames, len(quiet)), np.float32)
    clips, decibels = (sounds.brief, (-35, -10)) if kind < 0.2 else (sounds.lasting, (-25, 8))
    sound = _excerpt(clips, frames, rng) * level * 10 ** (rng.uniform(*decibels) / 10)
    sound += _steady_noise(quiet, frames, rng)
    return _band_limited(sound, rng) if rng.random() < 0.25 else sound


def _in_other_conditions(
    power: np.ndarray,
    level: float,
    is_speech: np.ndarray,
    sounds: NonSpeech,
    rng: np.random.Generator,
) -> np.ndarray:
    """Perhaps add a room's echo, noise or music, a noise gate, or a telephone's bandwidth."""
    frames, bands = power.shape
    if rng.random() < _REVERBERANT:
        decay, strength = np.exp(-1 / rng.uniform(2, 7)), 10 ** rng.uniform(-2, -0.7)
        power = power + lfilter([0, 0, strength * decay**2], [1, -decay], power, axis=0)
    if rng.random() < _NOISY:
        spectrum = np.sqrt(power.mean(axis=0)) * np.exp(np.cumsum(rng.normal(0, 0.3, bands)))
        spectrum *= level / (spectrum.mean() + _SILENT) / 10 ** rng.uniform(1, 3)
        power = power + _steady_noise(spectrum, frames, rng)
    if rng.random() < _ACCOMPANIED:
        power = power + _excerpt(sounds.lasting, frames, rng) * level / 10 ** rng.uniform(0.8, 2.5)
    if rng.random() < _GATED:
        power = power * maximum_filter1d(is_speech, rng.integers(1, 20))[:, None]
    return _band_limited(power, rng) if rng.random() < _BAND_LIMITED else power


def _band_limited(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    is_cut = np.linspace(0, 1, power.shape[1]) > rng.uniform(0.68, 0.9)
    return power * np.where(is_cut, 10 ** rng.uniform(-8, -4), 1)


def _excerpt(clips: np.ndarray, frames: int, rng: np.random.Generator) -> np.ndarray:
    clip = clips[rng.integers(len(clips))]
    return clip[(rng.integers(len(clip)) + np.arange(frames)) % len(clip)]


def _steady_noise(spectrum: np.ndarray, frames: int, rng: np.random.Generator) -> np.ndarray:
    return spectrum * np.exp(0.5 * rng.standard_normal((frames, len(spectrum)), np.float32))


def _warps(count: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """``[count, bands, bands]``: interpolations along a bent mel axis, as for another throat."""
    band, place = np.arange(bands), np.linspace(0, 1, bands)
    shapes = np.sin(np.pi * place**0.8), np.sin(2 * np.pi * place)
    source = band + rng.uniform(-0.5, 0.5, (count, 1))
    for most, shape in zip(_WARPS, shapes):
        source += bands * rng.uniform(-most, most, (count, 1)) * shape
    return np.maximum(1 - np.abs(band[:, None] - source.clip(0, bands - 1)[:, None]), 0)


def _masks(count: int, size: int, reach: float, rng: np.random.Generator) -> np.ndarray:
    """``bool[count, size]``: false in up to two stretches, as in SpecAugment."""
    distance = np.abs(np.arange(size) - rng.uniform(0, size, (2, count, 1)))
    return (distance > rng.uniform(-1, reach, (2, count, 1))).all(axis=0)
