"""Plots of one band's lag. Each takes a ``band``, by default the first that has a lag."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis import cross_correlation as iccf
from ...analysis import lags
from ...base.errors import InputError, check_choice
from ...inference.records import Lag
from ...inference.result import Record
from ...model.echoes import rise_and_decay
from .. import words
from .style import BAND, BLUE, GREY, INK, VERMILION, labelled, legend, ready, with_units


def _chosen(fit: Record, band: str | None) -> tuple[str, Lag]:
    if not (by_band := lags.lags(fit)):
        raise InputError("This plot needs a fit with lags.")
    band = next(iter(by_band)) if band is None else str(band)
    check_choice("band", band, tuple(by_band))
    return band, by_band[band]


def _label(fit: Record, name: str) -> str:
    return with_units(name, words.units_of(fit, "tau"))


def lag(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The posterior of one band's lag, with the probability of each mode."""
    band, fitted = _chosen(fit, band)
    name, modes = fitted["parameter"], fitted["modes"]
    assert fit.problem.lags is not None
    ax = ready(ax)
    if fit.settings.has_posterior:
        counts, edges = np.histogram(fit.draws[name], 60 if len(modes) == 1 else 200, density=True)
        ax.stairs(counts, edges, fill=True, color=BLUE, alpha=0.55, label="posterior")
    else:
        shifts, density = map(np.array, fit.problem.lags.bands[name].curve)
        seen = shifts[density > 1e-4 * density.max()]
        near = (shifts >= seen[0]) & (shifts <= seen[-1])
        ax.fill_between(shifts[near], density[near], color=BLUE, alpha=0.55, lw=0, label="scan")
    top = ax.get_ylim()[1]
    for k, mode in enumerate(modes):
        ax.axvline(mode["lag"], color=INK, ls="--", lw=0.8, label="estimate" if k == 0 else "")
        height = top * (1.1 - 0.1 * k)
        ax.text(mode["lag"], height, f" {mode['probability']:.0%}", va="top", size="small")
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color=GREY, lw=0.8)
    ax.set(yticks=[], ylim=(0, 1.12 * top))
    ax.spines["left"].set_visible(False)
    legend(ax)
    remark = f": {why}" if (why := lags.caveat(fitted)) else ""
    return labelled(ax, _label(fit, f"lag of {band}") + remark, "")


def cross_correlation(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The interpolated cross-correlation with the reference, its centroid, and the fitted lag."""
    band, fitted = _chosen(fit, band)
    ax, curve = ready(ax), iccf.cross_correlation(fit, band)
    ax.plot(curve.lags, curve.r, color=INK, lw=1)
    for k, mode in enumerate(fitted["modes"]):
        if mode["lower"] is not None and mode["upper"] is not None:
            ax.axvspan(mode["lower"], mode["upper"], **BAND)
        ax.axvline(mode["lag"], color=BLUE, lw=1, label="" if k else "fitted lag")
    if np.isfinite(curve.centroid):
        label = f"centroid {curve.centroid:.3g}".replace("-", "−")
        ax.axvline(curve.centroid, color=VERMILION, ls="--", lw=1, label=label)
    ax.axhline(0, color=GREY, lw=0.8, zorder=0)
    # A lag of a few gaps would be lost in a range of hundreds.
    gap = fit.problem.scales.usual_gap_as_time
    reach = max(30 * gap, *(6 * abs(mode["lag"]) for mode in fitted["modes"]))
    ax.set_xlim(max(fitted["range"][0], -reach), min(fitted["range"][1], reach))
    legend(ax)
    return labelled(ax, _label(fit, f"lag of {band}"), "cross-correlation")


def response(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The band's response to an impulse in the reference, of area 1, with its credible band."""
    band, fitted = _chosen(fit, band)
    if not fit.settings.response:
        raise InputError("This fit has no responses. Fit again, without --no-response.")
    ax, draws = ready(ax), fit.draws.thinned(1000)
    centroid, width = draws[fitted["parameter"]], draws[f"width[{band}]"]
    rise, decay = np.maximum(rise_and_decay(width, draws[f"skew[{band}]"]), 1e-100)
    peak, least = centroid + rise - decay, fit.problem.scales.usual_gap_as_time
    first, last = np.quantile(peak - 4 * rise, 0.1), np.quantile(peak + 4 * decay, 0.8)
    edges = np.linspace(first - least, last + least, 151)
    # Each bin has its mean height, so that a response narrower than a bin still has its area.
    since = edges[:, None] - peak
    before = rise * np.exp(np.minimum(since, 0) / rise)
    after = -decay * np.expm1(-np.maximum(since, 0) / decay)
    heights = np.diff((before + after) / (rise + decay), axis=0) / (edges[1] - edges[0])
    delays, tail = (edges[1:] + edges[:-1]) / 2, (1 - fit.settings.ci_prob) / 2
    if fit.settings.has_posterior:
        ends = np.quantile(heights, [tail, 1 - tail], axis=1)
        ax.fill_between(delays, *ends, label=f"{words.percent(fit)} band", **BAND)
    ax.plot(delays, heights.mean(axis=1), color=BLUE, label="mean")
    ax.axvline(np.median(centroid), color=INK, ls="--", lw=0.8, label="lag")
    ax.set_ylim(bottom=0)
    legend(ax)
    remark = ": not resolved" if lags.is_unresolved(fit, f"width[{band}]") else ""
    return labelled(ax, _label(fit, f"delay of {band}") + remark, "response")
