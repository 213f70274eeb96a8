"""The likelihood of values whose mean has been subtracted, at fixed gaps."""

import numpy as np

from . import kalman
from .epochs import pool, pool_adjoint
from .fast import iarma
from .jit import Index, Matrix, OutMatrix, OutVector, Vector, kernel


@kernel
def points_loglik(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    gaps: Vector,
    d_blocks: OutMatrix,
    d_x: OutVector,
    d_r: OutVector,
) -> float:
    """log L of points x with noise variances r (N,), by the quickest kernel that suits them."""
    if len(blocks) == 1 and n_second_order == 0:
        return iarma.block_loglik(blocks, x, r, gaps, d_blocks, d_x, d_r)
    d_gaps = np.empty(gaps.size)
    return kalman.loglik_and_gradient(
        blocks, n_second_order, x, r, gaps, d_blocks, d_x, d_r, d_gaps
    )


@kernel
def rows_loglik(
    blocks: Matrix,
    n_second_order: int,
    x: Vector,
    r: Vector,
    ends: Index,
    gaps: Vector,
    d_blocks: OutMatrix,
    d_x: OutVector,
    d_r: OutVector,
) -> float:
    """As `points_loglik`, for M rows that share N epochs with these ``ends``; see `epochs`."""
    if ends.size == x.size:
        return points_loglik(blocks, n_second_order, x, r, gaps, d_blocks, d_x, d_r)
    means, variances, value = pool(x, r, ends)
    d_means, d_variances = np.empty(means.size), np.empty(means.size)
    value += points_loglik(
        blocks, n_second_order, means, variances, gaps, d_blocks, d_means, d_variances
    )
    pool_adjoint(x, r, ends, means, variances, d_means, d_variances, d_x, d_r)
    return value
