"""Plots of the data against time or phase."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from ...analysis import new_rows, residuals
from ...analysis.merging import calibrated_values
from ...analysis.prediction import predict
from ...base.errors import InputError
from ...data.rows import BELOW, Rows
from ...data.series import MIN_POINTS
from ...inference.result import Record
from ...model.parameters import Draws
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
    plain_log_ticks,
    ready,
    series_style,
    with_units,
)

_MOST_CYCLES = 40
_OFF_SCALE = 300  # robust standard deviations, beyond which a value would flatten the rest


def _arrow(sign: int) -> Path:
    """A bar at the limit, and an arrow from it."""
    ends = [(-0.25, 0), (0.25, 0), (0, 0), (0, 1), (-0.22, 0.68), (0, 1), (0, 1), (0.22, 0.68)]
    return Path(np.multiply(ends, (1, sign)), [Path.MOVETO, Path.LINETO] * 4)


_ARROWS = {True: _arrow(-1), False: _arrow(1)}


class Shown(NamedTuple):
    """The ``rows`` of one band in the source's units, and their ``places`` among the fitted rows.

    All are calibrated to the scale of the band's first instrument, ``channel``.
    """

    rows: Rows
    places: np.ndarray
    channel: int


def shown(fit: Record, band: object) -> Shown:
    problem, series, channel = fit.problem, fit.series, fit.problem.channel_of(band)
    rows = series.measurements if problem.rows.size == series.measurements.size else series.points
    if not series.source.channels:
        return Shown(rows, np.arange(rows.size), channel)
    number = 0 if band is None else list(series.bands).index(str(band))
    index = np.flatnonzero(problem.bands == number)
    values, scales = calibrated_values(fit)
    calibrated = replace(rows, values=problem.natural(values))
    if rows.errors is not None:
        calibrated = replace(calibrated, errors=rows.errors / scales)
    return Shown(calibrated.take(index), index, channel)


def _draw_points(
    fit: Record, ax: Axes, x: np.ndarray, y: np.ndarray, channels: np.ndarray | None
) -> None:
    """Draw the data in one colour, or in one for each instrument."""
    style: dict[str, Any] = {
        "markersize": 3.0 if x.size < 1000 else 1.5,
        "rasterized": x.size > MOST_POINTS,
    }
    instruments = [] if channels is None else np.unique(channels).tolist()
    if len(instruments) < 2:
        ax.plot(x, y, "o", color=INK, label="data", **style)
        return
    for k, channel in enumerate(instruments):
        label = fit.series.source.channels[channel].instrument if k < 12 else ""
        ax.plot(x[channels == channel], y[channels == channel], **series_style(k, label), **style)


def draw_data(
    fit: Record, ax: Axes, data: Shown, x: np.ndarray, y: np.ndarray, x_label: str = ""
) -> Axes:
    """Draw the data, with limits as arrows, on a scale that ignores a few extreme values."""
    rows, source = data.rows, fit.series.source
    modelled = np.log(y) if fit.settings.log else y
    reach = _OFF_SCALE * robust_spread(modelled) if y.size >= MIN_POINTS else np.inf
    far = abs(modelled - np.median(modelled)) > reach
    if fit.settings.log:
        ax.set_yscale("log")
    seen = (rows.sides == 0) & ~far
    _draw_points(fit, ax, x[seen], y[seen], None if rows.channels is None else rows.channels[seen])
    for side in np.unique(rows.sides[rows.sides != 0]):
        down = (side == BELOW) != source.is_magnitude(data.channel)
        style: dict[str, Any] = {"marker": _ARROWS[down], "markersize": 16, "fillstyle": "none"}
        censored = rows.sides == side
        ax.plot(x[censored], y[censored], ls="", color=GREEN, mew=0.8, label="limit", **style)
    if rows.errors is not None and rows.size <= MOST_POINTS:
        limits, usual, errors = ax.get_ylim(), np.median(rows.errors), rows.errors[seen]
        ax.vlines(x[seen], y[seen] - errors, y[seen] + errors, GREY, lw=0.7, zorder=1.5)
        ax.set_ylim(min(limits) - (0 if fit.settings.log else usual), max(limits) + usual)
    if far.any():
        margin = 0.15 * np.ptp(modelled[~far]) or reach
        ends = np.array([modelled[~far].min() - margin, modelled[~far].max() + margin])
        low, high = fit.problem.natural(ends)
        clipped = y[far].clip(low, high)
        ax.plot(x[far], clipped, "x", color=VERMILION, label="off the scale", clip_on=False)
        ax.set_ylim(low, high)
    if fit.settings.log:
        plain_log_ticks(ax.yaxis, np.array(ax.get_ylim()))
    ax.yaxis.set_inverted(source.is_magnitude(data.channel))
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    return labelled(ax, x_label or time_label(fit), value_label(fit, data.channel))


def time_label(fit: Record) -> str:
    source = fit.series.source
    return with_units(words.column_name(source, "time", "time"), source.time_units)


def value_label(fit: Record, channel: int) -> str:
    source = fit.series.source
    band = source.channels[channel].band if source.channels else ""
    return with_units(band or words.column_name(source, "value", "value"), source.units_in(channel))


def _waves(fit: Record, draws: Draws, times: np.ndarray, channel: int) -> np.ndarray:
    """(S, M): the periodic part of the mean."""
    spec = fit.problem.spec
    steady = [m for t in spec.mean.terms if not t.periodic for m in spec.members(t.parameter.name)]
    zeroed = Draws(draws | dict.fromkeys(steady, np.zeros(draws.size)))
    return fit.problem.mean(zeroed, times, channel)


def _cycle(fit: Record, times: np.ndarray, channel: int) -> np.ndarray:
    """The fitted periodic signal, if it has too many cycles to draw; otherwise zeros."""
    if not fit.period or fit.series.baseline < _MOST_CYCLES * fit.period:
        return np.zeros(times.size)
    return _waves(fit, fit.draws.thinned(200), times, channel).mean(axis=0)


def light_curve(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The data, the signal's mean and credible band, and any outlying points.

    A periodic signal of more than 40 cycles is subtracted; `folded` shows it. With several bands
    it draws one, by default the reference, with each instrument's offset subtracted. Covariates
    are interpolated between the rows. Of subjects it draws the data alone: see `subject`.
    """
    data = shown(fit, band)
    series, rows = fit.series, data.rows
    ax = ready(ax, 10)
    if rows.subjects is not None:
        jumps = np.flatnonzero(np.diff(rows.subjects[:MOST_POINTS])) + 1
        x, y = (np.insert(a[:MOST_POINTS], jumps, np.nan) for a in (rows.times, rows.values))
        ax.plot(x, y, color=BLUE, alpha=0.25, linewidth=0.7)
        return draw_data(fit, ax, data, rows.times, rows.values)
    grid = np.linspace(series.times[0], series.times[-1], 1000)
    times = np.union1d(grid, series.times[:: 1 + series.n // 1000])
    band = next(iter(series.bands)) if band is None else band
    draws = fit.draws.thinned(200)
    new = new_rows.interpolated(fit.problem, data.places, times)
    signal = predict(fit.problem, draws, new, "signal", None, fit.settings.ci_prob, band)
    signal = signal[["mean", "lower", "upper"]]
    signal = _subtract(fit, signal, _cycle(fit, times, data.channel)[:, None])
    ax.fill_between(
        times, signal["lower"], signal["upper"], label=f"{words.percent(fit)} band", **BAND
    )
    ax.plot(times, signal["mean"], color=BLUE, linewidth=1, label="signal")
    cycle = _cycle(fit, rows.times, data.channel)
    values = _subtract(fit, rows.values, cycle)
    if (odd := np.isin(data.places, residuals.outliers(fit).index)).any():
        ring: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 9}
        ax.plot(rows.times[odd], values[odd], "o", label="outlying", **ring)
    legend(draw_data(fit, ax, data, rows.times, values))
    if cycle.any():
        ax.set_ylabel(f"{ax.get_ylabel()}, cycle removed", parse_math=False)
    return ax


def _subtract(fit: Record, values: Any, term: np.ndarray) -> Any:
    """Remove a ``term`` of the model from an array or table of values in the source's units."""
    return values / np.exp(term) if fit.settings.log else values - term


def folded(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The data against phase, with the fitted periodic mean. Phase 0 is the first time."""
    if not (period := fit.period):
        raise InputError("A folded plot needs a fit with a period.")
    ax, series, problem = ready(ax, 10), fit.series, fit.problem
    phase = np.linspace(0, 1, 400)
    # A fitted period is drawn for the cycle in which its phase is best known.
    cycles = round((problem.spec.mean.origin(series) - series.times.min()) / period)
    times = series.times.min() + period * (cycles + phase)
    draws = fit.draws.thinned(500)
    data = shown(fit, band)
    curves = _waves(fit, draws, times, data.channel) + problem.per_row(draws, "mu", data.channel)
    for name, column in problem.spec.mean.covariates.items():
        curves += column.mean * problem.per_row(draws, name, data.channel)
    curves = problem.natural(curves.T)
    if fit.settings.has_posterior:
        tail = (1 - fit.settings.ci_prob) / 2
        ends = np.quantile(curves, [tail, 1 - tail], axis=1)
        ax.fill_between(phase, *ends, label=f"{words.percent(fit)} band", **BAND)
    ax.plot(phase, curves.mean(axis=1), color=BLUE, label="periodic mean")
    label = f"phase, for a period of {words.in_units(f'{period:.8g}', series.source.time_units)}"
    data_phase = (data.rows.times - series.times.min()) / period % 1
    legend(draw_data(fit, ax, data, data_phase, data.rows.values, label))
    return ax


def one_step(fit: Record, ax: Axes | None = None, band: str | None = None) -> Axes:
    """The data, with each point's prediction from the earlier ones and its 95% band.

    With subjects, whose times overlap, the values are drawn against their predictions.
    """
    data, table = shown(fit, band), residuals.one_step(fit)
    if fit.problem.has_subjects:
        ax, centre = ready(ax), table["prediction"].to_numpy()
        diagonal = [centre.min(), centre.max()]
        ax.plot(diagonal, diagonal, color=BLUE, linewidth=1, zorder=3)
        return draw_data(fit, ax, data, centre, data.rows.values, "one-step prediction")
    offsets = fit.problem.per_row(fit.at_mode, "offset")[0]
    table["prediction"] = _subtract(fit, table["prediction"], offsets)
    table = table.iloc[data.places[:: 1 + data.places.size // MOST_POINTS]]
    centre, reach = table["prediction"], 1.96 * np.sqrt(table["mse"])
    ax, rows = ready(ax), data.rows
    ax.plot(table["time"], centre, color=BLUE, linewidth=0.8, label="one-step prediction")
    # The band is drawn in full unless a few huge errors would flatten the data.
    typical = reach.median()
    ends = _subtract(fit, centre.min(), typical), _subtract(fit, centre.max(), -typical)
    ax.update_datalim([(rows.times[0], y) for y in ends])
    plain = data._replace(rows=replace(rows, channels=None))  # a legend of them would not fit
    draw_data(fit, ax, plain, rows.times, rows.values)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_ylim(ax.get_ylim())
    reach = reach.clip(upper=50 if fit.settings.log else None)
    ends = _subtract(fit, centre, reach), _subtract(fit, centre, -reach)
    ax.fill_between(table["time"], *ends, label="95% band", **BAND)
    legend(ax)
    return ax
