"""Aradilla 2006, Tables 1 to 3: word templates, with and without pitch as prior knowledge."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.model_folder.system import System
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.word_templates import WordTemplateConfig, WordTemplateScorer
from k2_prosody.studies.aradilla.folds import speaker_folds
from k2_prosody.studies.aradilla.lists import Hypotheses, hypotheses_of, tune_weight
from k2_prosody.studies.trials import headline, relative_gain
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.tables import format_table
from k2_prosody.templates.priors import PriorConfig

__all__ = ["AradillaOptions", "run"]

_NO_PITCH, _PITCH = "no pitch", "pitch"
_PRIORS = {_NO_PITCH: PriorConfig("none"), _PITCH: PriorConfig()}
_ON_LATTICES = " (whole lattice)"
_PAPER_BASELINE_WER, _PAPER_BEST_WER = 4.1, 3.1
_PAPER_K_SHARE = 10 / 1000  # Of a word's templates.

Rows = dict[str, list[Hypotheses]]
"""By the row of the table: the same utterances, scored with that row's templates."""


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
    """

    templates: int = 1000
    nbest: int = 10
    folds: int = 0
    variants: dict[str, WordTemplateConfig] = field(default_factory=dict)
    lattices: tuple[str, ...] = ()
    k: tuple[int, ...] = (1, 2, 4, 10)
    digits: tuple[str, ...] = ()
    few_templates: int | None = None

    def __post_init__(self) -> None:
        if min(self.templates, self.nbest) < 1 or self.folds < 0 or self.folds == 1:
            raise ValueError("templates and nbest must be at least 1, and folds 0 or at least 2")
        if min(self.k, default=0) < 1 or (self.few_templates or 0) < 0:
            raise ValueError("k must list numbers from 1 up, and few_templates cannot be negative")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Make a table for each set of utterances, with settings that are chosen on dev.

    The headline is the paper's system, pitch classes with the likelihood, against the tuned first
    pass, on test and the folds together.
    """
    settings = from_mapping(AradillaOptions, options, place="studies.aradilla")
    folds = list(speaker_folds(experiment, settings.folds))
    baseline = experiment.evaluate("baseline", splits=["dev"]).system
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=experiment.folder) as scratch:
        own = _Rescoring(experiment, baseline, settings, Path(scratch) / "train")
        chosen, dev_errors = _choose_frames_and_k(own)
        configs = _row_configs(experiment, chosen, settings)
        sets = {split: own.rows(split, configs) for split in ("dev", "test")}
        others = [
            _Rescoring(fold, baseline, settings, Path(scratch) / f"fold-{number}")
            for number, fold in enumerate(folds)
        ]
        if folds:
            parts = [fold.rows("test", configs) for fold in others]
            sets["test and folds"] = _pooled([sets["test"], *parts])
        if settings.digits:
            parts = [each.rows("test", configs, settings.digits) for each in (own, *others)]
            sets["digits"] = _pooled(parts)
            if not sets["digits"][_PITCH]:
                raise ProsodyError("studies.aradilla.digits: no held-out cut has only these words")
    weights = {row: tune_weight(dev, _templates_of(row))[0] for row, dev in sets["dev"].items()}
    results: dict[str, Any] = {
        "k": chosen.k,
        "normalise_by_utterance": chosen.normalise_by_utterance,
        "dev_errors": dev_errors,
        "weights": weights,
    }
    print(format_table("Aradilla: dev errors, the mean with and without pitch", dev_errors))
    print(f"Chosen: K = {chosen.k}, {_frames_name(chosen)}\n")
    for name, rows in sets.items():
        results[name] = _table(rows, weights)
        _print(name, results[name])
    best = results["test and folds" if folds else "test"]["templates"][_PITCH]["against_first_pass"]
    paper = relative_gain(_PAPER_BASELINE_WER, _PAPER_BEST_WER)
    return results | {"headline": headline(best["relative_gain"], best["wilcoxon_p"], paper)}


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
            rows |= {name + _ON_LATTICES: lattices for name in whole}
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


