"""The DTW kernel: one query against ``LANES`` templates at a time.

The inner loops are written as LLVM vector operations, since the loop vectoriser does not keep
a tile of sums in registers. LLVM maps them to whatever SIMD width the machine has. They share a
file with their callers because numba's cache only notices changes to the caller's file.

Frames are float32, or 8-bit codes whose products are summed as integers. Those sums are exact,
so every processor gives the same result, whichever instruction it has for them.

Rows are query frames and columns are template frames. ``table`` is float32
``[STRIP + 1, MARGIN + columns, LANES]``: row 0 holds the path costs of the row above the strip.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils, registry

from k2_prosody.templates.blocks import CODE_ZERO, LANES, as_words

__all__ = ["coded_query", "float_query", "search_range"]

STRIP = 6  # Rows at a time: their sums fill 12 of AVX2's 16 registers.
MARGIN = 2  # Columns left of the first, so that no step needs a bounds check.
_COLUMNS_AT_A_TIME = 2
_UNROLLED_WORDS = 8  # 8-bit frames of the default 32 dimensions get loops of a fixed length.
_intrinsic: Any = extending.intrinsic  # Its annotations count the typing context as an argument.
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(cgutils.int32_t, LANES)


class _ByteDot(NamedTuple):
    """An instruction that adds four products of bytes to each 32-bit lane."""

    intrinsic: str
    lanes: int
    unsigned_templates: bool


_BYTE_DOTS = {  # By LLVM's name for the processor's feature, best first.
    "+avx512vnni": _ByteDot("llvm.x86.avx512.vpdpbusd.512", 16, True),
    "+avxvnni": _ByteDot("llvm.x86.avx512.vpdpbusd.256", 8, True),
    "+dotprod": _ByteDot("llvm.aarch64.neon.sdot.v4i32.v16i8", 4, False),
}


@cache
def _byte_dot() -> _ByteDot | None:
    """The best such instruction of the processor that numba compiles for, if it has one."""
    return _byte_dot_of(*registry.cpu_target.target_context.codegen().magic_tuple())


def _byte_dot_of(triple: str, cpu: str, features: str) -> _ByteDot | None:
    listed = features.split(",")
    # On a Mac, LLVM may name the processor and list no features. For a generic one, as under
    # NUMBA_CPU_NAME=generic, it cannot compile the instruction.
    if triple.startswith("arm64") and cpu.startswith("apple-m") and "-dotprod" not in listed:
        listed.append("+dotprod")
    return next((dot for name, dot in _BYTE_DOTS.items() if name in listed), None)


def float_query(frames: np.ndarray) -> np.ndarray:
    """float32 ``[T, dims + 1]``, for float32 templates: -2 times a frame, and its squared norm."""
    return np.column_stack([-2 * frames, np.einsum("td,td->t", frames, frames)]).astype(np.float32)


def coded_query(codes: np.ndarray) -> np.ndarray:
    """Lay out int8 ``[T, dims]`` query frames, with ``dims`` a multiple of 4, for 8-bit templates.

    The result is int32 ``[T, words + 1]``: the negated codes, as bytes or, where the processor
    cannot multiply bytes, as 16-bit pairs. The last word is a float32: half the squared norm, plus
    what cancels the offset of unsigned templates.
    """
    dot, values = _byte_dot(), codes.astype(np.float32)
    constant = np.einsum("td,td->t", values, values) / 2
    if dot is None or dot.unsigned_templates:
        constant += CODE_ZERO * values.sum(axis=1)
    if dot is None:  # Of each four codes, the even ones make one word and the odd ones the next.
        codes = codes.reshape(-1, 2, 2).swapaxes(1, 2).reshape(codes.shape).astype(np.int16)
    return as_words(-codes, constant)


class _Lanes:
    """Emits operations on vectors of ``LANES`` floats."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def array(self, array_type: Any, value: Any) -> tuple[Any, list[Any]]:
        """An array's data pointer and shape."""
        array = self.context.make_array(array_type)(self.context, self.builder, value)
        return array.data, cgutils.unpack_tuple(self.builder, array.shape)

    def at(self, pointer: Any, *factors: Any) -> Any:
        """``pointer`` moved on by the product of ``factors``."""
        offset = cgutils.intp_t(1)
        for factor in factors:
            factor = cgutils.intp_t(factor) if isinstance(factor, int) else factor
            offset = self.builder.mul(offset, factor)
        return self.builder.gep(pointer, [offset], inbounds=True)

    def load(self, pointer: Any, kind: Any = _VECTOR) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, kind.as_pointer()), align=4)

    def store(self, value: Any, pointer: Any) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def splat(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, LANES)(None)
        first = self.builder.insert_element(empty, scalar, cgutils.int32_t(0))
        return self.select(first, first, [0] * LANES)

    def select(self, a: Any, b: Any, places: Sequence[int]) -> Any:
        """The elements at ``places`` of ``a`` followed by ``b``."""
        mask = ir.VectorType(cgutils.int32_t, len(places))(list(places))
        return self.builder.shuffle_vector(a, b, mask)

    def pick(self, comparison: str, a: Any, b: Any) -> Any:
        """The minimum for ``"<"``, the maximum for ``">"``, unless both are negative.

        Such floats order as their bits do, and comparing integers leaves the multipliers free.
        """
        a, b = (self.builder.bitcast(x, _INTEGERS) for x in (a, b))
        chosen = self.builder.select(self.builder.icmp_signed(comparison, a, b), a, b)
        return self.builder.bitcast(chosen, _VECTOR)

    def call(self, name: str, *vectors: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        name = f"llvm.{name}.v{LANES}f32"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, vectors)


