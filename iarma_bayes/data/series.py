"""One checked, immutable series, and the record of how it came from its source."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import InputError, TooFewPoints
from . import schedule
from .arrays import as_duration, as_numbers, as_times, unit_of

MIN_POINTS = 5


@dataclass(frozen=True)
class Source:
    """Where a series came from, and what was done to its rows."""

    name: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    time_units: str = ""
    value_units: str = ""
    magnitudes: bool = False
    survey: str = ""
    object: str = ""
    band: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Series:
    """Strictly increasing ``times`` (N,), with ``values`` (N,) and ``errors`` (N,) or None.

    Make one with `from_arrays` or `iarma_bayes.read`. ``rows`` holds the source row of every
    measurement kept, counted from 0, and point n is made of those from ``starts[n]`` on.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    time_unit: float
    rows: np.ndarray
    starts: np.ndarray
    source: Source

    def __post_init__(self) -> None:
        for array in (self.times, self.values, self.errors, self.rows, self.starts):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_arrays(
        cls,
        times: Any,
        values: Any,
        errors: Any = None,
        *,
        time_unit: Any = None,
        min_gap: Any = None,
    ) -> "Series":
        """Sort the rows, leave out missing ones and merge equal times, counting each.

        Raises InputError for unequal lengths, a negative error, too few points or a constant
        series.
        """
        t, time_units = as_times(times)
        units = unit_of(values)
        y = as_numbers(values, "values")
        e = None if errors is None else as_numbers(errors, "errors", _error_unit(units))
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
        keep = np.isfinite(t) & np.isfinite(y) & (True if e is None else np.isfinite(e))
        if e is not None and (negative := np.flatnonzero(keep & (e < 0))).size:
            raise InputError(
                f"The error in row {negative[0]} is negative ({e[negative[0]]:g}). Errors are "
                "standard deviations: correct it, or set it to NaN to leave the row out."
            )
        source = Source(
            time_units=time_units,
            value_units=units,
            magnitudes=units.startswith("mag"),
            dropped={} if keep.all() else {"missing": int((~keep).sum())},
        )
        rows = np.flatnonzero(keep)[np.argsort(t[keep], kind="stable")]
        series = assemble(t[rows], y[rows], None if e is None else e[rows], rows, source)
        return series.rescheduled(time_unit, min_gap)

    def rescheduled(self, time_unit: Any = None, min_gap: Any = None) -> "Series":
        """This series with points merged until no gap is below ``min_gap``, in ``time_unit``."""
        series, units = self, self.source.time_units
        if min_gap is not None:
            width = as_duration(min_gap, "min_gap", units)
            while (starts := schedule.group_starts(series.times, width)).size < series.n:
                series = series._merged(starts)
        if time_unit is not None:
            unit = schedule.choose_unit(series.times, as_duration(time_unit, "time_unit", units))
            series = replace(series, time_unit=unit)
        return series

    def _merged(self, starts: np.ndarray) -> "Series":
        t, y, e = schedule.weighted_means(self.times, self.values, self.errors, starts)
        return _checked(t, y, e, self.rows, self.starts[starts], self.source)

    @property
    def n(self) -> int:
        """The number of points."""
        return self.times.size

    def __len__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        return f"<Series: {self.describe()}>"

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return dict(self.source.dropped)

    @property
    def merged(self) -> int:
        """How many fewer points there are than rows kept."""
        return self.rows.size - self.n

    @property
    def n_read(self) -> int:
        """How many rows the source had."""
        return self.rows.size + sum(self.source.dropped.values())

    @cached_property
    def gaps(self) -> np.ndarray:
        """The gaps (N − 1,) in time units."""
        return schedule.gaps_in_units(self.times, self.time_unit)

    @cached_property
    def median_gap(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def baseline(self) -> float:
        return float(self.times[-1] - self.times[0])

    def source_rows(self, point: int) -> list[int]:
        """The rows of the source, counted from 0, that make up one point."""
        point = range(self.n)[point]
        end = self.starts[point + 1] if point + 1 < self.n else None
        return sorted(self.rows[self.starts[point] : end].tolist())

    def account(self) -> dict[str, Any]:
        """The source, the count of rows and the cadence, as plain values."""
        return {
            "n": self.n,
            "time_unit": self.time_unit,
            "read": self.n_read,
            "kept": self.rows.size,
            "merged": self.merged,
            "baseline": self.baseline,
            "median_gap": self.median_gap,
            "smallest_gap": float(np.diff(self.times).min()),
            "largest_gap": float(np.diff(self.times).max()),
            **asdict(self.source),
        }

    def describe(self) -> str:
        """The account of the rows, in one sentence."""
        merged = f"; {self.merged} merged into a neighbour" if self.merged else ""
        left_out = _left_out(self.source)
        return f"Read {self.n_read} rows, kept {self.rows.size}{left_out}{merged}: {self.n} points."


def _error_unit(units: str) -> str:
    return "mag" if units.startswith("mag") else units  # the error of an AB magnitude is in mag


def _left_out(source: Source) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in source.dropped.items())
    return f"; dropped {reasons}" if reasons else ""


def assemble(
    t: np.ndarray, y: np.ndarray, e: np.ndarray | None, rows: np.ndarray, source: Source
) -> Series:
    """The series of these measurements, which are in time order and come from source ``rows``."""
    starts = np.flatnonzero(np.append(t.size > 0, t[1:] > t[:-1]))
    if starts.size < t.size:
        t, y, e = schedule.weighted_means(t, y, e, starts)
    return _checked(t, y, e, rows, starts, source)


def _checked(
    t: np.ndarray,
    y: np.ndarray,
    e: np.ndarray | None,
    rows: np.ndarray,
    starts: np.ndarray,
    source: Source,
) -> Series:
    if t.size < MIN_POINTS:
        merged = f"; {rows.size - t.size} merged" if rows.size > t.size else ""
        error = TooFewPoints(
            f"Too few points: {t.size} usable{_left_out(source)}{merged}. A fit needs at least "
            f"{MIN_POINTS} at different times."
            + " --keep-flagged keeps flagged rows."
            * ("flagged" in source.dropped)
        )
        error.points = t.size
        raise error
    if y.min() == y.max():
        raise InputError(
            f"The series is constant (every value is {y[0]:g}), so there is nothing to model. "
            "Check that the right column holds the values."
        )
    if not 1e-100 < np.ptp(y) < 1e100:
        raise InputError(
            f"The values span {np.ptp(y):g}, too extreme to square. Rescale them to other units."
        )
    return Series(t, y, e, schedule.choose_unit(t, None), rows, starts, source)
