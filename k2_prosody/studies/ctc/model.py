"""A small convolutional encoder under both a CTC layer and a transducer, as in icefall's zipformer.

It trains on a CPU in minutes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn
from tqdm import tqdm

from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.support.k2_runtime import import_k2

__all__ = ["CONTEXT_SIZE", "NetworkConfig", "Recogniser", "padded"]

CONTEXT_SIZE = 2
"""How many of the last tokens the transducer's predictor sees."""

_FORMAT = ("k2_prosody ctc model", 2)
_PRUNE_RANGE = 4  # Tokens that the pruned transducer loss considers at each frame.


@dataclass(frozen=True)
class NetworkConfig:
    """The size of the network, and how it is trained."""

    subsampling_factor: int = 3
    width: int = 128
    dilations: tuple[int, ...] = (1, 2, 1, 2, 3)
    dropout: float = 0.15
    epochs: int = 40
    batch_size: int = 12
    learning_rate: float = 5e-3
    seed: int = 0


def padded(observations: Sequence[np.ndarray]) -> torch.Tensor:
    """``[N, T, C]``, with zeros after each utterance's end."""
    return nn.utils.rnn.pad_sequence([torch.from_numpy(x) for x in observations], batch_first=True)


class Recogniser(nn.Module):
    """For observations of size ``inputs``, and ``tokens`` beside the blank, which is 0.

    Its layer ``ctc`` maps what :meth:`encode` gives to CTC's logits.
    """

    def __init__(self, inputs: int, tokens: int, config: NetworkConfig) -> None:
        super().__init__()
        self.config, width, step = config, config.width, config.subsampling_factor
        torch.manual_seed(config.seed)

        def layer(convolution: nn.Module) -> nn.Module:
            return nn.Sequential(
                convolution, nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(config.dropout)
            )

        self.first = layer(nn.Conv1d(inputs, width, step + 2, stride=step, padding=1))
        self.blocks = nn.ModuleList(
            layer(nn.Conv1d(width, width, 3, dilation=d, padding=d)) for d in config.dilations
        )
        self.ctc = nn.Linear(width, tokens + 1)
        self.embedding = nn.Embedding(tokens + 1, width // CONTEXT_SIZE)
        self.predictor = nn.Sequential(
            nn.Dropout(config.dropout), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.joiner = nn.Linear(width, tokens + 1)
        self.simple_encoder = nn.Linear(width, tokens + 1)
        self.simple_predictor = nn.Linear(width, tokens + 1)

    def encode(self, observations: torch.Tensor) -> torch.Tensor:
        """From ``[N, T, inputs]`` to ``[N, T // subsampling_factor, width]``."""
        hidden = self.first(observations.transpose(1, 2))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return hidden.transpose(1, 2)

    def predict(self, contexts: torch.Tensor) -> torch.Tensor:
        """From the last tokens, ``int64[..., CONTEXT_SIZE]``, to ``[..., width]``."""
        return self.predictor(self.embedding(contexts).flatten(-2))

    def join(self, encoded: torch.Tensor, predicted: torch.Tensor) -> torch.Tensor:
        """The transducer's logits ``[..., tokens + 1]``, from two ``[..., width]``."""
        return self.joiner(torch.relu(encoded + predicted))

    def fit(self, examples: Sequence[tuple[np.ndarray, list[int]]]) -> None:
        """Train on (observations, token ids), with the speed and the timing perturbed."""
        config, random = self.config, np.random.default_rng(self.config.seed)
        room = 1.2 * config.subsampling_factor  # A token needs a frame, even at a higher speed.
        examples = [(x, tokens) for x, tokens in examples if len(x) > room * (len(tokens) + 2)]
        examples.sort(key=lambda example: len(example[0]))
        starts = np.arange(0, len(examples), config.batch_size)
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=0.1)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, config.learning_rate, total_steps=config.epochs * len(starts), pct_start=0.15
        )
        self.train()
        for _ in tqdm(
            range(config.epochs), desc="network", unit="epoch", disable=None, leave=False
        ):
            for start in random.permutation(starts):
                batch = examples[start : start + config.batch_size]
                inputs = [_perturbed(observations, random) for observations, _ in batch]
                loss = self._loss(inputs, [tokens for _, tokens in batch])
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self.parameters(), 2.0)
                optimiser.step()
                schedule.step()
        self.eval()

    def _loss(self, inputs: list[np.ndarray], targets: list[list[int]]) -> torch.Tensor:
        """CTC's loss and k2's pruned transducer loss, for each token."""
        k2, encoded = import_k2(), self.encode(_bucketed(padded(inputs)))
        frames = torch.tensor([len(x) // self.config.subsampling_factor for x in inputs])
        lengths = torch.tensor([len(tokens) for tokens in targets])
        symbols = torch.zeros(len(targets), max(int(lengths.max()), _PRUNE_RANGE), dtype=torch.long)
        for row, tokens in zip(symbols, targets):
            row[: len(tokens)] = torch.tensor(tokens)
        log_probs = self.ctc(encoded).log_softmax(2).transpose(0, 1)
        ctc = nn.functional.ctc_loss(log_probs, symbols, frames, lengths, 0, "sum", True)

        predicted = self.predict(
            nn.functional.pad(symbols, (CONTEXT_SIZE, 0)).unfold(1, CONTEXT_SIZE, 1)
        )
        boundary = torch.stack([0 * lengths, 0 * lengths, lengths, frames], 1)
        # The "modified" transducer emits at most one token a frame, as its search does.
        common = {"termination_symbol": 0, "boundary": boundary, "rnnt_type": "modified"}
        simple, occupancies = k2.rnnt_loss_simple(
            self.simple_predictor(predicted),
            self.simple_encoder(encoded),
            symbols,
            reduction="sum",
            return_grad=True,
            **common,
        )
        ranges = k2.get_rnnt_prune_ranges(*occupancies, boundary, _PRUNE_RANGE)
        logits = self.join(*k2.do_rnnt_pruning(encoded, predicted, ranges))
        pruned = k2.rnnt_loss_pruned(logits, symbols, ranges, reduction="sum", **common)
        return (ctc + 0.5 * simple + pruned) / lengths.sum().clamp(min=1)

    def save(self, path: Path) -> None:
        """Store the weights."""
        arrays = {name: value.numpy() for name, value in self.state_dict().items()}
        save_arrays(path, *_FORMAT, {}, arrays)

    def load(self, path: Path) -> None:
        """Take the weights that :meth:`save` stored."""
        arrays = load_arrays(path, *_FORMAT)[1]
        self.load_state_dict({name: torch.from_numpy(value) for name, value in arrays.items()})
        self.eval()


def _bucketed(batch: torch.Tensor) -> torch.Tensor:
    """Few distinct lengths, since torch prepares its CPU convolutions anew for each."""
    return nn.functional.pad(batch, (0, 0, 0, -batch.shape[1] % 24))


def _perturbed(observations: np.ndarray, random: np.random.Generator) -> np.ndarray:
    frames = np.arange(random.uniform(0, 3), len(observations), random.uniform(0.9, 1.1))
    noise = random.normal(0, 0.15, observations.shape[1]).astype(np.float32)
    return observations[frames.astype(int)] * (random.random(len(noise)) > 0.05) + noise
