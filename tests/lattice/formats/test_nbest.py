"""N-best lists: their files, and the lattice that a list becomes."""

import gzip
import json

import numpy as np
import pytest
from scipy.special import logsumexp

from k2_prosody import Hypothesis, NbestList, ProsodyError, read_nbest, write_nbest
from k2_prosody.lattice.formats.nbest.conversion import list_lattice, spoken_hypotheses
from k2_prosody.lattice.formats.nbest.files import NbestSource


def paths(lattice, state=0):
    if state == lattice.graph.num_states - 1:
        return [[]]
    arcs = np.flatnonzero(lattice.graph.source == state)
    return [[arc, *rest] for arc in arcs for rest in paths(lattice, lattice.graph.target[arc])]


def line(id, *texts):
    return json.dumps({"id": id, "hypotheses": [{"text": t, "score": -1} for t in texts]}) + "\n"


@pytest.mark.parametrize("seed", range(25))
def test_a_lists_paths_are_exactly_its_word_strings_with_their_scores(seed):
    random, hypotheses, scores = np.random.default_rng(seed), [], {}
    for _ in range(random.integers(1, 14)):
        words = random.choice(["red", "Red,", "door", "blue"], random.integers(0, 5)).tolist()
        hypotheses.append(Hypothesis(" ".join(words), -random.exponential()))
        spoken = tuple(word.lower().strip(",") for word in words)
        scores.setdefault(spoken, []).append(hypotheses[-1].score)
    merged = spoken_hypotheses(NbestList("a", hypotheses))
    lattice = list_lattice("a", merged)
    found = [(tuple(lattice.words(np.array(path))), path) for path in paths(lattice)]
    assert sorted(words for words, _ in found) == sorted(scores)
    for words, path in found:
        assert lattice.am[path].sum() == pytest.approx(max(scores[words]))
        assert lattice.scores()[path].sum() == pytest.approx(logsumexp(scores[words]))
        assert [merged[i].words for i in lattice.origin[path] if i >= 0] == [words]


def test_hypotheses_share_their_beginnings_and_endings():
    texts = [f"{'one ' * 20}{word}{' two' * 20}" for word in ("red", "blue", "green")]
    assert list_lattice("a", spoken_hypotheses(NbestList.from_texts("a", texts))).num_arcs == 43


def test_scores_that_are_not_numbers_rank_last_and_a_repeated_line_counts_once():
    scores = {"a": float("nan"), "b": -5, "c": -float("inf"), "d": None}
    hypotheses = [Hypothesis(*each) for each in [*scores.items(), ("b", -5)]]
    merged = spoken_hypotheses(NbestList("a", hypotheses))
    assert [each.text for each in merged] == list("bacd")
    assert merged[0].total_score == -5 and np.isfinite(list_lattice("a", merged).am).all()


