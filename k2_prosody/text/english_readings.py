"""The ways in which a written English token may be said, as a graph."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from k2_prosody.text import number_readings as say
from k2_prosody.text import spoken_english as usual
from k2_prosody.text.numbers import cardinal, ordinal, roman_value
from k2_prosody.text.spoken_english import CURRENCY, WITH_COMMAS, WORD
from k2_prosody.text.word_graph import Graph, Phrase, chain, either, maybe
from k2_prosody.text.words import fold, phrase_table, strip_punctuation

ACRONYM = re.compile(r"[A-Z]{2,}(?:'?s|'S)?")


def _choices(entries: str) -> dict[str, list[str]]:
    """Read a table whose entries have choices between bars. An empty choice says nothing."""
    return {written: said.split("|") for written, said in phrase_table(entries).items()}


def _in_lower_case(table: dict[str, str]) -> dict[str, list[str]]:
    return {short.lower(): [full] for short, full in table.items()}


# These tables add to the usual readings. An abbreviation may also be said as it is written.
_ABBREVIATIONS = _in_lower_case(usual.DOTTED_ABBREVIATIONS) | _choices(
    "vs v s|v, corp corporation, ltd l t d, ln lane, hwy highway, mt mountain, sq square,"
    "ft fort|feet|foot|featuring, approx approximately, misc miscellaneous, bros brothers,"
    "govt government"
)
# These are words or names too, so they need a capital, and a full stop or a number beside them.
_DOTTED_ABBREVIATIONS = _in_lower_case(usual.BEFORE_A_NAME) | _choices(
    "co company|county, ct court, pl place, ext extension, tel telephone, mon monday,"
    "tue tuesday, tues tuesday, thu thursday, thur thursday, thurs thursday, fri friday"
)
_BEFORE_A_NUMBER = _in_lower_case(usual.BEFORE_A_NUMBER) | _choices(
    "apt apartment, ste suite, p page, ch chapter, nos numbers"
)
_WHOLE_TOKENS = _choices(
    "e.g e g|for example, i.e i e|that is, a.k.a a k a|also known as, w/ with, w/o without,"
    "c/o care of|c o, n/a n a|not applicable, and/or and or|and slash or, v v|versus"
)
_UNITS = _choices(
    "km k, kg kilos|kilo, mm mil, ml mil, g grams, m meters|miles|million, l liters,"
    "k thousand|grand, bn billion, mi miles, min minutes, mins minutes,"
    "sec seconds, hr hours, hrs hours, h hours, ms milliseconds, hz hertz, khz kilohertz,"
    "mhz megahertz, ghz gigahertz, kb kilobytes, mb megabytes, gb gigabytes|gigs,"
    "tb terabytes, kw kilowatts, mph miles an hour, kph kilometers per hour, p pence, x times|by"
)
_SIGNS = _choices(
    "# number|hash|pound|hashtag|sharp, = equal|is|is equal to, × by, + and, ° degree|, ¢ cent,"
    "* star|times|asterisk, ÷ divided by|over, ± plus or minus, ~ about|approximately, § section,"
    "/ slash|per|or"
)
_IN_AN_ADDRESS = _choices(
    ". dot, / slash|forward slash, : colon, - dash|hyphen|, _ underscore, ~ tilde, ? question mark"
)
_IN_A_CODE = _choices("- |dash, . |point|dot, / |slash, : |colon, _ |underscore")
_BETWEEN_TWO_NUMBERS = _choices(
    "- |to|through|and|dash|minus, / |slash|over|out of, : |to, ' |foot|feet"
)

_ADDRESS = re.compile(r"\w@\w|://|\bwww\.|\w\.(com|org|net|edu|gov|io|co|uk|ai|info)\b", re.I)
_NOT_PLAIN = re.compile(rf"[\d{re.escape(''.join(_SIGNS))}]|{CURRENCY}|{_ADDRESS.pattern}", re.I)
_INITIALS = re.compile(r"([A-Z][-.]){2,}[A-Z]")
_MONTH = re.compile(rf"{usual.MONTH}\W*$", re.IGNORECASE)
_RULER = re.compile(
    r"Alexander|Catherine|Charles|Edward|Elizabeth|Francis|Frederick|George|Henry|James|Louis"
    r"|Mary|Napoleon|Nicholas|Paul|Peter|Philip|Richard|William"
)
_DATE = re.compile(r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)(?:\2(?P<year>\d\d|\d{4}))?")
_ISO_DATE = re.compile(r"(?P<year>\d{4})([-/.])(?P<first>\d\d?)\2(?P<second>\d\d?)")
_DAY = r"([0-3]?\d)(?:st|nd|rd|th)?"
_PIECE = re.compile(
    r"(?<![\d:])(?P<hour>[01]?\d|2[0-4])(?::|\.(?=\d\d(?i:[ap]\.?m)))(?P<minute>[0-5]\d)(?![\d:])"
    r"|(?P<decade>(?:1\d|20)?[1-9]0|(?:1\d|20)00)'?[sS]\b"
    r"|(?P<dotted>\d+(?:\.\d+){2,})"
    rf"|(?P<currency>{CURRENCY})?(?P<whole>{WITH_COMMAS}|\d+|(?<![\w.])(?=\.\d))"
    r"(?:(?P<ordinal>(?i:st|nd|rd|th))\b|\.(?P<fraction>\d+))?"
    r"(?(currency)(?P<scale>(?i:k|m|bn?)\b)?)"
    rf"|(?P<word>°[CF]\b|km/h|{WORD})|(?P<sign>\S)"
)
_SCALE = re.compile(r"(hundred|thousand|[mb]illion|trillion)\b", re.IGNORECASE)
_DASHES = str.maketrans("–−‐‑⁄", "----/")


class Neighbour(NamedTuple):
    """What matters about the token before or after. Plain words are alike, which aids caching."""

    starts_with_digit: bool
    ends_with_digit: bool
    currency: str  # The sign of a sum such as "$5", or the empty string.
    is_scale: bool
    is_month: bool
    is_dash: bool
    takes_numeral: bool  # A lone I, V or X after it is likely to be a number.

    @staticmethod
    @lru_cache(maxsize=1 << 16)
    def of(written: str) -> Neighbour:
        """Describe a written token, which is empty beyond the ends of the text."""
        ends_with_digit, sign = written[-1:].isdigit(), re.search(CURRENCY, written)
        is_heading = written.istitle() and usual.HEADING_BEFORE.search(f"{written} ")
        return Neighbour(
            starts_with_digit=written.lstrip("#")[:1].isdigit(),
            ends_with_digit=ends_with_digit,
            currency=sign[0] if sign and ends_with_digit else "",
            is_scale=bool(_SCALE.match(written)),
            is_month=bool(_MONTH.match(written)),
            is_dash=written.translate(_DASHES) == "-",
            takes_numeral=bool(is_heading or _RULER.fullmatch(written)),
        )


def may_vary(written: str) -> bool:
    """Say whether a token, in some context, has other readings than those of an acronym."""
    bare = strip_punctuation(written)
    if _NOT_PLAIN.search(written) or _INITIALS.fullmatch(bare) or bare.lower() in _WHOLE_TOKENS:
        return True
    tables = _ABBREVIATIONS, _DOTTED_ABBREVIATIONS, _BEFORE_A_NUMBER, _UNITS, usual.TITLE_OR_ROAD
    return any(
        _numeral(word)
        or _SCALE.match(word)
        or word in usual.UNITS
        or any(word.lower() in entries for entries in tables)
        for word in re.findall(WORD, written)
    )


def english_readings(
    written: str, before: Neighbour, after: Neighbour, acronyms: tuple[str, ...]
) -> Graph:
    """Return the ways to say a token, of which `acronyms` are the words that may be spelled."""
    text = written.translate(_DASHES).lstrip("\"'“(").rstrip("\"'”),;:!?")
    bare = text.rstrip(".")
    if bare.lower() in _WHOLE_TOKENS:
        return either(*_WHOLE_TOKENS[bare.lower()])
    if _INITIALS.fullmatch(bare):
        letters = bare[::2].lower()
        return either(_letters(letters), letters) if "." in bare else _letters(letters)
    if before.currency and _SCALE.fullmatch(bare):
        return chain(bare.lower(), say.currency(before.currency))
    if _ADDRESS.search(bare):
        return chain(*map(_address_piece, re.findall(rf"\d+|{WORD}|\S", bare)))
    pieces = chain(*map(_Pieces(text, before, after, acronyms).say, _PIECE.finditer(text)))
    graph = either(pieces, *_dates(bare, before, after), *_quantities(bare, before, after))
    if before.is_dash and bare[:1].isdigit():  # The dash of "5 - 10" has no words of its own.
        return chain(maybe("to", "through", "minus"), graph)
    return graph


def _dates(bare: str, before: Neighbour, after: Neighbour) -> Iterator[Phrase]:
    """Yield a token's readings as a date, or as the day or days of a month that is beside it."""
    date = _DATE.fullmatch(bare) or _ISO_DATE.fullmatch(bare)
    if date and (date["year"] or "/" in bare):
        first, second, year = int(date["first"]), int(date["second"]), date["year"] or ""
        orders = [(first, second), (second, first)] if date.re is _DATE else [(first, second)]
        for month, day in orders:
            if 1 <= month <= 12 and 1 <= day <= 31:
                yield say.date(month, day, year)
        numbers = cardinal(first, "en") + cardinal(second, "en")  # With no leading zeros.
        years = say.number(year) if year else ""
        yield chain(numbers, years) if date.re is _DATE else chain(years, numbers)
    if days := re.fullmatch(f"{_DAY}(?:-{_DAY})?", bare.lower()):
        for neighbour, say_day in (before, say.day_after_month), (after, say.day_before_month):
            if neighbour.is_month:
                until = chain(maybe("to", "through"), say_day(int(days[2]))) if days[2] else ""
                yield chain(say_day(int(days[1])), until)


