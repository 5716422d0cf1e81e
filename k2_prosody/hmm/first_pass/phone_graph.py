"""A grammar spelled out in phones: a prefix tree at each state, and word ends that all share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from k2_prosody.hmm.first_pass.grammar import Grammar
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.ragged import ranges

__all__ = ["INSIDE", "PAUSE", "Entries", "PhoneArcs", "spell_out"]

PAUSE = 0
"""The entry of silence."""
INSIDE = -1
"""In place of an entry, on an arc that ends none."""


@dataclass(frozen=True, eq=False)
class Entries:
    """Silence, then each pronunciation of each of a grammar's words, in the words' order."""

    word: np.ndarray
    """``int32[E]``: index into the grammar's words; -1 for silence."""
    pronunciation: np.ndarray
    """``int32[E]``: the entry's place among its word's."""
    units: np.ndarray
    """``int32[E, longest]``, padded with -1."""

    @classmethod
    def of(
        cls,
        words: Sequence[str],
        pronunciations: Mapping[str, Sequence[Sequence[str]]],
        unit_ids: Mapping[str, int],
    ) -> "Entries":
        """Pronunciations with a unit outside ``unit_ids`` are left out."""
        found = [
            (index, number, [unit_ids[unit] for unit in units])
            for index, word in enumerate(words)
            for number, units in enumerate(pronunciations.get(word, ()))
            if units and all(unit in unit_ids for unit in units)
        ]
        if not found:
            raise ProsodyError(
                "No word of the language model has a pronunciation in the acoustic model's phones"
            )
        word, pronunciation, strings = zip((-1, -1, [0]), *found)
        longest = max(map(len, strings))
        padded = [units + [-1] * (longest - len(units)) for units in strings]
        return cls(*(np.array(column, np.int32) for column in (word, pronunciation, padded)))


class PhoneArcs(NamedTuple):
    """Arcs between junctions, sorted by source. The first junctions are the grammar's states."""

    source: np.ndarray
    target: np.ndarray
    unit: np.ndarray
    entry: np.ndarray
    """The entry that this phone ends, or ``INSIDE``."""
    log_prob: np.ndarray
    """The grammar's, pushed towards the start of the word so that pruning can use it."""


def spell_out(grammar: Grammar, entries: Entries) -> PhoneArcs:
    """Build every state's tree one depth at a time, with a pause that loops on the state.

    A word leaves its tree at its last phone, or at the phone that no other word shares. The rest of
    it is a chain common to all the arcs with that pronunciation and target.
    """
    states = np.arange(len(grammar.backoff_state))
    arc, entry = _pairs(grammar, entries)
    length = (entries.units >= 0).sum(axis=1)
    keys, chain = np.unique(entry * len(states) + grammar.target[arc], return_inverse=True)
    chain_entry, chain_target = np.divmod(keys, len(states))
    inner = length[chain_entry] - 1
    chain_first = len(states) + np.cumsum(inner) - inner
    joined_at = np.full(len(keys), entries.units.shape[1])

    def along(chains: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The target, unit and entry of the phone at ``depth`` of each chain."""
        ends = inner[chains] == depth
        return (
            np.where(ends, chain_target[chains], chain_first[chains] + depth),
            entries.units[chain_entry[chains], depth],
            np.where(ends, chain_entry[chains], INSIDE),
        )

    parts: list[tuple] = [(states, states, 0, PAUSE, 0.0)]
    junctions = len(states) + inner.sum()
    at, unpaid = grammar.source[arc].astype(np.int64), grammar.log_prob[arc].astype(np.float64)
    num_units = entries.units.max() + 1
    for depth in range(entries.units.shape[1]):
        begun = np.flatnonzero((joined_at < depth) & (inner >= depth))
        parts.append((chain_first[begun] + depth - 1, *along(begun, depth), 0.0))

        key = at * num_units + entries.units[chain_entry[chain], depth]
        key = np.where(inner[chain] == depth, -1, key)
        _, group, sizes = np.unique(key, return_inverse=True, return_counts=True)
        leaves = (key < 0) | (sizes[group] == 1)
        parts.append((at[leaves], *along(chain[leaves], depth), unpaid[leaves]))
        np.minimum.at(joined_at, chain[leaves], depth)

        chain, unpaid = chain[~leaves], unpaid[~leaves]
        branches, group = np.unique(key[~leaves], return_inverse=True)
        best = np.full(len(branches), -np.inf)
        np.maximum.at(best, group, unpaid)
        new = junctions + np.arange(len(branches))
        parts.append((branches // num_units, new, branches % num_units, INSIDE, best))
        at, unpaid, junctions = new[group], unpaid - best[group], junctions + len(branches)

    *ids, log_prob = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts)))
    order = np.argsort(ids[0], kind="stable")
    source, target, unit, ended = (column[order].astype(np.int32) for column in ids)
    return PhoneArcs(source, target, unit, ended, log_prob[order])


def _pairs(grammar: Grammar, entries: Entries) -> tuple[np.ndarray, np.ndarray]:
    """Each possible arc of the grammar, once for each entry of its word."""
    bounds = np.searchsorted(entries.word, np.arange(len(grammar.words) + 1))
    counts = np.diff(bounds)[grammar.word] * np.isfinite(grammar.log_prob)
    return np.repeat(np.arange(len(counts)), counts), ranges(bounds[grammar.word], counts)
