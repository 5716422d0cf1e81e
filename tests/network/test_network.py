"""The frame network against torch, its scores against brute force, and its training."""

import itertools

import numpy as np
import pytest
import torch
from synthetic_speech import LEXICON, synthetic_cuts

import k2_prosody
from k2_prosody.aligner.alignment import Alignment
from k2_prosody.features.cut_features import load_features
from k2_prosody.lattice.segments import Segments
from k2_prosody.network import augmentation, frame_network, training
from k2_prosody.network.config import NetworkConfig
from k2_prosody.network.ctc_scores import ctc_scores
from k2_prosody.network.frame_network import PRIOR_SCALE, STRIDE, FrameNetwork
from k2_prosody.network.normalisation import normalised
from k2_prosody.network.state_scores import _SKIPS, state_scores
from k2_prosody.network.torch_network import TorchNetwork, _orthogonalised


def alignment_of(*words):
    """Each word is ``(text, start_frame, end_frame, phones)``. The phones' times are left out."""
    text, start, end, phones = zip(*words)
    phone = np.array([each for word in phones for each in word], "i4")
    offsets, zeros = np.cumsum([0, *map(len, phones)], dtype="i4"), np.zeros(len(phone), "i4")
    times = zeros, np.ones((len(phone), 3), "i4")
    segments = Segments.from_words(text, start, end)
    return Alignment(segments, np.zeros(len(text)), offsets, phone, *times, zeros, zeros, zeros)


def small_network(seed=0):
    torch.manual_seed(seed)
    network = TorchNetwork(40, 5, 3, NetworkConfig(width=16, layers=5, bottleneck=8))
    network(torch.randn(4, 60, 40) + 1)  # Moves the batch norms' statistics.
    return network


