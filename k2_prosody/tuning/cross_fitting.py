"""Learning weights on the training speech, scored by models that have not heard its speakers."""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from lhotse import CutSet

from k2_prosody.decoding.inputs import check_ids, spoken_references
from k2_prosody.decoding.score_cache import Shard, score_cuts, scored_lattices
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import DEFAULT_SYSTEMS, SYSTEMS, scorers_of, select_columns
from k2_prosody.support.config import fingerprint
from k2_prosody.support.errors import ProsodyError
from k2_prosody.tuning.corpus import ScoredCorpus, speakers_of, tune_systems
from k2_prosody.tuning.system_tuning import TuningConfig, speaker_folds

__all__ = ["cross_fitted", "learn_weights"]

logger = logging.getLogger(__name__)

_FOLDS = 2
_EPOCH_SHARE = 0.5  # The folds' networks only rank the columns, so they are trained for less long.

Trainer = Callable[[CutSet, Path, ModelConfig], Model]


def learn_weights(
    model: Model,
    cuts: CutSet,
    lists: NbestSource,
    trainer: Trainer,
    executor: Executor | None,
    patterns: Mapping[str, Sequence[str]] = SYSTEMS,
) -> None:
    """Tune systems on the training speech, and store them as the model's priors.

    The default ones also become its systems for lists, except where ``tune`` has stored one.

    Args:
        model: Was trained on ``cuts``.
        cuts: The training speech.
        lists: The first pass's N-best lists for it.
        trainer: Trains a model like ``model`` on some cuts, into a folder, with some settings.
        executor: Runs batches of cuts.
        patterns: Each system's column patterns, by its name.
    """
    check_ids((cut.id for cut in cuts), lists)
    priors, tuned = model.priors("nbest"), model.tuned("nbest")
    systems = [select_columns(model.columns_for("nbest"), each) for each in patterns.values()]
    inputs = fingerprint(model.digest, lists.digest(), systems)
    if all((priors.record(name) or {}).get("inputs") == inputs for name in patterns):
        return
    corpus = cross_fitted(model, cuts, lists, trainer, executor)
    logger.info("Learning weights from %d training lists", len(corpus.references))
    found = tune_systems(corpus, systems, TuningConfig(), executor=executor)
    for name, (system, record) in zip(patterns, found):
        record |= {"inputs": inputs, "dev": inputs}
        priors.save(name, system, record)
        if name in DEFAULT_SYSTEMS and tuned.record(name) is None:
            tuned.save(name, system, record)
    tuned.choose_default(inputs, [n for n in DEFAULT_SYSTEMS if n in patterns])


def cross_fitted(
    model: Model, cuts: CutSet, lists: NbestSource, trainer: Trainer, executor: Executor | None
) -> ScoredCorpus:
    """Score each half of the speakers with a model that was trained on the other half.

    The arguments are those of :func:`learn_weights`. The halves' models and scores are kept in
    the model's hidden folder ``.folds``, which decoding does not need.
    """
    speakers = speakers_of(cuts)
    if len(speakers) < _FOLDS:
        raise ProsodyError("Learning weights from the training lists needs at least two cuts")
    folds, network = speaker_folds(speakers, _FOLDS), model.config.network
    config = replace(
        model.config,
        network=replace(network, epochs=network.epochs * _EPOCH_SHARE),
        scorers={name: model.config.scorers[name] for name in scorers_of(model.columns)},
    )
    shards: list[Shard] = []
    references: dict[str, list[str]] = {}
    for fold in range(_FOLDS):
        folder = model.folder / ".folds" / str(fold)
        half = trainer(CutSet.from_cuts(c for c in cuts if folds[c.id] != fold), folder, config)
        held_out = CutSet.from_cuts(c for c in cuts if folds[c.id] == fold and c.id in lists)
        own_lists = lists.subset(cut.id for cut in held_out)
        own = score_cuts(
            half, held_out, own_lists, list(config.scorers), folder / ".scores", executor
        )
        shards += own
        references |= spoken_references(held_out, half.lexicon, scored_lattices(own, ()))
    return ScoredCorpus(shards, references, speakers)
