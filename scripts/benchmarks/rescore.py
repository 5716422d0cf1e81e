"""Rescoring, from audio and lattice file to words, against the pass that made the lattice.

Both sides run on one core and are timed by CPU time, with their models loaded and warm.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from lhotse import CutSet
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from benchmarks import DATA, ROOT
from benchmarks._timing import cpu_seconds, peak_bytes, race
from k2_prosody.lattice.formats import pocketsphinx
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.lattice.formats.writing import write_lattices
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.recipes.config import RecipeConfig
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.steps.rescore import Rescorer
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.parallel import open_executor


def _experiment(options: argparse.Namespace) -> Experiment:
    """The LibriSpeech recipe's folder, with ``full`` and ``fast`` tuned; made if need be."""
    if (options.exp / "experiment.json").exists():
        experiment = Experiment.open(options.exp)
    elif options.corpus.is_dir():
        config = RecipeConfig.read(ROOT / "egs" / "librispeech" / "config.yaml")
        lattices = options.lattices or options.corpus.parent / "lattices"
        experiment = Experiment(
            options.exp, config, options.corpus, lattices if lattices.is_dir() else None
        )
        experiment.save()
    else:
        raise ProsodyError(
            "Pass --exp, a folder of egs/librispeech/run.sh, or --corpus to make one"
        )
    with open_executor() as experiment.executor:
        for name in sorted({"full", "fast"} - set(experiment.model.systems)):
            experiment.evaluate(name, splits=("dev",))
    return experiment


def _denser(lattice: WordLattice, times: int) -> WordLattice:
    """Each arc ``times`` over, with slightly different scores, so that pruning keeps them alike."""
    arcs = np.repeat(np.arange(lattice.num_arcs), times)
    graph = replace(
        lattice.graph, source=lattice.graph.source[arcs], target=lattice.graph.target[arcs]
    )
    dense = lattice.rebuilt(graph, arcs)
    return replace(dense, am=dense.am + np.random.default_rng(0).normal(0, 0.1, len(arcs)))


def _scaling(folder: Path, cuts: Sequence[Cut], source: LatticeSource) -> dict[str, float]:
    """Time and peak memory at ten times the utterances, and time at ten times the arcs."""
    model = Model(folder)
    fast = Rescorer(model, "fast")

    def cost(copies: int) -> tuple[float, int]:
        with tempfile.TemporaryDirectory() as name:
            out = Path(name)
            named = [(f"{n}-{cut.id}", cut) for n in range(copies) for cut in cuts]
            write_lattices(out / "in", (replace(source.get(cut.id), id=id) for id, cut in named))
            CutSet.from_cuts(fastcopy(cut, id=id) for id, cut in named).to_file(out / "cuts.jsonl")
            run = partial(fast.decode_corpus, out / "cuts.jsonl", out / "out", out / "in")
            return cpu_seconds(run), peak_bytes(run)

    _, (short, small), (long, large) = cost(1), cost(1), cost(10)  # the first only warms up
    limits = replace(model.config.lattices, max_arcs_per_second=10**6)
    model.config = replace(model.config, lattices=limits)
    rescorer = Rescorer(model, model.system("full"))
    lattices = [source.get(cut.id) for cut in cuts[:8]]
    rescorer.decode(lattices, cuts[:8])
    plain, dense = (
        cpu_seconds(lambda: rescorer.decode([_denser(each, times) for each in lattices], cuts[:8]))  # noqa: B023
        for times in (1, 10)
    )
    return {
        "time_at_10x_utterances": long / short,
        "memory_at_10x_utterances": large / small,
        "time_at_10x_arcs": dense / plain,
    }


def run(args: list[str]) -> dict[str, Any]:
    parser = argparse.ArgumentParser("scripts/bench.py rescore", description=__doc__)
    parser.add_argument("--exp", type=Path, default=ROOT / "exp" / "librispeech")
    parser.add_argument("--corpus", type=Path, default=DATA / "librispeech")
    parser.add_argument("--lattices", type=Path)
    parser.add_argument("--cuts", type=int, default=30, help="test utterances, evenly spread")
    parser.add_argument("--scaling", action="store_true", help="also measure growth with size")
    options = parser.parse_args(args)
    experiment = _experiment(options)
    torch.set_num_threads(1)
    numba.set_num_threads(1)
    source, stored = experiment.source("test"), list(experiment.cuts("test"))
    if not isinstance(source, LatticeSource):
        raise ProsodyError(f"{options.exp} has no PocketSphinx lattices")
    cuts = [fastcopy(cut, custom=None) for cut in stored[:: max(len(stored) // options.cuts, 1)]]
    audio_s = sum(cut.duration for cut in cuts)

    pocketsphinx.load_decoder()
    passes: dict[str, Callable[[Cut], Any]] = {"pocketsphinx": pocketsphinx.decode_cut}
    for name in ("full", "fast"):
        rescorer = Rescorer.load(experiment.model.folder, name)
        passes[name] = lambda cut, r=rescorer: r.decode([source.get(cut.id)], [cut])  # type: ignore[misc]
    seconds = race(passes, fastcopy(stored[1], custom=None), cuts)
    result = {
        "audio_s": audio_s,
        **{f"{name}_s": total for name, total in seconds.items()},
        "fast_ratio": seconds["pocketsphinx"] / seconds["fast"],
        "ratio": seconds["pocketsphinx"] / seconds["full"],
    }
    if options.scaling:
        result |= _scaling(
            experiment.model.folder, stored[:: max(len(stored) // 32, 1)][:32], source
        )
    return result
