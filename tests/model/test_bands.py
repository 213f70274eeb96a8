"""Bands, instruments and lags against dense algebra."""

from dataclasses import replace

import dense
import kinds
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.stats import norm

import iarma_bayes as ib
from iarma_bayes.api.fitting import prepared
from iarma_bayes.inference.conditioning import log_densities, replicate
from iarma_bayes.inference.objective import Objective
from iarma_bayes.inference.options import make_problem

SHIFT = {"lags": True, "response": False, "own_variation": False}
CASES = {
    "visits": ({"together": True}, {}),
    "walk": ({}, {"model": "iar", "error_scale": True, "trend": 1}),
    "cycle": ({}, {"model": "iar", "period": 17.0, "min_period": 16.0, "max_period": 18.0}),
    "lags": ({"lags": (0, 6, -9)}, SHIFT),
    "dho": ({"together": True}, {"model": "dho"}),
    "dho lags": ({"lags": (0, 6, -9)}, SHIFT | {"model": "dho"}),
}


def posed(case):
    series = kinds.with_instruments(dense.bands(3, **CASES[case][0]))
    problem = make_problem(*prepared(series, None, None, **CASES[case][1]))
    objective, rng = Objective(problem), np.random.default_rng(1)
    point = rng.uniform(-0.3, 0.3, len(objective.axes))
    point[objective.noise] += 15.4
    usual = {"phi": 4, "theta": 0.5, "quality": -1, "ma_share": 17.4, "quasi_period": 3}
    point = np.array([usual.get(name, u) for name, u in zip(objective.names, point, strict=True)])
    return problem, objective, point.clip(*objective.bounds)


def reference(problem, at, times=None, channels=None):
    """The mean and the covariance of the signal, and the noise, from the values by name."""
    series, rows, named = (
        problem.series,
        problem.series.measurements,
        problem.series.source.channels,
    )
    t = rows.times if times is None else np.append(rows.times, times)
    own = rows.channels if times is None else np.append(rows.channels, channels)

    def each(name, otherwise=0.0):
        keys = [(f"{name}[{named[c].band}]", f"{name}[{named[c].label}]") for c in own]
        return np.array([at.get(band, at.get(label, otherwise)) for band, label in keys])

    shifted, h = t - each("lag"), each("sd") / at["sd[g]"]
    if "a1" in at:
        matrix = dense.oscillator(shifted, at["a1"], at["a2"], at["ma_share"], at["sd[g]"] ** 2)
    elif at["theta"]:
        matrix = dense.rows(series.times, np.searchsorted(series.times, t), at, 0 * t)
    else:
        matrix = at["sd[g]"] ** 2 * np.exp(-abs(np.subtract.outer(shifted, shifted)) / at["tau"])
    across = 2 * (np.append(t, series.times) - series.times[0]) / series.baseline - 1
    mean = (
        each("mu") + each("offset") + each("trend_1") * (across[: t.size] - across[t.size :].mean())
    )
    for name, shape in (("sin_1", np.sin), ("cos_1", np.cos)) if "period" in at else ():
        middle = series.times.mean()
        level = shape(2 * np.pi * (series.times - middle) / 17).mean()
        mean = mean + each(name) * (shape(2 * np.pi * (t - middle) / at["period"]) - level)
    noise = (each("error_scale", 1.0)[: rows.size] * rows.errors) ** 2 + each("jitter")[
        : rows.size
    ] ** 2
    return mean, np.outer(h, h) * matrix, noise


def dense_loglik(problem, at):
    mean, matrix, noise = reference(problem, at)
    return dense.gaussian(matrix + np.diag(noise), problem.rows.values - mean)


