import json

import pytest

from k2_prosody.model_folder.model import Model
from k2_prosody.studies import seppi

LDA = {"space": {"kind": "lda"}, "phone_store": {"min_templates": 20}}


def test_the_study_builds_the_papers_baseline(synthetic_experiment):
    templates = LDA | {"longer_store": {"min_templates": 3}}
    experiment = synthetic_experiment.variant("lda", scorers={"templates": templates})
    options = {
        "attributes": ["duration", "pitch"],
        "longer_units": ["word"],
        "variants": {"one neighbour": LDA | {"k": 1}},
    }
    results = json.loads(json.dumps(seppi.run(experiment, options)))

    model = Model(experiment.folder / "variants/seppi-paper/model")
    assert model.config.scorers["templates"]["prosody"] == {"pitch": "raw", "centred": False}
    store = model.config.scorers["templates"]["phone_store"]
    assert store == {"min_templates": 20, "sharpening": 16}
    baseline = set(model.system("seppi-dtw").weights)
    assert "first_pass.am" not in baseline
    assert {c for c in baseline if "templates" in c} == {"templates.dtw", "templates.dtw_missing"}

    assert list(results["table_1"]) == ["none", "duration", "pitch, moments", "pitch, extremes"]
    assert results["table_1"]["duration"]["paper_gain"] == pytest.approx(3.5, abs=0.05)
    assert results["table_2"]["duration + pitch"]["columns"] == 4
    assert results["table_3"]["first pass with prosody"]["columns"] == 8
    assert list(results["variants"]) == ["as in the paper", "one neighbour"]

    rows = results["baselines"]
    before, after = rows["the paper's baseline"], rows["the paper's baseline, with prosody"]
    assert after["columns"] == 11  # As in the last row of the paper's Table 2.
    assert len(model.system(after["system"]).weights) == len(baseline) + 11
    assert rows["and word templates, with prosody"]["columns"] == 22
    gain = 100 * (before["test"] - after["test"]) / before["test"]
    assert results["headline"] == pytest.approx({"gain": gain, "p": after["p"], "paper": 6.6})
