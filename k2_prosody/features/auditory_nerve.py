"""The summed auditory-nerve response: the original input of the auditory primal sketch."""

from __future__ import annotations

import numpy as np
from numba import njit

from k2_prosody.features.audio import resample
from k2_prosody.features.grid import FRAMES_PER_S

__all__ = ["nerve_response"]

_RATE = 16000  # The hair cell's difference equations need a step under 0.1 ms.
_CHANNELS = 32
_LOWEST_HZ, _HIGHEST_HZ = 80.0, 6000.0
_EAR_PASS_BAND_HZ = (450.0, 5000.0)
# The cell's unit is 30 dB SPL. Samples count as pascals played 10 dB louder, which puts a usual
# recording between the cell's threshold and its saturation.
_INPUT_GAIN = 1 / (2e-5 * 10 ** ((30 - 10) / 20))

# Meddis's inner hair cell with a high spontaneous rate; his symbols, rates a second.
_A, _B, _G, _Y, _L, _R, _X, _H = 5.0, 300.0, 2000.0, 5.05, 2500.0, 6580.0, 66.31, 50000.0


def nerve_response(samples: np.ndarray, sampling_rate: int, num_frames: int) -> np.ndarray:
    """Spikes a second above the spontaneous rate, averaged over fibres: float32 ``[T]``.

    A band-pass stands for the outer and middle ear, gammatone filters evenly spaced in ERB rate
    for the basilar membrane, and Meddis's model for each inner hair cell. ``samples`` are mono,
    with full scale at 1.
    """
    if len(samples) == 0:
        return np.zeros(num_frames, np.float32)
    from scipy import signal  # Slow to import, and the default front end does without it.

    ear = signal.butter(1, _EAR_PASS_BAND_HZ, "bandpass", fs=_RATE, output="sos")
    pressure = _INPUT_GAIN * signal.sosfilt(ear, resample(samples, sampling_rate, _RATE))
    erb_hz = np.geomspace(24.7 + 0.108 * _LOWEST_HZ, 24.7 + 0.108 * _HIGHEST_HZ, _CHANNELS)
    centre_hz = (erb_hz - 24.7) / 0.108
    poles = np.exp(2 * np.pi * (-1.019 * erb_hz + 1j * centre_hz) / _RATE)
    rate = _excess_firing(pressure, poles, num_frames, _RATE // FRAMES_PER_S)
    return np.maximum(rate, 0).astype(np.float32)


@njit(cache=True, fastmath=True, error_model="numpy")
def _excess_firing(pressure: np.ndarray, poles: np.ndarray, frames: int, hop: int) -> np.ndarray:
    """Each channel depends on its own past, so the inner loops run over channels, in SIMD lanes."""
    step_s, channels = 1 / _RATE, len(poles)
    resting_release = _G * _A / (_A + _B)
    resting_cleft = _Y * resting_release / (_L * resting_release + _Y * (_L + _R))
    pole_real, pole_imaginary = poles.real.copy(), poles.imag.copy()
    gain = 2 * (1 - np.abs(poles)) ** 4
    # A gammatone filter is a cascade of four complex one-pole filters.
    real_1, real_2, real_3, real_4 = [np.zeros(channels) for _ in range(4)]
    imaginary_1, imaginary_2, imaginary_3, imaginary_4 = [np.zeros(channels) for _ in range(4)]
    # A hair cell's transmitter is in its free pool, in the synaptic cleft, or in its store.
    cleft = np.full(channels, resting_cleft)
    free, store = cleft * (_L + _R) / resting_release, cleft * _R / _X
    excess, in_frame = np.zeros(frames), np.zeros(channels)
    for frame in range(frames):
        in_frame[:] = 0.0
        for sample in pressure[frame * hop : (frame + 1) * hop]:
            for c in range(channels):
                pole = complex(pole_real[c], pole_imaginary[c])
                # The small constant keeps digital silence from decaying into slow denormals.
                first = pole * complex(real_1[c], imaginary_1[c]) + gain[c] * sample + 1e-20
                second = pole * complex(real_2[c], imaginary_2[c]) + first
                third = pole * complex(real_3[c], imaginary_3[c]) + second
                fourth = pole * complex(real_4[c], imaginary_4[c]) + third
                real_1[c], imaginary_1[c] = first.real, first.imag
                real_2[c], imaginary_2[c] = second.real, second.imag
                real_3[c], imaginary_3[c] = third.real, third.imag
                real_4[c], imaginary_4[c] = fourth.real, fourth.imag
            for c in range(channels):
                drive = max(real_4[c] + _A, 0.0)
                released = _G * drive / (drive + _B) * free[c]
                free[c] += step_s * (_Y * max(1 - free[c], 0.0) + _X * store[c] - released)
                store[c] += step_s * (_R * cleft[c] - _X * store[c])
                cleft[c] += step_s * (released - (_L + _R) * cleft[c])
                in_frame[c] += cleft[c] - resting_cleft
        excess[frame] = in_frame.sum()
    return excess * _H / (hop * channels)