@pytest.mark.parametrize(
    "times",
    [
        {"words": [{"word": " He", "start": 0.2}, {"word": " is"}]},
        {"words": ["He", "is"]},
        {"timestamps": ["0:01", "0:02"]},
        {"tokens": [5, 7], "timestamps": 3},
    ],
)
def test_times_that_cannot_be_read_are_passed_over(times):
    assert Hypothesis.from_dict({"text": "He is", "score": -1, **times}) == Hypothesis("He is", -1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", ["lines", "array", "indented"])
def test_lists_are_read_in_any_encoding_and_as_one_array(tmp_path, encoding, form):
    lists = [NbestList.from_texts(id, ["Caf\u00e9 \u201cnoir\u201d", "He\u2019s"]) for id in "ab"]
    values = [each.to_dict() for each in lists]
    text = {
        "lines": "".join(json.dumps(each, ensure_ascii=False) + "\r\n" for each in values),
        "array": json.dumps(values, ensure_ascii=False),
        "indented": json.dumps(values, ensure_ascii=False, indent=2),
    }[form]
    (tmp_path / "lists.json").write_bytes(text.encode(encoding))
    assert list(read_nbest(tmp_path / "lists.json")) == lists


@pytest.mark.parametrize("name", ["lists.jsonl", "lists.jsonl.gz"])
def test_written_lists_are_read_back(tmp_path, name):
    timed = Hypothesis("Été\u2028chaud", -1.5, ["Été", "chaud"], [0.1, 0.5])
    lists = [NbestList("a b/c", [timed, Hypothesis("", -3)]), NbestList("none", [])]
    assert write_nbest(tmp_path / name, lists) == 2
    assert list(read_nbest(tmp_path / name)) == lists


def test_a_damaged_line_costs_only_itself(tmp_path, caplog):
    no_score = '{"id": "bad", "hypotheses": [{"text": "x"}]}\n'
    text = "\ufeff" + no_score + line(7, "a") + "\n{oops\n" + line("b", "b") + '{"id": "cut'
    (tmp_path / "a.jsonl").write_text(text)
    source = NbestSource(tmp_path / "a.jsonl")
    assert source.ids == ["bad", "7", "b"] and source.get("b").hypotheses[0].text == "b"
    with pytest.raises(ProsodyError, match="line 1: hypothesis 1 of bad: should have a 'text'"):
        source.get("bad")
    packed = gzip.compress("".join(line(n, f"word {n}") for n in range(20000)).encode())
    (tmp_path / "a.gz").write_bytes(packed[: len(packed) // 2])
    assert 5000 < len(NbestSource(tmp_path / "a.gz").ids) < 15000


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "holds no N-best lists"),
        (b"utt1 some words\n", "line 1: is not JSON"),
        (b"\xc0\xe1\xe2\xe3", "neither UTF-8"),
        (b'{"id": "a", "nbest": []}', "should have a list called 'hypotheses'"),
        (b'{"id": "a", "hypotheses": [{"text": "x", "score": "high"}]}', "number in 'score'"),
    ],
)
def test_a_file_with_no_list_is_refused_with_its_first_fault(tmp_path, content, cause):
    (tmp_path / "a.jsonl").write_bytes(content)
    with pytest.raises(ProsodyError, match=cause):
        NbestSource(tmp_path / "a.jsonl")


def test_espnet_jobs_are_read_with_their_tensor_scores(tmp_path):
    files = {
        "logdir/output.1/1best_recog": ("a HELLO THERE\nb \n", "a tensor(-1.5)\nb -2\n"),
        "logdir/output.1/2best_recog": ("a HELLO\n", "a tensor(-2.5e+01, device='cuda:0')\n"),
        "logdir/output.1/10best_recog": ("a HOLLOW\n", "a tensor(-30.)\n"),
        "logdir/output.2/1best_recog": ("c YES\nd NO\n", "c tensor(-0.25)\n"),
    }
    for folder, (text, score) in files.items():
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "text").write_text(text)
        (tmp_path / folder / "score").write_text(score)
    found = {each.id: [(h.text, h.score) for h in each.hypotheses] for each in read_nbest(tmp_path)}
    assert found == {
        "a": [("HELLO THERE", -1.5), ("HELLO", -25), ("HOLLOW", -30)],
        "b": [("", -2)],
        "c": [("YES", -0.25)],
    }
    with pytest.raises(ProsodyError, match="has no number for d"):
        NbestSource(tmp_path).get("d")
    with pytest.raises(ProsodyError, match="no 1best_recog"):
        NbestSource(tmp_path / "logdir/output.1/1best_recog")


def test_token_counts_are_kept_and_a_bad_one_is_explained():
    entry = {"text": "Hermosa Beach.", "score": -2.0}
    assert Hypothesis.from_dict(entry).length == 2
    counted = Hypothesis.from_dict(entry | {"num_tokens": 4.0})
    assert counted.length == 4 and counted.to_dict() == entry | {"num_tokens": 4}
    for bad in -1, 2.5, "many", float("inf"), [4]:
        with pytest.raises(ProsodyError, match="hypothesis 1 of a: .*'num_tokens'"):
            NbestList.from_dict({"id": "a", "hypotheses": [entry | {"num_tokens": bad}]})
