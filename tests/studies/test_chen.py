import itertools
import json

import numpy as np
import pytest
from hmm_toys import LEXICON
from lhotse import CutSet
from lhotse.supervision import AlignmentItem
from lhotse.utils import fastcopy
from phrase_toys import ALIGNER, corpus

from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig
from k2_prosody.hmm.first_pass.decoder import FirstPass, FirstPassConfig
from k2_prosody.phrasing.first_pass import joint_first_pass
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.tags import untagged
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.studies.chen.boundaries import detection_table, paper_scores
from k2_prosody.studies.chen.designs import DESIGNS, JointSearch, Weights
from k2_prosody.studies.chen.texts import perplexities, read_sentences
from k2_prosody.studies.chen.weights import FineGrid, WeightGrid
from k2_prosody.studies.chen.words import train_bigrams, train_designs
from k2_prosody.studies.runner import run_recipe
from k2_prosody.studies.word_labels import LabelledWord, read_word_labels
from k2_prosody.support.config import from_mapping
from k2_prosody.support.errors import InputError
from k2_prosody.timed_text.intervals import Interval

HEADER = "utterance\tword\tprominence\tboundary\tprominence_value\tboundary_value\n"


def phrasing(marks, pauses=0, shift=0):
    """Words of 300 ms. The pauses after them and the shift are in frames."""
    end = np.cumsum(np.full(len(marks), 30) + np.roll(np.broadcast_to(pauses, len(marks)), 1))
    ends_s = (end + shift) / 100
    return [Interval(t - 0.3, t, "w", boundary_after=bool(m)) for t, m in zip(ends_s, marks)]


@pytest.mark.parametrize("design", DESIGNS[2:], ids=str)
def test_searching_a_plain_lattice_finds_what_a_joint_first_pass_does(design):
    """The joint pass has the durations and the tagged bigram in its k2 graph, and no lattice."""
    train, phone_set = corpus(40), PHONE_SETS[design.phone_set]
    durations = train_designs(ALIGNER.model, train, ExplicitDurationConfig())
    sentences = [(each.words, each.boundary_after) for _, each in train]
    bigrams = train_bigrams(sentences, sentences)
    config = FirstPassConfig(0.7, -1.0, search_beam=200, lattice_beam=60)
    weighted = durations[design.phone_set, design.model].weighted(2.0)
    joint = joint_first_pass(weighted, phone_set, LEXICON, bigrams[design.grammar], config)
    plain = FirstPass(ALIGNER.model, LEXICON, bigrams["PI"].plain, config)
    for scores, transcript in corpus(3, seed=1):
        lattice = plain.decode("id", scores)
        alignment = ALIGNER.align_segments(scores, lattice.segments)
        utterance = Utterance(None, None, alignment, ALIGNER, None, None, lattice)
        vars(utterance)["log_likelihoods"] = scores
        found = JointSearch(utterance, bigrams, durations).best_words(design, Weights(2, 0.7, -1))
        words, marks = untagged(joint.best_words(scores))
        assert [(w.text, w.boundary_after) for w in found] == list(zip(words, marks))
        if design.phone_set == "FVFC":
            assert marks.tolist() == transcript.boundary_after.tolist()


def test_a_bigram_that_has_seen_the_sentences_is_smoothed_less():
    random = np.random.default_rng(0)
    sentences = [
        (random.choice(list("abcdefghijklmnopqrst"), 6).tolist(), random.random(6) < 0.3)
        for _ in range(120)
    ]
    apart, overlapping = (
        train_bigrams(each, sentences[:40]) for each in (sentences[40:], sentences)
    )
    assert overlapping["PD"].config.pair_smoothing <= 1 < 16 <= apart["PD"].config.pair_smoothing


def test_a_lattice_takes_other_bigrams_as_if_they_had_made_it():
    train = corpus(40)
    durations = train_designs(ALIGNER.model, train, ExplicitDurationConfig())
    sentences = [(each.words, each.boundary_after) for _, each in train]
    first, second = (train_bigrams(each, each) for each in (sentences, sentences[:9]))
    config = FirstPassConfig(0.7, -1.0, search_beam=200, lattice_beam=60)

    def search(scores, bigrams):
        lattice = FirstPass(ALIGNER.model, LEXICON, bigrams["PI"].plain, config).decode("u", scores)
        alignment = ALIGNER.align_segments(scores, lattice.segments)
        utterance = Utterance(None, None, alignment, ALIGNER, None, None, lattice)
        vars(utterance)["log_likelihoods"] = scores
        return JointSearch(utterance, bigrams, durations)

    for (scores, _), design in itertools.product(corpus(3, seed=1), DESIGNS[::3]):
        moved, weights = search(scores, first), Weights(2, 3.0, -1)
        moved.best_words(design, weights)  # What it keeps of this must not serve the other bigrams.
        found = moved.with_bigrams(second).best_words(design, weights)
        assert found == search(scores, second).best_words(design, weights)


