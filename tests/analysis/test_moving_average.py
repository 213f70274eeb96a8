"""The Bayes factor for θ, against quadrature, dense integration and posterior draws."""

import json
import math

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import iarma_bayes as ib
from iarma_bayes.analysis.moving_average import NEEDED, theta_evidence
from iarma_bayes.inference.laplace import log_integral

QUICK = {"chains": 2, "draws": 300, "tune": 200, "cores": 1}


def evidence(*data, method="map", **options):
    return theta_evidence(ib.fit(*data, method=method, seed=1, **options).record)


def log10_factor(*data, **options):
    return evidence(*data, **options)["log10_bayes_factor"]


def by_quadrature(*data, model="iarma", prior=None, **options):
    prior = prior or {}
    others = {name: one for name, one in prior.items() if name != "theta"}
    full, null = (
        ib.fit(*data, method="quadrature", seed=1, model=name, prior=given or "default", **options)
        for name, given in [(model, prior), ({"iarma": "iar", "ima": "white"}[model], others)]
    )
    return (full.log_evidence - null.log_evidence) / math.log(10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jitter": True},
        {"error_scale": True},
        {"log": True},
        {"trend": 2},
        {"period": 17.0},
        {"prior": {"theta": "Beta(2, 5)", "tau": "LogUniform(0.5, 100)"}},
        {"prior": {"theta": "Uniform(0.3, 0.8)"}},
        {"prior": {"phi": 0.7, "mu": 20}},
    ],
    ids=str,
)
@pytest.mark.parametrize("theta", [0.0, 0.6])
def test_it_is_the_ratio_of_evidences(theta, options):
    data = dense.series(3, theta=theta, noise=0.3, mu=20)
    assert log10_factor(*data, **options) == pytest.approx(by_quadrature(*data, **options), abs=0.1)


def test_a_moving_average_is_compared_with_white_noise():
    data = dense.series(4, phi=0, theta=0.5)
    exact = by_quadrature(*data, model="ima")
    assert log10_factor(*data, model="ima") == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("prior", [{}, {"theta": "Uniform(0, 1)"}], ids=str)
@pytest.mark.parametrize("effect", [0.0, 0.8])
def test_clustered_times(effect, prior):
    rng = np.random.default_rng(5)
    times = np.cumsum(np.where(rng.random(200) < 0.07, 1, rng.uniform(3, 12, 200)))
    y = ib.simulate(times, 0.8, effect ** (1 / 3), 1, seed=rng)
    exact = by_quadrature(times, y, prior=prior)
    assert log10_factor(times, y, prior=prior or "default") == pytest.approx(exact, abs=0.1)


def test_it_is_the_dense_integral():
    times, y, _ = dense.series(6, n=25, theta=0.8)
    phis = thetas = (np.arange(30) + 0.5) / 30
    variances = stats.lognorm(1).ppf((np.arange(200) + 0.5) / 200)

    def log_marginal(theta):
        logs = []
        for phi in phis:
            matrix = dense.covariance(times, phi, theta, 1)
            chi2, log_det = y @ np.linalg.solve(matrix, y), np.linalg.slogdet(matrix)[1]
            logs.append(-(chi2 / variances + log_det + y.size * np.log(variances)) / 2)
        return logsumexp(logs)

    exact = logsumexp([log_marginal(x) for x in thetas], b=1 / thetas.size) - log_marginal(0)
    prior = {"phi": "Uniform(0, 1)", "theta": "Uniform(0, 1)", "sigma2": "LogNormal(0, 1)", "mu": 0}
    assert log10_factor(times, y, prior=prior) == pytest.approx(exact / math.log(10), abs=0.05)


def test_theta_may_be_the_only_parameter():
    times, y, _ = dense.series(6, n=25, theta=0.8)
    logs = [dense.loglik(times, y, 0.7, theta, 1) for theta in (np.arange(50) + 0.5) / 50]
    exact = (logsumexp(logs, b=1 / 50) - dense.loglik(times, y, 0.7, 0, 1)) / math.log(10)
    prior = {"phi": 0.7, "theta": "Uniform(0, 1)", "sigma2": 1, "mu": 0}
    assert log10_factor(times, y, prior=prior) == pytest.approx(exact, abs=0.02)


def test_improper_priors_cancel():
    data = dense.series(7)
    wide = {"phi": "Uniform(0, 1)", "theta": "Uniform(0, 1)", "sigma2": "HalfNormal(100)"}
    exact = by_quadrature(*data, prior=wide | {"mu": "Normal(0, 1000)"})
    assert log10_factor(*data, prior="flat") == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("theta", [0.0, 0.1, 0.7])
def test_a_long_series(theta):
    rng = np.random.default_rng(8)
    times = np.cumsum(1 + rng.exponential(size=12_000))
    y = ib.simulate(times, 0.7, theta, 1, seed=rng)
    assert log10_factor(times, y) == pytest.approx(by_quadrature(times, y), abs=0.1, rel=0.005)


