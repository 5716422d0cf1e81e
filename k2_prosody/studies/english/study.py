"""The stages that build the ready model."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from lhotse import CutSet

from k2_prosody.decoding.inputs import Source, kind_of
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.copying import copy_model, export_model
from k2_prosody.model_folder.model import WORD_PROSODY, Model
from k2_prosody.model_folder.system import DEFAULT_SYSTEMS, RAW_SCORES, SYSTEMS
from k2_prosody.model_folder.tuned_systems import InputKind, best_of
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.steps.train import train
from k2_prosody.steps.tune import tune
from k2_prosody.studies.english.figures import figures_of
from k2_prosody.studies.english.marks import BOOKS, punctuated_cuts
from k2_prosody.studies.english.speech import Speech, pooled_cuts, pooled_lists
from k2_prosody.support.config import from_mapping, merged
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table

__all__ = ["EnglishOptions", "corpora_of", "run"]

_NO_PROSODY = {"no_prosody": ("*", "-kind:prosody")}
_ABLATIONS: Mapping[InputKind, Mapping[str, tuple[str, ...]]] = {
    "nbest": {
        **_NO_PROSODY,
        "no_ngram": ("*", "-kind:language"),
        "no_audio": ("kind:first_pass", "kind:language"),
    },
    "lattices": _NO_PROSODY,
}
_LEFT_OUT: Mapping[InputKind, tuple[str, ...]] = {
    "nbest": tuple(f"-{column}" for column in RAW_SCORES),  # They assume Whisper's scale.
    "lattices": ("-kind:language",),  # PocketSphinx's already have that n-gram's scores.
}
_WORK = "english-work"
_NAMED = {"lexicon": "cmudict", "lm": "pocketsphinx"}


@dataclass(frozen=True)
class EnglishOptions:
    """The settings under ``studies.english``. Paths start at the corpus's folder."""

    lattices: Path | None = None
    """Holds ``dev`` and ``test``. If it is not there, the recipe's first pass makes lattices."""
    corpora: tuple[Path, ...] = ()
    """More speech: each holds the Kaldi data folders ``train``, ``dev`` and ``test``, and perhaps
    their lists in ``nbest``."""
    whisper: str = "tiny.en"
    """The faster-whisper model that makes the lists which those lack."""
    other_lists: tuple[Path, ...] = ()
    """Folders of other recognisers' lists for the recipe's corpus, which are only tested on."""
    labels: Path | None = None
    """Holds LibriTTS's text and ``punctuated-train.txt``. With it, ``word_prosody`` is fitted."""
    word_prosody: dict[str, Any] = field(default_factory=dict)
    """That scorer's settings."""
    lexicon: str | None = None
    """In place of the recipe's."""
    model: dict[str, Any] = field(default_factory=dict)
    """Changes to the recipe's model. Its ``scorers`` replace the recipe's, of which those that
    store templates are always left out."""
    reported: Literal["dev", "test"] = "test"
    """The split that the figures are for."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Train on all the corpora, and write the small model into the experiment's folder ``english``.

    Its weights for lists are learnt on the training speech, and adjusted on dev. Those for lattices
    are tuned on dev alone, since there are no lattices for train.

    Returns:
        For each test set, what ``figures_of`` gives.
    """
    settings = from_mapping(EnglishOptions, options, place="studies.english")
    work, path_of = experiment.folder / _WORK, experiment.corpus_path
    corpora = corpora_of(experiment, settings)
    lattices = settings.lattices and path_of(settings.lattices)
    with_lattices = replace(
        experiment, nbest_dir=None, lattice_dir=lattices if lattices and lattices.is_dir() else None
    )
    trained = _trained(experiment, settings, list(corpora.values()), work)
    _tune(trained, with_lattices, list(corpora.values()), work)
    config = _model_config(experiment, settings)
    added = {WORD_PROSODY: settings.word_prosody} if settings.labels else {}
    config = replace(config, scorers=config.scorers | added)  # It names no file of this run.
    model = _exported(trained, config, experiment.folder / "english")

    ablated = _ablated(model, with_lattices, list(corpora.values()), work)
    split = settings.reported
    corpora |= {p.name: Speech.of_recipe(experiment, path_of(p)) for p in settings.other_lists}
    tests: dict[str, tuple[CutSet, Source]] = {
        name: (each.cuts[split], NbestSource(each.lists[split])) for name, each in corpora.items()
    }
    # The small model cannot stand in for the built-in first pass, so it needs given lattices.
    if (given := with_lattices.lattices(split, trained.lexicon)) is not None:
        tests["lattices"] = experiment.cuts(split), given
    found = {}
    for name, (cuts, source) in tests.items():
        ablations = {n: ablated.system(n, kind_of(source)) for n in _ABLATIONS[kind_of(source)]}
        folder = work / "decode" / split / name
        found[name] = figures_of(model, ablations, cuts, source, folder, experiment.executor)
    titles = {"wer": "WER", "gain": "Gain", "prosody": "Prosody's share"}
    for key, title in titles.items():
        rows = {name: each[key] for name, each in found.items()}
        print(format_table(f"{title} on {split}, in %", rows))
    return found