@pytest.mark.parametrize("frames", [1, 4, 90, 300])
def test_the_numpy_network_equals_torch_across_blocks(frames, monkeypatch):
    monkeypatch.setattr(frame_network, "_BLOCK_STEPS", 20)
    network, log_priors = small_network(), np.log([0.4, 0.1, 0.2, 0.1, 0.2], dtype="f4")
    exported = FrameNetwork(network.weights(), np.zeros((27, 3), "i4"), log_priors, np.ones(3))
    log_mel = (3 * torch.randn(frames, 40) + 2).numpy()
    inputs = torch.zeros(1, -(-frames // STRIDE) * STRIDE, 40)
    inputs[0, :frames] = torch.from_numpy(normalised(log_mel))
    with torch.no_grad():
        embedding, phone_logits = network.eval()(inputs)
        logits = network.states(embedding[0, :frames]).numpy()
        np.testing.assert_allclose(network.state_logits(embedding)[:frames], logits, atol=1e-4)
    found, margins = exported.run(log_mel), logits - logits.max(1)[:, None]
    np.testing.assert_allclose(found.phone_logits, phone_logits[0], atol=1e-4)
    np.testing.assert_allclose(found.state_scores, margins - PRIOR_SCALE * log_priors, atol=1e-4)
    assert (found.likeliest_state == logits.argmax(axis=1)).all()


def test_a_network_that_takes_over_stored_weights_computes_the_same_in_training():
    stored, resumed, inputs = small_network(0), small_network(1), 2 * torch.randn(8, 300, 40) - 1
    resumed.take_over(stored.weights(), inputs)
    for name, weights in resumed.weights().items():
        np.testing.assert_allclose(weights, stored.weights()[name], atol=1e-4)
    resumed.eval().norms.train()  # The norms now use the batch's own statistics.
    with torch.no_grad():
        for found, expected in zip(resumed(inputs), stored.eval()(inputs)):
            np.testing.assert_allclose(found, expected, atol=0.02)


def test_orthogonalising_keeps_directions_and_evens_sizes():
    matrix = torch.from_numpy(np.random.default_rng(0).normal(size=(8, 30)).astype("f4"))
    matrix *= torch.linspace(1, 3, 8)[:, None]
    left, _, right = np.linalg.svd(matrix.numpy(), full_matrices=False)
    sizes = left.T @ _orthogonalised(matrix).numpy() @ right.T
    np.testing.assert_allclose(sizes, np.eye(8) * sizes, atol=1e-3)
    assert 0.6 < np.diag(sizes).min() < np.diag(sizes).max() < 1.3


def test_a_trained_network_finds_the_true_words_and_times_of_new_voices(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_MIN_STEPS_TO_REALIGN", 0)
    config = {
        "features": {"sampling_rate": 8000},
        "hmm": {"components": 2, "flat_iterations": 6},
        "network": {"width": 32, "layers": 2, "bottleneck": 16, "epochs": 70},
        "scorers": {"network": {}},
    }
    cuts = k2_prosody.extract(
        synthetic_cuts(tmp_path / "train", 50, 1), tmp_path / "features", config["features"]
    )
    model = k2_prosody.train(cuts, tmp_path / "model", LEXICON, config)
    network, errors_s, wins = model.network, [], []
    for cut in synthetic_cuts(tmp_path / "test", 8, 2):
        output = network.output(load_features(cut, model.config.features))
        words, scores = cut.supervisions[0].text.split(), output.state_scores
        true = model.network_aligner.align_transcript(scores, words)
        spoken = ~true.segments.is_filler
        found = np.column_stack([true.segments.start_frame, true.segments.end_frame])[spoken]
        errors_s += abs(found / 100 - cut.supervisions[0].word_times).ravel().tolist()
        wrong = ["shoe" if words[0] == "lean" else "lean", *words[1:]]
        for rival in wrong, words[1:]:
            other = model.network_aligner.align_transcript(scores, rival)
            sums = [ctc_scores(output.phone_logits, each).sum() for each in (true, other)]
            wins.append(sums[0] > sums[1])
    assert np.median(errors_s) <= 0.02 and np.mean(wins) > 0.85


def test_a_warp_moves_a_peak_only_a_little_and_keeps_a_flat_spectrum():
    warps = augmentation._warps(200, 40, np.random.default_rng(0))
    np.testing.assert_allclose(warps.sum(axis=1), 1)
    shifts = warps[:, 15].argmax(axis=1) - 15
    assert shifts.std() > 0.8 and abs(shifts).max() <= 4


@pytest.mark.parametrize("seed", range(5))
def test_ctc_scores_equal_torchs_loss(seed):
    rng = np.random.default_rng(seed)
    logits = rng.normal(size=(12, 4)).astype("f4")
    phones = rng.integers(1, 4, rng.integers(1, 5)).tolist()
    words = (
        ("word", 6, 33, phones),
        ("<sil>", 0, 9, []),
        ("oov", 0, 9, []),
        ("rushed", 0, 3, [1, 2]),
    )
    margins = torch.from_numpy(logits - logits.max(axis=1, keepdims=True))
    loss = torch.nn.functional.ctc_loss(
        margins[2:11], torch.tensor(phones), [9], [len(phones)], reduction="sum"
    )
    expected = [-loss, margins[:3, 0].sum(), np.nan, -30]
    np.testing.assert_allclose(ctc_scores(logits, alignment_of(*words)), expected, atol=1e-4)


@pytest.mark.parametrize("frames", [2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_the_state_path_equals_brute_force(frames, seed):
    rng = np.random.default_rng(seed)
    margins, priors = (4 * rng.normal(size=shape).astype("f4") for shape in [(frames, 7), 7])
    chain = rng.integers(0, 7, 6).astype("i4")

    def score(path):
        steps, states = np.diff([-1, *path, 6]), chain[list(path)]
        emitted = (margins[range(frames), states] - PRIOR_SCALE * priors[states]).sum()
        return emitted + _SKIPS.log_prob * np.maximum(steps - 1, 0).sum() - 1e9 * (steps.max() > 3)

    best = chain[list(max(itertools.combinations_with_replacement(range(6), frames), key=score))]
    alignment = alignment_of(("ab", 0, frames, [1, 2]), ("<sil>", 0, 2, []), ("oov", 0, 2, []))
    scores = margins - np.float32(PRIOR_SCALE) * priors
    found = state_scores(scores, priors, np.zeros(frames, "f4"), chain.reshape(2, 3), alignment)
    along = margins[range(frames), best].sum(), -priors[best].sum()
    np.testing.assert_allclose(found[0, :2], along, atol=1e-4)
    assert found[1, 0] == found[1, 3] == pytest.approx(margins[:2, 0].sum())
    assert np.isnan(found[2]).all()