def _quantities(bare: str, before: Neighbour, after: Neighbour) -> Iterator[Phrase]:
    """Yield those readings of a fraction or an amount that do not go piece by piece."""
    if parts := re.fullmatch(r"(?:(\d+)[ -]| )?([1-9]\d?)/([1-9]\d{0,2})", bare):
        whole, numerator, denominator = parts[1], int(parts[2]), int(parts[3])
        if numerator < denominator:
            fraction = say.fraction(numerator, denominator, bool(whole) or before.ends_with_digit)
            yield chain(say.whole_number(whole) if whole else "", fraction)
    elif sums := re.fullmatch(rf"({CURRENCY})({WITH_COMMAS}|\d+)-\1?({WITH_COMMAS}|\d+)", bare):
        name = "" if after.is_scale else say.currency(sums[1])
        yield chain(say.number(sums[2]), either("to", "and"), say.number(sums[3]), name)
    elif bare == "1" and after.is_scale:
        yield "a"


class _Pieces:
    """Says the matches of ``_PIECE`` in a token's text, which keeps a final full stop."""

    def __init__(
        self, text: str, before: Neighbour, after: Neighbour, acronyms: tuple[str, ...]
    ) -> None:
        self.text, self.before, self.after, self.acronyms = text, before, after, acronyms
        self.num_numbers = len(re.findall(r"\d(?:[\d,.]|:(?=\d\d))*", text))

    def say(self, match: re.Match[str]) -> Phrase:
        left, right = self.text[: match.start()], self.text[match.end() :]
        if match["hour"]:
            return say.clock_time(int(match["hour"]), int(match["minute"]))
        if match["decade"]:
            return say.decade(match["decade"])
        if match["dotted"]:
            first, *rest = map(say.number, match["dotted"].split("."))
            return chain(first, *(chain(either(*_IN_A_CODE["."]), number) for number in rest))
        if match["word"]:
            return either(*self._word(match["word"], left, right))
        return self._sign(match["sign"], left, right) if match["sign"] else self._amount(match)

    def _amount(self, match: re.Match[str]) -> Phrase:
        sign, whole, fraction, scale = match.group("currency", "whole", "fraction", "scale")
        if match["ordinal"]:
            return say.whole_number(whole, is_ordinal=True)
        amount = say.decimal(whole, fraction) if fraction else say.number(whole)
        if not sign:
            is_score = match[0] == "0" and self.num_numbers == 2
            return either(amount, "nil", "nothing", "love") if is_score else amount
        if scale or self.after.is_scale:
            amount = either(amount, "a") if (whole, fraction) == ("1", None) else amount
            if not scale:  # The currency is said after the next token.
                return amount
            size = either(usual.SCALES[scale.lower()], _letters(scale))
            return chain(amount, size, say.currency(sign))
        if fraction and len(fraction) != 2:
            return chain(amount, say.currency(sign))
        return say.money(sign, whole, int(fraction or 0))

    def _sign(self, sign: str, left: str, right: str) -> Phrase:
        before_number = re.match(rf"{CURRENCY}?\.?\d", right)
        if sign == "-" and before_number and not left:
            return either("minus", "negative")
        if sign == "-" and re.match("[a-z]{3}", right):  # As in "5-year-old".
            return ""
        if self.num_numbers and left and right:
            if before_number and self.num_numbers == 2 and sign in _BETWEEN_TWO_NUMBERS:
                return either(*_BETWEEN_TWO_NUMBERS[sign])
            if sign in _IN_A_CODE and (before_number or sign != "."):
                return either(*_IN_A_CODE[sign])
        if sign in usual.CURRENCIES:
            return say.unit(usual.CURRENCIES[sign])
        if sign == "*" and not self.num_numbers:  # It marks emphasis.
            return ""
        return either(usual.SIGNS.get(sign, ""), *_SIGNS.get(sign, []))

    def _word(self, word: str, left: str, right: str) -> Iterator[Phrase]:
        after_number = left[-1].isdigit() if left else self.before.ends_with_digit
        rest = right.lstrip(".")
        before_number = rest[0].isdigit() if rest else self.after.starts_with_digit
        if word in ("°C", "°F"):
            name, degrees = usual.UNITS[word].split()[1], say.unit("degrees")
            yield either(degrees, chain(maybe(degrees), either(name, word[1].lower())))
        elif word in usual.UNITS and (after_number or "/" in word):
            yield from map(say.unit, [usual.UNITS[word], *_UNITS.get(word, [])])
            yield _letters(word.replace("/", ""))
        else:
            lower = fold(word)
            yield from usual.TITLE_OR_ROAD.get(lower) or [usual.ABBREVIATIONS.get(lower, lower)]
            yield from _in_full(word, right.startswith("."), after_number, before_number)
            if after_number and lower in _UNITS and not re.match(r"\.[mM]", right):
                yield from (*map(say.unit, _UNITS[lower]), _letters(word))
            if (value := _numeral(word)) and (len(word) > 1 or self.before.takes_numeral):
                yield say.number(str(value)) if value >= 100 else cardinal(value, "en")
                yield from (chain(maybe("the"), ordinal(value, "en")), _letters(word))
            touches_digit = left[-1:].isdigit() or right[:1].isdigit()
            is_in_code = touches_digit or (self.num_numbers and len(word) <= 2)
            if word in self.acronyms or (self.num_numbers and ACRONYM.fullmatch(word)):
                yield _acronym(word)
            elif is_in_code and re.fullmatch("[A-Za-z]+", word):
                yield _letters(word)


