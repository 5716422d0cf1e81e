"""Phone alphabets: which one a lexicon uses, and which of its phones are vowels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from k2_prosody.text.words import is_pause_label

__all__ = [
    "ARPABET_VOWELS",
    "VOWEL",
    "detect_alphabet",
    "is_arpabet",
    "phone_class",
    "split_stress",
    "with_stress_digits",
]

VOWEL = "V*"
"""The class of every phone that can be a syllable's nucleus."""

ARPABET_VOWELS = frozenset(
    {"AA", "AE", "AH", "AO", "AW", "AY", "EH", "ER", "EY", "IH", "IY", "OW", "OY", "UH", "UW"}
    | {"AX", "AXR", "IX", "UX", "EL", "EM", "EN", "OH", "EA", "IA", "UA"}  # TIMIT's and BEEP's
)
_ARPABET_CONSONANT = re.compile(r"[BDFGKLMNPQRSTVWYZ]|[CDHJSTZ]H|NG|DX|NX|HV|ENG|[BDGKPT]CL")

_VOWEL_LETTERS = frozenset("aeiouæøœɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏᵻᵿɿʅıаеиоуыэюяієαεηιουω")
_SAMPA_VOWELS = frozenset("aeiouyAEIOUYQVM@{}&1236789")
_SYLLABIC = re.compile("[\u0329\u030d]")
_NON_SYLLABIC = re.compile(".[\u0300-\u036f]*[\u032f\u0311]|и\u0306|у\u0306")
# A Chinese character, a kana (but not a small one that only marks a glide) or a Hangul vowel.
_SYLLABLE_SIGN = re.compile(
    "(?![ゃゅょャュョ])[\u3041-\u30fa\u30fc\u3400-\u9fff\U00020000-\U0003ffff\u1161-\u1175\u314f-\u3163]"
)
_IPA_STRESS = re.compile("[\u02c8\u02cc]")
_IPA_SIGN = re.compile("[\u0250-\u02ff\u0329\u032fæðøŋœθ]")
_SPELL_A_VOWEL_Y = frozenset(
    ["cs", "cy", "da", "de", "et", "fi", "is", "lt", "nl", "no", "pl", "sk", "sv", "vi"]
)


def _pairs(table: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in table.split())


_IPA_TO_ARPABET = _pairs(
    "ɡ=G ɟ=G c=K θ=TH ð=DH ʃ=SH ʒ=ZH tʃ=CH dʒ=JH h=HH ç=HH ŋ=NG ɲ=N ɹ=R ɫ=L ʎ=L j=Y ɾ=DX"
)
_SAMPA_TO_ARPABET = _pairs("T=TH D=DH S=SH Z=ZH tS=CH dZ=JH h=HH N=NG r\\=R 5=L j=Y 4=DX")

_FRENCH_VOWELS = frozenset("y29@")  # Those that are not written with a vowel letter.
# The two-letter set of Sphinx's and soundswallower's French lexicon, then IPA, to SAMPA.
_FRENCH_TO_SAMPA = _pairs(
    "bb=b ch=S dd=d ff=f gg=g gn=J jj=Z kk=k ll=l mm=m nn=n pp=p rr=R ss=s tt=t uy=H "
    "vv=v ww=w yy=j zz=z ʁ=R ʀ=R r=R ɡ=g ɟ=g c=k ʃ=S ʒ=Z ɲ=J ŋ=N ɥ=H ʎ=l"
)

# The moraic nasal and the first half of a geminate are each a mora of their own.
_JAPANESE_MORAIC = frozenset(["N", "ɴ", "cl", "q", "Q"])


def is_arpabet(phones: Iterable[str]) -> bool:
    """Say whether nine in ten of these distinct phones are ARPAbet's, all in one letter case."""
    names = [split_stress(phone)[0] for phone in phones if not is_pause_label(phone)]
    known = [
        n for n in names if n.upper() in ARPABET_VOWELS or _ARPABET_CONSONANT.fullmatch(n.upper())
    ]
    in_one_case = max(sum(name.isupper() for name in known), sum(name.islower() for name in known))
    return in_one_case >= 0.9 * len(names) > 0


def detect_alphabet(phones: Iterable[str], language: str) -> str:
    """Decide how a lexicon is written, from all its distinct phones and its language's code.

    Returns:
        "ipa", "sampa" (also for X-SAMPA), "pinyin" (also for Jyutping), "arpabet", or "letters"
        for anything else.

    >>> detect_alphabet(["k", "{", "t"], "en"), detect_alphabet(["l", "v4", "s", "e4"], "zh")
    ('sampa', 'pinyin')
    """
    names = [phone for phone in phones if not is_pause_label(phone)]
    joined = " ".join(names)
    if _IPA_SIGN.search(joined):
        return "ipa"
    has_tones = re.search(r"[aeiouvü][a-z]*_?[345](?!\S)", joined)
    if has_tones or (language in ("zh", "yue") and not re.search(r"[@\\`]|_h", joined)):
        return "pinyin"
    two_letter_vowels = sum(split_stress(name)[0].upper() in ARPABET_VOWELS for name in names)
    if two_letter_vowels and (is_arpabet(names) or (language == "en" and two_letter_vowels > 2)):
        return "arpabet"
    has_both_cases = re.search(r"[a-z]", joined) and re.search(r"[A-Z]", joined)
    if has_both_cases or re.search(r"[@{}&\\:~=]|(?<!\S)\d(?!\S)", joined):
        return "sampa"
    return "letters"


