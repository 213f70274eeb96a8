"""The posterior at given lags, with every other parameter optimised or integrated out."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model.maths import Number
from ...model.parameterisation import Parameterisation
from ...model.parameters import Values
from ...model.problem import Problem
from ...model.sampler_coordinates import sampler_coordinates
from ..density import Density

_BOUND = 3.0  # the coordinate of a start that lies at a bound of its prior
_STEP = 1e-5  # of the differences that give the Hessian
_LEAST_CURVATURE = 0.15  # the coordinates are scaled so that no prior is much flatter than this
_NU = 8  # degrees of freedom of the Student-t from which importance sampling draws


class Optimum(NamedTuple):
    """The highest log density at some lags, without their prior; and its ``point``."""

    log_density: float
    point: np.ndarray


class Profile:
    """A Gaussian ``problem`` in the sampler's coordinates, except for the ``lags`` named.

    Those come first in a point, in units of ``lag_unit``. ``windows`` confine other parameters.
    """

    def __init__(
        self, problem: Problem, lags: Sequence[str], windows: Mapping[str, Sequence[float]]
    ) -> None:
        self.problem, self.lags, self.count = problem, list(lags), len(lags)
        self.lag_unit = problem.scales.usual_gap_as_time
        transforms = sampler_coordinates(problem, windows).transforms
        self._free = {name: rule for name, rule in transforms.items() if name not in lags}

        def formula(point: list[Number]) -> tuple[Values, Number]:
            given = {name: self.lag_unit * u for name, u in zip(lags, point, strict=False)}
            return Parameterisation(problem, self._free, given).with_log_prior(point[self.count :])

        self._density = Density(problem, len(transforms), formula, self._free)
        # How far the optimiser may move each coordinate.
        self._freedom = np.where(np.arange(len(transforms)) < self.count, 0.0, np.inf)

    def point(self, values: Mapping[str, float]) -> np.ndarray:
        """The point at these ``values``. A parameter that they lack takes a typical value."""
        lags = {name: values.get(name, 0.0) for name in self.lags}
        ends = np.tile([-_BOUND, _BOUND], (len(self._free), 1))
        rest = Parameterisation(self.problem, self._free, lags).point(values, ends)
        return np.append(np.array([*lags.values()]) / self.lag_unit, rest)

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Each parameter that has a prior."""
        every = dict(
            zip(self.problem.spec.names, self._density.parameters(point[None]), strict=True)
        )
        return {name: float(every[name][0]) for name in self.problem.priors}

    def moved(self, point: np.ndarray, lag: float) -> np.ndarray:
        """The point with every lag at this value."""
        moved = point.copy()
        moved[: self.count] = lag / self.lag_unit
        return moved

    def log_density(self, point: np.ndarray) -> float:
        return -self._density.neg_log_density(point)[0]

    def optimum(self, start: np.ndarray, windows: Sequence[Sequence[float]] = ()) -> Optimum:
        """The nearest maximum at the lags of ``start``; or with ``windows``, at lags in those."""
        low, high = start - self._freedom, start + self._freedom
        if windows:
            low[: self.count], high[: self.count] = np.transpose(windows) / self.lag_unit
        value, point = self._density.minimise(start, low, high, 5e-3 / self.problem.rows.size)
        return Optimum(-value, point)

    def covariance_factor(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        """A square root of the covariance of Laplace's approximation, and its log determinant."""
        function, steps = self._density.neg_log_density, _STEP * np.eye(point.size)[self.count :]
        gradients = np.array([function(x)[1][self.count :] for x in (point, *(point + steps))])
        hessian = (gradients[1:] - gradients[0]) / _STEP
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        widths = np.maximum(curvatures, _LEAST_CURVATURE) ** -0.5
        return axes * widths, float(np.log(widths).sum())

    def log_weights(
        self, point: np.ndarray, root: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Importance weights (count,), whose mean is the integral over Laplace's approximation."""
        size = len(root)
        z = rng.standard_normal((count, size)) * np.sqrt(_NU / rng.chisquare(_NU, (count, 1)))
        points = np.tile(point, (count, 1))
        points[:, self.count :] += z @ root.T
        log_constant = math.lgamma((_NU + size) / 2) - math.lgamma(_NU / 2)
        log_constant -= size / 2 * math.log(_NU / 2)
        log_proposal = log_constant - (_NU + size) / 2 * np.log1p((z * z).sum(axis=1) / _NU)
        return (
            np.array(list(map(self.log_density, points))) - self.log_density(point) - log_proposal
        )
