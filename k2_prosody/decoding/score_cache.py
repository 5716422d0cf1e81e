"""Scoring a corpus into shards. A rerun computes only the scorers and cuts that changed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from k2_prosody.decoding.inputs import Source, check_ids, check_lattices
from k2_prosody.decoding.preparation import Preparation, check_audio
from k2_prosody.decoding.scored_lattice import (
    CACHE_VERSION,
    ScoredLattice,
    load_lattices,
    load_scores,
    save_lattices,
    save_scores,
)
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.features.digest import audio_digest
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.lattice.formats.nbest.lists import NbestList
from k2_prosody.lattice.formats.sources import LatticeSource
from k2_prosody.lattice.word_lattice import WordLattice
from k2_prosody.model_folder.model import Model
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.parallel import batches, ordered_map
from k2_prosody.text.words import user_marks

if TYPE_CHECKING:
    from lhotse import CutSet
    from lhotse.cut import Cut

__all__ = ["Shard", "Substitution", "score_cuts", "scored_lattices", "shards_digest"]

_SHARD_CUTS = 32


@dataclass(frozen=True)
class Shard:
    """The files of a batch of cuts. Their names are digests of all that they were made from."""

    lattices: Path
    scores: dict[str, Path]
    """By scorer."""

    def load(self, scorers: Iterable[str]) -> list[ScoredLattice]:
        """The batch's lattices, with the columns of ``scorers``."""
        scores = {name: load_scores(self.scores[name]) for name in scorers}
        return [
            replace(scored, scores={name: batch[i] for name, batch in scores.items()})
            for i, scored in enumerate(load_lattices(self.lattices))
        ]


@dataclass(frozen=True)
class Substitution:
    """Shows some scorers other features than a cut's own, for a control experiment."""

    name: str
    """Tells these scores' files from the true ones."""
    scorers: tuple[str, ...]
    features: Callable[["Cut"], CutFeatures]
    """Must be picklable."""


def scored_lattices(shards: Iterable[Shard], scorers: Sequence[str]) -> Iterator[ScoredLattice]:
    """Each cut's lattice with the columns of ``scorers``, read one shard at a time."""
    return (scored for shard in shards for scored in shard.load(scorers))


def shards_digest(shards: Iterable[Shard], scorers: Sequence[str]) -> str:
    """Changes when the audio, the hypotheses or the columns of ``scorers`` do."""
    return fingerprint(
        [(each.lattices.parent.name, [each.scores[s].name for s in scorers]) for each in shards]
    )


def score_cuts(
    model: Model,
    cuts: "CutSet",
    source: Source,
    scorers: Sequence[str],
    folder: Path,
    executor: Executor | None = None,
    substitution: Substitution | None = None,
) -> list[Shard]:
    """Prepare and score each cut's hypotheses, unless ``folder`` already holds the result.

    Args:
        model: Gives the aligner and the scorers.
        cuts: One for each utterance.
        source: The hypotheses. With ``None``, the built-in first pass makes them.
        scorers: The names of those whose columns are wanted.
        folder: Where the shards are kept.
        executor: Runs the batches.
        substitution: Other features for some of the scorers.

    Returns:
        The shards, in the order of the cuts.
    """
    if source is not None:
        check_ids((cut.id for cut in cuts), source)
    if next(islice(cuts, _SHARD_CUTS, None), None) is None:
        executor = None  # One batch is done sooner than a worker could start.
    settings = _settings(model, source)
    substituted = substitution.scorers if substitution else ()
    files = {name: f"{name}-{model.stamps[f'scorers/{name}']}.npz" for name in scorers}
    if substitution:
        files |= {s: f"{substitution.name}-{files[s]}" for s in scorers if s in substituted}

    def jobs() -> Iterator[_Job]:
        for number, batch in enumerate(batches(cuts, _SHARD_CUTS)):
            part, keys = source, [(cut.id, audio_digest(cut)) for cut in batch]
            if isinstance(source, NbestSource):
                part = source.subset(cut.id for cut in batch)
                keys.append(("lists", part.digest()))
            base = folder.absolute() / fingerprint(settings, keys)
            if isinstance(source, LatticeSource) and number == 0 and not base.exists():
                check_lattices((cut for cut in cuts if cut.id in source), source.get)
            paths = {name: base / file for name, file in files.items()}
            yield _Job(batch, part, Shard(base / "lattices.npz", paths))

    shards = []
    with tqdm(desc="Scoring", unit="cut", disable=None, leave=False) as progress:
        for shard, count in ordered_map(partial(_complete, model, substitution), jobs(), executor):
            shards.append(shard)
            progress.update(count)
    if not shards:
        raise ProsodyError("There is no usable cut to score")
    check_audio(scored_lattices(shards, ()))
    return shards


def _settings(model: Model, source: Source) -> list:
    """All that a prepared lattice depends on, beside its cut's audio and list."""
    config, stamps = model.config, model.stamps
    parts: list = [CACHE_VERSION, user_marks(), stamps["hmm"], stamps.get("letter_to_sound")]
    if isinstance(source, NbestSource):
        return [*parts, config.language, stamps.get("network"), model.thresholds.speech_margin]
    parts += [stamps.get("lm"), stamps.get("transcript_lm")]
    parts += [stamps["network"]] if config.phone_aligner == "network" else []
    origin = source and source.fingerprint_parts()
    return [*parts, origin, config.lattices, config.first_pass, config.reinforcement]


@dataclass(frozen=True)
class _Job:
    cuts: list["Cut"]
    source: Source
    shard: Shard


def _fetch(source: LatticeSource | NbestSource, id: str) -> WordLattice | NbestList:
    if isinstance(source, LatticeSource) and id not in source:
        raise ProsodyError(f"{source.path} has no lattice with its id")
    return source.get(id)


def _complete(model: Model, substitution: Substitution | None, job: _Job) -> tuple[Shard, int]:
    """Write those of a shard's files that are missing."""
    shard, fetch = job.shard, None if job.source is None else partial(_fetch, job.source)
    wanted = [name for name, path in shard.scores.items() if not path.exists()]
    is_new = not shard.lattices.exists()
    if not wanted and not is_new:
        return shard, len(job.cuts)
    substituted = [name for name in wanted if substitution and name in substitution.scorers]
    stored, batch = [] if is_new else load_lattices(shard.lattices), []
    for i, cut in enumerate(job.cuts):
        preparation = Preparation(model, cut)
        scored = preparation.lattice(fetch) if is_new else stored[i]
        scored = preparation.score(scored, [name for name in wanted if name not in substituted])
        if substitution and substituted:
            scored = Preparation(model, cut, substitution.features(cut)).score(scored, substituted)
        batch.append(scored)
    if is_new:
        save_lattices(shard.lattices, batch)
    for name in wanted:
        save_scores(shard.scores[name], [scored.scores[name] for scored in batch])
    return shard, len(job.cuts)
