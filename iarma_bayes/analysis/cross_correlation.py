"""The interpolated cross-correlation function (ICCF) of Gaskell and Peterson (1987).

At each trial lag, one series is interpolated linearly at the shifted times of the other, and
Pearson's r is taken over those pairs. The series then swap roles, and the two values are averaged.
Nothing is extrapolated. Unlike in PyCCF, nothing is interpolated across a long gap either, such as
that between seasons, where a straight line would stand in for the data.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError, check_choice
from ..inference.result import Record
from .lags import lags
from .merging import calibrated_values

_CENTROID_LEVEL = 0.8  # of the peak
# A gap is long if it exceeds both this many median gaps and this share of the baseline. The share
# keeps the gaps between nights from being long where each night has many exposures.
_LONG_GAP, _LONG_GAP_SHARE = 20, 0.02
_MIN_PAIRS, _MIN_PAIRS_SHARE = 5, 0.1  # fewer pairs than either give no r
_MIN_LAGS, _MAX_LAGS = 201, 2001


class CrossCorrelation(NamedTuple):
    """The correlation ``r`` (L,) at each of the ``lags`` (L,), or NaN where there are few pairs.

    ``peak`` is the lag at which the correlation is strongest. ``centroid`` is the mean lag,
    weighted by r, of the stretch around the peak where r is above 0.8 of its value there. If the
    correlation is negative, both describe the trough. They are NaN if no lag has an r.
    """

    lags: np.ndarray
    r: np.ndarray
    peak: float
    centroid: float


class Curve(NamedTuple):
    """One series, with strictly increasing ``times``."""

    times: np.ndarray
    values: np.ndarray


def cross_correlation(fit: Record, band: str) -> CrossCorrelation:
    """The ICCF of ``band`` against the reference, over the range of its lag.

    A positive lag means that the band follows the reference. The rows are those of the fit, with
    their instruments calibrated and without upper limits. If the fit has the band's
    ``correlation``, its sign chooses between the peak and the trough.
    """
    if not (fitted := lags(fit)):
        raise InputError("The cross-correlation needs a fit with lags. Fit with --lags.")
    check_choice("band", band, tuple(fitted))
    reference, other = _curve(fit, 0), _curve(fit, list(fit.series.bands).index(band))
    low, high = fitted[band]["range"]
    step = min(np.median(np.diff(curve.times)) for curve in (reference, other)) / 2
    count = int(np.clip((high - low) / step + 1, _MIN_LAGS, _MAX_LAGS))
    name = f"correlation[{band}]"
    sign = np.sign(np.median(fit.draws[name])) if name in fit.draws else 0.0
    return iccf(reference, other, np.linspace(low, high, count), sign)


def iccf(
    reference: Curve, other: Curve, trial_lags: np.ndarray, sign: float = 0.0
) -> CrossCorrelation:
    """The ICCF at evenly spaced ``trial_lags``.

    A ``sign`` of 1 looks for a peak, and −1 for a trough. With 0 it takes the trough only if the
    peak is under 0.8 of its depth, since one slow rise and fall gives a deep trough beside a peak.
    """
    r = (_one_way(reference, other, trial_lags) + _one_way(other, reference, -trial_lags)) / 2
    if np.isnan(r).all():
        return CrossCorrelation(trial_lags, r, math.nan, math.nan)
    if not sign:
        sign = -1 if np.nanmax(r) < -_CENTROID_LEVEL * np.nanmin(r) else 1
    height = sign * r
    top = int(np.nanargmax(height))
    if not height[top] > 0:
        return CrossCorrelation(trial_lags, r, math.nan, math.nan)
    below = np.flatnonzero(~(height >= _CENTROID_LEVEL * height[top]))
    around = slice(below[below < top].max(initial=-1) + 1, below[below > top].min(initial=r.size))
    centroid = np.average(trial_lags[around], weights=height[around])
    return CrossCorrelation(trial_lags, r, float(trial_lags[top]), float(centroid))


def _curve(fit: Record, band: int) -> Curve:
    """The detections in the band of this number, with those at one time averaged."""
    problem, rows = fit.problem, fit.problem.rows
    used = (problem.bands == band) & (rows.sides == 0)
    times, epochs = np.unique(rows.times[used], return_inverse=True)
    values = calibrated_values(fit)[0][used]
    return Curve(times, np.bincount(epochs, values) / np.bincount(epochs))


def _one_way(observed: Curve, interpolated: Curve, shifts: np.ndarray) -> np.ndarray:
    """For each shift, the correlation of ``observed`` at t with ``interpolated`` at t + shift."""
    times, gaps = interpolated.times, np.diff(interpolated.times)
    is_long = gaps > max(_LONG_GAP * np.median(gaps), _LONG_GAP_SHARE * np.ptp(times))
    starts, ends = times[np.append(True, is_long)], times[np.append(is_long, True)]  # of seasons
    fewest = max(_MIN_PAIRS, _MIN_PAIRS_SHARE * observed.times.size)
    r = np.full(shifts.size, math.nan)
    for k, shift in enumerate(shifts):
        shifted = observed.times + shift
        season = np.searchsorted(starts, shifted, side="right") - 1
        covered = (season >= 0) & (shifted <= ends[season])
        if np.count_nonzero(covered) >= fewest:
            between = np.interp(shifted[covered], times, interpolated.values)
            r[k] = _pearson(observed.values[covered], between)
    return r


def _pearson(x: np.ndarray, y: np.ndarray) -> float:
    x, y = x - x.mean(), y - y.mean()
    spread = math.sqrt(x @ x) * math.sqrt(y @ y)
    return float(x @ y / spread) if spread > 0 else math.nan
