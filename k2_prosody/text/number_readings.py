"""The ways in which Americans and Britons say numbers, money, dates and times, as graphs.

Groups of digits are said in French too.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from k2_prosody.text.numbers import cardinal, number_words, ordinal
from k2_prosody.text.spoken_english import CURRENCIES, MONTHS, plural, second_pair, unit_words
from k2_prosody.text.word_graph import Graph, Phrase, Step, chain, either, maybe

REPEATS = {2: "double", 3: "triple"}
_LARGE = ("hundred", "thousand", "million", "billion")
_LONGEST_GROUP = 5  # Digits, as in "fifteen thousand".
_PHONE_DIGITS = 7


def whole_number(written: str, is_ordinal: bool = False) -> Graph:
    """Say a number as a quantity: "a hundred and five", "fifteen hundred"."""
    words = number_words(written, "en", is_ordinal)
    ways = [_with_and(words)]
    digits = written.replace(",", "")
    if len(digits) == 4 and "0" not in digits[:2] and not is_ordinal:
        hundreds, rest = divmod(int(digits), 100)
        ending = cardinal(rest, "en") if rest else []
        ways.append(_with_and([*cardinal(hundreds, "en"), "hundred", *ending]))
    return either(*ways)


def _with_and(words: list[str]) -> Graph:
    parts: list[Phrase] = []
    for index, word in enumerate(words):
        rest = words[index + 1 :]
        starts_large = bool(rest) and rest[0].startswith(_LARGE)
        parts.append(maybe("one", "a") if (index, word) == (0, "one") and starts_large else word)
        is_last_large = word in _LARGE and not any(later.startswith(_LARGE) for later in rest)
        if rest and not starts_large and (word == "hundred" or is_last_large):
            parts.append(maybe("and"))
    return chain(*parts)


def digit_groups(digits: str, language: str = "en") -> Graph:
    """Say digits one by one or in groups, but not so that they sound like another number.

    205 is not "twenty, five", and 2005 is not "two hundred, five". To that end, position ``p`` in
    the string has two states: ``2p - 1`` after a group such as "twenty", and ``2p`` after others.
    Only a phone number may have round hundreds before its end.
    """
    steps = []
    for start in range(len(digits)):
        for end in range(start + 1, min(start + _LONGEST_GROUP, len(digits)) + 1):
            group = digits[start:end]
            is_open = group[0] != "0" and end < len(digits)
            if is_open and group.endswith("00") and len(digits) < _PHONE_DIGITS:
                continue
            target = 2 * end - bool(is_open and re.search("[2-9]0$", group))
            for words in _group(group, language):
                steps.append(Step(2 * start, target, tuple(words)))
                if start and (group[0] == "0" or len(group) == 2 or words[0] == "triple"):
                    steps.append(Step(2 * start - 1, target, tuple(words)))
    return tuple(steps)


def _group(digits: str, language: str) -> Iterator[list[str]]:
    """Yield the ways to say a few digits in one breath, if there are any."""
    words = cardinal(int(digits), language)
    if len(digits) == 1 or (digits[0] != "0" and (len(digits) <= 3 or digits.endswith("000"))):
        yield words
    if language != "en":
        return
    if digits == "0":
        yield ["oh"]
    elif len(digits) in REPEATS and len(set(digits)) == 1:
        yield from ([REPEATS[len(digits)], *name] for name in _group(digits[0], language))
    if re.fullmatch(r"[1-9]\d\d", digits) and not digits.endswith("00"):
        yield [*words[:2], "and", *words[2:]]
    elif re.fullmatch(r"[1-9][1-9]00", digits):
        yield [*cardinal(int(digits[:2]), "en"), "hundred"]


def number(written: str) -> Graph:
    """Say a whole number that may be a quantity, a year or a code."""
    if "," in written:
        return whole_number(written)
    if written == "0":
        return either("zero", "oh", "naught")
    if len(written) <= 2 or written[0] == "0":
        return digit_groups(written)
    return either(whole_number(written), digit_groups(written))


def decimal(whole: str, fraction: str) -> Graph:
    """Say a decimal, which may also be a version, a price or a time. `whole` may be empty."""
    is_small = whole in ("", "0")
    units = maybe(number("0")) if is_small else number(whole)
    ways = [chain(units, "point", digit_groups(fraction))]
    if fraction.startswith("0"):
        ways.append(chain(units, "point naught", digit_groups(fraction[1:]) or ""))
    if fraction == "5":
        ways.append(chain(maybe("a"), "half") if is_small else chain(units, "and a half"))
    if not is_small and len(fraction) > 1:
        ways.append(chain(units, digit_groups(fraction)))
    if not is_small and not int(fraction):
        ways.append(units)
    return either(*ways)


def unit(name: str) -> Graph:
    """Say a unit in the plural, or in the singular as in "a five dollar bill"."""
    return either(name, unit_words(name, is_one=True))


def currency(sign: str) -> Graph:
    """Say the name of a currency, or leave it out."""
    return maybe(unit(CURRENCIES[sign]), *{"$": ["bucks"], "£": ["quid"]}.get(sign, []))


def money(sign: str, whole: str, cents: int) -> Graph:
    """Say a sum such as "$5.50". `whole` may be empty."""
    coins = either("pence", "p") if sign == "£" else unit("cents")
    change = cardinal(cents, "en")
    if not whole.strip("0"):
        return chain(change, coins) if cents else chain("zero", currency(sign))
    if whole == "1":
        main = chain(either("one", "a"), unit_words(CURRENCIES[sign], is_one=True))
    else:
        main = chain(number(whole), unit(CURRENCIES[sign]) if cents else currency(sign))
    if not cents:
        return main
    return either(
        chain(main, either(change, second_pair(cents), chain(maybe("and"), change, coins))),
        chain(number(whole), second_pair(cents)),
    )


def fraction(numerator: int, denominator: int, follows_whole: bool) -> Graph:
    """Say a fraction: "a half", "three fourths", and after a whole number "and a half"."""
    special = {2: [["half"]], 4: [["quarter"], ["fourth"]], 100: [["hundredth"]]}
    names = special.get(denominator) or [ordinal(denominator, "en")]
    count: Phrase = cardinal(numerator, "en")
    if numerator > 1:
        names = [[*head, last + "s"] for *head, last in names]
    elif denominator == 2 and not follows_whole:
        count = maybe("one", "a")
    else:
        count = either("one", "an" if names[0][0].startswith("e") else "a")
    return chain(maybe("and") if follows_whole else "", count, either(*names))


def decade(digits: str) -> Graph:
    """Say the "1990" of "1990s": "nineteen nineties", or only "nineties"."""
    century, year = divmod(int(digits), 100)
    ways = [cardinal(year, "en")] if year else []
    if century:
        ways.append(cardinal(century, "en") + (second_pair(year) or ["hundred"]))
    if century in (10, 20):
        ways.append(cardinal(int(digits), "en"))
    return either(*([*head, plural(last)] for *head, last in ways))


def day_after_month(day: int) -> Graph:
    """Say the day of "May 5"."""
    return either(chain(maybe("the"), ordinal(day, "en")), cardinal(day, "en"))


def day_before_month(day: int) -> Graph:
    """Say the day of "5 May"."""
    return either(chain(maybe("the"), ordinal(day, "en"), maybe("of")), cardinal(day, "en"))


def date(month: int, day: int, year: str) -> Graph:
    """Say a date with the month's name, in each order. `year` has two digits, four, or none."""
    name = MONTHS.lower().split("|")[month - 1]
    years: list[Phrase] = [number(year) if year else ""]
    if len(year) == 2:
        ending = second_pair(int(year))
        years += [chain("nineteen", ending or "hundred"), whole_number(f"20{year}")]
        years += [chain("twenty", ending)] if ending else []
    day_and_month = either(chain(name, day_after_month(day)), chain(day_before_month(day), name))
    return chain(day_and_month, either(*years))


