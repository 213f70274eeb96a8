import json
import pickle

import arviz as az
import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import iarma_bayes as ib
from iarma_bayes.inference import compiled
from iarma_bayes.model import transforms
from iarma_bayes.model.families import WRITTEN, parse

T, Y, E = dense.series(5, 40, phi=0.9, theta=0, noise=0.3, mu=3)
TEXT = {"tau": "LogUniform(2, 20)", "sd": "Gamma(8, 4)", "mu": "Uniform(2.5, 9)"}
SCIPY = {
    "LogitNormal(1, 2, -1, 3)": stats.johnsonsb(-0.5, 0.5, -1, 4),
    "Uniform(1, 3)": stats.uniform(1, 2),
    "LogUniform(2, 500)": stats.loguniform(2, 500),
    "Normal(1, 3)": stats.norm(1, 3),
    "LogNormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "TruncatedNormal(1, 2, 0, inf)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "Exponential(4)": stats.expon(scale=1 / 4),
    "HalfNormal(2)": stats.halfnorm(scale=2),
    "Beta(2, 5)": stats.beta(2, 5),
    "Gamma(3, 4)": stats.gamma(3, scale=1 / 4),
}


def walk(tau, sd, jitter=0):
    return sd**2 * np.exp(-abs(T - T[:, None]) / tau) + np.diag(E**2 + jitter**2)


@pytest.mark.slow
def test_text_pymc_and_quadrature_agree():
    def nodes(low, high, count):
        return low + (high - low) * (np.arange(count) + 0.5) / count

    tau, sd, mu = np.exp(nodes(*np.log([2, 20]), 40)), nodes(0, 6, 60), nodes(2.5, 9, 130)
    mass = np.array(
        [
            [
                stats.multivariate_normal(Y, walk(one, other)).pdf(mu[:, None] + 0 * Y)
                for other in sd
            ]
            for one in tau
        ]
    )
    mass *= stats.gamma.pdf(sd, 8, scale=1 / 4)[:, None]
    variables = {
        "tau": pm.Truncated.dist(pm.Pareto.dist(1e-6, 2), lower=2, upper=20),  # 1/τ, to six digits
        "sd": pm.Gamma.dist(8, 4),
        "mu": pm.Uniform.dist(2.5, 9),
    }
    for prior in (TEXT, variables):
        fit = ib.fit(T, Y, E, model="iar", prior=prior, seed=1, draws=3000)
        assert fit.divergences == 0
        for name, grid in {"tau": tau[:, None, None], "sd": sd[:, None], "mu": mu}.items():
            for power in (1, 2):
                draws = fit.idata.posterior[name].values ** power
                expected = np.sum(mass * grid**power) / mass.sum()
                assert draws.mean() == pytest.approx(expected, abs=4 * float(az.mcse(draws)))


@pytest.mark.parametrize("text", SCIPY)
def test_each_family_is_scipys_and_pymcs(text):
    assert len(SCIPY) == len(WRITTEN)
    prior, peer = parse("x", text), SCIPY[text]
    assert (prior.text(), prior.support) == (text, pytest.approx(peer.support()))
    assert stats.kstest(prior.draw(np.random.default_rng(1), 5000), peer.cdf).pvalue > 1e-3
    x = peer.ppf([0.2, 0.7])
    assert prior.log_density(x) == pytest.approx(peer.logpdf(x))
    model = ib.build_model(T, Y, prior={"mu": text})
    graph = pm.logp(model["mu"], pt.constant(x[0]))
    assert graph.eval(mode="FAST_COMPILE") == pytest.approx(peer.logpdf(x[0]))


