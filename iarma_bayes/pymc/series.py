"""What the distributions of whole series share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.extending import register_jitable
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.shape_utils import convert_shape, rv_size_is_none
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ..core.jit import Kernel
from ..core.smoother import simulate
from ..data.arrays import as_numbers, unit_of
from ..data.units import error_unit
from ..model.maths import Number
from . import arguments
from .op import KERNEL_VERSION


class SeriesRV(RandomVariable):
    """Parameters: those of a process, the gaps, the mean and the measurement variances.

    ``draw`` takes a generator and one of each. ``block`` turns the process's parameters into its
    one block, which is of second order if ``n_second_order`` is 1; see `core.transitions`.
    """

    dtype = "float64"
    draw: Callable[..., np.ndarray]
    block: Callable[..., tuple[Number, ...]]
    n_second_order: int

    def rng_fn(self, rng: np.random.Generator, *given: Any) -> np.ndarray:
        *parameters, size = given
        cores = [p.shape[p.ndim - n :] for p, n in zip(parameters, self.ndims_params, strict=True)]
        zipped = list(zip(parameters, cores, strict=True))
        if size is None:
            size = np.broadcast_shapes(*(p.shape[: p.ndim - len(core)] for p, core in zipped))
        full = [np.broadcast_to(p, (*size, *core)) for p, core in zipped]
        draws = np.empty(full[-1].shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            for index in np.ndindex(*size):
                draws[index] = type(self).draw(rng, *(p[index] for p in full))
        return draws


@register_jitable
def draw_series(
    rng: np.random.Generator,
    blocks: np.ndarray,
    n_second_order: int,
    gaps: np.ndarray,
    mu: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    """One series. Python can call this, and so can PyTensor's compiled code."""
    if r.size != mu.size or gaps.size != mu.size - 1:
        raise ValueError("The series needs one time, and one error, for each value")
    if not (np.all(gaps >= 0.0) and np.all(r >= 0.0)):
        raise ValueError("The series needs increasing times, and no negative error")
    z = rng.standard_normal(mu.size)
    return mu + simulate(blocks, n_second_order, z[:0], z, r.copy(), gaps.copy())


def register_for_numba(kind: type[SeriesRV], *kernels: Kernel) -> None:
    """Let PyTensor's Numba backend draw from a kind of variable, which calls these ``kernels``."""

    @numba_core_rv_funcify.register(kind)
    def _for_numba(op: SeriesRV, node: Apply) -> tuple[Any, int]:
        for kernel in kernels or (simulate,):
            kernel.prepare()
        return numba_njit(kind.draw), KERNEL_VERSION


@dataclass(eq=False)
class Description:
    """What a series was made from, as far as its parameters no longer show it.

    ``time_units`` and ``value_units`` are physical units, or "". ``labels`` are those of any
    groups. ``coefficients`` has φ and θ if they were given, per ``time_unit``, and are not 0.
    """

    times: TensorVariable
    time_units: str
    value_units: str
    has_scalar_mean: bool
    labels: list[object] | None = None
    time_unit: float | None = None
    coefficients: dict[str, TensorVariable] = field(default_factory=dict)
    name: str = ""


def described(result: Any, description: Description) -> Any:
    """Attach a description to the ``result`` of ``dist``: a variable, or a generator and one."""
    variable = result[-1] if isinstance(result, tuple) else result
    variable.tag.description = description
    return result


def whole_series(variable: TensorVariable) -> TensorVariable:
    """The series of which this is the observed part, or the non-centred form; or else itself."""
    if variable.owner and isinstance(variable.owner.op, PartialObservedRV):
        return variable.owner.inputs[0]
    return getattr(variable.tag, "centred", variable)


def description_of(variable: TensorVariable) -> Description | None:
    """That of a model's variable, if it is a series or a part of one."""
    return getattr(whole_series(variable).tag, "description", None)


def is_scalar(mu: Any, units: str) -> bool:
    """Whether a mean is one number for all the times."""
    return all(arguments.along(mu, "means", units).type.broadcastable)


class SeriesDistribution(pm.Continuous):
    """``positional`` names the arguments of ``dist``."""

    positional: tuple[str, ...]

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip(cls.positional, args, strict=False))
        if (observed := kwargs.get("observed")) is None or given.keys() & kwargs.keys():
            rv = super().__new__(cls, name, *args, **kwargs)
        else:
            given |= kwargs
            if not arguments.is_symbolic(observed):
                given["observed"] = as_numbers(observed, "values")
            rv = super().__new__(cls, name, value_units=unit_of(observed), **given)
        model = pm.modelcontext(None)
        if rv in model.observed_RVs:
            arguments.check_length("observed", model.rvs_to_values[rv], rv.type.shape[-1])
        is_imputed = rv not in model.rvs_to_values
        if description := description_of(model[f"{rv.name}_observed"] if is_imputed else rv):
            description.name = rv.name
            if is_imputed:  # the variable that is returned joins the two parts
                rv.tag.description = description
        return rv


def measured(times: Any, mu: Any, error: Any, units: str, options: dict[str, Any]) -> list[Any]:
    """The mean and the measurement variances at the ``times``, given the options of ``dist``."""
    batched = len(convert_shape(options.get("shape")) or ()) > 1 or options.get("size") is not None
    mu = arguments.along(mu, "means", units)
    error = arguments.along(0.0 if error is None else error, "errors", error_unit(units))
    for name, value in {"mu": mu, "error": error}.items():
        arguments.check_length(name, value, times.type.shape[-1], or_one=True)
        if not batched:
            arguments.check_no_column(name, value, times)
    along = pt.zeros_like(times)
    # error·|error| keeps the sign, so the kernel can refuse a negative error.
    return [mu + along, error * abs(error) + along]


def mean_as_support_point(rv: Any, size: Any, *parameters: Any) -> Any:
    return pt.full(rv.shape if rv_size_is_none(size) else (*size, rv.shape[-1]), parameters[-2])
