import dense
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.stats import norm

import iarma_bayes as ib

pytestmark = pytest.mark.slow
T, Y, E = dense.series(2, 12, noise=0.3)


def matrix(period, quality, share, sd):
    frequency = 2 * np.pi / period
    return dense.oscillator(T, frequency / quality, frequency**2, share, sd**2) + np.diag(E**2)


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_logp_and_gradient(mode):
    point = pt.vector(shape=(4,))
    logp = pm.logp(ib.DHO.dist(*(point[k] for k in range(4)), T, 0.5, E), Y)
    function = pytensor.function([point], [logp, pt.grad(logp, point)], mode=mode)
    for quality in (0.05, 0.5, 7.0):
        at = np.array([9.0, quality, 0.3, 1.4])
        value, slopes = function(at)
        stepped = [dense.gaussian(matrix(*(at + 1e-20j * k)), Y - 0.5) for k in np.eye(4)]
        assert value == pytest.approx(stepped[0].real, rel=1e-8)
        assert np.asarray(slopes) == pytest.approx(np.imag(stepped) * 1e20, rel=1e-7)


def test_draws_have_its_covariance():
    draws = pm.draw(ib.DHO.dist(9, [0.2, 7], 0.3, 1.4, T, 3, E), 4000, random_seed=1)
    assert draws.mean() == pytest.approx(3, abs=0.05)
    for own, quality in zip(draws.transpose(1, 2, 0), (0.2, 7), strict=True):
        assert np.cov(own) == pytest.approx(matrix(9, quality, 0.3, 1.4), abs=0.2)


def test_leave_one_out_terms_in_a_model_of_ones_own():
    with pm.Model():
        ib.DHO("y", pm.LogNormal("period"), 2, 0.3, 1.4, T, 0, E, observed=Y)
        posterior = xr.Dataset(
            {"period": (("chain", "draw"), [[9.0]])}, {"chain": [0], "draw": [0]}
        )
        idata = ib.add_log_likelihood(xr.DataTree.from_dict({"posterior": posterior}))
    mean, variance = dense.leave_one_out(matrix(9, 2, 0.3, 1.4), Y)
    assert idata.log_likelihood.y.values[0, 0] == pytest.approx(norm.logpdf(Y, mean, variance**0.5))


def test_bad_arguments():
    with pytest.raises(ib.InputError, match="strictly increasing"):
        ib.DHO.dist(9, 1, 0.5, 1, T[::-1])
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(ib.DHO.dist(9, 1, 0.5, -1, T), Y).eval(mode="FAST_COMPILE")
