"""The blocks that a process is made of, as the transitions that `kalman` takes.

``blocks`` (B, 4) has a row for each block. The first ``n_second_order`` rows are of second order,
and have two states each. The others are of first order, and have one. Times are in time units.

First order, the iARMA process: the row is (log φ, log θ, unused, variance). Across a gap Δ,

    A = φ^Δ      q = variance · (φ^Δ + θ^Δ/c₁)      c₁ = (1 + 2φθ + θ²)/(1 − φ²)

Second order, CARMA(2, 1): the row is (a₁, a₂, w, variance), where w is the moving-average share of
the variance. With c = a₁/2, d² = a₂ − c², b = c(1 − 2w) and γ = d² + b²,

    A = ⎡ E + bO    O      ⎤      E = e^(−cΔ)·cos(dΔ)
        ⎣ −γO       E − bO ⎦      O = e^(−cΔ)·sin(dΔ)/d

and q is the variance times the first column of A. For d² < 0 these pass smoothly to cosh and sinh.

A point is the sum of each block's first state, so p is 1 there and 0 elsewhere. Bands that see the
process differently have ``loadings`` (C, 2, J): for each of C channels, its p, and the vector that
A multiplies to give its q. They need θ = 0, and must give every channel the `total_variance`.
"""

import math

import numpy as np

from .elementary import decay, sin_cos
from .jit import Cube, Index, Matrix, OutMatrix, OutVector, Vector, inline, kernel, summing_kernel

VARIANCE = 3  # the column of a block's variance
LOG_ZERO = -1e30  # stands for log 0. It is finite so that LOG_ZERO × 0 is 0, and not NaN
# State i has the rows 4i + these in the transitions: its two entries of A, and those of q and p.
DIAGONAL, OFF_DIAGONAL, COVARIANCE, LOADING = range(4)
PER_STATE = 4


@inline
def variance_ratio(log_phi: float, log_theta: float) -> float:
    """c₁, the stationary variance of the iARMA process in units of σ²."""
    phi, theta = math.exp(log_phi), math.exp(log_theta)
    return (1.0 + 2.0 * phi * theta + theta * theta) / -math.expm1(2.0 * log_phi)


@inline
def variance_ratio_gradient(log_phi: float, log_theta: float) -> tuple[float, float]:
    """The derivatives of log c₁ in log φ and in log θ."""
    phi, theta = math.exp(log_phi), math.exp(log_theta)
    numerator = 1.0 + 2.0 * phi * theta + theta * theta
    d_log_phi = 2.0 * phi * (theta / numerator - phi / math.expm1(2.0 * log_phi))
    return d_log_phi, 2.0 * theta * (phi + theta) / numerator


@inline
def total_variance(blocks: Matrix) -> float:
    total = 0.0
    for k in range(len(blocks)):
        total += blocks[k, VARIANCE]
    return total


@kernel
def transitions(blocks: Matrix, n_second_order: int, gaps: Vector) -> OutMatrix:
    """(4J, N): p at each point; A and q across the N − 1 ``gaps``, and 0 after the last point."""
    steps = np.zeros((PER_STATE * (len(blocks) + n_second_order), gaps.size + 1))
    for k in range(len(blocks)):
        p = steps[PER_STATE * (k + min(k, n_second_order)) + LOADING]
        for n in range(p.size):
            p[n] = 1.0
    for k in range(n_second_order):
        a1, a2, w, variance = blocks[k, 0], blocks[k, 1], blocks[k, 2], blocks[k, VARIANCE]
        first, second = PER_STATE * 2 * k, PER_STATE * (2 * k + 1)
        even, odd = steps[first + DIAGONAL], steps[first + OFF_DIAGONAL]  # E and O
        c = 0.5 * a1
        d = max(math.sqrt(abs(a2 - c * c)), 1e-40 * c)
        per_d = 1.0 / d
        if a2 > c * c:
            for n in range(gaps.size):
                envelope, _ = decay(-c * gaps[n])
                sine, cosine = sin_cos(d / (2 * math.pi) * gaps[n])
                even[n], odd[n] = envelope * cosine, envelope * sine * per_d
        else:
            slow_rate = a2 / (c + d)  # c − d would cancel
            for n in range(gaps.size):
                envelope, _ = decay(-slow_rate * gaps[n])
                _, decayed = decay(-2.0 * d * gaps[n])  # 1 − e^(−2dΔ)
                half = 0.5 * decayed
                even[n], odd[n] = envelope * (1.0 - half), envelope * half * per_d
        b, gamma = a1 * (0.5 - w), a2 - a1 * a1 * w * (1.0 - w)
        for n in range(gaps.size):
            a11, a21, a22 = even[n] + b * odd[n], -gamma * odd[n], even[n] - b * odd[n]
            even[n], steps[first + COVARIANCE, n] = a11, variance * a11
            steps[second + DIAGONAL, n], steps[second + OFF_DIAGONAL, n] = a22, a21
            steps[second + COVARIANCE, n] = variance * a21
    for k in range(n_second_order, len(blocks)):
        log_phi, log_theta, variance = max(blocks[k, 0], LOG_ZERO), blocks[k, 1], blocks[k, 3]
        a = steps[PER_STATE * (k + n_second_order) + DIAGONAL]
        q = steps[PER_STATE * (k + n_second_order) + COVARIANCE]
        for n in range(gaps.size):
            a[n] = decay(log_phi * gaps[n])[0]
            q[n] = variance * a[n]
        if log_theta > LOG_ZERO:
            sigma2 = variance / variance_ratio(log_phi, log_theta)
            for n in range(gaps.size):
                q[n] += sigma2 * decay(log_theta * gaps[n])[0]
    return steps


