"""Training frames with context-dependent state labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from k2_prosody.aligner.phone_table import STATES
from k2_prosody.features.cut_features import CutFeatures
from k2_prosody.hmm.model.observations import normalised_mfcc
from k2_prosody.network.tying import tie_contexts, triphone_keys
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.ragged import ranges

if TYPE_CHECKING:
    from collections.abc import Iterable

    from k2_prosody.aligner.alignment import Alignment

__all__ = ["FrameSample", "label_frames", "splice", "state_labels", "tied_labels"]

_MIN_STATE_FRAMES = 150


def splice(frames: np.ndarray, offsets: Iterable[int], at: np.ndarray | None = None) -> np.ndarray:
    """Each frame (or each in ``at``) joined with those at ``offsets``; the edges repeat."""
    at = np.arange(len(frames)) if at is None else at
    index = np.clip(at[:, None] + np.array(list(offsets)), 0, max(len(frames) - 1, 0))
    return frames[index].reshape(len(at), index.shape[1] * frames.shape[1])


def state_labels(alignment: Alignment, num_frames: int, num_phones: int) -> np.ndarray:
    """``int64[num_frames]``: the untied triphone state of each frame of one word sequence.

    A label is ``STATES * triphone key + state``, or 0 in a pause, or -1 in a word with no phones.
    """
    labels = np.full(num_frames, -1, np.int64)
    pauses = alignment.segments.is_pause
    labels[ranges(alignment.segments.start_frame[pauses], alignment.segments.frames[pauses])] = 0
    states = STATES * triphone_keys(alignment, num_phones)[:, None] + np.arange(STATES)
    speech = ranges(alignment.start_frame, alignment.frames)
    labels[speech] = np.repeat(states.ravel(), alignment.state_frames.ravel())
    return labels


def tied_labels(labels: np.ndarray, tied_states: np.ndarray) -> np.ndarray:
    """Turn :func:`state_labels` into tied states. An unknown frame keeps its -1."""
    return np.where(labels >= 0, tied_states.ravel()[labels], -1)


def label_frames(
    features: CutFeatures, alignment: Alignment, num_phones: int
) -> tuple[np.ndarray, np.ndarray]:
    """One cut's :func:`normalised_mfcc` and :func:`state_labels`."""
    return normalised_mfcc(features), state_labels(alignment, features.num_frames, num_phones)


@dataclass(frozen=True, eq=False)
class FrameSample:
    """Frames of many cuts, with the tied state of each."""

    frames: np.ndarray
    """float32 ``[T, dims]``: cuts one after another."""
    targets: np.ndarray
    """``[T]``: the tied state, 0 for silence, or -1 where unknown."""
    tied_states: np.ndarray
    """int32 ``[triphone keys, STATES]``."""

    @classmethod
    def collect(
        cls, labelled: Iterable[tuple[np.ndarray, np.ndarray]], num_phones: int, max_states: int
    ) -> FrameSample:
        """Pool the results of :func:`label_frames`, and tie their states.

        Given enough speech, there will be about ``max_states`` tied states.
        """
        cuts = list(labelled)
        if not any((labels > 0).any() for _, labels in cuts):
            raise ProsodyError("No frames can be labelled: none of the training cuts is aligned")
        frames, labels = map(np.concatenate, zip(*cuts))
        tied = _tie_states(frames, labels, num_phones, max_states)
        return cls(frames, tied_labels(labels, tied), tied)


def _tie_states(
    frames: np.ndarray, labels: np.ndarray, num_phones: int, max_states: int
) -> np.ndarray:
    speech = np.flatnonzero(labels > 0)
    seen, index, counts = np.unique(labels[speech], return_inverse=True, return_counts=True)
    shape, ones = (len(seen), len(frames)), np.ones(len(speech), np.float32)
    neighbours = (np.clip(speech + offset, 0, len(frames) - 1) for offset in (-3, 0, 3))
    sums = np.hstack([csr_matrix((ones, (index, at)), shape) @ frames for at in neighbours])
    # A leaf holds about twice the least that it may.
    least = max(_MIN_STATE_FRAMES, len(speech) // (2 * max_states))
    tables, first = [], 0
    for state in range(STATES):
        own = seen % STATES == state
        table = tie_contexts(seen[own] // STATES, counts[own], sums[own], num_phones, least)
        tables.append(np.where(table > 0, table + first, 0))
        first += table.max()
    return np.stack(tables, axis=1).astype(np.int32)
