"""Processes that the package does not ship: the manual's Matérn-3/2, and sums."""

import re
from dataclasses import replace
from pathlib import Path

import dense
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import iarma_bayes as ib
from iarma_bayes.inference import compiled
from iarma_bayes.model.parameters import FRACTION, Parameter
from iarma_bayes.model.processes import PROCESSES, SD, TAU, FirstOrder, register
from iarma_bayes.model.processes.sum import sum_of

MANUAL = Path(__file__).parents[2] / "docs" / "contributing.md"
T, _, E = dense.series(1, 150, noise=0.15)


@pytest.fixture(autouse=True)
def added_processes(monkeypatch):
    ib.fit(T, E, draws=10, tune=10)
    monkeypatch.setattr(compiled, "_compile", None)  # a new process needs no new code
    shipped = dict(PROCESSES)
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], {})
    register(sum_of(PROCESSES["iar"], PROCESSES["dho"]))
    register(sum_of(PROCESSES["iar"], PROCESSES["iar"]))
    yield
    PROCESSES.clear()
    PROCESSES.update(shipped)


def matern(times, values):
    scaled = np.sqrt(3) * abs(np.subtract.outer(times, times)) / values["tau"]
    return values["sd"] ** 2 * (1 + scaled) * np.exp(-scaled)


def walk_and_oscillator(times, values):
    walk = values["sd_1"] ** 2 * np.exp(-abs(np.subtract.outer(times, times)) / values["tau_1"])
    shape = values["a1_2"], values["a2_2"], values["ma_share_2"], values["sd_2"] ** 2
    return walk + dense.oscillator(times, *shape)


def drawn(matrix, seed=1):
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).standard_normal(len(matrix))


SUM = {"sd_1": 1, "tau_1": 40, "a1_2": 0.05, "a2_2": 0.5, "ma_share_2": 0.2, "sd_2": 0.8}
CASES = {
    "matern32": (matern, {"tau": 12, "sd": 1}, {}),
    "iar+dho": (walk_and_oscillator, SUM, {"quasi_period_2": "Uniform(7, 11)"}),
}


@pytest.mark.parametrize("model", CASES)
def test_it_reaches_every_method_and_output(model, tmp_path):
    covariance, truth, prior = CASES[model]
    y = 5 + drawn(covariance(T, truth) + np.diag(E**2))
    fit = ib.fit(T, y, E, model=model, prior=prior or "default", seed=1, ci_prob=0.999)
    summary, best = fit.summary(), fit.map.values()
    assert all(summary.lower[name] < x < summary.upper[name] for name, x in truth.items())
    assert summary.r_hat.max() < 1.02
    matrix = covariance(T, best) + np.diag(E**2)
    assert fit.map.loglik == pytest.approx(dense.gaussian(matrix, y - best["mu"]), abs=1e-8)
    assert fit.map.loglik > dense.gaussian(covariance(T, truth) + np.diag(E**2), y - 5)

    draw = dense.draw(fit)
    means, variances = dense.leave_one_out(covariance(T, draw) + np.diag(E**2), y - draw["mu"])
    terms = fit.idata.log_likelihood["y"].values[1, 17]
    assert terms == pytest.approx(norm.logpdf(y - draw["mu"], means, variances**0.5), abs=1e-8)
    assert np.isfinite(fit.loo().elpd)

    new, at_best = [-4.0, 30.3, T[-1] + 2], ib.fit(fit.series, model=model, method="map")
    best, table = at_best.map.values(), at_best.predict(new)
    whole = covariance(np.append(T, new), best) + np.diag(np.append(E**2, [0, 0, 0]))
    means, spread = dense.condition(whole, y - best["mu"], T.size + np.arange(3), np.arange(T.size))
    assert list(table["mean"]) == pytest.approx(best["mu"] + means, abs=1e-8)
    assert list(table["sd"]) == pytest.approx(np.diag(spread) ** 0.5, abs=1e-8)
    power = at_best.psd(np.geomspace(1e-6, 1e3, 20_000))
    assert np.trapezoid(power["mean"], power.frequency) == pytest.approx(best["sd"] ** 2, rel=0.01)

    fit.write(tmp_path)
    assert PROCESSES[model].label in (tmp_path / "report.html").read_text()
    assert ib.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    del PROCESSES[model]
    with pytest.raises(ib.InputError, match="not known here"):
        ib.load(tmp_path / "fit.nc")


