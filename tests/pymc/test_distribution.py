import pickle

import cloudpickle
import dense
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from iarma_bayes import IARMA, InputError, example

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")

T, Y, E = dense.series(0, 30, noise=0.3, mu=2.0)


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE", "JAX"])
@pytest.mark.parametrize("errors", [None, E])
def test_logp_equals_dense(mode, errors):
    phi, theta = pt.dscalars("phi", "theta")
    logp = pm.logp(IARMA.dist(phi, theta, 1.3, T, mu=2.1, error=errors), Y)
    function = pytensor.function([phi, theta], [logp, *pt.grad(logp, [phi, theta])], mode=mode)
    for point in [(0.6, 0.3), (0.0, 0.5), (0.9, 0.0), (0.0, 0.0)]:
        expected = dense.loglik(T, Y - 2.1, *point, 1.3, 0 if errors is None else errors)
        assert float(function(*point)[0]) == pytest.approx(expected, rel=1e-9)
        assert np.isfinite(function(*point)).all()


R_VALUES = {
    "asthma": (1, 244, [-438.71856214611, -445.05439440075, -436.17299976079]),
    "ocean_core": (None, 0.0819, [-70.566664191579, -90.176652007353, -50.195942531331]),
    "cvnovar": (None, 0.836, [-88.492808258164, -93.505855075066, -93.317651076514]),
}


@pytest.mark.parametrize("name", R_VALUES)
def test_logp_equals_the_authors_r_code(name, request):
    path = example(name) if name == "cvnovar" else request.getfixturevalue("shared") / f"{name}.csv"
    t, y = np.loadtxt(path, delimiter=",", skiprows=1).T[:2]
    unit, sigma2, expected = R_VALUES[name]
    series = IARMA.dist([0.5, 0.9, 0.1], [0.5, 0.2, 0.95], sigma2, t, mu=y.mean(), time_unit=unit)
    np.testing.assert_allclose(pm.logp(series, y).eval(), expected, rtol=1e-9)


@pytest.mark.slow
def test_first_and_second_derivatives_reach_every_input():
    v = pt.dvector("v")
    series = IARMA.dist(v[0], v[1], v[2] * v[0], T, mu=v[3] * T, error=v[4] * E)
    logp = pm.logp(series, v[5] * Y)
    slope = pt.grad(logp, v)
    function = pytensor.function([v], [slope, pt.grad(slope @ np.arange(1.0, 7), v)])

    def reference(p):
        return dense.loglik(T, p[5] * Y - p[3] * T, p[0], p[1], p[2] * p[0], p[4] * E)

    at, steps = np.array([0.7, 0.4, 1.5, 0.02, 1.2, 0.9]), 1e-6 * np.eye(6)
    first, second = function(at)
    np.testing.assert_allclose(
        first, [(reference(at + h) - reference(at - h)) / 2e-6 for h in steps], rtol=1e-5
    )
    h = 1e-7 * np.arange(1.0, 7)
    np.testing.assert_allclose(
        second, (function(at + h)[0] - function(at - h)[0]) / 2e-7, rtol=1e-5
    )


@pytest.mark.slow
def test_batched_gradient_sums_over_shared_parameters():
    phi, theta = pt.dvector("phi"), pt.dscalar("theta")
    total = pm.logp(IARMA.dist(phi, theta, 1.0, T, mu=np.array([[1.0], [2.0]])), Y).sum()

    def reference(b):
        return dense.loglik(T, Y - 1, 0.3, b, 1) + dense.loglik(T, Y - 2, 0.8, b, 1)

    slope = pt.grad(total, theta).eval({phi: [0.3, 0.8], theta: 0.4})
    assert slope == pytest.approx((reference(0.4 + 1e-6) - reference(0.4 - 1e-6)) / 2e-6, rel=1e-6)


def test_out_of_range_is_minus_infinity_in_a_model():
    with pm.Model() as model:
        p = pm.Flat("p", shape=4)
        IARMA("y", p[0], p[1], p[2], T, error=p[3], observed=Y)
    logp, slope = model.compile_logp(), model.compile_dlogp()
    for i, bad in [
        (0, -0.1),
        (0, 1),
        (0, 3),
        (1, -0.1),
        (1, 1),
        (2, 0),
        (2, -1),
        (3, -1),
        (0, np.nan),
    ]:
        point = {"p": np.where(np.arange(4) == i, bad, 0.5)}
        assert logp(point) == -np.inf
        assert np.isfinite(slope(point)).all()


