"""One standard deviation for each row, in the unit of the values."""

import numpy as np

from ...base.errors import InputError
from .. import cells, names
from ..meaning.roles import Pair
from .ledger import Ledger


def read(ledger: Ledger, pair: Pair, values: np.ndarray) -> tuple[np.ndarray | None, str]:
    """The errors as given, and a note on how two sides became one."""
    if pair.errors == (pair.value,):
        return cells.own_errors(ledger.table, pair.value, ledger.options.decimal), ""
    sides = [ledger.numbers(column).values for column in pair.errors]
    if len(sides) < 2:
        return sides[0] if sides else None, ""
    low, high = np.sort(sides, axis=0)
    given = np.isfinite(low + high + values) & (high > low)
    around = (low <= values) & (values <= high)
    offsets = ((low <= 0) & (high >= 0))[given].all()
    if not offsets and around[given].mean() > 0.9:
        rule = "Each error is half the range between two bounds, taken as 1 sigma."
        return (high - low) / 2, rule
    return np.abs(sides).mean(axis=0), "Each error is the mean size of its two sides."


def usable(
    ledger: Ledger, pair: Pair, values: np.ndarray, errors: np.ndarray | None, magnitudes: bool
) -> np.ndarray | None:
    """Drops the rows that lack one. None if the series is to be fitted without errors."""
    table, options = ledger.table, ledger.options
    if not options.errors:
        return None
    if errors is None:
        ledger.notes.append("No column of errors was found; --error-col can name one.")
        return None
    name, negative = table.label(pair.errors[0]), ledger.keep & (errors < 0)
    if negative.any() and not options.skip_bad_rows:
        first = negative.argmax()
        raise InputError(
            f"The error in row {table.rows[first]} of {name} is negative ({errors[first]:g}). "
            "Check the column (--error-col, --no-errors), or leave such rows out with "
            "--skip-bad-rows."
        )
    ledger.drop("negative error", negative)
    if not (magnitudes or pair.measure.value):  # in a survey, 0 ± 0 is a failure
        errors = _with_empty_bins(ledger, values, errors)
    lacking = ledger.keep & ~((errors > 0) & (errors < np.inf))
    count, total = int(lacking.sum()), int(ledger.keep.sum())
    if count > total / 2:
        ledger.warnings.append(
            f"{count} of {total} rows have no error in {name} (empty or 0), so all were fitted "
            "without errors. Name another --error-col, or fit white noise with --jitter."
        )
        return None
    _check_size(ledger, pair, values[ledger.keep & ~lacking], errors[ledger.keep & ~lacking])
    if ledger.drop("no error", lacking):
        ledger.notes.append("Rows whose error is empty or 0 were left out; --no-errors keeps them.")
    scale = _scale(ledger, pair.errors[0], pair.value)
    return errors if scale == 1 else errors * scale


def _check_size(ledger: Ledger, pair: Pair, values: np.ndarray, errors: np.ndarray) -> None:
    """Refuse to guess that a column without a name holds errors, if it is like the values."""
    is_guess = not (ledger.table.headed or pair.measure.value) and ledger.options.error_col is None
    if not (is_guess and values.size > 10):
        return
    if 0 < 20 * values.std() < np.median(errors) < 5 * abs(np.median(values)):
        column = pair.errors[0]
        raise InputError(
            f"Column {column} is over 20 times the scatter of the values, so it may be a second "
            f"series and not their errors. Give --no-errors, or --error-col {column} if it is."
        )


def _with_empty_bins(ledger: Ledger, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """0 ± 0 is a measurement if other bins hold only a few counts, and otherwise a gap."""
    if not (empty := ledger.keep & (errors == 0) & (values == 0)).any():
        return errors
    others = ledger.keep & (errors > 0)
    if not others.any() or (values[others] < 0).any() or (values > 2.5 * errors)[others].all():
        return errors
    smallest = errors[others].min()
    ledger.notes.append(
        f"{empty.sum()} bin(s) with no counts had an error of 0, and were given the smallest other "
        f"error, {smallest:.3g}."
    )
    ledger.warnings.append(
        "The bins hold so few counts that errors taken from them give low values too much weight, "
        "which lowers the mean. Use wider bins, or --no-errors --jitter."
    )
    return np.where(empty, smallest, errors)


def _scale(ledger: Ledger, error: int, value: int) -> float:
    table = ledger.table
    given, wanted = table.unit(error), table.unit(value)
    wanted = wanted or "mag" * names.is_magnitude(table.keys[value])
    if not given.strip("+-") or not wanted or given.casefold() == wanted.casefold():
        return 1.0
    from astropy.units import Unit

    try:
        scale = float(Unit(given).to("mag" if wanted.startswith("mag") else wanted))
    except (ValueError, TypeError):
        ledger.warnings.append(
            f"The errors are marked {given} and the values {wanted}, but were taken to be in one "
            "unit. If they are not, convert them, or use --no-errors."
        )
        return 1.0
    if scale != 1:
        ledger.notes.append(f"The errors were converted from {given} to {wanted}.")
    return scale