def _emit_float_distances(v: _Lanes, rows: list[Any], column: Any, dims: Any) -> list[Any]:
    """Squared distances of query rows to one column, as |q|² + |t|² - 2 q·t."""
    builder = v.builder
    norm = v.load(v.at(column, dims, LANES))
    sums = [
        cgutils.alloca_once_value(
            builder, builder.fadd(norm, v.splat(builder.load(v.at(row, dims))))
        )
        for row in rows
    ]
    with cgutils.for_range(builder, dims) as loop:
        values = v.load(v.at(column, loop.index, LANES))
        for row, total in zip(rows, sums, strict=True):
            weight = v.splat(builder.load(v.at(row, loop.index)))
            builder.store(v.call("fmuladd", weight, values, builder.load(total)), total)
    return [v.pick(">", builder.load(total), _VECTOR(None)) for total in sums]


def _emit_coded_distances(v: _Lanes, rows: list[Any], column: Any, words: Any) -> list[Any]:
    """Half the squared distances of query rows to one column of codes: |q|²/2 + |t|²/2 - q·t."""
    builder, dot = v.builder, _byte_dot()
    query_words = 1 if dot else 2  # For each word of a template.
    sums = [cgutils.alloca_once_value(builder, _INTEGERS(None)) for _ in rows]
    with cgutils.for_range(builder, words) as loop:
        codes = v.load(v.at(column, loop.index, LANES), _INTEGERS)
        for row, total in zip(rows, sums, strict=True):
            first = v.at(row, loop.index, query_words)
            query = [v.splat(builder.load(v.at(first, word))) for word in range(query_words)]
            if dot:
                builder.store(_emit_byte_dot(v, dot, builder.load(total), codes, *query), total)
            else:
                builder.store(_emit_pair_dot(v, builder.load(total), codes, *query), total)
    norm = v.load(v.at(column, words, LANES))
    constants = [v.splat(v.load(v.at(row, words, query_words), ir.FloatType())) for row in rows]
    return [
        builder.fadd(builder.fadd(norm, constant), builder.sitofp(builder.load(total), _VECTOR))
        for constant, total in zip(constants, sums, strict=True)
    ]