def corpora_of(experiment: Experiment, settings: EnglishOptions) -> dict[str, Speech]:
    """The speech that is learnt from, by name. The recipe's own comes first."""
    own = experiment.nbest_dir and Speech.of_recipe(experiment, experiment.nbest_dir)
    if not own or len(own.lists) < 3:
        raise ProsodyError("The study 'english' needs --nbest, with lists for train, dev and test")
    corpora = {experiment.config.corpus: own}
    for path in settings.corpora:
        folder, work = experiment.corpus_path(path), experiment.folder / _WORK / path.name
        corpora[path.name] = Speech.of_folder(experiment, folder, settings.whisper, work)
    return corpora


def _patterns(kind: InputKind, ablations: bool = False) -> dict[str, tuple[str, ...]]:
    systems = _ABLATIONS[kind] if ablations else {name: SYSTEMS[name] for name in DEFAULT_SYSTEMS}
    return {name: (*patterns, *_LEFT_OUT[kind]) for name, patterns in systems.items()}


def _model_config(experiment: Experiment, settings: EnglishOptions) -> ModelConfig:
    recipe = asdict(experiment.config.model)
    small = {name: each for name, each in recipe["scorers"].items() if "templates" not in name}
    recipe["scorers"] = {} if "scorers" in settings.model else small
    return from_mapping(ModelConfig, merged(recipe, settings.model), place="studies.english.model")


def _trained(
    experiment: Experiment, settings: EnglishOptions, corpora: Sequence[Speech], work: Path
) -> Model:
    """Train on all the speech. Then add ``word_prosody``, from the speech that has punctuation."""
    model = train(
        pooled_cuts(corpora, "train"),
        work / "model",
        settings.lexicon or experiment.lexicon,
        _model_config(experiment, settings),
        experiment.executor,
        lm=experiment.lm_path,
        nbest=pooled_lists(corpora, "train"),
        systems=_patterns("nbest"),
    )
    if not settings.labels:
        return model
    labels = experiment.corpus_path(settings.labels)
    scorers = {WORD_PROSODY: {"text": str(labels / BOOKS), **settings.word_prosody}}
    changes = {"network": {"epochs": 0}, "scorers": scorers}
    cuts = punctuated_cuts(corpora[0], corpora[1:], labels)
    return train(cuts, work / "with-prosody", None, changes, experiment.executor, start=model)


def _tune(
    model: Model,
    experiment: Experiment,
    corpora: Sequence[Speech],
    work: Path,
    ablations: bool = False,
) -> None:
    step = partial(tune, model, config=experiment.config.tuning, executor=experiment.executor)
    step(
        pooled_cuts(corpora, "dev"),
        nbest=pooled_lists(corpora, "dev"),
        systems=_patterns("nbest", ablations),
        cache_dir=work / "scores",
        # A rerun keeps the thresholds.
        thresholds=not ablations and model.thresholds == model.frame_source().initial,
    )
    lattices = experiment.lattices("dev", model.lexicon)
    if lattices is not None or model.has_first_pass:
        systems = _patterns("lattices", ablations)
        step(experiment.cuts("dev"), lattices, systems=systems, cache_dir=work / "scores")


def _ablated(model: Model, experiment: Experiment, corpora: Sequence[Speech], work: Path) -> Model:
    """A copy of the ready model, with systems that each lack some columns, tuned on dev."""
    shutil.rmtree(work / "ablated", ignore_errors=True)
    copy = copy_model(model, work / "ablated")
    _tune(copy, experiment, corpora, work, ablations=True)
    return copy


def _exported(trained: Model, config: ModelConfig, folder: Path) -> Model:
    """Its standard systems are also its priors, from which a user's tuning starts."""
    model = export_model(trained, folder, _NAMED, config)
    for kind in _LEFT_OUT:
        kept = {n: found for n, found in model.tuned(kind).usable().items() if n in DEFAULT_SYSTEMS}
        for systems in model.tuned(kind), model.priors(kind):
            for name in systems.names:
                (systems.folder / f"{name}.json").unlink()
            for name, (system, record) in kept.items():
                systems.save(name, system, record)
        errors = {name: (system, record["errors"]) for name, (system, record) in kept.items()}
        model.tuned(kind).set_default(best_of(errors))
    return model
