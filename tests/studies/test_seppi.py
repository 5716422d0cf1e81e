import json
from dataclasses import replace

import pytest
from lhotse.testing.dummies import dummy_cut, dummy_supervision

from k2_prosody.model_folder.model import Model
from k2_prosody.studies import seppi
from k2_prosody.studies.seppi.stores import StoreSpeech, draw_speech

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
    crossed = results["table_3"]["templates with the hybrid's prosody"]["system"]
    weights = Model(experiment.folder / "variants/seppi-hybrid/model").system(crossed).weights
    assert {name.split(".")[0] for name in set(weights) - baseline} == {"prosody_templates"}
    assert list(results["variants"]) == ["as in the paper", "one neighbour"]

    rows = results["baselines"]
    before, after = rows["the paper's baseline"], rows["the paper's baseline, with prosody"]
    assert after["columns"] == 11  # As in the last row of the paper's Table 2.
    assert len(model.system(after["system"]).weights) == len(baseline) + 11
    assert rows["and word templates, with prosody"]["columns"] == 22
    gain = 100 * (before["test"] - after["test"]) / before["test"]
    assert results["headline"] == pytest.approx({"gain": gain, "p": after["p"], "paper": 6.6})


def test_seeds_and_stores_refit_only_what_they_change(synthetic_experiment, caplog):
    experiment = synthetic_experiment.variant("seeds", scorers={"templates": LDA})
    experiment.config = replace(experiment.config, seeds=2)
    hours = sum(cut.duration for cut in experiment.cuts("train")) / 3600
    stores = [{"hours": hours / 2}, {}, {"corpora": {"absent": "generic"}}]
    results = seppi.run(experiment, {"attributes": ["duration"], "stores": stores})

    half, whole = results["stores"].values()
    assert "absent is not a folder" in caplog.text
    assert half["templates"] == pytest.approx(whole["templates"] / 2, rel=0.2)
    assert whole["gain"] == results["headline"]["gain"] and len(whole["gain_by_seed"]) == 2
    first, second = (experiment.folder / each for each in (".", "variants/seed-2"))
    assert Model(first / "model").stamps["hmm"] != Model(second / "model").stamps["hmm"]
    paper = second / "variants/seppi-paper"
    [refitted] = paper.glob("variants/store-*/*/model.json")
    old, new = Model(paper / "model").stamps, Model(refitted.parent).stamps
    assert [part for part in old if old[part] != new[part]] == ["scorers/templates"]
    assert (experiment.folder / "seppi-stores.png").stat().st_size > 10_000


def test_a_draw_of_speech_has_its_hours_and_speakers():
    cuts = [
        dummy_cut(n, duration=36, supervisions=[dummy_supervision(n, duration=36)])
        for n in range(100)
    ]
    for number, cut in enumerate(cuts):
        cut.supervisions[0].speaker = f"s{number % 5}"
    draws = [draw_speech(cuts, StoreSpeech(hours=0.295, speakers=2), seed) for seed in range(4)]
    for drawn in draws:
        assert len(drawn) == 30 and len({cut.supervisions[0].speaker for cut in drawn}) == 2
    assert draws[0] != draws[1]
    assert draw_speech(cuts, StoreSpeech(), 0) == cuts
