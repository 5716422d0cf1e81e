"""``k2-prosody lattice``: look into, prune and convert lattices of any format."""

import functools
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from k2_prosody.cli.options import EXISTING, allow_commands_option
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.left_out import LeftOut

if TYPE_CHECKING:
    from k2_prosody.lattice.formats.options import LatticeOptions
    from k2_prosody.lattice.word_lattice import WordLattice

__all__ = ["lattice", "lattice_options"]

Command = Callable[..., Any]

_OPTIONS = (
    click.option("--words", type=EXISTING, help="Kaldi's words.txt."),
    click.option("--lang", type=EXISTING, help="Kaldi's lang or graph folder."),
    click.option(
        "--kaldi-model", type=EXISTING, help="Kaldi's final.mdl, for phones and word times."
    ),
    click.option(
        "--frame-shift",
        "frame_shift_s",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="SECONDS",
        help="Of Kaldi's lattices: 0.01, or 0.03 for chain models.",
    ),
    click.option("--word-aligned", is_flag=True, help="lattice-align-words has been run."),
    click.option(
        "--lm-scale", type=float, help="First-pass LM weight.  [default: SLF's own; Kaldi 10]"
    ),
    click.option("--word-penalty", type=float, help="First-pass score added for each word."),
    click.option(
        "--slf-dialect",
        type=click.Choice(["htk", "pocketsphinx", "sphinx4"]),
        help="Whether a node's time ends its word (htk) or starts it.  [default: recognised]",
    ),
    allow_commands_option,
    click.option(
        "--max-arcs", type=click.IntRange(min=1), help="Refuse larger lattices.  [default: 10M]"
    ),
    click.option(
        "--format-module",
        metavar="MODULE",
        help="Import this Python module, which registers a lattice format of your own.",
    ),
)
_LM = click.option(
    "--lm", metavar="FILE", help="Score with this n-gram; 'pocketsphinx' is that package's own."
)
_FORMAT = click.option(
    "--format",
    metavar="NAME",
    help="slf, slf-nodes, slf-pocketsphinx, kaldi, kaldi-text, or one from --format-module.  "
    "[default: Kaldi for *.ark, *.gz and *.txt; else SLF, in a folder unless *.slf or *.lat]",
)
_LM_BEAM = 20.0

_log = logging.getLogger(__name__)


def lattice_options(command: Command) -> Command:
    """Add the options for reading lattices, which arrive as the argument ``lattice_options``."""

    @functools.wraps(command)
    def gathered(*arguments: Any, **named: Any) -> Any:
        from k2_prosody.lattice.formats.options import LatticeOptions

        given = {field.name: named.pop(field.name, None) for field in fields(LatticeOptions)}
        try:
            options = LatticeOptions(**{name: v for name, v in given.items() if v is not None})
        except ValueError as error:
            raise click.UsageError(str(error)) from error
        return command(*arguments, lattice_options=options, **named)

    return functools.reduce(lambda wrapped, option: option(wrapped), reversed(_OPTIONS), gathered)


@click.group()
def lattice() -> None:
    """Inspect, prune and convert lattices.

    FILE is an SLF file, a Kaldi archive (text or binary, gzipped or not), a file in a format from
    --format-module, an .scp list, or a folder of these. A faulty lattice is named and left out.
    """


@lattice.command()
@click.argument("file")
@click.option("--ctm", is_flag=True, help="Print a word a line, with its times.")
@_LM
@lattice_options
def best(file: str, ctm: bool, lm: str | None, lattice_options: "LatticeOptions") -> None:
    """Print each lattice's best words: id word word ..."""

    def show(one: "WordLattice") -> None:
        path = one.graph.best_arcs(one.scores())
        if not ctm:
            _print_line(one.id, one.words(path))
            return
        if not one.timed:
            raise InputError(file, f"lattice {one.id} has no word times")
        segments = one.segments
        spoken = one.segment[path][~segments.is_filler[one.segment[path]]]
        spans = segments.start_frame[spoken], segments.end_frame[spoken]
        _print_ctm(one.id, zip(segments.words(spoken), *spans))

    lattices = _read(file, replace(lattice_options, need_times=ctm), lm)
    _for_each(show, ((one.id, one) for one in lattices))


