"""A distribution's arguments, from arrays as users hold them, checked as far as they are known."""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorType, TensorVariable

from ..base.errors import InputError
from ..base.memory import expect_arrays
from ..data import schedule
from ..data.arrays import as_duration, as_times
from ..data.units import as_known, as_variance, error_unit


def is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(value, Variable)


def real(value: Any) -> Any:
    # PyTensor would keep 0.5 as a float32
    return pt.as_tensor(value if is_symbolic(value) else np.asarray(value, float)).astype("float64")


def present_value(value: Any) -> np.ndarray | None:
    """The present value of a number, of data, or of what is computed from data alone."""
    value = real(value)
    if isinstance(value, Constant):
        return value.data
    roots = (root for root in graph_inputs([value]) if not isinstance(root, Constant))
    if all(isinstance(r, SharedVariable) and isinstance(r.type, TensorType) for r in roots):
        return value.eval(mode="FAST_COMPILE")
    return None


def is_zero(value: Any) -> bool:
    """Whether a parameter is fixed at 0 throughout."""
    known = present_value(value)
    return known is not None and not known.any()


def length_of(vector: TensorVariable) -> int | None:
    """The present length of a vector, if that can be told without drawing it."""
    if vector.type.shape[0] is not None:
        return vector.type.shape[0]
    [length] = constant_fold([vector.shape[0]], raise_not_constant=False)
    known = present_value(length)
    return None if known is None else int(known)


def along(value: Any, what: str, unit: str) -> Any:
    """A mean or an error, in ``unit``."""
    return real(value if is_symbolic(value) else as_known(value, what, unit))


def check_length(name: str, value: Any, length: int | None, or_one: bool = False) -> None:
    given = value.type.shape[-1] if value.ndim else 1
    if None not in (given, length) and given != length and not (or_one and given == 1):
        raise InputError(
            f"There are {length} times, but {name} has length {given}. Make them equal."
        )


def column(name: str, value: Any, what: str, unit: str, size: int) -> TensorVariable:
    """A mean or an error in ``unit``, for each of ``size`` fixed rows or for all. None is 0."""
    tensor = along(0.0 if value is None else value, what, unit)
    if tensor.ndim > 1 or (tensor.ndim and length_of(tensor) not in (None, 1, size)):
        given = f"length {length_of(tensor)}" if tensor.ndim == 1 else f"{tensor.ndim} dimensions"
        raise InputError(
            f"There are {size} times, but {name} has {given}. Give a scalar, or a flat list with "
            f"an entry for each time, such as {name}[index]."
        )
    return tensor


def check_no_column(name: str, value: Any, times: Any) -> None:
    """Refuse a column (N, 1) beside N times, which would make a batch of N series."""
    if value.ndim == 2 and times.ndim == 1 and (column := present_value(value)) is not None:
        known = present_value(times)
        if known is not None and known.size > 1 and column.shape == (known.size, 1):
            raise InputError(
                f"{name} is a column of shape {column.shape}. Flatten it with .ravel(); or for a "
                "batch of that many series, give shape."
            )


def time_axis(times: Any) -> tuple[TensorVariable, str]:
    """The times as a tensor, and their units."""
    units = ""
    if not isinstance(times, Variable):
        times, units = as_times(times)
    times = real(times)
    if not times.ndim:
        raise InputError("times must be a list, with one time for each value.")
    known = present_value(times)
    if known is not None:
        if known.ndim == 2 and known.shape[1] == 1 < known.size:
            raise InputError(f"times is a column of shape {known.shape}. Flatten it with .ravel().")
        expect_arrays(known.size)
    return times, units


def has_ties(times: TensorVariable) -> bool:
    """Whether these are known times of one series, in order, of which some are equal."""
    known = present_value(times)
    return known is not None and known.ndim == 1 and known.size > 1 and np.diff(known).min() == 0