def clock_time(hour: int, minute: int) -> Graph:
    """Say a time by the clock of 24 hours or of 12."""
    on_dial, following = (cardinal((hour + ahead - 1) % 12 + 1, "en") for ahead in (0, 1))
    written = chain(maybe("oh", "zero") if hour < 10 else "", cardinal(hour, "en"))
    half_day = maybe("p m" if 12 < hour < 24 else "a m") if not 1 <= hour <= 12 else ""
    if not minute:
        names = {0: ["midnight"], 12: ["noon", "midday"], 24: ["midnight"]}.get(hour, [])
        return either(
            chain(on_dial, maybe("o'clock"), half_day),
            chain(written, either("o'clock", chain("hundred", maybe("hours")))),
            *names,
        )
    minutes = either(second_pair(minute), number_words(f"{minute:02}", "en"))
    ways = [chain(written, minutes), chain(on_dial, minutes, half_day)]
    if minute == 30:
        ways.append(chain("half", maybe("past"), on_dial))
    else:
        distance = min(minute, 60 - minute)
        span = chain(cardinal(distance, "en"), maybe("minutes"))
        span = either(span, chain(maybe("a"), "quarter")) if distance == 15 else span
        if minute < 30:
            ways.append(chain(span, either("past", "after"), on_dial))
        else:
            ways.append(chain(span, either("to", "till", "of"), following))
    return either(*ways)
