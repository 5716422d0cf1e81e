"""The public steps on synthetic speech: N-best lists, stale caches, bad cuts and ready models."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from lhotse import CutSet, load_manifest
from lhotse.utils import fastcopy
from synthetic_speech import LEXICON, RATE, WORDS, noisy_list, speak, synthetic_cuts, written

import k2_prosody
from k2_prosody import Hypothesis, NbestList, ProsodyError, Rescorer, read_lattices, write_nbest
from k2_prosody.cli.main import main
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.model_folder import copying
from k2_prosody.model_folder import model as model_module
from k2_prosody.model_folder.model import Model
from k2_prosody.output.run_folder import Run
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.text.transcripts import id_field, read_transcripts
from k2_prosody.timed_text.ctm import read_ctm
from k2_prosody.tuning.cross_fitting import cross_fitted

RELEASED = Path(__file__).parents[1] / "released" / "version1"
CONFIG = {
    "features": {"sampling_rate": RATE},
    "hmm": {"components": 2, "flat_iterations": 6},
    "scorers": {"spectral": {}, "duration": {}},
}


def command(*arguments, status=0):
    result = CliRunner().invoke(main, [*map(str, arguments), "-j", "1"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def said(cut):
    return cut.supervisions[0].text.split()


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def exp(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("steps"), np.random.default_rng(0)
    sizes = {"train": 60, "dev": 30, "test": 8}
    cuts = {s: synthetic_cuts(folder / s, n, seed) for seed, (s, n) in enumerate(sizes.items())}
    train = k2_prosody.extract(cuts["train"], folder / "features", CONFIG["features"])
    model = k2_prosody.train(train, folder / "model", LEXICON, CONFIG)
    lists = {split: [noisy_list(cut, random) for cut in cuts[split]] for split in ("dev", "test")}
    for split, each in lists.items():
        write_nbest(folder / f"{split}.jsonl", each)
        cuts[split].to_file(folder / f"{split}_cuts.jsonl")
    errors = k2_prosody.tune(model, cuts["dev"], nbest=lists["dev"], systems=["baseline", "full"])
    return SimpleNamespace(
        folder=folder,
        model=model,
        errors=errors,
        train=train,
        dev=cuts["dev"],
        cuts=list(cuts["test"]),
        lists=lists["test"],
        rescorer=Rescorer.load(model.folder),
    )


def test_the_audio_picks_the_true_sentence_with_its_spelling_and_times(exp):
    assert exp.errors["full"].errors < exp.errors["baseline"].errors / 3
    assert exp.model.tuned("nbest").default == "full" and exp.model.systems == []
    results = exp.rescorer.decode([each.to_dict() for each in exp.lists[::-1]], exp.cuts)
    right = [(cut, result) for cut, result in zip(exp.cuts, results) if result.spoken == said(cut)]
    assert len(right) >= 7
    for cut, result in right:
        assert result.text == written(said(cut))
        times = np.array([(word.start_s, word.end_s) for word in result.written])
        assert np.median(abs(times - cut.supervisions[0].word_times)) < 0.03


def test_tune_gives_the_own_choice_first_and_keeps_one_that_it_cannot_beat(exp, tmp_path):
    """The first texts have the lowest scores, and only the first utterance's lacks a word."""
    lists = [
        NbestList(cut.id, [Hypothesis(written(said(cut)[n == 0 :]), -9), Hypothesis("Moon.", -1)])
        for n, cut in enumerate(exp.dev)
    ]
    write_nbest(tmp_path / "lists.jsonl", lists)
    inputs = exp.folder / "dev_cuts.jsonl", "--nbest", tmp_path / "lists.jsonl"
    output = command("tune", exp.model.folder, *inputs, "--out", tmp_path / "model")
    wer = 100 / sum(len(said(cut)) for cut in exp.dev)
    own, *systems = [line for line in output.splitlines() if "% WER" in line]
    assert own.startswith(f"The recogniser's own choice: {wer:.2f}%") and len(systems) == 3
    assert all(f"{wer:.2f}%" in line and "by keeping" in line for line in systems)
    rivals = NbestList.from_texts(exp.cuts[0].id, ["Moon.", written(said(exp.cuts[0]))])
    assert Rescorer.load(tmp_path / "model").decode([rivals], exp.cuts[:1])[0].text == "Moon."


