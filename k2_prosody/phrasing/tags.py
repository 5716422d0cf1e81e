"""A word's place in its intonational phrase, as a number and as Chen's ``B4`` affixes."""

from collections.abc import Iterable

import numpy as np

__all__ = ["FINAL", "INITIAL", "NUM_TAGS", "split_tag", "tagged", "tags_of", "untagged"]

FINAL, INITIAL = 1, 2
"""The two bits of a tag. 0 is phrase-medial, and 3 a one-word phrase."""
NUM_TAGS = 4

_PREFIX, _SUFFIX = "B4_", "_B4"


def tagged(name: str, tag: int) -> str:
    """A word or a phone with the affixes of ``tag``.

    >>> [tagged("w", tag) for tag in range(NUM_TAGS)]
    ['w', 'w_B4', 'B4_w', 'B4_w_B4']
    """
    return (_PREFIX if tag & INITIAL else "") + name + (_SUFFIX if tag & FINAL else "")


def split_tag(name: str) -> tuple[str, int]:
    """Undo :func:`tagged`."""
    tag = INITIAL * name.startswith(_PREFIX) + FINAL * name.endswith(_SUFFIX)
    return name.removeprefix(_PREFIX).removesuffix(_SUFFIX), tag


def tags_of(boundary_after: np.ndarray) -> np.ndarray:
    """Each word's tag, from ``bool[words]``. An utterance opens and closes a phrase.

    >>> tags_of(np.array([False, True, False])).tolist()
    [2, 1, 3]
    """
    final = np.array(boundary_after, bool)
    final[-1:] = True
    return INITIAL * np.roll(final, 1) + FINAL * final


def untagged(names: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Split a joint first pass's output into plain words, and whether a boundary follows each.

    >>> words, boundary_after = untagged(["B4_well_B4", "B4_she", "left_B4"])
    >>> words, boundary_after.tolist()
    (['well', 'she', 'left'], [True, False, True])
    """
    pairs = [split_tag(name) for name in names]
    return [word for word, _ in pairs], np.array([tag & FINAL for _, tag in pairs], bool)
