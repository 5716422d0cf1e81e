"""Decoding a scored corpus."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial

from k2_prosody.decoding.best_path import best_result
from k2_prosody.decoding.pulls import column_pulls
from k2_prosody.decoding.score_cache import Shard
from k2_prosody.model_folder.system import System
from k2_prosody.output.result import Decoded
from k2_prosody.support.parallel import ordered_map

__all__ = ["decode_shards"]


def decode_shards(
    shards: Iterable[Shard],
    system: System,
    baseline: System | None = None,
    executor: Executor | None = None,
) -> Iterator[Decoded]:
    """Choose each utterance's words.

    Args:
        shards: Hold the columns of both systems.
        system: Chooses the words.
        baseline: A system to compare with, for the report.
        executor: Runs the shards.

    Yields:
        The utterances in the shards' order.
    """
    for batch in ordered_map(partial(_decode_shard, system, baseline), shards, executor):
        yield from batch


def _decode_shard(system: System, baseline: System | None, shard: Shard) -> list[Decoded]:
    batch = []
    for scored in shard.load({*system.scorers, *(baseline.scorers if baseline else ())}):
        result = best_result(scored, system)
        before = None
        if baseline:
            before = result if baseline == system else best_result(scored, baseline)
        if before and before.spoken != result.spoken:
            batch.append(Decoded(result, before, column_pulls(scored, system, before, result)))
        else:
            batch.append(Decoded(result, before))
    return batch
