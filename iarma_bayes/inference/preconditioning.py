"""Coordinates in which a posterior is nearly a standard normal, from its Hessian at a mode.

NUTS adapts a diagonal mass matrix, so it cannot learn that parameters are correlated. And the
posterior of a long series is so narrow that NUTS would spend its warm-up finding it.
"""

from collections.abc import Mapping

import numpy as np

from ..model.maths import Number
from ..model.parameterisation import Parameterisation
from ..model.parameters import Values, vector_of
from .density import Density

BOUND = 8.0  # the coordinate of a value that lies at a bound of its prior
_STEP = 1e-5  # of the differences that give the Hessian
_LAG_STEP = 0.7  # the density has kinks in a lag, so its step is about the width of its posterior


def _hessian(density: Density, peak: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The Hessian in the parameters, by differences of the gradient over these ``steps``."""
    function, count = density.neg_log_density, steps.size
    moves = steps[:, None] * np.eye(count, peak.size)
    rows = np.array([function(peak + move)[1] - function(peak - move)[1] for move in moves])
    hessian = rows[:, :count] / (2 * steps[:, None])
    # Each entry is found twice, and that from the longer step is less swayed by kinks.
    share = (1 + np.sign(steps[:, None] - steps)) / 2
    return share * hessian + (1 - share) * hessian.T


def preconditioned(
    coordinates: Parameterisation, density: Density, near: Mapping[str, float]
) -> Density:
    """The ``density`` in new coordinates, whose origin is the mode nearest to these values.

    Latent variables keep their coordinates, and are held at 0 meanwhile.
    """
    problem, count = density.problem, density.parameter_count
    start, reach = np.zeros(density.size), np.where(np.arange(density.size) < count, np.inf, 0.0)
    start[:count] = coordinates.point(near, np.tile([-BOUND, BOUND], (count, 1))).clip(
        -BOUND, BOUND
    )
    peak = density.minimise(start, start - reach, start + reach, 1e-4 / problem.series.n)[1]
    steps = np.array(
        [_LAG_STEP if vector_of(name) == "lag" else _STEP for name in coordinates.names]
    )
    curvatures, axes = np.linalg.eigh(_hessian(density, peak, steps))
    # A direction that is flat, or curved the wrong way, keeps its usual scale.
    least = 0.2 if problem.lag_mode else 1e-4
    root = axes / np.sqrt(np.where(curvatures > least, curvatures, 1)) @ axes.T

    def formula(point: list[Number]) -> tuple[Values, Number]:
        rows = zip(peak[:count].tolist(), root.tolist(), strict=True)
        return coordinates.with_log_prior(
            [sum((a * z for a, z in zip(row, point, strict=True)), c) for c, row in rows]
        )

    return Density(problem, count, formula, coordinates.names)
