"""Aradilla 2006, Tables 1 to 3: word templates, with and without pitch as prior knowledge."""

import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lhotse.cut import Cut

from k2_prosody.evaluation.references import supervision_groups
from k2_prosody.model_folder.system import System
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.word_templates import WordTemplateConfig, WordTemplateScorer
from k2_prosody.studies.aradilla.folds import speaker_folds
from k2_prosody.studies.aradilla.lists import Hypotheses, hypotheses_of, tune_weight
from k2_prosody.studies.aradilla.tables import (
    INFERRED,
    NO_PITCH,
    ON_LATTICES,
    PITCH,
    Rows,
    format_rows_table,
    rows_table,
    templates_of,
)
from k2_prosody.studies.trials import for_each_seed, headline, relative_gain
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table
from k2_prosody.templates.building import StoreConfig
from k2_prosody.templates.priors import PriorConfig
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["AradillaOptions", "run"]

_PRIORS = {NO_PITCH: PriorConfig("none"), PITCH: PriorConfig()}
_PAPER_BASELINE_WER, _PAPER_BEST_WER = 4.1, 3.1
_PAPER_K_SHARE = 10 / 1000  # Of a word's templates.
_POOLED = "test and folds"


@dataclass(frozen=True)
class AradillaOptions:
    """The settings under ``studies.aradilla``.

    Attributes:
        templates: The most for each word in each prior class. If some word has more, Table 3
            follows, with 2 and 2.5 times as many.
        nbest: The length of the lists.
        folds: Also test on this many speaker-disjoint folds of train, each with a first pass and
            templates made from the other speakers.
        variants: Further rows: settings of the ``word_templates`` scorer by name.
        lattices: The rows to repeat on whole lattices.
        k: The values of the paper's K to try on dev. Its own 10 is 1% of a word's templates.
        digits: If given, the task is repeated on the utterances that have only these words, with
            no grammar, as the paper's is.
        few_templates: For a corpus with too few examples for Table 3: make that table with this
            many templates, and with K at the paper's share of them.
        pitch_classes: Further rows, each with this many pitch classes of equal size.
        split_by: A supervision field, such as ``age``. Each of its values gets a table.
        split_at: If given, that field is a number, and there are two tables that part here.
    """

    templates: int = 1000
    nbest: int = 10
    folds: int = 0
    variants: dict[str, WordTemplateConfig] = field(default_factory=dict)
    lattices: tuple[str, ...] = ()
    k: tuple[int, ...] = (1, 2, 4, 10)
    digits: tuple[str, ...] = ()
    few_templates: int | None = None
    pitch_classes: tuple[int, ...] = ()
    split_by: str | None = None
    split_at: float | None = None

    def __post_init__(self) -> None:
        if min(self.templates, self.nbest) < 1 or self.folds < 0 or self.folds == 1:
            raise ValueError("templates and nbest must be at least 1, and folds 0 or at least 2")
        if min(self.k, default=0) < 1 or (self.few_templates or 0) < 0:
            raise ValueError("k must list numbers from 1 up, and few_templates cannot be negative")
        if min(self.pitch_classes, default=3) < 3:
            raise ValueError("pitch_classes must list numbers from 3 up")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Make a table for each set of utterances, with settings that are chosen on dev.

    The headline is the paper's system, pitch classes with the likelihood, against the tuned first
    pass, on test alone.
    """
    settings = from_mapping(AradillaOptions, options, place="studies.aradilla")
    cuts = [cut for split in ("train", "dev", "test") for cut in experiment.cuts(split)]
    groups = _groups(cuts, settings)
    runs = for_each_seed(experiment, "aradilla", {})
    folds = [list(speaker_folds(each, settings.folds)) for each in runs]
    baselines = [each.evaluate("baseline", splits=["dev"]).system for each in runs]
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=experiment.folder) as scratch:
        seeds = [
            _Rescoring(each, baseline, settings, Path(scratch) / str(number))
            for number, (each, baseline) in enumerate(zip(runs, baselines))
        ]
        chosen, dev_errors = _choose_k(seeds)
        configs = _row_configs(experiment, chosen, settings)
        found = [_sets(*each, configs) for each in zip(seeds, folds)]
    sets = {name: [each[name] for each in found] for name in found[0]}
    largest = _POOLED if settings.folds else "test"
    for group in sorted(set(groups.values())):
        own = [
            {
                row: [h for h in lists if groups[h.lattice.id] == group]
                for row, lists in rows.items()
            }
            for rows in sets[largest]
        ]
        if own[0][PITCH]:
            sets[f"{largest}, {group}"] = own
    weights = _tune_weights(sets["dev"], configs)
    results: dict[str, Any] = {
        "k": chosen.k,
        "normalise_by_utterance": chosen.normalise_by_utterance,
        "dev_errors": {"normalised by corpus": dev_errors},
        "weights": weights,
    }
    print(format_table("Aradilla: mean dev errors over seeds and priors", results["dev_errors"]))
    print(f"Chosen: K = {chosen.k}\n")
    for name, rows in sets.items():
        results[name] = rows_table(rows, weights, speakers_of(cuts))
        print(format_rows_table(name, results[name]))
    best = results["test"]["templates"][PITCH]["against_first_pass"]
    paper = relative_gain(_PAPER_BASELINE_WER, _PAPER_BEST_WER)
    return results | {"headline": headline(best["relative_gain"], best["wilcoxon_p"], paper)}


def _groups(cuts: Sequence[Cut], settings: AradillaOptions) -> dict[str, str]:
    """The name of each cut's table under ``split_by``, by its id."""
    name, bound = settings.split_by, settings.split_at
    values = supervision_groups(cuts, name) if name else {}
    if bound is None:
        return {id: f"{name} {value}" for id, value in values.items()}
    try:
        sides = {id: "under" if float(value) < bound else "from" for id, value in values.items()}
    except ValueError as error:
        raise ProsodyError(
            f"studies.aradilla.split_at needs a number as {name}: {error}"
        ) from error
    return {id: f"{name} {side} {bound:g}" for id, side in sides.items()}