def _emit_byte_dot(v: _Lanes, dot: _ByteDot, total: Any, codes: Any, query: Any) -> Any:
    """Add each lane's four products of bytes to ``total``, in pieces of the instruction's width."""
    builder, piece = v.builder, ir.VectorType(cgutils.int32_t, dot.lanes)
    factor = piece  # LLVM reads the x86 intrinsics in this form in all its versions.
    if not dot.unsigned_templates:
        factor = ir.VectorType(cgutils.int8_t, 4 * dot.lanes)
        codes = builder.xor(codes, v.splat(cgutils.int32_t(CODE_ZERO * 0x01010101)))
    signature = ir.FunctionType(piece, [piece, factor, factor])
    function = cgutils.get_or_insert_function(builder.module, signature, dot.intrinsic)
    pieces = []
    for first in range(0, LANES, dot.lanes):
        own, *factors = (
            v.select(whole, whole, range(first, first + dot.lanes))
            for whole in (total, codes, query)
        )
        pieces.append(builder.call(function, [own, *(builder.bitcast(x, factor) for x in factors)]))
    while len(pieces) > 1:
        pieces = [
            v.select(a, b, range(2 * a.type.count)) for a, b in zip(pieces[::2], pieces[1::2])
        ]
    return pieces[0]


def _emit_pair_dot(v: _Lanes, total: Any, codes: Any, even_query: Any, odd_query: Any) -> Any:
    """The same sums from 16-bit products, for any processor. On x86 LLVM makes them ``pmaddwd``."""
    builder = v.builder
    shorts, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
    codes = builder.bitcast(codes, shorts)
    even = builder.and_(codes, shorts([0xFF] * shorts.count))
    odd = builder.lshr(codes, shorts([8] * shorts.count))
    for half, query in (even, even_query), (odd, odd_query):
        query = builder.sext(builder.bitcast(query, shorts), wide)
        products = builder.mul(builder.sext(half, wide), query)
        pair = (v.select(products, products, range(first, wide.count, 2)) for first in (0, 1))
        total = builder.add(total, builder.add(*pair))
    return total


def _emit_recursion(
    v: _Lanes, squares: list[Any], root: Any, cell: Any, third: Any, width: Any
) -> None:
    """Fill the cells below ``cell``: each one's local cost, plus the cheapest way into it."""
    builder = v.builder
    costs = [cgutils.alloca_once_value(builder, square) for square in squares]
    with builder.if_then(root):
        for cost, square in zip(costs, squares, strict=True):
            builder.store(v.call("sqrt", v.pick(">", square, _VECTOR(None))), cost)
    above = v.load(cell)
    for cost in costs:
        others = v.load(v.at(cell, -LANES)), v.load(v.at(cell, third, LANES))
        best = v.pick("<", v.pick("<", *others), above)
        above = builder.fadd(best, builder.load(cost))
        cell = v.at(cell, width, LANES)
        v.store(above, cell)


