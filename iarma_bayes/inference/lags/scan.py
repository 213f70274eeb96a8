"""Find the modes of the lags before NUTS starts, and weigh them. docs/methods.md has the method."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress, cycle, product
from weakref import WeakKeyDictionary

import numpy as np

from ...data.series import Series
from ...model.lag_scan import BandScan, JointMode, LagMode, LagScan
from ...model.parameters import vector_of
from ...model.problem import Problem
from ..importance import log_sum
from ..objective import Objective
from ..optimize import quick_maximum
from ..surrogates import alone, changed, gaussian, without_tails
from . import relation
from .modes import ShiftMode, split_modes
from .sliding import Curve, LogPrior, Slider

Estimates = dict[str, float]
_MOST_MODES = 8
_LEAST = 0.005  # the probability of a mode
_DECISIVE = 10.0  # a log Bayes factor beyond which no smoothed response is tried
_NO_SHIFT = ShiftMode(1.0, 0.0, 0.0, (0.0, 0.0), (-math.inf, math.inf))
_SCANS: WeakKeyDictionary[Series, dict[Hashable, LagScan]] = WeakKeyDictionary()


def with_lag_scan(problem: Problem) -> Problem:
    """The problem with the scan of its lags, if it has any."""
    if not (settings := problem.settings).lags:
        return problem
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


def _surrogate(problem: Problem) -> tuple[Problem, Estimates]:
    """The problem as a Gaussian damped random walk, and first estimates from each band alone."""
    singles = [gaussian(alone(problem, band)) for band in range(len(problem.data_scales.bands))]
    hidden = np.zeros(problem.rows.size, bool)
    for band, single in enumerate(singles):
        hidden[problem.bands == band] = single.mask_variance > 0
    prior = "default" if problem.settings.prior == "flat" else problem.settings.prior
    walk = changed(without_tails(problem, hidden), model="iar", prior=prior, redshift=None)
    fits = [quick_maximum(single).values for single in singles]

    # The best measured band gives the timescale and the amplitude, kept to plausible values.
    scales, best = walk.data_scales, int(walk.data_scales.weights.argmax())
    centre, width = walk.scales.log_tau_centre, walk.scales.log_tau_width
    z = (np.log(max(fits[best]["tau"], 1e-300)) - centre) / width
    estimates = {"tau": math.exp(centre + np.clip(z, -1.5, 2) * width)}
    sd = max(fits[best]["sd"], 0.5 * scales.bands[best].scatter) / scales.ratios[best]
    for name, vector in walk.spec.vectors.items():
        for band, single in enumerate(singles):
            entries = [entry.name for entry in vector.members if entry.band == band]
            usual = {"sd": sd * scales.ratios[band], "lag": 0.0, "error_scale": 1.0}
            for entry, other in zip(entries, cycle(single.spec.members(name))):
                estimates[entry] = usual[name] if name in usual else fits[band][other]
    estimates["phi"] = math.exp(-walk.series.time_unit / estimates["tau"])
    return walk, estimates | walk.complete(estimates | walk.fixed)


def _probability(chosen: dict[int, ShiftMode]) -> float:
    return float(math.prod(mode.probability for mode in chosen.values()))


class _Scan:
    """Slides each band past the others in turn. Band 0 is the reference, and has no lag."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.estimates = _surrogate(problem)
        self.objective = Objective(self.problem, screening=True)
        self.rng = np.random.default_rng([problem.settings.seed, 11])
        self.bands = range(len(problem.data_scales.bands))
        lags = enumerate(problem.spec.members("lag"), 1)
        self.names = {band: name for band, name in lags if name in self.problem.priors}
        self.ranges = {band: self._range(name) for band, name in self.names.items()}
        self.sliding = list(self.names)
        if 1 < len(self.names) == len(self.bands) - 1:  # the reference's shift moves every lag
            self.sliding.append(0)

    def _range(self, name: str) -> tuple[float, float]:
        prior, span = self.problem.priors[name], self.problem.series.baseline
        low, high = prior.support
        if math.isfinite(high - low):
            return low, high
        draws = prior.draw(np.random.default_rng(0), 2000)
        ends = (-span, span) if draws is None else (draws.min(), draws.max())
        margin = (ends[1] - ends[0]) / 2
        return max(low, ends[0] - margin), min(high, ends[1] + margin)

    def _prior(self, band: int) -> tuple[float, float, LogPrior]:
        """The range of a band's shift, and its log prior."""
        moved = {band: 0.0} if band else {b: self.estimates[name] for b, name in self.names.items()}
        sign = 1 if band else -1
        ends = np.sort([sign * (np.array(self.ranges[b]) - lag) for b, lag in moved.items()])

        def log_prior(shifts: np.ndarray) -> np.ndarray:
            priors = {b: self.problem.priors[self.names[b]] for b in moved}
            logs = (priors[b].log_density(lag + sign * shifts) for b, lag in moved.items())
            return np.nan_to_num(sum(logs, 0 * shifts), nan=-1e300, neginf=-1e300)

        low, high = ends[:, 0].max(), ends[:, 1].min()
        return low, max(high, low + 1e-9 * self.problem.series.baseline), log_prior

    def _move_to_peak(self, band: int, curve: Curve, values: Estimates) -> None:
        shift = curve.shifts[curve.logs.argmax()]
        self.estimates = self.estimates | values
        if band:
            self.estimates[self.names[band]] = shift
        else:
            self.estimates |= {name: self.estimates[name] - shift for name in self.names.values()}

    def _slider(self, band: int, others: Iterable[int]) -> Slider:
        return Slider(self.problem, band, [b for b in others if b != band], self.estimates)

    def _optimised(self, estimates: Estimates) -> Estimates:
        """The nearest maximum in all but the lags, kept off the edges."""
        objective = self.objective.with_fixed({n: estimates[n] for n in self.names.values()})
        problem, point = self.problem, objective.point_of(estimates)
        point[objective.noise] = np.maximum(point[objective.noise], 9.4)  # off the edge at 0
        values = objective.values(objective.minimise(point)[1])
        for name, prior in problem.priors.items():
            scales = problem.data_scales.bands[problem.spec.parameters[name].band]
            low, high = prior.support
            usual = {
                "jitter": (0.05 * math.exp(scales.log_point_scatter), math.inf),
                "error_scale": (0.2, 5.0),
                "sd": (0.02 * scales.scatter, math.inf),
                "tau": (problem.series.gap_quantile(0.25), 10 * scales.baseline),
            }.get(vector_of(name), (low, high))
            margin = 1e-6 * (high - low) if math.isfinite(high - low) else 0
            plausible = np.clip(values[name], *usual)
            values[name] = float(np.clip(plausible, low + margin, high - margin))
        return {name: values[name] for name in problem.spec.names}

    def _curves(self) -> dict[int, tuple[Slider, Curve]]:
        """Bands are added from the best measured on, and then each is weighed against the rest."""
        placed = [band for band in self.bands if band not in self.names]
        for band in sorted(self.names, key=lambda band: -self.problem.data_scales.weights[band]):
            self._move_to_peak(band, *self._slider(band, placed).scan(*self._prior(band)))
            placed.append(band)
        for tries_left in (3, 2, 1, 0):
            self.estimates = self._optimised(self.estimates)
            scans, moved = {}, False
            for band in self.sliding[::-1]:
                slider = self._slider(band, self.bands)
                low, high, log_prior = self._prior(band)
                rough, values = slider.scan(low, high, log_prior)
                scans[band] = slider, rough, log_prior
                # A band that is fixed far from its peak would mislead the others.
                shift = self.estimates[self.names[band]] if band else 0
                if tries_left and np.interp(shift, rough.shifts, rough.logs) < rough.logs.max() - 3:
                    self._move_to_peak(band, rough, values)
                    moved = True
            if not moved:
                break
        return {
            band: (slider, slider.posterior(rough, log_prior, self.rng))
            for band, (slider, rough, log_prior) in scans.items()
        }

    def _window(self, band: int, mode: ShiftMode, reference: ShiftMode) -> list[float]:
        """Where a band's lag lies in one of its modes, given one of the reference."""
        margin = 2 * (mode.width + reference.width)
        limits = [
            np.subtract(mode.extent, reference.extent[::-1]) + np.array([-margin, margin]),
            np.subtract(mode.boundaries, reference.peak),
            np.subtract(mode.peak, reference.boundaries[::-1]),
            np.array(self.ranges[band]),
        ]
        return [float(max(low for low, _ in limits)), float(min(high for _, high in limits))]

    def _joint_mode(self, chosen: dict[int, ShiftMode]) -> JointMode:
        reference = chosen.get(0, _NO_SHIFT)
        windows = {name: self._window(b, chosen[b], reference) for b, name in self.names.items()}
        lags = {}
        for band, name in self.names.items():
            inside = np.interp([0.01, 0.99], [0, 1], windows[name])
            lags[name] = float(np.clip(chosen[band].peak - reference.peak, *inside))
        values = self._optimised(self.estimates | lags)
        return JointMode(
            probability=_probability(chosen),
            windows=windows,
            values={name: values[name] for name in self.problem.priors},
            widths={name: float(chosen[b].width) for b, name in self.names.items()},
            shared=float(reference.width),
        )

    def _combinations(self, modes: dict[int, list[ShiftMode]]) -> list[dict[int, ShiftMode]]:
        """The likeliest ways to take one mode of each band, that keep every lag in its range."""
        best: list[dict[int, ShiftMode]] = [{}]
        for band in sorted(modes):
            grown = [chosen | {band: mode} for chosen, mode in product(best, modes[band])]
            if band:
                windows = [self._window(band, c[band], c.get(0, _NO_SHIFT)) for c in grown]
                grown = list(compress(grown, [low < high for low, high in windows])) or grown
            best = sorted(grown, key=_probability, reverse=True)[:_MOST_MODES]
        return [chosen for chosen in best if _probability(chosen) >= _LEAST] or best

    def _log_factor(self, band: int, curve: Curve, best: ShiftMode) -> float:
        """The log Bayes factor of a pure shift or a smoothed response, against no relation.

        The response is summed near the best mode alone, which can only understate it. So can
        leaving out an integral that failed. If both did, the result is NaN.
        """
        logs = [curve.log_factor]
        if not curve.log_factor >= _DECISIVE:
            low, high, log_prior = self._prior(band)
            reach = 4 * best.width + 0.25 * abs(best.peak)
            edges = np.linspace(max(best.peak - reach, low), min(best.peak + reach, high), 8)
            shifts, every = (edges[1:] + edges[:-1]) / 2, np.linspace(low, high, 1000)
            total = log_sum(log_prior(every)) + math.log((high - low) / every.size)
            weights = log_prior(shifts) + np.log(np.diff(edges)) - total
            draws = self.problem.draws(self.estimates)
            logs.append(relation.log_factor(self.problem, draws, band, shifts, weights, self.rng))
        computed = np.array([log for log in logs if not math.isnan(log)])
        return float(log_sum(computed)) - math.log(2) if computed.size else math.nan

    def result(self) -> LagScan:
        curves, bands = self._curves(), {}
        modes = {b: split_modes(c.shifts, c.logs, c.masses) for b, (_, c) in curves.items()}
        factors = {b: self._log_factor(b, c, modes[b][0]) for b, (_, c) in curves.items()}
        for band, name in self.names.items():
            slider, curve = curves[band]
            listed = []
            for mode, reference in product(modes[band], modes.get(0, [_NO_SHIFT])):
                overlaps = [slider.overlap(mode.peak)]
                if 0 in curves:
                    overlaps.append(curves[0][0].overlap(reference.peak))
                lag, window = float(mode.peak - reference.peak), self._window(band, mode, reference)
                probability = float(mode.probability * reference.probability)
                if probability >= _LEAST:
                    listed.append(LagMode(lag, window, probability, *min(overlaps)))
            shown = np.unique(np.linspace(0, curve.shifts.size - 1, 600).astype(int))
            bands[name] = BandScan(
                log10_bayes_factor=float(np.minimum(factors[band], factors.get(0, math.inf)))
                / math.log(10),
                range=list(map(float, self.ranges[band])),
                modes=sorted(listed, key=lambda one: -one.probability),
                curve=[curve.shifts[shown].tolist(), np.exp(curve.logs[shown]).tolist()],
            )
        return LagScan(bands, list(map(self._joint_mode, self._combinations(modes))))
