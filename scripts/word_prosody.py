#!/usr/bin/env python
"""Fit the scorer `word_prosody` of the ready model again, and leave its other parts as they are.

DATA holds `librispeech`, `commonvoice/train`, `nbest/train.jsonl` and, in `labels`,
`libritts-train.tsv.gz` and `punctuated-train.txt`. It takes about 20 minutes of one core.
"""

import argparse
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
from k2_prosody.support.digests import file_digest
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.punctuation import MARKS
from k2_prosody.text.transcripts import cut_words, read_transcripts
from k2_prosody.word_prosody.labelled_text import LabelledText, read_labelled_text
from k2_prosody.word_prosody.scorer import LABELLER_FILE, WordProsodyConfig, training_examples
from k2_prosody.word_prosody.training import Example, fit_labeller

_SHARED_WORDS = 5  # The book's marks are taken over where it has so many of the words in a row.


def punctuated_librispeech(data: Path, table: Path) -> Iterator[Cut]:
    """LibriSpeech's training cuts with the book's marks, and with Whisper's where it has none."""
    chapters = defaultdict(list)
    for sentence in read_labelled_text(table, "en"):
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--model", default="english", help="the model's name or folder")
    parser.add_argument(
        "--without-pitch",
        type=Path,
        metavar="FILE",
        help="also write a labeller that hears no pitch, for `bench.py prosody`",
    )
    options = parser.parse_args()
    model, table = Model(options.model), options.data / "labels" / "libritts-train.tsv.gz"
    voices = sorted(read_cuts(options.data / "commonvoice/train"), key=speaker_of)
    given = CutSet.from_cuts([*punctuated_librispeech(options.data, table), *voices])
    cuts, features = training_cuts(given, model.lexicon, model.config), model.config.features
    with tempfile.TemporaryDirectory() as work:
        alignments = align_cuts(cuts, model.aligner, features, Path(work))
        corpus = TrainingCorpus(cuts, alignments, model.aligner, features)
        examples, log_frames = training_examples(corpus)
    settings, text = WordProsodyConfig(), read_labelled_text(table, "en")
    sizes = settings.width, settings.epochs, settings.seed
    labeller = fit_labeller(examples, text, log_frames, settings.rules, *sizes)
    path = model.folder / "scorers" / WORD_PROSODY / LABELLER_FILE
    labeller.save(path)
    if options.without_pitch:
        deaf = [Example(each.text, each.spoken.without_pitch()) for each in examples]
        rules, (network,) = replace(settings.rules, fall_logit=0.0), labeller.text_networks
        fit_labeller(deaf, text, log_frames, rules, *sizes, network).save(options.without_pitch)
    config = replace(model.config, scorers=model.config.scorers | {WORD_PROSODY: {}})
    stamps = model.stamps | {f"scorers/{WORD_PROSODY}": file_digest(path)[:16]}
    write_index(model.folder, config, stamps, True, read_index(model.folder)["named"])


if __name__ == "__main__":
    try:
        main()
    except ProsodyError as error:
        sys.exit(f"Error: {error}")
