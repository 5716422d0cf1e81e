#!/usr/bin/env python
"""Fit the scorer `word_prosody` of the ready model again, and leave its other parts as they are.

DATA holds `librispeech`, `commonvoice/train`, `nbest/train.jsonl` and, in `labels`,
`libritts-train.tsv.gz` and `punctuated-train.txt`. It takes about 40 minutes of one core.
"""

import argparse
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody import ProsodyError, read_nbest
from k2_prosody.aligner.corpus_alignment import align_cuts
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.librispeech import prepare_librispeech
from k2_prosody.model_folder.model import WORD_PROSODY, Model, read_index, write_index
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.scorers.protocol import TrainingCorpus, speaker_of
from k2_prosody.support.config import fingerprint
from k2_prosody.support.digests import file_digest
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.punctuation import MARKS
from k2_prosody.text.transcripts import cut_words, read_transcripts
from k2_prosody.word_prosody.labelled_text import LabelledText, read_labelled_text
from k2_prosody.word_prosody.labeller import Labeller
from k2_prosody.word_prosody.scorer import (
    WordProsodyConfig,
    first_labeller,
    training_examples,
    training_stretches,
    usual_lengths,
)
from k2_prosody.word_prosody.training import fit_labeller
from k2_prosody.word_prosody.tune_network import NUM_PITCH_INPUTS, TuneNetwork
from k2_prosody.word_prosody.tune_training import Stretch, fit_tune_network

_SETTINGS = WordProsodyConfig(resyntheses=3)
_SHARED_WORDS = 5  # The book's marks are taken over where it has so many of the words in a row.


def punctuated_librispeech(data: Path, books: Sequence[LabelledText]) -> Iterator[Cut]:
    """LibriSpeech's training cuts with the book's marks, and with Whisper's where it has none."""
    chapters = defaultdict(list)
    for sentence in books:
        chapters["-".join(sentence.name.split("_")[:2])].append(sentence)
    known = read_transcripts(data / "labels" / "punctuated-train.txt")
    whisper = {each.id: each.hypotheses[0].text for each in read_nbest(data / "nbest/train.jsonl")}
    for cut in prepare_librispeech(data / "librispeech")["train"]:
        words = cut_words(cut, "en")
        marks = np.zeros(len(words), int)
        copy_marks([LabelledText.of("", spoken_tokens(whisper[cut.id]))], words, marks, 1)
        copy_marks(chapters[cut.id.rpartition("-")[0]], words, marks, _SHARED_WORDS)
        if cut.id in known:
            copy_marks(
                [LabelledText.of("", spoken_tokens(" ".join(known[cut.id])))], words, marks, 1
            )
        text = " ".join(word + MARKS[mark] for word, mark in zip(words, marks))
        yield replace(cut, supervisions=[replace(cut.supervisions[0], text=text.upper())])


def copy_marks(
    texts: Sequence[LabelledText], words: list[str], marks: np.ndarray, fewest: int
) -> None:
    """Overwrite ``marks`` wherever ``texts`` have at least ``fewest`` of the words in a row."""
    their_words = [word for text in texts for word in text.words]
    their_marks = [mark for text in texts for mark in text.marks]
    for first, start, size in SequenceMatcher(
        None, their_words, words, False
    ).get_matching_blocks():
        if size >= fewest:
            marks[start : start + size] = their_marks[first : first + size]


def without_pitch(stretches: Sequence[Stretch]) -> TuneNetwork:
    """A tune network that is trained without its inputs of pitch, and gives them no weight."""
    is_kept = np.arange(stretches[0].frames.shape[1]) >= NUM_PITCH_INPUTS
    deaf = [each._replace(frames=each.frames * is_kept) for each in stretches]
    network = fit_tune_network(deaf, _SETTINGS.seed)
    network.front.weight.data[:, :NUM_PITCH_INPUTS] = 0
    return network


def install(labeller: Labeller, model: Model) -> None:
    """Put the labeller in the model's folder, under a stamp that follows its files."""
    folder = model.folder / "scorers" / WORD_PROSODY
    labeller.save(folder)
    stamp = fingerprint([file_digest(path) for path in sorted(folder.iterdir())])
    config = replace(model.config, scorers=model.config.scorers | {WORD_PROSODY: {}})
    stamps = model.stamps | {f"scorers/{WORD_PROSODY}": stamp}
    write_index(model.folder, config, stamps, True, read_index(model.folder)["named"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--model", default="english", help="the model's name or folder")
    parser.add_argument(
        "--without-pitch",
        type=Path,
        metavar="FOLDER",
        help="also write a copy of the model that hears no pitch, for `bench.py prosody`",
    )
    options = parser.parse_args()
    model = Model(options.model)
    text = read_labelled_text(options.data / "labels" / "libritts-train.tsv.gz", "en")
    voices = sorted(read_cuts(options.data / "commonvoice/train"), key=speaker_of)
    given = CutSet.from_cuts([*punctuated_librispeech(options.data, text), *voices])
    cuts, features = training_cuts(given, model.lexicon, model.config), model.config.features

    def fitted(start: Labeller) -> Labeller:
        sizes = _SETTINGS.width, _SETTINGS.epochs, _SETTINGS.seed
        return fit_labeller(training_examples(corpus, start), text, start, *sizes)

    with tempfile.TemporaryDirectory() as work:
        alignments = align_cuts(cuts, model.aligner, features, Path(work))
        corpus = TrainingCorpus(cuts, alignments, model.aligner, features)
        log_frames = usual_lengths(corpus)
        stretches = training_stretches(corpus, log_frames, _SETTINGS)
        tunes = fit_tune_network(stretches, _SETTINGS.seed)
        labeller = fitted(first_labeller(log_frames, tunes, _SETTINGS.rules))
        install(labeller, model)
        if options.without_pitch:
            # The rule for questions is about pitch, so here only the words say what is one.
            rules = replace(labeller.rules, fall_logit=0.0, rise_logits=(0.0,), going_on_logit=0.0)
            deaf = fitted(replace(labeller, tunes=without_pitch(stretches), rules=rules))
            shutil.copytree(model.folder, options.without_pitch, dirs_exist_ok=True)
            install(deaf, Model(options.without_pitch))


if __name__ == "__main__":
    try:
        main()
    except ProsodyError as error:
        sys.exit(f"Error: {error}")
