"""A recipe's ``config.yaml``."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.support.config import from_mapping, read_yaml
from k2_prosody.tuning.system_tuning import TuningConfig

__all__ = ["RecipeConfig"]


@dataclass(frozen=True)
class RecipeConfig:
    """A corpus, and the settings of every step that runs on it."""

    corpus: str
    """Names a ``prepare_<corpus>()``, whose keyword arguments are ``corpus_options``."""
    corpus_options: dict[str, Any] = field(default_factory=dict)
    lexicon: str = "cmudict"
    """See ``open_lexicon``. Paths here start at the corpus folder."""
    extra_words: dict[str, str] = field(default_factory=dict)
    """Pronunciations to add to the lexicon: each word's phones, separated by spaces."""
    lm: str | None = None
    alignments: str | None = None
    """Training alignments to use in place of the HMM's own: ``lhotse``, or a path."""
    first_pass: Literal["built-in", "pocketsphinx"] = "built-in"
    """What makes the lattices when none are given."""
    lattice_options: LatticeOptions = field(default_factory=LatticeOptions)
    model: ModelConfig = field(default_factory=ModelConfig)
    tuning: TuningConfig = field(default_factory=TuningConfig)
    systems: tuple[str, ...] = ("baseline", "realigned", "prosody", "templates", "full")
    ablations: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Further systems: the column patterns of each, by its name."""
    studies: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each study's options by its name."""
    default_studies: tuple[str, ...] = ()
    """These run after the systems when no ``--study`` is asked for."""
    seeds: int = 1
    """The papers' studies train and tune this many times, and report the mean and the range."""

    def __post_init__(self) -> None:
        if self.seeds < 1:
            raise ValueError("seeds must be at least 1")

    @classmethod
    def read(cls, path: str | Path) -> "RecipeConfig":
        """Read a YAML file. A wrong name or type is refused with its key."""
        return from_mapping(cls, read_yaml(path), path)
