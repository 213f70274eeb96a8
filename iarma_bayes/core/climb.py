"""The iARMA likelihood in the optimiser's coordinates, and the climb to its nearest maximum.

A point holds −log(1 − φ), −log(1 − θ/(1 + ε)) and log σ² (or log sd²); then log(c + `FLOOR`) for
each variance c of the noise; then the coefficients of the mean. The data are y (M,), the ``terms``
(K, M) of the mean, the fixed variances r (M,), the ``patterns`` (C, M) that each c multiplies, the
``ends`` (N,) of the epochs, and the gaps.
"""

import math

import numpy as np
from numba import types

from .descent import BEST, TRIAL, advance, begin, lowest_value
from .epochs import pool
from .kernel import INDEX, MATRIX, REAL, VECTOR, kernel
from .recursion import loglik_and_gradient, variance_ratio

FLOOR = 1e-8  # so that a variance of 0 is a finite bound
_LOG_THETA_EDGE = -1e-15  # the largest θ tried, so that an estimate on the edge is still valid
_DATA = VECTOR, MATRIX, VECTOR, MATRIX, INDEX, VECTOR, REAL, types.boolean


@kernel(REAL, REAL, REAL)
def logs(first: float, second: float, slack: float) -> tuple[float, float]:
    """log φ and log θ, from their coordinates and ε."""
    log_theta = math.log1p(slack) + np.log1p(-math.exp(-second))
    return np.log1p(-math.exp(-first)), min(log_theta, _LOG_THETA_EDGE)


@kernel(REAL)
def variance(coordinate: float) -> float:
    value = math.exp(coordinate) - FLOOR
    return value if value > 1e-9 * FLOOR else 0.0


@kernel(VECTOR, *_DATA)
def likelihood(
    point: np.ndarray,
    y: np.ndarray,
    terms: np.ndarray,
    r: np.ndarray,
    patterns: np.ndarray,
    ends: np.ndarray,
    gaps: np.ndarray,
    slack: float,
    by_sd: bool,
) -> tuple[float, np.ndarray]:
    """log L and its gradient."""
    x, noise, slope, first_term = y.copy(), r.copy(), np.zeros(point.size), 3 + len(patterns)
    for k in range(len(patterns)):
        amount = variance(point[3 + k])
        for i in range(y.size):
            noise[i] += amount * patterns[k, i]
    for k in range(len(terms)):
        for i in range(y.size):
            x[i] -= point[first_term + k] * terms[k, i]
    log_phi, log_theta = logs(point[0], point[1], slack)
    c1 = variance_ratio(log_phi, log_theta)
    sigma2 = math.exp(point[2]) / (c1 if by_sd else 1.0)

    if ends.size == y.size:
        found = loglik_and_gradient(x, gaps, noise, log_phi, log_theta, sigma2)
        value, d_x, d_r, d_phi, d_theta, d_sigma2 = found
    else:
        means, variances, gain, share, d_x, d_r = pool(x, np.maximum(noise, 1e-12), ends)
        found = loglik_and_gradient(means, gaps, variances, log_phi, log_theta, sigma2)
        value, by_mean, by_variance, d_phi, d_theta, d_sigma2 = found
        value, n = value + gain, 0
        for i in range(y.size):
            n += i == ends[n]
            pull = by_mean[n] * share[i]
            d_r[i] += pull * d_x[i] + by_variance[n] * share[i] ** 2
            d_x[i] += pull

    if by_sd:  # σ² then moves with φ and θ
        phi, theta = math.exp(log_phi), math.exp(log_theta)
        through_c1 = 2.0 * d_sigma2 * sigma2 / (c1 * math.expm1(2.0 * log_phi))
        d_phi += through_c1 * (theta + phi * c1)
        d_theta += through_c1 * (phi + theta)
    slope[0] = d_phi * math.exp(-point[0])
    slope[1] = d_theta * (1.0 + slack) * math.exp(-point[1])
    slope[2] = d_sigma2 * sigma2
    for k in range(len(patterns)):
        total = 0.0
        for i in range(y.size):
            total += patterns[k, i] * d_r[i]
        slope[3 + k] = total * math.exp(point[3 + k])
    for k in range(len(terms)):
        total = 0.0
        for i in range(y.size):
            total -= terms[k, i] * d_x[i]
        slope[first_term + k] = total
    return value, slope


@kernel(VECTOR, VECTOR, VECTOR, REAL, *_DATA)
def climb(
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
    y: np.ndarray,
    terms: np.ndarray,
    r: np.ndarray,
    patterns: np.ndarray,
    ends: np.ndarray,
    gaps: np.ndarray,
    slack: float,
    by_sd: bool,
) -> tuple[float, np.ndarray]:
    """−log L at the maximum that is reached from ``start``, and its point."""
    state, going = begin(start, low, high), True
    while going:
        point = state[TRIAL, : start.size]
        value, slope = likelihood(point, y, terms, r, patterns, ends, gaps, slack, by_sd)
        for k in range(slope.size):
            slope[k] = -slope[k]
        going = advance(state, -value if math.isfinite(value) else 1e100, slope, tolerance)
    return lowest_value(state), state[BEST, : start.size].copy()
