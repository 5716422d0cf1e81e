"""The record of the cuts, turns and entries that a run had to leave out."""

import logging
from collections.abc import Mapping
from pathlib import Path

from k2_prosody.support.atomic import write_json

__all__ = ["LeftOut"]

_log = logging.getLogger(__name__)


class LeftOut:
    """Bad items by name, so that one of them costs no more than itself and none goes unnoticed.

    Attributes:
        causes: Why each item was left out, by its id, or by its place if it has no id.

    >>> left_out = LeftOut(quiet=True)
    >>> left_out.add("utt1", "a.wav: there is no such audio file")
    >>> left_out.causes
    {'utt1': 'a.wav: there is no such audio file'}
    """

    def __init__(self, quiet: bool = False) -> None:
        """With ``quiet`` nothing is logged, and the caller reports :attr:`causes` itself."""
        self.causes: dict[str, str] = {}
        self._quiet = quiet

    def add(self, name: str, cause: str | Exception) -> None:
        """Record an item and warn of it, once, however often its manifest is read."""
        if name not in self.causes:
            self.causes[name] = str(cause)
            if not self._quiet:
                _log.warning("Left out %s: %s", name, cause)

    def add_or_raise(self, errors: Mapping[str, Exception], can_go_on: bool) -> None:
        """Record each item's error if the run can go on without them, or else raise the first."""
        for name, error in errors.items():
            if not can_go_on:
                raise error
            self.add(name, error)

    def save(self, path: str | Path) -> None:
        """Write :attr:`causes` as JSON. If there are none, remove an earlier run's file."""
        if self.causes:
            write_json(path, self.causes)
            _log.warning("Left out %d in all; %s says why", len(self.causes), path)
        else:
            Path(path).unlink(missing_ok=True)
