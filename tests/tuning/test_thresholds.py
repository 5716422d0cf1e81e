"""A model's own thresholds: how they are stored, used and fitted."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from synthetic_speech import LEXICON, WORDS, synthetic_cuts

import k2_prosody
from k2_prosody import NbestList, ProsodyError
from k2_prosody.cli.main import main
from k2_prosody.hmm.frame_source import HmmFrames
from k2_prosody.model_folder.model import Model
from k2_prosody.network.frame_source import NetworkFrames

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests" / "released"


@pytest.fixture
def model(tmp_path):
    return Model(shutil.copytree(RELEASED / "version2" / "model", tmp_path / "model"))


@pytest.fixture(scope="module")
def cuts(tmp_path_factory):
    return list(synthetic_cuts(tmp_path_factory.mktemp("dev"), 48, 5, words=(6, 10), speakers=6))


def text_of(cut):
    return cut.supervisions[0].text


def test_models_of_earlier_releases_get_those_of_their_frame_scores(model):
    assert model.thresholds == NetworkFrames.untuned
    assert Model(RELEASED / "version1" / "model").thresholds == HmmFrames.untuned
    assert (Model("english").folder / "thresholds.json").is_file()


def test_fitting_mends_thresholds_that_miss_faults(model, cuts):
    costs = replace(model.thresholds.costs, unspoken_stretch=900.0)
    model.save_thresholds(replace(model.thresholds, costs=costs, confidence_weights=(0.0,) * 7))
    random, dev, test = np.random.default_rng(0), cuts[:36], cuts[36:]

    def misheard(cut):
        words = text_of(cut).split()
        words[2] = random.choice([w for w in WORDS if WORDS[w][0] != WORDS[words[2]][0]])
        return " ".join(words)

    def inventions_found():
        texts = (f"{text_of(cut)} sushi machine llama seal" for cut in test)
        return sum(bool(k2_prosody.annotate(c, t, model).problems) for c, t in zip(test, texts))

    before = inventions_found()
    lists = [NbestList.from_texts(cut.id, [misheard(cut)]) for cut in dev]
    k2_prosody.tune(model, dev, nbest=lists, systems=["baseline"], thresholds=True)
    assert Model(model.folder).thresholds.costs.unspoken_stretch < 900
    assert before < 9 and inventions_found() == 12
    found = [k2_prosody.annotate(cut, misheard(cut), model).words for cut in test]
    wrong, right = ([words[place].confidence for words in found] for place in (2, 4))
    assert np.median(wrong) < 0.5 and np.median(right) > 0.8


def test_a_copy_of_english_is_fitted_from_transcripts_alone(tmp_path):
    arguments = "english", ROOT / "docs/example/audio", "--thresholds", "--out", tmp_path / "own"
    done = CliRunner().invoke(main, ["tune", *map(str, arguments), "-j", "1"])
    assert done.exit_code == 0 and "held-out utterances: insertions found" in done.output
    own, english = Model(tmp_path / "own"), Model("english")
    assert own.thresholds == english.thresholds  # Five clean sentences show nothing to mend.
    assert own.tuned("nbest").names == english.tuned("nbest").names


def test_training_keeps_thresholds_until_their_frame_scores_change(cuts, tmp_path):
    def trained(components):
        config = {"scorers": {}, "hmm": {"components": components, "flat_iterations": 2}}
        return k2_prosody.train(cuts[:6], tmp_path / "model", LEXICON, config)

    first = trained(1)
    assert (first.folder / "thresholds.json").is_file()
    first.save_thresholds(replace(first.thresholds, min_speech_frames=77))
    assert trained(1).thresholds.min_speech_frames == 77
    assert trained(2).thresholds == HmmFrames.initial


def test_a_folder_is_annotated_again_under_new_thresholds(model, cuts, tmp_path):
    (tmp_path / "cuts.jsonl").write_text(json.dumps(cuts[0].to_dict()) + "\n")
    arguments = tmp_path / "cuts.jsonl", "-o", tmp_path / "out", "--model", model.folder, "-j", 1

    def confidences():
        assert CliRunner().invoke(main, ["annotate", *map(str, arguments)]).exit_code == 0
        words = json.loads((tmp_path / "out" / f"{cuts[0].id}.json").read_text())["words"]
        return {word["confidence"] for word in words}

    assert confidences() != {0.5}
    model.save_thresholds(replace(model.thresholds, confidence_weights=(0.0,) * 7))
    assert confidences() == {0.5}


def test_damaged_thresholds_and_too_little_speech_are_explained(model, cuts):
    with pytest.raises(ProsodyError, match="at least 3 transcribed utterances.*there are 2"):
        k2_prosody.tune(model, cuts[:2], systems=["baseline"], thresholds=True)
    model.save_thresholds()
    values = json.loads((model.folder / "thresholds.json").read_text())
    values["thresholds"]["confidence_weights"].pop()
    (model.folder / "thresholds.json").write_text(json.dumps(values))
    with pytest.raises(ProsodyError, match=r"thresholds\.json.*must be 10 finite numbers"):
        k2_prosody.annotate(cuts[0], text_of(cuts[0]), model)