def _choose_frames_and_k(
    rescoring: _Rescoring,
) -> tuple[WordTemplateConfig, dict[str, dict[str, float]]]:
    """The paper does not say over what its frames are normalised, and K depends on the corpus.

    One choice serves every row, so it is made on the errors with and without pitch together.
    """
    settings = rescoring.settings
    store = replace(WordTemplateConfig().store, max_templates=settings.templates)
    candidates = [
        WordTemplateConfig(k=k, store=store, normalise_by_utterance=by_utterance)
        for by_utterance, k in itertools.product((False, True), settings.k)
    ]
    configs = {
        f"{number} {name}": replace(candidate, prior=prior)
        for number, candidate in enumerate(candidates)
        for name, prior in _PRIORS.items()
    }
    dev = rescoring.hypotheses("dev", configs, settings.nbest)
    errors = {
        candidate: sum(tune_weight(dev, f"{number} {name}")[1] for name in _PRIORS) / len(_PRIORS)
        for number, candidate in enumerate(candidates)
    }
    table: dict[str, dict[str, float]] = {}
    for candidate, count in errors.items():
        table.setdefault(_frames_name(candidate), {})[f"K = {candidate.k}"] = count
    return min(errors, key=errors.__getitem__), table


def _frames_name(config: WordTemplateConfig) -> str:
    return f"normalised by {'utterance' if config.normalise_by_utterance else 'corpus'}"


def _row_configs(
    experiment: Experiment, chosen: WordTemplateConfig, settings: AradillaOptions
) -> dict[str, WordTemplateConfig]:
    configs = {name: replace(chosen, prior=prior) for name, prior in _PRIORS.items()}
    configs["pitch, inferred"] = replace(chosen, prior=PriorConfig(infer=True))
    other = replace(chosen, normalise_by_utterance=not chosen.normalise_by_utterance)
    for name, prior in _PRIORS.items():
        configs[f"{name}, {_frames_name(other)}"] = replace(other, prior=prior)
    examples = Counter(word for text in experiment.references("train").values() for word in text)
    limited, size = chosen, settings.few_templates or settings.templates
    if settings.few_templates:
        limited = _with_templates(replace(chosen, k=max(round(_PAPER_K_SHARE * size), 1)), size)
        for name, prior in _PRIORS.items():
            configs[f"{name}, {size} templates"] = replace(limited, prior=prior)
    if max(examples.values(), default=0) > size:
        for more in (2 * size, round(2.5 * size)):
            blind = replace(limited, prior=_PRIORS[_NO_PITCH])
            configs[f"no pitch, {more} templates"] = _with_templates(blind, more)
    configs |= settings.variants
    if unknown := set(settings.lattices) - configs.keys():
        raise ProsodyError(f"studies.aradilla.lattices: there is no row '{min(unknown)}'")
    return configs


def _with_templates(config: WordTemplateConfig, count: int) -> WordTemplateConfig:
    return replace(config, store=replace(config.store, max_templates=count))


def _templates_of(row: str) -> str:
    return row.removesuffix(_ON_LATTICES)


def _pooled(parts: Sequence[Rows]) -> Rows:
    return {row: [each for part in parts for each in part[row]] for row in parts[0]}


def _table(rows: Mapping[str, list[Hypotheses]], weights: Mapping[str, float]) -> dict[str, Any]:
    lists = rows[_NO_PITCH]
    first_pass = {each.lattice.id: each.errors() for each in lists}
    table = {
        "first pass": total(first_pass).to_dict(),
        "oracle": total(each.oracle_errors() for each in lists).to_dict(),
    }

    def counts(row: str, weight: float) -> dict[str, ErrorCounts]:
        return {each.lattice.id: each.errors(_templates_of(row), weight) for each in rows[row]}

    without_prior = counts(_NO_PITCH, weights[_NO_PITCH])
    templates = {}
    for row in rows:
        both = counts(row, weights[row])
        templates[row] = {
            "dtw": total(counts(row, 1.0)).to_dict(),
            "both": total(both).to_dict(),
            "ser_gain": relative_gain(total(first_pass).ser, total(both).ser),
            "against_first_pass": compare(first_pass, both).to_dict(),
            "against_no_pitch": compare(without_prior, both).to_dict(),
        }
    return {**table, "templates": templates}


def _print(name: str, table: Mapping[str, Any]) -> None:
    def rates(counts: Mapping[str, float]) -> str:
        return f"{counts['ser']:.1f} ({counts['wer']:.2f})"

    rows: dict[str, Any] = {
        row: {"DTW": None, "DTW, likelihood": rates(table[row])} for row in ("first pass", "oracle")
    }
    for row, found in table["templates"].items():
        rows[row] = {
            "DTW": rates(found["dtw"]),
            "DTW, likelihood": rates(found["both"]),
            "SER gain": found["ser_gain"],
            "WER gain": found["against_first_pass"]["relative_gain"],
            "p": found["against_first_pass"]["wilcoxon_p"],
            "p against no pitch": found["against_no_pitch"]["wilcoxon_p"],
        }
    size = "{sentences} utterances, {words:,} words".format(**table["first pass"])
    print(format_table(f"Aradilla, {name} ({size}): SER (WER) and relative gains, in %", rows))
