"""Tables with a row for each word of the training speech, and one for any other word."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from k2_prosody.lattice.segments import Segments
from k2_prosody.text.words import fold

__all__ = ["WordCueModel", "WordIndex"]

_STORED_NAMES = ("usual", "by_shape", "by_word")  # Of a cue model's fields, in files.


class WordIndex:
    """Numbers distinct, folded ``words`` in their order. Any other word is ``len(words)``."""

    def __init__(self, words: Iterable[str]) -> None:
        self.words = list(words)
        self._numbers = {word: number for number, word in enumerate(self.words)}

    @classmethod
    def alphabetical(cls, spoken: Iterable[str]) -> "WordIndex":
        """Number the words of a text, which may repeat and differ in case."""
        return cls(sorted(set(map(fold, spoken))))

    def __len__(self) -> int:
        return len(self.words) + 1

    def of_words(self, words: Iterable[str]) -> np.ndarray:
        """Number ``words``: ``int[len(words)]``."""
        return np.array([self._numbers.get(fold(word), len(self.words)) for word in words], int)

    def of_segments(self, segments: Segments) -> np.ndarray:
        """Number the word of each segment: ``int[S]``."""
        return self.of_words(segments.vocabulary)[segments.word]


@dataclass(frozen=True, eq=False)
class WordCueModel:
    """log P(cue | context, shape, word) - log P(cue | context), for a cue with ``K`` values.

    The *context* is what any word at that place would share, so it earns nothing. The word's
    *shape* (as its stress pattern) and then the word itself each scale the distribution by how
    much more often than expected they came with each value.
    """

    by_context: np.ndarray
    """``[contexts, K]``."""
    by_shape: np.ndarray
    """``[shapes, K]``."""
    by_word: np.ndarray
    """``[words, K]``."""

    @classmethod
    def fit(
        cls,
        cue: np.ndarray,
        context: np.ndarray,
        shape: np.ndarray,
        word: np.ndarray,
        sizes: tuple[int, int, int, int],
        smoothing: float,
    ) -> "WordCueModel":
        """Count ``N`` training words.

        Args:
            cue: ``int[N]``, the value of the cue that each was seen with.
            context: ``int[N]``.
            shape: ``int[N]``.
            word: ``int[N]``, from a :class:`WordIndex`.
            sizes: How many values each of those four can take.
            smoothing: Observations of each cue value that are added both to what was seen and to
                what was expected.
        """
        values, contexts, shapes, words = sizes
        seen = np.eye(values)[cue]

        def totals(group: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
            return np.stack([np.bincount(group, column, size) for column in rows.T], axis=1)

        by_context = _normalised(totals(context, seen, contexts) + 1.0)
        expected, factors = by_context[context], []
        for group, size in ((shape, shapes), (word, words)):
            factor = (totals(group, seen, size) + smoothing) / (
                totals(group, expected, size) + smoothing
            )
            expected = _normalised(expected * factor[group])
            factors.append(factor)
        return cls(by_context, *factors)

    def __call__(
        self, cue: np.ndarray, context: np.ndarray, shape: np.ndarray, word: np.ndarray
    ) -> np.ndarray:
        """Return ``[N]`` log-likelihood ratios, for four arrays like those of :meth:`fit`."""
        factor = self.by_shape[shape] * self.by_word[word]
        return np.log(
            factor[np.arange(len(cue)), cue] / (self.by_context[context] * factor).sum(axis=1)
        )

    def to_arrays(self, name: str) -> dict[str, np.ndarray]:
        """The tables to store, under keys that begin with ``name``."""
        return {f"{name}.{key}": values for key, values in zip(_STORED_NAMES, vars(self).values())}

    @classmethod
    def from_arrays(cls, name: str, arrays: dict[str, np.ndarray]) -> "WordCueModel":
        """Undo :meth:`to_arrays`."""
        return cls(*(arrays[f"{name}.{key}"] for key in _STORED_NAMES))


def _normalised(rows: np.ndarray) -> np.ndarray:
    return rows / rows.sum(axis=1, keepdims=True)