def test_perplexity_with_the_boundaries_summed_out_is_that_of_brute_force():
    random = np.random.default_rng(0)
    sentences = [
        (random.choice(list("abcde"), 4).tolist(), random.random(4) < 0.4) for _ in range(60)
    ]
    bigram, test = train_bigrams(sentences, sentences)["PD"], sentences[:5]
    total = 0
    for words, _ in test:
        phrasings = [np.array([*each, True]) for each in itertools.product([False, True], repeat=3)]
        ratios = [bigram.log_ratio(words, each) for each in phrasings]
        total += bigram.plain.log_prob(words) + np.logaddexp.reduce(ratios)
    found = perplexities(bigram, test)
    assert found["PD"] == pytest.approx(np.exp(-total / 25))
    assert found["PD, boundaries known"] < found["PD"]


def test_the_fine_grid_finds_the_bottom_of_a_valley_between_its_points():
    grid = FineGrid(10, 0)
    weight, scale, penalty = np.transpose(grid.points)
    errors = 9 * (weight != 2) + 20 * (scale - 10.5) ** 2 + (penalty - 4 * scale + 40) ** 2
    noise = np.random.default_rng(0).normal(0, 2, len(errors))
    assert grid.best(errors + noise) == pytest.approx((2, 10.5, 2), abs=0.25)


def test_a_table_of_text_with_marks_and_unlabelled_words(tmp_path):
    rows = ["s1 Well 1 2", "s1 , NA NA", "s1 x-ray 0 2", "s1 2 NA NA", "s2 . NA NA", "s3 No 0 0"]
    (tmp_path / "text.tsv").write_text("\n".join(["sentence token prominence boundary", *rows]))
    found = [(w, b.tolist()) for w, b in read_sentences(tmp_path / "text.tsv", "en")]
    assert found == [(["well", "x", "ray", "two"], [True, False, True, False]), (["no"], [False])]
    for text, cause in (
        ("a b\n", "line 1: .* boundary"),
        ("word boundary\na 2\n", "the header: a sentence and a token"),
        ("utterance word boundary\nu a\n", "line 2"),
    ):
        (tmp_path / "text.tsv").write_text(text)
        with pytest.raises(InputError, match=cause):
            read_sentences(tmp_path / "text.tsv", "en")


def test_the_papers_scores_on_a_worked_example():
    reference, recognised = (
        {"u": phrasing([0, 1, 0, 0, 1, 0, 0, 1])},
        {"u": phrasing([0, 1, 0, 0, 0, 0, 0, 1], shift=8)},
    )
    expected = {"correct": 87.5, "accuracy": 87.5, "no_boundary": 62.5}
    for side in ("initial", "final"):
        found = paper_scores(reference, recognised, side)
        assert found == pytest.approx({**expected, "precision": 100, "recall": 50, "f1": 200 / 3})
    assert (
        paper_scores(reference, {"u": phrasing([0, 1, 0, 0, 1, 0, 0, 1], shift=11)}, "final")["f1"]
        == 0
    )
    assert paper_scores(reference, {"u": phrasing([])}, "final")["accuracy"] == 0


def test_the_pause_threshold_comes_from_dev_and_the_last_word_does_not_count():
    dev = {"d": phrasing([0, 1, 0, 1], [5, 20, 0, 0])}
    test = {f"t{n}": phrasing([1, 1, 0, 1], [4, 9, 0, 0]) for n in range(20)}
    table = detection_table({"dev": dev, "test": test}, {"oracle": dev | test}, 0)
    assert (table["pause_longer_than_s"], table["junctures"], table["boundaries"]) == (0.05, 60, 40)
    pauses, oracle = table["detectors"].values()
    assert (pauses["dev_f1"], pauses["precision"], pauses["recall"], pauses["p"]) == (
        100,
        100,
        50,
        1,
    )
    assert oracle["f1"] == 100 and oracle["p"] < 0.01


