"""Prediction at new times, averaged over posterior draws. docs/prediction.md has the convention."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import find_root
from scipy.special import gammaincinv, ndtr, ndtri

from ..base.errors import InputError, check_choice
from ..base.limits import check_simulations, check_times
from ..data.arrays import as_times, time_scale
from ..data.clock import MJD, Clock, converted
from ..data.series import Series
from ..data.units import as_known, error_unit
from ..inference.conditioning import at_times, batches
from ..inference.simulation import conditional_paths
from ..model.parameters import Draws
from ..model.problem import Problem

_CHUNK = 2_000_000  # times × draws in memory at once


def _times(problem: Problem, times: Any) -> np.ndarray:
    fitted_units = problem.series.source.time_units
    t, new_units = as_times(times, fitted_units)
    scale = time_scale(times) if new_units else ""  # only dates have one
    has_origin = problem.series.source.time_origin is not None
    if new_units not in ("", fitted_units) and not (scale and has_origin):
        raise InputError(
            f"The fitted times are {f'in {fitted_units}' if fitted_units else 'plain numbers'}. "
            "Give the new times in the same way."
        )
    t = np.atleast_1d(t)
    if t.ndim != 1 or not t.size or not np.isfinite(t).all():
        raise InputError("The times to predict at must be a list of one or more finite numbers.")
    check_times(t.size)
    return _as_fitted(problem.series, t, scale) if scale else t


def _as_fitted(series: Series, mjd: np.ndarray, scale: str) -> np.ndarray:
    """Dates on the axis of the fitted times."""
    if series.source.time_origin is not None:
        return converted(mjd, Clock(MJD, "d", scale), series.source.clock)
    far = np.abs(mjd - series.times[0]).min() > 4 * series.baseline
    if far and not 15_000 < series.times[0] < 100_000:
        raise InputError(
            f"The fitted times start at {series.times[0]:.10g}, which is not an MJD, so dates "
            "cannot be matched to them. Give the new times as numbers of the same kind."
        )
    return mjd


def _errors(problem: Problem, kind: str, errors: Any, size: int, channel: int) -> np.ndarray | None:
    check_choice("kind", kind, ("signal", "measurement"))
    if errors is None:
        return None
    if kind == "signal":
        raise InputError('The signal has no measurement error. Use kind="measurement" with errors.')
    errors = as_known(errors, "errors", error_unit(problem.series.source.units_in(channel)))
    if errors.shape not in ((), (size,)) or not np.all((errors >= 0) & (errors < np.inf)):
        raise InputError("errors must be one number, or one for each time, and not negative.")
    return np.broadcast_to(errors, size)


def _noise(
    problem: Problem, draws: Draws, errors: np.ndarray | None, signal: np.ndarray, channel: int
) -> np.ndarray:
    """The variances (S, M) of new measurements of a ``signal`` (S, M), on the model's scale."""
    if errors is None:
        fitted = problem.rows.errors
        usual = 0 if fitted is None else np.median(fitted[problem.channels == channel])
        return problem.variances(draws, np.full(signal.shape[1], usual**2, float), channel)
    quoted = (errors / np.exp(signal) if problem.settings.log else errors) ** 2
    return problem.variances(draws, quoted, channel)


