"""Pruning by posterior or by beam. The best path always stays."""

import numpy as np

from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.word_lattice import WordLattice

__all__ = ["arc_posteriors", "prune", "prune_graph", "subgraph"]


def _scaled_scores(lattice: WordLattice) -> np.ndarray:
    return lattice.scores() / max(lattice.lm_scale, 1.0)


def arc_posteriors(lattice: WordLattice) -> np.ndarray:
    """``float64[arcs]``: the first pass's probability that the spoken path passes each arc.

    The scores are divided by the lattice's ``lm_scale``, as is usual for posteriors.
    """
    if not lattice.num_arcs:
        return np.empty(0)
    return np.exp(lattice.graph.arc_log_posteriors(_scaled_scores(lattice)))


def subgraph(graph: Graph, keep: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The complete paths among the arcs that ``keep`` marks, and the old arc of each new one."""
    arcs = np.flatnonzero(keep)
    part, kept = connect(graph.source[arcs], graph.target[arcs], 0, graph.num_states - 1)
    return part, arcs[kept]


def prune_graph(
    graph: Graph,
    scores: np.ndarray,
    beam: float = np.inf,
    max_arcs: int | None = None,
    min_posterior: float = 0.0,
) -> np.ndarray:
    """``bool[arcs]``: those that pass the limits of :func:`prune`, and those of the best path.

    The graph must have arcs.
    """
    margin = graph.arc_log_posteriors(scores, best=True)
    keep = margin >= -beam
    if min_posterior > 0:
        keep &= graph.arc_log_posteriors(scores) >= np.log(min_posterior)
    if max_arcs is not None and keep.sum() > max_arcs:
        keep &= margin > np.partition(margin[keep], -max_arcs - 1)[-max_arcs - 1]
    keep[graph.best_arcs(scores)] = True
    return keep


def prune(
    lattice: WordLattice,
    min_posterior: float = 0.0,
    beam: float = np.inf,
    max_arcs: int | None = None,
) -> WordLattice:
    """Drop a lattice's unlikely arcs.

    Args:
        min_posterior: The least probability of an arc, as :func:`arc_posteriors` gives it.
        beam: How far the best path through an arc may lie below the best of all, in the
            language model's natural-log units.
        max_arcs: The beam narrows until no more are left.

    Returns:
        A lattice that still has the best path. Its arcs keep their ``origin``.
    """
    if not lattice.num_arcs:
        return lattice
    keep = prune_graph(lattice.graph, _scaled_scores(lattice), beam, max_arcs, min_posterior)
    return lattice if keep.all() else lattice.rebuilt(*subgraph(lattice.graph, keep))
