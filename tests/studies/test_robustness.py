"""The studies of small dev sets, other conditions and the ready model, on synthetic speech."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic_speech import LEXICON, RATE, noisy_list, synthetic_cuts

from k2_prosody import read_nbest, write_nbest
from k2_prosody.aligner.corpus_alignment import AlignmentStore
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.studies import conditions, english, small_dev
from k2_prosody.support.config import from_mapping

SETTINGS = {
    "corpus": "generic",
    "lexicon": "lexicon.txt",
    "model": {
        "features": {"sampling_rate": RATE},
        "hmm": {"components": 2, "flat_iterations": 6},
        "scorers": {"spectral": {}, "duration": {}, "prosody_templates": {}},
    },
    "tuning": {"folds": 2, "crf_rounds": 1, "risk_steps": 0, "word_costs": []},
}


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """The first pass ranks each true sentence at random among wrong ones."""
    folder, random = tmp_path_factory.mktemp("robustness"), np.random.default_rng(0)
    LEXICON.write(folder / "lexicon.txt")
    for seed, (split, count) in enumerate({"train": 40, "dev": 20, "test": 16}.items()):
        cuts = synthetic_cuts(folder / "audio" / split, count, seed)
        cuts.to_file(folder / f"{split}.jsonl.gz")
        write_nbest(folder / "lists" / f"{split}.jsonl", [noisy_list(cut, random) for cut in cuts])
    config = from_mapping(RecipeConfig, SETTINGS)
    return Experiment(folder / "exp", config, folder, nbest_dir=folder / "lists")


@pytest.fixture(scope="module")
def more(experiment):
    """A further corpus, as Kaldi data folders."""
    more, random = experiment.corpus_dir / "more", np.random.default_rng(1)
    for seed, split in enumerate(("train", "dev", "test"), 7):
        cuts = synthetic_cuts(more / f"more-{split}", 12, seed)
        (more / split).mkdir()
        (more / split / "wav.scp").write_text(
            "".join(f"{cut.id} {cut.recording.sources[0].source}\n" for cut in cuts)
        )
        texts = (f"{cut.id} {cut.supervisions[0].text}\n" for cut in cuts)
        (more / split / "text").write_text("".join(texts))
        write_nbest(more / "nbest" / f"{split}.jsonl", [noisy_list(cut, random) for cut in cuts])
    return more


def test_the_default_system_mends_most_errors_after_a_small_dev_set(experiment):
    table = small_dev.run(experiment, {"words": [30], "draws": 2})
    assert list(table) == ["30 words, from train's weights", "30 words"]
    for row in table.values():
        assert row["default"] < min(row["baseline"], row["own choice"]) / 2
        assert row["draws worse"] == 0


def test_small_dev_sets_of_another_corpus(experiment, more):
    options = {"words": [20], "draws": 1, "use_priors": [True], "corpora": ["more", "absent"]}
    [(name, row)] = small_dev.run(experiment, options).items()
    texts = (more / "train" / "text").read_text().splitlines()
    assert name == "more, 20 words, from train's weights"
    assert 0 < row["test words"] < sum(len(text.split()) - 1 for text in texts)
    assert row["default"] < row["own choice"] / 2


def test_degraded_audio_changes_the_model_but_not_the_baseline(experiment):
    table = conditions.run(experiment, {"snr_db": -20})
    clean, noisy = table["8 kHz, as it is"], table["noise at -20 dB, as it is"]
    assert clean["baseline"] == noisy["baseline"]
    assert clean["default"] < clean["baseline"] / 2 < noisy["default"]


def test_the_ready_model_learns_from_every_corpus_and_keeps_no_speech(experiment, more):
    louder = (
        replace(each, hypotheses=[replace(h, score=40 * h.score) for h in each.hypotheses])
        for each in read_nbest(experiment.nbest_dir / "test.jsonl")
    )
    write_nbest(experiment.corpus_dir / "scaled" / "test.jsonl", louder)
    scorers = {"ngram": {}, "spectral": {}, "duration": {}}
    options = {"corpora": ["more"], "other_lists": ["scaled"], "model": {"scorers": scorers}}
    (experiment.folder / "english-work/model/scorers/left_over").mkdir(parents=True)
    table = english.run(experiment, options)
    model = Model(experiment.folder / "english")
    assert model.config.scorers == scorers and not model.has_first_pass
    assert {path.name for path in (model.folder / "scorers").iterdir()} == set(scorers)
    assert len(AlignmentStore(experiment.folder / "english-work/model/alignments")) == 40 + 12
    for kind in "lattices", "nbest":
        assert model.tuned(kind).names == model.priors(kind).names == ["baseline", "fast", "full"]
    # On these lattices the systems tie, and `tune` would then take one with more columns.
    tuned = model.tuned("lattices")
    assert tuned.record("baseline")["errors"] == tuned.record("fast")["errors"]
    assert tuned.default == "fast"
    assert list(table) == ["generic", "more", "scaled"]
    assert all(table["scaled"][key] == table["generic"][key] for key in ("gain", "prosody"))
    for name in "generic", "more":
        wer, gain = table[name]["wer"], table[name]["gain"]
        already = min(wer["own choice"], wer["baseline"])
        assert gain["gain"] == pytest.approx(100 - 100 * wer[gain["system"]] / already)
        assert gain["gain"] > 50
