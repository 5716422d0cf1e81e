"""Boundary labels for aligned transcripts: ToBI's where there are any, or else automatic."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.phrasing.cues import CUES, boundary_cues, mean_phone_frames, rhyme_frames
from k2_prosody.phrasing.tobi import BreakFolder, cut_breaks, tobi_boundaries
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.support.errors import InputError, ProsodyError

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["BoundaryEvidence", "LabelConfig", "Labeller"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelConfig:
    """An automatic boundary follows a word whose weighted cues sum to more than ``threshold``."""

    source: Literal["best", "tobi", "automatic"] = "best"
    """``best`` is ToBI for the cuts that have it. ``tobi`` leaves the other cuts out."""
    folder: Path | None = None
    """Of break-index files, which come before a supervision's ``alignment["break"]``."""
    pause: float = 1.14
    pitch_fall: float = 0.34
    pitch_valley: float = 0.51
    energy_dip: float = 0.96
    lengthening: float = 0.25
    threshold: float = 1.18

    def open_folder(self) -> BreakFolder | None:
        """Open the folder of break indices, or return None if there is none to use."""
        return BreakFolder(self.folder) if self.folder and self.source != "automatic" else None


@dataclass(frozen=True, eq=False)
class BoundaryEvidence:
    """What is known of the boundary after each word of one transcript."""

    id: str
    alignment: Alignment
    cues: np.ndarray
    """``[words, CUES]``."""
    tobi: np.ndarray | None
    """``bool[words]``, or None for a cut with no break indices."""

    @classmethod
    def of(
        cls,
        cut: "Cut",
        features: CutFeatures,
        alignment: Alignment,
        folder: BreakFolder | None = None,
    ) -> "BoundaryEvidence":
        """Measure the cues of one transcript, and look for its break indices.

        Those in ``folder`` come before those in the supervisions' ``alignment["break"]``.
        """
        segments = alignment.segments
        cues = boundary_cues(segments, features, np.ones(len(segments)))[~segments.is_filler]
        marks = (folder.marks(cut) if folder else []) or cut_breaks(cut)
        tobi = tobi_boundaries(marks, segments, cut.id) if marks else None
        return cls(cut.id, alignment, cues, tobi)


@dataclass(frozen=True, eq=False)
class Labeller:
    """Decides which words of a transcript end a phrase."""

    config: LabelConfig
    phones: tuple[str, ...]
    mean_frames: np.ndarray
    """From ``mean_phone_frames``."""

    @classmethod
    def fit(
        cls, training: Sequence[BoundaryEvidence], phones: tuple[str, ...], config: LabelConfig
    ) -> "Labeller":
        """Learn the phones' mean lengths, and say where the training labels will come from.

        Raises:
            ProsodyError: ToBI labels are asked for, and no transcript has any.
        """
        marked = 0 if config.source == "automatic" else sum(e.tobi is not None for e in training)
        if config.folder and config.source != "automatic" and not marked:
            example = f", such as {training[0].id}" if training else ""
            cause = f"no file has breaks for a training cut or recording of its name{example}"
            raise InputError(config.folder, cause)
        if config.source == "tobi" and not marked:
            raise ProsodyError(
                "No training cut has ToBI break indices; name a folder of them in labels.folder, "
                "or set labels.source to automatic"
            )
        others = "left out" if config.source == "tobi" else "labelled automatically"
        logger.info(
            "Phrase boundaries: %d cuts have ToBI labels, %d are %s",
            marked,
            len(training) - marked,
            others,
        )
        return cls(config, phones, mean_phone_frames((e.alignment for e in training), len(phones)))

    def inputs(self, evidence: BoundaryEvidence) -> np.ndarray:
        """``[words, CUES + 1]``: the cues, then the log lengthening of the word's last rhyme."""
        frames, expected = rhyme_frames(evidence.alignment, self.mean_frames)
        lengthening = np.log((frames + 2) / (expected + 2))
        return np.column_stack([evidence.cues, lengthening[~evidence.alignment.segments.is_filler]])

    def automatic(self, evidence: BoundaryEvidence) -> np.ndarray:
        """Label a transcript by its cues alone: ``bool[words]``, true where a boundary follows."""
        weights = [getattr(self.config, name) for name in (*CUES, "lengthening")]
        return self.inputs(evidence) @ weights > self.config.threshold

    def transcript(self, evidence: BoundaryEvidence) -> PhraseTranscript | None:
        """None for a cut that the configuration leaves out. The last word ends a phrase."""
        if evidence.tobi is not None and self.config.source != "automatic":
            boundary_after = evidence.tobi.copy()
        elif self.config.source == "tobi":
            return None
        else:
            boundary_after = self.automatic(evidence)
        boundary_after[-1:] = True
        return PhraseTranscript(evidence.alignment, self.phones, boundary_after)
