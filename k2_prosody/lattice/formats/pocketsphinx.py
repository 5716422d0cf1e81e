"""Make lattices with PocketSphinx's US English model, for audio that comes with none."""

import re
import tempfile
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from k2_prosody.features.audio import resample
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.lattice.formats.options import LatticeOptions
from k2_prosody.lattice.formats.slf.files import read_slf
from k2_prosody.lattice.formats.slf.names import file_name
from k2_prosody.lattice.formats.slf.writer import write_slf
from k2_prosody.lattice.pruning import subgraph
from k2_prosody.lattice.timing import fit_to_audio
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.support.errors import require
from k2_prosody.support.parallel import ordered_map

if TYPE_CHECKING:
    from lhotse.cut import Cut

__all__ = ["decode_cut", "decode_cuts", "language_model_path", "lexicon_path", "load_decoder"]

_SAMPLING_RATE = 16000
_MIN_POSTERIOR = 1e-4
_POSTERIOR = re.compile(rb"\sp=(\S+)")


def _model_file(name: str) -> Path:
    return Path(require("pocketsphinx", "pocketsphinx").get_model_path("en-us")) / name


def lexicon_path() -> Path:
    """The decoder's lexicon, whose order the lattices' pronunciation numbers follow."""
    return _model_file("cmudict-en-us.dict")


def language_model_path() -> Path:
    """The decoder's trigram. The lattices hold no LM scores, so they are expanded with it."""
    return _model_file("en-us.lm.bin")


@cache
def load_decoder() -> Any:
    """This process's decoder, at PocketSphinx's defaults. Call it first to time decoding alone."""
    return require("pocketsphinx", "pocketsphinx").Decoder(
        samprate=_SAMPLING_RATE, loglevel="FATAL"
    )


def decode_cut(cut: "Cut") -> WordLattice:
    """Recognise one cut, at any sampling rate. This is not thread-safe.

    The lattice has no LM scores, and lacks the links whose posterior is under 1e-4.
    """
    audio = resample(cut_audio(cut), cut.sampling_rate, _SAMPLING_RATE)
    if not len(audio):
        return WordLattice.empty(cut.id)
    decoder = load_decoder()
    decoder.reinit_feat()  # Forget the last cut's noise level, so that order does not matter.
    decoder.start_utt()
    samples = np.rint(audio * 32768).clip(-32768, 32767).astype(np.int16)
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    decoder.get_prob()  # Fills in the links' posteriors.
    if (found := decoder.get_lattice()) is None:
        return WordLattice.empty(cut.id)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lattice.slf"
        found.write_htk(str(path))
        lattice = replace(read_slf(path, LatticeOptions(slf_dialect="pocketsphinx")), id=cut.id)
        # The entry after the links' is for the arc of </s>, whose origin is -1.
        posterior = np.array([*map(float, _POSTERIOR.findall(path.read_bytes())), 1.0])
    graph, arcs = subgraph(lattice.graph, posterior[lattice.origin] >= _MIN_POSTERIOR)
    lattice = lattice.rebuilt(graph, arcs) if len(arcs) else lattice
    return fit_to_audio(lattice, round(cut.duration / FRAME_SHIFT_S))


def decode_cuts(
    cuts: Iterable["Cut"], out_dir: str | Path, executor: Executor | None = None
) -> None:
    """Make a lattice for each cut that does not have one yet.

    Args:
        cuts: With audio.
        out_dir: Gets ``<id>.slf.gz`` for each.
        executor: Runs the cuts in other processes. With none, this process does.
    """
    folder = Path(out_dir).absolute()
    jobs = ((cut, folder / file_name(cut.id)) for cut in cuts)
    done = ordered_map(_write, (job for job in jobs if not job[1].exists()), executor)
    for _ in tqdm(done, desc="PocketSphinx", unit="cut", disable=None, leave=False):
        pass


def _write(job: tuple["Cut", Path]) -> None:
    write_slf(decode_cut(job[0]), job[1])
