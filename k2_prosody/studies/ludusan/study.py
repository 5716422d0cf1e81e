"""Ludusan 2012: stress reinforcement in the first pass, in rescoring, and in both."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, get_args

from k2_prosody.evaluation.references import supervision_groups
from k2_prosody.evaluation.wer import split_by, total
from k2_prosody.features.stress import Strategy
from k2_prosody.hmm.first_pass.decoder import FirstPassConfig
from k2_prosody.hmm.reinforcement import Form, Reinforcement
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.recipes.runner import graph_errors
from k2_prosody.scorers.stress import COLUMNS, FRAME_FORMS, FrontEnd, column_name
from k2_prosody.studies.ludusan.first_pass import BuiltInPass, first_pass_errors
from k2_prosody.studies.ludusan.second_pass import Condition, SecondPass
from k2_prosody.studies.ludusan.stress_agreement import stress_agreement
from k2_prosody.studies.ludusan.tables import format_tables, plot_sweeps
from k2_prosody.studies.trials import (
    Errors,
    compare_seeds,
    for_each_seed,
    headline,
    mean_wer,
    relative_gain,
)
from k2_prosody.studies.word_labels import read_word_labels
from k2_prosody.support.config import from_mapping
from k2_prosody.support.parallel import evenly
from k2_prosody.tuning.corpus import speakers_of

__all__ = ["LudusanOptions", "run"]

logger = logging.getLogger(__name__)

Part = Literal["agreement", "rescoring", "two_passes"]
SplitErrors = Mapping[str, Errors]
"""One system's errors by split and by utterance."""

_PLACE = "studies.ludusan"
_STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
_PAPER_BASELINE_WER, _PAPER_BEST_WER = 23.5, 23.0
_AGREEMENT_CUTS = 400


