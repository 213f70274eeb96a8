"""The DHO distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from ..data.arrays import as_duration, unit_of
from ..data.units import error_unit, value_unit
from . import arguments
from .op import blocks_loglik
from .series import (
    Description,
    SeriesDistribution,
    SeriesRV,
    described,
    draw_series,
    is_scalar,
    mean_as_support_point,
    measured,
    register_for_numba,
)


def _draw(
    rng: np.random.Generator,
    a1: float,
    a2: float,
    share: float,
    variance: float,
    gaps: np.ndarray,
    mu: np.ndarray,
    r: np.ndarray,
) -> np.ndarray:
    if not (a1 > 0 and a2 > 0 and 0 <= share <= 1 and variance > 0):
        raise ValueError("DHO needs quasi_period > 0, quality > 0, 0 <= ma_share <= 1 and sd > 0")
    return draw_series(rng, np.array([[a1, a2, share, variance]]), 1, gaps, mu, r)


class DHORV(SeriesRV):
    """The process has the four numbers of a second-order block."""

    name = "dho"
    signature = "(),(),(),(),(m),(n),(n)->(n)"
    _print_name = ("DHO", "\\operatorname{DHO}")
    draw, block, n_second_order = staticmethod(_draw), staticmethod(lambda *numbers: numbers), 1


register_for_numba(DHORV)


class DHO(SeriesDistribution):
    r"""CARMA(2, 1), the damped harmonic oscillator, at any times.

    .. math::

        X'' + a_1 X' + a_2 X = b_0 \varepsilon + b_1 \varepsilon',
        \qquad a_2 = (2\pi / P)^2, \qquad a_1 = \sqrt{a_2} / Q,

    and the observed series is ``mu`` + X + Normal(0, ``error``). The last axis is time; any others
    are batch dimensions. The logp and its gradient cost O(N), and are smooth through critical
    damping. All else is as for `IARMA`, but that there is no time unit, and there are no groups or
    tied times.

    Parameters
    ----------
    quasi_period : tensor_like of float
        P, the period without damping, in the units of the times.
    quality : tensor_like of float
        Q, above 0. Critical damping is at ½, and below it nothing oscillates.
    ma_share : tensor_like of float
        The share of the variance that comes from b₁, in [0, 1]. At 0 the process is a smooth,
        driven oscillator. At ½, with Q above ½, it is CiAR.
    sd : tensor_like of float
        The standard deviation of X.
    times : array_like or pm.Data, shape (N,) or (..., N)
        Strictly increasing times. Dates are counted in days.
    mu : tensor_like of float, default 0
    error : tensor_like of float, optional
        The mean, and the measurement standard deviations: scalars, or shape (..., N) or (..., 1).

    Raises
    ------
    InputError
        If the times do not increase, or lengths differ.

    Notes
    -----
    The posterior often has a mode at each of several periods, and NUTS stays in one.
    ``fit(model="dho")`` finds and weighs them.

    Examples
    --------
    >>> with pm.Model():
    ...     period, quality = pm.LogNormal("period", 1, 0.2), pm.LogNormal("quality", 1, 1)
    ...     y = DHO("y", period, quality, 0.5, 1.0, times=[0, 1, 3.5], observed=[0.3, 0.5, -0.1])
    """

    rv_op = DHORV()
    positional = ("quasi_period", "quality", "ma_share", "sd", "times", "mu", "error")
    support_point = mean_as_support_point

    @classmethod
    def dist(
        cls,
        quasi_period: Any,
        quality: Any,
        ma_share: Any,
        sd: Any,
        times: Any,
        mu: Any = 0.0,
        error: Any = None,
        **kwargs: Any,
    ) -> Any:
        units = kwargs.pop("value_units", "") or value_unit(1.0, mu, sd, error)
        times, time_units = arguments.time_axis(times)
        arguments.check_increasing(times)
        if unit_of(quasi_period):
            quasi_period = as_duration(quasi_period, "quasi_period", time_units)
        frequency = 2 * np.pi / arguments.real(quasi_period)
        sd = arguments.along(sd, "sd", error_unit(units))
        # Squares keep their signs, so that a negative period or sd is refused.
        process = frequency / arguments.real(quality), frequency * abs(frequency)
        given = *process, arguments.real(ma_share), sd * abs(sd), pt.diff(times)
        rv = super().dist([*given, *measured(times, mu, error, units, kwargs)], **kwargs)
        return described(rv, Description(times, time_units, units, is_scalar(mu, units)))

    def logp(
        value: Any, a1: Any, a2: Any, share: Any, variance: Any, gaps: Any, mu: Any, r: Any
    ) -> Any:
        block = pt.stack(pt.broadcast_arrays(a1, a2, share, variance), axis=-1)[..., None, :]
        return check_parameters(
            blocks_loglik(value - mu, gaps, r, block, count=1, n_second_order=1),
            a1 > 0,
            a2 > 0,
            share >= 0,
            share <= 1,
            variance > 0,
            msg="quasi_period > 0, quality > 0, 0 <= ma_share <= 1, sd > 0",
        )
