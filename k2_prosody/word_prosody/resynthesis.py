"""Real speech on drawn melodies, by Praat's overlap-add, and as a poor recording would have it."""

from collections.abc import Sequence

import numpy as np
import parselmouth
from parselmouth.praat import call
from scipy import ndimage, signal

from k2_prosody.features.audio import resample
from k2_prosody.features.grid import FRAME_SHIFT_S, FRAMES_PER_S, frame_centres_s
from k2_prosody.word_prosody.drawn_tunes import DrawnTune, Voice, draw_tune
from k2_prosody.word_prosody.tune_network import Tune

__all__ = ["Resynthesiser", "recorded"]

_PITCH_RATE = 8000
_LOWEST_HZ, _HIGHEST_HZ = 51.0, 680.0  # Praat takes a longer period than 20 ms for no voice.
_CLEAR_SHARE = 0.6  # of a last vowel, which must be voiced for a rise to be imposed on it
_CODA_FRAMES = 15


class Resynthesiser:
    """Says one stretch of speech again and again, with new tunes and accents.

    Args:
        samples: Float32 ``[n]``, a whole number of frames.
        rate: Their sampling rate.
        median_hz: Of the speaker's voice.
    """

    def __init__(self, samples: np.ndarray, rate: int, median_hz: float) -> None:
        self._rate, self._median_hz = rate, median_hz
        self._frames = np.arange(len(samples) * FRAMES_PER_S // rate)
        pitch = parselmouth.Sound(resample(samples, rate, _PITCH_RATE), _PITCH_RATE).to_pitch_ac(
            FRAME_SHIFT_S,
            max(0.55 * median_hz, 55),
            silence_threshold=0.02,
            voicing_threshold=0.33,
            pitch_ceiling=2 * median_hz,
        )
        times_s = frame_centres_s(len(self._frames))
        semitones = 12 * np.log2([pitch.get_value_at_time(time_s) for time_s in times_s])
        self.voiced = np.isfinite(semitones)
        self._manipulation = call([parselmouth.Sound(samples, rate), pitch], "To Manipulation")
        self._ripple = np.zeros(len(self._frames))  # What consonants do to the pitch is kept.
        if self.voiced.any():
            own = np.interp(self._frames, self._frames[self.voiced], semitones[self.voiced])
            smooth = ndimage.gaussian_filter1d(ndimage.median_filter(own, 9), 5)
            self._ripple = (own - smooth).clip(-2, 2)

    def say(
        self, phrases: Sequence[np.ndarray], random: np.random.Generator
    ) -> tuple[np.ndarray, list[DrawnTune]]:
        """New samples and each phrase's tune, given each phrase's ``word_times``."""
        frames, voice, tunes = self._frames, Voice.random(random), []
        semitones, gain_db = np.zeros((2, len(frames)))
        for times in phrases:
            tunes.append(drawn := draw_tune(times, self._voice_end(times[-1]), voice, random))
            own = frames >= (times[0, 0] if len(tunes) > 1 else 0)
            semitones[own] = self._melody(drawn, random)[own]
            gain_db[own] = self._gain_db(drawn, times[drawn.nucleus], random)[own]
        wander = ndimage.gaussian_filter1d(random.normal(0, random.uniform(0.5, 3), len(frames)), 7)
        semitones += wander + random.uniform(0.4, 1.1) * self._ripple + random.uniform(-1.5, 2.5)
        f0_hz = (self._median_hz * 2 ** (semitones / 12)).clip(_LOWEST_HZ, _HIGHEST_HZ)
        pitch = call(call(parselmouth.Sound(f0_hz, FRAMES_PER_S), "Down to Matrix"), "To Pitch")
        call([self._manipulation, call(pitch, "Down to PitchTier")], "Replace pitch tier")
        samples = call(self._manipulation, "Get resynthesis (overlap-add)").values[0]
        places = np.arange(len(samples)) * FRAMES_PER_S / self._rate
        return samples * np.interp(places, frames, 10 ** (gain_db / 20)), tunes

    def _voice_end(self, last_word: np.ndarray) -> int | None:
        onset, offset, end = last_word[3:]
        if self.voiced[onset:offset].sum() <= _CLEAR_SHARE * (offset - onset):
            return None
        return int(np.flatnonzero(self.voiced[: min(end, offset + _CODA_FRAMES)])[-1])

    def _melody(self, drawn: DrawnTune, random: np.random.Generator) -> np.ndarray:
        lines = np.interp(self._frames, *np.transpose(drawn.targets))
        melody = ndimage.gaussian_filter1d(lines, random.uniform(1, 2.5))
        creaks = (self._frames >= drawn.creak[0]) & (self._frames < drawn.creak[1])
        melody[creaks] = random.normal(-random.uniform(8, 22), random.uniform(0.2, 4), creaks.sum())
        return melody

    def _gain_db(
        self, drawn: DrawnTune, nucleus: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """A nucleus tends to be louder, and what follows an early fall to be softer."""
        is_lowered = drawn.is_early and drawn.tune in (Tune.FALL, Tune.FALL_RISE)
        own = random.uniform(0 if drawn.is_early else -2, 3)
        after = random.uniform(-6, 1.5) if is_lowered else random.uniform(-2, 2)
        steps = np.select([self._frames < nucleus[0], self._frames < nucleus[5]], [0, own], after)
        fade = random.uniform(0, 8) * np.clip((self._frames - drawn.fade) / 6, 0, 1)
        return ndimage.uniform_filter1d(steps, 5) - fade


def recorded(samples: np.ndarray, rate: int, random: np.random.Generator) -> np.ndarray:
    """The samples with some noise, and perhaps an echoing room, a thin microphone or mains hum."""
    if random.random() < 0.3:
        length = int(random.uniform(0.1, 0.6) * rate)
        echo = random.standard_normal(length) * np.geomspace(1, 1e-3, length)
        echo *= 10 ** (-random.uniform(2, 18) / 20) / np.linalg.norm(echo)
        samples = samples + signal.fftconvolve(samples, echo)[: len(samples)]
    if random.random() < 0.25:
        high_pass = signal.butter(2, random.uniform(80, 300), "high", fs=rate, output="sos")
        samples = signal.sosfilt(high_pass, samples)
    noise = signal.lfilter([1], [1, -random.uniform(0, 0.99)], random.standard_normal(len(samples)))
    if random.random() < 0.15:
        cycles = random.choice([100, 120, 150, 180]) * np.arange(len(samples)) / rate
        noise += 3 * noise.std() * np.sin(2 * np.pi * cycles)
    scale = samples.std() / noise.std() * 10 ** (-random.uniform(15, 55) / 20)
    return (samples + scale * noise).astype(np.float32)
