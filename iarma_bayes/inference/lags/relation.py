"""Whether a band follows the others at all, if only in part or through a transfer function.

An emission line is smoother than its continuum, and can fit a pure shift of it worse than it fits
a process of its own. So here the band is a damped random walk of its own under both hypotheses.
One adds a multiple of the others' signal, shifted and perhaps smoothed.
"""

import math
from dataclasses import replace

import numpy as np

from ...base.errors import InputError
from ...core.fast.periodogram import evidence
from ...data.series import Series
from ...model.parameters import Draws
from ...model.problem import Problem
from ...model.settings import Settings
from ..conditioning import at_times, batches
from ..importance import Sample, log_ratio, log_sum
from ..marginal import Marginal, Noises

_SMOOTHINGS = (0.0, 1.0, 2.0)  # full widths of a top-hat transfer function, over the shift
_GAIN_PRIOR = 0.7, 0.5  # its mean and sd, for a signal as large as the band's scatter
_WANTED = 60  # effective sample size


def _signals(
    problem: Problem, draws: Draws, band: int, times: np.ndarray, shifts: np.ndarray, width: float
) -> np.ndarray:
    """(J · smoothings, N): the process as the other bands show it, each with a spread of 1."""
    rest = replace(problem, hidden=(problem.bands == band) | (problem.mask_variance > 0))
    batch = next(batches(rest, draws))
    reach = _SMOOTHINGS[-1] * width
    first, last = times[0] - shifts.max() - reach, times[-1] - shifts.min() + reach
    grid = np.linspace(first, last, 20 * times.size)

    def signal(when: np.ndarray) -> np.ndarray:
        return at_times(rest, batch, when.ravel())[0].reshape(when.shape)

    cumulative, seen = np.cumsum(signal(grid)), times - shifts[:, None]
    smoothed = [
        np.interp(seen + smoothing * width / 2, grid, cumulative)
        - np.interp(seen - smoothing * width / 2, grid, cumulative)
        for smoothing in _SMOOTHINGS[1:]
    ]
    signals = np.vstack([signal(seen), *smoothed])
    signals -= signals.mean(axis=1, keepdims=True)
    return signals / (signals.std(axis=1, keepdims=True) + 1e-300)


def log_factor(
    problem: Problem,
    draws: Draws,
    band: int,
    shifts: np.ndarray,
    log_weights: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """The log Bayes factor that these ``shifts`` (J,) add, given their prior probabilities.

    The other bands are as the one draw in ``draws`` has them, in a Gaussian ``problem``.
    """
    in_band, rows = (problem.bands == band) & (problem.mask_variance == 0), problem.rows
    x, errors = (rows.values - problem.mean(draws)[0])[in_band], np.sqrt(problem.quoted[in_band])
    try:
        series = replace(Series.from_arrays(problem.times[in_band], x, errors), separate=None)
        marginal = Marginal(Problem(series, Settings("iar", jitter=True, seed=0, cores=1)))
    except InputError:  # too few points are left
        return -math.inf
    width = max(float(np.abs(shifts).mean()), 2 * series.gap_quantile(0.75))
    signals = _signals(problem, draws, band, series.times, shifts, width)
    precisions = np.append(marginal.integrand.precisions, _GAIN_PRIOR[1] ** -2)
    weights = np.tile(log_weights, len(_SMOOTHINGS)) - math.log(len(_SMOOTHINGS) * _GAIN_PRIOR[1])

    def log_evidence(noises: Noises, signal: np.ndarray) -> np.ndarray:
        """(S, 1), with the signal as one more term of the mean, and no harmonics."""
        x, terms = noises.x - _GAIN_PRIOR[0] * signal, np.vstack([marginal.terms, signal])
        no_waves = np.zeros((len(x), 1)), np.zeros(1), False
        return evidence(noises.filters, x, terms, precisions, marginal.times, *no_waves)

    def density(points: np.ndarray) -> np.ndarray:
        noises = marginal.noises(points)
        logs = np.nan_to_num(np.hstack([log_evidence(noises, s) for s in signals]), nan=-1e300)
        return (log_sum(logs + weights) + noises.log_prior)[:, None]

    apart = marginal.sample(rng, _WANTED)
    related = Sample(density, [*marginal.seeds(), apart.fitted()], rng).refined(_WANTED, 12)
    return log_ratio(related, apart)
