"""The trained network at work, run with NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import PhoneTable
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.network.normalisation import normalised, normalised_over_cut
from k2_prosody.support.archive import load_arrays, save_arrays

__all__ = [
    "ALIGNMENT_COSTS",
    "PRIOR_SCALE",
    "SELF_LOOP",
    "STRIDE",
    "FrameNetwork",
    "NetworkOutput",
    "dilation_of",
]

STRIDE = 3
"""Frames to one step of the hidden layers."""
PRIOR_SCALE = 0.7
"""The share of a state's log prior that is taken from its log posterior, in finding a path."""
SELF_LOOP = 0.6
"""The probability of staying in any state."""
ALIGNMENT_COSTS = SearchCosts(pause=2.0, garbage_frame=3.0, untranscribed=30.0)
"""For rival hypotheses, in the units of the network's scores."""

_FORMAT = ("frame network", 2)
_BLOCK_STEPS = 2000
_CACHED_FRAMES = 256


def dilation_of(layer: int) -> int:
    """The steps between the three taps of a residual layer: 1, 1, 2, 2, 3, 3, and so on again."""
    return layer // 2 % 3 + 1


@dataclass(frozen=True, eq=False)
class NetworkOutput:
    """What the network makes of one cut of ``T`` frames."""

    embedding: np.ndarray
    """``float32[T, bottleneck]``."""
    phone_logits: np.ndarray
    """``float32[ceil(T / STRIDE), phones]``, trained by CTC. Phone 0, silence, is the blank."""
    state_layer: tuple[np.ndarray, np.ndarray]
    """The weights and biases that lead from the embedding to the states."""
    log_priors: np.ndarray
    """``float32[states]``."""

    @property
    def state_scores(self) -> np.ndarray:
        """``float32[T, states]``: the frame scores that ``FrameNetwork.aligner`` takes.

        Each is the state's log posterior, less the best one of its frame and less ``PRIOR_SCALE``
        times its log prior.
        """
        return self._states[0]

    @property
    def likeliest_state(self) -> np.ndarray:
        """``int[T]``: the state with the highest posterior."""
        return self._states[1]

    @cached_property
    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """Worked out in blocks that stay in the processor's cache."""
        (matrix, bias), frames = self.state_layer, len(self.embedding)
        scores, likeliest = np.empty((frames, len(bias)), np.float32), np.empty(frames, np.intp)
        for first in range(0, frames, _CACHED_FRAMES):
            block = slice(first, first + _CACHED_FRAMES)
            logits = np.matmul(self.embedding[block], matrix, out=scores[block])
            logits += bias
            likeliest[block] = logits.argmax(axis=1)
            logits -= np.take_along_axis(logits, likeliest[block, None], axis=1)
            logits -= np.float32(PRIOR_SCALE) * self.log_priors
        return scores, likeliest


