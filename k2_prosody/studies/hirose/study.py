"""Hirose 1994: boundaries from F0, the Fujisaki model's fit, and partial analysis-by-synthesis."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.corpora.atr import labelled_phrases
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.contour import Contour
from k2_prosody.intonation.estimation import estimate_commands, rms_semitones
from k2_prosody.intonation.plots import plot_distance_sweep
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.studies.hirose.boundaries import TUNED, boundary_tables
from k2_prosody.studies.hirose.hypotheses import JapaneseUtterance, compared_bounds, japanese_tables
from k2_prosody.studies.hirose.junctures import juncture_table
from k2_prosody.studies.hirose.labelled import read_marks, tune_sentences, word_labelled
from k2_prosody.studies.hirose.recovery import recovery
from k2_prosody.studies.hirose.synthetic import synthetic_tables
from k2_prosody.studies.hirose.tunes import tune_tables
from k2_prosody.studies.trials import for_each_seed, headline
from k2_prosody.studies.word_labels import read_word_labels
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import InputError
from k2_prosody.support.parallel import evenly
from k2_prosody.support.tables import format_table

__all__ = ["HiroseOptions", "run"]

logger = logging.getLogger(__name__)

# Section 2.3 finds 82.1% of the boundaries, and inserts 30.5% as many as there are.
_PAPER_F1 = 200 * 82.1 / (100 + 82.1 + 30.5)
_FITTED_CUTS = 200
_HEADLINE = f"F1 of the detector, {TUNED}"

# Noise in ln Hz, the share that is unvoiced, and how far alpha and beta are from those assumed.
_CONDITIONS = {
    "clean": (0.0, 0.0, 0.0),
    "noise 0.02, 20% unvoiced": (0.02, 0.2, 0.0),
    "noise 0.02, 20% unvoiced, alpha and beta off": (0.02, 0.2, 0.2),
}


@dataclass(frozen=True)
class HiroseOptions:
    """The settings under ``studies.hirose``."""

    labels: Path | None = None
    """The folder of ``wavelet-dev.tsv`` and ``wavelet-test.tsv``, from the corpus folder. If
    it has ``punctuated-dev.txt`` and ``punctuated-test.txt``, their marks are labels too."""
    tunes: Path | None = None
    """A Kaldi data folder of English questions and statements with ``labels.tsv``, likewise."""
    least_boundary: int = 2
    """The lowest label in those files that counts as a boundary."""
    generated: int = 100
    """Contours for each condition of command recovery."""
    synthetic: bool = True
    """Whether to try the paper's examples in a synthetic Japanese voice."""


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Run each part that the corpus's labels and the installed extras allow.

    The headline is the F1 of the detector on test, with its thresholds tuned on dev, and its p
    against chance. Without boundary labels there is none. A seed changes only the alignments that
    give the labels their times. The tables are the first seed's, and ``by_seed`` has the range of
    their main figures.
    """
    settings = from_mapping(HiroseOptions, options, place="studies.hirose")
    labels = settings.labels and experiment.corpus_path(settings.labels)
    results: dict[str, Any] = {}
    tunes = settings.tunes and experiment.corpus_path(settings.tunes)
    if tunes and not tunes.is_dir():
        logger.warning("No questions or accents: studies.hirose.tunes (%s) is not a folder", tunes)
        tunes = None
    if experiment.config.corpus == "atr":
        japanese_dev, japanese_test = (
            [
                JapaneseUtterance.of(f, labelled_phrases(cut))
                for cut, f in _features(experiment, cuts)
            ]
            for cuts in map(experiment.cuts, SPLITS)
        )
        results = japanese_tables(japanese_dev, japanese_test, compared_bounds(japanese_dev))
    else:
        if not (labels and labels.is_dir()):
            logger.warning("No Figure 2: studies.hirose.labels (%s) is not a folder", labels)
            labels = None
        runs, work = for_each_seed(experiment, "hirose", {}), experiment.folder / "hirose"
        seeds = [_english(each, labels, settings.least_boundary, tunes, work) for each in runs]
        results = seeds[0] | {"by_seed": _main_figures(seeds)}
    _show("the test set", results, experiment.folder / "hirose-figure2.png")

    fitted = evenly(list(experiment.cuts("test")), _FITTED_CUTS)
    results["fit"] = _fitting_error(features for _, features in _features(experiment, fitted))
    title = f"Fujisaki model on {len(fitted)} test cuts (errors in semitones)"
    print(format_table(title, {"median": results["fit"]}))
    if settings.generated > 0:
        rows = {name: recovery(settings.generated, *how) for name, how in _CONDITIONS.items()}
        results["recovery"] = rows
        for kind in ("phrases", "accents"):
            table = {name: row[kind] for name, row in rows.items()}
            print(format_table(f"Generated contours: {kind}", table))
    if settings.synthetic and find_spec("pyopenjtalk"):
        results["synthetic_japanese"] = synthetic_tables()
        figure = experiment.folder / "hirose-figure2-synthetic.png"
        _show("synthetic Japanese", results["synthetic_japanese"], figure)
    elif settings.synthetic:
        logger.warning("No synthetic Japanese: it needs k2_prosody's 'japanese' extra")
    if "boundaries" in results:
        row = results["boundaries"]["table"][TUNED]
        f1 = np.mean(results.get("by_seed", {}).get(_HEADLINE, row["f1"]))
        results["headline"] = headline(f1, row["p"], _PAPER_F1)
    return results


def _features(experiment: Experiment, cuts: Iterable[Cut]) -> Iterator[tuple[Cut, CutFeatures]]:
    return ((cut, load_features(cut, experiment.config.model.features)) for cut in cuts)


def _english(
    experiment: Experiment, labels: Path | None, least: int, tunes: Path | None, work: Path
) -> dict[str, Any]:
    """One seed's tables for speech whose labels belong to words."""
    results: dict[str, Any] = {}

    def labelled(pattern: str, read: Callable[[Path], Any]) -> Iterator[Any]:
        for split in SPLITS:
            path = (labels or Path()) / pattern.format(split)
            if not (found := word_labelled(experiment, split, read(path), least))[0]:
                cause = f"labels no utterance of the {split} split that can be aligned"
                raise InputError(path, cause)
            yield found

    if labels:
        utterances, junctures = zip(*labelled("wavelet-{}.tsv", read_word_labels))
        results["boundaries"] = boundary_tables(*utterances)
        results["junctures"] = {"automatic labels": juncture_table(*junctures)}
        if (labels / "punctuated-test.txt").is_file():
            read = partial(read_marks, language=experiment.config.model.language, label=least)
            _, junctures = zip(*labelled("punctuated-{}.txt", read))
            results["junctures"]["punctuation"] = juncture_table(*junctures)
    if tunes:
        results["tunes"] = tune_tables(*tune_sentences(experiment, tunes, work / "tune-features"))
    return results


