"""Prediction at new times, averaged over posterior draws. docs/prediction.md has the convention."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import find_root
from scipy.special import gammaincinv, ndtr, ndtri

from ..base.errors import InputError, check_choice
from ..base.limits import check_simulations
from ..data.units import as_known, error_unit
from ..inference import subjects
from ..inference.conditioning import Batch, at_times, batches
from ..inference.simulation import conditional_paths, subject_paths
from ..model.parameters import Draws
from ..model.problem import Problem
from .new_rows import NewRows

log = logging.getLogger("iarma_bayes")
_CHUNK = 2_000_000  # times × draws in memory at once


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
    new: NewRows,
    kind: str,
    errors: Any,
    ci_prob: float,
    band: object = None,
) -> pd.DataFrame:
    """In one ``band``, or else in each. A band is as its first instrument measures it."""
    tables = []
    for name in problem.series.bands if band is None else [str(band)]:
        table = _predict(problem, draws, new, kind, errors, ci_prob, problem.channel_of(name))
        tables.append(table.assign(band=name) if problem.spec.bands.names[0] else table)
    return pd.concat(tables, ignore_index=True)


def warn_of_close_times(problem: Problem, draws: Draws, new: NewRows) -> None:
    """Warn where θ makes a prediction repeat a subject's nearby observation.

    Subjects are often seen at a few wide intervals, so that most times are within a unit of one.
    """
    rows, unit, count = problem.rows, problem.series.time_unit, 0
    if rows.subjects is None or not np.any(draws.get("theta", 0)):
        return
    for subject, places in new.by_subject():
        if subject is not None:
            distances = abs(new.times[places, None] - rows.times[rows.subjects == subject])
            nearest = distances.min(axis=1) / unit
            count += int(((nearest > 1e-6) & (nearest < 1 - 1e-6)).sum())
    if count:
        log.warning(
            "%d new time(s) are within one time unit (%.4g) of an observation of their subject. "
            "iARMA is not defined for so short a gap, so they repeat that observation's estimate, "
            "with too narrow an interval. Fit with --model iar to predict at such times.",
            count,
            unit,
        )


def _moments(problem: Problem, batch: Batch, new: NewRows, channel: int) -> np.ndarray:
    """Means and variances (2, S, T) of the process, with any random effects."""
    if not problem.has_subjects:
        return at_times(problem, batch, new.times, channel)
    moments = np.empty((2, batch.draws.size, new.times.size))
    for subject, places in new.by_subject():
        times = new.times[places]
        past = subjects.history(problem, batch.draws, batch.x, batch.r, subject, times)
        moments[..., places] = subjects.at_times(past, times, new.effects[places])
    return moments


def _paths(
    problem: Problem, batch: Batch, new: NewRows, channel: int, rng: np.random.Generator
) -> np.ndarray:
    """A path (S, T) of the process for each draw, with any random effects."""
    if not problem.has_subjects:
        return conditional_paths(problem, batch, new.times, channel, rng)
    paths = np.empty((batch.draws.size, new.times.size))
    for subject, places in new.by_subject():
        own = new.take(places)
        paths[:, places] = subject_paths(problem, batch, subject, own.times, own.effects, rng)
    return paths


def _predict(
    problem: Problem,
    draws: Draws,
    new: NewRows,
    kind: str,
    errors: Any,
    ci_prob: float,
    channel: int,
) -> pd.DataFrame:
    t = new.times
    errors = _errors(problem, kind, errors, t.size, channel)
    tails = problem.spec.noise.student and kind == "measurement"
    inflations = _inflations(draws) if tails else np.ones((draws.size, 1))
    tail = (1 - ci_prob) / 2
    width, pieces = max(1, _CHUNK // inflations.size), []
    for start in range(0, t.size, width):
        part = slice(start, start + width)
        each = [
            _moments(problem, batch, new.take(part), channel) for batch in batches(problem, draws)
        ]
        centres, variances = np.concatenate(each, axis=1)
        gains = problem.gains(draws, channel)
        centres = gains * centres + problem.mean(draws, t[part], channel, new.covariates[part])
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
    new: NewRows,
    size: int,
    kind: str,
    errors: Any,
    rng: np.random.Generator,
    band: object = None,
) -> np.ndarray:
    if band is None and len(bands := problem.series.bands) > 1:
        raise InputError(f"Paths are of one band. Give band (--band) one of {', '.join(bands)}.")
    channel, t = problem.channel_of(band), new.times
    check_simulations("paths", size, t.size)
    errors = _errors(problem, kind, errors, t.size, channel)
    chosen = draws.take(rng.integers(draws.size, size=size))
    drawn = [_paths(problem, b, new, channel, rng) for b in batches(problem, chosen)]
    paths = problem.mean(chosen, t, channel, new.covariates)
    paths += problem.gains(chosen, channel) * np.vstack(drawn)
    if kind == "measurement":
        noise = _noise(problem, chosen, errors, paths, channel)
        if problem.spec.noise.student:
            paths += np.sqrt(noise) * rng.standard_t(chosen["nu"][:, None], paths.shape)
        else:
            paths += np.sqrt(noise) * rng.standard_normal(paths.shape)
    return problem.natural(paths)
