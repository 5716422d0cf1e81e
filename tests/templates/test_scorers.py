"""The template scorers and their studies, on a miniature of real speech."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from k2_prosody.decoding.scored_lattice import ScoredLattice, run_scorer
from k2_prosody.decoding.search_graph import compose
from k2_prosody.lattice.segments import Segments
from k2_prosody.model_folder.system import System
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.scorers.word_templates import WordTemplateScorer
from k2_prosody.studies.aradilla.lists import hypotheses_of
from k2_prosody.support.config import from_mapping
from k2_prosody.templates.search import all_pairs
from k2_prosody.text.lexicon import Lexicon

EVERY_LEVEL = {"levels": ["phone", "syllable", "word"], "longer_store": {"min_templates": 2}}
SCORERS = {
    "templates": {
        **EVERY_LEVEL,
        "k": 3,
        "phone_store": {"min_templates": 20, "sharpening": 3},
    },
    "prosody_templates": {**EVERY_LEVEL, "k": 3},
    "word_templates": {"k": 2, "store": {"min_templates": 1, "standardise": True, "exact": True}},
}


@pytest.fixture(scope="module")
def experiment(asterisk_en, tmp_path_factory):
    """AN4's layout. The 'speakers' share recordings, so that a tiny model can recognise them."""
    root, cmudict = tmp_path_factory.mktemp("templates"), Lexicon.cmudict()
    said = [(cut, cut.supervisions[0].text.split()) for cut in asterisk_en["train"]]
    said = [
        (c, w) for c, w in said if 1 < c.duration < 2 and 2 < len(w) == sum(x in cmudict for x in w)
    ]
    (root / "etc").mkdir()
    for part, speakers in (("train", {"a": 12, "b": 4, "c": 12}), ("test", {"d": 3})):
        ids, lines = [], []
        for speaker, count in speakers.items():
            (root / "wav" / speaker).mkdir(parents=True)
            for n, (cut, words) in enumerate(said[:count]):
                ids.append(f"{speaker}/{speaker}{n}")
                lines.append(f"{' '.join(words)} ({speaker}{n})")
                shutil.copy(cut.recording.sources[0].source, root / f"wav/{ids[-1]}.wav")
        (root / f"etc/an4_{part}.fileids").write_text("\n".join(ids))
        (root / f"etc/an4_{part}.transcription").write_text("\n".join(lines))
    words = {word for _, words in said[:12] for word in words}
    Lexicon({w: [cmudict.pronunciations(w)[0].phones] for w in words}).write(root / "etc/an4.dic")
    settings = {
        "corpus": "an4",
        "corpus_options": {"dev_every": 2},
        "lexicon": "etc/an4.dic",
        "tuning": {"folds": 2, "crf_rounds": 1, "risk_steps": 1},
        "model": {
            "scorers": SCORERS,
            "network": {"width": 32, "layers": 2, "bottleneck": 16},
            "letter_to_sound": False,  # The tests need a word that has no phones.
            "features": {"sampling_rate": 8000},
            "hmm": {"components": 1, "flat_iterations": 4},
            "lattices": {"beam": 60},
        },
    }
    return Experiment(root / "exp", from_mapping(RecipeConfig, settings), root)


def with_segments(utterance, words, start_frame, end_frame):
    segments = Segments.from_words(words, start_frame, end_frame)
    alignment = utterance.aligner.align_segments(utterance.log_likelihoods, segments)
    spoken = Utterance.spoken(utterance.cut, utterance.features, alignment, utterance.aligner)
    return replace(spoken, network=utterance.network)


def columns_of(experiment, name, utterance):
    scorer = experiment.model.scorer(name)
    return dict(zip(scorer.columns, scorer.score(utterance).T, strict=True))


def fit_words(experiment, folder, **settings):
    config = from_mapping(WordTemplateScorer.Config, SCORERS["word_templates"] | settings)
    folder.mkdir(exist_ok=True)
    WordTemplateScorer.fit(experiment.corpus, config, folder)
    return WordTemplateScorer.load(folder, config)


@pytest.mark.parametrize(
    ("scorer", "columns"),
    [
        ("templates", ["dtw", "syllable_dtw", "word_dtw", "duration"]),
        ("prosody_templates", ["duration", "pitch_mean"]),
        ("word_templates", ["dtw"]),
    ],
)
def test_the_spoken_word_beats_its_rivals(experiment, scorer, columns):
    rivals, wins = sorted(experiment.model.lexicon.words)[::3], []
    for utterance in list(experiment.corpus)[:5]:
        segments = utterance.segments
        for n in np.flatnonzero(~segments.is_filler & (segments.frames > 20)):
            words = [*segments.words([n]), *rivals]
            span = (
                [frames[n]] * len(words) for frames in (segments.start_frame, segments.end_frame)
            )
            found = columns_of(experiment, scorer, with_segments(utterance, words, *span))
            wins.append([found[name][0] > np.nanmedian(found[name][1:]) for name in columns])
    assert len(wins) > 5 and (np.mean(wins, axis=0) >= 0.8).all()


