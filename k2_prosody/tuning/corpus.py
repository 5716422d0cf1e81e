"""Tuning several systems on one scored corpus."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.decoding.score_cache import Shard
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.evaluation.wer import ErrorCounts, count_errors, total
from k2_prosody.lattice.oracle import ErrorUnit
from k2_prosody.model_folder.system import (
    FIRST_PASS,
    LIST_FIRST_PASS,
    RAW_SCORES,
    System,
    scorers_of,
)
from k2_prosody.model_folder.tuned_systems import TunedSystems
from k2_prosody.scorers.protocol import Kind, speaker_of
from k2_prosody.support.parallel import ordered_map
from k2_prosody.text.words import characters
from k2_prosody.tuning.system_tuning import Tuning, TuningConfig, speaker_folds, tune_system
from k2_prosody.tuning.weight_prior import LearntWeights

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["ScoredCorpus", "errors_of", "speakers_of", "tune_systems"]


@dataclass(frozen=True)
class ScoredCorpus:
    """Scored hypotheses with what is known of their utterances, each by its id."""

    scored: Sequence[Shard | ScoredLattice]
    """On disk, which a worker can read for itself, or in memory."""
    references: Mapping[str, Sequence[str]]
    """Utterances that have none are not used."""
    speakers: Mapping[str, str]


def speakers_of(cuts: Iterable["Cut"]) -> dict[str, str]:
    """Each cut's first named speaker, or else its own id, by its id."""
    return {cut.id: speaker_of(cut) for cut in cuts}


def errors_of(
    references: Mapping[str, Sequence[str]], found: Mapping[str, Sequence[str]], unit: ErrorUnit
) -> ErrorCounts:
    """Of the words ``found`` for each utterance. One that is missing there has none."""
    as_units = characters if unit == "characters" else list
    return total(
        count_errors(as_units(words), as_units(found.get(id, [])))
        for id, words in references.items()
    )


def _learnt_weights(priors: TunedSystems) -> list[LearntWeights]:
    """What each of ``priors`` says about its columns' weights, from the fewest columns up."""
    found = [
        LearntWeights(system.columns, system.vector, np.array(record["information"]))
        for system, record in priors.usable().values()
        if record
    ]
    return sorted(found, key=lambda each: len(each.columns))


def tune_systems(
    corpus: ScoredCorpus,
    systems: Sequence[Mapping[str, Kind]],
    config: TuningConfig,
    priors: TunedSystems | None = None,
    executor: Executor | None = None,
) -> Iterator[tuple[System, dict[str, Any]]]:
    """Tune each system. Those that have all the first pass's columns are shrunk towards it.

    Args:
        corpus: Has the scores that the systems need.
        systems: Each one's columns, with their kinds.
        config: The settings.
        priors: Systems that were tuned on other speech, whose proportions are kept.
        executor: Runs the systems.

    Returns:
        In order, each system and a record of JSON values: its held-out ``counts`` and ``errors``,
        the ``share`` of its own weights that was kept, and their ``information`` matrix.
    """
    learnt = _learnt_weights(priors) if priors else []
    speakers = {id: corpus.speakers[id] for id in corpus.references}
    job = partial(_tune, corpus, speaker_folds(speakers, config.folds), config, learnt)
    relative = {name: kind for name, kind in LIST_FIRST_PASS.items() if name not in RAW_SCORES}
    baseline = None
    for first_pass in LIST_FIRST_PASS, relative, FIRST_PASS:
        if any(set(first_pass) <= set(columns) for columns in systems):
            baseline = job(None, first_pass)
            break
    for tuning in ordered_map(partial(job, baseline), systems, executor):
        counts = errors_of(corpus.references, tuning.held_out, config.unit)
        record = {"errors": counts.errors, "counts": dataclasses.asdict(counts)}
        record |= {"share": tuning.share, "information": tuning.information.tolist()}
        yield tuning.system, record


def _tune(
    corpus: ScoredCorpus,
    folds: Mapping[str, int],
    config: TuningConfig,
    priors: Sequence[LearntWeights],
    baseline: Tuning | None,
    columns: Mapping[str, Kind],
) -> Tuning:
    simpler = baseline if baseline and set(baseline.system.columns) <= set(columns) else None
    if simpler and len(simpler.system.columns) == len(columns):
        return simpler
    scorers = scorers_of(columns)
    lattices = chain.from_iterable(
        each.load(scorers) if isinstance(each, Shard) else [each] for each in corpus.scored
    )
    transcribed = (scored for scored in lattices if scored.lattice.id in corpus.references)
    learnt = min(priors, key=lambda each: len(columns.keys() - each.columns), default=None)
    return tune_system(transcribed, corpus.references, folds, columns, config, learnt, simpler)
