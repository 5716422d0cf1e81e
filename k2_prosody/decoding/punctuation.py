"""Decoding the marks of a lattice's chosen words.

The odds of the marks sum to one for every string of words, so they cannot rank the strings. Their
FSA is therefore intersected with the best path alone, whose whole sentence it can then read.
"""

from collections.abc import Sequence

import numpy as np

from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import intersect
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.word_lattice import shortest_path_arcs
from k2_prosody.model_folder.model import WORD_PROSODY, Model
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.normalise import Token
from k2_prosody.word_prosody.labeller import Labeller, MarkOdds
from k2_prosody.word_prosody.mark_fsa import mark_fsa, with_list_marks
from k2_prosody.word_prosody.rules import Rules
from k2_prosody.word_prosody.spoken_words import SpokenWords

__all__ = ["best_marks", "check_punctuates", "punctuated", "spoken_words"]


def check_punctuates(model: Model) -> None:
    """Raise unless the model has learnt marks."""
    if not (model.labeller and model.labeller.voice_network):
        raise ProsodyError(
            f"The model {model.name} cannot punctuate: train it on transcripts that have "
            f"punctuation, with the scorer '{WORD_PROSODY}', or use 'english'"
        )


def spoken_words(scored: ScoredLattice, path: np.ndarray) -> SpokenWords:
    """The words among a path's segment ids, with the cues that ``word_prosody`` gave them."""
    cues, lattice = scored.scores[WORD_PROSODY].values, scored.lattice
    assert isinstance(cues, np.ndarray)
    return SpokenWords.along(lattice.segments, cues, path, lattice.num_frames)


def best_marks(odds: MarkOdds, rules: Rules) -> list[int]:
    """The mark after each word, by k2's shortest path through the words and the marks' FSA."""
    fsa, mark = mark_fsa(odds, rules)
    places = np.arange(len(odds.any_mark), dtype=np.int32)
    graph, _, row = intersect(Graph.chain(len(places)), places, fsa)
    return mark[row[shortest_path_arcs(graph, fsa.scores[row, 0])]].tolist()


def punctuated(
    scored: ScoredLattice, path: np.ndarray, tokens: Sequence[Token], labeller: Labeller
) -> list[Token]:
    """Write a path's tokens with marks and capitals. Without audio, they stay as they are."""
    spoken = spoken_words(scored, path)
    if not spoken.cues.any() or (odds := labeller.label(spoken).marks) is None:
        return list(tokens)
    hypotheses = scored.hypotheses or ()
    if any(any(marks) for each in hypotheses for _, marks in each.spellings):
        chosen = next(each for each in hypotheses if list(each.words) == spoken.words)
        odds = with_list_marks(odds, chosen.spellings, labeller.rules)
    written = labeller.orthography.write(tokens, best_marks(odds, labeller.rules))
    return [Token(text, token.words) for text, token in zip(written, tokens) if text]