@lattice.command()
@click.argument("file")
@lattice_options
def phones(file: str, lattice_options: "LatticeOptions") -> None:
    """Print the phones of each Kaldi lattice's best path, as CTM."""
    from k2_prosody.lattice.formats.sources import LatticeSource

    source = LatticeSource(file, replace(lattice_options, need_times=False))

    def show(id: str) -> None:
        read = source.get_kaldi(id)
        if read is None or source.kaldi is None:
            source.get(id)  # If it cannot be read at all, that is the error to give.
            raise InputError(file, f"lattice {id} is not Kaldi's, so it has no transition ids")
        path = read.lattice.graph.best_arcs(read.lattice.scores())
        _print_ctm(id, source.kaldi.phones(read.parts.take(read.lattice.origin[path]).values))

    _for_each(show, zip(source.ids, source.ids))


@lattice.command()
@click.argument("file")
@click.option("-n", "count", type=click.IntRange(min=1), default=10, show_default=True)
@click.option("--scores", is_flag=True, help="Print each path's score after its id.")
@_LM
@lattice_options
def nbest(
    file: str, count: int, scores: bool, lm: str | None, lattice_options: "LatticeOptions"
) -> None:
    """Print the best distinct word sequences: id-rank word word ..."""
    from k2_prosody.lattice.nbest import nbest as best_paths

    for one in _read(file, replace(lattice_options, need_times=False), lm):
        arc_scores = one.scores()
        for rank, path in enumerate(best_paths(one, count), 1):
            score = [f"{arc_scores[path].sum():.3f}"] if scores else []
            _print_line(f"{one.id}-{rank}", [*score, *one.words(path)])


@lattice.command()
@click.argument("file")
@click.argument("references", type=EXISTING)
@lattice_options
def oracle(file: str, references: Path, lattice_options: "LatticeOptions") -> None:
    """Print the paths nearest to REFERENCES (id word ...), and their WER on standard error."""
    from k2_prosody.lattice.formats.sources import read_lattices
    from k2_prosody.lattice.oracle import oracle as nearest_path
    from k2_prosody.text.transcripts import id_field, read_transcripts
    from k2_prosody.text.words import is_filler

    spoken = read_transcripts(references)

    def show(one: "WordLattice") -> tuple[int, int]:
        reference = spoken.get(one.id, spoken.get(id_field(one.id)))
        if reference is None:
            cause = f"has no line for lattice {one.id}; its ids are like {next(iter(spoken), '')}"
            raise InputError(references, cause)
        distance, path = nearest_path(one, reference)
        _print_line(one.id, one.words(path))
        return distance, sum(not is_filler(word) for word in reference)

    lattices = read_lattices(file, replace(lattice_options, need_times=False), LeftOut())
    counts = _for_each(show, ((one.id, one) for one in lattices))
    errors, words = sum(wrong for wrong, _ in counts), sum(length for _, length in counts)
    _log.info(
        "Oracle WER %.2f%% (%d errors in %d words)", 100 * errors / max(words, 1), errors, words
    )
    if missing := max(len(spoken) - len(counts), 0):
        _log.warning("%d references have no lattice, and are not counted", missing)


@lattice.command()
@click.argument("file")
@click.argument("out", type=click.Path(path_type=Path))
@click.option(
    "--beam", type=click.FloatRange(min=0), help="In the LM's natural-log units, as in Kaldi."
)
@click.option("--min-posterior", type=click.FloatRange(0, 1), help="Drop less probable arcs.")
@click.option(
    "--keep-arcs", type=click.IntRange(min=1), help="Keep at most this many in a lattice."
)
@_FORMAT
@_LM
@lattice_options
def prune(
    beam: float | None, min_posterior: float | None, keep_arcs: int | None, **rest: Any
) -> None:
    """Write the lattices to OUT without their unlikely arcs."""
    from k2_prosody.lattice.pruning import prune as pruned

    if beam is None and min_posterior is None and keep_arcs is None:
        raise click.UsageError("Give --beam, --min-posterior or --keep-arcs.")
    limits = min_posterior or 0.0, float("inf") if beam is None else beam, keep_arcs
    _rewrite(change=lambda one: pruned(one, *limits), **rest)


