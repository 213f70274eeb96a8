"""Series drawn from a model whose parameters are given."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, check_choice, check_count
from ..base.limits import MAX_TIMES, check_simulations
from ..data import schedule
from ..data.arrays import as_duration, as_times
from ..data.joint import from_named
from ..data.rows import BELOW
from ..data.series import Series
from ..data.source import Source
from ..data.units import as_known, as_variance, error_unit, value_unit
from ..inference.campaign import Campaign, Measurement, as_campaign, with_values
from ..inference.simulation import iarma_series
from ..model.bands import UNNAMED, Bands
from ..model.given import check_bands, checked_values, settings_for
from ..model.settings import NOISES

YEAR = 365.25
type ByBand[T] = T | Mapping[str, T]


def campaign_times(cadence: float, season: float = 180.0, seasons: int = 1) -> np.ndarray:
    """Times in days from 0: one every ``cadence`` days, for a ``season`` of days in each year.

    Raises InputError if the ``seasons`` would overlap.
    """
    step, length = as_duration(cadence, "cadence", "d"), as_duration(season, "season", "d")
    if check_count("seasons", seasons, 1) > 1 and length > YEAR:
        raise InputError(
            f"Seasons start a year apart, so those of {length:g} days would overlap. Give a season "
            f"of at most {YEAR} days, or only one season."
        )
    if seasons > MAX_TIMES * min(step / length, 1):
        raise InputError(
            f"The number of times is above the limit of {MAX_TIMES:,}. Give a longer cadence, or "
            "fewer seasons."
        )
    nights = step * np.arange(math.ceil(length / step * (1 - 1e-12)))
    return (YEAR * np.arange(seasons)[:, None] + nights).ravel()


def simulate(
    times: ArrayLike | Mapping[str, ArrayLike] | Series,
    phi: float | None = None,
    theta: float | None = None,
    sigma2: float | None = None,
    *,
    model: str | None = None,
    tau: float | None = None,
    sd: ByBand[float] | None = None,
    mu: ByBand[ArrayLike] = 0.0,
    errors: ByBand[ArrayLike] | None = None,
    lag: ByBand[float] | None = None,
    width: ByBand[float] | None = None,
    skew: ByBand[float] | None = None,
    loading: ByBand[float] | None = None,
    own_tau: float | None = None,
    time_unit: float | None = None,
    size: int | None = None,
    seed: int | np.random.Generator | None = None,
    jitter: ByBand[float] = 0.0,
    error_scale: ByBand[float] = 1.0,
    noise: str = "gaussian",
    nu: float | None = None,
    log: bool = False,
    limits: ByBand[ArrayLike] | None = None,
    **parameters: float,
) -> np.ndarray | Series | list[Series]:
    """Draw from a model, whose parameters have the names that `fit` reports.

    With bands, ``sd`` to ``loading``, ``jitter``, ``error_scale`` and ``limits`` are each one value
    for all, or a dict by band. Quantities are converted to the unit of the times, or to that of
    ``mu`` or of the first other value that has one.

    Parameters
    ----------
    times : array_like of shape (N,), dict of them, or Series
        In any order. A dict has the times of each band; the first is the reference. A `Series`
        supplies its bands, times and errors.
    phi, theta, sigma2 : float, optional
        The coefficients of iARMA, per ``time_unit``.
    model : str, optional
        As in `fit`. The default is "iarma" if ``theta`` is given, and otherwise "iar", the damped
        random walk.
    tau, sd : float, optional
        The timescale and the standard deviation, in place of ``phi`` and ``sigma2``.
    mu, errors : float or array_like of shape (N,)
        The mean, and the standard deviations of the measurements.
    lag, width, skew : float, default 0
        The centroid, standard deviation and skew (−1 to 1) of the response of each band but the
        reference. With a width of 0, the lag is a pure shift.
    loading : float, default 1
        Each band's correlation with the shared signal. The rest of its variance is its own: a
        damped random walk, whose timescale ``own_tau`` must then be given.
    time_unit : float, optional
        It defaults to the smallest gap, and cannot exceed it.
    size : int, optional
        The number of independent series to draw.
    seed : int or Generator, optional
    jitter, error_scale : float
        The noise has the scale √((``error_scale``·error)² + ``jitter``²).
    noise : {"gaussian", "student"}
        Student-t noise needs ``nu``, its degrees of freedom.
    log : bool
        All but ``errors`` and ``limits`` describe the logarithm of the values.
    limits : float or array_like of shape (N,), optional
        A value below its limit is replaced by it. A Series marks these rows as upper limits. For an
        array, the mask for `fit` is ``upper_limits=values <= limits``.
    **parameters : float
        The model's other parameters: ``quasi_period`` (or ``tau``), ``quality`` and ``ma_share``
        for "dho", and ``quasi_period`` for "ciar".

    Returns
    -------
    ndarray, Series or list of Series
        For an array of times, the values in that order: shape (N,), or (``size``, N). Otherwise a
        `Series` that `fit` takes, or a list of ``size`` of them.

    Raises
    ------
    InputError
        For a parameter that is missing, unknown or out of range, or an array with repeated times.
    """
    named = {"phi": phi, "theta": theta, "sigma2": sigma2, "tau": tau, "sd": sd, "lag": lag}
    named |= {"width": width, "skew": skew, "loading": loading, "own_tau": own_tau}
    given = {name: value for name, value in (named | parameters).items() if value is not None}
    count = 1 if size is None else check_count("size", size, 1)
    _check_noise(noise, nu, {"jitter": jitter, "error_scale": error_scale, "limits": limits})
    units = value_unit(sigma2, *map(_first, (mu, sd, limits, errors, jitter)))
    layout = _layout(times, time_unit, units)
    rows, units = layout.series.measurements, layout.series.source.value_units
    check_simulations("series", count, rows.size)

    mean = layout.column(mu, "mu", units)
    floor = layout.column(-np.inf if limits is None else limits, "limits", units)
    reported = rows.errors if errors is None else layout.column(errors, "errors", error_unit(units))
    quoted = np.zeros(mean.size) if reported is None else reported
    components = {
        "jitter": layout.column(jitter, "jitter", error_unit(units)),
        "error_scale": layout.column(error_scale, "error_scale", ""),
    }
    _check_scales(quoted, **components)
    measurement, rng = Measurement(components, nu, log), np.random.default_rng(seed)

    is_iarma = model in (None, "iarma") and given.keys() == {"phi", "theta", "sigma2"}
    if layout.order is not None and is_iarma:
        values = _iarma(layout, given, mean, quoted, measurement, count, rng)
    else:
        values = measurement.of(mean + _signals(layout, model, given, count, rng), quoted, rng)
    values = np.maximum(values, floor)
    if layout.order is not None:
        return values[0] if size is None else values
    drawn = [with_values(layout.series, row, reported, BELOW * (row <= floor)) for row in values]
    return drawn[0] if size is None else drawn


class _Layout(NamedTuple):
    """The ``series`` to fill with values, and how the user's arrays match its M rows.

    For an array of times, columns keep the user's order, and ``order`` (M,) sorts them. Otherwise
    they have the order of the rows, and ``places`` (M,) has each row's place in its band's arrays.
    """

    series: Series
    places: np.ndarray
    order: np.ndarray | None = None

    def column(self, given: object, what: str, unit: str) -> np.ndarray:
        """(M,): from a number or an array, or a mapping from each band to one of those."""
        bands, by_band = _bands_of(self.series)
        entries = dict.fromkeys(bands, given)
        if isinstance(given, Mapping):
            check_bands(what, given, bands)
            entries = {str(band): entry for band, entry in given.items()}
        column = np.empty(self.places.size)
        for number, band in enumerate(bands):
            if band not in entries:
                raise InputError(f"{what} has no entry for {band}. Give one for every band.")
            numbers = as_known(entries[band], f"values of {what}", unit)
            places = self.places[by_band == number]
            if numbers.shape not in ((), places.shape):
                raise InputError(
                    f"{what} must be one number, or one for each of the {places.size} times"
                    + (f" of {band}." if band else ".")
                )
            column[by_band == number] = numbers[places] if numbers.ndim else numbers
        return column


def _bands_of(series: Series) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of the bands, and the number (M,) of each row's band."""
    bands, rows = Bands(series.source.channels or UNNAMED), series.measurements
    channels = np.zeros(rows.size, int) if rows.channels is None else rows.channels
    return bands.names, bands.of_channel[channels]


