"""Series drawn from the model."""

from typing import Any

import numpy as np

from ..base.errors import InputError, check_count
from ..data import schedule
from ..data.arrays import as_duration, as_numbers, as_times
from ..model.parameter import Sets
from ..model.parts import Parts
from ..model.settings import Settings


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
) -> np.ndarray:
    """Draw an iARMA series at ``times`` (N,): shape (N,), or (``size``, N).

    ``mu`` and ``errors`` (measurement standard deviations) are scalars or (N,). Values come in the
    order of the times given. Raises InputError for repeated times or parameters out of range.
    """
    t, units = as_times(times)
    if t.ndim != 1 or not t.size:
        raise InputError("times must be a one-dimensional list with at least one entry.")
    if not (0 <= phi < 1 and 0 <= theta < 1 and 0 < sigma2 < np.inf):
        raise InputError(
            f"phi and theta must lie in [0, 1) and sigma2 above 0, not {phi}, {theta} and {sigma2}."
        )
    mean, noise = as_numbers(mu, "means"), as_numbers(0 if errors is None else errors, "errors")
    if {mean.shape, noise.shape} - {(), t.shape} or not np.all((noise >= 0) & (noise < np.inf)):
        raise InputError(
            "mu and errors must be one number, or one for each time; no error below 0."
        )
    order = np.argsort(t)
    unit = None if time_unit is None else as_duration(time_unit, "time_unit", units)
    unit = schedule.choose_unit(t[order], unit)
    count = 1 if size is None else check_count("size", size, 1)
    values = {"tau": -unit / np.log(phi) if phi else 0, "theta": theta, "sigma2": sigma2}
    sets = Sets({name: np.full(count, float(value)) for name, value in values.items()})
    r = np.broadcast_to(np.broadcast_to(noise, t.shape)[order] ** 2, (count, t.size))
    draws = np.random.default_rng(seed).standard_normal((count, t.size))
    gaps, process = schedule.gaps_in_units(t[order], unit), Parts.of(Settings()).process
    draws[:, order] = process.colour(gaps, unit, sets, r, draws)
    return mean + (draws[0] if size is None else draws)
