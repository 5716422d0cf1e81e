"""Decoding marks on k2, against trying every string of marks."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit

from k2_prosody.decoding.punctuation import best_marks
from k2_prosody.text.punctuation import COMMA, FULL_STOP, NONE, QUESTION
from k2_prosody.word_prosody.labeller import MarkOdds
from k2_prosody.word_prosody.mark_fsa import with_list_marks
from k2_prosody.word_prosody.rules import Rules

RULES = Rules()


def probability(odds, marks):
    total, length = 1.0, 0
    for n, mark in enumerate(marks):
        is_mark, ends = expit(odds.any_mark[n]), expit(odds.sentence_end[n])
        asks = expit(odds.question[n, min(length, odds.question.shape[1] - 1)])
        ending = is_mark * ends * np.exp(RULES.ending_logit) / max(asks, 1 - asks)
        comma = is_mark * (1 - ends) * np.exp(RULES.comma_logit)
        total *= [1 - is_mark, comma, ending * (1 - asks), ending * asks][mark]
        length = 0 if mark >= FULL_STOP else length + 1
    return total * (marks[-1] >= FULL_STOP)


@pytest.mark.parametrize("seed", range(12))
def test_the_marks_are_the_best_of_all(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 5
    odds = MarkOdds(*random.normal(-0.5, 2, (2, count)), random.normal(0, 3, (count, 3)))
    best = max(product(range(4), repeat=count), key=lambda marks: probability(odds, marks))
    assert best_marks(odds, RULES) == list(best)


def test_a_lists_marks_count_by_their_probability_and_the_voice_can_overrule_them():
    def decoded(question, *spellings):
        odds = MarkOdds(np.array([-2.5, 3.0]), np.array([-3.0, 3.0]), np.full((2, 1), question))
        return best_marks(with_list_marks(odds, spellings, RULES), RULES)

    asking, stating = [COMMA, QUESTION], [NONE, FULL_STOP]
    assert decoded(-2, (-1, asking), (-5, stating)) == asking
    assert decoded(-2, (-5, asking), (-1, stating)) == stating
    assert decoded(-6, (-1, asking), (-5, stating)) == [COMMA, FULL_STOP]
    assert decoded(3, (-1, stating)) == [NONE, QUESTION]
