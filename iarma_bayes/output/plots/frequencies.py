"""Plots against period or frequency."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis.period_doubts import SIGNIFICANT
from ...analysis.spectrum import spectrum
from ...base.errors import InputError
from ...inference.result import Record
from .. import words
from .style import BAND, BLUE, GREY, VERMILION, labelled, legend, plain_log_ticks, ready, with_units


def periodogram(fit: Record, ax: Axes | None = None) -> Axes:
    """The approximate Bayes factor at each period, and the trials-corrected ones of the peaks."""
    if fit.search is None:
        raise InputError('A periodogram needs find_period, or a fit with period="search".')
    ax, curve, peaks = ready(ax, 10), fit.search["periodogram"], fit.search["peaks"]
    heights = np.array(curve["log10_bayes_factor"])
    ax.plot(curve["period"], heights, color=BLUE, linewidth=0.7, label="at each period")
    periods, factors = ([peak[key] for peak in peaks] for key in ("period", "log10_bayes_factor"))
    floor = min(np.quantile(heights, 0.02), factors[0], 0) - 1
    shown = np.maximum(factors, floor)
    ax.plot(periods, shown, "o", color=VERMILION, markersize=5, label="peaks, corrected for trials")
    ax.axhline(SIGNIFICANT, color=GREY, linestyle="--", linewidth=1, label="significance threshold")
    ax.set(xscale="log", xlim=(fit.search["min_period"], fit.search["max_period"]))
    plain_log_ticks(ax.xaxis)
    legend(ax)
    return labelled(ax, with_units("period", fit.series.source.time_units), "log10 Bayes factor")


def psd(fit: Record, ax: Axes | None = None) -> Axes:
    """The power spectrum of the process with its band, and the level of the measurements' noise."""
    table, problem = spectrum(fit, None, fit.settings.ci_prob), fit.problem
    ax, frequency, series = ready(ax, 10), table["frequency"], fit.series
    if fit.settings.has_posterior:
        label = f"{words.percent(fit)} band"
        ax.fill_between(frequency, table["lower"], table["upper"], label=label, **BAND)
    ax.plot(frequency, table["median"], color=BLUE, linewidth=1.2, label="process")
    variances = problem.variances(fit.draws.thinned(50), problem.quoted)
    if noise := np.median(variances[:, problem.bands == 0]):
        level = 2 * series.median_gap * noise
        ax.axhline(level, color=GREY, linestyle="--", linewidth=1, label="measurement noise level")
    ax.set(xscale="log", yscale="log", xlim=(frequency.min(), frequency.max()))
    plain_log_ticks(ax.xaxis)
    legend(ax)
    time = series.source.time_units or "unit of time"
    return labelled(ax, f"frequency (cycles per {time})", "power spectral density (one-sided)")
