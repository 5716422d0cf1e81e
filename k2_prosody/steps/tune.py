"""The third step: weights, from the first pass's hypotheses for transcribed dev speech."""

import logging
import shutil
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lhotse.cut import Cut

from k2_prosody.decoding.inputs import (
    Lattices,
    Lists,
    kind_of,
    open_cuts,
    open_inputs,
    spoken_references,
)
from k2_prosody.decoding.score_cache import (
    Shard,
    Substitution,
    score_cuts,
    scored_lattices,
    shards_digest,
)
from k2_prosody.evaluation.wer import ErrorCounts
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.model_folder.copying import copy_model
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import DEFAULT_SYSTEMS, SYSTEMS, scorers_of, select_columns
from k2_prosody.model_folder.tuned_systems import check_name
from k2_prosody.output.result import Result
from k2_prosody.output.summary import Summary
from k2_prosody.steps.settings import Settings, read_settings
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.threads import no_spinning_threads
from k2_prosody.text.normalise import normalise
from k2_prosody.text.transcripts import cut_text
from k2_prosody.tuning.corpus import ScoredCorpus, errors_of, speakers_of, tune_systems
from k2_prosody.tuning.system_tuning import TuningConfig
from k2_prosody.tuning.thresholds import fit_thresholds

__all__ = ["tune"]

logger = logging.getLogger(__name__)


@no_spinning_threads()
def tune(
    model: str | Path | Model,
    cuts: str | Path | Iterable[Cut],
    lattices: Lattices | None = None,
    nbest: Lists | None = None,
    systems: Iterable[str] | Mapping[str, Sequence[str]] | None = None,
    config: TuningConfig | Settings = None,
    executor: Executor | None = None,
    *,
    out: str | Path | None = None,
    lattice_options: LatticeOptions | None = None,
    cache_dir: Path | None = None,
    substitution: Substitution | None = None,
    thresholds: bool = False,
) -> dict[str, ErrorCounts]:
    """Learn each system's weights, decision rule and confidences, and store them in the model.

    Systems for lattices and for N-best lists are kept side by side, and the best of each is
    recorded as the model's default. A system for lists whose held-out errors do not beat those of
    the recogniser's own choice keeps that choice.

    Args:
        model: What ``train`` returned or wrote, or ``"english"``.
        cuts: Transcribed dev speech that training has not seen, in any form that ``train`` takes.
        lattices: The first pass's SLF or Kaldi lattices: a file, a folder or an ``.scp`` list.
        nbest: The first pass's N-best lists: a JSON Lines file, an ESPnet folder, or the lists
            themselves. With neither these nor lattices, the built-in first pass is used.
        systems: Names of standard systems, or each system's column patterns by its name. By
            default they are ``baseline``, ``fast`` and ``full``.
        config: A ``TuningConfig``, its fields as a dict, or a YAML file that holds them.
        executor: Runs batches of cuts, and then the systems. With none, this process does.
        out: Tune a copy in this folder, and leave ``model`` as it is. ``"english"`` needs one.
        lattice_options: How to read the lattices.
        cache_dir: Keeps the scores for later calls, which then redo only what has changed.
        substitution: Other features for some scorers, in a control experiment.
        thresholds: Also fit the thresholds by which ``annotate`` finds problems, and its
            confidences. For a model with no first pass of its own, such as ``"english"``, this
            may be asked for with no lattices or lists; only the thresholds are then fitted.

    Returns:
        Each system's held-out errors on ``cuts``, by its name: every group of speakers is decoded
        with weights that were fitted to the others.

    Example:
        Five sentences are enough to show the call. Useful weights need some thousands of words.

        >>> import tempfile
        >>> audio, lists = "docs/example/audio", "docs/example/lists.jsonl"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     errors = tune("english", audio, nbest=lists, systems=["baseline"], out=folder)
        >>> errors["baseline"].words
        71
    """
    import_k2()
    settings, patterns = read_settings(TuningConfig, config), _patterns(systems)
    model = model if isinstance(model, Model) else Model(model)
    if model.is_packaged and out is None:
        raise ProsodyError(
            f"The model {model.name} is part of the package, which is never changed: name a "
            "folder for the tuned copy with --out"
        )
    if thresholds and lattices is None and nbest is None and not model.has_first_pass:
        fitted = fit_thresholds(model, open_cuts(cuts, lattice_options), {}, executor)
        (model if out is None else copy_model(model, out)).save_thresholds(fitted)
        return {}
    utterances, source = open_inputs(model, cuts, lattices, nbest, lattice_options)
    kind = kind_of(source)
    known = model.columns_for(kind)
    columns = {name: select_columns(known, each) for name, each in patterns.items()}
    _check_transcribed(utterances)
    if out is not None:
        is_new = not Path(out, "model.json").exists()
        model = copy_model(model, out)
        for name in set(model.tuned(kind).names) - set(columns) if is_new else ():
            (model.tuned(kind).folder / f"{name}.json").unlink()  # It was for another recogniser.

    cache, tuned = cache_dir or model.folder / ".scores", model.tuned(kind)
    scorers = scorers_of(column for each in columns.values() for column in each)
    shards = score_cuts(model, utterances, source, scorers, cache, executor, substitution)
    references = spoken_references(utterances, model.lexicon, scored_lattices(shards, ()))
    speakers, priors = speakers_of(utterances), model.priors(kind)
    learnt = [record for _, record in priors.usable().values()]
    dev = fingerprint(shards_digest(shards, ()), references, speakers, settings, learnt)
    inputs = {
        name: fingerprint(dev, list(each), shards_digest(shards, scorers_of(each)))
        for name, each in columns.items()
    }
    records = {name: tuned.record(name) or {} for name in columns}
    stale = [
        name for name in columns if not cache_dir or records[name].get("inputs") != inputs[name]
    ]
    if stale:
        _log_summary(shards)
    corpus = ScoredCorpus(shards, references, speakers)
    wanted, shared = [columns[name] for name in stale], dict[str, Any](dev=dev)
    chosen: dict[str, Sequence[str]] = {}
    if isinstance(source, NbestSource):
        chosen = _own_choices(source, shards, model.config.language)
        shared["own_choice"] = asdict(errors_of(references, chosen, settings.unit))
    for name, (system, record) in zip(
        stale, tune_systems(corpus, wanted, settings, priors, executor)
    ):
        records[name] = {**record, "inputs": inputs[name], **shared}
        tuned.save(name, system, records[name])
    if not substitution:
        tuned.choose_default(dev, list(columns))
    if thresholds:
        first_pass = (each.lattice for each in scored_lattices(shards, ()))
        recognised = {each.id: each.words(each.best_path()) for each in first_pass}
        model.save_thresholds(fit_thresholds(model, utterances, recognised | chosen, executor))
    if not cache_dir:
        shutil.rmtree(cache)
    return {name: ErrorCounts(**record["counts"]) for name, record in records.items()}