def check_increasing(times: TensorVariable) -> np.ndarray | None:
    """The present values of the times, if those are known. They must increase."""
    if (known := present_value(times)) is not None:
        if known.ndim == 1 and (doubt := schedule.float32_doubt(known)):
            warnings.warn(doubt, stacklevel=2)
        schedule.choose_unit(known, None)
    return known


def gaps_of(
    times: TensorVariable, time_unit: Any, theta: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """The gaps, and their time unit, which later changes to the times leave alone."""
    if (known := check_increasing(times)) is not None:
        binding = not (is_zero(theta) or isinstance(time_unit, Variable))
        smallest = schedule.choose_unit(known, time_unit if binding else None)
        time_unit = smallest if time_unit is None else time_unit
    steps = pt.diff(times)
    unit = abs(steps.min()) if time_unit is None else real(time_unit)
    slack = pt.minimum(4 * np.finfo(float).eps * abs(times).max(), 1e-3 * unit)
    gaps = pt.switch(steps >= unit - slack, pt.maximum(steps / unit, 1), steps / unit)
    if isinstance(times, Constant) and isinstance(unit, Constant):
        gaps = pt.as_tensor(schedule.gaps_in_units(times.data, float(unit.data)))
    return gaps, unit


def process_parameters(
    given: dict[str, Any], time_units: str, value_units: str
) -> dict[str, TensorVariable]:
    """phi or tau, theta, and sigma2 or sd, as tensors. Those not ``given`` are None there."""
    for first, second in (("phi", "tau"), ("sigma2", "sd")):
        if (given[first] is None) == (given[second] is None):
            raise InputError(f"Give either {first} or {second}, since each follows from the other.")
    if given["theta"] is None:
        raise InputError("Give theta. A damped random walk (iAR) has theta=0.")
    parameters = {name: value for name, value in given.items() if value is not None}
    for name, value in parameters.items():
        if is_symbolic(value):
            continue
        if name == "tau":
            parameters[name] = _as_timescale(value, time_units)
        elif name == "sd":
            parameters[name] = as_known(value, "sd", error_unit(value_units))
        elif name == "sigma2":
            parameters[name] = as_variance(value, value_units)
    return {name: real(value) for name, value in parameters.items()}


def _as_timescale(tau: Any, time_units: str) -> np.ndarray:
    numbers, units = as_times(tau, time_units)
    if units in ("", time_units):
        return numbers
    one = np.timedelta64(1, "D") if units == "d" else 1 * tau.unit
    return numbers * as_duration(one, "tau", time_units)


def process(
    parameters: dict[str, TensorVariable], gaps: TensorVariable, time_unit: Any
) -> list[TensorVariable]:
    """φ, θ, σ² and the gaps. At θ = 0, gaps below 1 are met by a change to a smaller time unit."""
    theta = parameters["theta"]
    if "tau" in parameters:
        log_phi = -time_unit / parameters["tau"]
        phi, complement = pt.exp(log_phi), -pt.expm1(2 * log_phi)
    else:
        phi = parameters["phi"]
        complement = (1 - phi) * (1 + phi)
    if "sd" in parameters:  # the square keeps its sign, so that a negative sd is refused
        variance = parameters["sd"] * abs(parameters["sd"])
        sigma2 = variance * complement / (1 + 2 * phi * theta + theta**2)
    else:
        sigma2 = parameters["sigma2"]
    if present_value(theta) is None or (isinstance(gaps, Constant) and (gaps.data >= 1).all()):
        return [phi, theta, sigma2, gaps]
    least = pt.concatenate([gaps.ravel(), pt.ones(1)]).min()
    step = pt.switch(pt.eq(theta, 0).all() & (least > 0), least, 1.0)
    shrink = pt.expm1(2 * step * pt.log(pt.maximum(phi, 1e-300))) / (phi**2 - 1)
    sigma2 = sigma2 * pt.switch(step < 1, shrink, 1.0)
    return [phi**step, theta, sigma2, pt.switch(gaps >= step, pt.maximum(gaps / step, 1), 0)]
