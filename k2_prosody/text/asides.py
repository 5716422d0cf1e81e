"""What a transcript holds beside the words that were said: speakers' names, notes and times."""

import re
from collections.abc import Iterator, Sequence

from k2_prosody.text.normalise import Token

__all__ = ["possible_asides", "speakers_named", "without_asides"]

_MOST_NAME_TOKENS = 3
_MOST_NOTE_TOKENS = 6  # Anything longer in brackets is taken for speech.
_NOTES = {"(": ")", "*": "*", "\u266a": "\u266a"}
_CLOCK = re.compile(r"\W*\d{1,2}(:\d\d){1,2}([.,]\d+)?\W*")
_LABEL_EDGES = " :>-\u2013\u2014*[]"


def possible_asides(tokens: Sequence[Token]) -> Iterator[list[range]]:
    """Find the tokens that look unspoken. Such things are also read out, so the audio decides.

    Yields:
        For each place, the ranges of tokens that the aside may cover, from the longest down.

    >>> from k2_prosody.text.normalise import spoken_tokens
    >>> [*possible_asides(spoken_tokens("Ann Lee: yes (she laughs) indeed"))]
    [[range(0, 2), range(1, 2)], [range(3, 5)]]
    """
    taken = 0
    for index, token in enumerate(tokens):
        if index < taken:
            continue
        if _CLOCK.fullmatch(token.written) or token.written.rstrip("*").endswith(":"):
            first = _start_of_name(tokens, index, taken)
            found = [range(start, index + 1) for start in range(first, index + 1)]
        elif end := _end_of_note(tokens, index):
            found = [range(index, end)]
        else:
            continue
        if found and any(tokens[n].words for n in found[0]):
            taken = found[0].stop
            yield found


def without_asides(tokens: Sequence[Token]) -> list[Token]:
    """The same tokens, with no spoken words for any that may belong to an aside."""
    unspoken = {index for choices in possible_asides(tokens) for index in choices[0]}
    return [Token(t.written, ()) if n in unspoken else t for n, t in enumerate(tokens)]


def speakers_named(tokens: Sequence[Token]) -> list[str | None]:
    """For each token, the last name with a colon that stood unspoken before it.

    >>> speakers_named([Token("Hi.", ("hi",)), Token("ANN:", ()), Token("Hello.", ("hello",))])
    [None, 'ANN', 'ANN']
    """
    names, name, unspoken = [], None, list[str]()
    for token in tokens:
        if token.words or token.written.endswith((")", "]")):
            unspoken = []
        elif not _CLOCK.fullmatch(token.written):
            unspoken.append(token.written)
        if unspoken and token.written.rstrip("*").endswith(":"):
            name, unspoken = " ".join(unspoken).strip(_LABEL_EDGES) or name, []
        names.append(name)
    return names


def _end_of_note(tokens: Sequence[Token], first: int) -> int | None:
    if closing := _NOTES.get(tokens[first].written[0]):
        for index, token in enumerate(tokens[first : first + _MOST_NOTE_TOKENS], first):
            if token.written[index == first :].rstrip(".,;:!?").endswith(closing):
                return index + 1
    return None


def _start_of_name(tokens: Sequence[Token], last: int, earliest: int) -> int:
    """The first of the capitalised words and numbers up to ``last``, or else ``last + 1``."""
    first = last + 1
    while first > max(earliest, last + 1 - _MOST_NAME_TOKENS):
        written = tokens[first - 1].written.lstrip(_LABEL_EDGES)
        ends_sentence = first <= last and len(written) > 5 and written[-1] in ".?!"
        is_alone = first == last + 1 and (not last or tokens[last - 1].written[-1] in ".?!")
        if ends_sentence or (written[:1].islower() and not is_alone):
            break
        first -= 1
    return first
