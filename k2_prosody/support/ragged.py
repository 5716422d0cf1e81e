"""Lists of lists that are kept as flat arrays, and index arithmetic for them."""

from dataclasses import dataclass

import numpy as np

__all__ = ["Ragged", "distinct_rows", "join", "offsets_of", "ranges"]


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of different lengths. Row ``i`` is ``values[offsets[i]:offsets[i + 1]]``.

    >>> rows = Ragged.from_lengths(np.array([2, 0, 1]), np.array([7, 8, 9]))
    >>> rows[0].tolist(), rows.take(np.array([2, -1, 0])).values.tolist()
    ([7, 8], [9, 7, 8])
    """

    offsets: np.ndarray
    values: np.ndarray

    @classmethod
    def from_lengths(cls, lengths: np.ndarray, values: np.ndarray) -> "Ragged":
        """Cut ``values`` into rows of the given ``lengths``."""
        return cls(offsets_of(lengths), values)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> np.ndarray:
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    @property
    def lengths(self) -> np.ndarray:
        """``int64[rows]``: how many values each row has."""
        return np.diff(self.offsets)

    def take(self, rows: np.ndarray) -> "Ragged":
        """The given ``rows`` in their order, where -1 stands for an empty row."""
        lengths = np.append(self.lengths, 0)[rows]
        return Ragged.from_lengths(lengths, self.values[ranges(self.offsets[rows], lengths)])

    def reduce(self, operation: np.ufunc, table: np.ndarray) -> np.ndarray:
        """Look the values up in ``table``, and combine those of each row into one result.

        ``operation`` is such as ``np.add`` or ``np.minimum``. No row may be empty.
        """
        return operation.reduceat(table[self.values], self.offsets[:-1])


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """``int64[lists + 1]``: where each list begins, and lastly the total length."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges ``starts[i] : starts[i] + lengths[i]``, one after another.

    No length may be negative. The result is ``int64[lengths.sum()]``.

    >>> ranges(np.array([5, 0, 2]), np.array([2, 0, 1])).tolist()
    [5, 6, 2]
    """
    offsets = offsets_of(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every ``(i, j)`` with ``left[i] == right[j]``, as a database's inner join finds them.

    The two vectors may be in any order. ``i`` and ``j`` are ``int64[pairs]``, sorted by ``i``.
    """
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    counts = np.searchsorted(right[order], left, "right") - first
    return np.repeat(np.arange(len(left)), counts), order[ranges(first, counts)]


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the distinct rows of a table, sorted by its first column, then its second, and so on.

    Returns:
        ``int64[distinct]``, the index at which each distinct row first occurs; and
        ``int64[rows]``, which of the distinct rows each row is.

    >>> [part.tolist() for part in distinct_rows(np.array([3, 1, 3]), np.array([0, 5, 0]))]
    [[1, 0], [1, 0, 1]]
    """
    keys = _sort_keys(columns)
    order = np.lexsort(keys[::-1])
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.any([np.diff(key[order]) for key in keys], axis=0)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.cumsum(is_first) - 1
    return order[is_first], rank


def _sort_keys(columns: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """Pack integer columns into one key where they fit, since one sort is faster than several."""
    if len(columns) == 1 or len(columns[0]) < 200 or any(c.dtype.kind != "i" for c in columns):
        return columns
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        low = int(column.min())
        span = int(column.max()) - low + 1
        size *= span
        if size >= 1 << 62:
            return columns
        key *= span
        key += column.astype(np.int64) - low
    return (key,)
