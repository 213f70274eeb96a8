"""Prediction from the posterior of a user's own model, given the values of the series."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from ..base.errors import InputError
from ..base.limits import check_simulations
from ..core import smoother
from ..core.epochs import pool
from ..data import schedule
from ..data.arrays import as_times
from ..data.units import error_unit
from . import arguments
from .layout import group_numbers
from .posterior import Group, SeriesDraws
from .series import Description, description_of, whole_series

_NOTHING = np.zeros(0)


def conditional(
    idata: xr.DataTree,
    times: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    mu: ArrayLike | TensorVariable | None = None,
    error: ArrayLike | TensorVariable | None = None,
    joint: bool = True,
    var_name: str | None = None,
    model: pm.Model | None = None,
    seed: int | np.random.Generator | None = None,
) -> xr.DataArray:
    """Draw an `IARMA` or `DHO` at new times, given its values, once for each posterior draw.

    ``pm.set_data`` with ``pm.sample_posterior_predictive`` draws a new series, which ignores the
    values. This continues and fills in the series itself, whether it is observed or latent.

    Parameters
    ----------
    idata : DataTree
        With the posterior of the model.
    times : array_like, shape (T,)
        The new times, in any order.
    groups : array_like, shape (T,), or one label
        The group of each time, if the series has groups. A label that it lacks starts a new series,
        which needs parameters that all groups share.
    mu : tensor_like, scalar or shape (T,), optional
        The mean at the new times, which can depend on the model's variables. It defaults to that
        of the series, if that is a scalar.
    error : tensor_like, scalar or shape (T,), optional
        The standard deviations of new measurements. Without them, the draws have no noise.
    joint : bool, default True
        Whether each draw is one path. With ``theta`` above 0, a path must come after the last time
        of its group, in steps of at least one time unit. If False, any times will do: each is
        drawn by itself, and with ``theta`` above 0, one that is within a time unit of a value takes
        the place of that value.
    var_name : str, optional
        The series, if the model has several.
    model : pm.Model, optional
        It defaults to the current one.
    seed : int or Generator, optional

    Returns
    -------
    DataArray
        Its dims are chain, draw and row. Each row has the coordinate ``time``, and any ``group``.

    Raises
    ------
    InputError
        If the series is a batch, the posterior lacks a variable, or the rules above are broken.
    """
    model, rng = pm.modelcontext(model), np.random.default_rng(seed)
    variable, description = _series(model, var_name)
    new = _new_times(times, description)
    numbers, labels = _new_groups(groups, new.size, description)
    posterior = idata["posterior"].to_dataset()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    check_simulations("draws", shape[0] * shape[1], new.size)
    if mu is None and not description.has_scalar_mean:
        raise InputError(f"The mean of {description.name} varies by row. Give mu at the new times.")
    extras = [
        arguments.column("mu", mu, "means", description.value_units, new.size),
        arguments.column("error", error, "errors", error_unit(description.value_units), new.size),
    ]
    draws = SeriesDraws(variable, model, posterior, extras)
    mean, errors = (array.reshape(len(array), -1) for array in draws.extras)
    if not (errors >= 0).all():
        raise InputError("error must not be negative.")
    values = np.zeros((draws.count, new.size)) + (draws.mu[:, :1] if mu is None else mean)
    values += errors * rng.standard_normal(values.shape)

    histories, old = list(draws.groups()), _old_times(description, draws)
    unit = _time_unit(histories, old, description)
    places = {label: k for k, label in enumerate(description.labels or [None])}
    for number, label in enumerate(labels):
        if label in places:
            history = histories[places[label]]
            known = old[history.rows[history.ends - 1]]
        elif all(np.array_equal(other.blocks, histories[0].blocks) for other in histories):
            history, known = histories[0], _NOTHING
        else:
            raise InputError(
                f"{description.name} has no group {label!r}, and its parameters differ by group. "
                "For a new group, add an IARMA with its own parameters to the model, and draw that "
                "with pm.sample_posterior_predictive."
            )
        distinct, repeats = np.unique(new[numbers == number], return_inverse=True)
        draw = _paths if joint else _marginal_draws
        values[:, numbers == number] += draw(history, known, distinct, unit, rng)[:, repeats]

    coords: dict[str, Any] = {dim: posterior[dim] for dim in ("chain", "draw")}
    coords["time"] = "row", new
    if groups is not None:
        coords["group"] = "row", np.fromiter(labels, object)[numbers]
    return xr.DataArray(
        values.reshape(*shape, -1), coords, ["chain", "draw", "row"], description.name
    )


def _series(model: pm.Model, name: str | None) -> tuple[TensorVariable, Description]:
    """The variable of this name, or the only series. Of an imputed one, its observed part."""
    series = {}
    for variable in (*model.free_RVs, *model.deterministics, *model.observed_RVs):
        if (description := description_of(variable)) is not None:
            series[description.name] = variable, description
    if name is None and len(series) == 1:
        [name] = series
    if name not in series:
        raise InputError(
            f"Expected var_name to name one IARMA or DHO; the model has {list(series)}."
        )
    if whole_series(series[name][0]).ndim > 1:
        raise InputError(f"{name} is a batch of series. Write it as one IARMA with groups.")
    return series[name]


def _new_times(times: ArrayLike, description: Description) -> np.ndarray:
    new, units = as_times(times, description.time_units)
    if units not in ("", description.time_units):
        kind = f"in {description.time_units}" if description.time_units else "plain numbers"
        raise InputError(f"The times of the series are {kind}. Give the new times in the same way.")
    new = np.atleast_1d(new)
    if new.ndim != 1 or not new.size or not np.isfinite(new).all():
        raise InputError("The times to predict at must be a list of one or more finite numbers.")
    return new


def _new_groups(
    groups: ArrayLike | None, size: int, description: Description
) -> tuple[np.ndarray, list[object]]:
    if description.labels is None:
        if groups is not None:
            raise InputError(f"{description.name} has no groups. Leave out groups.")
        return np.zeros(size, int), [None]
    if groups is None:
        raise InputError(f"{description.name} has groups. Give groups: the label of each new time.")
    numbers, labels = group_numbers([groups] * size if np.isscalar(groups) else groups, size)
    by_text, known = {str(label): label for label in description.labels}, set(description.labels)
    for label in labels:
        if label not in known and str(label) in by_text:
            raise InputError(
                f"There is a group {by_text[str(label)]!r}, but no group {label!r}. Give labels of "
                "the same type as those of the series."
            )
    return numbers, labels


def _old_times(description: Description, draws: SeriesDraws) -> np.ndarray:
    times = arguments.present_value(description.times)
    if times is None or times.shape != draws.shape:
        raise InputError(
            f"The times of {description.name} are unknown, or do not match its values. Give it "
            "fixed times, and undo any pm.set_data."
        )
    return times


def _time_unit(histories: list[Group], times: np.ndarray, description: Description) -> float:
    """The unit of the variable's gaps. At θ = 0 it can be below the one that the user gave."""
    steps = np.concatenate([np.diff(times[group.rows[group.ends - 1]]) for group in histories])
    gaps = np.hstack([group.gaps for group in histories])
    unit = steps.sum() / gaps[0].sum() if steps.size else description.time_unit or 1.0
    if (steps <= 0).any() or not np.allclose(gaps * unit, steps, rtol=3e-3, atol=0):
        raise InputError(
            f"The gaps of {description.name} do not match its times. Give it a fixed time unit, "
            "and undo any pm.set_data."
        )
    return unit


