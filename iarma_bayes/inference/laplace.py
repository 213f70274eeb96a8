"""The Bayes factor for θ against θ = 0, by nested Laplace approximations.

Let m(θ) be the likelihood integrated over the priors of all the other parameters, and Q the
quantile function of θ's prior. Then

    Bayes factor = ∫ m(Q(u)) du / m(0),    0 < u < 1.

Each m is a Laplace approximation in the sampler's coordinates, where the posterior is nearly
normal. What error remains changes slowly with θ, so most of it cancels, as does the constant of an
improper prior. The integral over u is adaptive, and follows a cusp at 0 or a second mode.
"""

import math
from bisect import bisect
from collections.abc import Callable, Mapping

import numpy as np

from ..core import bfgs
from ..core.posterior import INVALID
from ..model.maths import Number
from ..model.parameterisation import Parameterisation
from ..model.parameters import Values
from ..model.problem import Problem
from ..model.sampler_coordinates import sampler_coordinates
from ..model.transforms import EDGE
from .density import Density
from .mode import LONG

_FIXED = ("theta", "period")  # the parameters that m(θ) is not integrated over
_HIGHEST_THETA = 1 - 1e-14
_BOUND = 3.0  # the coordinate of a start that lies at a bound of its prior
_STEP = 1e-5  # of the differences that give the Hessian
_LEAST_CURVATURE = 0.02  # a flatter direction is given a standard deviation of 7
_NEGLIGIBLE = 12.0  # how far below its highest value log m need not be accurate

_FIRST_NODES = (0.0, 0.1, 0.35, 0.65, 0.9, 1.0)
_MOST_NODES = 30
_TOLERANCE = 0.15  # of a cautious estimate of the relative error, which is far above the true one
_FRACTIONS = (1 - np.cos(np.linspace(0, math.pi, 25))) / 2  # of an interval, densest at its ends
_WEIGHTS = np.convolve(np.diff(_FRACTIONS), [0.5, 0.5])  # the trapezoidal rule on them
_PARABOLA = _FRACTIONS * (_FRACTIONS - 1)


