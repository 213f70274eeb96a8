"""Prediction from a user's own posterior, beside dense conditioning."""

import dense
import numpy as np
import pymc as pm
import pytensor
import pytest

import iarma_bayes as ib
from iarma_bayes import IARMA, InputError

from .long_table import LABELS, UNIT, covariance, posterior, table

T, INDEX, Y, E = table(ties=True)
PHI, DRAWS = np.array([0.8, 0.3, 0.5, 0.9]), 2000


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def assert_conditional(draws, matrix, x):
    """The draws are those of the last entries of a normal vector, whose first ones are x."""
    mean, spread = dense.condition(matrix, x, np.arange(x.size, len(matrix)), np.arange(x.size))
    z = np.linalg.solve(np.linalg.cholesky(spread), (np.reshape(draws, (DRAWS, -1)) - mean).T)
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=0.1)
    np.testing.assert_allclose(z @ z.T / DRAWS, np.eye(len(z)), atol=0.14)


@pytest.mark.parametrize(
    ("theta", "times"),
    [(0.6, [20.5, 20, 9, 21.2, 0.75]), (0, [2.01, -0.3, 0.8, 2.0, 0.25])],
    ids=["forecast", "anywhere"],
)
def test_paths_of_groups(theta, times):
    times, index = np.array(times), np.array([0, 0, 3, 0, 2])
    if theta:
        times[index == 0] += T[INDEX == 0].max() + UNIT - 20
    with pm.Model():
        phi, slope = pm.Uniform("phi", shape=4), pm.Normal("slope")
        IARMA("y", phi[INDEX], theta, 1.2, T, slope * T, E, groups=LABELS[INDEX], observed=Y)
        options = {"groups": LABELS[index], "mu": slope * times, "error": 0.1, "seed": 1}
        draws = ib.conditional(posterior(DRAWS, phi=PHI, slope=0.3), times, **options)
    assert draws.dims == ("chain", "draw", "row") and list(draws["group"]) == list(LABELS[index])
    rows = np.append(T, times), np.append(INDEX, index)
    matrix = covariance(*rows, PHI, theta, 1.2, np.append(E, [0.1] * 5))
    assert_conditional(draws.values - 0.3 * times, matrix, Y - 0.3 * T)


def test_a_new_group_has_no_history():
    times = np.array([1.0, 1.5, 3.0])
    with pm.Model():
        IARMA("y", pm.Uniform("phi"), 0.4, 1.2, T, 2, E, groups=INDEX, observed=Y)
        draws = ib.conditional(posterior(DRAWS, phi=0.7), times, groups=9, seed=1)
    rows = np.append(T, times), np.append(INDEX, [9] * 3)
    matrix = covariance(*rows, 0.7, 0.4, 1.2, np.append(E, [0] * 3))
    assert_conditional(draws.values - 2, matrix, Y - 2)


def test_with_theta_each_time_is_the_only_extra_one():
    times, values, errors = np.array([0, 1, 4, 5.5, 9]), Y[:5], E[:5]
    with pm.Model():
        IARMA("y", pm.Uniform("phi"), 0.6, 1.2, times, 2, errors, observed=values)
        idata = posterior(DRAWS, phi=0.7)
        draws = ib.conditional(idata, [2.5, -2, 7, 3.7], joint=False, seed=1).values - 2
        with pytest.raises(InputError, match="joint=False"):
            ib.conditional(idata, [2.5])
    for k, new in enumerate([2.5, -2, 7, 4]):  # 3.7 is within a unit of 4
        rows = UNIT * np.append(times, new), np.zeros(6, int)
        matrix = covariance(*rows, 0.7, 0.6, 1.2, np.append(errors, 0))
        assert_conditional(draws[..., k], matrix, values - 2)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("kind", ["imputed", "centred", "non-centred", "long unit", "dho"])
def test_every_kind_of_series(kind):
    times, values, _ = dense.series(3, 8)
    new = np.array([times[-1] + 0.4, 0.5, times[-1] + 1])
    every = np.append(times, new)
    matrix = 1.5**2 * np.exp(-abs(every - every[:, None]) / 4)
    with pm.Model():
        options = {"tau": pm.HalfNormal("tau"), "theta": 0, "sd": 1.5, "times": pm.Data("t", times)}
        known = {"tau": 4.0}
        if kind == "imputed":
            IARMA("x", **options, observed=np.append(values[:-1], np.nan))
            values, matrix = values[:-1], np.delete(np.delete(matrix, 7, 0), 7, 1)
        elif kind == "centred":
            known["x"] = values
            IARMA("x", **options)
        elif kind == "non-centred":
            known["x_innovations"] = np.linalg.solve(np.linalg.cholesky(matrix[:8, :8]), values)
            IARMA.latent("x", **options)
        elif kind == "long unit":
            IARMA("x", **options, time_unit=5, observed=values)
        else:
            ib.DHO("x", options["tau"], 2, 0.3, 1.5, times, observed=values)
            matrix = dense.oscillator(every, np.pi / 4, np.pi**2 / 4, 0.3, 1.5**2)
        draws = ib.conditional(posterior(DRAWS, **known), new, seed=1)
    assert draws.name == "x"
    assert_conditional(draws.values, matrix, values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": None}, "Give mu"),
        ({"mu": [1, 2, 3]}, "mu has length 3"),
        ({"mu": pm.Normal.dist()}, "posterior lacks"),
        ({"groups": None}, "Give groups"),
        ({"groups": 9}, "parameters differ by group"),
        ({"groups": "1"}, "same type"),
        ({"error": -1}, "negative"),
        ({"times": [np.nan]}, "finite"),
        ({"times": np.array(["2020-01-01"], "M8[D]")}, "plain numbers"),
        ({"var_name": "z"}, r"the model has \['y'\]"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pm.Model(), pytest.raises(InputError, match=message):
        IARMA("y", pm.Uniform("phi", shape=4)[INDEX], 0, 1, T, T, E, groups=INDEX, observed=Y)
        ib.conditional(posterior(2, phi=PHI), **{"times": [1, 2], "groups": 1, "mu": 0} | options)
