"""How English numbers, amounts, signs and abbreviations are read aloud."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

from k2_prosody.text.numbers import cardinal, digit_names, number_words, ordinal, roman_value
from k2_prosody.text.words import phrase_table

SIGNS = phrase_table("% percent, & and, + plus, = equals, @ at, × times, ° degrees, ¢ cents")
CURRENCIES = phrase_table("$ dollars, € euros, £ pounds, ¥ yen, ₹ rupees")
SCALES = phrase_table("k thousand, m million, b billion, bn billion")
UNITS = phrase_table(
    "km kilometers, cm centimeters, mm millimeters, kg kilograms, mg milligrams, ml milliliters,"
    "lb pounds, lbs pounds, oz ounces, ft feet, mph miles per hour, km/h kilometers per hour,"
    "°C degrees celsius, °F degrees fahrenheit, ° degrees, am a m, pm p m, AM a m, PM p m"
)
ABBREVIATIONS = phrase_table(
    "mr mister, mrs missus, messrs messieurs, mme madame, mlle mademoiselle, jr junior,"
    "sr senior, esq esquire, capt captain, lt lieutenant, lieut lieutenant, sgt sergeant,"
    "mt mount, vs versus, etc et cetera, ltd limited, dept department, blvd boulevard"
)
# These are words or acronyms too, so they count only with a capital and a full stop.
DOTTED_ABBREVIATIONS = phrase_table("Ms miss, Co company, Inc incorporated, Ave avenue, Rd road")
BEFORE_A_NAME = phrase_table(
    "Prof professor, Gen general, Col colonel, Maj major, Rev reverend, Gov governor,"
    "Sen senator, Rep representative, Hon honorable, Ft fort"
)
BEFORE_A_NUMBER = phrase_table(
    "no number, vol volume, fig figure, pp pages, jan january, feb february, mar march,"
    "apr april, jun june, jul july, aug august, sep september, sept september, oct october,"
    "nov november, dec december"
)
TITLE_OR_ROAD = {"dr": ("doctor", "drive"), "st": ("saint", "street")}

MONTHS = "January|February|March|April|May|June|July|August|September|October|November|December"
MONTH = rf"\b({MONTHS}|(Jan|Feb|Mar|Apr|Jun|Jul|Aug|Sept?|Oct|Nov|Dec)\.?)"
_MONTH_BEFORE = re.compile(f"{MONTH} $")
HEADING_BEFORE = re.compile(r"\b(chapter|book|part|volume|act|scene|section|war) $", re.IGNORECASE)
_NAME_BEFORE = re.compile(r"\b([A-Z][a-z]+|\d+(st|nd|rd|th)) $")
_NAME_AFTER = re.compile(r"\.? [A-Z]")
LARGEST_NUMERAL = 89  # Larger Roman numerals are mostly words or acronyms, such as MIX and CD.
_CONTEXT = 16  # Characters, enough for the word before or after.

CURRENCY = f"[{''.join(CURRENCIES)}]"
WORD = r"[^\W\d_]+(?:'[^\W\d_]+)*"
WITH_COMMAS = r"[1-9]\d{0,2}(?:,\d{3})+(?!\d)"
_TOKEN = re.compile(
    rf"(?P<word>{WORD})"
    r"|(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?![\d:])(?P<half_day> ?(?i:[ap]\.?m)\b)?"
    r"|(?<![\d/])(?P<numerator>[1-9])[/⁄](?P<denominator>[2-9]|10)(?![\d/])"
    r"|(?P<decade>(?:1\d|20)?\d0)'?s\b"
    r"|(?P<minus>(?<![^\s(])[-−])?"
    rf"(?P<currency>{CURRENCY})?(?P<whole>{WITH_COMMAS}|\d+|(?<![\w.])(?=\.\d))"
    r"(?:(?P<ordinal>(?i:st|nd|rd|th))\b|\.(?P<fraction>\d+))?"
    r"(?P<scale> (?i:thousand|[mb]illion|trillion)\b|(?(currency)(?i:k|m|bn?)\b|(?!)))?"
    rf"(?: ?(?P<unit>{'|'.join(sorted(UNITS, key=len, reverse=True))})(?![^\W\d]))?"
    rf"|(?P<sign>[{''.join(SIGNS)}]|{CURRENCY}|#(?=\d))"
)


def english_words(line: str) -> Iterator[tuple[int, list[str]]]:
    """Yield positions in a text, each with the words that are said for what is written there.

    The text must have single spaces and straight apostrophes.
    """
    for match in _TOKEN.finditer(line):
        start, end = match.span()
        if match["word"] and not _may_be_short_for_more(match[0]):
            yield start, [match[0]]
            continue
        before, after = line[max(start - _CONTEXT, 0) : start], line[end : end + _CONTEXT]
        if match["word"]:
            yield start, _word(match["word"], before, after).split()
        elif sign := match["sign"]:
            yield start, [SIGNS.get(sign) or CURRENCIES.get(sign, "number")]
        elif match["hour"]:
            yield from _clock_time(match)
        elif match["numerator"]:
            yield start, _fraction(int(match["numerator"]), int(match["denominator"]), before)
        elif decade := match["decade"]:
            *head, last = _year(decade) or number_words(decade, "en")
            yield start, [*head, plural(last)]
        else:
            yield from _amount(match, before)


@lru_cache(maxsize=1 << 16)
def _may_be_short_for_more(word: str) -> bool:
    tables = ABBREVIATIONS, DOTTED_ABBREVIATIONS, BEFORE_A_NAME, BEFORE_A_NUMBER, TITLE_OR_ROAD
    return any(word in table or word.lower() in table for table in tables) or roman_value(word) > 0


def _word(word: str, before: str, after: str) -> str:
    """Expand an abbreviation or a Roman numeral; any other word comes back as it is."""
    lower = word.lower()
    if lower in ABBREVIATIONS:
        return ABBREVIATIONS[lower]
    if lower in TITLE_OR_ROAD:
        title, road = TITLE_OR_ROAD[lower]
        return road if _NAME_BEFORE.search(before) and not _NAME_AFTER.match(after) else title
    if after.startswith("."):
        if word in DOTTED_ABBREVIATIONS:
            return DOTTED_ABBREVIATIONS[word]
        if word in BEFORE_A_NAME and _NAME_AFTER.match(after):
            return BEFORE_A_NAME[word]
    if lower in BEFORE_A_NUMBER and re.match(r"\. ?\d", after) and word != "no":
        return BEFORE_A_NUMBER[lower]
    if 0 < (value := roman_value(word)) <= LARGEST_NUMERAL:
        # A lone I is nearly always the pronoun, and a lone V or X an initial.
        is_clear = len(word) > 1 or (_NAME_BEFORE.search(before) and not after[1:2].islower())
        if is_clear and HEADING_BEFORE.search(before):
            return " ".join(cardinal(value, "en"))
        if len(word) > 1 and _NAME_BEFORE.search(before):
            return " ".join(["the", *ordinal(value, "en")])
    return word


def _amount(match: re.Match[str], before: str) -> Iterator[tuple[int, list[str]]]:
    """A number with its sign, currency, scale and unit, each said where it is written."""
    whole, fraction, currency, scale = match.group("whole", "fraction", "currency", "scale")
    is_bare = match[0] == whole
    if is_bare and (year := _year(whole)):
        yield match.start(), year
        return
    is_day = is_bare and re.fullmatch(r"[12]?[1-9]|[123]0|31", whole)
    is_ordinal = bool(match["ordinal"] or (is_day and _MONTH_BEFORE.search(before)))
    words = number_words(whole, "en", is_ordinal) if whole else []
    cents = int(fraction) if currency and fraction and len(fraction) == 2 and not scale else None
    if fraction and cents is None:
        words += ["point", *digit_names(fraction, "en")]
    if cents and words in ([], ["zero"]):
        coins = "pence" if currency == "£" else "cent" if cents == 1 else "cents"
        yield match.start(), [*cardinal(cents, "en"), coins]
        return
    yield match.start(), ["minus"] * bool(match["minus"]) + words
    is_one, last = words == ["one"] and not scale, match.end() - 1
    if scale:
        yield match.end("scale") - 1, [SCALES.get(scale.lower(), scale.strip())]
    if currency:
        yield (
            last,
            unit_words(CURRENCIES[currency], is_one) + (cardinal(cents, "en") if cents else []),
        )
    if match["unit"]:
        yield last, unit_words(UNITS[match["unit"]], is_one)


def plural(number: str) -> str:
    """Make the plural of a number's last word, as in "the nineties"."""
    return number[:-1] + "ies" if number.endswith("y") else number + "s"