class MarginalLikelihood:
    """log m(θ) of a ``problem`` with Gaussian noise, up to a constant.

    The first search for a peak starts from the ``estimates`` of the parameters. A period stays at
    its estimate, since its likelihood has many peaks. The value behind each upper limit is
    integrated out as a parameter is, so the time grows as the cube of their number.
    """

    def __init__(self, problem: Problem, estimates: Mapping[str, float]) -> None:
        transforms = sampler_coordinates(problem).transforms
        fixed = {n: estimates[n] for n in transforms if n in _FIXED}
        free = {name: rule for name, rule in transforms.items() if name not in fixed}

        def formula(point: list[Number]) -> tuple[Values, Number]:
            coordinates = Parameterisation(problem, free, fixed | {"theta": point[0]})
            return coordinates.with_log_prior(point[1:])

        self._density = Density(problem, len(free) + 1, formula, free)  # θ is coordinate 0
        start = Parameterisation(problem, free, fixed).point(
            estimates, np.full((len(free), 2), [-_BOUND, _BOUND])
        )
        self._start = np.concatenate([[0.0], start, np.zeros(problem.censored.size)])
        self._steps = _STEP * np.eye(self._start.size)[1:]
        self._peaks: dict[float, np.ndarray] = {}
        self._logs: dict[float, float] = {}
        self._hessian: np.ndarray | None = None  # the latest
        self._log_volume = 0.0

    def __call__(self, theta: float) -> float:
        theta = min(max(theta, EDGE), _HIGHEST_THETA)
        if theta not in self._logs:
            value, peak = self._minimise(theta)
            highest = max(self._logs.values(), default=-math.inf)
            if theta == EDGE or self._log_volume - value > highest - _NEGLIGIBLE:
                self._measure_curvature(peak)
            self._peaks[theta], self._logs[theta] = peak, self._log_volume - value
        return self._logs[theta]

    def _minimise(self, theta: float) -> tuple[float, np.ndarray]:
        """Minus the log density at its peak for this θ, and that peak."""
        nearest = min(self._peaks, key=lambda known: abs(known - theta), default=None)
        start = (self._start if nearest is None else self._peaks[nearest]).copy()
        start[0] = theta
        size = self._density.problem.rows.size
        if size >= LONG:
            return self._minimise_preconditioned(start)
        reach = np.full(start.size, np.inf)
        reach[0] = 0.0
        return self._density.minimise(start, start - reach, start + reach, 1e-4 / size)

    def _minimise_preconditioned(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        """The same by the latest Hessian, which saves most of the passes over a long series."""
        if self._hessian is None:
            self._measure_curvature(start)
        assert self._hessian is not None
        curvatures, axes = np.linalg.eigh(self._hessian)
        # The optimiser's steps are at most a few units, and peaks may be many widths apart.
        root = np.zeros((start.size, start.size - 1))
        root[1:] = axes / np.sqrt(np.maximum(abs(curvatures) / 400, 1.0))

        def function(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._density.neg_log_density(start + root @ z)
            return value, gradient @ root

        reach = np.full(start.size - 1, np.inf)
        tolerance = 1e-3 / self._density.problem.rows.size
        best = bfgs.minimise(function, np.zeros(reach.size), -reach, reach, tolerance)
        return function(best)[0], start + root @ best

    def _measure_curvature(self, point: np.ndarray) -> None:
        function = self._density.neg_log_density
        gradients = np.array([function(x)[1][1:] for x in (point, *(point + self._steps))])
        hessian = (gradients[1:] - gradients[0]) / _STEP
        self._hessian = (hessian + hessian.T) / 2
        curvatures = np.maximum(np.linalg.eigvalsh(self._hessian), _LEAST_CURVATURE)
        self._log_volume = -0.5 * float(np.log(curvatures).sum())


def log_bayes_factor(
    problem: Problem, estimates: Mapping[str, float], quantile: Callable[[float], float]
) -> float | None:
    """The natural logarithm, for the prior of θ that has this ``quantile`` function.

    It is None if the density is not finite near the ``estimates`` of the parameters.
    """
    marginal = MarginalLikelihood(problem, estimates)
    below, above = 0.0, 1.0
    for _ in range(36):  # find the estimate's place in the prior, where there may be a narrow peak
        middle = (below + above) / 2
        below, above = (middle, above) if quantile(middle) < estimates["theta"] else (below, middle)
    # Going outward from the estimate, each search starts near its peak.
    nodes = sorted({below, *_FIRST_NODES}, key=lambda u: abs(u - below))
    logs, null = [marginal(quantile(u)) for u in nodes], marginal(0.0)
    if min(null, max(logs)) < -INVALID / 2:
        return None
    if below not in _FIRST_NODES and abs(nodes[1] - below) < 0.02 and abs(logs[1] - logs[0]) < 0.1:
        del nodes[0]  # so close a pair would turn the optimiser's error into curvature
    return log_integral(lambda u: marginal(quantile(u)) - null, sorted(nodes))


def log_integral(log_function: Callable[[float], float], first_nodes: list[float]) -> float:
    """The log of the integral of a function, from the first of some sorted nodes to the last.

    Its logarithm is interpolated by parabolas, and nodes are added where those from the left and
    from the right disagree. The tolerance grows for a logarithm that is far from 0.
    """
    nodes, logs = list(first_nodes), [log_function(u) for u in first_nodes]
    while True:
        top = max(logs)
        heights, widths = np.maximum(np.array(logs) - top, -1e12), np.diff(nodes)
        rises = np.diff(heights)
        inner = np.diff(rises / widths) / (widths[1:] + widths[:-1])  # second divided differences
        left, right = np.append(inner[0], inner), np.append(inner, inner[-1])
        milder = np.where(abs(left) < abs(right), left, right)
        bends = np.array([milder, left, right, 0 * left]) * widths**2
        curves = heights[:-1, None] + rises[:, None] * _FRACTIONS + bends[..., None] * _PARABOLA
        best, by_left, by_right, by_line = np.exp(np.minimum(curves, 5.0)) * widths[:, None]
        errors = abs(by_left - by_right) + abs(best - by_line) / 2
        # At either end there may be a cusp, which no parabola foresees.
        errors[0] += abs(by_line[0, 0] - by_line[0, -1]) * (1 - _FRACTIONS)
        errors[-1] += abs(by_line[-1, 0] - by_line[-1, -1]) * _FRACTIONS
        total, by_interval = float((best @ _WEIGHTS).sum()), errors @ _WEIGHTS
        result = top + math.log(total)
        allowed = _TOLERANCE * max(1.0, result / 5) ** 2 * total
        if by_interval.sum() < allowed or len(nodes) >= _MOST_NODES:
            return result
        k = by_interval.argmax()
        node = float(nodes[k] + widths[k] * min(max(_FRACTIONS[errors[k].argmax()], 0.1), 0.9))
        if node in nodes:  # the interval is as narrow as rounding allows
            return result
        place = bisect(nodes, node)
        nodes.insert(place, node)
        logs.insert(place, log_function(node))
