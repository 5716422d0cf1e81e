"""The network that hears tunes and accents in a pitch track, with all the track's errors."""

from enum import IntEnum
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.word_prosody.networks import weights_of, with_weights

__all__ = [
    "ACCENT",
    "NUCLEUS",
    "NUM_PITCH_INPUTS",
    "NUM_TUNE_CUES",
    "PHRASE_PAUSE_FRAMES",
    "TUNES",
    "Tune",
    "TuneNetwork",
    "frame_inputs",
]


class Tune(IntEnum):
    """What the pitch does from a phrase's last accent, its *nucleus*, to its end."""

    FALL = 0
    HIGH_RISE = 1
    """As in a question."""
    LOW_RISE = 2
    """It climbs only to the middle of the voice's range, as when more is coming."""
    FALL_RISE = 3
    LEVEL = 4


TUNES, NUCLEUS, ACCENT = slice(len(Tune)), slice(len(Tune), 2 * len(Tune)), 2 * len(Tune)
"""A word's outputs are logits: of each tune, if a phrase ends there; of being the nucleus, if the
phrase has each tune; and of having any accent. A low word is the nucleus of a rise, but follows
that of a fall."""
NUM_TUNE_CUES = 32
NUM_PITCH_INPUTS = 4
"""So many of the :func:`frame_inputs` tell of pitch, and they come first."""
PHRASE_PAUSE_FRAMES = 15
"""A pause this long ends a phrase, in training and for a model that has learnt no marks."""

_FORMAT = ("tune network", 1)
_NUM_INPUTS = 8
_WIDTH = 32
_JUMP_ST = 3.0
_SILENT_DB = 40.0


def frame_inputs(features: CutFeatures) -> np.ndarray:
    """``float32[T, 8]``: the melody, the loudness and how hissy the sound is. Silence is zeros."""
    (semitones, strength), intensity_db = features.melody, features.intensity_db
    voiced = strength > 0
    step = np.diff(semitones, prepend=0) * (voiced & np.append(False, voiced[:-1]))
    loud_db = np.percentile(intensity_db[voiced], 80) if voiced.any() else np.inf
    level = np.maximum(intensity_db - loud_db + _SILENT_DB, 0) / _SILENT_DB
    pitch = semitones.clip(-14, 20) / 5, np.tanh(semitones / 3), np.tanh(step), abs(step) > _JUMP_ST
    crossings = np.log(features.zero_crossings + 0.01)
    hiss = level * (crossings - (np.median(crossings[voiced]) if voiced.any() else 0))
    columns = *pitch, voiced, 4 * (strength - 0.8) * voiced, 3 * level**2, hiss
    return np.column_stack(columns).astype(np.float32)


class TuneNetwork(nn.Module):
    """Convolutions over the frames give each word its cues, and a recurrent layer reads those.

    The first half knows nothing of a word's neighbours, so it serves all the words of a lattice at
    once. The second half runs on the chosen ones.
    """

    def __init__(self) -> None:
        super().__init__()
        self.front = nn.Conv1d(_NUM_INPUTS, _WIDTH, 6, stride=2, padding=2)
        self.layers = nn.ModuleList(
            nn.Conv1d(_WIDTH, _WIDTH, 3, padding=reach, dilation=reach) for reach in (1, 2, 4, 8)
        )
        self.summary = nn.Linear(3 * _WIDTH + 2, NUM_TUNE_CUES)
        self.context = nn.GRU(NUM_TUNE_CUES + 1, _WIDTH, batch_first=True, bidirectional=True)
        self.dropout = nn.Dropout(0.1)
        self.output = nn.Linear(NUM_TUNE_CUES + 2 * _WIDTH, ACCENT + 1)

    def cues(
        self, frames: torch.Tensor, times: torch.Tensor, lengthening: torch.Tensor
    ) -> torch.Tensor:
        """``[B, W, NUM_TUNE_CUES]``, from means over each word, its stressed vowel and its end.

        Args:
            frames: ``[B, T, 8]``, from :func:`frame_inputs`.
            times: ``int64[B, W, 6]``, from ``word_times``.
            lengthening: ``[B, W]``, the cue of that name.
        """
        hidden = functional.silu(self.front(functional.pad(frames.transpose(1, 2), (0, 2))))
        for layer in self.layers:
            hidden = hidden + functional.silu(layer(hidden))
        sums = functional.pad(hidden.transpose(1, 2).double().cumsum(dim=1), (0, 0, 1, 0))
        first, end = times[..., [0, 1, 3]] // 2, (times[..., [5, 2, 5]] + 1) // 2
        item = torch.arange(len(frames))[:, None, None]
        means = (sums[item, end] - sums[item, first]) / (end - first).clamp(min=1)[..., None]
        length = torch.log1p(times[..., 5] - times[..., 0]) - 3.3
        own = means.flatten(2).float(), length[..., None], 2 * lengthening[..., None]
        return functional.silu(self.summary(torch.cat(own, dim=2)))

    def read(self, cues: torch.Tensor, breaks: torch.Tensor) -> torch.Tensor:
        """``[B, W, 11]``: the outputs, given the chance that a phrase ends after each word."""
        context = self.context(torch.cat([cues, breaks[..., None]], dim=2))[0]
        return self.output(self.dropout(torch.cat([cues, context], dim=2)))

    def forward(
        self,
        times: torch.Tensor,
        frames: torch.Tensor,
        lengthening: torch.Tensor,
        breaks: torch.Tensor,
    ) -> torch.Tensor:
        return self.read(self.cues(frames, times, lengthening), breaks)

    def save(self, path: Path) -> None:
        """Store the weights at half precision."""
        save_arrays(path, *_FORMAT, {}, weights_of(self, "tunes"))

    @classmethod
    def load(cls, path: Path) -> "TuneNetwork":
        """Open what :meth:`save` wrote."""
        with torch.random.fork_rng(devices=[]):  # A new network draws its first weights.
            return with_weights(cls(), "tunes", load_arrays(path, *_FORMAT)[1])
