"""The rows that lie outside the user's range of times."""

import math
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError, TooFewPoints
from ...data.arrays import as_times
from ...data.clock import MJD, Clock, converted
from ...data.series import MIN_POINTS
from ..options import TimeRange

REASON = "outside the time range"
_DATES = Clock(MJD, "d", "utc")


class Cut(NamedTuple):
    """A range of times applied to a table.

    ``outside`` marks the rows to leave out, and ``inside`` counts the distinct times that remain.
    ``asked`` and ``actual`` are the range and the extent of all the times, in words.
    """

    outside: np.ndarray
    inside: int
    asked: str
    actual: str

    def too_few(self) -> TooFewPoints:
        error = TooFewPoints(
            f"Too few points: {self.inside} in --time-range {self.asked}, and a fit needs at "
            f"least {MIN_POINTS}. The times run from {self.actual}. Choose a range that holds more."
        )
        error.points = self.inside
        return error


def cut(times: np.ndarray, clock: Clock, ends: TimeRange) -> Cut:
    """Compare ``times`` on this ``clock`` with the ``ends``, which count as inside.

    A time of NaN is not outside, so that its row is counted as missing. One must be a number.
    """
    start = -math.inf if ends[0] is None else _on_clock(ends[0], clock, is_end=False)
    end = math.inf if ends[1] is None else _on_clock(ends[1], clock, is_end=True)
    first, last = np.nanmin(times), np.nanmax(times)
    actual = f"{first:.12g} to {last:.12g}"
    if clock.origin is not None:
        actual += f" ({clock.name})"
    if any(isinstance(given, str) for given in ends):
        actual += f", which is {_as_date(first, clock)} to {_as_date(last, clock)}"
    asked = " ".join(
        given if isinstance(given, str) else f"{number:.12g}"
        for given, number in zip(ends, (start, end), strict=True)
    )
    inside = np.unique(times[(times >= start) & (times <= end)]).size
    return Cut((times < start) | (times > end), inside, asked, actual)


def _on_clock(given: float | str, clock: Clock, is_end: bool) -> float:
    """One end as a number. A range that ends on a date without a time includes that whole day."""
    if not isinstance(given, str):
        return given
    if clock.origin is None:
        raise InputError(
            f"The times have no stated origin, so the date {given} cannot be placed among them. "
            "Give --time-range in the file's own numbers."
        )
    moment = datetime.fromisoformat(given)
    if is_end and "T" not in given:
        moment += timedelta(days=1, milliseconds=-1)
    mjd = as_times(np.array([moment], "datetime64[us]"))[0]
    return float(converted(mjd, _DATES, clock)[0])


def _as_date(time: float, clock: Clock) -> str:
    mjd = converted(np.array([time]), clock, _DATES._replace(scale=""))[0]
    return str(np.datetime64(date(1858, 11, 17)) + np.timedelta64(math.floor(mjd), "D"))