@dataclass(frozen=True)
class _Rescoring:
    """Makes templates of one experiment's training set, in ``folder``, and rescores with them."""

    experiment: Experiment
    baseline: System
    settings: AradillaOptions
    folder: Path

    def rows(
        self, split: str, configs: Mapping[str, WordTemplateConfig], digits: Sequence[str] = ()
    ) -> Rows:
        rows = dict.fromkeys(configs, self.hypotheses(split, configs, self.settings.nbest, digits))
        if whole := {name: configs[name] for name in self.settings.lattices}:
            lattices = self.hypotheses(split, whole, None, digits)
            rows |= {name + ON_LATTICES: lattices for name in whole}
        return rows

    def hypotheses(
        self,
        split: str,
        configs: Mapping[str, WordTemplateConfig],
        n: int | None,
        digits: Sequence[str] = (),
    ) -> list[Hypotheses]:
        scorers = {name: self._scorer(config) for name, config in configs.items()}
        return list(hypotheses_of(self.experiment, split, self.baseline, scorers, n, digits))

    def _scorer(self, config: WordTemplateConfig) -> WordTemplateScorer:
        """Settings that differ only in how they search share one store."""
        stored = replace(config, k=1, prior=replace(config.prior, infer=False))
        folder = self.folder / fingerprint(stored)
        if not folder.exists():
            folder.mkdir(parents=True)
            WordTemplateScorer.fit(self.experiment.corpus, stored, folder)
        return WordTemplateScorer.load(folder, config)


