"""What the papers' studies share: scorers, seeds, aligned references and the headline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.evaluation.significance import compare
from k2_prosody.evaluation.wer import ErrorCounts, total
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.transcripts import cut_words

__all__ = [
    "Errors",
    "compare_seeds",
    "for_each_seed",
    "gain_cells",
    "headline",
    "mean_wer",
    "reference_alignment",
    "relative_gain",
    "with_scorers",
]

Errors = Mapping[str, ErrorCounts]
"""One system's errors in one run, by utterance."""


def with_scorers(
    experiment: Experiment, name: str, scorers: Mapping[str, Mapping[str, Any]]
) -> Experiment:
    """Return ``experiment`` if it has these scorers, or else its variant ``name`` with just those.

    ``scorers`` gives each one's settings that the study needs. The recipe's other settings of that
    scorer are kept.
    """
    own, wanted = experiment.config.model.scorers, _settings(experiment, scorers)
    if all(own.get(scorer) == settings for scorer, settings in wanted.items()):
        return experiment
    return experiment.variant(name, scorers=wanted)


def for_each_seed(
    experiment: Experiment, name: str, scorers: Mapping[str, Mapping[str, Any]]
) -> list[Experiment]:
    """Return :func:`with_scorers`, and then the same under each of the recipe's further seeds.

    A seed draws the HMM's training, and so every alignment that the scorers learn from, and the
    paths that tuning samples. Another machine's rounding changes a run in the same way. All the
    studies share a seed's HMM.
    """
    config, runs = experiment.config, [with_scorers(experiment, name, scorers)]
    for step in range(1, config.seeds):
        hmm = replace(config.model.hmm, seed=config.model.hmm.seed + step)
        tuning = replace(config.tuning, seed=config.tuning.seed + step)
        bare = experiment.variant(f"seed-{step + 1}", hmm=hmm, scorers={})
        bare.config = replace(bare.config, tuning=tuning)
        runs.append(with_scorers(bare, name, _settings(experiment, scorers)))
    return runs


def _settings(
    experiment: Experiment, scorers: Mapping[str, Mapping[str, Any]]
) -> dict[str, dict[str, Any]]:
    own = experiment.config.model.scorers
    return {scorer: {**own.get(scorer, {}), **settings} for scorer, settings in scorers.items()}


def mean_wer(runs: Sequence[Errors]) -> float:
    """The word error rate of one system over all its seeds, in percent."""
    return total(map(total, runs)).wer


def compare_seeds(
    before: Sequence[Errors], after: Sequence[Errors], speakers: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Compare two systems that were each run with the same seeds.

    The runs share their utterances, so they are no new evidence about other speech. The tests
    therefore take each utterance once, with its errors summed over the seeds.

    Returns:
        The fields of ``Comparison``, and each seed's own gain under ``gain_by_seed``.
    """
    sums = [
        {id: total(run[id] for run in runs if id in run) for id in set().union(*runs)}
        for runs in (before, after)
    ]
    gains = [
        relative_gain(total(old).errors, total(new).errors)
        for old, new in zip(before, after, strict=True)
    ]
    return {**compare(sums[0], sums[1], speakers).to_dict(), "gain_by_seed": gains}


def gain_cells(compared: Mapping[str, Any]) -> dict[str, Any]:
    """Pick what a table shows from the result of :func:`compare_seeds`."""
    return {
        "gain": compared["relative_gain"],
        "gain_by_seed": compared["gain_by_seed"],
        "p": compared["wilcoxon_p"],
        "speaker_p": compared["speaker_p"],
    }


def relative_gain(before: float, after: float) -> float:
    """The percentage of the error rate ``before`` that is saved.

    >>> relative_gain(20.0, 19.0)
    5.0
    """
    return 100 * (before - after) / before if before else 0.0


def headline(gain: float, p: float, paper: float) -> dict[str, float]:
    """Make a study's entry for ``papers`` in ``results.json``, which it returns as ``headline``.

    Args:
        gain: Our result in the paper's own main comparison, on held-out speech, in percent.
        p: Its two-sided p-value.
        paper: The paper's result.
    """
    return {"gain": float(gain), "p": float(p), "paper": round(paper, 1)}


def reference_alignment(model: Model, cut: Cut, log_likelihoods: np.ndarray) -> Alignment | None:
    """Align a cut's own transcript, for an oracle or a measurement; None if it does not fit."""
    words = cut_words(cut, lexicon=model.lexicon) or []
    try:
        return model.aligner.align_transcript(log_likelihoods, words)
    except ProsodyError:
        return None
