import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der

from iarma_bayes.core import descent, grids, placing
from iarma_bayes.core.lanes import sweep


@given(
    st.integers(0, 9999),
    st.sampled_from([5, 17, 300]),
    st.integers(2, 5),
    st.sampled_from([1, 16, 70]),
)
def test_every_lane_equals_dense_algebra(seed, size, series, lanes):
    rng = np.random.default_rng(seed)
    t = np.cumsum(1 + rng.exponential(size=size))
    x, e = rng.normal(size=(size, series)), rng.uniform(0, 2, size) * rng.integers(2)
    phi, theta = rng.choice([0, 0.4, 0.999], 2), rng.choice([0, 0.5, 0.99], 2)
    sigma2 = 10 ** rng.uniform(-3, 3, (2, lanes))
    with np.errstate(divide="ignore"):
        log_det, sums = sweep(x.T.copy(), np.diff(t), e**2, np.log(phi), np.log(theta), sigma2)
    row, lane = rng.integers(2), rng.integers(lanes)
    matrix = dense.covariance(t, phi[row], theta[row], sigma2[row, lane], e)
    assert log_det[row, lane] == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-7)
    expected = np.tril(x.T @ np.linalg.solve(matrix, x))
    np.testing.assert_allclose(np.tril(sums[..., row, lane]), expected, atol=1e-8 * expected.max())


def test_a_coarse_grid_still_draws_the_right_spread():
    frame, shape = np.array([[-6.2, 6.8, 0, 1e3]] * 2), np.array([13, 13])
    _, [first], last, _ = grids.lay(frame, shear := np.eye(2), shape)
    logs = -0.5 * (first[:, None] ** 2 + (last / 1.5) ** 2).ravel()
    mass, _, coarse, *_ = grids.assess(logs, shape)
    uniforms = np.random.default_rng(0).random((2, 200_000))
    drawn = placing.place(mass, frame, shear, shape, uniforms)[0]
    np.testing.assert_allclose(drawn.std(axis=1), [1, 1.5], rtol=0.012)
    np.testing.assert_allclose(coarse, [1, 1 / 1.5], rtol=0.04)


@given(st.integers(0, 9999))
def test_descent_finds_what_scipy_does_in_a_box(seed):
    rng = np.random.default_rng(seed)
    low = rng.uniform(0, 1.3, 3)
    high = low + rng.choice([0, 0.2, 5], 3) + [0, 0, 1]
    state = descent.begin(start := rng.uniform(low, high), low, high)
    while descent.advance(state, rosen(x := state[descent.TRIAL, :3]), rosen_der(x), 1e-14):
        pass
    peer = minimize(rosen, start, jac=rosen_der, bounds=np.transpose([low, high]), tol=1e-14)
    assert rosen(state[descent.BEST, :3]) == pytest.approx(peer.fun, abs=1e-8)
