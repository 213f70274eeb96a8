"""A distribution's arguments, from arrays as users hold them, checked as far as they are known."""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorType

from ..base.errors import InputError
from ..base.memory import expect_arrays
from ..data import schedule
from ..data.arrays import as_duration, as_times
from ..data.units import as_known, as_variance


def is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(value, Variable)


def real(value: Any) -> Any:
    # PyTensor would keep 0.5 as a float32
    return pt.as_tensor(value if is_symbolic(value) else np.asarray(value, float)).astype("float64")


def _now(value: Any) -> np.ndarray | None:
    """The present value of a number, of data, or of what is computed from data alone."""
    value = real(value)
    if isinstance(value, Constant):
        return value.data
    roots = (root for root in graph_inputs([value]) if not isinstance(root, Constant))
    if all(isinstance(r, SharedVariable) and isinstance(r.type, TensorType) for r in roots):
        return value.eval(mode="FAST_COMPILE")
    return None


def along(value: Any, what: str, unit: str) -> Any:
    """A mean or an error, in ``unit``."""
    return real(value if is_symbolic(value) else as_known(value, what, unit))


def check_length(name: str, value: Any, length: int | None, or_one: bool = False) -> None:
    given = value.type.shape[-1] if value.ndim else 1
    if None not in (given, length) and given != length and not (or_one and given == 1):
        raise InputError(
            f"There are {length} times, but {name} has length {given}. Make them equal."
        )


def check_no_column(name: str, value: Any, times: Any) -> None:
    """Refuse a column (N, 1) beside N times, which would make a batch of N series."""
    if value.ndim == 2 and times.ndim == 1 and (column := _now(value)) is not None:
        known = _now(times)
        if known is not None and known.size > 1 and column.shape == (known.size, 1):
            raise InputError(
                f"{name} is a column of shape {column.shape}. Flatten it with .ravel(); or for a "
                "batch of that many series, give shape."
            )


def times_of(times: Any) -> tuple[Any, str, np.ndarray | None]:
    """The times as a tensor, their units, and their present values if those are known."""
    units = ""
    if not isinstance(times, Variable):
        times, units = as_times(times)
    known, times = _now(times), real(times)
    if not times.ndim:
        raise InputError("times must be a list, with one time for each value.")
    if known is not None:
        if known.ndim == 2 and known.shape[1] == 1 < known.size:
            raise InputError(f"times is a column of shape {known.shape}. Flatten it with .ravel().")
        if known.ndim == 1 and (doubt := schedule.float32_doubt(known)):
            warnings.warn(doubt, stacklevel=2)
        schedule.choose_unit(known, None)  # which checks that they increase
        expect_arrays(known.size)
    return times, units, known


def schedule_of(times: Any, time_unit: Any, theta: Any) -> tuple[Any, Any]:
    """The times, and the gaps in a time unit that later changes to the times leave alone."""
    times, units, known = times_of(times)
    if time_unit is not None and not isinstance(time_unit, Variable):
        time_unit = as_duration(time_unit, "time_unit", units)
    if known is not None:
        continuous = (fixed := _now(theta)) is not None and not fixed.any()
        binding = not (continuous or isinstance(time_unit, Variable))
        smallest = schedule.choose_unit(known, time_unit if binding else None)
        time_unit = smallest if time_unit is None else time_unit
    steps = pt.diff(times)
    unit = abs(steps.min()) if time_unit is None else real(time_unit)
    slack = pt.minimum(4 * np.finfo(float).eps * abs(times).max(), 1e-3 * unit)
    gaps = pt.switch(steps >= unit - slack, pt.maximum(steps / unit, 1), steps / unit)
    if isinstance(times, Constant) and isinstance(unit, Constant):
        gaps = pt.as_tensor(schedule.gaps_in_units(times.data, float(unit.data)))
    return times, gaps


def process(phi: Any, theta: Any, sigma2: Any, gaps: Any, unit: str) -> list[Any]:
    """φ, θ, σ² and the gaps. At θ = 0, gaps below 1 are met by a change to a smaller time unit."""
    sigma2 = sigma2 if is_symbolic(sigma2) else as_variance(sigma2, unit)
    phi, theta, sigma2 = map(real, (phi, theta, sigma2))
    if _now(theta) is None or (isinstance(gaps, Constant) and (gaps.data >= 1).all()):
        return [phi, theta, sigma2, gaps]
    least = pt.concatenate([gaps.ravel(), pt.ones(1)]).min()
    step = pt.switch(pt.eq(theta, 0).all() & (least > 0), least, 1.0)
    shrink = pt.expm1(2 * step * pt.log(pt.maximum(phi, 1e-300))) / (phi**2 - 1)
    sigma2 = sigma2 * pt.switch(step < 1, shrink, 1.0)
    return [phi**step, theta, sigma2, pt.switch(gaps >= step, pt.maximum(gaps / step, 1), 0)]
