import dense
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import iarma_bayes as ib
from iarma_bayes.analysis.aliases import Rhythms


def curve(seed, n=80, period=7.3, amplitude=1.5):
    t, y, e = dense.series(seed, n, phi=0.9, theta=0, sigma2=0.05, noise=0.2, mu=10)
    angle = 2 * np.pi * t / period
    return t, y + amplitude * (np.sin(angle) + 0.4 * np.cos(2 * angle)), e


RANGE = {"min_period": 3, "max_period": 30}


@pytest.mark.parametrize("amplitude", [0.0, 0.35, 1.2])
def test_the_result_equals_a_dense_integral(amplitude):
    t, y, e = curve(2, 30, amplitude=amplitude)
    prior = {"tau": "LogNormal(2, 1)", "sd": "LogNormal(-0.5, 1)", "mu": "Normal(9, 2)"}
    found = ib.find_period(t, y, e, harmonics=2, jitter=False, prior=prior, **RANGE)
    spread = ib.fit(t, y, e, method="map").record.problem.scales.spread
    frequencies = np.exp(np.log(1 / 30) + np.log(10) * (np.arange(1500) + 0.5) / 1500)
    angles = 2 * np.pi * frequencies[:, None] * (t - t.mean())
    waves = [f(k * angles) * spread / k for k in (1, 2) for f in (np.sin, np.cos)]
    waves, alone, beside = np.stack(waves, axis=2), [], []
    for a in np.linspace(-4, 4, 14):
        for b in np.linspace(-4, 3, 30):
            noise = np.exp(2 * (b - 0.5) - abs(t[:, None] - t) / np.exp(2 + a)) + np.diag(e**2) + 4
            root = np.linalg.inv(np.linalg.cholesky(noise))
            z, columns = root @ (y - 9), root @ waves
            alone.append(dense.gaussian(noise, y - 9) + norm.logpdf([a, b]).sum())
            factor = np.linalg.cholesky(columns.mT @ columns + np.eye(4))
            gains = np.linalg.solve(factor, (z @ columns)[..., None])[..., 0] ** 2 / 2
            gains = (gains - np.log(np.diagonal(factor, 0, 1, 2))).cumsum(axis=1)
            beside.append(alone[-1] + logsumexp(gains[:, 1::2], axis=1, b=[0.8, 0.2]))
    logs = logsumexp(beside, axis=0) - logsumexp(alone) - np.log(frequencies.size)
    assert found.log10_bayes_factor == pytest.approx(logsumexp(logs) / np.log(10), abs=0.1)
    if amplitude > 1:
        mass = np.exp(logs - logsumexp(logs)) * (abs(frequencies - 1 / 7.3) < 0.01)
        assert found.peaks[0]["probability"] == pytest.approx(mass.sum(), abs=0.03)
        ends = 1 / np.interp([0.975, 0.025], (mass.cumsum() - mass / 2) / mass.sum(), frequencies)
        assert found.interval == pytest.approx(ends, abs=0.05 * np.ptp(ends))


def test_units_and_threads_change_nothing():
    t, y, e = curve(1)
    one = ib.find_period(t, y, e, cores=1, **RANGE)
    other = ib.find_period(5e4 + 24 * t, 1e-12 * y, 1e-12 * e, min_period=72, max_period=720)
    assert one.significant and one.interval[0] < 7.3 < one.interval[1]
    assert other.period == pytest.approx(24 * one.period, rel=1e-6)
    assert other.log10_bayes_factor == pytest.approx(one.log10_bayes_factor, abs=0.01)
    assert {"best", "half", "twice"} <= {peak["relation"] for peak in one.peaks}
    assert ib.find_period(t, y, e, cores=1).found == ib.find_period(t, y, e, cores=2).found


@pytest.mark.parametrize(
    ("name", "frequency"),
    [("clcep", 0.0600334), ("dmcep", 0.741015), ("dscut", 14.88559), ("eb", 1.510572)],
)
def test_the_examples(name, frequency):
    found = ib.find_period(series := ib.read(ib.example(name)))
    assert found.significant
    assert 1 / found.period == pytest.approx(frequency, abs=0.05 / series.baseline)
    [twice] = [peak for peak in found.peaks if peak["relation"] == "twice"]
    assert twice["frequency"] == pytest.approx(frequency / 2, rel=1e-3)


