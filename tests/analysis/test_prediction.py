import celerite2
import dense
import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import iarma_bayes as ib

T = np.array([0.0, 1, 5, 6.5, 12, 13, 14.2, 20, 21, 25, 26, 27.5, 29, 30, 35, 36, 37.3, 39, 40, 45])
E = np.linspace(0.2, 0.6, T.size)
Y = ib.simulate(T, 0.8, 0.9, 1, mu=3, errors=E, seed=4)
FITS = {noisy: ib.fit(T, Y, E if noisy else None, method="map") for noisy in (False, True)}


def conditioned(at, new, errors):
    """Dense mean and covariance of the signal at ``new``, all added to the schedule together."""
    times = np.union1d(T, new)
    seen, wanted = np.searchsorted(times, T), np.searchsorted(times, new)
    signal = dense.covariance(times, at["phi"], at["theta"], at["sigma2"])
    noisy = signal[np.ix_(seen, seen)] + np.diag(errors**2)
    weights = np.linalg.solve(noisy, signal[np.ix_(seen, wanted)]).T
    spread = signal[np.ix_(wanted, wanted)] - weights @ signal[np.ix_(seen, wanted)]
    return at["mu"] + weights @ (Y - at["mu"]), spread


@given(st.floats(-10, 60), st.booleans())
def test_equals_dense_conditioning_at_any_time(time, noisy):
    fit = FITS[noisy]
    assert min(fit.map.phi, fit.map.theta) > 0.1
    nearest = T[np.abs(T - time).argmin()]
    where = nearest if abs(nearest - time) < 1 - 1e-13 else time
    mean, variance = conditioned(fit.map.values(), [where], E * noisy)
    row = fit.predict([time]).iloc[0]
    assert (row["mean"], row["sd"] ** 2) == pytest.approx((mean.item(), variance.item()), abs=1e-8)
    assert row["upper"] == pytest.approx(row["mean"] + stats.norm.ppf(0.975) * row["sd"])


def test_equals_celerite2_without_moving_average():
    fit = ib.fit(T, Y, E, model="iar", method="map")
    term = celerite2.terms.RealTerm(a=fit.map.sd**2, c=1 / fit.map.tau)
    process = celerite2.GaussianProcess(term, t=T, yerr=E, mean=fit.map.mu)
    grid = np.union1d(np.linspace(-5, 50, 301), T)
    mean, variance = process.predict(Y, grid, return_var=True)
    table = fit.predict(grid)
    np.testing.assert_allclose([table["mean"], table["sd"] ** 2], [mean, variance], atol=1e-8)


def test_the_band_is_a_quantile_of_the_posterior_mixture():
    fit = ib.fit(T, Y, E, jitter=True, seed=1, draws=25)
    draws = fit.idata.posterior.to_dataset().to_dataframe().to_dict("records")
    spec = [conditioned(at, [9.0], np.hypot(E, at["jitter"])) for at in draws]
    means = np.ravel([mean for mean, _ in spec])
    sds = np.sqrt(
        [v.item() + 0.25 + at["jitter"] ** 2 for (_, v), at in zip(spec, draws, strict=True)]
    )
    row = fit.predict(9.0, kind="measurement", errors=0.5, ci_prob=0.9).iloc[0]
    assert row["mean"] == pytest.approx(means.mean())
    covered = [stats.norm.cdf(row[end], means, sds).mean() for end in ("lower", "upper")]
    assert covered == pytest.approx([0.05, 0.95], abs=1e-6)


def test_paths_have_the_joint_conditional_distribution():
    future = np.array([46.0, 47, 48.5, 60])
    paths = FITS[True].sample_paths(future, 40_000, kind="measurement", errors=0.7, seed=1)
    mean, spread = conditioned(FITS[True].map.values(), future, E)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.04)
    np.testing.assert_allclose(np.cov(paths.T), spread + 0.49 * np.eye(4), rtol=0.04, atol=0.06)


@pytest.mark.parametrize("errors", [E, 0 * E])
def test_paths_inside_the_baseline_without_moving_average(errors):
    fit, times = ib.fit(T, Y, errors, model="iar", method="map"), np.array([9, 8.9, -2, 12, 47, 9])
    paths = fit.sample_paths(times, 20_000, seed=1)
    mean, spread = conditioned(fit.map.values(), times, errors)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(np.cov(paths.T), spread, rtol=0.05, atol=0.08)


def test_dates_are_put_in_the_time_scale_of_the_fit(tmp_path):
    fitted = Time(59000 + T / 1440, format="mjd", scale="tdb")
    ib.fit(fitted, Y, E, method="map").save(tmp_path / "fit.nc")
    for dates in (fitted.utc, fitted.tai, fitted.utc.datetime64):
        found = ib.load(tmp_path / "fit.nc").predict(dates)["time"]
        np.testing.assert_allclose(found, fitted.mjd, rtol=0, atol=1e-9)
    for name, origin in (("BJD_TDB", 0), ("BJD_TDB-2457000", 2457000)):
        fit = ib.fit(ib.read({name: fitted.jd - origin, "y": Y}), method="map")
        found = fit.predict(fitted.utc)["time"]
        np.testing.assert_allclose(found, fitted.jd - origin, rtol=0, atol=1e-8)
    with pytest.raises(ib.InputError, match="not an MJD"):
        ib.fit(ib.read({"jd": fitted.jd - 2450000, "y": Y}), method="map").predict(fitted)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict([np.nan]), "finite"),
        (lambda fit: fit.predict([1], errors=1), "no measurement error"),
        (lambda fit: fit.predict(np.datetime64("2020-01-01")), "plain numbers"),
        (lambda fit: fit.sample_paths([30, 50]), "after the last"),
        (lambda fit: fit.sample_paths([50, 50.1]), "one time unit"),
        (lambda fit: fit.loo(), "needs a posterior"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(ib.InputError, match=message):
        call(FITS[True])
