"""A small network for the joint density of several measurements, given a context."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numba import njit
from torch import nn

from k2_prosody.support.threads import one_thread

__all__ = [
    "Density",
    "Examples",
    "FrozenDensity",
    "bin_edges",
    "to_bins",
    "train_density",
]

BINS = 20
_HEAD = 64  # The width of the layer that each measurement is predicted from.
_PIECE_ROWS = 256


@dataclass(frozen=True, eq=False)
class Examples:
    """Measurements, each row with its context of categories and numbers."""

    categories: np.ndarray
    """``int32[N, C]``."""
    numbers: np.ndarray
    """``float32[N, X]``."""
    bins: np.ndarray
    """``int64[N, J]``: the measurements, from :func:`to_bins`."""

    def __getitem__(self, index: np.ndarray) -> "Examples":
        return Examples(self.categories[index], self.numbers[index], self.bins[index])


def bin_edges(measurements: np.ndarray) -> np.ndarray:
    """``[J, BINS - 1]``: the ascending edges of bins for ``[N, J]`` training measurements.

    They lie at quantiles, closer in the tails, which tell misrecognitions apart.
    """
    quantiles = (1 - np.cos(np.pi * np.arange(1, BINS) / BINS)) / 2
    return np.quantile(measurements, quantiles, axis=0).T


@njit(cache=True)
def to_bins(measurements: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """int64 ``[N, J]``: how many of its :func:`bin_edges` lie below each measurement.

    Bins cope with spikes, such as the zeros of unvoiced frames.

    >>> to_bins(np.array([[0.0], [1.0], [1.5], [9.0]]), np.array([[1.0, 2.0]])).ravel().tolist()
    [0, 0, 1, 2]
    """
    bins = np.empty(measurements.shape, np.int64)
    for n in range(len(bins)):
        for j in range(len(edges)):
            below = 0
            for edge in range(edges.shape[1]):
                below += edges[j, edge] < measurements[n, j]
            bins[n, j] = below
    return bins


class Density(nn.Module):
    """Predicts each measurement's bin from the context and from the measurements before it.

    Args:
        sizes: The number of classes of each category in the context.
        numbers: How many real numbers the context has.
        measurements: How many measurements are predicted.
        width: Of the hidden layers.
    """

    def __init__(self, sizes: Sequence[int], numbers: int, measurements: int, width: int) -> None:
        super().__init__()
        self.register_buffer(
            "offsets", torch.tensor([0, *np.cumsum(sizes)[:-1]]).long()[: len(sizes)]
        )
        self.categories = nn.EmbeddingBag(max(sum(sizes), 1), width, mode="sum")
        self.numbers = nn.Linear(numbers, width)
        self.trunk = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, _HEAD)
        )
        self.earlier = nn.Parameter(0.1 * torch.randn(measurements, 2, _HEAD))
        self.shift = nn.Parameter(0.1 * torch.randn(measurements, 1, _HEAD))
        self.output = nn.Parameter(0.05 * torch.randn(measurements, _HEAD, BINS))
        self.bias = nn.Parameter(torch.zeros(measurements, 1, BINS))
        nn.init.normal_(self.categories.weight, std=0.1)

    def forward(self, examples: Examples) -> torch.Tensor:
        """``[N, J]`` log probabilities, whose sum along ``J`` is the joint one."""
        context = self.numbers(torch.from_numpy(examples.numbers))
        if examples.categories.shape[1]:
            rows = torch.from_numpy(examples.categories) + self.offsets
            context = context + self.categories(rows)
        bins = torch.from_numpy(examples.bins).T
        level = (bins - (BINS - 1) / 2) * (4 / BINS)
        effects = torch.bmm(torch.stack([level, level.abs()], dim=2), self.earlier)
        count = len(bins)
        before = (torch.ones(count, count).tril(-1) @ effects.flatten(1)).view_as(effects)
        hidden = torch.relu(before + self.shift + self.trunk(context))
        log_probs = torch.baddbmm(self.bias, hidden, self.output).log_softmax(dim=2)
        return log_probs.gather(2, bins[:, :, None])[:, :, 0].T


class FrozenDensity:
    """A trained :class:`Density` in NumPy, where small batches run several times faster."""

    def __init__(self, network: Density) -> None:
        self._weights = {name: value.numpy() for name, value in network.state_dict().items()}
        for weights in self._weights.values():
            weights[np.abs(weights) < 1e-12] = 0  # decayed weights would turn into slow denormals

    def __call__(self, examples: Examples) -> np.ndarray:
        """As ``Density.forward``, in pieces that stay in the processor's cache.

        Rival segments share many of their phones, so each distinct example is run once.
        """
        parts = examples.categories, examples.numbers.view(np.int32), examples.bins
        rows = np.concatenate(parts, axis=1, dtype=np.int32)
        keys = rows.view(f"V{rows[0].nbytes}")[:, 0]
        _, first, copy = np.unique(keys, return_index=True, return_inverse=True)
        pieces = (first[start : start + _PIECE_ROWS] for start in range(0, len(first), _PIECE_ROWS))
        return np.concatenate([self._piece(examples[piece]) for piece in pieces])[copy]

    def _piece(self, examples: Examples) -> np.ndarray:
        w, bins = self._weights, examples.bins
        context = examples.numbers @ w["numbers.weight"].T + w["numbers.bias"]
        _add_rows(context, w["categories.weight"], examples.categories, w["offsets"])
        for layer in "trunk.1", "trunk.3":
            context = np.maximum(context, 0) @ w[f"{layer}.weight"].T + w[f"{layer}.bias"]
        hidden = _hidden(context, bins, w["earlier"], w["shift"])
        logits = hidden @ w["output"]
        own = _shift_logits(logits, w["bias"], bins)
        return (own - np.log(np.exp(logits, out=logits) @ np.ones(BINS, np.float32))).T


@njit(cache=True, fastmath=True)
def _add_rows(
    sums: np.ndarray, table: np.ndarray, categories: np.ndarray, offsets: np.ndarray
) -> None:
    for n in range(len(sums)):
        total = sums[n]
        for c in range(categories.shape[1]):
            row = table[categories[n, c] + offsets[c]]
            for k in range(len(row)):
                total[k] += row[k]


@njit(cache=True, fastmath=True)
def _hidden(
    state: np.ndarray, bins: np.ndarray, earlier: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """``float32[J, N, _HEAD]``. ``state`` gathers the measurements as they are passed."""
    hidden = np.empty((bins.shape[1], *state.shape), np.float32)
    for j in range(bins.shape[1]):
        signed, unsigned, offset = earlier[j, 0], earlier[j, 1], shift[j, 0]
        for n in range(len(state)):
            level = np.float32((bins[n, j] - (BINS - 1) / 2) * (4 / BINS))
            out, here = hidden[j, n], state[n]
            for k in range(len(here)):
                out[k] = max(here[k] + offset[k], np.float32(0))
            for k in range(len(here)):
                here[k] += level * signed[k] + abs(level) * unsigned[k]
    return hidden


@njit(cache=True, fastmath=True)
def _shift_logits(logits: np.ndarray, bias: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Add ``bias`` to ``[J, N, BINS]`` logits, make each row's highest 0, and pick ``bins``."""
    own = np.empty(logits.shape[:2], np.float32)
    for j in range(len(logits)):
        for n in range(len(bins)):
            highest = logits[j, n, 0] + bias[j, 0, 0]
            for b in range(1, BINS):
                highest = max(highest, logits[j, n, b] + bias[j, 0, b])
            for b in range(BINS):
                logits[j, n, b] += bias[j, 0, b] - highest
            own[j, n] = logits[j, n, bins[n, j]]
    return own


@one_thread()
def train_density(network: Density, examples: Examples, epochs: int, dropout: float) -> None:
    """Fit a network in place, by maximum likelihood.

    In the share ``dropout`` of the examples, the first category is set to 0, which means unknown.
    """
    count = len(examples.bins)
    batch = int(np.clip(count // 100, 32, 512))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    steps = max(epochs * math.ceil(count / batch), 20)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, steps, pct_start=0.15)
    for _ in range(epochs):
        for index in torch.randperm(count).split(batch):
            part = examples[index.numpy()]
            if dropout:
                part.categories[torch.rand(len(index)).numpy() < dropout, 0] = 0
            optimiser.zero_grad()
            (-network(part).sum(dim=1).mean()).backward()
            optimiser.step()
            schedule.step()
