"""From an N-best list to an untimed word lattice with one path for each distinct word string."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from k2_prosody.lattice.builder import EPSILON
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token, spoken_tokens
from k2_prosody.text.punctuation import marks_of

__all__ = [
    "MAX_CHARACTERS",
    "MAX_HYPOTHESES",
    "SpokenHypothesis",
    "check_size",
    "list_lattice",
    "score_unit",
    "spoken_hypotheses",
]

MAX_HYPOTHESES = 1_000
MAX_CHARACTERS = 1_000_000
"""In all of one list's texts together."""

_MAX_SCORE_GAP = 1e4  # below the best score; k2's float32 sums would lose the others' digits

_USUAL_MEDIAN = 5.0  # The size of the median score in a list of Whisper's, whose unit is then 1.
_MOST_GAPS = 20.0


@dataclass(frozen=True)
class SpokenHypothesis:
    """All the texts of a list that are spoken as the same words, merged."""

    words: tuple[str, ...]
    text: str
    """The spelling with the highest score."""
    score: float
    """That spelling's log probability."""
    total_score: float
    """The log of the summed probabilities of all the spellings."""
    word_counts: tuple[int, ...]
    """How many of ``words`` each space-separated piece of ``text`` stands for."""
    spellings: tuple[tuple[float, Sequence[int]], ...] = ()
    """The score of each spelling, and the mark that it has after each word."""
    mean_score: float = 0.0
    """The best of the spellings' scores for a token, times the mean length of the list's texts."""
    is_own_choice: bool = False
    """Whether one of the spellings is the list's first text."""
    score_unit: float = 1.0
    """The list's :func:`score_unit`."""

    @property
    def tokens(self) -> list[Token]:
        """The pieces of ``text``, each with its share of ``words``."""
        words = iter(self.words)
        pieces = zip(self.text.split(), self.word_counts)
        return [Token(piece, tuple(islice(words, count))) for piece, count in pieces]


def check_size(nbest: NbestList) -> None:
    """Raise ``ProsodyError`` for a list past ``MAX_HYPOTHESES`` or ``MAX_CHARACTERS``."""
    count, characters = len(nbest.hypotheses), sum(len(each.text) for each in nbest.hypotheses)
    if count > MAX_HYPOTHESES:
        raise ProsodyError(
            f"its list has {count:,} hypotheses, past the limit of {MAX_HYPOTHESES:,}; "
            "keep only the best"
        )
    if characters > MAX_CHARACTERS:
        raise ProsodyError(
            f"its list has {characters:,} characters, past the limit of {MAX_CHARACTERS:,}; "
            "keep fewer hypotheses, or cut the recording into shorter utterances"
        )


def score_unit(scores: np.ndarray) -> float:
    """What to divide a list's finite scores by, so that the recogniser's scale does not matter.

    It follows the size of the median score. So it also makes the scores count for less where the
    recogniser finds every text unlikely. Where they all carry a large constant, it follows the gap
    between the median and the best instead.

    >>> scores = np.array([-1.0, -5.0, -6.0])
    >>> score_unit(scores), score_unit(30 * scores), score_unit(scores - 1000)
    (1.0, 30.0, 16.0)
    """
    if not len(scores) or not np.ptp(scores):
        return 1.0
    median = np.median(scores)
    gap = scores.max() - median or np.ptp(scores)
    return float(np.clip(abs(median), gap, _MOST_GAPS * gap) / _USUAL_MEDIAN)


