"""Pointwise leave-one-out terms for a user's own model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from scipy.stats import norm

from ..base.errors import InputError
from ..core.conditionals import pointwise
from .distribution import IARMARV


def add_log_likelihood(
    idata: xr.DataTree, model: pm.Model | None = None, var_names: Sequence[str] | None = None
) -> xr.DataTree:
    """Add log p(yₙ | all other points) for each observed `IARMA` to ``idata``, and return it.

    Use this in place of ``pm.compute_log_likelihood``, whose one joint term for a series is
    useless for LOO. ``model`` defaults to the current one and ``var_names`` to every observed
    IARMA. Other variables in the ``log_likelihood`` group are kept. The cost is O(N) a draw.

    Raises InputError if there is no such variable, or the posterior lacks a free variable.
    """
    model = pm.modelcontext(model)
    series = {rv.name: rv for rv in model.observed_RVs if isinstance(rv.owner.op, IARMARV)}
    names = [var_names] if isinstance(var_names, str) else list(var_names or series)
    if not names or not series.keys() >= set(names):
        raise InputError(
            f"Expected an observed IARMA with no missing values; the model has {list(series)}."
        )
    posterior = idata["posterior"].to_dataset()
    if absent := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise InputError(f"The posterior lacks {absent}. Pass the model that was sampled.")
    draws = [posterior[rv.name].transpose("chain", "draw", ...).values for rv in model.free_RVs]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    terms = idata["log_likelihood"].to_dataset() if "log_likelihood" in idata else xr.Dataset()
    for name in names:
        rv = series[name]
        outputs = [model.rvs_to_values[rv], *rv.owner.op.dist_params(rv.owner)]
        inputs = pytensor.function(model.free_RVs, outputs, on_unused_input="ignore")
        rows = [_terms(*inputs(*(array[at] for array in draws))) for at in np.ndindex(shape)]
        given = model.named_vars_to_dims.get(name) or [None] * rv.ndim
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        coords: dict[str, Any] = {
            dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None
        }
        coords |= {dim: posterior[dim] for dim in ("chain", "draw")}
        values = np.reshape(rows, shape + rows[0].shape)
        terms[name] = xr.DataArray(values, coords, ["chain", "draw", *dims])
    idata["log_likelihood"] = xr.DataTree(terms)
    return idata


def _terms(y: Any, phi: Any, theta: Any, sigma2: Any, gaps: Any, mu: Any, r: Any) -> np.ndarray:
    with np.errstate(divide="ignore"):
        packed = np.stack(np.broadcast_arrays(np.log(phi), np.log(theta), sigma2), axis=-1)
    x = np.asarray(y - mu, dtype=float)
    batch, points = x.shape[:-1], np.arange(x.shape[-1], dtype=np.int64)
    arrays = [np.broadcast_to(array, batch + array.shape[-1:]) for array in (x, gaps, r, packed)]
    centre, variance = np.empty((2, *x.shape))
    for at in np.ndindex(batch):
        own_x, own_gaps, own_r, one = (np.ascontiguousarray(array[at][None]) for array in arrays)
        centre[at], variance[at] = pointwise(own_x, own_gaps[0], own_r, one, points, True)
    return norm.logpdf(x, centre, np.sqrt(variance + r))
