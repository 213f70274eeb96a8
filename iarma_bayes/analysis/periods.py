"""The period search: the Bayes factor of harmonics in correlated noise against the noise alone."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..base.errors import InputError
from ..data.series import Series
from ..inference.conditioning import replicate
from ..inference.lags.scan import with_lag_scan
from ..inference.marginal import Marginal
from ..inference.options import make_problem, revised_settings
from ..inference.periods.bands import Shaped, weigh_shapes
from ..inference.periods.peaks import Evidence, outline, weigh
from ..inference.periods.periodogram import Span
from ..inference.records import FalseAlarm, Peak, SearchResult
from ..inference.result import Record
from ..inference.surrogates import merged
from ..model.problem import Problem
from ..model.settings import SEARCH, Settings
from ..model.specification import ModelSpec
from . import period_doubts
from .aliases import Rhythms, schedule_match
from .period_doubts import SIGNIFICANT

PERIOD_SETTINGS = ("period", "min_period", "max_period", "harmonics")
_PEAKS_LISTED = 6
_LN10 = math.log(10)


class _Peaks(NamedTuple):
    """The peaks of a periodogram, in frequency. Bayes factors are natural logarithms."""

    centres: np.ndarray
    log_factors: np.ndarray
    best_quantiles: list[float]
    best_window: tuple[float, float]
    total_log_factor: float
    curve: np.ndarray


def _single_band_peaks(evidence: Evidence, levels: np.ndarray) -> _Peaks:
    peaks, best = evidence.peaks, int(evidence.log_factors.argmax())
    points = evidence.periodic.resampled(24, best)
    quantiles = peaks.quantiles(best, points, levels.tolist()).tolist()
    window = peaks.low[best], peaks.high[best]
    return _Peaks(
        peaks.centre, evidence.log_factors, quantiles, window, evidence.log_factor, evidence.curve
    )


def _multiband_peaks(shaped: Shaped, span: Span, levels: np.ndarray, baseline: float) -> _Peaks:
    best = shaped.log_shares.argmax()
    centre, width = shaped.centres[best], shaped.widths[best]
    window = max(centre - 0.5 / baseline, span.low), min(centre + 0.5 / baseline, span.high)
    quantiles = (centre + width * ndtri(levels)).clip(*window).tolist()
    log_factors = shaped.log_shares + shaped.log_factor
    return _Peaks(shaped.centres, log_factors, quantiles, window, shaped.log_factor, shaped.curve)


def without_period(series: Series, settings: Settings) -> Problem:
    """The null model of a search: the same settings, with no period."""
    cleared = dict.fromkeys(PERIOD_SETTINGS)
    has_errors = series.errors is not None
    return make_problem(series, revised_settings(settings, has_errors, True, **cleared))


def search(
    series: Series, settings: Settings, false_alarm: int = 0, progress: bool = False
) -> SearchResult:
    """Search the range of periods in ``settings``, whose noise must be Gaussian and uncensored.

    ``false_alarm`` is the number of simulated noise series on which to repeat the search.
    """
    if series.breaks is not None:
        raise InputError("A period of subjects cannot be searched for. Fit a known one: --period.")
    all_bands = with_lag_scan(without_period(series, settings))
    is_plain = not (series.source.channels or (all_bands.rows.grouped and series.design))
    problem = all_bands if is_plain else merged(all_bands)
    # The band with the most points sets the default range.
    span = Span.of(max(all_bands.series.bands.values(), key=len), settings)
    marginal = Marginal(problem)
    rng = np.random.default_rng([settings.seed, 10])
    evidence = weigh(marginal, span, rng)
    levels = 0.5 + settings.ci_prob * np.array([0.5, 0, -0.5])
    if len(all_bands.series.bands) > 1:
        shaped = weigh_shapes(all_bands, evidence, rng)
        peaks = _multiband_peaks(shaped, span, levels, all_bands.series.baseline)
    else:
        peaks = _single_band_peaks(evidence, levels)
    high, frequency, low = peaks.best_quantiles
    log10_factor = peaks.total_log_factor / _LN10
    # These are judged on the merged series, so only where the significance comes from it.
    outliers, repeats, outside = list[int](), True, None
    if evidence.log_factor > peaks.total_log_factor - 1e-9 >= SIGNIFICANT * _LN10:
        outliers = period_doubts.decisive_outliers(marginal, evidence, rng)
        repeats = bool(outliers) or period_doubts.repeats(marginal, evidence, rng)
        outside = period_doubts.better_outside(marginal, evidence, frequency)
    frequencies, curve = outline(span, peaks.curve)
    rhythms = Rhythms.of(problem.series)
    result = SearchResult(
        period=1 / frequency,
        interval=[1 / high, 1 / low],
        frequency=frequency,
        cycles=frequency * problem.series.baseline,
        log10_bayes_factor=log10_factor,
        significant=log10_factor >= SIGNIFICANT and repeats and not outliers,
        peaks=_candidates(peaks, rhythms),
        rests_on=outliers,
        repeats=repeats,
        artefact=schedule_match(all_bands.series, frequency),
        false_alarm=None,
        min_period=1 / span.high,
        max_period=1 / span.low,
        frequencies=span.size,
        harmonics=span.harmonics,
        model=settings.model,
        jitter=settings.jitter,
        window=[float(1 / end) for end in peaks.best_window[::-1]],
        periodogram={"period": (1 / frequencies).tolist(), "log10_bayes_factor": curve.tolist()},
        warnings=[],
    )
    if false_alarm:  # with several bands, it is that of the merged series
        result["false_alarm"] = _false_alarm(marginal, evidence, false_alarm, rng, progress)
    result["warnings"] = period_doubts.warnings(result, problem.series, evidence, outside)
    return result


def search_of(fit: Record) -> SearchResult:
    """The period search of a fit that has one."""
    assert fit.search is not None
    return fit.search


def resolved(series: Series, settings: Settings) -> tuple[Settings, SearchResult | None]:
    """Run any search that ``settings`` ask for: the settings that fit its peak, and its result.

    The result is for `Record.search`. The search leaves out upper limits, and its noise is the
    model itself with jitter; or a damped random walk, if the model has no timescale.
    """
    if settings.period != SEARCH:
        return settings, None
    model = "iar" if "phi" in ModelSpec.of(settings).absent else settings.model
    gaussian = replace(settings, noise="gaussian", keep_latents=False, limits=False)
    result = search(series, replace(gaussian, model=model, jitter=True, method="quadrature"))
    low, high = result["window"]
    settings = replace(settings, period=result["period"], min_period=low, max_period=high)
    return replace(settings, harmonics=result["harmonics"]), result


def _candidates(peaks: _Peaks, rhythms: Rhythms) -> list[Peak]:
    """The likeliest peaks, and those at half and twice the best period."""
    candidates, best = [], peaks.best_quantiles[1]
    for rank, j in enumerate(np.argsort(-peaks.log_factors, kind="stable").tolist()):
        frequency = float(peaks.centres[j]) if rank else best
        relation = rhythms.relation(frequency, best) if rank else "best"
        log_factor = peaks.log_factors[j]
        if (rank < _PEAKS_LISTED or relation in ("half", "twice")) and log_factor > -math.inf:
            candidates.append(
                Peak(
                    period=1 / frequency,
                    frequency=frequency,
                    probability=min(math.exp(log_factor - peaks.total_log_factor), 1.0),
                    log10_bayes_factor=float(log_factor / _LN10),
                    relation=relation,
                )
            )
    return candidates


def _false_alarm(
    marginal: Marginal, evidence: Evidence, count: int, rng: np.random.Generator, progress: bool
) -> FalseAlarm:
    """Repeat the search on ``count`` series simulated from the posterior of the null model."""
    problem, log_factors = marginal.problem, []
    points: Iterable[np.ndarray] = evidence.null.resampled(count)
    if progress:
        from rich.console import Console
        from rich.progress import track

        points = track(points, "Searching noise", console=Console(stderr=True), transient=True)
    for point in points:
        values = replicate(problem, marginal.draws(point[None]), rng.standard_normal)
        simulated = Marginal(problem.with_rows(values, problem.rows.errors))
        log_factors.append(weigh(simulated, evidence.peaks.span, rng).log_factor)
    exceeding = sum(log_factor >= evidence.log_factor for log_factor in log_factors)
    return FalseAlarm(
        series=count,
        exceeding=exceeding,
        probability=(exceeding + 1) / (count + 1),
        largest_log10_bayes_factor=max(log_factors) / _LN10,
    )
