"""Whether a fit without a period has missed one."""

import math
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..data.series import Series
from ..inference.marginal import Marginal
from ..inference.periodogram import Span, rivals, scan
from ..inference.record import Record, remembered
from ..inference.surface import Surface
from ..model.settings import SEARCH, Settings
from .periods import FEW_CYCLES, Found, noise_of, resolved

HEAD = 1500  # points of a long series that are looked at
_FEWEST, _WORK = 12, 2e7  # points; and points × frequencies
_SUSPECT = math.log(10)  # the rough log Bayes factor from which a full search is made


def _head(series: Series) -> Series:
    if series.n <= HEAD:
        return series
    errors = None if series.errors is None else series.errors[:HEAD]
    head = Series.from_arrays(series.times[:HEAD], series.values[:HEAD], errors)
    return replace(head, source=series.source)


def _suspect(series: Series, settings: Settings) -> bool:
    """By one sinusoid on a coarse grid, against a damped random walk."""
    problem, span = noise_of(series, settings), Span.of(series, settings)
    count = min(3 * series.baseline * (span.high - span.low), _WORK / series.n)
    span = Span(span.low, span.low + count / 3 / series.baseline, int(count) + 1, 1)
    marginal, values = Marginal(problem), Surface(problem, screening=True).screen()[1]
    with np.errstate(all="ignore"):
        point = np.array(marginal.integrand.coordinates(values, marginal.box))
        curves = scan(marginal, rivals(marginal, point), span)
    return max(map(span.log_average, curves)) > _SUSPECT


@remembered
def missed_period(fit: Record) -> Found | None:
    """What a search with the default options finds, if that is significant and has many cycles."""
    own = fit.settings
    if own.period is not None or fit.series.n < _FEWEST:
        return None
    settings = Settings("iar", jitter=True, period=SEARCH, trend=own.trend, log=own.log, seed=0)
    try:
        series = _head(fit.series.with_limits(False))
        if not _suspect(series, settings := replace(settings, cores=own.cores)):
            return None
        model = own.model if fit.problem.parts.process.oscillates else "iar"
        found = resolved(series, replace(settings, model=model))[1]
    except InputError:  # too few detections, or a head that is constant
        return None
    return found if found and found["significant"] and found["cycles"] >= FEW_CYCLES else None
