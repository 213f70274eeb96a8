"""A problem as the arrays that the compiled likelihood and prior take."""

from collections.abc import Sequence

import numpy as np

from ..core import likelihood
from ..core.likelihood import Data
from ..core.prior import PriorData
from ..core.tracing import Recorder
from . import maths
from .maths import Number
from .noise import DISABLED
from .parameters import Values
from .problem import Problem
from .processes.base import second_order_count
from .scales import winsorised
from .specification import ModelSpec

_WITHOUT = DISABLED | {"scale": 1.0}  # the values in a model that leaves them out


def by_channel(problem: Problem) -> np.ndarray:
    """(M,): the order that puts the rows channel after channel, as the likelihood has them."""
    return np.argsort(problem.channels, kind="stable")


def likelihood_data(problem: Problem, values: Values) -> Data:
    """The rows. Any ``values`` of the parameters will do, since only the blocks' kinds are used."""
    series, rows, mean = problem.series, problem.rows, problem.spec.mean
    columns = mean.fixed_design(series, problem.times, rows.covariates)
    if rows.effects is not None:
        columns = np.hstack([columns, rows.effects])
    table = np.empty((likelihood.DESIGN + columns.shape[1], rows.size))
    table[likelihood.QUOTED_VARIANCE] = problem.quoted
    table[likelihood.MASK] = problem.mask_variance
    table[likelihood.TIME] = (problem.times - mean.origin(series)) / series.time_unit
    table[likelihood.DESIGN :] = columns.T
    grouped = by_channel(problem)
    positions = np.argsort(grouped)
    counts = np.bincount(problem.channels + 1, minlength=len(problem.spec.bands.channels) + 1)
    harmonics = len(mean.harmonics) if mean.fitted_period else 0
    blocks, n_second_order = values["blocks"], second_order_count(values["blocks"])
    loading_count = 0
    if problem.spec.has_loadings:
        blocks = problem.spec.loadings(values).blocks
        loading_count = 2 * (len(blocks) + n_second_order) * len(problem.spec.bands.channels)
    structure = (
        len(blocks),
        n_second_order,
        harmonics,
        problem.settings.keeps_exact_times,
        len(problem.spec.effects.columns),
        loading_count,
    )
    return Data(
        values=rows.values[grouped],
        table=table.take(grouped, axis=1),
        channel_starts=counts.cumsum(),
        order=positions,
        epoch_ends=rows.ends.copy(),
        gaps=series.gaps.copy(),
        censored=positions[problem.censored],
        structure=np.array(structure, np.int64),
    )


def coefficients(spec: ModelSpec, values: Values) -> list[Number]:
    """The coefficients of `core.likelihood` that depend on the parameters."""
    unit, sd = values.scales.time_unit, values["sd"]

    def entry(name: str, channel: int) -> Number:
        vector = spec.vectors.get(name)
        if vector is None:
            return _WITHOUT.get(name, 0.0)
        parameter = vector.entries[vector.places[channel]]
        return values[parameter.name] if parameter else vector.absent

    loadings = spec.loadings(values) if spec.has_loadings else None
    blocks, bands = (
        loadings.blocks if loadings else values["blocks"],
        spec.bands.of_channel.tolist(),
    )
    numbers = [x for block in blocks for x in block.coefficients(sd**2)]
    numbers.append(unit / values["period"] if spec.mean.fitted_period else 0.0)
    numbers += [x for row in spec.effects.root(values) for x in row]
    if loadings:
        for band in bands:
            numbers += [*loadings.p[band], *(sd**2 * x for x in loadings.q[band])]
    for c, band in enumerate(bands):
        shift = entry("lag", c) + (loadings.peak_offsets[band] if loadings else 0.0)
        numbers += [entry("scale", c) * entry("sd", c) / sd, shift / unit]
        numbers += [entry("error_scale", c) ** 2, entry("jitter", c) ** 2]
        numbers.append(entry("mu", c) + entry("offset", c))
        numbers += [entry("scale", c) * entry(name, c) for name in spec.mean.names[1:]]
    return numbers


def prior_data(
    problem: Problem,
    recorder: Recorder,
    values: Values,
    log_prior: Number,
    outputs: Sequence[Number],
) -> PriorData:
    """The recorded program that computes the ``log_prior`` and the ``outputs`` from a point."""
    half_nu, log_weights, limits = 0.0, np.zeros(0), np.zeros((2, 0))
    if problem.spec.noise.student:
        half_nu, log_weights = values["nu"] / 2, _log_weights(problem)[by_channel(problem)]
        constant = (half_nu - 0.5) * maths.log(half_nu) - maths.log_gamma(half_nu)
        log_prior = log_prior + problem.rows.size * constant
    if (censored := problem.censored).size:
        limits = np.array([problem.rows.values[censored], limit_reach(problem)])
    return PriorData(*recorder.program([log_prior, half_nu, *outputs]), limits, log_weights)


def _usual_variances(problem: Problem) -> np.ndarray:
    """(M,): roughly, the variance of each row about its neighbours."""
    steps = np.exp([2 * band.log_point_scatter for band in problem.data_scales.bands])
    return problem.quoted + steps[problem.bands]


def limit_reach(problem: Problem) -> np.ndarray:
    """(L,): a rough and signed distance from each limit to the value behind it."""
    return (problem.rows.sides * np.sqrt(_usual_variances(problem)))[problem.censored]


def _log_weights(problem: Problem) -> np.ndarray:
    """(M,): roughly, log w. It is below 0 only for a value that is wild beside its neighbours."""
    rows, excess = problem.rows, np.zeros(problem.rows.size)
    for band in range(len(problem.spec.bands.names)):
        index = np.flatnonzero(problem.bands == band)
        values, errors = rows.values[index], None if rows.errors is None else rows.errors[index]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
        usual = winsorised(values, errors), np.median(windows, axis=1)
        excess[index] = np.min(np.square(values - usual), axis=0)
    return -np.log1p(np.where(rows.sides == 0, excess, 0) / _usual_variances(problem))
