"""Training that goes on from another model, on synthetic speech with one new way of speaking."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import synthetic_speech
import torch
from click.testing import CliRunner
from synthetic_speech import LEXICON, PHONES, RATE, noisy_list, synthetic_cuts
from threadpoolctl import threadpool_info, threadpool_limits

import k2_prosody
from k2_prosody import ProsodyError, Rescorer
from k2_prosody.cli.main import main
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.model import Model
from k2_prosody.network.config import NetworkConfig
from k2_prosody.support.threads import no_spinning_threads
from k2_prosody.text.lexicon import Lexicon

CONFIG = {
    "features": {"sampling_rate": RATE},
    "hmm": {"components": 2, "flat_iterations": 6},
    "network": {"width": 32, "layers": 2, "bottleneck": 16, "epochs": 60},
    "phone_aligner": "network",
    "scorers": {"network": {}, "duration": {}},
}


def lists_for(cuts):
    random = np.random.default_rng(0)
    return [noisy_list(cut, random) for cut in cuts]


def wrong_sentences(model, cuts):
    results = Rescorer(model, "full").decode(lists_for(cuts), cuts)
    return sum(r.spoken != cut.supervisions[0].text.split() for r, cut in zip(results, cuts))


@pytest.fixture(scope="module")
def exp(tmp_path_factory):
    """The new speakers exchange two vowels and two fricatives."""
    folder = tmp_path_factory.mktemp("train_from")
    train = k2_prosody.extract(
        synthetic_cuts(folder / "train", 50, 1), folder / "features", CONFIG["features"]
    )
    start = k2_prosody.train(train, folder / "start", LEXICON, CONFIG)
    dev = list(synthetic_cuts(folder / "dev", 24, 2))
    k2_prosody.tune(start, dev, nbest=lists_for(dev), systems=["full"])
    with pytest.MonkeyPatch.context() as patch:
        others = {"IY": "UW", "UW": "IY", "S": "SH", "SH": "S"}
        exchanged = {phone: PHONES[other] for phone, other in others.items()}
        patch.setattr(synthetic_speech, "PHONES", PHONES | exchanged)
        own, test = synthetic_cuts(folder / "own", 40, 3), synthetic_cuts(folder / "test", 30, 4)
    own = k2_prosody.extract(own, folder / "own_features", CONFIG["features"])
    return SimpleNamespace(folder=folder, start=start, dev=dev, own=own, test=list(test))


def test_the_new_model_learns_the_new_speech_and_rescores_with_no_tuning(exp, tmp_path):
    settings = {"network": {"epochs": 60, "learning_rate": 0.02}, "scorers": {"pauses": {}}}
    model = k2_prosody.train(exp.own, tmp_path, config=settings, start=exp.start.folder)
    assert wrong_sentences(model, exp.test) < wrong_sentences(exp.start, exp.test) / 2
    assert list(model.config.scorers) == ["network", "duration", "pauses"]
    kept = {name for name, stamp in model.stamps.items() if exp.start.stamps.get(name) == stamp}
    assert kept == {"lexicon", "letter_to_sound", "hmm", "scorers/duration"}
    made = (tmp_path / "network.npz").stat().st_mtime_ns
    k2_prosody.tune(model, exp.test, nbest=lists_for(exp.test), systems=["full"])
    again = k2_prosody.train(exp.own, tmp_path, config=settings, start=exp.start)
    assert (tmp_path / "network.npz").stat().st_mtime_ns == made
    assert "pauses.count" in again.system("full", "nbest").weights


def test_the_command_adds_a_scorer_to_english_and_can_leave_its_network_alone(tmp_path):
    (tmp_path / "config.yaml").write_text("network: {epochs: 0}\nscorers: {stress: }\n")
    arguments = "docs/example/audio", tmp_path / "mine", "--config", tmp_path / "config.yaml"
    command = ["train", "--from", "english", "-j", "1", *map(str, arguments)]
    found = CliRunner().invoke(main, command)
    assert found.exit_code == 0, found.output
    mine, english = Model(tmp_path / "mine"), Model("english")
    assert list(mine.config.scorers) == [*english.config.scorers, "stress"]
    assert mine.thresholds == english.thresholds and mine.named == {"lm": "pocketsphinx"}
    for kind in "lattices", "nbest":
        assert mine.system(None, kind) == english.system(None, kind)
        assert mine.priors(kind).usable() == english.priors(kind).usable()
    assert json.loads((tmp_path / "mine" / "model.json").read_text())["complete"]


def test_a_config_object_changes_only_what_differs_from_its_defaults(exp, tmp_path):
    config = ModelConfig(network=NetworkConfig(epochs=0))
    model = k2_prosody.train(exp.own, tmp_path, config=config, start=exp.start)
    assert model.config.scorers == exp.start.config.scorers and model.config.network.width == 32
    assert model.stamps["network"] == exp.start.stamps["network"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": {"network": {"width": 64}}}, "network.width: cannot change"),
        ({"config": {"features": {"sampling_rate": 16000}}}, "features: cannot change"),
        ({"config": {"netwrok": {}}}, "did you mean network"),
        ({"lexicon": Lexicon({"me": [["m", "i"]]})}, "lacks 2 of the lexicon's 2 phones"),
        ({"device": "cuda:99"}, "cannot train on the device 'cuda:99'"),
        ({"device": "graphics"}, "cannot train on the device 'graphics'"),
        ({"start": "no-such-model"}, "no such model folder"),
        ({"start": None, "config": {"network": {"epochs": 0}}}, "network.epochs: can be 0 only"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(exp, tmp_path, arguments, message):
    with pytest.raises(ProsodyError, match=message):
        k2_prosody.train(exp.own, tmp_path / "model", **{"start": exp.start, **arguments})
    assert not (tmp_path / "model").exists()


def test_the_starting_model_is_never_overwritten(exp):
    with pytest.raises(ProsodyError, match="is the model that training starts from"):
        k2_prosody.train(exp.own, exp.start.folder, start=exp.start)


def test_with_the_networks_phones_rescoring_never_runs_the_hmm(exp, monkeypatch):
    monkeypatch.delattr(AcousticModel, "log_likelihoods")
    assert wrong_sentences(exp.start, exp.dev) <= 4


@pytest.mark.parametrize(("asked", "threads"), [("2", 2), ("", 1)])
def test_training_has_only_the_threads_that_were_asked_for(asked, threads, monkeypatch):
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with threadpool_limits(2, "blas"), no_spinning_threads():
            assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {1}
            assert torch.get_num_threads() == threads
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


def test_a_model_of_the_first_release_can_be_gone_on_from(tmp_path):
    """It has no network of its own, so its templates need a new one."""
    stored = Path(__file__).parents[1] / "released" / "version1"
    start, cuts = Model(stored / "model"), synthetic_cuts(tmp_path / "audio", 12, 5)
    small = {"network": {"width": 16, "layers": 1, "bottleneck": 8, "epochs": 1}}
    model = k2_prosody.train(cuts, tmp_path / "model", config=small, start=start)
    assert model.network and model.stamps["hmm"] == start.stamps["hmm"]
    assert model.system("baseline") == start.system("baseline")
