"""The word lattice that every source is converted to."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.segments import Segments
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.ragged import Ragged

if TYPE_CHECKING:
    import k2

__all__ = ["TracedLattice", "WordLattice", "shortest_path_arcs"]


@dataclass(frozen=True, eq=False)
class WordLattice:
    """An acyclic lattice of timed words. :meth:`to_fsa` gives it as a ``k2.Fsa``.

    Arrays have one entry an arc of ``graph``. Scores are unscaled natural logs, and higher is
    better. Make one with :meth:`from_arcs`.
    """

    id: str
    graph: Graph
    segments: Segments
    segment: np.ndarray
    """``int32``: index into ``segments``."""
    am: np.ndarray
    lm: np.ndarray
    origin: np.ndarray
    """``int32``: the arc's index in the input of :meth:`from_arcs`; it survives pruning."""
    has_lm: bool = True
    """False where the source gave no language-model scores, so ``lm`` is all zero."""
    lm_scale: float = 1.0
    word_penalty: float = 0.0
    """The first pass ranked paths by ``am + lm_scale * lm + word_penalty`` for each word."""
    timed: bool = True
    """False where the source gave no word times, so the segments' frames mean nothing."""
    rough_times: bool = False
    """True for a CTC model's times, which are repaired before durations are measured."""

    @classmethod
    def from_arcs(
        cls,
        id: str,
        source: ArrayLike,
        target: ArrayLike,
        segments: Segments,
        am: ArrayLike,
        lm: ArrayLike | None = None,
        start: int = 0,
        end: int | None = None,
        **settings: Any,
    ) -> "WordLattice":
        """Build a lattice from arcs in any order, with one entry of ``segments`` for each.

        Args:
            id: The id of the utterance's cut or supervision.
            source: ``int[arcs]``: the state that each arc leaves.
            target: ``int[arcs]``: the state that it enters.
            segments: Each arc's word and times.
            am: ``float[arcs]``: acoustic scores, as natural logs.
            lm: ``float[arcs]``: unscaled language-model scores, or None if there are none.
            start: The first state.
            end: The one final state, by default the highest. Lead several into it with epsilons.
            settings: The fields from ``lm_scale`` on.

        Returns:
            The arcs that lie on a complete path; there may be none.

        Raises:
            ProsodyError: If the arcs form a cycle, or a state is negative.

        >>> words = Segments.from_words(["ice", "I", "cream"], [0, 0, 30], [30, 30, 80])
        >>> lattice = WordLattice.from_arcs("utt", [0, 0, 1], [1, 1, 2], words, am=[-4, -6, -9])
        >>> lattice.words(lattice.best_path())
        ['ice', 'cream']
        """
        source, target = np.asarray(source), np.asarray(target)
        lowest = min(source.min(initial=start), target.min(initial=end or 0))
        if source.shape != target.shape or lowest < 0:
            raise ProsodyError(f"lattice {id}: each arc needs two states, numbered from 0 up")
        try:
            graph, kept = connect(
                source, target, start, int(target.max(initial=0)) if end is None else end
            )
        except ValueError as error:
            raise ProsodyError(f"lattice {id}: {error}") from error
        distinct, segment = segments.take(kept).distinct()
        own = np.asarray(am, np.float64)[kept]
        scores = np.zeros_like(own) if lm is None else np.asarray(lm, np.float64)[kept]
        origin = kept.astype(np.int32)
        return cls(id, graph, distinct, segment, own, scores, origin, lm is not None, **settings)

    @classmethod
    def empty(cls, id: str) -> "WordLattice":
        """A lattice with no path."""
        return cls.from_arcs(id, [], [], Segments.from_words([], [], []), [], [])

    @property
    def num_arcs(self) -> int:
        return self.graph.num_arcs

    @property
    def num_frames(self) -> int:
        return int(self.segments.end_frame.max(initial=0))

    def scores(self) -> np.ndarray:
        """``float64[arcs]``: each arc's first-pass score."""
        penalty = self.word_penalty * ~self.segments.is_filler
        return self.am + self.lm_scale * self.lm + penalty.take(self.segment)

    def words(self, arcs: np.ndarray) -> list[str]:
        """The words on a path, given as ``int`` arcs in order. Fillers are left out."""
        return self.segments.words(self.segment[arcs])

    def best_path(self) -> np.ndarray:
        """``int32``: the arcs of the first pass's best path; none for an empty lattice."""
        return shortest_path_arcs(self.graph, self.scores())

    def rebuilt(self, graph: Graph, arcs: np.ndarray) -> "WordLattice":
        """The lattice on ``graph``, whose arc ``i`` copies arc ``arcs[i]`` of this one.

        It keeps only the segments that it uses.
        """
        segment = self.segment[arcs]
        used = np.zeros(len(self.segments), bool)
        used[segment] = True
        return replace(
            self,
            graph=graph,
            segments=self.segments.take(np.flatnonzero(used)),
            segment=(np.cumsum(used, dtype=np.int32) - 1).take(segment),
            am=self.am[arcs],
            lm=self.lm[arcs],
            origin=self.origin[arcs],
        )

    def to_fsa(self) -> "k2.Fsa":
        """A k2 acceptor over segment ids plus one, scored as the first pass scored it.

        Returns:
            An FSA whose arc ``i`` is this lattice's, followed by k2's final arc. Its attributes are
            ``aux_labels`` (the index in ``segments.vocabulary`` plus one; 0 for a filler),
            ``am_scores`` and ``lm_scores``.
        """
        import torch

        fsa = self.graph.acceptor(self.segment + 1, self.scores())
        words = np.where(self.segments.is_filler, 0, self.segments.word + 1)[self.segment]
        fsa.aux_labels = torch.from_numpy(np.append(words, -1).astype(np.int32))
        fsa.am_scores = torch.from_numpy(np.append(self.am, 0).astype(np.float32))
        fsa.lm_scores = torch.from_numpy(np.append(self.lm, 0).astype(np.float32))
        return fsa


@dataclass(frozen=True, eq=False)
class TracedLattice:
    """A word lattice, with the source's own parts for each arc: k2 arcs, or transition ids.

    An arc's ``origin`` is its row of ``parts``. Origins survive pruning, expansion and retiming,
    so a path through any lattice derived from this one can be written in the source's terms.
    """

    lattice: WordLattice
    parts: Ragged

    @classmethod
    def empty(cls, id: str) -> "TracedLattice":
        """A lattice with no path."""
        return cls(WordLattice.empty(id), Ragged(np.zeros(1, np.int64), np.empty(0, np.int32)))


def shortest_path_arcs(graph: Graph, scores: np.ndarray) -> np.ndarray:
    """As ``Graph.best_arcs``, but by ``k2.shortest_path``."""
    if not graph.num_arcs:
        return np.empty(0, np.int32)
    k2 = import_k2()
    fsa = graph.acceptor(np.arange(1, graph.num_arcs + 1, dtype=np.int32), scores)
    best = k2.shortest_path(k2.create_fsa_vec([fsa]), use_double_scores=True)
    return best.arcs.values().numpy()[:-1, 2] - 1