def _inflations(draws: Draws) -> np.ndarray:
    """(S, K): for each draw, 1/w at K quantiles of the Student-t weight w, staggered by draw."""
    count = max(4, 4000 // draws.size)
    levels = (np.arange(count) + (0.5 + np.arange(draws.size)[:, None] * 0.6180339887) % 1) / count
    half = draws["nu"][:, None] / 2
    return half / np.maximum(gammaincinv(half, levels), 1e-100)


def _quantile(centres: np.ndarray, sds: np.ndarray, probability: float, tails: bool) -> np.ndarray:
    """A quantile of each row's equal mixture of normals. It lies among those of the parts."""
    pieces = centres + ndtri(probability) * sds
    low, width = pieces.min(axis=1), np.ptp(pieces, axis=1)
    offsets, sds = centres - low[:, None], np.maximum(sds, 1e-200)

    def excess(share: np.ndarray, row: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            z = ((share * width[row])[:, None] - offsets[row]) / sds[row]
        return ndtr(z).mean(axis=1) - probability

    # Under heavy tails, the parts span many orders of magnitude more than the answer.
    rows, tolerance = np.arange(len(centres)), 1e-15 if tails else 1e-7
    share = find_root(excess, (-0.01, 1.01), args=(rows,), tolerances={"xatol": tolerance}).x
    return low + np.nan_to_num(share) * width  # no root is found where the parts all agree


def predict(
    problem: Problem,
    draws: Draws,
    times: Any,
    kind: str,
    errors: Any,
    ci_prob: float,
    band: object = None,
) -> pd.DataFrame:
    """In one ``band``, or else in each. A band is as its first instrument measures it."""
    tables = []
    for name in problem.series.bands if band is None else [str(band)]:
        table = _predict(problem, draws, times, kind, errors, ci_prob, problem.channel_of(name))
        tables.append(table.assign(band=name) if problem.spec.bands.names[0] else table)
    return pd.concat(tables, ignore_index=True)


def _predict(
    problem: Problem, draws: Draws, times: Any, kind: str, errors: Any, ci_prob: float, channel: int
) -> pd.DataFrame:
    t = _times(problem, times)
    errors = _errors(problem, kind, errors, t.size, channel)
    tails = problem.spec.noise.student and kind == "measurement"
    inflations = _inflations(draws) if tails else np.ones((draws.size, 1))
    tail = (1 - ci_prob) / 2
    width, pieces = max(1, _CHUNK // inflations.size), []
    for start in range(0, t.size, width):
        part = slice(start, start + width)
        each = [at_times(problem, batch, t[part], channel) for batch in batches(problem, draws)]
        centres, variances = np.concatenate(each, axis=1)
        gains = problem.gains(draws, channel)
        centres = gains * centres + problem.mean(draws, t[part], channel)
        variances = gains**2 * variances
        noise = _noise(problem, draws, None if errors is None else errors[part], centres, channel)
        if kind == "signal":
            noise = np.zeros(noise.shape)
        sds = np.sqrt(variances.T[..., None] + noise.T[..., None] * inflations)
        mixture = centres.T.repeat(inflations.shape[1], axis=1), sds.reshape(len(sds), -1)
        ends = [problem.natural(_quantile(*mixture, level, tails)) for level in (tail, 1 - tail)]
        variances += noise
        if problem.settings.log:
            centres = np.exp(centres + variances / 2)
            variances = centres**2 * np.expm1(variances)
        sd = np.sqrt(variances.mean(axis=0) + centres.var(axis=0))
        pieces.append(np.column_stack([t[part], centres.mean(axis=0), sd, *ends]))
    return pd.DataFrame(np.vstack(pieces), columns=["time", "mean", "sd", "lower", "upper"])


def sample_paths(
    problem: Problem,
    draws: Draws,
    times: Any,
    size: int,
    kind: str,
    errors: Any,
    rng: np.random.Generator,
    band: object = None,
) -> np.ndarray:
    if band is None and len(bands := problem.series.bands) > 1:
        raise InputError(f"Paths are of one band. Give band (--band) one of {', '.join(bands)}.")
    channel, t = problem.channel_of(band), _times(problem, times)
    check_simulations("paths", size, t.size)
    errors = _errors(problem, kind, errors, t.size, channel)
    chosen = draws.take(rng.integers(draws.size, size=size))
    drawn = [conditional_paths(problem, b, t, channel, rng) for b in batches(problem, chosen)]
    paths = problem.mean(chosen, t, channel) + problem.gains(chosen, channel) * np.vstack(drawn)
    if kind == "measurement":
        noise = _noise(problem, chosen, errors, paths, channel)
        if problem.spec.noise.student:
            paths += np.sqrt(noise) * rng.standard_t(chosen["nu"][:, None], paths.shape)
        else:
            paths += np.sqrt(noise) * rng.standard_normal(paths.shape)
    return problem.natural(paths)