def _has_theta(history: Group) -> bool:
    return not history.n_second_order and bool((history.blocks[:, 0, 1] > -np.inf).any())


def _slack(known: np.ndarray, new: np.ndarray, unit: float) -> float:
    """By how much rounding alone could shorten a gap of one time unit."""
    return min(schedule.rounding(np.append(known, new)) / unit + 1e-9, 1e-3)


def _interpolated(history: Group, known: np.ndarray, new: np.ndarray, unit: float) -> np.ndarray:
    """Means and variances (2, S, T) at ``new`` times, of a history at the ``known`` times."""
    following = np.searchsorted(known, new, side="right")
    padded = np.concatenate([[-np.inf], known, [np.inf]])
    since, until = (new - padded[following]) / unit, (padded[following + 1] - new) / unit
    if _has_theta(history):
        is_close = np.minimum(since, until) < 1 - _slack(known, new, unit)
        following += is_close & (until < since)
        since, until = np.where(is_close, 0, np.maximum(since, 1)), np.maximum(until, 1)
    previous, since, until = np.nan_to_num([following - 1.0, since, until], posinf=1)[:, None]
    return smoother.interpolate(*history[1:], previous, since, until)


def _marginal_draws(
    history: Group, known: np.ndarray, new: np.ndarray, unit: float, rng: np.random.Generator
) -> np.ndarray:
    """(S, T): independent draws at each new time. Without ``known`` times, the group is new."""
    z = rng.standard_normal((len(history.blocks), new.size))
    if not known.size:
        return np.sqrt(history.blocks[:, :, -1]) * z
    means, variances = _interpolated(history, known, new, unit)
    return means + np.sqrt(variances) * z


def _paths(
    history: Group, known: np.ndarray, new: np.ndarray, unit: float, rng: np.random.Generator
) -> np.ndarray:
    """(S, T): joint draws given the history, by conditional simulation (Matheron's rule)."""
    distinct, places = np.unique(np.append(known, new), return_inverse=True)
    gaps = np.diff(distinct) / unit
    if _has_theta(history):
        onward = np.diff(np.append(known[-1:], new)) / unit
        if (onward < 1 - _slack(known, new, unit)).any():
            raise InputError(
                "With theta above 0, a path must come after the last time of its series, in steps "
                f"of at least one time unit ({unit:.10g}). For other times give joint=False, which "
                "draws each by itself."
            )
        gaps = np.maximum(gaps, 1)
    free, no_noise = rng.standard_normal((len(history.blocks), distinct.size)), 0 * distinct
    for s, block in enumerate(history.blocks):
        free[s] = smoother.simulate(
            block, history.n_second_order, _NOTHING, free[s], no_noise, gaps
        )
    at_known, at_new = np.split(free[:, places], [known.size], axis=1)
    if not known.size:
        return at_new
    pooled = [pool(x, r, history.ends)[:2] for x, r in zip(history.x, history.r, strict=True)]
    x, r = (np.array(column) for column in zip(*pooled, strict=True))
    missed = np.ascontiguousarray(x - at_known - np.sqrt(r) * rng.standard_normal(r.shape))
    residuals = history._replace(x=missed, r=r, ends=np.arange(known.size) + 1)
    return at_new + _interpolated(residuals, known, new, unit)[0]
