"""What the papers' studies share: scorers, aligned references and the headline result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.transcripts import cut_words

__all__ = ["headline", "reference_alignment", "relative_gain", "with_scorers"]


def with_scorers(
    experiment: Experiment, name: str, scorers: Mapping[str, Mapping[str, Any]]
) -> Experiment:
    """Return ``experiment`` if it has these scorers, or else its variant ``name`` with just those.

    ``scorers`` gives each one's settings that the study needs. The recipe's other settings of that
    scorer are kept.
    """
    own = experiment.config.model.scorers
    wanted = {scorer: {**own.get(scorer, {}), **settings} for scorer, settings in scorers.items()}
    if all(own.get(scorer) == settings for scorer, settings in wanted.items()):
        return experiment
    return experiment.variant(name, scorers=wanted)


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
