"""The posterior density on unbounded coordinates, with the terms of the mean integrated out."""

import math
from collections.abc import Mapping

import numpy as np

from ...core.epochs import pool
from ...core.fast.batches import sweep
from ...model import noise
from ...model.maths import Number
from ...model.parameterisation import Parameterisation, TransformRule, constant
from ...model.parameters import FRACTION, Values, vector_of
from ...model.problem import Problem
from ...model.processes.iarma import variance_ratio
from ...model.transforms import Linear, Log, Logit, Softplus, Standardised, Unbounded

_CONJUGATE = ("Normal", "Flat")
_FLAT_AT_0 = ("HalfNormal", "HalfFlat", "Exponential")
_LOG_2PI = math.log(2 * math.pi)


def prior_transform(problem: Problem, name: str) -> Unbounded:
    """The logit, logarithm or other transform from the support of a prior to the real line."""
    prior = problem.priors[name]
    low, high = prior.support
    if vector_of(name) == "jitter" and prior.family in _FLAT_AT_0:
        band = problem.spec.parameters[name].band
        return Softplus(0.25 * math.exp(problem.data_scales.bands[band].log_point_scatter))
    if low == -math.inf and prior.family == "TruncatedNormal":
        return Standardised(Linear(), min(prior.arguments[0], high), prior.arguments[1], high=high)
    if low == -math.inf:
        return Linear()
    return Log(low) if high == math.inf else Logit(low, high, prior.power)


