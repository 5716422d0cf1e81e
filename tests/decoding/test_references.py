"""Transcripts, as the tuner compares them with a lattice's words."""

from lhotse import MonoCut, SupervisionSegment

from k2_prosody.aligner.aligner import with_pauses
from k2_prosody.decoding.inputs import spoken_references
from k2_prosody.decoding.preparation import path_lattice
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.evaluation.wer import count_errors
from k2_prosody.text.lexicon import Lexicon


def test_a_turkish_word_in_capitals_is_no_error():
    lexicon = Lexicon({"IŞIK": [["ı", "ş", "ı", "k"]]}, "tr")
    cut = MonoCut("a", 0, 1, 0, [SupervisionSegment("a", "a", 0, 1, text="Işık.")])
    scored = ScoredLattice(path_lattice("a", with_pauses(["IŞIK"], [0], [100], 100)))
    assert count_errors(spoken_references([cut], lexicon, [scored])["a"], ["IŞIK"]).errors == 0
