"""The ways in which Americans and Britons say numbers, money, dates and times, as graphs."""

from __future__ import annotations

from collections.abc import Iterator

from k2_prosody.text.numbers import cardinal, digit_names, number_words, ordinal
from k2_prosody.text.spoken_english import CURRENCIES, MONTHS, plural, second_pair, unit_words
from k2_prosody.text.word_graph import Graph, Phrase, Step, chain, either, maybe

REPEATS = {2: "double", 3: "triple"}
_LARGE = ("hundred", "thousand", "million", "billion")
_LONGEST_GROUP = 5  # Digits, as in "fifteen thousand".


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
        parts.append(either("one", "a") if (index, word) == (0, "one") and starts_large else word)
        is_last_large = word in _LARGE and not any(later.startswith(_LARGE) for later in rest)
        if rest and not starts_large and (word == "hundred" or is_last_large):
            parts.append(maybe("and"))
    return chain(*parts)


def digit_groups(digits: str) -> Graph:
    """Say digits one by one or in groups. A state is a position in the string."""
    return tuple(
        Step(start, end, tuple(words))
        for start in range(len(digits))
        for end in range(start + 1, min(start + _LONGEST_GROUP, len(digits)) + 1)
        for words in _group(digits[start:end])
    )


def _group(digits: str) -> Iterator[list[str]]:
    if len(digits) <= max(REPEATS) and len(set(digits)) == 1:
        for name in ("zero", "oh") if digits[0] == "0" else digit_names(digits[0], "en"):
            yield [REPEATS[len(digits)], name] if len(digits) > 1 else [name]
    if len(digits) == 1 or digits[0] == "0":
        return
    words = cardinal(int(digits), "en")
    if len(digits) <= 3 or digits.endswith("000"):
        yield words
    elif len(digits) == 4 and digits.endswith("00"):
        yield [*cardinal(int(digits[:2]), "en"), "hundred"]
    if len(digits) == 3 and words[2:]:
        yield [*words[:2], "and", *words[2:]]


def number(written: str) -> Graph:
    """Say a whole number that may be a quantity, a year or a code."""
    if "," in written:
        return whole_number(written)
    if written == "0":
        return either("zero", "oh", "nought")
    if len(written) <= 2 or written[0] == "0":
        return digit_groups(written)
    return either(whole_number(written), digit_groups(written))


def decimal(whole: str, fraction: str) -> Graph:
    """Say a decimal, which may also be a version, a price or a time. `whole` may be empty."""
    units = maybe(number("0")) if whole in ("", "0") else number(whole)
    ways = [chain(units, "point", digit_groups(fraction))]
    if fraction.startswith("0"):
        ways.append(chain(units, "point nought", digit_groups(fraction[1:]) or ""))
    if whole not in ("", "0"):
        if len(fraction) > 1:
            ways.append(chain(units, digit_groups(fraction)))
        if fraction == "5":
            ways.append(chain(whole_number(whole), "and a half"))
        if not int(fraction):
            ways.append(whole_number(whole))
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
    name = unit(CURRENCIES[sign])
    main = either(number(whole), "a") if whole == "1" else number(whole)
    if not cents:
        return chain(main, name) if whole == "1" else chain(main, currency(sign))
    return either(
        chain(main, name, either(change, second_pair(cents), chain(maybe("and"), change, coins))),
        chain(number(whole), second_pair(cents)),
    )


def fraction(numerator: int, denominator: int, follows_whole: bool) -> Graph:
    """Say a fraction: "a half", "three fourths", and after a whole number "and a half"."""
    names = {2: [["half"]], 4: [["quarter"], ["fourth"]]}.get(denominator)
    names = names or [ordinal(denominator, "en")]
    count: Phrase = cardinal(numerator, "en")
    if numerator > 1:
        names = [[*head, "halves" if last == "half" else last + "s"] for *head, last in names]
    else:
        article = "an" if names[0][0][0] == "e" else "a"
        count = either("one", article, *[""] * (denominator == 2))
    return chain(maybe("and") if follows_whole else "", count, either(*names))


def decade(digits: str) -> Graph:
    """Say the "1990" of "1990s": "nineteen nineties", or only "nineties"."""
    ways = [number_words(digits, "en")]
    if len(digits) == 4:
        century, year = divmod(int(digits), 100)
        ways = ways if year == 0 or century == 20 else []
        ways.append(cardinal(century, "en") + (second_pair(year) or ["hundred"]))
        ways += [cardinal(year, "en")] if year else []
    return either(*([*head, plural(last)] for *head, last in ways))


def day_after_month(day: int) -> Graph:
    """Say the day of "May 5"."""
    return either(chain(maybe("the"), ordinal(day, "en")), cardinal(day, "en"))


def day_before_month(day: int) -> Graph:
    """Say the day of "5 May"."""
    return either(chain(maybe("the"), ordinal(day, "en"), maybe("of")), cardinal(day, "en"))


def dates(month: int, day: int, year: str) -> list[Graph]:
    """Say a date with the month's name, in each order, if there is such a date."""
    if not (1 <= month <= 12 and 1 <= day <= 31):
        return []
    name = MONTHS.lower().split("|")[month - 1]
    years = [number(year)] if year else [chain()]
    if len(year) == 2:
        ending = second_pair(int(year))
        years.append(chain("nineteen", ending or "hundred"))
        years.append(whole_number(f"20{year}"))
        years += [chain("twenty", ending)] if ending else []
    in_words = either(chain(name, day_after_month(day)), chain(day_before_month(day), name))
    in_numbers = chain(cardinal(month, "en"), cardinal(day, "en"))
    return [chain(either(in_words, in_numbers), either(*years))]


def clock_time(hour: int, minute: int) -> Graph:
    """Say a time by the clock of 24 hours or of 12."""
    on_dial, following = (cardinal((hour + ahead - 1) % 12 + 1, "en") for ahead in (0, 1))
    written = either(cardinal(hour, "en"), *[digit_groups(f"{hour:02}")] * (hour < 10))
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
