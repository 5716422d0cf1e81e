"""What ordinary transcripts cannot teach: tunes, the rise of a question, and the main accent."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from k2_prosody.features.grid import FRAMES_PER_S
from k2_prosody.word_prosody.spoken_words import SpokenWords

__all__ = ["ACCENT_WEIGHTS", "Intonation", "Rules", "accent_inputs"]

Intonation = Literal["fall", "rise", "fall-rise", "level"]

ACCENT_WEIGHTS = (-6.22, 0.0, 1.19, 2.15, 1.35, 1.13, 0.9)
"""For :func:`accent_inputs`, where there are no labels of prominence to fit them to. They
were fitted to the automatic labels of LibriTTS, without the words."""

_UNVOICED_ST = -5.0  # A word with hardly any F0 was most likely creaky or whispered, and so low.
_LEAST_VOICED_SHARE = 0.1
_NARROWEST_RANGE_ST = 4.0


@dataclass(frozen=True)
class Rules:
    """The settings of those rules, which a model stores. Pitch is in semitones.

    A word's *rise* is the height at which its tune ends above the voice's median, plus how far the
    tune climbed to get there.
    """

    rise_st: tuple[float, ...] = (2.0, 7.0)
    """Below the first a rise counts as none, and above the second as a question's in full."""
    fall_logit: float = -1.5
    """What a sentence's end with no rise adds to the log odds of a question."""
    rise_logits: tuple[float, ...] = (5.5, 5.5, 5.5, 5.5, 4.5, 3.5, 2.5, 1.5)
    """What a full rise adds, for a sentence of one word, of two, and so on. Questions with the
    words of a statement are short, and a long sentence more often rises because more follows."""
    going_on_logit: float = -2.0
    """Is added to that where more words follow within a second."""
    least_question_logit: float = -5.0
    """The words alone never rule a question out by more than this."""
    break_logit: float = 0.7
    """Is added to the log odds of a mark, to give a calibrated break strength."""
    comma_logit: float = 1.2
    ending_logit: float = 0.7
    """Are added to the log odds of a comma, and of a sentence's end. A missed mark costs more than
    its odds suggest, but a false full stop breaks a sentence."""
    list_logits: tuple[float, ...] = (4.1, 3.0, 4.5)
    """What a list whose texts all agree adds to the log odds that there is a mark, that the mark
    ends the sentence, and that the sentence is a question."""
    list_doubts: tuple[float, ...] = (2.0, 3.5, 1.0)
    """What it takes from those odds if they all say no. Recognisers miss more marks than they
    invent."""
    movement_st: float = 2.0
    """The least change of pitch that counts as a fall."""
    turn_st: tuple[float, ...] = (3.0, 4.0, 1.0)
    """A fall-rise ends so far below its peak, and so far above its trough. It ends no further than
    the last of these below the median, as a mere return from creak does."""
    deaccent_st: float = 2.0
    """A word that lies further than this below the end of the word before has lost its accent."""
    nucleus_share: float = 0.5
    """Of a word's prominence, the part that comes from bearing its phrase's last accent."""

    def __post_init__(self) -> None:
        sizes = {"rise_st": 2, "list_logits": 3, "list_doubts": 3, "turn_st": 3}
        for name, size in sizes.items():
            if len(getattr(self, name)) != size:
                raise ValueError(f"{name} needs {size} numbers")
        if not self.rise_logits:
            raise ValueError("rise_logits needs at least one number")

    def question_logits(self, by_words: np.ndarray, spoken: SpokenWords) -> np.ndarray:
        """``float[W, lengths]``: the log odds that a sentence which ends here is a question.

        Args:
            by_words: ``float[W]``, those odds as the words alone give them.
            spoken: The words.
        """
        share = np.interp(_rise(spoken), self.rise_st, [0, 1])[:, None]
        goes_on = np.append(spoken.gaps[1:-1] < FRAMES_PER_S, False)[:, None]
        by_rise = np.array(self.rise_logits) + goes_on * self.going_on_logit
        by_voice = share * by_rise + (1 - share) * self.fall_logit
        return np.maximum(by_words, self.least_question_logit)[:, None] + by_voice

    def intonation(self, spoken: SpokenWords) -> list[Intonation]:
        """The tune that a phrase would have if it ended with each word."""
        peak, low, end = spoken["tune_peak"], spoken["tune_low"], spoken["tune_end"]
        is_voiced = spoken["pitch_share"] > 0
        rises = is_voiced & (_rise(spoken) >= np.mean(self.rise_st))
        below_peak, above_trough, below_median = self.turn_st
        turns = (peak - end >= below_peak) & (end - low >= above_trough) & (end > -below_median)
        # A fall may have begun on an earlier word, and then this one lies below the median.
        top = np.where(end < -self.movement_st / 4, peak, spoken["pitch_max"])
        falls = ~is_voiced | (np.maximum(top, spoken["pitch_max"]) - end >= self.movement_st)
        conditions = [is_voiced & turns, rises, falls | (end <= -self.movement_st)]
        return np.select(conditions, ["fall-rise", "rise", "fall"], "level").tolist()

    def prominence(
        self, accent_logits: np.ndarray, break_strength: np.ndarray, spoken: SpokenWords
    ) -> np.ndarray:
        """``float[W]``: how much each word stands out.

        Listeners hear a phrase's last accent, its nucleus, as the strongest, even where an earlier
        one is higher and louder. The words after it stay low.
        """
        drop = _before(_pitch(spoken, "pitch_last")) - _pitch(spoken, "pitch_mean")
        is_joined = 1 - np.append(1.0, break_strength[:-1])
        loss = 0.6 * np.clip(drop - self.deaccent_st, 0, 8) * is_joined
        is_accented = expit(accent_logits + 2 - loss)
        is_last = np.ones(len(spoken))  # that no accent follows in the same phrase
        for n in range(len(spoken) - 2, -1, -1):
            goes_on = (1 - is_accented[n + 1]) * is_last[n + 1]
            is_last[n] = break_strength[n] + (1 - break_strength[n]) * goes_on
        share = self.nucleus_share
        mixed = (1 - share) * expit(accent_logits - loss / 2) + share * is_accented * is_last
        return 1 - (1 - mixed) ** 2  # So that an accent before the nucleus lies above a half too.


def accent_inputs(by_words: np.ndarray, spoken: SpokenWords) -> np.ndarray:
    """``float[W, 7]``, for a logistic regression on whether each word has an accent.

    They are a constant, the logit ``by_words`` that the words alone give, the word's length, its
    rhythmogram, loudness and lengthening, and how far its peak lies above that of the word before,
    as a share of the voice's range.
    """
    peak = _pitch(spoken, "pitch_max")
    step = (peak - _before(peak)) / np.maximum(spoken["pitch_spread"], _NARROWEST_RANGE_ST)
    own = [spoken[cue] for cue in ("log_frames", "rhythmogram", "loudness_max", "lengthening")]
    own[2] = own[2] / 10
    return np.column_stack([np.ones(len(spoken)), by_words, *own, step.clip(-1.5, 1)])


def _rise(spoken: SpokenWords) -> np.ndarray:
    return 2 * spoken["tune_end"] - spoken["tune_low"]


def _pitch(spoken: SpokenWords, cue: str) -> np.ndarray:
    return np.where(spoken["pitch_share"] > _LEAST_VOICED_SHARE, spoken[cue], _UNVOICED_ST)


def _before(values: np.ndarray) -> np.ndarray:
    return np.append(values[0], values[:-1])
