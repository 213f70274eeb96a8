"""Pointwise leave-one-out terms for a user's own model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy.stats import norm

from ..base.errors import InputError
from ..core.smoother import at_rows
from .posterior import SeriesDraws
from .series import SeriesRV, whole_series


def add_log_likelihood(
    idata: xr.DataTree,
    model: pm.Model | None = None,
    var_names: Sequence[str] | None = None,
    *,
    predictive: bool = False,
    seed: int | None = None,
) -> xr.DataTree:
    """Add log p(yₙ | all other points) for each observed `IARMA` or `DHO` to ``idata``.

    Use this in place of ``pm.compute_log_likelihood``, whose one joint term for a series is
    useless for LOO; ``az.psense`` needs that joint term, and not these. ``model`` defaults to the
    current one and ``var_names`` to every such series. Other variables in the group are kept.
    Missing values are integrated out. With groups, each term is still that of one row.
    The cost is O(N) a draw. Returns ``idata``.

    ``predictive`` also puts a draw of each point, given the others, in ``posterior_predictive``.
    ``az.loo_pit`` needs those, and not the new series of ``pm.sample_posterior_predictive``.

    Raises InputError if there is no such variable, or the posterior lacks a free variable.
    """
    model = pm.modelcontext(model)
    series = {
        rv.name: rv for rv in model.observed_RVs if isinstance(whole_series(rv).owner.op, SeriesRV)
    }
    asked = [var_names] if isinstance(var_names, str) else list(var_names or series)
    names = [name if name in series else f"{name}_observed" for name in asked]  # if imputed
    if not names or not series.keys() >= set(names):
        raise InputError(f"Expected an observed IARMA or DHO; the model has {list(series)}.")
    posterior = idata["posterior"].to_dataset()
    if absent := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise InputError(f"The posterior lacks {absent}. Pass the model that was sampled.")
    rng = np.random.default_rng(seed)
    for name in names:
        y, centre, sd = _conditionals(model, series[name], posterior)
        given = model.named_vars_to_dims.get(name) or [None] * series[name].ndim
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        coords: dict[str, Any] = {
            dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None
        }
        coords |= {dim: posterior[dim] for dim in ("chain", "draw")}
        found = {"log_likelihood": norm.logpdf(y, centre, sd)}
        if predictive:
            found["posterior_predictive"] = rng.normal(centre, sd)
        for group, values in found.items():
            dataset = idata[group].to_dataset() if group in idata else xr.Dataset()
            dataset[name] = xr.DataArray(values, coords, ["chain", "draw", *dims])
            idata[group] = xr.DataTree(dataset)
    return idata


def _conditionals(model: pm.Model, rv: TensorVariable, posterior: xr.Dataset) -> list[np.ndarray]:
    """Each observed value, and its mean and sd given the others: three of (chain, draw, ...)."""
    draws = SeriesDraws(rv, model, posterior)
    centre, variance = np.empty((2, *draws.values.shape))
    for group in draws.groups():
        centre[:, group.rows], variance[:, group.rows] = at_rows(*group[1:], True)
    shape = posterior.sizes["chain"], posterior.sizes["draw"], *draws.observed_shape
    results = draws.values, draws.mu + centre, np.sqrt(variance + draws.r)
    return [array[:, ~draws.missing].reshape(shape) for array in results]
