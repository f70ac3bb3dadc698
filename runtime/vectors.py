"""Vector arithmetic on slices of flat arrays, for kernels to inline.

A table's rows are too short for the compiler's own vectoriser, which gains only after some thirty
elements. These functions work in blocks of eight from the first element on.

Each is written twice: in plain Python, which says what it does, and as the form that Numba compiles
in its place. That form takes C-contiguous doubles and checks no bounds.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range, get_or_insert_function
from numba.extending import intrinsic, overload

from mixgram.runtime.arrays import Floats
from mixgram.runtime.intrinsics import BARE_OPTIONS, address_of, bare

_SUM = "llvm.vector.reduce.fadd.v{}f64"
_compiled_as = partial(overload, jit_options=BARE_OPTIONS, strict=False)


@bare
def block_width(remaining: int) -> int:
    """Return the widest block (8, 4 or 1) that fits in the `remaining` numbers of a row."""
    return 8 if remaining >= 8 else 4 if remaining >= 4 else 1


def add_block(into: Floats, i: int, values: Floats, j: int, width: int) -> None:
    """Add one block of `values`, from flat position `j`, to `into` at flat position `i`.

    The `width` comes from `block_width`. This is `add_scaled` without its loop, for a kernel that
    takes the same block from many rows before it moves to the next block.
    """
    into.reshape(-1)[i : i + width] += values.reshape(-1)[j : j + width]


def add_scaled(into: Floats, i: int, values: Floats, j: int, length: int, scale: float) -> None:
    """Add `scale` times `length` numbers of `values`, from `j` on, to `into` from `i` on."""
    into[i : i + length] += scale * values[j : j + length]


def dot(left: Floats, i: int, right: Floats, j: int, length: int) -> float:
    """Return the dot product of `length` numbers of `left` from `i` and of `right` from `j`."""
    return float(left[i : i + length] @ right[j : j + length])


def add_scaled_rows(into: Floats, i: int, length: int, rows: Any, scales: Floats, k: int) -> None:
    """Add a weighted sum of a matrix's rows to `into`: a vector times a matrix.

        into[i + n] += sum over r < count of scales[k + r] values[first + r stride + n]

    for each n below `length`, where `rows` is (values, first, stride, count).
    """
    values, first, stride, count = rows
    for row in range(count):
        add_scaled(into, i, values, first + row * stride, length, scales[k + row])


@bare
def add_outer(
    into: Floats, i: int, scales: Floats, k: int, count: int, values: Floats, length: int
) -> None:
    """Add an outer product to the `count` by `length` matrix that starts at `into[i]`.

    into[i + r length + n] += scales[k + r] values[n]
    """
    for start in range(0, length - 7, 8):
        for row in range(count):
            add_scaled(into, i + row * length + start, values, start, 8, scales[np.uint64(k + row)])
    rest = length & -8
    for row in range(count if rest < length else 0):
        at = i + row * length + rest
        scale = scales[np.uint64(k + row)]
        add_scaled(into, at, values, rest, length & 7, scale)


@_compiled_as(add_block)
def _compile_add_block(into: Any, i: Any, values: Any, j: Any, width: Any) -> Any:
    """Return the compiled form of `add_block`, or None for arrays that it cannot take."""

    def by_width(into: Any, i: Any, values: Any, j: Any, width: Any) -> None:
        if width == 8:
            _add_scaled(into, i, values, j, 1.0, 8)
        elif width == 4:
            _add_scaled(into, i, values, j, 1.0, 4)
        else:
            _add_scaled(into, i, values, j, 1.0, 1)

    suitable = all(a.layout == "C" and a.dtype == types.float64 for a in (into, values))
    return by_width if suitable else None


@_compiled_as(add_scaled_rows)
def _compile_add_scaled_rows(into: Any, i: Any, length: Any, rows: Any, scales: Any, k: Any) -> Any:
    """Return the compiled form of `add_scaled_rows`, which works in blocks of 8, 4 and 1."""

    def in_blocks(into: Any, i: Any, length: Any, rows: Any, scales: Any, k: Any) -> None:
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

    return in_blocks


@_compiled_as(add_scaled)
def _compile_add_scaled(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> Any:
    """Return the compiled form of `add_scaled`, which works in blocks of 8, 4 and 1."""

    def in_blocks(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> None:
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

    return in_blocks


@_compiled_as(dot)
def _compile_dot(left: Any, i: Any, right: Any, j: Any, length: Any) -> Any:
    """Return the compiled form of `dot`, which works in blocks of 8 and 1."""

    def in_blocks(left: Any, i: Any, right: Any, j: Any, length: Any) -> float:
        done, total = 0, 0.0
        while done + 8 <= length:
            total += _dot(left, i + done, right, j + done, 8)
            done += 8
        while done < length:
            total += _dot(left, i + done, right, j + done, 1)
            done += 1
        return total

    return in_blocks


@intrinsic(prefer_literal=True)
def _add_scaled(_: Any, into: Any, i: Any, values: Any, j: Any, scale: Any, width: Any) -> Any:
    """Emit vector instructions for `add_scaled` on one block, whose `width` is a constant."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), width.literal_value)
        target = address_of(context, builder, into, arguments[0], arguments[1], vector)
        source = address_of(context, builder, values, arguments[2], arguments[3], vector)
        scaled = builder.fmul(
            _repeated(builder, arguments[4], vector), builder.load(source, align=8)
        )
        builder.store(builder.fadd(builder.load(target, align=8), scaled), target, align=8)

    return types.void(into, types.intp, values, types.intp, types.float64, width), generate


