"""What a lattice file does not say about itself."""

from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Literal

from k2_prosody.support.errors import InputError

__all__ = ["LatticeOptions", "TooManyArcs"]


@dataclass(frozen=True)
class LatticeOptions:
    """How to read lattice files. Kaldi's tables are looked for beside the lattices by default."""

    words: Path | None = None
    """Kaldi's ``words.txt``."""
    lang: Path | None = None
    """A Kaldi ``lang`` or graph folder: ``words.txt``, ``phones.txt`` and ``align_lexicon.txt``."""
    kaldi_model: Path | None = None
    """``final.mdl``, whose transition model gives the phones."""
    frame_shift_s: float | None = None
    """The length of a Kaldi transition id: 0.01 times the model's ``frame_subsampling_factor``."""
    word_aligned: bool = False
    """Trust that Kaldi's arcs begin and end with their words."""
    need_times: bool = True
    """False reads any Kaldi lattice for its words and scores alone."""
    lm_scale: float | None = None
    """Replaces an SLF file's ``lmscale``, or the 10 that is usual for Kaldi."""
    word_penalty: float | None = None
    """Added to the score for each word; replaces an SLF file's ``wdpenalty``."""
    slf_dialect: Literal["htk", "pocketsphinx", "sphinx4"] | None = None
    """Whose conventions an SLF file with words on its nodes follows, if not recognised."""
    allow_commands: bool = False
    """Run the shell commands that an ``.scp`` file names."""
    max_arcs: int = 10_000_000
    """A lattice with more is refused."""
    format_module: str | None = None
    """A module to import first, which registers lattice formats of the user's own."""

    def __post_init__(self) -> None:
        if self.frame_shift_s is not None and not 0 < self.frame_shift_s < 1:
            raise ValueError(f"the frame shift is in seconds, so not {self.frame_shift_s}")
        if not isfinite(self.lm_scale or 0) or not isfinite(self.word_penalty or 0):
            raise ValueError("the LM scale and the word penalty must be finite")

    def weights(self, lm_scale: float, word_penalty: float = 0.0) -> dict[str, float]:
        """A source's own first-pass weights, unless they are replaced here."""
        return {
            "lm_scale": lm_scale if self.lm_scale is None else self.lm_scale,
            "word_penalty": word_penalty if self.word_penalty is None else self.word_penalty,
        }


class TooManyArcs(InputError):
    """A lattice past ``LatticeOptions.max_arcs``."""

    @classmethod
    def at(cls, path: str | Path, max_arcs: int, place: str | None = None) -> "TooManyArcs":
        cause = f"the lattice passes the limit of {max_arcs:,} arcs; prune it, or raise --max-arcs"
        return cls(path, cause, place)
