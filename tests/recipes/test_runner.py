import json

from click.testing import CliRunner
from lhotse import CutSet
from lhotse.utils import fastcopy
from synthetic_speech import LEXICON, synthetic_cuts

from k2_prosody import NbestList, write_nbest
from k2_prosody.cli.main import main
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.studies.runner import run_recipe
from k2_prosody.support.config import from_mapping

MODEL = {"features": {"sampling_rate": 8000}, "hmm": {"components": 2}, "scorers": {"spectral": {}}}


def test_a_rerun_sees_new_test_transcripts_and_they_change_only_the_score(asterisk_en, tmp_path):
    config = from_mapping(
        RecipeConfig, {"corpus": "generic", "model": MODEL, "systems": ["realigned"]}
    )
    cuts = {
        split: [cut for cut in asterisk_en[split] if 1 < cut.duration < 4][:count]
        for split, count in (("train", 80), ("dev", 6), ("test", 6))
    }

    def run():
        for split, each in cuts.items():
            CutSet.from_cuts(each).to_file(tmp_path / f"{split}.jsonl.gz")
        run_recipe(Experiment(tmp_path / "exp", config, tmp_path))
        results = json.loads((tmp_path / "exp/results.json").read_text())
        words = (tmp_path / "exp/hyp/test/realigned.txt").read_text()
        return words, results["systems"]["realigned"]["test"]["words"]

    words, count = run()
    cuts["test"] = [cut.map_supervisions(lambda s: fastcopy(s, text="x")) for cut in cuts["test"]]
    assert count > 6
    assert run() == (words, 6)


def test_a_recipe_on_lists_writes_spoken_words_and_a_rerun_decodes_nothing_again(tmp_path):
    LEXICON.write(tmp_path / "lexicon.txt")
    for seed, (split, count) in enumerate({"train": 40, "dev": 16, "test": 8}.items()):
        cuts = synthetic_cuts(tmp_path / "audio" / split, count, seed)
        cuts.to_file(tmp_path / f"{split}.jsonl.gz")
        said = {cut.id: cut.supervisions[0].text for cut in cuts}
        rivals = {id: [f"{text}, mama?", f"{text.title()}!"] for id, text in said.items()}
        lists = [NbestList.from_texts(id, texts) for id, texts in rivals.items()]
        if split != "train":
            write_nbest(tmp_path / "lists" / f"{split}.jsonl", lists)
    settings = {"corpus": "generic", "lexicon": "lexicon.txt", "model": MODEL}
    settings["systems"] = ["baseline", "realigned"]
    (tmp_path / "config.yaml").write_text(json.dumps(settings))
    exp = tmp_path / "exp"
    arguments = ["recipe", tmp_path / "config.yaml", "--corpus", tmp_path, "--exp", exp]
    arguments += ["--nbest", tmp_path / "lists", "--jobs", 1]

    def run():
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        kept = [*exp.glob("decode/*/*/text"), *exp.glob("model/systems/nbest/*.json")]
        return {path: path.stat().st_mtime_ns for path in kept}

    first = run()
    assert len(first) == 8 and run() == first
    assert (exp / "hyp/test/realigned.txt").read_text() == "".join(
        f"{id} {text}\n" for id, text in said.items()
    )
    assert (exp / "decode/realigned/test/text").read_text().count("!") == len(said)
    with_own, comparison = json.loads((exp / "results.json").read_text())["comparisons"]
    assert (with_own["against"], comparison["against"]) == ("own_choice", "baseline")
    assert comparison["speakers"] == 4
    assert Experiment.open(exp).kind == "nbest"
