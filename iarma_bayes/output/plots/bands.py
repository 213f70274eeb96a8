"""Plots of bands against one another."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...base.errors import InputError
from ...inference.result import Record
from ...inference.surrogates import overlaid
from ...model.parameters import Draws
from ...model.scales import robust_spread
from .curves import time_label, value_label
from .style import MOST_POINTS, labelled, legend, ready, series_style


def _central(fit: Record) -> Draws:
    """The medians of the draws in the likeliest mode of every lag."""
    draws, scan = fit.draws, fit.problem.lags
    for name, (low, high) in scan.modes[0].windows.items() if scan else ():
        if (inside := (draws[name] >= low) & (draws[name] <= high)).any():
            draws = draws.take(inside)
    return fit.problem.draws({name: np.median(draws[name]) for name in fit.problem.spec.names})


def aligned(fit: Record, ax: Axes | None = None) -> Axes:
    """Every band on the scale of the reference, and shifted onto it by its likeliest lag."""
    if len(fit.series.bands) < 2:
        raise InputError("This plot needs a fit of several bands.")
    ax, problem, draws = ready(ax, 10), fit.problem, _central(fit)
    rows, shifts = overlaid(problem, draws), problem.per_row(draws, "lag")[0]
    assert rows.errors is not None
    for k, name in enumerate(fit.series.bands):
        in_band = (problem.bands == k) & (rows.sides == 0)
        shift = shifts[np.argmax(problem.bands == k) % shifts.size]
        x, y, e = rows.times[in_band], rows.values[in_band], rows.errors[in_band]
        style = series_style(k, name)
        if shift:
            style["label"] += f" {-shift:+.3g}".replace("-", "−")
        ax.plot(x, problem.natural(y), markersize=3, rasterized=x.size > MOST_POINTS, **style)
        if rows.size <= MOST_POINTS:
            ends = problem.natural(y - e), problem.natural(y + e)
            ax.vlines(x, *ends, style["color"], lw=0.6, alpha=0.35, zorder=1.5)
    middle, reach = np.median(rows.values), 8 * robust_spread(rows.values)
    low, high = max(rows.values.min(), middle - reach), min(rows.values.max(), middle + reach)
    margin = 0.05 * (high - low)
    ax.set_ylim(problem.natural(low - margin), problem.natural(high + margin))
    ax.yaxis.set_inverted(fit.series.source.is_magnitude())
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    legend(ax)
    x_label = f"{time_label(fit)} − lag" if fit.settings.lags else time_label(fit)
    return labelled(ax, x_label, f"rescaled to {value_label(fit, 0)}")
