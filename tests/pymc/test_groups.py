"""`IARMA` for long tables, with tau and sd, and in non-centred form."""

import warnings

import astropy.units as u
import cloudpickle
import dense
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import iarma_bayes as ib
from iarma_bayes import IARMA, InputError

from .long_table import LABELS, UNIT, covariance, posterior, table

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")

PYTHON = "FAST_COMPILE"
COMPILED = [pytest.param(mode, marks=pytest.mark.slow) for mode in ("NUMBA", "JAX")]
PHI, THETA = np.array([0.8, 0.3, 0.5, 0.9]), np.array([0.4, 0.7, 0.2, 0.1])
T, INDEX, Y, E = table(ties=True)


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode=PYTHON):
        yield


def finite_differences(function, at):
    return np.array([(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(at.size)])


@pytest.mark.parametrize(
    ("ties", "by_group", "mode"),
    [
        *((ties, by_group, PYTHON) for ties in (False, True) for by_group in (False, True)),
        *(pytest.param(True, True, mode, marks=pytest.mark.slow) for mode in ("NUMBA", "JAX")),
    ],
)
def test_logp_and_gradient_equal_dense(ties, by_group, mode):
    times, index, values, errors = table(ties)
    phi, theta = (PHI, THETA) if by_group else (0.8, 0.4)

    def reference(p):
        matrix = covariance(times, index, p[0] * phi, p[1] * theta, p[2], p[4] * errors)
        return dense.gaussian(matrix, values - p[3] * times)

    v, at = pt.dvector("v"), np.array([0.9, 1.1, 1.3, 0.4, 0.8])
    rows = (phi[index], theta[index]) if by_group else (phi, theta)
    given = v[0] * rows[0], v[1] * rows[1], v[2], times, v[3] * times, v[4] * errors
    logp = pm.logp(IARMA.dist(*given, groups=LABELS[index]), values)
    value, gradient = pytensor.function([v], [logp, pt.grad(logp, v)], mode=mode)(at)
    assert float(value) == pytest.approx(reference(at), rel=1e-10)
    np.testing.assert_allclose(gradient, finite_differences(reference, at), rtol=1e-6)


@pytest.mark.slow
def test_second_derivatives_by_group():
    v = pt.dscalar()
    series = IARMA.dist(v * PHI[INDEX], THETA[INDEX], v, T, error=v * E, groups=INDEX)
    first = pt.grad(pm.logp(series, Y), v)
    function = pytensor.function([v], [first, pt.grad(first, v)])
    change = function(0.9 + 1e-6)[0] - function(0.9 - 1e-6)[0]
    assert function(0.9)[1] == pytest.approx(change / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    "groups", [pd.Categorical(LABELS[INDEX]), 10.5 * INDEX, [("site", k) for k in INDEX]]
)
def test_any_labels_and_a_batch_of_values(groups):
    series = IARMA.dist(0.8, 0.4, 1.0, T, error=E, groups=groups, size=2)
    expected = [dense.gaussian(covariance(T, INDEX, 0.8, 0.4, 1, E), y) for y in (Y, -Y / 2)]
    np.testing.assert_allclose(pm.logp(series, [Y, -Y / 2]).eval(), expected)


def test_tied_times_without_groups():
    times = np.sort(T[INDEX == 0])
    values, errors = Y[: times.size], E[: times.size]
    expected = dense.gaussian(
        covariance(times, 0 * INDEX[: times.size], 0.8, 0.4, 1, errors), values
    )
    series = IARMA.dist(0.8, 0.4, 1, times, error=errors)
    assert pm.logp(series, values).eval() == pytest.approx(expected)
    error = pt.dscalar()
    assert pm.logp(IARMA.dist(0.8, 0.4, 1, times, 0, error), values).eval({error: 0}) == -np.inf


@pytest.mark.parametrize("time_unit", [None, 0.1, 3.0])
def test_tau_and_sd_of_a_damped_random_walk_ignore_the_time_unit(time_unit):
    tau = np.array([2.0, 5.0, 1.0, 9.0])[INDEX]
    options = {"theta": 0, "sd": 1.5, "error": E, "time_unit": time_unit, "groups": INDEX}
    matrix = 1.5**2 * np.exp(-abs(T - T[:, None]) / tau) * (INDEX[:, None] == INDEX)
    expected = dense.gaussian(matrix + np.diag(E**2), Y)
    assert pm.logp(IARMA.dist(tau=tau, times=T, **options), Y).eval() == pytest.approx(expected)
    series = IARMA.dist(tau=24 * tau * u.h, times=T * u.d, **options)
    assert pm.logp(series, Y).eval() == pytest.approx(expected)


def test_tau_and_sd_with_theta():
    times, values, _ = dense.series(1, 12)
    matrix = dense.covariance(times, np.exp(-2 / 5), 0.4, 1)
    series = IARMA.dist(tau=5, theta=0.4, sd=[1.5, -1.5], times=2 * times)
    logp = pm.pytensorf.compile([], pm.logp(series, values), mode=PYTHON)
    assert logp()[1] == -np.inf
    series = IARMA.dist(tau=5, theta=0.4, sd=1.5, times=2 * times)
    expected = dense.gaussian(1.5**2 * matrix / matrix[0, 0], values)
    assert pm.logp(series, values).eval() == pytest.approx(expected)


@pytest.mark.parametrize("mode", [PYTHON, COMPILED[0]])
@pytest.mark.parametrize("phi", [0.7, PHI], ids=["shared", "by-group"])
def test_draws_have_the_models_moments(phi, mode):
    rows = phi[INDEX] if np.ndim(phi) else phi
    series = IARMA.dist(rows, 0.4, 1.0, T, T, 2 * E, groups=LABELS[INDEX], size=4000)
    root = np.linalg.cholesky(covariance(T, INDEX, phi, 0.4, 1.0, 2 * E))
    z = np.linalg.solve(root, (pm.draw(series, random_seed=1, mode=mode) - T).T)
    np.testing.assert_allclose(z @ z.T / 4000, np.eye(T.size), atol=0.1)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("missing", [0, 3])
def test_loo_terms_equal_dense(missing):
    seen = np.arange(T.size) >= missing
    with pm.Model():
        phi, observed = pm.Uniform("phi", shape=4), np.where(seen, Y, np.nan)
        IARMA("y", phi[INDEX], 0.4, 1.2, T, 2, E, groups=LABELS[INDEX], observed=observed)
        idata = ib.add_log_likelihood(posterior(2, phi=PHI, y_unobserved=np.ones(missing)))
    matrix = covariance(T, INDEX, PHI, 0.4, 1.2, E)[np.ix_(seen, seen)]
    centre, variance = dense.leave_one_out(matrix, Y[seen] - 2)
    [terms] = idata.log_likelihood.values()
    np.testing.assert_allclose(terms[0, 1], stats.norm.logpdf(Y[seen], 2 + centre, variance**0.5))


def test_data_can_be_pickled_but_not_changed():
    with pm.Model(coords={"row": range(T.size)}) as model:
        times, groups = pm.Data("t", T, dims="row"), pm.Data("g", INDEX, dims="row")
        IARMA("y", pm.Uniform("phi"), 0.4, 1, times, 2, E, groups=groups, observed=Y, dims="row")
        drawn = pm.sample_posterior_predictive(posterior(3, phi=0.5), progressbar=False)
    assert drawn.posterior_predictive["y"].dims == ("chain", "draw", "row")
    model = cloudpickle.loads(cloudpickle.dumps(model))
    logp, point = model.compile_logp([model["y"]]), {"phi_interval__": 0.0}
    matrix = covariance(T, INDEX, 0.5, 0.4, 1, E)
    assert logp(point) == pytest.approx(dense.gaussian(matrix, Y - 2))
    pm.set_data({"g": INDEX[::-1].copy()}, model=model)
    with pytest.raises(InputError, match="fixed when the variable is made"):
        logp(point)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": None}, "shares its time"),
        ({"groups": INDEX[1:]}, "groups has length"),
        ({"groups": "subject"}, "one label for each time"),
        ({"groups": np.where(INDEX == 2, np.nan, INDEX)}, "is missing"),
        ({"times": np.where(INDEX == 2, np.nan, T)}, "finite"),
        ({"phi": PHI}, r"give phi\[index\]"),
        ({"mu": pm.Normal.dist(size=pytensor.shared(4))}, r"mu\[index\]"),
        ({"phi": E}, "differs between rows of one group"),
        ({"time_unit": 2 * UNIT}, "larger than the smallest gap"),
        ({"tau": 3.0}, "either phi or tau"),
        ({"sigma2": None}, "either sigma2 or sd"),
        ({"theta": None}, "Give theta"),
        ({"phi": None, "tau": 3 * u.d}, "plain number"),
        ({"observed": Y[1:]}, "observed has length"),
        ({"groups": None, "times": np.sort(T), "phi": PHI}, "must be scalars"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    usual = {"phi": 0.5, "theta": 0.5, "sigma2": 1, "times": T, "error": E, "groups": INDEX}
    with pm.Model(), pytest.raises(InputError, match=message):
        IARMA("y", **usual | {"observed": Y} | options)


def test_a_random_parameter_must_be_constant_within_groups():
    with pm.Model() as model:
        IARMA("y", pm.Flat("phi", shape=T.size), 0, 1, T, error=E, groups=INDEX, observed=Y)
    with pytest.raises(InputError, match="differs between rows"):
        model.compile_logp()({"phi": E})


@pytest.mark.parametrize("make", [IARMA, IARMA.latent])
def test_a_coefficient_in_two_time_units_is_warned_of(make):
    times = np.arange(5.0)
    with pm.Model(), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        phi, theta, tau = pm.Uniform("phi"), pm.Uniform("theta"), pm.HalfNormal("tau")
        make("a", phi, theta, 1, times)
        make("same_unit", phi, theta, 1, 7 * times, time_unit=1)
        make("other_phi", pm.Uniform("other"), 0, 1, 7 * times)
        make("timescale", tau=tau, theta=0, sd=1, times=3 * times)
        with pytest.warns(UserWarning, match="a and b share phi, but their time units are 1 and 7"):
            make("b", phi, 0, 1, 7 * times)
        with pytest.warns(UserWarning, match="share theta"):
            make("c", tau=tau, theta=theta, sd=1, times=7 * times)


@pytest.mark.parametrize("phi", [0.7, PHI], ids=["shared", "by-group"])
def test_the_latent_form_has_the_models_covariance(phi):
    with pm.Model() as model:
        x = IARMA.latent("x", phi[INDEX] if np.ndim(phi) else phi, 0.4, 1.3, T, T, groups=INDEX)
    [z] = model.free_RVs
    function = pytensor.function([z], x)
    root = np.transpose([function(unit) - T for unit in np.eye(z.type.shape[0])])
    np.testing.assert_allclose(root @ root.T, covariance(T, INDEX, phi, 0.4, 1.3), atol=1e-12)


@pytest.mark.parametrize("mode", [PYTHON, *COMPILED])
def test_the_latent_forms_gradient(mode):
    times, values, _ = dense.series(2, 9)
    v, at = pt.dvector("v"), np.append([0.8, 0.5, 1.2], values)
    with pm.Model() as model:
        x = IARMA.latent("x", v[0], v[1], v[2], times)
    total = pytensor.graph.graph_replace(
        pt.sin(x).sum(), {model["x_innovations"]: v[3:].reshape((9,))}
    )
    function = pytensor.function([v], [total, pt.grad(total, v)], mode=mode)

    def reference(p):
        return np.sin(np.linalg.cholesky(dense.covariance(times, *p[:3])) @ p[3:]).sum()

    assert float(function(at)[0]) == pytest.approx(reference(at))
    np.testing.assert_allclose(function(at)[1], finite_differences(reference, at), atol=1e-7)
    assert np.isnan(function(np.append([0.8, 1.1], at[2:]))[0])
