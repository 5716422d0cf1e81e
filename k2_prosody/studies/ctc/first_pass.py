"""What an icefall recipe has: a ``lang_dir``, a trained network, graphs and batches of lattices."""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from lhotse.cut import Cut

from k2_prosody.features.cut_features import load_features
from k2_prosody.features.digest import audio_digest
from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.hmm.model.observations import observations
from k2_prosody.lattice.formats.icefall import IcefallOptions
from k2_prosody.lattice.formats.tokens.spellings import WORD_MARK
from k2_prosody.recipes.experiment import Experiment
from k2_prosody.studies.ctc.graph import Lang
from k2_prosody.studies.ctc.model import CONTEXT_SIZE, NetworkConfig, Recogniser, padded
from k2_prosody.studies.ctc.pieces import learn_pieces
from k2_prosody.support.config import fingerprint
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.parallel import batches
from k2_prosody.text.ngram import NGram
from k2_prosody.text.words import fold

if TYPE_CHECKING:
    import k2

__all__ = ["NeuralFirstPass", "SearchConfig", "fast_beam_search"]

_BATCH_SIZE = 16

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchConfig:
    """The network and its searches. The beams and limits are icefall's defaults."""

    model: NetworkConfig = field(default_factory=NetworkConfig)
    merges: int = 60
    """Of byte-pair encoding. With more, more words are a single piece."""
    search_beam: float = 20.0
    output_beam: float = 8.0
    """Of CTC's lattices. A transducer's keep all that its search kept."""
    max_contexts: int = 8
    max_states: int = 64
    lg_scale: float = 0.3
    """On the n-gram's scores in LG, since a transducer has a language model of its own."""


def fast_beam_search(
    log_probs: Callable[[int, torch.Tensor, torch.Tensor], torch.Tensor],
    graph: "k2.Fsa",
    frames: Sequence[int],
    tokens: int,
    config: SearchConfig,
) -> "k2.Fsa":
    """Search a transducer with ``k2.RnntDecodingStreams``, emitting at most one token a frame.

    Args:
        log_probs: Given a frame, ``int64[H]`` utterances and ``int64[H, CONTEXT_SIZE]`` last
            tokens, it returns ``float32[H, tokens + 1]``.
        graph: LG, or ``k2.trivial_graph``.
        frames: Each utterance's length.
        tokens: How many there are beside the blank.

    Returns:
        A lattice for each utterance, with one arc a frame.
    """
    k2 = import_k2()
    limits = config.search_beam, config.max_states, config.max_contexts
    streams = k2.RnntDecodingStreams(
        [k2.RnntDecodingStream(graph) for _ in frames],
        k2.RnntDecodingConfig(tokens + 1, CONTEXT_SIZE, *limits),
    )
    for frame in range(max(frames)):
        shape, contexts = streams.get_contexts()
        streams.advance(log_probs(frame, shape.row_ids(1).long(), contexts.long()))
    streams.terminate_and_flush_to_streams()
    return streams.format_output(list(frames))


