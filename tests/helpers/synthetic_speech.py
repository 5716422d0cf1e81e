"""A seeded formant synthesiser: a small corpus with known words and times, made in a second.

It is not speech that a person would follow, but it has what the scorers measure: phones with
their own spectra and lengths, stressed vowels, falling F0, pauses and final lengthening.
"""

from pathlib import Path

import numpy as np
import soundfile
from lhotse import CutSet, Recording, SupervisionSegment
from scipy.signal import lfilter

from k2_prosody import Hypothesis, NbestList
from k2_prosody.text.lexicon import Lexicon

RATE = 8000
# Each phone's resonances in Hz, mean length in seconds, amplitude, and whether it is voiced.
PHONES = {
    "AA": ((730, 1090, 2440), 0.13, 1.0, True),
    "IY": ((270, 2290, 3010), 0.11, 0.8, True),
    "UW": ((300, 870, 2240), 0.12, 0.8, True),
    "M": ((250, 1100, 2100), 0.07, 0.25, True),
    "N": ((250, 1600, 2600), 0.06, 0.25, True),
    "L": ((380, 1250, 2900), 0.07, 0.45, True),
    "S": ((3300, 3600, 3800), 0.10, 0.15, False),
    "SH": ((2000, 2500, 3000), 0.11, 0.2, False),
}
WORDS = {
    "me": "M IY1",
    "knee": "N IY1",
    "see": "S IY1",
    "she": "SH IY1",
    "sue": "S UW1",
    "shoe": "SH UW1",
    "moon": "M UW1 N",
    "noon": "N UW1 N",
    "soon": "S UW1 N",
    "seal": "S IY1 L",
    "meal": "M IY1 L",
    "lean": "L IY1 N",
    "mama": "M AA1 M AA0",
    "llama": "L AA1 M AA0",
    "sushi": "S UW1 SH IY0",
    "machine": "M AA0 SH IY1 N",
}
LEXICON = Lexicon({word: [phones.split()] for word, phones in WORDS.items()})


def _phone(random, symbol, length_scale, f0_hz, tract_scale):
    resonances, length_s, amplitude, voiced = PHONES[symbol.rstrip("01")]
    stress = {"0": 0.7, "1": 1.2}.get(symbol[-1], 1.0)
    count = int(RATE * length_s * stress * length_scale * random.lognormal(0, 0.12))
    samples = random.normal(0, 0.02 if voiced else 1, count)
    if voiced:
        cycles = np.cumsum(np.linspace(1.03, 0.97, count) * f0_hz * stress**0.4 / RATE)
        samples += np.diff(cycles // 1, prepend=0)
    for hz in resonances:
        pole = 0.95 * np.exp(2j * np.pi * hz * tract_scale * random.lognormal(0, 0.04) / RATE)
        samples = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], samples)
    return 0.08 * amplitude * stress * samples / samples.std()


def speak(words, seed, speaker=0):
    """The samples of ``words``, and each one's ``(start_s, end_s)``."""
    random, voice = np.random.default_rng(seed), np.random.default_rng(speaker)
    f0_hz, tract_scale, tempo = voice.uniform((110, 0.95, 0.9), (210, 1.03, 1.15))
    pieces, times, place = [np.zeros(RATE // 5)], [], 0
    for number, word in enumerate(words, 1):
        ends_phrase = number == len(words) or random.random() < 0.2
        start = sum(map(len, pieces))
        shape = tempo * (1.3 if ends_phrase else 1), f0_hz * max(0.95**place, 0.7), tract_scale
        pieces += [_phone(random, symbol, *shape) for symbol in WORDS[word].split()]
        times.append((start / RATE, sum(map(len, pieces)) / RATE))
        place = 0 if ends_phrase else place + 1
        if ends_phrase:
            pieces.append(np.zeros(int(RATE * random.uniform(0.15, 0.3))))
    samples = np.concatenate([np.zeros(0), *pieces])
    return (samples + random.normal(0, 0.002, len(samples))).astype(np.float32), times


def synthetic_cuts(folder, count, seed, words=(3, 7), speakers=4):
    """Write ``count`` random sentences as FLAC files. The true word times are in ``custom``."""
    folder, random, cuts = Path(folder), np.random.default_rng(seed), []
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        id, speaker = f"{folder.name}-{number:03d}", 100 * seed + number % speakers
        sentence = random.choice(list(WORDS), random.integers(*words)).tolist()
        samples, times = speak(sentence, [seed, number], speaker)
        soundfile.write(folder / f"{id}.flac", samples, RATE)
        cut = Recording.from_file(folder / f"{id}.flac").to_cut()
        cut.supervisions = [
            SupervisionSegment(
                id,
                id,
                0,
                cut.duration,
                text=" ".join(sentence),
                speaker=f"voice{speaker}",
                custom={"word_times": [list(span) for span in times]},
            )
        ]
        cuts.append(cut)
    return CutSet.from_cuts(cuts)


def written(words):
    return " ".join(words).capitalize() + "." * bool(words)


def noisy_list(cut, random):
    """The true sentence, and rivals with one word changed or cut short, at random scores."""
    said = cut.supervisions[0].text.split()
    texts = [said, said[:-1]]
    for place in random.integers(len(said), size=4):
        texts.append([*said[:place], random.choice(list(WORDS)), *said[place + 1 :]])
    hypotheses = [Hypothesis(written(text), -random.exponential()) for text in texts]
    return NbestList(cut.id, sorted(hypotheses, key=lambda each: -each.score))