def _first(given: object) -> object:
    """The first band's entry, or the value for all."""
    return next(iter(given.values()), None) if isinstance(given, Mapping) else given


def _layout(times: object, time_unit: object, units: str) -> _Layout:
    if isinstance(times, Series):
        if times.design is not None:
            raise InputError(
                "This series has covariates or subjects, whose parameters simulate does not take. "
                "Fit it, with prior to fix any values, and use Fit.simulate."
            )
        series = as_campaign(times).rescheduled(time_unit)
        bands, by_band = _bands_of(series)
        places = np.empty(by_band.size, int)
        for number in range(len(bands)):
            places[by_band == number] = np.arange(np.sum(by_band == number))
        return _Layout(_with_units(series, units), places)
    if isinstance(times, Mapping):
        named = {band: _band(band, one) for band, one in times.items()}
        series = from_named(named, time_unit=time_unit)
        return _Layout(_with_units(series, units), series.measurements.source)
    t, time_units = _checked_times(times)
    order = np.argsort(t)
    unit = None if time_unit is None else as_duration(time_unit, "time_unit", time_units)
    unit = schedule.choose_unit(t[order], unit)
    series = _unchecked_series(t[order], unit, Source(time_units=time_units, value_units=units))
    return _Layout(series, np.arange(t.size), order)


