import arviz as az
import dense
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import iarma_bayes as ib
from iarma_bayes import example, read
from iarma_bayes.core import internals

T, Y, E = dense.series(11, 40, noise=0.3, mu=3)


def assert_mean_within_mc_error(fit, name, expected):
    draws = fit.idata.posterior[name]
    assert float(draws.mean()) == pytest.approx(expected, abs=4 * float(az.mcse(draws.values)))


@pytest.mark.slow
def test_flat_posterior_agrees_with_quadrature():
    fit = ib.fit(T, Y, prior="flat", seed=1, draws=4000)
    grid, n = (np.arange(80) + 0.5) / 80, T.size
    mass, sigma2, mu = np.empty((3, 80, 80))
    for i, j in np.ndindex(80, 80):  # the mean and σ² integrate out in closed form
        inverse = np.linalg.inv(dense.covariance(T, grid[i], grid[j], 1))
        mu[i, j] = inverse.sum(axis=0) @ Y / inverse.sum()
        squares = (Y - mu[i, j]) @ inverse @ (Y - mu[i, j])
        mass[i, j] = np.sqrt(np.linalg.det(inverse) / inverse.sum()) * squares ** (-(n - 3) / 2)
        sigma2[i, j] = squares / (n - 5)
    for name, values in {"phi": grid[:, None], "theta": grid, "sigma2": sigma2, "mu": mu}.items():
        assert_mean_within_mc_error(fit, name, np.sum(mass * values) / mass.sum())