@dataclass(frozen=True, eq=False)
class FrameNetwork:
    """A convolutional network from log-mel energies to tied triphone states, and to phones.

    Two convolutions over time and frequency lead into residual layers over time, which run at
    every third frame. Each step then gives the embeddings of its three frames.
    """

    weights: Mapping[str, np.ndarray]
    """Each layer's ``[inputs, outputs]`` matrix and its ``.bias``, with batch norms folded in."""
    tied_states: np.ndarray
    """``int[phones ** 3, 3]``: the states of each triphone, by its key. State 0 is silence."""
    log_priors: np.ndarray
    """``float32[states]``: how often each state occurred in training."""
    is_trained: np.ndarray
    """``bool[phones]``: whether the phone occurred in training."""
    is_local: bool = True
    """Whether a frame is normalised by those near it. In format 1, it is by the whole cut."""
    _outputs: WeakKeyDictionary = field(default_factory=WeakKeyDictionary, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = self.weights, self.tied_states, self.log_priors, self.is_trained
        return FrameNetwork, (*arrays, self.is_local)

    def output(self, features: CutFeatures) -> NetworkOutput:
        """Run the network on a cut. The result is kept for as long as ``features`` are."""
        if features not in self._outputs:
            self._outputs[features] = self.run(features.log_mel)
        return self._outputs[features]

    def aligner(self, hmm_aligner: Aligner) -> Aligner:
        """An aligner with the same phones and lexicon, which reads this network's states."""
        hmm, lexicon = hmm_aligner.model, hmm_aligner.lexicon
        table = PhoneTable(hmm.phones, lexicon, self.chain_of)
        self_loop = np.full(len(self.log_priors), SELF_LOOP)
        return Aligner(hmm, lexicon, table, self_loop, ALIGNMENT_COSTS)

    def chain_of(self, phones: np.ndarray) -> np.ndarray:
        """``int[3N]``: the states of a word's ``N`` phone ids."""
        count, padded = len(self.is_trained), np.concatenate([[0], phones, [0]])
        return self.tied_states[(padded[:-2] * count + phones) * count + padded[2:]].ravel()

    def run(self, log_mel: np.ndarray) -> NetworkOutput:
        """Run the network on a cut's ``[T, bands]`` log-mel energies."""
        frames, steps = len(log_mel), max(-(-len(log_mel) // STRIDE), 1)
        inputs = np.zeros((STRIDE * steps, log_mel.shape[1]), np.float32)
        normalise = normalised if self.is_local else normalised_over_cut
        inputs[:frames] = normalise(np.asarray(log_mel, np.float32))
        margin = 1 + sum(map(dilation_of, range(self._layers)))
        embeddings, logits = [], []
        for start in range(0, steps, _BLOCK_STEPS):
            first = max(start - margin, 0)
            hidden = self._hidden(inputs[STRIDE * first : STRIDE * (start + _BLOCK_STEPS + margin)])
            hidden = hidden[start - first :][:_BLOCK_STEPS]
            embeddings.append(self._layer("embedding", hidden).reshape(STRIDE * len(hidden), -1))
            logits.append(self._layer("phones", hidden))
        state_layer = self.weights["states"], self.weights["states.bias"]
        embedding = np.concatenate(embeddings)[:frames]
        phone_logits = np.concatenate(logits)[: -(-frames // STRIDE)]
        return NetworkOutput(embedding, phone_logits, state_layer, self.log_priors)

    def save(self, path: Path) -> None:
        """Store the network, its weights at half precision."""
        arrays = {f"weights.{name}": each.astype(np.float16) for name, each in self.weights.items()}
        arrays["tied_states"] = self.tied_states.astype(np.min_scalar_type(len(self.log_priors)))
        arrays |= {"log_priors": self.log_priors, "is_trained": self.is_trained}
        save_arrays(path, *_FORMAT, {"layers": list(self.weights), "local": self.is_local}, arrays)

    @classmethod
    def load(cls, path: Path) -> "FrameNetwork":
        """Open what :meth:`save` wrote."""
        meta, arrays = load_arrays(path, *_FORMAT)
        weights = {name: arrays[f"weights.{name}"].astype(np.float32) for name in meta["layers"]}
        tied_states, is_local = arrays["tied_states"].astype(np.int32), meta.get("local", False)
        return cls(weights, tied_states, arrays["log_priors"], arrays["is_trained"], is_local)

    @property
    def _layers(self) -> int:
        return sum(name.startswith("residual") for name in self.weights) // 2

    def _hidden(self, inputs: np.ndarray) -> np.ndarray:
        """``[steps, width]``. Each layer sees zeros past the edges, as it did in training."""
        patches = sliding_window_view(np.pad(inputs, 2), (7, 5))[::STRIDE, ::2]
        steps, bands = patches.shape[:2]
        hidden = self._rectified("front0", patches.reshape(steps * bands, -1))
        hidden = np.pad(hidden.reshape(steps, bands, -1), ((0, 0), (2, 2), (0, 0)))
        patches = sliding_window_view(hidden, (1, 5, hidden.shape[2]))[:, ::2]
        hidden = self._rectified("front1", patches.reshape(steps * patches.shape[1], -1))
        hidden = self._rectified("front2", hidden.reshape(steps, -1))
        for layer in range(self._layers):
            gap = dilation_of(layer)
            taps = np.zeros((steps, 3, hidden.shape[1]), np.float32)
            taps[gap:, 0], taps[:, 1], taps[:-gap, 2] = hidden[:-gap], hidden, hidden[gap:]
            hidden += self._rectified(f"residual{layer}", taps.reshape(steps, -1))
        return hidden

    def _layer(self, name: str, inputs: np.ndarray) -> np.ndarray:
        outputs = inputs @ self.weights[name]
        outputs += self.weights[f"{name}.bias"]
        return outputs

    def _rectified(self, name: str, inputs: np.ndarray) -> np.ndarray:
        outputs = self._layer(name, inputs)
        return np.maximum(outputs, 0, out=outputs)
