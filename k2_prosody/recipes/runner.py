"""Running a recipe: its systems and their comparisons, into ``results.json``."""

import json
import logging
from typing import Any

from k2_prosody.evaluation.calibration import calibration, label_confidences
from k2_prosody.evaluation.significance import wer_interval
from k2_prosody.lattice.oracle import oracle
from k2_prosody.model_folder.system import OWN_CHOICE, SYSTEMS
from k2_prosody.output.run_folder import Run
from k2_prosody.recipes.experiment import SPLITS, Evaluation, Experiment
from k2_prosody.support.atomic import write_json
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.tables import format_rows

__all__ = ["format_results", "graph_errors", "record_results", "recorded_results", "run_systems"]

logger = logging.getLogger(__name__)

_VERSION = 1
# (system, against): all that a system adds, then what prosody alone adds.
_COMPARISONS = (
    ("realigned", "baseline"),
    ("full", "baseline"),
    ("fast", "baseline"),
    ("prosody", "realigned"),
    ("network", "realigned"),
    ("templates", "realigned"),
    ("full", "templates"),
    ("full", "acoustic"),
)
_P_VALUES = ("wilcoxon_p", "bootstrap_p", "speaker_p")


def run_systems(experiment: Experiment) -> dict[str, Any]:
    """Evaluate the recipe's systems and ablations, and record them."""
    config = experiment.config
    if unknown := set(config.systems) - set(SYSTEMS):
        raise ProsodyError(f"There is no system '{min(unknown)}'; known: {', '.join(SYSTEMS)}")
    patterns = {name: SYSTEMS[name] for name in config.systems} | config.ablations
    experiment.model  # noqa: B018 - trains it, before the line below is logged
    logger.info("Scoring hypotheses, and tuning %d systems on dev", len(patterns))
    found = experiment.evaluate_all(patterns)
    pairs = [*_COMPARISONS, *((name, "realigned") for name in config.ablations)]
    if experiment.kind == "nbest":
        found = experiment.decode_all({"own_choice": OWN_CHOICE}) | found
        pairs = [(b, "own_choice") for b, a in pairs if a == "baseline"] + pairs
    results = {
        "systems": {name: _described(experiment, each) for name, each in found.items()},
        "comparisons": [
            {"system": b, "against": a, **experiment.compare(found[a], found[b]).to_dict()}
            for b, a in pairs
            if a in found and b in found
        ],
        "oracle_wer": {split: graph_errors(experiment, split)["wger"] for split in SPLITS},
    }
    logger.info("test: %s", Run.open(next(iter(found.values())).folder / "test").summary())
    record_results(experiment, results)
    return results


def format_results(results: dict[str, Any]) -> str:
    """What :func:`run_systems` found, as a table of WERs and a line for each comparison."""
    rows = {name: [each[s]["wer"] for s in SPLITS] for name, each in results["systems"].items()}
    rows["oracle"] = [results["oracle_wer"][split] for split in SPLITS]
    cells = [[name, *(f"{wer:.2f}" for wer in wers)] for name, wers in rows.items()]
    header = ["system", "against", "gain in %", "Wilcoxon", "bootstrap", "speakers"]
    tests = [
        [each["system"], each["against"], f"{each['relative_gain']:+.1f}"]
        + ["" if (p := each.get(name)) is None else f"{p:.2g}" for name in _P_VALUES]
        for each in results["comparisons"]
    ]
    return (
        f"{format_rows([['WER in %', *SPLITS], *cells])}\n\n"
        "Relative gain on test, with the p-values of paired tests over utterances and speakers:\n"
        f"{format_rows([header, *tests], label_columns=2)}"
    )


def _described(experiment: Experiment, evaluation: Evaluation) -> dict[str, Any]:
    decoded = {
        result.id: [(word.text, word.confidence or 0.0) for word in result.words]
        for result in evaluation.results("test")
    }
    confidence = calibration(*label_confidences(experiment.references("test"), decoded))
    return {
        **{
            split: {**evaluation.total(split).to_dict(), "interval": wer_interval(counts)}
            for split, counts in evaluation.counts.items()
        },
        "test_confidence": confidence.to_dict(),
        "weights": evaluation.system.weights,
        "word_cost": evaluation.system.word_cost,
    }


def graph_errors(experiment: Experiment, split: str) -> dict[str, float]:
    """The oracle's WER in % (``wger``) and the density of the lattices, after pruning."""
    references = experiment.references(split)
    errors = arcs = 0
    for scored in experiment.scored(split):
        errors += oracle(scored.lattice, references[scored.lattice.id])[0]
        arcs += scored.lattice.num_arcs
    words = max(sum(map(len, references.values())), 1)
    return {"wger": 100 * errors / words, "arcs_per_word": arcs / words}


def recorded_results(experiment: Experiment) -> dict[str, Any]:
    """What ``results.json`` holds so far."""
    path = experiment.folder / "results.json"
    try:
        return json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError as error:
        raise InputError(path, f"is not valid JSON ({error})") from error


def record_results(experiment: Experiment, values: dict[str, Any]) -> None:
    """Add ``values`` to ``results.json``, in place of those with the same keys."""
    results = {**recorded_results(experiment), "version": _VERSION, **values}
    write_json(experiment.folder / "results.json", results)
