"""Whether tuning on a small dev set ever leaves the default system worse than what a user had."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from k2_prosody.decoding.search_graph import compose
from k2_prosody.model_folder.system import (
    DEFAULT_SYSTEMS,
    OWN_CHOICE,
    SYSTEMS,
    System,
    scorers_of,
    select_columns,
)
from k2_prosody.model_folder.tuned_systems import best_of
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.support.config import from_mapping
from k2_prosody.support.tables import format_table
from k2_prosody.tuning.corpus import ScoredCorpus, speakers_of, tune_systems
from k2_prosody.tuning.risk import DevSet

__all__ = ["SmallDevOptions", "run"]


@dataclass(frozen=True)
class SmallDevOptions:
    """The settings under ``studies.small_dev``."""

    words: tuple[int, ...] = (300, 1000, 5000)
    """The sizes of the dev sets."""
    draws: int = 20
    """Random dev sets of each size."""
    use_priors: tuple[bool, ...] = (True, False)
    """Whether to start from the weights that were learnt on train, where the model has any."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Tune the default systems on random parts of dev, and test the one that ``tune`` would choose.

    Returns:
        For each size, the mean test WERs of ``baseline`` and of the default system, in how many
        draws the default was worse, and its largest loss in points. For lists, those two are
        against the better of ``baseline`` and the recogniser's own choice.
    """
    settings = from_mapping(SmallDevOptions, options, place="studies.small_dev")
    model, references = experiment.model, experiment.references("dev")
    kinds, priors = model.columns_for(experiment.kind), model.priors(experiment.kind)
    systems = [select_columns(kinds, SYSTEMS[name]) for name in DEFAULT_SYSTEMS]
    columns = list(dict.fromkeys(column for each in systems for column in each))
    lattices = list(experiment.scored("dev", scorers_of(columns)))
    speakers, test = speakers_of(experiment.cuts("dev")), _TestSet(experiment, columns)
    table, own_choice = {}, {"own choice": test.wer(OWN_CHOICE)} if experiment.nbest_dir else {}
    for use_priors in sorted({use and bool(priors.names) for use in settings.use_priors})[::-1]:
        for size in settings.words:
            wers = []
            for draw in range(settings.draws):
                corpus = ScoredCorpus(lattices, _sample(references, size, draw), speakers)
                start = priors if use_priors else None
                found = tune_systems(corpus, systems, experiment.config.tuning, start)
                tuned = {n: (s, record["errors"]) for n, (s, record) in zip(DEFAULT_SYSTEMS, found)}
                wers.append([test.wer(tuned[name][0]) for name in ("baseline", best_of(tuned))])
            baseline, default = np.transpose(wers)
            loss = default - np.minimum(baseline, own_choice.get("own choice", np.inf))
            table[f"{size} words" + ", from train's weights" * use_priors] = {
                **own_choice,
                "baseline": baseline.mean(),
                "default": default.mean(),
                "draws worse": int((loss > 0).sum()),
                "largest loss": max(loss.max(), 0.0),
            }
    print(format_table(f"Mean test WER in % over {settings.draws} random dev sets", table))
    return table


def _sample(references: Mapping[str, list[str]], words: int, seed: int) -> dict[str, list[str]]:
    """Random utterances, as few as hold ``words`` words."""
    ids = np.random.default_rng([words, seed]).permutation(list(references)).tolist()
    count = np.searchsorted(np.cumsum([len(references[id]) for id in ids]), words) + 1
    return {id: references[id] for id in ids[:count]}


class _TestSet:
    """The test split, intersected once so that many systems can be decoded on it."""

    def __init__(self, experiment: Experiment, columns: Sequence[str]) -> None:
        references, self._columns = experiment.references("test"), columns
        scored = experiment.scored("test", scorers_of(columns))
        graphs = [compose(each, columns) for each in scored if each.lattice.num_arcs]
        self._set = DevSet.of(graphs, [references[search.lattice.id] for search in graphs])
        self._words = sum(map(len, references.values()))

    def wer(self, system: System) -> float:
        weights = np.array([system.weights.get(name, 0.0) for name in self._columns])
        undecoded = self._words - self._set.num_words
        errors = self._set.errors(weights, system.word_cost, system.keeps_choice).sum()
        return 100 * (errors + undecoded) / self._words
