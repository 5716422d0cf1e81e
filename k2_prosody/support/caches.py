"""Where caches go, also in a read-only installation whose user has no home folder."""

import os
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from k2_prosody.support.errors import ProsodyError

__all__ = ["cache_folder", "place_numba_cache"]

_PACKAGE = Path(__file__).parents[1]
_ADVICE = "set K2_PROSODY_CACHE to a folder that can be written"


def cache_folder() -> Path:
    """``$K2_PROSODY_CACHE``, or else ``k2_prosody`` in the user's cache. It may not exist yet.

    If the user's cache cannot be written, it is a private folder among the temporary files.
    """
    if chosen := os.environ.get("K2_PROSODY_CACHE"):
        return Path(chosen).absolute()
    usual = _users_cache() / "k2_prosody"
    return usual if _is_writable(usual) else _private_folder() or usual


def place_numba_cache() -> Path:
    """Make sure that numba can keep compiled code, since it raises at import if it cannot.

    It tries ``$NUMBA_CACHE_DIR``, the package and the user's cache. If none of those can be
    written, that variable is set, for this process and its workers.

    Returns:
        The folder that serves.

    Raises:
        ProsodyError: If :func:`cache_folder` cannot be written either.
    """
    chosen = [Path(name) for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for folder in (*chosen, _PACKAGE / "__pycache__", _users_cache() / "numba"):
        if _is_writable(folder):
            return folder
    if not _is_writable(folder := cache_folder() / "numba"):
        raise ProsodyError(f"There is nowhere to keep compiled code, not in {folder}: {_ADVICE}.")
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()
    return folder


def _users_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _is_writable(folder: Path) -> bool:
    """Whether it can be written, or made."""
    nearest = next((each for each in (folder, *folder.parents) if os.path.exists(each)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _private_folder() -> Path | None:
    """Compiled code is run, so a folder that another user could have written is not taken."""
    with suppress(OSError):
        if hasattr(os, "getuid"):
            folder = Path(tempfile.gettempdir(), f"k2_prosody-{os.getuid()}")
            with suppress(FileExistsError):
                folder.mkdir(0o700)
            found = folder.lstat()
            if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
                return folder
        return Path(tempfile.mkdtemp(prefix="k2_prosody-"))
    return None
