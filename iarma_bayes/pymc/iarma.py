"""The IARMA distribution."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from ..base.errors import InputError
from ..data.arrays import as_duration
from ..data.units import error_unit, value_unit
from . import arguments
from .iarma_rv import IARMARV, RANGES, Table, in_range
from .latent import latent_process
from .layout import Layout
from .op import iarma_loglik
from .series import (
    Description,
    SeriesDistribution,
    described,
    is_scalar,
    mean_as_support_point,
    measured,
)
from .time_units import warn_of_mixed_units


class IARMA(SeriesDistribution):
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
        Increasing times, or with ``groups`` times in any order. Dates are counted in days. A batch
        shares one time unit. Rows may share a time if their ``error`` is above 0.
    mu : tensor_like of float, default 0
        The mean: a scalar, or shape (..., N) or (..., 1).
    error : tensor_like of float, optional
        Measurement standard deviations, shaped like ``mu``.
    time_unit : float, optional
        The unit of time for ``phi``, ``theta`` and ``sigma2``. It defaults to the smallest gap
        when the variable is made, and ``pm.set_data`` does not change it. Gaps can be smaller
        only where ``theta`` is 0.
    tau : tensor_like of float, optional
        In place of ``phi``: the timescale in the units of the times, so φ = exp(−time_unit/τ).
    sd : tensor_like of float, optional
        In place of ``sigma2``: the standard deviation of X.
    groups : array_like, shape (N,), optional
        A label for each row. Groups are independent series with one time unit, which defaults to
        the smallest gap within a group. Each parameter is then a scalar, or has an entry for each
        row and is constant within a group, as ``tau[index]`` is.

    Raises
    ------
    InputError
        If the times are out of order, ``time_unit`` exceeds the smallest gap, or lengths differ.
        Times that break these rules after ``pm.set_data`` give a logp of −inf. With groups or tied
        times, any change to the times or the groups is refused.

    Warns
    -----
    UserWarning
        If another variable of the model has the same ``phi`` or ``theta`` in another time unit.

    Notes
    -----
    Quantities are converted to the unit of ``observed``, or else of ``mu``. Masked values in
    ``observed`` are imputed; elsewhere they are refused.

    ``pm.compute_log_likelihood`` gives one joint term for the whole series, which is useless for
    LOO. Use `iarma_bayes.add_log_likelihood`. To predict from the values, use
    `iarma_bayes.conditional`.

    Examples
    --------
    >>> with pm.Model():
    ...     phi, theta = pm.Uniform("phi"), pm.Uniform("theta")
    ...     sigma2 = pm.HalfNormal("sigma2", 1)
    ...     y = IARMA("y", phi, theta, sigma2, times=[0, 1, 3.5], observed=[0.3, 0.5, -0.1])
    """

    rv_op = IARMARV()
    positional = ("phi", "theta", "sigma2", "times", "mu", "error", "time_unit")
    support_point = mean_as_support_point

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        variable = super().__new__(cls, name, *args, **kwargs)
        warn_of_mixed_units(variable)
        return variable

    @classmethod
    def dist(
        cls,
        phi: Any = None,
        theta: Any = None,
        sigma2: Any = None,
        times: Any = None,
        mu: Any = 0.0,
        error: Any = None,
        time_unit: Any = None,
        *,
        tau: Any = None,
        sd: Any = None,
        groups: Any = None,
        **kwargs: Any,
    ) -> Any:
        if times is None:
            raise InputError("Give times, with one time for each value.")
        units = kwargs.pop("value_units", "") or value_unit(sigma2, mu, sd, error)
        is_latent = kwargs.pop("is_latent", False)
        times, time_units = arguments.time_axis(times)
        if time_unit is not None and not isinstance(time_unit, Variable):
            time_unit = as_duration(time_unit, "time_unit", time_units)
        given = {"phi": phi, "tau": tau, "theta": theta, "sigma2": sigma2, "sd": sd}
        parameters = arguments.process_parameters(given, time_units, units)
        description = Description(times, time_units, units, is_scalar(mu, units))
        description.coefficients = {
            name: value
            for name, value in parameters.items()
            if name in ("phi", "theta") and not arguments.is_zero(value)
        }

        if groups is None and not is_latent and not arguments.has_ties(times):
            gaps, unit = arguments.gaps_of(times, time_unit, parameters["theta"])
            if (known_unit := arguments.present_value(unit)) is not None:
                description.time_unit = float(known_unit)
            process = arguments.process(parameters, gaps, unit)
            rv = super().dist([*process, *measured(times, mu, error, units, kwargs)], **kwargs)
            return described(rv, description)

        layout = Layout.of(times, groups)
        if groups is None and any(value.ndim for value in parameters.values()):
            raise InputError(
                "With tied times, and in IARMA.latent, the parameters must be scalars. For several "
                "series, give groups."
            )
        description.labels = None if groups is None else layout.labels
        gaps, description.time_unit = layout.gaps(time_unit, parameters["theta"])
        process = arguments.process(layout.by_group(parameters), gaps, description.time_unit)
        size = layout.epochs.size
        mu = arguments.column("mu", mu, "means", units, size)
        error = arguments.column("error", error, "errors", error_unit(units), size)
        mean, variances = measured(pt.zeros(size), mu, error, units, kwargs)
        if not is_latent:
            layout.check_ties(variances)
        rv = Table.dist([*process, layout.checked_epochs(), mean, variances], **kwargs)
        return described(rv, description)

    @classmethod
    def latent(
        cls,
        name: str,
        phi: Any = None,
        theta: Any = None,
        sigma2: Any = None,
        times: Any = None,
        mu: Any = 0.0,
        *,
        time_unit: Any = None,
        tau: Any = None,
        sd: Any = None,
        groups: Any = None,
        dims: str | tuple[str] | None = None,
    ) -> TensorVariable:
        """Add ``mu`` + X to the current model in non-centred form, and return it.

        The series is a Deterministic. The free variable is ``{name}_innovations``, which has a
        standard normal for each distinct time of each group. The prior is that of an unobserved
        `IARMA`, but NUTS mixes faster where each observation says little, as small counts do.

        The arguments are those of `IARMA`. Rows at one time share their value of X. The times are
        fixed, and there are no batch dimensions or second derivatives.
        """
        options = {"tau": tau, "sd": sd, "groups": groups, "time_unit": time_unit}
        centred = cls.dist(phi, theta, sigma2, times, mu, **options, is_latent=True)
        phi, theta, sigma2, gaps, epochs, mean, _ = centred.owner.op.dist_params(centred.owner)
        count = int(gaps.shape[0].eval(mode="FAST_COMPILE")) + 1
        z = pm.Normal(f"{name}_innovations", shape=count)
        process = latent_process(z, gaps, phi, theta, sigma2)
        variable = pm.Deterministic(name, mean + process[epochs], dims=dims)
        variable.tag.centred, centred.tag.description.name = centred, variable.name
        warn_of_mixed_units(variable)
        return variable

    def logp(value: Any, phi: Any, theta: Any, sigma2: Any, gaps: Any, mu: Any, r: Any) -> Any:
        total = iarma_loglik(value - mu, gaps, r, phi, theta, sigma2)
        return check_parameters(total, *in_range(phi, theta, sigma2), msg=RANGES)
