"""Functions for the model's formulas, which are written once and serve three kinds of number.

A `Number` is a float or a NumPy array, for draws and grids; a `Traced` number, for the optimiser
and the sampler; or a PyTensor variable, for `build_model`.
"""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..core import tracing
from ..core.tracing import Traced

type Number = Any  # the three kinds share arithmetic, but no class


def _is_symbolic(x: Number) -> bool:
    return hasattr(x, "owner")


def _function(name: str, operation: int, numeric: Callable[..., Any]) -> Callable[[Number], Number]:
    def function(x: Number) -> Number:
        if isinstance(x, Traced):
            return x.apply(operation)
        if _is_symbolic(x):
            return getattr(sys.modules["pytensor.tensor"], name)(x)
        return numeric(x)

    return function


def _log(x: Number) -> Number:
    return -np.inf if isinstance(x, float) and x == 0 else np.log(x)  # 0 is usual, as a fixed θ


def _log1mexp(x: Number) -> Number:
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))[()]


def _log_gamma(x: Number) -> Number:
    from scipy.special import gammaln

    return gammaln(x)


exp = _function("exp", tracing.EXP, np.exp)
log = _function("log", tracing.LOG, _log)
expm1 = _function("expm1", tracing.EXPM1, np.expm1)
log1p = _function("log1p", tracing.LOG1P, np.log1p)
sqrt = _function("sqrt", tracing.SQRT, np.sqrt)
sin = _function("sin", tracing.SIN, np.sin)
cos = _function("cos", tracing.COS, np.cos)
softplus = _function("softplus", tracing.SOFTPLUS, lambda x: np.logaddexp(0, x))  # log(1 + eˣ)
log1mexp = _function("log1mexp", tracing.LOG1MEXP, _log1mexp)  # log(1 − eˣ)
log_gamma = _function("gammaln", tracing.LOG_GAMMA, _log_gamma)


def apart(x: Number, others: Iterable[Number]) -> Number:
    """x, raised just clear of any of the positive ``others`` that it nearly equals."""
    for other in others:
        if isinstance(x, Traced) or isinstance(other, Traced):
            recorder = (x if isinstance(x, Traced) else other).recorder
            x = recorder.apply(tracing.APART, x, other)
            continue
        clear = other * tracing.LEAST_RATIO
        is_close = (x < clear) & (other < x * tracing.LEAST_RATIO)
        is_symbolic = _is_symbolic(x) or _is_symbolic(other)
        x = (sys.modules["pytensor.tensor"] if is_symbolic else np).where(is_close, clear, x)[()]
    return x


def maximum(x: Number, floor: float) -> Number:
    if isinstance(x, Traced):
        return x.recorder.apply(tracing.MAXIMUM, x, floor)
    if _is_symbolic(x):
        return sys.modules["pytensor.tensor"].maximum(x, floor)
    return np.maximum(x, floor)
