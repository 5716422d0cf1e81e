"""Lattice formats by name, and by what their files look like."""

import inspect
import re
import sys
import uuid
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from k2_prosody.lattice.formats.faults import is_users, mistaken_kind, reporting
from k2_prosody.lattice.formats.kaldi.files import KaldiFormat, KaldiTextFormat
from k2_prosody.lattice.formats.protocol import LatticeFormat
from k2_prosody.lattice.formats.slf.files import (
    PocketSphinxSlfFormat,
    SlfFormat,
    SlfNodesFormat,
    SphinxFormat,
)
from k2_prosody.lattice.formats.streams import head_of
from k2_prosody.support.digests import file_digest
from k2_prosody.support.errors import InputError, ProsodyError

__all__ = [
    "Format",
    "format_of_file",
    "format_of_head",
    "format_to_write",
    "import_formats",
    "is_scp",
    "lattice_format",
    "register_lattice_format",
    "users_formats",
]

Format = type[LatticeFormat]
F = TypeVar("F", bound=Format)

# Formats are asked in this order whether a file is theirs, after those of the user.
_BUILT_IN: dict[str, Format] = {
    each.name: each
    for each in (
        KaldiFormat,
        SphinxFormat,
        SlfFormat,
        SlfNodesFormat,
        PocketSphinxSlfFormat,
        KaldiTextFormat,
    )
}
_REGISTERED: dict[str, Format] = {}
_CODE_DIGESTS: dict[str, list[str]] = {}
_SCP = re.compile(rb"\s*\S+[ \t]+[^\r\n]*(:\d+|\||\.(slf|lat)(\.gz)?)[ \t]*([\r\n]|$)")


def register_lattice_format(cls: F) -> F:
    """Class decorator: read files in a :class:`LatticeFormat` wherever lattices are taken."""
    name = getattr(cls, "name", "")
    if not name or name in _BUILT_IN:
        raise ProsodyError(f"The lattice format {cls.__name__} needs a `name` of its own")
    if missing := sorted(cls.__abstractmethods__):
        raise ProsodyError(f"The lattice format '{name}' must define {', '.join(missing)}")
    _REGISTERED[name] = cls
    _CODE_DIGESTS[name] = [_code_digest(each) for each in inspect.getmro(cls) if is_users(each)]
    return cls


def _code_digest(cls: type) -> str:
    """A class that is in no file, as in a notebook, counts as new each time that it is defined."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    return file_digest(file) if file and Path(file).is_file() else uuid.uuid4().hex


def users_formats() -> dict[str, tuple[str, list[str]]]:
    """For each registered name, the module that defines it and digests of its code."""
    return {name: (cls.__module__, _CODE_DIGESTS[name]) for name, cls in _REGISTERED.items()}


def import_formats(module: str | None) -> None:
    """Import a user's module, if one is named, so that it registers its formats."""
    if not module:
        return
    try:
        import_module(module)
    except ProsodyError:
        raise
    except Exception as error:  # The user's code may raise anything.
        hint = "; give a module's name, without .py, and put its folder on PYTHONPATH"
        raise ProsodyError(
            f"The lattice formats in {module} did not import ({type(error).__name__}: {error})"
            + hint * isinstance(error, ModuleNotFoundError)
        ) from error
    if not _REGISTERED:
        raise ProsodyError(f"{module} has no class decorated with @register_lattice_format")


def _formats() -> dict[str, Format]:
    return _REGISTERED | _BUILT_IN


def lattice_format(name: str) -> Format:
    """The format called ``name``."""
    if name not in (formats := _formats()):
        known = ", ".join(sorted(formats))
        raise ProsodyError(f"There is no lattice format called '{name}'; known: {known}")
    return formats[name]


def format_of_head(head: bytes, path: str | Path, name: str = "") -> Format | None:
    """The first format to recognise a file's first bytes and its name, which a pipe lacks."""
    for format in _formats().values():
        with reporting(format, path):
            if format.recognises(head, name):
                return format
    return None


def format_of_file(path: Path) -> Format | None:
    """A file's format by its contents or, for an empty or damaged file, by its name."""
    if path.suffix.lower() == ".scp":
        return None
    try:
        head = head_of(path)
    except InputError:
        return format_of_head(b"", path, path.name)
    if format := format_of_head(head, path, path.name):
        return format
    named = format_of_head(b"", path, path.name)
    return named if named and not _SCP.match(head) and not mistaken_kind(path) else None


def is_scp(path: Path) -> bool:
    """Whether a file that is in no lattice format is a list of where lattices are."""
    return path.suffix.lower() == ".scp" or bool(_SCP.match(head_of(path)))


def format_to_write(path: str | Path) -> Format:
    """The format that a name suggests: SLF, unless another format claims the name.

    >>> [format_to_write(name).name for name in ("lat.1.gz", "lat.txt", "a.slf.gz", "exp/lattices")]
    ['kaldi', 'kaldi-text', 'slf', 'slf']
    """
    if not Path(path).is_dir():
        for format in _formats().values():
            if format.output_names and re.search(format.output_names, Path(path).name.lower()):
                return format
    return SlfFormat
