"""Unpack Debian data packages into the user's cache. Nothing is installed, so no root is needed."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from k2_prosody.support.caches import cache_folder
from k2_prosody.support.errors import ProsodyError

__all__ = ["PackagesUnavailable", "unpack_packages"]

_TIME_LIMIT_S = 600


class PackagesUnavailable(ProsodyError):
    """The packages cannot be fetched on this machine."""


def unpack_packages(packages: Sequence[str]) -> Path:
    """The cached folder that holds the files of `packages` (`usr/share/...`), fetched once."""
    target = cache_folder() / packages[0]
    if target.is_dir():
        return target
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
        raise _unavailable(packages, "this system has no apt-get and dpkg-deb")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fetching-") as scratch:
        work = Path(scratch)
        _download(packages, work)
        for archive in sorted(work.glob("*.deb")):
            if failure := _run(["dpkg-deb", "-x", archive.name, "files"], work):
                raise _unavailable(packages, failure)
        try:
            (work / "files").rename(target)
        except OSError:
            if not target.is_dir():  # Otherwise another process was first, with the same files.
                raise
    return target


def _download(packages: Sequence[str], work: Path) -> None:
    if not _run(["apt-get", "download", *packages], work):
        return
    # A fresh machine has no package lists, and only root may update the system's: keep our own.
    (work / "lists" / "partial").mkdir(parents=True)
    private = ["-o", f"Dir::State::Lists={work / 'lists'}", "-o", f"Dir::Cache={work}"]
    failure = _run(["apt-get", *private, "update"], work)
    if failure := failure or _run(["apt-get", *private, "download", *packages], work):
        raise _unavailable(packages, failure)


def _run(command: list[str], folder: Path) -> str | None:
    """Run a command; return the last line of its complaint if it fails."""
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=_TIME_LIMIT_S, check=False
        )
    except subprocess.TimeoutExpired:
        return f"{command[0]} did not finish in {_TIME_LIMIT_S} s"
    if done.returncode == 0:
        return None
    return (done.stderr.strip().splitlines() or [f"{command[0]} failed"])[-1]


def _unavailable(packages: Sequence[str], cause: str) -> PackagesUnavailable:
    return PackagesUnavailable(
        f"Cannot fetch Debian's {' and '.join(packages)} ({cause}). Unpack both .deb files into "
        "one folder and pass it as --corpus, or pass another corpus."
    )
