"""Learning marks from punctuated transcripts of synthetic speech, in a language of its own."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from lhotse.utils import fastcopy
from synthetic_speech import RATE, WORDS, synthetic_cuts

import k2_prosody
from k2_prosody import NbestList, ProsodyError, Rescorer
from k2_prosody.cli.main import main
from k2_prosody.model_folder.model import Model
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.word_prosody.labelled_text import read_labelled_text

LEXICON = Lexicon({word: [phones.split()] for word, phones in WORDS.items()}, "xx")
CONFIG = {
    "language": "xx",
    "features": {"sampling_rate": RATE},
    "hmm": {"components": 2, "flat_iterations": 6},
    "scorers": {"spectral": {}, "word_prosody": {"width": 12}},
}


def true_text(cut):
    """A comma stands at each pause, a last word that starts with S asks, and Sue is a name."""
    words, times = cut.supervisions[0].text.split(), cut.supervisions[0].word_times
    marks = ["," * (after[0] > own[1] + 0.05) for own, after in zip(times, times[1:])]
    marks.append("?" if WORDS[words[-1]][0] == "S" else ".")
    text = " ".join(word.replace("sue", "Sue") + mark for word, mark in zip(words, marks))
    return text[0].upper() + text[1:]


def punctuated(cuts):
    return [
        fastcopy(c, supervisions=[fastcopy(c.supervisions[0], text=true_text(c))]) for c in cuts
    ]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    cuts = k2_prosody.extract(synthetic_cuts(folder / "train", 120, 1), folder, CONFIG["features"])
    return list(cuts), k2_prosody.train(cuts, folder / "model", LEXICON, CONFIG)


@pytest.fixture(scope="module")
def model(plain, tmp_path_factory):
    """Trained again in a copy of the plain model's folder, where only the punctuation is new."""
    folder = shutil.copytree(plain[1].folder, tmp_path_factory.mktemp("marks") / "model")
    return k2_prosody.train(punctuated(plain[0]), folder, LEXICON, CONFIG)


@pytest.fixture(scope="module")
def cuts(tmp_path_factory):
    return list(synthetic_cuts(tmp_path_factory.mktemp("test"), 20, 2))


def lists_of(cuts):
    return [NbestList.from_texts(cut.id, [cut.supervisions[0].text]) for cut in cuts]


def test_marks_and_capitals_are_learnt_from_the_transcripts(plain, model, cuts):
    changed = {part for part, stamp in model.stamps.items() if stamp != plain[1].stamps[part]}
    assert changed == {"scorers/word_prosody"}
    results = Rescorer(model, prosody_weight=0, punctuate=True).decode(lists_of(cuts), cuts)
    assert sum(result.text == true_text(cut) for result, cut in zip(results, cuts)) >= 15
    assert [result.spoken for result in results] == [c.supervisions[0].text.split() for c in cuts]


def test_the_built_in_first_passs_lattices_are_punctuated_by_the_command(model, cuts, tmp_path):
    k2_prosody.tune(model, cuts[:10], systems=["full"], out=tmp_path / "model")
    (tmp_path / "cuts.jsonl").write_text("".join(f"{json.dumps(c.to_dict())}\n" for c in cuts))
    for name, flags in ("plain", []), ("marked", ["--punctuate"]):
        paths = (tmp_path / each for each in ("model", "cuts.jsonl", name))
        done = CliRunner().invoke(main, ["rescore", *map(str, paths), *flags, "-j", "1"])
        assert done.exit_code == 0, done.output
    assert (tmp_path / "marked/spoken.txt").read_text() == (tmp_path / "plain/text").read_text()
    lines = (tmp_path / "marked/text").read_text().splitlines()
    assert sum(line == f"{cut.id} {true_text(cut)}" for line, cut in zip(lines, cuts)) >= 14


def test_a_model_that_saw_no_punctuation_says_so_and_still_gives_prominence(plain, cuts):
    with pytest.raises(ProsodyError, match="cannot punctuate: train it on transcripts that have"):
        Rescorer(plain[1], punctuate=True)
    found = k2_prosody.annotate(cuts[0], true_text(cuts[0]), plain[1])
    assert set(found.marks) == {None} and all(0 < each < 1 for each in found.prominences)


def test_more_text_teaches_what_the_transcripts_lack(plain, cuts, tmp_path):
    """In this text, a last word that starts with M asks."""
    random, path = np.random.default_rng(0), tmp_path / "more.txt"
    sentences = [" ".join(random.choice(list(WORDS), 5)) for _ in range(300)]
    path.write_text(
        "".join(f"{each}{'?' if each.split()[-1][0] == 'm' else '.'}\n" for each in sentences)
    )
    config = CONFIG | {"scorers": {"word_prosody": {"width": 12, "text": str(path)}}}
    folder = shutil.copytree(plain[1].folder, tmp_path / "model")
    model = k2_prosody.train(punctuated(plain[0]), folder, LEXICON, config)
    path.unlink()
    results = Rescorer.load(model.folder, prosody_weight=0, punctuate=True).decode(
        lists_of(cuts), cuts
    )
    assert sum((each.spoken[-1][0] == "m") == (each.text[-1] == "?") for each in results) >= 17


def test_a_table_of_labels_is_read_and_a_bad_one_is_explained(tmp_path):
    path = tmp_path / "labels.tsv"
    path.write_text("sentence\ttoken\tprominence\na\tIn\t0\na\t1984\t2\na\t?\tNA\nb\tYes\t1\n")
    first, second = read_labelled_text(path, "en")
    assert (first.marks.tolist(), first.prominence.tolist()) == ([0, 0, 0, 3], [0, 1, 1, 1])
    assert (second.words, second.prominence.tolist()) == (["yes"], [0.5])
    path.write_text("sentence\ttoken\tprominence\na\tIn\thigh\n")
    with pytest.raises(ProsodyError, match="labels.tsv.*line 2.*expected a sentence, a token"):
        read_labelled_text(path, "en")
    path.write_text("no marks here\n")
    with pytest.raises(ProsodyError, match="no punctuated sentence"):
        read_labelled_text(path, "en")


def test_the_tune_network_is_the_ready_models_unless_resyntheses_are_asked_for(plain, tmp_path):
    config = CONFIG | {"scorers": {"word_prosody": {"resyntheses": 1, "max_cuts": 6}}}
    folder = shutil.copytree(plain[1].folder, tmp_path / "model")
    own = k2_prosody.train(plain[0], folder, LEXICON, config)
    ready, copied, learnt = (
        each.labeller.tunes.output.weight for each in (Model("english"), plain[1], own)
    )
    assert copied.equal(ready) and not learnt.equal(ready) and learnt.isfinite().all()