def test_no_prosody_weight_gives_the_recognisers_own_best(exp):
    results = Rescorer.load(exp.model.folder, prosody_weight=0).decode(exp.lists, exp.cuts)
    best = [max(each.hypotheses, key=lambda h: h.score).text for each in exp.lists]
    assert [result.text for result in results] == best


def test_the_command_writes_what_python_gives_and_what_a_report_needs(exp, tmp_path):
    inputs = exp.folder / "test_cuts.jsonl", tmp_path, "--nbest", exp.folder / "test.jsonl"
    command("rescore", exp.model.folder, *inputs, "--write-lattices", tmp_path / "slf")
    results, run = exp.rescorer.decode(exp.lists, exp.cuts), Run.open(tmp_path)
    assert list(run.results()) == results
    assert (tmp_path / "text").read_text() == "".join(f"{r.id} {r.text}\n" for r in results)
    assert read_transcripts(tmp_path / "spoken.txt") == {r.id: r.spoken for r in results}
    assert [said(cut) for cut in run.cuts()] == [said(cut) for cut in exp.cuts]
    changed = {a.id for a, b in zip(results, run.baseline_results()) if a.spoken != b.spoken}
    assert (run.system, run.against) == ("full", "baseline") and set(
        run.pulls()
    ) == changed != set()
    assert len(list(read_lattices(tmp_path / "slf"))) == len(results)


@pytest.mark.parametrize("system", ["baseline", "full"])
def test_empty_looping_and_invented_hypotheses_are_ordinary_input(exp, system):
    cut, rescorer = exp.cuts[0], Rescorer.load(exp.model.folder, system)
    true = Hypothesis(written(said(cut)), -1)
    looping = Hypothesis("machine " * 500, 0)
    others = [Hypothesis(text, -30) for text in ("", "...", "[Music] ♪", "你好", "Thanks, 100%!")]

    def decoded(*hypotheses):
        return rescorer.decode([NbestList(cut.id, hypotheses)], [cut])[0]

    assert decoded(looping, true, *others).text == true.text
    assert decoded().text == decoded(others[0]).text == ""
    assert decoded(others[2]).text == "[Music] ♪"
    assert decoded(looping).spoken == ["machine"] * 500 and "kept" in decoded(looping).notes[0]
    too_many = decoded(*[others[4]] * 1000, true)
    assert too_many.text == true.text and "limit of 1,000" in too_many.notes[0]


def test_a_word_outside_the_lexicon_gets_no_free_pass(exp):
    lists = [
        NbestList.from_texts(c.id, [written(["Shushimama", *said(c)[1:]]), written(said(c))])
        for c in exp.cuts
    ]
    results = exp.rescorer.decode(lists, exp.cuts)
    assert [result.spoken for result in results] == [said(cut) for cut in exp.cuts]
    assert {result.missing_words for result in results} == {("shushimama",)}


def test_token_times_change_nothing_whether_right_or_wrong(exp):
    cut = exp.cuts[0]
    starts = np.array(cut.supervisions[0].word_times)[:, 0] + 0.08
    plain, timed, in_frames = (
        exp.rescorer.decode([NbestList(cut.id, [Hypothesis(written(said(cut)), 0, (), t)])], [cut])[
            0
        ]
        for t in ((), starts, starts * 25)
    )
    assert timed.words == in_frames.words == plain.words and not in_frames.notes


