"""Series drawn from the model."""

from typing import Any

import numpy as np

from ..base.errors import InputError, check_choice, check_count
from ..base.limits import check_simulations
from ..data import schedule
from ..data.arrays import as_duration, as_times, unit_of
from ..data.units import as_known, as_variance, error_unit, value_unit
from ..inference.simulation import iarma_series
from ..model.noise import variances as noise_variances
from ..model.settings import NOISES


def simulate(
    times: Any,
    phi: float,
    theta: float,
    sigma2: float,
    *,
    mu: Any = 0.0,
    errors: Any = None,
    time_unit: Any = None,
    size: int | None = None,
    seed: int | np.random.Generator | None = None,
    jitter: float = 0.0,
    error_scale: float = 1.0,
    noise: str = "gaussian",
    nu: float | None = None,
    log: bool = False,
    limits: Any = None,
) -> np.ndarray:
    """Draw an iARMA series at ``times`` (N,): shape (N,), or (``size``, N).

    ``mu`` and ``errors`` (measurement standard deviations) are scalars or (N,). Values come in the
    order of the times given. Raises InputError for repeated times or parameters out of range.
    Quantities are converted to the unit of ``mu``, or of the first other one that has any.

    The noise has the scale √((``error_scale``·error)² + ``jitter``²), and with ``noise="student"``
    ``nu`` degrees of freedom. With ``log``, all but ``errors`` and ``limits`` describe the
    logarithm of the values. A value below ``limits`` (a scalar or (N,)) is replaced by it, so the
    mask for `fit` is ``upper_limits=values <= limits``.
    """
    t, time_units = as_times(times)
    if t.ndim != 1 or not t.size:
        raise InputError("times must be a one-dimensional list with at least one entry.")
    count = 1 if size is None else check_count("size", size, 1)
    check_simulations("series", count, t.size)
    value_units = value_unit(sigma2, mu, limits, errors, jitter)
    sigma2 = float(as_variance(sigma2, value_units))
    if unit_of(jitter):
        jitter = float(as_known(jitter, "jitters", error_unit(value_units)))
    if not (0 <= phi < 1 and 0 <= theta < 1 and 0 < sigma2 < np.inf):
        raise InputError(
            f"phi and theta must lie in [0, 1) and sigma2 above 0, not {phi}, {theta} and {sigma2}."
        )
    mean = as_known(mu, "means", value_units)
    quoted = as_known(0 if errors is None else errors, "errors", error_unit(value_units))
    floor = as_known(-np.inf if limits is None else limits, "limits", value_units)
    shapes_match = {mean.shape, quoted.shape, floor.shape} <= {(), t.shape}
    if not (shapes_match and np.all((quoted >= 0) & (quoted < np.inf))):
        raise InputError(
            "mu, errors and limits must be one number, or one for each time; no error below 0."
        )
    _check_noise(noise, nu, jitter, error_scale, limits)
    order = np.argsort(t)
    unit = None if time_unit is None else as_duration(time_unit, "time_unit", time_units)
    unit = schedule.choose_unit(t[order], unit)
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((count, t.size))
    gaps = schedule.gaps_in_units(t[order], unit)

    def variances(errors: np.ndarray) -> np.ndarray:
        scales = {"jitter": jitter, "error_scale": error_scale}
        inflation = nu / rng.chisquare(nu, series.shape) if nu else np.ones(series.shape)
        return noise_variances(errors**2, scales) * inflation

    # The error of a logarithm depends on the signal, so there it is added afterwards.
    r = np.zeros(series.shape) if log else np.ascontiguousarray(variances(quoted)[:, order])
    series[:, order] = iarma_series(phi, theta, sigma2, gaps, r, series)
    series += mean
    if log:
        noise_sd = np.sqrt(variances(quoted / np.exp(series)))
        series = np.exp(series + noise_sd * rng.standard_normal(series.shape))
    return np.maximum(series[0] if size is None else series, floor)


def _check_noise(noise: str, nu: float | None, jitter: float, scale: float, limits: object) -> None:
    check_choice("noise", noise, NOISES)
    if (noise == "student") != (nu is not None) or (nu is not None and not 0 < nu < np.inf):
        raise InputError("Student-t noise needs both noise student and nu, a number above 0.")
    for name, value in {"jitter": jitter, "error_scale": scale, "limits": limits}.items():
        if isinstance(value, bool):
            raise InputError(f"To simulate, {name} must be a number, not {value}.")
    if not (0 <= jitter < np.inf and 0 < scale < np.inf):
        raise InputError("jitter must be 0 or more, and error_scale above 0.")
