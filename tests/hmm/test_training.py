import numpy as np
import pytest
from hmm_toys import LEXICON, PHONES

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.aligner.phone_table import states_of
from k2_prosody.corpora.registry import prepare_corpus
from k2_prosody.evaluation.wer import score, total
from k2_prosody.features.cut_features import FeatureConfig, load_features
from k2_prosody.hmm.first_pass.decoder import FirstPass
from k2_prosody.hmm.training import HmmConfig, fit_hmm, train_hmm
from k2_prosody.support.errors import ProsodyError
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.text.ngram import NGram
from k2_prosody.text.transcripts import cut_words


def generated(random, count):
    """Utterances from a known HMM with two Gaussians a state: frames, words, word ends."""
    means = random.normal(0, 1.5, (12, 1, 6)) + random.normal(0, 0.7, (12, 2, 6))
    means[:, :, 0] = np.where(np.arange(12) < 3, -8, 0)[:, None]
    for _ in range(count):
        words = random.choice(["bee", "ba", "abbey"], random.integers(1, 4)).tolist()
        spelled = [[PHONES.index(p) for p in LEXICON.pronunciations(w)[0].phones] for w in words]
        states = states_of([0, *np.concatenate(spelled), 0])
        frames = random.geometric(np.where(states < 3, 0.15, 0.4))
        path = states.repeat(frames)
        observed = means[path, random.integers(0, 2, len(path))] + random.normal(
            0, 0.4, (len(path), 6)
        )
        ends = frames.cumsum()[2::3][np.cumsum([*map(len, spelled)])]
        yield observed.astype(np.float32), words, ends


def test_a_flat_start_recovers_a_known_hmm(caplog):
    utterances = list(generated(np.random.default_rng(0), 150))
    pairs = [(frames, words) for frames, words, _ in utterances[:120]]
    extra = [(pairs[0][0][:4], ["abbey"]), (pairs[1][0], ["zebra", *pairs[1][1][1:]])]
    model = fit_hmm([*pairs, *extra], LEXICON, HmmConfig(components=2))
    assert model.phones == (*PHONES, "ZH") and model.mixtures.size.tolist() == [2] * 12 + [1] * 3
    assert "1 cuts are too short" in caplog.text and "has the phones ZH" in caplog.text
    assert model.self_loop[3:12].mean() == pytest.approx(0.6, abs=0.03)
    offsets = []
    for frames, words, ends in utterances[120:]:
        found = Aligner(model, LEXICON).align_transcript(
            model.mixtures.log_likelihoods(frames), words
        )
        offsets += [*(found.segments.end_frame[~found.segments.is_filler] - ends)]
    assert np.mean(np.abs(offsets) <= 1) > 0.9


def test_training_that_cannot_work_is_explained():
    frames = np.zeros((50, 6), np.float32)
    with pytest.raises(ProsodyError, match="no cut has a transcript"):
        fit_hmm([], LEXICON, HmmConfig())
    with pytest.raises(ProsodyError, match="2 of 3 training words are not in the lexicon"):
        fit_hmm([(frames, ["a", "bee,", "ba."])], LEXICON, HmmConfig())
    with pytest.raises(ValueError, match="components"):
        HmmConfig(components=0)


def test_a_sample_of_an4_recognises_new_speakers(shared_data):
    cuts, features = prepare_corpus("an4", shared_data / "an4"), FeatureConfig()
    lexicon = Lexicon.read(shared_data / "an4/etc/an4.dic")
    config = HmmConfig(components=4, flat_iterations=6, iterations_per_split=1, max_hours=0.08)
    model = train_hmm(cuts["train"], lexicon, features, config)
    first_pass = FirstPass(model, lexicon, NGram.train(map(cut_words, cuts["train"]), 2))
    dev = list(cuts["dev"])[::5]
    heard = {
        c.id: first_pass.best_words(model.log_likelihoods(load_features(c, features))) for c in dev
    }
    assert total(score({cut.id: cut_words(cut) for cut in dev}, heard)).wer < 35
