#!/usr/bin/env python
"""Write a copy of the ready model whose `word_prosody` hears no pitch, for `bench.py prosody`.

EXP is a folder in which the study `english` has run. It takes about 40 minutes of one core.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from k2_prosody import ProsodyError
from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.model_folder.copying import copy_model
from k2_prosody.model_folder.model import WORD_PROSODY, Model, scorer_setup, write_index
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import TrainingCorpus
from k2_prosody.studies.english.marks import BOOKS, punctuated_cuts
from k2_prosody.studies.english.study import EnglishOptions, corpora_of
from k2_prosody.support.config import fingerprint, from_mapping
from k2_prosody.word_prosody.labelled_text import read_labelled_text
from k2_prosody.word_prosody.scorer import training_examples, training_stretches
from k2_prosody.word_prosody.training import fit_labeller
from k2_prosody.word_prosody.tune_network import NUM_PITCH_INPUTS, TuneNetwork
from k2_prosody.word_prosody.tune_training import Stretch, fit_tune_network


def without_pitch(stretches: Sequence[Stretch], seed: int) -> TuneNetwork:
    """A tune network that is trained without its inputs of pitch, and gives them no weight."""
    is_kept = np.arange(stretches[0].frames.shape[1]) >= NUM_PITCH_INPUTS
    deaf = [each._replace(frames=each.frames * is_kept) for each in stretches]
    network = fit_tune_network(deaf, seed)
    network.front.weight.data[:, :NUM_PITCH_INPUTS] = 0
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path, metavar="EXP")
    parser.add_argument("out", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    experiment, model = Experiment.open(options.exp), Model(options.exp / "english")
    settings = from_mapping(EnglishOptions, experiment.config.studies.get("english"))
    if not (settings.labels and model.labeller):
        raise ProsodyError(f"{model.name} has no scorer '{WORD_PROSODY}'")
    labels, config = experiment.corpus_path(settings.labels), model.config
    own, *others = corpora_of(experiment, settings).values()
    cuts = training_cuts(punctuated_cuts(own, others, labels), model.lexicon, config)
    scorer = scorer_setup(config, WORD_PROSODY, model.name)[1]
    with tempfile.TemporaryDirectory() as work:
        alignments = align_cuts(cuts, model.aligner, config.features, Path(work))
        corpus = TrainingCorpus(cuts, alignments, model.aligner, config.features)
        stretches = training_stretches(corpus, model.labeller.log_frames, scorer)
        # The rule for questions is about pitch, so here only the words say what is one.
        rules = replace(scorer.rules, fall_logit=0.0, rise_logits=(0.0,), going_on_logit=0.0)
        start = replace(model.labeller, tunes=without_pitch(stretches, scorer.seed), rules=rules)
        examples, text = training_examples(corpus, start), read_labelled_text(labels / BOOKS, "en")
    deaf = fit_labeller(examples, text, start, scorer.width, scorer.epochs, scorer.seed)
    copy, part = copy_model(model, options.out), f"scorers/{WORD_PROSODY}"
    deaf.save(copy.folder / part)
    stamps = copy.stamps | {part: fingerprint(copy.stamps[part], "without pitch")}
    write_index(copy.folder, config, stamps, True, copy.named)


if __name__ == "__main__":
    try:
        main()
    except ProsodyError as error:
        sys.exit(f"Error: {error}")
