"""The posterior of one band's lag behind the reference, from those two bands alone.

At each trial lag the other parameters are optimised, and integrated out by Laplace's approximation.
Trial lags are added until they resolve the peaks. Importance sampling then corrects the mass of
each mode. A negative correlation has a curve of its own.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...data.quantiles import tops
from ...model.problem import Problem
from ..importance import log_sum
from .modes import ShiftMode, split_modes
from .profile import Optimum, Profile

_EVEN_NODES = 41  # trial lags that are spread evenly over the range
_MOST_SHIFTS = 3000  # at which the density is evaluated without optimising, to find narrow peaks
_PEAKS = 6  # that are followed up
_NEGLIGIBLE = 14.0  # how far below its highest value the log density need not be accurate
_DRAWS = 1200  # of importance sampling, for a whole curve
_UNRELATED = 1e5  # in baselines: a lag that leaves the bands nothing in common
_FIRST_LOADING = 0.9


class PairMode(NamedTuple):
    """A mode of the lag, with its ``sign`` of the correlation and its likeliest ``values``."""

    shift: ShiftMode
    sign: int
    log_mass: float
    values: dict[str, float]


class PairScan(NamedTuple):
    """The ``modes``, the likeliest first; and the posterior ``density`` at trial ``lags``.

    ``log_factor`` is the log Bayes factor against the same two series without any relation.
    """

    modes: list[PairMode]
    lags: np.ndarray
    density: np.ndarray
    log_factor: float


def _trapezoid_weights(lags: np.ndarray) -> np.ndarray:
    """The weights of the trapezoidal rule; or 1, for a single lag."""
    if lags.size == 1:
        return np.ones(1)
    return np.diff(np.concatenate([lags[:1], (lags[1:] + lags[:-1]) / 2, lags[-1:]]))


def _log_mean(logs: np.ndarray) -> float:
    return float(log_sum(logs)) - math.log(logs.size)


class _LagProfile:
    """The optima at trial lags between two ``ends``, for one ``sign`` of the correlation."""

    def __init__(
        self, problem: Problem, estimates: Mapping[str, float], ends: tuple[float, float], sign: int
    ) -> None:
        reference, band = problem.spec.bands.names
        self.problem, self.sign, self.ends = problem, sign, ends
        lag, loading = f"lag[{band}]", f"loading[{band}]"
        self.prior = problem.priors.get(lag)
        windows = (
            {loading: sign_window(problem, loading, sign)} if loading in problem.priors else {}
        )
        self.profile = Profile(problem, [lag] if self.prior else [], windows)
        guesses = {f"loading[{reference}]": _FIRST_LOADING, loading: sign * _FIRST_LOADING}
        self.start = self.profile.point({**estimates, **guesses})
        self.optima: dict[float, Optimum] = {}

    @property
    def lags(self) -> np.ndarray:
        return np.array(sorted(self.optima))

    def _log_prior(self, lags: np.ndarray) -> np.ndarray:
        if self.prior is None:
            return np.zeros(lags.size)
        logs = self.prior.log_density(lags) + np.zeros(lags.size)
        return np.nan_to_num(logs, nan=-1e300, neginf=-1e300)

    def log_densities(self) -> np.ndarray:
        """The log density of the optimum at each of the `lags`, with the lag's own prior."""
        lags = self.lags
        return np.array([self.optima[lag].log_density for lag in lags]) + self._log_prior(lags)

    def _try(self, lag: float, *starts: np.ndarray) -> None:
        """Optimise at a lag from the best of these ``starts``, and keep that if it is a gain."""
        moved = [self.profile.moved(start, lag) for start in starts]
        optimum = self.profile.optimum(
            max(moved, key=self.profile.log_density) if moved[1:] else moved[0]
        )
        if lag not in self.optima or optimum.log_density > self.optima[lag].log_density:
            self.optima[lag] = optimum

    def explore(self) -> None:
        """Trial lags over the whole range, and at the peaks of a finer and cheaper scan."""
        low, high = self.ends
        previous = self.start
        for lag in np.unique(np.linspace(low, high, _EVEN_NODES)).tolist():
            self._try(lag, self.start, previous)
            previous = self.optima[lag].point
        if low < high:
            count = int(np.clip(2 * (high - low) / self.profile.lag_unit, 200, _MOST_SHIFTS))
            shifts = np.linspace(low, high, count)
            log_densities = [
                self.profile.log_density(self.profile.moved(self.start, x)) for x in shifts
            ]
            for lag in shifts[tops(log_densities + self._log_prior(shifts), _PEAKS)].tolist():
                self._try(lag, self.start)

    def restart_neighbours(self, floor: float) -> None:
        """Optimise each trial lag again from a neighbour above the ``floor``, if that differs."""
        for lags in (self.lags.tolist(), self.lags.tolist()[::-1]):
            for last, lag in pairwise(lags):
                known, offered = self.optima[lag], self.optima[last]
                differs = abs(offered.point - known.point)[self.profile.count :].max(initial=0) > 1
                if differs and offered.log_density + self._log_prior(np.array([last]))[0] > floor:
                    self._try(lag, offered.point)

    def refine(self, floor: float) -> None:
        """Halve the intervals that have much of the mass, or may hide a peak above a ``floor``."""
        for _ in range(16):
            lags, log_densities = self.lags, self.log_densities()
            floor = max(floor, log_densities.max() - _NEGLIGIBLE)
            higher, rises = (
                np.maximum(log_densities[1:], log_densities[:-1]),
                abs(np.diff(log_densities)),
            )
            shares = np.exp((higher - log_densities.max()) / 2) * np.diff(lags)
            is_coarse = (shares > 0.04 * shares.sum()) & (higher > floor)
            for top in tops(log_densities, _PEAKS):
                near = slice(max(top - 1, 0), top + 1)
                is_coarse[near] |= (rises[near] > 1.5) & (higher[near] + rises[near] / 2 > floor)
            if not is_coarse.any():
                return
            for k in np.flatnonzero(is_coarse):
                left, right = self.optima[lags[k]], self.optima[lags[k + 1]]
                self._try(float(lags[k] + lags[k + 1]) / 2, left.point, right.point)

    def integrated(self, rng: np.random.Generator) -> tuple[list[PairMode], np.ndarray]:
        """The modes, and the log of the posterior density at the `lags`, not normalised."""
        lags, logs, profile = self.lags, self.log_densities(), self.profile
        points = [self.optima[lag].point for lag in lags]
        near = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        roots = {k: profile.covariance_factor(points[k]) for k in near}
        logs += np.interp(
            lags, lags[near], [log_determinant for _, log_determinant in roots.values()]
        )
        log_masses = logs + np.log(_trapezoid_weights(lags))
        masses, modes, corrections = np.exp(log_masses - log_masses.max()), [], []
        for shift in split_modes(lags, logs, masses):
            inside = near[(lags[near] >= shift.extent[0]) & (lags[near] <= shift.extent[1])]
            if not inside.size:
                continue
            count = int(_DRAWS * max(shift.probability, 0.25))
            counts = rng.multinomial(count, masses[inside] / masses[inside].sum())
            weights = [
                profile.log_weights(points[k], roots[k][0], draws, rng)
                for k, draws in zip(inside, counts, strict=True)
                if draws
            ]
            corrections.append(_log_mean(np.concatenate(weights)))
            log_mass = float(log_sum(log_masses)) + math.log(shift.probability) + corrections[-1]
            values = profile.values(self.optima[shift.peak].point)
            modes.append(PairMode(shift, self.sign, log_mass, values))
        nearest = abs(lags - np.array([[mode.shift.peak] for mode in modes])).argmin(axis=0)
        return modes, logs + np.array(corrections)[nearest]

    def log_evidence_unrelated(self, rng: np.random.Generator) -> float:
        """The log evidence of the bands without any relation, from the best of several starts."""
        profile, far = self.profile, _UNRELATED * self.problem.series.baseline
        best = [self.optima[lag].point for lag in self.lags[tops(self.log_densities(), 3)]]
        starts = [self.start, *best, *(self.optima[end].point for end in self.ends)]
        optima = [profile.optimum(profile.moved(start, far)) for start in starts]
        evidences = []
        for log_density, point in {round(one.log_density): one for one in optima}.values():
            root, log_determinant = profile.covariance_factor(point)
            correction = _log_mean(profile.log_weights(point, root, _DRAWS // 3, rng))
            evidences.append(log_density + log_determinant + correction)
        return max(evidences)


def sign_window(problem: Problem, loading: str, sign: int) -> list[float]:
    """The part of a loading's prior that has this sign. It is empty if the low end is not lower."""
    low, high = problem.priors[loading].support
    return [max(low, 0.0), high] if sign > 0 else [low, min(high, 0.0)]


def _signs(problem: Problem) -> list[int]:
    loading = f"loading[{problem.spec.bands.names[1]}]"
    if loading not in problem.priors:
        return [1 if problem.constants.get(loading, 1.0) >= 0 else -1]
    return [sign for sign in (1, -1) if np.diff(sign_window(problem, loading, sign))[0] > 0]


def scan_pair(
    problem: Problem,
    estimates: Mapping[str, float],
    ends: tuple[float, float],
    rng: np.random.Generator,
) -> PairScan:
    """Scan a Gaussian ``problem`` of two bands between two lags, from first ``estimates``.

    If the model has no lag to fit, both ``ends`` are 0, and there is no Bayes factor.
    """
    curves = [_LagProfile(problem, estimates, ends, sign) for sign in _signs(problem)]
    for curve in curves:
        curve.explore()
    for improve in (
        _LagProfile.restart_neighbours,
        _LagProfile.refine,
        _LagProfile.restart_neighbours,
    ):
        for curve in curves:
            improve(curve, max(one.log_densities().max() for one in curves) - _NEGLIGIBLE)
    highest = max(curve.log_densities().max() for curve in curves)
    kept = [curve for curve in curves if curve.log_densities().max() > highest - _NEGLIGIBLE]
    lags, modes, logs = np.unique(np.concatenate([curve.lags for curve in kept])), [], []
    for curve in kept:
        more, log_curve = curve.integrated(rng)
        modes += more
        logs.append(np.interp(lags, curve.lags, log_curve))
    log_evidence = float(log_sum(np.array([mode.log_mass for mode in modes])))
    log_factor = math.nan
    if curves[0].prior is not None:
        apart = [curve.log_evidence_unrelated(rng) for curve in curves]
        log_factor = log_evidence - float(log_sum(np.array(apart)))
    modes = [mode._replace(log_mass=mode.log_mass - log_evidence) for mode in modes]
    density = np.exp(log_sum(np.array(logs), 0) - log_evidence)
    return PairScan(sorted(modes, key=lambda mode: -mode.log_mass), lags, density, log_factor)
