"""The tuned systems in a model folder: one set for lattices, and one for N-best lists."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from k2_prosody.model_folder.system import SYSTEMS, System
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.errors import InputError, ProsodyError

__all__ = ["InputKind", "TunedSystems", "best_of", "check_name"]

InputKind = Literal["lattices", "nbest"]
"""The built-in first pass makes lattices."""

_SYSTEM_FORMAT = ("k2_prosody system", 1)
_DEFAULTS_FORMAT = ("k2_prosody default systems", 1)
_UNRECORDED_DEFAULT = "full"
_PLAIN_NAMES = {"lattices": "lattices", "nbest": "N-best lists"}


def check_name(name: str) -> None:
    """Raise if a system cannot be stored under ``name``."""
    if not name or name.startswith(".") or Path(name).name != name:
        raise ProsodyError(f"'{name}' cannot name a system: it must serve as a file name")


def best_of(systems: Mapping[str, tuple[System, int]]) -> str:
    """The name of the system with the fewest held-out errors, and of equals the most columns."""
    return min(systems, key=lambda name: (systems[name][1], -len(systems[name][0].weights)))


class TunedSystems:
    """Reads and writes the systems for one kind of input.

    Args:
        model_folder: Systems for lattices are in its ``systems``, and those for lists in
            ``systems/nbest``. Its ``defaults.json`` names the best of each.
        stamps: The digests of the model's parts, by which stale weights are refused.
        kind: Which of the two sets this is.
        name: Takes the place of ``systems``.
    """

    def __init__(
        self, model_folder: Path, stamps: Mapping[str, str], kind: InputKind, name: str = "systems"
    ) -> None:
        self._model_folder, self._stamps, self._kind = model_folder, stamps, kind
        self.folder = model_folder / name / ("nbest" if kind == "nbest" else "")

    @property
    def names(self) -> list[str]:
        """In alphabetical order."""
        return sorted(path.stem for path in self.folder.glob("[!.]*.json"))

    @property
    def default(self) -> str:
        """The system that ``tune`` found best, or ``full`` if it has recorded none."""
        return self._defaults().get(self._kind, _UNRECORDED_DEFAULT)

    def load(self, name: str | None = None) -> System:
        """A system by its name, or else the default one.

        Raises:
            InputError: There is no such system, or its scorers have been trained again since.
        """
        return self._read(name or self.default)[0]

    def record(self, name: str) -> dict[str, Any] | None:
        """What was stored with a system, or ``None`` if :meth:`load` would refuse it."""
        try:
            return self._read(name)[1]
        except InputError:
            return None

    def usable(self) -> dict[str, tuple[System, dict[str, Any]]]:
        """Each system that :meth:`load` would give, with its record, by its name."""
        found = {}
        for name in self.names:
            with suppress(InputError):
                found[name] = self._read(name)
        return found

    def save(self, name: str, system: System, record: Mapping[str, Any] | None = None) -> None:
        """Store a system, with JSON values that say what it was tuned on and how it did."""
        check_name(name)
        values = {"tuned_for": self._digest(system), "system": dataclasses.asdict(system)}
        values["record"] = record or {}
        save_settings(self.folder / f"{name}.json", *_SYSTEM_FORMAT, values)

    def set_default(self, name: str) -> None:
        """Make ``name`` the system that is used when none is asked for."""
        values = {"systems": {**self._defaults(), self._kind: name}}
        save_settings(self._model_folder / "defaults.json", *_DEFAULTS_FORMAT, values)

    def choose_default(self, dev_digest: str, just_tuned: Sequence[str]) -> None:
        """Record the standard system with the fewest errors on one dev set.

        A default that was tuned on other data cannot be compared with these, and stays. A user's
        own choice of columns becomes the default only if there is no other.
        """
        usable = self.usable()
        errors = {n: r["errors"] for n, (_, r) in usable.items() if r.get("dev") == dev_digest}
        if self.default in usable and self.default not in errors:
            return
        rivals = [name for name in errors if name in SYSTEMS] or just_tuned
        self.set_default(best_of({name: (usable[name][0], errors[name]) for name in rivals}))

    def _read(self, name: str) -> tuple[System, dict[str, Any]]:
        if name not in self.names:
            known = f"it has {', '.join(self.names)}" if self.names else "run `tune` first"
            cause = f"has no tuned system '{name}' for {_PLAIN_NAMES[self._kind]}; {known}"
            raise InputError(self._model_folder, cause)
        path = self.folder / f"{name}.json"
        values = load_settings(path, *_SYSTEM_FORMAT)
        system = from_mapping(System, values.get("system"), path)
        if values.get("tuned_for") != self._digest(system):
            raise InputError(path, "was tuned before the model was last trained; run `tune` again")
        return system, values.get("record", {})

    def _defaults(self) -> dict[str, str]:
        path = self._model_folder / "defaults.json"
        return load_settings(path, *_DEFAULTS_FORMAT).get("systems", {}) if path.exists() else {}

    def _digest(self, system: System) -> str:
        """Changes when a part that the system's weights were tuned for does."""
        scorers = [self._stamps.get(f"scorers/{name}") for name in system.scorers]
        return fingerprint(
            scorers, self._stamps.get("lm" if self._kind == "lattices" else "network")
        )
