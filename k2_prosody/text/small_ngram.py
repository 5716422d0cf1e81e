"""Making an n-gram small enough to ship: pruning it, and storing it in few bytes."""

from pathlib import Path

import numpy as np
from numba import njit

from k2_prosody.support.archive import compress_arrays, load_arrays, save_arrays
from k2_prosody.text.ngram import NGram, step
from k2_prosody.text.ngram_tables import Level, NGramTables, build_tables

__all__ = ["load_packed", "pruned", "save_packed"]

_FORMAT = ("packed n-gram", 1)
_LOG_STEP = 0.2  # Stored natural logs are rounded to this.
_LEAST_MASS = 1e-5  # that a history leaves for backing off


def pruned(ngram: NGram, count: int) -> NGram:
    """Keep every word, and about the ``count`` longer n-grams that matter most.

    An n-gram matters by about how much the model's entropy would grow if it were backed off.
    Each history's probabilities still sum to one.
    """
    tables, source = ngram.tables, _sources(ngram.tables)
    if len(source) - len(ngram.words) <= count:
        return ngram
    length = (ngram.history >= 0).sum(axis=1)
    extends = length[tables.next_state] > length[source]  # These arcs make the histories.
    log_prob = tables.log_prob.astype(float)
    if "<s>" in ngram.words:  # As many sentences start as end.
        log_prob[ngram.words.index("<s>")] = log_prob[ngram.end_id]
    history_log_prob = np.zeros(len(length))
    for depth in range(ngram.order - 1):
        arcs = extends & (length[source] == depth)
        history_log_prob[tables.next_state[arcs]] = history_log_prob[source[arcs]] + log_prob[arcs]
    change = log_prob - tables.log_backoff[source] - _shorter_log_probs(tables, source)
    worth = np.exp(history_log_prob[source] + log_prob) * (change + np.expm1(-change))
    is_kept = source == 0
    is_kept[np.argsort(-worth * ~is_kept, kind="stable")[:count]] = True
    for _ in range(ngram.order - 2):
        is_kept |= extends & np.isin(tables.next_state, source[is_kept])
    levels = [each._replace(log_backoff=0 * each.log_prob) for each in _levels(ngram, is_kept)]
    small = NGram(ngram.words, *build_tables(levels))
    for _ in range(ngram.order - 1):  # Each round puts right the histories of one more word.
        _normalise(small.tables)
    return small


def save_packed(ngram: NGram, path: Path) -> None:
    """Store an n-gram in about two bytes for each entry. Its logs are rounded."""
    # Common words get low numbers, and the rows are sorted. So each row differs little from the one
    # before, and the high bytes of those differences compress well.
    by_frequency = np.argsort(-ngram.tables.log_prob[: len(ngram.words)], kind="stable")
    number, arrays = np.argsort(by_frequency), {}
    for n, level in enumerate(_levels(ngram, np.ones(len(ngram.tables.word), bool))):
        order = np.lexsort(number[level.words].T[::-1])
        steps = np.diff(number[level.words[order]], axis=0, prepend=0).astype("<i4")
        arrays[f"words{n}"] = steps.ravel().view(np.uint8).reshape(-1, 4 * (n + 1)).T.copy()
        logs = np.rint(np.array([level.log_prob, level.log_backoff])[:, order] / _LOG_STEP)
        arrays[f"logs{n}"] = (logs + 64).clip(-128, 127).astype(np.int8)
    meta = {"words": [ngram.words[word] for word in by_frequency], "order": ngram.order}
    save_arrays(path, *_FORMAT, meta, arrays)
    compress_arrays(path)


def load_packed(path: Path) -> NGram:
    """Open what :func:`save_packed` wrote."""
    meta, arrays = load_arrays(path, *_FORMAT)
    levels = []
    for n in range(meta["order"]):
        words = np.cumsum(arrays[f"words{n}"].T.copy().view("<i4"), axis=0, dtype=np.int32)
        levels.append(Level(words, *(arrays[f"logs{n}"].astype(np.float32) - 64) * _LOG_STEP))
    return NGram(meta["words"], *build_tables(levels))


def _sources(tables: NGramTables) -> np.ndarray:
    """``int[arcs]``: the state that each arc leaves."""
    return np.repeat(np.arange(len(tables.backoff_state)), np.diff(tables.first_arc))


def _levels(ngram: NGram, is_kept: np.ndarray) -> list[Level]:
    """The n-grams of some of the arcs, by their lengths."""
    tables, source = ngram.tables, _sources(ngram.tables)
    length, levels = (ngram.history >= 0).sum(axis=1), []
    for depth in range(ngram.order):
        arcs = np.flatnonzero(is_kept & (length[source] == depth))
        history = ngram.history[source[arcs], ngram.order - 1 - depth :]
        target = tables.next_state[arcs]
        log_backoff = tables.log_backoff[target] * (length[target] > depth)
        words = np.column_stack([history, tables.word[arcs]])
        levels.append(Level(words, tables.log_prob[arcs], log_backoff))
    return levels


def _normalise(tables: NGramTables) -> None:
    """Set each back-off weight in place, so that its history's probabilities sum to one."""
    source, states = _sources(tables), len(tables.backoff_state)
    own, shorter = (
        np.maximum(1 - np.bincount(source, np.exp(logs, dtype=float), states), _LEAST_MASS)
        for logs in (tables.log_prob, _shorter_log_probs(tables, source))
    )
    tables.log_backoff[1:] = np.log(own / shorter)[1:]


@njit(cache=True)
def _shorter_log_probs(tables: NGramTables, source: np.ndarray) -> np.ndarray:
    """For each arc, its word's log probability after the history that its state backs off to."""
    found = np.zeros(len(source))
    for arc in np.flatnonzero(source):
        found[arc] = step(tables, tables.backoff_state[source[arc]], tables.word[arc])[0]
    return found
