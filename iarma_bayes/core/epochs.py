"""Several rows that measure one value of the process.

With W = Σ 1/rᵢ over an epoch's rows, they enter the recursion as x̄ = Σ (xᵢ/rᵢ)/W with variance
R = 1/W, and log L gains

    −½ Σ [(xᵢ − x̄)²/rᵢ + log 2πrᵢ] + ½ log 2πR

``ends`` (N,) has the end of each epoch among the M rows.
"""

import math

import numpy as np
from numba import types

from .kernel import INDEX, MATRIX, OUT, VECTOR, inline, kernel


@inline
def updated(m: float, p: float, x: float, r: float) -> tuple[float, float]:
    """Normal(m, p), after a measurement x of variance r. Either variance may be infinite."""
    if r == np.inf:
        return m, p
    if p == np.inf:
        return x, r
    gain = p / (p + r)
    return m + gain * (x - m), gain * r


@inline
def fill_following(x: np.ndarray, r: np.ndarray, start: int, end: int, out: np.ndarray) -> None:
    """For each row of one epoch, x̄ and R of the rows after it, into ``out`` (2, M)."""
    m, p = 0.0, np.inf
    for i in range(end - 1, start - 1, -1):
        out[0, i], out[1, i] = m, p
        m, p = updated(m, p, x[i], r[i])


@kernel(VECTOR, VECTOR, INDEX)
def pool(
    x: np.ndarray, r: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, np.ndarray, np.ndarray]:
    """x̄ and R (N,), the gain in log L; and for each row R/rᵢ, and that gain's slopes in x and r."""
    means, variances = np.empty(ends.size), np.empty(ends.size)
    share, d_x, d_r = np.ones(x.size), np.zeros(x.size), np.zeros(x.size)
    start, total = 0, 0.0
    for n in range(ends.size):
        m, p = x[start], r[start]
        for i in range(start + 1, ends[n]):
            total -= math.log(2.0 * math.pi * (p + r[i])) + (x[i] - m) ** 2 / (p + r[i])
            m, p = updated(m, p, x[i], r[i])
        if ends[n] > start + 1:
            for i in range(start, ends[n]):
                share[i], d_x[i] = p / r[i], (m - x[i]) / r[i]
                d_r[i] = 0.5 * (d_x[i] ** 2 - (1.0 - share[i]) / r[i])
        means[n], variances[n], start = m, p, ends[n]
    return means, variances, 0.5 * total, share, d_x, d_r


@kernel(INDEX, VECTOR, OUT, OUT, VECTOR, VECTOR)
def unpool(
    ends: np.ndarray,
    share: np.ndarray,
    d_x: np.ndarray,
    d_r: np.ndarray,
    by_mean: np.ndarray,
    by_variance: np.ndarray,
) -> None:
    """To the slopes (M,) that `pool` gave, add those that come through x̄ and R."""
    n = 0
    for i in range(share.size):
        n += i == ends[n]
        pull = by_mean[n] * share[i]
        d_r[i] += pull * d_x[i] + by_variance[n] * share[i] ** 2
        d_x[i] += pull


@kernel(MATRIX, MATRIX, MATRIX, MATRIX, INDEX, types.boolean)
def at_rows(
    centres: np.ndarray,
    variances: np.ndarray,
    x: np.ndarray,
    r: np.ndarray,
    ends: np.ndarray,
    later: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The process (S, M) at each row, from that (S, N) at each epoch without its own rows.

    The epoch's earlier rows are added, and with ``later`` those after it too. Nothing is
    subtracted, so one row may dominate.
    """
    out, following = np.empty((2, len(x), x.shape[1])), np.empty((2, x.shape[1]))
    for s in range(len(x)):
        start = 0
        for n in range(ends.size):
            fill_following(x[s], r[s], start, ends[n], following)
            m, p = centres[s, n], variances[s, n]
            for i in range(start, ends[n]):
                rest = following[1, i] if later else np.inf
                out[0, s, i], out[1, s, i] = updated(m, p, following[0, i], rest)
                m, p = updated(m, p, x[s, i], r[s, i])
            start = ends[n]
    return out[0], out[1]
