"""Two rules that hold for a list whatever the weights: invent no words, and leave out no speech."""

import numpy as np

from k2_prosody.decoding.search_graph import SearchGraph

__all__ = ["speech_penalties"]

_SOUNDLESS_COST = 1e3
_CUT_SHORT_COST = 1e6
_SPARE_FRAMES = 50  # An invented phrase may find this much sound by chance.


def speech_penalties(
    search: SearchGraph, scores: np.ndarray, is_soundless: np.ndarray
) -> np.ndarray:
    """``float64[arcs]``: what to take from a list's arc scores before its text is chosen.

    A text loses to any with fewer soundless words. But first, a text loses if its words cover much
    less speech than those of the recogniser's own choice. In noise the network hears speech only
    faintly and misses some words, so a text that was cut short would otherwise win.

    Args:
        search: Made from an N-best list.
        scores: ``float64[arcs]``. If the own choice could not be aligned, their best path stands
            in for it.
        is_soundless: ``bool[segments]``, the words that have no speech under them.
    """
    graph, segments = search.graph, search.lattice.segments
    heard = (segments.frames * ~is_soundless * ~segments.is_filler)[search.segment]
    forward, backward = graph.sums(heard, best=True)
    covered = forward[graph.source] + heard + backward[graph.target]  # at most, through each arc
    hypothesis = search.lattice.origin[search.arc]
    own = covered[hypothesis == search.own_choice]
    wanted = own.max() if len(own) else heard[graph.best_arcs(scores)].sum()
    is_cut_short = (hypothesis >= 0) & (covered < wanted - _SPARE_FRAMES)
    return _CUT_SHORT_COST * is_cut_short + _SOUNDLESS_COST * is_soundless[search.segment]
