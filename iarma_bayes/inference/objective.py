"""The function that the optimiser minimises, and its coordinates."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from ..core import likelihood
from ..model.families import Distribution
from ..model.maths import Number
from ..model.noise import DISABLED
from ..model.parameterisation import Parameterisation, constant
from ..model.parameters import (
    FRACTION,
    POSITIVE,
    REAL,
    TIME,
    VALUE,
    VALUE_SQUARED,
    Parameter,
    Values,
    vector_of,
)
from ..model.priors import Prior
from ..model.problem import Problem
from ..model.transforms import EDGE, Axis, Floored, Linear, Log, Logit, Standardised, Unbounded
from .density import Density

_NARROW = 1e-3  # along an axis, whose unit is about the width of a weak likelihood


def _moved_parameters(problem: Problem) -> list[Parameter]:
    """The free parameters. Of two alternatives, that is the one with a prior, or else the first."""
    moved: dict[str, Parameter] = {}
    for name, parameter in problem.spec.parameters.items():
        other = parameter.alternative
        is_replaced = (
            other in moved or other in problem.constants or other in problem.spec.user_priors
        )
        if not (parameter.is_derived or name in problem.constants or is_replaced):
            moved[name] = parameter
    return list(moved.values())


def _axis(problem: Problem, parameter: Parameter) -> Axis:
    """A coordinate of about unit scale. That of an amplitude is the logarithm of its variance."""
    name, kind, scales = parameter.name, vector_of(parameter.name), problem.scales
    size = scales.scatter * float(problem.data_scales.ratios[parameter.band])
    if parameter.axis:
        return parameter.axis(scales, name in problem.spec.user_priors)
    if name in problem.least_squares:
        column = problem.spec.mean.covariates.get(parameter.stem)
        return Axis(Linear(problem.least_squares[name], size / (column.scale if column else 1)))
    if kind in DISABLED:
        error = math.sqrt(problem.data_scales.bands[parameter.band].usual_variance) or 1.0
        return Axis(Floored(size if kind == "jitter" else size / error, 2), EDGE, 28.5)
    if kind == "lag":
        # There is a kink wherever two rows pass each other, so the Hessian needs a wide step.
        root, usual = math.sqrt(problem.rows.size), 0.3 * scales.usual_gap * scales.time_unit
        width = problem.lags.modes[0].widths.get(name, usual) if problem.lags else usual
        axis = Axis.between(Linear(0.0, root * width), *problem.priors[name].support)
        return axis._replace(step=1 / root)
    if kind == "period":
        centre, settings = problem.spec.mean.period, problem.settings
        transform = Linear(centre, centre * scales.period_error * math.sqrt(scales.points))
        return Axis.between(transform, settings.min_period or centre, settings.max_period or centre)
    if parameter.unit == VALUE_SQUARED:
        return Axis(Log(unit=size**2), -70, 30)
    if parameter.unit == VALUE:
        return Axis(Log(unit=size, power=2), -36, 28)
    if parameter.unit == TIME:
        return Axis.between(
            Log(unit=scales.baseline), 1e-3 * scales.time_unit, 1e5 * scales.baseline
        )
    if parameter.range == FRACTION:
        return Axis(Linear(), 1e-9, 1 - 1e-9)
    return Axis(Linear()) if parameter.range == REAL else Axis(Log(), -20, 20)


def _with_all_noise(problem: Problem) -> Problem:
    """The same rows, with every part of the noise that they can have."""
    has_errors = bool(problem.scales.usual_variance)
    settings = replace(problem.settings, jitter=True, error_scale=has_errors)
    is_separate = problem.rows.size == problem.series.measurements.size
    return replace(problem, settings=settings, separate=is_separate)


def _suited_to_prior(axis: Axis, parameter: Parameter, prior: Prior) -> Axis:
    """The ``axis``, unless the user's prior lies beyond its bounds or is very narrow along it.

    The optimiser would then stop short, so the new axis is centred on the prior and has its width.
    """
    if (draws := prior.draw(np.random.default_rng(0), 101)) is None:
        return axis
    quantiles = np.sort(draws)[[16, 50, 84]]
    bases: dict[tuple[float, float], Unbounded] = {FRACTION: Logit(), POSITIVE: Log()}
    base = bases.get(parameter.range, Linear())
    with np.errstate(all="ignore"):
        below, _, above = np.clip(axis.transform.coordinate(quantiles), axis.low, axis.high)
        low, centre, high = base.coordinate(quantiles)
        ends = base.coordinate(np.array(prior.support, float))
    if above - below > _NARROW or not 0 < high - low < math.inf:
        return axis
    width = (high - low) / 2
    reach = 1e12 if parameter.range == REAL else 30 / width
    least, most = np.clip((ends - centre) / width, -reach, reach)
    return Axis(Standardised(base, centre, width), least, most, step=1e-2)


class Objective:
    """−log L, less the log of the user's own priors, as if the values had unit scale.

    ``axes`` has a coordinate for each parameter that is moved, and ``bounds`` (2, D) the lowest
    point and the highest. For ``screening`` the optimiser stops sooner, and the parts of the noise
    that the model lacks have axes too. Those are ``fixed`` until `with_fixed` frees them.
    """

    def __init__(self, problem: Problem, screening: bool = False) -> None:
        self.problem = problem
        self.widened = model = _with_all_noise(problem) if screening else problem
        self.axes = {p.name: _axis(model, p) for p in _moved_parameters(model)}
        self.names = list(self.axes)
        self.lags = [k for k, name in enumerate(self.names) if vector_of(name) == "lag"]
        self.noise = [k for k, name in enumerate(self.names) if vector_of(name) in DISABLED]
        self.fixed = {
            n: DISABLED[vector_of(n)] for n in self.names if n not in problem.spec.parameters
        }
        self.priors = {
            name: model.priors[name] for name in self.names if name in model.spec.user_priors
        }
        for name, prior in self.priors.items():
            self.axes[name] = _suited_to_prior(self.axes[name], model.spec.parameters[name], prior)
        # An intercept's axis is the mean at the covariates' means, which the slopes hardly move.
        means = model.spec.members("mu") if model.spec.mean.covariates else []
        self.intercepts = [name for name in means if name in self.axes and name not in self.priors]
        # With responses or own variation the likelihood is nearly flat in several directions.
        is_rough = screening or problem.spec.has_loadings
        self.tolerance = 1e-5 / problem.rows.size if is_rough else 1e-13
        self.bounds = self._bounds()

        sizes = problem.scales.scatter * problem.data_scales.ratios[problem.bands]
        self._log_sizes = float(np.log(sizes).sum())
        self.density = Density(model, len(self.axes), self._formula, self.priors)
        if problem.rows.grouped or problem.settings.keeps_exact_times:
            # Rows at one time need some noise.
            table = self.density.data.table
            table[likelihood.MASK] += np.where(
                table[likelihood.QUOTED_VARIANCE], 0, 1e-12 * sizes.min() ** 2
            )

    def _formula(self, point: list[Number]) -> tuple[Values, Number]:
        transforms = {name: constant(axis.transform) for name, axis in self.axes.items()}
        values, total = Parameterisation(self.widened, transforms).values(point), self._log_sizes
        for name in self.intercepts:
            values[name] = values[name] + self._intercept_shift(name, values)
        for name, prior in self.priors.items():
            if isinstance(prior, Distribution):
                total = total + prior.log_density(values[name])
        return values, total

    def _intercept_shift(self, name: str, values: Mapping[str, Number]) -> Number:
        return self.widened.expected_term(name, values) - self.widened.least_squares[name]

    def coordinate(self, name: str, value: Number) -> Number:
        with np.errstate(all="ignore"):
            return self.axes[name].transform.coordinate(np.asarray(value, float))

    def _bounds(self) -> np.ndarray:
        bounds = np.array([[axis.low, axis.high] for axis in self.axes.values()], float).reshape(
            -1, 2
        )
        for k, name in enumerate(self.names):
            if name in self.fixed:
                bounds[k] = self.coordinate(name, self.fixed[name]) or EDGE
            elif name in self.priors:
                ends = self.coordinate(name, self.priors[name].support).clip(*bounds[k])
                # Just inside the support, where the density of a Beta or the like is still finite.
                bounds[k] = ends + np.array([1e-8, -1e-8])
        return np.ascontiguousarray(bounds.T)

    def with_fixed(self, values: Mapping[str, float], freed: str = "") -> "Objective":
        """The same objective with more parameters fixed, and one part of the noise ``freed``."""
        other = copy(self)
        other.fixed = {n: x for n, x in self.fixed.items() if vector_of(n) != freed} | dict(values)
        other.bounds = other._bounds()  # noqa: SLF001
        return other

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        every = {**self.problem.constants, **values, **self.fixed}
        every |= {
            name: every[name] - self._intercept_shift(name, every) for name in self.intercepts
        }
        return np.array([self.coordinate(name, every[name]) for name in self.names], float)

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """(K, S): every parameter at the ``points`` (S, D). On an edge at 0 it is exactly 0."""
        return self.density.parameters(np.where(points == EDGE, 0.0, points))

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter at a point, in the user's units."""
        numbers = self.parameters(point[None])[:, 0].tolist()
        return dict(zip(self.widened.spec.names, numbers, strict=True)) | self.problem.fixed

    def loglik(self, point: np.ndarray) -> float:
        """log L of the values as the source has them."""
        return self.density.log_likelihood(point) + float(self.problem.log_jacobian.sum())

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.density.neg_log_density(point)

    def minimise(self, start: np.ndarray, hold: int | None = None) -> tuple[float, np.ndarray]:
        """The lowest value that is reached from ``start``, and its point. One axis can be held."""
        held = [] if hold is None else [hold]
        if not self.lags:
            return self._minimise(start, held)
        # The likelihood has kinks in a lag, and one of them would stop every other parameter too.
        point = self._minimise(start, held + self.lags)[1]
        point = self._minimise(point, held)[1]
        return self._minimise(point, held + self.lags)

    def _minimise(self, start: np.ndarray, held: list[int]) -> tuple[float, np.ndarray]:
        low, high = self.bounds
        if held:
            low, high = low.copy(), high.copy()
            low[held] = high[held] = start[held].clip(low[held], high[held])
        return self.density.minimise(start, low, high, self.tolerance)