@pytest.mark.parametrize("form", ["slf", "kaldi"])
def test_an_untimed_lattice_is_aligned_and_rescored_whole(exp, tmp_path, form):
    """Each place offers a wrong word at a slightly better score than the true one."""
    ids = {word: id for id, word in enumerate(["<eps>", *WORDS])}
    (tmp_path / "words.txt").write_text("".join(f"{word} {id}\n" for word, id in ids.items()))
    (tmp_path / "slf").mkdir()
    archive = ""
    for cut in exp.cuts:
        arcs = [
            (place, word, cost)
            for place, true in enumerate(said(cut))
            for word, cost in ((true, 1.1), ("sushi" if true == "mama" else "mama", 1.0))
        ]
        slf = [f"VERSION=1.0\nN={len(said(cut)) + 1} L={len(arcs)}"]
        slf += [f"I={node}" for node in range(len(said(cut)) + 1)]
        slf += [f"J={j} S={s} E={s + 1} W={w} a={-c} l=-1" for j, (s, w, c) in enumerate(arcs)]
        (tmp_path / "slf" / f"{cut.id}.slf").write_text("\n".join(slf) + "\n")
        kaldi = [f"{s} {s + 1} {ids[word]} 1,{cost}," for s, word, cost in arcs]
        archive += "\n".join([cut.id, *kaldi, str(len(said(cut))), "", ""])
    (tmp_path / "kaldi").write_text(archive)
    rescorer = Rescorer(Model(RELEASED / "model"), "realigned")
    summary = rescorer.decode_corpus(exp.cuts, tmp_path / "out", tmp_path / form)
    assert summary.notes == {}
    assert read_transcripts(tmp_path / "out/text") == {cut.id: said(cut) for cut in exp.cuts}


def test_a_released_model_rescores_lists_without_being_changed(exp):
    before = files_of(RELEASED / "model")
    lists = [replace(x, hypotheses=[replace(h, score=0) for h in x.hypotheses]) for x in exp.lists]
    results = Rescorer.load(RELEASED / "model").decode(lists, exp.cuts)
    assert sum(result.spoken == said(cut) for result, cut in zip(results, exp.cuts)) >= 5
    assert files_of(RELEASED / "model") == before


def test_rescored_fsas_hold_each_kind_of_score_and_k2_finds_the_same_words(exp):
    k2 = import_k2()
    rescorer = Rescorer(exp.model, replace(exp.rescorer.system, word_cost=None))
    lists = [NbestList(exp.cuts[0].id, []), *exp.lists[1:]]
    fsas, results = rescorer.rescore(lists, exp.cuts), rescorer.decode(lists, exp.cuts)
    parts = fsas.am_scores + fsas.lm_scores + fsas.prosody_scores + fsas.template_scores
    assert parts.numpy() == pytest.approx(fsas.scores.numpy(), abs=1e-3)
    best = k2.shortest_path(fsas, use_double_scores=True)
    for i, result in enumerate(results):
        arcs = zip(
            *(getattr(best[i], n).tolist() for n in ("labels", "start_frames", "end_frames"))
        )
        words = [
            (fsas.aux_labels_sym[id], start / 100, end / 100) for id, start, end in arcs if id > 0
        ]
        assert words == [(word.text, word.start_s, word.end_s) for word in result.words]
        duration = sum(v for column, v in result.scores.items() if column.startswith("duration."))
        assert float(best[i].prosody_scores.sum()) == pytest.approx(duration, abs=1e-2)


def test_bad_audio_a_missing_list_and_odd_ids_cost_no_other_utterance(exp, tmp_path):
    ids = ["a b", "../up/x", "née:1*?", "x" * 300, "gone", "no list"]
    cuts = [
        fastcopy(cut, id=id, supervisions=[fastcopy(cut.supervisions[0], id=id)])
        for cut, id in zip(exp.cuts, ids)
    ]
    lost = replace(cuts[4].recording.sources[0], source=str(tmp_path / "gone.flac"))
    cuts[4].recording = fastcopy(cuts[4].recording, sources=[lost])
    lists = [replace(each, id=id) for each, id in zip(exp.lists, ids[:-1])]
    out = tmp_path / "out"
    summary = exp.rescorer.decode_corpus(
        cuts, out, nbest=lists, textgrids=True, write_lattices=out / "slf"
    )
    assert list(summary.notes) == ["gone", "no list"] and "gone.flac" in summary.notes["gone"][0]
    text = read_transcripts(out / "text")
    assert list(text) == [id_field(id) for id in ids]
    assert ids == [each.id for each in load_manifest(out / "supervisions.jsonl.gz")]
    assert " ".join(text["gone"]) == max(lists[4].hypotheses, key=lambda h: h.score).text
    assert set(read_ctm(out / "words.ctm")) == set(list(text)[:-1])
    assert len(list((out / "textgrids").iterdir())) == len(ids)
    with pytest.raises(ProsodyError, match="gone.flac"):
        exp.rescorer.decode(lists[4:], cuts[4:5])


