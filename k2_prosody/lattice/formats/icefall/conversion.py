"""Word lattices from icefall's k2 lattices, and best paths back to k2."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from k2_prosody.lattice.builder import LatticeBuilder
from k2_prosody.lattice.formats.icefall.k2_arcs import K2Arcs
from k2_prosody.lattice.formats.icefall.options import IcefallOptions
from k2_prosody.lattice.formats.icefall.word_finder import LabelledWords, PieceWords
from k2_prosody.lattice.formats.icefall.word_times import with_rough_times
from k2_prosody.lattice.word_lattice import TracedLattice, WordLattice
from k2_prosody.support.errors import InputError, ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.ragged import Ragged, ranges
from k2_prosody.text.lexicon import Lexicon

if TYPE_CHECKING:
    import k2
    from lhotse.cut import Cut

__all__ = ["IcefallBatch", "IcefallOptions", "from_icefall"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class IcefallBatch:
    """``cuts[i]`` is the audio of ``lattices[i]``, in the order of the k2 lattices."""

    cuts: list["Cut"]
    lattices: list[WordLattice]
    _fsa: Any
    _k2_arcs: list[Ragged]
    """For each lattice, the k2 arcs that each origin stands for."""

    def to_fsa(self, origins: Sequence[np.ndarray]) -> "k2.Fsa":
        """Turn paths of words back into paths of the k2 lattices.

        Args:
            origins: ``origins[i]`` is ``lattice.origin[path]`` for a path through
                ``lattices[i]``, or through a lattice derived from it.

        Returns:
            Linear FSAs like those of ``k2.shortest_path``, on the device of the k2 lattices, with
            their arcs' scores and attributes.
        """
        import torch

        k2 = import_k2()
        paths = [k2_arcs.take(o).values for k2_arcs, o in zip(self._k2_arcs, origins, strict=True)]
        lengths = np.array([len(path) for path in paths])
        index = torch.from_numpy(np.concatenate(paths).astype(np.int32)).to(self._fsa.device)
        rows = self._fsa.arcs.values()[index.long()].cpu().clone()
        rows[:, 0] = torch.from_numpy(ranges(0 * lengths, lengths))
        rows[:, 1] = rows[:, 0] + 1
        empty = k2.connect(k2.Fsa.from_str("0 1 0 0\n2 3 -1 0\n3"))  # k2 has no literal for it.
        linear = [k2.Fsa(p.clone()) if len(p) else empty for p in rows.split(lengths.tolist())]
        best = k2.create_fsa_vec(linear).to(self._fsa.device)
        for name, value in self._fsa.named_tensor_attr(include_scores=False):
            if isinstance(value, torch.Tensor):
                setattr(best, name, value.detach()[index.long()])
            else:
                setattr(best, name, value.index(index, axis=0, need_value_indexes=False)[0])
        return best


def from_icefall(
    fsa: "k2.Fsa", cuts: Iterable["Cut"], options: IcefallOptions, lexicon: Lexicon | None = None
) -> IcefallBatch:
    """Convert a batch of icefall's lattices to word lattices, without changing them.

    Args:
        fsa: What ``get_lattice`` or ``fast_beam_search`` returned: one arc a frame.
        cuts: ``batch["supervisions"]["cut"]``.
        options: The decoding graph's kind and tables, and the frame rate.
        lexicon: Pronunciations are numbered as they are in it.

    Returns:
        Lattices in which each word sequence keeps its best score, with ``rough_times``. An empty
        lattice stays empty. One whose tokens do not spell its words is reduced to its best path,
        which is not ``timed``.

    Raises:
        ProsodyError: If the lattices are not of ``options.graph``, or the tables are not theirs.
    """
    if not hasattr(fsa, "aux_labels"):
        raise ProsodyError(
            "The lattices have no aux_labels; pass those of get_lattice or fast_beam_search"
        )
    fsa = fsa if len(fsa.shape) == 3 else import_k2().create_fsa_vec([fsa])
    utterances = options.utterances(cuts)
    if len(utterances) != fsa.shape[0]:
        raise ProsodyError(f"There are {fsa.shape[0]} lattices but {len(utterances)} utterances")
    arcs = K2Arcs(fsa, options)
    finder = (
        LabelledWords(arcs, options, lexicon) if options.has_words else PieceWords(arcs, options)
    )
    converted = [_convert(i, cut, arcs, finder, options) for i, cut in enumerate(utterances)]
    lattices = [one.lattice for one in converted]
    spoken = [one for one in lattices if not one.segments.is_filler.all()]
    if options.has_words and len(spoken) > 1 and not any(one.timed for one in spoken):
        raise InputError(
            options.table("words")[1],
            "the lattices' tokens do not spell their words; the word table, the token table and "
            "the lexicon must be those that the decoding graph was built from",
        )
    return IcefallBatch(utterances, lattices, fsa, [one.parts for one in converted])


def _convert(
    number: int,
    cut: "Cut",
    arcs: K2Arcs,
    finder: LabelledWords | PieceWords,
    options: IcefallOptions,
) -> TracedLattice:
    graph, arc = arcs.lattice(number, cut.id)
    if not graph.num_arcs:
        return TracedLattice.empty(cut.id)
    if found := finder.find(cut.id, graph, arc):
        timed = with_rough_times(found, arcs, finder.sounds, options, cut.duration)
        return TracedLattice(timed, found.parts)

    _log.warning("Lattice %s: its tokens do not spell its words; its best path is kept", cut.id)
    best = arc[graph.best_arcs(arcs.score[arc])]
    words = finder.words(cut.id, best)
    builder, label = LatticeBuilder(["", *words]), np.arange(len(words)) + 1
    builder.add(0, 1, 0, 0, am=arcs.am[best].sum(), lm=arcs.lm[best].sum(), origin=0)
    builder.add(label, label + 1, 0, 0, label)
    path = builder.lattice(
        cut.id, 0, len(words) + 1, options.has_lm, lm_scale=options.lm_scale, timed=False
    )
    return TracedLattice(path, Ragged(np.array([0, len(best)]), best))
