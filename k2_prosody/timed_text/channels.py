"""Channels as NIST's and Kaldi's files name them, and as Lhotse numbers them."""

from __future__ import annotations

from collections.abc import Collection
from string import ascii_uppercase

__all__ = ["channel_index", "channel_name"]

_SIDES = {"l": 0, "left": 0, "r": 1, "right": 1}


def channel_index(name: str, names_in_file: Collection[str] = ()) -> int | None:
    """Find the channel that a CTM or STM means.

    Args:
        name: A letter from A, a number from 1, or "left" or "right", in any letter case.
        names_in_file: All the channel names that the same file uses. If "0" is among them, the
            file counts from 0, as Lhotse does.

    Returns:
        Lhotse's index, from 0, or ``None`` if the name is of no known form.

    >>> channel_index("B"), channel_index("2"), channel_index("1", ["0", "1"])
    (1, 1, 1)
    """
    name = name.lower()
    if name.isascii() and name.isdecimal() and len(name) < 4:
        return max(int(name) - ("0" not in names_in_file), 0)
    if name in _SIDES:
        return _SIDES[name]
    return ord(name) - ord("a") if len(name) == 1 and "a" <= name <= "z" else None


def channel_name(index: int) -> str:
    """Name Lhotse's channel ``index`` for a CTM: "A" for 0, "B" for 1, and so on."""
    return ascii_uppercase[index] if index < 8 else str(index + 1)
