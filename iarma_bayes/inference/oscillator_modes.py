"""The modes of an oscillator's posterior and their probabilities, by importance sampling."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.parameters import Draws
from ..model.problem import Problem
from .importance import Sample
from .marginal import Marginal
from .surrogates import gaussian, merged

_EFFECTIVE, _RESAMPLED = 500, 4000  # numbers of draws
_LEAST_QUALITIES = (1.0, 4.0, 16.0)  # above which modes are sought, in turn
_WIDEST = 5.0  # the ratio of a mode's longest period to its shortest
_LEAST_PROBABILITY = 0.01


class _Region(NamedTuple):
    """The periods from ``low`` to ``high``, with at least this ``quality``."""

    low: float
    high: float
    quality: float

    def holds(self, draws: Draws) -> np.ndarray:
        period = draws["quasi_period"]
        return (draws["quality"] >= self.quality) & (period >= self.low) & (period <= self.high)


def _labels(regions: list[_Region], draws: Draws) -> np.ndarray:
    """The number of each draw's region, or one more for all the rest."""
    anywhere = np.ones(draws.size, bool)
    return np.argmax([*(region.holds(draws) for region in regions), anywhere], axis=0)


def _clusters(draws: Draws, quality: float, baseline: float) -> Iterator[_Region]:
    """Regions around the draws well above a ``quality``, split at gaps between their periods."""
    draws = draws.take(draws["quality"] >= 2 * quality)
    draws = draws.take(np.argsort(draws["quasi_period"]))
    period = draws["quasi_period"]
    widths = np.maximum(0.25 / draws["quality"], 0.3 * period / baseline)
    breaks = np.flatnonzero(np.diff(np.log(period)) > np.minimum(widths[1:], widths[:-1])) + 1
    for group in np.split(np.arange(period.size), breaks):
        if group.size >= _LEAST_PROBABILITY * _RESAMPLED:
            margin = math.exp(np.median(widths[group]) / 2)
            yield _Region(period[group[0]] / margin, period[group[-1]] * margin, quality)


def _regions(draws: Draws, baseline: float) -> list[_Region]:
    """The narrow clusters that keep clear of their least quality, and so stand apart."""
    regions: list[_Region] = []
    for quality in _LEAST_QUALITIES:
        draws = draws.take(_labels(regions, draws) == len(regions))
        for region in _clusters(draws, quality, baseline):
            is_clear = np.median(draws["quality"][region.holds(draws)]) >= 2.5 * quality
            if is_clear and region.high < _WIDEST * region.low:
                regions.append(region)
    return regions


class Modes(NamedTuple):
    """``shares`` has the probability of each mode by its label, the likeliest first.

    ``draws`` are of a Gaussian surrogate of one band, whose free parameters have these ``names``.
    """

    shares: dict[int, float]
    regions: list[_Region]
    draws: Draws
    names: list[str]

    def label(self, draws: Draws) -> np.ndarray:
        return _labels(self.regions, draws)

    def starts(self, label: int) -> Draws:
        """Draws from all over one mode, at which its chains can start."""
        inside = self.label(self.draws) == label
        return Draws({name: self.draws[name][inside] for name in self.names or ["sd"]})

    def describe(self, label: int, was_sampled: bool) -> dict[str, Any]:
        """One mode, as `Fit.modes` has it."""
        draws = self.draws.take(self.label(self.draws) == label)
        medians = {n: float(np.median(draws[n])) for n in ("quasi_period", "quality", "tau", "sd")}
        return {
            "probability": self.shares[label],
            "rings": medians["quality"] >= 2,
            **medians,
            "periods": np.quantile(draws["quasi_period"], [0.001, 0.999]).tolist(),
            "sampled": was_sampled,
        }


def find(problem: Problem, rng: np.random.Generator) -> Modes:
    is_plain = len(problem.spec.bands.channels) == 1 and not problem.rows.has_design
    marginal = Marginal(gaussian(problem) if is_plain else merged(problem))
    weighted = Sample(marginal, marginal.seeds(), rng).refined(_EFFECTIVE, 60)
    draws = marginal.draws(weighted.resampled(_RESAMPLED))
    regions = _regions(draws, problem.series.baseline)
    shares = np.bincount(_labels(regions, draws)) / draws.size
    order = np.argsort(-shares, kind="stable").tolist()
    kept = {k: float(shares[k]) for k in order if shares[k] >= _LEAST_PROBABILITY}
    return Modes(kept, regions, draws, marginal.integrand.names)