@pytest.mark.parametrize("name", SCORERS)
def test_odd_segments_get_neutral_scores(experiment, name):
    utterance = next(iter(experiment.corpus))
    word, end = utterance.segments.words()[0], utterance.features.num_frames
    odd = with_segments(utterance, ["zzz", "<eps>", word, "<sil>"], [0, 5, 5, 0], [30, 5, 6, end])
    scores = run_scorer(experiment.model.scorer(name), odd)
    found = dict(zip(scores.columns, scores.values.T))
    assert not scores.values[1].any()
    if name != "prosody_templates":
        missing = "templates.dtw_missing" if name == "templates" else "word_templates.missing"
        assert found[missing][[0, 2]].tolist() == [30, 1]
        assert found[f"{name}.dtw"][[0, 2]].tolist() == [0, 0]
    for words in (["<eps>"], ["zzz"], ["<sil>"]):
        alone = with_segments(utterance, words, [0], [9 * (words != ["<eps>"])])
        assert np.abs(run_scorer(experiment.model.scorer(name), alone).values).max() < 1e3


@pytest.mark.parametrize(
    "prior", [{"attribute": "none"}, {"thresholds": [9999]}, {"thresholds": [1]}]
)
def test_word_scores_differ_as_equation_1_does(experiment, tmp_path, prior):
    scorer, train = fit_words(experiment, tmp_path, prior=prior), list(experiment.corpus)
    examples = {}
    for utterance in train:
        segments, frames = utterance.segments, scorer.space.frames(utterance.features)
        for word, start, end in zip(segments.word, segments.start_frame, segments.end_frame):
            examples.setdefault(segments.vocabulary[word], []).append(frames[start:end])
    std = np.concatenate([frames for own in examples.values() for frames in own]).std(axis=0)
    words = train[0].segments.words()[:2]
    query = scorer.space.frames(train[1].features)[10:90] / std
    distances = [
        np.sort(all_pairs([query], [x / std for x in examples[w]], scorer.config.warp)[0])[
            :2
        ].mean()
        for w in words
    ]
    scores = scorer.score(with_segments(train[1], words, [10, 10], [90, 90]))[:, 0]
    assert scores[0] - scores[1] == pytest.approx(distances[1] - distances[0], abs=0.05)


def test_an_empty_class_borrows_from_the_others(experiment, tmp_path):
    utterance = next(iter(experiment.corpus))
    words = utterance.segments.words()[:2]
    utterance = with_segments(utterance, words, [10, 10], [90, 90])
    prior = {"thresholds": [9999], "infer": True}
    full, empty = fit_words(experiment, tmp_path, prior=prior).class_scores(utterance)
    assert full[:, 0].all()
    np.testing.assert_allclose(empty, full)


def test_inferring_the_class_on_k2_takes_the_best_of_the_classes(experiment, tmp_path):
    scorer = fit_words(experiment, tmp_path, prior={"classes": 3, "infer": True})
    assert np.ptp(np.bincount(scorer.store.group)) < len(scorer.store) / 3
    for utterance in experiment.utterances("dev"):
        lattice = utterance.lattice
        by_class = scorer.class_scores(utterance)[:, lattice.segment, 0] + lattice.am
        best = [scores[lattice.graph.best_arcs(scores)].sum() for scores in by_class]
        scored = ScoredLattice(lattice, {scorer.name: run_scorer(scorer, utterance)})
        search = compose(scored, ["first_pass.am", "word_templates.dtw"])
        scores = search.scores(np.ones(2))
        assert np.ptp(best) > 1
        assert scores[search.graph.best_arcs(scores)].sum() == pytest.approx(max(best), abs=0.05)


def test_equation_3_runs_from_the_likelihood_to_the_templates(experiment):
    each = next(
        h
        for h in hypotheses_of(experiment, "dev", System(), {}, 10)
        if len(h.lattice.segments.vocabulary) > len(h.reference) + 1
    )
    segments = each.lattice.segments
    wrong = [segments.vocabulary[w] not in [*each.reference, "<sil>"] for w in segments.word]
    each = replace(each, gains={"perverse": np.array([wrong], float)})
    assert each.errors("perverse", 0).errors == each.oracle_errors().errors == 0
    assert each.errors("perverse", 1).errors > 0
