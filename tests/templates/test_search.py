import numba
import numpy as np
import pytest

from k2_prosody.support.errors import ProsodyError
from k2_prosody.templates import kernel
from k2_prosody.templates.blocks import Blocks, join_blocks, pack, pack_sequences
from k2_prosody.templates.search import Warp, all_pairs, nearest

WARPS = [Warp(s, m) for s in ("skip", "symmetric") for m in ("squared", "euclidean")]


def plain_dtw(query, template, warp):
    cost = ((query[:, None].astype(float) - template[None]) ** 2).sum(axis=2)
    cost = np.sqrt(cost) if warp.metric == "euclidean" else cost
    steps = [(1, 0), (1, 1), (1, 2) if warp.steps == "skip" else (0, 1)]
    total = {}
    for (i, j), local in np.ndenumerate(cost):
        before = min(total.get((i - a, j - b), np.inf) for a, b in steps) if i or j else 0
        total[i, j] = local + before
    return total[i, j]


def sequences(rng, count, longest, dims):
    """Random walks: unlike noise, some pairs are far nearer than others, so pruning acts."""
    lengths = rng.integers(1, longest + 1, count)
    return [rng.normal(size=(n, dims)).cumsum(axis=0).astype(np.float32) for n in lengths]


def search(templates, queries, k, warp, threads=1, exact=True):
    ends = np.cumsum([len(query) for query in queries])
    starts = np.append(0, ends[:-1])
    blocks, frames = pack_sequences(templates, exact), np.concatenate(queries)
    return nearest(blocks, frames, starts, ends, np.zeros_like(ends), k, warp, threads)


@pytest.mark.parametrize("warp", WARPS, ids=str)
@pytest.mark.parametrize("dims", [1, 7, 32])
def test_all_pairs_equals_plain_dtw(warp, dims):
    rng = np.random.default_rng(dims)
    queries, templates = sequences(rng, 9, 20, dims), sequences(rng, 19, 16, dims)
    expected = [[plain_dtw(q, t, warp) for t in templates] for q in queries]
    np.testing.assert_allclose(all_pairs(queries, templates, warp), expected, rtol=1e-3, atol=5e-3)


def test_symmetric_steps_equal_dtaidistance():
    dtw_ndim = pytest.importorskip("dtaidistance.dtw_ndim")
    series = sequences(np.random.default_rng(0), 40, 45, 13)
    expected = dtw_ndim.distance_matrix_fast([s.astype(float) for s in series], parallel=False)
    found = all_pairs(series, series, Warp("symmetric"))
    np.testing.assert_allclose(found, expected**2, rtol=1e-4, atol=0.05)


