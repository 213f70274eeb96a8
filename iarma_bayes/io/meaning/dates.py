"""A time column into numbers. Dates, however they are spelled, become MJD in UTC."""

import re
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ...data.arrays import as_times
from .. import names
from ..cells import MISSING, Numbers, as_text, is_text, numbers
from ..options import Options
from ..table import Table

_NUMERIC = r"^(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:(\.\d+)|[ T,]+(.*))?$"
_NAMED = r"(?i).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*"
_DATE = re.compile(rf"(?i)\d{{1,4}}[-/.]\d\d?[-/.]\d|\d{{4}}-\d\d$|\d{{8}}T|(?=.*\d){_NAMED[4:]}")
_CLOCK = re.compile(r"\d\d?:\d\d")


def _share(table: Table, position: int, pattern: re.Pattern[str]) -> float:
    column = table.data.column(position)
    cells = as_text(column[:200]).to_pylist() if is_text(column) else []
    if not any(map(pattern.match, cells)):
        return 0.0
    given = [cell for cell in cells if cell.casefold() not in MISSING]
    return sum(bool(pattern.match(cell)) for cell in given) / max(len(given), 1)


def holds_dates(table: Table, position: int) -> bool:
    temporal = pa.types.is_temporal(table.data.column(position).type)
    return (temporal and not holds_clock(table, position)) or _share(table, position, _DATE) > 0.5


def holds_clock(table: Table, position: int) -> bool:
    sky = table.keys[position] in (*names.RA, *names.DEC)
    return not sky and _share(table, position, _CLOCK) > 0.5


def parts(table: Table, position: int) -> tuple[int, int | None]:
    """The column of days and the one to add to it, if this is either of such a pair.

    They are a date and a time of day, or the two parts of a Julian date as astropy stores it.
    """
    if table.keys[position].endswith(("jd1", "jd2")):
        halves = table.find_all(table.keys[position][:-1] + digit for digit in "12")
        if len(halves) == 2:
            return halves[0], halves[1]
    if not is_text(table.data.column(position)):
        return position, None
    for other in (position - 1, position + 1):
        if 0 <= other < len(table.names):
            for date, clock in ((position, other), (other, position)):
                if holds_clock(table, clock) and holds_dates(table, date):
                    return date, clock
    if not holds_clock(table, position):
        return position, None
    dated = [n for n in range(len(table.names)) if holds_dates(table, n)]
    return (dated[0], position) if len(dated) == 1 else (position, None)


def times(table: Table, position: int, clock: int | None, options: Options) -> tuple[Numbers, bool]:
    """The times, and whether they were dates. ``clock`` is the second of their `parts`."""
    column, none = table.data.column(position), np.zeros(table.rows.size, dtype=bool)
    if holds_clock(table, position):
        raise InputError(
            f"The times in {table.label(position)} are times of day, without dates. Put a column "
            "of dates beside them, or give the time since the start as a number."
        )
    if clock is not None and table.keys[clock].endswith("jd2"):
        whole, rest = (numbers(table, n, options.decimal) for n in (position, clock))
        return whole._replace(values=whole.values - 2400000.5 + rest.values), False
    if pa.types.is_temporal(column.type) and clock is None and holds_dates(table, position):
        return Numbers(as_times(column.to_numpy())[0], none, none), True
    if not holds_dates(table, position):
        read = numbers(table, position, options.decimal)
        packed = _unpacked(read.values)
        return (read, False) if packed is None else (read._replace(values=packed), True)
    text = as_text(column).to_pandas()
    blank = text.str.lower().isin(MISSING).to_numpy()
    if clock is not None:
        text = (text + " " + as_text(table.data.column(clock)).to_pandas()).str.strip()
    days = _days(text, options.date_order, table.label(position))
    return Numbers(days, none, np.isnan(days) & ~blank), True


def _unpacked(values: np.ndarray) -> np.ndarray | None:
    """MJD, if every number spells a date as 20240131 or 20240131235959 does."""
    first = next((value for value in values if value == value), 0)
    for scale, pattern in ((1, "%Y%m%d"), (1e6, "%Y%m%d%H%M%S")):
        if 1800e4 < first / scale < 2200e4:
            import pandas as pd

            text = pd.Series(values).map("{:.0f}".format)
            days = as_times(pd.to_datetime(text, format=pattern, errors="coerce"))[0]
            if (np.isnan(days) == np.isnan(values)).all() and not np.nansum(values % 1):
                return days
    return None


def _days(text: Any, order: str | None, name: str) -> np.ndarray:
    import pandas as pd

    def parsed(cells: Any, form: str) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
        return as_times(dates.dt.tz_localize(None))[0]

    days = parsed(text.where(text.str.match(r"\d{4}-\d\d(-\d\d($|[ T])|$)|\d{8}T")), "ISO8601")
    if (left := np.isnan(days)).any():
        text = text[left]
        parts = text.str.extract(_NUMERIC)
        numeric = parts[0].notna()
        text = text.where(text.str.match(_NAMED) & text.str.contains(r"\d{4}|\d\d?\D+\d\d"))
        if numeric.any():
            text[numeric] = _year_first(parts[numeric], order, name)
        days[left] = parsed(text, "mixed") + parts[3].astype(float).fillna(0).to_numpy()
    return days


def _year_first(parts: Any, order: str | None, name: str) -> Any:
    """Dates such as 31/01/2024 rewritten as 2024-01-31, with one order for the whole column."""
    leading = parts[0].str.len() > 2
    rest = parts[~leading]
    if order is None and len(rest):
        day_first, month_first = (rest[k].astype(int).max() > 12 for k in (0, 1))
        if day_first == month_first or (rest[2].str.len() < 4).any():
            raise InputError(
                f"Dates such as {'/'.join(rest.iloc[0, :3])} in {name} do not show which part is "
                "the day. Give --date-order dmy, mdy or ymd."
            )
        order = "dmy" if day_first else "mdy"
    year, month, day = (
        parts[k].where(leading, parts[(order or "ymd").index(letter)])
        for k, letter in enumerate("ymd")
    )
    century = np.where(year.str.len() > 2, "", np.where(year.astype(int) < 69, "20", "19"))
    valid = month.astype(int) <= 12  # or the parser would swap it with the day
    return (
        century + year.str.zfill(2) + "-" + month + "-" + day + " " + parts[4].fillna("")
    ).where(valid)
