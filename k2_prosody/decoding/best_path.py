"""An utterance's best path under a system, read off as timed words."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import expit

from k2_prosody.decoding.posteriors import WordPosteriors
from k2_prosody.decoding.punctuation import punctuated
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose, intersect
from k2_prosody.decoding.speech_rules import decisive_scores
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.word_lattice import shortest_path_arcs
from k2_prosody.model_folder.system import System
from k2_prosody.output.result import Result
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.text.normalise import Token
from k2_prosody.timed_text.intervals import Interval
from k2_prosody.word_prosody.labeller import Labeller

__all__ = ["Phrasing", "best_result", "seconds", "written_words"]


def best_result(scored: ScoredLattice, system: System, labeller: Labeller | None = None) -> Result:
    """Intersect, weight, and take k2's shortest path.

    Args:
        scored: Has the columns of the system's scorers.
        system: The weights, the decision rule and the confidence model.
        labeller: Punctuates the words. ``scored`` must then have the cues of ``word_prosody``.

    Returns:
        The chosen words. A lattice with no path gives none.
    """
    lattice, segments = scored.lattice, scored.lattice.segments
    if not lattice.num_arcs:
        return Result(lattice.id, notes=scored.notes)
    search = compose(scored, system.columns)
    scores = search.scores(system.vector)
    path = shortest_path_arcs(search.graph, decisive_scores(search, scores, system))
    spoken = search.segment[path]
    is_word = ~segments.is_filler[spoken]
    phrasing = Phrasing.of(scored, system.scorers, spoken)
    ends_phrase = phrasing.ends_phrase() if phrasing else np.zeros(len(spoken), bool)
    if (confidence := scored.confidence) is None:
        evidence = WordPosteriors(search, scores).evidence(spoken[is_word])
        confidence = expit(evidence @ system.calibration if system.calibration else evidence[:, 0])
    if scored.is_soundless is not None:
        confidence = confidence * ~scored.is_soundless[spoken[is_word]]
    words = tuple(
        Interval(
            seconds(segments.start_frame[s]),
            seconds(segments.end_frame[s]),
            segments.vocabulary[segments.word[s]],
            confidence=round(float(sure), 4),
            boundary_after=bool(is_final),
        )
        for s, sure, is_final in zip(spoken[is_word], confidence, ends_phrase[is_word])
    )
    said = tuple(word.text for word in words)
    tokens = next((each.tokens for each in scored.hypotheses or () if each.words == said), [])
    if labeller:
        tokens = tokens or [Token(word, (word,)) for word in said]
        tokens = punctuated(scored, spoken, tokens, labeller)
    shares = search.path_sums(path, np.array([len(path)]))[0] * system.vector
    return Result(
        lattice.id,
        words,
        dict(zip(system.columns, shares.round(4).tolist())),
        scored.notes,
        scored.missing_words,
        tuple(arc for arc in lattice.origin[search.arc[path]].tolist() if arc >= 0),
        written_words(tokens, words),
        tuple(" ".join(token.words) for token in tokens),
    )


def seconds(frame: int | np.integer) -> float:
    """The time of a frame's start, as results give it."""
    return round(float(frame) * FRAME_SHIFT_S, 2)


def written_words(tokens: Sequence[Token], words: Sequence[Interval]) -> tuple[Interval, ...]:
    """Time each written token by the spoken words that it stands for.

    A token is as sure as the least sure of them. One that has none, such as a dash or [Music],
    takes no time and has no confidence.
    """
    written, remaining, time_s = [], iter(words), words[0].start_s if words else 0.0
    for token in tokens:
        own = list(islice(remaining, len(token.words)))
        confidence = min((word.confidence or 0.0 for word in own), default=None)
        if lasting := [word for word in own if word.end_s > word.start_s]:
            whole = replace(lasting[-1], start_s=lasting[0].start_s)
        else:
            whole = Interval(time_s, time_s, "")
        written.append(replace(whole, text=token.written, confidence=confidence))
        time_s = whole.end_s
    return tuple(written)


class Phrasing:
    """The ways of dividing one path into phrases that a score FSA allows.

    The weights were tuned for words alone and may slight the boundaries, so here the FSA's
    columns count equally.
    """

    def __init__(self, fsa: ScoreFsa, boundary_after: np.ndarray, path: np.ndarray) -> None:
        self._graph, self._place, row = intersect(Graph.chain(len(path)), path, fsa)
        self._scores, self._boundary_after = fsa.scores[row].sum(axis=1), boundary_after[row]

    @classmethod
    def of(
        cls, scored: ScoredLattice, scorers: Sequence[str], path: np.ndarray
    ) -> "Phrasing | None":
        """By the first of ``scorers`` that marks boundaries, for a path's segments in order."""
        for name in scorers:
            fsa = scored.scores[name].values
            if isinstance(fsa, ScoreFsa) and fsa.boundary_after is not None:
                return cls(fsa, fsa.boundary_after, path)
        return None

    def ends_phrase(self) -> np.ndarray:
        """``bool[path]``: the likeliest division."""
        return self._boundary_after[self._graph.best_arcs(self._scores)]

    def break_strengths(self) -> np.ndarray:
        """``float64[path]``: the probability that a phrase ends after each segment."""
        posterior = np.exp(self._graph.arc_log_posteriors(self._scores))
        return np.bincount(self._place, posterior * self._boundary_after)
