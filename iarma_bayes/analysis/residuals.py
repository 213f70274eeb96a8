"""Residuals as tables. As in the paper, they are taken at the maximum-likelihood estimate."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..base.errors import InputError
from ..inference.conditioning import batches, conditionals, far_out, replicate, standardised
from ..inference.result import Record, cached_per_fit
from ..model.parameters import Draws
from ..model.problem import Problem
from .checks import autocorrelation
from .datatree import labels

OUTLYING = 4  # standard deviations of the noise, without its tails
_MOST_PAIRS = 200_000


def _rows(problem: Problem) -> pd.DataFrame:
    rows = problem.rows
    table = pd.DataFrame(
        {"row": rows.source, "time": rows.times, "value": problem.natural(rows.values)}
    )
    table = table.assign(**labels(problem))
    return table.assign(limit=rows.sides != 0) if problem.has_limits else table


def one_step(fit: Record) -> pd.DataFrame:
    """One-step predictions, their mean squared errors, the filter state α and the residuals."""
    problem = fit.problem
    forecast = next(conditionals(problem, fit.at_mode, earlier=True))
    columns = {
        "prediction": problem.natural(problem.mean(fit.at_mode) + forecast.centre),
        "mse": forecast.variance + forecast.r,
        "state": forecast.centre,
        "residual": forecast.z,
    }
    table = _rows(problem).assign(**{name: column[0] for name, column in columns.items()})
    if problem.spec.noise.student:
        table["outlier_probability"] = outlier_probability(fit)
    return table


@cached_per_fit
def outlier_probability(fit: Record) -> np.ndarray:
    """(M,): the posterior probability that each row's noise exceeds `OUTLYING` times its scale."""
    if not fit.problem.spec.noise.student:
        raise InputError('Outlier probabilities need noise="student". Otherwise, use outliers().')
    draws, total = fit.draws.thinned(1000), np.zeros(fit.problem.rows.size)
    for loo in conditionals(fit.problem, draws):
        # Given every row, a row's noise is normal with this mean and sd.
        gain = loo.r / (loo.variance + loo.r)
        mean, sd = gain * (loo.x - loo.centre), np.sqrt(gain * loo.variance) + 1e-300
        threshold = OUTLYING * np.sqrt(loo.noise)
        with np.errstate(over="ignore"):
            tails = ndtr((mean - threshold) / sd) + ndtr((-mean - threshold) / sd)
        total += tails.sum(axis=0, where=threshold > 0)
    return total / draws.size


def ljung_box(fit: Record, lags: int | None = None) -> pd.DataFrame:
    """Autocorrelation and the Ljung-Box test at each lag, with as many degrees of freedom."""
    residuals = standardised(fit.problem, fit.at_mode, earlier=True)
    size = residuals.size
    lags = min(10, size // 2) if lags is None else lags
    if not 1 <= lags < size:
        raise InputError(f"lags must be between 1 and {size - 1}, not {lags}.")
    columns = zip(("acf", "statistic", "p_value"), autocorrelation(residuals, lags), strict=True)
    return pd.DataFrame(dict(columns), pd.Index(np.arange(1, lags + 1), name="lag"))


def outliers(fit: Record) -> pd.DataFrame:
    """Rows far from their leave-one-out prediction, or likely outliers under Student-t noise."""
    table = _rows(fit.problem)
    if fit.problem.spec.noise.student:
        loo = next(conditionals(fit.problem, fit.at_mode))
        z = (loo.x - loo.centre) / np.sqrt(loo.variance + loo.noise)
        table = table.assign(z=z[0], outlier_probability=outlier_probability(fit))
        table = table[table["outlier_probability"] > 0.5]
    else:
        table = table.assign(z=_far_out(fit))[_far_out(fit) != 0]
    return table.iloc[np.argsort(-table["z"].abs().to_numpy())].rename_axis("point")


@cached_per_fit
def _far_out(fit: Record) -> np.ndarray:
    return far_out(fit.problem, fit.at_mode)


def _pairs(subjects: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of points of one subject: all, or else a sample spread evenly in log separation."""
    size = subjects.size
    if size * size <= 2 * _MOST_PAIRS:
        first, second = np.triu_indices(size, 1)
    else:
        longest = np.bincount(subjects).max()
        apart = np.exp(rng.uniform(0, np.log(longest), _MOST_PAIRS)).astype(int)
        first = rng.integers(size - apart)
        second = first + apart
    together = subjects[first] == subjects[second]
    return first[together], second[together]


def structure_function(fit: Record, replicates: int = 200) -> pd.DataFrame:
    """The root-mean-square difference by lag, beside that of series simulated from the fit.

    With several bands, it uses the reference band. With subjects, it pairs each one's own points.
    """
    problem, rows = fit.problem, fit.problem.rows
    reference, times = rows, fit.series.times
    if fit.series.source.channels:
        reference = rows.take(problem.bands == 0)
        times = reference.times[reference.starts]
    rng = np.random.default_rng([problem.settings.seed, 2])
    subjects = np.zeros(times.size, int) if rows.subjects is None else rows.subjects[rows.starts]
    first, second = _pairs(subjects, rng)
    lag = times[second] - times[first]
    edges = np.geomspace(lag.min(), lag.max(), 16)[1:-1]
    bins = np.searchsorted(edges, lag)
    counts = np.bincount(bins)
    used = counts >= min(5, int(counts.max()))

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values)[used] / counts[used]

    def curve(values: np.ndarray) -> np.ndarray:
        y = np.add.reduceat(values[problem.bands == 0], reference.starts) / reference.counts
        return np.sqrt(binned((y[second] - y[first]) ** 2))

    def simulate(draws: Draws) -> np.ndarray:
        inflation: np.ndarray | float = 1.0
        if problem.spec.noise.student:
            inflation = draws["nu"] / np.maximum(rng.chisquare(draws["nu"], rows.size), 1e-100)
        return curve(replicate(problem, draws, rng.standard_normal, inflation))

    simulated = [
        simulate(fit.draws.take(s)) for s in rng.integers(fit.draws.size, size=(replicates, 1))
    ]
    # A limit counts as one draw of the measurement behind it.
    observed = next(batches(problem, fit.at_mode)).x + problem.mean(fit.at_mode)
    tail = (1 - problem.settings.ci_prob) / 2
    band = np.quantile(simulated, [tail, 0.5, 1 - tail], axis=0)
    columns = {"lag": binned(lag), "pairs": counts[used], "observed": curve(observed[0])}
    return pd.DataFrame(columns | dict(zip(("lower", "median", "upper"), band, strict=True)))
