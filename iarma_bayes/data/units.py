"""Put what describes some values, such as their errors and their mean, in the values' unit."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from .arrays import as_numbers, unit_of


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
        root = as_known(np.abs(data) ** 0.5, "variances", error_unit(unit))
        return np.sign(data.value) * root**2
    return as_numbers(data, "variances")


def unit_doubt(data: Any, what: str, unit: str) -> str:
    """A message, if the values have no ``unit`` and ``data`` one that values seldom share."""
    if unit or unit_of(data) not in ("mmag", "umag", "%", "ppm"):
        return ""
    return (
        f"The {what} are in {unit_of(data)}, but the values have no unit to convert them to. Give "
        "the values a unit too, or give both as plain numbers in one unit."
    )
