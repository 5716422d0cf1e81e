"""What commit 4a1274e stored still opens and gives the same results.

``version2`` was written by that release, for the audio and lattices of ``version1``: a model with a
network and each default scorer, features, lists, annotations, and the results that it gave.
``tuned_english`` has those files of a tuned copy of ``english`` that tuning changed. Never write
any of them again.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from lhotse import CutSet
from lhotse.utils import fastcopy

from k2_prosody import Rescorer, annotate, read_lattices, read_nbest
from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.features.cut_features import load_features
from k2_prosody.rescoring.model import Model

HERE = Path(__file__).parent
ROOT, STORED = HERE.parents[1], HERE / "version2"
EXAMPLE = ROOT / "docs" / "example"


@pytest.fixture(scope="module")
def cuts():
    lines = (STORED / "cuts.jsonl").read_text().replace("FOLDER", str(HERE)).splitlines()
    return list(CutSet.from_dicts(map(json.loads, lines)))


@pytest.fixture(scope="module")
def tuned_english(tmp_path_factory):
    """The files that tuning left alone come from today's ``english``, or else from git."""
    folder = tmp_path_factory.mktemp("stored") / "tuned"
    shutil.copytree(STORED / "tuned_english", folder)
    for name, digest in json.loads((STORED / "tuned_english_unchanged.json").read_text()).items():
        path = f"k2_prosody/models/english/{name}"
        content = (ROOT / path).read_bytes() if (ROOT / path).exists() else b""
        if hashlib.sha256(content).hexdigest() != digest:
            shown = subprocess.run(
                ["git", "show", f"4a1274e:{path}"], cwd=ROOT, capture_output=True
            )
            if shown.returncode:
                pytest.skip(f"{path} has changed, and git does not have commit 4a1274e")
            content = shown.stdout
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def check_results(results, name):
    expected = map(json.loads, (STORED / "expected" / f"{name}.jsonl").read_text().splitlines())
    for result, old in zip(results, expected, strict=True):
        assert result.text == old["text"]
        assert result.scores == pytest.approx(old["scores"], abs=5e-3, rel=5e-3)
        for word, old_word in zip(result.words, old["words"], strict=True):
            now = {key: getattr(word, key) for key in old_word}
            assert now == pytest.approx(old_word, abs=5e-3)


def check_annotation(audio, model, name):
    """Every value of the stored JSON is given again. New keys may stand beside the old."""
    old = json.loads((STORED / "expected" / f"{name}.json").read_text())
    now = annotate(audio, old["text"], model).to_dict()
    assert old["problems"] and now["f0"]["hz"] == pytest.approx(old.pop("f0")["hz"], abs=0.2)
    for key, value in old.items():
        if not isinstance(value, list):
            assert key == "version" or now[key] == value
            continue
        for entry, old_entry in zip(now[key], value, strict=True):
            kept = {field: entry[field] for field in old_entry}
            assert kept == pytest.approx(old_entry, abs=5e-3)


@pytest.mark.parametrize("system", ["baseline", "fast", "full"])
def test_a_stored_model_gives_its_words_times_and_scores(cuts, system):
    rescorer = Rescorer.load(STORED / "model", system)
    check_results(rescorer.decode(read_nbest(STORED / "lists.jsonl"), cuts), f"lists_{system}")
    lattices = read_lattices(HERE / "version1" / "lattices")
    check_results(rescorer.decode(lattices, cuts), f"lattices_{system}")


def test_a_stored_model_gives_its_times_for_rough_lattices(cuts):
    lattices = read_lattices(HERE / "version1" / "rough_lattices")
    check_results(Rescorer.load(STORED / "model", "full").decode(lattices, cuts), "rough_full")


def test_a_stored_model_gives_its_annotation(cuts):
    check_annotation(fastcopy(cuts[0], custom=None), STORED / "model", "annotation")


def test_every_released_argument_keeps_its_place(shared_data):
    script = shared_data.parent / "released" / "check_api.py"
    if not script.exists():
        pytest.skip(f"there is no {script}")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_stored_features_are_still_those_of_their_audio(cuts):
    config = Model(STORED / "model").config.features
    for cut in cuts:
        stored = load_features(fastcopy(cut, recording=None), config)
        fresh = load_features(fastcopy(cut, custom=None), config)
        for name in "mfcc", "log_mel", "prosody":
            assert getattr(stored, name) == pytest.approx(getattr(fresh, name), abs=2e-2, rel=2e-3)


def test_a_tuned_copy_of_english_gives_its_words_times_and_scores(tuned_english):
    lists, cuts = read_nbest(EXAMPLE / "lists.jsonl"), read_cuts(EXAMPLE / "audio")
    check_results(Rescorer.load(tuned_english, "fast").decode(lists, cuts), "tuned_english")


def test_a_tuned_copy_of_english_gives_its_annotation(tuned_english):
    check_annotation(EXAMPLE / "audio" / "austen1.flac", tuned_english, "tuned_english_annotation")
