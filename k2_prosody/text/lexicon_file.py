"""Reading a lexicon file. Its form is decided from the whole file, not line by line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import excerpt, read_text, split_lines
from k2_prosody.text.bad_lines import BadLines
from k2_prosody.text.lexicon_table import words_and_phones
from k2_prosody.text.phones import is_arpabet, with_stress_digits
from k2_prosody.text.words import is_pause_label

__all__ = ["Entries", "read_entries"]

_COMMENT_STARTS = (";;", "##", "# ")
_OTHER_SPACES = (
    "  ",
    *(chr(code) for code in range(0x3001) if chr(code).isspace() and chr(code) not in " \n"),
)
_WIDE_GAP = re.compile(r"\t|  ")
_DECIMAL = r"(?:\d*[.,]\d+|\d+\.|\d+(?=[eE]-))(?:[eE][-+]?\d+)?"
_NUMBER = rf"(?:{_DECIMAL}|[01])"  # Other whole numbers are vowels in SAMPA.
_NOT_FINITE = re.compile(r"^-?(?:nan|NaN|NAN|NA|inf|Inf) ", re.MULTILINE)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．", "0123456789.")
_POSITION_SUFFIX = re.compile(r"(?<=\S)_[BIES](?!\S)")


class Entries(NamedTuple):
    """A lexicon file's ``N`` pronunciations, in its order.

    Attributes:
        words: As written, with any variant number.
        pronunciations: Phones, separated by single spaces.
        phones: Every phone that occurs.
    """

    words: list[str]
    pronunciations: list[str]
    phones: set[str]


def read_entries(path: str | Path, stress_language: str | None = None) -> Entries:
    """Read a CMU, Sphinx, HTK, Kaldi or tab-separated lexicon.

    A line that cannot be used is left out with a warning. With a ``stress_language``, the IPA's
    stress marks become digits on that language's vowels.

    Raises:
        InputError: If most lines cannot be used.
    """
    text = words_and_phones(read_text(path))
    lines = [line for _, line in _entry_lines(text, path)]
    if not lines:
        raise InputError(path, "the lexicon has no entries")
    words, fields = _split_headwords(lines, text)
    if all(rest.startswith(word + " ") for word, rest in zip(words, fields)):  # align_lexicon.txt
        fields = [rest[len(word) + 1 :] for word, rest in zip(words, fields)]
    # Each further step works on one string, a line for each entry, which is many times faster.
    column = "\n".join(fields)
    if not column.isascii():
        column = column.translate(_FULL_WIDTH)
    column = _only_numbers_first(column, len(fields))
    if stress_language and re.search("[ˈˌ]", column):
        lines = _only_phones(re.sub("([ˈˌ]) ", r"\1", column), len(fields)).split("\n")
        column = "\n".join(with_stress_digits(line, stress_language) for line in lines)
    if "#" in column:  # A comment, or Kaldi's disambiguation symbol.
        column = re.sub(r"\n#.*", "\n", re.sub(r" #.*", "", "\n" + column))[1:]
    symbols = set(column.split())
    if not all(symbol[0].isalpha() and "_" not in symbol for symbol in symbols):
        column = _only_phones(column, len(fields))
        symbols = set(column.split())
    pronunciations = column.split("\n")
    if len(symbols) == len(words) > 2 and all(symbol.isdecimal() for symbol in symbols):
        raise InputError(path, "is a symbol table of words and ids; give the lexicon.txt instead")

    stray_words = _words_among_phones(words, pronunciations, symbols)
    if all(pronunciations) and not stray_words:
        return Entries(words, pronunciations, symbols)
    bad, kept = BadLines(path), []
    for index, ((number, line), phones) in enumerate(zip(_entry_lines(text, path), pronunciations)):
        if not phones:
            bad.add(number, f"expected a word, a space, and then its phones, not {excerpt(line)}")
        elif (first := phones.partition(" ")[0]) in stray_words:
            remedy = "put a tab after each headword if some hold spaces"
            bad.add(number, f"{excerpt(first)} looks like a word and not a phone ({remedy})")
        else:
            kept.append(index)
    bad.report(len(kept))
    pronunciations = [pronunciations[index] for index in kept]
    return Entries([words[i] for i in kept], pronunciations, set(" ".join(pronunciations).split()))


def _entry_lines(text: str, path: str | Path) -> Iterator[tuple[int, str]]:
    """The numbered lines, without comments."""
    for number, line in split_lines(text, path):
        if not line.startswith(_COMMENT_STARTS):
            yield number, line


def _split_headwords(lines: list[str], text: str) -> tuple[list[str], list[str]]:
    """Return each line's headword, and the rest of the line with single spaces.

    A headword may hold spaces if most lines have a tab, or two spaces, to end it.
    """
    if not any(space in text for space in _OTHER_SPACES):
        words = [line.partition(" ")[0] for line in lines]
        return words, [line[len(word) + 1 :] for word, line in zip(words, lines)]
    gap = re.compile("\t") if 2 * sum("\t" in line for line in lines) >= len(lines) else _WIDE_GAP
    halves = [gap.split(line, 1) for line in lines]
    heads = [parts[0].split() if len(parts) == 2 else [] for parts in halves]
    # Kaldi writes "word 1.0<tab>phones", so what precedes the gap is not always a headword.
    not_headwords = sum(
        not head or (len(head) > 1 and (head[1] == head[0] or bool(re.fullmatch(_NUMBER, head[1]))))
        for head in heads
    )
    words, fields = [], []
    for line, head in zip(lines, heads):
        parts = line.split()
        is_phrase = len(head) > 1 and 2 * not_headwords <= len(lines) and head[1][0] not in "[#"
        length = len(head) if is_phrase and parts[len(head)][0] != "#" else 1
        words.append(" ".join(parts[:length]))
        fields.append(" ".join(parts[length:]))
    return words, fields


def _only_numbers_first(column: str, num_lines: int) -> str:
    """Where most lines start with a probability, make a number of one that is NaN or infinite."""
    if not _NOT_FINITE.search(column):
        return column
    numbers = len(re.findall(rf"^{_NUMBER} ", column, re.MULTILINE))
    return _NOT_FINITE.sub("1.0 ", column) if 2 * numbers >= num_lines else column


def _only_phones(column: str, num_lines: int) -> str:
    """Remove whatever is not a phone from the lines of ``column``."""

    def count(pattern: str) -> int:
        return len(re.findall(pattern, column, re.MULTILINE))

    def without(pattern: str) -> str:
        return re.sub(pattern, "", column, flags=re.MULTILINE)

    if count(r"^(/.*/|\[[^\[\]\n]*\])$") == num_lines:  # Phonetic slashes or brackets.
        column = without(r"^[/\[] ?| ?[/\]]$")
    column = without(r"^\[[^\]\n]*\] ")  # HTK's output symbol.
    if count(r" [\d.,]+$") == num_lines and count(r" \d[\d.,]+$"):  # A count or a frequency.
        column = without(r" [\d.,]+$")
    # A bare 1 is a probability, or else X-SAMPA's close central vowel.
    if count(rf"^{_NUMBER} ") == num_lines:
        column = without(rf"^{_NUMBER} (?:{_NUMBER} {_NUMBER} {_NUMBER} )?")
    elif count(rf"^{_DECIMAL} ") and not count(r"[^\d\s] [01]( |$)"):
        column = without(rf"^(?:{_NUMBER} )+")
    column = without(rf"^(?:{_DECIMAL}(?: |$))+")
    # Kaldi marks every phone's place in the word. In X-SAMPA, t_S is one affricate.
    if 2 * count(r"^\S+_(S|B .*_E)$") > num_lines:
        column = _POSITION_SUFFIX.sub("", column)
    return without(r" [.·ˈˌ-](?!\S)|^[ˈˌ] ")  # Syllable boundaries and lone stress marks.


def _words_among_phones(words: list[str], pronunciations: list[str], phones: set[str]) -> set[str]:
    """Find "cream" in "ice cream AY S K R IY M", where nothing marks the headword's end."""
    long = {phone for phone in phones if len(phone) > 2 and phone.isalpha()}
    long = {phone for phone in long if not is_pause_label(phone) and not is_arpabet([phone])}
    if not long:
        return set()
    suspects = long if is_arpabet(phones - long) else long.intersection(words)
    first = Counter(line.partition(" ")[0] for line in pronunciations if " " in line)
    anywhere = Counter(" ".join(pronunciations).split())
    return {phone for phone in suspects if first[phone] == anywhere[phone]}
