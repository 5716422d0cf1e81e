"""The text of docs/icefall.md, pasted into functions of the same shape as icefall's.

The searches are k2's own. In place of a network, each token peaks where the synthesiser put it.
"""

import re
import shutil
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from synthetic_speech import WORDS, synthetic_cuts

from k2_prosody import IcefallOptions, Rescorer
from k2_prosody.cli.main import main
from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.model_folder.system import OWN_CHOICE
from k2_prosody.studies.ctc.first_pass import SearchConfig, fast_beam_search
from k2_prosody.studies.ctc.graph import Lang
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.text.ngram import NGram

k2 = import_k2()
ROOT = Path(__file__).parents[2]
TRANSDUCER, CTC, STORE, HAND_OVER, NBEST = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/icefall.md").read_text("utf-8"), re.S
)
LANG = Lang([(word, ["▁" + word[:2], *word[2:]]) for word in WORDS])
PIECES = ["<blk>", *LANG.tokens]
GRAMMAR = Grammar.from_ngram(NGram.train([list(WORDS)], 1), WORDS)
STEP = 4

# What comes before and after the place where each snippet goes. As in icefall, the rest of the
# function would overwrite any result that a snippet only assigned.
OPENING = """
    supervisions = batch["supervisions"]
    feature, feature_lens = batch["inputs"], supervisions["num_frames"]
    if params.causal:
        feature_lens += 30
        feature = torch.nn.functional.pad(feature, (0, 0, 0, 30))
    encoder_out, encoder_out_lens = model.forward_encoder(feature, feature_lens)
"""
ENDING = """
SNIPPET
    best_path_dict = {"no_rescore": None}
    return best_path_dict
"""
GET_LATTICE = """
    columns = supervisions["start_frame"], supervisions["num_frames"]
    steps = [torch.div(c, params.subsampling_factor, rounding_mode="floor") for c in columns]
    supervision_segments = torch.stack((supervisions["sequence_idx"], *steps), 1).to(torch.int32)
    dense = k2.DenseFsaVec(encoder_out, supervision_segments, allow_truncate=3)
    lattice = k2.intersect_dense_pruned(HLG if H is None else H, dense, 20, 8, 30, 10000)
"""
SHAPES = {
    TRANSDUCER: "def f(params, model, sp, batch, word_table=None, decoding_graph=None, "
    + "context_graph='hot words'):"
    + OPENING,
    CTC: "def f(params, model, HLG, H, bpe_model, batch, word_table, G=None):"
    + OPENING
    + GET_LATTICE,
    HAND_OVER: "def f(B, packed_encoder_out, context_size):",
}
SHAPES[NBEST] = SHAPES[TRANSDUCER]


def pasted(snippet, text=None):
    names = {"torch": torch, "k2": k2}
    body = textwrap.indent(text or snippet, "    ")
    exec(SHAPES[snippet] + ENDING.replace("SNIPPET", body), names)
    return names["f"]


class Network:
    def __init__(self, cuts):
        self.cuts = cuts

    def forward_encoder(self, feature, feature_lens):
        shape = len(feature), feature.shape[1] // STEP, len(PIECES)
        logits = torch.from_numpy(np.random.default_rng(0).normal(0, 1, shape)).float()
        logits[:, :, 0] += 9
        for i, (said,) in enumerate(cut.supervisions for cut in self.cuts):
            for word, (start_s, end_s) in zip(said.text.split(), said.word_times):
                pieces = dict(LANG.entries)[word]
                times = np.linspace(start_s, end_s, len(pieces) + 1)
                steps = (times[:-1] * 100 / STEP).astype(int) + 1
                for place, (piece, step) in enumerate(zip(pieces, steps)):
                    logits[i, step + (pieces[place - 1] == piece), LANG.tokens[piece]] += 15
        return logits.log_softmax(2), torch.div(feature_lens, STEP, rounding_mode="floor")


def icefalls_fast_beam_search(
    model,
    decoding_graph,
    encoder_out,
    encoder_out_lens,
    beam,
    max_states,
    max_contexts,
    ilme_scale=0.1,
    blank_penalty=0.0,
):
    if model:
        model.searched = {"ilme_scale": ilme_scale, "blank_penalty": blank_penalty}
    config = SearchConfig(search_beam=beam, max_states=max_states, max_contexts=max_contexts)
    frames = encoder_out_lens.tolist()
    return fast_beam_search(
        lambda t, rows, _: encoder_out[rows, t], decoding_graph, frames, len(LANG.tokens), config
    )


def modified_beam_search_nbest(
    model, encoder_out, encoder_out_lens, context_graph=None, beam=4, blank_penalty=0.0
):
    """The locals of icefall's search, in its packed order. The likelier text lacks its end."""
    model.searched = {"context_graph": context_graph, "blank_penalty": blank_penalty}
    packed = torch.nn.utils.rnn.pack_padded_sequence(encoder_out, encoder_out_lens, True, False)
    rivals = []
    for i in packed.sorted_indices.tolist():
        best = encoder_out[i, : encoder_out_lens[i]].argmax(1)
        frames, ids = best.nonzero()[:, 0].tolist(), best[best > 0].tolist()
        last_word = max(n for n, id in enumerate(ids) if PIECES[id][0] == "▁")
        rivals.append(
            [
                SimpleNamespace(
                    ys=[-1, 0, *ids[:n]], log_prob=torch.ones(1) * p, timestamp=frames[:n]
                )
                for n, p in ((last_word, -1.0), (len(ids), -1.05))
            ]
        )
    return pasted(HAND_OVER)(rivals, packed, 2)


