"""Explicit durations against the plain HMM, on a recipe's training cuts and one core.

Both sides are given the Gaussians' likelihoods, which cost more than either and are timed apart.
``ratio`` is the plain HMM's CPU time over that of explicit durations, in the worst task.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._timing import cpu_seconds
from k2_prosody.hmm.explicit_durations.search import (
    UnitChain,
    align_chains,
    realign,
    recognise_units,
)
from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig, train_durations
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import Utterance


def _seconds(work: Callable[[], Any]) -> float:
    """The best of three runs, so that compilation does not count."""
    return min(cpu_seconds(work) for _ in range(3))


def _chain(utterance: Utterance) -> UnitChain:
    model, alignment = utterance.aligner.model, utterance.alignment
    no_boundaries = np.zeros(len(alignment.segments.words()), bool)
    transcript = PhraseTranscript(alignment, model.phones, no_boundaries)
    units = [model.durations.unit_ids[name] for name in transcript.allophones(PHONE_SETS["IND"])]
    return UnitChain(np.array(units, np.int32), transcript.end_frame)


def run(arguments: Sequence[str]) -> dict[str, Any]:
    parser = argparse.ArgumentParser(prog="bench.py durations", description=__doc__)
    parser.add_argument("--exp", type=Path, required=True, help="a recipe's folder")
    parser.add_argument("--cuts", type=int, default=150)
    options = parser.parse_args(arguments)
    corpus = Experiment.open(options.exp).corpus
    complete = (each for each in corpus if not each.alignment.is_unaligned.any())
    spoken, aligner = list(islice(complete, options.cuts)), corpus.aligner
    examples = [(each.log_likelihoods, _chain(each)) for each in spoken]
    plain = aligner.model.durations
    explicit = train_durations(plain, examples)

    def train(durations: Durations) -> None:
        kind = ExplicitDurationConfig("geometric" if durations is plain else "explicit")
        train_durations(plain, examples, kind)

    def transcripts(durations: Durations) -> None:
        for each, example in zip(spoken, examples):
            aligner.align_transcript(each.log_likelihoods, each.segments.words())
            if durations is explicit:
                realign(durations, *example)

    def words(durations: Durations) -> None:
        for each in spoken:
            phones = each.alignment.phone, each.alignment.phone_offsets
            frames = each.segments.start_frame, each.segments.end_frame
            align_chains(durations, each.log_likelihoods, *phones, *frames)

    def phone_loop(durations: Durations) -> None:
        for each in spoken:
            recognise_units(durations, each.log_likelihoods)

    audio_s = sum(each.cut.duration for each in spoken)
    shared = _seconds(lambda: [aligner.model.log_likelihoods(each.features) for each in spoken])
    tasks = {
        task.__name__: [1e3 * _seconds(partial(task, d)) / audio_s for d in (plain, explicit)]
        for task in (train, transcripts, words, phone_loop)
    }
    print(f"ms a second of audio, over {audio_s:.0f} s; likelihoods {1e3 * shared / audio_s:.2f}")
    for name, (before, after) in tasks.items():
        print(f"{name:<12} plain {before:.3f}  explicit {after:.3f}  {after / before:.1f} times")
    return {"ms_a_second": tasks, "ratio": min(before / after for before, after in tasks.values())}
