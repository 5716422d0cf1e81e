"""``train``, ``tune`` and ``rescore``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import k2_prosody
from k2_prosody.cli.lattice import lattice_options
from k2_prosody.cli.options import (
    EXISTING,
    FOLDER,
    allow_commands_option,
    executor_options,
    format_option,
    track_option,
)
from k2_prosody.support.k2_runtime import import_k2

if TYPE_CHECKING:
    from k2_prosody.lattice.formats.options import LatticeOptions

_nbest = click.option(
    "--nbest",
    type=EXISTING,
    help="N-best lists in place of lattices: a JSON Lines file, or an ESPnet decoding folder.",
)
_lattices = click.option(
    "--lattices",
    type=EXISTING,
    help="Lattices, such as SLF or Kaldi's: a file, folder or .scp.  "
    "[default: the built-in first pass]",
)


@click.command()
@click.argument("cuts", type=EXISTING)
@click.argument("model", type=FOLDER)
@click.option(
    "--lexicon",
    help="A file, a lang folder, or one of cmudict, pocketsphinx and french.  "
    "[default: cmudict, or that of --from]",
)
@click.option(
    "--from",
    "start",
    metavar="MODEL",
    help="Go on from this model, such as `english`, which takes minutes. Scorers that --config "
    "names are added to its own.",
)
@click.option("--lm", help="An n-gram (ARPA, or 'pocketsphinx') for lattices without LM scores.")
@click.option("--alignments", help="Use these, not the HMM's: a CTM, TextGrids, or 'lhotse'.")
@click.option(
    "--nbest",
    type=EXISTING,
    help="The first pass's N-best lists for CUTS. The weights are then learnt from these, which "
    "takes about as long again, and leaves only a few for `tune` to set.",
)
@click.option("--config", type=EXISTING, help="Model settings in YAML.")
@click.option(
    "--device",
    default="cpu",
    show_default=True,
    help="Where torch trains the frame network, such as cuda. Only the CPU is tested.",
)
@allow_commands_option
@executor_options
def train(
    cuts: Path,
    model: Path,
    lexicon: str | None,
    start: str | None,
    lm: str | None,
    alignments: str | None,
    nbest: Path | None,
    config: Path | None,
    device: str,
    allow_commands: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Train the aligner and the scorers on transcribed CUTS, into the folder MODEL.

    CUTS is a Lhotse manifest, a Kaldi data folder, or a folder of audio files with their texts.
    Training reads it several times, so run `extract` on it first. A rerun resumes.
    """
    from k2_prosody.support.parallel import open_executor

    options: dict[str, Any] = {"lm": lm, "alignments": alignments, "allow_commands": allow_commands}
    options |= {"start": start, "device": device}
    with open_executor(jobs, scheduler) as executor:
        trained = k2_prosody.train(cuts, model, lexicon, config, executor, nbest=nbest, **options)
    following = "rescore with --nbest, or tune" if nbest else "tune"
    following = "rescore, annotate or tune" if start else following
    click.echo(f"Trained {model} with {', '.join(trained.config.scorers)}. Next: {following}.")


