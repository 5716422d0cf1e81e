"""Scores that depend on whether a pause comes before and after a word.

The edges of an utterance count as pauses, and epsilons are looked through.
"""

from typing import Any

import numpy as np
from numba import njit

from k2_prosody.scorers.protocol import ScoreFsa, Utterance

__all__ = ["pause_context_fsa", "pause_contexts"]

_IN_PAUSE, _BEFORE_WORD, _BEFORE_PAUSE = range(3)


def pause_contexts(utterance: Utterance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the pause contexts in which each word stands on any path.

    Three vectors have an entry for each context: the word's segment id, ascending; whether a pause
    comes before it; and whether one comes after it.
    """
    segments = utterance.segments
    kind = (~segments.is_filler + 2 * segments.is_pause).astype(np.uint8)
    found, before, after = np.nonzero(_contexts(*utterance.arcs, kind))
    return found, before.astype(bool), after.astype(bool)


@njit(cache=True)
def _contexts(
    source: np.ndarray, target: np.ndarray, segment: np.ndarray, kind: np.ndarray
) -> np.ndarray:
    """``kind`` is a bit mask: 1 for a word, 2 for a pause, 0 for an epsilon."""
    possible = np.zeros((len(kind), 2, 2), np.bool_)
    if len(source) == 0:
        return possible
    behind = np.zeros(target[-1] + 1, np.uint8)
    ahead = behind.copy()
    behind[0] = ahead[-1] = 2
    for a in range(len(source)):
        behind[target[a]] |= kind[segment[a]] if kind[segment[a]] else behind[source[a]]
    for a in range(len(source) - 1, -1, -1):
        ahead[source[a]] |= kind[segment[a]] if kind[segment[a]] else ahead[target[a]]
        if kind[segment[a]] == 1:
            for before in range(2):
                for after in range(2):
                    if behind[source[a]] >> before & ahead[target[a]] >> after & 1:
                        possible[segment[a], before, after] = True
    return possible


def pause_context_fsa(
    utterance: Utterance,
    contexts: tuple[np.ndarray, np.ndarray, np.ndarray],
    word_scores: np.ndarray,
    pause_scores: np.ndarray | None = None,
) -> ScoreFsa:
    """Make an FSA that gives each word the scores of the context that it is in.

    Its three states are: in a pause, before a word, and before a pause. A word's arc guesses what
    comes next, and only the right guess can go on, so each path is accepted once.

    ``word_scores`` has a row of columns for each of the :func:`pause_contexts`, and
    ``pause_scores`` one for each pause segment, or zeros by default.
    """
    segment, before, after = contexts
    segments = utterance.segments
    pauses = np.flatnonzero(segments.is_pause)
    epsilons = np.flatnonzero(segments.is_filler & ~segments.is_pause)
    width = word_scores.shape[1]
    if pause_scores is None:
        pause_scores = np.zeros((len(pauses), width))
    groups: list[tuple[Any, Any, np.ndarray, np.ndarray]] = [
        (
            np.where(before, _IN_PAUSE, _BEFORE_WORD),
            np.where(after, _BEFORE_PAUSE, _BEFORE_WORD),
            segment,
            word_scores,
        ),
        *((state, _IN_PAUSE, pauses, pause_scores) for state in (_IN_PAUSE, _BEFORE_PAUSE)),
        *((state, state, epsilons, np.zeros((len(epsilons), width))) for state in range(3)),
    ]
    return ScoreFsa(
        np.concatenate([np.broadcast_to(group[0], len(group[2])) for group in groups]),
        np.concatenate([np.broadcast_to(group[1], len(group[2])) for group in groups]),
        np.concatenate([group[2] for group in groups]),
        np.concatenate([group[3] for group in groups]).astype(np.float32),
        np.array([_IN_PAUSE, _BEFORE_PAUSE]),
    )
