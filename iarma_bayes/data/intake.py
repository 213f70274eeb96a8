"""Check the arrays that a user gives, and account for each of their rows."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from . import limits, losses, schedule
from .arrays import as_numbers, as_times, time_scale, unit_of
from .clock import MJD
from .rows import Rows
from .source import Source
from .units import error_unit, unit_doubt


def _mask(marks: Any, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool) if marks is None else np.asarray(marks)
    if mask.shape != (size,) or not (mask.dtype == bool or np.isin(mask, (0, 1)).all()):
        raise InputError(f"upper_limits must be True or False for each of the {size} values.")
    return mask.astype(bool)


def checked_rows(
    times: Any, values: Any, errors: Any, upper_limits: Any, magnitudes: bool | None
) -> tuple[Rows, Source, Rows | None]:
    """The usable rows in order of time, their source, and any upper limits."""
    t, time_units = as_times(times)
    units = unit_of(values)
    y = as_numbers(values, "values")
    e = None if errors is None else as_numbers(errors, "errors", error_unit(units))
    if e is not None and e.ndim == 0:
        e = np.full(y.shape, e)
    for what, array in (("times", t), ("values", y), ("errors", e)):
        if array is not None and array.ndim != 1:
            raise InputError(
                f"The {what} must be one-dimensional, but have shape {array.shape}. "
                "Pass one series at a time."
            )
        if array is not None and array.size != t.size:
            raise InputError(
                f"There are {t.size} times but {array.size} {what}. The lengths must be equal."
            )
    bounded = _mask(upper_limits, t.size)
    keep = np.isfinite(t) & np.isfinite(y) & (True if e is None else np.isfinite(e)) & ~bounded
    if e is not None and (negative := np.flatnonzero(keep & (e < 0))).size:
        raise InputError(
            f"The error in row {negative[0]} is negative ({e[negative[0]]:g}). Errors are "
            "standard deviations: correct it, or set it to NaN to leave the row out."
        )
    counts = {limits.REASON: int(bounded.sum()), "missing": int((~keep & ~bounded).sum())}
    order = np.flatnonzero(keep)[np.argsort(t[keep], kind="stable")]
    doubts = [unit_doubt(errors, "errors", units), schedule.float32_doubt(t[order])]
    doubts.append(limits.warning(counts[limits.REASON], t.size) if bounded.any() else "")
    doubts += losses.warnings(counts, order.size)
    scale = time_scale(times) if time_units else ""  # only dates have one
    source = Source(
        time_units=time_units,
        value_units=units,
        magnitudes=units.startswith("mag") if magnitudes is None else bool(magnitudes),
        dropped={reason: count for reason, count in counts.items() if count},
        warnings=list(filter(None, doubts)),
        time_scale=scale,
        time_origin=MJD if scale else None,
    )
    every = Rows.of(t, y, e, np.arange(t.size), bounded * limits.side(source.magnitudes))
    kept = every.take(order)
    return kept, source, limits.usable(every.take(bounded), kept)
