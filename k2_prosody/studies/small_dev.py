"""Whether tuning on a small dev set ever leaves the default system worse than what a user had."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from k2_prosody.decoding.inputs import spoken_references
from k2_prosody.decoding.score_cache import score_cuts, scored_lattices
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.decoding.speech_rules import decisive_scores
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.model_folder.system import (
    DEFAULT_SYSTEMS,
    OWN_CHOICE,
    SYSTEMS,
    System,
    scorers_of,
    select_columns,
)
from k2_prosody.model_folder.tuned_systems import best_of
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.scorers.protocol import Kind
from k2_prosody.studies.english.speech import Speech
from k2_prosody.support.config import from_mapping
from k2_prosody.support.tables import format_table
from k2_prosody.tuning.corpus import ScoredCorpus, speakers_of, tune_systems
from k2_prosody.tuning.system_tuning import speaker_folds

__all__ = ["SmallDevOptions", "run"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SmallDevOptions:
    """The settings under ``studies.small_dev``."""

    words: tuple[int, ...] = (300, 1000, 5000)
    """The sizes of the dev sets."""
    draws: int = 20
    """Random dev sets of each size."""
    use_priors: tuple[bool, ...] = (True, False)
    """Whether to start from the weights that were learnt on train, where the model has any."""
    corpora: tuple[Path, ...] = ()
    """Corpora to use in place of the recipe's dev and test, as the study ``english`` takes them.
    The model must not have been trained on them. Half of each one's training speakers give the dev
    sets, and the other half are tested."""
    whisper: str = "tiny.en"
    """The faster-whisper model that makes the lists which those corpora lack."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Tune the default systems on random dev sets, and test the one that ``tune`` would choose.

    Returns:
        For each size, the mean test WERs of ``baseline`` and of the default system, in how many
        draws the default was worse, and its largest loss in points. For lists, those two are
        against the better of ``baseline`` and the recogniser's own choice.
    """
    settings = from_mapping(SmallDevOptions, options, place="studies.small_dev")
    kinds = experiment.model.columns_for(experiment.kind)
    systems = [select_columns(kinds, SYSTEMS[name]) for name in DEFAULT_SYSTEMS]
    scorers = scorers_of(column for each in systems for column in each)
    table: dict[str, Any] = {}
    for path in settings.corpora if experiment.nbest_dir else ():
        if (folder := experiment.corpus_path(path)).is_dir():
            halves = _halves(experiment, folder, settings.whisper, scorers)
            rows = _draws(experiment, settings, systems, *halves)
            table |= {f"{path.name}, {name}": row for name, row in rows.items()}
        else:
            logger.warning("studies.small_dev.corpora: %s is not a folder", folder)
    if not table:
        dev, test = (
            ScoredCorpus(
                list(experiment.scored(split, scorers)),
                experiment.references(split),
                speakers_of(experiment.cuts(split)),
            )
            for split in SPLITS
        )
        table = _draws(experiment, settings, systems, dev, test)
    print(format_table(f"Mean test WER in % over {settings.draws} random dev sets", table))
    return table


def _halves(
    experiment: Experiment, folder: Path, whisper: str, scorers: Sequence[str]
) -> Iterator[ScoredCorpus]:
    """Another corpus's training speech, scored by the recipe's model, in two sets of speakers."""
    model, work = experiment.model, experiment.folder / "studies" / "small_dev" / folder.name
    speech = Speech.of_folder(experiment, folder, whisper, work)
    cuts, lists = speech.cuts["train"], NbestSource(speech.lists["train"])
    shards = score_cuts(model, cuts, lists, scorers, work / "scores", experiment.executor)
    scored, speakers = list(scored_lattices(shards, scorers)), speakers_of(cuts)
    references, fold = spoken_references(cuts, model.lexicon, scored), speaker_folds(speakers, 2)
    for half in range(2):
        own = {id: words for id, words in references.items() if fold[id] == half}
        yield ScoredCorpus([each for each in scored if each.lattice.id in own], own, speakers)


def _draws(
    experiment: Experiment,
    settings: SmallDevOptions,
    systems: Sequence[Mapping[str, Kind]],
    dev: ScoredCorpus,
    test: ScoredCorpus,
) -> dict[str, Any]:
    priors = experiment.model.priors(experiment.kind)
    wer = _TestSet(test, list(dict.fromkeys(column for each in systems for column in each))).wer
    table, own_choice = {}, {"own choice": wer(OWN_CHOICE)} if experiment.nbest_dir else {}
    for use_priors in sorted({use and bool(priors.names) for use in settings.use_priors})[::-1]:
        for size in settings.words:
            wers = []
            for draw in range(settings.draws):
                corpus = replace(dev, references=_sample(dev.references, size, draw))
                start = priors if use_priors else None
                found = tune_systems(corpus, systems, experiment.config.tuning, start)
                tuned = {n: (s, record["errors"]) for n, (s, record) in zip(DEFAULT_SYSTEMS, found)}
                wers.append([wer(tuned[name][0]) for name in ("baseline", best_of(tuned))])
            baseline, default = np.transpose(wers)
            loss = default - np.minimum(baseline, own_choice.get("own choice", np.inf))
            table[f"{size} words" + ", from train's weights" * use_priors] = {
                "test words": sum(map(len, test.references.values())),
                **own_choice,
                "baseline": baseline.mean(),
                "default": default.mean(),
                "draws worse": int((loss > 0).sum()),
                "largest loss": max(loss.max(), 0.0),
            }
    return table


def _sample(
    references: Mapping[str, Sequence[str]], words: int, seed: int
) -> dict[str, Sequence[str]]:
    """Random utterances, as few as hold ``words`` words."""
    ids = np.random.default_rng([words, seed]).permutation(list(references)).tolist()
    count = np.searchsorted(np.cumsum([len(references[id]) for id in ids]), words) + 1
    return {id: references[id] for id in ids[:count]}


class _TestSet:
    """Utterances that are intersected once, and then decoded as ``rescore`` would by any system."""

    def __init__(self, corpus: ScoredCorpus, columns: Sequence[str]) -> None:
        self._columns, self._utterances = columns, []
        self._words = self._undecoded = sum(map(len, corpus.references.values()))
        for scored in corpus.scored:
            assert isinstance(scored, ScoredLattice)
            if scored.lattice.num_arcs:
                search, text = compose(scored, columns), corpus.references[scored.lattice.id]
                counter = ErrorCounter(search.lattice.segments, text, "words")
                self._utterances.append((search, counter))
                self._undecoded -= len(text)

    def wer(self, system: System) -> float:
        weights = np.array([system.weights.get(name, 0.0) for name in self._columns])
        errors = self._undecoded
        for search, counter in self._utterances:
            scores = decisive_scores(search, search.scores(weights), system)
            errors += int(counter.errors_of([search.segment[search.graph.best_arcs(scores)]])[0])
        return 100 * errors / max(self._words, 1)
