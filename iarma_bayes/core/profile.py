"""The likelihood of many trial processes, each at its best variance, from which to optimise."""

import numpy as np

from .jit import Cube, OutMatrix, Vector, kernel
from .points import points_loglik
from .transitions import VARIANCE


@kernel
def profile(
    blocks: Cube,
    n_second_order: int,
    x: Vector,
    r: Vector,
    extra: Vector,
    gaps: Vector,
    tolerance: float,
) -> OutMatrix:
    """(G, 3) for G processes of variance 1: log L, the best variance, and the best c.

    The points x (N,) have unit scale, and their noise is r + c·``extra``. Each of the two variances
    is multiplied by the ratio of the two terms of its gradient, until log L gains under the
    ``tolerance``. That follows the ridge between them.
    """
    best, work = np.empty((len(blocks), 3)), np.empty((3, x.size))
    noise, d_x, d_r = work[0], work[1], work[2]
    scaled, d_blocks = np.empty(blocks.shape[1:]), np.empty(blocks.shape[1:])
    for g in range(len(blocks)):
        variance, c = 1.0, 0.3
        best[g, 0], best[g, 1], best[g, 2] = -np.inf, variance, c
        for _ in range(8):
            for n in range(x.size):
                noise[n] = r[n] + c * extra[n]
            for k in range(len(scaled)):
                for j in range(4):
                    scaled[k, j] = blocks[g, k, j] * (variance if j == VARIANCE else 1.0)
            value = points_loglik(scaled, n_second_order, x, noise, gaps, d_blocks, d_x, d_r)
            gain = value - best[g, 0]
            if gain > 0.0:
                best[g, 0], best[g, 1], best[g, 2] = value, variance, c
            if not gain > tolerance:
                break
            signal_trace, d_log_variance, squares, trace = float(x.size), 0.0, 0.0, 0.0
            for k in range(len(scaled)):
                d_log_variance += d_blocks[k, VARIANCE] * scaled[k, VARIANCE]
            for n in range(x.size):
                inverse = d_x[n] * d_x[n] - 2.0 * d_r[n]  # the diagonal of K⁻¹
                signal_trace -= noise[n] * inverse
                squares += extra[n] * d_x[n] * d_x[n]
                trace += extra[n] * inverse
            variance *= max(1.0 + 2.0 * d_log_variance / max(signal_trace, 1e-9), 1e-6)
            if trace > 0.0:
                c *= squares / trace
    return best