class NeuralFirstPass:
    """Trains the network on the experiment's ``train`` split, unless ``folder`` has it already."""

    def __init__(self, experiment: Experiment, config: SearchConfig, folder: Path) -> None:
        self._experiment, self._config, self._lang_dir = experiment, config, folder / "lang"
        said = {id: [*map(fold, words)] for id, words in experiment.references("train").items()}
        pieces = learn_pieces(Counter(w for words in said.values() for w in words), config.merges)
        self._lang = Lang(list(pieces.items()))
        self._lang.write(self._lang_dir)
        self._grammar = Grammar.from_ngram(NGram.train(said.values(), 2), pieces)

        examples, digest = [], hashlib.sha256()
        for cut in experiment.cuts("train"):
            tokens = [self._lang.tokens[piece] for word in said[cut.id] for piece in pieces[word]]
            examples.append((self._observations(cut), tokens))
            digest.update(examples[-1][0].tobytes() + repr(tokens).encode())
        self._network = Recogniser(examples[0][0].shape[1], len(self._lang.tokens), config.model)
        path = folder / f"model-{fingerprint(config.model, digest.hexdigest())}.npz"
        if not path.exists():
            _log.info("Training the CTC model and the transducer")
            self._network.fit(examples)
            self._network.save(path)
        self._network.load(path)
        self._name = path.name

    def stamp(self, splits: Sequence[str]) -> str:
        """A digest of all that the lattices of ``splits``, and their WERs, depend on."""
        experiment = self._experiment
        audio = [audio_digest(cut) for split in splits for cut in experiment.cuts(split)]
        references = [experiment.references(split) for split in splits]
        return fingerprint(self._name, self._config, audio, references)

    def batches(
        self, name: Any, split: str
    ) -> Iterator[tuple["k2.Fsa", list[Cut], IcefallOptions]]:
        """Decode a split with the graph of that ``name``: lattices, cuts and how to read them."""
        graph, factor = self._graph(name), self._config.model.subsampling_factor
        for cuts in batches(self._experiment.cuts(split), _BATCH_SIZE):
            inputs = [self._observations(cut) for cut in cuts]
            frames = [len(x) // factor for x in inputs]
            with torch.no_grad():
                encoded = self._network.encode(padded(inputs))
                if name in ("HLG", "H"):
                    lattices, segments = self._ctc_lattices(graph, encoded, frames)
                else:
                    lattices, segments = self._transducer_lattices(graph, encoded, frames), None
            yield lattices, cuts, IcefallOptions(self._lang_dir, factor, segments, graph=name)

    def read_paths(self, paths: "k2.Fsa", has_words: bool) -> list[tuple[list[str], np.ndarray]]:
        """Each linear FSA's words, and the 10 ms frames of the labels that begin them."""
        symbols = ["", *(self._lang.words if has_words else self._lang.tokens)]
        labels = paths.aux_labels.tolist()
        first = paths.arcs.row_splits(2)[paths.arcs.row_splits(1).long()].tolist()
        found = []
        for begin, end in zip(first, first[1:]):
            words: list[str] = []
            steps = []
            for step, row in enumerate(labels[begin:end]):
                for symbol in (symbols[id] for id in np.atleast_1d(row).tolist() if id > 0):
                    if has_words or symbol.startswith(WORD_MARK) or not words:
                        words.append("")
                        steps.append(step)
                    words[-1] += symbol.removeprefix(WORD_MARK)
            found.append((words, np.array(steps, int) * self._config.model.subsampling_factor))
        return found

    def _observations(self, cut: Cut) -> np.ndarray:
        return observations(load_features(cut, self._experiment.config.model.features))

    def _graph(self, name: str) -> "k2.Fsa":
        k2, tokens = import_k2(), len(self._lang.tokens)
        if name == "HLG":
            return self._lang.hlg(self._grammar)
        if name == "LG":
            return self._lang.lg(self._grammar, self._config.lg_scale)
        return k2.ctc_topo(tokens) if name == "H" else k2.trivial_graph(tokens)

    def _ctc_lattices(
        self, graph: "k2.Fsa", encoded: torch.Tensor, frames: list[int]
    ) -> tuple["k2.Fsa", torch.Tensor]:
        """The lattices are in order of length, as after icefall's ``encode_supervisions``."""
        k2, beams = import_k2(), (self._config.search_beam, self._config.output_beam)
        rows = sorted(((i, 0, count) for i, count in enumerate(frames)), key=lambda row: -row[2])
        segments = torch.tensor(rows, dtype=torch.int32)
        dense = k2.DenseFsaVec(self._network.ctc(encoded).log_softmax(2), segments)
        return k2.intersect_dense_pruned(graph, dense, *beams, 30, 10000), segments

    def _transducer_lattices(
        self, graph: "k2.Fsa", encoded: torch.Tensor, frames: list[int]
    ) -> "k2.Fsa":
        network = self._network

        def log_probs(frame: int, rows: torch.Tensor, contexts: torch.Tensor) -> torch.Tensor:
            return network.join(encoded[rows, frame], network.predict(contexts)).log_softmax(1)

        return fast_beam_search(log_probs, graph, frames, len(self._lang.tokens), self._config)
