"""The posterior of one band's time shift against the others, under a damped random walk.

The others keep their lags, and the ratios of their amplitudes. The timescale, the amplitudes and
the band's noise are integrated by importance sampling, and the two levels exactly.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...core.fast.lag_scan import slide
from ...core.fast.simd import LANES
from ...data.quantiles import median, tops
from ...model.parameterisation import Parameterisation, constant
from ...model.problem import Problem
from ...model.transforms import Logit, Softplus
from ..importance import Component, Sample, log_ratio, log_sum
from ..quadrature.integrand import prior_transform

_FEWEST, _MOST = 200, 3000  # shifts in the first scan
_NODES = 64  # shifts over which importance sampling sums
_WANTED = 200  # its effective sample size
_AVERAGED = 8 * LANES  # draws whose curves are averaged
_CORRECTED = 200  # shifts at which the rough curve is corrected, and as many again in its tails
_UNRELATED = np.array([1e5])  # in baselines: a shift that leaves nothing in common
# The scan tries each of these multiples of the band's amplitude with each added jitter.
_AMPLITUDES, _JITTERS = (0.1, 0.4, 0.63, 0.8, 1.0, 1.25, 1.6, 2.5), (0.0, 0.12, 0.35, 1.0)

LogPrior = Callable[[np.ndarray], np.ndarray]


class Curve(NamedTuple):
    """The log posterior density at ``shifts``, and the log Bayes factor against no relation."""

    shifts: np.ndarray
    logs: np.ndarray
    log_factor: float

    @property
    def masses(self) -> np.ndarray:
        return np.exp(self.logs) * _widths(self.shifts)


def _widths(shifts: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([shifts[:1], (shifts[1:] + shifts[:-1]) / 2, shifts[-1:]]))


def _quantile_indices(cumulative: np.ndarray, count: int) -> np.ndarray:
    """The index of the middle of each of ``count`` equal parts of a ``cumulative`` sum."""
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])


class Slider:
    """The ``band`` against the ``others``, near the ``estimates``, in a Gaussian problem."""

    def __init__(
        self, problem: Problem, band: int, others: Collection[int], estimates: Mapping[str, float]
    ) -> None:
        self.problem, self.band, self.estimates = problem, band, dict(estimates)
        spec = problem.spec
        draws, seen = problem.draws(estimates), problem.mask_variance == 0
        in_band = problem.bands == band
        times = problem.times - problem.times[0] - problem.per_row(draws, "lag")[0] * ~in_band
        rest = np.flatnonzero(seen & np.isin(problem.bands, list(others)))
        rest = rest[np.argsort(times[rest], kind="stable")]
        self.index = np.append(rest, np.flatnonzero(seen & in_band))
        self.times, self.split = times[self.index], rest.size
        self.x = (problem.rows.values - problem.mean(draws)[0])[self.index]
        sds, lead = spec.members("sd"), max(others, key=lambda b: problem.data_scales.weights[b])
        self.sds, self.followers = (sds[lead], sds[band]), [sds[b] for b in others if b != lead]
        self.levels = [self._level_width(spec.members("mu")[b]) for b in (lead, band)]
        noisy = {band, *others} if len(others) == 1 else {band}
        noise = [name for part in spec.noise.components for name in spec.members(part.name)]
        noise = [name for name in noise if spec.parameters[name].band in noisy]
        # The followers scale with the lead's amplitude, so that stays fixed if one of them is.
        lead_is_free = all(name in problem.priors for name in self.followers)
        names = ["tau", "phi", *(self.sds if lead_is_free else self.sds[1:]), *noise]
        self.transforms = {n: prior_transform(problem, n) for n in names if n in problem.priors}
        self.coordinates = Parameterisation(
            problem, {name: constant(one) for name, one in self.transforms.items()}
        )

    def _level_width(self, mu: str) -> float:
        """The width of a normal prior that approximates that of a band's level ``mu``."""
        problem = self.problem
        spread = problem.data_scales.bands[problem.spec.parameters[mu].band].spread
        if (prior := problem.priors.get(mu)) is None:
            return 1e-6 * spread
        return prior.arguments[1] if prior.family == "Normal" else 3 * spread

    def _loglik(self, changes: Mapping[str, np.ndarray], shifts: np.ndarray) -> np.ndarray:
        """Relative log L (S, J) after ``changes`` (S,) to the estimates; `LANES` divides S."""
        problem, lead = self.problem, self.sds[0]
        values = self.estimates | dict(changes)
        for name in self.followers:
            values[name] = self.estimates[name] * values[lead] / self.estimates[lead]
        if "phi" in changes:
            values["tau"] = -problem.series.time_unit / np.log(values["phi"])
        draws, channels = problem.draws(values), problem.channels[self.index]
        sd = problem.per_row(draws, "sd", channels)
        r = problem.variances(draws, problem.quoted[self.index], channels)
        x, r = self.x / sd, np.clip(r / sd**2, 1e-12, 1e100)
        levels = np.square([draws[n] / w for n, w in zip(self.sds, self.levels, strict=True)])
        logs = []
        for start in range(0, draws.size, LANES):
            part = slice(start, start + LANES)
            rows, rates = (x[part].T.copy(), r[part].T.copy()), 1 / draws["tau"][part]
            precisions = levels[:, part].copy()
            logs.append(slide(self.times, self.split, *rows, rates, precisions, shifts).T)
        return np.nan_to_num(np.vstack(logs), nan=-np.inf) - np.log(sd).sum(axis=1)[:, None]

    def _trials(self) -> dict[str, np.ndarray]:
        """The combinations of the band's amplitude and jitter that `scan` tries."""
        problem, estimates = self.problem, self.estimates
        amplitude, added = (grid.ravel() for grid in np.meshgrid(_AMPLITUDES, _JITTERS))
        trials = {"tau": np.full(added.size, estimates["tau"])}
        scatter = problem.data_scales.bands[self.band].scatter
        for name in self.transforms:
            declared = problem.spec.parameters[name]
            if name == self.sds[1]:
                trials[name] = estimates[name] * amplitude
            elif declared.vector == "jitter" and declared.band == self.band:
                trials[name] = np.hypot(estimates[name], added * scatter)
        return trials

    def scan(self, low: float, high: float, log_prior: LogPrior) -> tuple[Curve, dict[str, float]]:
        """A rough curve, on shifts that resolve its peaks; and the best of the `_trials`."""
        gap = min(median(np.diff(np.unique(part))) for part in np.split(self.times, [self.split]))
        shifts = np.linspace(low, high, int(np.clip(2 * (high - low) / gap, _FEWEST, _MOST)))
        trials, grid = self._trials(), np.empty(0)
        logs = np.empty((len(_AMPLITUDES) * len(_JITTERS), 0))
        for depth in range(14):
            logs = np.hstack([logs, self._loglik(trials, shifts) + log_prior(shifts)])
            grid = np.append(grid, shifts)
            order = np.argsort(grid)
            grid, logs = grid[order], logs[:, order]
            profile = logs.max(axis=0)
            higher = np.maximum(profile[1:], profile[:-1])
            shares = np.exp((higher - profile.max()) / 2) * np.diff(grid)
            coarse = shares > 0.01 * shares.sum()
            for top in tops(profile, 12) if depth < 3 else ():
                coarse[max(top - 1, 0) : top + 1] = True
            shifts = ((grid[1:] + grid[:-1]) / 2)[coarse]
            if not shifts.size:
                break
        lane = logs[:, profile.argmax()].argmax()
        return Curve(grid, profile, math.nan), {name: float(x[lane]) for name, x in trials.items()}

    def _values(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        values, log_prior = self.coordinates.with_log_prior(points.T)
        moved = {name: values[name] for name in self.transforms}
        tau = np.full(len(points), self.estimates["tau"])
        return {"tau": tau} | moved, np.full(len(points), log_prior)

    def _sample(self, shifts: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Sample:
        def density(points: np.ndarray) -> np.ndarray:
            values, log_prior = self._values(points)
            return log_sum(self._loglik(values, shifts) + weights)[:, None] + log_prior[:, None]

        names = list(self.transforms)
        centre = self.coordinates.point(self.estimates, np.tile([-30.0, 30.0], (len(names), 1)))
        root = 0.15 * np.eye(len(names))
        for k, (name, transform) in enumerate(self.transforms.items()):
            if isinstance(transform, Softplus):
                centre[k] = max(transform.coordinate(max(self.estimates[name], 1e-300)), -1)
                root[k, k] = 1.0
            elif isinstance(transform, Logit):
                centre[k] = np.clip(centre[k], -6, 12)
            if names[0] in ("tau", "phi"):  # the amplitudes grow with the timescale
                root[k, 0] = 0.6 if k == 0 else 0.3 * (name in self.sds)
        seeds = [Component(centre, root), Component(centre, 3 * root)]
        return Sample(density, seeds, rng).refined(_WANTED if shifts.size > 1 else 50, 25)

    def posterior(self, rough: Curve, log_prior: LogPrior, rng: np.random.Generator) -> Curve:
        """The posterior on the shifts of a `scan`."""
        shifts, widths = rough.shifts, _widths(rough.shifts)
        priors = log_prior(shifts) - log_sum(log_prior(shifts) + np.log(widths))
        tempered = 0.4 * (rough.logs - rough.logs.max())
        cumulative = np.cumsum(np.exp(tempered) * widths)
        nodes, counts = np.unique(_quantile_indices(cumulative, _NODES), return_counts=True)
        weights = priors[nodes] + np.log(counts * cumulative[-1] / _NODES) - tempered[nodes]
        related = self._sample(shifts[nodes], weights, rng)
        apart = self._sample(_UNRELATED * self.problem.series.baseline, np.zeros(1), rng)

        # Each draw of the other parameters gives a whole curve, and those are averaged.
        tails = np.flatnonzero(tempered > -12)
        tails = tails[:: 1 + tails.size // _CORRECTED]
        near = np.union1d(_quantile_indices(cumulative, _CORRECTED), tails)
        draws, _ = self._values(related.resampled(_AVERAGED))
        each = self._loglik(draws, shifts[near]) + priors[near]
        each -= log_sum(each + np.log(_widths(shifts[near])))[:, None]
        change = np.maximum(log_sum(each, 0) - math.log(_AVERAGED), -1e300) - rough.logs[near]
        logs = rough.logs + np.interp(shifts, shifts[near], change)
        logs = np.maximum(logs, logs.max() - 40)
        return Curve(shifts, logs, log_ratio(related, apart))

    def overlap(self, shift: float) -> tuple[float, bool]:
        """The share of rows with one of the other side nearby; and whether gaps take most others.

        The sides are the band and the rest; the one that is better covered counts.
        """
        rest, band = self.times[: self.split], self.times[self.split :] - shift
        sides = []
        for one, other in ((band, rest), (rest, band)):
            reach = 2 * np.quantile(np.diff(np.unique(other)), 0.8)
            before = np.searchsorted(other, one - reach)
            near = np.searchsorted(other, one + reach, "right") > before
            inside = (one > other[0]) & (one < other[-1])
            in_gaps = (inside & ~near).sum() > (~inside & ~near).sum()
            sides.append((float(near.mean()), bool(in_gaps)))
        return max(sides)
