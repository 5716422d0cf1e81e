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

Kind = Literal[
    "first_pass",
    "language",
    "spectral",
    "network",
    "prosody",
    "template",
    "template_prosody",
    "cue",
]
"""What a column is evidence of. ``language`` sees only the words, and ``prosody`` sees no
spectrum but through the alignment. ``template_prosody`` is prosody compared with spectrally chosen
templates. A ``cue`` is a measurement, which no system weights."""


def speaker_of(cut: "Cut") -> str:
    """The first speaker that the cut's supervisions name, or else the cut's id."""
    return next((s.speaker for s in cut.supervisions if s.speaker), cut.id)


@dataclass(frozen=True, eq=False)
class Utterance:
    """One cut of ``T`` frames, with its ``S`` aligned segments.

    In training they are the words and pauses of the transcript. In decoding they are those of all
    the hypotheses, so they overlap. A segment's id is its index in ``segments``.
    """

    cut: "Cut"
    """The Lhotse cut. In decoding it carries no transcript and no alignment."""
    features: CutFeatures
    """Its contours and spectra, with one value or row for each of the ``T`` frames of 10 ms."""
    alignment: Alignment
    """The segments, and the phones and syllables inside them."""
    aligner: "Aligner"
    """Its ``model.phones`` name the phone ids, and its ``lexicon`` has the pronunciations."""
    path: np.ndarray
    """``int[length]``: the segment ids of the transcript, or of the first pass's best path, in
    spoken order and with the fillers."""
    posterior: np.ndarray
    """``float[S]``: the first pass's probability of each segment, from 0 to 1; ones in training."""
    lattice: WordLattice | None = None
    """The hypotheses, or ``None`` where ``path`` is the only one. :attr:`arcs` serves for both."""
    network: "FrameNetwork | None" = None
    """The model's frame network, if it has one. See :meth:`Scorer.network_settings`."""

    @classmethod
    def spoken(
        cls, cut: "Cut", features: CutFeatures, alignment: Alignment, aligner: "Aligner"
    ) -> "Utterance":
        """Make an utterance whose segments are one known word sequence, in spoken order."""
        count = len(alignment.segments)
        return cls(cut, features, alignment, aligner, np.arange(count), np.ones(count))

    @property
    def id(self) -> str:
        """The cut's id."""
        return self.cut.id

    @property
    def speaker(self) -> str:
        """The first speaker that the cut's supervisions name, or else the cut's id."""
        return speaker_of(self.cut)

    @property
    def segments(self) -> Segments:
        """The ``S`` words and fillers, with their start and end frames."""
        return self.alignment.segments

    @property
    def arcs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The graph of the hypotheses, which tells what segments can follow each other.

        Three ``int32[arcs]`` give each arc's source state, target state and segment id. Arcs are
        sorted by source, and lead to higher states. State 0 starts, and the highest one ends.
        """
        if self.lattice is not None:
            return self.lattice.graph.source, self.lattice.graph.target, self.lattice.segment
        states = np.arange(len(self.path) + 1, dtype=np.int32)
        return states[:-1], states[1:], self.path.astype(np.int32)

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        """``float32[T, 3 * phones]``: each frame's natural log density under the aligner's HMM.

        State ``k`` of phone ``p`` is column ``3 * p + k``, and phone 0 is silence.
        """
        return self.aligner.model.log_likelihoods(self.features)


@dataclass(frozen=True, eq=False)
class TrainingCorpus:
    """The aligned training cuts. Iterating gives an :class:`Utterance` for each.

    Every pass reads them from disk again, and leaves out the cuts that could not be aligned.
    """

    cuts: "CutSet"
    """The Lhotse cuts, with their transcripts."""
    alignments: "AlignmentStore"
    """Its ``get(cut_id)`` gives that cut's :class:`Alignment`, or ``None`` if it has none."""
    aligner: "Aligner"
    """Its ``model.phones`` name the phone ids, and its ``lexicon`` has the pronunciations."""
    feature_config: FeatureConfig
    """The settings that the model's features are made with."""
    executor: Executor | None = None
    """The workers of :meth:`map`. With ``None`` it works in this process."""
    network: "FrameNetwork | None" = None
    """The model's frame network, if it has one. See :meth:`Scorer.network_settings`."""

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
        """The corpus with evenly spread cuts, of about ``max_frames`` 10 ms frames at most."""
        frames = FRAMES_PER_S * sum(cut.duration for cut in self.cuts)
        return self._every(math.ceil(frames / max_frames))

    def _every(self, stride: int) -> "TrainingCorpus":
        from lhotse import CutSet

        if stride <= 1:
            return self
        return replace(self, cuts=CutSet.from_cuts(islice(self.cuts, 0, None, stride)))

    def map(self, function: Callable[[Utterance], R]) -> Iterator[R]:
        """Apply ``function`` to each utterance in parallel, and yield the results in order.

        The function and its results must be picklable, so it cannot be a lambda.
        """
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

    A state remembers what a score needs to know of the segments so far, and state 0 starts. The
    FSA may be cyclic and non-deterministic; the best way through it counts in decoding. It must
    accept every path of the lattice, so fillers and epsilons need arcs too. k2 intersects it with
    the lattice, at a cost of the arcs that match, so keep a segment's arcs few.
    """

    source: np.ndarray
    """``int[A]``: the state that each arc leaves. The arcs may come in any order."""
    target: np.ndarray
    """``int[A]``: the state that each arc enters."""
    segment: np.ndarray
    """``int[A]``: the segment that each arc reads, as an index into ``utterance.segments``."""
    scores: np.ndarray
    """``float32[A, columns]``: each arc's scores, as natural logs where higher is better, in the
    order of the scorer's ``columns``. NaN asks for a neutral score."""
    final_states: np.ndarray
    """``int[finals]``: the states in which a path may end. Ending adds no score."""
    boundary_after: np.ndarray | None = None
    """``bool[A]``: whether the arc's word ends an intonational phrase. The words of a ``Result``
    carry this mark. ``None`` marks nothing."""


