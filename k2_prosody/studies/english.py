"""Building the model that ships as ``english``, and testing it as a user would run it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import total
from k2_prosody.model_folder.copying import export_model
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import SYSTEMS
from k2_prosody.model_folder.tuned_systems import InputKind, TunedSystems, best_of
from k2_prosody.recipes.experiment import Experiment, count_decoded
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["EnglishOptions", "run"]

_SHIPPED = {"baseline": "baseline", "fast": "fast", "full": "no_templates"}
"""Each system of the small model, and the recipe's system that it is."""
_NAMED = {"lexicon": "cmudict", "lm": "pocketsphinx"}


@dataclass(frozen=True)
class EnglishOptions:
    """The settings under ``studies.english``."""

    lattices: Path | None = None
    """Holds ``dev`` and ``test``, and starts at the corpus's folder. If it is not there, the
    recipe's first pass makes lattices."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Write the model without its templates into the experiment's folder ``english``.

    The experiment needs N-best lists for train and test. The model's weights for lists are those
    that were learnt on train. Its weights for lattices are tuned on dev, since there are no
    lattices for train.

    Returns:
        For lists and for lattices, the test WERs of ``baseline`` and of the default system, with
        the gain and its p over utterances and over speakers.
    """
    settings = from_mapping(EnglishOptions, options, place="studies.english")
    source = experiment.model
    if not source.priors("nbest").names:
        raise ProsodyError("The study 'english' needs --nbest, with lists for train too")
    lattices = settings.lattices and experiment.corpus_path(settings.lattices)
    with_lattices = replace(
        experiment, nbest_dir=None, lattice_dir=lattices if lattices and lattices.is_dir() else None
    )
    with_lattices.evaluate_all({name: SYSTEMS[name] for name in _SHIPPED.values()}, splits=())
    scorers = [name for name in source.config.scorers if "templates" not in name]
    model = export_model(source, experiment.folder / "english", _NAMED, scorers)
    origins: dict[InputKind, TunedSystems] = {
        "nbest": source.priors("nbest"),
        "lattices": source.tuned("lattices"),
    }
    for kind, learnt in origins.items():
        for systems in model.tuned(kind), model.priors(kind):
            for name in systems.names:
                (systems.folder / f"{name}.json").unlink()
            for name, own_name in _SHIPPED.items():
                systems.save(name, learnt.load(own_name), learnt.record(own_name))
        rivals = {
            name: (learnt.load(own_name), (learnt.record(own_name) or {})["errors"])
            for name, own_name in _SHIPPED.items()
        }
        model.tuned(kind).set_default(best_of(rivals))
    # The small model cannot stand in for the built-in first pass, so it needs given hypotheses.
    testable = (each for each in (experiment, with_lattices) if each.source("test") is not None)
    table: dict[str, Any] = {each.kind: _tested(model, each) for each in testable}
    print(format_table(f"Test WER of {model.folder}, in %", table))
    return table


def _tested(model: Model, experiment: Experiment) -> dict[str, float | None]:
    cuts, folder, counts = experiment.cuts("test"), experiment.folder / "english-test", []
    inputs: dict[str, Any] = {experiment.kind: experiment.source("test"), "against": None}
    inputs |= {"executor": experiment.executor, "cache_dir": folder / model.digest}
    for system in None, "baseline":
        Rescorer(model, system).decode_corpus(cuts, folder / "out", **inputs)
        counts.append(count_decoded(experiment.references("test"), folder / "out"))
    default, baseline = counts
    found = compare(baseline, default, speaker_of=speakers_of(cuts))
    return {
        "baseline": total(baseline).wer,
        "default": total(default).wer,
        "gain": found.relative_gain,
        "p": found.wilcoxon_p,
        "speaker p": found.speaker_p,
    }
