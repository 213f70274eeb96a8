"""A fit's warnings lead with one next step, and do not contradict one another."""

from dataclasses import replace

import arviz as az
import dense
import numpy as np
import pytest

import iarma_bayes as ib

T, _, _ = dense.series(1, 250)
RNG = np.random.default_rng(2)
WALK = ib.simulate(T, 0.97, 0, 0.002, mu=3, seed=1)
FLUX = ib.simulate(T, 0.6, 0, 1.0, errors=0.01, log=True, seed=3)


def test_several_faults_have_one_remedy():
    y = WALK + RNG.normal(0, 0.08, T.size) + 0.8 * (np.arange(T.size) % 50 == 20)
    fit = ib.fit(T, y, 0.04, method="map")
    assert sum(not check["passed"] for check in fit.checks.values()) > 1
    assert "outliers" in fit.warnings[0] and "too small" in fit.warnings[0]
    assert " ".join(fit.warnings).count("Add --") == 1


def test_a_missed_period_silences_the_advice_on_tau():
    y = T / 100 + WALK + 0.1 * np.sin(T) + RNG.normal(0, 0.02, T.size)
    fit = ib.fit(T, y, 0.02, model="iar", method="map")
    assert fit.map.tau > fit.series.baseline / 10
    [warning] = fit.warnings
    assert warning.endswith("Add --period search.")


def test_a_remedy_that_auto_rejected_is_not_offered_again():
    fit = ib.fit(T, WALK + RNG.normal(0, 0.08, T.size), 0.04, model="iar", method="map")
    remedy = fit.checks["errors"]["remedy"]
    options = {remedy.removeprefix("--").replace("-", "_"): True}
    step = {"options": options, "gain": 0.1, "se": 1.0, "kept": False}
    after = ib.Fit(replace(fit.record, choice={"options": {}, "path": [step], "tried_visits": 0}))
    assert f"Add {remedy}" in fit.warnings[0]
    assert "predicts no better" in after.checks["errors"]["remedy"]
    assert not any(f"Add {remedy}" in text for text in after.warnings)


@pytest.mark.parametrize("model", ["iarma", "iar"])
def test_negative_correlation_points_to_ciar(model):
    y = RNG.normal(size=200)
    for n in range(1, y.size):
        y[n] -= 0.6 * y[n - 1]
    fit = ib.fit(np.arange(200.0), y, model=model, method="map")
    assert fit.checks["correlation"]["remedy"] == "--model ciar"
    assert ib.fit(np.arange(200.0), y, model="ciar", method="map").checks["correlation"]["passed"]


def test_flares_are_not_outliers_in_the_logarithm():
    table = {"time": T, "flux": FLUX, "err": np.full(T.size, 0.01)}
    assert "--clip" in ib.read(table).source.warnings[0]
    assert ib.read(table, clip=True, log=True).n == T.size
    for log in (False, True):  # without it, the next step is to add it
        assert "--clip" not in " ".join(ib.fit(ib.read(table), log=log, method="map").warnings)
    fit = ib.fit(ib.read(table), log=True, method="map")
    assert ib.plots.light_curve(fit).get_yscale() == "log"


def test_the_spectrum_ends_where_the_cadence_does():
    fit = ib.fit(T, WALK, model="iar", method="map")
    assert fit.psd()["frequency"].max() == pytest.approx(0.5 / np.median(np.diff(T)))


def test_an_aliased_ciar_is_not_given_as_published():
    t = T / 10
    y = np.sin(2 * np.pi * t / 1.3) + RNG.normal(0, 0.2, t.size)
    fit = ib.fit(t, y, 0.2, model="ciar", method="map")
    assert fit.map.quasi_period == pytest.approx(1.3, abs=0.02)
    assert "phi_real (not as published)" in repr(fit)


def test_student_noise_works_where_the_errors_are_zero():
    y = WALK + RNG.normal(0, 0.01, T.size) + 2.0 * (np.arange(T.size) % 50 == 20)
    options = {"noise": "student", "model": "iar", "seed": 1, "draws": 200}
    taus = [ib.fit(T, y, e, **options).summary().loc["tau", "median"] for e in (None, 0 * T)]
    assert taus[1] == pytest.approx(taus[0], rel=0.25)


def test_the_log_prior_of_a_joint_fit_has_the_posteriors_names():
    fit = ib.fit(dense.bands(1), model="iar", seed=1, draws=200, prior={"jitter[g]": 0.1})
    tree = fit.idata_for("psense")
    assert set(tree["log_prior"].data_vars) <= set(tree["posterior"].data_vars)
    assert (tree["log_prior"]["jitter"].sel(band="g") == 0).all()
    assert np.isfinite(az.psense_summary(tree, var_names=["sd", "tau"])["prior"]).all()
