import dense
import numpy as np
import pytest
from scipy.stats import norm

import iarma_bayes as ib

PERIOD = 7.3
T, NOISE, E = dense.series(2, 150, noise=0.2)
TERMS = {"trend": 2, "period": PERIOD, "harmonics": 2}


def mean(t):
    return (
        3
        + 0.04 * t
        - 1e-4 * t**2
        + 2 * np.sin(2 * np.pi * t / PERIOD)
        + np.cos(4 * np.pi * t / PERIOD)
    )


def basis(t):
    waves = [wave(2 * np.pi * k * t / PERIOD) for k in (1, 2) for wave in (np.sin, np.cos)]
    return np.column_stack([t**0, t / 100, (t / 100) ** 2, *waves])


Y = mean(T) + NOISE


def test_the_mode_and_its_predictions_are_generalised_least_squares():
    fit = ib.fit(T, Y, E, method="map", **TERMS)
    at, new = (fit.map.phi, fit.map.theta, fit.map.sigma2), T[-1:] + 3
    matrix = dense.covariance(np.append(T, new), *at, np.append(E, 0))
    weighted = np.linalg.solve(matrix[:-1, :-1], basis(T))
    beta = np.linalg.solve(weighted.T @ basis(T), weighted.T @ Y)
    x = Y - basis(T) @ beta
    assert fit.map.loglik == pytest.approx(dense.loglik(T, x, *at, E), abs=1e-6)
    assert list(fit.map.terms.values())[2:] == pytest.approx(beta[3:], abs=1e-4)
    expected = basis(new) @ beta + dense.condition(matrix, x, [T.size], range(T.size))[0]
    assert fit.predict(new)["mean"][0] == pytest.approx(expected[0], abs=1e-3)


@pytest.mark.slow
def test_the_posterior_loo_and_report_follow_the_terms(tmp_path):
    fit = ib.fit(T, Y, E, seed=1, **TERMS)
    table = fit.summary()
    for name, truth in {"phi": 0.7, "theta": 0.5, "sin_1": 2, "cos_1": 0, "cos_2": 1}.items():
        assert abs(table["mean"][name] - truth) < 3 * table["sd"][name]
    assert (table.r_hat.max() < 1.01, fit.divergences) == (True, 0)

    draw = {name: float(array[0, 0]) for name, array in fit.idata.posterior.items()}
    position = 2 * T / T[-1] - 1
    columns = np.column_stack([position, 1.5 * position**2, basis(T)[:, 3:]])
    weights = [draw[name] for name in ("trend_1", "trend_2", "sin_1", "cos_1", "sin_2", "cos_2")]
    x = Y - draw["mu"] - (columns - columns.mean(axis=0)) @ weights
    matrix = dense.covariance(T, draw["phi"], draw["theta"], draw["sigma2"], E)
    centre, variance = dense.condition(matrix, x[1:], [0], range(1, T.size))
    expected = norm.logpdf(x[0], centre[0], np.sqrt(variance[0, 0]))
    assert float(fit.idata.log_likelihood["y"][0, 0, 0]) == pytest.approx(expected, abs=1e-8)

    assert ib.compare([fit, ib.fit(T, Y, E, seed=1)]).best == "iarma 1"
    fit.write(tmp_path)
    assert "2 harmonics of a period of 7.3" in (tmp_path / "report.html").read_text()


def test_a_period_that_the_times_cannot_show_is_refused():
    with pytest.raises(ib.InputError, match="cannot be told apart"):
        ib.fit(np.arange(50), Y[:50], period=1, method="map")
