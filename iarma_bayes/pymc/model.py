"""The model of a fit as an ordinary PyMC model, which a user can read, sample and extend.

It has the density that `fit` samples, in the parameters' own units. The random effects of subjects,
which `fit` integrates out, are variables here.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ..model import noise
from ..model.bands import Vector
from ..model.families import FAMILIES, Distribution
from ..model.kernel_inputs import limit_reach
from ..model.mean import BETA
from ..model.parameters import REAL, Parameter, Values
from ..model.problem import CENSORED, Problem
from ..model.processes import SecondOrder
from ..model.sampler_coordinates import sampler_coordinates
from .dho import DHO
from .echoes import Echoes
from .iarma import IARMA
from .isolation import isolated
from .measurements import Measurements, stacked
from .user_priors import PyMCPrior

ROW, SUBJECT, EFFECT = "row", "subject", "effect"


class _Scaled(Transform):
    """Lets a sampler see an unbounded variable on a scale of about 1, whatever the data's units."""

    name = "scaled"

    def __init__(self, centre: np.ndarray, width: np.ndarray) -> None:
        self.centre, self.width = centre, width

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (value - self.centre) / self.width

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.centre + self.width * value

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value) + np.log(self.width)


def _log_uniform(
    lower: TensorVariable, upper: TensorVariable, size: TensorVariable
) -> TensorVariable:
    return pt.exp(pm.Uniform.dist(pt.log(lower), pt.log(upper), size=size))


def _logit_normal(
    mu: TensorVariable,
    sigma: TensorVariable,
    lower: TensorVariable,
    upper: TensorVariable,
    size: TensorVariable,
) -> TensorVariable:
    return lower + (upper - lower) * pt.sigmoid(pm.Normal.dist(mu, sigma, size=size))


_BETWEEN_ENDS = {"LogUniform": _log_uniform, "LogitNormal": _logit_normal}  # which PyMC lacks


def _legal(name: str) -> str:
    """The name without any slash, which that of a variable cannot have."""
    return name.replace("/", "-")


def _width(problem: Problem, parameter: Parameter) -> float:
    """Roughly, the scale of an unbounded parameter."""
    spec, scales = problem.spec, problem.data_scales.bands[parameter.band]
    if parameter.vector == "lag":
        return scales.baseline / 30
    for name, column in spec.mean.covariates.items():
        if parameter.name in spec.members(name):
            return scales.scatter / column.scale
    return scales.scatter


def _variable(
    problem: Problem, name: str, entries: list[str], start: Values, dim: str = ""
) -> TensorVariable:
    """Add one parameter, or along a ``dim`` several whose priors are of one family."""
    name = _legal(name)
    priors = [problem.priors[entry] for entry in entries]
    if isinstance(priors[0], PyMCPrior):
        return pm.modelcontext(None).register_rv(priors[0].copy(), name)

    def along(numbers: list[float]) -> np.ndarray:
        return np.array(numbers if dim else numbers[0], float)

    family, parameters = priors[0].family, [problem.spec.parameters[entry] for entry in entries]
    arguments = [along(list(column)) for column in zip(*(p.arguments for p in priors), strict=True)]
    options: dict[str, Any] = {"dims": dim, "shape": len(entries)} if dim else {}
    if not priors[0].is_proper:
        options["initval"] = along([start[entry] for entry in entries])
    if priors[0].support == REAL:
        widths = [_width(problem, parameter) for parameter in parameters]
        options["default_transform"] = _Scaled(along([start[e] for e in entries]), along(widths))
    if family in _BETWEEN_ENDS:
        options["default_transform"] = pm.distributions.transforms.Interval(
            bounds_fn=lambda *_: arguments[-2:]
        )
        dist = _BETWEEN_ENDS[family]
        return pm.CustomDist(name, *arguments, dist=dist, class_name=family, **options)
    named = dict(zip(FAMILIES[family].arguments, arguments, strict=True))
    # PyMC takes None for an end that is infinite.
    finite = {key: x if np.isfinite(x).any() else None for key, x in named.items()}
    return getattr(pm, family)(name, **finite, **options)


