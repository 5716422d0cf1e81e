"""Dataclass configurations from YAML or JSON values, with their names and types checked."""

import dataclasses
import difflib
import json
import logging
import re
import types
import typing
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from k2_prosody.support.digests import bytes_digest
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_text

__all__ = [
    "WHEN_NOT_STORED",
    "converted",
    "fingerprint",
    "from_mapping",
    "merged",
    "read_yaml",
    "with_former_defaults",
]

C = TypeVar("C")

_log = logging.getLogger(__name__)
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_KEPT_AS_TEXT = re.compile(r"yes|no|on|off|[-+]?0\d+|[-+]?\d.*:.*|\d{4}-\d.*|=", re.IGNORECASE)

WHEN_NOT_STORED = "when_not_stored"
"""The key, in a dataclass field's metadata, of the value that held before the field existed."""


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a YAML mapping. Tabs count as spaces, and an empty file is an empty mapping.

    Keys are always text. So are the values that YAML 1.1 would turn into something surprising:
    ``no`` and ``on``, ``007``, ``12:30`` and dates. :func:`converted` still takes ``no`` for false
    where a setting is a switch.
    """
    import yaml

    try:
        values = yaml.load(read_text(path).expandtabs(4).replace("\xa0", " "), _yaml_loader())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"is not valid YAML ({str(getattr(error, 'problem', None) or error)[:200]})"
        raise InputError(path, cause, f"line {mark.line + 1}" if mark else None) from error
    except RecursionError as error:
        raise InputError(path, "is nested too deeply") from error
    except (ValueError, LookupError, AttributeError, OverflowError) as error:
        cause = f"has a malformed date, number or tagged value ({str(error)[:200]})"
        raise InputError(path, cause) from error
    if values is not None and not isinstance(values, dict):
        raise InputError(path, "should hold 'name: value' lines")
    return values or {}


@cache
def _yaml_loader() -> Any:
    import yaml

    text_tag = "tag:yaml.org,2002:str"

    class Loader(yaml.SafeLoader):
        def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
            if kind is yaml.ScalarNode and _KEPT_AS_TEXT.fullmatch(value):
                return text_tag
            return super().resolve(kind, value, implicit)

        def compose_mapping_node(self, anchor: Any) -> Any:
            node, names = super().compose_mapping_node(anchor), set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in names:
                        line = key.start_mark.line + 1
                        _log.warning("%s is set twice; line %d is used", key.value, line)
                    key.tag = text_tag
                    names.add(key.value)
            return node

    return Loader


def from_mapping(
    cls: type[C], values: Mapping[str, Any] | None, source: str | Path = "config", place: str = ""
) -> C:
    """Build a dataclass from settings, checking their names and types.

    Nested dataclasses are built too, and absent settings take their defaults. Errors name the file
    ``source``, and ``place``, which is the dotted key of ``values`` in that file.

    >>> @dataclasses.dataclass
    ... class Search:
    ...     beam: float = 10.0
    ...     exact: bool = True
    >>> from_mapping(Search, {"exact": "no"})
    Search(beam=10.0, exact=False)
    """
    if not isinstance(values, Mapping | None):
        raise InputError(source, f"expected 'name: value' settings, not {values!r}", place)
    hints = typing.get_type_hints(cls)
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
    settings = {}
    for name, value in (values or {}).items():
        key = f"{place}.{name}" if place else str(name)
        if name not in names:
            close = difflib.get_close_matches(str(name), names, 1)
            hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(names) or 'none'}"
            raise InputError(source, f"no such setting; {hint}", key)
        settings[name] = converted(hints[name], value, source, key)
    try:
        return cls(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(source, str(error), place) from error


def with_former_defaults(cls: type, values: Any) -> Any:
    """Complete settings that an earlier release stored, so that they mean what they did.

    The result is a copy of ``values`` with the :data:`WHEN_NOT_STORED` value of each field of
    ``cls`` that they lack, in nested dataclasses too. Anything but a mapping is returned as it is.
    """
    if not isinstance(values, Mapping):
        return values
    completed, hints = dict(values), typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        if WHEN_NOT_STORED in field.metadata:
            completed.setdefault(field.name, field.metadata[WHEN_NOT_STORED])
        elif dataclasses.is_dataclass(hints[field.name]):
            nested = completed.get(field.name) or {}
            completed[field.name] = with_former_defaults(hints[field.name], nested)
    return completed


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested ``settings`` with ``changes``.

    >>> merged({"search": {"beam": 10, "exact": True}}, {"search": {"beam": 5}})
    {'search': {'beam': 5, 'exact': True}}
    """
    result = dict(settings)
    for name, value in changes.items():
        if isinstance(result.get(name), Mapping) and isinstance(value, Mapping | None):
            value = merged(result[name], value or {})
        result[name] = value
    return result


def converted(hint: Any, value: Any, source: str | Path, key: str) -> Any:
    """``value`` as the type ``hint``, or an error that names ``source`` and ``key``."""
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        if type(value) in options:
            return value
        for option in options[1:]:
            try:
                return converted(option, value, source, key)
            except InputError:
                continue
        return converted(options[0], value, source, key)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return value if isinstance(value, hint) else from_mapping(hint, value, source, key)
    if origin is typing.Literal:
        if value not in options and _SWITCHES.get(str(value).lower(), value) in options:
            return _SWITCHES[value.lower()]
        if value not in options:
            raise InputError(source, f"expected one of {options}, not {value!r}", key)
        return value
    if origin in (tuple, list):
        if not isinstance(value, list | tuple):
            raise InputError(source, f"expected a list, not {value!r}", key)
        uniform = origin is list or options[-1] is Ellipsis
        hints = [options[0]] * len(value) if uniform else options
        if len(hints) != len(value):
            raise InputError(source, f"expected {len(hints)} values, not {len(value)}", key)
        return origin(converted(h, item, source, key) for h, item in zip(hints, value))
    if origin in (dict, Mapping):
        if not isinstance(value, Mapping | None):
            raise InputError(source, f"expected 'name: value' settings, not {value!r}", key)
        return {
            converted(options[0], name, source, key): converted(
                options[1], item, source, f"{key}.{name}"
            )
            for name, item in (value or {}).items()
        }
    if hint is bool and isinstance(value, str):
        value = _SWITCHES.get(value.lower(), value)
    if (hint, type(value)) in ((float, int), (float, str), (int, str)):  # YAML reads 1e-4 as text
        with suppress(ValueError):
            return hint(value)
    if hint in (str, Path) and type(value) in (str, int, bool):
        return hint(value if isinstance(value, str) else json.dumps(value))
    if hint in (bool, int, float, str, Path, type(None)) and (
        not isinstance(value, hint) or (hint is int and isinstance(value, bool))
    ):
        raise InputError(source, f"expected {hint.__name__}, not {value!r}", key)
    return value


def fingerprint(*values: Any) -> str:
    """A short digest of JSON values and dataclasses, which tells when a cached stage is stale."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return dataclasses.asdict(value)
        return str(value)

    return bytes_digest(json.dumps(values, sort_keys=True, default=plain).encode())
