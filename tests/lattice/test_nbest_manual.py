"""The snippets of docs/nbest.md, given results of the shapes that each toolkit's source returns."""

import re
from pathlib import Path
from types import SimpleNamespace as Fields

import pytest

from k2_prosody import Hypothesis, NbestList, read_nbest

TEXT = (Path(__file__).parents[2] / "docs/nbest.md").read_text("utf-8")
_, NEMO, SHERPA = re.findall(r"```python\n(.*?)```", TEXT, re.S)


@pytest.mark.parametrize("returns_a_pair", [True, False], ids=["2.1", "3.0"])
def test_nemo(returns_a_pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {"one": ["a cat", "a cap"], "two": ["no", "know", "now"]}
    lists = [[Fields(text=t, score=-1.0, y_sequence=[4, 5]) for t in own] for own in texts.values()]
    model = Fields(
        cfg=Fields(decoding=Fields(beam=Fields())),
        change_decoding_strategy=lambda decoding: None,
        transcribe=lambda *_, **__: ([own[0] for own in lists], lists) if returns_a_pair else lists,
    )
    exec(NEMO, {"model": model, "paths": [Path(f"{name}.wav") for name in texts]})
    assert {
        each.id: [h.text for h in each.hypotheses] for each in read_nbest("lists.jsonl")
    } == texts


@pytest.mark.parametrize("is_online", [True, False])
def test_sherpa_onnx(is_online):
    result = Fields(text="HI THERE", tokens=[" HI", " THERE"], timestamps=[0.1, 0.4])
    names = {"NbestList": NbestList, "Hypothesis": Hypothesis, "cut": Fields(id="utt")}
    names["stream"] = Fields() if is_online else Fields(result=result)
    names["recognizer"] = Fields(get_result_all=lambda _: result) if is_online else Fields()
    exec(SHERPA, names)
    assert [each.text for each in names["nbest"].hypotheses] == ["HI THERE"]
