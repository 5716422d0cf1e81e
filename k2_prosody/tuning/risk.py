"""Word errors as a function of the weights: of the best paths, and expected over all paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numba import njit

from k2_prosody.decoding.posteriors import decision_scores
from k2_prosody.decoding.search_graph import SearchGraph
from k2_prosody.lattice.oracle import ErrorCounter, ErrorUnit
from k2_prosody.lattice.pruning import prune_graph, subgraph

__all__ = ["DevSet", "Risk"]

_PATHS_IN_ALL = 40_000


@dataclass(frozen=True, eq=False)
class Risk:
    """Estimates from sampled paths, summed over utterances."""

    errors: float
    gradient: np.ndarray
    """Of the expected errors: the covariance of a path's errors with its column sums."""
    covariance: np.ndarray
    """Of a path's column sums: the Fisher information, and the CRF's Hessian."""


@dataclass(frozen=True, eq=False)
class DevSet:
    """Search graphs, none of them empty, with their references. :meth:`of` makes one."""

    graphs: Sequence[SearchGraph]
    references: Sequence[Sequence[str]]
    counters: Sequence[ErrorCounter]

    @classmethod
    def of(
        cls,
        graphs: Sequence[SearchGraph],
        references: Sequence[Sequence[str]],
        unit: ErrorUnit = "words",
    ) -> "DevSet":
        """Pair each graph with its true words, to count errors in ``unit``."""
        pairs = zip(graphs, references)
        return cls(
            graphs, references, [ErrorCounter(g.lattice.segments, r, unit) for g, r in pairs]
        )

    @property
    def num_words(self) -> int:
        """In the references, and at least 1."""
        return max(sum(map(len, self.references)), 1)

    def take(self, chosen: np.ndarray) -> "DevSet":
        """The utterances for which ``chosen``, a ``bool[utterances]``, is true."""
        parts = self.graphs, self.references, self.counters
        return DevSet(*(list(compress(part, chosen)) for part in parts))  # type: ignore[arg-type]

    def narrowed(self, weights: np.ndarray, arcs_per_word: int) -> "DevSet":
        """Each lattice pruned under ``weights``, to so many arcs a word. Lists stay whole."""

        def narrow(search: SearchGraph, reference: Sequence[str]) -> SearchGraph:
            limit = arcs_per_word * (len(reference) + 3)
            if search.hypotheses or search.graph.num_arcs <= limit:
                return search
            keep = prune_graph(search.graph, search.scores(weights), max_arcs=limit)
            return search.rebuilt(*subgraph(search.graph, keep))

        return replace(self, graphs=list(map(narrow, self.graphs, self.references)))

    def paths(
        self, weights: np.ndarray, word_cost: float | None = None, keeps_choice: bool = False
    ) -> Iterator[np.ndarray]:
        """The arcs that a ``System`` with these settings decodes in each graph."""
        for search in self.graphs:
            scores = search.scores(weights)
            yield search.graph.best_arcs(decision_scores(search, scores, word_cost, keeps_choice))

    def errors(
        self, weights: np.ndarray, word_cost: float | None = None, keeps_choice: bool = False
    ) -> np.ndarray:
        """``float64[utterances]``: the errors of each of :meth:`paths`."""
        each = zip(self.graphs, self.counters, self.paths(weights, word_cost, keeps_choice))
        return np.array([counter.errors_of([g.segment[arcs]])[0] for g, counter, arcs in each])

    def risk(self, weights: np.ndarray, rng: np.random.Generator) -> Risk:
        """Draw paths in proportion to exp(score), and count each one's errors exactly."""
        count = int(np.clip(_PATHS_IN_ALL // len(self.graphs), 16, 200))
        moments, total = np.zeros((len(weights) + 1,) * 2), 0.0
        for search, counter in zip(self.graphs, self.counters):
            graph, seed = search.graph, rng.integers(2**31)
            arcs, ends = _sample(graph.source, graph.target, search.scores(weights), count, seed)
            errors = counter.errors(search.segment[arcs], ends)
            table = np.column_stack([errors, search.path_sums(arcs, ends)])
            table -= table.mean(axis=0)
            moments += table.T @ table / (count - 1)
            total += errors.mean()
        return Risk(total, moments[0, 1:], moments[1:, 1:])


@njit(cache=True)
def _sample(
    source: np.ndarray, target: np.ndarray, scores: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """``count`` paths' arcs back to back, and where each path ends."""
    np.random.seed(seed)
    last = target[-1]
    ahead = np.zeros(last + 1)
    first_arc = np.empty(last + 1, np.int64)
    first_arc[last] = len(source)
    cumulative = np.empty(len(source))
    for state in range(last - 1, -1, -1):
        first = end = first_arc[state + 1]
        best = -np.inf
        while first > 0 and source[first - 1] == state:
            first -= 1
            cumulative[first] = scores[first] + ahead[target[first]]
            best = max(best, cumulative[first])
        total = 0.0
        for a in range(first, end):
            below = cumulative[a] - best
            if below > -12.0:
                total += np.exp(below) if below < 0.0 else 1.0
            cumulative[a] = total
        first_arc[state] = first
        ahead[state] = best + np.log(total) if total > 1.0 else best
    arcs, ends = [], np.empty(count, np.int64)
    for i in range(count):
        state = 0
        while state != last:
            a, final = first_arc[state], first_arc[state + 1] - 1
            drawn = np.random.random() * cumulative[final]
            while a < final and cumulative[a] <= drawn:
                a += 1
            arcs.append(a)
            state = target[a]
        ends[i] = len(arcs)
    return np.array(arcs), ends
