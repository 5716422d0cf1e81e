"""All the ways in which a whole text may be said, as one graph of words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.text.edit_distance import closest_path
from k2_prosody.text.normalise import Token, spoken_tokens, words_of
from k2_prosody.text.readings import Step, other_readings
from k2_prosody.text.transcripts import cut_text

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["ReadingGraph", "cut_words_as_heard"]

_TIE_BREAK = 1e-4  # of a word error, so that only a gain makes a token leave its usual reading


@dataclass(frozen=True, eq=False)
class ReadingGraph:
    """An acyclic graph with a word on each of its ``A`` arcs, which are sorted by their sources.

    Each token's readings are parallel paths, and the tokens follow one another from state 0.

    >>> tokens = [Token("Dr.", ("doctor",)), Token("Who", ("who",))]
    >>> graph = ReadingGraph.of(tokens, [(Step(0, 1, ("drive",)),), ()])
    >>> [token.words for token in graph.closest_to([["drive", "through"]])]
    [('drive',), ('who',)]
    """

    tokens: Sequence[Token]
    """The text, in its usual reading."""
    words: Sequence[str]
    source: np.ndarray
    target: np.ndarray
    token: np.ndarray
    """``int64[A]``: which of ``tokens`` the arc's word is said for."""
    opens_other: np.ndarray
    """``bool[A]``: the arc is the first of a reading that is not its token's usual one."""

    @classmethod
    def of(cls, tokens: Sequence[Token], others: Sequence[Sequence[Step]]) -> "ReadingGraph":
        """Join each token's usual reading with those that ``other_readings`` gave it."""
        # Until the states are numbered, each is named by its place: the token, the state of that
        # token's own graph, and inside a step of several words the step and the word.
        arcs, place = [], 0
        for index, (token, steps) in enumerate(zip(tokens, others)):
            if not token.words:
                continue
            last = max((step.target for step in steps), default=1)
            for number, step in enumerate((Step(0, last, token.words), *steps), 1):
                end = (place + 1, 0, 0, 0) if step.target == last else (place, step.target, 0, 0)
                inner = [(place, step.source, number, n) for n in range(1, len(step.words))]
                states = [(place, step.source, 0, 0), *inner, end]
                for n, word in enumerate(step.words):
                    opens_other = number > 1 and step.source == n == 0
                    arcs.append((states[n], states[n + 1], word, index, opens_other))
            place += 1
        arcs.sort(key=lambda arc: arc[0])
        numbers = {name: n for n, name in enumerate(sorted({s for a in arcs for s in a[:2]}))}
        rows = [(numbers[source], numbers[target], *rest) for source, target, _, *rest in arcs]
        source, target, owner, opens = np.array(rows, np.int64).reshape(-1, 4).T
        return cls(tokens, [arc[2] for arc in arcs], source, target, owner, opens.astype(bool))

    @classmethod
    def of_words(cls, words: Sequence[str]) -> "ReadingGraph":
        """The graph of one path, for words that are already spoken ones."""
        order, tokens = np.arange(len(words)), [Token(word, (word,)) for word in words]
        return cls(tokens, words, order, order + 1, order, np.zeros(len(words), bool))

    @property
    def last_state(self) -> int:
        """Where every path ends."""
        return int(self.target.max(initial=0))

    def tokens_along(self, arcs: np.ndarray) -> list[Token]:
        """The text as a path reads it. A token that none of ``arcs`` says keeps its usual words."""
        said: dict[int, list[str]] = {}
        for arc, index in zip(arcs.tolist(), self.token[arcs].tolist()):
            said.setdefault(index, []).append(self.words[arc])
        return [
            Token(token.written, tuple(said.get(index, token.words)))
            for index, token in enumerate(self.tokens)
        ]

    def closest_to(self, strings: Iterable[Sequence[str]]) -> list[Token]:
        """The reading of the text that is the fewest word errors from any of ``strings``."""
        numbers = {word: n for n, word in enumerate(dict.fromkeys(self.words), 1)}
        graph = self.source, self.target, np.array([numbers[word] for word in self.words])
        found = [
            closest_path(
                *graph,
                _TIE_BREAK * self.opens_other,
                np.array([numbers.get(word, len(numbers) + 1) for word in words], np.int32),
            )
            for words in strings
        ]
        if not found:
            return list(self.tokens)
        return self.tokens_along(min(found, key=lambda each: each[0])[1])


def cut_words_as_heard(
    cut: "Cut", language: str, heard: Iterable[Sequence[str]]
) -> list[str] | None:
    """A cut's transcript, in the reading that is closest to any of the word strings ``heard``."""
    if (text := cut_text(cut)) is None:
        return None
    tokens = spoken_tokens(text, language)
    if any(others := other_readings(tokens, language)):
        tokens = ReadingGraph.of(tokens, others).closest_to(heard)
    return words_of(tokens)
