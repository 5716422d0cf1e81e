"""Byte-pair encoding: the word pieces that the study's network is trained to emit."""

from collections import Counter
from collections.abc import Mapping

from k2_prosody.lattice.formats.tokens.spellings import WORD_MARK

__all__ = ["learn_pieces"]


def learn_pieces(word_counts: Mapping[str, int], merges: int) -> dict[str, tuple[str, ...]]:
    """Spell words letter by letter, and then join the commonest pair of neighbours, repeatedly.

    Each word's first piece begins with the word mark.

    >>> learn_pieces({"ten": 3, "teen": 1, "one": 2}, merges=2)["teen"]
    ('▁te', 'e', 'n')
    """
    spellings = {word: [WORD_MARK + word[0], *word[1:]] for word in sorted(word_counts)}
    for _ in range(merges):
        pairs: Counter[tuple[str, ...]] = Counter()
        for word, pieces in spellings.items():
            for pair in zip(pieces, pieces[1:]):
                pairs[pair] += word_counts[word]
        for commonest, _ in pairs.most_common(1):
            for pieces in spellings.values():
                for i in range(len(pieces) - 2, -1, -1):
                    if tuple(pieces[i : i + 2]) == commonest:
                        pieces[i : i + 2] = ["".join(commonest)]
    return {word: tuple(pieces) for word, pieces in spellings.items()}