def slope(function, point, k, step=1e-3):
    """To sixth order, which leaves about 1e-11."""
    unit = step * np.eye(point.size)[k]
    weights = {1: 45, 2: -9, 3: 1}
    return sum(
        w * (function(point + n * unit) - function(point - n * unit)) for n, w in weights.items()
    ) / (60 * step)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_its_gradient(case):
    problem, objective, point = posed(case)

    def wanted(point):
        return dense_loglik(problem, objective.values(point))

    assert objective.loglik(point) == pytest.approx(wanted(point), abs=1e-8)
    free = np.flatnonzero(objective.bounds[0] < objective.bounds[1])
    steps = [2e-5 if objective.names[k].startswith("lag") else 3e-3 for k in free]
    expected = [slope(wanted, point, k, step) for k, step in zip(free, steps, strict=True)]
    assert -objective(point)[1][free] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_leave_one_out_terms_and_predictions(case):
    problem, objective, point = posed(case)
    at = objective.values(point)
    mean, matrix, noise = reference(problem, at)
    x, draws, size = problem.rows.values - mean, problem.draws(at), problem.rows.size
    centres, variances = dense.leave_one_out(matrix + np.diag(noise), x)
    assert log_densities(problem, draws)[0] == pytest.approx(
        norm.logpdf(x, centres, variances**0.5), abs=1e-8
    )
    assert log_densities(problem, draws, True).sum() == pytest.approx(
        dense_loglik(problem, at), abs=1e-8
    )

    times = problem.series.times[[3, 8]] + (0 if case == "visits" else np.array([0.37, 200]))
    fixed = {name: at[name] for name in problem.priors if name != "period"}
    fit = ib.fit(problem.series, method="map", prior=fixed, **CASES[case][1])
    table, at = fit.predict(times), fit.map.values()
    assert list(table["band"]) == list("ggrrii")
    mean, matrix, noise = reference(problem, at, table["time"], [0, 0, 1, 1, 3, 3])
    matrix[:size, :size] += np.diag(noise)
    x = problem.rows.values - mean[:size]
    centres, spread = dense.condition(matrix, x, np.arange(size, size + 6), np.arange(size))
    assert list(table["mean"]) == pytest.approx(mean[size:] + centres, abs=1e-8)
    assert list(table["sd"]) == pytest.approx(np.diag(spread) ** 0.5, abs=1e-8)
    if case != "visits":
        paths = fit.sample_paths(times, 1500, band="i", seed=1)
        assert abs((paths.mean(axis=0) - table["mean"][4:]) / table["sd"][4:]).max() < 0.1
        assert paths.std(axis=0) == pytest.approx(table["sd"][4:], rel=0.08)


@pytest.mark.parametrize("case", ["visits", "lags", "dho lags"])
def test_new_series_have_the_covariance(case):
    problem, objective, point = posed(case)
    at, used = objective.values(point), []
    mean, matrix, noise = reference(problem, at)
    replicate(problem, problem.draws(at), lambda size: used.append(size) or np.zeros(size))

    def response(k):
        pieces = iter(np.split(np.eye(sum(used))[k], np.cumsum(used)))
        return replicate(problem, problem.draws(at), lambda size: next(pieces)) - mean

    root = np.array([response(k) for k in range(sum(used))])
    assert root.T @ root == pytest.approx(matrix + np.diag(noise), abs=1e-8)


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (c not in ("visits", "lags"))) for c in CASES],
)
def test_the_pymc_model(case):
    problem = posed(case)[0]
    model = ib.build_model(problem.series, **CASES[case][1])
    sizes = [int(np.prod(var.type.shape)) for var in model.value_vars]
    point, direction = np.random.default_rng(2).uniform(-0.5, 0.5, (2, sum(sizes)))
    names = [var.name for var in (*model.free_RVs, *model.deterministics)]
    values = model.replace_rvs_by_values([model[name] for name in names])
    logp = model.observedlogp
    gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, model.value_vars)])
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE"}
    function = model.compile_fn([logp, gradient, *values], **options)

    def along(distance):
        pieces = np.split(point + distance * direction, np.cumsum(sizes))
        pairs = zip(model.value_vars, pieces, strict=False)
        return function({var.name: piece.reshape(var.type.shape) for var, piece in pairs})

    def wanted(distance):
        named = dict(zip(names, along(distance.item())[2:], strict=True))
        at = problem.fixed | problem.spec.unstacked(named)
        return dense_loglik(problem, {n: np.ravel(x)[0] for n, x in at.items() if np.size(x) == 1})

    found, slopes, *_ = along(0)
    assert found == pytest.approx(wanted(np.zeros(1)), abs=1e-8)
    step = 2e-5 if "lags" in case else 3e-3  # short of the nearest kink
    assert slopes @ direction == pytest.approx(slope(wanted, np.zeros(1), 0, step), rel=1e-8)
    assert model.named_vars_to_dims["sd"] == ("band",)
    assert model.coords["instrument"] == ("g/a", "r/a", "r/b", "i/a")
    assert pm.draw(model["y"], mode="FAST_COMPILE", random_seed=1).shape == (problem.rows.size,)


