"""Lhotse's MFCC and log-mel filterbank energies, from one pass of its FFT."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from k2_prosody.features.grid import FRAMES_PER_S

__all__ = ["NUM_CEPSTRA", "NUM_MEL_FILTERS", "spectral_frames"]

NUM_CEPSTRA = 13
NUM_MEL_FILTERS = 40
# The defaults of Lhotse's MfccConfig, which are Kaldi's.
_MFCC_FILTERS, _LIFTER, _LOWEST_HZ, _BELOW_NYQUIST_HZ = 23, 22, 20.0, 400.0
_SHORTEST_FRAMES = 4  # Lhotse needs a whole window.


def spectral_frames(samples: np.ndarray, sampling_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute what Lhotse's ``Mfcc`` and ``Fbank`` extractors would from float32 ``[n]``.

    Returns:
        The MFCC, float32 ``[T, 13]``, and the natural logs of the mel energies, float16
        ``[T, 40]``. Audio under 40 ms is padded to that length.
    """
    import torch

    fft, filters, to_cepstra = _layers(sampling_rate)
    if (missing := _SHORTEST_FRAMES * sampling_rate // FRAMES_PER_S - len(samples)) > 0:
        samples = np.pad(samples, (0, missing))
    with torch.no_grad():
        spectrum = fft(torch.from_numpy(samples)[None])[0].numpy()
    # NumPy multiplies these narrow matrices several times faster than torch does.
    energies = (spectrum.real**2 + spectrum.imag**2) @ filters
    logs = np.log(np.maximum(energies, np.finfo(np.float32).eps))
    return logs[:, :_MFCC_FILTERS] @ to_cepstra, logs[:, _MFCC_FILTERS:].astype(np.float16)


@cache
def _layers(sampling_rate: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """Lhotse's FFT, its two mel banks side by side, and its DCT with the lifter folded in."""
    from lhotse.features.kaldi.layers import Wav2FFT, Wav2MFCC, get_mel_banks

    fft = Wav2FFT(sampling_rate, use_energy=False)
    banks = [
        get_mel_banks(count, fft.fft_length, sampling_rate, _LOWEST_HZ, -_BELOW_NYQUIST_HZ)[0]
        for count in (_MFCC_FILTERS, NUM_MEL_FILTERS)
    ]
    filters = np.pad(np.vstack(banks).T, ((0, 1), (0, 0)))  # They leave out the Nyquist bin.
    dct = Wav2MFCC.make_dct_matrix(NUM_CEPSTRA, _MFCC_FILTERS)
    return fft, filters, (dct * Wav2MFCC.make_lifter(NUM_CEPSTRA, _LIFTER)).numpy()
