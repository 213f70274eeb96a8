"""The rows of one object and band into a series, with every row that is left out counted."""

from dataclasses import replace

import numpy as np

from ...base.errors import InputError, TooFewPoints
from ...data import limits, losses, outliers
from ...data.clock import MJD, OBSERVER, Clock, converted, looks_like_jd
from ...data.rows import Rows
from ...data.schedule import float32_doubt
from ...data.series import MIN_POINTS, Series, assemble
from ...data.source import Source
from .. import cells, names
from ..meaning import clocks, dates
from ..meaning.roles import Layout, Pair, Roles
from ..options import Options
from ..table import Table
from . import copies, flags, mixtures, regression, sentinels, time_range, uncertainties, undetected
from .ledger import Ledger


def clean(table: Table, layout: Layout, roles: Roles, options: Options, source: Source) -> Series:
    """``source`` has what is known already: the name, object, band and rows of other groups."""
    return _Cleaner(table, layout, roles, options, source).series()


class _Cleaner(Ledger):
    def __init__(
        self, table: Table, layout: Layout, roles: Roles, options: Options, source: Source
    ) -> None:
        super().__init__(table, options, source)
        self.layout, self.survey, self.roles, self.source = layout, layout.survey, roles, source

    def series(self) -> Series:
        time, dated = dates.times(self.table, self.roles.time, self.roles.time_of_day, self.options)
        if (cut := self._cut(time.values, dated)) is None:
            return self._series(time, dated, outside=np.zeros_like(self.keep))
        if cut.inside < MIN_POINTS:
            raise cut.too_few()
        self.drop(time_range.REASON, cut.outside)
        try:
            return self._series(time, dated, cut.outside)
        except TooFewPoints as error:
            error.args = (f"{error} The times run from {cut.actual}: widen --time-range.",)
            raise

    def _cut(self, times: np.ndarray, dated: bool) -> time_range.Cut | None:
        """The user's range of times, compared with the times as the fit will report them."""
        known = np.isfinite(times) & ~sentinels.in_times(times)
        if self.options.time_range is None or not known.any():
            return None
        own = self._offset_clock(self._stated_clock(np.sort(times[known]), dated), times[known])
        clock = self.options.shared_clock or own
        reported = np.full(times.size, np.nan)
        reported[known] = converted(times[known] + (self.options.time_offset or 0.0), own, clock)
        return time_range.cut(reported, clock, self.options.time_range)

    def _series(self, time: cells.Numbers, dated: bool, outside: np.ndarray) -> Series:
        """``outside`` marks the rows that were dropped for being outside the range of times."""
        table, roles = self.table, self.roles
        pair, value, e, rule = self._best_pair()
        units = self._value_units(pair)
        magnitudes = self._are_magnitudes(pair, units, value.values)
        sides, levels = undetected.drop_limits(self, roles, pair, value, e, magnitudes)
        t, y = time.values, value.values
        self._drop_text(roles.time, time, y)
        self._drop_text(pair.value, value, t)
        self.drop("missing", ~np.isfinite(t) | ~np.isfinite(y))
        self.drop("sentinel", sentinels.in_times(t) | sentinels.in_values(y, magnitudes))
        if e is not None:
            undetected.drop_sentinel_errors(self, y, e, magnitudes)
        flagged = flags.drop_flagged(self, roles.flags, trusted=bool(self.survey.name))
        if pair.measure.signed:
            undetected.drop_negative_fluxes(self, y)
        regression.warn_of_flags(self, self.layout, flagged)
        subjects, is_incomplete = regression.drop_incomplete(self, self.layout)
        # Rows are sorted, and compared with their neighbours, by their places on this axis.
        axis = t if subjects is None else subjects * t.size + np.unique(t, return_inverse=True)[1]
        if (bounded := np.flatnonzero(sides)).size:
            y = np.where(sides == 0, y, levels)
            faulty = flagged | sentinels.in_times(t) | sentinels.in_values(y, magnitudes)
            faulty |= is_incomplete | outside
            bounded = bounded[~faulty[bounded]]
            pairs = np.column_stack([axis[bounded], y[bounded]])
            bounded = bounded[np.unique(pairs, axis=0, return_index=True)[1]]  # without copies
            if e is not None:
                e = np.where((sides != 0) & sentinels.in_errors(e, y, magnitudes), np.nan, e)
        y, e = self._calibrated(pair, y, uncertainties.usable(self, pair, y, e, magnitudes))
        response = regression.transformed_response(
            self, self.layout, e is not None, bool(sides.any())
        )
        if response is not None:
            y, units, magnitudes = response.values, "", False
        every = Rows.of(
            t + (self.options.time_offset or 0.0), y, e, table.rows, sides, subjects=subjects
        )
        used = None if self.survey.name else {*roles.columns, self.layout.object}
        order = copies.in_order(self, axis, y, e, used)
        t, y, e, rows = t[order], y[order], None if e is None else e[order], table.rows[order]
        level = self._levelled(order, y)
        if subjects is None:
            mixtures.check(self, self.layout, order, t, level)
        if (usual := self._not_clipped(level, e, rows)) is not None:
            t, order, rows = t[usual], order[usual], rows[usual]
        if subjects is not None:
            t = np.sort(t)
        elif (stray := sentinels.stray_time(t)) is not None:
            self.warnings.append(
                f"The time in row {rows[stray]} ({t[stray]:.10g}) is far from all the others, and "
                "stretches the baseline and the prior on tau. If it is a mistake, correct it."
            )
        columns: dict[str, tuple[int | None, ...]]
        columns = {"time": (roles.time, roles.time_of_day), "value": (pair.value,)}
        columns |= {} if e is None else {"error": pair.errors}
        labels = {
            role: " and ".join(table.label(n) for n in found if n is not None)
            for role, found in columns.items()
        }
        if response is not None:
            labels["value"] = response.text
        self.notes += [rule] * bool(rule and e is not None)
        if dated:
            self.notes.append("Dates were converted to MJD, as UTC unless they give a zone.")
        self.warnings += filter(None, [pair.measure.warning, float32_doubt(t)])
        lost = {reason: n for reason, n in self.dropped.items() if reason != time_range.REASON}
        self.warnings += losses.warnings(lost, t.size)
        clock = self._clock(t, dated)
        source = replace(
            self.source.with_clock(clock),
            columns=labels,
            value_units=units or "mag" * magnitudes,
            magnitudes=magnitudes,
            survey=self.survey.name,
            dropped=self.dropped,
            notes=self.notes,
            warnings=self.warnings,
            heliocentric_column=clocks.heliocentric_column(table)
            if clock.frame == OBSERVER
            else "",
        )
        kept = every.take(order)
        series = assemble(kept, source, limits.usable(every.take(bounded), kept))
        return series.rescheduled(self.options.time_unit, self.options.min_gap)

    def _levelled(self, order: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The values of the rows in ``order``, less the offsets between any instruments."""
        if self.layout.instrument is None or not order.size:
            return y
        codes, level = (
            cells.labels(self.table.data.column(self.layout.instrument).take(order))[0],
            y.copy(),
        )
        for code in np.flatnonzero(np.bincount(codes) >= MIN_POINTS):
            level[codes == code] += np.median(y) - np.median(y[codes == code])
        return level

    def _best_pair(self) -> tuple[Pair, cells.Numbers, np.ndarray | None, str]:
        """The first of the survey's value and error columns that are filled in for this series."""
        read = []
        for pair in self.roles.pairs:
            value = self.numbers(pair.value)
            error, rule = uncertainties.read(self, pair, value.values)
            read.append((pair, value, error, rule))
            if np.isfinite(value.values + (0 if error is None else error)).sum() >= MIN_POINTS:
                return read[-1]
        return read[0]

    def _clock(self, times: np.ndarray, dated: bool) -> Clock:
        """The clock of the ``times``, once the user's offset has been added to them."""
        clock = self._stated_clock(times, dated)
        self._note_unused_units("times", self.options.given_units[0], clock.units)
        if offset := self.options.time_offset:
            self.notes.append(f"{offset:.13g} was added to the times (--time-offset).")
        return self._offset_clock(clock, times)

    def _stated_clock(self, times: np.ndarray, dated: bool) -> Clock:
        """The clock of the ``times``, in order, as the source has them."""
        if dated:
            return Clock(MJD, "d", "utc")
        if self.roles.time_of_day is not None:
            # The two parts of a Julian date, which were read as MJD.
            return Clock(MJD, "d")
        given = self.options.given_units[0]
        return clocks.of_column(self.table, self.roles.time, times, self.survey, given)

    def _offset_clock(self, clock: Clock, times: np.ndarray) -> Clock:
        """What becomes of a stated ``clock`` when the user's offset is added to its ``times``."""
        if not (offset := self.options.time_offset):
            return clock
        if times.size and clock.units in ("", "d") and looks_like_jd(times[0] + offset):
            return clock._replace(origin=0.0, units="d")
        return clock._replace(origin=None)

    def _value_units(self, pair: Pair) -> str:
        stated = pair.measure.units or self.table.unit(pair.value)
        if not stated and pair.measure.value:
            stated = self.survey.units
        given = self.options.given_units[1]
        self._note_unused_units("values", given, stated or given)
        return stated or given

    def _note_unused_units(self, what: str, given: str, units: str) -> None:
        if given and given != units:
            self.warnings.append(
                f"The file's {what} are in {units}, so --units {given} was not applied to them. "
                "If the file is wrong, correct its header."
            )

    def _are_magnitudes(self, pair: Pair, units: str, values: np.ndarray) -> bool:
        key = self.table.keys[pair.value]
        if key == "m" and not units:  # a letter used for fluxes too
            return bool(((values > 1) & (values < 30)).mean() > 0.5)
        named = units.casefold().startswith("mag") or names.is_magnitude(key)
        named |= bool(self.survey.width) and self.survey.units == "mag"
        return named and sentinels.could_be_magnitudes(values)

    def _drop_text(self, column: int, read: cells.Numbers, beside: np.ndarray) -> None:
        """Only a cell that is ``beside`` a number is quoted: other rows may hold private text."""
        text, name = (read.text | read.limit) & self.keep, self.table.label(column)
        if not (count := self.drop("not a number", text)):
            return
        measured = text & np.isfinite(beside)
        first = int((measured if measured.any() else text).argmax())
        cell = f"{str(self.table.data.column(column)[first])[:40]!r} in " * bool(measured.any())
        example = f"such as {cell}row {self.table.rows[first]}"
        if not np.isfinite(read.values).any():
            role = "time" if column == self.roles.time else "value"
            raise InputError(
                f"No cell of {name} can be read as a {role}, {example}. Rewrite them as plain "
                f"numbers{' or ISO dates' * (role == 'time')}, or choose another --{role}-col."
            )
        self.warnings.append(
            f"{count} row(s) have text in {name} and were left out, {example}. Correct any that "
            "are measurements."
        )

    def _calibrated(
        self, pair: Pair, values: np.ndarray, errors: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if (zero_points := self.named(pair.measure.zero_point)) is None:
            return values, errors
        self.drop("missing", ~((zero_points > 0) & (zero_points < 50)))
        scale = 10 ** (0.4 * (23.9 - zero_points.clip(0, 50)))  # 1 µJy is AB magnitude 23.9
        self.notes.append(f"Counts were scaled to uJy by each row's {pair.measure.zero_point}.")
        return values * scale, None if errors is None else errors * scale

    def _not_clipped(
        self, y: np.ndarray, e: np.ndarray | None, rows: np.ndarray
    ) -> np.ndarray | None:
        """Which of the values, in time order, stay; None for all."""
        if y.size < MIN_POINTS:
            return None
        if (suspect := sentinels.repeated(y)) is not None:
            self.warnings.append(
                f"The value {suspect:g} is unusually common, but lies among the others, so it was "
                "kept. If it stands for no measurement, empty those cells."
            )
        clip = self.options.clip
        limit = outliers.WILD if isinstance(clip, bool) else float(clip)
        wild = outliers.wild(y, e, limit, self.options.screens_log)
        if (count := int(np.count_nonzero(wild))) and clip:
            self.dropped["outlier"] = count
            return ~wild
        if count:
            self.warnings.append(outliers.warning(rows[wild]))
        return None
