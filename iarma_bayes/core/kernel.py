"""How kernels are compiled, and elementary functions that the compiler can vectorise."""

import math
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .cache import cache_for

REAL = types.float64
VECTOR = types.Array(REAL, 1, "C", readonly=True)
MATRIX = types.Array(REAL, 2, "C", readonly=True)
CUBE = types.Array(REAL, 3, "C", readonly=True)
INDEX = types.Array(types.int64, 1, "C", readonly=True)
OUT = types.Array(REAL, 1, "C")  # these two can be written to
TABLE = types.Array(REAL, 2, "C")


def kernel(*arguments: Any, reorder: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile for one signature when first called, cached on disk.

    With a single signature, processes that fill a cold cache together all write the same entry.
    ``reorder`` lets sums be reassociated, which vectorised reductions need. A kernel whose name is
    private can be called only by others, and so compiles sooner.
    """
    flags = {"contract", "reassoc"} if reorder else {"contract"}

    def deferred(function: Callable[..., Any]) -> Any:
        bare = {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__[0] == "_"}
        dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=flags, **bare)(function)
        if dispatcher is function:  # as it is under NUMBA_DISABLE_JIT
            return function
        template = dispatcher.get_call_template

        def ready(*_: Any) -> Any:
            with global_compiler_lock:
                if not dispatcher.overloads:
                    dispatcher._cache = cache_for(function)  # noqa: SLF001
                    dispatcher.compile(arguments)
                    dispatcher.disable_compile()
            return dispatcher

        def ready_template(*given: Any) -> Any:
            ready()
            return template(*given)

        # Numba asks these for the types at hand, in a call from Python and from another kernel.
        dispatcher._compile_for_args = ready  # noqa: SLF001
        dispatcher.get_call_template = ready_template
        return dispatcher

    return deferred


inline = numba.njit(inline="always", error_model="numpy")

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2**k, from the float k + _ROUNDER."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(exponent, integer(52)), arguments[0].type)

    return REAL(REAL), generate


@inline
def decay(z: float) -> tuple[float, float]:
    """exp(z) and 1 − exp(z) for z ≤ 0, each to full relative precision.

    A call to libm would keep the enclosing loop scalar. Below e⁻¹⁰⁰ the result is 0, so that
    later products never become subnormal and slow.
    """
    clipped = max(z, -101.0)
    rounded = clipped * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    f = (clipped - k * _LN2_HIGH) - k * _LN2_LOW
    f2 = f * f
    f4 = f2 * f2
    # Taylor series of (expm1(f) − f)/f² on |f| ≤ ½ ln 2, in three short independent chains.
    low = (1 / 2 + f * (1 / 6)) + f2 * (1 / 24 + f * (1 / 120))
    middle = (1 / 720 + f * (1 / 5040)) + f2 * (1 / 40320 + f * (1 / 362880))
    high = (1 / 3628800 + f * (1 / 39916800)) + f2 * (1 / 479001600 + f * (1 / 6227020800))
    expm1 = f + f2 * (low + f4 * (middle + f4 * high))
    scale = _power_of_two(rounded) if z > -100.0 else 0.0
    return scale + scale * expm1, (1.0 - scale) - scale * expm1


_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))


@inline
def _polynomial(c: tuple[float, ...], z: Any) -> Any:
    high = c[5] + z * (c[6] + z * (c[7] + z * (c[8] + z * (c[9] + z * c[10]))))
    return c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * high))))


@inline
def turned(turns: Any) -> tuple[Any, Any]:
    """The sine and cosine of 2π·``turns``, for a number or a bundle, from those of the half."""
    part = turns - ((turns + _ROUNDER) - _ROUNDER)
    z = part * part
    sine, cosine = part * _polynomial(_SINE, z), _polynomial(_COSINE, z)
    return 2.0 * sine * cosine, (cosine - sine) * (cosine + sine)


@intrinsic
def _split(context: Any, x: Any) -> Any:
    """(m, k) with x = m·2**k and √½ ≤ m < √2, for a positive, normal x."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer, real = context.get_value_type(types.int64), arguments[0].type
        root = integer(0x3FE6A09E667F3BCD)  # √½
        one = integer(0x3FF0000000000000)
        bits = builder.add(builder.bitcast(arguments[0], integer), builder.sub(one, root))
        m = builder.add(builder.and_(bits, integer(2**52 - 1)), root)
        k = builder.or_(builder.lshr(bits, integer(52)), integer(0x4330000000000000))  # 2**52 + k
        exponent = builder.fsub(builder.bitcast(k, real), real(2.0**52 + 1023))
        return context.make_tuple(
            builder, signature.return_type, (builder.bitcast(m, real), exponent)
        )

    return types.UniTuple(REAL, 2)(REAL), generate


@inline
def logarithm(x: float) -> float:
    """log x, to 1e-14. It is +inf unless x is positive and finite."""
    m, k = _split(x)
    f = (m - 1.0) / (m + 1.0)
    f2 = f * f
    f4 = f2 * f2
    low = (2.0 + f2 * (2 / 3)) + f4 * (2 / 5 + f2 * (2 / 7))
    high = (2 / 9 + f2 * (2 / 11)) + f4 * (2 / 13 + f2 * (2 / 15))
    found = k * 0.6931471805599453 + f * (low + (f4 * f4) * high)
    return found if (x > 1e-300) & (x < math.inf) else math.inf


@intrinsic
def widest_vectors(context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors if the processor has them; LLVM prefers 256."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite lacks it
        return context.get_dummy_value()

    return types.none(), generate
