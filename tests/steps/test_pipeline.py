"""train, tune and rescore on real speech, through the command line and from Python."""

import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from lhotse import CutSet, load_manifest

from k2_prosody import ProsodyError, Rescorer, WordLattice, read_lattices
from k2_prosody.cli.main import main
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.decoding.scored_lattice import run_scorer
from k2_prosody.evaluation.wer import score, total
from k2_prosody.features.cut_features import load_features
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.lattice.segments import Segments
from k2_prosody.model_folder.model import Model
from k2_prosody.scorers.protocol import ScoreFsa, Utterance
from k2_prosody.text.transcripts import read_transcripts
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.timed_text.textgrid import read_textgrid

MANUAL = (Path(__file__).parents[2] / "docs" / "scorers.md").read_text()
SMALL = "features: {sampling_rate: 8000}\nhmm: {components: 4, flat_iterations: 6}\n"


def command(*arguments, status=0):
    result = CliRunner().invoke(main, [*map(str, arguments), "-j", "1"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="module")
def exp(asterisk_en, tmp_path_factory):
    """A model with the manual's own scorer and settings, and lattices of the built-in pass."""
    folder = tmp_path_factory.mktemp("pipeline")
    (folder / "my_scorers.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    (folder / "model.yaml").write_text(SMALL + re.search(r"```yaml\n(.*?)```", MANUAL, re.S)[1])
    sys.path.append(str(folder))
    cuts = {}
    for split, count in ("train", 300), ("dev", 30), ("test", 12):
        short = [cut for cut in asterisk_en[split] if 1 < cut.duration < 6][:count]
        CutSet.from_cuts(short).to_file(folder / f"{split}.jsonl.gz")
        command(
            "extract",
            folder / f"{split}.jsonl.gz",
            folder / split,
            "--config",
            folder / "model.yaml",
        )
        cuts[split] = list(load_manifest(folder / split / "cuts.jsonl.gz"))
    command("train", folder / "train", folder / "model", "--config", folder / "model.yaml")
    model = Model(folder / "model")
    for split in "dev", "test":
        lattices = (Preparation(model, cut).lattice(None).lattice for cut in cuts[split])
        write_lattices(folder / f"{split}_lattices", lattices)
    command("tune", model.folder, folder / "dev", "--lattices", folder / "dev_lattices")
    lattices = {lattice.id: lattice for lattice in read_lattices(folder / "test_lattices")}
    yield SimpleNamespace(
        folder=folder,
        model=model,
        cuts=cuts["test"],
        dev=cuts["dev"],
        lattices=[lattices[cut.id] for cut in cuts["test"]],
    )
    sys.path.remove(str(folder))


def rescore(exp, out, lattices, *options, status=0):
    if isinstance(lattices, list):
        write_lattices(out / "lattices", lattices)
        lattices = out / "lattices"
    arguments = exp.model.folder, exp.folder / "test", out, "--lattices", lattices
    return command("rescore", *arguments, *options, status=status)


def stretched(lattice, factor):
    segments = lattice.segments
    times = segments.start_frame * factor, segments.end_frame * factor
    return replace(lattice, segments=replace(segments, start_frame=times[0], end_frame=times[1]))


def test_every_output_holds_the_same_words_as_the_python_api(exp, tmp_path):
    rescore(exp, tmp_path, exp.folder / "test_lattices", "--textgrids")
    results = Rescorer.load(exp.model.folder).decode(exp.lattices[::-1], exp.cuts)
    text, ctm = read_transcripts(tmp_path / "text"), read_ctm(tmp_path / "words.ctm")
    supervisions = list(load_manifest(tmp_path / "supervisions.jsonl.gz"))
    assert list(text) == [cut.id for cut in exp.cuts] == [result.id for result in results]
    for cut, result, supervision in zip(exp.cuts, results, supervisions):
        timed = [(word.start_s, word.end_s, word.text) for word in result.words]
        assert text[cut.id] == result.text.split() == supervision.text.split()
        tiers = read_textgrid(tmp_path / "textgrids" / f"{cut.id}.TextGrid")
        for words in ctm[cut.id], tiers["words"]:
            assert [(w.start_s, round(w.end_s, 2), w.text) for w in words] == timed
        assert [
            (a.start, round(a.end, 2), a.symbol) for a in supervision.alignment["word"]
        ] == timed
        assert all(0 <= word.confidence <= 1 for word in result.words)


def test_tuning_lowers_the_errors_of_the_set_that_it_tunes_on(exp):
    references = {cut.id: cut.supervisions[0].text.split() for cut in exp.dev}
    lattices, errors = list(read_lattices(exp.folder / "dev_lattices")), []
    for weight in 0, 1:
        results = Rescorer.load(exp.model.folder, "full", weight).decode(lattices, exp.dev)
        errors.append(total(score(references, {r.id: r.text.split() for r in results})).errors)
    assert errors[1] < errors[0]


def test_the_manuals_scorer_gets_a_weight_and_a_share_of_the_score(exp):
    rescorer = Rescorer.load(exp.model.folder, "full")
    assert rescorer.system.weights["loudness.phone"] != 0
    assert rescorer.decode(exp.lattices[:1], exp.cuts[:1])[0].scores["loudness.phone"] != 0


def test_zero_prosody_weight_gives_the_first_pass(exp):
    results = Rescorer.load(exp.model.folder, prosody_weight=0).decode(exp.lattices, exp.cuts)
    assert [r.text.split() for r in results] == [x.words(x.best_path()) for x in exp.lattices]


def test_rescored_lattices_keep_the_systems_best_path(exp, tmp_path):
    rescore(exp, tmp_path, exp.folder / "test_lattices", "--write-lattices", tmp_path / "new")
    rescorer = Rescorer(exp.model, replace(exp.model.system(), word_cost=None))
    best = {x.id: x.words(x.best_path()) for x in read_lattices(tmp_path / "new")}
    assert best == {r.id: r.text.split() for r in rescorer.decode(exp.lattices, exp.cuts)}


def test_scorers_are_not_shown_the_transcript(exp):
    preparation = Preparation(exp.model, exp.cuts[0])
    utterance = preparation.utterance(preparation.lattice(None).lattice)
    assert utterance.cut.supervisions[0].text is None
    assert exp.cuts[0].supervisions[0].text


@pytest.mark.parametrize(
    "column", ["duration.phone", "neural.phone_duration", "neural.phone_energy"]
)
def test_spoken_words_outscore_the_same_words_at_wrong_times(exp, column):
    model, margins = exp.model, []
    for cut in exp.dev:
        features = load_features(cut, model.config.features)
        frames = model.hmm.log_likelihoods(features)
        true = model.aligner.align_transcript(frames, cut.supervisions[0].text.split())
        segments = true.segments
        times = np.linspace(0, features.num_frames, len(segments) + 1)
        even = replace(segments, start_frame=times[:-1], end_frame=times[1:])
        sums = []
        for alignment in true, model.aligner.align_segments(frames, even):
            utterance = Utterance.spoken(cut, features, alignment, model.aligner)
            scores = run_scorer(model.scorer(column.split(".")[0]), utterance)
            values = scores.values.scores if isinstance(scores.values, ScoreFsa) else scores.values
            sums.append(values[:, scores.columns.index(column)].sum())
        margins.append(sums[0] - sums[1])
    assert np.mean(np.array(margins) > 0) > 0.75


def test_unusable_lattices_fall_back_and_the_summary_says_why(exp, tmp_path):
    ids = [cut.id for cut in exp.cuts]
    lattices = [WordLattice.empty(ids[0]), stretched(exp.lattices[1], 3), *exp.lattices[3:]]
    write_lattices(tmp_path / "in", lattices)
    next((tmp_path / "in").glob(f"{ids[3]}.*")).write_text("VERSION=1.0\nN=2 L=1\nJ=0 S=x\n")
    output = rescore(exp, tmp_path, tmp_path / "in")
    notes = json.loads((tmp_path / "summary.json").read_text())["notes"]
    text = read_transcripts(tmp_path / "text")
    assert list(text) == ids and all(text.values())
    for id, reason in zip(ids, ("empty", "frame-shift", "no lattice", "line 3")):
        assert reason in notes[id][0]
    assert text[ids[1]] == exp.lattices[1].words(exp.lattices[1].best_path())
    assert "3 fell back to the built-in first pass" in output


def test_oversized_lattices_never_end_a_run(exp, tmp_path):
    assert "limit of 1 arcs" in rescore(
        exp, tmp_path, exp.folder / "test_lattices", "--max-arcs", 1
    )
    assert len(read_transcripts(tmp_path / "text")) == len(exp.cuts)
    frames, rng = exp.lattices[0].num_frames, np.random.default_rng(0)
    source = rng.integers(2, size=30000)
    words = Segments.from_words(
        ["zzyzx", "two"] * 15000, source * frames // 2, (source + 1) * frames // 2
    )
    huge = WordLattice.from_arcs(
        exp.cuts[0].id, source, source + 1, words, rng.random(30000), 0 * source
    )
    (result,) = Rescorer.load(exp.model.folder).decode([huge], exp.cuts[:1])
    assert len(result.words) == 2
    assert result.notes[0].startswith("pruned to the arc limit: from 30000")
    assert result.missing_words == ("zzyzx",)


def test_wrong_ids_and_a_wrong_frame_shift_stop_the_run(exp, tmp_path):
    renamed = [replace(lattice, id=f"lat-{lattice.id}") for lattice in exp.lattices]
    assert "ids look like 'lat-" in rescore(exp, tmp_path / "a", renamed, status=1)
    slow = [stretched(lattice, 3) for lattice in exp.lattices]
    assert "--frame-shift" in rescore(exp, tmp_path / "b", slow, status=1)
    with pytest.raises(ProsodyError, match="12 cuts have no lattice"):
        Rescorer.load(exp.model.folder).decode(renamed, exp.cuts)


def test_a_moved_model_retrains_only_what_changed_and_refuses_stale_weights(exp, tmp_path):
    folder = shutil.copytree(exp.model.folder, tmp_path / "moved")
    assert Rescorer.load(folder).decode(exp.lattices[:1], exp.cuts[:1])[0].words
    settings = (exp.folder / "model.yaml").read_text().replace("spread_db: 5", "spread_db: 9")
    (tmp_path / "model.yaml").write_text(settings)
    output = command("train", exp.folder / "train", folder, "--config", tmp_path / "model.yaml")
    assert re.findall(r"Making .*/moved/(.*)", output) == ["scorers/loudness"]
    assert Rescorer.load(folder, "fast").system == exp.model.system("fast")
    with pytest.raises(ProsodyError, match="run `tune` again"):
        Rescorer.load(folder, "full")
    index = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps({**index, "version": 99}))
    with pytest.raises(ProsodyError, match="model.json: has k2_prosody model version 99"):
        Rescorer.load(folder)
