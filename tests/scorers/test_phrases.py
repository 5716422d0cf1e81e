import itertools

import numpy as np
import pytest
from phrase_toys import ALIGNER, corpus, features

from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.scored_lattice import ScoredLattice, run_scorer
from k2_prosody.decoding.search_graph import intersect
from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.system import System
from k2_prosody.phrasing.bigram import BigramConfig, ProsodicBigram
from k2_prosody.phrasing.cues import BoundaryCueModel
from k2_prosody.phrasing.lengthening import train_allophones
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tags import tags_of
from k2_prosody.scorers.phrase_fsa import phrase_fsa
from k2_prosody.scorers.phrases import PhraseConfig, PhraseScorer
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import InputError

TRAIN = corpus(40)
SENTENCES = [(each.words, each.boundary_after) for _, each in TRAIN]


def utterance_of(lattice, scores=None):
    scores = np.zeros((lattice.num_frames, 12), np.float32) if scores is None else scores
    alignment = ALIGNER.align_segments(scores, lattice.segments)
    path, posterior = lattice.segment[lattice.best_path()], np.ones(len(lattice.segments))
    found = Utterance(None, features(len(scores)), alignment, ALIGNER, path, posterior, lattice)
    vars(found)["log_likelihoods"] = scores
    return found


def random_lattice(random):
    """With runs of fillers, an unknown word, and segments that several arcs share."""
    source = np.array([*range(5), *random.integers(0, 4, 5)])
    target = source + np.array([1] * 5 + [*random.integers(1, 3, 5)])
    words = random.choice(["ba", "BEE", "unheard", "<sil>", "<eps>"], len(source)).tolist()
    segments = Segments.from_words(words, source // 2 * 12, (target + 1) // 2 * 12)
    return WordLattice.from_arcs("id", source, target, segments, np.zeros(len(source)))


def paths(graph, state=0):
    if state == graph.num_states - 1:
        yield ()
    for arc in np.flatnonzero(graph.source == state):
        yield from ((arc, *rest) for rest in paths(graph, graph.target[arc]))


def accepted(lattice, fsa):
    """Column sums by (lattice arcs, boundary marks), from k2's intersection."""
    graph, arc, row = intersect(lattice.graph, lattice.segment, fsa)
    found = {}
    for path in map(list, paths(graph)):
        is_word = ~lattice.segments.is_filler[lattice.segment[arc[path]]]
        key = tuple(arc[path]), tuple(fsa.boundary_after[row[path]][is_word])
        assert key not in found
        found[key] = fsa.scores[row[path]].sum(axis=0)
    return found


@pytest.mark.parametrize("context", ["word", "pair"])
@pytest.mark.parametrize("seed", range(6))
def test_the_fsa_holds_every_phrasing_of_every_path_once(context, seed):
    random = np.random.default_rng(seed)
    lattice, bigram = random_lattice(random), ProsodicBigram.train(SENTENCES, BigramConfig(context))
    tag_scores = random.normal(size=(len(lattice.segments), 4, 1))
    found = accepted(lattice, phrase_fsa(utterance_of(lattice), bigram, tag_scores))
    narrow = accepted(lattice, phrase_fsa(utterance_of(lattice), bigram, tag_scores, beam=0))
    assert set(narrow) <= set(found)
    assert sorted(path for path, _ in narrow) == sorted(paths(lattice.graph))
    for path in paths(lattice.graph):
        segment = lattice.segment[list(path)]
        words = lattice.segments.words(segment)
        if not words:
            assert not found.pop((path, ())).any()
            continue
        for inner in itertools.product([False, True], repeat=len(words) - 1):
            marks = np.array([*inner, True])
            acoustic = tag_scores[segment[~lattice.segments.is_filler[segment]], tags_of(marks)]
            expected = bigram.log_ratio(words, marks), acoustic.sum()
            assert found.pop((path, tuple(marks))) == pytest.approx(expected, abs=1e-4)
    assert not found


def test_a_lattice_of_silence_is_accepted():
    lattice = WordLattice.from_arcs("id", [0], [1], Segments.from_words(["<sil>"], [0], [9]), [0])
    assert list(accepted(lattice, scorer("FVFC").score(utterance_of(lattice)))) == [((0,), ())]


def scorer(phone_set):
    durations = train_allophones(
        ALIGNER.model, TRAIN, PHONE_SETS[phone_set], ExplicitDurationConfig()
    )
    deaf, prior = BoundaryCueModel(np.zeros(5), 0.5), np.full(4, 0.25)
    return PhraseScorer(
        PhraseConfig(phone_set), ProsodicBigram.train(SENTENCES), durations, deaf, prior
    )


@pytest.mark.parametrize("phone_set", ["FV", "IPFP"])
def test_results_carry_the_boundaries_that_lengthening_shows(phone_set):
    phrases = scorer(phone_set)
    for scores, transcript in corpus(5, seed=1):
        segments = transcript.alignment.segments
        states = np.arange(len(segments))
        lattice = WordLattice.from_arcs("id", states, states + 1, segments, 0 * states)
        utterance = utterance_of(lattice, scores)
        columns = run_scorer(phrases, utterance)
        system = System(dict.fromkeys(columns.columns, 1.0))
        result = best_result(ScoredLattice(lattice, {"phrases": columns}), system)
        assert [word.boundary_after for word in result.words] == transcript.boundary_after.tolist()
        assert result.scores["phrases.lengthening"] > 1


def test_words_that_cannot_be_aligned_get_no_lengthening_score():
    segments = Segments.from_words(["unheard", "abbey"], [0, 20], [20, 24])
    lattice = WordLattice.from_arcs("id", [0, 1], [1, 2], segments, [0, 0])
    scores = scorer("FVFC").score(utterance_of(lattice)).scores
    assert np.isfinite(scores[:, :3]).all() and not scores[:, 1].any()


def test_a_wrong_phone_set_lists_the_right_ones():
    with pytest.raises(InputError, match="one of IND, FV"):
        from_mapping(PhraseConfig, {"phone_set": "fvcf"})
