"""A SIMD vector of `LANES` numbers, which kernels add and multiply as if it were one number.

It is LLVM's own vector type, so a recursion on it stays in registers. LLVM splits it into the
widest instructions that the processor has, or into scalar ones. A short vector has `SHORT_LANES`.
"""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ..jit import inline

LANES, SHORT_LANES = 16, 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _SimdVector(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(f"simd_vector_{lanes}")
        self.lanes = lanes


@register_model(_SimdVector)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _SimdVector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.lanes))


SIMD_VECTOR, SHORT_VECTOR = _SimdVector(LANES), _SimdVector(SHORT_LANES)


def _shuffled(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    places = list(lanes)
    return builder.shuffle_vector(
        vector, vector, ir.VectorType(ir.IntType(32), len(places))(places)
    )


def _broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(ir.DoubleType(), lanes)(ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * lanes)


def _define(python: Any, instruction: str) -> None:
    @intrinsic
    def apply(context: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _SimdVector) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            both = (_broadcast(builder, value, vector.lanes) for value in arguments)
            return getattr(builder, instruction)(*both, flags=("contract",))

        return vector(left, right), generate

    @overload(python, strict=False)
    def choose(left: Any, right: Any) -> Any:
        if {left, right} - {types.float64} in ({SIMD_VECTOR}, {SHORT_VECTOR}):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def broadcast(context: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, arguments[0])

    return SIMD_VECTOR(types.float64), generate


@inline
def aligned_zeros(count: int) -> np.ndarray:
    """Zeros (``count``, `LANES`) that begin at a cache line: one SIMD vector in each row."""
    space = np.zeros((count + 1) * LANES)
    skip = 8 - np.int64(space.ctypes.data) % 64 // 8
    return space[skip : skip + count * LANES].reshape((count, LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    pointer = context.get_value_type(vector).as_pointer()
    return builder.gep(builder.bitcast(data, pointer), [arguments[1]])


def _loading(vector: _SimdVector, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, vector), align=8)

    return vector(array, types.intp), generate


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """SIMD vector number ``index`` of a contiguous array. Nothing checks that it is there."""
    return _loading(SIMD_VECTOR, array)


@intrinsic
def load_short(context: Any, array: Any, index: Any) -> Any:
    """As `load`, for short vectors."""
    return _loading(SHORT_VECTOR, array)


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`, or of `load_short`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, vector), 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), generate


@intrinsic
def short_zeros(context: Any) -> Any:
    """A short vector of zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(SHORT_VECTOR)(0.0)

    return SHORT_VECTOR(), generate


@intrinsic
def swap_pairs(context: Any, vector: Any) -> Any:
    """The vector with lanes 0 and 1 exchanged, lanes 2 and 3, and so on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], (k ^ 1 for k in range(vector.lanes)))

    return vector(vector), generate


@intrinsic
def lane_sum(context: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [total] = arguments
        while half := total.type.count // 2:
            low, high = (_shuffled(builder, total, range(k, k + half)) for k in (0, half))
            total = builder.fadd(low, high)
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(vector), generate


@intrinsic
def exponent(context: Any, x: Any) -> Any:
    """k and 2**−k in each lane, where 2**k ≤ x < 2**(k + 1)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.and_(builder.bitcast(arguments[0], integers), integers(2047 << 52))
        scale = builder.bitcast(builder.sub(integers(2046 << 52), bits), _LLVM_VECTOR)
        k = builder.or_(builder.lshr(bits, integers(52)), integers(0x4330000000000000))  # 2**52 + k
        k = builder.fsub(builder.bitcast(k, _LLVM_VECTOR), _LLVM_VECTOR(2.0**52 + 1023))
        return context.make_tuple(builder, signature.return_type, (k, scale))

    return types.UniTuple(SIMD_VECTOR, 2)(SIMD_VECTOR), generate


@intrinsic
def reciprocal(context: Any, x: Any) -> Any:
    """1/x by half as many divisions, which cost as much as 30 products each.

    Two lanes share 1/(x₁x₂), so all must lie within 1e±150.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pick(first: Any, second: Any, lanes: range) -> Any:
            places = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
            return builder.shuffle_vector(first, second, places)

        [x], half = arguments, LANES // 2
        low, high = pick(x, x, range(half)), pick(x, x, range(half, LANES))
        shared = builder.fdiv(low.type(1.0), builder.fmul(low, high))
        return pick(builder.fmul(shared, high), builder.fmul(shared, low), range(LANES))

    return SIMD_VECTOR(SIMD_VECTOR), generate
