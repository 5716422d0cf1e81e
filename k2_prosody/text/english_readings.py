"""The ways in which a written English token may be said, as a graph."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import groupby

from k2_prosody.text import english_numbers as say
from k2_prosody.text import spoken_english as usual
from k2_prosody.text.numbers import cardinal, ordinal, roman_value
from k2_prosody.text.spoken_english import CURRENCY, WITH_COMMAS, WORD, table
from k2_prosody.text.word_graph import Graph, Phrase, chain, either, maybe
from k2_prosody.text.words import fold, strip_punctuation

ACRONYM = re.compile(r"(?P<letters>[A-Z]{2,})(?P<ending>'?s|'S)?")


def _choices(entries: str) -> dict[str, list[str]]:
    """Read a table whose entries have choices between bars. An empty choice says nothing."""
    return {written: said.split("|") for written, said in table(entries).items()}


# An abbreviation may be said as it is written, or as one of these.
_ABBREVIATIONS = _choices(
    "ms miss, vs versus|v s|v, inc incorporated, corp corporation, ltd limited|l t d, ave avenue,"
    "rd road, ln lane, hwy highway, mt mount|mountain, ft fort|feet|foot|featuring, sq square,"
    "approx approximately, misc miscellaneous, bros brothers, govt government"
)
# These are words or names too, so they need a full stop or a number beside them.
_DOTTED_ABBREVIATIONS = _choices(
    "co company|county, ct court, pl place, ext extension, tel telephone, mon monday,"
    "tue tuesday, tues tuesday, thu thursday, thur thursday, thurs thursday, fri friday"
) | {short.lower(): [full] for short, full in usual.BEFORE_A_NAME.items()}
_BEFORE_A_NUMBER = _choices("apt apartment, ste suite, p page, ch chapter, nos numbers") | {
    short: [full] for short, full in usual.BEFORE_A_NUMBER.items()
}
_WHOLE_TOKENS = _choices(
    "e.g e g|for example, i.e i e|that is, a.k.a a k a|also known as, w/ with, w/o without,"
    "c/o care of|c o, n/a n a|not applicable, and/or and or|and slash or, v v|versus"
)
_UNITS = _choices(
    "km k|kilometres, kg kilos|kilo, mm mil, ml mil, g grams, m meters|miles|million, l liters,"
    "k thousand|grand, bn billion, mi miles, cm centimetres, min minutes, mins minutes,"
    "sec seconds, hr hours, hrs hours, h hours, ms milliseconds, hz hertz, khz kilohertz,"
    "mhz megahertz, ghz gigahertz, kb kilobytes, mb megabytes|megs, gb gigabytes|gigs,"
    "tb terabytes, kw kilowatts, mph miles an hour, kph kilometers per hour, p pence, x times|by"
)
_SIGNS = _choices(
    "# number|hash|pound|hashtag|sharp, = equals|equal|is|is equal to, × times|by,"
    "+ plus|and, ° degrees|degree|, ¢ cents|cent, * |star|times|asterisk, ÷ divided by|over,"
    "± plus or minus, ~ |about|approximately, § section, / |slash|per|or"
)
_IN_AN_ADDRESS = _choices(
    ". dot, / slash|forward slash, : colon, - dash|hyphen|, _ underscore, ~ tilde, ? question mark"
)
_IN_A_CODE = _choices("- |dash, . |point|dot, / |slash, : |colon, _ |underscore")
_BETWEEN_TWO_NUMBERS = _choices("- |to|through|and|dash|minus, / |slash|over|out of, : |to")

_ADDRESS = re.compile(r"\w@\w|://|\bwww\.|\w\.(com|org|net|edu|gov|io|co|uk|ai|info)\b", re.I)
_NOT_PLAIN = re.compile(rf"[\d{re.escape(''.join(_SIGNS))}]|{CURRENCY}|{_ADDRESS.pattern}", re.I)
_INITIALS = re.compile(r"([A-Z]\.){2,}[A-Z]")
_MONTH = re.compile(rf"{usual.MONTH}\W*$", re.IGNORECASE)
_RULER = re.compile(
    r"Alexander|Catherine|Charles|Edward|Elizabeth|Francis|Frederick|George|Henry|James|Louis"
    r"|Mary|Napoleon|Nicholas|Paul|Peter|Philip|Richard|William"
)
_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)(?:\2(\d\d|\d{4}))?")
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_PIECE = re.compile(
    r"(?<![\d:])(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?![\d:])"
    r"|(?P<decade>(?:1\d|20)?[1-9]0|(?:1\d|20)00)'?[sS]\b"
    rf"|(?P<currency>{CURRENCY})?(?P<whole>{WITH_COMMAS}|\d+|(?<![\w.])(?=\.\d))"
    r"(?:(?P<ordinal>(?i:st|nd|rd|th))\b|(?(currency)|(?<!\.\d)(?!\.\d+\.\d))\.(?P<fraction>\d+))?"
    r"(?(currency)(?P<scale>(?i:k|m|bn?)\b)?)"
    rf"|(?P<word>°[CF]\b|km/h|{WORD})|(?P<sign>\S)"
)
_SCALE = re.compile(r"(hundred|thousand|[mb]illion|trillion)\b", re.IGNORECASE)
_DASHES = str.maketrans("–−‐‑⁄", "----/")


def may_vary(written: str, words: tuple[str, ...]) -> bool:
    """Say whether a token, in some context, has other readings than those of an acronym."""
    bare = strip_punctuation(written)
    if _NOT_PLAIN.search(written) or _INITIALS.fullmatch(bare) or bare.lower() in _WHOLE_TOKENS:
        return True
    tables = _ABBREVIATIONS, _DOTTED_ABBREVIATIONS, _BEFORE_A_NUMBER, _UNITS, usual.TITLE_OR_ROAD
    found = re.findall(WORD, written)
    if any(roman_value(word) or word.lower() in t for word in found for t in tables):
        return True
    return written in ("-", "–") or tuple(map(fold, found)) != words


def english_readings(
    written: str, words: tuple[str, ...], before: str, after: str, acronyms: tuple[str, ...]
) -> Graph:
    """Return the ways to say a token.

    Args:
        written: The token, with plain characters.
        words: Its usual reading.
        before: The written token before it, or the empty string.
        after: The same for the one after it.
        acronyms: The token's words in capitals that may be spelled.
    """
    text = written.translate(_DASHES).lstrip("\"'“(").rstrip("\"'”),;:!?")
    bare = text.rstrip(".")
    if bare.lower() in _WHOLE_TOKENS:
        return either(*_WHOLE_TOKENS[bare.lower()])
    if _INITIALS.fullmatch(bare):
        return either(_letters(bare.replace(".", "")), bare.replace(".", "").lower())
    if _SCALE.fullmatch(bare) and (sign := re.search(CURRENCY, before)):
        return chain(bare.lower(), say.currency(sign[0]))
    if _ADDRESS.search(bare):
        return chain(*map(_address_piece, re.findall(rf"\d+|{WORD}|\S", bare)))
    token = _Token(text, before, after, acronyms)
    return either(chain(*map(token.piece, _PIECE.finditer(text))), *token.as_a_whole())


class _Token:
    """A token without the punctuation around it, but for a final full stop, and its context."""

    def __init__(self, text: str, before: str, after: str, acronyms: tuple[str, ...]) -> None:
        self.text, self.before, self.after, self.acronyms = text, before, after, acronyms
        self.numbers = re.findall(r"\d(?:[\d,.]|:(?=\d\d))*", text)

    def as_a_whole(self) -> Iterator[Phrase]:
        """Yield the readings as a date or a fraction, which do not go piece by piece."""
        bare = self.text.rstrip(".")
        if date := _ISO_DATE.fullmatch(bare):
            yield from say.dates(int(date[2]), int(date[3]), date[1])
        elif (date := _DATE.fullmatch(bare)) and (date[4] or date[2] == "/"):
            first, second = int(date[1]), int(date[3])
            yield from say.dates(first, second, date[4] or "")
            yield from say.dates(second, first, date[4] or "")
        if parts := re.fullmatch(r"(?:(\d+)[ -]| )?([1-9]\d?)/([1-9]\d{0,2})", bare):
            whole, numerator, denominator = parts[1], int(parts[2]), int(parts[3])
            if numerator < denominator:
                follows_whole = bool(whole) or self.before[-1:].isdigit()
                fraction = say.fraction(numerator, denominator, follows_whole)
                yield chain(say.whole_number(whole) if whole else "", fraction)
        if days := re.fullmatch(
            r"([0-3]?\d)(?i:st|nd|rd|th)?(?:-([0-3]?\d)(?i:st|nd|rd|th)?)?", bare
        ):
            for month, way in (
                (self.before, say.day_after_month),
                (self.after, say.day_before_month),
            ):
                if _MONTH.match(month):
                    until = chain(maybe("to", "through"), way(int(days[2]))) if days[2] else ""
                    yield chain(way(int(days[1])), until)
        if bare == "1" and _SCALE.match(self.after):
            yield "a"

    def piece(self, match: re.Match[str]) -> Phrase:
        """Say one match of ``_PIECE``."""
        if match["hour"]:
            return say.clock_time(int(match["hour"]), int(match["minute"]))
        if match["decade"]:
            return say.decade(match["decade"])
        if match["word"]:
            return either(*self._word(match))
        return self._sign(match) if match["sign"] else self._amount(match)

    def _amount(self, match: re.Match[str]) -> Phrase:
        sign, whole, fraction, scale = match.group("currency", "whole", "fraction", "scale")
        if match["ordinal"]:
            return say.whole_number(whole, is_ordinal=True)
        if not whole and not fraction:
            return ""
        amount = say.decimal(whole, fraction) if fraction else say.number(whole)
        if not sign:
            is_score = whole == "0" and not fraction and len(self.numbers) == 2
            return either(amount, "nil", "nothing", "love") if is_score else amount
        if scale or _SCALE.match(self.after):
            amount = either(amount, "a") if (whole, fraction) == ("1", None) else amount
            if not scale:  # The currency is said after the next token.
                return amount
            size = either(usual.SCALES[scale.lower()], list(scale.lower()))
            return chain(amount, size, say.currency(sign))
        if fraction and len(fraction) != 2:
            return chain(amount, say.currency(sign))
        return say.money(sign, whole, int(fraction or 0))

    def _sign(self, match: re.Match[str]) -> Phrase:
        sign, left, right = match[0], self.text[: match.start()], self.text[match.end() :]
        if sign == "-" and not left and re.match(rf"{CURRENCY}?\.?\d", right):
            return maybe("minus", "negative")
        if self.numbers and left and right:
            is_between = len(self.numbers) == 2 and re.match(rf"{CURRENCY}?\d", right)
            if is_between and sign in _BETWEEN_TWO_NUMBERS and not left[-1].isalpha():
                return either(*_BETWEEN_TWO_NUMBERS[sign])
            if sign in _IN_A_CODE:
                return either(*_IN_A_CODE[sign])
        if sign in usual.CURRENCIES:
            return say.unit(usual.CURRENCIES[sign])
        if sign == "*" and not self.numbers:  # It marks emphasis.
            return ""
        return either(*_SIGNS[sign]) if sign in _SIGNS else usual.SIGNS.get(sign, "")

    def _word(self, match: re.Match[str]) -> Iterator[Phrase]:
        word, lower = match[0], fold(match[0])
        left = self.text[: match.start()] or self.before
        right = self.text[match.end() :]
        after_number = left[-1:].isdigit()
        before_number = (right.lstrip(".") or self.after).lstrip("#")[:1].isdigit()
        if after_number and (word in usual.UNITS or lower in _UNITS):
            names = _UNITS.get(lower, []) + [usual.UNITS[word]] if word in usual.UNITS else []
            yield from map(say.unit, names or _UNITS[lower])
            if word[0] == "°":
                yield chain(maybe(say.unit("degrees")), maybe(lower[1], names[-1].split()[1]))
                return
            yield _letters(word.replace("/", ""))
            if names:
                return
        elif not word[0].isalpha() or "/" in word:
            yield usual.UNITS[word]
            return
        if lower in usual.TITLE_OR_ROAD:
            yield from usual.TITLE_OR_ROAD[lower]
        else:
            yield usual.ABBREVIATIONS.get(lower, lower).replace("œ", "oe").replace("æ", "ae")
        full = _ABBREVIATIONS.get(lower, [])
        if right.startswith(".") or after_number or before_number:
            full = full or _DOTTED_ABBREVIATIONS.get(lower, []) * word[0].isupper()
        is_month = _MONTH.match(word.title()) and (after_number or right.startswith("."))
        if before_number or (is_month and word[0].isupper()):
            full = full or _BEFORE_A_NUMBER.get(lower, [])
        yield from full
        if (value := roman_value(word)) and (len(word) > 1 or self._expects_numeral()):
            yield either(cardinal(value, "en"), chain(maybe("the"), ordinal(value, "en")))
            yield _letters(word)
        acronym = ACRONYM.fullmatch(word)
        if acronym and (self.numbers or word in self.acronyms):
            letters = acronym["letters"]
            if acronym["ending"]:
                yield chain(_letters(letters[:-1]), letters[-1].lower() + "'s")
            else:
                yield _letters(letters)
        elif self.numbers and word.isascii() and word.isalpha() and len(word) <= 3:
            yield _letters(word)

    def _expects_numeral(self) -> bool:
        """Say whether a lone I, V or X here is likely to be a number."""
        is_heading = usual.HEADING_BEFORE.search(f"{self.before} ") and self.before.istitle()
        return bool(is_heading or _RULER.fullmatch(self.before))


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
