"""What decoding returns for one utterance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from k2_prosody.output.annotation import Annotation
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token
from k2_prosody.timed_text.intervals import Interval

__all__ = ["Decoded", "Result", "describable"]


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
            punctuation, split at its spaces and timed like ``words``. Empty for a lattice. With
            ``punctuate``, it has the decoded marks and capitals, for a lattice too.
        readings: For each of ``written``, the words that the audio chose for it.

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
    readings: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """The chosen text, as the recogniser wrote it or as it was punctuated."""
        return " ".join(word.text for word in self.written or self.words)

    @property
    def spoken(self) -> list[str]:
        """The spoken words, which are what is compared with a reference."""
        return [word.text for word in self.words]

    @property
    def tokens(self) -> list[Token]:
        """Each piece of ``text``, with the spoken words that it stands for."""
        if not self.readings:
            return [Token(word, (word,)) for word in self.spoken]
        pairs = zip(self.written, self.readings)
        return [Token(word.text, tuple(reading.split())) for word, reading in pairs]

    @cached_property
    def annotation(self) -> Annotation:
        """The words' phones, syllables, prosody and problems, as ``annotate`` gives them.

        They are computed from the audio when first asked for, so the result must have come
        straight from ``Rescorer.decode``, and not from a file or a pickle.
        """
        if (describe := vars(self).get("_describe")) is None:
            raise ProsodyError(f"{self.id}: this result has no audio; give its text to `annotate`")
        return describe(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle does not depend on the model's folder, nor hold the audio."""
        return {name: value for name, value in vars(self).items() if name != "_describe"}


def describable(result: Result, describe: Callable[[Result], Annotation]) -> Result:
    """Give a result the means to compute its ``annotation``. They are no field of its value."""
    vars(result)["_describe"] = describe
    return result


@dataclass(frozen=True)
class Decoded:
    """One utterance's result, beside what it would have been without rescoring."""

    result: Result
    baseline: Result | None = None
    pulls: dict[str, float] = field(default_factory=dict)
    """Where the two differ, how far each column favours ``result``."""
