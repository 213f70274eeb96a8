"""Random effects of subjects, integrated out of the likelihood.

The rows of one subject are x = Zb + process + noise, and its K effects b are Normal(0, LLᵀ). With
b = Lu and W = ZL, and with C the covariance of the process and the noise, u given x is normal:

    precision P = I + WᵀC⁻¹W = RRᵀ      mean û = P⁻¹WᵀC⁻¹x

The filter's gradient in its values is −C⁻¹ times them, so one pass for each column of W gives P and
û. With ℓ the filter's log-likelihood, and E the expectation over that normal,

    log L = E[ℓ(x − Wu) − ½uᵀu] + K/2 − Σ log Rₖₖ

and the gradient of log L is that of ℓ, averaged likewise (Fisher's identity). Both are quadratic in
u, so K + 1 points with the right mean and covariance give them exactly. Subjects lie end to end,
`SUBJECT_GAP` apart, so each of the 2K + 1 passes serves them all.
"""

import math

import numpy as np

from . import SUBJECT_GAP
from .jit import (
    Index,
    Matrix,
    OutCube,
    OutIndex,
    OutMatrix,
    OutVector,
    Vector,
    inline,
    kernel,
    summing_kernel,
)
from .points import rows_loglik


@kernel
def subject_bounds(ends: Index, gaps: Vector) -> OutIndex:
    """(G + 1,): the first row of each subject, and then the number of rows."""
    bounds, count = np.zeros(ends.size + 1, np.int64), 0
    for n in range(ends.size):
        if n == gaps.size or gaps[n] >= SUBJECT_GAP:
            count += 1
            bounds[count] = ends[n]
    return bounds[: count + 1]


@inline
def cholesky(matrix: OutMatrix) -> None:
    """Replace the lower triangle of a small positive-definite matrix with its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(total) if i == j else total / matrix[j, j]


@inline
def solve_lower(root: Matrix, vector: OutVector) -> None:
    """Replace the vector v with R⁻¹v, where R is the lower triangle of ``root``."""
    for i in range(vector.size):
        for k in range(i):
            vector[i] -= root[i, k] * vector[k]
        vector[i] /= root[i, i]


@inline
def _solve_upper(root: Matrix, vector: OutVector) -> None:
    """Replace the vector v with R⁻ᵀv."""
    for i in range(vector.size - 1, -1, -1):
        for k in range(i + 1, vector.size):
            vector[i] -= root[k, i] * vector[k]
        vector[i] /= root[i, i]


@kernel
def posterior(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    ends: Index,
    gaps: Vector,
    w: Matrix,
    bounds: Index,
) -> tuple[OutMatrix, OutCube]:
    """R⁻¹WᵀC⁻¹x (G, K) and R (G, K, K) by subject, from Wᵀ (K, M). û is R⁻ᵀ times the first."""
    count, size = bounds.size - 1, len(w)
    scores, roots = np.empty((count, size)), np.zeros((count, size, size))
    d_blocks, d_w, d_r = np.empty(blocks.shape), np.empty(x.size), np.empty(x.size)
    for k in range(size):
        rows_loglik(blocks, n_second_order, w[k], r, ends, gaps, d_blocks, d_w, d_r)
        for g in range(count):
            start, end = np.uint64(bounds[g]), np.uint64(bounds[g + 1])
            total = 0.0
            for i in range(start, end):
                total -= d_w[i] * x[i]
            scores[g, k] = total
            for j in range(k + 1):
                total = 1.0 if j == k else 0.0
                for i in range(start, end):
                    total -= d_w[i] * w[j, i]
                roots[g, k, j] = total
    for g in range(count):
        cholesky(roots[g])
        solve_lower(roots[g], scores[g])
    return scores, roots


@inline
def _simplex(vertex: int, k: int, size: int) -> float:
    """Coordinate k of one of ``size`` + 1 points whose mean is 0 and whose covariance is I."""
    scale = math.sqrt((size + 1) / ((k + 1) * (k + 2)))
    if vertex <= k:
        return scale
    return -(k + 1) * scale if vertex == k + 1 else 0.0


@summing_kernel
def loglik(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    ends: Index,
    gaps: Vector,
    z: Matrix,
    root: Matrix,
    d_blocks: OutMatrix,
    d_x: OutVector,
    d_r: OutVector,
    d_root: OutMatrix,
) -> float:
    """log L for Zᵀ (K, M) and the ``root`` L (K, K). The gradients are added to those given."""
    size, bounds, w = len(z), subject_bounds(ends, gaps), np.zeros(z.shape)
    for k in range(size):
        for j in range(k, size):
            for i in range(x.size):
                w[k, i] += z[j, i] * root[j, k]
    scores, roots = posterior(blocks, n_second_order, x, r, ends, gaps, w, bounds)
    value, share = 0.5 * size * len(roots), 1.0 / (size + 1)
    for g in range(len(roots)):
        for k in range(size):
            value -= math.log(roots[g, k, k])

    u, work, slopes = np.empty(scores.shape), np.empty((3, x.size)), np.empty(blocks.shape)
    residuals, by_x, by_r = work[0], work[1], work[2]
    for vertex in range(size + 1):
        for i in range(x.size):
            residuals[i] = x[i]
        for g in range(len(roots)):
            for k in range(size):
                u[g, k] = scores[g, k] + _simplex(vertex, k, size)
            _solve_upper(roots[g], u[g])
            for k in range(size):
                value -= 0.5 * share * u[g, k] * u[g, k]
                for i in range(np.uint64(bounds[g]), np.uint64(bounds[g + 1])):
                    residuals[i] -= w[k, i] * u[g, k]
        value += share * rows_loglik(
            blocks, n_second_order, residuals, r, ends, gaps, slopes, by_x, by_r
        )
        for i in range(x.size):
            d_x[i] += share * by_x[i]
            d_r[i] += share * by_r[i]
        for b in range(len(blocks)):
            for k in range(4):
                d_blocks[b, k] += share * slopes[b, k]
        for g in range(len(roots)):
            for j in range(size):
                total = 0.0
                for i in range(np.uint64(bounds[g]), np.uint64(bounds[g + 1])):
                    total -= by_x[i] * z[j, i]
                for k in range(j + 1):
                    d_root[j, k] += share * total * u[g, k]
    return value
