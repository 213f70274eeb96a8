"""One checked, immutable series."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError, TooFewPoints
from . import design, limits, schedule
from .arrays import as_duration
from .design import Design
from .intake import checked_design, checked_rows
from .quantiles import quantile
from .rows import Rows
from .source import Channel, Source

if TYPE_CHECKING:
    import pandas as pd

MIN_POINTS = 5


@dataclass(frozen=True, eq=False)
class Series:
    """Strictly increasing ``times`` (N,), with ``values`` (N,) and ``errors`` (N,) or None.

    Make one with `from_arrays` or `iarma_bayes.read`. ``rows`` holds the source row of every
    measurement kept, counted from 0, and point n is made of those from ``starts[n]`` on. Of
    several bands or instruments, the points are only a rough common curve: `bands` has the data.
    With `subjects`, the points are in order of subject, and the times increase within each.

    The other fields are for the package. ``separate`` has the measurements if they are not just the
    points, and ``set_aside`` the upper limits that are left out. ``min_gaps`` and ``own_unit`` say
    how the series was rescheduled.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    time_unit: float
    rows: np.ndarray
    starts: np.ndarray
    source: Source
    separate: Rows | None = None
    set_aside: Rows | None = None
    min_gaps: tuple[float, ...] = ()
    own_unit: bool = False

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
        upper_limits: Any = None,
        magnitudes: bool | None = None,
        covariates: Any = None,
        formula: str | None = None,
        subjects: Any = None,
        subject_effects: str | None = None,
    ) -> "Series":
        """Sort the rows, leave out missing ones and merge equal times, counting each.

        ``upper_limits`` is a boolean mask of the values that are limits; they are set aside for a
        fit with ``limits=True``. ``magnitudes`` says that larger values are fainter, which an
        astropy unit also does. The last four arguments are those of `iarma_bayes.fit`.

        Raises InputError for unequal lengths, a negative error, too few points or a constant
        series.
        """
        extra = checked_design(covariates, formula, subjects, subject_effects)
        series = assemble(*checked_rows(times, values, errors, upper_limits, magnitudes, extra))
        if extra is not None:
            series = with_design(series, extra.with_time_variable(times), extra.table)
        return series.rescheduled(time_unit, min_gap)

    def rescheduled(self, time_unit: Any = None, min_gap: Any = None) -> "Series":
        """This series with points merged until no gap is below ``min_gap``, in ``time_unit``."""
        series, units = self, self.source.time_units
        if min_gap is not None:
            width = as_duration(min_gap, "min_gap", units)
            while (starts := _close_groups(series, width)).size < series.n:
                series = _merged(series, starts)
            series = replace(series, min_gaps=(*series.min_gaps, width))
        if time_unit is not None:
            unit = as_duration(time_unit, "time_unit", units)
            unit = schedule.choose_unit(series.times, unit, series.breaks)
            series = replace(series, time_unit=unit, own_unit=True)
        return series

    def with_limits(self, used: bool = True) -> "Series":
        """This series with its upper limits among the points, or else with them set aside."""
        rows, aside, source = self.measurements, self.set_aside, self.source
        if aside is None if used else not rows.sides.any():
            return self
        if aside is None:
            rows, aside = rows.take(rows.sides == 0), rows.take(rows.sides != 0)
        left_out = source.dropped.get(limits.REASON, 0) + (-aside.size if used else aside.size)
        dropped = source.dropped | {limits.REASON: left_out}
        notes, warnings = (
            [text for text in texts if not limits.is_remark(text)]
            for texts in (source.notes, source.warnings)
        )
        source = replace(
            source,
            dropped={reason: count for reason, count in dropped.items() if count},
            notes=notes + [limits.note(aside)] * used,
            warnings=warnings + [limits.warning(left_out, rows.size + left_out)] * (not used),
        )
        series = assemble(rows.joined(aside), source) if used else assemble(rows, source, aside)
        for width in self.min_gaps:
            series = series.rescheduled(min_gap=width)
        return series.rescheduled(self.time_unit if self.own_unit else None)

    @cached_property
    def points(self) -> Rows:
        """The points as rows, each under the first of its rows in the source."""
        first, sides = np.minimum.reduceat(self.rows, self.starts), np.zeros(self.n, np.int8)
        return Rows(self.times, self.values, self.errors, first, sides, np.arange(self.n))

    @property
    def measurements(self) -> Rows:
        """The rows that were kept, before merging."""
        return self.separate or self.points

    @property
    def design(self) -> Design | None:
        """For the package: the covariates and the subjects, if there are any."""
        return self.source.design

    @cached_property
    def subjects(self) -> np.ndarray | None:
        """The label of each point's subject, or None."""
        rows = self.measurements
        if rows.subjects is None or self.design is None:
            return None
        return np.array(self.design.subjects)[rows.subjects[rows.starts]]

    @property
    def breaks(self) -> np.ndarray | None:
        """For the package: `Rows.breaks`."""
        return None if self.separate is None else self.separate.breaks

    @property
    def has_labelled_rows(self) -> bool:
        """For the package: whether a row needs a band, instrument or subject beside its time."""
        return bool(self.source.channels) or self.breaks is not None

    @cached_property
    def bands(self) -> dict[str, "Series"]:
        """Each band by itself, the reference first. A series of one band has only itself."""
        if not any(channel.band for channel in self.source.channels):
            return {self.source.band: self}
        names = dict.fromkeys(channel.band for channel in self.source.channels)
        return {name: self._only(name) for name in names}

    def with_bands(self, names: Sequence[str]) -> "Series":
        """These bands alone, in the order that the series has them, and without its remarks."""
        own = [k for k, channel in enumerate(self.source.channels) if channel.band in names]
        if len(own) == len(self.source.channels):
            return self

        def part(rows: Rows) -> Rows:
            assert rows.channels is not None
            kept = np.isin(rows.channels, own)
            return replace(rows.take(kept), channels=np.searchsorted(own, rows.channels[kept]))

        channels = tuple(self.source.channels[k] for k in own)
        source = replace(self.source, channels=channels, dropped={}, notes=[], warnings=[])
        return assemble(part(self.measurements), source)

    def _only(self, band: str) -> "Series":
        own = [k for k, channel in enumerate(self.source.channels) if channel.band == band]
        channels = tuple(self.source.channels[k]._replace(band="") for k in own)

        def part(rows: Rows) -> Rows:
            assert rows.channels is not None
            kept = np.isin(rows.channels, own)
            places = np.searchsorted(own, rows.channels[kept]) if len(own) > 1 else None
            return replace(rows.take(kept), channels=places)

        named: dict[str, Any] = {
            "band": band,
            "value_units": channels[0].units,
            "channels": channels * (len(own) > 1),
        }
        source = replace(self.source, **named, dropped={}, notes=[], warnings=[])
        aside = self.set_aside and part(self.set_aside)
        return assemble(part(self.measurements), source, aside if aside and aside.size else None)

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
        return schedule.gaps_in_units(self.times, self.time_unit, self.breaks)

    @cached_property
    def median_gap(self) -> float:
        return self.gap_quantile(0.5)

    @cached_property
    def _sorted_gaps(self) -> np.ndarray:
        return np.sort(schedule.gaps_within(self.times, self.breaks))

    def gap_quantile(self, level: float) -> float:
        """For the package: a quantile of the gaps, in the units of the times."""
        return float(quantile(self._sorted_gaps, level))

    @cached_property
    def step(self) -> float:
        """For the package: the step of which nearly all gaps are whole multiples, or 0."""
        gaps = self._sorted_gaps[:: 1 + self.n // 64]
        counts = gaps / (steps := gaps[gaps.size // 10] / np.arange(1, 9)[:, None])
        regular = (abs(counts - counts.round()) < 0.01).sum(axis=1) >= 0.95 * gaps.size
        return float(steps[regular.argmax(), 0] * regular.any())

    @cached_property
    def regular_step(self) -> float:
        """For the package: as `step`, also where the times have been rounded."""
        rounded = schedule.rounded_step(self.times)
        return rounded if rounded > 1.5 * self.step else self.step

    @cached_property
    def baseline(self) -> float:
        """The time from the first point to the last; with subjects, the longest of theirs."""
        if self.breaks is None:
            return float(self.times[-1] - self.times[0])
        firsts, lasts = np.append(True, self.breaks), np.append(self.breaks, True)
        return float((self.times[lasts] - self.times[firsts]).max())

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
            "smallest_gap": float(self._sorted_gaps[0]),
            "largest_gap": float(self._sorted_gaps[-1]),
            **asdict(replace(self.source, design=None)),
            "design": self.design and self.design.summary() | {"subjects": self.subject_count},
            "channels": [
                channel._asdict() | {"n": count} for channel, count in self._counts.items()
            ],
        }

    @property
    def subject_count(self) -> int | None:
        """For the package: the number of subjects, or None."""
        return None if self.breaks is None else int(self.breaks.sum()) + 1

    @property
    def _counts(self) -> dict[Channel, int]:
        channels, places = self.source.channels, self.measurements.channels
        counts = [] if places is None else np.bincount(places, minlength=len(channels)).tolist()
        return dict(zip(channels, counts, strict=True))

    def describe(self) -> str:
        """The account of the rows, in one sentence."""
        merged = f"; {self.merged} merged into a neighbour" if self.merged else ""
        left_out = self.source.left_out
        if self.source.channels:
            each = ", ".join(f"{n} in {channel.label}" for channel, n in self._counts.items())
            kept = f"kept {self.rows.size} ({each}){left_out}"
            return f"Read {self.n_read} measurements, {kept}: {self.n} epochs."
        points = f"{self.n} points"
        if self.subject_count:
            points += f" of {self.subject_count} subjects"
        return f"Read {self.n_read} rows, kept {self.rows.size}{left_out}{merged}: {points}."


def assemble(rows: Rows, source: Source, set_aside: Rows | None = None) -> Series:
    """The series of these measurements, with a point for each of their epochs."""
    return _checked(*rows.means(), rows, source, set_aside)


def with_design(series: Series, given: Design, table: "pd.DataFrame") -> Series:
    """The series with its design completed, from a ``table`` of variables indexed by source row."""
    parts = [rows for rows in (series.measurements, series.set_aside) if rows is not None]
    built = design.build(given, table.loc[np.concatenate([rows.source for rows in parts])])

    def with_columns(rows: Rows, part: slice) -> Rows:
        covariates, effects = (
            None if x is None or not x.size else x[part] for x in (built.covariates, built.effects)
        )
        return replace(rows, covariates=covariates, effects=effects)

    notes, size = series.source.notes + ([built.note] if built.note else []), parts[0].size
    return replace(
        series,
        separate=with_columns(parts[0], slice(size)),
        set_aside=series.set_aside and with_columns(series.set_aside, slice(size, None)),
        source=replace(series.source, design=built.design, notes=notes),
    )


def _close_groups(series: Series, width: float) -> np.ndarray:
    """The first point of each group that merging at this ``width`` makes, within each subject."""
    times = schedule.end_to_end(series.times, series.breaks, 2 * width)
    return schedule.group_starts(times, width)


def _merged(series: Series, starts: np.ndarray) -> Series:
    rows = series.measurements
    means = schedule.weighted_means(series.times, series.values, series.errors, starts)
    merged = _checked(
        *means, replace(rows, starts=rows.starts[starts]), series.source, series.set_aside
    )
    return replace(merged, rows=series.rows, starts=series.starts[starts], min_gaps=series.min_gaps)


def _checked(
    t: np.ndarray,
    y: np.ndarray,
    e: np.ndarray | None,
    rows: Rows,
    source: Source,
    set_aside: Rows | None,
) -> Series:
    if t.size < MIN_POINTS:
        merged = f"; {rows.size - t.size} merged" if rows.size > t.size else ""
        error = TooFewPoints(
            f"Too few points: {t.size} usable{source.left_out}{merged}. A fit needs at least "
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
    if rows.breaks is not None and (rows.breaks.all() or not rows.breaks.any()):
        problem = "No subject has two times" if rows.breaks.all() else "There is only one subject"
        raise InputError(f"{problem}. Check the column of subjects, or leave it out.")
    separate = None if rows.are_points and not (rows.sides.any() or rows.has_design) else rows
    unit = schedule.choose_unit(t, None, rows.breaks)
    return Series(t, y, e, unit, rows.source, rows.starts, source, separate, set_aside)
