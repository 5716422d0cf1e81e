"""Decoding a scored corpus, and saying why each result differs from a baseline's."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial

import numpy as np

from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.score_cache import Shard
from k2_prosody.decoding.scored_lattice import ScoredLattice
from k2_prosody.decoding.search_graph import compose
from k2_prosody.features.grid import FRAME_SHIFT_S
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import System
from k2_prosody.output.result import Decoded, Result
from k2_prosody.support.parallel import ordered_map

__all__ = ["column_pulls", "decode_shards"]

_FORCING_SCORE = 1e6


def decode_shards(
    shards: Iterable[Shard],
    system: System,
    baseline: System | None = None,
    executor: Executor | None = None,
    punctuator: Model | None = None,
) -> Iterator[Decoded]:
    """Choose each utterance's words.

    Args:
        shards: Hold the columns of both systems.
        system: Chooses the words.
        baseline: A system to compare with, for the report.
        executor: Runs the shards.
        punctuator: The model whose labeller punctuates ``system``'s words, if they are to be.

    Yields:
        The utterances in the shards' order.
    """
    for batch in ordered_map(
        partial(_decode_shard, system, baseline, punctuator), shards, executor
    ):
        yield from batch


def _decode_shard(
    system: System, baseline: System | None, punctuator: Model | None, shard: Shard
) -> list[Decoded]:
    batch = []
    for scored in shard.load(shard.scores):
        result = best_result(scored, system, punctuator.labeller if punctuator else None)
        before = None
        if baseline:
            before = result if baseline == system else best_result(scored, baseline)
        if before and before.spoken != result.spoken:
            batch.append(Decoded(result, before, column_pulls(scored, system, before, result)))
        else:
            batch.append(Decoded(result, before))
    return batch


def column_pulls(
    scored: ScoredLattice, system: System, before: Result, after: Result
) -> dict[str, float]:
    """Each column's weighted score for ``after``'s words, less that for ``before``'s.

    Args:
        scored: The lattice that both results came from.
        system: The one that chose ``after``.
        before: Chosen by other weights and fewer columns, so its own scores do not compare. Its
            words, at their times, are scored again by ``system``.
        after: The result to explain.

    Returns:
        The differences by column. Empty if the lattice lacks ``before``'s words.
    """
    segments = scored.lattice.segments
    search = compose(scored, system.columns)
    wanted = {
        (word.text, round(word.start_s / FRAME_SHIFT_S), round(word.end_s / FRAME_SHIFT_S))
        for word in before.words
    }
    spans = zip(segments.word.tolist(), segments.start_frame.tolist(), segments.end_frame.tolist())
    is_wanted = np.array(
        [(segments.vocabulary[w], start, end) in wanted for w, start, end in spans]
    )
    reward = np.where(segments.is_filler, 0, np.where(is_wanted, 1, -1))[search.segment]
    path = search.graph.best_arcs(search.scores(system.vector) + _FORCING_SCORE * reward)
    if reward[path].sum() != len(wanted):
        return {}
    shares = search.path_sums(path, np.array([len(path)]))[0] * system.vector
    return {
        column: round(after.scores[column] - share, 3)
        for column, share in zip(system.columns, shares.tolist())
    }