def _choose_k(seeds: Sequence[_Rescoring]) -> tuple[WordTemplateConfig, dict[str, float]]:
    """K depends on the corpus. One choice serves every seed, with pitch and without."""
    settings = seeds[0].settings
    store = replace(WordTemplateConfig().store, max_templates=settings.templates)
    paper = WordTemplateConfig(store=store, normalise_by_utterance=False)
    configs = {
        f"{k} {name}": replace(paper, k=k, prior=prior)
        for k in settings.k
        for name, prior in _PRIORS.items()
    }
    dev = [each for seed in seeds for each in seed.hypotheses("dev", configs, settings.nbest)]
    errors = {
        k: tune_weight([(each, f"{k} {name}") for each in dev for name in _PRIORS])[1]
        for k in settings.k
    }
    means = {f"K = {k}": count / len(seeds) / len(_PRIORS) for k, count in errors.items()}
    return replace(paper, k=min(errors, key=errors.__getitem__)), means


def _sets(
    own: _Rescoring, folds: Sequence[Experiment], configs: Mapping[str, WordTemplateConfig]
) -> dict[str, Rows]:
    """One seed's scored hypotheses, for each set of utterances."""
    sets = {split: own.rows(split, configs) for split in ("dev", "test")}
    others = [
        replace(own, experiment=fold, folder=own.folder / f"fold-{number}")
        for number, fold in enumerate(folds)
    ]
    if others:
        sets[_POOLED] = _pooled([sets["test"], *(fold.rows("test", configs) for fold in others)])
    if digits := own.settings.digits:
        sets["digits"] = _pooled([each.rows("test", configs, digits) for each in (own, *others)])
        if not sets["digits"][PITCH]:
            raise ProsodyError("studies.aradilla.digits: no held-out cut has only these words")
    return sets


def _tune_weights(
    dev: Sequence[Rows], configs: Mapping[str, WordTemplateConfig]
) -> dict[str, float]:
    """Choose Eq. 3's ``w`` for each row, over all seeds.

    Rows that differ only in which templates they search share one. With a weight of their own, the
    luck of a small dev set would decide between them.
    """
    alike: dict[tuple[WordTemplateConfig, bool], list[str]] = {}
    for row in dev[0]:
        config = replace(configs[templates_of(row)], prior=PriorConfig(), store=StoreConfig())
        alike.setdefault((config, row.endswith(ON_LATTICES)), []).append(row)
    weights: dict[str, float] = {}
    for rows in alike.values():
        lists = [(each, templates_of(row)) for seed in dev for row in rows for each in seed[row]]
        weights |= dict.fromkeys(rows, tune_weight(lists)[0])
    return weights


def _row_configs(
    experiment: Experiment, chosen: WordTemplateConfig, settings: AradillaOptions
) -> dict[str, WordTemplateConfig]:
    configs = {name: replace(chosen, prior=prior) for name, prior in _PRIORS.items()}
    configs[INFERRED] = replace(chosen, prior=PriorConfig(infer=True))
    for count in settings.pitch_classes:
        configs[f"pitch, {count} classes"] = replace(chosen, prior=PriorConfig(classes=count))
    other = replace(chosen, normalise_by_utterance=True)
    for name, prior in _PRIORS.items():
        configs[f"{name}, normalised by utterance"] = replace(other, prior=prior)
    examples = Counter(word for text in experiment.references("train").values() for word in text)
    limited, size = chosen, settings.few_templates or settings.templates
    if settings.few_templates:
        limited = _with_templates(replace(chosen, k=max(round(_PAPER_K_SHARE * size), 1)), size)
        for name, prior in _PRIORS.items():
            configs[f"{name}, {size} templates"] = replace(limited, prior=prior)
    if max(examples.values(), default=0) > size:
        for more in (2 * size, round(2.5 * size)):
            blind = replace(limited, prior=_PRIORS[NO_PITCH])
            configs[f"no pitch, {more} templates"] = _with_templates(blind, more)
    configs |= settings.variants
    if unknown := set(settings.lattices) - configs.keys():
        raise ProsodyError(f"studies.aradilla.lattices: there is no row '{min(unknown)}'")
    return configs


def _with_templates(config: WordTemplateConfig, count: int) -> WordTemplateConfig:
    return replace(config, store=replace(config.store, max_templates=count))


def _pooled(parts: Sequence[Rows]) -> Rows:
    return {row: [each for part in parts for each in part[row]] for row in parts[0]}
