"""Vector arithmetic on stretches of flat arrays.

A chain's rows are too short for the compiler's own vectoriser, which gains only after some thirty
elements. These take eight at a time from the first.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, overload

from mixgram.data.arrays import Floats
from mixgram.models.simd import _address

_SUM = "llvm.vector.reduce.fadd.v{}f64"


def add_scaled(into: Floats, i: int, values: Floats, j: int, length: int, scale: float) -> None:
    into[i : i + length] += scale * values[j : j + length]


def dot(left: Floats, i: int, right: Floats, j: int, length: int) -> float:
    return float(left[i : i + length] @ right[j : j + length])


@overload(add_scaled, jit_options={"forceinline": True}, strict=False)
def _compile_add_scaled(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> Any:
    def by_lanes(into: Any, i: Any, values: Any, j: Any, length: Any, scale: Any) -> None:
        done = 0
        while done + 8 <= length:
            _add_scaled(into, i + done, values, j + done, scale, 8)
            done += 8
        while done < length:
            _add_scaled(into, i + done, values, j + done, scale, 1)
            done += 1

    return by_lanes


@overload(dot, jit_options={"forceinline": True}, strict=False)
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
        target = _address(context, builder, into, arguments[0], arguments[1], vector)
        source = _address(context, builder, values, arguments[2], arguments[3], vector)
        scales = ir.Constant(vector, ir.Undefined)
        for lane in range(vector.count):
            scales = builder.insert_element(scales, arguments[4], ir.IntType(32)(lane))
        scaled = builder.fmul(scales, builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), scaled), target, align=8)

    return types.void(into, types.intp, values, types.intp, types.float64, lanes), generate


@intrinsic(prefer_literal=True)
def _dot(_: Any, left: Any, i: Any, right: Any, j: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        first = _address(context, builder, left, arguments[0], arguments[1], vector)
        second = _address(context, builder, right, arguments[2], arguments[3], vector)
        products = builder.fmul(builder.load(first, align=8), builder.load(second, align=8))
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), vector])
        add_up = get_or_insert_function(builder.module, shape, _SUM.format(vector.count))
        return builder.call(add_up, [ir.DoubleType()(-0.0), products], fastmath=["reassoc"])

    return types.float64(left, types.intp, right, types.intp, lanes), generate
