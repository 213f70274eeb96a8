"""`build_model` is readable, and has the density that `fit` samples."""

import dense
import kinds
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from sampled import log_density

import iarma_bayes as ib
from iarma_bayes.api.fitting import prepared
from iarma_bayes.inference.density import Density
from iarma_bayes.inference.lags.scan import with_lag_scan
from iarma_bayes.inference.options import make_problem
from iarma_bayes.model.sampler_coordinates import sampler_coordinates
from iarma_bayes.pymc.graph import sampler_model
from iarma_bayes.pymc.model import build

PYTHON = "FAST_COMPILE"


def posed(name, size=30):
    data, options = kinds.example(name, size)
    return with_lag_scan(make_problem(*prepared(data, None, None, seed=1, **options)))


def random_values(problem, rng):
    coordinates = sampler_coordinates(problem)
    values = coordinates.values(rng.uniform(-1, 1, len(coordinates.names)))
    return {name: float(values[name]) for name in problem.priors}


def as_point(problem, model, values):
    """The values, under the names of the model's free variables."""
    point = {name.replace("/", "-"): value for name, value in values.items()}
    point |= {
        name: np.array([values[entry] for entry in problem.spec.members(name)])
        for name in problem.spec.dimensioned
        if name in [variable.name for variable in model.free_RVs]
    }
    return {variable.name: point[variable.name] for variable in model.free_RVs}


@pytest.mark.parametrize("name", kinds.NAMES)
def test_it_has_the_density_that_fit_samples(name):
    problem, rng = posed(name), np.random.default_rng(3)
    model = build(problem)
    model.rvs_to_initial_values = dict.fromkeys(model.rvs_to_initial_values)
    model = remove_value_transforms(model)
    logp = model.compile_logp(mode=PYTHON)
    for _ in range(3):
        values, rows = random_values(problem, rng), problem.rows
        weights = rng.uniform(0.3, 2, rows.size if problem.spec.noise.student else 0)
        depths = rng.uniform(0.1, 2, problem.censored.size)
        censored = rows.values[problem.censored] + rows.sides[problem.censored] * depths
        point = as_point(problem, model, values | {"weight": weights, "depth": depths})
        expected = log_density(problem, values, weights, censored)[0]
        assert logp(point) == pytest.approx(expected, abs=1e-7)


def panel(name):
    """The arguments of `fit` for four ragged subjects, one of which has a time twice."""
    rng = np.random.default_rng(2)
    times = np.concatenate([dense.series(k, 12)[0][:size] for k, size in enumerate([12, 1, 7, 9])])
    subjects = np.repeat(["d", "a", "c", "b"], [12, 1, 7, 9])
    times[3] = times[2]
    table = pd.DataFrame({"age": 30 + times, "dose": rng.uniform(0, 900, times.size)})
    values = rng.normal(0.002 * table["dose"], 1) + (subjects == "c")
    options = {"covariates": table, "formula": "dose + I(age / 10)", "subjects": subjects}
    options |= {
        "covariates": {"subjects": None, "formula": "dose", "trend": 1},
        "intercepts": {"jitter": True},
        "slopes": {"subject_effects": "1 + age", "prior": {"beta[dose]": 0.001}},
        "dho": {"model": "dho"},
    }[name]
    return (times, values, np.full(times.size, 0.3)), options


def integrated(logp, point, name):
    """The log of the integral over a variable in which ``logp`` is quadratic."""
    shape = point[name].shape

    def at(z):
        return logp(point | {name: z.reshape(shape)})

    units = np.eye(point[name].size)
    centre, each = at(0 * units[0]), np.array([at(z) for z in units])
    precision = each + each[:, None] - centre - [[at(y + z) for y in units] for z in units]
    gradient = each - centre + np.diag(precision) / 2
    peak = centre + gradient @ np.linalg.solve(precision, gradient) / 2
    return peak - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2


