"""The IARMA distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from ..base.errors import InputError
from ..core.recursion import colour
from ..data import schedule
from ..data.arrays import as_duration, as_times
from .op import KERNEL_VERSION, loglik


def _draw(rng: Any, phi: Any, theta: Any, sigma2: Any, gaps: Any, mu: Any, r: Any) -> np.ndarray:
    z = rng.standard_normal(mu.size)
    logs = np.log(phi.item()), np.log(theta.item())
    return mu + colour(z, gaps.copy(), r.copy(), logs[0], logs[1], sigma2.item())


class IARMARV(RandomVariable):
    """Parameters: φ, θ, σ², the gaps in time units, the mean and the measurement variances."""

    name = "iarma"
    signature = "(),(),(),(m),(n),(n)->(n)"
    dtype = "float64"
    _print_name = ("IARMA", "\\operatorname{IARMA}")

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        cores = [p.shape[p.ndim - n :] for p, n in zip(parameters, self.ndims_params, strict=True)]
        pairs = list(zip(parameters, cores, strict=True))
        if size is None:
            size = np.broadcast_shapes(*(p.shape[: p.ndim - len(core)] for p, core in pairs))
        full = [np.broadcast_to(p, (*size, *core)) for p, core in pairs]
        draws = np.empty(full[-1].shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            for index in np.ndindex(*size):
                draws[index] = _draw(rng, *(p[index] for p in full))
        return draws


_compiled_draw = numba_njit(_draw)


@numba_core_rv_funcify.register(IARMARV)
def _for_numba(op: IARMARV, node: Any) -> tuple[Any, int]:
    @numba_njit
    def draw(rng: Any, phi: Any, theta: Any, sigma2: Any, gaps: Any, mu: Any, r: Any) -> Any:
        return _compiled_draw(rng, np.array(phi), np.array(theta), np.array(sigma2), gaps, mu, r)

    return draw, KERNEL_VERSION


class IARMA(pm.Continuous):
    r"""The irregularly observed ARMA(1, 1) process of Ojeda, Palma, Eyheramendy and Elorrieta.

    With gaps :math:`\Delta_n \ge 1` in time units,

    .. math::

        X_{n+1} = \phi^{\Delta_{n+1}} X_n + \varepsilon_{n+1}
                  + \frac{\theta^{\Delta_{n+1}}}{c_n} \varepsilon_n,
        \qquad \varepsilon_n \sim N(0, \sigma^2 c_n),

    and the observed series is ``mu`` + X + Normal(0, ``error``). The last axis is time; any others
    are batch dimensions. The logp and its gradient cost O(N).

    Parameters
    ----------
    phi, theta : tensor_like of float
        Autoregressive and moving-average coefficients per time unit, each in [0, 1).
    sigma2 : tensor_like of float
        Innovation variance, above 0.
    times : array_like or pm.Data, shape (N,) or (..., N)
        Strictly increasing times. Dates are counted in days. A batch shares one time unit.
    mu : tensor_like of float, default 0
        The mean: a scalar, or shape (..., N) or (..., 1).
    error : tensor_like of float, optional
        Measurement standard deviations, shaped like ``mu``.
    time_unit : float, optional
        The unit of time for ``phi``, ``theta`` and ``sigma2``. It defaults to the smallest gap.

    Raises
    ------
    InputError
        If the times do not increase, ``time_unit`` exceeds the smallest gap, or lengths differ.
        Times that break these rules after ``pm.set_data`` give a logp of −inf.

    Notes
    -----
    ``pm.compute_log_likelihood`` gives one joint term for the whole series, which is useless for
    LOO. Use `iarma_bayes.add_log_likelihood`.

    Examples
    --------
    >>> with pm.Model():
    ...     phi, theta = pm.Uniform("phi"), pm.Uniform("theta")
    ...     sigma2 = pm.HalfNormal("sigma2", 1)
    ...     y = IARMA("y", phi, theta, sigma2, times=[0, 1, 3.5], observed=[0.3, 0.5, -0.1])
    """

    rv_op = IARMARV()

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        rv = super().__new__(cls, name, *args, **kwargs)
        if kwargs.get("observed") is not None and rv in pm.modelcontext(None).rvs_to_values:
            _check_length("observed", pm.modelcontext(None).rvs_to_values[rv], rv.type.shape[-1])
        return rv

    @classmethod
    def dist(
        cls,
        phi: Any,
        theta: Any,
        sigma2: Any,
        times: Any,
        mu: Any = 0.0,
        error: Any = None,
        time_unit: Any = None,
        **kwargs: Any,
    ) -> Any:
        times, gaps = _schedule(times, time_unit)
        mu, error = _real(mu), _real(0.0 if error is None else error)
        _check_length("mu", mu, times.type.shape[-1], or_one=True)
        _check_length("error", error, times.type.shape[-1], or_one=True)
        along = pt.zeros_like(times)
        # error·|error| keeps the sign, so the kernel can refuse a negative error.
        parameters = [
            *map(_real, (phi, theta, sigma2)),
            gaps,
            mu + along,
            error * abs(error) + along,
        ]
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return pt.full(rv.shape if rv_size_is_none(size) else (*size, rv.shape[-1]), parameters[4])

    def logp(value: Any, phi: Any, theta: Any, sigma2: Any, gaps: Any, mu: Any, r: Any) -> Any:
        return check_parameters(
            loglik(value - mu, gaps, r, phi, theta, sigma2),
            phi >= 0,
            phi < 1,
            theta >= 0,
            theta < 1,
            sigma2 > 0,
            msg="0 <= phi < 1, 0 <= theta < 1, sigma2 > 0",
        )


def _real(value: Any) -> Any:
    if not isinstance(value, Variable | list | tuple):
        value = np.asarray(value, dtype=float)  # PyTensor would keep 0.5 as a float32
    return pt.as_tensor(value).astype("float64")


def _check_length(name: str, value: Any, length: int | None, or_one: bool = False) -> None:
    given = value.type.shape[-1] if value.ndim else 1
    if None not in (given, length) and given != length and not (or_one and given == 1):
        raise InputError(
            f"There are {length} times, but {name} has length {given}. Make them equal."
        )


def _schedule(times: Any, time_unit: Any) -> tuple[Any, Any]:
    """The times and the gaps in time units, checked now as far as their values are known."""
    units = ""
    if isinstance(times, Constant):
        times = times.data
    if not isinstance(times, Variable):
        times, units = as_times(times)
    if not times.ndim:
        raise InputError("times must be a list, with one time for each value.")
    known_unit = None
    if time_unit is not None and not isinstance(time_unit, Variable):
        time_unit = known_unit = as_duration(time_unit, "time_unit", units)
    if isinstance(times, SharedVariable):
        schedule.choose_unit(times.get_value(), known_unit)
    elif isinstance(times, np.ndarray):
        unit = schedule.choose_unit(times, known_unit)
        if not isinstance(time_unit, Variable):
            return pt.as_tensor(times), pt.as_tensor(schedule.gaps_in_units(times, unit))
    times = _real(times)
    steps = pt.diff(times)
    unit = abs(steps.min()) if time_unit is None else _real(time_unit)
    slack = pt.minimum(4 * np.finfo(float).eps * abs(times).max(), 1e-3 * unit)
    return times, pt.switch(steps >= unit - slack, pt.maximum(steps / unit, 1), 0)