def test_an_alias_that_the_times_cannot_rule_out_is_named():
    rng = np.random.default_rng(3)
    t = np.sort(rng.choice(900, 60, replace=False)) + rng.normal(0, 0.012, 60)
    y = np.sin(2 * np.pi * 1.7 * t) + rng.normal(0, 0.6, 60)
    found = ib.find_period(t, y, 0.6, min_period=0.5, max_period=2, harmonics=1)
    assert sorted(round(peak["frequency"], 2) for peak in found.peaks[:3]) == [0.7, 1.3, 1.7]
    assert [peak["relation"] for peak in found.peaks[:3]] == ["best", "day alias", "day alias"]
    assert any("is in doubt" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("frequency", "relation"),
    [(1.8 + 1 / 365.25, "year alias"), (0.8 - 1 / 365.25, "day alias"), (3.6, "half"), (1.6, "")],
)
def test_relations(frequency, relation):
    assert Rhythms(1, 1 / 365.25, 1e-4).relation(frequency, 1.8) == relation


def test_a_regular_cadence_stops_at_two_steps():
    t = np.delete(np.arange(90.0), [5, 6, 40]) * 30
    found = ib.find_period(t, np.random.default_rng(1).standard_normal(t.size))
    assert (found.to_dict()["min_period"], found.significant) == (60, False)


@pytest.mark.parametrize("shape", [np.sin, lambda angle: np.sin(angle) + np.cos(3 * angle) / 3])
def test_a_signal_without_noise(shape):
    t = curve(1)[0]
    found = ib.find_period(t, shape(t), **RANGE)
    assert found.period == pytest.approx(2 * np.pi, rel=1e-6)
    assert 100 < found.log10_bayes_factor < 6 * t.size and "finds one of 6.2831" in found.verdict


def test_few_cycles_are_warned_of():
    found = ib.find_period(*curve(1, period=55, amplitude=4), min_period=10)
    assert any("cycles of the best period" in text for text in found.warnings)


def test_evidence_from_a_few_points_is_not_significant():
    rng = np.random.default_rng(4)
    t = np.sort(np.append(rng.uniform(0, 200, 90), 11.0 * np.array([1, 4, 8, 11, 15, 17])))
    t = t[(t % 11 == 0) | (abs(t % 11 - 5.5) < 4.5)]
    y = rng.normal(0, 0.1, t.size) + 3.0 * (t % 11 == 0)
    found = ib.find_period(t, y, 0.1, harmonics=6, **RANGE)
    assert found.log10_bayes_factor > 2 and not found.significant
    assert set(found.to_dict()["rests_on"]) <= set(np.flatnonzero(t % 11 == 0))
    assert "outlying" in found.verdict and "outlying" in found.warnings[0]


def test_the_false_alarm_probability():
    options = {"false_alarm": 9, "harmonics": 1, **RANGE}
    strong, none = (ib.find_period(*curve(5, 40, amplitude=a), **options) for a in (1.5, 0))
    assert (strong.false_alarm["exceeding"], strong.false_alarm["probability"]) == (0, 0.1)
    assert none.false_alarm["exceeding"] > 0
    assert "0 of 9 simulated" in strong.verdict


