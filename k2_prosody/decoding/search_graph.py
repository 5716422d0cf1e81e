"""The graph that is searched: a lattice intersected with its score FSAs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import torch
from numba import njit

from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.lattice.formats.nbest.conversion import SpokenHypothesis
from k2_prosody.lattice.graph import Graph, connect
from k2_prosody.lattice.oracle import edit_distances
from k2_prosody.lattice.segments import number_words
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.system import LIST_FIRST_PASS, scorers_of
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.ragged import Ragged

__all__ = ["SearchGraph", "compose", "intersect"]


@dataclass(frozen=True, eq=False)
class _Block:
    """Some of the columns. Arcs point at rows, as many arcs share one."""

    positions: np.ndarray
    values: np.ndarray
    row: np.ndarray


class WordStrings:
    """The words of each hypothesis of an N-best list, and the edit distances between them."""

    def __init__(self, strings: Sequence[Sequence[str]]) -> None:
        numbers = number_words(chain(*strings))[1] + 1  # Edit distances pass over the number 0.
        self._strings = Ragged.from_lengths(np.array([len(words) for words in strings]), numbers)
        self._distances: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._strings)

    def loops(self, index: int) -> bool:
        """Whether over half of the word triples of the one at ``index`` repeat earlier ones."""
        words = self._strings[index].tolist()
        triples = list(zip(words, words[1:], words[2:]))
        return 2 * len(set(triples)) < len(triples)

    def distances_to(self, index: int) -> np.ndarray:
        """``float64[hypotheses]``: the edit distance of each from the one at ``index``."""
        if index not in self._distances:
            strings = self._strings
            ends = strings.offsets[1:]
            self._distances[index] = edit_distances(strings.values, ends, strings[index])
        return self._distances[index]


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """A lattice whose arcs have a value in each of ``columns``. :func:`compose` makes one."""

    lattice: WordLattice
    graph: Graph
    arc: np.ndarray
    """For each arc of ``graph``, the lattice arc that it copies."""
    columns: tuple[str, ...]
    blocks: tuple[_Block, ...]
    hypotheses: WordStrings | None = None
    """Set if the lattice was made from an N-best list."""
    own_choice: int | None = None
    """Which of those hypotheses the recogniser chose."""
    is_soundless: np.ndarray | None = None
    """``bool[segments]``: a list's words that have no speech under them, if that was measured."""

    @cached_property
    def segment(self) -> np.ndarray:
        return self.lattice.segment[self.arc]

    def scores(self, weights: np.ndarray) -> np.ndarray:
        """``float64[arcs]``: the weighted sum of the columns."""
        scores = np.zeros(self.graph.num_arcs)
        for block in self.blocks:
            _add_scores(scores, block.values, block.row, weights[block.positions])
        return scores

    def features(self, arcs: np.ndarray) -> np.ndarray:
        """``float32[len(arcs), columns]``."""
        features = np.zeros((len(arcs), len(self.columns)), np.float32)
        for block in self.blocks:
            features[:, block.positions] = block.values[block.row[arcs]]
        return features

    def path_sums(self, arcs: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """``float64[paths, columns]`` for paths that lie back to back in ``arcs``."""
        sums = np.zeros((len(ends), len(self.columns)))
        for block in self.blocks:
            sums[:, block.positions] = _path_sums(block.values, block.row[arcs], ends)
        return sums

    def rebuilt(self, graph: Graph, arcs: np.ndarray) -> "SearchGraph":
        """The search graph on ``graph``, whose arc ``i`` copies arc ``arcs[i]`` of this one."""
        return replace(
            self,
            graph=graph,
            arc=self.arc[arcs],
            blocks=tuple(replace(block, row=block.row[arcs]) for block in self.blocks),
        )


@njit(cache=True, fastmath=True)
def _add_scores(
    scores: np.ndarray, values: np.ndarray, row: np.ndarray, weights: np.ndarray
) -> None:
    by_row = np.zeros(len(values))
    for r in range(len(values)):
        for c in range(len(weights)):
            by_row[r] += values[r, c] * weights[c]
    for a in range(len(scores)):
        scores[a] += by_row[row[a]]


@njit(cache=True)
def _path_sums(values: np.ndarray, rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(ends), values.shape[1]))
    for path, end in enumerate(ends):
        for i in range(ends[path - 1] if path else 0, end):
            for c in range(values.shape[1]):
                sums[path, c] += values[rows[i], c]
    return sums