@lru_cache(maxsize=4096)
def phone_class(phone: str, language: str, alphabet: str = "letters") -> str:
    """Reduce a phone to what the rules for syllables need to know.

    The phone has no stress digit, and the alphabet is as :func:`detect_alphabet` gives it.

    Returns:
        ``VOWEL``, or the consonant: in ARPAbet for "en", in SAMPA for "fr", else without its marks.

    >>> phone_class("ʃ", "en"), phone_class("rr", "fr"), phone_class("yː", "de", "ipa") == VOWEL
    ('SH', 'R', True)
    """
    decomposed = unicodedata.normalize("NFD", phone.replace("ç", "h"))
    if _SYLLABIC.search(decomposed) or _SYLLABLE_SIGN.search(decomposed):
        return VOWEL
    if is_pause_label(phone):
        return phone
    base = "".join(
        character
        for character in _NON_SYLLABIC.sub("j", decomposed)
        if unicodedata.category(character) not in ("Mn", "Lm") and character not in "~:"
    )
    if language == "fr":
        base = base.lower() if len(base) > 1 else base
        if base in _FRENCH_TO_SAMPA:
            return _FRENCH_TO_SAMPA[base]
        return VOWEL if base in _FRENCH_VOWELS or base[:1].lower() in _VOWEL_LETTERS else base
    if (language == "ja" and base in _JAPANESE_MORAIC) or _is_vowel(base, language, alphabet):
        return VOWEL
    if language != "en":
        return base
    consonants = _SAMPA_TO_ARPABET if alphabet == "sampa" else _IPA_TO_ARPABET
    return consonants.get(base, base.upper())


def _is_vowel(base: str, language: str, alphabet: str) -> bool:
    if alphabet == "pinyin":
        # Without a tone, AISHELL's doubled vowels stand for a syllable's missing first consonant.
        if re.fullmatch(r"([aeiouv])\1", base):
            return False
        return bool(re.search(r"[aeiouAEIOU]|v|^(m|ng)\d", base)) or base[:1] in _VOWEL_LETTERS
    if alphabet == "sampa" and language != "ja":  # Open JTalk's set has both letter cases too.
        letters = re.sub(r"._\^|_.|M\\|[\"%']", "", base)  # Glides, diacritics and stress marks.
        return "=" in base or letters[:1] in _SAMPA_VOWELS or letters[1:2] in set("aeiou@")
    letters = base.lower()
    if alphabet == "arpabet" or (language == "en" and alphabet != "ipa"):
        return letters[:1] in _VOWEL_LETTERS
    y_is_vowel = language != "en" and (alphabet == "ipa" or language in _SPELL_A_VOWEL_Y)
    return not _VOWEL_LETTERS.isdisjoint(letters) or (y_is_vowel and letters.startswith("y"))


def split_stress(phone: str, language: str = "en") -> tuple[str, int]:
    """Take the stress off a vowel; the stress is -1 where there is none.

    It is a digit after a plus sign, or in English a digit after an ARPAbet vowel.

    >>> split_stress("AH0"), split_stress("K"), split_stress("2"), split_stress("ɛ+1", "de")
    (('AH', 0), ('K', -1), ('2', -1), ('ɛ', 1))
    """
    if phone[-2:] in ("+0", "+1", "+2") and len(phone) > 2:
        return phone[:-2], int(phone[-1])
    if language == "en" and phone[-1] in "012" and phone[:-1].upper() in ARPABET_VOWELS:
        return phone[:-1], int(phone[-1])
    return phone, -1


def with_stress_digits(pronunciation: str, language: str) -> str:
    """Move each of the IPA's stress marks to the next vowel, as :func:`split_stress` reads it.

    >>> with_stress_digits("ə ˈb aʊ t", "en")
    'ə+0 b aʊ+1 t'
    """
    if not _IPA_STRESS.search(pronunciation):
        return pronunciation
    phones, stress = [], 0
    for marked in pronunciation.split():
        stress = 1 if "\u02c8" in marked else 2 if "\u02cc" in marked else stress
        if phone := _IPA_STRESS.sub("", marked):
            is_vowel = phone_class(phone, language, "ipa") == VOWEL
            phones.append(f"{phone}+{stress}" if is_vowel else phone)
            stress = 0 if is_vowel else stress
    return " ".join(phones) or pronunciation
