"""Training the frame network to tell phone states apart, and to spell out the phones."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from llvmlite import binding as llvm
from torch.nn.functional import cross_entropy, ctc_loss
from tqdm import trange

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.network.augmentation import LabelledFrames
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.network.non_speech import NonSpeech
from k2_prosody.network.torch_network import Muon, TorchNetwork
from k2_prosody.network.training_frames import CHUNK_FRAMES, TrainingCut, random_batches, realigned

__all__ = ["train_network"]

logger = logging.getLogger(__name__)

_CHUNKS = (8, 32)  # in a batch: the fewest, for little speech, and the most
_BATCHES_PER_EPOCH = 60  # the fewest that are aimed for
_WARM_UP, _REALIGN_AT = 0.03, 0.3  # as shares of the training
_MIN_STEPS_TO_REALIGN = 200  # Before that, the network aligns worse than the HMM.
_CTC_WEIGHT = 2.0
_NON_SPEECH_SHARE = 0.015  # Distinct frames of it are made for this share of all those trained on.
# Where the CPU multiplies 16-bit floats, training is twice as fast with them.
_HAS_BFLOAT16 = llvm.get_host_cpu_features().get("avx512bf16", False)


def train_network(
    cuts: Sequence[TrainingCut],
    start: np.ndarray | FrameNetwork,
    aligner: Aligner,
    config: NetworkConfig,
    sampling_rate: int,
    device: str = "cpu",
) -> FrameNetwork:
    """Train on augmented chunks, by the states' cross-entropy and the phones' CTC loss.

    Args:
        cuts: The aligned speech. As soon as the network can, it aligns them again itself.
        start: The ``int32[triphone keys, 3]`` tied states of a new network, or a network of the
            size in ``config`` to go on from.
        aligner: Gives the phones and the lexicon.
        config: The settings.
        sampling_rate: That of the cuts' features.
        device: Where torch trains.
    """
    rng, num_phones = np.random.default_rng(config.seed), len(aligner.model.phones)
    before = start if isinstance(start, FrameNetwork) else None
    tied_states = start.tied_states if isinstance(start, FrameNetwork) else start
    num_states, bands = tied_states.max() + 1, cuts[0].log_mel.shape[1]
    chunks_per_epoch = sum(len(cut.log_mel) for cut in cuts) / CHUNK_FRAMES
    chunks = int(np.clip(chunks_per_epoch / _BATCHES_PER_EPOCH, *_CHUNKS))
    steps = min(config.max_steps, int(config.epochs * chunks_per_epoch / chunks) + 1)
    sound_frames = int(_NON_SPEECH_SHARE * steps * chunks * CHUNK_FRAMES)
    sounds = NonSpeech.made(sound_frames, sampling_rate, rng)
    is_trained = np.isin(range(num_phones), np.concatenate([cut.alignment.phone for cut in cuts]))
    counts = np.ones(num_states)

    def batches_of(aligned: Sequence[TrainingCut]) -> Iterator[LabelledFrames]:
        labelled = [cut.labelled(tied_states, num_phones) for cut in aligned]
        return random_batches(labelled, [cut.speaker for cut in aligned], chunks, sounds, rng)

    def exported() -> FrameNetwork:
        log_priors = np.log(counts / counts.sum()).astype(np.float32)
        known = is_trained | before.is_trained if before else is_trained
        return FrameNetwork(network.weights(), tied_states, log_priors, known)

    batches, losses = batches_of(realigned(cuts, before, aligner) if before else cuts), []
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(config.seed)
        network = TorchNetwork(bands, num_states, num_phones, config)
        network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        if before:
            network.take_over(before.weights, torch.from_numpy(next(batches).values).to(device))
        optimiser = Muon(network)
        for step in trange(steps, desc="Training the frame network", disable=None, leave=False):
            if not before and step == int(_REALIGN_AT * steps) and step >= _MIN_STEPS_TO_REALIGN:
                batches = batches_of(realigned(cuts, exported(), aligner))
                counts[:] = 1
            batch = next(batches)
            counts += np.bincount(batch.state[batch.state >= 0], minlength=num_states)
            state_loss, phone_loss = _losses(network, batch, step % 2, device)
            network.zero_grad(set_to_none=True)
            (state_loss + _CTC_WEIGHT * phone_loss).backward()
            rate = min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
            optimiser.step(config.learning_rate * rate)
            losses.append(state_loss.item())
    logger.info(
        "Frame network: %d states, %d steps, cross-entropy %.2f",
        *(num_states, steps, np.mean(losses[-50:])),
    )
    return exported()


def _losses(
    network: TorchNetwork, batch: LabelledFrames, parity: int, device: str
) -> tuple[torch.Tensor, torch.Tensor]:
    """Neighbouring frames say much the same, so only the odd or the even ones' states count."""
    inputs, state, phone = (torch.from_numpy(each).to(device) for each in batch)
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        embedding, phone_logits = network(inputs)
        state_logits = network.state_logits(embedding[:, parity::2])
    states = state[:, parity::2].flatten().long()
    state_loss = cross_entropy(state_logits.float(), states, ignore_index=-1, reduction="sum")
    chunks, steps = phone_logits.shape[:2]
    phone_loss = ctc_loss(  # A chunk spells the phones whose middles it holds.
        phone_logits.float().log_softmax(2).transpose(0, 1),
        phone[phone > 0],
        torch.full((chunks,), steps),
        (phone > 0).sum(dim=1),
        reduction="sum",
        zero_infinity=True,
    )
    return state_loss / len(states), phone_loss / (chunks * steps)
