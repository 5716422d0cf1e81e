"""The first pass's k2 graph: phones expanded into HMM states, and states into their durations.

Each arc consumes one frame of the state that it leaves, as k2's dense intersection allows no
epsilons. So back-off is taken on a word's last frame, and the graph's first arc consumes a dummy.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numba import njit

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.hmm.first_pass.grammar import GrammarTables
from k2_prosody.hmm.first_pass.phone_graph import INSIDE, PAUSE, PhoneArcs
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2

if TYPE_CHECKING:
    import k2

__all__ = ["MAX_GRAPH_ARCS", "decoding_graph"]

MAX_GRAPH_ARCS = 60_000_000


class _Topology(NamedTuple):
    """A state of up to ``D`` frames is a row of ``D`` steps, each of which goes on or leaves."""

    steps: np.ndarray
    go_on: np.ndarray
    leave: np.ndarray
    density: np.ndarray


class _Copies(NamedTuple):
    """The HMMs in the graph. Phone arcs that differ only in source and weight share one."""

    unit: np.ndarray
    target: np.ndarray
    entry: np.ndarray
    first_state: np.ndarray


def decoding_graph(
    phones: PhoneArcs,
    grammar: GrammarTables,
    durations: Durations,
    lm_scale: float,
    word_penalty: float,
    pause_penalty: float,
) -> "k2.Fsa":
    """Expand a grammar that is spelled out in phones into a graph of one arc a frame.

    ``grammar`` gives the back-off and final probabilities. The scale and the penalties are those of
    ``FirstPassConfig``.

    Returns:
        An FsaVec of one graph, labelled by density and scored in the grammar's units. Its arcs have
        the attributes ``entry`` (the lexicon entry that ends there, or ``INSIDE``) and
        ``word_scores``, the part of the score that is not acoustic.

    Raises:
        ProsodyError: if the graph would pass :data:`MAX_GRAPH_ARCS`.
    """
    import torch

    k2 = import_k2()
    key = (phones.entry + np.int64(1)) * len(durations.units) + phones.unit
    junctions = int(max(phones.source.max(), phones.target.max())) + 1
    _, first, copy = np.unique(
        key * junctions + phones.target, return_index=True, return_inverse=True
    )
    unit, target, entry = phones.unit[first], phones.target[first], phones.entry[first]
    steps = durations.max_frames.reshape(-1, STATES)[unit]
    first_state = 1 + junctions + np.append(0, np.cumsum(steps.sum(axis=1)))
    depth = _backoff_depth(grammar.backoff_state)
    exits = np.ones(len(unit), np.int64)
    exits[entry > PAUSE] = depth[target[entry > PAUSE]]
    size = 2 * (len(copy) + steps.sum()) + (exits * steps[:, -1]).sum() + depth.max() + len(depth)
    if size > MAX_GRAPH_ARCS:
        raise ProsodyError(
            f"The decoding graph would have {size:,} arcs, and the limit is {MAX_GRAPH_ARCS:,}; "
            "use a smaller vocabulary or a lower-order language model"
        )
    arcs, scores = np.empty((size, 4), np.int32), np.empty((size, 2), np.float32)
    used = _fill(
        arcs,
        scores,
        phones,
        copy,
        _Copies(unit, target, entry, first_state),
        _topology(durations, lm_scale),
        grammar,
        word_penalty / lm_scale,
        pause_penalty / lm_scale,
    )
    arcs, scores = arcs[:used], scores[:used]
    entries = arcs[:, 3].copy()
    arcs[:, 3] = scores.sum(axis=1).view(np.int32)
    graph = k2.Fsa(torch.from_numpy(arcs))
    graph.entry = torch.from_numpy(entries)
    graph.word_scores = torch.from_numpy(scores[:, 1].copy())
    return k2.create_fsa_vec([graph])


def _backoff_depth(backoff_state: np.ndarray) -> np.ndarray:
    """How many states each one can back off to, itself included."""
    depth, ancestor = np.ones(len(backoff_state), np.int64), backoff_state
    while (ancestor >= 0).any():
        depth += ancestor >= 0
        ancestor = np.where(ancestor < 0, -1, backoff_state[ancestor])
    return depth


def _topology(durations: Durations, lm_scale: float) -> _Topology:
    """Turn each duration distribution into the chance of leaving at each step."""
    rows, last = np.arange(len(durations.max_frames)), durations.max_frames - 1
    mass = durations.log_pmf.copy()
    mass[rows, last] -= np.log1p(-np.exp(durations.log_tail))
    survival = np.logaddexp.accumulate(mass[:, ::-1], axis=1)[:, ::-1]
    survival[:, 0] = 0.0  # keeps weighted durations exact, which do not sum to one
    with np.errstate(invalid="ignore"):  # steps past a state's last, which are never read
        leave, go_on = durations.log_pmf - survival, np.roll(survival, -1, axis=1) - survival
    go_on[rows, last] = durations.log_tail
    return _Topology(durations.max_frames, go_on / lm_scale, leave / lm_scale, durations.density)


@njit(cache=True)
def _fill(
    arcs: np.ndarray,
    scores: np.ndarray,
    phones: PhoneArcs,
    copy: np.ndarray,
    copies: _Copies,
    topology: _Topology,
    grammar: GrammarTables,
    word_penalty: float,
    pause_penalty: float,
) -> int:
    """Write ``(source, target, label, entry)`` and ``(acoustic, word)`` rows in order of source.

    State 0 starts, junction ``j`` is state ``j + 1``, and the copies' steps follow. A junction
    stands for the first step of each phone that leaves it.
    """
    used = np.zeros(1, np.int64)

    def add(source: int, target: int, label: int, entry: int, acoustic: float, word: float) -> None:
        if acoustic + word > -np.inf:
            n = used[0]
            arcs[n, 0], arcs[n, 1], arcs[n, 2], arcs[n, 3] = source, target, label, entry
            scores[n, 0], scores[n, 1] = acoustic, word
            used[0] += 1

    def end_word(source: int, state: int, label: int, entry: int, acoustic: float) -> None:
        word = word_penalty if entry > PAUSE else 0.0
        while state >= 0:
            add(source, state + 1, label, entry, acoustic, word)
            word += grammar.log_backoff[state]
            state = grammar.backoff_state[state]

    end_word(0, grammar.start, 0, INSIDE, 0.0)
    for a in range(len(copy)):
        source, first = phones.source[a] + 1, copies.first_state[copy[a]]
        s = STATES * phones.unit[a]
        steps, label, cost = topology.steps[s], topology.density[s], 0.0
        if phones.entry[a] == PAUSE:  # Each of the grammar's states has just one.
            add(source, copies.first_state[-1], -1, INSIDE, 0.0, grammar.final_log_prob[source - 1])
            cost = pause_penalty
        word = phones.log_prob[a]
        add(source, first + min(1, steps - 1), label, INSIDE, topology.go_on[s, 0] + cost, word)
        add(source, first + steps, label, INSIDE, topology.leave[s, 0] + cost, word)
    for c in range(len(copies.unit)):
        first, entry = copies.first_state[c], copies.entry[c]
        for k in range(STATES):
            s = STATES * copies.unit[c] + k
            steps, label = topology.steps[s], topology.density[s]
            for d in range(steps):
                source, leave = first + d, topology.leave[s, d]
                add(source, first + min(d + 1, steps - 1), label, INSIDE, topology.go_on[s, d], 0.0)
                if k < STATES - 1:
                    add(source, first + steps, label, INSIDE, leave, 0.0)
                elif entry > PAUSE:
                    end_word(source, copies.target[c], label, entry, leave)
                else:
                    add(source, copies.target[c] + 1, label, entry, leave, 0.0)
                    if entry == PAUSE:  # Silence may repeat within one pause.
                        add(source, copies.first_state[c], label, INSIDE, leave, 0.0)
            first += steps
    return used[0]
