"""Plots of the data against time or phase."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...analysis import residuals
from ...analysis.prediction import predict
from ...base.errors import InputError
from ...inference.record import Record
from .. import words
from .style import (
    BAND,
    BLUE,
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


def draw_data(fit: Record, ax: Axes, x: np.ndarray, y: np.ndarray, x_label: str = "") -> Axes:
    """The measurements, with axes and limits that a few huge errors do not spoil."""
    series, source = fit.series, fit.series.source
    size = 3.0 if series.n < 1000 else 1.5
    ax.plot(
        x,
        y,
        "o",
        color=INK,
        markersize=size,
        label="data",
        rasterized=series.n > MOST_POINTS,
    )
    if series.errors is not None and series.n <= MOST_POINTS:
        limits, usual = ax.get_ylim(), np.median(series.errors)
        ax.vlines(
            x,
            y - series.errors,
            y + series.errors,
            GREY,
            lw=0.7,
            zorder=1.5,
        )
        ax.set_ylim(min(limits) - usual, max(limits) + usual)
    ax.yaxis.set_inverted(source.magnitudes)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    time = with_units(source.columns.get("time", "time"), source.time_units)
    labelled(
        ax, x_label or time, with_units(source.columns.get("value", "value"), source.value_units)
    )
    return ax


def _cycle(fit: Record, times: np.ndarray) -> np.ndarray:
    """The fitted periodic signal, if it has too many cycles to draw; otherwise zeros."""
    problem, period = fit.problem, fit.settings.period
    if period is None or fit.series.baseline < _MOST_CYCLES * period:
        return np.zeros(times.size)
    waves = problem.design_at(times) * problem.parts.mean.periodic
    return problem.mean(fit.sets.thinned(200), waves).mean(axis=0)


def light_curve(fit: Record, ax: Axes | None = None) -> Axes:
    """The data, the signal's mean and credible band, and any outlying points.

    A period of more than 40 cycles is subtracted from them all; `folded` shows it.
    """
    ax, series = ready(ax, 10), fit.series
    grid = np.linspace(series.times[0], series.times[-1], 1000)
    times = np.union1d(grid, series.times[:: 1 + series.n // 1000])
    band = predict(fit.problem, fit.sets.thinned(200), times, "signal", None, fit.settings.ci_prob)
    band = band.sub(_cycle(fit, times), axis=0)
    ax.fill_between(times, band["lower"], band["upper"], label=f"{words.percent(fit)} band", **BAND)
    ax.plot(times, band["mean"], color=BLUE, linewidth=1, label="signal")
    cycle = _cycle(fit, series.times)
    values = series.values - cycle
    if len(odd := residuals.outliers(fit).index):
        ring: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 9}
        ax.plot(series.times[odd], values[odd], "o", label="outlying", **ring)
    legend(draw_data(fit, ax, series.times, values))
    if cycle.any():
        ax.set_ylabel(f"{ax.get_ylabel()}, less the cycle", parse_math=False)
    return ax


def folded(fit: Record, ax: Axes | None = None) -> Axes:
    """The data against phase, with the fitted periodic mean. Phase 0 is the first time."""
    period = fit.settings.period
    if period is None:
        raise InputError("A folded plot needs a fit with a period.")
    ax, series, problem = ready(ax, 10), fit.series, fit.problem
    phase = np.linspace(0, 1, 400)
    design = problem.design_at(series.times[0] + period * phase)
    design[:, 1:] *= problem.parts.mean.periodic[1:]
    curves = problem.mean(fit.sets.thinned(500), design).T
    tail = (1 - fit.settings.ci_prob) / 2
    ax.fill_between(
        phase,
        *np.quantile(curves, [tail, 1 - tail], axis=1),
        label=f"{words.percent(fit)} band",
        **BAND,
    )
    ax.plot(phase, curves.mean(axis=1), color=BLUE, label="periodic mean")
    label = f"phase, for a period of {words.in_units(f'{period:.8g}', series.source.time_units)}"
    legend(draw_data(fit, ax, (series.times - series.times[0]) / period % 1, series.values, label))
    return ax


def one_step(fit: Record, ax: Axes | None = None) -> Axes:
    """The data, with each point's prediction from the earlier ones and its 95% band."""
    ax, table = ready(ax), residuals.one_step(fit).iloc[:: 1 + fit.series.n // MOST_POINTS]
    reach = 1.96 * np.sqrt(table["mse"])
    ax.plot(
        table["time"], table["prediction"], color=BLUE, linewidth=0.8, label="one-step prediction"
    )
    # The band is drawn in full unless a few huge errors would flatten the data.
    ends = table["prediction"].min() - reach.median(), table["prediction"].max() + reach.median()
    ax.update_datalim([(fit.series.times[0], y) for y in ends])
    draw_data(fit, ax, fit.series.times, fit.series.values)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.fill_between(
        table["time"],
        table["prediction"] - reach,
        table["prediction"] + reach,
        label="95% band",
        **BAND,
    )
    legend(ax)
    return ax