def test_a_hidden_band_leaves_the_others_as_they_are():
    data, own = (
        dense.bands(4, lags=(0, 6, -9)),
        {"tau": 20, "sd": 0.6, "jitter": 0.1, "mu": 11, "lag": 4},
    )
    three = make_problem(*prepared(data, None, None, prior=own, **SHIFT))
    two = ib.fit({name: data[name] for name in "gr"}, prior=own, method="map", **SHIFT)
    terms = log_densities(replace(three, hidden=three.bands == 2), three.draws({}), earlier=True)
    assert terms[0, three.bands < 2].sum() == pytest.approx(two.map.loglik, abs=1e-8)


def test_units_and_the_order_of_the_bands_change_nothing():
    data = dense.bands(5, together=True)
    t, y, e = data["r"]
    fit = ib.fit(data, model="iar", method="map")
    other = ib.fit(
        {"r": (t, 1e-14 * y, 1e-14 * e), "i": data["i"], "g": data["g"]}, model="iar", method="map"
    )
    assert other.map.loglik + t.size * np.log(1e-14) == pytest.approx(fit.map.loglik, abs=1e-3)
    assert other.map.tau == pytest.approx(fit.map.tau, rel=0.02)
    assert (
        other.map.sd
        == other.map.values()["sd[r]"]
        == pytest.approx(1e-14 * fit.map.values()["sd[r]"], rel=0.01, abs=0)
    )


def test_one_band_is_the_plain_model():
    [(t, y, e)] = dense.bands(6, sizes=[60]).values()
    joint, plain = (
        ib.fit({"g": (t, y, e)}, method="map"),
        ib.fit(t, y, e, jitter=True, method="map"),
    )
    assert joint.map.loglik == pytest.approx(plain.map.loglik, abs=2e-3)


def test_priors_go_to_a_whole_vector_or_to_one_entry():
    data = dense.bands(7)
    fit = ib.fit(
        data, model="iar", method="map", prior={"jitter": 0.03, "jitter[r]": 0, "sd[i]": 0.2}
    )
    held = [fit.map.values()[name] for name in ("jitter[g]", "jitter[r]", "jitter[i]", "sd[i]")]
    assert held == [0.03, 0, 0.03, 0.2]
    with pytest.raises(ib.InputError, match=r"'sd\[z\]'.*sd\[g\], sd\[r\], sd\[i\]"):
        ib.fit(data, prior={"sd[z]": 1})
    assert "jitter[g]" not in ib.fit(data, jitter=False, method="map").map.values()


def test_the_rest_frame_is_added_and_changes_nothing():
    data = dense.bands(8, lags=(0, 5, 0))
    plain, moved = (ib.fit(data, lags=True, method="map", seed=1, redshift=z) for z in (None, 1.5))
    found = moved.map.values()
    assert plain.map.values().items() <= found.items()
    assert (found["tau_rest"], found["lag_rest[r]"]) == (found["tau"] / 2.5, found["lag[r]"] / 2.5)
    summary = ib.fit(*data["g"], method="quadrature", redshift=1).summary()
    assert list(summary.loc["tau_rest", ["lower", "map_se"]]) == pytest.approx(
        list(summary.loc["tau", ["lower", "map_se"]] / 2)
    )
    with pytest.raises(ib.InputError, match="redshift must be"):
        ib.fit(data, redshift=-1)