@_intrinsic
def _fill_strip(
    typing: Any,
    table: Any,
    query: Any,
    columns: Any,
    row: Any,
    height: Any,
    column: Any,
    low: Any,
    high: Any,
    skip: Any,
    root: Any,
) -> Any:
    """Fill table rows 1 to ``height``, columns ``low`` to ``high``, from query row ``row`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = _Lanes(context, builder)
        cells, (_, width, _) = v.array(signature.args[0], args[0])
        frames, (_, size) = v.array(signature.args[1], args[1])
        data, (_, column_size, _) = v.array(signature.args[2], args[2])
        coded = signature.args[2].dtype == types.int32
        emit_distances = _emit_coded_distances if coded else _emit_float_distances
        first_row, height, first_column, low, high, skip, root = args[3:]
        # Both patterns take the cells above and above left. They differ in the third, which
        # lies this many cells from the one above: two to its left, or below its left neighbour.
        third = builder.select(skip, width.type(-2), builder.sub(width, width.type(1)))

        def emit_strips(column_size: Any, row_size: Any) -> None:
            words = builder.sub(column_size, cgutils.intp_t(1))
            for count in range(1, STRIP + 1):
                with (
                    builder.if_then(builder.icmp_signed("==", height, height.type(count))),
                    cgutils.for_range(builder, high, start=low) as loop,
                ):
                    rows = [
                        v.at(v.at(frames, first_row, row_size), r, row_size) for r in range(count)
                    ]
                    column = v.at(data, builder.add(first_column, loop.index), column_size, LANES)
                    costs = emit_distances(v, rows, column, words)
                    cell = v.at(v.at(cells, MARGIN * LANES), loop.index, LANES)
                    _emit_recursion(v, costs, root, cell, third, width)

        if not coded:
            emit_strips(column_size, size)
            return
        sizes = [cgutils.intp_t(n * _UNROLLED_WORDS + 1) for n in (1, 1 if _byte_dot() else 2)]
        with builder.if_else(builder.icmp_signed("==", column_size, sizes[0])) as (unrolled, other):
            with unrolled:
                emit_strips(*sizes)
            with other:
                emit_strips(column_size, size)

    return types.void(table, query, columns, *[types.intp] * 5, *[types.boolean] * 2), emit


@_intrinsic
def _copy_cell(typing: Any, table: Any, source: Any, target: Any) -> Any:
    """Copy between flat cell numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = _Lanes(context, builder)
        cells, _ = v.array(signature.args[0], args[0])
        v.store(v.load(v.at(cells, args[1], LANES)), v.at(cells, args[2], LANES))

    return types.void(table, types.intp, types.intp), emit


@_intrinsic
def _is_alive(typing: Any, table: Any, cell: Any, limit: Any) -> Any:
    """Whether the cost in any lane at a flat cell number is at most ``limit``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        v = _Lanes(context, builder)
        cells, _ = v.array(signature.args[0], args[0])
        costs = v.load(v.at(cells, args[1], LANES))
        alive = builder.fcmp_ordered("<=", costs, v.splat(args[2]))
        mask = builder.bitcast(alive, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(table, types.intp, types.float32), emit


@_intrinsic
def _set_cell(typing: Any, table: Any, cell: Any, cost: Any) -> Any:
    """Set every lane at a flat cell number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v = _Lanes(context, builder)
        cells, _ = v.array(signature.args[0], args[0])
        v.store(v.splat(args[2]), v.at(cells, args[1], LANES))

    return types.void(table, types.intp, types.float32), emit


@njit(cache=True, nogil=True, inline="always")
def _warp_block(
    table: np.ndarray,
    query: np.ndarray,
    start: int,
    end: int,
    columns: np.ndarray,
    column: int,
    shortest: int,
    longest: int,
    skip: bool,
    root: bool,
    limit: float,
) -> bool:
    """Leave the last row's path costs in ``table[0]``; False if all are sure to pass ``limit``.

    Local costs are never negative, so a cell above ``limit`` leads to no result within it.
    Results within ``limit`` are therefore the same, bit for bit, as without pruning.
    """
    width = table.shape[1]
    for cell in range(MARGIN + longest):
        _set_cell(table, cell, np.inf)
    _set_cell(table, 0 if skip else 1, 0.0)  # The one place that leads to the first cell only.
    low, last_alive = 0, -2 if skip else -1
    row = start
    while row < end:
        strips = (end - row + STRIP - 1) // STRIP
        height = (end - row + strips - 1) // strips
        # From the live cells above, a path gets no further than this; unless it can move along
        # a row, and then the strip goes on for as long as its last column is alive.
        high = min(longest, last_alive + (2 * height if skip else height) + 1)
        if skip:  # Nor can it reach the end from further left than this.
            low = max(low, shortest - 1 - 2 * (end - 1 - row))
        for r in range(1, height + 1):
            _set_cell(table, r * width + low, np.inf)
            _set_cell(table, r * width + low + 1, np.inf)
        done = low
        while done < high:
            _fill_strip(table, query, columns, row, height, column, done, high, skip, root)
            done = high
            if not skip and high < longest:
                for r in range(height, 0, -1):
                    if _is_alive(table, r * width + MARGIN + high - 1, limit):
                        high = min(longest, high + _COLUMNS_AT_A_TIME)
                        break
        first_alive = -1
        for j in range(low, high):
            _copy_cell(table, height * width + MARGIN + j, MARGIN + j)
            if _is_alive(table, MARGIN + j, limit):
                first_alive = j if first_alive < 0 else first_alive
                last_alive = j
        if first_alive < 0:
            return False
        for cell in range(MARGIN + low):
            _set_cell(table, cell, np.inf)
        for cell in range(MARGIN + high, MARGIN + longest):
            _set_cell(table, cell, np.inf)
        low = first_alive
        row += height
    return True