def _patterns(
    systems: Iterable[str] | Mapping[str, Sequence[str]] | None,
) -> Mapping[str, Sequence[str]]:
    if isinstance(systems, Mapping) and systems:
        for name in systems:
            check_name(name)
        return systems
    names = [systems] if isinstance(systems, str) else list(systems or DEFAULT_SYSTEMS)
    if unknown := [name for name in names if name not in SYSTEMS]:
        raise ProsodyError(f"There is no system '{unknown[0]}'; known: {', '.join(SYSTEMS)}")
    return {name: SYSTEMS[name] for name in names}


def _own_choices(
    lists: NbestSource, shards: Iterable[Shard], language: str
) -> dict[str, Sequence[str]]:
    """The spoken words of each list's first text, even one too long to have been said."""
    chosen: dict[str, Sequence[str]] = {}
    for scored in scored_lattices(shards, ()):
        if scored.hypotheses:
            id, kept = scored.lattice.id, [h for h in scored.hypotheses if h.is_own_choice]
            chosen[id] = (
                kept[0].words if kept else normalise(lists.get(id).hypotheses[0].text, language)
            )
    return chosen


def _log_summary(shards: Iterable[Shard]) -> None:
    summary = Summary()
    for each in scored_lattices(shards, ()):
        summary.add(Result(each.lattice.id, notes=each.notes, missing_words=each.missing_words))
    logger.info("%s", summary)


def _check_transcribed(cuts: Iterable[Cut]) -> None:
    has_text = {cut.id: cut_text(cut) is not None for cut in cuts}
    if not any(has_text.values()):
        raise ProsodyError("Tuning needs transcripts, and no cut's supervision has any text")
    if lacking := [id for id in has_text if not has_text[id]]:
        logger.warning("Left out %d cuts with no transcript, such as %s", len(lacking), lacking[0])
