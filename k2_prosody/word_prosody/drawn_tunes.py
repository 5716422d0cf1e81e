"""Random but plausible melodies for a phrase, after the tones of English ToBI.

A melody is a line through a few targets, in semitones above the middle of the voice, at times in
frames. Every size and time is drawn from a wide range, so that no one speaker's habits are learnt.
"""

from dataclasses import dataclass, field

import numpy as np

from k2_prosody.word_prosody.tune_network import Tune

__all__ = ["DrawnTune", "Voice", "draw_tune"]

_TUNE_SHARES = (0.4, 0.3, 0.1, 0.12, 0.08)
_ACCENTED_FRAMES = (12, 32)  # A word is hardly ever accented below the first, and mostly above.


@dataclass(frozen=True)
class Voice:
    """How far an accent climbs, and where the bottom of the range lies."""

    reach: float
    floor: float

    @classmethod
    def random(cls, random: np.random.Generator) -> "Voice":
        """Anything from a flat reader to a lively actor."""
        reach = 2.5 * 4 ** random.random()
        return cls(reach, -random.uniform(2, 4) - random.uniform(0, 0.4) * reach)


@dataclass
class DrawnTune:
    """A phrase's melody, and the labels that it should be given."""

    tune: Tune
    nucleus: int
    is_accented: np.ndarray
    targets: list[tuple[float, float]] = field(default_factory=list)
    creak: tuple[float, float] = (0, 0)
    """The frames between which the voice creaks."""
    fade: float = np.inf
    """The frame from which it dies away."""
    is_early: bool = False
    """Whether words that could have been accented follow the nucleus."""


def draw_tune(
    times: np.ndarray, voice_end: int | None, voice: Voice, random: np.random.Generator
) -> DrawnTune:
    """Choose a phrase's accents and tune, and draw its melody.

    Args:
        times: ``int[W, 6]``, from ``word_times``.
        voice_end: The last voiced frame. It is ``None`` if the last vowel is too rough to carry a
            melody, and then the phrase falls.
        voice: The range to draw in.
        random: Makes every choice.
    """
    chance = np.interp(times[:, 5] - times[:, 0], _ACCENTED_FRAMES, (0.02, 0.97))
    able = np.flatnonzero(random.random(len(times)) < chance).tolist() or [int(chance.argmax())]
    tune = Tune.FALL if voice_end is None else Tune(random.choice(len(Tune), p=_TUNE_SHARES))
    falls, nucleus = tune in (Tune.FALL, Tune.FALL_RISE), able[-1]
    if len(able) > 1 and random.random() < (0.3 if falls else 0.12):
        nucleus = able[-2] if random.random() < 0.65 else random.choice(able[:-1])
    accents = [word for word in able if word <= nucleus]
    drawn = DrawnTune(tune, nucleus, np.isin(range(len(times)), accents))
    drawn.is_early = len(accents) < len(able)
    last = (times[-1, 4] if voice_end is None else voice_end) + random.uniform(-3, 2)
    onset, offset = times[nucleus, 1:3]
    pen = _Pen(drawn, voice, onset, offset, max(last, onset + 6), random)
    pen.head(times[0, 0], times[accents[:-1], 1:3])
    if falls:
        pen.fall(times[able[len(accents) :], 1])
    elif tune == Tune.LEVEL:
        pen.level()
    else:
        pen.rise()
    return drawn