def test_an_oscillator_explains_a_quasi_period_that_a_random_walk_cannot():
    t, _, e = dense.series(1, 150, noise=0.2)
    matrix = dense.oscillator(t, 2 * np.pi / 12 / 15, (2 * np.pi / 12) ** 2, 0.1, 1) + np.diag(e**2)
    y = np.linalg.cholesky(matrix) @ np.random.default_rng(1).standard_normal(t.size)
    walk, dho = (ib.find_period(t, y, e, model=model, **RANGE) for model in ("iar", "dho"))
    assert (walk.significant, dho.significant) == (True, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_period": 1e-7}, r"need .* frequencies.*--min-period"),
        ({"min_period": 5, "max_period": 4}, "must be below"),
        ({"min_period": 1e4}, "no period to search"),
        ({"max_period": -1}, "positive number"),
        ({"harmonics": 99}, "at most 20"),
        ({"noise": "student"}, "takes no noise"),
        ({"false_alarm": -1}, "whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.find_period(*curve(1), **options)


def test_the_command(run, tmp_path):
    path = tmp_path / "<b>.csv"
    pd.DataFrame(dict(zip(("time", "value", "error"), curve(1), strict=True))).to_csv(
        path, index=False
    )
    done = run("period", path, "--min-period", 3, "--json", "--out", tmp_path / "out")
    assert done.json["significant"] and done.json["period"] == pytest.approx(7.3, abs=0.02)
    assert pd.read_csv(tmp_path / "out" / "peaks.csv").period[0] == pytest.approx(
        done.json["period"]
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert (page.count("<img"), "<b>.csv" in page, done.json["verdict"] in page) == (2, False, True)
    assert "finds one of 7." in " ".join(run("period", path, "--min-period", 3).out.split())


def test_a_plain_fit_says_that_a_series_looks_periodic():
    periodic, plain = (ib.fit(*curve(1, amplitude=a), method="map") for a in (1.5, 0))
    assert "looks periodic, with a period of 7." in periodic.warnings[0]
    assert "tau (do not quote)" in repr(periodic)
    assert "periodic" not in repr(plain)


def dense_mean(fit, t, at, times):
    """The mean with two harmonics of a fitted period."""

    def waves(times, period):
        angle = 2 * np.pi * (times - t.mean()) / period
        return np.array([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]).T

    columns = waves(times, at["period"]) - waves(t, fit.settings.period).mean(axis=0)
    return at["mu"] + columns @ [at[name] for name in ("sin_1", "cos_1", "sin_2", "cos_2")]


def test_a_fitted_period_maximises_the_likelihood(tmp_path):
    t, y, e = curve(1)
    fit = ib.fit(t, y, e, model="iar", method="map", period="search", harmonics=2, **RANGE)
    at, error = fit.map.values(), fit.map.se["period"]
    x = y - dense_mean(fit, t, at, t)
    assert fit.map.loglik == pytest.approx(dense.loglik(t, x, at["phi"], 0, at["sigma2"], e))
    for moved in (at["period"] - error, at["period"] + error):
        known = ib.fit(t, y, e, model="iar", method="map", period=moved, harmonics=2)
        assert fit.map.loglik - known.map.loglik == pytest.approx(0.5, abs=0.05)
    later = np.array([900.0, 5000.0])
    assert list(fit.predict(later)["mean"]) == pytest.approx(dense_mean(fit, t, at, later))
    fit.write(tmp_path)
    assert ib.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    assert "The search for a period" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("method", ["quadrature", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_uncertainty_of_the_period_reaches_the_rest(method):
    t, y, e = curve(1)
    found = ib.find_period(t, y, e, harmonics=2, **RANGE)
    fit = ib.fit(t, y, e, model="iar", method=method, period="search", harmonics=2, seed=1, **RANGE)
    row = fit.summary().loc["period"]
    assert fit.settings.method == method and fit.period_search["significant"]
    assert [row.lower, row.upper] == pytest.approx(found.interval, abs=0.1 * np.ptp(found.interval))
    near, far = fit.predict([t[-1] + 100, t[-1] + 100 + 7.3 * 400])["sd"]
    assert far > 1.5 * near
    at = dense.draw(fit, 0)
    x, matrix = y - dense_mean(fit, t, at, t), dense.covariance(t, at["phi"], 0, at["sigma2"], e)
    mean, variance = dense.leave_one_out(matrix, x)
    assert fit.idata.log_likelihood.y.values[0, 17] == pytest.approx(
        norm.logpdf(x, mean, variance**0.5)
    )


def test_a_catalogue_says_which_periods_are_significant():
    curves = [
        dict(zip(("time", "value", "error"), curve(1, amplitude=a), strict=True)) for a in (1.5, 0)
    ]
    frame = pd.concat(pd.DataFrame(one).assign(object=k) for k, one in enumerate(curves))
    table = ib.fit_catalog(frame, workers=0, method="map", period="search", **RANGE)
    assert list(table.status) == ["ok", "ok"] and list(table.period_significant) == [True, False]
    assert table.period_mle[0] == pytest.approx(7.3, abs=0.02)
    assert "not significant" in table.warnings[1]
    plain = ib.fit_catalog(frame, workers=0)
    assert ["looks periodic" in text for text in plain.warnings] == [True, False]


@pytest.mark.slow
def test_auto_finds_the_period():
    fit = ib.fit(*curve(1), auto=True, seed=1)
    assert fit.auto["options"]["period"] == "search"
    assert fit.summary().loc["period", "median"] == pytest.approx(7.3, abs=0.02)
    assert "periodic" not in " ".join(fit.warnings)
