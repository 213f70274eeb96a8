"""Turn arrays as users hold them into float64 vectors, with NaN for what is missing."""

import datetime
import sys
from typing import Any

import numpy as np

from ..base.errors import InputError

_MJD_ZERO = np.datetime64("1858-11-17")
_DAY = np.timedelta64(1, "D")


def _is_astropy(data: Any, module: str, name: str) -> bool:
    # An astropy object can exist only once its module is loaded, so there is no need to load it.
    loaded = sys.modules.get(f"astropy.{module}")
    return loaded is not None and isinstance(data, getattr(loaded, name))


def unit_of(data: Any) -> str:
    """The astropy unit that ``data`` carries, as text, or an empty string."""
    unit = getattr(data, "unit", None)
    return str(unit) if hasattr(unit, "physical_type") or hasattr(unit, "physical_unit") else ""


def as_numbers(data: Any, what: str, unit: str = "") -> np.ndarray:
    """A float64 copy of ``data``. A quantity is converted to ``unit`` if one is given."""
    if unit and unit_of(data) not in ("", unit):
        try:
            data = data.to(unit)
        except (TypeError, ValueError):
            raise InputError(
                f"The {what} are in {unit_of(data)}, which cannot be converted to {unit}. "
                "Give both in the same unit."
            ) from None
    mask = None if callable(getattr(data, "mask", None)) else getattr(data, "mask", None)
    try:
        if np.iscomplexobj(data):
            raise TypeError("they are complex")
        if hasattr(data, "to_numpy") and hasattr(data, "isna"):
            numbers = data.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            numbers = np.array(getattr(data, "unmasked", data), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must be real numbers ({error}).") from None
    if mask is not None:
        numbers[np.broadcast_to(mask, numbers.shape)] = np.nan
    return numbers


def error_unit(units: str) -> str:
    return "mag" if units.startswith("mag") else units  # the error of an AB magnitude is in mag


def as_known(data: Any, what: str, unit: str) -> np.ndarray:
    """As `as_numbers`, for what describes values in ``unit`` and cannot be missing."""
    if doubt := unit_doubt(data, what, unit):
        raise InputError(doubt)
    if np.isnan(numbers := as_numbers(data, what, unit)).any():
        raise InputError(f"Some {what} are masked or NaN. Fill them in, or leave out those rows.")
    return numbers


def value_unit(variance: Any, *alike: Any) -> str:
    """The unit of a model's values: the first of those of ``alike[0]``, √variance and the rest."""
    root = str(variance.unit**0.5) if unit_of(variance) else ""
    others = (unit_of(data) for data in alike[1:] if not unit_doubt(data, "", ""))
    return unit_of(alike[0]) or root or next(filter(None, others), "")


def as_variance(data: Any, unit: str) -> np.ndarray:
    """A variance of values in ``unit``."""
    if unit_of(data):
        return as_known(np.abs(data) ** 0.5, "variances", error_unit(unit)) ** 2 * np.sign(
            data.value
        )
    return as_numbers(data, "variances")


def unit_doubt(data: Any, what: str, unit: str) -> str:
    """A message, if the values have no ``unit`` and ``data`` one that values seldom share."""
    if unit or unit_of(data) not in ("mmag", "umag", "%", "ppm"):
        return ""
    return (
        f"The {what} are in {unit_of(data)}, but the values have no unit to convert them to. Give "
        "the values a unit too, or give both as plain numbers in one unit."
    )


def time_scale(data: Any) -> str:
    """The time scale of dates: that of an astropy Time, or else utc. "" for other times."""
    if _is_astropy(data, "time", "Time"):
        return data.scale
    plain = np.asarray([] if unit_of(data) or _is_astropy(data, "time", "TimeDelta") else data)
    return "utc" * ((_from_objects(plain) if plain.dtype == object else plain).dtype.kind == "M")


def rescaled(mjd: np.ndarray, scale: str, wanted: str) -> np.ndarray:
    """The same instants as MJD in another time scale."""
    if scale == wanted:
        return mjd
    from astropy.time import ScaleValueError, Time

    try:
        return getattr(Time(mjd, format="mjd", scale=scale), wanted).mjd
    except ScaleValueError:
        raise InputError(f"Times in {scale} cannot be converted. Give them in {wanted}.") from None


def float32_doubt(times: np.ndarray) -> str:
    """A message, if these sorted times were rounded to float32, in steps near their gaps."""
    some = times[:: 1 + times.size // 1000]
    if some.size < 2 or (some != some.clip(-1e38, 1e38).astype(np.float32)).any():
        return ""
    step, gaps = float(np.spacing(np.float32(np.abs(some).max()))), np.diff(times)
    # Round numbers, such as whole days, are exact: they leave the last bit unused, or it is 1.
    exact = not (some % (2 * step)).any() or step in (0.5, 1)
    if exact or np.quantile(gaps, 0.25) > 10 * step:
        return ""
    return (
        f"The times were rounded to float32, in steps of {step:.3g}, which is near their gaps. "
        "That distorts theta and short timescales. Get them in float64, or merge close points "
        f"with --min-gap {20 * step:.1g}."
    )


def as_times(data: Any, unit: str = "") -> tuple[np.ndarray, str]:
    """Times as numbers, and their unit. Dates become MJD, and durations days."""
    if _is_astropy(data, "time", "Time"):
        return as_numbers(data.mjd, "times"), "d"
    if _is_astropy(data, "time", "TimeDelta"):
        return as_numbers(data.jd, "times"), "d"
    if unit_of(data):
        return as_numbers(data, "times", unit), unit or unit_of(data)
    try:
        plain = np.asarray(data)
    except ValueError:
        raise InputError("The times must be a flat list of numbers or dates.") from None
    if plain.dtype == object:
        plain = _from_objects(plain)
    if plain.dtype.kind not in "Mm":
        return as_numbers(data, "times"), ""
    days = np.asarray((plain - _MJD_ZERO if plain.dtype.kind == "M" else plain) / _DAY)
    return (np.where(data.mask, np.nan, days) if np.ma.isMaskedArray(data) else days), "d"


def _from_objects(items: np.ndarray) -> np.ndarray:
    import pandas as pd

    first = next((item for item in items.flat if not pd.isna(item)), None)
    if isinstance(first, datetime.date):
        dates = pd.to_datetime(items.ravel(), utc=True).tz_localize(None)
        return dates.to_numpy().reshape(items.shape)
    if isinstance(first, datetime.timedelta):
        return pd.to_timedelta(items.ravel()).to_numpy().reshape(items.shape)
    return items


def as_duration(value: Any, what: str, unit: str) -> float:
    """One positive length of time, in the times' own ``unit``."""
    number, given = as_times(value, unit)
    if given and not unit:
        raise InputError(f"The times are plain numbers, so give {what} as a plain number too.")
    if given and given != unit:
        from astropy.units import Unit

        number = number * Unit(given).to(unit)
    if number.ndim or not 0 < number < np.inf:
        raise InputError(f"{what} must be one positive number, not {value}.")
    return float(number)


def quantile(ordered: np.ndarray, level: float) -> Any:
    """As `numpy.quantile` along a last axis that is sorted, in a small part of its time."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    low, high = ordered.T[int(below)], ordered.T[int(below) + (share > 0)]
    return low + share * (high - low)


def median(values: np.ndarray) -> float:
    return float(quantile(np.sort(values), 0.5))
