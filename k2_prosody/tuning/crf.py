"""The segmental CRF: one weight a column, learnt through k2's differentiable total scores."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize

from k2_prosody.decoding.search_graph import SearchGraph, intersect
from k2_prosody.lattice.graph import Graph
from k2_prosody.lattice.oracle import ErrorCounter
from k2_prosody.lattice.pruning import subgraph
from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.tuning.risk import DevSet
from k2_prosody.tuning.weight_prior import WeightPrior

__all__ = ["SegmentalCrf", "fit_crf"]

_ITERATIONS = 12


class _PathSum:
    """The log-sum over all paths of each graph, added up, as a function of the weights."""

    def __init__(self, graphs: Sequence[Graph], features: Sequence[np.ndarray]) -> None:
        fsas = [graph.acceptor(np.ones(graph.num_arcs, np.int32)) for graph in graphs]
        self._fsas = import_k2().create_fsa_vec(fsas)
        final_arc = np.zeros_like(features[0][:1])
        self._features = np.concatenate([part for each in features for part in (each, final_arc)])

    def __call__(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            scores = torch.from_numpy(self._features @ weights.astype(np.float32)).requires_grad_()
            self._fsas.scores = scores
            total = self._fsas.get_tot_scores(use_double_scores=True, log_semiring=True).sum()
            posteriors = torch.autograd.grad(total, scores)[0].numpy()
        gradient = np.zeros(len(weights))
        for start in range(0, len(posteriors), 4096):  # long float32 sums would lose precision
            gradient += posteriors[start : start + 4096] @ self._features[start : start + 4096]
        return total.item(), gradient


def _best_hypotheses(search: SearchGraph, counter: ErrorCounter) -> tuple[Graph, np.ndarray]:
    """The paths of every hypothesis in a list that has the fewest errors.

    Several often tie, as when each misspells the same name, and any of them will do.
    """
    origin = search.lattice.origin[search.arc]
    hypotheses = np.unique(origin[origin >= 0])
    paths = [search.graph.best_arcs(1.0 * (origin == each)) for each in hypotheses]
    errors = counter.errors_of(search.segment[path] for path in paths)
    return subgraph(search.graph, ~np.isin(origin, hypotheses[errors > errors.min()]))


def _target_paths(
    search: SearchGraph, counter: ErrorCounter, weights: np.ndarray
) -> tuple[Graph, np.ndarray]:
    """Every path with the oracle's words, whatever its times, pauses and boundaries."""
    if search.hypotheses and search.lattice.origin.max() >= 0:
        return _best_hypotheses(search, counter)
    path = counter.closest_arcs(search.graph, search.segment, search.scores(weights))
    label = search.lattice.segments.spelling[search.segment]
    words = label[path][label[path] > 0]
    states = np.arange(len(words) + 1)
    chain = ScoreFsa(
        source=np.append(states[:-1], states),
        target=np.append(states[1:], states),
        segment=np.append(words, np.zeros_like(states)),
        scores=np.empty((2 * len(words) + 1, 0)),
        final_states=states[-1:],
    )
    return intersect(search.graph, label, chain)[:2]


class SegmentalCrf:
    """-log P(target words | lattice), summed over utterances.

    The target is the reference, or where the lattice lacks it the path with the fewest errors.

    Args:
        dev: The utterances.
        weights: ``float64[columns]``, which break ties between targets.
    """

    def __init__(self, dev: DevSet, weights: np.ndarray) -> None:
        features = [search.features(np.arange(search.graph.num_arcs)) for search in dev.graphs]
        targets = [_target_paths(*pair, weights) for pair in zip(dev.graphs, dev.counters)]
        self._all = _PathSum([search.graph for search in dev.graphs], features)
        self._target = _PathSum(
            [graph for graph, _ in targets],
            [each[arcs] for each, (_, arcs) in zip(features, targets)],
        )

    def loss(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss at ``weights``, and its gradient as ``float64[columns]``."""
        (total, expected), (target, wanted) = self._all(weights), self._target(weights)
        return total - target, expected - wanted


def fit_crf(
    parts: Sequence[SegmentalCrf], start: np.ndarray, prior: WeightPrior, curvature: np.ndarray
) -> np.ndarray:
    """Find the most probable weights by L-BFGS.

    Args:
        parts: Their losses are added.
        start: ``float64[columns]``, where the search begins.
        prior: What is believed of the weights beforehand.
        curvature: ``float64[columns, columns]``, an estimate of the losses' Hessian. Columns are
            strongly correlated, and in coordinates that it whitens a few iterations are enough.

    Returns:
        ``float64[columns]``.
    """
    basis = np.linalg.inv(np.linalg.cholesky(curvature + prior.precision)).T

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights = start + basis @ point
        losses, gradients = zip(*(part.loss(weights) for part in parts))
        pull = prior.precision @ (weights - prior.mean)
        return sum(losses) + pull @ (weights - prior.mean) / 2, basis.T @ (sum(gradients) + pull)

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "gtol": 0.1}
    found = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + basis @ found.x
