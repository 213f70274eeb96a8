"""The oscillator given the data: at each point, and at new times. `oscillator` has the notation.

A belief is the mean and covariance of the state given earlier points: m₁, m₂, P₁₁, P₁₂, P₂₂. A
message is the log likelihood h·s − ½sᵀJs of the later points: h₁, h₂, J₁₁, J₁₂, J₂₂. Both are in
units of the variance, and neither needs any noise. Kernels take S parameter sets at once.
"""

import math

import numpy as np
from numba import types

from .kernel import INDEX, MATRIX, REAL, VECTOR, inline, kernel
from .oscillator import shape, transition, waves

Five = tuple[float, float, float, float, float]
_FIVE, _STEP = types.UniTuple(REAL, 5), types.UniTuple(REAL, 7)
_DATA = MATRIX, VECTOR, MATRIX, MATRIX
_LEAST = 1e-16  # variance, below which there is only rounding


@kernel(REAL, REAL, REAL, REAL)
def step(even: float, odd: float, b: float, gamma: float) -> tuple[float, ...]:
    """A across a gap, and the covariance Q that it adds."""
    a11, a12, a21, a22 = transition(even, odd, b, gamma)
    q11, q12 = 1.0 - a11 * a11 - gamma * a12 * a12, -(a11 * a21 + gamma * a12 * a22)
    return a11, a12, a21, a22, q11, q12, gamma - a21 * a21 - gamma * a22 * a22


@kernel(_FIVE, REAL, REAL, _STEP)
def onward(belief: Five, x: float, rho: float, across: tuple[float, ...]) -> Five:
    """The belief after a point and the gap that follows it."""
    (m1, m2, p11, p12, p22), (a11, a12, a21, a22, q11, q12, q22) = belief, across
    per = 1.0 / max(p11 + rho, _LEAST)
    m1, m2 = m1 + p11 * (x - m1) * per, m2 + p12 * (x - m1) * per
    p11, p12, p22 = p11 * rho * per, p12 * rho * per, p22 - p12 * p12 * per
    return (
        a11 * m1 + a12 * m2,
        a21 * m1 + a22 * m2,
        q11 + a11 * a11 * p11 + 2.0 * a11 * a12 * p12 + a12 * a12 * p22,
        q12 + a11 * a21 * p11 + (a11 * a22 + a12 * a21) * p12 + a12 * a22 * p22,
        q22 + a21 * a21 * p11 + 2.0 * a21 * a22 * p12 + a22 * a22 * p22,
    )


@kernel(_FIVE, REAL, REAL, _STEP)
def _backward(message: Five, x: float, rho: float, across: tuple[float, ...]) -> Five:
    """The message from a point and those after it, one gap before it."""
    (h1, h2, j11, j12, j22), (a11, a12, a21, a22, q11, q12, q22) = message, across
    per = 1.0 / max(q11 + rho, _LEAST)
    # Given the point too, the step has the matrix B and adds the covariance R.
    k1, k2, left = q11 * per, q12 * per, rho * per
    b11, b12, b21, b22 = left * a11, left * a12, a21 - k2 * a11, a22 - k2 * a12
    r11, r12, r22 = q11 * left, q12 * left, q22 - k2 * q12
    w11, w12 = 1.0 + j11 * r11 + j12 * r12, j11 * r12 + j12 * r22
    w21, w22 = j12 * r11 + j22 * r12, 1.0 + j12 * r12 + j22 * r22
    scale = 1.0 / (w11 * w22 - w12 * w21)
    h1, h2 = h1 - (j11 * k1 + j12 * k2) * x, h2 - (j12 * k1 + j22 * k2) * x
    h1, h2 = (w22 * h1 - w12 * h2) * scale, (w11 * h2 - w21 * h1) * scale
    j11, j12, j22 = w22 * j11 - w12 * j12, w22 * j12 - w12 * j22, w11 * j22 - w21 * j12
    c11, c12 = (j11 * b11 + j12 * b21) * scale, (j11 * b12 + j12 * b22) * scale
    c21, c22 = (j12 * b11 + j22 * b21) * scale, (j12 * b12 + j22 * b22) * scale
    return (
        a11 * x * per + b11 * h1 + b21 * h2,
        a12 * x * per + b12 * h1 + b22 * h2,
        a11 * a11 * per + b11 * c11 + b21 * c21,
        a11 * a12 * per + b11 * c12 + b21 * c22,
        a12 * a12 * per + b12 * c12 + b22 * c22,
    )


