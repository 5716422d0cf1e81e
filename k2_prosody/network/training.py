"""Training the frame network to tell phone states apart, and to spell out the phones."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from llvmlite import binding as llvm
from torch import nn
from torch.nn.functional import cross_entropy, ctc_loss
from tqdm import trange

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.network.augmentation import augmented, random_chunks
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import STRIDE, FrameNetwork, dilation_of
from k2_prosody.network.training_frames import Targets, TrainingCut, realigned

__all__ = ["train_network"]

logger = logging.getLogger(__name__)

_CHUNK_STEPS = 64
_CHUNKS = (8, 32)  # in a batch: the fewest, for little speech, and the most
_BATCHES_PER_EPOCH = 60  # the fewest that are aimed for
_MOMENTUM, _WEIGHT_DECAY = 0.9, 0.03
_WARM_UP, _REALIGN_AT = 0.03, 0.3  # as shares of the training
_MIN_STEPS_TO_REALIGN = 200  # Before that, the network aligns worse than the HMM.
_CTC_WEIGHT = 2.0
_CTC_INPUT_SCALE = 0.3  # The residual layers add up to large values.
_CHANNEL_JITTER = 0.3
# Where the CPU multiplies 16-bit floats, training is twice as fast with them.
_HAS_BFLOAT16 = llvm.get_host_cpu_features().get("avx512bf16", False)


class _Network(nn.Module):
    """:class:`FrameNetwork` in torch.

    The hidden layers are convolutions, which torch runs fast on more makes of CPU than it does
    matrix products.
    """

    def __init__(self, bands: int, states: int, phones: int, config: NetworkConfig) -> None:
        super().__init__()
        width, narrow, wide = (
            config.width,
            max(3 * config.width // 32, 4),
            max(config.width // 8, 4),
        )
        convolutions = {
            "front0": nn.Conv2d(1, narrow, (5, 7), (2, STRIDE), (2, 2), bias=False),
            "front1": nn.Conv2d(narrow, wide, (5, 1), (2, 1), (2, 0), bias=False),
            "front2": nn.Conv2d(wide, width, (-(-bands // 4), 1), bias=False),
        }
        for layer in range(config.layers):
            gap = dilation_of(layer)
            convolutions[f"residual{layer}"] = nn.Conv2d(
                width, width, (1, 3), padding=(0, gap), dilation=(1, gap), bias=False
            )
        convolutions["embedding"] = nn.Conv2d(width, STRIDE * config.bottleneck, 1, bias=False)
        self.convolutions = nn.ModuleDict(convolutions)
        self.norms = nn.ModuleDict(
            {n: nn.BatchNorm2d(c.out_channels) for n, c in convolutions.items()}
        )
        self.states, self.phones = nn.Linear(config.bottleneck, states), nn.Linear(width, phones)

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """From ``[chunks, frames, bands]`` to the embeddings and the phone logits."""
        hidden = inputs.transpose(1, 2)[:, None].contiguous(memory_format=torch.channels_last)
        for name in list(self.convolutions)[:-1]:
            update = self._layer(name, hidden).relu_()
            if name.startswith("residual") and self.training:
                jitter = torch.empty(*update.shape[:2], 1, 1).uniform_(-1, 1) * _CHANNEL_JITTER
                update = update * (1 + jitter).to(update.dtype)
            hidden = hidden + update if name.startswith("residual") else update
        embedding = self._layer("embedding", hidden)[:, :, 0].transpose(1, 2)
        logits = self.phones(hidden[:, :, 0].transpose(1, 2) * _CTC_INPUT_SCALE)
        return embedding.reshape(*inputs.shape[:2], -1), logits

    def _layer(self, name: str, inputs: torch.Tensor) -> torch.Tensor:
        return self.norms[name](self.convolutions[name](inputs))

    def export(self, tied_states: np.ndarray, targets: Targets) -> FrameNetwork:
        """The network as it stands, for NumPy."""
        self.eval()
        layers = {}
        for name, convolution in self.convolutions.items():
            fused = nn.utils.fusion.fuse_conv_bn_eval(convolution, self.norms[name])
            layers[name] = fused.weight.permute(3, 2, 1, 0).flatten(0, 2), fused.bias
        layers["states"] = self.states.weight.T, self.states.bias
        layers["phones"] = self.phones.weight.T * _CTC_INPUT_SCALE, self.phones.bias
        self.train()
        weights = {}
        for name, (matrix, bias) in layers.items():
            weights[name] = np.array(matrix.detach().numpy(), order="C")
            weights[f"{name}.bias"] = bias.detach().numpy().copy()
        known = targets.state[targets.state >= 0]
        counts = np.bincount(known, minlength=self.states.out_features) + 1
        log_priors = np.log(counts / counts.sum()).astype(np.float32)
        is_trained = np.bincount(targets.phone, minlength=self.phones.out_features) > 0
        return FrameNetwork(weights, tied_states, log_priors, is_trained)


def train_network(
    cuts: Sequence[TrainingCut], tied_states: np.ndarray, aligner: Aligner, config: NetworkConfig
) -> FrameNetwork:
    """Train on augmented chunks, by the states' cross-entropy and the phones' CTC loss.

    ``tied_states`` is ``int32[triphone keys, 3]``. Part of the way through, the network aligns the
    cuts again, with the phones and lexicon of ``aligner``, and goes on with its own targets.
    """
    rng, num_phones = np.random.default_rng(config.seed), len(aligner.model.phones)
    log_mel = np.concatenate([cut.log_mel for cut in cuts])
    cut_means = np.stack([cut.log_mel.mean(axis=0) for cut in cuts])
    cut_of_frame = np.repeat(np.arange(len(cuts)), [len(cut.log_mel) for cut in cuts])
    targets = Targets.of(cuts, tied_states, num_phones)
    chunks_per_epoch = len(log_mel) / (STRIDE * _CHUNK_STEPS)
    chunks = int(np.clip(chunks_per_epoch / _BATCHES_PER_EPOCH, *_CHUNKS))
    steps = min(config.max_steps, int(config.epochs * chunks_per_epoch / chunks) + 1)
    losses = []
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(config.seed)
        network = _Network(log_mel.shape[1], tied_states.max() + 1, num_phones, config)
        optimiser = _Optimiser(network.to(memory_format=torch.channels_last))  # type: ignore[call-overload]
        for step in trange(steps, desc="Training the frame network", disable=None, leave=False):
            if step == int(_REALIGN_AT * steps) and step >= _MIN_STEPS_TO_REALIGN:
                cuts = realigned(cuts, network.export(tied_states, targets), aligner)
                targets = Targets.of(cuts, tied_states, num_phones)
            frame = random_chunks(len(log_mel), chunks, STRIDE * _CHUNK_STEPS, rng) % len(log_mel)
            inputs = augmented(log_mel[frame], cut_means[cut_of_frame[frame]], rng)
            state_loss, phone_loss = _losses(network, inputs, frame, targets, step % 2)
            network.zero_grad(set_to_none=True)
            (state_loss + _CTC_WEIGHT * phone_loss).backward()
            rate = min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
            optimiser.step(config.learning_rate * rate)
            losses.append(state_loss.item())
    logger.info(
        "Frame network: %d states, %d steps, cross-entropy %.2f",
        *(tied_states.max() + 1, steps, np.mean(losses[-50:])),
    )
    return network.export(tied_states, targets)


def _losses(
    network: _Network, inputs: np.ndarray, frame: np.ndarray, targets: Targets, parity: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """Neighbouring frames say much the same, so only the odd or the even ones' states count."""
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        embedding, phone_logits = network(torch.from_numpy(inputs))
        state_logits = network.states(embedding[:, parity::2].flatten(0, 1))
    states = torch.from_numpy(targets.state[frame[:, parity::2]].ravel())
    state_loss = cross_entropy(state_logits.float(), states, ignore_index=-1, reduction="sum")

    # A chunk spells the phones whose middles it holds. One that wraps round spells two runs.
    spelt = []
    for row in frame:
        runs = np.split(row, np.flatnonzero(np.diff(row) < 0) + 1)
        edges = (np.searchsorted(targets.phone_middle, (run[0], run[-1] + 1)) for run in runs)
        spelt.append(np.concatenate([targets.phone[first:end] for first, end in edges]))
    phone_loss = ctc_loss(
        phone_logits.float().log_softmax(2).transpose(0, 1),
        torch.from_numpy(np.concatenate(spelt)),
        torch.full((len(spelt),), _CHUNK_STEPS),
        torch.tensor(list(map(len, spelt))),
        reduction="sum",
        zero_infinity=True,
    )
    return state_loss / len(states), phone_loss / (len(spelt) * _CHUNK_STEPS)