@njit(cache=True, nogil=True)
def search_range(
    query: np.ndarray,
    start_frame: np.ndarray,
    end_frame: np.ndarray,
    classes: np.ndarray,
    order: np.ndarray,
    blocks: Any,
    table: np.ndarray,
    skip: bool,
    root: bool,
    ranked: bool,
    distances: np.ndarray,
    ids: np.ndarray,
) -> None:
    """Match the spans listed in ``order``, and fill their rows of ``distances`` and ``ids``.

    Args:
        query: From :func:`float_query` or :func:`coded_query`, as the templates are.
        start_frame: int64 ``[spans]``, into ``query``.
        end_frame: int64 ``[spans]``, one past each span's last frame.
        classes: int64 ``[spans]``, the class of templates that each span meets.
        order: The spans to match. Each must have frames and a class, for no bound is checked.
        blocks: The arrays of :class:`~k2_prosody.templates.blocks.Blocks`, as a plain tuple.
        table: Working space, as wide as the longest template needs.
        skip: Use the ``"skip"`` steps, not the symmetric ones.
        root: Sum the square roots of the local costs.
        ranked: Give each row the nearest templates in order. If false, ``distances`` has a column
            for every template id, and nothing is pruned.
        distances: float32 ``[spans, k]``, filled with infinity. With 8-bit frames, a local cost is
            half the squared distance between codes.
        ids: int32 ``[spans, k]``, filled with -1.
    """
    columns, block_start, lengths, lane_ids, class_start = blocks
    last = distances.shape[1] - 1
    for span in order:
        start, end = start_frame[span], end_frame[span]
        first, stop = class_start[classes[span]], class_start[classes[span] + 1]
        # Templates of about the query's length come first, since they tighten the limit most.
        middle = first
        while middle < stop - 1 and block_start[middle + 1] - block_start[middle] < end - start:
            middle += 1
        for visit in range(stop - first):
            block = middle - visit if visit <= middle - first else first + visit
            column, shortest = block_start[block], lengths[block, 0]
            longest = block_start[block + 1] - column
            if skip and shortest > 2 * (end - start) - 1:
                continue
            limit = distances[span, last] if ranked else np.inf
            if not _warp_block(
                table, query, start, end, columns, column, shortest, longest, skip, root, limit
            ):
                continue
            for lane in range(LANES):
                template = lane_ids[block, lane]
                if template < 0:
                    break
                cost = table[0, MARGIN - 1 + lengths[block, lane], lane]
                if not ranked:
                    distances[span, template] = cost
                elif cost <= limit:
                    place = last + 1
                    while place > 0 and (
                        cost < distances[span, place - 1]
                        or (cost == distances[span, place - 1] and template < ids[span, place - 1])
                    ):
                        place -= 1
                        if place < last:
                            distances[span, place + 1] = distances[span, place]
                            ids[span, place + 1] = ids[span, place]
                    if place <= last:
                        distances[span, place] = cost
                        ids[span, place] = template
