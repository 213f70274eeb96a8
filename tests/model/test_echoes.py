"""Responses, own variation and instrument scales against numerical convolution."""

from functools import cache

import convolved
import dense
import kinds
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import iarma_bayes as ib
from iarma_bayes.api.fitting import prepared
from iarma_bayes.inference.conditioning import log_densities, replicate
from iarma_bayes.inference.objective import Objective
from iarma_bayes.inference.options import make_problem

SERIES = kinds.with_instruments(dense.bands(3, lags=(0, 6, -9)))
BANDS = {"sd[g]": 1.1, "sd[r]": 0.5, "sd[i]": 0.3, "mu[g]": 10.2, "mu[r]": 11.0, "mu[i]": 12.1}
NOISE = {f"jitter[{label}]": 0.05 for label in ("g/a", "r/a", "r/b", "i/a")} | {"offset[r/b]": 0.3}
LAGS = {"lag[r]": 6.3, "lag[i]": -8.1}
RESPONSES = {"width[r]": 4.0, "width[i]": 1.5, "skew[r]": 0.7, "skew[i]": -0.3}
OWN = {"loading[g]": 0.9, "loading[r]": 0.97, "loading[i]": -0.6, "own_tau": 70.0}
WALK = {"tau": 20.0}
RINGING = {"quasi_period": 30.0, "quality": 2.0, "ma_share": 0.2}
OVERDAMPED = {"quasi_period": 40.0, "quality": 0.3, "ma_share": 0.1}
CASES = {
    "both": ({"lags": True}, WALK | LAGS | RESPONSES | OWN),
    "responses": ({"lags": True, "own_variation": False}, WALK | LAGS | RESPONSES),
    "lens": ({"lags": True, "response": False}, WALK | LAGS | OWN),
    "no lags": ({"own_variation": True}, WALK | OWN),
    "ringing": ({"lags": True, "model": "dho"}, RINGING | LAGS | RESPONSES | OWN),
    "overdamped": ({"lags": True, "model": "dho"}, OVERDAMPED | LAGS | RESPONSES | OWN),
    "scale": (
        {"own_variation": True, "instrument_scale": True, "trend": 1},
        WALK | OWN | {"scale[r/b]": 1.4, "trend_1[g]": 0.2, "trend_1[r]": -0.4, "trend_1[i]": 0.1},
    ),
}
EVERY_CASE = pytest.mark.parametrize("case", CASES)
TIMES = SERIES.times[[3, 8]] + np.array([0.37, 200])


def posed(case, **changes):
    options, values = CASES[case]
    problem = make_problem(*prepared(SERIES, None, None, **options))
    return problem, problem.complete(BANDS | NOISE | values | changes)


def reference(at, times=(), channels=()):
    """The mean and covariance of the rows, with their noise, and then of signals at new times."""
    rows, named = SERIES.measurements, SERIES.source.channels
    t, of_row = np.append(rows.times, times), [named[c] for c in (*rows.channels, *channels)]

    def each(name, otherwise=0.0):
        return np.array(
            [at.get(f"{name}[{c.band}]", at.get(f"{name}[{c.label}]", otherwise)) for c in of_row]
        )

    scale, across = each("scale", 1.0), 2 * (t - SERIES.times.mean()) / SERIES.baseline
    matrix = np.outer(scale, scale) * convolved.covariance(at, [c.band for c in of_row], t)
    matrix[: rows.size, : rows.size] += np.diag(rows.errors**2 + each("jitter")[: rows.size] ** 2)
    return each("mu") + each("offset") + scale * each("trend_1") * across, matrix


@cache
def with_new_times(case):
    return reference(posed(case)[1], np.tile(TIMES, 3), [0, 0, 1, 1, 3, 3])


def of_rows(case):
    (mean, matrix), size = with_new_times(case), SERIES.measurements.size
    return mean[:size], matrix[:size, :size]


@EVERY_CASE
def test_the_likelihood_and_its_gradient(case):
    (problem, at), (mean, matrix) = posed(case), of_rows(case)
    objective = Objective(problem)
    point = objective.point_of(at)
    wanted = dense.gaussian(matrix, problem.rows.values - mean)
    assert objective.loglik(point) == pytest.approx(wanted, abs=2e-4)
    moves = 1e-5 * np.eye(point.size)
    slopes = [(objective(point + move)[0] - objective(point - move)[0]) / 2e-5 for move in moves]
    assert objective(point)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)


@EVERY_CASE
def test_leave_one_out_terms_and_new_series(case):
    (problem, at), (mean, matrix) = posed(case), of_rows(case)
    x, draws = problem.rows.values - mean, problem.draws(at)
    centres, variances = dense.leave_one_out(matrix, x)
    wanted = norm.logpdf(x, centres, variances**0.5)
    assert log_densities(problem, draws)[0] == pytest.approx(wanted, abs=1e-4)
    joint = log_densities(problem, draws, earlier=True).sum()
    assert joint == pytest.approx(dense.gaussian(matrix, x), abs=2e-4)
    root = np.array([replicate(problem, draws, lambda _, z=z: z) - mean for z in np.eye(x.size)])
    assert root.T @ root == pytest.approx(matrix, abs=1e-6)


