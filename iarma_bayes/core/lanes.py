"""The likelihood for many parameter sets at once, which run as the lanes of vector instructions.

The sets of one row share φ and θ, and differ in σ². `recursion` has the equations. The filter is
linear, so it runs on the columns of the mean beside the data, and their sums of products

    Sⱼₖ = Σₙ eⱼₙ eₖₙ / vₙ

give the likelihood for any coefficients. This is plain Numba, compiled for the processor at hand.
"""

import numpy as np

from .kernel import MATRIX, VECTOR, decay, inline, kernel, logarithm, widest_vectors
from .recursion import variance_ratio

# The state is one flat array with a fixed stride, so that the compiler sees that no rows overlap.
LANES = 64
_PER, _P, _PRODUCT, _LOG, _WEIGHT, _GAIN, _M0, _M1, _S00, _S01, _S11 = (
    LANES * k for k in range(11)
)
_BLOCK, _RUN = 256, 8  # points whose coefficients are held, and whose variances are multiplied


@inline
def _advance(
    s: np.ndarray, count: int, x0: float, x1: float, r: float, a: float, b: float, new: float
) -> None:
    """Take in one point of the first two series. ``new`` is c₁(1 − a²) − 2ab."""
    for j in range(count):
        rho, p = r * s[_PER + j], s[_P + j]
        v = p + rho
        weight = 1.0 / v
        link = a * p + b
        s[_P + j] = new + (a * rho * (link + b) - b * b) * weight
        s[_PRODUCT + j] *= v
        e0, e1 = x0 - s[_M0 + j], x1 - s[_M1 + j]
        w0, w1 = weight * e0, weight * e1
        s[_M0 + j] = a * s[_M0 + j] + link * w0
        s[_M1 + j] = a * s[_M1 + j] + link * w1
        s[_S00 + j] += w0 * e0
        s[_S01 + j] += w0 * e1
        s[_S11 + j] += w1 * e1


@inline
def _advance_others(
    s: np.ndarray, count: int, x: np.ndarray, r: float, a: float, b: float, more: np.ndarray
) -> None:
    """The series after those two; before `_advance`. ``more`` has m, e and then each row of S."""
    size = x.size
    for j in range(count):
        s[_WEIGHT + j] = 1.0 / (s[_P + j] + r * s[_PER + j])
        s[_GAIN + j] = (a * s[_P + j] + b) * s[_WEIGHT + j]
    for k in range(size):
        m, e = more[0, k], more[1, k]
        for j in range(count):
            e[j] = x[k] - m[j]
            m[j] = a * m[j] + s[_GAIN + j] * e[j]
        for i in range(k + 1 if k > 1 else 0):
            total, other = more[2 + k, i], more[1, i]
            for j in range(count):
                total[j] += s[_WEIGHT + j] * e[j] * other[j]


@kernel(MATRIX, VECTOR, VECTOR, VECTOR, VECTOR, MATRIX)
def sweep(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    log_phi: np.ndarray,
    log_theta: np.ndarray,
    sigma2: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """log det K (R, L), and the lower triangle of xᵀK⁻¹x (C, C, R, L), for C ≥ 2 series x (N, C).

    ``log_phi`` and ``log_theta`` are (R,) and ``sigma2`` (R, L). L is best a multiple of 16.
    """
    (size, series), (rows, width) = x.shape, sigma2.shape
    log_det, sums = np.empty((rows, width)), np.empty((series, series, rows, width))
    space, more = np.empty(11 * LANES + 8), np.empty((2 + series, series, LANES))
    s = space[8 - np.int64(space.ctypes.data) % 64 // 8 :]  # on a cache line
    widest_vectors()
    a, b, new = np.zeros(_BLOCK), np.zeros(_BLOCK), np.zeros(_BLOCK)
    for row in range(rows):
        fall, drop = max(log_phi[row], -1e30), max(log_theta[row], -1e30)
        c1 = variance_ratio(fall, drop)
        for first in range(0, width, LANES):
            own = sigma2[row, first : first + LANES]
            count = min(own.size, LANES)
            for j in range(count):
                s[_PER + j], s[_P + j], s[_PRODUCT + j] = 1.0 / own[j], c1, 1.0
                s[_LOG + j] = size * logarithm(own[j])
                s[_M0 + j] = s[_M1 + j] = s[_S00 + j] = s[_S01 + j] = s[_S11 + j] = 0.0
            if series > 2:
                more[:] = 0.0
            for start in range(0, size, _BLOCK):
                part = gaps[start : start + _BLOCK]
                for n in range(part.size):
                    an, rest = decay(part[n] * fall)
                    bn = decay(part[n] * drop)[0]
                    a[n], b[n], new[n] = an, bn, c1 * rest * (1.0 + an) - 2.0 * an * bn
                for n in range(start, min(start + _BLOCK, size)):
                    k = n - start
                    if series > 2:
                        _advance_others(s, count, x[n], r[n], a[k], b[k], more)
                    _advance(s, count, x[n, 0], x[n, 1], r[n], a[k], b[k], new[k])
                    if k % _RUN == _RUN - 1 or n == size - 1:
                        for j in range(count):
                            s[_LOG + j] += logarithm(s[_PRODUCT + j])
                            s[_PRODUCT + j] = 1.0
            for j in range(count):
                log_det[row, first + j] = s[_LOG + j]
                sums[0, 0, row, first + j] = s[_S00 + j] * s[_PER + j]
                sums[1, 0, row, first + j] = s[_S01 + j] * s[_PER + j]
                sums[1, 1, row, first + j] = s[_S11 + j] * s[_PER + j]
            for k in range(2, series):
                for i in range(k + 1):
                    for j in range(count):
                        sums[k, i, row, first + j] = more[2 + k, i, j] * s[_PER + j]
    return log_det, sums