def test_the_recordings_ctm_counts_from_the_start_of_the_recording(exp, tmp_path):
    cut = exp.cuts[0].truncate(offset=0.1, preserve_id=True)
    exp.rescorer.decode_corpus([cut], tmp_path, nbest=exp.lists[:1])
    own, whole = (read_ctm(tmp_path / name)[cut.id] for name in ("words.ctm", "recordings.ctm"))
    assert [w.start_s for w in whole] == pytest.approx([w.start_s + 0.1 for w in own])


def test_other_audio_under_the_same_names_is_trained_on_and_scored_again(exp, tmp_path):
    cuts, config = (
        synthetic_cuts(tmp_path / "audio", 12, 5),
        {**CONFIG, "scorers": {"spectral": {}}},
    )
    lists = [NbestList.from_texts(cut.id, [written(said(cut))]) for cut in cuts]

    def run():
        model = k2_prosody.train(cuts, tmp_path / "model", LEXICON, config)
        exp.rescorer.decode_corpus(
            cuts, tmp_path / "out", nbest=lists, cache_dir=tmp_path / "cache"
        )
        return (model.folder / "hmm.npz").read_bytes(), (tmp_path / "out/results.jsonl").read_text()

    first = run()
    assert run() == first
    for cut in cuts:
        samples = np.resize(speak(said(cut), 99, speaker=7)[0], cut.num_samples)
        soundfile.write(cut.recording.sources[0].source, samples, RATE)
    assert all(new != old for new, old in zip(run(), first))


def test_training_reads_written_text_and_leaves_out_perturbed_cuts(exp, tmp_path):
    cuts = [
        cut.map_supervisions(lambda s: fastcopy(s, text=written(s.text.split())))
        for cut in exp.train
    ]
    folder = shutil.copytree(exp.model.folder, tmp_path / "model")
    faster = [cut.perturb_speed(1.1) for cut in exp.dev]
    assert k2_prosody.train([*cuts, *faster], folder, LEXICON, CONFIG).stamps == exp.model.stamps
    with pytest.raises(ProsodyError, match="keep_speed_perturbed"):
        k2_prosody.train(faster, tmp_path / "other", LEXICON, CONFIG)


def test_a_packaged_model_goes_by_its_name_and_is_never_written_to(exp, tmp_path, monkeypatch):
    LEXICON.write(tmp_path / "lexicon.txt")
    package, named = tmp_path / "models", {"lexicon": str(tmp_path / "lexicon.txt")}
    copying.export_model(exp.model, package / "small", named)
    for module in model_module, copying:
        monkeypatch.setattr(module, "PACKAGED", package)
    before = files_of(package)
    assert not {"lexicon.txt", "transcript_lm.npz"} & {path.name for path in before}
    assert Rescorer.load("small").decode(exp.lists, exp.cuts) == exp.rescorer.decode(
        exp.lists, exp.cuts
    )
    dev = exp.folder / "dev_cuts.jsonl", "--nbest", exp.folder / "dev.jsonl", "--system", "baseline"
    assert "--out" in command("tune", "small", *dev, status=1)
    assert "never changed" in command("tune", "small", *dev, "--out", package / "x", status=1)
    assert "will use baseline" in command("tune", "small", *dev, "--out", tmp_path / "mine")
    assert Model(tmp_path / "mine").tuned("nbest").names == ["baseline"]
    assert "no first pass" in command("rescore", "small", dev[0], tmp_path / "out", status=1)
    assert files_of(package) == before


