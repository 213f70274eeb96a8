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