def intersect(
    graph: Graph, label: np.ndarray, fsa: ScoreFsa
) -> tuple[Graph, np.ndarray, np.ndarray]:
    """Intersect a graph with a score FSA, on k2.

    Args:
        label: ``int[arcs]``, which must match the ``segment`` of the FSA's arcs.
        fsa: Only its arcs are used, not its scores.

    Returns:
        The connected result, and for each of its arcs the arc of ``graph`` and the arc of ``fsa``
        that it pairs.
    """
    k2 = import_k2()
    count, finals = len(fsa.source), np.asarray(fsa.final_states)
    end = 1 + max(part.max(initial=0) for part in (fsa.source, fsa.target, finals))
    arcs = np.zeros((count + len(finals), 4), np.int32)
    arcs[:count, 0], arcs[:count, 1], arcs[:count, 2] = fsa.source, fsa.target, fsa.segment + 1
    arcs[count:, 0], arcs[count:, 1], arcs[count:, 2] = finals, end, -1
    fsa_order = np.lexsort((arcs[:, 1], arcs[:, 2].astype(np.uint32), arcs[:, 0]))
    order = np.lexsort((graph.target, label, graph.source))
    product, from_graph, from_fsa = k2.intersect(
        Graph(graph.source[order], graph.target[order]).acceptor(label[order] + 1),
        k2.Fsa(torch.from_numpy(arcs[fsa_order])),
        treat_epsilons_specially=False,
        ret_arc_maps=True,
    )
    source, target, labels = product.arcs.values().numpy()[:, :3].T
    # Arcs into the states that k2's final arcs leave go straight to one end state instead.
    inner = np.flatnonzero(labels != -1)
    last = product.shape[0]
    merged = np.arange(last + 1)
    merged[source[labels == -1]] = last
    result, kept = connect(source[inner], merged[target[inner]], 0, last)
    return result, order[from_graph.numpy()[inner[kept]]], fsa_order[from_fsa.numpy()[inner[kept]]]


def _first_pass_columns(scored: ScoredLattice) -> np.ndarray:
    """A list's pauses are the aligner's finding and not the first pass's, so they do not count."""
    lattice = scored.lattice
    segments, segment = lattice.segments, lattice.segment
    is_word = ~segments.is_filler[segment]
    is_pause = segments.is_pause[segment] & (not scored.from_list)
    missing = set(scored.missing_words)
    is_unknown = np.array([word in missing for word in segments.vocabulary], bool)[segments.word]
    lm = lattice.lm_scale * lattice.lm + lattice.word_penalty * is_word
    pause_frames = is_pause * segments.frames[segment]
    columns = lattice.am, lm, is_word, is_pause, pause_frames, is_unknown[segment]
    of_list = np.zeros((lattice.num_arcs, len(LIST_FIRST_PASS) - len(columns)))
    if scored.hypotheses:  # Each path has these on the one arc that names its hypothesis.
        by_hypothesis = _list_columns(scored.hypotheses)
        of_list[lattice.origin >= 0] = by_hypothesis[lattice.origin[lattice.origin >= 0]]
    return np.column_stack([*columns, of_list])


def _list_columns(hypotheses: Sequence[SpokenHypothesis]) -> np.ndarray:
    """The columns that only lists have. Relative scores are measured from the list's best."""
    rows, best = [], max(each.score for each in hypotheses)
    best_mean = max(each.mean_score for each in hypotheses)
    for each in hypotheses:
        unit = each.score_unit
        spellings = np.logaddexp.reduce([(s - each.score) / unit for s, _ in each.spellings] or [0])
        relative = (each.score - best) / unit, spellings, (each.mean_score - best_mean) / unit
        rows.append((each.mean_score, each.is_own_choice, *relative))
    return np.array(rows)


def _same_arcs(a: ScoreFsa, b: ScoreFsa) -> bool:
    names = "source", "target", "segment", "final_states"
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in names)


def compose(scored: ScoredLattice, columns: Sequence[str]) -> SearchGraph:
    """Attach ``columns`` to a lattice.

    A context-free score is a one-state FSA, so a gather stands in for its intersection. FSAs
    with the same arcs share one intersection.

    Args:
        scored: Has the output of every scorer that ``columns`` name.
        columns: Full column names, in the order of the weights that will be used.

    Returns:
        The graph to search, with the lattice's word sequences.
    """
    lattice = scored.lattice
    position = {name: i for i, name in enumerate(columns)}
    strings = WordStrings([each.words for each in scored.hypotheses]) if scored.hypotheses else None
    every_arc = np.arange(lattice.num_arcs, dtype=np.int32)
    own = next((n for n, each in enumerate(scored.hypotheses or ()) if each.is_own_choice), None)
    search = SearchGraph(
        lattice, lattice.graph, every_arc, tuple(columns), (), strings, own, scored.is_soundless
    )

    def attach(names: Sequence[str], values: np.ndarray, row: np.ndarray) -> SearchGraph:
        wanted = [i for i, name in enumerate(names) if name in position]
        positions = np.array([position[names[i]] for i in wanted], int)
        block = _Block(
            positions, np.ascontiguousarray(values[:, wanted], np.float32), row.astype(np.int32)
        )
        return replace(search, blocks=(*search.blocks, block))

    search = attach(list(LIST_FIRST_PASS), _first_pass_columns(scored), search.arc)
    intersected: list[tuple[ScoreFsa, int]] = []
    for name in scorers_of(columns) if lattice.num_arcs else ():
        names, fsa = scored.scores[name].columns, scored.scores[name].values
        if not isinstance(fsa, ScoreFsa):
            search = attach(names, fsa, search.segment)
            continue
        twin = next((block for other, block in intersected if _same_arcs(fsa, other)), None)
        if twin is None:
            graph, arcs, row = intersect(search.graph, search.segment, fsa)
            if not graph.num_arcs:
                raise ProsodyError(f"Scorer '{name}' accepts no path of lattice {lattice.id}")
            search = search.rebuilt(graph, arcs)
            intersected.append((fsa, len(search.blocks)))
        else:
            row = search.blocks[twin].row
        search = attach(names, fsa.scores, row)
    return search
