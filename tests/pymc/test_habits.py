"""What PyMC users do without thinking twice."""

import pickle

import astropy.units as u
import dense
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from astropy.utils.masked import Masked
from scipy import stats

import iarma_bayes as ib
from iarma_bayes import IARMA, InputError

T, Y, E = dense.series(0, 30, noise=0.3, mu=2.0)
QUICK = {"mode": "FAST_COMPILE"}


def logp(**arguments):
    usual = {"phi": 0.6, "theta": 0.3, "sigma2": 1.2, "times": T, "mu": 2, "error": E}
    with pm.Model() as model:
        IARMA("y", **usual | {"observed": Y} | arguments)
    return model.logp().eval(**QUICK)


@pytest.mark.parametrize("spacing", [10, 0.1])
@pytest.mark.parametrize("shift", [None, 5.0])
def test_new_times_keep_the_time_unit(spacing, shift):
    with pm.Model():
        times = pm.Data("times", np.arange(5.0))
        y = IARMA("y", 0.8, 0, 0.36, times if shift is None else times - shift)
        pm.set_data({"times": spacing * T})
    expected = stats.multivariate_normal(cov=0.8 ** (spacing * abs(T - T[:, None])))
    assert pm.logp(y, Y).eval(**QUICK) == pytest.approx(expected.logpdf(Y))
    draws = pm.draw(y, 1500, random_seed=1, **QUICK)
    assert np.cov(draws[:, :2].T) == pytest.approx(expected.cov[:2, :2], abs=0.12)


def test_gaps_below_the_unit_need_theta_0():
    expected = dense.loglik(T, Y - 2, 0.6, 0, 1.2, E, unit=7)
    assert logp(theta=0, time_unit=7) == pytest.approx(expected)
    with pytest.raises(InputError, match="larger than the smallest gap"):
        logp(time_unit=7)
    with pm.Model():
        y = IARMA("y", 0.8, 0.5, 1, pm.Data("times", T))
        pm.set_data({"times": T / 2})
    with pytest.raises(ValueError, match="at least one time unit"):
        pm.draw(y, **QUICK)


@pytest.mark.parametrize(
    "arguments",
    [
        {"observed": Y * u.mag, "error": 1000 * E * u.mmag},
        {"observed": Y * u.ABmag, "error": 1000 * E * u.mmag},
        {"mu": 2 * u.Jy, "error": 1000 * E * u.mJy},
        {"observed": Y * u.Jy, "mu": 2000 * u.mJy, "sigma2": 1.2e6 * u.mJy**2, "error": E * u.Jy},
    ],
)
def test_quantities_are_converted(arguments):
    assert logp(**arguments) == pytest.approx(dense.loglik(T, Y - 2, 0.6, 0.3, 1.2, E))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error": 200 * u.mmag}, "no unit"),
        ({"observed": Y * u.Jy, "error": E * u.s}, "cannot be converted"),
        ({"error": np.ma.masked_greater(E, 0.3)}, "masked"),
        ({"mu": Masked(Y, Y > 2)}, "masked"),
        ({"error": E[:, None]}, "ravel"),
        ({"mu": Y[:, None]}, "ravel"),
        ({"times": T[:, None], "observed": Y[:, None], "error": None}, "ravel"),
    ],
)
def test_what_cannot_be_converted_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        logp(**arguments)


def test_simulate_converts_quantities():
    expected = ib.simulate(T, 0.6, 0.3, 0.04, mu=17, errors=0.2, jitter=0.1, seed=1)
    given = {"mu": 17 * u.mag, "errors": 200 * u.mmag, "jitter": 100 * u.mmag}
    np.testing.assert_allclose(ib.simulate(T, 0.6, 0.3, 4e4 * u.mmag**2, seed=1, **given), expected)
    for wrong in (200 * u.mmag, np.ma.masked_greater(E, 0.3), E[:, None]):
        with pytest.raises(InputError):
            ib.simulate(T, 0.6, 0.3, 1, errors=wrong)
    assert "no unit" in ib.Series.from_arrays(T, Y, 200 * u.mmag).source.warnings[0]


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_loo_terms_of_an_imputed_series():
    seen = np.arange(30) % 7 != 3
    with pm.Model(), pytensor.config.change_flags(**QUICK):
        IARMA("y", pm.Uniform("phi"), 0.3, 1.2, T, mu=2, error=E, observed=Masked(Y, ~seen))
        draws = {
            "phi": (("chain", "draw"), np.full((1, 400), 0.6)),
            "y_unobserved": (("chain", "draw", "k"), np.full((1, 400, 4), 50.0)),
        }
        idata = xr.DataTree.from_dict({"posterior": xr.Dataset(draws)})
        ib.add_log_likelihood(idata, var_names="y", predictive=True, seed=1)
    matrix = dense.covariance(T, 0.6, 0.3, 1.2, E)[np.ix_(seen, seen)]
    centre, variance = dense.leave_one_out(matrix, Y[seen] - 2)
    expected = stats.norm(2 + centre, np.sqrt(variance))
    np.testing.assert_allclose(idata.log_likelihood.y_observed[0, 0], expected.logpdf(Y[seen]))
    levels = expected.cdf(idata.posterior_predictive.y_observed.values).ravel()
    assert stats.kstest(levels, "uniform").pvalue > 0.01


def test_a_fit_leaves_the_model_around_it_alone_and_can_be_pickled():
    with pm.Model(name="mine") as mine, pytensor.config.change_flags(floatX="float32"):
        fit = ib.fit(T, Y, E, method="map", prior={"theta": pm.Beta.dist(2, 2)})
        assert fit.model.logp().dtype == "float64"
        assert {rv.name: rv.dtype for rv in fit.model.free_RVs} == dict.fromkeys(
            ("tau", "theta", "sd", "mu"), "float64"
        )
    assert not mine.named_vars
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