def _checked_times(times: object) -> tuple[np.ndarray, str]:
    t, time_units = as_times(times)
    if t.ndim != 1 or not t.size:
        raise InputError("times must be a one-dimensional list with at least one entry.")
    if not np.isfinite(t).all():
        raise InputError("The times must be finite. Leave out any that are missing.")
    return t, time_units


def _band(name: object, times: object) -> Series:
    try:
        return Series.from_arrays(times, np.arange(_checked_times(times)[0].size))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _unchecked_series(times: np.ndarray, time_unit: float, source: Source) -> Series:
    """A series at increasing times, which may be too few to fit."""
    numbers = np.arange(times.size)
    return Series(times, numbers * 1.0, None, time_unit, numbers, numbers, source)


def _with_units(series: Series, units: str) -> Series:
    """The series with these units for its values, unless it has its own."""
    if series.source.value_units or not units:
        return series
    channels = tuple(channel._replace(units=units) for channel in series.source.channels)
    source = replace(
        series.source, value_units=units, magnitudes=units.startswith("mag"), channels=channels
    )
    return replace(series, source=source)


def _signals(
    layout: _Layout,
    model: str | None,
    given: Mapping[str, object],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(``count``, M): the process, as each band sees it."""
    series, source = layout.series, layout.series.source
    if series.n == 1:  # the scales of a series need a gap, so a second time is drawn and dropped
        series = _unchecked_series(np.array([0, series.time_unit]), series.time_unit, source)
    campaign = Campaign(series, settings_for(model, given, source))
    draw = campaign.as_draw(checked_values(campaign.spec, given, source))
    signals = campaign.signals(draw, count, rng)
    return signals if layout.order is None else signals[:, np.argsort(layout.order)]


def _iarma(
    layout: _Layout,
    given: Mapping[str, Any],
    mean: np.ndarray,
    errors: np.ndarray,
    measurement: Measurement,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(``count``, N) values from φ, θ and σ². A seed must give the same ones in every release."""
    series, order, phi, theta = layout.series, layout.order, given["phi"], given["theta"]
    sigma2 = float(as_variance(given["sigma2"], series.source.value_units))
    if not (0 <= phi < 1 and 0 <= theta < 1 and 0 < sigma2 < np.inf):
        raise InputError(
            f"phi and theta must lie in [0, 1) and sigma2 above 0, not {phi}, {theta} and {sigma2}."
        )
    values = rng.standard_normal((count, series.n))
    if measurement.log:  # the error of a logarithm depends on the signal, so it is added afterwards
        r = np.zeros(values.shape)
    else:
        r = np.ascontiguousarray(measurement.variances(errors, values.shape, rng)[:, order])
    values[:, order] = iarma_series(phi, theta, sigma2, series.gaps, r, values)
    values += mean
    return measurement.of(values, errors, rng) if measurement.log else values


def _check_noise(noise: str, nu: float | None, numbers: Mapping[str, object]) -> None:
    check_choice("noise", noise, NOISES)
    if (noise == "student") != (nu is not None) or (nu is not None and not 0 < nu < np.inf):
        raise InputError("Student-t noise needs both noise student and nu, a number above 0.")
    for name, value in numbers.items():
        if isinstance(value, bool):
            raise InputError(f"To simulate, {name} must be a number, not {value}.")


def _check_scales(errors: np.ndarray, jitter: np.ndarray, error_scale: np.ndarray) -> None:
    if not np.all((errors >= 0) & (errors < np.inf)):
        raise InputError("errors are standard deviations: give finite ones, and no error below 0.")
    if not np.all((jitter >= 0) & (jitter < np.inf) & (error_scale > 0) & (error_scale < np.inf)):
        raise InputError("jitter must be 0 or more, and error_scale above 0.")
