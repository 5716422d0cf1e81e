"""``k2-prosody recipe``, which each ``egs/<corpus>/run.sh`` calls, and ``demo``."""

from dataclasses import replace
from pathlib import Path

import click

from k2_prosody.cli.options import EXISTING, FOLDER, executor_options
from k2_prosody.studies import STUDIES
from k2_prosody.support.k2_runtime import import_k2


@click.command()
@click.argument("config", type=EXISTING)
@click.option("--corpus", type=EXISTING, help="The corpus, in its own layout.")
@click.option("--exp", type=FOLDER, required=True, help="Where stages and results are kept.")
@click.option("--lattices", type=EXISTING, help="Holds dev/ and test/ lattices to rescore.")
@click.option(
    "--nbest", type=EXISTING, help="Holds dev.jsonl and test.jsonl, N-best lists to rescore."
)
@click.option("--lexicon", help="A lexicon in place of the recipe's.")
@click.option("--lm", help="An n-gram for lattices that have no language-model scores.")
@click.option(
    "--study",
    "studies",
    type=click.Choice(STUDIES),
    multiple=True,
    help="Run this study in place of the systems. May be repeated.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1),
    help="Train and tune a paper's study this many times.  [default: the recipe's]",
)
@executor_options
def recipe(
    config: Path,
    corpus: Path | None,
    exp: Path,
    lattices: Path | None,
    nbest: Path | None,
    lexicon: str | None,
    lm: str | None,
    studies: tuple[str, ...],
    seeds: int | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run every stage on a corpus. A rerun resumes."""
    import_k2()
    from k2_prosody.recipes.config import RecipeConfig
    from k2_prosody.recipes.experiment import Experiment
    from k2_prosody.studies.runner import run_recipe
    from k2_prosody.support.parallel import open_executor

    def located(name: str) -> str:
        return str(Path(name).absolute()) if Path(name).exists() else name

    settings = RecipeConfig.read(config)
    settings = replace(
        settings,
        lexicon=located(lexicon) if lexicon else settings.lexicon,
        lm=located(lm) if lm else settings.lm,
        seeds=seeds or settings.seeds,
    )
    with open_executor(jobs, scheduler) as executor:
        run_recipe(Experiment(exp, settings, corpus, lattices, executor, nbest_dir=nbest), studies)


@click.command()
@click.option(
    "--corpus",
    type=EXISTING,
    help="An AN4, LibriSpeech or Asterisk folder, a Kaldi data folder, or a Lhotse cut manifest, "
    "in English.  [default: Debian's Asterisk prompts, fetched into the cache]",
)
@click.option("--exp", type=FOLDER, help="Keep the work here.  [default: a temporary folder]")
@executor_options
def demo(corpus: Path | None, exp: Path | None, jobs: int | None, scheduler: str | None) -> None:
    """Train, decode and rescore real speech, and show the gain."""
    import_k2()
    from k2_prosody.recipes.demo import run_demo
    from k2_prosody.support.parallel import open_executor

    with open_executor(jobs, scheduler) as executor:
        click.echo(run_demo(corpus, exp, executor))
