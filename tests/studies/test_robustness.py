"""The studies of small dev sets, other conditions and the ready model, on synthetic speech."""

import numpy as np
import pytest
from synthetic_speech import LEXICON, RATE, WORDS, synthetic_cuts

from k2_prosody import Hypothesis, NbestList, write_nbest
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
    """The first pass ranks each true sentence at random among three with one wrong word."""
    folder, random = tmp_path_factory.mktemp("robustness"), np.random.default_rng(0)
    LEXICON.write(folder / "lexicon.txt")
    for seed, (split, count) in enumerate({"train": 40, "dev": 20, "test": 16}.items()):
        cuts, lists = synthetic_cuts(folder / "audio" / split, count, seed), []
        cuts.to_file(folder / f"{split}.jsonl.gz")
        for cut in cuts:
            first, *rest = cut.supervisions[0].text.split()
            texts = [" ".join([word, *rest]) for word in (first, *random.choice(list(WORDS), 3))]
            hypotheses = [Hypothesis(text, -random.exponential()) for text in texts]
            lists.append(NbestList(cut.id, sorted(hypotheses, key=lambda each: -each.score)))
        write_nbest(folder / "lists" / f"{split}.jsonl", lists)
    config = from_mapping(RecipeConfig, SETTINGS)
    return Experiment(folder / "exp", config, folder, nbest_dir=folder / "lists")


def test_the_default_system_mends_most_errors_after_a_small_dev_set(experiment):
    table = small_dev.run(experiment, {"words": [30], "draws": 2})
    assert list(table) == ["30 words, from train's weights", "30 words"]
    for row in table.values():
        assert row["default"] < row["baseline"] / 2 and row["draws worse"] == 0


def test_degraded_audio_changes_the_model_but_not_the_baseline(experiment):
    table = conditions.run(experiment, {"snr_db": -20})
    clean, noisy = table["8 kHz, as it is"], table["noise at -20 dB, as it is"]
    assert clean["baseline"] == noisy["baseline"]
    assert clean["default"] < clean["baseline"] / 2 < noisy["default"]


def test_the_ready_model_keeps_trains_weights_and_no_speech(experiment):
    (experiment.model.folder / "scorers" / "left_over").mkdir()
    table = english.run(experiment, {})
    model = Model(experiment.folder / "english")
    assert list(model.config.scorers) == ["spectral", "duration"] and not model.has_first_pass
    assert len(list((model.folder / "scorers").iterdir())) == 2
    assert model.system("full", "nbest") == experiment.model.priors("nbest").load("no_templates")
    assert model.systems == model.priors("lattices").names == ["baseline", "fast", "full"]
    assert table["nbest"]["default"] < table["nbest"]["baseline"]
    # On these lattices the systems tie, and `tune` would then take one with more columns.
    tuned = model.tuned("lattices")
    assert tuned.record("baseline")["errors"] == tuned.record("fast")["errors"]
    assert tuned.default == "fast"
