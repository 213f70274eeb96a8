import arviz as az
import dense
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import iarma_bayes as ib
from iarma_bayes.analysis import datatree

T, Y, E = dense.series(2, 25, noise=0.3, mu=3)


def dense_terms(t, x, *parameters):
    matrix, terms = dense.covariance(t, *parameters), []
    for n in range(t.size):
        rest = np.delete(np.arange(t.size), n)
        mean, variance = dense.condition(matrix, x[rest], [n], rest)
        terms.append(stats.norm.logpdf(x[n], mean.item(), variance.item() ** 0.5))
    return terms


@pytest.fixture(scope="module")
def fit():
    return ib.fit(T, Y, E, seed=1)


@pytest.mark.parametrize(("errors", "jitter"), [(None, False), (E, False), (E, True)])
def test_terms_equal_dense_conditioning(errors, jitter):
    idata = ib.fit(T, Y, errors, jitter=jitter, seed=1, draws=50).idata
    assert idata.log_likelihood["y"].shape == (4, 50, 25)
    at = {name: float(array[2, 17]) for name, array in idata.posterior.items()}
    noise = np.hypot(0 if errors is None else errors, at.get("jitter", 0))
    expected = dense_terms(T, Y - at["mu"], at["phi"], at["theta"], at["sigma2"], noise)
    np.testing.assert_allclose(idata.log_likelihood["y"][2, 17], expected, rtol=1e-8)


def test_loo_in_chunks_equals_plain_arviz(fit, monkeypatch):
    plain = az.loo(fit.idata, pointwise=True)
    monkeypatch.setattr(datatree, "MOST_TERMS", 4000 * 7)
    ours = fit.loo()
    assert (ours.elpd, ours.se, ours.p) == pytest.approx((plain.elpd, plain.se, plain.p))
    np.testing.assert_allclose(ours.pareto_k, plain.pareto_k)
    lazy = ib.fit(T, Y, E, seed=1).idata
    assert not lazy.log_likelihood["y"].variable._in_memory
    np.testing.assert_array_equal(
        lazy.log_likelihood["y"][1, 3:9, 4], fit.idata.log_likelihood["y"][1, 3:9, 4]
    )
    assert az.loo(lazy).elpd == pytest.approx(plain.elpd)


def prior_ensemble(t, y, size=60_000):
    """Covariances and centred values under draws of the documented default priors."""
    rng, gap = np.random.default_rng(0), np.quantile(np.diff(t), 0.25)
    phi = np.exp(-1 / rng.lognormal(np.log(gap * np.ptp(t)) / 2, 1, size))[:, None, None]
    sd, mu = rng.lognormal(np.log(y.std()), 1, size), rng.normal(y.mean(), 3 * y.std(), size)
    return sd[:, None, None] ** 2 * phi ** abs(t - t[:, None]), y - mu[:, None]


def log_evidence(matrices, x, keep):
    matrices, x = matrices[:, keep][:, :, keep], x[:, keep]
    squares = np.sum(x * np.linalg.solve(matrices, x[..., None])[..., 0], axis=1)
    return logsumexp(-(squares + np.linalg.slogdet(2 * np.pi * matrices)[1]) / 2)


def test_loo_and_lfo_agree_with_brute_force_and_refit_an_outlier():
    t, y, every = T[:14], Y[:14] + 14 * (np.arange(14) == 9), np.arange(14)
    fit = ib.fit(t, y, model="iar", seed=1)
    ensemble = prior_ensemble(t, y)
    whole = log_evidence(*ensemble, every)
    exact = np.array([whole - log_evidence(*ensemble, every != n) for n in every])
    assert fit.loo().pareto_k[9] > 0.7
    score = fit.loo(refit=True)
    assert not score.warning
    np.testing.assert_allclose(np.delete(score.elpd_i.values, 9), np.delete(exact, 9), atol=0.06)
    assert abs(score.elpd_i[9] - exact[9]) < abs(fit.loo().elpd_i[9] - exact[9])
    forecasts = np.diff([log_evidence(*ensemble, every < n) for n in range(10, 15)])
    np.testing.assert_allclose(fit.lfo(10).elpd_i, forecasts, atol=0.06)


def test_psis_agrees_with_refitting_every_point(fit, monkeypatch):
    psis = fit.loo()
    monkeypatch.setattr("iarma_bayes.analysis.crossvalidation._good_k", lambda size: -np.inf)
    refitted = fit.loo(refit=True)
    assert not np.array_equal(psis.elpd_i, refitted.elpd_i)
    np.testing.assert_allclose(psis.elpd_i, refitted.elpd_i, atol=0.08)
    assert psis.elpd == pytest.approx(refitted.elpd, abs=0.2)


def test_loo_pit_is_uniform_only_for_the_right_noise():
    t, y, _ = dense.series(3, 400)
    assert stats.kstest(ib.fit(t, y, seed=1).loo_pit(), "uniform").pvalue > 0.05
    assert stats.kstest(ib.fit(t, y, 4.0, seed=1).loo_pit(), "uniform").pvalue < 1e-6


@pytest.mark.slow
def test_terms_for_a_users_batched_model():
    both = np.array([Y, Y[::-1]])
    with pm.Model(coords={"band": ["g", "r"], "time": T}) as model:
        phi, slope = pm.Uniform("phi", dims="band"), pm.Normal("slope")
        ib.IARMA("y", phi, 0.4, 2, T, mu=slope * T, error=E, observed=both, dims=("band", "time"))
    idata = az.from_dict(
        {
            "posterior": {
                "phi": np.array([[[0.1, 0.2], [0.3, 0.9]]]),
                "slope": np.array([[0.0, 0.1]]),
            }
        }
    )
    terms = ib.add_log_likelihood(idata, model).log_likelihood["y"]
    expected = dense_terms(T, both[1] - 0.1 * T, 0.9, 0.4, 2, E)
    np.testing.assert_allclose(terms.sel(chain=0, draw=1, band="r"), expected, rtol=1e-8)
    with pm.Model(), pytest.raises(ib.InputError, match="observed IARMA"):
        ib.add_log_likelihood(idata)
