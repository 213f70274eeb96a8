"""New campaigns from a fit."""

import dense
import kinds
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iarma_bayes as ib

NEW = 500 + 3.0 * np.arange(30)
QUICK = {"draws": 20, "tune": 20, "chains": 1, "cores": 1, "seed": 1}


def values(campaigns):
    return np.array([series.measurements.values for series in campaigns])


def assert_white(draws, matrix):
    z = np.linalg.solve(np.linalg.cholesky(matrix), draws.T).ravel()
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size))


@pytest.mark.parametrize(
    "name",
    ["iarma", "no-errors", "period", "log", "epochs", "dho", "bands", "instruments", "lags"],
)
def test_each_kind_of_fit_gives_series_that_can_be_fitted(name):
    data, options = kinds.example(name)
    fit = ib.fit(data, method="map", **options)
    same, new = fit.simulate(seed=1), fit.simulate(NEW, seed=1)
    fitted = fit.series.measurements
    np.testing.assert_array_equal(same.measurements.times, fitted.times)
    np.testing.assert_array_equal(same.values, fit.simulate(seed=1).values)
    np.testing.assert_array_equal(new.times, NEW)
    assert not np.isin(same.measurements.values, fitted.values).any()
    for series in (same, new):
        assert (series.errors is None) == (fitted.errors is None)
        assert series.source.channels == fit.series.source.channels
        assert (
            ib.fit(series, method="map", **options).map.values().keys() == fit.map.values().keys()
        )


def test_the_mean_and_the_time_unit_keep_their_meaning_at_new_times():
    data, options = kinds.example("trend")
    fixed = {"phi": 0.8, "theta": 0.6, "sigma2": 2.0, "jitter": 0.7}
    fit = ib.fit(data, method="map", prior=fixed, jitter=True, **options)
    far = 2000 + NEW  # where a prediction is the mean alone
    errors = np.linspace(0.1, 2, far.size)
    drawn = values(fit.simulate(far[::-1], errors[::-1], size=300, seed=1))
    matrix = dense.covariance(far, 0.8, 0.6, 2.0, np.hypot(errors, 0.7), data.time_unit)
    assert_white(drawn - fit.predict(far)["mean"].to_numpy(), matrix)
    with pytest.raises(ib.InputError, match="at least one time unit"):
        fit.simulate(NEW / 100)


def test_each_band_has_its_own_times_errors_mean_and_lag():
    shape = {"model": "iar", "lags": True, "response": False, "own_variation": False}
    fit = ib.fit(dense.bands(3, lags=(0, 6, -9)), method="map", lag_range=(-20, 20), **shape)
    best, bands = fit.map.values(), list(fit.series.bands)
    times = {band: NEW[k:] + k for k, band in enumerate(bands)}
    drawn = fit.simulate(times, dict(zip(bands, (0.1, 0.2, 0.3), strict=True)), size=200, seed=1)
    rows = drawn[0].measurements

    def by_row(name):
        return np.array([best.get(f"{name}[{band}]", 0) for band in bands])[rows.channels]

    np.testing.assert_allclose(rows.errors, 0.1 * (1 + rows.channels))
    shifted, sd = rows.times - by_row("lag"), by_row("sd")
    matrix = np.outer(sd, sd) * np.exp(-abs(np.subtract.outer(shifted, shifted)) / best["tau"])
    noise = np.diag(rows.errors**2 + by_row("jitter") ** 2)
    assert_white(values(drawn) - by_row("mu"), matrix + noise)
    with pytest.raises(ib.InputError, match="Give them for each of"):
        fit.simulate({bands[0]: NEW})


def test_with_log_the_errors_stay_the_same_fraction_of_the_values():
    data, options = kinds.example("log")
    fit = ib.fit(data, method="map", model="iar", **options)
    drawn, best, fractions = fit.simulate(size=200, seed=1), fit.map, data.errors / data.values
    np.testing.assert_allclose(drawn[0].errors / drawn[0].values, fractions)
    matrix = dense.covariance(data.times, best.phi, 0, best.sigma2, fractions, data.time_unit)
    assert_white(np.log(values(drawn)) - best.mu, matrix)
    assert (fit.simulate(NEW, 0.5).errors == 0.5).all()


def test_each_campaign_has_one_posterior_draw():
    t, y, e = dense.series(1, 6, noise=0.01)
    fit = ib.fit(t, y, e, model="white", method="quadrature", seed=1)
    means = values(fit.simulate(np.arange(400) * 2.0, size=200, seed=1)).mean(axis=1)
    posterior = fit.record.draws["mu"]
    assert stats.ks_2samp(means, posterior).pvalue > 1e-4


def test_student_noise_has_its_tails():
    t, y, e = dense.series(1, 30, noise=1.0)
    fixed = {"sd": 1e-3, "nu": 3.0}
    fit = ib.fit(t, y, e, model="white", noise="student", prior=fixed, **QUICK)
    drawn = values(fit.simulate(np.arange(5000) * 2.0, 100.0, size=1, seed=1))[0] / 100
    assert stats.kstest(drawn, stats.t(3).cdf).pvalue > 1e-4 > stats.kstest(drawn, "norm").pvalue


def test_upper_limits_need_new_times():
    data, options = kinds.example("limits", 30)
    fit = ib.fit(data, **options, **QUICK)
    with pytest.raises(ib.InputError, match="Give times and errors"):
        fit.simulate()
    assert not fit.simulate(NEW).measurements.sides.any()


def visits(patients, seed):
    rng = np.random.default_rng(seed)
    weeks = np.cumsum(rng.integers(1, 5, (patients, 5)), axis=1).ravel()
    patient = np.repeat(np.arange(patients), 5)
    table = {"patient": patient, "week": weeks, "arm": np.array(["a", "b"])[patient % 2]}
    y = rng.normal(0, 2, patients)[patient] + 0.5 * weeks + 9 * (patient % 2)
    return pd.DataFrame(table | {"y": y + rng.normal(size=y.size)})


@pytest.mark.parametrize("is_new", [False, True])
def test_subjects_are_new_and_independent(is_new, tmp_path):
    table = visits(12, 1)
    series = ib.read(table, time_col="week", covariates="y ~ week + arm", subject_col="patient")
    fit = ib.fit(series, model="iar", method="map")
    if is_new:
        table = visits(7, 2).assign(patient=lambda t: t["patient"] + 100)
    shuffled = table.sort_values(["patient", "week"], ascending=[True, False])
    drawn, best = fit.simulate(shuffled if is_new else None, size=200, seed=1), fit.map.values()
    assert drawn[0].subjects.tolist() == table["patient"].astype(str).tolist()

    week, patient = table["week"].to_numpy(), table["patient"].to_numpy()
    mean = best["mu"] + best["beta[week]"] * week + best["beta[arm=b]"] * (patient % 2)
    process = best["sd"] ** 2 * best["phi"] ** abs(np.subtract.outer(week, week))
    matrix = np.equal.outer(patient, patient) * (best["subject_sd"] ** 2 + process)
    assert_white(values(drawn) - mean, matrix)

    ib.fit(drawn[0], model="iar", method="map").save(tmp_path / "fit.nc")
    again = ib.load(tmp_path / "fit.nc")
    assert again.map.values()["beta[week]"] == pytest.approx(best["beta[week]"], abs=0.3)
    ahead = again.predict({"week": [5, 6], "arm": "a"})["mean"]
    assert ahead[1] - ahead[0] == pytest.approx(again.map.values()["beta[week]"])
    with pytest.raises(ib.InputError, match="each new time needs one"):
        fit.simulate(NEW)
