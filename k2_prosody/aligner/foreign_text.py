"""Noticing a text in a script or a language that a model cannot say."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.support.textfile import excerpt
from k2_prosody.text.words import MARK

__all__ = ["Foreign", "foreign_text"]

_HOPELESS_SHARE = 0.9
_UNLISTED_SHARE = 0.35  # of the distinct words; English prose has under a tenth
_FEWEST_UNLISTED = 4


class Foreign(NamedTuple):
    """What is wrong with a text."""

    message: str
    is_hopeless: bool
    """Whether hardly any of its words can be pronounced."""


def foreign_text(words: Sequence[str], aligner: Aligner) -> Foreign | None:
    """Say so if some spoken words have no pronunciation, or if very many are only guessed."""
    distinct = [word for word in dict.fromkeys(words) if not MARK.fullmatch(word)]
    unlisted, language = aligner.missing(distinct), aligner.lexicon.language
    if mute := [word for word in unlisted if not aligner.table.variants(word)]:
        names = (unicodedata.name(char, "unknown").split()[0] for char in "".join(mute))
        script = Counter(names).most_common(1)[0][0]
        script = script if script == "CJK" else script.capitalize()
        message = (
            f"the model, whose language is '{language}', has no pronunciation for {len(mute)} of "
            f"the text's {len(distinct)} distinct words, such as {excerpt(mute[0])} "
            f"({script} script)"
        )
        return Foreign(message, len(mute) >= _HOPELESS_SHARE * len(distinct))
    if len(unlisted) >= max(_FEWEST_UNLISTED, _UNLISTED_SHARE * len(distinct)):
        message = (
            f"the lexicon lacks {len(unlisted)} of the text's {len(distinct)} distinct words, such "
            f"as {excerpt(unlisted[0])}, so they are guessed; the model's language is '{language}'"
        )
        return Foreign(message, False)
    return None
