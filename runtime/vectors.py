"""Vector arithmetic on stretches of flat arrays.

A table's rows are too short for the compiler's own vectoriser, which gains only after some thirty
elements. These take eight at a time from the first.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range, get_or_insert_function
from numba.extending import intrinsic, overload, register_jitable

from mixgram.runtime.arrays import Floats
from mixgram.runtime.intrinsics import address_of

#: Without reference counts, whose atomic updates would cost more than the arithmetic.
INLINE = {"forceinline": True, "_nrt": False}
_SUM = "llvm.vector.reduce.fadd.v{}f64"


@register_jitable(**INLINE)
def lanes_for(remaining: int) -> int:
    """How many of a row's remaining numbers `add_lanes` can take at once."""
    return 8 if remaining >= 8 else 4 if remaining >= 4 else 1


def add_lanes(into: Floats, i: int, values: Floats, j: int, lanes: int) -> None:
    """Add 8, 4 or 1 neighbours of one C-contiguous array to another's, at flat positions."""
    into.reshape(-1)[i : i + lanes] += values.reshape(-1)[j : j + lanes]


def add_scaled(into: Floats, i: int, values: Floats, j: int, length: int, scale: float) -> None:
    into[i : i + length] += scale * values[j : j + length]


def dot(left: Floats, i: int, right: Floats, j: int, length: int) -> float:
    return float(left[i : i + length] @ right[j : j + length])


def add_scaled_rows(into: Floats, i: int, length: int, rows: Any, scales: Floats, k: int) -> None:
    """Add stretches, each times its own scale. `rows` is (values, first, stride, count)."""
    values, first, stride, count = rows
    for row in range(count):
        add_scaled(into, i, values, first + row * stride, length, scales[k + row])


@register_jitable(**INLINE)
def add_outer(
    into: Floats, i: int, scales: Floats, k: int, count: int, values: Floats, length: int
) -> None:
    """Add the first `length` values to each of `count` rows, times that row's scale."""
    for lane in range(0, length - 7, 8):
        for row in range(count):
            add_scaled(into, i + row * length + lane, values, lane, 8, scales[np.uint64(k + row)])
    rest = length & -8
    for row in range(count if rest < length else 0):
        at = i + row * length + rest
        scale = scales[np.uint64(k + row)]
        add_scaled(into, at, values, rest, length & 7, scale)


@overload(add_lanes, jit_options=INLINE, strict=False)
def _compile_add_lanes(into: Any, i: Any, values: Any, j: Any, lanes: Any) -> Any:
    def by_width(into: Any, i: Any, values: Any, j: Any, lanes: Any) -> None:
        if lanes == 8:
            _add_scaled(into, i, values, j, 1.0, 8)
        elif lanes == 4:
            _add_scaled(into, i, values, j, 1.0, 4)
        else:
            _add_scaled(into, i, values, j, 1.0, 1)

    suitable = all(a.layout == "C" and a.dtype == types.float64 for a in (into, values))
    return by_width if suitable else None


@overload(add_scaled_rows, jit_options=INLINE, strict=False)
def _compile_add_scaled_rows(into: Any, i: Any, length: Any, rows: Any, scales: Any, k: Any) -> Any:
    def by_lanes(into: Any, i: Any, length: Any, rows: Any, scales: Any, k: Any) -> None:
        (values, first, stride, count), done = rows, 0
        while done + 8 <= length:
            _add_scaled_rows(into, i + done, values, first + done, stride, count, scales, k, 8)
            done += 8
        if done + 4 <= length:
            _add_scaled_rows(into, i + done, values, first + done, stride, count, scales, k, 4)
            done += 4
        while done < length:
            _add_scaled_rows(into, i + done, values, first + done, stride, count, scales, k, 1)
            done += 1

    return by_lanes


@overload(add_scaled, jit_options=INLINE, strict=False)
def _compile_add_scaled(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> Any:
    def by_lanes(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> None:
        done = 0
        while done + 8 <= length:
            _add_scaled(into, i + done, values, j + done, scale, 8)
            done += 8
        if done + 4 <= length:
            _add_scaled(into, i + done, values, j + done, scale, 4)
            done += 4
        while done < length:
            _add_scaled(into, i + done, values, j + done, scale, 1)
            done += 1

    return by_lanes


@overload(dot, jit_options=INLINE, strict=False)
def _compile_dot(left: Any, i: Any, right: Any, j: Any, length: Any) -> Any:
    def by_lanes(left: Any, i: Any, right: Any, j: Any, length: Any) -> float:
        done, total = 0, 0.0
        while done + 8 <= length:
            total += _dot(left, i + done, right, j + done, 8)
            done += 8
        while done < length:
            total += _dot(left, i + done, right, j + done, 1)
            done += 1
        return total

    return by_lanes


@intrinsic(prefer_literal=True)
def _add_scaled(_: Any, into: Any, i: Any, values: Any, j: Any, scale: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        target = address_of(context, builder, into, arguments[0], arguments[1], vector)
        source = address_of(context, builder, values, arguments[2], arguments[3], vector)
        scaled = builder.fmul(_spread(builder, arguments[4], vector), builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), scaled), target, align=8)

    return types.void(into, types.intp, values, types.intp, types.float64, lanes), generate


@intrinsic(prefer_literal=True)
def _dot(_: Any, left: Any, i: Any, right: Any, j: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        first = address_of(context, builder, left, arguments[0], arguments[1], vector)
        second = address_of(context, builder, right, arguments[2], arguments[3], vector)
        products = builder.fmul(builder.load(first, align=8), builder.load(second, align=8))
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), vector])
        add_up = get_or_insert_function(builder.module, shape, _SUM.format(vector.count))
        return builder.call(add_up, [ir.DoubleType()(-0.0), products], fastmath=["reassoc"])

    return types.float64(left, types.intp, right, types.intp, lanes), generate


@intrinsic(prefer_literal=True)
def _add_scaled_rows(
    _: Any, into: Any, i: Any, values: Any, j: Any, step: Any, n: Any, by: Any, k: Any, lanes: Any
) -> Any:
    """The sum stays in a register until every row has been added."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        number = ir.DoubleType()
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        target = address_of(context, builder, into, arguments[0], arguments[1], vector)
        total = alloca_once_value(builder, builder.load(target, align=8))
        with for_range(builder, arguments[5]) as loop:
            row = builder.add(arguments[3], builder.mul(loop.index, arguments[4]))
            source = address_of(context, builder, values, arguments[2], row, vector)
            place = builder.add(arguments[7], loop.index)
            scale = builder.load(address_of(context, builder, by, arguments[6], place, number))
            scaled = builder.fmul(_spread(builder, scale, vector), builder.load(source, align=8))
            builder.store(builder.fadd(builder.load(total), scaled), total)
        builder.store(builder.load(total), target, align=8)

    index = types.intp
    return types.void(into, index, values, index, index, index, by, index, lanes), generate


def _spread(builder: Any, number: Any, vector: Any) -> Any:
    copies = ir.Constant(vector, ir.Undefined)
    for lane in range(vector.count):
        copies = builder.insert_element(copies, number, ir.IntType(32)(lane))
    return copies