@pytest.mark.parametrize("mode", [pytest.param("NUMBA", marks=pytest.mark.slow), "FAST_COMPILE"])
def test_draws_have_the_models_moments(mode):
    series = IARMA.dist([0.2, 0.8], 0.6, 1.0, T[:5], mu=T[:5], error=E[:5], size=(10_000, 2))
    draws = pm.draw(series, random_seed=1, mode=mode)
    assert draws.shape == (10_000, 2, 5)
    for i, phi in enumerate([0.2, 0.8]):
        expected = dense.covariance(T[:5], phi, 0.6, 1.0, E[:5])
        np.testing.assert_allclose(np.cov(draws[:, i].T), expected, atol=0.05 * expected.max())
        np.testing.assert_allclose(draws[:, i].mean(axis=0), T[:5], atol=0.1)


def make_model():
    with pm.Model(coords={"time": T}) as model:
        times, values = pm.Data("times", T, dims="time"), pm.Data("values", Y, dims="time")
        phi, theta, sigma2 = pm.Uniform("phi"), pm.Uniform("theta"), pm.HalfNormal("sigma2", 2)
        IARMA(
            "y",
            phi=phi,
            theta=theta,
            sigma2=sigma2,
            times=times,
            mu=2,
            observed=values,
            dims="time",
        )
    return model


@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_data_can_be_replaced_and_the_model_pickled():
    model = cloudpickle.loads(cloudpickle.dumps(make_model()))
    t, y, _ = dense.series(1, 12)
    pm.set_data({"times": 3 * t, "values": y}, model=model, coords={"time": t})
    point = {"phi_interval__": 0.0, "theta_interval__": 0.0, "sigma2_log__": 0.0}
    logp = model.compile_logp([model["y"]])
    assert logp(point) == pytest.approx(dense.loglik(3 * t, y - 2, 0.5, 0.5, 1))
    pm.set_data({"times": t[::-1].copy()}, model=model, coords={"time": t})
    assert logp(point) == -np.inf
    alone = pickle.loads(pickle.dumps(pm.logp(IARMA.dist(0.5, 0.5, 1, t), y)))
    assert alone.eval() == pytest.approx(dense.loglik(t, y, 0.5, 0.5, 1))


@pytest.mark.parametrize(
    "sampler", ["pymc", *(pytest.param(n, marks=pytest.mark.slow) for n in ("nutpie", "numpyro"))]
)
def test_samplers_agree_with_quadrature(sampler):
    with pm.Model():
        IARMA("y", pm.Uniform("phi"), 0.5, 1.0, pm.Data("t", T), mu=2, error=E, observed=Y)
        idata = pm.sample(
            1500, tune=400, chains=1, nuts_sampler=sampler, random_seed=1, progressbar=False
        )
    grid = np.linspace(0.0025, 0.9975, 200)
    weights = np.exp([dense.loglik(T, Y - 2, phi, 0.5, 1, E) for phi in grid])
    assert idata.posterior["phi"].mean() == pytest.approx(
        np.average(grid, weights=weights), abs=0.02
    )


@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_prior_and_posterior_predictive_carry_dims():
    with make_model():
        prior = pm.sample_prior_predictive(20, random_seed=1)
        again = pm.sample_posterior_predictive(prior.prior.to_dataset(), progressbar=False)
    assert prior.prior_predictive["y"].dims == ("chain", "draw", "time")
    assert again.posterior_predictive["y"].shape == (1, 20, 30)


def test_a_latent_series_starts_at_its_mean():
    with pm.Model() as model:
        IARMA("x", 0.5, 0.5, 1, T, mu=3, shape=(2, 30))
    np.testing.assert_array_equal(model.initial_point()["x"], np.full((2, 30), 3.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_unit": 1.5}, "larger than the smallest gap"),
        ({"times": T[::-1]}, "strictly increasing"),
        ({"error": E[:5]}, "error has length 5"),
        ({"observed": Y[:5]}, "observed has length 5"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pm.Model(), pytest.raises(InputError, match=message):
        IARMA("y", **{"phi": 0.5, "theta": 0.5, "sigma2": 1, "times": T, "observed": Y} | options)


def test_a_batch_can_have_its_own_times_and_be_padded():
    (t1, y1, _), (t2, y2, _) = dense.series(1, 12), dense.series(2, 12)
    errors = np.array([[0.1] * 12, [0.1] * 9 + [1e8] * 3])
    batch = IARMA.dist([0.6, 0.3], 0.5, 1.0, np.array([t1, t2]), error=errors)
    padding = -3 * np.log(np.sqrt(2 * np.pi) * 1e8)
    expected = [
        dense.loglik(t1, y1, 0.6, 0.5, 1, 0.1),
        dense.loglik(t2[:9], y2[:9], 0.3, 0.5, 1, 0.1) + padding,
    ]
    np.testing.assert_allclose(pm.logp(batch, np.array([y1, y2])).eval(), expected, rtol=1e-9)
