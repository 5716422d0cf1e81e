"""Versioned storage without pickle: arrays in ``.npz`` files, settings in JSON."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from k2_prosody.support.atomic import atomic_path, write_json
from k2_prosody.support.errors import InputError

__all__ = ["compress_arrays", "load_arrays", "load_settings", "save_arrays", "save_settings"]

_HEADER = "__header__"


def save_arrays(
    path: str | Path,
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Atomically store ``arrays`` with the JSON values ``meta``, marked by kind and version.

    Args:
        path: The ``.npz`` file.
        kind: The format's name, which a reader must ask for.
        version: The format's version.
        meta: JSON values.
        arrays: NumPy arrays by name. None may hold objects.
    """
    header = json.dumps({"format": kind, "version": version, **meta}).encode()
    contents: dict[str, Any] = {_HEADER: np.frombuffer(header, np.uint8), **arrays}
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez(file, **contents)


def compress_arrays(path: Path) -> None:
    """Replace an ``.npz`` file by a compressed one with the same arrays."""
    with np.load(path, allow_pickle=False) as file:
        arrays: dict[str, Any] = {name: file[name] for name in file.files}
    with atomic_path(path) as draft:
        np.savez_compressed(draft, **arrays)


def load_arrays(
    path: str | Path, kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return ``(meta, arrays)``. ``version`` is the newest that the caller can read.

    Args:
        path: The ``.npz`` file.
        kind: The name that it was saved under.
        version: The newest version to accept.

    Returns:
        The JSON values, with the file's own ``version`` among them, and the arrays by name.

    Raises:
        InputError: The file is damaged, of another kind, or too new.
    """
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file.files}
        meta = json.loads(arrays.pop(_HEADER).tobytes())
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror or error})") from error
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(path, f"is damaged, or is not a {kind} file") from error
    return _checked(path, meta, kind, version), arrays


def save_settings(path: str | Path, kind: str, version: int, values: Mapping[str, Any]) -> None:
    """Atomically store JSON ``values``, marked by kind and version."""
    write_json(path, {"format": kind, "version": version, **values})


def load_settings(path: str | Path, kind: str, version: int) -> dict[str, Any]:
    """Read what :func:`save_settings` wrote."""
    try:
        values = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from error
    except ValueError as error:
        raise InputError(path, f"is not valid JSON ({error})") from error
    return _checked(path, values, kind, version)


def _checked(path: str | Path, meta: Any, kind: str, version: int) -> dict[str, Any]:
    found = meta.get("version") if isinstance(meta, dict) else None
    if not isinstance(found, int) or meta.get("format") != kind:
        raise InputError(path, f"is not a {kind} file")
    if found > version:
        raise InputError(
            path, f"has {kind} version {found}, and this release reads up to {version}; upgrade"
        )
    return meta
