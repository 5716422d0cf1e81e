"""A step's settings, in whichever form the user gave them."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from k2_prosody.support.config import from_mapping, read_yaml

__all__ = ["Settings", "changed_settings", "read_settings"]

C = TypeVar("C")

Settings = Mapping[str, Any] | str | Path | None
"""Settings by name, the path of a YAML file that holds them, or ``None`` for the defaults."""


def read_settings(cls: type[C], config: C | Settings) -> C:
    """Build the dataclass ``cls``. A wrong name or type is refused with its key."""
    if isinstance(config, cls):
        return config
    if isinstance(config, str | Path):
        return from_mapping(cls, read_yaml(config), config)
    return from_mapping(cls, config)  # type: ignore[arg-type]


def changed_settings(cls: type, config: Any) -> Mapping[str, Any]:
    """The settings that the user gave, by name. Of a dataclass, those that are not its defaults."""
    if isinstance(config, cls):
        return _differing(asdict(config), asdict(cls()))  # type: ignore[call-overload]
    return read_yaml(config) if isinstance(config, str | Path) else config or {}


def _differing(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _differing(value, defaults[name])
        if isinstance(value, Mapping) and isinstance(defaults.get(name), Mapping)
        else value
        for name, value in values.items()
        if name not in defaults or value != defaults[name]
    }