def test_the_manuals_commands_and_program_run_and_agree(exp, tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "pipeline.md").read_text()
    monkeypatch.chdir(tmp_path)
    for split, cuts in ("train", exp.train), ("dev", list(exp.dev)[:8]), ("test", exp.cuts):
        CutSet.from_cuts(cuts).to_file(f"{split}.jsonl.gz")
    for split in "dev", "test":
        shutil.copy(exp.folder / f"{split}.jsonl", f"{split}_lists.jsonl")
    LEXICON.write("lexicon.txt")
    Path("model.yaml").write_text(json.dumps(CONFIG))
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    printed = capsys.readouterr().out
    for line in re.search(r"```sh\n(.*?)```", manual, re.S)[1].splitlines():
        arguments = line.split()[1:]
        jobs = [] if arguments[0] in ("score", "report") else ["-j", "1"]
        done = CliRunner().invoke(main, arguments + jobs, catch_exceptions=False)
        assert done.exit_code == 0, done.output
    lines = Path("exp/test/text").read_text().splitlines()
    assert len(lines) == len(exp.cuts) and all(line in printed for line in lines)
    assert Path("exp/test/report.html").stat().st_size


def test_weights_learnt_on_train_lists_serve_at_once_and_keep_their_proportions(exp, tmp_path):
    folder, random = shutil.copytree(exp.model.folder, tmp_path / "model"), np.random.default_rng(1)
    shutil.rmtree(folder / "systems")
    write_nbest(tmp_path / "train.jsonl", [noisy_list(cut, random) for cut in exp.train])
    LEXICON.write(tmp_path / "lexicon.txt")
    (tmp_path / "model.yaml").write_text(json.dumps(CONFIG))
    settings = "--lexicon", tmp_path / "lexicon.txt", "--config", tmp_path / "model.yaml"
    command(
        "train", exp.folder / "features", folder, *settings, "--nbest", tmp_path / "train.jsonl"
    )
    results = Rescorer.load(folder).decode(exp.lists, exp.cuts)
    assert sum(result.spoken == said(cut) for result, cut in zip(results, exp.cuts)) >= 7

    def prosody_weights(model):
        weights = Model(model).system("full", "nbest").weights
        vector = np.array([w for column, w in weights.items() if column.startswith("duration.")])
        return vector / np.linalg.norm(vector)

    learnt = prosody_weights(folder)
    k2_prosody.tune(folder, exp.dev, nbest=exp.folder / "dev.jsonl", systems=["full"])
    informed, uninformed = (1 - prosody_weights(m) @ learnt for m in (folder, exp.model.folder))
    assert 0 < informed < uninformed / 2


def test_cross_fitting_scores_each_speaker_with_a_model_that_never_heard_them(exp, tmp_path):
    model = Model(shutil.copytree(exp.model.folder, tmp_path / "model"))
    cuts, random, heard = CutSet.from_cuts(list(exp.train)[:16]), np.random.default_rng(2), {}

    def trainer(half, folder, config):
        heard[folder] = {cut.supervisions[0].speaker for cut in half}
        return k2_prosody.train(half, folder, LEXICON, config)

    lists = NbestSource([noisy_list(cut, random) for cut in cuts])
    corpus, scored = cross_fitted(model, cuts, lists, trainer, None), []
    for shard in corpus.scored:
        (folder,) = (each for each in heard if each in shard.lattices.parents)
        ids = [each.lattice.id for each in shard.load(())]
        assert len(heard[folder]) == 2
        assert not heard[folder] & {cuts[id].supervisions[0].speaker for id in ids}
        scored += ids
    assert sorted(scored) == sorted(corpus.references) == sorted(cuts.ids)


def test_tuning_counts_characters_when_asked_and_reads_written_references(exp, tmp_path):
    cuts = [
        cut.map_supervisions(lambda s: fastcopy(s, text=written(s.text.split()))) for cut in exp.dev
    ]
    CutSet.from_cuts(cuts).to_file(tmp_path / "dev.jsonl")
    arguments = exp.model.folder, tmp_path / "dev.jsonl", "--nbest", exp.folder / "dev.jsonl"
    options = "--system", "baseline", "--out", tmp_path / "model"
    assert f"{exp.errors['baseline'].wer:.2f}% WER" in command("tune", *arguments, *options)
    assert "% CER" in command("tune", *arguments, *options, "--cer")
    counts = Model(tmp_path / "model").tuned("nbest").record("baseline")["counts"]
    assert counts["words"] == sum(len(word) for cut in exp.dev for word in said(cut))
