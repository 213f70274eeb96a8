"""Residual checks. As in the paper, residuals are taken at the maximum-likelihood estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from ..base.errors import InputError
from ..inference.conditioning import replicate, standardised, surprises
from ..inference.record import Record
from ..model.problem import Problem

_MOST_PAIRS = 200_000


def _points(problem: Problem) -> pd.DataFrame:
    series = problem.series
    rows = np.minimum.reduceat(series.rows, series.starts)
    return pd.DataFrame({"row": rows, "time": series.times, "value": series.values})


def one_step(fit: Record) -> pd.DataFrame:
    """One-step predictions, their mean squared errors, the filter state α and the residuals."""
    problem = fit.problem
    [error], [mse] = next(surprises(problem, fit.at_mode, earlier=True))
    prediction = problem.series.values - error
    state = prediction - problem.mean(fit.at_mode, problem.design)[0]
    return _points(problem).assign(
        prediction=prediction, mse=mse, state=state, residual=error / np.sqrt(mse)
    )


def ljung_box(fit: Record, lags: int | None = None) -> pd.DataFrame:
    """Autocorrelation and the Ljung-Box test at each lag, with as many degrees of freedom."""
    residuals = standardised(fit.problem, fit.at_mode, earlier=True)[0]
    size = residuals.size
    lags = min(10, size // 2) if lags is None else lags
    if not 1 <= lags < size:
        raise InputError(f"lags must be between 1 and {size - 1}, not {lags}.")
    z, lag = residuals - residuals.mean(), np.arange(1, lags + 1)
    acf = np.array([z[k:] @ z[:-k] for k in lag]) / (z @ z)
    statistic = size * (size + 2) * np.cumsum(acf**2 / (size - lag))
    columns = {"acf": acf, "statistic": statistic, "p_value": chdtrc(lag, statistic)}
    return pd.DataFrame(columns, pd.Index(lag, name="lag"))


def outliers(fit: Record) -> pd.DataFrame:
    """Points so far from what the others predict that a series of this length has one in 20.

    An outlier also distorts what its neighbours seem to be, so local peaks are hidden and the rest
    judged again.
    """
    problem, size = fit.problem, fit.series.n
    limit, found = -ndtri(0.025 / size), np.zeros(size)
    for _ in range(20):
        z = standardised(replace(problem, hidden=found != 0), fit.at_mode)[0] * (found == 0)
        padded = np.pad(np.abs(z), 2)
        peaks = np.abs(z) >= np.max([padded[k : k + size] for k in range(5)], axis=0)
        if not (new := peaks & (np.abs(z) > limit)).any():
            break
        found[new] = z[new]
    table = _points(problem).assign(z=found)[found != 0]
    return table.iloc[np.argsort(-table["z"].abs().to_numpy())].rename_axis("point")


def _pairs(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a short series; for a long one, a sample spread evenly in log separation."""
    if size * size <= 2 * _MOST_PAIRS:
        first, second = np.triu_indices(size, 1)
        return first, second
    apart = np.exp(rng.uniform(0, np.log(size), _MOST_PAIRS)).astype(int)
    first = rng.integers(size - apart)
    return first, first + apart


def structure_function(fit: Record, replicates: int = 200) -> pd.DataFrame:
    """The root-mean-square difference by lag, beside that of series simulated from the fit."""
    problem, series = fit.problem, fit.series
    rng = np.random.default_rng([problem.settings.seed, 2])
    first, second = _pairs(series.n, rng)
    lag = series.times[second] - series.times[first]
    edges = np.geomspace(lag.min(), lag.max(), 16)[1:-1]
    bins = np.searchsorted(edges, lag)
    counts = np.bincount(bins)
    used = counts >= min(5, int(counts.max()))

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values)[used] / counts[used]

    def curve(y: np.ndarray) -> np.ndarray:
        return np.sqrt(binned((y[second] - y[first]) ** 2))

    simulated = [
        curve(replicate(problem, fit.sets.take(s), rng.standard_normal((1, series.n)))[0])
        for s in rng.integers(fit.sets.size, size=(replicates, 1))
    ]
    tail = (1 - problem.settings.ci_prob) / 2
    band = np.quantile(simulated, [tail, 0.5, 1 - tail], axis=0)
    columns = {"lag": binned(lag), "pairs": counts[used], "observed": curve(series.values)}
    return pd.DataFrame(columns | dict(zip(("lower", "median", "upper"), band, strict=True)))
