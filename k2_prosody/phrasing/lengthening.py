"""Durations that depend on a phone's place in the phrase (Chen et al. 2003, Eq. 3 and 4)."""

from collections.abc import Iterable

import numpy as np

from k2_prosody.aligner.aligner import PhoneModel
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.hmm.explicit_durations.search import UnitChain, align_chains
from k2_prosody.hmm.explicit_durations.training import ExplicitDurationConfig, train_durations
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.phrasing.phone_sets import PhoneSet
from k2_prosody.phrasing.tags import FINAL, INITIAL, NUM_TAGS, tagged
from k2_prosody.phrasing.transcripts import PhraseTranscript

__all__ = ["tag_log_likelihoods", "train_allophones"]


def train_allophones(
    model: PhoneModel,
    examples: Iterable[tuple[np.ndarray, PhraseTranscript]],
    phone_set: PhoneSet,
    config: ExplicitDurationConfig,
) -> Durations:
    """Train the durations of the model's phones and of their allophones, but not its densities.

    Each example is an utterance's ``float32[T, states]`` log-likelihoods and its transcript. One
    with an unaligned word is not used.
    """
    plain = Durations.geometric(model.phones, model.self_loop)
    initial = plain.with_allophones(phone_set.allophones(model.phones[1:]))
    chains = []
    for log_likelihoods, transcript in examples:
        if transcript.is_complete:
            units = [initial.unit_ids[name] for name in transcript.allophones(phone_set)]
            chain = UnitChain(np.array(units, np.int32), transcript.end_frame)
            chains.append((log_likelihoods, chain))
    return train_durations(initial, chains, config)


def tag_log_likelihoods(
    durations: Durations, phone_set: PhoneSet, alignment: Alignment, log_likelihoods: np.ndarray
) -> np.ndarray:
    """``[S, 4]``: each segment's score under each of the four tags, by semi-Markov Viterbi.

    ``durations`` come from :func:`train_allophones` with the same phone set, and the log-
    likelihoods are ``float32[T, states]``. A row is NaN for a segment that has no phones, or that
    fits under no tag.
    """
    ids, segments = durations.unit_ids, alignment.segments
    plain = durations.units[: durations.base_phone.max() + 1]
    unit = np.array(
        [[ids.get(tagged(name, mode), 0) for name in plain] for mode in (0, FINAL, INITIAL)]
    )
    variant = np.arange(NUM_TAGS) & phone_set.tag_mask
    scores = np.zeros((len(segments), NUM_TAGS))
    for tag in np.unique(variant):
        modes = phone_set.modes(alignment.is_nucleus, alignment.phone_offsets, tag)
        score, _ = align_chains(
            durations,
            log_likelihoods,
            unit[modes, alignment.phone],
            alignment.phone_offsets,
            segments.start_frame,
            segments.end_frame,
        )
        scores[:, variant == tag] = score[:, None]
    scores[(alignment.num_phones == 0) | np.isinf(scores).all(axis=1)] = np.nan
    return scores