def test_label_tables(tmp_path):
    path = tmp_path / "labels.tsv"
    path.write_text(HEADER + "\r\nu\tHI\t1\t2\t0.5\t1.25\r\n", encoding="utf-16")
    assert read_word_labels(path) == {"u": [LabelledWord("HI", 1, 2, 0.5, 1.25)]}
    for text, cause in [
        (HEADER + "u HI 1 2\n", "line 2: expected 6 columns"),
        (HEADER + "u HI 1 two 0 0\n", "line 2"),
        ("utterance word\n", "no column prominence"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_word_labels(path)


def with_breaks(cut):
    """Made-up indices: one inner boundary, and the last word's."""
    items = [AlignmentItem("4", cut.start + share * cut.duration, 0) for share in (0.5, 1)]
    return fastcopy(cut, supervisions=[fastcopy(cut.supervisions[0], alignment={"break": items})])


def test_the_study_gives_every_table_and_resumes(asterisk_en, tmp_path, capsys, monkeypatch):
    short = [cut for cut in asterisk_en["train"] if 1.5 < cut.duration < 3.5]
    (tmp_path / "labels").mkdir()
    for split, cuts in {"train": short[:40], "dev": short[:4], "test": short[4:10]}.items():
        marked = [cuts[0], *map(with_breaks, cuts[1:])]
        CutSet.from_cuts(marked).to_file(tmp_path / f"{split}.jsonl.gz")
        rows = [
            f"{cut.id}\t{word}\t0\t{2 * (n == 1)}\t0\t0\n"
            for cut in cuts
            for n, word in enumerate(cut.supervisions[0].text.upper().split())
        ]
        (tmp_path / "labels" / f"wavelet-{split}.tsv").write_text(HEADER + "".join(rows))
    values = {
        "corpus": "generic",
        "model": {
            "features": {"sampling_rate": 8000},
            "hmm": {"components": 1},
            "scorers": {"spectral": {}, "phrases": {"durations": {"iterations": 1}}},
        },
        "tuning": {"crf_rounds": 1, "risk_steps": 0, "search_trials": 0, "word_costs": []},
        "studies": {
            "chen": {
                "labels": "labels",
                "text": "labels/wavelet-train.tsv",
                "text_words": [30],
                "dev_cuts": 1,
                "test_cuts": 3,
                "first_pass": {"lm_scale": 7},
                "phone_sets": ["FVFC"],
            }
        },
    }
    experiment = Experiment(tmp_path / "exp", from_mapping(RecipeConfig, values), tmp_path)
    run_recipe(experiment, ["chen"])

    results = json.loads((tmp_path / "exp/results.json").read_text())["studies"]["chen"]
    assert results["reference_labels"] == "ToBI"
    against = results["detection"]["against"]
    assert (against["ToBI"]["utterances"], against["wavelet labels"]["utterances"]) == (5, 6)
    words = results["words"]
    assert words["utterances"] == 3 and len(words["table_4"]) == 8
    assert min(row["accuracy"] for row in words["table_4"].values()) > 50  # it trained on these
    assert round(words["table_4"]["IND PI HMM"]["lm_scale"] / 7, 6) in WeightGrid.SCALE_FACTORS
    assert words["table_6"]["IND PI HMM"]["recall"] == 0 < words["table_6"]["FVFC PD EDHMM"]["f1"]
    assert results["lattices"]["accuracy"]["phrases"] > 50
    best = words["table_4"]["FVFC PD EDHMM"]
    entry = json.loads((tmp_path / "exp/results.json").read_text())["papers"]["chen"]
    assert entry == {"gain": best["gain"], "p": best["p"], "paper": 3.8}
    assert len(results["overlap"]["table_4"]) == 8
    small, whole = results["texts"]["perplexity"].values()
    assert small["words"] == pytest.approx(30, abs=12) and whole["PI"] < small["PI"]
    for rows in results["texts"]["gains"].values():
        assert rows["sample 1"]["accuracy"] <= rows["all"]["accuracy"] > 50
    printed = capsys.readouterr().out
    assert all(f"Table {number}" in printed for number in range(2, 7))
    assert (tmp_path / "exp/studies/chen/rhymes.png").stat().st_size > 10_000

    monkeypatch.delattr(WeightGrid, "errors")
    run_recipe(experiment, ["chen"])
    assert capsys.readouterr().out == printed
