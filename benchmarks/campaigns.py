"""Simulated reverberation campaigns, made by direct convolution and none of the package's code."""

import numpy as np
from scipy import stats
from scipy.signal import fftconvolve, lfilter

RESPONSES = ("shift", "top hat", "Gaussian", "gamma", "log-normal")
OWN_SD, OWN_TAU = 0.3, 200.0  # of a band's own variation: over the band's sd, and in days
Band = tuple[np.ndarray, np.ndarray, np.ndarray]
_STEP = 0.05  # days


def walk(rng: np.random.Generator, size: int, tau: float) -> np.ndarray:
    """A damped random walk of variance 1 on the fine grid."""
    decay, noise = np.exp(-_STEP / tau), rng.standard_normal(size)
    noise[1:] *= np.sqrt(1 - decay**2)
    return lfilter([1.0], [1.0, -decay], noise)


def response(shape: str, centroid: float) -> np.ndarray:
    """Weights at delays of 0, 1, 2… steps of the fine grid, whose mean delay is the centroid."""
    delays = np.arange(int(12 * centroid / _STEP) + 2) * _STEP
    if shape == "two peaks":
        weights = sum(stats.norm(k * centroid, centroid / 8).pdf(delays) for k in (0.5, 1.5))
        return weights / weights.sum()
    distribution = {
        "shift": stats.uniform(centroid - _STEP / 2, _STEP),
        "top hat": stats.uniform(0, 2 * centroid),
        "Gaussian": stats.norm(centroid, centroid / 3),
        "gamma": stats.gamma(2, scale=centroid / 2),
        "log-normal": stats.lognorm(0.7, scale=centroid * np.exp(-(0.7**2) / 2)),
    }[shape]
    weights = distribution.cdf(delays + _STEP / 2) - distribution.cdf(delays - _STEP / 2)
    return weights / weights.sum()


def observing_times(rng: np.random.Generator, count: int, seasons: int) -> np.ndarray:
    """Random times in one season of 200 d, or in several of 180 d a year."""
    if seasons == 1:
        return np.sort(rng.uniform(0, 200, count))
    return np.sort(rng.uniform(0, 180, count) + 365.25 * rng.integers(seasons, size=count))


def campaign(
    rng: np.random.Generator,
    shape: str,
    centroids: list[float],
    own: tuple[int, ...] = (),
    seasons: int = 1,
    counts: tuple[int, int] = (130, 80),
    tau: float = 50.0,
    related: bool = True,
) -> dict[str, Band]:
    """A continuum, and an echo for each centroid. The bands numbered in ``own`` vary by themselves.

    ``counts`` has the number of points in the continuum and in each echo. Their errors are 8 and
    10% of the continuum's sd.
    """
    grid = np.arange(-12 * max(centroids) - 1, 365.25 * seasons, _STEP)
    driver, bands = walk(rng, grid.size, tau), {}
    for band, centroid in enumerate([0.0, *centroids]):
        signal = driver if related else walk(rng, grid.size, tau)
        if band:
            signal = fftconvolve(signal, response(shape, centroid))[: grid.size]
        if band in own:
            signal = signal + OWN_SD * walk(rng, grid.size, OWN_TAU)
        times, error = observing_times(rng, counts[band > 0], seasons), 0.1 if band else 0.08
        values = 10 + np.interp(times, grid, signal) + rng.normal(0, error, times.size)
        bands[f"echo{band}" if band else "continuum"] = times, values, np.full(times.size, error)
    return bands
