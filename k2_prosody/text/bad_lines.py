"""Leaving out the few lines of a file that cannot be read, and saying so."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from k2_prosody.support.errors import InputError

__all__ = ["BadLines"]

_NAMED = 5

_logger = logging.getLogger(__name__)


class BadLines:
    """Collects what is wrong with single lines or entries while a file is read."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._errors: list[InputError] = []

    def add(self, line_number: int, cause: str) -> None:
        """Note that a line is left out, and why."""
        self._errors.append(InputError(self._path, cause, place=f"line {line_number}"))

    @contextmanager
    def skipping(self) -> Iterator[None]:
        """Note an ``InputError`` that the block raises, and go on after the block."""
        try:
            yield
        except InputError as error:
            self._errors.append(error)

    def report(self, num_good: int) -> None:
        """Warn of what was left out, or raise the first error if the bad outnumber the good.

        Such a file is more likely to be of another kind than to be slightly damaged.
        """
        if len(self._errors) > num_good:
            raise self._errors[0]
        for error in self._errors[:_NAMED]:
            _logger.warning("%s; it is left out", error)
        if rest := self._errors[_NAMED:]:
            places = ", ".join(error.place or "?" for error in rest[: 20 * _NAMED])
            _logger.warning("%s: %d more are left out (%s)", self._path, len(rest), places)