def spoken_hypotheses(
    nbest: NbestList, language: str = "en", read: Callable[[list[Token]], list[Token]] = list
) -> list[SpokenHypothesis]:
    """Turn a list's texts into spoken words, and merge those that then agree.

    Args:
        nbest: The list. A score that is not a finite number counts as far below the best.
        language: Decides how digits and abbreviations are spoken.
        read: Given a text's tokens in their usual reading, returns them as they were said.

    Returns:
        The distinct word strings, from the highest score down. Ties keep the list's order.

    Example:
        >>> nbest = NbestList.from_texts("utt1", ["Mr. Li is 17.", "mister Li is seventeen", ""])
        >>> [each.words for each in spoken_hypotheses(nbest)]
        [('mister', 'li', 'is', 'seventeen'), ()]
    """
    scores = np.array([each.score for each in nbest.hypotheses], float)
    is_finite = np.isfinite(scores)
    floor = scores[is_finite].max() - _MAX_SCORE_GAP if is_finite.any() else 0.0
    scores = np.maximum(np.where(is_finite, scores, floor), floor)
    unit = score_unit(scores[is_finite])
    lengths = np.array([each.length for each in nbest.hypotheses], float)
    means = scores / lengths * lengths.sum() / max(len(lengths), 1)
    merged: dict[tuple[str, ...], SpokenHypothesis] = {}
    seen: set[tuple[str, float]] = set()
    for index in np.argsort(-scores, kind="stable"):
        hypothesis, score = nbest.hypotheses[index], float(scores[index])
        if (hypothesis.text, score) in seen:  # A line that was repeated is no further evidence.
            continue
        seen.add((hypothesis.text, score))
        tokens = read(spoken_tokens(hypothesis.text, language))
        words = tuple(word for token in tokens for word in token.words)
        spelling, mean, is_own = (score, marks_of(tokens)), float(means[index]), bool(index == 0)
        if better := merged.get(words):
            total = float(np.logaddexp(better.total_score, score))
            merged[words] = replace(
                better,
                total_score=total,
                spellings=(*better.spellings, spelling),
                mean_score=max(better.mean_score, mean),
                is_own_choice=better.is_own_choice or is_own,
            )
        else:
            text = " ".join(token.written for token in tokens)
            counts = tuple(len(token.words) for token in tokens)
            merged[words] = SpokenHypothesis(
                words, text, score, score, counts, (spelling,), mean, is_own, unit
            )
    return list(merged.values())


def list_lattice(id: str, hypotheses: Sequence[SpokenHypothesis]) -> WordLattice:
    """The lattice whose paths are exactly ``hypotheses``, sharing their beginnings and endings.

    Each path has one arc that no other path takes, where it leaves the others. That arc alone
    has scores: ``am`` is the best spelling's, and ``lm`` is what the other spellings add to it.
    Its ``origin`` is the hypothesis's index, and every other arc's is -1.

    Args:
        id: The utterance's.
        hypotheses: Distinct word strings, best first.

    Returns:
        A lattice with no times, for ``Aligner.align_lattice``.

    Example:
        >>> nbest = NbestList.from_texts("utt1", ["We saw a red door.", "We saw her red door."])
        >>> list_lattice("utt1", spoken_hypotheses(nbest)).num_arcs
        6
    """
    if not hypotheses:
        return WordLattice.empty(id)
    graph = _SharedPaths(hypotheses)
    for index, hypothesis in enumerate(hypotheses):
        graph.add(index, hypothesis.words)
    source, target, words, origin = zip(*graph.arcs)
    owner = np.array(origin, np.int32)
    best = np.array([*(each.score for each in hypotheses), 0.0])[owner]
    total = np.array([*(each.total_score for each in hypotheses), 0.0])[owner]
    segments = Segments.from_words(words, *np.zeros((2, len(words)), int))
    lattice = WordLattice.from_arcs(
        id, source, target, segments, best, total - best, graph.START, graph.END, timed=False
    )
    return replace(lattice, origin=owner[lattice.origin])


class _SharedPaths:
    """A tree of the beginnings that hypotheses share, joined to a tree of their endings."""

    START, END = 0, 1

    def __init__(self, hypotheses: Sequence[SpokenHypothesis]) -> None:
        self.arcs: list[tuple[int, int, str, int]] = []
        self._child: dict[tuple[int, str], int] = {}
        self._users: dict[int, int] = {}
        for hypothesis in hypotheses:
            state = self.START
            for word in hypothesis.words:
                state = self._child.setdefault((state, word), len(self._child) + 2)
                self._users[state] = self._users.get(state, 0) + 1
        self._reached = {self.START}
        self._parent: dict[tuple[int, str], int] = {}

    def add(self, index: int, words: Sequence[str]) -> None:
        """Add one path."""
        state, position = self.START, 0
        while position < len(words) and self._users[self._child[state, words[position]]] > 1:
            following = self._child[state, words[position]]
            if following not in self._reached:
                self.arcs.append((state, following, words[position], -1))
                self._reached.add(following)
            state, position = following, position + 1

        own, *ending = words[position:] or [EPSILON]
        target = self.END
        for word in reversed(ending):
            if (key := (target, word)) not in self._parent:
                self._parent[key] = len(self._child) + len(self._parent) + 2
                self.arcs.append((self._parent[key], target, word, -1))
            target = self._parent[key]
        self.arcs.append((state, target, own, index))
