"""Fitting the thresholds and confidence weights by which a model checks texts."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from lhotse.cut import Cut

from k2_prosody.aligner.aligner import was_spoken
from k2_prosody.aligner.frame_source import CONFIDENCE_INPUTS, Thresholds
from k2_prosody.decoding.pieces import MAX_PIECE_FRAMES
from k2_prosody.decoding.preparation import Preparation
from k2_prosody.evaluation.wer import correct_words
from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.model_folder.model import Model
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.logistic import fit_logistic
from k2_prosody.support.parallel import evenly, ordered_map
from k2_prosody.text.normalise import Token, spoken_tokens, words_of
from k2_prosody.text.transcripts import cut_text, cut_words
from k2_prosody.tuning.corpus import speakers_of
from k2_prosody.tuning.planted_faults import PlantedFaults, detection_rates, plant_faults
from k2_prosody.tuning.system_tuning import speaker_folds

__all__ = ["fit_thresholds"]

logger = logging.getLogger(__name__)

_MAX_CUTS = 300
_MAX_DURATION_S = MAX_PIECE_FRAMES / FRAMES_PER_S  # A longer recording is never checked whole.
_FOLDS = 3  # One of them is held out.
_ROUNDS = 6
_STEPS = (1.4, 4.0)  # Each is a factor. The larger gets away from costs that find nothing at all.
_FALSE_ALARM_WEIGHT = 2.0  # against a missed fault, as most of a user's texts are right
_CONFIDENCE_RIDGE = 3.0


@dataclass(frozen=True)
class _DevUtterance:
    cut: Cut
    tokens: list[Token]
    faults: PlantedFaults
    recognised: Sequence[str]
    """The first pass's best words, if there is a first pass."""


def fit_thresholds(
    model: Model,
    cuts: Iterable[Cut],
    recognised: Mapping[str, Sequence[str]],
    executor: Executor | None = None,
) -> Thresholds:
    """Move a model's thresholds towards the ones that suit some transcribed speech.

    The costs are fitted to faults that are planted in the transcripts, and the confidence weights
    to a recogniser's real errors. Each is kept only if it does no worse on held-out speakers.

    Args:
        model: Gives the frame scores, and the thresholds to start from.
        cuts: Transcribed utterances, of which a few hundred are used.
        recognised: The first pass's best words by id. With none, the confidence weights stay.
        executor: Runs the utterances.
    """
    dev, present = _usable(model, cuts, recognised, executor), model.thresholds
    folds = speaker_folds(speakers_of(each.cut for each in dev), _FOLDS)
    held_out = [each for each in dev if folds[each.cut.id] == 1]
    fitting = [each for each in dev if folds[each.cut.id] != 1]

    def outcomes(utterances: list[_DevUtterance], trials: list[Thresholds]) -> np.ndarray:
        return np.array([*ordered_map(partial(_outcomes, model, trials), utterances, executor)])

    def improved(start: Thresholds, step: float) -> Thresholds | None:
        trials = [start, *_nearby(start, step)]
        losses = _losses(outcomes(fitting, trials))
        change = losses - losses[:, :1]
        # A move must gain a standard error, or the search would chase chance.
        gain = -change.sum(axis=0) - np.sqrt((change**2).sum(axis=0))
        return trials[gain.argmax()] if gain.max() > 0 else None

    fitted = present
    for _ in range(_ROUNDS):
        if not (better := next(filter(None, map(partial(improved, fitted), _STEPS)), None)):
            break
        fitted = better
    tested = outcomes(held_out, [present, fitted])
    before, after = _losses(tested).sum(axis=0)
    fitted = fitted if after <= before else present
    old, new = detection_rates(tested[:, 0]), detection_rates(tested[:, int(after <= before)])
    rates = (f"{name.replace('_', ' ')} {old[name]:g}% -> {new[name]:g}%" for name in old)
    logger.info("Planted faults in %d held-out utterances: %s", len(held_out), ", ".join(rates))
    if not recognised:
        return fitted
    job = partial(_evidence, model, fitted)
    rows = (np.vstack([*ordered_map(job, part, executor)]) for part in (fitting, held_out))
    return replace(fitted, confidence_weights=_confidence_weights(present, *rows))