@intrinsic(prefer_literal=True)
def _dot(_: Any, left: Any, i: Any, right: Any, j: Any, width: Any) -> Any:
    """Emit vector instructions for `dot` on one block, whose `width` is a constant."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), width.literal_value)
        first = address_of(context, builder, left, arguments[0], arguments[1], vector)
        second = address_of(context, builder, right, arguments[2], arguments[3], vector)
        products = builder.fmul(builder.load(first, align=8), builder.load(second, align=8))
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), vector])
        add_up = get_or_insert_function(builder.module, shape, _SUM.format(vector.count))
        return builder.call(add_up, [ir.DoubleType()(-0.0), products], fastmath=["reassoc"])

    return types.float64(left, types.intp, right, types.intp, width), generate


@intrinsic(prefer_literal=True)
def _add_scaled_rows(
    _: Any, into: Any, i: Any, values: Any, j: Any, step: Any, n: Any, by: Any, k: Any, width: Any
) -> Any:
    """Emit vector instructions for `add_scaled_rows` on one block of constant `width`.

    There are `n` rows, `step` apart from `values[j]`, and their scales start at `by[k]`. The sum
    stays in a register until every row has been added.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        number = ir.DoubleType()
        vector = ir.VectorType(ir.DoubleType(), width.literal_value)
        target = address_of(context, builder, into, arguments[0], arguments[1], vector)
        total = alloca_once_value(builder, builder.load(target, align=8))
        with for_range(builder, arguments[5]) as loop:
            row = builder.add(arguments[3], builder.mul(loop.index, arguments[4]))
            source = address_of(context, builder, values, arguments[2], row, vector)
            place = builder.add(arguments[7], loop.index)
            scale = builder.load(address_of(context, builder, by, arguments[6], place, number))
            scaled = builder.fmul(_repeated(builder, scale, vector), builder.load(source, align=8))
            builder.store(builder.fadd(builder.load(total), scaled), total)
        builder.store(builder.load(total), target, align=8)

    index = types.intp
    return types.void(into, index, values, index, index, index, by, index, width), generate


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    """Emit and return an LLVM value of the type `vector`, with `number` in every place."""
    copies = ir.Constant(vector, ir.Undefined)
    for place in range(vector.count):
        copies = builder.insert_element(copies, number, ir.IntType(32)(place))
    return copies
