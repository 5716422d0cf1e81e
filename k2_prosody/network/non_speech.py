"""Made-up music, noise and breaths, from which the network learns what is not speech."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.features.spectra import spectral_frames

__all__ = ["NonSpeech"]

_CLIP_S = 8
_MUSIC_SHARE = 0.75
_SCALES = (0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 3, 5, 7, 10)  # in semitones
_PERIOD_SAMPLES = 1024  # of the table that holds an instrument's wave


class NonSpeech(NamedTuple):
    """Clips of one length, as ``float32[clips, frames, bands]`` mel energies with a mean of 1."""

    lasting: np.ndarray
    """Music and noise, which may also lie behind speech."""
    brief: np.ndarray
    """Breaths, clicks and knocks, with silence between them."""

    @classmethod
    def made(cls, frames: int, sampling_rate: int, rng: np.random.Generator) -> "NonSpeech":
        """About ``frames`` of lasting sounds, and a quarter as many of brief ones."""

        def clips(kinds: list[Callable[[int, np.random.Generator], np.ndarray]]) -> np.ndarray:
            sounds = (_at_unit_level(kind(sampling_rate, rng)).astype(np.float32) for kind in kinds)
            log_mel = np.stack([spectral_frames(each, sampling_rate)[1] for each in sounds])
            power = np.exp(log_mel, dtype=np.float32)
            return power / power.mean(axis=(1, 2), keepdims=True)

        count = max(frames // (_CLIP_S * FRAMES_PER_S), 4)
        tunes = round(_MUSIC_SHARE * count)
        lasting = clips([_music] * tunes + [_noise] * (count - tunes))
        return cls(lasting, clips([_breaths_and_clicks] * (count // 4)))


def _music(rate: int, rng: np.random.Generator) -> np.ndarray:
    """A few instruments in one key and tempo, perhaps with drums, in a hall."""
    beat = int(rate * rng.uniform(0.1, 0.5))
    key = rng.uniform(0, 12) + np.add.outer(12 * np.arange(7), _SCALES[rng.integers(3)]).ravel()
    notes_hz = 33 * 2 ** (key / 12)
    parts = [_instrument(notes_hz, beat, rate, rng) for _ in range(rng.choice([1, 1, 2, 3, 4, 6]))]
    drums = [_drum(beat, rate, rng) for _ in range(rng.integers(4) * (rng.random() < 0.7))]
    mix = np.sum([_at_unit_level(part) * 10 ** rng.uniform(-0.8, 0) for part in parts], axis=0)
    mix += sum(_at_unit_level(drum) * 10 ** rng.uniform(-1.8, -0.3) for drum in drums)
    if rng.random() < 0.15:
        mix = np.tanh(mix * rng.uniform(1, 5))  # an overdriven amplifier
    echo = rng.standard_normal(rate) * np.exp(-np.arange(rate) / (rate * rng.uniform(0.02, 0.3)))
    echo[0] = np.linalg.norm(echo) * 10 ** rng.uniform(-0.3, 1.2)
    echo[0] *= 1 + 100 * (rng.random() < 0.3)  # a dry studio
    return irfft(rfft(mix) * rfft(echo, len(mix)), len(mix))


def _instrument(notes_hz: np.ndarray, beat: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Notes or chords of one timbre, which are plucked or held, and grow duller as they last."""
    lowest = rng.integers(len(notes_hz) * 2 // 3)
    notes_hz = notes_hz[lowest : lowest + 12]
    number = np.arange(1, max(min(rate / 2 / notes_hz[len(notes_hz) // 2], 80), 2))
    amplitude = number ** -rng.uniform(0.3, 2.5) * np.exp(rng.normal(0, 0.7, len(number)))
    bright, dull = (
        irfft(np.append(0, amplitude * number**-tilt), _PERIOD_SAMPLES) for tilt in (0, 1.5)
    )
    attack_s, decay_s, dulling_s = 10 ** rng.uniform((-2.7, -1.2, -1.3), (-0.7, 0.8, 0.7))
    vibrato = rng.uniform(0, 0.02) * (rng.random() < 0.3)
    beats, chord = rng.choice([1, 1, 2, 4]), rng.choice([1, 1, 2, 3, 4])
    rests, detuning = rng.uniform(0, 0.5), rng.uniform(0, 0.02) * (rng.random() < 0.3)
    sound, start = np.zeros(_CLIP_S * rate), 0
    while start < len(sound):
        length = beat * beats * rng.integers(1, 3)
        note = sound[start : start + int(length * rng.uniform(0.7, 1.3))]
        time_s, start = np.arange(len(note)) / rate, start + length
        if rng.random() < rests:
            continue
        release = np.minimum(time_s[::-1] / 0.03, 1)
        envelope = np.minimum(time_s / attack_s, 1) * np.exp(-time_s / decay_s) * release
        envelope *= rng.uniform(0.4, 1)
        periods = (time_s + vibrato * np.sin(35 * time_s) / 35) * _PERIOD_SAMPLES
        brightness = np.exp(-time_s / dulling_s)
        played_hz = rng.choice(notes_hz, chord)
        for hz in np.append(played_hz, played_hz * (1 + detuning) if detuning else []):
            place = (periods * hz).astype(np.int64) % _PERIOD_SAMPLES
            note += envelope * (dull[place] + brightness * (bright - dull)[place])
    return sound


def _drum(beat: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """One stroke, in a bar of eight half beats that repeats."""
    stroke, sound = _knock(rate, rng), np.zeros(_CLIP_S * rate)
    bar = rng.uniform(0.5, 1, 8) * (rng.random(8) < rng.uniform(0.2, 0.9))
    for number, start in enumerate(range(0, len(sound), beat // 2)):
        _add(sound, start, stroke * bar[number % 8])
    return sound


def _noise(rate: int, rng: np.random.Generator) -> np.ndarray:
    """A hiss or rumble that may swell, perhaps with a hum or with clatter like applause."""
    time_s = np.arange(_CLIP_S * rate) / rate
    knots = int(_CLIP_S * 10 ** rng.uniform(-0.3, 1.2))
    swell = rng.normal(0, rng.uniform(0, 0.8), knots)
    sound = _coloured(len(time_s), rng) * np.exp(
        np.interp(time_s, np.linspace(0, _CLIP_S, knots), swell)
    )
    if rng.random() < 0.3:
        wave = np.sin(2 * np.pi * 10 ** rng.uniform(1.7, 3.2) * time_s)
        sound += np.tanh(wave * rng.uniform(0.1, 20) + rng.random()) * 10 ** rng.uniform(-0.5, 1.5)
    if rng.random() < 0.3:
        knock = _knock(rate, rng) * 10 ** rng.uniform(0, 1.5)
        for start in _moments(10 ** rng.uniform(0, 1.5), rate, rng):
            _add(sound, start, knock * rng.uniform(-1, 1))
    return sound


def _breaths_and_clicks(rate: int, rng: np.random.Generator) -> np.ndarray:
    sound = np.zeros(_CLIP_S * rate)
    for start in _moments(1.0, rate, rng):
        length = int(rate * rng.uniform(0.25, 0.8))
        breath = _coloured(length, rng) * np.hanning(length) ** rng.uniform(0.5, 1.5)
        _add(sound, start, breath if rng.random() < 0.6 else 3 * _knock(rate, rng))
    return sound


def _knock(rate: int, rng: np.random.Generator) -> np.ndarray:
    """Anything from a click to a cymbal, or a bass drum's falling tone."""
    time_s = np.arange(rate // 2) / rate
    tone = np.sin(rng.uniform(300, 1500) * (time_s + 0.03 * -np.expm1(-time_s / 0.03)))
    body = tone if rng.random() < 0.25 else _coloured(len(time_s), rng)
    return body * np.exp(-time_s / 10 ** rng.uniform(-2.7, -0.9))


def _coloured(length: int, rng: np.random.Generator) -> np.ndarray:
    """Noise whose spectrum has a random slope and random bumps."""
    spectrum = rfft(rng.standard_normal(size := next_fast_len(length, real=True)))
    place = np.linspace(0, 1, len(spectrum))
    log_gain = np.cumsum(rng.normal(rng.uniform(-0.5, 0.05), rng.uniform(0.1, 0.7), 16))
    gain = np.exp(np.interp(np.sqrt(place), np.linspace(0, 1, 16), log_gain))
    return _at_unit_level(irfft(spectrum * gain, size)[:length])


def _moments(per_second: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(_CLIP_S * rate, size=int(_CLIP_S * per_second))


def _add(sound: np.ndarray, start: int, part: np.ndarray) -> None:
    sound[start : start + len(part)] += part[: len(sound) - start]


def _at_unit_level(sound: np.ndarray) -> np.ndarray:
    return sound / (sound.std() + 1e-9)
