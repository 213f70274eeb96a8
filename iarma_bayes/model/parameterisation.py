"""The coordinates in which a method of fitting moves a model's parameters.

The optimiser, NUTS, quadrature and importance sampling each choose a transform for each parameter.
This module maps their coordinates to the parameters and the log prior, and back.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from .families import Distribution
from .maths import Number
from .parameters import Values
from .problem import Problem
from .transforms import Transform, Unbounded

_FURTHEST = 30.0  # the coordinate beyond which a value counts as at a bound of its prior
TransformRule = Callable[[Values], Transform]  # from the values of the earlier parameters


def constant(transform: Transform) -> TransformRule:
    """The rule for a transform that depends on no other parameter."""
    return lambda values: transform


class Parameterisation:
    """A coordinate for each parameter in ``transforms``, in that order.

    Any other parameter that has a prior must be ``given`` a value, and its prior is left out.
    """

    def __init__(
        self,
        problem: Problem,
        transforms: Mapping[str, TransformRule],
        given: Mapping[str, Number] | None = None,
    ) -> None:
        self.problem, self.transforms, self.names = problem, transforms, list(transforms)
        self._constants = {**problem.constants, **(given or {})}
        self._rules = problem.spec.rules([*self._constants, *transforms])

    def constants(self) -> Values:
        """The values before any coordinate is known."""
        values = Values(self._rules, self.problem.scales)
        values.update(self._constants)
        return values

    def values(self, point: Sequence[Number] | np.ndarray) -> Values:
        """The parameters at a point, whose coordinates may be arrays that broadcast together."""
        values = self.constants()
        for (name, rule), u in zip(self.transforms.items(), point, strict=True):
            values[name] = rule(values).value(u)
        return values

    def with_log_prior(self, point: Sequence[Number] | np.ndarray) -> tuple[Values, Number]:
        """The `values`, and the log prior density of the point, Jacobian included.

        A prior that is a PyMC distribution is skipped while a formula is being recorded.
        `inference.density.Density` adds it.
        """
        values, total = self.constants(), 0.0
        for (name, rule), u in zip(self.transforms.items(), point, strict=True):
            transform, prior = cast(Unbounded, rule(values)), self.problem.priors[name]
            values[name] = transform.value(u)
            log_prior = transform.log_jacobian(u)
            if isinstance(prior, Distribution) or isinstance(u, float | np.ndarray):
                log_prior = log_prior + prior.log_density(values[name])
            total = total + log_prior
        return values, total

    def point(
        self, wanted: Mapping[str, float], at_bounds: np.ndarray, default: np.ndarray | None = None
    ) -> np.ndarray:
        """The coordinates of the ``wanted`` values, and the ``default`` ones for any others.

        A value at or beyond a bound of its prior takes its coordinate from ``at_bounds`` (D, 2).
        """
        values = self.constants()
        point = np.zeros(len(self.names)) if default is None else default.copy()
        with np.errstate(all="ignore"):
            for k, (name, rule) in enumerate(self.transforms.items()):
                transform = rule(values)
                if name in wanted:
                    point[k] = transform.coordinate(np.float64(wanted[name]))
                    if not abs(point[k]) < _FURTHEST:
                        point[k] = at_bounds[
                            k, int(wanted[name] > transform.value(at_bounds[k].mean()))
                        ]
                values[name] = transform.value(point[k])
        return point
