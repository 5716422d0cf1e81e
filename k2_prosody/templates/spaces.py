"""The spaces that template frames live in: MFCC, LDA, or the frame network's embedding."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_matrix

from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.hmm.model.observations import normalised_mfcc, observations
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.frame_network import FrameNetwork
from k2_prosody.network.frame_sample import FrameSample, splice
from k2_prosody.support.archive import load_arrays, save_arrays
from k2_prosody.templates.version1_network import Version1Network

__all__ = ["LDA_FRAMES", "FrameSpace", "SpaceConfig", "fit_lda"]

LDA_FRAMES = 300_000
"""A projection is learnt from about this many frames."""

_KIND, _VERSION = "frame space", 2
_MFCC_AND_DELTAS = 26
_OFFSETS = range(-4, 5)
_LDA_RUN_FRAMES = 1000


@dataclass(frozen=True)
class SpaceConfig:
    """Which frames templates are made of."""

    kind: Literal["network", "lda", "mfcc"] = "network"
    """LDA of the frame network's embedding, LDA of spliced MFCC, or MFCC with deltas."""
    dims: int = 32
    """Kept by LDA."""
    unit_length: bool = True
    """Scale each projected frame to one length, so that distances measure angles."""
    max_states: int = 1000
    """About how many tied states LDA of MFCC learns to tell apart, given enough speech."""
    max_frames: int = 4_000_000
    """Bounds the training frames held in memory."""
    network: NetworkConfig | None = None
    """Another place for the model's own ``network`` settings."""

    def __post_init__(self) -> None:
        if min(self.dims, self.max_states, self.max_frames) < 1:
            raise ValueError("dims, max_states and max_frames must be at least 1")

    def network_settings(self, model_settings: NetworkConfig) -> NetworkConfig | None:
        """Those of the network that this space needs, or ``None`` if it needs none."""
        return (self.network or model_settings) if self.kind == "network" else None


@dataclass(frozen=True, eq=False)
class FrameSpace:
    """Turns a cut's features into template frames."""

    arrays: dict[str, np.ndarray]
    """Empty for MFCC, and otherwise ``mean``, ``projection`` and ``unit_length``."""
    is_embedding: bool = False
    """Whether the frame network's embedding is projected, and not spliced MFCC."""
    version1_network: Version1Network | None = None
    """A network of the space's own, whose ``tied_states`` and ``log_priors`` are in ``arrays``."""

    @classmethod
    def fit(cls, sample: FrameSample, config: SpaceConfig) -> FrameSpace:
        """Learn the projection from a sample of embeddings or of MFCC, as ``config`` says."""
        frame = np.arange(len(sample.frames))
        stride = -(-len(frame) // LDA_FRAMES)
        frame = frame[(frame // _LDA_RUN_FRAMES % stride == 0) & (sample.targets >= 0)]
        is_embedding = config.kind == "network"
        inputs = splice(sample.frames, [0] if is_embedding else _OFFSETS, frame)
        mean, projection = fit_lda(inputs, sample.targets[frame], config.dims)
        unit_length = np.array(config.unit_length)
        return cls(
            {"mean": mean, "projection": projection, "unit_length": unit_length}, is_embedding
        )

    def frames(self, features: CutFeatures, network: FrameNetwork | None = None) -> np.ndarray:
        """``float32[T, dims]``: a cut in the space. A space of embeddings needs ``network``."""
        if not self.arrays:
            return observations(features)[:, :_MFCC_AND_DELTAS]
        if self.is_embedding:
            assert network is not None
            return self.project(network.output(features).embedding)
        mfcc, own = normalised_mfcc(features), self.version1_network
        return self.project(own.embed(mfcc) if own else splice(mfcc, _OFFSETS))

    def project(self, inputs: np.ndarray) -> np.ndarray:
        """From ``float32[T, inputs]`` to ``float32[T, dims]``."""
        frames = (inputs - self.arrays["mean"]) @ self.arrays["projection"]
        if self.arrays["unit_length"]:
            frames /= np.sqrt(np.square(frames).mean(axis=1, keepdims=True) + np.float32(1e-6))
        return frames

    def save(self, path: Path) -> None:
        """Store a space that :meth:`fit` made."""
        save_arrays(path, _KIND, _VERSION, {"is_embedding": self.is_embedding}, self.arrays)

    @classmethod
    def load(cls, path: Path) -> FrameSpace:
        """Open a stored space of any version."""
        meta, arrays = load_arrays(path, _KIND, _VERSION)
        weights = {name: arrays.pop(name) for name in meta.get("network", ())}
        own_network = Version1Network(weights) if weights else None
        return cls(arrays, meta.get("is_embedding", False), own_network)


def fit_lda(vectors: np.ndarray, classes: np.ndarray, dims: int) -> tuple[np.ndarray, np.ndarray]:
    """Linear discriminant analysis of ``[N, inputs]`` vectors in ``int[N]`` classes.

    Returns the mean, and a ``float32[inputs, dims]`` projection. Projected classes have unit
    covariance within, and the most telling dimension comes first.
    """
    mean = vectors.mean(axis=0, dtype=np.float64)
    centred = vectors - mean
    _, index, counts = np.unique(classes, return_inverse=True, return_counts=True)
    sums = csr_matrix((np.ones(len(index)), (index, np.arange(len(index))))) @ centred
    between = (sums.T / counts) @ sums / len(index)
    within = centred.T @ centred / len(index) - between
    within += np.eye(len(within)) * (1e-6 * np.trace(within) / len(within) + 1e-9)
    projection = eigh(between, within)[1][:, ::-1][:, :dims]
    return mean.astype(np.float32), np.ascontiguousarray(projection, np.float32)
