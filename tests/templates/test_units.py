import numpy as np
import pytest

from k2_prosody.network.tying import tie_contexts
from k2_prosody.templates.units import (
    TemplateSpans,
    background_costs,
    cut_units,
    sum_by_segment,
    unit_names,
)

PHONES = ["SIL", "A", "B", "K"]
SILENCE = [("<sil>", 3, 8), ("<sil>", 8, 16), ("<sil>", 16, 18)]


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        ("phone", [("#-A+B", 18, 21), ("A-B+A", 21, 24), ("B-A+#", 24, 27), ("#-A+#", 40, 46)]),
        ("syllable", [("A", 18, 21), ("B A", 21, 27), ("A", 40, 46)]),
        ("word", [("aba", 18, 27), ("zzz", 27, 40), ("a", 40, 46)]),
    ],
)
def test_units_and_their_names(make_alignment, level, expected):
    alignment = make_alignment(
        ("<sil>", 3, 18, []),
        ("ABA", 18, 27, [[1], [2, 1]]),
        ("<eps>", 27, 27, []),
        ("zzz", 27, 40, []),
        ("a", 40, 46, [[1]]),
    )
    units, names = cut_units(alignment, level, 4), unit_names(alignment, level, PHONES)
    found = [(names[key], start, end) for key, start, end, _ in zip(*units)]
    assert found == expected + SILENCE
    frames = sum_by_segment(units, units.frames[:, None], 5)[:, 0]
    assert frames.tolist() == [15, 9, 0, 13 * (level == "word"), 6]


def test_tying_finds_the_context_that_matters_and_places_unseen_ones():
    # Phones 1 and 2 sound alike, as do 3 and 4. Phone 5 depends on the kind of its left context.
    sound = {1: 0.0, 2: 0.1, 3: 9.0, 4: 9.1}
    seen = [(0, phone, 0, value) for phone, value in sound.items()]
    seen += [(left, 5, right, 50 + sound[left]) for left in (1, 2, 3, 4) for right in (0, 1, 3)]
    *contexts, means = map(np.array, zip(*seen))
    keys, counts = np.ravel_multi_index(contexts, (7, 7, 7)), np.full(len(seen), 10)
    table = tie_contexts(keys, counts, 10 * means[:, None], 7, 60).reshape(7, 7, 7)
    assert len(np.unique(table[1:3, 5])) == len(np.unique(table[3:5, 5])) == 1
    assert table[1, 5, 6] != table[3, 5, 6]
    assert (table[:, 0] == 0).all()
    by_phone = [set(table[:, phone].ravel()) for phone in range(7)]
    assert [len(classes) for classes in by_phone] == [1, 1, 1, 1, 1, 2, 1]
    assert len(set.union(*by_phone)) == 8


@pytest.mark.parametrize("least", [1, 30, 200])
def test_tied_classes_keep_the_least_count(least):
    rng = np.random.default_rng(least)
    keys = rng.choice(np.flatnonzero(np.arange(216) // 6 % 6), 150, replace=False)
    counts = rng.integers(10, 40, len(keys))
    table = tie_contexts(keys, counts, rng.normal(size=(len(keys), 3)) * counts[:, None], 6, least)
    sizes = np.bincount(table[keys], counts)[1:]
    assert sizes.min() >= least and len(sizes) > 5


def test_background_is_the_same_for_every_path_and_neutral_for_the_unmatched():
    start, end = np.array([0, 0, 4, 0, 10]), np.array([10, 4, 10, 10, 12])
    costs, found = np.array([10.0, 12, 30, 0, 0]), np.array([1, 1, 1, 0, 0], bool)
    background = background_costs(TemplateSpans(start, start, end, start), costs, found)
    # Frames 0-3 cost 1 and 3, frames 4-9 cost 1 and 5, and the last two are covered by none.
    np.testing.assert_allclose(background, [26, 8, 18, 26, 6])
