"""Draws without noise from a covariance whose loadings nearly cancel.

Responses whose rise or decay times are close have large loadings of opposite signs (see
`model.loadings`). Without noise, the filter of `core.kalman` then loses every digit. Here its p, A
and q are first put in output-normal form, in which ppᵀ + AᵀA = I at each point. The covariance is
the same, and nothing in the filter is then much larger than the covariance itself.
"""

from typing import NamedTuple

import numpy as np

from ..core.transitions import COVARIANCE, DIAGONAL, LOADING, OFF_DIAGONAL, PER_STATE
from .simulation import LEAST_NOISE


class _Generators(NamedTuple):
    """``p`` (N, J), ``A`` (N, J, J) and ``q`` (N, J), as `core.kalman` defines them."""

    p: np.ndarray
    A: np.ndarray
    q: np.ndarray


def _output_normal(steps: np.ndarray, n_second_order: int) -> _Generators:
    """From the last point back, factorise [pᵀ; RA] as [p̃ᵀ; Ã] times the next R, by QR."""
    p, q = steps[LOADING::PER_STATE].T.copy(), steps[COVARIANCE::PER_STATE].T.copy()
    size, rank = p.shape
    states, paired = np.arange(rank), np.arange(2 * n_second_order)
    A = np.zeros((size, rank, rank))
    A[:, states, states] = steps[DIAGONAL::PER_STATE].T
    A[:, paired, paired ^ 1] = steps[OFF_DIAGONAL::PER_STATE][paired].T
    R = np.zeros((rank, rank))
    for n in reversed(range(size)):
        q[n] = R @ q[n]
        Q, R = np.linalg.qr(np.vstack([p[n], R @ A[n]]))
        p[n], A[n] = Q[0], Q[1:]
    return _Generators(p, A, q)


def _simulate(generators: _Generators, variance: float, z: np.ndarray) -> np.ndarray | None:
    """The innovations algorithm; or None if the covariance is not positive definite."""
    rank = generators.p.shape[1]
    x, f, S = np.empty(z.shape), np.zeros((len(z), rank)), np.zeros((rank, rank))
    for n, (p, A, q) in enumerate(zip(*generators, strict=True)):
        v = variance - p @ S @ p
        if not v > 0:
            return None
        gain = (q - A @ S @ p) / np.sqrt(v)
        x[:, n] = f @ p + np.sqrt(v) * z[:, n]
        f = f @ A.T + np.outer(z[:, n], gain)
        S = A @ S @ A.T + np.outer(gain, gain)
    return x


def simulate_steps(
    steps: np.ndarray, n_second_order: int, variance: float, z: np.ndarray
) -> np.ndarray:
    """Points (S, N) of this ``variance``, from their standardised innovations z (S, N).

    They get the least white noise that outweighs the rounding of the loadings. They are NaN if that
    would be over 10⁻⁵ of the variance.
    """
    generators = _output_normal(steps, n_second_order)
    for noise in np.geomspace(LEAST_NOISE, 1e-5, 5):
        if (x := _simulate(generators, variance * (1 + noise), z)) is not None:
            return x
    return np.full(z.shape, np.nan)
