"""The whole study, on a few of the French prompts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from k2_prosody.features.config import RhythmogramConfig
from k2_prosody.features.cut_features import load_features
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.scorers.stress import rhythm_events
from k2_prosody.studies.ludusan.stress_agreement import primary_stress_credit
from k2_prosody.studies.runner import run_recipe
from k2_prosody.support.config import from_mapping


def test_tied_syllables_share_the_credit():
    is_primary = np.array([False, True, False])
    credit = [
        primary_stress_credit(np.array(v), is_primary) for v in ([0, 2, 1], [2, 2, 1], [2, 1, 0])
    ]
    assert credit == [1, 0.5, 0]


def test_the_study_gives_every_table(asterisk_fr, tmp_path, capsys):
    pytest.importorskip("soundswallower")
    short = [cut for cut in asterisk_fr["train"] if 1 < cut.duration < 3]
    for split, cuts in {"train": short[:40], "dev": short[:4], "test": short[4:9]}.items():
        type(asterisk_fr[split]).from_cuts(cuts).to_file(tmp_path / f"{split}.jsonl.gz")
    study = {
        "split_by": "gender",
        "first_pass_cuts": {"test": 3},
        "weighted_factors": [1],
        "speech_factors": [50],
        "rescoring_factors": [0.1, 1000],
    }
    model = {
        "language": "fr",
        "features": {"sampling_rate": 8000},
        "hmm": {"components": 1},
        "scorers": {"spectral": {}},
    }
    values = {"corpus": "generic", "lexicon": "french", "model": model}
    config = from_mapping(RecipeConfig, values | {"studies": {"ludusan": study}})
    run_recipe(Experiment(tmp_path / "exp", config, tmp_path), ["ludusan"])

    results = json.loads((tmp_path / "exp/results.json").read_text())["studies"]["ludusan"]
    passes = results["two_passes"]
    assert passes["size"]["test"]["sentences"] == 3 and len(passes["systems"]) == 7
    assert len(set(passes["first_sweep"]["printed"].values())) == 1
    assert len(set(passes["first_sweep"]["weighted"].values())) > 1
    baseline = passes["systems"]["baseline"]
    assert passes["graphs"]["baseline"]["wger"] <= baseline["test"] == baseline["groups"]["f"]
    assert len(passes["oracle"]) == 2
    rescoring = results["rescoring"]
    lexical = rescoring["sweep"]["auditory_nerve, lexical"]
    assert lexical["0.0"] == pytest.approx(rescoring["systems"]["baseline"]["dev"])
    assert lexical["0.0"] < lexical["1000.0"]
    fair = {name: row["dev"] for name, row in rescoring["systems"].items() if "ORACLE" not in name}
    assert len(rescoring["systems"]) - len(fair) == 8 and rescoring["chosen"] in fair
    assert rescoring["chosen"].startswith("energy")
    assert fair[rescoring["chosen"]] == min(wer for name, wer in fair.items() if "energy" in name)
    chosen = rescoring["systems"][rescoring["chosen"]]
    entry = json.loads((tmp_path / "exp/results.json").read_text())["papers"]["ludusan"]
    assert entry == {"gain": chosen["relative_gain"], "p": chosen["wilcoxon_p"], "paper": 2.1}
    assert min(results["agreement"]["nuclei"].values()) > 50
    assert "Table 3" in capsys.readouterr().out
    assert (tmp_path / "exp/ludusan-figure2.png").stat().st_size > 10_000


def test_the_nerve_from_the_audio_is_the_one_that_extraction_stores(synthetic_experiment):
    utterance = next(iter(synthetic_experiment.corpus))
    energy = synthetic_experiment.config.model.features
    nerve = replace(energy, rhythmogram=RhythmogramConfig("auditory_nerve"))
    stored = replace(utterance, features=load_features(utterance.cut, nerve))
    pairs = [(utterance, "auditory_nerve", energy, stored), (stored, "energy", nerve, utterance)]
    for own, front_end, config, other in pairs:
        events = rhythm_events(own, front_end, config)
        np.testing.assert_allclose(events, other.features.p_values, rtol=1e-3)
        assert not np.allclose(events, own.features.p_values)