def _add_vector(problem: Problem, vector: Vector, values: Values, start: Values) -> TensorVariable:
    """Add a parameter of each band, instrument or covariate: as one variable, or else by entry."""
    names = [entry.name for entry in vector.members]
    pm.modelcontext(None).add_coord(vector.dim, vector.labels)
    priors = [problem.priors.get(name) for name in names]
    families = {prior.family if isinstance(prior, Distribution) else None for prior in priors}
    if len(names) == len(vector.entries) and len(families) == 1 and None not in families:
        whole = _variable(problem, vector.name, names, start, vector.dim)
        values.update({name: whole[k] for k, name in enumerate(names)})
        return whole
    for name in names:
        if name in problem.priors:
            values[name] = _variable(problem, name, [name], start)
    entries = [values[entry.name] if entry else vector.absent for entry in vector.entries]
    return pm.Deterministic(
        _legal(vector.name),
        pt.stack([pt.as_tensor(x, dtype="float64") for x in entries]),
        dims=vector.dim,
    )


def _add_parameters(problem: Problem) -> tuple[Values, dict[str, TensorVariable]]:
    """Every parameter by name; and what each row has of those that go by band or instrument."""
    spec, coordinates = problem.spec, sampler_coordinates(problem)
    values = problem.values(problem.fixed)
    start = coordinates.values(np.zeros(len(coordinates.names)))
    by_row = {}
    beta = spec.dimensioned.get(BETA)
    in_beta = [entry.name for entry in beta.members] if beta else []
    for name in problem.priors:
        if not spec.parameters[name].vector and name not in in_beta:
            values[name] = _variable(problem, name, [name], start)
    if beta:
        _add_vector(problem, beta, values, start)
    for name in sorted(spec.vectors, key=lambda name: spec.vectors[name].members[0].is_derived):
        if (vector := spec.vectors[name]).dim:
            index = f"{vector.dim}_index"
            whole, model = _add_vector(problem, vector, values, start), pm.modelcontext(None)
            if index not in model.named_vars:
                pm.Data(index, vector.places[problem.channels], dims=ROW)
            by_row[name] = whole[model[index]]
    for name in problem.fitted:
        if name not in problem.priors and not spec.parameters[name].vector:
            values[name] = pm.Deterministic(_legal(name), values[name])
    return values, {name: values[name] for name in spec.vectors if name not in by_row} | by_row


def _mean(problem: Problem, values: Values, by_row: dict[str, TensorVariable]) -> TensorVariable:
    mean, series = problem.spec.mean, problem.series
    total = pt.zeros(())
    columns = mean.fixed_design(series, problem.times, problem.rows.covariates).T
    for name, column in zip(mean.names[1:], columns[1:], strict=True):
        total = total + by_row[name] * pm.Data(_legal(f"{name}_column"), column.copy(), dims=ROW)
    if mean.fitted_period:
        elapsed = pm.Data("time_since_phase_0", problem.times - mean.origin(series), dims=ROW)
        total = total + mean.waves(by_row | {"period": values["period"]}, elapsed)
    return by_row["mu"] + by_row.get("offset", 0.0) + by_row.get("scale", 1.0) * total


def _add_subjects(problem: Problem) -> TensorVariable | None:
    """Add the coordinate of any subjects, and return each row's place in it."""
    numbers, design = problem.rows.subjects, problem.series.design
    if numbers is None or design is None:
        return None
    present, places = np.unique(numbers, return_inverse=True)
    pm.modelcontext(None).add_coord(SUBJECT, [design.subjects[number] for number in present])
    return pm.Data("subject_index", places, dims=ROW)