@pytest.mark.parametrize(
    "base",
    [transforms.Linear(), transforms.Log(), transforms.Logit(power=2), transforms.Softplus(3)],
)
@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (-0.5, np.inf), (-np.inf, 1), (-0.5, 1)])
def test_transforms_invert_and_have_their_jacobians(base, ends):
    transform, z = transforms.Standardised(base, 0.3, 0.7, *ends), np.linspace(-4, 4, 9)
    derivative = (transform.value(z + 1e-6) - transform.value(z - 1e-6)) / 2e-6
    np.testing.assert_allclose(transform.coordinate(transform.value(z)), z, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(np.exp(transform.log_jacobian(z)), derivative, rtol=1e-5, atol=1e-9)


def test_the_mode_under_priors_on_tau_sd_jitter_and_a_term():
    prior = {"tau": "LogNormal(1, 0.3)", "sd": "Uniform(0.5, 1)", "jitter": "Gamma(9, 30)"}
    prior["trend_1"] = "Normal(1, 0.2)"
    mode = ib.fit(T, Y, E, model="iar", jitter=True, trend=1, method="map", prior=prior).map
    line = 2 * (T - T.mean()) / T[-1]

    def loss(p):
        total = stats.multivariate_normal.logpdf(Y, p[3] + p[4] * line, walk(*p[:3]))
        total += stats.lognorm.logpdf(p[0], 0.3, scale=np.e) + stats.norm.logpdf(p[4], 1, 0.2)
        return -total - stats.gamma.logpdf(p[2], 9, scale=1 / 30)

    bounds = [(0.1, 99), (0.5, 1), (0.01, 9), (-9, 9), (-9, 9)]
    best = minimize(loss, [3, 1, 0.3, 3, 1], bounds=bounds, tol=1e-12).x
    found = [mode.tau, mode.sd, mode.jitter, mode.mu, mode.terms["trend_1"]]
    assert (found, mode.edges) == (pytest.approx(best, abs=1e-3), ["sd"])


@pytest.mark.parametrize(
    "held", [{"tau": 4}, {"sd": 1.5}, {"sigma2": 2, "theta": 0.3}, {"phi": 0.5, "mu": 2}]
)
def test_a_number_fixes_its_parameter(held):
    fit = ib.fit(T, Y, E, method="map", prior=held)

    def loss(p):
        at = dict(zip(("phi", "theta", "sigma2", "mu"), p, strict=True)) | held
        phi = np.exp(-1 / at["tau"]) if "tau" in at else at["phi"]
        c1 = (1 + 2 * phi * at["theta"] + at["theta"] ** 2) / (1 - phi**2)
        sigma2 = at["sd"] ** 2 / c1 if "sd" in at else at["sigma2"]
        return -dense.loglik(T, Y - at["mu"], phi, at["theta"], sigma2, E)

    bounds = [(0, 0.999), (0, 1), (0.01, 9), (-9, 9)]
    best = min(minimize(loss, [0.7, theta, 1, 3], bounds=bounds).fun for theta in (0.1, 0.9))
    assert fit.map.loglik == pytest.approx(-best, abs=1e-5)
    assert held.items() <= fit.map.values().items()
    assert held.keys() <= set(fit.to_dict()["fixed"])
    assert ("maximum likelihood" in repr(fit), "fixed" in repr(fit)) == (True, True)


def test_fixing_theta_at_0_is_iar_and_fixing_everything_is_a_likelihood():
    fixed, iar = (ib.fit(T, Y, E, seed=1, **o) for o in ({"prior": {"theta": 0}}, {"model": "iar"}))
    pd.testing.assert_frame_equal(fixed.summary(), iar.summary())
    held = {"tau": 4, "theta": 0, "sd": 2, "mu": 3}
    expected = stats.multivariate_normal.logpdf(Y - 3, cov=walk(4, 2))
    assert ib.fit(T, Y, E, prior=held, method="map").map.loglik == pytest.approx(expected)
    with pytest.raises(ib.InputError, match="Use method map"):
        ib.fit(T, Y, E, prior=held)
    refits = ib.fit(T, Y, E, prior={"sd": 2}, method="bootstrap", draws=10).summary()
    assert (refits["sd"]["sd"], refits["sd"]["tau"] > 0) == (0, True)


@pytest.mark.slow
def test_text_priors_survive_saving_and_descriptions_are_never_taken_for_them(tmp_path):
    fit = ib.fit(T, Y, E, model="iar", prior=TEXT, seed=1)
    fit.write(tmp_path)
    assert "tau ~ LogUniform(2, 20)" in (tmp_path / "report.html").read_text()
    for again in (ib.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.settings.prior, again.lfo().elpd) == (TEXT, fit.lfo().elpd)
    ib.fit(T, Y, method="map", prior={"tau": pm.Gamma.dist(2.0001, 4)}).save(tmp_path / "fit.nc")
    with pytest.raises(ib.InputError, match="only a description"):
        ib.fit(T, Y, prior=ib.load(tmp_path / "fit.nc").settings.prior)


def test_a_catalogue_compiles_nothing_for_its_priors(monkeypatch, tmp_path):
    ib.fit(T, Y, E, draws=10)
    monkeypatch.setattr(compiled, "_load", None)
    monkeypatch.setattr(compiled, "_compile", None)
    frame = pd.DataFrame({"object": np.arange(40) // 15, "time": T, "value": Y, "error": E})
    options = {"model": "iar", "workers": 0, "out": tmp_path}
    table = ib.fit_catalog(frame, prior=TEXT | {"tau": "LogUniform(7, 8)"}, **options)
    assert set(table.status) == {"ok"}
    assert (table.tau_lower.min() > 7, table.tau_upper.max() < 8) == (True, True)
    with pytest.raises(ib.InputError, match="prior was"):
        ib.fit_catalog(frame, prior=TEXT, **options)
    with pytest.raises(ib.InputError, match="as text"):
        ib.fit_catalog(frame, prior={"tau": pm.Gamma.dist(2, 1)}, workers=0)


def test_a_comparison_leaves_out_priors_on_what_a_model_lacks():
    fits = ib.compare(T, Y, E, models=["iar", "white"], prior={"tau": 5}, draws=200, seed=1).fits
    assert (fits["iar"].map.tau, fits["white"].settings.prior) == (5, "default")


def test_the_command_takes_several(run):
    command = "fit", ib.example("cvnovar"), "--method", "map", "--json"
    given = "--prior", "tau = loguniform(upper=500, lower=2e1)", "--prior", "theta=0.5"
    result = run(*command, *given).json
    assert result["settings"]["prior"] == {"tau": "LogUniform(20, 500)", "theta": 0.5}
    assert (result["map"]["tau"], result["map"]["theta"]) == (pytest.approx(20), 0.5)
    for extra, message in {"theta=0": "twice", "flat": "cannot go", "tau": "NAME=PRIOR"}.items():
        assert message in run(*command, *given, "--prior", extra).err


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"phi": 0.5, "tau": "Gamma(2, 1)"}, "both phi and tau"),
        ({"sd": 1, "sigma2": pm.Gamma.dist(2, 1)}, "both sd and sigma2"),
        ({"jitter": 1}, "not fitted"),
        ({"tau": "Uniform(-5, 5)"}, "outside the valid range"),
        ({"theta": "Uniform(0, 2)"}, "outside the valid range"),
        ({"phi": 1}, "cannot be fixed"),
        ({"sd": 0}, "cannot be fixed"),
        ({"mu": "nan"}, "cannot be fixed"),
        ({"tau": True}, "must be a number"),
        ({"tau": "LogUniform(0, 5)"}, "lower must be above 0"),
        ({"tau": "Uniform(5, 2)"}, "below upper"),
        ({"tau": "Gamma(2)"}, r"Gamma\(alpha, beta\)"),
        ({"tau": "Gamma(2, 1, 3)"}, r"Gamma\(alpha, beta\)"),
        ({"tau": "Gamma(2, 2**3)"}, "finite numbers"),
        ({"tau": "Cauchy(2, 1)"}, "not understood"),
        ({"tau": "__import__('os').getcwd()"}, "not understood"),
    ],
)
def test_bad_priors_are_explained(prior, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(T, Y, prior=prior)


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_text_keeps_every_digit(mu, sigma):
    prior = parse("mu", f"Normal({mu!r},{sigma!r})")
    assert parse("mu", json.loads(json.dumps(prior.text()))).arguments == (mu, sigma)


@pytest.mark.parametrize("model", ["iarma", "iar", "dho"])
@pytest.mark.parametrize("ends", [(1e-4, 1e-3), (1e-9, 1e-8), (1e20, 1e21)])
def test_the_mode_stays_inside_a_prior_far_from_the_data(model, ends):
    prior = {"tau": f"Uniform{ends}"}
    assert ends[0] <= ib.fit(T, Y, E, model=model, method="map", prior=prior).map.tau <= ends[1]


@pytest.mark.parametrize("width", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize(("name", "value"), [("mu", 3.4), ("sd", 1.5), ("theta", 0.3)])
def test_a_very_narrow_prior_is_a_fixed_value(name, value, width):
    priors = ({name: prior} for prior in (value, f"Normal({value}, {width})"))
    fixed, narrow = (ib.fit(T, Y, E, method="map", prior=prior).map for prior in priors)
    assert narrow.tau == pytest.approx(fixed.tau, rel=1e-3)


@pytest.mark.parametrize("prior", ["Normal(2, 5)", pm.Normal.dist(2, 5)])
@pytest.mark.parametrize("method", ["nuts", "quadrature"])
def test_a_normal_prior_on_a_positive_parameter_is_truncated(prior, method):
    fit = ib.fit(
        T, Y, E, model="iar", method=method, prior={"tau": prior, "sd": 2, "mu": 3}, seed=1
    )
    assert "TruncatedNormal(2, 5, 0, inf)" in fit.series.source.notes[-1]
    tau = np.linspace(0.05, 40, 400)
    mass = [stats.multivariate_normal(3 + 0 * Y, walk(one, 2)).pdf(Y) for one in tau]
    expected = np.average(tau, weights=mass * stats.norm.pdf(tau, 2, 5))
    assert fit.summary().loc["tau", "mean"] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("method", ["nuts", "quadrature"])
def test_a_prior_may_have_only_an_upper_end(method):
    prior = {"tau": 9, "sd": 2, "mu": "TruncatedNormal(3, 2, upper=2.5)"}
    fit = ib.fit(T, Y, E, model="iar", method=method, prior=prior, seed=1)
    mu = np.linspace(-8, 2.5, 1000)
    mass = stats.multivariate_normal(Y, walk(9, 2)).pdf(mu[:, None] + 0 * Y)
    expected = np.average(mu, weights=mass * stats.norm.pdf(mu, 3, 2))
    assert fit.summary().loc["mu", "mean"] == pytest.approx(expected, abs=0.05)
