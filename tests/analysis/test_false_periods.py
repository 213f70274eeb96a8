"""Series that a Fourier series fits well, though they have no period, or not the one found."""

import dense
import numpy as np
import pytest

import iarma_bayes as ib


@pytest.mark.parametrize("seed", range(3))
def test_one_flare_is_no_period(seed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 200, 120))
    y = np.exp(-0.5 * ((t - 100) / 14) ** 2) + rng.normal(0, 0.03, t.size)
    found = ib.find_period(t, y, 0.03, min_period=2)
    assert found.log10_bayes_factor > 2
    assert not found.significant
    assert "one cycle" in found.verdict


def test_the_same_flare_repeated_is_one():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 300, 150))
    y = np.exp(-0.5 * ((t % 80 - 40) / 9) ** 2) + rng.normal(0, 0.03, t.size)
    found = ib.find_period(t, y, 0.03, min_period=2)
    assert found.significant
    assert found.period == pytest.approx(80, abs=1)


def test_a_cycle_at_the_schedule_is_named_an_artefact():
    rng = np.random.default_rng(3)
    t = 58000 + np.sort(rng.choice(400, 200, replace=False)) + rng.uniform(0, 0.4, 200)
    y = 0.05 * np.cumsum(rng.normal(size=200)) + 0.5 * np.cos(2 * np.pi * (t - 0.1))
    series = ib.read({"mjd": t, "flux": y + rng.normal(0, 0.02, 200), "err": np.full(200, 0.02)})
    assert "likely an artefact" in ib.find_period(series, min_period=0.3).verdict
    warnings = " ".join(ib.fit(series, method="map").warnings)
    assert "artefact" in warnings
    assert "periodic" not in warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_between_lagged_images_is_no_period(seed):
    rng = np.random.default_rng(seed)
    t = 58000.3 + np.sort(rng.choice(350, 95, replace=False)) * 1.99454
    both = ib.simulate(np.append(t, t - 20.4), 0.9995, 0, 4e-5, time_unit=0.1, seed=rng)
    noisy = both + rng.normal(0, 0.005, both.size)
    images = {"A": (t, noisy[:95], 0.005), "B": (t, noisy[95:] + 3e-4 * (t - t[0]), 0.005)}
    fit = ib.fit(images, lags=True, method="map", seed=1)
    assert not any("periodic" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (np.round(1950 + np.arange(300) / 12, 2), 1 / 12),
        (np.round(100 + np.delete(np.arange(400), np.s_[90:170]) * 0.0204336, 3), 0.0204336),
        (np.arange("2000-01", "2020-01", dtype="M8[M]").astype("M8[D]"), 30.437),
    ],
)
def test_rounded_regular_times_are_searched_only_to_the_nyquist_period(times, step):
    found = ib.find_period(times, np.random.default_rng(0).normal(size=times.size))
    assert found.to_dict()["min_period"] == pytest.approx(2 * step, rel=1e-3)


def test_nightly_times_are_not_regular():
    rng = np.random.default_rng(0)
    t = np.round(np.arange(60) + rng.normal(0, 0.04, 60), 3)
    assert ib.find_period(t, rng.normal(size=60)).to_dict()["min_period"] < 0.1


def test_a_better_period_below_the_range_is_pointed_out():
    t, noise, e = dense.series(2, 90, phi=0, theta=0, noise=0.1)
    y = np.sin(2 * np.pi * t / 5.31) + 0.1 * noise
    found = ib.find_period(t, y, e, min_period=6.5, max_period=25)
    assert found.period == pytest.approx(10.62, abs=0.05)
    assert any("5.3" in text and "--min-period" in text for text in found.warnings)
    assert not ib.find_period(t, y, e, min_period=3, max_period=25).warnings


def test_a_short_period_asks_for_heliocentric_times():
    rng = np.random.default_rng(4)
    mjd = 58200 + np.sort(rng.choice(300, 80, replace=False)) + rng.uniform(0.1, 0.5, 80)
    hjd = mjd + 2400000.5 + 0.005 * np.sin(2 * np.pi * mjd / 365.25)
    mag = 17 + 0.2 * np.sin(2 * np.pi * hjd / 0.0139) + rng.normal(0, 0.02, 80)
    table = {"hjd": hjd, "mjd": mjd, "mag": mag, "magerr": np.full(80, 0.02), "catflags": [0] * 80}
    ends = {"min_period": 0.013, "max_period": 0.015}
    assert "--time-col hjd" in ib.find_period(ib.read(table), **ends).warnings[0]
    found = ib.find_period(ib.read(table, time_col="hjd"), **ends)
    assert found.period == pytest.approx(0.0139, abs=1e-7)
    assert not found.warnings


def test_half_a_day_is_no_artefact_without_a_daily_schedule():
    rng = np.random.default_rng(5)
    t = 58000 + np.sort(rng.uniform(0, 200, 100))
    table = {"mjd": t, "flux": np.sin(2 * np.pi * t / 0.4991) + rng.normal(0, 0.2, 100)}
    assert "artefact" not in ib.find_period(ib.read(table), min_period=0.3).verdict
