"""Each specialised kernel beside the general filter, which it must beat to be kept."""

import numpy as np
from common import best_time, main, paper_times, table

from iarma_bayes.base.memory import expect_arrays
from iarma_bayes.core import kalman
from iarma_bayes.core.fast import batches, iarma, loaded, periodogram
from iarma_bayes.core.fast.simd import LANES
from iarma_bayes.core.smoother import whitening_filters
from iarma_bayes.core.transitions import transitions

WALK = np.array([[-0.1, -np.inf, 0, 1]])
IARMA = np.array([[-0.1, -0.5, 0, 1]])
OSCILLATOR = np.array([[0.3, 0.5, 0.2, 1]])


def _series(size: int) -> tuple[np.ndarray, ...]:
    """Times, gaps, values and noise variances."""
    rng = np.random.default_rng(1)
    expect_arrays(size)
    times = paper_times(rng, size)
    return times, np.diff(times), rng.normal(size=size), rng.uniform(0.1, 0.3, size)


def _general(blocks: np.ndarray, pairs: int, size: int) -> float:
    """Seconds for log L and its gradient."""
    _, gaps, x, r = _series(size)
    gradients = [np.empty(array.shape) for array in (blocks, x, r, gaps)]
    return best_time(lambda: kalman.loglik_and_gradient(blocks, pairs, x, r, gaps, *gradients))


def ranks() -> None:
    """ns a point for the general filter with its gradient, at 1,000 points"""
    cases = [(WALK, 0), *((OSCILLATOR.repeat(pairs, axis=0), pairs) for pairs in (1, 2, 4, 10))]
    table(["rank", "ns"], ([len(b) + pairs, 1e6 * _general(b, pairs, 1000)] for b, pairs in cases))


def gains() -> None:
    """ns a point for one set of parameters, and one trial frequency"""
    size, many = 1000, 64
    times, gaps, x, r = _series(size)
    steps = transitions(WALK, 0, gaps)
    passes = best_time(lambda: kalman.filtered(WALK, 0, steps, x, r))
    forward = passes + best_time(lambda: transitions(WALK, 0, gaps))

    def fused(size: int) -> float:
        _, gaps, x, r = _series(size)
        gradients = [np.empty(array.shape) for array in (IARMA, x, r)]
        return best_time(lambda: iarma.block_loglik(IARMA, x, r, gaps, *gradients))

    columns, logs, variances = np.array([x, 0 * x + 1]), np.full(4, -0.1), np.ones((4, LANES))
    batch = (
        best_time(lambda: batches.sweep(columns, gaps, r, logs, logs, variances)) / variances.size
    )
    noise = whitening_filters(WALK[None], 0, r[None], gaps), x[None], columns[1:], np.ones(3), times
    trials = np.linspace(0.01, 0.4, many)
    period = (
        best_time(lambda: periodogram.evidence(*noise, trials[None], np.zeros(2), False)) / many
    )

    def with_loadings(rank: int) -> list[object]:
        blocks, loadings = WALK.repeat(rank, axis=0), np.ones((1, 2, rank))
        gradients = [np.empty(array.shape) for array in (blocks, loadings, x, r, gaps)]
        points = blocks, 0, loadings, np.zeros(size, np.int64), x, r, gaps
        seconds = best_time(lambda: loaded.loglik_and_gradient(*points, *gradients))
        return [f"loadings, rank {rank}", seconds / size, _general(blocks, 0, size) / size]

    rows = [
        ["fused iARMA, 1,000 points", fused(size) / size, _general(IARMA, 0, size) / size],
        ["fused iARMA, a million points", fused(10**6) / 1e6, _general(IARMA, 0, 10**6) / 1e6],
        # The general filter would run once for the data, and once for each column of the mean.
        ["batches of quadrature", batch / size, (forward + passes) / size],
        ["period scan, one harmonic", period / size, 2 * passes / size],
        *map(with_loadings, (5, 17)),
    ]
    table(
        ["kernel", "specialised", "general", "gain"],
        ([n, 1e9 * a, 1e9 * b, b / a] for n, a, b in rows),
    )


if __name__ == "__main__":
    main([gains, ranks])
