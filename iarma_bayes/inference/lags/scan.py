"""Find the modes of the lags and of the correlations' signs before NUTS starts, and weigh them.

Each band is scanned against the reference alone, as a Gaussian damped random walk. With more bands,
each band's modes are then weighed again beside all the others. docs/methods.md has the method.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from ...data.series import Series
from ...model.lag_scan import BandScan, JointMode, LagMode, LagScan
from ...model.problem import Problem
from ..importance import log_sum
from .overlap import overlap
from .pair import PairMode, PairScan, scan_pair, sign_window
from .profile import Profile
from .surrogate import Surrogate

Choice = dict[int, PairMode]  # one mode of each band but the reference, by the band's number
_MOST_MODES = 8
_LEAST = 0.005  # the probability of a mode
_MOST_SHOWN = 600  # trial lags in a stored curve
_SCANS: WeakKeyDictionary[Series, dict[Hashable, LagScan]] = WeakKeyDictionary()


def with_lag_scan(problem: Problem) -> Problem:
    """The problem with its scan, if it has lags or own variation."""
    if not (settings := problem.settings).keeps_exact_times:
        return problem
    # Settings that the scan does not depend on are made alike, so that it is not repeated.
    same = replace(
        settings, model="iar", method="nuts", draws=10, tune=10, chains=1, target_accept=0.5
    )
    # The text of a PyMC distribution is rounded, so the priors themselves are part of the key.
    priors = tuple(settings.prior.items()) if isinstance(settings.prior, Mapping) else ()
    key = repr((same.to_dict(), np.flatnonzero(problem.mask_variance).tolist())), priors
    if key not in (known := _SCANS.setdefault(problem.series, {})):
        with np.errstate(all="ignore"):
            known[key] = _Scan(replace(problem, lags=None, lag_mode=None)).result()
    return problem if problem.lags is known[key] else replace(problem, lags=known[key])


def log_factor_without_lag(problem: Problem, band: int) -> float:
    """The log Bayes factor for a band's sharing any of the reference's signal, against none."""
    surrogate, rng = Surrogate(replace(problem, lags=None)), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        pair = surrogate.pair_for_detection(band)
        return scan_pair(pair, surrogate.estimates, (0.0, 0.0), rng).log_factor


def _probability(chosen: Choice) -> float:
    return math.exp(sum(mode.log_mass for mode in chosen.values()))


class _Scan:
    def __init__(self, problem: Problem) -> None:
        self.surrogate = Surrogate(problem)
        self.problem, self.bands = self.surrogate.problem, problem.spec.bands.names
        self.rng = np.random.default_rng([problem.settings.seed, 11])
        lags = {band: f"lag[{name}]" for band, name in enumerate(self.bands)}
        self.names = {band: name for band, name in lags.items() if name in self.problem.priors}
        self.ranges = {band: self._range(name) for band, name in self.names.items()}

    def _range(self, name: str) -> tuple[float, float]:
        prior, span = self.problem.priors[name], self.problem.series.baseline
        low, high = prior.support
        if math.isfinite(high - low):
            return low, high
        draws = prior.draw(np.random.default_rng(0), 2000)
        ends = (-span, span) if draws is None else (draws.min(), draws.max())
        margin = (ends[1] - ends[0]) / 2
        return max(low, ends[0] - margin), min(high, ends[1] + margin)

    def _scan(self, band: int) -> PairScan:
        """The Bayes factor always allows own variation, so that a poor fit can still be related."""
        surrogate, ends = self.surrogate, self.ranges.get(band, (0.0, 0.0))
        scan = scan_pair(surrogate.pair(band), surrogate.estimates, ends, self.rng)
        if band in self.names and not self.problem.settings.own_variation:
            pair = surrogate.pair_for_detection(band)
            with_own = scan_pair(pair, surrogate.estimates, ends, self.rng)
            return scan._replace(log_factor=with_own.log_factor)
        return scan

    def _window(self, band: int, mode: PairMode) -> list[float]:
        """Where a band's lag lies in one of its modes."""
        shift, (low, high) = mode.shift, self.ranges[band]
        margin = shift.width * (2 if len(self.bands) == 2 else 6)  # other bands can move the lag
        low = max(low, shift.extent[0] - margin, shift.boundaries[0])
        high = min(high, shift.extent[1] + margin, shift.boundaries[1])
        return [float(low), float(high)]

    def _joint_mode(self, chosen: Choice) -> tuple[JointMode, Profile, np.ndarray]:
        """The mode of all bands together, with the profile and the point of its optimum."""
        problem, signs = self.problem, {}
        values = self.surrogate.combined({band: mode.values for band, mode in chosen.items()})
        for band, mode in chosen.items():
            if (loading := f"loading[{self.bands[band]}]") in problem.priors:
                signs[loading] = sign_window(problem, loading, mode.sign)
        windows = {name: self._window(band, chosen[band]) for band, name in self.names.items()}
        inner = [np.interp([0.01, 0.99], [0, 1], window).tolist() for window in windows.values()]
        profile = Profile(problem, list(windows), signs)
        point = profile.optimum(profile.point(values)).point
        # The density has kinks in a lag, and one of them would stop every other parameter too.
        point = profile.optimum(profile.optimum(point, inner).point).point
        widths = {name: float(chosen[band].shift.width) for band, name in self.names.items()}
        joint = JointMode(_probability(chosen), windows | signs, profile.values(point), widths)
        return joint, profile, point

    def _weighed_together(self, modes: dict[int, list[PairMode]]) -> dict[int, list[PairMode]]:
        """Each band's modes, weighed with the other bands in their likeliest ones."""
        modes = dict(modes)
        for band in [band for band, alternatives in modes.items() if len(alternatives) > 1]:
            logs = []
            for mode in modes[band]:
                likeliest = {other: alternatives[0] for other, alternatives in modes.items()}
                joint, profile, point = self._joint_mode(likeliest | {band: mode})
                priors = [self.problem.priors[n].log_density(joint.values[n]) for n in joint.widths]
                log_determinant = (
                    profile.covariance_factor(point)[1] + np.log([*joint.widths.values()]).sum()
                )
                logs.append(profile.log_density(point) + sum(priors) + log_determinant)
            shares = np.array(logs) - log_sum(np.array(logs))
            weighed = [m._replace(log_mass=x) for m, x in zip(modes[band], shares, strict=True)]
            modes[band] = _likely(weighed)
        return modes

    def _band_scan(
        self, band: int, scan: PairScan, modes: list[PairMode], best: JointMode
    ) -> BandScan:
        problem, seen = self.problem, self.problem.mask_variance == 0
        lags = problem.per_row(problem.draws(problem.complete(best.values)), "lag")[0]
        others = np.sort((problem.times - lags)[seen & (problem.bands != band)])
        times, listed = problem.times[seen & (problem.bands == band)], []
        for mode in modes:
            lag, probability = float(mode.shift.peak), math.exp(mode.log_mass)
            shared = overlap(times - lag, others)
            listed.append(LagMode(lag, self._window(band, mode), probability, *shared, mode.sign))
        shown = np.unique(np.linspace(0, scan.lags.size - 1, _MOST_SHOWN).astype(int))
        return BandScan(
            log10_bayes_factor=scan.log_factor / math.log(10),
            range=list(map(float, self.ranges[band])),
            modes=listed,
            curve=[scan.lags[shown].tolist(), scan.density[shown].tolist()],
        )

    def result(self) -> LagScan:
        scans = {band: self._scan(band) for band in range(1, len(self.bands))}
        modes = {band: _likely(scan.modes) for band, scan in scans.items()}
        if len(scans) > 1:
            modes = self._weighed_together(modes)
        joint = [self._joint_mode(chosen)[0] for chosen in _combinations(modes)]
        bands = {
            name: self._band_scan(band, scans[band], modes[band], joint[0])
            for band, name in self.names.items()
        }
        return LagScan(bands, joint)