def _main_figures(seeds: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
    figures = defaultdict(list)
    for found in seeds:
        for name, row in found.get("boundaries", {}).get("table", {}).items():
            figures[f"F1 of the detector, {name}"].append(row["f1"])
        for labels, table in found.get("junctures", {}).items():
            for name, row in table["table"].items():
                figures[f"F1 at junctures by {labels}, {name}"].append(row["f1"])
        for task in ("questions", "accents") if "tunes" in found else ():
            for name, row in found["tunes"][task].items():
                if "mean" in row:
                    figures[f"{task}, {name}"].append(row["mean"])
    return dict(figures)


def _fitting_error(utterances: Iterable[CutFeatures]) -> dict[str, float]:
    """Medians over utterances. ``rms_raw`` includes the frames dropped as the tracker's slips,
    and ``rms_flat`` is the error of a level line."""
    rows = []
    for features in utterances:
        contour = Contour.from_f0(features.f0_hz)
        if contour.voiced.any():
            commands = estimate_commands(contour)
            raw = Contour(np.log(np.where(features.f0_hz > 0, features.f0_hz, np.nan)))
            flat = np.nanstd(contour.log_f0) * 12 / np.log(2)
            counts = np.array([len(commands.phrases), len(commands.accents)])
            errors = rms_semitones(contour, commands), rms_semitones(raw, commands), flat
            rows.append((*errors, *counts / (len(contour) * FRAME_SHIFT_S)))
    names = "rms", "rms_raw", "rms_flat", "phrases_per_s", "accents_per_s"
    return dict(zip(names, np.median(rows, axis=0).tolist())) if rows else {}


def _show(speech: str, tables: Mapping[str, Any], figure: Path) -> None:
    if found := tables.get("boundaries"):
        source = f"{found['labelled_boundaries']} labelled boundaries in {speech}"
        print(format_table(f"Detection of {source}, in %", found["table"]))
        chosen = {k: v for k, v in found["chosen_on_dev"].items() if k != "strength_weights"}
        print(format_table("Settings", {"chosen on dev": chosen}))
        over = {f"{limit:g}": share for limit, share in found["periods_over_split_error"].items()}
        print(format_table("Periods on dev whose error exceeds each split_error", {"%": over}))
        title = f"The {found['unpaused_boundaries']} of them that have no pause, in %"
        print(format_table(title, found["unpaused"]))
        sweep = {f"D = {distance} ms": row for distance, row in found["sweep"].items()}
        print(format_table("Figure 2", sweep))
        plot_distance_sweep(figure, found["sweep"], source)
    for labels, found in tables.get("junctures", {}).items():
        size = "{boundaries} boundaries, {unpaused} with no pause".format(**found)
        print(format_table(f"Junctures between words, by {labels} ({size})", found["table"]))
    if tunes := tables.get("tunes"):
        for task in "questions", "accents":
            print(format_table(f"Partial analysis-by-synthesis, {task}: % right", tunes[task]))
        print(format_table("Chosen on dev", tunes["chosen_on_dev"]))
    if figures := tables.get("by_seed"):
        rows = {name: {"mean": np.mean(own), "range": own} for name, own in figures.items()}
        print(format_table("Over the seeds, in %", rows))
    for name, table in tables.get("hypotheses", {}).items():
        bounds = f"{name} bounds (offset lead {1000 * table['offset_lead_s']:.0f} ms)"
        print(format_table(f"Partial analysis-by-synthesis on {speech}, {bounds}", table["cases"]))
        for reading, errors in table.get("examples", {}).items():
            listed = ", ".join(f"{hypothesis}: {error:.1f}" for hypothesis, error in errors.items())
            print(f"  {reading} spoken; errors in 0.001 (ln Hz)^2 of {listed}")
