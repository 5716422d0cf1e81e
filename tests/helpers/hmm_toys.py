"""Tiny HMMs, and brute-force scores to check the kernels against."""

from itertools import combinations

import numpy as np

from k2_prosody.aligner.phone_table import states_of
from k2_prosody.hmm.model.acoustic_model import AcousticModel
from k2_prosody.hmm.model.durations import Durations
from k2_prosody.hmm.model.mixtures import Mixture, Mixtures
from k2_prosody.text.lexicon import Lexicon

PHONES = ("SIL", "AA", "B", "IY")
LEXICON = Lexicon(
    {
        "a": [["AA1"], ["IY0"]],
        "bee": [["B", "IY1"]],
        "be": [["B", "IY1"]],
        "ba": [["B", "AA1"]],
        "abbey": [["AA1", "B", "IY0"]],
        "odd": [["ZH"]],
    }
)


def toy_model(random):
    states = 3 * len(PHONES)
    mixtures = [Mixture.of(random.normal(size=(9, 39)), 0.1) for _ in range(states)]
    return AcousticModel(PHONES, Mixtures.stack(mixtures), random.uniform(0.3, 0.8, states))


def noise(random, frames, scale=2.0):
    """Random log-likelihoods."""
    return random.normal(0, scale, (frames, 3 * len(PHONES))).astype(np.float32)


def saying(phones, frames_a_state=2):
    """Log-likelihoods that clearly spell ``phones``."""
    states = states_of([PHONES.index(phone) for phone in phones.split()])
    return (30 * np.eye(3 * len(PHONES), dtype=np.float32) - 30)[states.repeat(frames_a_state)]


def random_durations(random, tail=True):
    """Free distributions of up to four frames, for the phones and for one allophone."""
    plain = toy_model(random).durations.with_allophones({"AA_B4": "AA"})
    states = len(plain.max_frames)
    limit, stay = random.integers(1, 5, states), random.uniform(0.2, 0.7, states) * tail
    pmf = np.zeros((states, 4))
    for s in range(states):
        pmf[s, : limit[s]] = random.dirichlet(np.ones(limit[s]))
        pmf[s, limit[s] - 1] *= 1 - stay[s]
    with np.errstate(divide="ignore"):
        tables = np.log(pmf), limit.astype(np.int32), np.log(stay)
    return Durations(plain.units, plain.base_phone, *tables)


def segmentations(durations, scores, states):
    """Every way to give each of ``states`` a frame or more: ``(score, edges)``."""
    table = durations.log_probabilities(max(len(scores), 1))
    for inner in combinations(range(1, len(scores)), len(states) - 1) if len(scores) else ():
        edges = (0, *inner, len(scores))
        parts = zip(states, edges, edges[1:])
        yield (
            sum(
                float(scores[a:b, durations.density[s]].sum()) + table[s, b - a - 1]
                for s, a, b in parts
            ),
            edges,
        )


def best_score(durations, scores, units):
    found = segmentations(durations, scores, states_of(units))
    return max((score for score, _ in found), default=-np.inf)