@pytest.mark.parametrize(
    ("log_function", "exact"),
    [
        (lambda u: stats.norm.logpdf(u, 0.47, 1e-3), 0.0),
        (lambda u: -30 * u ** (1 / 3), math.log(6 / 30**3)),
        (lambda u: np.logaddexp(*stats.norm.logpdf(u, [0.2, 0.8], 0.05)), math.log(2)),
    ],
    ids=["narrow peak", "cusp", "two modes"],
)
def test_the_integral_adapts(log_function, exact):
    assert log_integral(log_function, [0, 0.1, 0.35, 0.65, 0.9, 1]) == pytest.approx(exact, abs=0.1)


def test_the_fields():
    times, y, _ = dense.series(9, n=200, theta=0.9)
    fit = ib.fit(3 * times, y, method="quadrature", seed=1, ci_prob=0.9)
    result, gap = theta_evidence(fit.record), np.quantile(np.diff(times), 0.1)
    effects = fit.record.trace.values["theta"] ** gap
    assert json.loads(json.dumps(result)) == result
    assert result["needed"] is True
    assert result["log10_bayes_factor"] > math.log10(NEEDED)
    assert result["gap"] == pytest.approx(3 * gap, rel=0.01)
    assert result["effect"] == pytest.approx(np.median(effects), rel=0.01)
    assert result["effect_upper"] == pytest.approx(np.quantile(effects, 0.9), rel=0.01)


def test_every_method_gives_one_bayes_factor():
    data = dense.series(10)
    fit = ib.fit(*data, method="map")
    at_mode = theta_evidence(fit.record)
    assert at_mode["effect_upper"] is None
    assert at_mode["effect"] == pytest.approx(fit.map.theta ** at_mode["gap"])
    for method, options in {"nuts": QUICK, "bootstrap": {"draws": 50, "cores": 1}}.items():
        result = evidence(*data, method=method, **options)
        assert result["log10_bayes_factor"] == at_mode["log10_bayes_factor"]
        assert result["effect"] < result["effect_upper"] <= 1


@pytest.mark.parametrize("options", [{"model": "iar"}, {"prior": {"theta": 0.5}}], ids=str)
def test_there_is_none_unless_theta_is_fitted(options):
    assert evidence(*dense.series(11), **options) is None


@pytest.mark.parametrize("kind", ["bands", "subjects", "student", "limits"])
def test_it_agrees_with_the_draws(kind):
    """Confining the prior multiplies the evidence by the posterior's share there over its own."""
    times, y, errors = dense.series(12, n=120, theta=0.3, noise=0.3)
    rng, data, options = np.random.default_rng(12), (times, y, errors), {}
    if kind == "bands":
        data = ({"g": tuple(x[::2] for x in data), "r": tuple(x[1::2] for x in data)},)
        options = {"model": "iarma"}
    elif kind == "subjects":
        ids, dose = np.arange(120) // 10, rng.normal(500, 100, 120)
        data = times, y + rng.normal(size=12)[ids] + dose / 50, errors
        options = {"subjects": ids, "covariates": pd.DataFrame({"dose": dose})}
    elif kind == "student":
        y[[20, 70]] += 15
        options = {"noise": "student"}
    else:
        floor = np.quantile(y, 0.05)
        data, options = (times, np.maximum(y, floor), errors), {"upper_limits": y < floor}
    whole, confined = (
        ib.fit(*data, prior={"theta": prior}, seed=1, **QUICK | {"draws": draws}, **options).record
        for prior, draws in [("Uniform(0, 1)", 1500), ("Uniform(0, 0.2)", 50)]
    )
    share = np.mean(whole.trace.values["theta"] < 0.2)
    first, second = (theta_evidence(one)["log10_bayes_factor"] for one in (whole, confined))
    assert second - first == pytest.approx(math.log10(share / 0.2), abs=0.15)


def test_a_loaded_fit_gives_the_same(tmp_path):
    fit = ib.fit(*dense.series(13, noise=0.3), method="quadrature", seed=1)
    fit.save(tmp_path / "fit.nc")
    assert theta_evidence(ib.load(tmp_path / "fit.nc").record) == theta_evidence(fit.record)


def test_pymc_priors(tmp_path):
    import pymc as pm

    data, path = dense.series(14), tmp_path / "fit.nc"
    prior = {"theta": pm.Beta.dist(2, 2), "tau": pm.Gamma.dist(2, 0.5)}
    exact = by_quadrature(*data, prior={"theta": "Beta(2, 2)", "tau": "Gamma(2, 0.5)"})
    fit = ib.fit(*data, prior=prior, seed=1, chains=1, draws=30, tune=50, cores=1)
    fit.save(path)
    assert theta_evidence(fit.record)["log10_bayes_factor"] == pytest.approx(exact, abs=0.05)
    assert theta_evidence(ib.load(path).record) == theta_evidence(fit.record)

    fit = ib.fit(*data, prior=prior, method="map")
    fit.save(path)
    assert theta_evidence(fit.record)["log10_bayes_factor"] == pytest.approx(exact, abs=0.05)
    assert theta_evidence(ib.load(path).record) == theta_evidence(fit.record)


def test_the_ocean_core_does_not_need_theta(shared):
    series = ib.read(shared / "ocean_core.csv")
    result = evidence(series, method="quadrature")
    assert not result["needed"]
    assert result["log10_bayes_factor"] == pytest.approx(by_quadrature(series), abs=0.05)
