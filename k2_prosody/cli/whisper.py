"""``k2-prosody whisper``."""

import shutil
from pathlib import Path

import click

from k2_prosody.cli.options import (
    EXISTING,
    OUTPUT_FILE,
    allow_commands_option,
    executor_options,
    track_option,
)
from k2_prosody.support.errors import ProsodyError


@click.command()
@click.argument("model")
@click.argument("cuts", type=EXISTING)
@click.argument("output", type=OUTPUT_FILE)
@click.option(
    "--beam",
    type=click.IntRange(1, 1000),
    default=16,
    show_default=True,
    help="The width of the search, and the number of texts in a list.",
)
@click.option("--language", default="en", show_default=True, help="Whisper's code for it.")
@click.option("--device", type=click.Choice(["cpu", "cuda"]), default="cpu", show_default=True)
@track_option
@allow_commands_option
@executor_options
def whisper(
    model: str,
    cuts: Path,
    output: Path,
    beam: int,
    language: str,
    device: str,
    track: int | None,
    allow_commands: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Make N-best lists of CUTS with faster-whisper, as the JSON Lines file OUTPUT.

    MODEL is a folder with a faster-whisper model, or a name such as tiny.en, which faster-whisper
    downloads. Each job loads it, so there is only one unless --jobs says otherwise. This needs the
    extra `whisper`. A rerun resumes.
    """
    from k2_prosody.corpora.cuts import read_cuts, utterance_cuts
    from k2_prosody.lattice.formats.nbest.files import write_nbest
    from k2_prosody.lattice.formats.nbest.whisper import Whisper, whisper_lists
    from k2_prosody.support.left_out import LeftOut
    from k2_prosody.support.parallel import open_executor

    left_out, work_dir = LeftOut(), output.with_name(f".{output.name}.batches")
    utterances = utterance_cuts(read_cuts(cuts, allow_commands, left_out, track=track), left_out)
    with open_executor(jobs or 1, scheduler) as executor:
        search = Whisper(model, beam, language, device, threads=1 if executor else 0)
        count = write_nbest(output, whisper_lists(search, utterances, work_dir, left_out, executor))
    shutil.rmtree(work_dir, ignore_errors=True)
    if not count:
        raise ProsodyError(f"No cut of {cuts} has audio that can be read")
    click.echo(f"Wrote {count} N-best lists to {output}. Next: rescore with --nbest.")