def test_the_mle_of_matern_is_that_of_dense_algebra():
    y = drawn(matern(T, {"tau": 12, "sd": 1}) + np.diag(E**2))

    def loss(p):
        return -dense.gaussian(matern(T, {"tau": p[0], "sd": p[1]}) + np.diag(E**2), y - p[2])

    best, mode = (
        minimize(loss, [10, 1, 0], tol=1e-10),
        ib.fit(T, y, E, model="matern32", method="map").map,
    )
    assert [mode.tau, mode.sd, mode.mu] == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("lag", [0, 6])
def test_matern_in_bands(lag):
    other = T[::2] + 0.3
    signal = drawn(matern(np.append(T, other - lag), {"tau": 12, "sd": 1}) + 1e-10 * np.eye(225))
    noise = 0.1 * np.random.default_rng(2).standard_normal(225)
    bands = {
        "g": (T, signal[:150] + noise[:150], 0.1),
        "r": (other, 3 + signal[150:] / 2 + noise[150:], 0.1),
    }
    shift = {"lags": bool(lag), "response": False, "own_variation": False}
    fit = ib.fit(bands, model="matern32", seed=1, ci_prob=0.999, **shift)
    summary, best = fit.summary(), fit.map.values()
    assert summary.lower["tau"] < 12 < summary.upper["tau"]
    assert summary["median"]["sd[r]"] / summary["median"]["sd[g]"] == pytest.approx(0.5, abs=0.05)
    assert best.get("lag[r]", 0) == pytest.approx(lag, abs=1)
    gains = np.repeat([1, best["sd[r]"] / best["sd[g]"]], [150, 75])
    matrix = np.outer(gains, gains) * matern(np.append(T, other - best.get("lag[r]", 0)), best)
    matrix += np.diag(0.01 + np.repeat([best["jitter[g]"], best["jitter[r]"]], [150, 75]) ** 2)
    x = np.append(bands["g"][1] - best["mu[g]"], bands["r"][1] - best["mu[r]"])
    assert fit.map.loglik == pytest.approx(dense.gaussian(matrix, x), abs=1e-8)


def test_like_components_keep_their_parameters_apart():
    prior = {"tau_1": 3, "tau_2": 90, "share_1": 0.25, "sd": 2, "mu": 0}
    lags = abs(np.subtract.outer(T, T))
    y = drawn(matrix := np.exp(-lags / 3) + 3 * np.exp(-lags / 90) + np.diag(E**2))
    mode = ib.fit(T, y, E, model="iar+iar", prior=prior, method="map").map
    assert (mode.sd_1, mode.sd_2) == pytest.approx((1, np.sqrt(3)))
    assert mode.loglik == pytest.approx(dense.gaussian(matrix, y), abs=1e-8)


def test_mistakes_in_a_process_are_named():
    matern, ratio = PROCESSES["matern32"], Parameter("ratio", "ratio", FRACTION)
    mistakes = {
        "include tau": (SD,),
        "ratio needs a default_prior": (TAU, ratio, SD),
        "tau before SD": (SD, TAU),
    }
    for message, parameters in mistakes.items():
        with pytest.raises(ValueError, match=message):
            register(replace(matern, parameters=parameters))
    register(replace(matern, blocks=lambda values: [FirstOrder(-1 / values["tau"])] * 2))
    with pytest.raises(ValueError, match="sum to 2"):
        ib.fit(T, E, model="matern32", method="map")
