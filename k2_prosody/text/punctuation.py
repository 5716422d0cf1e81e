"""The mark after each spoken word: reading it off a written text, and writing it into one."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from k2_prosody.text.normalise import Token
from k2_prosody.text.words import fold

__all__ = ["COMMA", "FULL_STOP", "MARKS", "NONE", "QUESTION", "Orthography", "marks_of"]

MARKS = ("", ",", ".", "?")
NONE, COMMA, FULL_STOP, QUESTION = range(len(MARKS))

_MARK_OF_SIGN = (
    dict.fromkeys(",;:—–，、；：،؛", COMMA)
    | dict.fromkeys(".!…。！।॥۔։", FULL_STOP)
    | dict.fromkeys("?？؟\u037e", QUESTION)
)
_CLOSERS = "\"'’”»›)」』）》"
_ENDINGS = "".join(_MARK_OF_SIGN) + _CLOSERS
_TYPED_DASH = re.compile(r"-{2,}")
_INITIALS = re.compile(r"\W*([^\W\d_]\.){2,}")
_FIRST_LETTER = re.compile(r"^(\W*)(\w)")
_NAME_SHARE = 0.7


@lru_cache(maxsize=1 << 16)
def _parts(token: Token) -> tuple[str, str]:
    """A token's word, and the signs after it. An abbreviation keeps its own full stop."""
    written = token.written
    with_dashes = _TYPED_DASH.sub(lambda dash: "—" * len(dash[0]), written)
    body = written[: len(with_dashes.rstrip(_ENDINGS))]
    if token.words and written[len(body) :].startswith("."):
        letters = body.lstrip(_CLOSERS + "‘“«(")
        is_word = letters.isalpha() and letters.isascii() and not letters.isupper()
        if (is_word and fold(letters) != "".join(token.words)) or _INITIALS.fullmatch(body + "."):
            body += "."
    return body, written[len(body) :]


@lru_cache(maxsize=256)
def _mark_in(signs: str) -> int:
    return max((_MARK_OF_SIGN.get(sign, NONE) for sign in signs.replace("--", "—")), default=NONE)


def marks_of(tokens: Iterable[Token]) -> list[int]:
    """The mark after each spoken word of a text, as an index into :data:`MARKS`.

    A semicolon, a colon and a dash count as commas, and an exclamation mark as a full stop.

    >>> from k2_prosody.text.normalise import spoken_tokens
    >>> [MARKS[mark] for mark in marks_of(spoken_tokens('"Mr. Li -- is he 21?" No!'))]
    ['', ',', '', '', '', '?', '.']
    """
    marks: list[int] = []
    for token in tokens:
        body, signs = _parts(token)
        marks += [NONE] * len(token.words)
        if marks and (token.words or not body):
            marks[-1] = max(marks[-1], _mark_in(signs))
    return marks


@dataclass(frozen=True)
class Orthography:
    """How a body of text writes its marks and its capitals.

    Attributes:
        signs: For each of :data:`MARKS`, the sign that stands for it, such as "。" for ".".
        inner_spellings: How each word is usually written inside a sentence, by its folded form.
    """

    signs: Sequence[str]
    inner_spellings: Mapping[str, str]

    @classmethod
    def of(cls, signs: Sequence[str], spellings: Iterable[str]) -> "Orthography":
        """From the signs, and one spelling for each word."""
        return cls(signs, {fold(word): word for word in spellings})

    @classmethod
    def learn(cls, texts: Iterable[Sequence[Token]]) -> "Orthography":
        """Count what punctuated texts do."""
        signs, spellings = Counter[str](), Counter[str]()
        for tokens in texts:
            is_inner = False
            for token in tokens:
                body, ending = _parts(token)
                signs.update(ending)
                if (
                    is_inner
                    and token.words == (fold(body),)
                    and (len(body) < 2 or body[1:].islower())
                ):
                    spellings[body] += 1
                is_inner = _mark_in(ending) < FULL_STOP if ending or body else is_inner
        usual = [
            max((s for s in _MARK_OF_SIGN if _MARK_OF_SIGN[s] == mark), key=signs.__getitem__)
            for mark in (COMMA, FULL_STOP, QUESTION)
        ]
        inner = {fold(word): fold(word) for word in spellings}
        for word, count in spellings.items():
            if word != fold(word) and count > _NAME_SHARE * (count + spellings[fold(word)]):
                inner[fold(word)] = word
        return cls(("", *usual), inner)

    def write(self, tokens: Sequence[Token], marks: Sequence[int]) -> list[str]:
        """Rewrite each token with the mark of its last spoken word, and with sentence capitals.

        A token that already has that kind of mark keeps its own sign. A text that has both small
        letters and capitals keeps those inside its sentences.

        >>> from k2_prosody.text.normalise import spoken_tokens
        >>> style = Orthography(MARKS, {"john": "John", "you": "you"})
        >>> " ".join(style.write(spoken_tokens("YOU LIKE JOHN"), [NONE, NONE, QUESTION]))
        'You like John?'
        >>> " ".join(style.write(spoken_tokens('Well. You like "tea!"'), [COMMA, 0, 0, FULL_STOP]))
        'Well, you like "tea!"'
        """
        text = " ".join(token.written for token in tokens if token.words)
        is_cased = text not in (text.lower(), text.upper())
        written, own_marks, end = [], marks_of(tokens), 0
        opens = opened = True  # Whether a sentence starts here, and whether it did in the text.
        for token in tokens:
            body, ending = _parts(token)
            end += len(token.words)
            is_changed = end > 0 and marks[end - 1] != own_marks[end - 1]
            if not token.words:  # A dash or a French question mark stands apart from its word.
                written.append(
                    "" if is_changed and not body and _mark_in(ending) else token.written
                )
                continue
            mark, folded = marks[end - 1], fold(body)
            if not is_cased:
                body = self.inner_spellings.get(folded, body.lower())
            elif opened and not opens and body[1:] == body[1:].lower():
                body = self.inner_spellings.get(folded, body)
            if opens and (not opened or not is_cased or body.islower()):
                body = _FIRST_LETTER.sub(lambda found: found[1] + found[2].title(), body)
            if is_changed:
                sign = "" if mark == FULL_STOP and body.endswith(".") else self.signs[mark]
                closers = "".join(each for each in ending if each in _CLOSERS)
                ending = closers + sign if closers[:1] in ("'", "’", ")") else sign + closers
            written.append(body + ending)
            opens, opened = mark >= FULL_STOP, own_marks[end - 1] >= FULL_STOP
        return written