class _Optimiser:
    """Muon for the convolutions' weights, and Adam for the rest."""

    def __init__(self, network: _Network) -> None:
        self._matrices = list(network.convolutions.parameters())
        self._momenta = [torch.zeros_like(matrix) for matrix in self._matrices]
        others = network.norms, network.states, network.phones
        self._adam = torch.optim.AdamW([each for part in others for each in part.parameters()])

    def step(self, rate: float) -> None:
        self._adam.param_groups[0]["lr"] = rate / 2
        self._adam.step()
        for matrix, momentum in zip(self._matrices, self._momenta):
            assert matrix.grad is not None
            momentum.mul_(_MOMENTUM).add_(matrix.grad)
            update = _orthogonalised(matrix.grad.add_(momentum, alpha=_MOMENTUM).contiguous())
            matrix.data.mul_(1 - rate * _WEIGHT_DECAY).sub_(update, alpha=rate)


def _orthogonalised(update: torch.Tensor) -> torch.Tensor:
    """Bring all singular values near 1 by Newton-Schulz steps, as the Muon optimiser does.

    With minutes to train in, this is worth far more than it costs.
    """
    matrix = update.flatten(1).numpy()
    gram = matrix @ matrix.T
    norm = np.linalg.norm(gram) + np.float32(1e-20)
    gram /= norm
    identity = np.eye(len(gram), dtype=np.float32)
    product = identity / np.sqrt(norm)
    for remaining in (2, 1, 0):  # On the Gram matrix, which is the smaller.
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * (gram @ gram.T)
        product = factor @ product
        if remaining:
            gram = factor @ gram @ factor
    return torch.from_numpy(product @ matrix).view_as(update)
