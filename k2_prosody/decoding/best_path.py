"""An utterance's best path under a system, read off as words."""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import expit

from k2_prosody.decoding.consensus import decision_scores
from k2_prosody.decoding.posteriors import WordPosteriors
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose, intersect
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.word_lattice import shortest_path_arcs
from k2_prosody.model_folder.system import System
from k2_prosody.output.result import Result
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.timed_text.intervals import Interval

__all__ = ["best_result"]


def _written(scored: ScoredLattice, words: tuple[Interval, ...]) -> tuple[Interval, ...]:
    """The text of the hypothesis that is spoken as ``words``, with their times."""
    spoken = tuple(word.text for word in words)
    hypothesis = next((each for each in scored.hypotheses or () if each.words == spoken), None)
    if hypothesis is None:
        return ()
    tokens, remaining, time_s = [], iter(words), words[0].start_s if words else 0.0
    for text, count in zip(hypothesis.text.split(), hypothesis.word_counts):
        if own := list(islice(remaining, count)):
            confidence = min(word.confidence or 0.0 for word in own)
            tokens.append(
                replace(own[-1], start_s=own[0].start_s, text=text, confidence=confidence)
            )
            time_s = own[-1].end_s
        else:  # A dash or a mark such as [Music] is not spoken, and takes no time.
            tokens.append(Interval(time_s, time_s, text))
    return tuple(tokens)


def _boundaries(scored: ScoredLattice, system: System, spoken: np.ndarray) -> np.ndarray:
    """Which of a path's segments end a phrase.

    The weights were tuned for words alone and may slight the marks, so for these the scorer's
    columns count equally.
    """
    for name in system.scorers:
        fsa = scored.scores[name].values
        if isinstance(fsa, ScoreFsa) and fsa.boundary_after is not None:
            states = np.arange(len(spoken) + 1, dtype=np.int32)
            graph, _, row = intersect(Graph(states[:-1], states[1:]), spoken, fsa)
            return fsa.boundary_after[row[graph.best_arcs(fsa.scores[row].sum(axis=1))]]
    return np.zeros(len(spoken), bool)


def best_result(scored: ScoredLattice, system: System) -> Result:
    """Intersect, weight, and take k2's shortest path.

    Args:
        scored: Has the columns of the system's scorers.
        system: The weights, the decision rule and the confidence model.

    Returns:
        The chosen words. A lattice with no path gives none.
    """
    lattice, segments = scored.lattice, scored.lattice.segments
    if not lattice.num_arcs:
        return Result(lattice.id, notes=scored.notes)
    search = compose(scored, system.columns)
    scores = search.scores(system.vector)
    posteriors = WordPosteriors(search, scores)
    path = shortest_path_arcs(search.graph, decision_scores(search, scores, system.word_cost))
    spoken = search.segment[path]
    is_word = ~segments.is_filler[spoken]
    segment, marks = spoken[is_word], _boundaries(scored, system, spoken)[is_word]
    evidence = posteriors.evidence(segment)
    confidence = expit(evidence @ system.calibration if system.calibration else evidence[:, 0])
    words = tuple(
        Interval(
            round(float(segments.start_frame[s]) * FRAME_SHIFT_S, 2),
            round(float(segments.end_frame[s]) * FRAME_SHIFT_S, 2),
            segments.vocabulary[segments.word[s]],
            confidence=round(float(sure), 4),
            boundary_after=bool(mark),
        )
        for s, sure, mark in zip(segment, confidence, marks)
    )
    shares = search.path_sums(path, np.array([len(path)]))[0] * system.vector
    return Result(
        lattice.id,
        words,
        dict(zip(system.columns, shares.round(4).tolist())),
        scored.notes,
        scored.missing_words,
        tuple(arc for arc in lattice.origin[search.arc[path]].tolist() if arc >= 0),
        _written(scored, words),
    )
