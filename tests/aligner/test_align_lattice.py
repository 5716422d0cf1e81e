from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hmm_toys import LEXICON, PHONES, best_score, noise, saying, toy_model

from k2_prosody.aligner import lattice_alignment, word_search
from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.word_search import SearchCosts
from k2_prosody.lattice.nbest import nbest
from k2_prosody.lattice.segments import Segments
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import ProsodyError

ALIGNER = Aligner(toy_model(np.random.default_rng(0)), LEXICON)


def rough(source, target, words, frame, random):
    segments = Segments.from_words(words, frame[source], frame[target])
    scores = random.normal(size=(2, len(words)))
    return WordLattice.from_arcs(
        "u", source, target, segments, *scores, lm_scale=2.0, rough_times=True
    )


def spans(segments):
    times = np.column_stack([segments.start_frame, segments.end_frame])[~segments.is_filler]
    return list(zip(segments.words(), times.tolist()))


@pytest.mark.parametrize("seed", range(5))
def test_one_path_gets_the_times_of_forced_alignment(seed):
    random = np.random.default_rng(seed)
    likelihoods = saying("SIL B IY AA B IY SIL SIL IY B AA SIL", 4)
    likelihoods += noise(random, len(likelihoods))
    # The pause is in the wrong place, and every boundary is off.
    words = ["<sil>", "bee", "<sil>", "abbey", "a", "ba", "<sil>"]
    frame = np.array([0, 18, 30, 42, 92, 112, 126, 144])
    frame[1:-1] += random.integers(-3, 4, 6)
    given = rough(np.arange(7), np.arange(1, 8), words, frame, random)
    lattice = ALIGNER.align_lattice(likelihoods, given)
    found = spans(lattice.segments.take(lattice.segment))
    assert found == spans(ALIGNER.align_transcript(likelihoods, words).segments)
    assert [times for _, times in found] == [[12, 36], [36, 72], [96, 108], [108, 132]]
    assert not lattice.rough_times


@pytest.mark.parametrize("seed", range(30))
def test_word_sequences_keep_their_scores_and_origins_and_tile_the_audio(seed):
    """With words that are missing from the lexicon, and ones with too few frames or none."""
    random = np.random.default_rng(seed)
    frame = np.append(0, np.cumsum(random.choice([0, 1, 2, 9, 20, 70], 6)))
    source = np.append(np.arange(6), random.integers(0, 6, 8))
    target = np.minimum(source + np.append(np.ones(6, int), random.integers(1, 4, 8)), 6)
    words = random.choice(["<sil>", "<sil>", "a", "bee", "abbey", "odd", "[noise]"], 14).tolist()
    before = rough(source, target, words, frame, random)
    total = frame[-1] + seed % 3
    after = ALIGNER.align_lattice(noise(random, total), before)

    def sequences(lattice):
        found = {}
        for path in nbest(lattice, 1000):
            spoken = path[~lattice.segments.is_filler[lattice.segment[path]]]
            assert [words[arc] for arc in lattice.origin[spoken]] == lattice.words(path)
            found[tuple(lattice.words(path))] = lattice.scores()[path].sum()
        return found

    assert sequences(after) == pytest.approx(sequences(before))
    segments, graph = after.segments.take(after.segment), after.graph
    time = np.zeros(graph.num_states, int)
    time[graph.target] = segments.end_frame
    assert (time[graph.source] == segments.start_frame).all() and (segments.frames >= 0).all()
    assert (time[graph.target] == segments.end_frame).all() and time[-1] == total


def listed(texts):
    """An untimed lattice of separate paths, each of which ends in an epsilon with its score."""
    rows = []
    for number, text in enumerate(texts):
        state = 0
        for word in text.split():
            rows.append((state, len(rows) + 2, word, 0.0, -1))
            state = len(rows) + 1
        rows.append((state, 1, "<eps>", -1.0 - number, number))
    source, target, words, am, origin = zip(*rows)
    segments = Segments.from_words(words, [0] * len(rows), [0] * len(rows))
    lattice = WordLattice.from_arcs("u", source, target, segments, am, end=1, timed=False)
    return replace(lattice, origin=np.array(origin, np.int32)[lattice.origin])


