"""What transcripts cannot teach: how a tune bears on a mark, and which accent is the main one."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import expit, logit, softmax

from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.word_prosody.spoken_words import SpokenWords
from k2_prosody.word_prosody.tune_network import ACCENT, NUCLEUS, TUNES, Tune

__all__ = ["ACCENT_WEIGHTS", "Intonation", "Rules", "accent_inputs"]

Intonation = Literal["fall", "rise", "fall-rise", "level"]

ACCENT_WEIGHTS = (-6.12, 0.0, 1.15, 2.23, 1.37, 0.95, 0.05)
"""For :func:`accent_inputs`, where there are no labels of prominence to fit them to. They
were fitted to the automatic labels of LibriTTS, without the words."""

_MOST_LATER_WORDS = 2
_NUCLEUS_TEMPERATURE = 1.5  # The network is surer on natural speech than it should be.


@dataclass(frozen=True)
class Rules:
    """The settings of those rules, which a model stores."""

    rise_range: tuple[float, ...] = (-3.5, 2.0)
    """Log odds of a high rise, by the tune network. Below the first there is no rise, and above the
    second it is a question's in full."""
    fall_logit: float = -2.5
    """What a sentence's end with no rise adds to the log odds of a question."""
    rise_logits: tuple[float, ...] = (5.5, 6.5, 6.5, 6.5, 5.5, 4.5, 3.5, 2.5)
    """What a full rise adds, for a sentence of one word, of two, and so on. Questions with the
    words of a statement are short, and a long sentence more often rises because more follows."""
    going_on_logit: float = -2.5
    """Is added to that where more words follow within a second."""
    least_question_logit: float = -5.0
    """The words alone never rule a question out by more than this."""
    break_logit: float = 0.7
    """Is added to the log odds of a mark, to give a calibrated break strength."""
    comma_logit: float = 1.2
    ending_logit: float = 0.7
    """Are added to the log odds of a comma, and of a sentence's end. A missed mark costs more than
    its odds suggest, but a false full stop breaks a sentence."""
    list_logits: tuple[float, ...] = (4.1, 3.0, 4.0)
    """What a list whose texts all agree adds to the log odds that there is a mark, that the mark
    ends the sentence, and that the sentence is a question."""
    list_doubts: tuple[float, ...] = (2.0, 3.5, 1.5)
    """What it takes from those odds if they all say no. Recognisers miss more marks than they
    invent."""
    tune_logits: tuple[float, ...] = (0.0, 0.0, -1.0, -1.5, -1.5)
    """Are added to the logits of a fall, a high rise, a low rise, a fall-rise and a level tune.
    People use the last three less often than resynthesis does."""
    early_nucleus_logit: float = -2.0
    """Is added to a word's logit of being the nucleus, for up to two later words of its phrase that
    are long and loud enough for an accent. Readers often end on an accent that hardly moves."""
    nucleus_share: float = 0.55
    pitch_accent_share: float = 0.15
    """Of a word's prominence, the parts that come from bearing its phrase's last accent, and any
    pitch accent. The rest comes from its length and loudness, and from the words."""

    def __post_init__(self) -> None:
        sizes = {"rise_range": 2, "list_logits": 3, "list_doubts": 3, "tune_logits": 5}
        for name, size in sizes.items():
            if len(getattr(self, name)) != size:
                raise ValueError(f"{name} needs {size} numbers")
        if not self.rise_logits:
            raise ValueError("rise_logits needs at least one number")
        shares = self.nucleus_share, self.pitch_accent_share
        if min(shares) < 0 or sum(shares) > 1:
            raise ValueError("the shares of prominence cannot be negative, or add up to over 1")

    def question_logits(
        self, by_words: np.ndarray, heard: np.ndarray, spoken: SpokenWords
    ) -> np.ndarray:
        """``float[W, lengths]``: the log odds that a sentence which ends here is a question.

        Args:
            by_words: ``float[W]``, those odds as the words alone give them.
            heard: The tune network's outputs.
            spoken: The words.
        """
        rises = softmax(heard[:, TUNES], axis=1)[:, Tune.HIGH_RISE]
        share = np.interp(logit(rises), self.rise_range, [0, 1])[:, None]
        goes_on = np.append(spoken.gaps[1:-1] < FRAMES_PER_S, False)[:, None]
        by_rise = np.array(self.rise_logits) + goes_on * self.going_on_logit
        by_voice = share * by_rise + (1 - share) * self.fall_logit
        return np.maximum(by_words, self.least_question_logit)[:, None] + by_voice

    def intonation(self, heard: np.ndarray) -> list[Intonation]:
        """The tune that a phrase would have if it ended with each word."""
        fall, high_rise, low_rise, *others = (heard[:, TUNES] + self.tune_logits).T
        likeliest = np.argmax([fall, np.logaddexp(high_rise, low_rise), *others], axis=0)
        return [get_args(Intonation)[each] for each in likeliest]

    def prominence(self, terms: np.ndarray, heard: np.ndarray, breaks: np.ndarray) -> np.ndarray:
        """``float[W]``: how much each word stands out.

        Listeners hear a phrase's last accent, its nucleus, as the strongest, even where an earlier
        one is higher and louder. Every phrase has one.

        Args:
            terms: The :func:`accent_inputs`, each times its weight.
            heard: The tune network's outputs.
            breaks: ``float[W - 1]``, the chance that a phrase ends between each two words.
        """
        accent = terms.sum(axis=1)
        # The words can make an article or a pronoun less likely, but they favour no other.
        logits = heard[:, NUCLEUS] + np.minimum(terms[:, 1:2], 0)
        tunes = softmax(heard[:, TUNES] + self.tune_logits, axis=1)
        is_nucleus = np.zeros(len(heard))
        for words in np.split(np.arange(len(heard)), np.flatnonzero(breaks > 0.5) + 1):
            so_far = expit(accent[words] + 1).cumsum()
            later = np.minimum(so_far[-1] - so_far, _MOST_LATER_WORDS)
            own = logits[words] + self.early_nucleus_logit * later[:, None]
            is_nucleus[words] = softmax(own / _NUCLEUS_TEMPERATURE, axis=0) @ tunes[words[-1]]
        mixed = (1 - self.nucleus_share - self.pitch_accent_share) * expit(accent)
        mixed += self.nucleus_share * is_nucleus
        mixed += self.pitch_accent_share * expit(heard[:, ACCENT])
        return 1 - (1 - mixed) ** 2  # So that an accent before the nucleus lies above a half too.


def accent_inputs(by_words: np.ndarray, heard: np.ndarray, spoken: SpokenWords) -> np.ndarray:
    """``float[W, 7]``, for a logistic regression on whether each word has an accent.

    They are a constant, the logit ``by_words`` that the words alone give, the word's length, its
    rhythmogram, loudness and lengthening, and the tune network's logit of an accent.
    """
    own = [spoken[cue] for cue in ("log_frames", "rhythmogram", "loudness_max", "lengthening")]
    own[2] = own[2] / 10
    return np.column_stack([np.ones(len(spoken)), by_words, *own, heard[:, ACCENT]])