@pytest.fixture(scope="module")
def cuts(tmp_path_factory):
    return synthetic_cuts(tmp_path_factory.mktemp("speech"), 4, seed=7, words=(2, 5))


@pytest.fixture
def decode_one_batch(cuts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LANG.write(Path("lang"))
    shutil.copytree(ROOT / "tests/released/version1/model", "exp/prosody")
    searches = SimpleNamespace(
        fast_beam_search=icefalls_fast_beam_search,
        modified_beam_search_nbest=modified_beam_search_nbest,
    )
    monkeypatch.setitem(sys.modules, "beam_search", searches)
    sp = SimpleNamespace(
        decode=lambda ids: "".join(PIECES[id] for id in ids).replace("▁", " ").strip(),
        id_to_piece=lambda ids: [PIECES[id] for id in ids],
    )

    def call(graph, storing=False, causal=False, **more):
        frames = torch.tensor([round(100 * cut.duration) for cut in cuts])
        supervisions = {"cut": list(cuts), "num_frames": frames, "start_frame": 0 * frames}
        supervisions["sequence_idx"] = torch.arange(len(cuts))
        batch = {
            "inputs": torch.zeros(len(cuts), int(frames.max()), 1),
            "supervisions": supervisions,
        }
        params = SimpleNamespace(lang_dir=Path("lang"), subsampling_factor=STEP, causal=causal)
        method = "fast_beam_search_nbest_LG" if graph == "LG" else "fast_beam_search"
        vars(params).update(decoding_method=method, beam=12.0, max_states=64, max_contexts=8)
        vars(params).update(beam_size=4, **more)
        snippet = {"HLG": CTC, "H": CTC, None: NBEST}.get(graph, TRANSDUCER)
        text = "".join(snippet.splitlines(True)[:-4]) + STORE if storing else snippet
        if snippet == CTC:
            hlg = LANG.hlg(GRAMMAR) if graph == "HLG" else None
            h = k2.ctc_topo(len(LANG.tokens)) if graph == "H" else None
            return pasted(snippet, text)(params, Network(cuts), hlg, h, sp, batch, None)
        decoding_graph = LANG.lg(GRAMMAR) if graph == "LG" else k2.trivial_graph(len(LANG.tokens))
        call.network = Network(cuts)
        return pasted(snippet, text)(params, call.network, sp, batch, None, decoding_graph)

    return call


def spoken(cuts):
    return {"prosody": [cut.supervisions[0].text.split() for cut in cuts]}


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("graph", ["HLG", "H", "LG", "trivial"])
def test_each_snippet_returns_the_spoken_words(decode_one_batch, cuts, graph, causal):
    rescorer = Rescorer.load("exp/prosody", prosody_weight=0)
    assert decode_one_batch(graph, causal=causal, rescorer=rescorer) == spoken(cuts)


@pytest.mark.parametrize("graph", ["H", "LG"])
def test_storing_tuning_and_rescoring(decode_one_batch, cuts, graph):
    assert decode_one_batch(graph, storing=True) == {}
    cuts.to_file("dev_cuts.jsonl.gz")
    shutil.rmtree("exp/prosody/systems")
    tune = "tune exp/prosody dev_cuts.jsonl.gz --lattices exp/dev_lattices --system baseline -j 1"
    tuned = CliRunner().invoke(main, tune.split(), catch_exceptions=False)
    assert tuned.exit_code == 0, tuned.output
    assert decode_one_batch(graph) == spoken(cuts)


def test_the_snippets_search_as_the_script_itself_does(decode_one_batch, cuts):
    """The rescorer here returns each list's first text, which must be icefall's own choice."""
    rescorer = Rescorer.load("exp/prosody", prosody_weight=0)
    decode_one_batch("trivial", rescorer=rescorer)
    assert decode_one_batch.network.searched == {"ilme_scale": 0, "blank_penalty": 0}
    rescorer = Rescorer(rescorer.model, OWN_CHOICE)
    assert decode_one_batch(None, rescorer=rescorer, blank_penalty=1.5) == spoken(cuts)
    assert decode_one_batch.network.searched == {"context_graph": "hot words", "blank_penalty": 1.5}


def test_the_nbest_hand_over_lets_the_audio_overrule_the_search(decode_one_batch, cuts):
    cut_off = {"prosody": [words[:-1] for words in spoken(cuts)["prosody"]]}
    assert (
        decode_one_batch(None, rescorer=Rescorer.load("exp/prosody", prosody_weight=0)) == cut_off
    )
    assert decode_one_batch(None) == spoken(cuts)


@pytest.mark.usefixtures("decode_one_batch")
def test_a_transducers_words_get_their_true_times_and_its_paths_come_back(cuts):
    frames = torch.tensor([round(100 * cut.duration) for cut in cuts])
    encoded = Network(cuts).forward_encoder(torch.zeros(len(cuts), int(frames.max()), 1), frames)
    graph = k2.trivial_graph(len(LANG.tokens))
    lattice = icefalls_fast_beam_search(None, graph, *encoded, 12.0, 64, 8)
    arguments = lattice, cuts, IcefallOptions("lang", STEP, graph="trivial")
    rescorer = Rescorer.load("exp/prosody", prosody_weight=0)
    for result, cut in zip(rescorer.decode(*arguments), cuts, strict=True):
        times = np.array([(word.start_s, word.end_s) for word in result.words])
        assert np.median(np.abs(times - cut.supervisions[0].word_times)) < 0.025
    paths = rescorer.decode(*arguments, as_fsa=True)["prosody"]
    assert torch.equal(paths.labels, k2.shortest_path(lattice, True).labels)
