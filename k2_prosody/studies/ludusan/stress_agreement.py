"""Whether rhythmogram stress is stress: against the lexicon, and against prominence labels.

Syllables come from aligning each reference. That serves measurement alone, and no recogniser.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from lhotse.cut import Cut
from scipy import stats

from k2_prosody.aligner.alignment import Alignment
from k2_prosody.evaluation.wer import align_words
from k2_prosody.features.cut_features import CutFeatures, load_features
from k2_prosody.features.functionals import span_functionals
from k2_prosody.features.nuclei import find_syllables
from k2_prosody.features.stress import syllable_stress
from k2_prosody.model_folder.model import Model
from k2_prosody.scorers.protocol import Utterance
from k2_prosody.scorers.stress import FrontEnd, rhythm_events
from k2_prosody.studies.trials import reference_alignment
from k2_prosody.studies.word_labels import LabelledWord
from k2_prosody.support.parallel import batches, ordered_map

__all__ = ["primary_stress_credit", "stress_agreement"]

_LOUDEST = "loudest_peak"
_NUCLEUS_TOLERANCE_FRAMES = 3

Labels = Mapping[str, Sequence[LabelledWord]]
Observations = dict[tuple[str, str], list[Any]]


def stress_agreement(
    model: Model,
    cuts: Iterable[Cut],
    labels: Labels,
    front_ends: Sequence[FrontEnd],
    executor: Executor | None,
) -> dict[str, Any]:
    """Compare the rhythmogram's stress, and simpler measures, with the lexicon and with labels.

    ``labels`` need not cover every cut. The result holds percentages and correlations, and lacks
    any part that the lexicon or the labels cannot support.
    """
    seen: Observations = defaultdict(list)
    jobs = ([(cut, labels.get(cut.id, ())) for cut in batch] for batch in batches(cuts, 64))
    for found in ordered_map(partial(_observe, model, front_ends), jobs, executor):
        for key, values in found.items():
            seen[key] += values
    primary, prominence, counts = (
        {name: np.array(values) for (part, name), values in seen.items() if part == wanted}
        for wanted in ("primary", "prominence", "count")
    )
    matched, found_nuclei, vowels, unaligned = (
        int(np.sum(counts.get(name, 0))) for name in ("matched", "found", "vowels", "unaligned")
    )
    results: dict[str, Any] = {
        "unaligned_utterances": unaligned,
        "nuclei": {
            "precision": 100 * matched / max(found_nuclei, 1),
            "recall": 100 * matched / max(vowels, 1),
        },
    }
    if primary:
        results["primary_stress"] = {
            "words": len(primary[_LOUDEST]),
            "percent": {name: 100 * credit.mean() for name, credit in primary.items()},
            "sign_test_p_against_loudest": {
                name: _sign_test(primary[name] - primary[_LOUDEST]) for name in front_ends
            },
        }
    if len(label := prominence.pop("label", ())) > 2:
        results["prominence"] = {
            "words": len(label),
            "pearson": {name: stats.pearsonr(v, label)[0] for name, v in prominence.items()},
            "spearman": {name: stats.spearmanr(v, label)[0] for name, v in prominence.items()},
        }
    return results


def primary_stress_credit(values: np.ndarray, is_primary: np.ndarray) -> float:
    """1 if a word's highest value is on its primary stress. Tied syllables share the credit."""
    return float(is_primary[values == values.max()].mean())


def _sign_test(difference: np.ndarray) -> float:
    wins, changed = int((difference > 0).sum()), int((difference != 0).sum())
    return float(stats.binomtest(wins, changed).pvalue) if changed else 1.0


def _observe(
    model: Model, front_ends: Sequence[FrontEnd], batch: list[tuple[Cut, Sequence[LabelledWord]]]
) -> Observations:
    seen: Observations = defaultdict(list)
    for cut, labelled in batch:
        features = load_features(cut, model.config.features)
        alignment = reference_alignment(model, cut, model.hmm.log_likelihoods(features))
        if alignment is None:
            seen["count", "unaligned"].append(1)
            continue
        utterance = Utterance.spoken(cut, features, alignment, model.aligner)
        events = {
            name: rhythm_events(utterance, name, model.config.features) for name in front_ends
        }
        _observe_words(seen, alignment, _measures(features, alignment, events), labelled)
        if not alignment.is_unaligned.any():
            _observe_nuclei(seen, alignment, features)
    return seen


def _measures(
    features: CutFeatures, alignment: Alignment, events: Mapping[FrontEnd, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each syllable's stress, and the simpler measures that it is compared with."""
    start, end = alignment.syllables.start_frame, alignment.syllables.end_frame
    loudness = span_functionals(features.loudness / features.loudness.max(), start, end)
    return {
        **{name: syllable_stress(e, start, end) for name, e in events.items()},
        _LOUDEST: loudness[:, 3],
        "loudest_mean": loudness[:, 0],
        "longest": end - start,
    }


def _observe_words(
    seen: Observations,
    alignment: Alignment,
    measures: dict[str, np.ndarray],
    labelled: Sequence[LabelledWord],
) -> None:
    syllables, segments = alignment.syllables, alignment.segments
    pairs = align_words([word.word for word in labelled], segments.words())
    label_of = {own: labelled[i] for i, own, same in pairs if same and i is not None}
    for number, segment in enumerate(np.flatnonzero(~segments.is_filler)):
        own = syllables.segment == segment
        is_primary = syllables.stress[own] == 1
        if len(is_primary) > 1 and is_primary.sum() == 1:
            seen["primary", "first_syllable"].append(float(is_primary[0]))
            for name, values in measures.items():
                seen["primary", name].append(primary_stress_credit(values[own], is_primary))
        if own.any() and number in label_of:
            seen["prominence", "label"].append(label_of[number].prominence_value)
            for name, values in measures.items():
                seen["prominence", name].append(values[own].max())


def _observe_nuclei(seen: Observations, alignment: Alignment, features: CutFeatures) -> None:
    """A vowel is found if it is the nearest to a nucleus, and within 30 ms of it."""
    nuclei = find_syllables(features.intensity_db, features.f0_hz).nucleus_frame[:, None]
    start, end = (f[alignment.is_nucleus] for f in (alignment.start_frame, alignment.end_frame))
    seen["count", "found"].append(len(nuclei))
    seen["count", "vowels"].append(len(start))
    if len(start):
        distance = np.maximum(start - nuclei, nuclei - end + 1)
        near = distance.min(axis=1) <= _NUCLEUS_TOLERANCE_FRAMES
        seen["count", "matched"].append(len(set(distance.argmin(axis=1)[near])))
