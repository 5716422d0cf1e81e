"""Two rules that hold for a list whatever the weights: invent no words, and leave out no speech."""

import numpy as np

from k2_prosody.decoding.posteriors import decision_scores
from k2_prosody.decoding.search_graph import SearchGraph
from k2_prosody.model_folder.system import System

__all__ = ["decisive_scores"]

_SOUNDLESS_COST = 1e3
_CUT_SHORT_COST = 1e6
_SPARE_FRAMES = 50  # An invented phrase may find this much sound by chance.


def decisive_scores(search: SearchGraph, scores: np.ndarray, system: System) -> np.ndarray:
    """The ``scores`` of the arcs of ``search``, after the system's rule and those for speech."""
    decisive = decision_scores(search, scores, system.word_cost, system.keeps_choice)
    if search.is_soundless is None or not system.scorers:
        return decisive
    return decisive - _speech_penalties(search, decisive, search.is_soundless)


def _speech_penalties(
    search: SearchGraph, scores: np.ndarray, is_soundless: np.ndarray
) -> np.ndarray:
    """``float64[arcs]``: what to take from a list's arc scores before its text is chosen.

    A text loses to any with fewer soundless words. But first, a text loses if its words cover much
    less speech than those of the recogniser's own choice. In noise the network hears speech only
    faintly and misses some words, so a text that was cut short would otherwise win.

    Args:
        search: Made from an N-best list.
        scores: ``float64[arcs]``. Their best path stands in for an own choice that could not be
            aligned, or that loops: repeated words can cover any amount of speech.
        is_soundless: ``bool[segments]``, the words that have no speech under them.
    """
    graph, segments = search.graph, search.lattice.segments
    heard = (segments.frames * ~is_soundless * ~segments.is_filler)[search.segment]
    forward, backward = graph.sums(heard, best=True)
    covered = forward[graph.source] + heard + backward[graph.target]  # at most, through each arc
    hypothesis = search.lattice.origin[search.arc]
    own, strings = search.own_choice, search.hypotheses
    if own is not None and own in hypothesis and strings and not strings.loops(own):
        wanted = covered[hypothesis == own].max()
    else:
        wanted = heard[graph.best_arcs(scores)].sum()
    is_cut_short = (hypothesis >= 0) & (covered < wanted - _SPARE_FRAMES)
    return _CUT_SHORT_COST * is_cut_short + _SOUNDLESS_COST * is_soundless[search.segment]
