import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from brute_force import all_paths, random_lattice
from click.testing import CliRunner
from lhotse import CutSet

from k2_prosody.cli.main import main
from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.scored_lattice import ScoredLattice, Scores
from k2_prosody.decoding.search_graph import compose
from k2_prosody.decoding.shards import column_pulls
from k2_prosody.model_folder.system import FIRST_PASS, System
from k2_prosody.output.result import Result
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.support.config import from_mapping
from k2_prosody.text.transcripts import read_transcripts
from k2_prosody.timed_text.intervals import Interval

COLUMNS = (*FIRST_PASS, "own.x", "own.y")


@pytest.mark.parametrize("seed", range(8))
def test_pulls_compare_both_hypotheses_under_the_new_weights(seed):
    lattice, generator = random_lattice(seed), np.random.default_rng(seed)
    segments = lattice.segments
    values = generator.normal(size=(len(segments), 2)).astype(np.float32)
    scored = ScoredLattice(lattice, {"own": Scores(COLUMNS[-2:], values)})
    system = System(dict(zip(COLUMNS, generator.normal(size=len(COLUMNS)))))
    before, after = best_result(scored, System()), best_result(scored, system)

    search = compose(scored, COLUMNS)
    wanted = [(w.text, round(100 * w.start_s), round(100 * w.end_s)) for w in before.words]
    rivals = []
    for path in map(np.array, all_paths(search.graph)):
        spoken = [s for s in search.segment[path] if not segments.is_filler[s]]
        timed = zip(lattice.words(path), segments.start_frame[spoken], segments.end_frame[spoken])
        if list(timed) == wanted:
            rivals.append(search.features(path).sum(axis=0) * system.vector)
    expected = np.array(list(after.scores.values())) - max(rivals, key=sum)

    pulls = column_pulls(scored, system, before, after)
    assert list(pulls.values()) == pytest.approx(expected, abs=2e-3)
    assert sum(pulls.values()) > -0.01
    assert column_pulls(scored, system, Result("u", (Interval(0, 1, "absent"),)), after) == {}


def test_the_command_shows_every_utterance_that_changed(asterisk_en, tmp_path):
    short = [cut for cut in asterisk_en["train"] if cut.duration < 1.5]
    for split, cuts in {"train": short[:50], "dev": short[40:65], "test": short[10:35]}.items():
        CutSet.from_cuts(cuts).to_file(tmp_path / f"{split}.jsonl.gz")
    model = {
        "features": {"sampling_rate": 8000},
        "hmm": {"components": 1, "flat_iterations": 5},
        "scorers": {"duration": {}},
    }
    values = {"corpus": "generic", "systems": ["baseline", "full"], "model": model}
    values["ablations"] = {"lm_only": ["first_pass.lm"]}  # Sure to choose other words.
    exp = tmp_path / "exp"
    experiment = Experiment(exp, from_mapping(RecipeConfig, values), tmp_path)
    experiment.save()

    def run(*options):
        return CliRunner().invoke(main, ["report", str(exp), *options], catch_exceptions=False)

    assert "no systems' results yet" in run().output
    wers = [experiment.evaluate(name).wer("test") for name in ("baseline", "full", "lm_only")]
    assert "it has baseline, full" in run("--system", "best").output
    assert run("--against", "lm_only").exit_code == 0

    before, after = (read_transcripts(exp / f"hyp/test/{n}.txt") for n in ("lm_only", "full"))
    changed = {key for key in before if before[key] != after[key]}
    page = (exp / "report.html").read_text("utf-8")
    assert changed and set(re.findall(r"errors</span>([^<]*)</summary>", page)) == changed
    assert page.count("<audio") == page.count('class="pulls"') == len(changed)
    assert all(f"<td>{wer:.2f}</td>" in page for wer in wers)


@pytest.mark.parametrize("transcribed", [True, False])
def test_the_command_reports_on_what_rescore_wrote(tmp_path, monkeypatch, transcribed):
    stored = Path(__file__).parent.parent / "released" / "version1"
    monkeypatch.chdir(tmp_path)
    shutil.copytree(stored / "model", "model")
    # A baseline that prefers the worst paths is sure to choose other words.
    baseline = json.loads(Path("model/systems/baseline.json").read_text())
    weights = baseline["system"]["weights"]
    weights.update({name: -weight for name, weight in weights.items()})
    Path("model/systems/baseline.json").write_text(json.dumps(baseline))
    lines = (stored / "cuts.jsonl").read_text().replace("FOLDER", str(stored)).splitlines()
    cuts = CutSet.from_dicts(map(json.loads, lines)).to_eager()
    (cuts if transcribed else cuts.drop_supervisions()).to_file("cuts.jsonl")

    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    for system, out in (("fast", "new"), ("baseline", "old")):
        lattices = ("--lattices", stored / "lattices")
        run("rescore", "model", "cuts.jsonl", out, *lattices, "--system", system, "-j", 1)
    before, after = read_transcripts("old/text"), read_transcripts("new/text")
    changed = [key for key in before if before[key] != after[key]]
    for options in ((), ("--against", "old")):
        run("report", "new", *options)
        page = Path("new/report.html").read_text("utf-8")
        assert changed and sorted(re.findall(r">([^<>]*)</summary>", page)) == changed
        assert page.count("<audio") == len(changed)
        assert ('class="pulls"' in page) == (not options)
        assert ("Word error rate" in page) == transcribed
    if transcribed:
        wer = json.loads(run("score", "cuts.jsonl", "old/text", "--json"))["systems"]["text"]["wer"]
        assert wer > 0 and f"<td>{wer:.2f}</td>" in page
