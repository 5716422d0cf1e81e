"""Dividing a run of words at its best prosodic breaks, for subtitles and training utterances."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import logit

from k2_prosody.output.rows import Row

__all__ = ["break_costs", "cut_at_breaks", "written"]

_WRITTEN_STRENGTH = dict.fromkeys(".?!…", 0.9) | dict.fromkeys(",;:—–", 0.6)
_CLOSING = "\"')]”’»"
_SURE_PAUSE_S = 0.5
_WEAKEST, _STRONGEST = 0.002, 0.9


def break_costs(words: Sequence[Row]) -> np.ndarray:
    """The log odds against a break after each word, by its prosody, pause and punctuation."""
    pauses_s = [after["start"] - word["end"] for word, after in pairwise(words)]
    strengths = [
        max(
            word["break_strength"] or 0.0,
            _WRITTEN_STRENGTH.get(word["word"].rstrip(_CLOSING)[-1:], 0.0),
            (pause_s / _SURE_PAUSE_S) ** 2,
        )
        for word, pause_s in zip(words, [*pauses_s, _SURE_PAUSE_S])
    ]
    return -logit(np.clip(strengths, _WEAKEST, _STRONGEST))


def cut_at_breaks(costs: np.ndarray, part_cost: Callable[[int, int], float]) -> list[slice]:
    """Divide words so that their breaks and their parts cost the least together.

    Args:
        costs: Of a break after each word.
        part_cost: Of the words from one index up to another. It is infinite for too many, and then
            for any more too. A single word may always stand alone.

    >>> cut_at_breaks(np.array([5.0, 1.0, 5.0, 0.0]), lambda a, b: 0 if b - a < 4 else np.inf)
    [slice(0, 2, None), slice(2, 4, None)]
    """
    best, start_of = [0.0], [0]
    for end in range(1, len(costs) + 1):
        options = []
        for start in range(end - 1, -1, -1):
            if (cost := part_cost(start, end)) == np.inf:
                break
            options.append((best[start] + cost, start))
        total, start = min(options, default=(best[-1], end - 1))
        best.append(total + costs[end - 1])
        start_of.append(start)
    edges = [len(costs)]
    while edges[-1]:
        edges.append(start_of[edges[-1]])
    return [slice(start, end) for start, end in pairwise(reversed(edges))]


def written(words: Sequence[Row]) -> str:
    """The words as the text has them: with no space after a dash that had none."""
    spaces = [" " * (word["place"] != after["place"]) for word, after in pairwise(words)]
    return "".join(word["word"] + space for word, space in zip(words, [*spaces, ""]))
