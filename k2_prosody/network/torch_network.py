"""The frame network in torch, for training, and its optimiser."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import STRIDE, dilation_of

__all__ = ["Muon", "TorchNetwork"]

_MOMENTUM, _WEIGHT_DECAY = 0.9, 0.03
_CTC_INPUT_SCALE = 0.3  # The residual layers add up to large values.
_CHANNEL_JITTER = 0.3


class TorchNetwork(nn.Module):
    """The layers of ``FrameNetwork``, each convolution with a batch norm.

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
                jitter = update.new_empty(*update.shape[:2], 1, 1).uniform_(-1, 1)
                update = update * (1 + _CHANNEL_JITTER * jitter)
            hidden = hidden + update if name.startswith("residual") else update
        embedding = self._layer("embedding", hidden)[:, :, 0].transpose(1, 2)
        logits = self.phones(hidden[:, :, 0].transpose(1, 2) * _CTC_INPUT_SCALE)
        return embedding.reshape(*inputs.shape[:2], -1), logits

    def state_logits(self, embedding: torch.Tensor) -> torch.Tensor:
        """From ``[chunks, frames, bottleneck]`` to ``[chunks * frames, states]``."""
        inputs = embedding.contiguous()[:, None].permute(0, 3, 1, 2)
        logits = nn.functional.conv2d(inputs, self.states.weight[..., None, None], self.states.bias)
        return logits.permute(0, 2, 3, 1).flatten(0, 2)

    def _layer(self, name: str, inputs: torch.Tensor) -> torch.Tensor:
        return self.norms[name](self.convolutions[name](inputs))

    def weights(self) -> dict[str, np.ndarray]:
        """``FrameNetwork.weights`` for the network as it stands."""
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
            weights[name] = np.array(matrix.detach().cpu().numpy(), order="C")
            weights[f"{name}.bias"] = bias.detach().cpu().numpy().copy()
        return weights

    @torch.no_grad()
    def take_over(self, weights: Mapping[str, np.ndarray], inputs: torch.Tensor) -> None:
        """Become the network that has these ``FrameNetwork.weights``, to go on training it.

        Its batch norms were folded away. Each is set to undo what it would do to ``inputs``, which
        are a batch of the new training speech.
        """
        given = {name: torch.from_numpy(each).to(inputs.device) for name, each in weights.items()}
        for name, scale in ("states", 1.0), ("phones", _CTC_INPUT_SCALE):
            getattr(self, name).weight.copy_(given[name].T / scale)
            getattr(self, name).bias.copy_(given[f"{name}.bias"])
        hooks = []
        for name, convolution in self.convolutions.items():
            size = given[name].norm(dim=0) + 1e-8  # The optimiser's steps suit filters of size 1.
            filters = (given[name] / size).reshape(convolution.weight.shape[::-1])
            convolution.weight.copy_(filters.permute(3, 2, 1, 0))
            undo = partial(_set_norm, size, given[f"{name}.bias"])
            hooks.append(self.norms[name].register_forward_pre_hook(undo))
        self.eval()(inputs)
        self.train()
        for hook in hooks:
            hook.remove()


def _set_norm(size: torch.Tensor, bias: torch.Tensor, norm: Any, inputs: Any) -> None:
    """Make a batch norm multiply these ``inputs`` by ``size``, and add ``bias``."""
    norm.running_var, norm.running_mean = torch.var_mean(inputs[0], (0, 2, 3))
    norm.weight.copy_(size * torch.sqrt(norm.running_var + norm.eps))
    norm.bias.copy_(size * norm.running_mean + bias)


class Muon:
    """The Muon optimiser for the convolutions' weights, and Adam for the rest."""

    def __init__(self, network: TorchNetwork) -> None:
        self._matrices = list(network.convolutions.parameters())
        self._momenta = [torch.zeros_like(matrix) for matrix in self._matrices]
        others = network.norms, network.states, network.phones
        self._adam = torch.optim.AdamW([each for part in others for each in part.parameters()])

    def step(self, rate: float) -> None:
        """Follow the gradients that the parameters hold."""
        self._adam.param_groups[0]["lr"] = rate / 2
        self._adam.step()
        for matrix, momentum in zip(self._matrices, self._momenta):
            assert matrix.grad is not None
            momentum.mul_(_MOMENTUM).add_(matrix.grad)
            update = _orthogonalised(matrix.grad.add_(momentum, alpha=_MOMENTUM).contiguous())
            matrix.data.mul_(1 - rate * _WEIGHT_DECAY).sub_(update, alpha=rate)


def _orthogonalised(update: torch.Tensor) -> torch.Tensor:
    """Bring all singular values near 1 by Newton-Schulz steps.

    With minutes to train in, this is worth far more than it costs.
    """
    matrix: Any = update.flatten(1)
    identity: Any = torch.eye(len(matrix), device=update.device)
    if update.device.type == "cpu":  # NumPy multiplies fast on more makes of CPU than torch.
        matrix, identity = matrix.numpy(), identity.numpy()
    gram = matrix @ matrix.T
    norm = float((gram * gram).sum()) ** 0.5 + 1e-20
    gram /= norm
    product = identity / norm**0.5
    for remaining in (2, 1, 0):  # On the Gram matrix, which is the smaller.
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * (gram @ gram.T)
        product = factor @ product
        if remaining:
            gram = factor @ gram @ factor
    return torch.as_tensor(product @ matrix).view_as(update)
