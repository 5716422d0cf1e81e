"""The `report` command."""

from pathlib import Path

import click

from k2_prosody.cli.options import EXISTING, OUTPUT_FILE


@click.command()
@click.argument("exp", type=EXISTING)
@click.option(
    "-o", "--output", type=OUTPUT_FILE, help="The page to write.  [default: EXP/report.html]"
)
@click.option("--system", metavar="NAME", help="Show this system's changes.  [default: full]")
@click.option(
    "--against",
    metavar="NAME",
    default="baseline",
    show_default=True,
    help="Compare with this system, or with another output folder of `rescore`.",
)
@click.option("--split", type=click.Choice(["dev", "test"]), default="test", show_default=True)
@click.option(
    "--media-mb",
    type=click.FloatRange(min=0),
    default=40,
    show_default=True,
    help="Room for audio and plots. With 0 the page holds no audio.",
)
def report(
    exp: Path, output: Path | None, system: str | None, against: str, split: str, media_mb: float
) -> None:
    """Write one HTML page that shows what rescoring changed, and why.

    EXP is an output folder of `rescore`, or the folder that a recipe or the demo ran in.
    """
    from k2_prosody.output.run_folder import Run
    from k2_prosody.recipes.experiment import Experiment
    from k2_prosody.recipes.reporting import report_experiment, report_run

    output = output or exp / "report.html"
    if any((exp / name).is_file() for name in ("run.json", "results.jsonl")):
        run = Run.open(exp)
        if system not in (None, run.system):
            raise click.UsageError(f"{exp} holds the results of the system {run.system} only")
        other = None if against in ("baseline", run.against) else Run.open(against)
        shown = report_run(run, output, other, media_mb)
    else:
        shown = report_experiment(Experiment.open(exp), output, system, against, split, media_mb)
    size_mb = output.stat().st_size / 1e6
    click.echo(f"Wrote {output}: {len(shown.changes)} changed utterances, {size_mb:.1f} MB")
