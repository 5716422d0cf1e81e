"""The control: each cut's contours are taken from another cut, and their gain must vanish."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.decoding.score_cache import Substitution
from k2_prosody.features.config import FeatureConfig
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.model_folder.system import SYSTEMS, scorers_of, select_columns
from k2_prosody.recipes.experiment import SPLITS, Experiment
from k2_prosody.studies.trials import with_scorers
from k2_prosody.support.config import from_mapping
from k2_prosody.support.tables import format_table

__all__ = ["ControlOptions", "run"]


@dataclass(frozen=True)
class ControlOptions:
    """The settings under ``studies.control``. A scorer that they name is fitted if need be."""

    timing: tuple[str, ...] = (
        *SYSTEMS["realigned"],
        "duration.*",
        "pauses.*",
        "neural.*_duration",
        "neural.*_states",
    )
    """Columns of durations and pauses."""
    contours: tuple[str, ...] = ("neural.*",)
    """Columns that add F0, energy and voicing."""


def _donors(experiment: Experiment) -> dict[str, Cut]:
    """Each cut's donor is half its split away, so as a rule another speaker's."""
    donors: dict[str, Cut] = {}
    for split in SPLITS:
        cuts = list(experiment.cuts(split))
        half = len(cuts) // 2
        donors |= {cut.id: donor for cut, donor in zip(cuts, cuts[half:] + cuts[:half])}
    return donors


def _swapped_features(donors: dict[str, Cut], config: FeatureConfig, cut: Cut) -> CutFeatures:
    own, other = load_features(cut, config), load_features(donors[cut.id], config)
    swapped = np.resize(other.prosody, own.prosody.shape)
    return CutFeatures.from_streams(own.mfcc, swapped, own.log_mel)


def run(experiment: Experiment, options: dict[str, Any]) -> dict[str, Any]:
    """Tune and test timing alone, timing with the true contours, and with the swapped ones.

    Returns:
        For each of the three systems, its WER on dev and test, and its gain on test over timing
        alone with the Wilcoxon p.
    """
    settings = from_mapping(ControlOptions, options, place="studies.control")
    both = settings.timing + settings.contours
    named = [name for name in scorers_of(both) if name.isidentifier()]
    experiment = with_scorers(experiment, "control", {name: {} for name in ("spectral", *named)})
    model = experiment.model
    found = experiment.evaluate_all({"timing": settings.timing, "timing+contours": both})
    scorers = tuple(scorers_of(select_columns(model.columns, settings.contours)))
    features = partial(_swapped_features, _donors(experiment), model.config.features)
    swap = Substitution("swapped", scorers, features)
    found |= experiment.evaluate_all({"timing+swapped": both}, substitution=swap)
    table = {}
    for name, each in found.items():
        against = experiment.compare(found["timing"], each)
        wers = {split: each.wer(split) for split in SPLITS}
        table[name] = {**wers, "gain": against.relative_gain, "p": against.wilcoxon_p}
    print(format_table("WER, and relative gain on test over timing alone, in %", table))
    return table