def _likely(modes: list[PairMode]) -> list[PairMode]:
    """The modes that are worth sampling, the likeliest first.

    A boundary with a mode that is dropped goes too. It would cut off a tail, which is longer under
    a smoother process than the scan's.
    """
    ranked = sorted(modes, key=lambda mode: -mode.log_mass)
    kept = [mode for mode in ranked if mode.log_mass >= math.log(_LEAST)] or ranked[:1]

    def opened(mode: PairMode) -> PairMode:
        peaks = [other.shift.peak for other in kept if other.sign == mode.sign]
        left, right = mode.shift.boundaries
        left = left if min(peaks) < mode.shift.peak else -math.inf
        right = right if max(peaks) > mode.shift.peak else math.inf
        return mode._replace(shift=mode.shift._replace(boundaries=(left, right)))

    return list(map(opened, kept))


def _combinations(modes: dict[int, list[PairMode]]) -> list[Choice]:
    """The likeliest ways to take one mode of each band."""
    best: list[Choice] = [{}]
    for band, alternatives in modes.items():
        grown = [chosen | {band: mode} for chosen, mode in product(best, alternatives)]
        best = sorted(grown, key=_probability, reverse=True)[:_MOST_MODES]
    return [chosen for chosen in best if _probability(chosen) >= _LEAST] or best
