"""What a model is trained with, and how it treats lattices."""

from dataclasses import dataclass, field
from typing import Any, Literal

from k2_prosody.features.config import FeatureConfig
from k2_prosody.hmm.first_pass.decoder import FirstPassConfig
from k2_prosody.hmm.reinforcement import Reinforcement
from k2_prosody.hmm.training import HmmConfig
from k2_prosody.network.config import NetworkConfig
from k2_prosody.support.config import WHEN_NOT_STORED

__all__ = ["DEFAULT_SCORERS", "LatticeConfig", "ModelConfig"]

DEFAULT_SCORERS = (
    "spectral",
    "network",
    "duration",
    "pauses",
    "neural",
    "phrases",
    "templates",
    "word_prosody",
)


@dataclass(frozen=True)
class LatticeConfig:
    """Beams are in the language model's natural-log units."""

    beam: float = 10.0
    max_arcs_per_second: int = 2000
    """The beam narrows for a lattice that would keep more."""
    expand_always: bool = False
    """Replace a lattice's own language-model scores too, and not just supply missing ones."""
    lm_scale: float = 10.0
    word_penalty: float = 0.0
    """With ``lm_scale``, ranks the paths of an expanded lattice until weights are tuned."""


@dataclass(frozen=True)
class ModelConfig:
    """The settings of ``train``. A model stores them, and decodes by them."""

    language: str = "en"
    features: FeatureConfig = field(default_factory=FeatureConfig)
    hmm: HmmConfig = field(default_factory=HmmConfig)
    first_pass: FirstPassConfig = field(default_factory=FirstPassConfig)
    reinforcement: Reinforcement | None = None
    """Stress in the built-in first pass."""
    ngram_order: int = 2
    """Of the built-in first pass's n-gram, which is trained from the transcripts."""
    lattices: LatticeConfig = field(default_factory=LatticeConfig)
    scorers: dict[str, dict[str, Any]] = field(
        default_factory=lambda: {name: {} for name in DEFAULT_SCORERS}
    )
    """Each scorer's settings by its name. ``module`` names the home of a user's own scorer."""
    letter_to_sound: bool = field(default=True, metadata={WHEN_NOT_STORED: False})
    """Learn rules from the lexicon that pronounce other words, in training and in lattices."""
    keep_speed_perturbed: bool = False
    """Train on speed-perturbed cuts too, although their F0 and durations are shifted."""
    network: NetworkConfig = field(default_factory=NetworkConfig)
    """Of the frame network, which is trained if a scorer needs it."""
    phone_aligner: Literal["hmm", "network"] = "hmm"
    """Which finds the phones that scorers see. With the network, rescoring never runs the HMM."""
