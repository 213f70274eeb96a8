"""Quadrature's batches, the period scan and points with loadings, against the general filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iarma_bayes.core import kalman
from iarma_bayes.core.fast import batches, loaded, periodogram
from iarma_bayes.core.fast.simd import LANES
from iarma_bayes.core.smoother import whitening_filters
from iarma_bayes.core.transitions import apply_loadings, transitions

pytestmark = pytest.mark.parametrize("size", [7, 150])
SEEDS = st.integers(0, 9999)


def series(seed, size):
    rng = np.random.default_rng(seed)
    return (
        np.cumsum(1 + rng.exponential(size=size)),
        rng.normal(size=size),
        rng.uniform(0.1, 1, size),
    )


def general(block, pairs, columns, r, gaps):
    """log det K, and the columns' products through its inverse."""
    steps = transitions(block, pairs, gaps)
    tables = [kalman.filtered(block, pairs, steps, column, r)[:-1] for column in columns]
    precision = tables[0][:, kalman.PRECISION]
    innovations = np.array([table[:, kalman.INNOVATION] for table in tables])
    return -np.log(precision).sum(), innovations * precision @ innovations.T


def marginal(log_det, products, precisions):
    """Twice −log L, less constants, with the coefficients of the later columns integrated out."""
    inner = products[1:, 1:] + np.diag(precisions)
    misfit = products[0, 0] - products[0, 1:] @ np.linalg.solve(inner, products[0, 1:])
    return log_det + misfit + np.linalg.slogdet(inner)[1]


@settings(max_examples=10)
@given(SEEDS)
def test_batches(size, seed):
    (t, x, r), phi, theta = series(seed, size), 0.8, 0.4
    columns, logs = np.array([x, t / 100, 0 * t + 1]), np.log([[phi], [theta]])
    log_det, sums = batches.sweep(columns, np.diff(t), r, *logs, np.full((1, LANES), 0.7))
    variance = 0.7 * (1 + 2 * phi * theta + theta**2) / (1 - phi**2)
    expected = general(np.array([[*logs.ravel(), 0, variance]]), 0, columns, r, np.diff(t))
    assert log_det[0, 3] == pytest.approx(expected[0], rel=1e-10)
    assert np.tril(sums[..., 0, 3]) == pytest.approx(np.tril(expected[1]), rel=1e-9, abs=1e-10)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0, 1]))
def test_the_period_scan(size, seed, pairs):
    t, x, r = series(seed, size)
    block, precisions = (
        np.array([[0.3, 0.8, 0.2, 1.5] if pairs else [-0.2, -0.9, 0, 1.5]]),
        np.ones(3),
    )
    noise = whitening_filters(block[None], pairs, r[None], np.diff(t)), x[None], np.ones((1, size))
    ours = periodogram.evidence(
        *noise, precisions, t, np.array([[0.13]]), np.array([-np.inf, 0]), False
    )
    columns = [x, 0 * t + 1, np.sin(0.26 * np.pi * t), np.cos(0.26 * np.pi * t)]
    expected = marginal(*general(block, pairs, columns, r, np.diff(t)), precisions)
    assert ours.item() == pytest.approx(-expected / 2, abs=1e-8)


@settings(max_examples=10)
@given(SEEDS, st.integers(0, 2), st.integers(3, 19))
def test_points_with_loadings(size, seed, pairs, count):
    (t, x, r), rng = series(seed, size), np.random.default_rng(seed)
    blocks = np.column_stack([-rng.uniform(0.05, 2, count), np.tile([-np.inf, 0, 3], (count, 1))])
    blocks[:pairs] = 0.5, 0.3, 0.2, 3
    loadings, channels = rng.normal(0, 0.3, (3, 2, count + pairs)), rng.integers(3, size=size)

    def in_general(blocks, loadings, x, r, gaps):
        steps = transitions(blocks, pairs, gaps)
        apply_loadings(steps, pairs, loadings, channels)
        _, _, precision, e = kalman.filtered(blocks, pairs, steps, x, r)[:-1, :4].T
        return 0.5 * np.sum(np.log(precision / (2 * np.pi)) - e**2 * precision)

    inputs = [blocks, loadings, x, r, np.diff(t)]
    gradients = [np.empty(array.shape) for array in inputs]
    value = loaded.loglik_and_gradient(blocks, pairs, loadings, channels, *inputs[2:], *gradients)
    assert value == pytest.approx(in_general(*inputs), abs=1e-9)
    for k, gradient in enumerate(gradients):
        move = 1e-5 * rng.normal(size=gradient.shape)
        up, down = (in_general(*inputs[:k], inputs[k] + m, *inputs[k + 1 :]) for m in (move, -move))
        assert np.sum(gradient * move) == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-11)
