"""Made-up speech in which phrase-final rhymes are three times as long as others."""

import numpy as np
from hmm_toys import LEXICON, saying, toy_model

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.features.cut_features import PROSODY_COLUMNS, CutFeatures
from k2_prosody.phrasing.transcripts import PhraseTranscript

ALIGNER = Aligner(toy_model(np.random.default_rng(0)), LEXICON)


def spoken(words, boundary_after):
    """Log-likelihoods and the transcript. Every toy word ends in its last vowel."""
    parts = [saying("SIL")]
    for word, final in zip(words, boundary_after):
        *head, rhyme = LEXICON.pronunciations(word)[0].phones
        parts += [*map(saying, head), saying(rhyme, 6 if final else 2)]
    scores = np.concatenate([*parts, saying("SIL")])
    alignment = ALIGNER.align_transcript(scores, words)
    return scores, PhraseTranscript(alignment, ALIGNER.model.phones, np.array(boundary_after))


def corpus(count, seed=0):
    """Where a boundary falls has nothing to do with the words."""
    random = np.random.default_rng(seed)
    return [
        spoken(random.choice(["bee", "ba"], 4).tolist(), [*(random.random(3) < 0.3), True])
        for _ in range(count)
    ]


def features(frames, f0_hz=120.0, intensity_db=60.0):
    prosody = np.zeros((frames, len(PROSODY_COLUMNS)), np.float32)
    prosody[:, PROSODY_COLUMNS.index("f0_hz")] = f0_hz
    prosody[:, PROSODY_COLUMNS.index("intensity_db")] = intensity_db
    return CutFeatures.from_streams(np.zeros((frames, 13), np.float32), prosody)
