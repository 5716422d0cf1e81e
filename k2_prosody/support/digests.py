"""The digests by which a cache knows that its input has changed."""

import hashlib
import os
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from k2_prosody.support.atomic import write_text
from k2_prosody.support.caches import cache_folder
from k2_prosody.support.errors import InputError

__all__ = ["bytes_digest", "file_digest", "tree_digest"]

_DIGITS = 16
_CHUNK_BYTES = 1 << 20
_LARGE_FILE_BYTES = 32 << 20
# Some file systems keep times this coarsely, so a file this new could change again unseen.
_CLOCK_STEP_S = 2.0


def bytes_digest(data: bytes) -> str:
    """The first 16 hexadecimal digits of the SHA-256 of ``data``.

    >>> bytes_digest(b"abc")
    'ba7816bf8f01cfea'
    """
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def file_digest(path: str | Path) -> str:
    """:func:`bytes_digest` of a whole file, which is read again only if it may have changed.

    A digest is remembered with the file's inode and status-change time. Unlike the modification
    time, ``cp -p``, ``tar`` and ``touch`` cannot restore those. The digests of large files are
    also kept in the user's cache, for other processes.

    Raises:
        OSError: The file cannot be read.
    """
    status = os.stat(path)
    if time.time() - status.st_ctime < _CLOCK_STEP_S:
        return _read_digest(path)
    state = status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
    return _remembered_digest(os.path.abspath(path), status.st_size, state)


def tree_digest(path: str | Path) -> str:
    """:func:`file_digest` of a file, or a digest of the names and contents of a folder's files."""
    path = Path(path)
    if not path.is_dir():
        return file_digest(path)
    files = sorted(file for file in path.rglob("*") if file.is_file())
    return bytes_digest(repr([(str(f.relative_to(path)), file_digest(f)) for f in files]).encode())


@lru_cache(maxsize=1 << 16)
def _remembered_digest(path: str, size: int, state: tuple[int, ...]) -> str:
    if size < _LARGE_FILE_BYTES:
        return _read_digest(path)
    note = cache_folder() / "digests" / bytes_digest(repr((path, size, state)).encode())
    with suppress(OSError, ValueError):
        if len(digest := note.read_text()) == _DIGITS:
            return digest
    digest = _read_digest(path)
    with suppress(OSError, InputError):  # A cache that cannot be written only costs time.
        write_text(note, digest)
    return digest


def _read_digest(path: str | Path) -> str:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            digest.update(chunk)
    return digest.hexdigest()[:_DIGITS]
