"""Whether a fit without a period has missed one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..data.series import Series
from ..inference.marginal import Marginal
from ..inference.optimize import quick_maximum
from ..inference.periods.periodogram import Span, red_and_white, scan
from ..inference.result import Record, cached_per_fit
from ..inference.surrogates import merged
from ..model.settings import SEARCH, Settings
from .aliases import schedule_match
from .period_doubts import MIN_CYCLES, SIGNIFICANT
from .periods import resolved, without_period

HEAD = 1500  # only the first points of a longer series are searched
_MIN_POINTS = 12
_MAX_WORK = 2e7  # points × frequencies
_PROMISING = math.log(10)  # the approximate log Bayes factor that earns a full search


class Missed(NamedTuple):
    """A period, and the part of the observing schedule that it matches if it is an ``artefact``."""

    period: float
    log10_bayes_factor: float
    artefact: str = ""


def _head(series: Series) -> Series:
    if series.n <= HEAD:
        return series
    errors = None if series.errors is None else series.errors[:HEAD]
    head = Series.from_arrays(series.times[:HEAD], series.values[:HEAD], errors)
    return replace(head, source=series.source)


def _candidate(series: Series, settings: Settings, full: Span) -> float | None:
    """The period of the best sinusoid on a coarse grid, if it beats a damped random walk."""
    problem = without_period(series, settings)
    count = min(3 * series.baseline * (full.high - full.low), _MAX_WORK / series.n)
    span = Span(full.low, full.low + count / 3 / series.baseline, int(count) + 1, 1)
    marginal = Marginal(problem)
    estimates = quick_maximum(problem).values
    with np.errstate(all="ignore"):
        point = marginal.integrand.coordinates.point(estimates, marginal.box)
        curve = max(scan(marginal, red_and_white(marginal, point), span), key=span.log_average)
    if span.log_average(curve) > _PROMISING:
        return 1 / float(span.frequencies[curve.argmax()])
    return None


def _confirmed(series: Series, settings: Settings, model: str) -> Missed | None:
    """The candidate period, if a full search finds it significant over enough cycles."""
    span = Span.of(series, settings)
    if (period := _candidate(series, settings, span)) is None:
        return None
    log10_trials = 0.0
    if span.size * series.n > 2 * _MAX_WORK:
        # Search only from the candidate to twice it, but correct for the whole range.
        low, high = period / 1.05, min(2.1 * period, 1 / span.low)
        settings = replace(settings, min_period=low, max_period=high)
        log10_trials = math.log10(math.log(span.high / span.low) / math.log(high / low))
    _, search = resolved(series, replace(settings, model=model))
    assert search is not None
    log10_factor = search["log10_bayes_factor"] - log10_trials
    if search["significant"] and log10_factor >= SIGNIFICANT and search["cycles"] >= MIN_CYCLES:
        return Missed(search["period"], log10_factor)
    return None


def _holds_jointly(fit: Record, period: float) -> bool:
    """Whether a period of the merged bands is significant under the fit's own joint model too."""
    frequency, reach = 1 / period, 2 / fit.series.baseline
    shortest, longest = 1 / (frequency + reach), 1 / (frequency - reach)
    settings = replace(fit.settings, period=SEARCH, min_period=shortest, max_period=longest)
    _, search = resolved(fit.series.with_limits(False), settings)
    return search is not None and search["significant"]


@cached_per_fit
def unmodelled_cycle(fit: Record) -> Missed | None:
    """A significant period of many cycles, in a series that was fitted without one."""
    if fit.settings.period is not None or fit.series.n < _MIN_POINTS or fit.problem.has_subjects:
        return None
    shared = {
        name: getattr(fit.settings, name) for name in ("trend", "log", "error_scale", "cores")
    }
    settings = Settings("iar", jitter=True, period=SEARCH, seed=0, **shared)
    try:
        if fit.series.source.channels or fit.series.design:
            series = merged(fit.problem).series  # already on the model's scale, with its noise
            settings = replace(settings, log=False, error_scale=False)
        else:
            series = fit.series.with_limits(False)
        cycle = _confirmed(_head(series), settings, fit.settings.model)
        if cycle is None or (len(fit.series.bands) > 1 and not _holds_jointly(fit, cycle.period)):
            return None
    except InputError:  # too few detections, or a head that is constant
        return None
    # Lags move the merged times off the schedule, so the match is with the times as observed.
    artefact = schedule_match(_head(fit.series), 1 / cycle.period)
    return cycle._replace(artefact=artefact)


def missed_period(fit: Record) -> Missed | None:
    """The `unmodelled_cycle`, unless it is likely an artefact of the observing schedule."""
    cycle = unmodelled_cycle(fit)
    return None if cycle is None or cycle.artefact else cycle
