"""PocketSphinx's binary n-gram (.lm.bin): a bit-packed trie from a word back to its history."""

from __future__ import annotations

import math
import unicodedata
from pathlib import Path

import numpy as np

from k2_prosody.support.errors import InputError
from k2_prosody.text.arpa import MAX_ORDER
from k2_prosody.text.ngram_tables import IMPOSSIBLE, Level

__all__ = ["SPHINX_MAGIC", "parse_sphinx_lm"]

SPHINX_MAGIC = b"Trie Language Model"

_LN_BASE = math.log(1.0001)
# Above the unigrams, probabilities and back-off weights are indexes into code books.
_CODE_BITS = 16
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("log_backoff", "<f4"), ("first_child", "<u4")])


def parse_sphinx_lm(data: bytes, path: str | Path) -> tuple[list[str], list[Level]]:
    """Return the words, in the order of their ids, and the n-grams of each length."""
    try:
        return _parse(_Cursor(data, len(SPHINX_MAGIC)))
    except (ValueError, IndexError) as error:
        raise InputError(
            path, f"the PocketSphinx model is damaged or cut short ({error})"
        ) from error


class _Cursor:
    def __init__(self, data: bytes, offset: int) -> None:
        self._data, self._offset = data, offset

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        values = np.frombuffer(self._data, dtype, count, self._offset)
        self._offset += values.nbytes
        return values


def _parse(cursor: _Cursor) -> tuple[list[str], list[Level]]:
    order = int(cursor.take("u1", 1)[0])
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(f"its order is {order}")
    counts = cursor.take("<u4", order).tolist()
    cursor.take("<i4", int(order > 1))  # The kind of quantisation, of which there is only one.
    code_books = iter([cursor.take("<f4", 1 << _CODE_BITS) for _ in range(2 * order - 3)])

    unigrams = cursor.take(_UNIGRAM, counts[0] + 1)
    grams = np.arange(counts[0], dtype=np.int32)[:, None]
    levels = [_level(grams, unigrams["log_prob"][:-1], unigrams["log_backoff"][:-1])]
    first_child = unigrams["first_child"].astype(np.int64)
    word_bits = counts[0].bit_length()
    for depth in range(1, order):
        top = depth == order - 1
        child_bits = 0 if top else counts[depth + 1].bit_length()
        prob_offset = word_bits + (0 if top else _CODE_BITS)
        width = prob_offset + _CODE_BITS + child_bits
        packed = cursor.take("u1", ((counts[depth] + 1) * width + 7) // 8 + 8)
        # The header's count can be too high (en-us.lm.bin's is), so the pointers decide.
        children = np.diff(first_child)
        if first_child[0] != 0 or first_child[-1] > counts[depth] or (children < 0).any():
            raise ValueError(f"the pointers to its {depth + 1}-grams are out of order")
        starts = np.arange(first_child[-1] + 1) * width
        word = _bits(packed, starts[:-1], word_bits)
        if (word >= counts[0]).any():
            raise ValueError("a word id is out of range")
        grams = np.column_stack([word.astype(np.int32), np.repeat(grams, children, axis=0)])
        log_prob = next(code_books)[_bits(packed, starts[:-1] + prob_offset, _CODE_BITS)]
        log_backoff = np.zeros_like(log_prob)
        if not top:
            log_backoff = next(code_books)[_bits(packed, starts[:-1] + word_bits, _CODE_BITS)]
            first_child = _bits(packed, starts + prob_offset + _CODE_BITS, child_bits)
        levels.append(_level(grams, log_prob, log_backoff))

    spellings = cursor.take("u1", int(cursor.take("<u4", 1)[0])).tobytes()
    try:
        text = spellings.decode("utf-8")
    except UnicodeDecodeError:
        text = spellings.decode("latin-1")
    words = unicodedata.normalize("NFC", text).split("\0")[:-1]
    if not words or len(words) != counts[0]:
        raise ValueError(f"it lists {len(words)} words for {counts[0]} unigrams")
    return words, levels


def _level(grams: np.ndarray, log_prob: np.ndarray, log_backoff: np.ndarray) -> Level:
    if np.isnan(log_prob).any() or np.isnan(log_backoff).any():
        raise ValueError("a probability is not a number")
    scaled = [np.clip(logs * _LN_BASE, IMPOSSIBLE, -IMPOSSIBLE) for logs in (log_prob, log_backoff)]
    return Level(grams, *scaled)


def _bits(packed: np.ndarray, offsets: np.ndarray, width: int) -> np.ndarray:
    """The little-endian fields of `width` bits (at most 56) that start at the given bit offsets."""
    windows: np.ndarray = np.ndarray(len(packed) - 7, "<i8", packed.data, strides=(1,))
    return (windows[offsets >> 3] >> (offsets & 7)) & ((1 << width) - 1)
