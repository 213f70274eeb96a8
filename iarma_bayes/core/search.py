"""A coarse survey of the likelihood over (φ, θ), from which an optimiser can start."""

import numpy as np

from .kernel import VECTOR, kernel
from .recursion import loglik_and_gradient, variance_ratio


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def survey(
    log_phis: np.ndarray,
    log_thetas: np.ndarray,
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    extra: np.ndarray,
) -> np.ndarray:
    """(log L, σ², c) for each φ and θ, with σ² and the noise r + c·``extra`` roughly at their best.

    x has unit scale. Each variance is multiplied by the ratio of the two terms of its slope, which
    is exact in one step when there is no noise.
    """
    best = np.empty((log_phis.size, log_thetas.size, 3))
    noise = np.empty(x.size)
    for i in range(log_phis.size):
        for j in range(log_thetas.size):
            sigma2, c = 1.0 / variance_ratio(log_phis[i], log_thetas[j]), 0.3
            best[i, j, 0], best[i, j, 1], best[i, j, 2] = -np.inf, sigma2, c
            for _ in range(8):
                for n in range(x.size):
                    noise[n] = r[n] + c * extra[n]
                value, d_x, d_r, _, _, d_sigma2 = loglik_and_gradient(
                    x, gaps, noise, log_phis[i], log_thetas[j], sigma2
                )
                gain = value - best[i, j, 0]
                if gain > 0.0:
                    best[i, j, 0], best[i, j, 1], best[i, j, 2] = value, sigma2, c
                if not gain > 0.02:
                    break
                signal_share, squares, trace = float(x.size), 0.0, 0.0
                for n in range(x.size):
                    inverse = d_x[n] ** 2 - 2.0 * d_r[n]
                    signal_share -= noise[n] * inverse
                    squares += extra[n] * d_x[n] ** 2
                    trace += extra[n] * inverse
                sigma2 *= max(1.0 + 2.0 * sigma2 * d_sigma2 / max(signal_share, 1e-9), 1e-6)
                c *= squares / trace if trace > 0.0 else 1.0
    return best