def paths_of(lattice):
    """Each word sequence's segments."""
    return {
        " ".join(lattice.words(path)): lattice.segments.take(lattice.segment[path])
        for path in nbest(lattice, 1000)
    }


def test_each_hypothesis_gets_the_best_score_that_enumeration_finds():
    aligner = Aligner(ALIGNER.model, LEXICON, costs=SearchCosts(untranscribed=np.inf))
    durations, random = aligner.model.durations, np.random.default_rng(0)

    def enumerated(scores, words, pauses):
        """The best over pronunciations, and over the numbers of silences round the words."""
        spellings = [[p.phones for p in LEXICON.pronunciations(word)] for word in words]
        best = -np.inf
        for spelt, counts in product(product(*spellings), product(pauses, repeat=len(words) + 1)):
            parts = zip(counts, [*spelt, ()])
            units = [unit for n, phones in parts for unit in [0] * n + [*map(PHONES.index, phones)]]
            if units:
                best = max(best, best_score(durations, scores, units) - 5 * sum(counts))
        return best

    texts = ["a bee", "a a", "a", "ba a", "", "bee"]
    for _ in range(3):
        scores = noise(random, 11, 6)
        scores[:, :3] += 4
        found = paths_of(aligner.align_lattice(scores, listed(texts)))
        assert sorted(found) == sorted(texts)
        for text, segments in found.items():
            total = 0.0
            for s in np.flatnonzero(segments.frames):
                part, words = (
                    scores[segments.start_frame[s] : segments.end_frame[s]],
                    segments.words([s]),
                )
                total += enumerated(part, words, [0] if words else [1, 2, 3])
            assert total == pytest.approx(enumerated(scores, text.split(), range(4)), abs=1e-3)


@pytest.mark.parametrize("max_paths", [200, 1])
def test_an_untimed_lattice_keeps_its_paths_and_few_are_aligned_exactly(max_paths, monkeypatch):
    monkeypatch.setattr(lattice_alignment, "MAX_EXACT_PATHS", max_paths)
    aligner = Aligner(ALIGNER.model, LEXICON, costs=SearchCosts(untranscribed=np.inf))
    for seed in range(10):
        random = np.random.default_rng(seed)
        source = np.append(np.arange(5), random.integers(0, 5, 6))
        target = np.minimum(source + np.append(np.ones(5, int), random.integers(1, 3, 6)), 5)
        words = random.choice(["<eps>", "a", "bee", "ba", "abbey", "odd"], 11).tolist()
        given = replace(rough(source, target, words, np.zeros(6, int), random), timed=False)
        scores = noise(random, 300)
        lattice = aligner.align_lattice(scores, given)
        found = paths_of(lattice)
        assert sorted(found) == sorted(paths_of(given))
        totals = [[each.scores()[p].sum() for p in nbest(each, 1000)] for each in (given, lattice)]
        assert totals[0] == pytest.approx(totals[1])
        for text, segments in found.items() if max_paths > 1 else ():
            own = aligner.align_transcript(scores, text.split()).segments
            assert "odd odd" in text or spans(segments) == spans(own)


def test_empty_cut_off_looping_and_invented_hypotheses():
    scores = saying("SIL B IY AA B IY B AA SIL", 4)
    texts = ["bee abbey ba", "", "bee", "bee ba", "bee " * 18, "bee " * 19, "zebra abbey ba"]
    lattice = ALIGNER.align_lattice(scores, listed(texts))
    found = paths_of(lattice)
    assert list(found) == [text.strip() for text in texts if text != "bee " * 19]
    assert [lattice.origin[path].max() for path in nbest(lattice, 9)] == [0, 1, 2, 3, 4, 6]
    assert spans(found["bee ba"]) == [("bee", [48, 72]), ("ba", [72, 96])]
    assert spans(found["bee"]) in ([("bee", [12, 36])], [("bee", [48, 72])])
    assert found[""].frames.tolist() == [108]
    assert not ALIGNER.align_lattice(scores, listed(["bee " * 19])).num_arcs
    assert paths_of(ALIGNER.align_lattice(scores[:0], listed(["bee", ""]))).keys() == {""}