@dataclass(frozen=True)
class LudusanOptions:
    """The settings under ``studies.ludusan``.

    Attributes:
        labels: The folder of ``wavelet-test.tsv``, from the corpus folder.
        split_by: The supervision field of Table 4, such as ``accent``.
        nerve: Whether to try the auditory-nerve front end beside energy. It reads the audio again.
        first_pass_cuts: The most ``dev`` and ``test`` cuts for the built-in first pass.
        first_pass: Settings of that pass which differ from the model's.
        weighted_factors: The values of R to try for the form ``weighted`` in that pass.
        speech_factors: The same for the form ``speech``.
        rescoring_factors: The same for every form in rescoring.
        parts: What to run. ``rescoring`` gives the headline, and ``two_passes`` needs it.
    """

    labels: Path | None = None
    split_by: str | None = None
    nerve: bool = True
    first_pass_cuts: dict[str, int] = field(default_factory=dict)
    first_pass: dict[str, Any] = field(default_factory=dict)
    weighted_factors: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
    speech_factors: tuple[float, ...] = (1.0, 4.0)
    rescoring_factors: tuple[float, ...] = (0.1, 0.2, 0.4, 0.8, 1.6)
    parts: tuple[Part, ...] = get_args(Part)

    def __post_init__(self) -> None:
        grids = self.weighted_factors, self.speech_factors, self.rescoring_factors
        if any(not grid or min(grid) <= 0 for grid in grids):
            raise ValueError("each list of factors must hold positive numbers")
        if any(split not in SPLITS or n < 1 for split, n in self.first_pass_cuts.items()):
            raise ValueError("first_pass_cuts gives positive counts for dev and test")


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Run the parts that the options name.

    The headline rescores the recipe's lattices with the paper's front end, energy, and with no
    oracle, against the same pass without stress. Its form and R are those that do best on dev, in
    the mean over the seeds. The front ends lie too close together there for dev to choose one.
    """
    study = _Study(experiment, from_mapping(LudusanOptions, options, place=_PLACE))
    parts, results = study.options.parts, dict[str, Any]()
    if "agreement" in parts:
        results["agreement"] = study.agreement()
    if "rescoring" in parts or "two_passes" in parts:
        results["rescoring"], best = study.rescoring()
        if "two_passes" in parts:
            results["two_passes"] = study.two_passes(best)
        row = results["rescoring"]["systems"][results["rescoring"]["chosen"]]
        paper = relative_gain(_PAPER_BASELINE_WER, _PAPER_BEST_WER)
        results["headline"] = headline(row["relative_gain"], row["wilcoxon_p"], paper)
        plot_sweeps(experiment.folder / "ludusan-figure2.png", results)
    print(format_tables(results))
    return results


class _Study:
    def __init__(self, experiment: Experiment, options: LudusanOptions) -> None:
        self.recipe, self.options = experiment, options
        self.runs = for_each_seed(experiment, "ludusan", {"spectral": {}})
        self.experiment, self.speakers = self.runs[0], speakers_of(experiment.cuts("test"))
        by = options.split_by
        self.groups = supervision_groups(experiment.cuts("test"), by) if by else {}
        self.front_ends: tuple[FrontEnd, ...] = get_args(FrontEnd) if options.nerve else ("energy",)

    def agreement(self) -> dict[str, Any]:
        """Whether the rhythmogram's stress is the lexicon's, on a spread of the test cuts."""
        experiment, labels = self.experiment, {}
        if self.options.labels:
            path = experiment.corpus_path(self.options.labels) / "wavelet-test.tsv"
            if path.is_file():
                labels = read_word_labels(path)
            else:
                logger.warning("No correlation with prominence: there is no %s", path)
        cuts = evenly(list(experiment.cuts("test")), _AGREEMENT_CUTS)
        return stress_agreement(
            experiment.model, cuts, labels, self.front_ends, experiment.executor
        )

    def rescoring(self) -> tuple[dict[str, Any], dict[Strategy, Condition]]:
        """Each condition on the recipe's own lattices; and each strategy's best form on dev."""
        fair = [Condition(front_end, name) for front_end in self.front_ends for name in COLUMNS]
        oracles = [c._replace(oracle=True) for c in fair if COLUMNS[c.column][0] in FRAME_FORMS]
        passes = [SecondPass(*each, fair + oracles) for each in zip(self.runs, self._models)]
        sweeps = [each.sweep(self.options.rescoring_factors) for each in passes]
        sweep = {
            condition: {r: fmean(each[condition][r] for each in sweeps) for r in curve}
            for condition, curve in sweeps[0].items()
        }
        factor = {condition: _best_factor(curve) for condition, curve in sweep.items()}
        settings = [(fair[0], 0.0), *factor.items()]
        errors = zip(*(_by_system(each, settings) for each in passes))
        papers = (condition for condition in fair if condition.front_end == "energy")
        ranked = sorted(papers, key=lambda condition: sweep[condition][factor[condition]])
        best = {s: next(c for c in ranked if COLUMNS[c.column][1] == s) for s in _STRATEGIES}
        results = {
            "sweep": {str(condition): curve for condition, curve in sweep.items()},
            "factor": {str(condition): r for condition, r in factor.items()},
            "chosen": str(ranked[0]),
            "systems": self._compared(dict(zip(["baseline", *map(str, factor)], errors))),
        }
        return results, best

    def two_passes(self, conditions: Mapping[Strategy, Condition]) -> dict[str, Any]:
        """Tables 1 to 4, with one seed. The second pass uses ``conditions``."""
        plain = self._built_in("plain", None)
        grids: dict[Form, tuple[float, ...]] = {
            "weighted": self.options.weighted_factors,
            "speech": self.options.speech_factors,
        }
        tried = [Reinforcement(r, f, s) for s in _STRATEGIES for f in grids for r in grids[f]]
        printed = Reinforcement(max(self.options.speech_factors), "printed")
        wers = {r: total(first_pass_errors(plain, "dev", r)).wer for r in (None, printed, *tried)}
        first_sweep: dict[str, dict[float, float]] = {}
        for each in (printed, *tried):
            curve = first_sweep.setdefault(column_name(each.form, each.strategy), {0.0: wers[None]})
            curve[each.factor] = wers[each]
        chosen = {
            s: min((r for r in tried if r.strategy == s), key=wers.__getitem__) for s in _STRATEGIES
        }

        systems: dict[str, SplitErrors] = {}
        second_sweep = {}
        lattices = {"baseline": plain} | {s: self._built_in(s, chosen[s]) for s in _STRATEGIES}
        for strategy, condition in conditions.items():
            systems["baseline"], second_only, _ = self._rescored(plain, condition)
            first_only, both, curve = self._rescored(lattices[strategy], condition)
            second_sweep[str(condition)] = curve
            passes = {"1st only": first_only, "2nd only": second_only, "1st & 2nd": both}
            systems |= {f"{strategy}, {name}": errors for name, errors in passes.items()}
        return {
            "size": {split: total(own).to_dict() for split, own in systems["baseline"].items()},
            "first_sweep": first_sweep,
            "second_sweep": second_sweep,
            "chosen": {strategy: asdict(each) for strategy, each in chosen.items()},
            "systems": self._compared({name: [errors] for name, errors in systems.items()}),
            "graphs": {name: graph_errors(each, "test") for name, each in lattices.items()},
            "oracle": self._first_pass_oracle(plain, tried),
        }

    def _first_pass_oracle(self, plain: Experiment, tried: list[Reinforcement]) -> dict[str, Any]:
        """The first pass's own best path under the paper's condition: the reference's syllables."""
        best = min(
            (setting for setting in tried if setting.strategy == "proportional"),
            key=lambda setting: total(first_pass_errors(plain, "dev", setting, True)).wer,
        )
        rows = {"no stress": None, f"{best.form}, R = {best.factor:g}, ORACLE syllables": best}
        return self._compared(
            {
                name: [{split: first_pass_errors(plain, split, r, bool(r)) for split in SPLITS}]
                for name, r in rows.items()
            }
        )

    def _built_in(self, name: str, reinforcement: Reinforcement | None) -> Experiment:
        model = self.experiment.config.model
        values = asdict(model.first_pass) | self.options.first_pass
        variant = self.recipe.variant(
            f"ludusan-{name}",
            scorers={"spectral": model.scorers["spectral"]},
            first_pass=from_mapping(FirstPassConfig, values, place=f"{_PLACE}.first_pass"),
            # A recipe's own n-gram is the second pass's stronger model, as the paper's 4-gram is.
            lattices=replace(model.lattices, expand_always=bool(self.recipe.config.lm)),
            reinforcement=reinforcement,
        )
        return BuiltInPass.of(variant, self.options.first_pass_cuts)

    def _rescored(
        self, experiment: Experiment, condition: Condition
    ) -> tuple[SplitErrors, SplitErrors, dict[float, float]]:
        """The errors without ``condition`` and with it, and dev's WER for each R."""
        models = {condition.front_end: self._models[0][condition.front_end]}
        second = SecondPass(experiment, models, [condition])
        curve = second.sweep(self.options.rescoring_factors)[condition]
        settings = [(condition, 0.0), (condition, _best_factor(curve))]
        without, reinforced = _by_system(second, settings)
        return without, reinforced, curve

    def _compared(self, systems: Mapping[str, Sequence[SplitErrors]]) -> dict[str, Any]:
        """WERs over the seeds, whole and in each group, and each system against the first."""
        baseline = [run["test"] for run in next(iter(systems.values()))]
        rows = {}
        for name, runs in systems.items():
            test = [run["test"] for run in runs]
            groups = [split_by(each, self.groups) if self.groups else {} for each in test]
            rows[name] = {
                **{split: mean_wer([run[split] for run in runs]) for split in SPLITS},
                **compare_seeds(baseline, test, self.speakers),
                "groups": {group: mean_wer([run[group] for run in groups]) for group in groups[0]},
            }
        return rows

    @cached_property
    def _models(self) -> list[dict[FrontEnd, Model]]:
        """For each seed and front end, a model whose ``stress`` scorer is fitted with that."""
        runs = [
            for_each_seed(self.recipe, f"ludusan-{name}", {"stress": {"front_end": name}})
            for name in self.front_ends
        ]
        return [{name: e.model for name, e in zip(self.front_ends, run)} for run in zip(*runs)]


def _by_system(second: SecondPass, settings: list[tuple[Condition, float]]) -> list[SplitErrors]:
    dev, test = (second.errors(split, settings) for split in SPLITS)
    return [dict(zip(SPLITS, both)) for both in zip(dev, test)]


def _best_factor(sweep: Mapping[float, float]) -> float:
    """Never 0, so that a form which only hurts is seen to."""
    return min((r for r in sweep if r > 0), key=sweep.__getitem__)
