"""A fit as the DataTree that ArviZ takes."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..inference.conditioning import log_densities
from ..inference.nuts import Draws
from ..inference.record import Record
from ..model.problem import Problem

MOST_TERMS = 40_000_000  # 320 MB


def group(arrays: dict[str, Any]) -> xr.Dataset:
    """A dataset of (chain, draw) arrays."""
    chains, draws = np.shape(next(iter(arrays.values())))
    return xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in arrays.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)},
    )


def base_groups(fit: Record) -> dict[str, xr.Dataset]:
    """Every group but the log-likelihood. Bootstrap refits are not called a posterior."""
    problem, series, draws, prior = fit.problem, fit.series, fit.draws, fit.prior
    along = {"time": series.times}
    groups = {"observed_data": xr.Dataset({"y": ("time", series.values)}, along)}
    if series.errors is not None:
        groups["constant_data"] = xr.Dataset({"error": ("time", series.errors)}, along)
    if draws is not None and problem.settings.method == "nuts":
        groups |= {"posterior": group(draws.values), "sample_stats": group(draws.stats)}
    elif draws is not None:
        groups["bootstrap"] = group(draws.values)
    if prior:
        groups["prior"] = group({name: values[None] for name, values in prior.items()})
    return groups


class _LazyTerms(BackendArray):
    """LOO terms (chain, draw, time) that are computed when they are asked for."""

    dtype = np.dtype(float)

    def __init__(self, problem: Problem, draws: Draws) -> None:
        self.problem, self.values = problem, draws.values
        self.shape = (*draws.shape, problem.series.n)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.compute)

    def compute(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = {name: values[key[:2]] for name, values in self.values.items()}
        points = np.arange(self.shape[2])[key[2]]
        terms = log_densities(self.problem, self.problem.sets(chosen), points=points.ravel())
        return terms.reshape(next(iter(chosen.values())).shape + points.shape)


def fits_in_memory(problem: Problem) -> bool:
    """Whether the LOO terms of every draw are small enough to hold and to store."""
    return problem.settings.chains * problem.settings.draws * problem.series.n <= MOST_TERMS


def to_datatree(fit: Record) -> xr.DataTree:
    problem, groups = fit.problem, base_groups(fit)
    if fit.draws is not None and "posterior" in groups:
        terms = indexing.LazilyIndexedArray(_LazyTerms(problem, fit.draws))
        coords = {**groups["posterior"].coords, "time": problem.series.times}
        lazy = xr.Dataset({"y": xr.Variable(("chain", "draw", "time"), terms)}, coords)
        groups["log_likelihood"] = lazy.load() if fits_in_memory(problem) else lazy
    return xr.DataTree.from_dict(dict(groups))