def unit_words(name: str, is_one: bool) -> list[str]:
    """Split the plural name of a unit into words, in the singular if there is one of it."""
    first, *rest = name.split()
    return [first.removesuffix("s").replace("feet", "foot") if is_one else first, *rest]


def _year(digits: str) -> list[str]:
    """Read a number in pairs if it is likely to be a year; otherwise return nothing."""
    if not re.fullmatch(r"1[1-9]\d\d|20[1-9]\d", digits):
        return []
    century, year = divmod(int(digits), 100)
    return cardinal(century, "en") + (second_pair(year) or ["hundred"])


def _clock_time(match: re.Match[str]) -> Iterator[tuple[int, list[str]]]:
    hour, half_day = int(match["hour"]), match["half_day"]
    on_the_hour = [] if half_day else ["o'clock" if hour <= 12 else "hundred"]
    yield match.start(), cardinal(hour, "en") + (second_pair(int(match["minute"])) or on_the_hour)
    if half_day:
        yield match.end() - 1, [half_day.strip()[0], "m"]


def second_pair(number: int) -> list[str]:
    """The end of a year or a time: "oh five" or "forty two", and nothing for 00."""
    return ["oh"] * (number < 10) + cardinal(number, "en") if number else []


def _fraction(numerator: int, denominator: int, before: str) -> list[str]:
    if numerator >= denominator:
        return cardinal(numerator, "en") + cardinal(denominator, "en")
    part = {2: "half", 4: "quarter"}.get(denominator) or ordinal(denominator, "en")[0]
    follows_whole = re.search(r"\d +$", before) is not None
    count = ["a"] if follows_whole and numerator == 1 else cardinal(numerator, "en")
    return ["and"] * follows_whole + count + [part + "s" * (numerator > 1)]
