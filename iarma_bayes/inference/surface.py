"""The function whose lowest point is the mode, put together from a model's parts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import descent
from ..core.climb import FLOOR, variance
from ..model.parameter import Axis
from ..model.problem import Problem
from ..model.process import Data

THETA = 1  # the position of the second axis of the process's survey


def _variance_axis(name: str, unit: float) -> Axis:
    return Axis(
        name,
        lambda value: np.log((value / unit) ** 2 + FLOOR),
        lambda at: (at[name] ** 2 + FLOOR * unit**2) / (2 * max(at[name], 1e-150 * unit)),
        math.log(FLOOR),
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
        self.data = Data(self.y, self.terms, self.r, self.patterns, problem.rows.ends)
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
        with np.errstate(divide="ignore"):
            self.bounds = np.array([self._bounds(k, a) for k, a in enumerate(self.axes)], float)

    def _bounds(self, k: int, axis: Axis) -> Any:
        if axis.name in self.problem.held:
            return [axis.of(self.problem.held[axis.name])] * 2
        if k not in self.priors:
            return axis.low, axis.high
        ends = [axis.of(np.float64(end)) for end in self.priors[k].support]
        # Just inside the support, where the density of a Beta or the like is still finite.
        return np.clip(ends, axis.low, axis.high) + np.array([1e-8, -1e-8])

    def values(self, point: np.ndarray) -> dict[str, float]:
        """Every parameter at a point, in the user's units."""
        logs = zip(point[self.noise], self.units.values(), strict=True)
        noise = [math.sqrt(variance(log)) * unit for log, unit in logs]
        mean = self.rough + self.scale * point[self.mean]
        names = *self.units, *self.problem.rough
        others = dict(zip(names, [*noise, *mean.tolist()], strict=True))
        return self.search.values(point[self.process]) | others | self.problem.fixed

    def loglik(self, point: np.ndarray) -> float:
        """log L of the values as the source has them."""
        rescaling = self.problem.log_jacobian.sum() - self.y.size * math.log(self.scale)
        return float(self.search.likelihood(point, self.data)[0] + rescaling)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self.search.likelihood(point, self.data)
        at = self.values(point) if self.priors else {}
        for k, prior in self.priors.items():
            logp, d_logp = prior.density(at[self.axes[k].name])
            value += logp
            slope[k] += d_logp * self.axes[k].stretch(at)
        return (-value, -slope) if math.isfinite(value) else (1e100, np.zeros(point.size))

    def descend(self, start: np.ndarray, hold: int | None = None) -> tuple[float, np.ndarray]:
        """The lowest value that is reached from ``start``, and its point."""
        low, high = self.bounds.T.copy()
        if hold is not None:
            low[hold] = high[hold] = min(max(start[hold], low[hold]), high[hold])
        if not self.priors:
            return self.search.climb(start, low, high, self.tolerance, self.data)
        state = descent.begin(start, low, high)
        while descent.advance(state, *self(state[descent.TRIAL, : start.size]), self.tolerance):
            pass
        return self(point := state[descent.BEST, : start.size])[0], point

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Heights (I, J) and their points. The survey fits the first free variance as it goes."""
        low, high = self.bounds[self.noise].T
        off = [
            (c.off / self.units[c.parameter.name]) ** 2 for c in self.problem.parts.noise.components
        ]
        variances, adapted = (
            np.where(low < high, off, [*map(variance, low)]),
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
        points[..., self.process], points[..., self.noise] = process, np.log(variances + FLOOR)
        points[..., self.noise.start + adapted] = np.log(amount[..., None] + FLOOR)
        points = np.clip(points, *self.bounds.T)
        if self.problem.settings.own_priors:  # which the survey does not know of
            height = np.apply_along_axis(lambda point: -self(point)[0], -1, points)
        return height, points

    def starts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Starting points from the survey: its peaks, and the best on each edge of θ."""
        height, points = self._survey()
        padded = np.full(np.add(height.shape, 2), -np.inf)
        padded[1:-1, 1:-1] = height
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
        if (cornered := (point == 0) & (position <= THETA) & (self.bounds[:, 1] > 0)).any():
            inside = self.descend(point + 0.1 * cornered)  # past the cusp that gaps near 1 make
            value, point = inside if inside[0] < value - 1e-9 else (value, point)
        # An edge that the optimiser only crept toward is taken if it is as good.
        for k, side in ((THETA, 1), *((k, 0) for k in position[: self.noise.stop])):
            trial = np.where(position == k, self.bounds[k, side], point)
            if self(trial)[0] <= value + 1e-7:
                point = trial
        return point, max((edge - value for edge, _ in on_edges), default=math.nan)
