"""The places where a text and its speech disagree, from the times of the text's spoken words.

Each word is one that a token is read as, and takes no time if it was not spoken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from k2_prosody.aligner.text_check import runs_of
from k2_prosody.decoding.best_path import seconds
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.output.annotation import Problem
from k2_prosody.text.normalise import Token
from k2_prosody.timed_text.intervals import Interval

__all__ = ["unspoken_problems", "untranscribed_problems"]

_JOIN_S = 1.0  # Untranscribed speech this close across the edge of a piece is one problem.


def unspoken_problems(
    words: Sequence[Interval], tokens: Sequence[Token], duration_s: float
) -> Iterator[Problem]:
    """One for each run of unspoken words, with the tokens that they belong to."""
    token_of = np.repeat(np.arange(len(tokens)), [len(token.words) for token in tokens])
    for first, end in runs_of(np.array([word.end_s <= word.start_s for word in words], bool)):
        start_s = words[first - 1].end_s if first else 0.0
        end_s = words[end].start_s if end < len(words) else duration_s
        if end_s <= start_s:  # There is no gap, so the frames on both sides stand for it.
            start_s = round(max(start_s - FRAME_SHIFT_S, 0.0), 3)
            end_s = round(min(end_s + FRAME_SHIFT_S, duration_s), 3)
        own = tokens[token_of[first] : token_of[end - 1] + 1]
        yield Problem("unspoken", start_s, end_s, " ".join(token.written for token in own))


def untranscribed_problems(
    words: Sequence[Interval], speech: Sequence[tuple[int, int]]
) -> list[Problem]:
    """One for each start and end frame of ``speech``. Close ones with no word between are one."""
    word_starts = [word.start_s for word in words if word.end_s > word.start_s]
    problems: list[Problem] = []
    for start, end in speech:
        problem = Problem("untranscribed", seconds(start), seconds(end))
        if problems and problem.start_s - problems[-1].end_s <= _JOIN_S:
            before, after = np.searchsorted(word_starts, [problems[-1].end_s, problem.start_s])
            if before == after:
                problem = replace(problem, start_s=problems.pop().start_s)
        problems.append(problem)
    return problems
