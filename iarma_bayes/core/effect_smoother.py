"""Subjects' random effects given the data, and what they add to the prediction of each row.

`effects` has the notation. As in `smoother`, these kernels take S draws at once, with Wᵀ (S, K, M).
"""

import numpy as np

from . import smoother
from .effects import cholesky, posterior, solve_lower, subject_bounds
from .jit import Cube, Index, Matrix, OutCube, Vector, kernel


@kernel
def posteriors(
    blocks: Cube, n_second_order: int, x: Matrix, r: Matrix, ends: Index, gaps: Vector, w: Cube
) -> OutCube:
    """(S, G, K + K²): the two results of `effects.posterior` for each draw, side by side."""
    bounds, size = subject_bounds(ends, gaps), w.shape[1]
    out = np.empty((len(x), bounds.size - 1, size * (1 + size)))
    for s in range(len(x)):
        scores, roots = posterior(blocks[s], n_second_order, x[s], r[s], ends, gaps, w[s], bounds)
        for g in range(len(scores)):
            for k in range(size):
                out[s, g, k] = scores[g, k]
                for j in range(size):
                    out[s, g, size * (1 + k) + j] = roots[g, k, j]
    return out


@kernel
def at_rows(
    blocks: Cube,
    n_second_order: int,
    x: Matrix,
    r: Matrix,
    ends: Index,
    gaps: Matrix,
    with_later: bool,
    w: Cube,
) -> OutCube:
    """As `smoother.at_rows`, for the process plus the subject's effects.

    The smoother is linear, so given u, the residual e of a row is cᵀu plus noise of variance v,
    where c has the residuals of the columns of W. The other rows, or the earlier ones, give u the
    precision P and the mean P⁻¹h. So the row's mean gains cᵀP⁻¹h, and its variance cᵀP⁻¹c.
    """
    out = smoother.at_rows(blocks, n_second_order, x, r, ends, gaps, with_later)
    bounds, size = subject_bounds(ends, gaps[0]), w.shape[1]
    c, sums = np.empty((size, x.shape[1])), np.empty((size + 1, size))  # P, and then h
    root, vectors = np.empty((size, size)), np.empty((2, size))
    for s in range(len(x)):
        for k in range(size):
            column = w[s][k : k + 1]
            means = smoother.at_rows(
                blocks[s : s + 1], n_second_order, column, r[s : s + 1], ends, gaps, with_later
            )
            for i in range(x.shape[1]):
                c[k, i] = w[s, k, i] - means[0, 0, i]
        for g in range(bounds.size - 1):
            for k in range(size):
                sums[size, k] = 0.0
                for j in range(size):
                    sums[k, j] = 1.0 if j == k else 0.0
            if with_later:  # then c/v is C⁻¹W, and e/v is C⁻¹x
                for i in range(bounds[g], bounds[g + 1]):
                    e, v = x[s, i] - out[0, s, i], out[1, s, i] + r[s, i]
                    for k in range(size):
                        sums[size, k] += w[s, k, i] * e / v
                        for j in range(size):
                            sums[k, j] += w[s, k, i] * c[j, i] / v
            for i in range(bounds[g], bounds[g + 1]):
                e, v = x[s, i] - out[0, s, i], out[1, s, i] + r[s, i]
                # With every row in the sums, this one is taken out. Otherwise it is added after.
                removed, added = (1.0 / v, 0.0) if with_later else (0.0, 1.0 / v)
                for k in range(size):
                    vectors[0, k], vectors[1, k] = c[k, i], sums[size, k] - removed * c[k, i] * e
                    sums[size, k] += added * c[k, i] * e
                    for j in range(size):
                        root[k, j] = sums[k, j] - removed * c[k, i] * c[j, i]
                        sums[k, j] += added * c[k, i] * c[j, i]
                cholesky(root)
                solve_lower(root, vectors[0])
                solve_lower(root, vectors[1])
                for k in range(size):
                    out[0, s, i] += vectors[0, k] * vectors[1, k]
                    out[1, s, i] += vectors[0, k] * vectors[0, k]
    return out
