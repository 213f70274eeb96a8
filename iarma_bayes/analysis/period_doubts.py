"""Reasons to doubt the best period of a search, whatever its Bayes factor."""

import math
from dataclasses import replace

import numpy as np

from ..data.clock import DAYS_PER_UNIT, OBSERVER
from ..data.series import Series
from ..inference.conditioning import far_out
from ..inference.marginal import Marginal
from ..inference.periods.peaks import Evidence, weigh_one
from ..inference.records import SearchResult

SIGNIFICANT = 2.0  # the log10 Bayes factor that a period must reach
MIN_CYCLES = 5  # red noise can mimic fewer
_OUTLIER_Z = 3.0
_MANY_CYCLES = 100  # beyond which one event cannot pass for a cycle, as it lasts for several
_REPEATED = math.log(10)  # the Bayes factor, at the known period, that the other cycles must give
_SHORT_PERIOD = 0.1  # days; the Earth's orbit then moves the phase by over a twentieth of a cycle
_LN10 = math.log(10)


def decisive_outliers(
    marginal: Marginal, evidence: Evidence, rng: np.random.Generator
) -> list[int]:
    """The source rows of a few outliers, if the best peak is not significant without them."""
    problem, best = marginal.problem, int(evidence.log_factors.argmax())
    z = abs(far_out(problem, marginal.draws(evidence.null.best[None]), _OUTLIER_Z))
    worst = np.argsort(-z)[: min(np.count_nonzero(z), 3 + z.size // 20)]
    if not worst.size:
        return []
    without = Marginal(replace(problem, hidden=np.isin(np.arange(z.size), worst)))
    other_peaks = evidence.log_factor - evidence.log_factors[best]  # assumed to keep their share
    if weigh_one(without, evidence, best, rng) + other_peaks >= SIGNIFICANT * _LN10:
        return []
    return sorted(problem.rows.source[worst].tolist())


def repeats(marginal: Marginal, evidence: Evidence, rng: np.random.Generator) -> bool:
    """Whether the best period is still seen without the cycle in which the series varies most.

    One smooth event, such as a flare, fits a Fourier series far better than it fits red noise, if
    its repeats would fall in gaps or beyond the ends. The rest of the data then show no cycle.
    """
    problem, peaks, best = marginal.problem, evidence.peaks, int(evidence.log_factors.argmax())
    period, times = 1 / peaks.centre[best], problem.rows.times
    if problem.series.baseline > _MANY_CYCLES * period:
        return True
    if problem.series.baseline < 2 * period:
        return False
    residuals = problem.rows.values - problem.design @ problem.data_scales.least_squares
    squares = (residuals - np.median(residuals)) ** 2
    weights = 1 / (problem.quoted + problem.scales.scatter**2)
    cumulative = np.append(0, np.cumsum(weights * squares))
    firsts = np.searchsorted(times, times - period / 2)
    lasts = np.searchsorted(times, times + period / 2)
    totals = cumulative[lasts] - cumulative[firsts]
    # Of the cycles that hold nearly as much as any, take the one centred on the largest residual.
    centre = times[np.argmax(squares * (totals >= 0.9 * totals.max()))]
    without = Marginal(replace(problem, hidden=abs(times - centre) <= period / 2))
    prior_share = math.log(peaks.high[best] / peaks.low[best])
    prior_share /= math.log(peaks.span.high / peaks.span.low)
    return weigh_one(without, evidence, best, rng) - math.log(prior_share) > _REPEATED


def better_outside(marginal: Marginal, evidence: Evidence, frequency: float) -> float | None:
    """A simple fraction or multiple of the best period that is out of range and fits better."""
    span, series = evidence.peaks.span, marginal.problem.series
    ratios = np.array([1, 2, 3, 4, 1 / 2, 1 / 3])
    centres = frequency * ratios
    nyquist = 0.5 / series.regular_step if series.regular_step else math.inf
    outside = (centres > span.high) | (centres < span.low)
    outside &= (centres < nyquist) & (centres * series.baseline > 2)
    if not outside.any():
        return None
    width = evidence.peaks.width[evidence.log_factors.argmax()]
    grid = ratios[:, None] * (frequency + width * np.linspace(-2, 2, 9))
    noise = marginal.noises(evidence.periodic.best[None])
    logs = marginal.log_evidence(noise, grid.reshape(1, -1), evidence.peaks.waves, True)
    heights = logs.reshape(grid.shape).max(axis=1)
    best = np.where(outside, heights, -np.inf).argmax()
    return float(1 / centres[best]) if heights[best] > heights[0] else None


def warnings(
    result: SearchResult, series: Series, evidence: Evidence, outside: float | None
) -> list[str]:
    """``outside`` is a period beyond the range searched that fits better than the best within."""
    texts = _light_travel(result, series)
    if rows := result["rests_on"]:
        texts.append(
            f"The evidence rests on {len(rows)} outlying point(s), in row "
            f"{', '.join(map(str, rows))}: without them the period is not significant. If they are "
            "bad measurements, remove them; if they may be eclipses, confirm them with more data."
        )
    if not result["repeats"]:
        texts.append(
            "The evidence rests on one cycle: the rest of the data do not repeat it. A single "
            "flare or dip can do that, so only a longer series can show a period."
        )
    elif result["cycles"] < MIN_CYCLES:
        texts.append(
            f"The data span only {result['cycles']:.1f} cycles of the best period. Red noise can "
            f"mimic fewer than about {MIN_CYCLES} cycles, whatever the Bayes factor, so only a "
            "longer series can confirm it."
        )
    if min(evidence.null.size, evidence.periodic.size) < 30:
        texts.append(
            "The Bayes factor is imprecise: the integral over the noise parameters had fewer than "
            "30 effective samples. Run again with another --seed to see how much it changes."
        )
    if not result["significant"]:
        return texts
    best, *others = result["peaks"]
    if best["probability"] < 0.9 and others:
        second = others[0]
        relation = f" ({second['relation']})" if second["relation"] else ""
        texts.append(
            f"The value of the period is in doubt: the best peak has probability "
            f"{best['probability']:.2f}, and {second['period']:.7g}{relation} has "
            f"{second['probability']:.2f}. The interval covers only the best peak, so quote both."
        )
    if result["artefact"]:
        texts.append(
            f"The best period matches {result['artefact']}, so it is likely an artefact of the "
            "observing schedule. Check whether nearby sources show it too."
        )
    ends = 1 / result["min_period"], 1 / result["max_period"]
    if outside is not None:
        option = "--min-period" if outside < result["period"] else "--max-period"
        texts.append(
            f"A period of {outside:.6g} fits better than {result['period']:.6g}, but lies outside "
            f"the range searched. Widen the range with {option}."
        )
    elif min(abs(result["frequency"] - end) for end in ends) < 0.25 / series.baseline:
        texts.append(
            "The best period is at an end of the range searched, so the true one may lie outside. "
            "Widen the range with --min-period or --max-period."
        )
    return texts


def _light_travel(result: SearchResult, series: Series) -> list[str]:
    """A warning, if times at the observer blur the short periods that were found or sought."""
    source = series.source
    days = DAYS_PER_UNIT.get(source.time_units, math.nan)
    if result["log10_bayes_factor"] >= SIGNIFICANT:
        is_short = result["period"] * days < _SHORT_PERIOD
    else:  # only a far shorter period could have been lost altogether
        is_short = result["min_period"] * days < _SHORT_PERIOD / 4
    if not (source.time_frame == OBSERVER and is_short and series.baseline * days > 30):
        return []
    cure = "If the times are not heliocentric already, convert them to HJD or BJD."
    if source.heliocentric_column:
        cure = f"Use the heliocentric times, with --time-col {source.heliocentric_column}."
    return [
        "The times are those at the observer, which the Earth's orbit shifts by up to 8 minutes. "
        f"A period under about two hours can then be missed, or found at an alias. {cure}"
    ]
