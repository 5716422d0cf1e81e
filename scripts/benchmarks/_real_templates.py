"""Phone and word templates cut from real speech, for the template benchmarks."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import DATA
from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.features.cut_features import CutFeatures, FeatureConfig, load_features
from k2_prosody.hmm.model.observations import observations
from k2_prosody.hmm.training import HmmConfig, fit_hmm
from k2_prosody.network.frame_sample import FrameSample, label_frames
from k2_prosody.support.errors import ProsodyError
from k2_prosody.templates.spaces import FrameSpace, SpaceConfig
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.transcripts import cut_words


@dataclass(frozen=True)
class Speech:
    name: str
    phones: tuple[str, ...]
    train: list[tuple[CutFeatures, Alignment]]
    dev: list[tuple[CutFeatures, Alignment]]
    space: FrameSpace


def add_corpus_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--corpus", type=Path, help="AN4, or a folder that holds an4/")
    parser.add_argument("--dims", type=int, default=SpaceConfig.dims, help="of a frame")


def aligned_speech(options: argparse.Namespace) -> Speech:
    """AN4, or the Asterisk prompts without it, aligned by a small HMM, with an LDA space."""
    folder = options.corpus or (DATA if DATA.is_dir() else None)
    name = "an4" if folder else "asterisk"
    cuts, config = prepare_corpus(name, folder), FeatureConfig(16000 if folder else 8000)
    spoken = {
        split: [(load_features(cut, config), cut_words(cut) or []) for cut in cuts[split]]
        for split in ("train", "dev")
    }
    lexicon = Lexicon.cmudict()
    examples = ((observations(features), words) for features, words in spoken["train"])
    model = fit_hmm(examples, lexicon, HmmConfig(components=2, flat_iterations=6))
    train, dev = (_aligned(Aligner(model, lexicon), part) for part in spoken.values())
    settings, num_phones = SpaceConfig("lda", options.dims), len(model.phones)
    labelled = (label_frames(*pair, num_phones) for pair in train)
    sample = FrameSample.collect(labelled, num_phones, settings.max_states)
    return Speech(name, model.phones, train, dev, FrameSpace.fit(sample, settings))


def examples_by_label(speech: Speech, split: str, level: str) -> dict[str | int, list[np.ndarray]]:
    """The frames of each phone or word of a split."""
    examples: dict[str | int, list[np.ndarray]] = {}
    for features, alignment in getattr(speech, split):
        frames, segments = speech.space.frames(features), alignment.segments
        if level == "phone":
            spans = zip(alignment.phone.tolist(), alignment.start_frame, alignment.end_frame)
        else:
            words = ~segments.is_filler
            spans = zip(segments.words(), segments.start_frame[words], segments.end_frame[words])
        for label, start, end in spans:
            examples.setdefault(label, []).append(frames[start:end])
    return examples


def _aligned(
    aligner: Aligner, spoken: list[tuple[CutFeatures, list[str]]]
) -> list[tuple[CutFeatures, Alignment]]:
    pairs = []
    for features, words in spoken:
        try:
            scores = aligner.model.log_likelihoods(features)
            pairs.append((features, aligner.align_transcript(scores, words)))
        except ProsodyError as error:
            print(f"left out a cut: {error}")
    return pairs