@lattice.command()
@click.argument("file")
@click.argument("out", type=click.Path(path_type=Path))
@_FORMAT
@_LM
@lattice_options
def convert(**arguments: Any) -> None:
    """Write the lattices to OUT in another format, word-aligned if that can be done."""
    _rewrite(change=None, **arguments)


def _rewrite(
    file: str,
    out: Path,
    format: str | None,
    lm: str | None,
    lattice_options: "LatticeOptions",
    change: Callable[["WordLattice"], "WordLattice"] | None,
) -> None:
    from k2_prosody.lattice.formats import registry
    from k2_prosody.lattice.formats.faults import each_that_works
    from k2_prosody.lattice.formats.sources import LatticeSource
    from k2_prosody.lattice.formats.writing import write_lattices

    registry.import_formats(lattice_options.format_module)
    try:
        written = registry.lattice_format(format) if format else registry.format_to_write(out)
    except ProsodyError as error:
        raise click.BadParameter(str(error), param_hint="--format") from error
    need_times = not written.has_transition_ids
    source = LatticeSource(file, replace(lattice_options, need_times=need_times))
    if not need_times and not change and source.kaldi and source.kaldi.tables.can_align:
        source = LatticeSource(file, lattice_options)
    lattices: Iterable[WordLattice] = each_that_works(
        source.get, zip(source.ids, source.ids), LeftOut()
    )
    if lm or change:
        lattices = _scored(lattices, lattice_options, lm)
    count = write_lattices(out, map(change, lattices) if change else lattices, format, source)
    _log.info("Wrote %d lattices to %s", count, out)


def _read(file: str, options: "LatticeOptions", lm: str | None) -> Iterator["WordLattice"]:
    from k2_prosody.lattice.formats.sources import read_lattices

    return _scored(read_lattices(file, options, LeftOut()), options, lm)


def _scored(
    lattices: Iterable["WordLattice"], options: "LatticeOptions", lm: str | None
) -> Iterator["WordLattice"]:
    from k2_prosody.lattice.expansion import expand
    from k2_prosody.lattice.formats.pocketsphinx import language_model_path
    from k2_prosody.text.ngram import NGram

    ngram = NGram.read(language_model_path() if lm == "pocketsphinx" else lm) if lm else None
    warned = False
    for one in lattices:
        if not one.num_arcs:
            _log.warning("Lattice %s has no complete path", one.id)
        elif ngram is not None:
            weights = options.weights(one.lm_scale if one.has_lm else 10.0, one.word_penalty)
            one = expand(one, ngram, weights["lm_scale"], weights["word_penalty"], _LM_BEAM)
        elif not one.has_lm and not warned:
            _log.warning(
                "Lattice %s holds no LM scores, so acoustics alone rank it; see --lm", one.id
            )
            warned = True
        yield one


def _for_each(function: Callable[[Any], Any], items: Iterable[tuple[str, Any]]) -> list[Any]:
    """The results for the utterances that have no fault. The others are named in warnings."""
    from k2_prosody.lattice.formats.faults import each_that_works

    return list(each_that_works(function, items, LeftOut()))


def _print_line(id: str, fields: Iterable[str]) -> None:
    from k2_prosody.text.transcripts import id_field

    click.echo(" ".join([id_field(id), *fields]))


def _print_ctm(id: str, spans: Iterable[tuple[str, int, int]]) -> None:
    from k2_prosody.features.grid import FRAME_SHIFT_S

    for label, start, end in spans:
        times = f"{start * FRAME_SHIFT_S:.2f}", f"{(end - start) * FRAME_SHIFT_S:.2f}"
        _print_line(id, ["1", *times, label])