@kernel
def apply_loadings(steps: OutMatrix, n_second_order: int, loadings: Cube, channels: Index) -> None:
    """Change p and q in the ``steps`` to those of points in these ``channels`` (N,)."""
    for i in range(loadings.shape[2]):
        row, other = PER_STATE * i, i ^ 1 if i < 2 * n_second_order else i
        for n in range(channels.size):
            p, q = loadings[channels[n], 0], loadings[channels[n], 1]
            steps[row + LOADING, n] = p[i]
            steps[row + COVARIANCE, n] = (
                steps[row + DIAGONAL, n] * q[i] + steps[row + OFF_DIAGONAL, n] * q[other]
            )


@summing_kernel
def transitions_adjoint(
    blocks: Matrix,
    n_second_order: int,
    gaps: Vector,
    steps: Matrix,
    d_steps: Matrix,
    d_blocks: OutMatrix,
    d_gaps: OutVector,
) -> None:
    """Back-propagate the gradient ``d_steps``, adding it to ``d_blocks`` and ``d_gaps``.

    The gaps' gradient leaves out θ, since only a process without it can be shifted by a lag.
    """
    for k in range(n_second_order):
        a1, a2, w, variance = blocks[k, 0], blocks[k, 1], blocks[k, 2], blocks[k, VARIANCE]
        first, second = PER_STATE * 2 * k, PER_STATE * (2 * k + 1)
        b, gamma = a1 * (0.5 - w), a2 - a1 * a1 * w * (1.0 - w)
        square = a2 - 0.25 * a1 * a1  # d²
        half_per_square = 0.5 / square
        d_c = d_square = d_b = d_gamma = d_variance = 0.0
        for n in range(gaps.size):
            gap, a11, odd = gaps[n], steps[first + DIAGONAL, n], steps[first + OFF_DIAGONAL, n]
            even = a11 - b * odd
            d_q1, d_q2 = d_steps[first + COVARIANCE, n], d_steps[second + COVARIANCE, n]
            d_a11 = d_steps[first + DIAGONAL, n] + variance * d_q1
            d_a21 = d_steps[second + OFF_DIAGONAL, n] + variance * d_q2
            d_a12, d_a22 = d_steps[first + OFF_DIAGONAL, n], d_steps[second + DIAGONAL, n]
            d_even, d_odd = d_a11 + d_a22, b * (d_a11 - d_a22) + d_a12 - gamma * d_a21
            # The derivative of O in d² is 0/0 at critical damping, so a series serves near there.
            z = square * gap * gap
            series = 1 / 6 + z * (1 / 90 + z * (1 / 945 + z * (1 / 9450 + z * (1 / 93555))))
            exact = (gap * even - odd) * half_per_square
            odd_by_square = -odd * gap * gap * series if abs(z) < 0.01 else exact
            d_log_envelope = d_even * even + d_odd * odd
            d_gaps[n] += d_odd * even - square * d_even * odd - 0.5 * a1 * d_log_envelope
            d_c -= gap * d_log_envelope
            d_square += d_odd * odd_by_square - 0.5 * gap * odd * d_even
            d_b += odd * (d_a11 - d_a22)
            d_gamma -= odd * d_a21
            d_variance += d_q1 * a11 - d_q2 * gamma * odd
        through_gamma = d_gamma * 2.0 * a1 * w * (1.0 - w)
        d_blocks[k, 0] += 0.5 * (d_c - a1 * d_square) + d_b * (0.5 - w) - through_gamma
        d_blocks[k, 1] += d_square + d_gamma
        d_blocks[k, 2] -= a1 * (d_b + 2.0 * b * d_gamma)
        d_blocks[k, VARIANCE] += d_variance
    for k in range(n_second_order, len(blocks)):
        log_phi, log_theta, variance = max(blocks[k, 0], LOG_ZERO), blocks[k, 1], blocks[k, 3]
        row = PER_STATE * (k + n_second_order)
        d_log_phi = d_variance = 0.0
        for n in range(gaps.size):
            a, d_q = steps[row + DIAGONAL, n], d_steps[row + COVARIANCE, n]
            d_log_a = a * (d_steps[row + DIAGONAL, n] + variance * d_q)
            d_gaps[n] += d_log_a * log_phi
            d_log_phi += d_log_a * gaps[n]
            d_variance += d_q * a
        d_blocks[k, 0] += d_log_phi
        d_blocks[k, VARIANCE] += d_variance
        if log_theta > LOG_ZERO:
            d_sigma2 = weighted = 0.0
            for n in range(gaps.size):
                term = d_steps[row + COVARIANCE, n] * math.exp(log_theta * gaps[n])
                d_sigma2 += term
                weighted += term * gaps[n]
            c1 = variance_ratio(log_phi, log_theta)
            c1_by_phi, c1_by_theta = variance_ratio_gradient(log_phi, log_theta)
            d_blocks[k, 0] -= d_sigma2 * variance / c1 * c1_by_phi
            d_blocks[k, 1] += (weighted - d_sigma2 * c1_by_theta) * variance / c1
            d_blocks[k, VARIANCE] += d_sigma2 / c1
