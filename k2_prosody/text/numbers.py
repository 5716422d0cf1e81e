"""Whole numbers in American English and French words, with no hyphens."""

from __future__ import annotations

import re

__all__ = ["cardinal", "digit_names", "number_words", "ordinal", "roman_value"]

_MAX_DIGITS = 12
_ROMAN = re.compile(r"M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_DIGITS = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}


def _words(text: str) -> list[str]:
    return text.split()


_EN_SMALL = _words(
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
)
_EN_TENS = _words("twenty thirty forty fifty sixty seventy eighty ninety")
_EN_SCALES = ((10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_EN_ORDINALS = dict(
    zip(
        _words("one two three five eight nine twelve"),
        _words("first second third fifth eighth ninth twelfth"),
    )
)
_FR_SMALL = _words(
    "zéro un deux trois quatre cinq six sept huit neuf dix onze douze treize quatorze quinze seize"
)
_FR_TENS = _words("dix vingt trente quarante cinquante soixante")
_FR_SCALES = ((10**9, "milliard"), (10**6, "million"), (1000, "mille"), (100, "cent"))
_FR_ORDINAL_STEMS = {"cinq": "cinqu", "neuf": "neuv", "trois": "trois"}


def cardinal(number: int, language: str) -> list[str]:
    """Spell a number of up to twelve digits in "en" or "fr", as a list of words.

    >>> " ".join(cardinal(271, "en")), " ".join(cardinal(271, "fr"))
    ('two hundred seventy one', 'deux cent soixante et onze')
    """
    return _french(number) if language == "fr" else _english(number)


def ordinal(number: int, language: str) -> list[str]:
    """Spell a number's ordinal.

    >>> ordinal(22, "en"), ordinal(9, "fr")
    (['twenty', 'second'], ['neuvième'])
    """
    if language == "fr":
        *head, last = _french(number, plural=False)
        stem = _FR_ORDINAL_STEMS.get(last, last.rstrip("es"))
        return ["premier"] if number == 1 else [*head, stem + "ième"]
    *head, last = _english(number)
    return [*head, _EN_ORDINALS.get(last, last[:-1] + "ieth" if last[-1] == "y" else last + "th")]


def number_words(written: str, language: str, is_ordinal: bool = False) -> list[str]:
    """Spell a written whole number. One that is very long or starts with 0 goes digit by digit.

    >>> number_words("1,002", "en"), number_words("007", "en")
    (['one', 'thousand', 'two'], ['zero', 'zero', 'seven'])
    """
    digits = re.sub(r"\D", "", written)
    if len(digits) > _MAX_DIGITS or (digits[0] == "0" and not is_ordinal):
        return digit_names(digits, language)
    return (ordinal if is_ordinal else cardinal)(int(digits), language)


def digit_names(digits: str, language: str) -> list[str]:
    """Name each digit of a string of digits."""
    return [cardinal(int(digit), language)[0] for digit in digits]


def roman_value(word: str) -> int:
    """Return the value of a Roman numeral in capitals, or 0 for any other word.

    >>> roman_value("XIV"), roman_value("MCMLXXXIV"), roman_value("CIVIL")
    (14, 1984, 0)
    """
    if not _ROMAN.fullmatch(word):
        return 0
    values = [_ROMAN_DIGITS[letter] for letter in word]
    return sum(-a if a < b else a for a, b in zip(values, [*values[1:], 0]))


def _english(number: int) -> list[str]:
    if number < 20:
        return [_EN_SMALL[number]]
    for size, name in _EN_SCALES:
        if number >= size:
            head, rest = [*_english(number // size), name], number % size
            break
    else:
        head, rest = [_EN_TENS[number // 10 - 2]], number % 10
    return head + (_english(rest) if rest else [])


def _french(number: int, plural: bool = True) -> list[str]:
    """`plural`: whether a final multiplied "vingt" or "cent" takes its s (not in 80,000)."""
    if number < 17:
        return [_FR_SMALL[number]]
    for size, name in _FR_SCALES:
        if number >= size:
            times, rest = divmod(number, size)
            noun = size > 1000
            head = _french(times, plural=noun) if times > 1 or noun else []
            takes_s = times > 1 and (noun or (size == 100 and plural and not rest))
            head.append(name + "s" * takes_s)
            break
    else:
        if number >= 80:
            head, rest = ["quatre", "vingts" if number == 80 and plural else "vingt"], number - 80
        else:
            tens = min(number // 10, 6)
            rest = number - 10 * tens
            head = [_FR_TENS[tens - 1]] + ["et"] * (rest in (1, 11))
    return head + (_french(rest, plural) if rest else [])
