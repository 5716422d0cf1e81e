"""What a scorer is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

import numpy as np

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import CutFeatures, FeatureConfig, load_features
from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.network.config import NetworkConfig
from k2_prosody.support.parallel import batches, ordered_map

if TYPE_CHECKING:
    from lhotse import CutSet
    from lhotse.cut import Cut

    from k2_prosody.aligner.aligner import Aligner
    from k2_prosody.aligner.corpus_alignment import AlignmentStore
    from k2_prosody.network.frame_network import FrameNetwork

__all__ = ["Kind", "ScoreFsa", "Scorer", "TrainingCorpus", "Utterance", "speaker_of"]

R = TypeVar("R")

Kind = Literal["first_pass", "spectral", "network", "prosody", "template", "template_prosody"]
"""What a column is evidence of. ``prosody`` sees no spectrum but through the alignment;
``template_prosody`` is prosody compared with spectrally chosen templates."""


def speaker_of(cut: "Cut") -> str:
    """The first speaker that the cut's supervisions name, or else the cut's id."""
    return next((s.speaker for s in cut.supervisions if s.speaker), cut.id)


@dataclass(frozen=True, eq=False)
class Utterance:
    """One cut with its aligned segments: a transcript's in training, a lattice's in decoding."""

    cut: "Cut"
    """In decoding it carries no transcript and no alignment."""
    features: CutFeatures
    alignment: Alignment
    aligner: "Aligner"
    path: np.ndarray
    """Segment ids in spoken order: the transcript, or the first pass's best path."""
    posterior: np.ndarray
    """``[S]``: each segment's first-pass posterior; ones in training."""
    lattice: WordLattice | None = None
    network: "FrameNetwork | None" = None
    """The model's frame network, if it has one."""

    @classmethod
    def spoken(
        cls, cut: "Cut", features: CutFeatures, alignment: Alignment, aligner: "Aligner"
    ) -> "Utterance":
        """An utterance whose alignment is one known word sequence."""
        count = len(alignment.segments)
        return cls(cut, features, alignment, aligner, np.arange(count), np.ones(count))

    @property
    def id(self) -> str:
        return self.cut.id

    @property
    def speaker(self) -> str:
        """The supervision's speaker, or else the cut's id."""
        return speaker_of(self.cut)

    @property
    def segments(self) -> Segments:
        return self.alignment.segments

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        """``float32[T, states]`` under the aligner's HMM."""
        return self.aligner.model.log_likelihoods(self.features)


@dataclass(frozen=True, eq=False)
class TrainingCorpus:
    """Aligned training cuts. Each pass streams them from disk."""

    cuts: "CutSet"
    alignments: "AlignmentStore"
    aligner: "Aligner"
    """Its ``model.phones`` name the phone ids, and its ``lexicon`` has the language."""
    feature_config: FeatureConfig
    executor: Executor | None = None
    network: "FrameNetwork | None" = None
    """The model's frame network, for a scorer that has ``network_settings``."""

    def __iter__(self) -> Iterator[Utterance]:
        for cut in self.cuts:
            if (alignment := self.alignments.get(cut.id)) is not None:
                features = load_features(cut, self.feature_config)
                utterance = Utterance.spoken(cut, features, alignment, self.aligner)
                yield replace(utterance, network=self.network)

    def thinned(self, max_cuts: int) -> "TrainingCorpus":
        """The corpus with at most ``max_cuts`` cuts, evenly spread over it."""
        return self._every(math.ceil(sum(1 for _ in self.cuts) / max_cuts))

    def thinned_to_frames(self, max_frames: int) -> "TrainingCorpus":
        """The corpus with about ``max_frames`` frames at most, in cuts evenly spread over it."""
        frames = FRAMES_PER_S * sum(cut.duration for cut in self.cuts)
        return self._every(math.ceil(frames / max_frames))

    def _every(self, stride: int) -> "TrainingCorpus":
        from lhotse import CutSet

        if stride <= 1:
            return self
        return replace(self, cuts=CutSet.from_cuts(islice(self.cuts, 0, None, stride)))

    def map(self, function: Callable[[Utterance], R]) -> Iterator[R]:
        """Apply a picklable ``function`` to each utterance on the executor, in order."""
        job = partial(_map_batch, function, replace(self, cuts=(), executor=None))
        for results in ordered_map(job, batches(self.cuts, 128), self.executor):
            yield from results


def _map_batch(
    function: Callable[[Utterance], R], corpus: TrainingCorpus, cuts: list["Cut"]
) -> list[R]:
    return list(map(function, replace(corpus, cuts=cuts)))


@dataclass(frozen=True, eq=False)
class ScoreFsa:
    """Scores that depend on neighbours: an acceptor over segment ids, with ``A`` arcs.

    State 0 starts. It may be cyclic and non-deterministic, and must accept every path of the
    lattice, so fillers and epsilons need arcs too. k2 intersects it with the lattice, at a cost
    of the arcs that match, so keep a segment's arcs few.
    """

    source: np.ndarray
    target: np.ndarray
    segment: np.ndarray
    scores: np.ndarray
    """``float32[A, columns]``. NaN asks for a neutral score."""
    final_states: np.ndarray
    boundary_after: np.ndarray | None = None
    """``bool[A]``: the arc's word ends an intonational phrase. Results carry this mark."""


class Scorer(ABC):
    """Fitted on aligned cuts; gives named score columns for the segments of a lattice."""

    name: ClassVar[str]
    Config: ClassVar[type]
    """A frozen dataclass whose fields all have defaults."""

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, Kind]:
        """Each column's kind by its name, in order. Users see ``<scorer>.<column>``."""

    @classmethod
    def network_settings(cls, config: Any, model: NetworkConfig) -> NetworkConfig | None:
        """A scorer that reads ``utterance.network`` returns ``model``, so that one is trained.

        Args:
            config: The scorer's settings.
            model: The ``network`` settings of the model.
        """
        return None

    @classmethod
    @abstractmethod
    def fit(cls, corpus: TrainingCorpus, config: Any, folder: Path) -> None:
        """Learn from ``corpus``, and write all that :meth:`load` needs into the empty ``folder``.

        The folder is moved afterwards, so store no absolute path.
        """

    @classmethod
    @abstractmethod
    def load(cls, folder: Path, config: Any) -> "Scorer":
        """Open what :meth:`fit` wrote."""

    @abstractmethod
    def score(self, utterance: Utterance) -> np.ndarray | ScoreFsa:
        """``float32[segments, columns]``, or a :class:`ScoreFsa`. Higher is better.

        Paths differ in their numbers of words, so a score should be a log-likelihood ratio or a
        sum over frames. NaN asks for a neutral score: the utterance's mean for a frame of
        speech, times the segment's length.
        """