class Scorer(ABC):
    """Fitted on aligned cuts; gives named score columns for the segments of a lattice.

    Attributes:
        name: What the model's ``scorers`` setting calls it.
        Config: Its settings, as a frozen dataclass whose fields all have defaults.
    """

    name: ClassVar[str]
    Config: ClassVar[type]

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, Kind]:
        """Each column's kind by its name, in order. Users see ``<scorer>.<column>``.

        The kind decides which systems use the column, and is one of ``"language"``,
        ``"spectral"``, ``"network"``, ``"prosody"``, ``"template"`` and ``"template_prosody"``. A
        class attribute will do in place of this property.
        """

    @classmethod
    def network_settings(cls, config: Any, model: NetworkConfig) -> NetworkConfig | None:
        """Say what frame network the scorer needs. By default it needs none.

        A scorer that reads ``utterance.network`` returns ``model``, which holds the model's own
        ``network`` settings, so that one is trained. ``config`` is the scorer's own settings.
        """
        return None

    @classmethod
    def other_inputs(cls, config: Any, cuts: "CutSet") -> str | None:
        """A digest of whatever :meth:`fit` reads beside the speech, its words and ``config``.

        ``train`` fits the scorer again when it changes. By default there is nothing.
        """
        return None

    @classmethod
    @abstractmethod
    def fit(cls, corpus: TrainingCorpus, config: Any, folder: Path) -> None:
        """Learn from ``corpus``, and write all that :meth:`load` needs into the empty ``folder``.

        ``config`` is an instance of ``Config``. The folder is moved afterwards, so store no
        absolute path.
        """

    @classmethod
    @abstractmethod
    def load(cls, folder: Path, config: Any) -> "Scorer":
        """Make the scorer from what :meth:`fit` wrote into ``folder``, and the same ``config``."""

    @abstractmethod
    def score(self, utterance: Utterance) -> np.ndarray | ScoreFsa:
        """Score all ``S`` segments at once: ``float32[S, columns]``, or a :class:`ScoreFsa`.

        Scores are natural logs, and higher is better. Paths differ in their numbers of words, so a
        score should be a log-likelihood ratio or a sum over frames. NaN asks for a neutral score:
        the utterance's mean for a frame of speech, times the segment's length.
        """
