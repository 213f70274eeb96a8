"""The model of a fit as an ordinary PyMC model, which a user can read, sample and extend.

It has the density that `fit` samples, in the parameters' own units.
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
from ..model.parameters import REAL, Values
from ..model.problem import CENSORED, Problem
from ..model.processes import SecondOrder
from ..model.sampler_coordinates import sampler_coordinates
from .dho import DHO
from .iarma import IARMA
from .isolation import isolated
from .measurements import Measurements
from .user_priors import PyMCPrior

ROW = "row"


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


def _variable(
    problem: Problem, name: str, entries: list[str], start: Values, dim: str = ""
) -> TensorVariable:
    """Add one parameter, or along a ``dim`` several whose priors are of one family."""
    name = name.replace("/", "-")  # which a variable's name cannot have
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
        scales = [problem.data_scales.bands[parameter.band] for parameter in parameters]
        widths = [
            s.baseline / 30 if p.vector == "lag" else s.scatter
            for p, s in zip(parameters, scales, strict=True)
        ]
        options["default_transform"] = _Scaled(along([start[e] for e in entries]), along(widths))
    if family == "LogUniform":
        options["default_transform"] = pm.distributions.transforms.Interval(
            bounds_fn=lambda *_: arguments
        )
        return pm.CustomDist(name, *arguments, dist=_log_uniform, class_name=family, **options)
    named = dict(zip(FAMILIES[family].arguments, arguments, strict=True))
    # PyMC takes None for an end that is infinite.
    finite = {key: x if np.isfinite(x).any() else None for key, x in named.items()}
    return getattr(pm, family)(name, **finite, **options)


def _add_vector(problem: Problem, vector: Vector, values: Values, start: Values) -> TensorVariable:
    """Add a parameter of each band or instrument: as one variable if it can be, else by entry."""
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
    entries = [values[entry.name] if entry else 0.0 for entry in vector.entries]
    return pm.Deterministic(
        vector.name, pt.stack([pt.as_tensor(x, dtype="float64") for x in entries]), dims=vector.dim
    )


def _add_parameters(problem: Problem) -> tuple[Values, dict[str, TensorVariable]]:
    """Every parameter by name; and what each row has of those that go by band or instrument."""
    spec, coordinates = problem.spec, sampler_coordinates(problem)
    values = problem.values(problem.fixed)
    start = coordinates.values(np.zeros(len(coordinates.names)))
    by_row = {}
    for name in problem.priors:
        if not spec.parameters[name].vector:
            values[name] = _variable(problem, name, [name], start)
    for name, vector in spec.vectors.items():
        if vector.dim:
            index = f"{vector.dim}_index"
            whole, model = _add_vector(problem, vector, values, start), pm.modelcontext(None)
            if index not in model.named_vars:
                pm.Data(index, vector.places[problem.channels], dims=ROW)
            by_row[name] = whole[model[index]]
    for name in problem.fitted:
        if name not in problem.priors and not spec.parameters[name].vector:
            values[name] = pm.Deterministic(name, values[name])
    return values, {name: values[name] for name in spec.vectors if name not in by_row} | by_row


def _mean(problem: Problem, values: Values, by_row: dict[str, TensorVariable]) -> TensorVariable:
    mean, series = problem.spec.mean, problem.series
    total = by_row["mu"] + by_row["offset"] if "offset" in by_row else by_row["mu"]
    for name, column in list(
        zip(mean.names, mean.fixed_design(series, problem.times).T, strict=True)
    )[1:]:
        total = total + by_row[name] * pm.Data(f"{name}_column", column, dims=ROW)
    if mean.fitted_period:
        elapsed = pm.Data("time_since_phase_0", problem.times - mean.origin(series), dims=ROW)
        total = total + mean.waves(by_row | {"period": values["period"]}, elapsed)
    return total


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
        times = pm.Data(
            "time",
            rows.times.copy() if problem.settings.lags else series.times[rows.epochs],
            dims=ROW,
        )
        measured = pm.Data("value", rows.values.copy(), dims=ROW)
        [block, *others] = values["blocks"]
        observed = {"observed": measured, "dims": ROW}
        is_plain = rows.are_points and not (others or problem.has_limits)
        if is_plain and "theta" in problem.spec.parameters:
            IARMA(
                "y",
                values["phi"],
                values["theta"],
                values["sigma2"],
                times,
                mean,
                error,
                unit,
                **observed,
            )
        elif is_plain and isinstance(block, SecondOrder):
            frequency = pt.sqrt(block.a2)
            shape = 2 * np.pi * unit / frequency, frequency / block.a1, block.ma_share
            DHO("y", *shape, values["sd"], times, mean, error, **observed)
        else:
            shifted = (times - series.times[0] - by_row.get("lag", 0.0)) / unit
            epochs = None if problem.settings.lags else rows.epochs
            law = Measurements(
                values["blocks"],
                values["sd"],
                epochs,
                mean,
                error,
                by_row["sd"] / values["sd"],
                shifted,
            )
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
