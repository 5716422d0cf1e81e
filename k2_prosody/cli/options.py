"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from k2_prosody.output.formats import SUFFIXES

F = TypeVar("F", bound=Callable[..., Any])

EXISTING = click.Path(exists=True, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)
_PICTURES = (".png", ".pdf", ".svg")

channel_option = click.option(
    "--channel",
    metavar="N",
    help="The channel to use: 0, 1, ..., A, B, left, right, or mix for their average.  "
    "[default: the first that is not silent]",
)
track_option = click.option(
    "--track",
    type=click.IntRange(min=0),
    metavar="N",
    help="The sound track of bare video files, from 0.  [default: the one that a player plays]",
)
allow_commands_option = click.option(
    "--allow-commands", is_flag=True, help="Run the shell commands that data files name."
)


def check_picture(
    context: click.Context, option: click.Parameter, path: Path | None
) -> Path | None:
    """A click callback that refuses a name that no plot can be saved under."""
    if path and path.suffix.lower() not in _PICTURES:
        raise click.BadParameter(f"should end in {', '.join(_PICTURES)}")
    return path


def format_option(help: str) -> Callable[[F], F]:
    """Add ``formats``: the kinds of file to save each annotation as."""
    choice = click.Choice(list(SUFFIXES), case_sensitive=False)
    return click.option("--format", "formats", type=choice, multiple=True, help=help)


def executor_options(command: F) -> F:
    """Add ``jobs`` and ``scheduler``, the arguments of ``open_executor``."""
    command = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."
    )(command)
    return click.option(
        "-j", "--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]"
    )(command)
