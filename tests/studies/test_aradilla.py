import json
from dataclasses import replace

import pytest

from k2_prosody.studies import aradilla
from k2_prosody.studies.aradilla.folds import speaker_folds
from k2_prosody.studies.runner import run_recipe
from k2_prosody.support.errors import ProsodyError

SOME_WORDS = ["me", "knee", "see", "she", "sue", "shoe", "moon", "noon", "soon", "seal", "meal"]


def test_the_study_chooses_on_dev_and_reports_held_out_speakers(synthetic_experiment, capsys):
    experiment = synthetic_experiment
    options = {"folds": 2, "k": [1, 3], "few_templates": 2, "digits": SOME_WORDS}
    results = json.loads(json.dumps(aradilla.run(experiment, options | {"lattices": ["pitch"]})))

    [dev_errors] = results["dev_errors"].values()
    assert dev_errors[f"K = {results['k']}"] == min(dev_errors.values())
    assert results["weights"]["pitch"] == results["weights"]["no pitch"]

    held_out = results["test and folds"]
    texts = [*experiment.references("train").values(), *experiment.references("test").values()]
    assert held_out["first pass"]["words"] == sum(map(len, texts))
    only_digits = sum(set(text) <= set(SOME_WORDS) for text in texts)
    assert 0 < results["digits"]["first pass"]["sentences"] == only_digits < len(texts)

    rows = held_out["templates"]
    assert {"pitch, inferred", "pitch (whole lattice)", "no pitch, 5 templates"} <= rows.keys()
    before, after = held_out["first pass"]["errors"], rows["pitch"]["both"]["errors"]
    assert held_out["oracle"]["errors"] <= after <= before
    before = results["test"]["first pass"]["errors"]
    after = results["test"]["templates"]["pitch"]["both"]["errors"]
    assert results["headline"]["gain"] == pytest.approx(100 * (before - after) / before)
    assert results["headline"]["paper"] == 24.4
    assert "Aradilla, digits" in capsys.readouterr().out


def test_seeds_are_averaged_and_groups_share_out_the_utterances(synthetic_experiment):
    experiment = synthetic_experiment.variant("two-seeds", scorers={})
    experiment.config = replace(experiment.config, seeds=2)
    options = {"k": [1], "pitch_classes": [3], "split_by": "speaker"}
    results = aradilla.run(experiment, options)

    whole, groups = results["test"], [v for k, v in results.items() if k.startswith("test, ")]
    assert whole["first pass"]["words"] == sum(map(len, experiment.references("test").values()))
    assert len(groups) > 1
    for key in "words", "errors":
        assert sum(each["first pass"][key] for each in groups) == whole["first pass"][key]
    row = whole["templates"]["pitch, 3 classes"]["against_first_pass"]
    assert min(row["gain_by_seed"]) <= row["relative_gain"] <= max(row["gain_by_seed"])
    with pytest.raises(ProsodyError, match="split_at needs a number as speaker"):
        aradilla.run(experiment, options | {"split_at": 16})


def test_each_speaker_is_tested_in_one_fold_and_trained_on_in_the_others(synthetic_experiment):
    def speakers(experiment, split):
        return {cut.supervisions[0].speaker for cut in experiment.cuts(split)}

    everyone, tested = speakers(synthetic_experiment, "train"), []
    for fold in speaker_folds(synthetic_experiment, 3):
        assert speakers(fold, "train") == everyone - speakers(fold, "test")
        tested += speakers(fold, "test")
    assert sorted(tested) == sorted(everyone)
    with pytest.raises(ProsodyError, match="5 folds need as many"):
        aradilla.run(synthetic_experiment, {"folds": 5})


def test_the_headline_is_recorded_under_papers(synthetic_experiment, monkeypatch):
    entry = {"gain": 12.5, "p": 0.01, "paper": 24.4}
    path = synthetic_experiment.folder / "results.json"
    monkeypatch.setattr(aradilla, "run", lambda *_: {"headline": entry})
    run_recipe(synthetic_experiment, ["aradilla"])
    assert json.loads(path.read_text())["papers"] == {"aradilla": entry}
    monkeypatch.setattr(aradilla, "run", lambda *_: {})
    run_recipe(synthetic_experiment, ["aradilla"])
    assert json.loads(path.read_text())["papers"] == {}
