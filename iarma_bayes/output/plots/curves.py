"""Plots of the data against time or phase."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from ...analysis import residuals
from ...analysis.prediction import predict
from ...base.errors import InputError
from ...data.rows import BELOW, Rows
from ...inference.record import Record
from ...model.parameter import Sets
from ...model.scales import robust_spread
from .. import words
from .style import (
    BAND,
    BLUE,
    GREEN,
    GREY,
    INK,
    MOST_POINTS,
    VERMILION,
    labelled,
    legend,
    ready,
    with_units,
)

_MOST_CYCLES = 40
_OFF_SCALE = 300  # robust standard deviations, beyond which a value would flatten the rest


def _arrow(sign: int) -> Path:
    """A bar at the limit, and an arrow from it."""
    ends = [(-0.25, 0), (0.25, 0), (0, 0), (0, 1), (-0.22, 0.68), (0, 1), (0, 1), (0.22, 0.68)]
    return Path(np.multiply(ends, (1, sign)), [Path.MOVETO, Path.LINETO] * 4)


_ARROWS = {True: _arrow(-1), False: _arrow(1)}


def _shown(fit: Record) -> Rows:
    """The rows that were fitted, as the source has them."""
    series = fit.series
    return (
        series.measurements if fit.problem.rows.size == series.measurements.size else series.points
    )


def draw_data(fit: Record, ax: Axes, x: np.ndarray, y: np.ndarray, x_label: str = "") -> Axes:
    """The rows, with limits as arrows, and axes that a few huge errors do not spoil."""
    rows, source = _shown(fit), fit.series.source
    middle, reach = np.median(y), _OFF_SCALE * robust_spread(y)
    far = abs(y - middle) > reach
    size, seen = 3.0 if rows.size < 1000 else 1.5, (rows.sides == 0) & ~far
    ax.plot(
        x[seen],
        y[seen],
        "o",
        color=INK,
        markersize=size,
        label="data",
        rasterized=rows.size > MOST_POINTS,
    )
    for side in np.unique(rows.sides[rows.sides != 0]):
        down = (side == BELOW) != source.magnitudes
        arrow: dict[str, Any] = {
            "marker": _ARROWS[down],
            "markersize": 16,
            "color": GREEN,
            "mew": 0.8,
        }
        ax.plot(
            x[rows.sides == side],
            y[rows.sides == side],
            ls="",
            label="limit",
            **arrow,
            fillstyle="none",
        )
    if rows.errors is not None and rows.size <= MOST_POINTS:
        limits, usual, errors = ax.get_ylim(), np.median(rows.errors), rows.errors[seen]
        ax.vlines(x[seen], y[seen] - errors, y[seen] + errors, GREY, lw=0.7, zorder=1.5)
        ax.set_ylim(min(limits) - usual, max(limits) + usual)
    if far.any():
        margin = 0.15 * np.ptp(y[~far]) or reach
        low, high = y[~far].min() - margin, y[~far].max() + margin
        ax.plot(
            x[far],
            y[far].clip(low, high),
            "x",
            color=VERMILION,
            label="off the scale",
            clip_on=False,
        )
        ax.set_ylim(low, high)
    ax.yaxis.set_inverted(source.magnitudes)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    time = with_units(source.columns.get("time", "time"), source.time_units)
    labelled(
        ax, x_label or time, with_units(source.columns.get("value", "value"), source.value_units)
    )
    return ax


def _waves(fit: Record, sets: Sets, times: np.ndarray) -> np.ndarray:
    """(S, M): the periodic part of the mean."""
    others = [term.parameter.name for term in fit.problem.parts.mean.terms if not term.periodic]
    return fit.problem.mean(Sets(sets | dict.fromkeys(others, np.zeros(sets.size))), times)


def _cycle(fit: Record, times: np.ndarray) -> np.ndarray:
    """The fitted periodic signal, if it has too many cycles to draw; otherwise zeros."""
    if not fit.period or fit.series.baseline < _MOST_CYCLES * fit.period:
        return np.zeros(times.size)
    return _waves(fit, fit.sets.thinned(200), times).mean(axis=0)


def light_curve(fit: Record, ax: Axes | None = None) -> Axes:
    """The data, the signal's mean and credible band, and any outlying points.

    A period of more than 40 cycles is subtracted from them all; `folded` shows it.
    """
    ax, series = ready(ax, 10), fit.series
    grid = np.linspace(series.times[0], series.times[-1], 1000)
    times = np.union1d(grid, series.times[:: 1 + series.n // 1000])
    band = predict(fit.problem, fit.sets.thinned(200), times, "signal", None, fit.settings.ci_prob)
    band, rows = _less(fit, band.drop(columns="time"), _cycle(fit, times)[:, None]), _shown(fit)
    ax.fill_between(times, band["lower"], band["upper"], label=f"{words.percent(fit)} band", **BAND)
    ax.plot(times, band["mean"], color=BLUE, linewidth=1, label="signal")
    cycle = _cycle(fit, rows.times)
    values = _less(fit, rows.values, cycle)
    if len(odd := residuals.outliers(fit).index):
        ring: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 9}
        ax.plot(rows.times[odd], values[odd], "o", label="outlying", **ring)
    legend(draw_data(fit, ax, rows.times, values))
    if cycle.any():
        ax.set_ylabel(f"{ax.get_ylabel()}, less the cycle", parse_math=False)
    return ax


def _less(fit: Record, values: Any, cycle: np.ndarray) -> Any:
    return values / np.exp(cycle) if fit.settings.log else values - cycle


def folded(fit: Record, ax: Axes | None = None) -> Axes:
    """The data against phase, with the fitted periodic mean. Phase 0 is the first time."""
    if not (period := fit.period):
        raise InputError("A folded plot needs a fit with a period.")
    ax, series, problem = ready(ax, 10), fit.series, fit.problem
    phase = np.linspace(0, 1, 400)
    # A fitted period is drawn for the cycle in which its phase is best known.
    cycles = round((problem.parts.mean.origin(series) - series.times[0]) / period)
    times, sets = series.times[0] + period * (cycles + phase), fit.sets.thinned(500)
    curves = problem.natural(_waves(fit, sets, times).T + sets["mu"])
    rows, tail = _shown(fit), (1 - fit.settings.ci_prob) / 2
    if fit.settings.has_posterior:
        band = np.quantile(curves, [tail, 1 - tail], axis=1)
        ax.fill_between(phase, *band, label=f"{words.percent(fit)} band", **BAND)
    ax.plot(phase, curves.mean(axis=1), color=BLUE, label="periodic mean")
    label = f"phase, for a period of {words.in_units(f'{period:.8g}', series.source.time_units)}"
    legend(draw_data(fit, ax, (rows.times - series.times[0]) / period % 1, rows.values, label))
    return ax


def one_step(fit: Record, ax: Axes | None = None) -> Axes:
    """The data, with each point's prediction from the earlier ones and its 95% band."""
    ax, table = ready(ax), residuals.one_step(fit).iloc[:: 1 + fit.series.n // MOST_POINTS]
    reach, centre, rows = 1.96 * np.sqrt(table["mse"]), table["prediction"], _shown(fit)
    ax.plot(table["time"], centre, color=BLUE, linewidth=0.8, label="one-step prediction")
    # The band is drawn in full unless a few huge errors would flatten the data.
    ends = _less(fit, centre.min(), reach.median()), _less(fit, centre.max(), -reach.median())
    ax.update_datalim([(rows.times[0], y) for y in ends])
    draw_data(fit, ax, rows.times, rows.values)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_ylim(ax.get_ylim())
    reach = reach.clip(upper=50 if fit.settings.log else None)
    band = _less(fit, centre, reach), _less(fit, centre, -reach)
    ax.fill_between(table["time"], *band, label="95% band", **BAND)
    legend(ax)
    return ax
