"""``k2-prosody extract``."""

from pathlib import Path

import click

from k2_prosody.cli.options import EXISTING, FOLDER, allow_commands_option, executor_options


@click.command()
@click.argument("cuts", type=EXISTING)
@click.argument("out_dir", type=FOLDER)
@click.option("--config", type=EXISTING, help="A YAML file; its 'features' section is used.")
@click.option("--skip-bad", is_flag=True, help="Leave out, and list, cuts that cannot be used.")
@click.option(
    "--shard-size",
    type=click.IntRange(min=1),
    default=32,
    show_default=True,
    help="Cuts in one job. Use 1 for whole recordings.",
)
@allow_commands_option
@executor_options
def extract(
    cuts: Path,
    out_dir: Path,
    config: Path | None,
    skip_bad: bool,
    shard_size: int,
    allow_commands: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Compute and store the spectral and prosodic features.

    CUTS is a Lhotse manifest, a Shar or Kaldi data folder, an audio file, or a folder of those.
    Writes OUT_DIR/cuts.jsonl.gz: CUTS with these attached beside their own features. After an
    interruption, run the same command again.
    """
    import k2_prosody
    from k2_prosody.support.parallel import open_executor

    with open_executor(jobs, scheduler) as executor:
        extracted = k2_prosody.extract(
            cuts,
            out_dir,
            config,
            executor,
            shard_size=shard_size,
            skip_bad=skip_bad,
            allow_commands=allow_commands,
        )
    count, duration_s = 0, 0.0
    for cut in extracted:
        count, duration_s = count + 1, duration_s + cut.duration
    click.echo(f"{out_dir / 'cuts.jsonl.gz'}: {count} cuts, {duration_s / 60:.1f} min of audio")