@pytest.mark.parametrize("name", ["covariates", "intercepts", "slopes", "dho"])
def test_covariates_and_subjects_have_the_density_that_fit_samples(name):
    data, options = panel(name)
    problem = make_problem(*prepared(*data, seed=1, **options))
    model = ib.build_model(*data, **options)
    assert model.named_vars_to_dims["beta"] == ("covariate",)
    assert ("trend_rate" in [x.name for x in model.deterministics]) == ("trend" in options)
    model.rvs_to_initial_values = dict.fromkeys(model.rvs_to_initial_values)
    model = remove_value_transforms(model)
    logp = model.compile_logp(mode=PYTHON)
    values = random_values(problem, np.random.default_rng(3))
    z = np.zeros((4, len(problem.spec.effects.columns)))
    point = as_point(problem, model, values | {"subject_z": z})
    value = integrated(logp, point, "subject_z") if problem.has_subjects else logp(point)
    assert value == pytest.approx(log_density(problem, values)[0], abs=1e-6)


@pytest.mark.parametrize("name", ["iarma", "bands-student", "limits", "dho-lags"])
def test_the_samplers_graph_is_the_density_of_the_kernels(name):
    coordinates = sampler_coordinates(problem := posed(name))
    density = Density(problem, len(coordinates.names), coordinates.with_log_prior, [])
    model = sampler_model(density.prior, density.data, density.size, {})
    point = np.random.default_rng(1).uniform(-1, 1, density.size)
    neg_log_density, gradient = density.neg_log_density(point)
    assert model.compile_logp(mode=PYTHON)({"point": point}) == pytest.approx(-neg_log_density)
    assert model.compile_dlogp(mode=PYTHON)({"point": point}) == pytest.approx(-gradient)
    assert [variable.name for variable in model.observed_RVs] == ["y"]
    step = 1e-6 * np.random.default_rng(2).normal(size=point.size)
    change = density.neg_log_density(point + step)[0] - density.neg_log_density(point - step)[0]
    assert gradient @ step == pytest.approx(change / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epochs", "bands", "dho-lags"])
def test_second_derivatives_are_right(name):
    model = build(posed(name, 20))
    sizes = [value.size for value in model.initial_point().values()]
    start = np.concatenate([value.ravel() for value in model.initial_point().values()])
    direction, distance = np.random.default_rng(1).uniform(-1, 1, start.size), pt.dscalar()
    pieces = pt.split(start + distance * direction, sizes, n_splits=len(sizes))
    pairs = zip(model.value_vars, pieces, model.initial_point().values(), strict=True)
    moved = {var: var.type.filter_variable(piece.reshape(x.shape)) for var, piece, x in pairs}
    first = pt.grad(pytensor.graph.graph_replace(model.logp(), moved), distance)
    function = pytensor.function([distance], [first, pt.grad(first, distance)], mode=PYTHON)
    change = function(0.01 + 1e-6)[0] - function(0.01 - 1e-6)[0]
    assert function(0.01)[1] == pytest.approx(change / 2e-6, rel=1e-5)


def test_it_reads_like_a_model_of_ones_own():
    data, _ = kinds.example("iarma")
    priors = {"mu": "Normal(10, 2)", "tau": "LogUniform(2, 50)", "sd": "Gamma(8, 4)"}
    model = ib.build_model(data, prior=priors)
    text = " ".join(model.str_repr().split())
    for line in ("mu ~ Normal(10, 2)", "tau ~ LogUniform(2, 50)", "theta ~ Beta(", "y ~ IARMA("):
        assert line in text
    assert {variable.name for variable in model.data_vars} == {"time", "value", "error"}
    assert model.named_vars_to_dims["y"] == ("row",)
    before = model.compile_logp(mode=PYTHON)(point := model.initial_point())
    with model:
        pm.Potential("prior_knowledge", pm.logp(pm.Normal.dist(9, 1), model["mu"]))
        pm.set_data({"error": 2 * data.errors})
    assert model.compile_logp(mode=PYTHON)(point) != pytest.approx(before)
    assert "tau" not in [variable.name for variable in pm.do(model, {"tau": 5.0}).free_RVs]
