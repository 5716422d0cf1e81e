"""An N-best list as a recogniser gives it, and its JSON form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any

from k2_prosody.support.errors import ProsodyError

__all__ = ["Hypothesis", "NbestList", "UnusableList"]


class UnusableList(ProsodyError):
    """One utterance's list is missing or damaged. The other lists are not affected."""


@dataclass(frozen=True)
class Hypothesis:
    """One text of an N-best list.

    Args:
        text: As the recogniser wrote it, with any capitals, punctuation and digits.
        score: The log probability of the whole text, in natural logs. Higher is better.
        tokens: The words or word pieces that spell ``text``.
        timestamps: When each token starts, in seconds from the start of the cut. They are kept
            with the list, but the words' times come from the audio alone.
        num_tokens: How many tokens ``score`` is the sum over. With it, a system can rank by the
            mean, as Whisper does. Without, ``tokens`` are counted, or else the text's words.

    Example:
        >>> Hypothesis("Hello.", -0.4, tokens=["▁He", "llo", "."], timestamps=[0.2, 0.4, 0.7]).score
        -0.4
    """

    text: str
    score: float
    tokens: Sequence[str] = ()
    timestamps: Sequence[float] = ()
    num_tokens: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise UnusableList(f"'text' should be a string, not {_shown(self.text)}")
        if isinstance(self.tokens, str) or not all(isinstance(t, str) for t in self.tokens):
            raise UnusableList("'tokens' should be a list of words or pieces as strings, not ids")
        # Half of a surrogate pair, left where a decoder cut a character in two, cannot be written.
        object.__setattr__(self, "text", self.text.encode(errors="replace").decode())
        object.__setattr__(self, "score", _number(self.score, "score"))
        object.__setattr__(self, "tokens", tuple(self.tokens))
        object.__setattr__(
            self, "timestamps", tuple(_number(time, "timestamps") for time in self.timestamps)
        )
        if self.num_tokens is not None:
            count = _number(self.num_tokens, "num_tokens")
            if not (count >= 0 and count.is_integer()):
                raise UnusableList(f"'num_tokens' should be a count, not {_shown(self.num_tokens)}")
            object.__setattr__(self, "num_tokens", int(count))

    @property
    def length(self) -> int:
        """What ``score`` is divided by to give a mean. It is at least 1."""
        if self.num_tokens is not None:
            return max(self.num_tokens, 1)
        return len(self.tokens) or len(self.text.split()) or 1

    @classmethod
    def from_dict(cls, entry: Any) -> "Hypothesis":
        """Read ``{"text": ..., "score": ...}``, and the other fields if it has them.

        Whisper's ``"words": [{"word": ..., "start": ...}, ...]`` may stand in for ``tokens``
        and ``timestamps``. Times that are incomplete or of another form are passed over.
        """
        if not isinstance(entry, Mapping) or not {"text", "score"} <= entry.keys():
            raise UnusableList(f"should have a 'text' and a 'score', but is {_shown(entry)}")
        plain = cls(entry["text"], entry["score"], num_tokens=entry.get("num_tokens"))
        tokens, timestamps = entry.get("tokens") or (), entry.get("timestamps")
        try:
            if timestamps is None:
                words = entry.get("words") or ()
                tokens, timestamps = [w["word"] for w in words], [w["start"] for w in words]
            return replace(plain, tokens=tokens, timestamps=timestamps)
        except (KeyError, TypeError, UnusableList):
            return plain

    def to_dict(self) -> dict[str, Any]:
        """The JSON values that :meth:`from_dict` reads."""
        entry: dict[str, Any] = {"text": self.text, "score": self.score}
        if self.num_tokens is not None:
            entry["num_tokens"] = self.num_tokens
        if self.timestamps:
            entry |= {"tokens": list(self.tokens), "timestamps": list(self.timestamps)}
        return entry


@dataclass(frozen=True)
class NbestList:
    """A recogniser's rival texts for one utterance.

    Args:
        id: The id of the utterance's cut, or of its supervision.
        hypotheses: The texts. The first is taken for the recogniser's own choice, and the order of
            the others does not matter. There may be none, and a text may be empty.

    Example:
        >>> nbest = NbestList("utt1", [Hypothesis("I scream.", -1.2), Hypothesis("Ice cream", -2)])
        >>> NbestList.from_dict(nbest.to_dict()) == nbest
        True
    """

    id: str
    hypotheses: Sequence[Hypothesis]

    def __post_init__(self) -> None:
        object.__setattr__(self, "hypotheses", tuple(self.hypotheses))
        if not all(isinstance(each, Hypothesis) for each in self.hypotheses):
            raise UnusableList(f"List {self.id} should hold Hypothesis(text, score) objects")

    @classmethod
    def from_texts(cls, id: str, texts: Iterable[str]) -> "NbestList":
        """A list whose texts all have the same score."""
        return cls(id, [Hypothesis(text, 0.0) for text in texts])

    @classmethod
    def from_dict(cls, entry: Any) -> "NbestList":
        """Read ``{"id": ..., "hypotheses": [...]}``, which is one line of a JSON Lines file.

        Raises:
            UnusableList: It has another form.
        """
        id = cls.id_of(entry)
        if not isinstance(entry.get("hypotheses"), list | tuple):
            raise UnusableList(f"{id} should have a list called 'hypotheses'")
        hypotheses = []
        for number, each in enumerate(entry["hypotheses"], 1):
            try:
                is_made = isinstance(each, Hypothesis)
                hypotheses.append(each if is_made else Hypothesis.from_dict(each))
            except UnusableList as error:
                raise UnusableList(f"hypothesis {number} of {id}: {error}") from error
        return cls(id, hypotheses)

    @staticmethod
    def id_of(entry: Any) -> str:
        """The id in a list's JSON values. A whole number serves as its digits."""
        id = entry.get("id") if isinstance(entry, Mapping) else None
        if not isinstance(id, str) and type(id) is not int:
            raise UnusableList(f"expected an 'id' and 'hypotheses', not {_shown(entry)}")
        return str(id)

    def to_dict(self) -> dict[str, Any]:
        """The JSON values that :meth:`from_dict` reads."""
        return {"id": self.id, "hypotheses": [each.to_dict() for each in self.hypotheses]}


def _number(value: Any, name: str) -> float:
    """JSON has no NaN or infinity, and most writers put ``null`` in their place."""
    try:
        return nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise UnusableList(f"expected a number in '{name}', not {_shown(value)}") from error


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
