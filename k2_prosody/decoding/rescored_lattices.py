"""Whole lattices with their new scores: for lattice files, and as a ``k2.Fsa`` vector."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.lattice.formats.writing import with_scores
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.system import System
from k2_prosody.support.k2_runtime import import_k2

if TYPE_CHECKING:
    import k2

__all__ = ["rescored_fsas", "rescored_lattice"]

_LM_COLUMN = "first_pass.lm"
_ATTRIBUTES = ("am_scores", "lm_scores", "prosody_scores", "template_scores")
_ATTRIBUTE_OF_KIND = {
    "language": "lm_scores",
    "prosody": "prosody_scores",
    "template_prosody": "prosody_scores",
    "template": "template_scores",
}


def rescored_lattice(scored: ScoredLattice, system: System) -> WordLattice:
    """The lattice whose best path is the system's, with scores on the first pass's own scale."""
    search = compose(scored, system.columns)
    lattice = scored.lattice.rebuilt(search.graph, search.arc)
    unit = system.weights.get("first_pass.am" if scored.from_list else _LM_COLUMN, 0.0)
    return with_scores(lattice, search.scores(system.vector), unit)


def rescored_fsas(
    batch: Sequence[ScoredLattice],
    system: System,
    kinds: Mapping[str, str],
    word_ids: Mapping[str, int],
) -> "k2.Fsa":
    """The batch as the ``FsaVec`` that ``Rescorer.rescore`` describes.

    Args:
        batch: Lattices with the columns of the system's scorers.
        system: Weights the columns.
        kinds: The kind of each scorer's columns, by their full names.
        word_ids: A number above 0 for each word of the lattices.
    """
    import torch

    k2 = import_k2()
    attribute_of = {column: _ATTRIBUTE_OF_KIND.get(kind) for column, kind in kinds.items()}
    attribute_of[_LM_COLUMN] = "lm_scores"
    homes = np.array([attribute_of.get(column) or "am_scores" for column in system.columns])
    fsas = []
    for scored in batch:
        search = compose(scored, system.columns)
        segments = scored.lattice.segments
        ids = np.array([word_ids.get(word, 0) for word in segments.vocabulary], np.int32)
        labels = (ids[segments.word] * ~segments.is_filler)[search.segment]
        fsa = search.graph.acceptor(labels, search.scores(system.vector))
        fsa.aux_labels = fsa.labels.clone()
        for name in _ATTRIBUTES:
            scores = search.scores(system.vector * (homes == name))
            setattr(fsa, name, torch.from_numpy(np.append(scores, 0).astype(np.float32)))
        for name in "start_frame", "end_frame":
            frames = np.append(getattr(segments, name)[search.segment], scored.lattice.num_frames)
            setattr(fsa, f"{name}s", torch.from_numpy(frames.astype(np.int32)))
        fsas.append(fsa)
    vector = k2.create_fsa_vec(fsas)
    symbols = k2.SymbolTable()
    for word, id in word_ids.items():
        if id and id not in symbols:
            symbols.add(word, id)
    vector.labels_sym = vector.aux_labels_sym = symbols
    return vector