@click.command()
@click.argument("model")
@click.argument("cuts", type=EXISTING)
@_lattices
@_nbest
@click.option(
    "--system",
    "systems",
    multiple=True,
    help="baseline, realigned, network, prosody, templates, acoustic, fast, full, or "
    "NAME=PATTERN,PATTERN to choose columns. May be repeated.  [default: baseline, fast, full]",
)
@click.option("--config", type=EXISTING, help="Tuning settings in YAML.")
@click.option("--cer", is_flag=True, help="Minimise character errors, and not word errors.")
@click.option(
    "--thresholds",
    is_flag=True,
    help="Also fit `annotate`'s thresholds and confidences. `english` then needs no --lattices or "
    "--nbest, but without them its confidences stay.",
)
@click.option("--out", type=FOLDER, help="Tune a copy in this folder, and leave MODEL as it is.")
@lattice_options
@executor_options
def tune(
    model: str,
    cuts: Path,
    lattices: Path | None,
    nbest: Path | None,
    systems: tuple[str, ...],
    config: Path | None,
    cer: bool,
    thresholds: bool,
    out: Path | None,
    lattice_options: LatticeOptions,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Learn MODEL's weights on transcribed dev CUTS, which training has not seen.

    MODEL is a folder that `train` wrote, or `english` with --out.
    """
    import_k2()
    from k2_prosody.evaluation.wer import ErrorCounts
    from k2_prosody.model_folder.model import Model
    from k2_prosody.model_folder.system import SYSTEMS
    from k2_prosody.steps.settings import read_settings
    from k2_prosody.support.parallel import open_executor
    from k2_prosody.tuning.system_tuning import TuningConfig

    patterns = {}
    for system in systems:
        name, _, own = system.partition("=")
        if not own and name not in SYSTEMS:
            raise click.BadParameter(
                f"'{name}' is not one of {', '.join(SYSTEMS)}", None, None, "--system"
            )
        patterns[name] = tuple(own.split(",")) if own else SYSTEMS[name]
    settings = read_settings(TuningConfig, config)
    settings = replace(settings, unit="characters") if cer else settings
    options: dict[str, Any] = {"out": out, "lattice_options": lattice_options}
    with open_executor(jobs, scheduler) as executor:
        errors = k2_prosody.tune(
            model,
            cuts,
            lattices,
            nbest,
            patterns,
            settings,
            executor,
            thresholds=thresholds,
            **options,
        )
    rate = "CER" if settings.unit == "characters" else "WER"
    tuned = Model(out or model).tuned("nbest" if nbest else "lattices")
    if nbest:
        first = ErrorCounts(**(tuned.record(next(iter(errors))) or {})["own_choice"])
        click.echo(f"The recogniser's own choice: {first.wer:.2f}% {rate} on the tuning set")
    for name, counts in errors.items():
        kept = ", by keeping the recogniser's choice" * tuned.load(name).keeps_choice
        click.echo(f"{name}: {counts.wer:.2f}% {rate} on held-out parts of the tuning set{kept}")
    if thresholds:
        click.echo(f"`annotate --model {out or model}` will use the fitted thresholds.")
    if errors:
        click.echo(f"With no --system, `rescore` will use {tuned.default}.")


@click.command()
@click.argument("model")
@click.argument("cuts", type=EXISTING)
@click.argument("out_dir", type=FOLDER)
@_lattices
@_nbest
@click.option("--system", help="A system that `tune` stored.  [default: the best for the input]")
@click.option(
    "--punctuate",
    is_flag=True,
    help="Write the text with commas, full stops, question marks and capitals, from the voice, the "
    "words and any marks that the lists have.",
)
@click.option("--textgrids", is_flag=True, help="Also write a TextGrid of each utterance's words.")
@format_option(
    "Also write what `annotate` does for the chosen words, and list their problems, in "
    "OUT_DIR/annotations. May be repeated."
)
@click.option(
    "--write-lattices",
    type=click.Path(path_type=Path),
    help="Also write the rescored lattices: an SLF folder, or a Kaldi archive such as lat.1.gz.",
)
@track_option
@lattice_options
@executor_options
def rescore(
    model: str,
    cuts: Path,
    out_dir: Path,
    lattices: Path | None,
    nbest: Path | None,
    system: str | None,
    punctuate: bool,
    textgrids: bool,
    formats: tuple[str, ...],
    write_lattices: Path | None,
    track: int | None,
    lattice_options: LatticeOptions,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Decode CUTS with MODEL, and write text, CTM and supervisions to OUT_DIR. A rerun resumes.

    MODEL is a folder that `train` and `tune` wrote, or `english` for the ready model.
    """
    import_k2()
    from k2_prosody.support.parallel import open_executor

    rescorer = k2_prosody.Rescorer.load(model, system, punctuate=punctuate)
    with open_executor(jobs, scheduler) as executor:
        summary = rescorer.decode_corpus(
            cuts,
            out_dir,
            lattices,
            nbest,
            lattice_options=lattice_options,
            textgrids=textgrids,
            formats=formats,
            write_lattices=write_lattices,
            track=track,
            executor=executor,
        )
    click.echo(f"{summary}\nThe words are in {out_dir / 'text'}.")
    if formats:
        click.echo(f"Their problems are in {out_dir / 'annotations' / 'problems.tsv'}.")