@pytest.mark.parametrize("warp", WARPS, ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_pruning_keeps_the_k_nearest_bit_for_bit(warp, seed):
    rng = np.random.default_rng(seed)
    dims, longest, k = rng.integers(1, 24), rng.integers(2, 60), rng.integers(1, 12)
    templates = sequences(rng, 150, longest, dims)
    templates += templates[:30]  # Ties.
    queries = sequences(rng, 40, longest, dims) + templates[:5]
    every = all_pairs(queries, templates, warp)
    ids = np.argsort(every, axis=1, kind="stable")[:, :k]
    distances = np.take_along_axis(every, ids, axis=1)
    found = search(templates, queries, k, warp, threads=1 + seed % 2)
    np.testing.assert_array_equal(found.distances, distances)
    np.testing.assert_array_equal(found.ids, np.where(np.isinf(distances), -1, ids))


def whole_numbers(rng, count, dims):
    """Sequences that 8 bits hold without rounding. They reach both ends of the codes' range."""
    walks = [np.rint(25 * walk).clip(-127, 127) for walk in sequences(rng, count, 20, dims)]
    return [*walks, np.full((3, dims), 127.0), np.full((3, dims), -127.0)]


def check_coded_search(warp, dims):
    rng = np.random.default_rng(dims)
    queries, templates = whole_numbers(rng, 5, dims), whole_numbers(rng, 35, dims)
    every = np.array([[plain_dtw(q, t, warp) for t in templates] for q in queries])
    found = search(templates, queries, 3, warp, exact=False)
    np.testing.assert_allclose(found.distances, np.sort(every)[:, :3], rtol=1e-6)
    of_ids = np.where(found.ids < 0, np.inf, np.take_along_axis(every, found.ids, axis=1))
    np.testing.assert_allclose(found.distances, of_ids, rtol=1e-6)


@pytest.mark.parametrize("warp", WARPS, ids=str)
@pytest.mark.parametrize("dims", [1, 7, 30, 32, 39])
def test_8_bit_search_equals_plain_dtw_on_whole_numbers(warp, dims):
    check_coded_search(warp, dims)


@pytest.mark.parametrize(
    ("triple", "cpu", "features", "instruction"),
    [
        ("arm64-apple-darwin23", "apple-m1", "", "sdot"),
        ("arm64-apple-darwin23", "apple-m1", "-dotprod", None),
        ("arm64-apple-darwin23", "generic", "", None),
        ("aarch64-unknown-linux-gnu", "generic", "+neon,+dotprod", "sdot"),
        ("x86_64-unknown-linux-gnu", "znver3", "+avx2,-avxvnni", None),
    ],
)
def test_a_byte_instruction_needs_a_processor_that_has_it(triple, cpu, features, instruction):
    dot = kernel._byte_dot_of(triple, cpu, features)
    assert (dot and dot.intrinsic.split(".")[3]) == instruction


def test_processors_without_a_byte_instruction_give_the_same(monkeypatch):
    monkeypatch.setattr(kernel, "_byte_dot", lambda: None)
    compiled_anew = numba.njit(kernel.search_range.py_func)
    monkeypatch.setattr("k2_prosody.templates.search.search_range", compiled_anew)
    for warp, dims in zip(WARPS, [32, 7, 39, 32]):
        check_coded_search(warp, dims)


@pytest.mark.parametrize("warp", WARPS, ids=str)
def test_rounding_to_8_bits_hardly_moves_the_lists(warp):
    rng = np.random.default_rng(0)
    templates, queries = sequences(rng, 300, 12, 32), sequences(rng, 50, 12, 32)
    exact, coded = (search(templates, queries, 5, warp, exact=flag) for flag in (True, False))
    np.testing.assert_allclose(coded.distances, exact.distances, rtol=0.03)
    assert np.mean([np.isin(a, b) for a, b in zip(coded.ids, exact.ids)]) > 0.95


def test_8_bit_templates_that_never_vary():
    found = search([np.zeros((2, 3))], [np.zeros((2, 3)), np.ones((2, 3))], 1, Warp(), exact=False)
    assert found.distances.tolist() == [[0], [6]]


def test_short_lists_and_illegal_warps():
    found = search(
        [np.ones((3, 1)), np.full((4, 1), 2.0)], [np.zeros((n, 1)) for n in (1, 2, 3)], 3, Warp()
    )
    assert found.ids.tolist() == [[-1, -1, -1], [0, -1, -1], [0, 1, -1]]
    assert found.found.tolist() == [False, True, True]
    assert found.mean_distance().tolist() == [0, 2, (3 + 12) / 2]


def test_spans_stay_within_their_class():
    parts = [
        pack(np.array(values, float).reshape(-1, 1), np.ones(len(ids), int), np.array(ids))
        for values, ids in [([0, 5], [0, 1]), ([], []), ([9], [2])]
    ]
    blocks = Blocks(
        np.concatenate([p.columns for p in parts]),
        **join_blocks([p.lengths for p in parts], [p.ids for p in parts]),
        dims=1,
        step=None,
    )
    start, end = np.array([0, 0, 0, 0, 1, 0, 1]), np.array([1, 1, 1, 1, 2, 1, 1])
    classes = np.array([2, 0, 1, -1, 0, 2, 0])
    found = nearest(blocks, np.array([[1.0], [6.0]]), start, end, classes, 1)
    assert found.ids[:, 0].tolist() == [2, 0, -1, -1, 1, 2, -1]


@pytest.mark.parametrize(
    ("frames", "end", "label", "message"),
    [
        (np.zeros((4, 3)), 4, 0, "dimensions"),
        (np.zeros((4, 2)), 5, 0, "outside"),
        (np.zeros((4, 2)), 4, 1, "no template class"),
        (np.full((4, 2), np.nan), 4, 0, "NaN"),
    ],
)
def test_what_the_kernel_cannot_check_is_refused(frames, end, label, message):
    blocks = pack_sequences([np.zeros((2, 2))])
    with pytest.raises(ValueError, match=message):
        nearest(blocks, frames, np.array([0]), np.array([end]), np.array([label]), 1)


def test_unknown_step_pattern():
    with pytest.raises(ProsodyError, match="itakura"):
        Warp("itakura")
