"""The function whose lowest point is the mode, put together from a model's parts."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from ..core.epochs import pool
from ..model.parameter import Axis
from ..model.problem import Problem

THETA = 1  # the position of the second axis of the process's survey
_FLOOR = 1e-8  # added to a fitted variance before its logarithm, so that 0 is a finite bound


def _variance_axis(name: str, unit: float) -> Axis:
    return Axis(
        name,
        lambda value: np.log((value / unit) ** 2 + _FLOOR),
        lambda at: (at[name] ** 2 + _FLOOR * unit**2) / (2 * max(at[name], 1e-150 * unit)),
        math.log(_FLOOR),
        10,
    )


def _term_axis(name: str, rough: float, unit: float) -> Axis:
    return Axis(name, lambda value: (value - rough) / unit, lambda at: unit)


class Surface:
    """−log L, less the log of the user's own priors, on values of unit scale.

    For ``screening``, the search stops sooner.

    A point holds the coordinates of the process, then the log of each variance of the noise, then
    the coefficients of the mean.
    """

    def __init__(self, problem: Problem, screening: bool = False) -> None:
        parts, own = problem.parts, problem.settings.own_priors
        self.problem, self.scale = problem, problem.scales.scatter
        self.search = parts.process.search(problem.series, self.scale, set(own))
        self.terms = np.ascontiguousarray(problem.design.T)
        self.rough = np.array(list(problem.rough.values()))
        self.y = (problem.rows.values - self.rough @ self.terms) / self.scale
        self.r = (parts.noise.constant(problem.quoted) + problem.veil) / self.scale**2
        self.patterns = np.empty((len(parts.noise.components), self.y.size))
        self.units: dict[str, float] = {}  # the value at which a variance is usually 1
        for row, (parameter, pattern, _) in zip(self.patterns, parts.noise.components, strict=True):
            usual = pattern(problem.scales.usual_variance)
            row[:] = pattern(problem.quoted) / usual
            self.units[parameter.name] = self.scale / math.sqrt(usual)
        self.axes = [
            *self.search.axes,
            *(_variance_axis(name, unit) for name, unit in self.units.items()),
            *(_term_axis(name, rough, self.scale) for name, rough in problem.rough.items()),
        ]
        self.process = slice(len(self.search.axes))
        self.noise = slice(self.process.stop, self.process.stop + len(self.units))
        self.mean = slice(self.noise.stop, None)
        self.tolerance = 1e-5 / self.y.size if screening else 1e-13
        self.priors = {
            k: problem.priors[axis.name]
            for k, axis in enumerate(self.axes)
            if axis.name in own and axis.name in problem.priors
        }
        self.bounds = np.array([self._bounds(k, axis) for k, axis in enumerate(self.axes)])

    def _bounds(self, k: int, axis: Axis) -> np.ndarray:
        with np.errstate(divide="ignore"):
            if axis.name in self.problem.held:
                return np.full(2, axis.of(self.problem.held[axis.name]))
            if k not in self.priors:
                return np.array([axis.low, axis.high])
            ends = [axis.of(np.float64(end)) for end in self.priors[k].support]
        # Just inside the support, where the density of a Beta or the like is still finite.
        return np.clip(ends, axis.low, axis.high) + np.array([1e-8, -1e-8])

    @staticmethod
    def _variances(logs: np.ndarray) -> np.ndarray:
        variances = np.exp(logs) - _FLOOR
        return np.where(variances > 1e-9 * _FLOOR, variances, 0.0)

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter at a point, in the user's units."""
        noise = np.sqrt(self._variances(point[self.noise])) * list(self.units.values())
        mean = self.rough + self.scale * point[self.mean]
        names = *self.units, *self.problem.rough
        others = dict(zip(names, [*noise.tolist(), *mean.tolist()], strict=True))
        return self.search.values(point[self.process]) | others | self.problem.fixed

    def likelihood(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """log L of the scaled values, and its gradient."""
        x, r = self.y - point[self.mean].dot(self.terms), self.r
        if self.units:
            r = r + self._variances(point[self.noise]).dot(self.patterns)
        slope = np.empty(point.size)
        value, slope[self.process], d_x, d_r = self._by_row(point[self.process], x, r)
        if self.units:
            slope[self.noise] = self.patterns.dot(d_r) * np.exp(point[self.noise])
        slope[self.mean] = -self.terms.dot(d_x)
        return value, slope

    def _by_row(
        self, point: np.ndarray, x: np.ndarray, r: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        rows = self.problem.rows
        if not rows.grouped:
            return self.search.likelihood(point, x, r)
        means, variances, gain, share, d_x, d_r = pool(x, np.maximum(r, 1e-12), rows.ends)
        value, slope, by_mean, by_variance = self.search.likelihood(point, means, variances)
        pull = by_mean[rows.epochs] * share
        return (
            value + gain,
            slope,
            pull + d_x,
            pull * d_x + by_variance[rows.epochs] * share**2 + d_r,
        )

    def loglik(self, point: np.ndarray) -> float:
        """log L of the values as the source has them."""
        rescaling = self.problem.log_jacobian.sum() - self.y.size * math.log(self.scale)
        return float(self.likelihood(point)[0] + rescaling)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self.likelihood(point)
        at = self.values(point) if self.priors else {}
        for k, prior in self.priors.items():
            logp, d_logp = prior.density(at[self.axes[k].name])
            value += logp
            slope[k] += d_logp * self.axes[k].stretch(at)
        return (-value, -slope) if math.isfinite(value) else (1e100, np.zeros(point.size))

    def descend(self, start: np.ndarray, hold: int | None = None) -> tuple[float, np.ndarray]:
        """The lowest value that L-BFGS-B reaches from ``start``, and its point."""
        point = np.clip(start, *self.bounds.T)
        free = (self.bounds[:, 0] < self.bounds[:, 1]) & (np.arange(point.size) != hold)

        def reduced(part: np.ndarray) -> tuple[float, np.ndarray]:
            point[free] = part
            value, slope = self(point)
            return value, slope[free]

        if free.any():
            options = {"ftol": self.tolerance, "gtol": 1e-6, "maxcor": 20, "maxls": 40}
            bounds = self.bounds[free]
            point[free] = minimize(
                reduced, point[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
        return self(point)[0], point

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Heights (I, J) and their points. The survey fits the first free variance as it goes."""
        low, high = self.bounds[self.noise].T
        off = [
            (c.off / self.units[c.parameter.name]) ** 2 for c in self.problem.parts.noise.components
        ]
        variances, adapted = (
            np.where(low < high, off, self._variances(low)),
            np.flatnonzero(low < high)[:1],
        )
        variances[adapted] = 0
        r = self.r + variances @ self.patterns
        extra = self.patterns[adapted].sum(axis=0)
        x, rows = self.y, self.problem.rows
        if rows.grouped:  # plain means are good enough for a start
            x, r, extra = (np.add.reduceat(v, rows.starts) / rows.counts for v in (x, r, extra))
            r, extra = r / rows.counts, extra / rows.counts
        height, process, amount = self.search.survey(self.bounds[self.process], x, r, extra)
        points = np.zeros((*height.shape, len(self.axes)))
        points[..., self.process], points[..., self.noise] = process, np.log(variances + _FLOOR)
        points[..., self.noise.start + adapted] = np.log(amount[..., None] + _FLOOR)
        points = np.clip(points, *self.bounds.T)
        if self.problem.settings.own_priors:  # which the survey does not know of
            height = np.apply_along_axis(lambda point: -self(point)[0], -1, points)
        return height, points

    def starts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Starting points from the survey: its peaks, and the best on each edge of θ."""
        height, points = self._survey()
        padded = np.pad(height, 1, constant_values=-np.inf)
        around = [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        found = np.argwhere((height >= np.max(around, axis=0)) & (height >= height.max() - 5))
        peaks = [points[i, j] for i, j in found[np.argsort(-height[*found.T], kind="stable")][:4]]
        if self.priors:
            peaks.append(peaks[0].copy())
            for k, prior in self.priors.items():
                if (draws := prior.draw(np.random.default_rng(0), 51)) is not None:
                    with np.errstate(divide="ignore"):
                        peaks[-1][k] = self.axes[k].of(np.median(draws))
        edges = [0, -1] if height.shape[1] > 1 else []
        return peaks, [points[height[:, j].argmax(), j] for j in edges]

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.array([axis.of(np.float64(values[axis.name])) for axis in self.axes])

    def lowest_peak(self) -> np.ndarray:
        """The best point from the survey's peaks alone, for when the edges need no verdict."""
        return min(map(self.descend, self.starts()[0]), key=lambda found: found[0])[1]

    def lowest(self) -> tuple[np.ndarray, float]:
        """The best point from every start, and the evidence against the worse edge of θ."""
        peaks, edges = self.starts()
        on_edges = [self.descend(start, THETA) for start in edges]
        position = np.arange(len(self.axes))
        # The likelihood is nearly flat in the log of a variance near 0, so try that edge outright.
        without = [np.where(position == k, -np.inf, peaks[0]) for k in position[self.noise]]
        starts = [*peaks, *(point for _, point in on_edges), *without]
        value, point = min(map(self.descend, starts), key=lambda found: found[0])
        # An edge that the optimiser only crept toward is taken if it is as good.
        for k, side in ((THETA, 1), *((k, 0) for k in position[: self.noise.stop])):
            trial = np.where(position == k, self.bounds[k, side], point)
            if self(trial)[0] <= value + 1e-7:
                point = trial
        return point, max((edge - value for edge, _ in on_edges), default=math.nan)
