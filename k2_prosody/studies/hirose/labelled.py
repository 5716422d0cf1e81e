"""Labelled English speech, aligned so that its labels have times."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.intonation.contour import Contour
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import speaker_of
from k2_prosody.steps.extract import extract
from k2_prosody.studies.hirose.boundaries import LabelledUtterance
from k2_prosody.studies.hirose.junctures import Junctures
from k2_prosody.studies.hirose.tunes import FALLS, RISE, Sentence, read_tunes
from k2_prosody.studies.word_labels import LabelledWord, boundary_labels
from k2_prosody.support.errors import InputError
from k2_prosody.support.textfile import read_lines
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.punctuation import NONE, marks_of

__all__ = ["read_marks", "tune_sentences", "word_labelled"]

logger = logging.getLogger(__name__)


def read_marks(path: Path, language: str, label: int) -> dict[str, list[LabelledWord]]:
    """Read lines of an id and a punctuated text. A mark is the boundary ``label``."""
    labels = {}
    for _, line in read_lines(path):
        id, *text = line.split()
        tokens = spoken_tokens(" ".join(text), language)
        words = (word for token in tokens for word in token.words)
        labels[id] = [
            LabelledWord(word, 0, label * (mark != NONE), 0, 0)
            for word, mark in zip(words, marks_of(tokens))
        ]
    return labels


def word_labelled(
    experiment: Experiment, split: str, labels: Mapping[str, Sequence[LabelledWord]], least: int
) -> tuple[list[LabelledUtterance], list[Junctures]]:
    """A split's labelled utterances, with a boundary wherever the label is ``least`` or more.

    The labels get their times by aligning the transcript, which the detector never sees.
    """
    utterances, junctures = [], []
    for cut, features, alignment in _aligned(experiment, experiment.cuts(split), split):
        if cut.id in labels:
            words = alignment.segments.take(~alignment.segments.is_filler)
            is_boundary = boundary_labels(words.words(), labels[cut.id])[:-1] >= least
            frames = np.column_stack([words.end_frame[:-1], words.start_frame[1:]])
            signal = Contour.from_f0(features.f0_hz), features.intensity_db
            utterances.append(LabelledUtterance(*signal, frames[is_boundary] * FRAME_SHIFT_S))
            junctures.append(Junctures.of(*signal, frames, is_boundary))
    return utterances, junctures


def tune_sentences(
    experiment: Experiment, folder: Path, work: Path
) -> tuple[list[Sentence], list[Sentence]]:
    """The questions and statements of a Kaldi data folder with ``labels.tsv``, as dev and test.

    Dev is every second speaker in alphabetical order, from the first. ``work`` keeps the features.
    """
    config, tunes = experiment.config.model, read_tunes(folder / "labels.tsv").items()
    labels = {id: (tune == RISE, accent) for id, (tune, accent) in tunes if tune in (RISE, *FALLS)}
    cuts = extract(folder, work, config.features, experiment.executor)
    dev_speakers = sorted(set(map(speaker_of, cuts)))[::2]
    places: dict[str | None, set[int]] = {}
    cuts = training_cuts(cuts, experiment.lexicon, config)
    for cut in cuts:
        if cut.id in labels:
            places.setdefault(cut.supervisions[0].text, set()).add(labels[cut.id][1])
    halves: tuple[list[Sentence], list[Sentence]] = [], []
    for cut, features, alignment in _aligned(experiment, cuts, "tunes"):
        contour, words = Contour.from_f0(features.f0_hz), len(alignment.segments.words())
        if cut.id in labels and contour.voiced.any() and not alignment.is_unaligned.any():
            own = tuple(sorted(places[cut.supervisions[0].text]))
            if not 0 <= own[0] <= own[-1] < words:
                cause = f"a prominent_word for the text of {cut.id} is not one of its {words} words"
                raise InputError(folder / "labels.tsv", cause)
            sentence = Sentence(features.f0_hz, alignment, *labels[cut.id], own)
            halves[speaker_of(cut) not in dev_speakers].append(sentence)
    if not all(halves):
        raise InputError(folder, "needs labelled questions or statements of two speakers or more")
    if lost := len(labels) - sum(map(len, halves)):
        logger.warning("%d labelled sentences of %s have no voice or no alignment", lost, folder)
    return halves


def _aligned(
    experiment: Experiment, cuts: Iterable[Cut], name: str
) -> Iterator[tuple[Cut, CutFeatures, Alignment]]:
    config, folder = experiment.config.model.features, experiment.folder / "hirose" / name
    alignments = align_cuts(cuts, experiment.model.aligner, config, folder, experiment.executor)
    for cut in cuts:
        if alignment := alignments.get(cut.id):
            yield cut, load_features(cut, config), alignment
