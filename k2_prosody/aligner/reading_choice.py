"""Letting the audio choose how each written token was said."""

from collections.abc import Sequence

import numpy as np

from k2_prosody.aligner.aligner import Aligner, was_spoken
from k2_prosody.aligner.aside_choice import heard_asides
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token
from k2_prosody.text.reading_graph import ReadingGraph
from k2_prosody.text.readings import other_readings

__all__ = ["ReadingChooser"]


class ReadingChooser:
    """Reads texts as one stretch of audio says them.

    The choice is made before any hypothesis is scored. A system's bonus for each word would
    otherwise favour the longest reading, and texts that are said alike could not be merged.

    Args:
        aligner: Its lexicon gives the language.
        scores: ``float32[T, columns]``, which it reads.
    """

    def __init__(self, aligner: Aligner, scores: np.ndarray) -> None:
        self._aligner, self._scores = aligner, scores
        self._paths: dict[tuple, np.ndarray] = {}  # Many texts differ only in their punctuation.

    def __call__(self, tokens: Sequence[Token]) -> list[Token]:
        """Give each of ``spoken_tokens``'s tokens the words that fit best.

        A speaker's name or a note that was not read out gets none. Any other token that was not
        said at all keeps its usual words. So do all the tokens of a text that cannot be aligned.
        """
        tokens = heard_asides(tokens, self._aligner, self._scores)
        lexicon = self._aligner.lexicon
        others = other_readings(tokens, lexicon.language, lexicon)
        if not any(others):
            return list(tokens)
        graph = ReadingGraph.of(tokens, others)
        key = tuple((token.words, steps) for token, steps in zip(tokens, others) if token.words)
        if key not in self._paths:
            self._paths[key] = self._spoken_arcs(graph)
        return graph.tokens_along(self._paths[key])

    def _spoken_arcs(self, graph: ReadingGraph) -> np.ndarray:
        try:
            arcs, path = self._aligner.align_readings(self._scores, graph)
        except ProsodyError:
            return np.empty(0, np.int64)
        token = graph.token[arcs]
        return arcs[np.isin(token, token[was_spoken(path)])]
