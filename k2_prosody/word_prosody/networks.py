"""The two networks for marks, and how they and the tune network are trained and stored."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import nn

from k2_prosody.scorers.word_tables import WordIndex
from k2_prosody.support.threads import one_thread
from k2_prosody.text.punctuation import MARKS
from k2_prosody.text.words import fold

__all__ = ["TextNetwork", "VoiceNetwork", "fit_network", "weights_of", "with_weights"]

Network = TypeVar("Network", bound=nn.Module)
Passage = tuple[np.ndarray, ...]

_ENDINGS = 1024
_WORD_DROPOUT = 0.08
_WORDS_IN_A_BATCH = 600
_FEWEST_BATCHES = 30  # in an epoch


class TextNetwork(nn.Module):
    """From words to the logits of each one's mark, and lastly of its prominence."""

    def __init__(self, words: WordIndex, width: int) -> None:
        super().__init__()
        self.words = words
        self.embedding = nn.Embedding(len(words) + _ENDINGS, 2 * width // 3)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.layers = nn.GRU(2 * width // 3, width, 2, batch_first=True, bidirectional=True)
        self.dropout = nn.Dropout(0.2)
        self.output = nn.Linear(2 * width, len(MARKS) + 1)

    def inputs(self, words: Sequence[str]) -> np.ndarray:
        """``int64[W, 3]``: each word's number, and those of its last two and three letters."""
        endings = [
            [zlib.crc32(fold(word)[-n:].encode()) % _ENDINGS for n in (2, 3)] for word in words
        ]
        return np.column_stack([self.words.of_words(words), len(self.words) + np.array(endings)])

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if self.training:  # So that it learns what to make of words that it does not know.
            inputs = inputs.clone()
            inputs[..., 0][torch.rand(inputs.shape[:2]) < _WORD_DROPOUT] = len(self.words) - 1
        hidden = self.layers(self.dropout(self.embedding(inputs).sum(dim=2)))[0]
        return self.output(self.dropout(hidden))


class VoiceNetwork(nn.Module):
    """From the text network's log probabilities of the marks, then the cues, to new logits."""

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, num_cues: int, width: int = 48) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(len(MARKS) + num_cues))
        self.register_buffer("scale", torch.ones(len(MARKS) + num_cues))
        self.front = nn.Sequential(nn.Linear(len(MARKS) + num_cues, width), nn.SiLU())
        self.context = nn.Sequential(nn.Linear(3 * width, width), nn.SiLU())
        self.dropout = nn.Dropout(0.2)
        self.output = nn.Linear(2 * width, len(MARKS))

    def standardise(self, inputs: np.ndarray) -> None:
        """Take each input's mean and spread from ``float32[words, inputs]``."""
        self.mean[:] = torch.from_numpy(inputs.mean(axis=0))
        self.scale[:] = torch.from_numpy(1 / np.maximum(inputs.std(axis=0), 1e-2))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        own = self.front(((inputs - self.mean) * self.scale).clamp(-5, 5))
        padded = nn.functional.pad(self.dropout(own), (0, 0, 1, 1))
        near = self.context(torch.cat([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], dim=2))
        return inputs[..., : len(MARKS)] + self.output(self.dropout(torch.cat([own, near], dim=2)))


@one_thread()
def fit_network(
    network: nn.Module,
    passages: Callable[[], Iterable[Passage]],
    loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor],
    epochs: int,
    random: np.random.Generator,
    batch_words: int = _WORDS_IN_A_BATCH,
) -> None:
    """Train in place.

    Args:
        network: Takes a batch of passages of one length.
        passages: Gives an epoch's passages, each as the network's inputs and then the labels, which
            have a row for each word. Inputs of unequal lengths are padded with zeros.
        loss: Sums over a batch, given the network's outputs and the labels.
        epochs: The learning rate rises and then falls to zero over these.
        random: Orders the batches.
        batch_words: The most words in a batch.
    """
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    network.train()
    for epoch in range(epochs):
        batches = list(_batches(passages(), batch_words))
        for step, index in enumerate(random.permutation(len(batches))):
            progress = (epoch + step / len(batches)) / epochs
            optimiser.param_groups[0]["lr"] = 5e-3 * min(0.05 + 20 * progress, 1 - progress)
            *inputs, labels = (
                nn.utils.rnn.pad_sequence(list(map(torch.from_numpy, each)), batch_first=True)
                for each in zip(*batches[index])
            )
            optimiser.zero_grad()
            (loss(network(*inputs), labels) / batch_words).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
    network.eval()


def _batches(passages: Iterable[Passage], batch_words: int) -> Iterator[list[Passage]]:
    by_length = defaultdict(list)
    for passage in passages:
        by_length[len(passage[-1])].append(passage)
    total = sum(length * len(alike) for length, alike in by_length.items())
    for length, alike in by_length.items():
        size = max(min(batch_words, total // _FEWEST_BATCHES) // length, 1)
        yield from (alike[start : start + size] for start in range(0, len(alike), size))


def weights_of(network: nn.Module, name: str) -> dict[str, np.ndarray]:
    """The arrays to store, at half precision, under keys that begin with ``name``."""
    weights = network.state_dict().items()
    return {f"{name}.{key}": each.numpy().astype(np.float16) for key, each in weights}


def with_weights(network: Network, name: str, arrays: Mapping[str, np.ndarray]) -> Network:
    """Undo :func:`weights_of`, and make the network ready to run."""
    keys = network.state_dict()
    network.load_state_dict({key: torch.tensor(arrays[f"{name}.{key}"]).float() for key in keys})
    return network.eval()
