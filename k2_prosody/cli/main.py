"""The entry point: finds each command's module, and shows errors without a traceback."""

import logging
import os
from importlib import import_module
from typing import Any

import click

from k2_prosody import __version__
from k2_prosody.support.caches import place_numba_cache
from k2_prosody.support.errors import ProsodyError

# Command -> its module in this package, which holds a click command of that name.
_COMMANDS = {
    "demo": "recipe",
    "install-k2": "install",
    "doctor": "install",
    "annotate": "annotate",
    "extract": "extract",
    "train": "pipeline",
    "tune": "pipeline",
    "rescore": "pipeline",
    "whisper": "whisper",
    "score": "score",
    "report": "report",
    "recipe": "recipe",
    "lattice": "lattice",
    "boundaries": "audio",
    "stress": "audio",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"k2_prosody.cli.{_COMMANDS[cmd_name]}")
        return getattr(module, cmd_name.replace("-", "_"))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            place_numba_cache()
            return super().invoke(ctx)
        except ProsodyError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from error


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
@click.option(
    "--filler",
    "fillers",
    metavar="WORD",
    multiple=True,
    help="Take this for a pause or a noise, and not a word, in any command. May be repeated.",
)
def main(fillers: tuple[str, ...]) -> None:
    """Rescore a recogniser's lattices or N-best lists with prosody and templates."""
    # Torch's threads otherwise spin while they wait, which stalls them on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    if fillers:
        from k2_prosody.text.words import add_fillers

        add_fillers(fillers)
    logger = logging.getLogger("k2_prosody")
    logger.handlers = [_ToStderr()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