def _random_effects(problem: Problem, values: Values, subjects: TensorVariable) -> TensorVariable:
    """Add each subject's effects, non-centred, and return what they add to each row."""
    effects = problem.spec.effects
    pm.modelcontext(None).add_coord(EFFECT, [column.label for column in effects.columns])
    root = stacked(effects.root(values))
    standardised = pm.Normal("subject_z", dims=(SUBJECT, EFFECT))
    coefficients = pm.Deterministic("subject_effect", standardised @ root.T, dims=(SUBJECT, EFFECT))
    columns = pm.Data("effect_columns", np.array(problem.rows.effects), dims=(ROW, EFFECT))
    return (coefficients[subjects] * columns).sum(axis=1)


def _error(problem: Problem, values: Values, by_row: dict[str, TensorVariable]) -> TensorVariable:
    """The standard deviation of each row's noise."""
    errors, parts = problem.rows.errors, problem.spec.noise
    error = (
        pt.constant(np.float64(0)) if errors is None else pm.Data("error", errors.copy(), dims=ROW)
    )
    if parts.components:
        error = pt.sqrt(noise.variances(error**2, by_row))
    if parts.student:
        error /= pt.sqrt(pm.Gamma("weight", values["nu"] / 2, values["nu"] / 2, dims=ROW))
    return error


@isolated
@np.errstate(divide="ignore")  # a coefficient that is fixed at 0 has a logarithm of −inf
def build(problem: Problem) -> pm.Model:
    """The model for a ``problem``. Its observed variable is y, on the scale of the model."""
    rows, series, unit = problem.rows, problem.series, problem.series.time_unit
    with pm.Model(coords={ROW: np.arange(rows.size)}, model=None) as model:
        values, by_row = _add_parameters(problem)
        mean, error = _mean(problem, values, by_row), _error(problem, values, by_row)
        subjects = _add_subjects(problem)
        if rows.effects is not None:
            mean = mean + _random_effects(problem, values, subjects)
        times = pm.Data(
            "time",
            rows.times.copy() if problem.settings.keeps_exact_times else series.times[rows.epochs],
            dims=ROW,
        )
        measured = pm.Data("value", rows.values.copy(), dims=ROW)
        [block, *others] = values["blocks"]
        observed = {"observed": measured, "dims": ROW}
        is_plain = rows.channels is None and not (others or problem.has_limits)
        if is_plain and (rows.are_points or rows.has_design) and "theta" in problem.spec.parameters:
            IARMA(
                "y",
                values["phi"],
                values["theta"],
                values["sigma2"],
                times,
                mean,
                error,
                unit,
                groups=subjects,
                **observed,
            )
        elif is_plain and rows.are_points and isinstance(block, SecondOrder):
            frequency = pt.sqrt(block.a2)
            shape = 2 * np.pi * unit / frequency, frequency / block.a1, block.ma_share
            DHO("y", *shape, values["sd"], times, mean, error, **observed)
        else:
            shifted = (times - series.times[0] - by_row.get("lag", 0.0)) / unit
            sd, epochs = values["sd"], None if problem.settings.keeps_exact_times else rows.epochs
            each_row = mean, error, by_row.get("scale", 1.0) * by_row["sd"] / sd, shifted
            law: Echoes | Measurements
            if problem.spec.has_loadings:
                law = Echoes(problem.spec.loadings(values), sd, problem.bands, *each_row, unit)
            else:
                law = Measurements(values["blocks"], sd, epochs, *each_row, rows.breaks)
            if problem.has_limits:
                law.add_potential("y", _with_censored(problem, measured))
            else:
                law.add_observed("y", measured, ROW)
    return model


def _with_censored(problem: Problem, measured: TensorVariable) -> TensorVariable:
    """The values, with each limit replaced by an unknown measurement beyond it."""
    index, reach = problem.censored, limit_reach(problem)
    pm.modelcontext(None).add_coord("limit", index)
    depth = pm.HalfFlat("depth", dims="limit", initval=abs(reach))
    beyond = pm.Deterministic(CENSORED, measured[index] + np.sign(reach) * depth, dims="limit")
    return measured[index].set(beyond)
