import celerite2
import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iarma_bayes.core import oscillator, smoothing

T, X, E = dense.series(5, 25, noise=0.4)
GAPS = np.diff(T)
# a1, a2 and the share: ringing, critical and either side of it, a random walk, stiff, and smooth.
SHAPES = [
    (0.05, 2.0, 0.3),
    (0.5, 0.0625, 0.2),
    (0.5, 0.0625 + 1e-11, 0.9),
    (0.5, 0.0625 - 1e-11, 0.5),
    (0.5, 0.0635, 0.5),
    (1.0, 0.16, 0.2),
    (30.0, 0.3, 0.02),
    (0.4, 0.9, 0.0),
    (0.4, 0.01, 1.0),
]
CLOSE = {"rel": 1e-8, "abs": 1e-9}
shapes = pytest.mark.parametrize("shape", SHAPES)
noises = pytest.mark.parametrize("r", [E**2, 0 * E], ids=["errors", "exact"])


@shapes
@noises
def test_likelihood_and_gradient(shape, r):
    point = np.array([*shape, 1.7])
    value, d_x, d_r, *slopes, _ = oscillator.loglik_and_gradient(X, GAPS, r, *point)
    matrix = dense.oscillator(T, *point) + np.diag(r)
    inverse = np.linalg.inv(matrix)
    assert value == pytest.approx(dense.gaussian(matrix, X), **CLOSE)
    assert d_x == pytest.approx(-inverse @ X, **CLOSE)
    assert d_r == pytest.approx(((inverse @ X) ** 2 - np.diag(inverse)) / 2, **CLOSE)
    stepped = [dense.oscillator(T, *(point + 1e-20j * k)) + np.diag(r) for k in np.eye(4)]
    assert slopes == pytest.approx([dense.gaussian(m, X).imag * 1e20 for m in stepped], **CLOSE)


@given(st.floats(-4, 3), st.floats(-3, 5), st.floats(0, 1))
def test_likelihood_equals_celerite2(log_frequency, log_quality, share):
    a2, c = np.exp(2 * log_frequency), np.exp(log_frequency - log_quality) / 2
    b, d = c * (1 - 2 * share), np.sqrt(abs(a2 - c * c))
    if d < 1e-3 * c:  # celerite2 has no term for critical damping
        d, a2 = 1e-3 * c, c * c * (1 + 1e-6)
    term = celerite2.terms.ComplexTerm(a=2, b=2 * b / d, c=c, d=d)
    if a2 < c * c:
        slow, fast = (celerite2.terms.RealTerm(a=1 + k * b / d, c=c - k * d) for k in (1, -1))
        term = slow + fast
    peer = celerite2.GaussianProcess(term, T, yerr=E).log_likelihood(X)
    ours = oscillator.loglik_and_gradient(X, GAPS, E**2, 2 * c, a2, share, 2.0)[0]
    assert ours == pytest.approx(peer, **CLOSE)


@shapes
@noises
def test_conditionals_and_draws(shape, r):
    given = X[None], GAPS, r[None], np.array([[*shape, 1.7]])
    new = np.array([-3.0, T[0], 0.4, T[7], T[7] + 0.01, T[-1], T[-1] + 2])
    whole = dense.oscillator(np.append(T, new), *shape, 1.7) + np.diag(np.append(r, 0 * new))
    matrix, points = whole[: T.size, : T.size], np.arange(T.size)

    mean, variance = smoothing.pointwise(*given, points, True)
    assert np.array([mean[0], variance[0] + r]) == pytest.approx(
        np.array(dense.leave_one_out(matrix, X)), **CLOSE
    )
    root = np.linalg.cholesky(matrix)
    mean, variance = smoothing.pointwise(*given, points, False)
    assert (X - mean[0]) / np.sqrt(variance[0] + r) == pytest.approx(np.linalg.solve(root, X))
    assert oscillator.colour(X, GAPS, r, *shape, 1.7) == pytest.approx(root @ X, **CLOSE)

    previous = np.searchsorted(T, new, side="right") - 1
    since, until = abs(new - T[previous]), abs(T[(previous + 1) % T.size] - new)
    mean, variance = smoothing.interpolate(*given, previous, since, until)
    expected, covariance = dense.condition(whole, X, T.size + np.arange(new.size), points)
    assert mean[0] == pytest.approx(expected, **CLOSE)
    assert variance[0] == pytest.approx(np.diag(covariance), **CLOSE)


@pytest.mark.parametrize(
    "point", [(0, 1, 0.5, 1), (1, -1, 0.5, 1), (1, 1, 1.1, 1), (1, 1, 0, np.nan)]
)
def test_outside_the_model(point):
    value, d_x, *_ = oscillator.loglik_and_gradient(X, GAPS, E, *map(float, point))
    assert (value, d_x.any()) == (-np.inf, False)
    with pytest.raises(ValueError, match="valid parameters"):
        oscillator.colour(X, GAPS, E, *map(float, point))
