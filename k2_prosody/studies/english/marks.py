"""Punctuation for LibriSpeech's transcripts, which have none, so that marks can be learnt."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.lattice.formats.nbest.files import read_nbest
from k2_prosody.scorers.protocol import speaker_of
from k2_prosody.studies.english.speech import Speech
from k2_prosody.text.normalise import spoken_tokens
from k2_prosody.text.punctuation import MARKS, marks_of
from k2_prosody.text.transcripts import cut_text, cut_words, read_transcripts
from k2_prosody.word_prosody.labelled_text import LabelledText, read_labelled_text

__all__ = ["BOOKS", "punctuated_cuts"]

BOOKS = "libritts-train.tsv.gz"
"""The file of LibriTTS's text in the folder of labels."""

_SHARED_WORDS = 5  # The book's marks are taken over where it has so many of the words in a row.


def punctuated_cuts(librispeech: Speech, others: Sequence[Speech], labels: Path) -> CutSet:
    """LibriSpeech's training cuts with marks, then those of the corpora that have their own."""
    cuts = list(_with_marks(librispeech, labels))
    for corpus in others:
        own = sorted(corpus.cuts["train"], key=speaker_of)
        has_marks = [any(marks_of(spoken_tokens(cut_text(cut) or ""))) for cut in own]
        cuts += own if np.mean(has_marks) > 0.5 else []
    return CutSet.from_cuts(cuts)


def _with_marks(librispeech: Speech, labels: Path) -> Iterator[Cut]:
    """The cuts with the book's marks, and with the recogniser's where the book has none."""
    chapters = defaultdict(list)
    for sentence in read_labelled_text(labels / BOOKS, "en"):
        chapters["-".join(sentence.name.split("_")[:2])].append(sentence)
    known = read_transcripts(labels / "punctuated-train.txt")
    heard = {each.id: each.hypotheses[0].text for each in read_nbest(librispeech.lists["train"])}
    for cut in librispeech.cuts["train"]:
        words = cut_words(cut, "en") or []
        marks = np.zeros(len(words), int)
        _copy_marks([LabelledText.of("", spoken_tokens(heard[cut.id]))], words, marks, 1)
        _copy_marks(chapters[cut.id.rpartition("-")[0]], words, marks, _SHARED_WORDS)
        if cut.id in known:
            matched = LabelledText.of("", spoken_tokens(" ".join(known[cut.id])))
            _copy_marks([matched], words, marks, 1)
        text = " ".join(word + MARKS[mark] for word, mark in zip(words, marks))
        yield replace(cut, supervisions=[replace(cut.supervisions[0], text=text.upper())])


def _copy_marks(
    texts: Sequence[LabelledText], words: list[str], marks: np.ndarray, fewest: int
) -> None:
    """Overwrite ``marks`` wherever ``texts`` have at least ``fewest`` of the words in a row."""
    their_words = [word for text in texts for word in text.words]
    their_marks = [mark for text in texts for mark in text.marks]
    matcher = SequenceMatcher(None, their_words, words, False)
    for first, start, size in matcher.get_matching_blocks():
        if size >= fewest:
            marks[start : start + size] = their_marks[first : first + size]
