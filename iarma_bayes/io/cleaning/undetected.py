"""Rows in which the source was not detected."""

import numpy as np

from ...data import limits
from .. import cells
from ..meaning.roles import Pair, Roles
from . import sentinels, time_range
from .ledger import Ledger


def _lacking(errors: np.ndarray, values: np.ndarray, magnitudes: bool) -> np.ndarray:
    return ~(errors > 0) | sentinels.in_errors(errors, values, magnitudes)


def drop_limits(
    ledger: Ledger,
    roles: Roles,
    pair: Pair,
    value: cells.Numbers,
    errors: np.ndarray | None,
    magnitudes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the side of each row's limit, or 0, and the level of those that have one."""
    table, y = ledger.table, value.values
    found, levels = value.limit.copy(), y
    for column in roles.limits:
        marks = cells.limit_marks(table.data.column(column))
        sizes = cells.levels(table.data.column(column)) if marks is None else marks
        if np.isin(sizes, (0, 1)).all():
            found |= sizes > 0
        else:  # the limit itself, which some tables give for detections too
            absent = np.isnan(y)
            if errors is not None:
                absent |= sentinels.in_errors(errors, y, magnitudes) | (
                    np.isnan(errors) & np.isfinite(errors).any()
                )
            found |= (sizes > 0) & absent & ~sentinels.in_values(y, magnitudes)
            levels = np.where(sizes > 0, ledger.numbers(column).values, levels)
    if roles.detected is not None:
        found |= cells.levels(table.data.column(roles.detected)) == 0
    found, levels = _by_survey(ledger, pair, y, errors, magnitudes, found, levels)
    sides = found * np.int8(limits.side(magnitudes))
    if (marked := np.flatnonzero(value.limit)).size:
        levels = levels.copy()
        levels[marked], signs = cells.bounds(table, pair.value, marked, ledger.options.decimal)
        if not magnitudes:  # observers write both <15 and >15 for "fainter than 15"
            sides[marked] = signs
    if count := ledger.drop(limits.REASON, found):
        in_range = found.size - ledger.dropped.get(time_range.REASON, 0)
        ledger.warnings.append(limits.warning(count, in_range))
    return sides, levels


def _by_survey(
    ledger: Ledger,
    pair: Pair,
    y: np.ndarray,
    errors: np.ndarray | None,
    magnitudes: bool,
    found: np.ndarray,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    measure = pair.measure
    if (bounds := ledger.named(measure.limit)) is None:
        return found, levels
    errors = ledger.named(measure.seen_by) if measure.seen_by else errors
    absent = np.isnan(y) if errors is None else _lacking(errors, y, magnitudes)
    absent &= np.isfinite(bounds) & (bounds != 0) & ~sentinels.in_values(y, magnitudes)
    if not measure.seen_by:
        return found | absent, np.where(absent, bounds, levels)
    if (absent := absent & np.isnan(y)).any():
        ledger.notes.append(
            f"{measure.limit} bounds the difference from the reference image, and not "
            f"{measure.value}, so --limits cannot use it. Forced photometry has every epoch."
        )
    return found | absent, levels


def drop_sentinel_errors(
    ledger: Ledger, values: np.ndarray, errors: np.ndarray, magnitudes: bool
) -> None:
    """With a warning where they go with faint magnitudes, which is how many tables mark limits."""
    marked = ledger.keep & sentinels.in_errors(errors, values, magnitudes)
    count = ledger.drop("sentinel", marked)
    if not (magnitudes and count > 2 and ledger.keep.any()):
        return
    if np.median(values[marked]) > np.quantile(values[ledger.keep], 0.75):
        ledger.warnings.append(
            f"{count} faint rows have a placeholder for their error, and were left out. If they "
            "are non-detections, that brightens the mean and shrinks sd: mark them in a column "
            "named upper_limit, and add --limits."
        )


def drop_negative_fluxes(ledger: Ledger, magnitudes: np.ndarray) -> None:
    if count := ledger.drop("negative flux", magnitudes < 0):
        ledger.warnings.append(
            f"{count} row(s) have a negative flux, written as a negative magnitude, and were left "
            "out, which brightens the mean. Fit the flux instead (--value-col)."
        )
