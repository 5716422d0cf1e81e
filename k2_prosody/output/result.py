"""What decoding returns for one utterance."""

from dataclasses import dataclass, field

from k2_prosody.timed_text.intervals import Interval

__all__ = ["Decoded", "Result"]


@dataclass(frozen=True)
class Result:
    """The chosen words of one utterance.

    Attributes:
        id: The utterance's.
        words: The spoken words, each with ``text``, ``start_s`` and ``end_s`` from the start of
            the cut, ``confidence``, and ``boundary_after`` if it ends an intonational phrase.
        scores: Each column's weighted share of the path's score.
        notes: Why the hypotheses were pruned further than others are, or were not rescored.
        missing_words: Words among the hypotheses that the lexicon lacks.
        arcs: The path, as the ``origin`` of its arcs in the lattice that was given.
        written: For an N-best list, the chosen text in the recogniser's own spelling and
            punctuation, split at its spaces and timed like ``words``. Empty for a lattice.

    Example:
        >>> words = Interval(0.1, 0.4, "twenty"), Interval(0.4, 0.7, "one")
        >>> result = Result("utt1", words, written=(Interval(0.1, 0.7, "21."),))
        >>> result.text, result.spoken
        ('21.', ['twenty', 'one'])
    """

    id: str
    words: tuple[Interval, ...] = ()
    scores: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    missing_words: tuple[str, ...] = ()
    arcs: tuple[int, ...] = ()
    written: tuple[Interval, ...] = ()

    @property
    def text(self) -> str:
        """The chosen text, as the recogniser wrote it."""
        return " ".join(word.text for word in self.written or self.words)

    @property
    def spoken(self) -> list[str]:
        """The spoken words, which are what is compared with a reference."""
        return [word.text for word in self.words]


@dataclass(frozen=True)
class Decoded:
    """One utterance's result, beside what it would have been without rescoring."""

    result: Result
    baseline: Result | None = None
    pulls: dict[str, float] = field(default_factory=dict)
    """Where the two differ, how far each column favours ``result``."""
