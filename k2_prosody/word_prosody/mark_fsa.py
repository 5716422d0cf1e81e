"""Marks as the arcs of a score FSA, and a list's own marks as evidence for them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_expit, softmax

from k2_prosody.scorers.protocol import ScoreFsa
from k2_prosody.text.punctuation import COMMA, FULL_STOP, MARKS, QUESTION
from k2_prosody.word_prosody.labeller import MarkOdds
from k2_prosody.word_prosody.rules import Rules

__all__ = ["mark_fsa", "with_list_marks"]


def mark_fsa(odds: MarkOdds, rules: Rules) -> tuple[ScoreFsa, np.ndarray]:
    """An acceptor over the places of ``W`` words, with an arc for each mark after each.

    A state is how many words the sentence has so far, on which the odds of a question depend. The
    last word must end a sentence.

    Returns:
        The FSA, and each arc's mark.
    """
    count, lengths = odds.question.shape
    scores = np.zeros((count, lengths, len(MARKS)))
    any_mark, sentence_end = odds.any_mark[:, None], odds.sentence_end[:, None]
    scores[..., COMMA] = any_mark + log_expit(-sentence_end) + rules.comma_logit
    # The likelier way of ending gets the whole score, so that doubt between them loses no ending.
    ending = any_mark + log_expit(sentence_end) + rules.ending_logit
    scores[..., FULL_STOP] = ending - np.maximum(odds.question, 0)
    scores[..., QUESTION] = ending + np.minimum(odds.question, 0)
    place, so_far, mark = np.indices(scores.shape).reshape(3, -1)
    target = np.where(mark >= FULL_STOP, 0, np.minimum(so_far + 1, lengths - 1))
    # The last word leads to a final state of its own.
    is_last = place == count - 1
    kept = ~is_last | (mark >= FULL_STOP)
    arcs = so_far, np.where(is_last, lengths, target), place, scores.reshape(-1, 1)
    source, target, place, values = (each[kept] for each in arcs)
    fsa = ScoreFsa(source, target, place, values.astype(np.float32), np.array([lengths]))
    return fsa, mark[kept]


def with_list_marks(
    odds: MarkOdds, spellings: Sequence[tuple[float, Sequence[int]]], rules: Rules
) -> MarkOdds:
    """Add the evidence of a recogniser's own punctuation.

    Args:
        odds: From the words and the voice.
        spellings: For each text of a list that has these words, its score and its marks.
        rules: Say how much those count.
    """
    scores, marks = map(np.array, zip(*spellings))
    shares = np.tensordot(softmax(scores), np.eye(len(MARKS))[marks], axes=1)
    none, comma, full_stop, question = shares.T
    in_favour = np.array(rules.list_logits)[:, None] * [1 - none, full_stop + question, question]
    against = np.array(rules.list_doubts)[:, None] * [none, comma, full_stop]
    any_mark, end, asks = in_favour - against
    return MarkOdds(
        odds.any_mark + any_mark, odds.sentence_end + end, odds.question + asks[:, None]
    )
