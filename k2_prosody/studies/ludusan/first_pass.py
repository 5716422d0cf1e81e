"""Stress in the built-in first pass, where it can also change what the search prunes."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path

from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.evaluation.wer import ErrorCounts, score
from k2_prosody.features.cut_features import load_features
from k2_prosody.features.digest import audio_digest
from k2_prosody.features.stress import frame_stress, stress_contour
from k2_prosody.hmm.reinforcement import Reinforcement, reinforce
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.studies.trials import reference_alignment
from k2_prosody.support.atomic import write_json
from k2_prosody.support.parallel import evenly, run_shards
from k2_prosody.text.transcripts import cut_words

__all__ = ["BuiltInPass", "first_pass_errors"]


@dataclass(eq=False)
class BuiltInPass(Experiment):
    """An experiment whose lattices come from the built-in first pass, on a spread of its cuts."""

    sizes: Mapping[str, int] = field(default_factory=dict)
    """The most cuts of each split that is named."""

    @classmethod
    def of(cls, variant: Experiment, sizes: Mapping[str, int]) -> "BuiltInPass":
        """The same as ``variant``, but for its lattices and the number of its cuts."""
        return cls(**{f.name: getattr(variant, f.name) for f in fields(Experiment)}, sizes=sizes)

    def cuts(self, split: str) -> CutSet:
        cuts = super().cuts(split)
        if split not in self.sizes:
            return cuts
        return CutSet.from_cuts(evenly(list(cuts), self.sizes[split]))

    def source(self, split: str) -> None:
        return None


def first_pass_errors(
    experiment: Experiment, split: str, setting: Reinforcement | None, use_reference: bool = False
) -> dict[str, ErrorCounts]:
    """Count each utterance's errors on the first pass's own best path, under ``setting``.

    With ``use_reference``, the syllables come from aligning the reference, which is an oracle.
    """
    model = experiment.model
    stamps = model.stamps["hmm"], model.stamps["transcript_lm"]
    shards = run_shards(
        partial(_write_best_words, model, setting, use_reference),
        experiment.cuts(split),
        experiment.folder / "sweep",
        ".json",
        lambda cut: (cut.id, audio_digest(cut), use_reference and cut_words(cut)),
        (model.config.first_pass, stamps, setting),
        experiment.executor,
        label="First pass",
    )
    texts = {id: words for shard in shards for id, words in json.loads(shard.read_bytes()).items()}
    return score(experiment.references(split), texts)


def _write_best_words(
    model: Model, setting: Reinforcement | None, use_reference: bool, cuts: list[Cut], path: Path
) -> None:
    texts = {}
    for cut in cuts:
        features = load_features(cut, model.config.features)
        scores = model.hmm.log_likelihoods(features)
        if setting:
            if use_reference and (reference := reference_alignment(model, cut, scores)):
                spans = reference.syllables.start_frame, reference.syllables.end_frame
                contour = stress_contour(features.p_values, *spans)
            else:
                contour = frame_stress(features)
            scores = reinforce(scores, contour, setting, non_speech=range(STATES))
        texts[cut.id] = model.first_pass.best_words(scores)
    write_json(path, texts)