class Integrand:
    """The log posterior of a model of one channel, at points whose coordinates have the ``names``.

    The first ``outer`` of them change the data or their variances, and the rest belong to the
    process. Its amplitude, if fitted, is last. The mean's ``terms`` with conjugate priors are
    integrated out. They are measured from least squares, and all values in units of the scatter.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        spec, priors = problem.spec, problem.priors
        self.terms = [n for n in spec.terms if n in priors and priors[n].family in _CONJUGATE]
        process = [n for p in spec.process.parameters for n in spec.members(p.name) if n in priors]
        outer = [name for name in priors if name not in (*self.terms, *process)]
        self.names, self.outer = [*outer, *process], len(outer)
        self.has_amplitude = bool(process) and spec.parameters[process[-1]].unit.startswith("value")
        self.transforms = {name: prior_transform(problem, name) for name in self.names}
        self.coordinates = Parameterisation(problem, {n: self._rule(n) for n in self.names})
        self.unit = problem.scales.scatter
        self.columns = np.zeros((1 + max(len(self.terms), 1), problem.series.n))  # the data last
        self._set_design(problem.design)
        self.best_loglik = -math.inf  # on the last grid

        rescaling = float(problem.log_jacobian.sum()) - self.y.size * math.log(self.unit)
        self.loglik_constant = rescaling - 0.5 * problem.series.n * _LOG_2PI
        self.constant = self.loglik_constant + 0.5 * len(self.terms) * _LOG_2PI
        self.centres, self.precisions = np.zeros((2, len(self.terms)))  # of the terms' priors
        for k, name in enumerate(self.terms):
            if priors[name].arguments:
                centre, width = priors[name].arguments
                self.centres[k] = (centre - problem.least_squares[name]) / self.unit
                self.precisions[k] = (self.unit / width) ** 2
                self.constant += 0.5 * (math.log(self.precisions[k]) - _LOG_2PI)

    def _set_design(self, matrix: np.ndarray) -> None:
        """Take the mean's columns from a design ``matrix``, and subtract all but the outer ones."""
        problem, outer = self.problem, self.names[: self.outer]
        design = dict(zip(problem.spec.terms, matrix.T, strict=True))
        estimates = problem.least_squares | problem.constants
        self.y = problem.rows.values - sum(
            design[n] * estimates[n] for n in design if n not in outer
        )
        self.outer_columns = {name: design[name] for name in outer if name in design}
        for k, name in enumerate(self.terms):
            self.columns[k] = design[name][problem.rows.starts]

    def _is_amplitude(self, name: str) -> bool:
        return self.has_amplitude and name == self.names[-1]

    def _rule(self, name: str) -> TransformRule:
        transform, parameter = self.transforms[name], self.problem.spec.parameters[name]
        if self._is_amplitude(name) and isinstance(transform, Log):
            return lambda values: Standardised(transform, parameter.location(values).centre)
        return constant(transform)

    def first_box(self) -> np.ndarray:
        """(D, 2): the range of each coordinate in which to look first."""
        values, box = self.coordinates.constants(), []
        for name, transform in self.transforms.items():
            box.append(self._first_range(name, values))
            values[name] = transform.value(sum(box[-1]) / 2)
        return np.array(box).reshape(-1, 2)

    def _first_range(self, name: str, values: Values) -> tuple[float, float]:
        problem, transform = self.problem, self.transforms[name]
        parameter, prior = problem.spec.parameters[name], problem.priors[name]
        if name == "period":
            period, (least, most) = problem.spec.mean.period, prior.support
            ends = period * (1 + problem.scales.period_error * np.array([-6, 6]))
            inner = np.interp([0.002, 0.998], [0, 1], [least, min(most, 2 * period)])
            low, high = transform.coordinate(ends.clip(*inner))
            return low - 0.01, high + 0.01
        if isinstance(transform, Logit):
            if parameter.range == FRACTION and transform.power == 1 and parameter.alternative:
                return -7.0, 7.0 + max(parameter.location(values).centre, 0)  # φ can be near 1
            return -7.0, 7.0
        if isinstance(transform, Softplus):
            return -6.0, 6.0
        if self._is_amplitude(name):
            return -5.0, 3.0
        if prior.family == "LogNormal":
            centre, width = prior.arguments
            return centre - 4.5 * width, centre + 4.5 * width
        if name in self.outer_columns:
            centre = transform.coordinate(problem.least_squares[name])
        else:
            centre = transform.coordinate(math.exp(parameter.location(values).centre))
        centre = centre if math.isfinite(centre) else math.log(self.unit)
        return centre - 7, centre + 3

    def rows(self, values: Mapping[str, Number]) -> tuple[np.ndarray, np.ndarray]:
        """The rows' residuals x and noise variances r, for scalar ``values`` or columns (S, 1)."""
        x = self.y
        for name, column in self.outer_columns.items():
            x = x - values[name] * column
        by_vector = {vector_of(name): value for name, value in values.items()}
        r = noise.variances(self.problem.quoted, by_vector) + self.problem.mask_variance
        return x / self.unit, r / self.unit**2

    def _filtered(
        self, outer: Mapping[str, float], *process: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`sweep`, flattened, at one value of the ``outer`` parameters and many of the process."""
        problem, values = self.problem, {**self.problem.constants, **outer}
        if problem.spec.mean.fitted_period:
            self._set_design(problem.design_at(values["period"]))
        (x, r), gain = self.rows(values), 0.0
        if problem.rows.grouped:
            x, r, gain = pool(x, np.maximum(r, 1e-300), problem.rows.ends)
        self.columns[-1] = x
        log_det, sums = sweep(self.columns, problem.series.gaps, r, *process)
        log_det = log_det - 2 * gain if gain else log_det
        return log_det.ravel(), sums.reshape(*sums.shape[:2], -1)

    def __call__(
        self, point: list[Number], shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log density (G,) on a grid, and the `_factor` (K + 1, K + 1, G) of the terms."""
        values, log_prior = self.coordinates.with_log_prior(point)
        count = math.prod(shape[: self.outer])
        whole = math.prod(shape[:-1]), math.prod(shape[-1:])
        rows = (whole[0], 1) if self.has_amplitude else whole

        def by_outer(value: Number, size: tuple[int, int]) -> np.ndarray:
            """Broadcast to ``size``, then given one line for each value of the outer parameters."""
            if getattr(value, "shape", ()) != size:
                value = np.full(size, value)
            return value.reshape(count, -1)

        [block] = values["blocks"]
        log_phi, log_theta = by_outer(block.log_phi, rows), by_outer(block.log_theta, rows)
        ratio = variance_ratio(block.log_phi, np.exp(block.log_theta))
        sigma2 = by_outer(values["sd"] ** 2 / (self.unit**2 * ratio), whole)
        sigma2 = np.ascontiguousarray(sigma2).reshape(*log_phi.shape, -1)
        outer = {name: by_outer(values[name], rows)[:, 0] for name in self.names[: self.outer]}
        parts = [
            self._filtered({n: x[k] for n, x in outer.items()}, log_phi[k], log_theta[k], sigma2[k])
            for k in range(count)
        ]
        log_det, sums = parts[0]
        if count > 1:
            log_det, sums = (np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))
        terms_log_det = self._factor(sums)
        deviance = sums[-1, -1] + log_det
        self.best_loglik = self.loglik_constant - 0.5 * np.fmin.reduce(deviance)
        density = (deviance + terms_log_det).reshape(whole)
        density *= -0.5
        density += log_prior + self.constant
        density[~(density < np.inf)] = -np.inf
        return density.ravel(), sums

    def _factor(self, sums: np.ndarray) -> Number:
        """Add the terms' priors to ``sums``, and turn it into its Cholesky factor, in place.

        The last entry is left squared, and is the least χ² over the terms. Returns the log
        determinant of their precision.
        """
        total: Number = 0.0
        for k, (centre, precision) in enumerate(zip(self.centres, self.precisions, strict=True)):
            sums[k, k] += precision
            sums[-1, k] += precision * centre
            sums[-1, -1] += precision * centre**2
        for k in range(len(self.terms)):
            total = total + np.log(sums[k, k])
            np.sqrt(sums[k, k], out=sums[k, k])
            sums[k + 1 :, k] /= sums[k, k]
            for j in range(k + 1, len(sums)):
                sums[j:, j] -= sums[j:, k] * sums[j, k]
        return total
