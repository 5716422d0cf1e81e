"""`install-k2` and `doctor`."""

import platform
import re
from collections import defaultdict
from importlib import metadata
from importlib.util import find_spec

import click

from k2_prosody import __version__
from k2_prosody.support.caches import cache_folder, place_numba_cache
from k2_prosody.support.errors import ProsodyError

_MODULES = {"praat-parselmouth": "parselmouth", "pyyaml": "yaml"}
_EXTRAS = {
    "dask": "--scheduler",
    "french": "the French lexicon",
    "japanese": "Japanese accent analysis",
    "pocketsphinx": "PocketSphinx lattices and language models",
    "sphere": "mu-law shorten SPHERE audio",
    "whisper": "N-best lists from Whisper",
}


@click.command("install-k2")
@click.option(
    "--index",
    is_flag=False,
    flag_value="official",
    metavar="[URL]",
    help="Take k2 from its own wheel index, or from the page or folder URL. Without this, it comes "
    "from PyPI, whose build fits only torch 1.13.1 on Linux.",
)
def install_k2(index: str | None) -> None:
    """Install a k2 that matches torch; leave a working one alone."""
    from k2_prosody.support import k2_install

    installed = k2_install.install_k2(index)
    click.echo("Installed k2." if installed else "k2 works already; nothing was changed.")


@click.command()
def doctor() -> None:
    """Show what is installed, and explain what is wrong."""
    from k2_prosody.support import k2_install

    needs = _requirements()
    click.echo(f"{'k2_prosody':<20}{__version__}")
    click.echo(f"{'Python':<20}{platform.python_version()} on {platform.platform(terse=True)}")
    k2_version, problem = k2_install.probe_k2()
    click.echo(f"{'k2':<20}{k2_version or _version('k2') or 'missing'}")
    for name in needs[""]:
        click.echo(f"{name:<20}{_version(name) or 'missing'}")
    click.echo("\nOptional")
    for extra, purpose in _EXTRAS.items():
        state = (
            "installed" if needs[extra] and all(map(_version, needs[extra])) else "not installed"
        )
        click.echo(f"{extra:<20}{state:<15}for {purpose}")
    click.echo(f"\nCaches\n{'compiled code':<20}{place_numba_cache()}")
    click.echo(f"{'decoded audio':<20}{cache_folder()}\n")
    if problem:
        raise ProsodyError(problem)
    if missing := [name for name in needs[""] if not _version(name)]:
        raise ProsodyError(f"Packages are missing: run `pip install {' '.join(missing)}`.")
    click.echo("k2 works, and nothing that is required is missing.")


def _requirements() -> dict[str, list[str]]:
    """Distribution names by extra; "" holds the required ones."""
    names = defaultdict(list)
    installed = next(iter(metadata.distributions(name="k2_prosody")), None)
    for requirement in (installed and installed.requires) or []:
        extra = re.search(r"extra == ['\"](.+?)['\"]", requirement)
        names[extra[1] if extra else ""].append(re.split(r"[^\w.-]", requirement)[0])
    return names


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:  # As for a source tree on PYTHONPATH.
        spec = find_spec(_MODULES.get(distribution, distribution.replace("-", "_")))
        return "present, of unknown version" if spec and spec.origin else None