def _usable(
    model: Model,
    cuts: Iterable[Cut],
    recognised: Mapping[str, Sequence[str]],
    executor: Executor | None,
) -> list[_DevUtterance]:
    """An even sample of the short, transcribed cuts, less those whose words cannot be aligned."""
    language, left_out = model.config.language, LeftOut()
    short = [cut for cut in cuts if cut.duration <= _MAX_DURATION_S and cut_words(cut, language)]
    sample = evenly(short, _MAX_CUTS)
    texts = [spoken_tokens(cut_text(cut) or "", language) for cut in sample]
    dev = [
        _DevUtterance(cut, tokens, faults, recognised.get(cut.id, ()))
        for cut, tokens, faults in zip(sample, texts, plant_faults([*map(words_of, texts)]))
    ]
    for each, cause in zip(dev, ordered_map(partial(_fault, model), dev, executor)):
        if cause:
            left_out.add(each.cut.id, cause)
    dev = [each for each in dev if each.cut.id not in left_out.causes]
    if len(dev) < _FOLDS:
        raise ProsodyError(
            f"Fitting thresholds needs at least {_FOLDS} transcribed utterances of up to "
            f"{_MAX_DURATION_S:g} s, and a hundred or more serve best; there are {len(dev)}"
        )
    return dev


def _fault(model: Model, utterance: _DevUtterance) -> str | None:
    try:
        _outcomes(model, [], utterance)
    except ProsodyError as error:
        return str(error)
    return None


def _outcomes(model: Model, trials: Sequence[Thresholds], utterance: _DevUtterance) -> np.ndarray:
    check = Preparation(model, utterance.cut).text_check
    return utterance.faults.outcomes(check, words_of(check.reader(utterance.tokens)), trials)


def _losses(outcomes: np.ndarray) -> np.ndarray:
    """``float64[utterances, trials]``."""
    missed = np.nansum(1 - outcomes[..., :2], axis=-1)
    return missed + _FALSE_ALARM_WEIGHT * outcomes[..., 2]


def _nearby(present: Thresholds, step: float) -> Iterator[Thresholds]:
    for factor in 1 / step, step:
        for name in ("garbage_frame", "untranscribed", "unspoken_stretch", "unspoken_phone"):
            costs = replace(
                present.costs, **{name: round(factor * getattr(present.costs, name), 2)}
            )
            compact = present.compact_garbage_frame * (factor if name == "garbage_frame" else 1)
            yield replace(present, costs=costs, compact_garbage_frame=round(compact, 2))
        yield replace(present, min_speech_frames=round(factor * present.min_speech_frames))


def _evidence(model: Model, thresholds: Thresholds, utterance: _DevUtterance) -> np.ndarray:
    """For each recognised word that was spoken, its evidence and lastly whether it is right."""
    check = replace(Preparation(model, utterance.cut).text_check, thresholds=thresholds)
    path = check.match(utterance.recognised)
    is_right = correct_words(words_of(check.reader(utterance.tokens)), utterance.recognised)
    evidence = check.evidence(check.phones(path), model.text_ngram)
    return np.column_stack([evidence, np.array(is_right)[was_spoken(path)]])


def _confidence_weights(
    present: Thresholds, fitting: np.ndarray, held_out: np.ndarray
) -> tuple[float, ...]:
    old = np.append(present.confidence_weights, np.zeros(CONFIDENCE_INPUTS))[:CONFIDENCE_INPUTS]
    new = fit_logistic(fitting[:, :-1], fitting[:, -1], _CONFIDENCE_RIDGE, old).round(2)
    signed = held_out[:, :-1] * (1 - 2 * held_out[:, -1:])
    before, after = (np.logaddexp(0, signed @ w).sum() / max(len(signed), 1) for w in (old, new))
    logger.info(
        "Log loss of the confidences of %d held-out words: %.3f -> %.3f",
        len(held_out),
        before,
        min(before, after),
    )
    return tuple(new.tolist()) if after < before else present.confidence_weights