def test_default_posterior_agrees_with_importance_sampling_from_the_documented_priors():
    t, y, rng, size = 2 * T[:12], Y[:12], np.random.default_rng(0), 20_000
    gap, span = np.quantile(np.diff(t), 0.25), np.ptp(t)
    power = np.quantile(np.diff(t), 0.1) / 2
    tau = rng.lognormal(np.log(gap * span) / 2, max(1, np.log(span / gap) / 4), size)
    theta, sd = rng.beta(power, 1, size), rng.lognormal(np.log(y.std()), 1, size)
    mu, jitter = rng.normal(y.mean(), 3 * y.std(), size), abs(rng.normal(0, y.std(), size))
    phi = np.exp(-2 / tau)
    sigma2 = sd**2 * (1 - phi**2) / (1 + 2 * phi * theta + theta**2)
    matrices = np.array(
        [dense.covariance(t, *p, unit=2) for p in zip(phi, theta, sigma2, jitter, strict=True)]
    )
    x = y - mu[:, None]
    squares = np.sum(x * np.linalg.solve(matrices, x[..., None])[..., 0], axis=1)
    weights = np.exp(-(squares + np.linalg.slogdet(matrices)[1]) / 2)
    fit = ib.fit(t, y, jitter=True, seed=1)
    prior = {"phi": phi, "theta": theta, "sd": sd, "mu": mu, "jitter": jitter}
    for name, values in prior.items():
        row = fit.summary().loc[name]
        assert row["mean"] == pytest.approx(
            np.average(values, weights=weights), abs=0.12 * row["sd"]
        )
        assert stats.ks_2samp(values, fit.idata.prior[name].values.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("name", ["agn", "cvnovar", "asthma.csv", "ogle_lmc_lpv_00007.dat"])
def test_real_curves_converge_with_defaults(name, request):
    path = request.getfixturevalue("shared") / name if "." in name else example(name)
    fit = ib.fit(read(path), seed=1)
    table = az.summary(fit.idata, round_to="none")
    assert (table.r_hat.max() <= 1.01, table.ess_bulk.min() >= 400, fit.divergences) == (
        True,
        True,
        0,
    )
    np.testing.assert_allclose(fit.summary().ess_bulk, table.ess_bulk[fit.summary().index])


def test_the_seed_fixes_the_draws_on_any_number_of_cores():
    first = ib.fit(T, Y, E, cores=1)
    again, other = (ib.fit(T, Y, E, seed=first.settings.seed + k, cores=2) for k in (0, 1))
    assert first.idata.posterior.equals(again.idata.posterior)
    assert not first.idata.posterior.equals(other.idata.posterior)


@pytest.mark.slow
def test_own_priors_are_used():
    shared = pm.Beta.dist(300, 700)
    prior = {
        "phi": shared,
        "theta": shared,
        "sigma2": pm.LogNormal.dist(1, 0.01),
        "mu": pm.Normal.dist(2, 0.01),
    }
    fit = ib.fit(T, Y, prior=prior, seed=1)
    assert list(fit.summary()["mean"][:4]) == pytest.approx([0.3, 0.3, np.e, 2], rel=0.04)
    assert fit.idata.prior["phi"].mean() == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"phi": pm.Laplace.dist(0.5, 0.01)}, "outside the valid range"),
        ({"theta": pm.Uniform.dist(0, 2)}, "outside the valid range"),
        ({"phi": pm.HalfNormal.dist(0.1)}, "outside the valid range"),
        ({"sigma2": pm.Cauchy.dist(5, 1)}, "outside the valid range"),
        ({"phi": [0.5]}, "PyMC distribution"),
        ({"sigma2": pm.Poisson.dist(3)}, "continuous"),
        ({"rho": pm.Beta.dist(2, 2)}, "not fitted"),
    ],
)
def test_unsuitable_priors_are_refused(prior, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(T, Y, prior=prior)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_other_samplers_fit_the_same_posterior(sampler):
    usual = ib.fit(T, Y, E, seed=1).summary()
    other = ib.fit(T, Y, E, seed=1, sampler=sampler, chains=2, cores=1).summary()
    assert (abs(other["median"] - usual["median"]) < 0.2 * usual["sd"]).all()


@pytest.mark.slow
def test_the_built_model_predicts_from_the_fits_draws():
    fit = ib.fit(T, Y, E, seed=1, draws=250)
    drawn = pm.sample_posterior_predictive(
        fit.idata, model=fit.model, random_seed=1, progressbar=False
    )
    level = drawn.posterior_predictive["y"].values.mean(axis=-1).ravel()
    assert np.corrcoef(level, fit.idata.posterior["mu"].values.ravel())[0, 1] > 0.5
    prior = pm.sample_prior_predictive(500, model=fit.model, random_seed=1).prior
    assert stats.ks_2samp(prior["tau"][0], fit.idata.prior["tau"][0]).pvalue > 1e-3


def test_warnings_name_the_problem():
    def warned(*data, **options):
        return " ".join(ib.fit(*data, seed=1, **options).warnings)

    t, y, _ = dense.series(1, 400, 0.8, 0.8)
    assert warned(t, y) == ""
    assert "have not converged" in warned(t, y, draws=20, tune=20)
    assert "divergence" in warned(t, y, target_accept=0.01)
    assert "tenth of the baseline" in warned(t, np.cumsum(y))
    assert "below the cadence" in warned(*dense.series(1, 400, 0.1, 0)[:2])
    close = warned(np.append(t, t[-1] + 1e-3), np.append(y, y[-1]), 0.3)
    assert "--min-gap" in close


@pytest.mark.parametrize("theta", [0, 0.5])
def test_a_long_series_converges_after_a_brief_warm_up(theta):
    t = np.cumsum(1 + np.random.default_rng(0).exponential(size=20_000))
    data = t, ib.simulate(t, 0.9, theta, 1, mu=7, errors=0.3, seed=1), 0.3
    found = ib.fit(*data, seed=1, tune=30, draws=300, chains=2).summary()
    exact = ib.fit(*data, seed=1, method="quadrature").summary()
    assert found.r_hat.max() < 1.03
    assert ((found["median"] - exact["median"]).abs() < 0.3 * exact.sd).all()
    np.testing.assert_allclose(found.sd, exact.sd, rtol=0.2)


def test_a_run_with_a_frozen_chain_is_sampled_again(monkeypatch):
    t, y, e = dense.series(1, 60, noise=0.2)
    ib.fit(t, y, e, draws=10, tune=10)  # so that the self-test is over
    run_nutpie, seeds = internals.run_nutpie, []

    def freezing_once(target, options, seed, *rest):
        points, stats = run_nutpie(target, options, seed, *rest)
        if not seeds:
            points[0], stats["step_size"][0] = 8.0, 1e-146
        seeds.append(seed)
        return points, stats

    monkeypatch.setattr(internals, "run_nutpie", freezing_once)
    assert ib.fit(t, y, e, seed=1).summary().r_hat.max() < 1.05
    assert len(set(seeds)) == 2
