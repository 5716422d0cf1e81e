"""Find the k2 wheel that fits this Python, system and torch on k2's wheel index.

The index is a page of links. Each wheel names its torch in its version, as in
``k2-1.24.4.dev20250807+cuda12.8.torch2.8.0-cp312-...whl``, where pip cannot match it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from html.parser import HTMLParser
from http.client import HTTPException
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import urlopen

from packaging.tags import Tag, sys_tags
from packaging.utils import parse_wheel_filename
from packaging.version import Version

from k2_prosody.support.errors import ProsodyError

__all__ = ["Wheel", "best_wheel", "index_wheels", "official_pages"]

_OFFICIAL_SITE = "https://k2-fsa.github.io/k2/"
_BUILD = re.compile(r"(?P<backend>cpu|(cuda|rocm)\d+\.\d+)[.\d]*\.torch(?P<torch>\d+\.\d+\.\d+)")
_SUBPAGE = re.compile(r"(cpu|cuda|rocm)\.html|k2/")
_TIME_LIMIT_S = 60
_MAX_PAGE_BYTES = 64 << 20


@dataclass(frozen=True)
class Wheel:
    """One build of k2."""

    url: str
    version: Version
    tags: frozenset[Tag]
    torch: str
    backend: str
    """``cpu``, or a toolkit and its version, such as ``cuda12.8``."""


def official_pages(backend: str) -> list[str]:
    """k2's pages that may hold a wheel for a torch with this backend, the likeliest first."""
    kinds = dict.fromkeys([backend.rstrip("0123456789."), "cpu"])
    return [f"{_OFFICIAL_SITE}{kind}.html" for kind in kinds]


def index_wheels(location: str) -> list[Wheel]:
    """List the k2 wheels at a location.

    That is the address or path of a page that links to wheels, or to ``cpu.html`` and its like; or
    it is a folder of wheels.
    """
    if "://" not in location:
        path = Path(location).absolute()
        if path.is_dir():
            return list(_wheels(file.as_uri() for file in sorted(path.iterdir())))
        location = path.as_uri()
    page, links = _links(location)
    if wheels := list(_wheels(links)):
        return wheels
    subpages = [link for link in links if _SUBPAGE.fullmatch(link.removeprefix(urljoin(page, ".")))]
    return [wheel for subpage in subpages for wheel in _wheels(_links(subpage)[1])]


def best_wheel(
    wheels: Iterable[Wheel], torch: str, backend: str, tags: Collection[Tag] | None = None
) -> Wheel:
    """Choose the newest wheel for a torch.

    Args:
        wheels: The candidates.
        torch: Its release, such as ``2.8.0``. k2 refuses to load with any other.
        backend: Its backend. Without a wheel for that one, a CPU wheel is taken, since this
            package runs k2 only on the CPU.
        tags: The wheel tags that can be installed; by default, this Python's.

    Raises:
        ProsodyError: None fits. The message lists the releases of torch that have a wheel.
    """
    installable = set(sys_tags() if tags is None else tags)
    usable = [
        each for each in wheels if each.backend in (backend, "cpu") and each.tags & installable
    ]
    if fitting := [each for each in usable if each.torch == torch]:
        return max(fitting, key=lambda each: (each.backend == backend, each.version))
    cause = f"The index has no k2 for torch {torch} ({backend}) with this Python and system."
    if others := sorted({each.torch for each in usable}, key=Version, reverse=True):
        raise ProsodyError(
            f"{cause} It has k2 for torch {', '.join(others[:6])}: run "
            f"`pip install torch=={others[0]}`, and then this command again."
        )
    raise ProsodyError(
        f"{cause} It has none for another torch either: try another Python, or build k2 from "
        f"source ({_OFFICIAL_SITE}installation/from_source.html)."
    )


class _LinkCollector(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (target := dict(attrs).get("href")):
            self.targets.append(target.strip())


def _links(url: str) -> tuple[str, list[str]]:
    """A page's address after redirection, and those of its links that are as secure as it is."""
    collector = _LinkCollector()
    try:
        with urlopen(url, timeout=_TIME_LIMIT_S) as response:
            collector.feed(response.read(_MAX_PAGE_BYTES).decode(errors="replace"))
            page = response.url
        links = [urljoin(page, target) for target in collector.targets]
    except (OSError, ValueError, HTTPException) as error:
        cause = getattr(error, "reason", None) or error
        raise ProsodyError(f"The wheel index {url} cannot be read ({cause}).") from error
    return page, [link for link in links if link.startswith(("https:", urlsplit(url).scheme + ":"))]


def _wheels(links: Iterable[str]) -> Iterator[Wheel]:
    for link in links:
        try:
            name, version, _, tags = parse_wheel_filename(unquote(Path(urlsplit(link).path).name))
        except ValueError:
            continue
        if name == "k2" and (build := _BUILD.match(version.local or "")):
            yield Wheel(link, version, tags, build["torch"], build["backend"])
