"""A fit as the DataTree that ArviZ takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..inference.conditioning import batches, log_densities
from ..inference.result import Record
from ..inference.trace import Trace
from ..model.problem import Problem

MOST_TERMS = 40_000_000  # 320 MB
_NOTE = {
    "note": "Each term is log p(point | the others), for az.loo and az.compare. Their sum is not "
    "the likelihood. For az.psense, az.loo_pit and az.plot_ppc_dist, use Fit.idata_for."
}


def group(arrays: Mapping[str, np.ndarray], last: str = "row") -> xr.Dataset:
    """A dataset of arrays (chain, draw), or (chain, draw, ``last``)."""
    chains, draws = np.shape(next(iter(arrays.values())))[:2]
    return xr.Dataset(
        {name: (("chain", "draw", last)[: a.ndim], a) for name, a in arrays.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)},
    )


def parameters(problem: Problem, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """As `group`, with the entries of each vector along its dimension. Fixed ones are filled in."""
    dataset, shape = group(arrays), np.shape(next(iter(arrays.values())))[:2]
    for name, vector in problem.spec.dimensioned.items():
        if drawn := [entry.name for entry in vector.members if entry.name in arrays]:
            known = {n: np.full(shape, x) for n, x in problem.fixed.items()} | dict(arrays)
            entries = [
                known.get(p.name, np.full(shape, np.nan)) if p else np.full(shape, vector.absent)
                for p in vector.entries
            ]
            dataset = dataset.drop_vars(drawn).assign_coords({vector.dim: list(vector.labels)})
            dataset[name] = ("chain", "draw", vector.dim), np.stack(entries, axis=-1)
    return dataset


def labels(problem: Problem) -> dict[str, np.ndarray]:
    """Each row's ``subject``, or its ``band`` and ``instrument`` as far as they have names."""
    if (subjects := problem.series.subjects) is not None:
        return {"subject": subjects[problem.rows.epochs]}
    channels = problem.series.source.channels
    each = {role: [getattr(one, role) for one in channels] for role in ("band", "instrument")}
    return {role: np.array(names)[problem.channels] for role, names in each.items() if any(names)}


def _data(problem: Problem) -> dict[str, xr.Dataset]:
    """The observed points; or with bands, instruments or subjects, every row that was kept."""
    rows, dim = problem.series.points, "time"
    coords: dict[str, Any] = {"time": rows.times}
    if problem.series.has_labelled_rows:
        rows, dim = problem.series.measurements, "row"
        coords = {name: (dim, x) for name, x in ({"time": rows.times} | labels(problem)).items()}
        coords[dim] = axis(problem)[1]
    groups = {"observed_data": xr.Dataset({"y": (dim, rows.values)}, coords)}
    if rows.errors is not None:
        groups["constant_data"] = xr.Dataset({"error": (dim, rows.errors)}, coords)
    return groups


def _weights(fit: Record, trace: Trace) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        weights = [batch.noise / batch.r for batch in batches(fit.problem, fit.draws)]
    return np.vstack(weights).reshape(*trace.shape, -1)


def base_groups(fit: Record) -> dict[str, xr.Dataset]:
    """Every group but the log-likelihood. Bootstrap refits are not called a posterior."""
    problem, trace = fit.problem, fit.trace
    groups = _data(problem)
    if trace is not None and problem.settings.has_posterior:
        latent = {"weight": _weights(fit, trace)} if problem.settings.keep_latents else {}
        groups["posterior"] = parameters(problem, trace.values | latent)
        if trace.stats:
            groups["sample_stats"] = group(trace.stats)
        if trace.censored is not None:
            groups["limits"] = group({"censored": trace.censored}, "limit")
    elif trace is not None:
        groups["bootstrap"] = parameters(problem, trace.values)
    if fit.prior:
        groups["prior"] = parameters(problem, {name: x[None] for name, x in fit.prior.items()})
    return groups


class _LazyTerms(BackendArray):
    """LOO terms (chain, draw, time) that are computed when they are asked for."""

    dtype = np.dtype(float)

    def __init__(self, fit: Record, shape: tuple[int, ...]) -> None:
        self.problem, self.draws = fit.problem, fit.draws
        self.shape = (*shape, fit.problem.rows.size)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.compute)

    def compute(self, key: tuple[int | slice, ...]) -> np.ndarray:
        index = np.arange(self.draws.size).reshape(self.shape[:2])[key[:2]]
        rows = np.arange(self.shape[2])[key[2]]
        if self.problem.spec.noise.student:  # its weights are drawn through all the draws in turn
            terms = log_densities(self.problem, self.draws, chosen=rows.ravel())[index.ravel()]
        else:
            terms = log_densities(self.problem, self.draws.take(index.ravel()), chosen=rows.ravel())
        return terms.reshape(index.shape + rows.shape)


def fits_in_memory(problem: Problem) -> bool:
    """Whether the LOO terms of every draw are small enough to hold and to store."""
    return problem.settings.chains * problem.settings.draws * problem.rows.size <= MOST_TERMS


def axis(problem: Problem) -> tuple[str, np.ndarray]:
    """The name and the labels of the dimension along which the likelihood's rows lie."""
    if problem.series.has_labelled_rows:  # bands can share the rows of a source
        return "row", np.arange(problem.rows.size)
    return ("row", problem.rows.source) if problem.rows.grouped else ("time", problem.series.times)


def to_datatree(fit: Record) -> xr.DataTree:
    problem, groups = fit.problem, base_groups(fit)
    if fit.trace is not None and "posterior" in groups:
        terms = indexing.LazilyIndexedArray(_LazyTerms(fit, fit.trace.shape))
        along, places = axis(problem)
        coords = {name: groups["posterior"][name] for name in ("chain", "draw")} | {along: places}
        lazy = xr.Dataset({"y": xr.Variable(("chain", "draw", along), terms)}, coords, _NOTE)
        groups["log_likelihood"] = lazy.load() if fits_in_memory(problem) else lazy
    return xr.DataTree.from_dict(dict(groups))