@EVERY_CASE
def test_predictions_and_paths(case):
    (problem, at), (mean, matrix), size = posed(case), with_new_times(case), len(of_rows(case)[0])
    fixed = {name: float(at[name]) for name in problem.priors}
    fit = ib.fit(SERIES, method="map", prior=fixed, **CASES[case][0])
    table, x = fit.predict(TIMES), problem.rows.values - mean[:size]
    centres, spread = dense.condition(matrix, x, np.arange(size, size + 6), np.arange(size))
    assert list(table["mean"]) == pytest.approx(mean[size:] + centres, abs=1e-5)
    assert list(table["sd"]) == pytest.approx(np.diag(spread) ** 0.5, abs=1e-5)
    paths = fit.sample_paths(TIMES, 1000, band="r", seed=1)
    assert abs((paths.mean(axis=0) - table["mean"][2:4]) / table["sd"][2:4]).max() < 0.12
    assert paths.std(axis=0) == pytest.approx(table["sd"][2:4], rel=0.09)


@pytest.mark.parametrize(
    "changes",
    [
        {"skew[r]": 0.0},
        {"width[i]": 4.0, "skew[i]": -0.7},
        {"width[r]": 20 * 2 / (np.sqrt(2 - 0.49) + 0.7)},
        {"width[r]": 20 * np.sqrt(2), "skew[r]": 0.0},
        {"width[r]": 0.0},
    ],
    ids=["rise = decay", "another band's", "decay = tau", "all three", "no width"],
)
def test_rates_that_are_equal(changes):
    """They are moved apart, which should change log L no more than 0.5% in a width does."""

    def wanted(at):
        mean, matrix = reference(at)
        return dense.gaussian(matrix, SERIES.measurements.values - mean)

    problem, at = posed("both", **changes)
    exact, objective = wanted(at), Objective(problem)
    allowed = 0.005 + abs(wanted(at | {"width[r]": 1.005 * at["width[r]"]}) - exact)
    assert objective.loglik(objective.point_of(at)) == pytest.approx(exact, abs=allowed)
    assert log_densities(problem, problem.draws(at), True).sum() == pytest.approx(
        exact, abs=allowed
    )


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.3, 12), st.floats(-0.9, 0.9), st.floats(-30, 30), st.floats(-0.99, 0.99))
def test_any_response(width, skew, lag, loading):
    changes = {"width[r]": width, "skew[r]": skew + 0.0123, "lag[r]": lag, "loading[r]": loading}
    problem, at = posed("both", **changes)
    mean, matrix = reference(at)
    found = log_densities(problem, problem.draws(at), earlier=True).sum()
    assert found == pytest.approx(dense.gaussian(matrix, problem.rows.values - mean), abs=0.02)


def test_the_derived_parameters():
    at = posed("both")[1]
    assert at["correlation[i]"] == pytest.approx(0.9 * -0.6)
    assert at["own_sd[i]"] == pytest.approx(0.3 * 0.8)
    assert np.diag(convolved.covariance(at, list("gri"), np.zeros(3))) == pytest.approx(
        [1.1**2, 0.5**2, 0.3**2]
    )


@pytest.mark.parametrize("case", [pytest.param("both", marks=pytest.mark.slow), "scale"])
def test_the_pymc_model(case):
    problem, model = posed(case)[0], ib.build_model(SERIES, **CASES[case][0])
    sizes = [int(np.prod(var.type.shape)) for var in model.value_vars]
    point, direction = np.random.default_rng(2).uniform(-0.5, 0.5, (2, sum(sizes)))
    names = [var.name for var in (*model.free_RVs, *model.deterministics)]
    values, logp = model.replace_rvs_by_values([model[n] for n in names]), model.observedlogp
    gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, model.value_vars)])
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE"}
    function = model.compile_fn([logp, gradient, *values], **options)

    def along(distance):
        pieces = zip(
            model.value_vars, np.split(point + distance * direction, np.cumsum(sizes)), strict=False
        )
        return function({var.name: piece.reshape(var.type.shape) for var, piece in pieces})

    found, slopes, *named = along(0)
    at = problem.fixed | problem.spec.unstacked(dict(zip(names, named, strict=True)))
    mean, matrix = reference({n: np.ravel(x)[0] for n, x in at.items() if np.size(x) == 1})
    assert found == pytest.approx(dense.gaussian(matrix, problem.rows.values - mean), abs=2e-3)
    assert slopes @ direction == pytest.approx((along(1e-6)[0] - along(-1e-6)[0]) / 2e-6, rel=1e-5)
    assert np.isfinite(pm.draw(model["y"], mode="FAST_COMPILE", random_seed=1)).all()


@pytest.mark.slow
def test_the_pymc_model_samples_and_draws_when_compiled():
    data = dense.bands(12, sizes=(50, 40), lags=(0, 5))
    options = {"lags": True, "lag_range": (0, 10)}
    with ib.build_model(data, **options):
        idata = pm.sample(400, tune=400, chains=2, random_seed=1, progressbar=False)
        drawn = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    ours = ib.fit(data, seed=1, **options).summary().loc["lag[r]"]
    theirs = idata.posterior["lag"].sel(band="r")
    assert float(theirs.median()) == pytest.approx(ours["median"], abs=0.3 * ours["sd"])
    assert np.isfinite(drawn.posterior_predictive["y"]).all()
