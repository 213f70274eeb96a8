"""The checks of every fit, and the choice that they guide."""

import dense
import numpy as np
import pandas as pd
import pytest

import iarma_bayes as ib

T = dense.series(1, 250)[0]
SIGNAL = ib.simulate(T, 0.97, 0, 0.002, mu=3, seed=1)
NORMALS = np.random.default_rng(12).normal(size=T.size)
CLEAN = SIGNAL + 0.04 * NORMALS
SPIKED = CLEAN + 0.5 * (np.arange(T.size) % 50 == 20)
FLARING = ib.simulate(T, 0.9, 0, 0.2, errors=0.01, log=True, seed=3)


@pytest.mark.parametrize(
    ("name", "values", "error", "remedy", "words"),
    [
        ("outliers", SPIKED, 0.04, "--noise student", "outliers"),
        ("errors", SIGNAL + 0.08 * NORMALS, 0.04, "--", "too small"),
        ("errors", CLEAN, 0.1, "--error-scale", "too large"),
        ("brightness", FLARING, 0.01, "--log", "grows with the mean"),
        ("correlation", CLEAN + 0.2 * np.sin(T / 2), 0.04, "--period", "correlation is left"),
    ],
)
def test_each_fault_is_named_with_its_remedy(name, values, error, remedy, words):
    fit = ib.fit(T, values, error, method="map")
    check = fit.to_dict()["checks"][name]
    assert (check["passed"], check["p_value"] < 0.01, remedy in check["remedy"]) == (0, 1, 1)
    assert any(words in text and remedy in text for text in fit.warnings[:1])
    frame = pd.DataFrame({"time": T, "flux": values, "flux_err": error})
    row = ib.fit_catalog(frame, workers=0, method="map").iloc[0]
    assert (row[f"{name}_passed"], row[f"{name}_p_value"]) == (0, pytest.approx(check["p_value"]))


def test_series_of_the_model_seldom_fail():
    draws = ib.simulate(T[:100], 0.9, 0.4, 1, mu=20, errors=0.5, size=100, seed=4)
    fits = [ib.fit(T[:100], y, 0.5, method="map") for y in draws]
    assert sum(not all(c["passed"] for c in fit.checks.values()) for fit in fits) <= 5


def test_the_warning_says_what_the_remedy_does_to_tau_and_offers_no_limit():
    rng = np.random.default_rng(1)
    errors = rng.uniform(0.002, 0.02, T.size)
    values = SIGNAL + 0.25 * NORMALS
    text = " ".join(ib.fit(T, values, errors, model="iar", method="map").warnings)
    tau = ib.fit(T, values, errors, model="iar", method="map", jitter=True).map.tau
    assert float(text.split("Add --jitter, which")[1].split(" to ")[1].split(",")[0]) == (
        pytest.approx(tau, rel=0.05)
    )
    for warnings in (text, " ".join(ib.fit(T, NORMALS, seed=1).warnings)):
        assert ("below the cadence" in warnings, "limit" in warnings) == (True, False)


def test_auto_keeps_the_papers_model_on_clean_data():
    auto, plain = (ib.fit(T, CLEAN, 0.04, seed=1, auto=auto) for auto in (True, False))
    assert (auto.auto["options"], auto.auto["failing"], plain.auto) == ({}, [], None)
    pd.testing.assert_frame_equal(auto.summary(), plain.summary())


def test_auto_finds_the_outliers_and_its_options_repeat_it(tmp_path):
    fit = ib.fit(T, SPIKED, 0.04, seed=1, auto=True, draws=300)
    [step] = fit.auto["path"]
    assert (step["kept"], step["gain"] > 20, fit.auto["failing"]) == (True, True, [])
    assert fit.auto["flags"] == "--noise student --error-scale"
    again = ib.fit(T, SPIKED, 0.04, seed=1, draws=300, **fit.auto["options"])
    pd.testing.assert_frame_equal(fit.summary(), again.summary())
    fit.save(tmp_path / "fit.nc")
    assert ib.load(tmp_path / "fit.nc").auto == fit.auto


def test_auto_honours_what_is_given():
    quick = {"auto": True, "seed": 1, "draws": 200}
    assert ib.fit(T, FLARING, 0.01, **quick).settings.log
    held = ib.fit(T, FLARING, 0.01, log=False, noise="gaussian", jitter=False, **quick)
    assert (held.settings.log, held.settings.noise, held.settings.jitter) == (0, "gaussian", 0)
    assert "brightness" in held.auto["failing"]
    assert not ib.fit(T, FLARING, 0.01, mean=1.5, noise="gaussian", **quick).settings.log


def test_auto_groups_visits_where_that_shows_theta():
    t, x, _ = dense.series(5, 200, 0.3, 0.95)
    times, rng = np.append(t, t + 1e-4), np.random.default_rng(1)
    values = np.tile(x, 2) + rng.normal(0, 0.1, times.size)
    fit = ib.fit(times, values, 0.1, auto=True, seed=1, draws=300)
    assert (list(fit.auto["options"]), fit.series.n) == (["min_gap"], 200)
    assert fit.summary()["lower"]["theta"] > 0.3
    result = ib.compare(times, values, 0.1, models=["iarma", "iarma+visits"], draws=300, seed=1)
    assert -result.table.elpd_diff["iarma"] == pytest.approx(fit.auto["path"][0]["gain"], abs=2)


def test_auto_in_a_catalogue(run, tmp_path):
    for name, values in {"clean": CLEAN, "flaring": FLARING}.items():
        pd.DataFrame({"t": T, "flux": values, "err": 0.04}).to_csv(tmp_path / f"{name}.csv")
    command = "catalog", tmp_path / "*.csv", "--out", tmp_path / "out", "--workers", 0
    assert run(*command, "--auto", "--noise", "gaussian").status == 0
    table = pd.read_parquet(tmp_path / "out" / "results")
    assert [flags[:5] for flags in table.auto_flags] == ["", "--log"]
    assert "auto was" in run(*command).err


def test_real_files_get_their_warnings(shared):
    k2 = ib.fit(ib.read(shared / "k2_epic205905563_llc.fits"), method="map").checks
    assert (k2["correlation"]["passed"], k2["outliers"]["passed"]) == (False, False)


def test_visits_that_scatter_beyond_their_errors_are_told_to_add_jitter():
    t, y, _ = dense.series(1, 60, phi=0.98, theta=0)
    times = (30 * t[:, None] + [0, 0.01, 0.02]).ravel()
    values = y.repeat(3) + np.random.default_rng(1).normal(0, 0.5, times.size)
    visits = ib.fit(
        times, values, np.random.default_rng(2).uniform(0.01, 0.1, times.size), method="map"
    )
    assert any("--jitter" in text for text in visits.warnings)


def test_jitter_is_not_advised_where_it_would_not_help():
    series = ib.read(ib.example("cvnovar"))
    assert ib.fit(series, method="map", jitter=True).map.jitter == 0
    check = ib.fit(series, method="map").checks["brightness"]
    assert (check["passed"], check["remedy"][:4]) == (False, "none")
