"""A test for an echo at a second lag, which a response with one peak would leave unmodelled.

The reference is interpolated from its own points, and convolved with the band's fitted response.
The band is regressed on that, with a damped random walk and white noise as its residual. The test
is the likelihood ratio for a further copy at another lag, corrected for the search over lags.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from ..inference.conditioning import at_times, batches
from ..model.echoes import rise_and_decay
from ..model.parameters import Draws
from ..model.problem import Problem

_GRID = 4096  # times at which the reference is interpolated
_MOST_LAGS, _MOST_NUMBERS = 300, 10_000_000  # the second bounds the memory
# The residual's trial timescales, over the band's baseline; and its sds, over the band's scatter.
_TIMESCALES, _AMPLITUDES = (0.01, 0.05, 0.3), (0.0, 0.07, 0.15, 0.3, 0.5, 1.0)
_JITTERS = (0.0, 0.05, 0.1, 0.2)
_DISPERSION = 1.5  # of the statistic, in simulations: the interpolation's errors are correlated


class SecondEcho(NamedTuple):
    """The likeliest ``lag`` of one, and a p-value for the whole search."""

    p_value: float
    lag: float


def _shifted_echoes(
    problem: Problem, draws: Draws, band: str, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N, L): the band's echo of the interpolated reference, were its centroid at each lag.

    The second result (N,) is about the variance that the interpolation adds at the first lag.
    """
    times = problem.times[problem.bands == problem.spec.bands.names.index(band)]
    width, skew = draws[f"width[{band}]"].item(), draws[f"skew[{band}]"].item()
    grid = np.linspace(times[0] - lags.max() - 5 * width, times[-1] - lags.min() + 5 * width, _GRID)
    alone = replace(problem, hidden=(problem.bands != 0) | (problem.mask_variance > 0))
    reference, variance = at_times(alone, next(batches(alone, draws)), grid)[:, 0]
    rise, decay = rise_and_decay(width, skew)
    s = 2j * np.pi * fft.rfftfreq(2 * _GRID, grid[1] - grid[0])
    transfer = np.exp(s * (decay - rise)) / ((1 - rise * s) * (1 + decay * s))  # centroid at 0
    echo = fft.irfft(fft.rfft(reference, 2 * _GRID) * transfer)[:_GRID]
    return np.interp(times[:, None] - lags, grid, echo), np.interp(times - lags[0], grid, variance)


def _whitened(
    times: np.ndarray, noise: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ``columns`` (N, K) whitened under G trial residuals, (G, N, K); and each log |V|.

    The first column is the data, which sets the scale of the residuals.
    """
    tau, sd, jitter = (x.reshape(-1, 1) for x in np.meshgrid(_TIMESCALES, _AMPLITUDES, _JITTERS))
    total = (sd * columns[:, 0].std()) ** 2
    decays = np.exp(-np.diff(times, append=np.inf) / (tau * np.ptp(times)))
    noises = noise + (jitter * columns[:, 0].std()) ** 2 + 1e-12 * columns[:, 0].var()
    mean, variance = np.zeros((len(tau), columns.shape[1])), total
    white, log_determinant = np.empty((len(tau), *columns.shape)), np.zeros(len(tau))
    for n, row in enumerate(columns):
        a, v, e = decays[:, n, None], variance + noises[:, n, None], row - mean
        white[:, n] = e / np.sqrt(v)
        log_determinant += np.log(v[:, 0])
        mean = a * (mean + variance / v * e)
        variance = total + a * a * (variance - variance**2 / v - total)
    return white, log_determinant


def second_echo(problem: Problem, draws: Draws, band: str, low: float, high: float) -> SecondEcho:
    """For a Gaussian fit with responses, at the one draw in ``draws``, between two lags."""
    rows = problem.bands == problem.spec.bands.names.index(band)
    gap = problem.scales.usual_gap_as_time
    fitted, resolution = draws[f"lag[{band}]"].item(), 2 * (draws[f"width[{band}]"].item() + gap)
    per_lag = len(_TIMESCALES) * len(_AMPLITUDES) * len(_JITTERS) * int(rows.sum())
    most = min(_MOST_LAGS, 10 + _MOST_NUMBERS // per_lag)
    lags = np.linspace(low, high, min(int(4 * (high - low) / resolution) + 2, most))
    if not (lags := lags[abs(lags - fitted) > resolution]).size:
        return SecondEcho(1.0, math.nan)
    sign = np.sign(draws[f"loading[{band}]"].item()) if "loading" in problem.spec.vectors else 1.0
    x = (problem.rows.values - problem.mean(draws)[0])[rows]
    echoes, interpolation = _shifted_echoes(problem, draws, band, np.append(fitted, lags))
    noise = problem.quoted[rows] + problem.gains(draws)[0, rows] ** 2 * interpolation
    columns = np.column_stack([x, np.ones(x.size), sign * echoes])
    white, log_determinant = _whitened(problem.times[rows], noise, columns)

    basis = np.linalg.qr(white[..., 1:3])[0]  # of the level and the fitted echo
    white -= basis @ (basis.mT @ white)
    residuals, others = white[..., :1], white[..., 3:]
    deviances = np.square(residuals).sum(axis=1) + log_determinant[:, None]
    products = np.maximum((residuals * others).sum(axis=1), 0)  # an echo has the band's own sign
    with_second = (deviances - products**2 / (np.square(others).sum(axis=1) + 1e-300)).min(axis=0)
    trials = max(1.0, 2 * (high - low) / resolution)
    p_value = trials * chdtrc(1, (deviances.min() - with_second.min()) / _DISPERSION) / 2
    return SecondEcho(min(1.0, float(p_value)), float(lags[with_second.argmin()]))
