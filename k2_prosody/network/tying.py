"""Tying rare triphones with a decision tree for each phone."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import linkage

from k2_prosody.aligner.alignment import Alignment

__all__ = ["tie_contexts", "triphone_keys"]


def triphone_keys(alignment: Alignment, num_phones: int) -> np.ndarray:
    """int64 ``[N]``: each phone's flat index into a ``[left, phone, right]`` table.

    Context 0 is the word's edge.
    """
    left, right = alignment.neighbour(-1).astype(np.int64), alignment.neighbour(1)
    return (left * num_phones + alignment.phone) * num_phones + right


def tie_contexts(
    keys: np.ndarray, counts: np.ndarray, sums: np.ndarray, num_phones: int, min_count: int
) -> np.ndarray:
    """Give every triphone, seen or not, a class: int32 ``[num_phones ** 3]``, by triphone key.

    A class is split by the question that removes most squared error, for as long
    as both parts keep ``min_count`` vectors. Class 0 is silence, and no class mixes phones.

    Args:
        keys: The distinct triphones of the training vectors, from :func:`triphone_keys`.
        counts: ``[keys]``, how many vectors each has.
        sums: ``[keys, dims]``, their sum.
        num_phones: The size of the phone set.
        min_count: The fewest vectors in a class.
    """
    left, centre, right = np.unravel_index(keys, (num_phones,) * 3)
    questions = _questions(centre, counts, sums, num_phones)
    table = np.zeros((num_phones,) * 3, np.int32)
    every = np.ones(num_phones, bool)
    num_classes = 1
    for phone in range(1, num_phones):
        nodes = [(np.flatnonzero(centre == phone), np.stack([every, every]))]
        while nodes:
            members, allowed = nodes.pop()
            answers = np.vstack([questions[:, left[members]], questions[:, right[members]]])
            best = _best_split(answers, counts[members], sums[members], min_count)
            if best is None:
                table[:, phone, :][np.outer(*allowed)] = num_classes
                num_classes += 1
                continue
            side, question = divmod(best, len(questions))
            for answer in (True, False):
                narrower = allowed.copy()
                narrower[side] &= questions[question] == answer
                nodes.append((members[answers[best] == answer], narrower))
    return table.ravel()


def _questions(
    centre: np.ndarray, counts: np.ndarray, sums: np.ndarray, num_phones: int
) -> np.ndarray:
    """bool ``[questions, num_phones]``: each symbol alone, and each cluster of similar phones.

    The clusters come from the data, so no phone set needs a list of phonetic classes.
    """
    totals = np.zeros((num_phones, sums.shape[1]))
    np.add.at(totals, centre, sums)
    means = totals / np.maximum(np.bincount(centre, counts, num_phones), 1)[:, None]
    edge, *clusters = np.eye(num_phones, dtype=bool)
    if len(clusters) > 1:
        for a, b, _, _ in linkage(means[1:], "ward"):
            clusters.append(clusters[int(a)] | clusters[int(b)])
    return np.array([edge, *clusters])


def _best_split(
    answers: np.ndarray, counts: np.ndarray, sums: np.ndarray, min_count: int
) -> int | None:
    yes_count = answers @ counts
    no_count = counts.sum() - yes_count
    legal = np.flatnonzero(np.minimum(yes_count, no_count) >= max(min_count, 1))
    if not len(legal):
        return None
    yes = answers[legal].astype(float) @ sums
    no = sums.sum(axis=0) - yes
    explained = (yes**2).sum(axis=1) / yes_count[legal] + (no**2).sum(axis=1) / no_count[legal]
    return int(legal[explained.argmax()])
