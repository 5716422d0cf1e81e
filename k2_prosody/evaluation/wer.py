"""Word and sentence error rates, with the same counts as NIST's sclite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.textfile import excerpt
from k2_prosody.text.edit_distance import Readings, align
from k2_prosody.text.words import filler_test, fold

__all__ = [
    "GAP_COST",
    "ErrorCounts",
    "align_readings",
    "align_words",
    "correct_words",
    "count_errors",
    "score",
    "split_by",
    "total",
]

# sclite's costs. They can choose an alignment with a few more errors than the edit distance.
_SUBSTITUTION_COST, GAP_COST = 4.0, 3.0
_MAX_CELLS = 2_000_000_000


@dataclass(frozen=True)
class ErrorCounts:
    """Errors over some sentences, whose references hold `words` words. Counts add with `+`."""

    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    words: int = 0
    sentences: int = 0
    wrong_sentences: int = 0

    @property
    def errors(self) -> int:
        """Substitutions, deletions and insertions together."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent. Empty references count as one word, so that insertions still show."""
        return 100 * self.errors / max(self.words, 1)

    @property
    def ser(self) -> float:
        """The percentage of sentences with any error."""
        return 100 * self.wrong_sentences / max(self.sentences, 1)

    def __add__(self, other: ErrorCounts) -> ErrorCounts:
        return ErrorCounts(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))

    def to_dict(self) -> dict[str, float]:
        """The rates and the counts, for JSON."""
        return {"wer": self.wer, "ser": self.ser, "errors": self.errors, **asdict(self)}


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> ErrorCounts:
    """Score one sentence. Words are folded, and fillers on either side are left out.

    Args:
        reference: The words that were said. For a character error rate, pass both sides through
            ``text.words.characters`` first.
        hypothesis: The words that were recognised.

    >>> counts = count_errors("the cat sat".split(), "<s> The bat sat down".split())
    >>> counts.substitutions, counts.deletions, counts.insertions, counts.words
    (1, 0, 1, 3)
    """
    substitutions = deletions = insertions = words = 0
    for said, recognised, correct in align_words(reference, hypothesis):
        words += said is not None
        insertions += said is None
        deletions += recognised is None
        substitutions += not correct and said is not None and recognised is not None
    wrong = substitutions + deletions + insertions > 0
    return ErrorCounts(substitutions, deletions, insertions, words, 1, int(wrong))


def align_words(
    reference: Sequence[str], hypothesis: Sequence[str]
) -> list[tuple[int | None, int | None, bool]]:
    """Align two word strings as sclite does. Words are folded, and fillers are skipped.

    Returns:
        In order, (index in the reference, index in the hypothesis, whether the words match). An
        insertion has no reference index, and a deletion no hypothesis index.

    >>> align_words(["a", "b", "c"], ["<sil>", "a", "x"])
    [(0, 1, True), (1, None, False), (2, 2, False)]
    """
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise ProsodyError("a transcript must be a list of words, not one string")
    numbers: dict[str, int] = {}
    reference_at, reference_ids = _encode(reference, numbers)
    hypothesis_at, hypothesis_ids = _encode(hypothesis, numbers)
    steps = align_readings(
        Readings.of_string(reference_ids, GAP_COST), Readings.of_string(hypothesis_ids, GAP_COST)
    )
    positions: list[list[int]] = (steps - (steps > 0)).tolist()  # Word i is node i + 1.
    return [
        (
            reference_at[i],
            hypothesis_at[j],
            min(i, j) >= 0 and reference_ids[i] == hypothesis_ids[j],
        )
        for i, j in positions
    ]


def align_readings(reference: Readings, hypothesis: Readings) -> np.ndarray:
    """Return the steps that ``edit_distance.align`` finds with sclite's cost of a substitution.

    Raises:
        ProsodyError: If the two are too long to align in about 2 GB of memory.
    """
    if len(reference.word) * len(hypothesis.word) > _MAX_CELLS:
        raise ProsodyError(f"{len(reference.word):,} words are too many to align as one utterance")
    return align(reference, hypothesis, _SUBSTITUTION_COST)[1]


def correct_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[bool]:
    """Say of each hypothesis word whether it is right. A filler never is."""
    right = {recognised for _, recognised, correct in align_words(reference, hypothesis) if correct}
    return [index in right for index in range(len(hypothesis))]


def score(
    references: Mapping[str, Sequence[str]], hypotheses: Mapping[str, Sequence[str]]
) -> dict[str, ErrorCounts]:
    """Count each utterance's errors, by its id and in the references' order.

    A reference with no hypothesis counts as all deleted.

    Raises:
        ProsodyError: If a hypothesis has no reference.
    """
    if unknown := [key for key in hypotheses if key not in references]:
        example = f", whose ids look like {excerpt(next(iter(references)))}" if references else ""
        raise ProsodyError(
            f"{len(unknown)} of {len(hypotheses)} hypotheses, such as {excerpt(unknown[0])}, "
            f"are not among the references{example}"
        )
    return {key: count_errors(words, hypotheses.get(key, ())) for key, words in references.items()}


def total(counts: Mapping[str, ErrorCounts] | Iterable[ErrorCounts]) -> ErrorCounts:
    """Add up what `score` returned, or any counts."""
    return sum(counts.values() if isinstance(counts, Mapping) else counts, ErrorCounts())


def split_by(
    counts: Mapping[str, ErrorCounts], group_of: Mapping[str, str]
) -> dict[str, dict[str, ErrorCounts]]:
    """Split what `score` returned by each utterance's group, such as its speaker or accent."""
    groups: dict[str, dict[str, ErrorCounts]] = {}
    for key, count in counts.items():
        groups.setdefault(group_of[key], {})[key] = count
    return dict(sorted(groups.items()))


def _encode(words: Sequence[str], ids: dict[str, int]) -> tuple[list[int | None], list[int]]:
    """The positions of the spoken words, with None last to answer index -1, and their ids."""
    is_filler = filler_test()
    spoken = [index for index, word in enumerate(words) if not is_filler(word)]
    return [*spoken, None], [ids.setdefault(fold(words[index]), len(ids) + 1) for index in spoken]