@kernel(_FIVE, _FIVE)
def joined(belief: Five, message: Five) -> tuple[float, float]:
    """The mean and variance of the process, given both."""
    (m1, m2, p11, p12, p22), (h1, h2, j11, j12, j22) = belief, message
    w11, w12 = 1.0 + p11 * j11 + p12 * j12, p11 * j12 + p12 * j22
    w21, w22 = p12 * j11 + p22 * j12, 1.0 + p12 * j12 + p22 * j22
    scale = 1.0 / (w11 * w22 - w12 * w21)
    mean = w22 * (m1 + p11 * h1 + p12 * h2) - w12 * (m2 + p12 * h1 + p22 * h2)
    return mean * scale, max((w22 * p11 - w12 * p12) * scale, 0.0)


@inline
def row(table: np.ndarray, n: int) -> Five:
    return table[n, 0], table[n, 1], table[n, 2], table[n, 3], table[n, 4]


@kernel(MATRIX, VECTOR, VECTOR, REAL, REAL, REAL)
def messages(
    across: np.ndarray, x: np.ndarray, r: np.ndarray, b: float, gamma: float, variance: float
) -> np.ndarray:
    """(N, 5): at each point, the message from those after it."""
    found, per_sd = np.zeros((x.size, 5)), 1.0 / math.sqrt(variance)
    for n in range(x.size - 2, -1, -1):
        gap = step(across[0, n], across[1, n], b, gamma)
        message = _backward(row(found, n + 1), x[n + 1] * per_sd, r[n + 1] / variance, gap)
        for k in range(5):
            found[n, k] = message[k]
    return found


@kernel(MATRIX, VECTOR, VECTOR, REAL, REAL, REAL)
def _beliefs(
    across: np.ndarray, x: np.ndarray, r: np.ndarray, b: float, gamma: float, variance: float
) -> np.ndarray:
    """(N, 5): at each point, the belief from those before it."""
    found, belief = np.empty((x.size, 5)), (0.0, 0.0, 1.0, 0.0, gamma)
    per_sd = 1.0 / math.sqrt(variance)
    for n in range(x.size):
        for k in range(5):
            found[n, k] = belief[k]
        gap = step(across[0, n], across[1, n], b, gamma)
        belief = onward(belief, x[n] * per_sd, r[n] / variance, gap)
    return found


@kernel(*_DATA, INDEX, types.boolean)
def pointwise(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    packed: np.ndarray,
    points: np.ndarray,
    later: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (S, M) at ``points``, given the earlier ones and maybe the ``later``."""
    out, after = np.empty((2, len(x), points.size)), np.zeros((x.shape[1], 5))
    for s in range(len(x)):
        a1, a2, variance = packed[s, 0], packed[s, 1], packed[s, 3]
        across, (b, gamma) = waves(gaps, a1, a2), shape(a1, a2, packed[s, 2])
        before = _beliefs(across, x[s], r[s], b, gamma, variance)
        if later:
            after = messages(across, x[s], r[s], b, gamma, variance)
        for i, n in enumerate(points):
            m, p = joined(row(before, n), row(after, n))
            out[0, s, i], out[1, s, i] = m * math.sqrt(variance), p * variance
    return out[0], out[1]


@kernel(*_DATA, INDEX, VECTOR, VECTOR)
def interpolate(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    packed: np.ndarray,
    previous: np.ndarray,
    since: np.ndarray,
    until: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (S, M) at M times.

    Time i lies ``since[i]`` after point ``previous[i]`` (−1 if none) and ``until[i]`` before the
    next. Both must be finite.
    """
    out = np.empty((2, len(x), previous.size))
    for s in range(len(x)):
        a1, a2, variance = packed[s, 0], packed[s, 1], packed[s, 3]
        across, (b, gamma) = waves(gaps, a1, a2), shape(a1, a2, packed[s, 2])
        before = _beliefs(across, x[s], r[s], b, gamma, variance)
        after = messages(across, x[s], r[s], b, gamma, variance)
        back, ahead, sd = waves(since, a1, a2), waves(until, a1, a2), math.sqrt(variance)
        for i, n in enumerate(previous):
            belief, message = row(before, 0), row(after, gaps.size)
            if n >= 0:
                gap = step(back[0, i], back[1, i], b, gamma)
                belief = onward(row(before, n), x[s, n] / sd, r[s, n] / variance, gap)
            if n < gaps.size:
                gap = step(ahead[0, i], ahead[1, i], b, gamma)
                message = _backward(
                    row(after, n + 1), x[s, n + 1] / sd, r[s, n + 1] / variance, gap
                )
            m, p = joined(belief, message)
            out[0, s, i], out[1, s, i] = m * sd, p * variance
    return out[0], out[1]