def _in_full(word: str, has_stop: bool, after_number: bool, before_number: bool) -> list[str]:
    """What a word may be short for."""
    lower, has_capital = word.lower(), word[0].isupper()
    if lower in _DOTTED_ABBREVIATIONS:
        is_short = has_capital and (has_stop or after_number or before_number)
        return _DOTTED_ABBREVIATIONS[lower] if is_short else []
    if before_number or (has_capital and _MONTH.match(word) and (has_stop or after_number)):
        return _ABBREVIATIONS.get(lower) or _BEFORE_A_NUMBER.get(lower, [])
    return _ABBREVIATIONS.get(lower, [])


def _numeral(word: str) -> int:
    """The value of a word that is likely to be a Roman numeral, or 0."""
    value = roman_value(word)
    return value if value <= usual.LARGEST_NUMERAL or len(word) > 3 else 0


def _acronym(word: str) -> Graph:
    """Spell a match of ``ACRONYM``. Lexicons list a letter's plural as "d's"."""
    letters = re.sub("'?s$|'S$", "", word)
    if letters == word:
        return _letters(word)
    return chain(_letters(letters[:-1]), letters[-1].lower() + "'s")


def _address_piece(piece: str) -> Phrase:
    if piece.isdecimal():
        return say.number(piece)
    if piece.lower() == "www":
        return either(_letters(piece), "dub dub dub")
    if piece.isascii() and piece.isalpha():
        return either(piece.lower(), _letters(piece))
    if piece in _IN_AN_ADDRESS:
        return either(*_IN_AN_ADDRESS[piece])
    return fold(piece) if piece[0].isalpha() else usual.SIGNS.get(piece, "")


def _letters(word: str) -> Graph:
    """Spell a word, with "double" and "triple" where a letter repeats."""
    parts = []
    for letter, run in groupby(word.lower()):
        count, name = len(list(run)), either("z", "zed") if letter == "z" else letter
        repeated = [chain(say.REPEATS[count], name)] if count in say.REPEATS else []
        parts.append(either(chain(*[name] * count), *repeated))
    return chain(*parts)
