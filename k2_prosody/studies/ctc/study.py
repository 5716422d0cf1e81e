"""The icefall route from end to end, for each of its four decoding graphs.

One small network is both a CTC model, decoded with HLG and H, and a transducer, decoded with LG
and the trivial graph. The lattices are converted, stored as SLF and rescored by the experiment's
scorers. The test split then goes through ``Rescorer.decode``, as in a user's ``decode.py``.
"""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from k2_prosody.evaluation.wer import score, total
from k2_prosody.lattice.formats.icefall.conversion import from_icefall
from k2_prosody.lattice.formats.icefall.options import GRAPHS
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.recipes.runner import format_results, run_systems
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.studies.ctc.first_pass import NeuralFirstPass, SearchConfig
from k2_prosody.studies.ctc.timing import BoundaryErrors
from k2_prosody.support.archive import load_settings, save_settings
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.tables import format_table

__all__ = ["run"]

_FORMAT = ("k2_prosody ctc first pass", 2)


@dataclass(frozen=True)
class _Options(SearchConfig):
    graphs: tuple[str, ...] = tuple(GRAPHS)
    systems: tuple[str, ...] = ("baseline", "realigned", "prosody", "full")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Train the first pass on a corpus with a small vocabulary, and rescore each graph's lattices.

    Returns:
        By graph: the systems' WERs, the first pass's own, and the errors of its word boundaries.
    """
    settings = from_mapping(_Options, options, "studies.ctc")
    if unknown := set(settings.graphs) - set(GRAPHS):
        raise ProsodyError(f"There is no graph '{min(unknown)}'; known: {', '.join(GRAPHS)}")
    search = SearchConfig(*(getattr(settings, f.name) for f in dataclasses.fields(SearchConfig)))
    first_pass = NeuralFirstPass(experiment, search, experiment.folder / "ctc")
    return {name: _run_graph(experiment, first_pass, name, settings) for name in settings.graphs}


def _run_graph(
    experiment: Experiment, first_pass: NeuralFirstPass, graph: str, settings: _Options
) -> dict[str, Any]:
    folder = experiment.folder / "ctc" / f"{graph}-{first_pass.stamp(SPLITS)}"
    if not (record := folder / "first_pass.json").exists():
        found = {split: _store(experiment, first_pass, graph, split, folder) for split in SPLITS}
        save_settings(record, *_FORMAT, found)
    decoded = {split: load_settings(record, *_FORMAT)[split] for split in SPLITS}

    variant = experiment.variant(f"ctc-{graph}", folder)
    variant.config = dataclasses.replace(variant.config, systems=settings.systems, ablations={})
    results = run_systems(variant)
    direct = _decode_in_memory(variant, first_pass, graph, settings.systems[-1])

    print(f"\n{graph}: {GRAPHS[graph]}\n\n{format_results(results)}\n")
    print("k2's best path: WER {dev[wer]:.2f} on dev, {test[wer]:.2f} on test".format(**decoded))
    print(
        f"Through Rescorer.decode on test: WER {direct['rescorer_test_wer']:.2f} for "
        f"{settings.systems[-1]}; with no prosody weight, k2's own words in "
        f"{direct['same_without_prosody']} of {decoded['test']['utterances']} utterances\n"
    )
    print(format_table("Word boundaries on test, mean absolute error", direct["boundaries"]))
    return {**results, "first_pass": decoded, **direct}


def _store(
    experiment: Experiment, first_pass: NeuralFirstPass, graph: str, split: str, folder: Path
) -> dict[str, Any]:
    """Write a split's lattices, and score k2's own best paths."""
    best_words, counts = {}, dict.fromkeys(("k2_arcs", "word_arcs", "same_best_path"), 0)
    for lattices, cuts, options in first_pass.batches(graph, split):
        batch = from_icefall(lattices, cuts, options)
        write_lattices(folder / split, batch.lattices, "slf")
        best = first_pass.read_paths(import_k2().shortest_path(lattices, True), options.has_words)
        counts["k2_arcs"] += lattices.num_arcs
        for lattice, (words, _) in zip(batch.lattices, best, strict=True):
            best_words[lattice.id] = words
            counts["word_arcs"] += lattice.num_arcs
            counts["same_best_path"] += lattice.words(lattice.best_path()) == words
    wer = total(score(experiment.references(split), best_words)).wer
    return {"wer": wer, "utterances": len(best_words), **counts}


def _decode_in_memory(
    experiment: Experiment, first_pass: NeuralFirstPass, graph: str, system: str
) -> dict[str, Any]:
    """Rescore the test split's k2 lattices as they come, with ``system`` and with no weights."""
    tuned = Rescorer.load(experiment.model.folder, system)
    untuned = Rescorer.load(experiment.model.folder, system, prosody_weight=0)
    errors, rescored, same = BoundaryErrors(experiment.model), {}, 0
    for lattices, cuts, options in first_pass.batches(graph, "test"):
        best = first_pass.read_paths(import_k2().shortest_path(lattices, True), options.has_words)
        batch = from_icefall(lattices, cuts, options)
        for result in tuned.decode(lattices, cuts, icefall=options):
            rescored[result.id] = result.text.split()
        plain = untuned.decode(batch.lattices, batch.cuts)
        for cut, lattice, result, (words, frames) in zip(batch.cuts, batch.lattices, plain, best):
            same += result.text.split() == words
            errors.add(cut, lattice, frames)
    return {
        "rescorer_test_wer": total(score(experiment.references("test"), rescored)).wer,
        "same_without_prosody": same,
        "boundaries": errors.rows(),
    }
