"""The arcs of a batch of k2 lattices, as NumPy arrays."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.lattice.formats.icefall.options import IcefallOptions
from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.pruning import prune_graph, subgraph
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.ragged import Ragged, offsets_of

if TYPE_CHECKING:
    import k2

__all__ = ["K2Arcs"]

_TRUNCATED_FRAMES = 10  # DenseFsaVec's allow_truncate may take off a few.

_log = logging.getLogger(__name__)


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().cpu().numpy()


class K2Arcs:
    """A view of an ``FsaVec``, which is only read. Arrays have one entry an arc of the batch.

    Attributes:
        source, target: States, numbered through the whole batch.
        label: The frame's token: 0 is the blank, and -1 marks k2's final arcs.
        tokens: The attribute of that name, which HLG has: a token on its first frame. Or None.
        aux_labels: Each arc's row of output labels, without zeros and final marks.
        am, lm: The scores. With no G, the graph's own scores count as acoustic.
        score: What the first pass ranks paths by.
    """

    def __init__(self, fsa: "k2.Fsa", options: IcefallOptions) -> None:
        self._options = options
        self._first_state = _array(fsa.arcs.row_splits(1))
        self._first_arc = _array(fsa.arcs.row_splits(2))[self._first_state]
        source, target, self.label = _array(fsa.arcs.values())[:, :3].T
        shift = np.repeat(self._first_state[:-1].astype(np.int64), np.diff(self._first_arc))
        self.source, self.target = source + shift, target + shift
        self.tokens = _array(fsa.tokens) if hasattr(fsa, "tokens") else None

        total = _array(fsa.scores).astype(np.float64)
        self._is_possible = np.isfinite(total)
        self.lm = np.zeros_like(total)
        if hasattr(fsa, "lm_scores"):
            self.lm[self._is_possible] = _array(fsa.lm_scores)[self._is_possible]
        self.score = total - self.lm + options.lm_scale * self.lm
        self.am = total - self.lm if options.has_lm else self.score

        if isinstance(fsa.aux_labels, import_k2().RaggedTensor):
            labels = _array(fsa.aux_labels.values)
            offsets = _array(fsa.aux_labels.shape.row_splits(1))
        else:
            labels, offsets = _array(fsa.aux_labels), np.arange(len(total) + 1)
        self.aux_labels = Ragged(offsets_of(labels > 0)[offsets], labels[labels > 0])

    def lattice(self, number: int, id: str) -> tuple[Graph, np.ndarray]:
        """The complete paths of the batch's lattice ``number``, pruned to ``max_arcs``.

        Returns:
            Its graph, which may be empty, and the batch's arc for each of the graph's.
        """
        arc = np.arange(self._first_arc[number], self._first_arc[number + 1])
        arc = arc[self._is_possible[arc]]
        first, after = self._first_state[number : number + 2].tolist()
        states = self.source[arc] - first, self.target[arc] - first
        try:
            graph, kept = connect(*states, 0, max(after - first - 1, 0))
        except ValueError as error:
            raise ProsodyError(f"lattice {id}: {error}; is it a decoding graph?") from error
        arc, limit = arc[kept], self._options.max_arcs
        if len(arc) > limit:
            _log.warning("Lattice %s has %d arcs, and is pruned to %d", id, len(arc), limit)
            graph, kept = subgraph(graph, prune_graph(graph, self.score[arc], max_arcs=limit))
            arc = arc[kept]
        if len(arc):
            self._check_frames(number, id, graph.state_frames(self.label[arc] >= 0))
        return graph, arc

    def _check_frames(self, number: int, id: str, time: np.ndarray | None) -> None:
        if time is None:
            raise ProsodyError(
                f"lattice {id}: its paths differ in length, so an arc is not a frame. Pass the "
                "lattice of get_lattice or fast_beam_search itself, from before any "
                "whole-lattice LM rescoring"
            )
        segments = self._options.supervision_segments
        expected = time[-1] if segments is None else int(segments[number][2])
        if not 0 <= expected - time[-1] <= _TRUNCATED_FRAMES:
            raise ProsodyError(
                f"lattice {number} has {time[-1]} frames but row {number} of supervision_segments "
                f"has {expected}; pass the very tensor that get_lattice was given"
            )