def test_the_band_follows_long_audio_through_silence_and_loses_no_hypothesis():
    spoken = "B IY B AA " * 150
    scores = saying(spoken + "SIL " * 1500 + spoken)
    whole = "bee ba " * 300
    texts = [whole, "bee ba", "bee ba " + "abbey " * 1790, whole + "a " * 1000]
    found = paths_of(ALIGNER.align_lattice(scores, listed(texts)))
    assert list(found) == [text.strip() for text in texts]
    assert found[whole.strip()].frames.tolist() == [0, *[12] * 300, 9000, *[12] * 300]


@pytest.mark.parametrize("seed", range(5))
def test_narrow_windows_give_long_rival_texts_the_times_of_the_exact_search(seed, monkeypatch):
    random = np.random.default_rng(seed)
    words = random.choice(["bee", "ba", "abbey"], 64).tolist()
    phones = [" ".join(LEXICON.pronunciations(word)[0].phones) for word in words]
    phones[20] += " SIL" * 30
    phones[40] += " AA IY" * 14  # No text has these 2.5 s of speech.
    scores = saying(" ".join(phones), 3)
    scores += noise(random, len(scores))
    rivals = [[*words[:n], word, *words[n + 1 :]] for n, word in zip((5, 30, 60), ("a", "", "a a"))]
    lattice = listed([" ".join(text) for text in (words, *rivals)])
    narrow = paths_of(ALIGNER.align_lattice(scores, lattice))
    assert word_search._EXACT_RIVAL_FRAMES < len(scores) <= word_search.EXACT_FRAMES
    monkeypatch.setattr(word_search, "_EXACT_RIVAL_FRAMES", len(scores))
    exact = paths_of(ALIGNER.align_lattice(scores, lattice))
    assert {t: spans(s) for t, s in narrow.items()} == {t: spans(s) for t, s in exact.items()}


def test_too_many_words_are_refused(monkeypatch):
    monkeypatch.setattr(word_search, "MAX_WINDOW_FRAMES", 1000)
    with pytest.raises(ProsodyError, match="12 words are too many.*limit for this audio is 9"):
        ALIGNER.align_lattice(saying("B IY " * 9), listed(["bee " * 6, "ba " * 6]))


def test_a_transcript_is_found_again_after_long_untranscribed_speech():
    scores = saying("B IY " * 200 + "AA " * 1000 + "B IY " * 400)
    (found,) = paths_of(ALIGNER.align_lattice(scores, listed(["bee " * 600]))).values()
    assert found.frames.tolist() == [0, *[12] * 200, 6000, *[12] * 400]


@pytest.mark.parametrize("seed", range(8))
def test_the_unspoken_words_are_the_best_of_all_subsets(seed):
    costs = SearchCosts(untranscribed=np.inf, unspoken_word=1.0, unspoken_stretch=6.0)
    aligner, random = Aligner(ALIGNER.model, LEXICON, costs=costs), np.random.default_rng(seed)
    words, scores = random.choice(["a", "bee", "ba", "abbey"], 6), noise(random, 24, 4)

    def total(is_spoken):
        if aligner.table.min_frames(words[is_spoken]) > len(scores):
            return -np.inf
        states = aligner.frame_states(scores, words[is_spoken])
        stay, leaves = ALIGNER.model.self_loop[states], np.diff(states, append=-1) != 0
        moves = np.log(np.where(leaves, 1 - stay, stay)).sum() - 5 * (leaves & (states == 2)).sum()
        stretches = (np.diff(is_spoken.astype(int), prepend=1) < 0).sum()
        return scores[range(24), states].sum() + moves - (~is_spoken).sum() - 6 * stretches

    (found,) = paths_of(aligner.align_lattice(scores, listed([" ".join(words)]))).values()
    best = max(total(np.array(subset)) for subset in product([False, True], repeat=6))
    assert total(found.frames[~found.is_filler] > 0) == pytest.approx(best, abs=0.2)