@dataclass
class _Pen:
    """Adds targets from left to right. The nucleus's stressed vowel is ``onset`` to ``offset``."""

    drawn: DrawnTune
    voice: Voice
    onset: float
    offset: float
    end: float
    random: np.random.Generator

    def head(self, start: float, vowels: np.ndarray) -> None:
        """The accents before the nucleus, each a little lower than the last."""
        any_of, reach = self.random.uniform, self.voice.reach
        self.to(start, reach * (any_of(0.5, 1.2) if self.chance(0.12) else any_of(-0.3, 0.35)))
        rises = self.drawn.tune in (Tune.HIGH_RISE, Tune.LOW_RISE)
        shares = (0.35, 0.15, 0.35, 0.15) if rises else (0.45, 0.2, 0.2, 0.15)
        style = self.random.choice(["peaks", "high", "flat", "scoops"], p=shares)
        top = reach * any_of(0.5, 1.3)
        for onset, offset in vowels:
            if style == "peaks":
                self.to(onset - any_of(2, 10), reach * any_of(-0.25, 0.2))
                self.to(onset + any_of(0.4, 1.5) * (offset - onset), top * any_of(0.6, 1.1))
            elif style == "high":
                self.to(onset + any_of(0.3, 1) * (offset - onset), top * any_of(0.8, 1))
            elif style == "flat":
                self.to((onset + offset) / 2, reach * any_of(-0.2, 0.25))
            else:
                dip = self.voice.floor * any_of(0.2, 0.8)
                self.to(onset + any_of(0, 0.5) * (offset - onset), dip)
                self.to(offset + any_of(0, 10), top * any_of(0.4, 1))
            top *= any_of(0.6, 1)

    def fall(self, later_vowels: np.ndarray) -> None:
        """A peak and a fall, after which the voice stays low or, in a fall-rise, turns up."""
        any_of, floor, is_early = self.random.uniform, self.voice.floor, self.drawn.is_early
        turns = self.drawn.tune == Tune.FALL_RISE
        self._peak(turns)
        peak = self.height
        if turns:
            low = min(max(peak - any_of(2, 10), floor - 1), peak - 2)
        elif is_early:
            low = min(floor + any_of(-3, 1), peak - 4)
        else:
            low = min(floor + any_of(-1, 1), peak - 1.5)
        room = (self.end - self.frame) * (any_of(0.4, 0.6) if turns else any_of(0.6, 1.1))
        bottom = self.frame + min(any_of(10, 35 if is_early else 28), room)
        self.to(bottom, low + any_of(0, 1.5) * (self.end - bottom > 15))
        for onset in later_vowels[later_vowels < self.end - 15 * turns]:
            if onset > bottom + 5:
                self.to(onset + 2, low + any_of(0, 1.3))
        if turns:
            self.to(self.end - any_of(10, 20), low)
            climb = any_of(2.5, 4) + any_of(0, 0.6) * self.voice.reach
            self.to(self.end, max(low + climb, any_of(-1.5, 0)))
        else:
            self._die_away(peak, low, bottom)

    def rise(self) -> None:
        """Mostly from a low accent. After an early one, the voice waits high and rises again."""
        any_of, reach = self.random.uniform, self.voice.reach
        is_high = self.drawn.tune == Tune.HIGH_RISE
        low = self.voice.floor * any_of(0.3, 1.25)
        if is_high and self.chance(0.2):
            low = reach * any_of(0, 0.3)
        if not is_high and self.drawn.is_accented.sum() > 1 and self.chance(0.5):
            self.drawn.targets[-1] = self.frame, reach * any_of(0.8, 1.6)  # A contradiction.
        if self.onset - self.frame > 20 and self.chance(0.5):
            self.to(self.onset - any_of(8, 16), self.height * any_of(0.3, 1))
        trough = self.within(any_of(0.1, 0.8), any_of(0.15, 0.55))
        self.to(min(self.onset, trough - 3), low + any_of(0, 1))
        self.to(trough, low)
        if low < -2.5 and self.chance(0.2):
            self.drawn.creak = self.onset - 3, self.frame + any_of(0, 3)
        if is_high:
            self._climb(max(any_of(4.5, 7), min(reach * any_of(0.4, 1.9), 19) - low))
            return
        self.to(self.end - any_of(10, 22), low + any_of(-0.5, 0.5))
        self.to(self.end, max(min(low + any_of(3, 7), 1.5), any_of(-1.5, 0), low + 2.5))
        if max(height for _, height in self.drawn.targets) > self.height + 4:
            self.drawn.tune = Tune.FALL_RISE

    def level(self) -> None:
        """A step up to the nucleus, or none, and then a plateau."""
        any_of, reach = self.random.uniform, self.voice.reach
        height = reach * any_of(-0.2, 0.7)
        self.to(self.onset - any_of(3, 10), height - reach * any_of(0, 0.5))
        self.to(self.within(any_of(0.2, 0.5), 0.5), height)
        self.to(self.end, height + any_of(-1.3, 1))

    def _peak(self, turns: bool) -> None:
        any_of, is_early = self.random.uniform, self.drawn.is_early
        reach, floor, before = self.voice.reach, self.voice.floor, self.height
        if turns and not is_early and self.chance(0.4):  # A rise-fall-rise has a late peak.
            self.to(self.onset + 1, floor * any_of(0.3, 1))
            self.to(self.within(any_of(0.8, 1.5), any_of(0.35, 0.5)), reach * any_of(0.2, 0.9))
            return
        shares = (0.65, 0.3, 0.05) if is_early or turns else (0.45, 0.2, 0.35)
        kind = self.random.choice(["step up", "held", "step down"], p=shares)
        if kind == "step up":
            peak = reach * any_of(0.35, 1.3)
            self.to(self.onset - any_of(0, 10), min(any_of(0.7 * floor, 0.3 * reach), peak - 1.5))
        elif kind == "held":
            peak = max(before + any_of(-0.5, 2), reach * any_of(0.1, 0.6))
        else:
            peak = max(floor + any_of(1.5, 4.5), min(before - any_of(1, 5), 0.4 * reach))
            valley = before if self.chance(0.3) else max(peak - any_of(0, 4), floor)
            self.to(self.onset - any_of(6, 16), valley)
        in_vowel = any_of(0.45, 1.35) if is_early else any_of(0.1, 1)
        self.to(self.within(in_vowel, any_of(0.1, 0.4) if turns else any_of(0.15, 0.5)), peak)

    def _die_away(self, peak: float, low: float, bottom: float) -> None:
        """Falls often end in creak, or with a small rise as the larynx relaxes."""
        any_of = self.random.uniform
        if self.end - bottom > 4 and self.chance(0.35):
            self.to(self.end - any_of(5, 16), low - any_of(0, 2))
            self.drawn.fade = self.frame
            self.to(self.end, min(self.height + any_of(1, 4.5), peak - 2))
        else:
            self.to(self.end, low - any_of(-0.7, 2.5))
        if self.chance(0.55 if self.drawn.is_early else 0.3):
            first = bottom - any_of(0, 5) if self.chance(0.5) else self.end - any_of(8, 25)
            last = self.end + 20 if self.chance(0.7) else self.end - any_of(3, 8)
            self.drawn.creak = max(first, bottom - 5), last

    def _climb(self, climb: float) -> None:
        any_of, low = self.random.uniform, self.height
        if self.end - self.frame > 30:
            self.to(self.frame + any_of(12, 22), low + climb * any_of(0.35, 0.85))
            self.to(self.end - any_of(8, 14), max(self.height, low + climb * any_of(0.4, 0.9)))
        else:
            self.to((self.frame + self.end) / 2, low + climb * any_of(0.25, 0.65))
        if self.chance(0.35):  # The top comes just before the end.
            self.to(self.end - any_of(3, 6), low + climb)
            climb -= any_of(0, 2)
        self.to(self.end, low + climb)

    @property
    def frame(self) -> float:
        return self.drawn.targets[-1][0]

    @property
    def height(self) -> float:
        return self.drawn.targets[-1][1]

    def to(self, frame: float, height: float) -> None:
        """Add a target, at least three frames after the last."""
        earliest = self.frame + 3 if self.drawn.targets else frame
        self.drawn.targets.append((max(frame, earliest), height))

    def within(self, of_vowel: float, of_rest: float) -> float:
        """The frame at a share of the vowel, but no later than a share of the way to the end."""
        spans = of_vowel * (self.offset - self.onset), of_rest * (self.end - self.onset)
        return self.onset + min(spans)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability
