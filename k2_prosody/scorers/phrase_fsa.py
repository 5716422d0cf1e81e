"""The boundary grammar as a score FSA, which splits each word into its four boundary variants."""

import numpy as np
from numba import njit

from k2_prosody.phrasing.bigram import ProsodicBigram
from k2_prosody.phrasing.tags import FINAL, INITIAL, NUM_TAGS
from k2_prosody.scorers.protocol import ScoreFsa, Utterance

__all__ = ["phrase_fsa"]

_START, _END = 0, 1


def phrase_fsa(
    utterance: Utterance, bigram: ProsodicBigram, tag_scores: np.ndarray, beam: float = np.inf
) -> ScoreFsa:
    """Build the FSA that gives each word of a lattice one of its four tags.

    A state knows whether the last word was phrase-final, and the next word is phrase-initial just
    if so. With ``pair`` context it also knows that word. Fillers keep the state.

    Args:
        utterance: A lattice or a transcript, of ``S`` segments.
        bigram: The language model over tagged words.
        tag_scores: ``[S, 4, C]``, further scores of each segment under each tag.
        beam: Of a word's final and non-final arcs from one state, one that is this much worse is
            left out.

    Returns:
        An FSA of ``1 + C`` columns: what the tags add to the plain bigram, then ``tag_scores``.
    """
    segments = utterance.segments
    word = bigram.plain.word_ids(segments.vocabulary)[segments.word]
    by_pair = bigram.config.context == "pair"
    # History 0 is the sentence's start. Without pairs, all words share history 1.
    words, history = np.unique(word * by_pair, return_inverse=True)
    words, history = np.append(bigram.start_id, words), history + 1
    tags = NUM_TAGS if by_pair else 2

    def state(history: np.ndarray, tag: np.ndarray) -> np.ndarray:
        return np.where(history == 0, _START, 2 + tags * (history - 1) + tag % tags)

    segment, previous, may_end = _neighbours(utterance, history)
    index, before = np.nonzero((previous[:, None] > 0) | (np.arange(tags) == FINAL))
    segment, previous = segment[index], previous[index]
    source, is_filler = state(previous, before), segments.is_filler[segment]
    trailing = np.flatnonzero(segments.is_filler & may_end)
    loop_state = np.append(source[is_filler], np.full(len(trailing), _END))
    loop_segment = np.append(segment[is_filler], trailing)

    # Axis 1 is the choice: not final, final, or the utterance's last word.
    segment, previous, before, source = (
        column[~is_filler, None] for column in (segment, previous, before, source)
    )
    final = np.array([0, 1, 1])
    tag = INITIAL * (before & FINAL) + final
    grammar = bigram.log_tilt(words[previous], before, word[segment], final)
    grammar -= bigram.log_normaliser[word[segment], tag]
    grammar -= (previous == 0) * bigram.log_normaliser[bigram.start_id, FINAL]
    end_id = np.array(bigram.plain.end_id)
    grammar[:, 2] += bigram.log_tilt(word[segment[:, 0]], tag[:, 2], end_id, np.array(1))
    scores = np.concatenate([grammar[:, :, None], tag_scores[segment, tag]], axis=2)
    target = np.where([False, False, True], _END, state(history[segment], tag))
    total = np.nansum(scores[:, :2], axis=2)
    kept = np.column_stack([total >= total.max(axis=1, keepdims=True) - beam, may_end[segment]])
    row, choice = np.nonzero(kept)
    return ScoreFsa(
        np.append(source[row, 0], loop_state).astype(np.int32),
        np.append(target[kept], loop_state).astype(np.int32),
        np.append(segment[row, 0], loop_segment).astype(np.int32),
        np.pad(scores[kept], ((0, len(loop_state)), (0, 0))).astype(np.float32),
        np.array([_START, _END]),
        np.pad(choice > 0, (0, len(loop_state))),
    )


def _neighbours(
    utterance: Utterance, history: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (segment, history) that a path has, and ``bool[S]``: no word need follow a segment."""
    segments, arcs = utterance.segments, np.array(utterance.arcs, np.int64)
    keys, may_end = _walk(arcs, np.where(segments.is_filler, 0, history))
    previous, found = np.divmod(np.unique(keys), max(len(segments), 1))
    return found, previous, may_end


@njit(cache=True)
def _walk(arcs: np.ndarray, history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry histories through fillers, whose own is 0. A key is ``history * S + segment``."""
    source, target, segment = arcs[0], arcs[1], arcs[2]
    states = target[-1] + 1 if len(target) else 1
    # The histories that reach each state, as lists linked from its newest entry.
    newest, entries = np.full(states, -1), [(0, -1)]
    newest[0] = 0
    seen_at, here, keys = np.full(len(history) + 1, -1), [0][:0], [0][:0]
    for a in range(len(source)):
        if a == 0 or source[a] != source[a - 1]:
            here.clear()
            entry = newest[source[a]]
            while entry >= 0:
                value, entry = entries[entry]
                if seen_at[value] != source[a]:
                    seen_at[value] = source[a]
                    here.append(value)
        own = history[segment[a]]
        for i, value in enumerate(here):
            keys.append(value * len(history) + segment[a])
            if i == 0 or not own:
                entries.append((own if own else value, newest[target[a]]))
                newest[target[a]] = len(entries) - 1
    ending, may_end = np.arange(states) == states - 1, np.zeros(len(history), np.bool_)
    for a in range(len(source) - 1, -1, -1):
        if ending[target[a]]:
            may_end[segment[a]] = True
            ending[source[a]] |= not history[segment[a]]
    return np.array(keys), may_end
