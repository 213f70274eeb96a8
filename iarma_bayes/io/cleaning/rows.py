"""The rows of one object and band into a series, with every row that is left out counted."""

from dataclasses import replace

import numpy as np

from ...base.errors import InputError
from ...data import limits
from ...data.rows import Rows
from ...data.series import MIN_POINTS, Series, Source, assemble
from .. import cells, names
from ..meaning import dates
from ..meaning.roles import Pair, Roles
from ..meaning.surveys import Survey
from ..options import WILD, Options
from ..table import Table
from . import sentinels


def clean(table: Table, survey: Survey, roles: Roles, options: Options, source: Source) -> Series:
    """``source`` has what is known already: the name, object, band and rows of other groups."""
    return _Cleaner(table, survey, roles, options, source).series()


class _Cleaner:
    """A row is counted under the first reason that applies to it."""

    def __init__(
        self, table: Table, survey: Survey, roles: Roles, options: Options, source: Source
    ) -> None:
        self.table, self.survey, self.roles, self.options = table, survey, roles, options
        self.source, self.keep = source, np.ones(table.rows.size, dtype=bool)
        self.dropped, self.notes = dict(source.dropped), list(source.notes)
        self.warnings: list[str] = []

    def drop(self, reason: str, where: np.ndarray) -> int:
        if count := int(np.count_nonzero(where & self.keep)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.keep &= ~where
        return count

    def numbers(self, column: int) -> cells.Numbers:
        return cells.numbers(self.table, column, self.options.decimal)

    def series(self) -> Series:
        table, roles = self.table, self.roles
        time, dated = dates.times(table, roles.time, roles.clock, self.options)
        pair, value, error = self._best_pair()
        units = (
            pair.measure.units
            or table.unit(pair.value)
            or self.survey.units * bool(pair.measure.value)
        )
        magnitudes = self._are_magnitudes(pair, units, value.values)
        sides, levels = self._drop_limits(pair, value, magnitudes)
        self._drop_text(roles.time, time)
        self._drop_text(pair.value, value)
        t, y, e = time.values, value.values, error
        self.drop("missing", ~np.isfinite(t) | ~np.isfinite(y))
        self.drop("sentinel", sentinels.in_times(t) | sentinels.in_values(y, magnitudes))
        if e is not None:
            self.drop("sentinel", sentinels.in_errors(e, y, magnitudes))
        flagged = self._drop_flagged()
        if (bounded := np.flatnonzero(sides)).size:
            y = np.where(sides == 0, y, levels)
            faulty = flagged | sentinels.in_times(t) | sentinels.in_values(y, magnitudes)
            bounded = bounded[~faulty[bounded]]
            pairs = np.column_stack([t[bounded], y[bounded]])
            bounded = bounded[np.unique(pairs, axis=0, return_index=True)[1]]  # without copies
            if e is not None:
                e = np.where((sides != 0) & sentinels.in_errors(e, y, magnitudes), np.nan, e)
        y, e = self._calibrated(pair, y, self._usable_errors(pair, e))
        errors = None if e is None else e[bounded]
        aside = Rows.of(t[bounded], y[bounded], errors, table.rows[bounded], sides[bounded])
        order = self._in_order(t, y, e)
        t, y, e, rows = t[order], y[order], None if e is None else e[order], table.rows[order]
        if (usual := self._not_clipped(y, e, rows)) is not None:
            t, y, e, rows = t[usual], y[usual], None if e is None else e[usual], rows[usual]
        if (stray := sentinels.stray_time(t)) is not None:
            self.warnings.append(
                f"The time in row {rows[stray]} ({t[stray]:.10g}) is far from all the others, and "
                "stretches the baseline and the prior on tau. If it is a mistake, correct it."
            )
        columns = {
            "time": roles.time,
            "value": pair.value,
            "error": None if e is None else pair.error,
        }
        labels = {role: table.label(n) for role, n in columns.items() if n is not None}
        if roles.clock is not None:
            labels["time"] += f" and {table.label(roles.clock)}"
        if dated:
            self.notes.append("Dates were converted to MJD, as UTC unless they give a zone.")
        if pair.measure.warning:
            self.warnings.append(pair.measure.warning)
        source = replace(
            self.source,
            columns=labels,
            time_units="d" if dated else self._time_units(),
            value_units=units or "mag" * magnitudes,
            magnitudes=magnitudes,
            survey=self.survey.name,
            dropped=self.dropped,
            notes=self.notes,
            warnings=self.warnings,
        )
        kept = Rows.of(t, y, e, rows)
        series = assemble(kept, source, limits.usable(aside, kept))
        return series.rescheduled(self.options.time_unit, self.options.min_gap)

    def _best_pair(self) -> tuple[Pair, cells.Numbers, np.ndarray | None]:
        """The first of the survey's value and error columns that are filled in for this series."""
        read = []
        for pair in self.roles.pairs:
            value = self.numbers(pair.value)
            error = None if pair.error is None else self.numbers(pair.error).values
            read.append((pair, value, error))
            if np.isfinite(value.values + (0 if error is None else error)).sum() >= MIN_POINTS:
                return read[-1]
        return read[0]

    def _time_units(self) -> str:
        key = self.table.keys[self.roles.time]
        implied = names.TIMES.get(key) or "d" * bool(self.survey.name or "jd" in key)
        return names.time_unit(self.table.unit(self.roles.time)) or implied

    def _are_magnitudes(self, pair: Pair, units: str, values: np.ndarray) -> bool:
        key = self.table.keys[pair.value]
        if key == "m" and not units:  # a letter used for fluxes too
            return bool(((values > 1) & (values < 30)).mean() > 0.5)
        named = units.casefold().startswith("mag") or names.is_magnitude(key)
        named |= bool(self.survey.width) and self.survey.units == "mag"
        return named and sentinels.could_be_magnitudes(values)

    def _drop_limits(
        self, pair: Pair, value: cells.Numbers, magnitudes: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the side of each row's limit, or 0, and the level of those that have one."""
        found, levels = value.limit.copy(), value.values
        for column in self.roles.limits:
            sizes = cells.levels(self.table.data.column(column))
            # Either a flag, or the limit itself, which some tables give for detections too.
            is_flag = np.isin(sizes, (0, 1)).all()
            found |= (sizes > 0) & (is_flag | np.isnan(value.values))
            if not is_flag:
                levels = np.where(sizes > 0, self.numbers(column).values, levels)
        if self.roles.detected is not None:
            found |= cells.levels(self.table.data.column(self.roles.detected)) == 0
        sides = found * np.int8(limits.side(magnitudes))
        if (marked := np.flatnonzero(value.limit)).size:
            levels = levels.copy()
            levels[marked], signs = cells.bounds(
                self.table, pair.value, marked, self.options.decimal
            )
            if not magnitudes:  # observers write both <15 and >15 for "fainter than 15"
                sides[marked] = signs
        if count := self.drop(limits.REASON, found):
            self.warnings.append(limits.warning(count, found.size))
        return sides, levels

    def _drop_text(self, column: int, read: cells.Numbers) -> None:
        text = (read.text | read.limit) & self.keep
        if count := self.drop("not a number", text):
            first = int(text.argmax())
            cell = str(self.table.data.column(column)[first])[:40]
            self.warnings.append(
                f"{count} row(s) have text in {self.table.label(column)} and were left out, such "
                f"as {cell!r} in row {self.table.rows[first]}. Correct any that are measurements."
            )

    def _drop_flagged(self) -> np.ndarray:
        """Returns the rows that a flag rules out, those already dropped included."""
        flagged, used = np.zeros(self.keep.size, dtype=bool), []
        for column, most in sorted(self.roles.flags.items()):
            levels, name = cells.levels(self.table.data.column(column)), self.table.label(column)
            if not self.survey.name and (levels.all() or (levels % 1).any()):
                self.notes.append(
                    f"{name} does not look like a flag that is 0 for good rows: not used."
                )
            else:
                flagged |= levels > most
                used += [name] * bool((self.keep & (levels > most)).any())
        ruled_out = flagged & (not self.options.keep_flagged)
        if not used:
            return ruled_out
        count, before = (flagged & self.keep).sum(), self.keep.sum()
        if self.options.keep_flagged:
            self.notes.append(f"Kept {count} row(s) flagged by {', '.join(used)}.")
            return ruled_out
        self.drop("flagged", flagged)
        self.notes.append(f"Flagged by {', '.join(used)}; --keep-flagged keeps such rows.")
        if count > before / 2:
            self.warnings.append(
                f"Most rows ({count} of {before}) are flagged by {', '.join(used)}. Check that 0 "
                "marks the good ones there; if not, use --keep-flagged."
            )
        return ruled_out

    def _usable_errors(self, pair: Pair, errors: np.ndarray | None) -> np.ndarray | None:
        if not self.options.errors:
            return None
        if errors is None or pair.error is None:
            self.notes.append("No column of errors was found; --error-col can name one.")
            return None
        name, negative = self.table.label(pair.error), self.keep & (errors < 0)
        if negative.any() and not self.options.skip_bad_rows:
            first = negative.argmax()
            raise InputError(
                f"The error in row {self.table.rows[first]} of {name} is negative "
                f"({errors[first]:g}). Check the column (--error-col, --no-errors), or leave such "
                "rows out with --skip-bad-rows."
            )
        self.drop("negative error", negative)
        lacking = self.keep & ~((errors > 0) & (errors < np.inf))
        count, total = int(lacking.sum()), int(self.keep.sum())
        if count > total / 2:
            self.warnings.append(
                f"{count} of {total} rows have no error in {name} (empty or 0), so all were fitted "
                "without errors. Fill them in, or fit white noise with --jitter."
            )
            return None
        if self.drop("no error", lacking):
            self.notes.append(
                "Rows whose error is empty or 0 were left out; --no-errors keeps them."
            )
        scale = self._error_scale(pair.error, pair.value)
        return errors if scale == 1 else errors * scale

    def _error_scale(self, error: int, value: int) -> float:
        given, wanted = self.table.unit(error), self.table.unit(value)
        wanted = wanted or "mag" * names.is_magnitude(self.table.keys[value])
        if not given or not wanted or given.casefold() == wanted.casefold():
            return 1.0
        from astropy.units import Unit

        try:
            scale = float(Unit(given).to("mag" if wanted.startswith("mag") else wanted))
        except (ValueError, TypeError):
            self.warnings.append(
                f"The errors are marked {given} and the values {wanted}, but were taken to be in "
                "one unit. If they are not, convert them, or use --no-errors."
            )
            return 1.0
        if scale != 1:
            self.notes.append(f"The errors were converted from {given} to {wanted}.")
        return scale

    def _calibrated(
        self, pair: Pair, values: np.ndarray, errors: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        column = self.table.find([pair.measure.zero_point]) if pair.measure.zero_point else None
        if column is None:
            return values, errors
        zero_points = self.numbers(column).values
        self.drop("missing", ~((zero_points > 0) & (zero_points < 50)))
        scale = 10 ** (0.4 * (23.9 - zero_points.clip(0, 50)))  # 1 µJy is AB magnitude 23.9
        self.notes.append(f"Counts were scaled to uJy by each row's {self.table.label(column)}.")
        return values * scale, None if errors is None else errors * scale

    def _in_order(self, t: np.ndarray, y: np.ndarray, e: np.ndarray | None) -> np.ndarray:
        """The kept rows by time, without copies: merging those would shrink their error."""
        order = np.flatnonzero(self.keep)
        kept = t[order]
        if (kept[1:] > kept[:-1]).all():
            return order
        order = order[np.argsort(kept)]
        same = np.diff(t[order]) == 0
        if not same.any():
            return order
        places = np.flatnonzero(np.append(same, False) | np.append(False, same))
        columns, tied = [column for column in (e, y, t) if column is not None], order[places]
        order[places] = tied = tied[np.lexsort([tied, *(column[tied] for column in columns)])]
        copies = np.zeros(t.size, dtype=bool)
        copies[tied[1:]] = np.all([np.diff(column[tied]) == 0 for column in columns], axis=0)
        self.drop("duplicate", copies)
        return order[self.keep[order]]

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
        limit = WILD if isinstance(clip, bool) else float(clip)
        wild = sentinels.wild(y, e, limit)
        if (count := int(np.count_nonzero(wild))) and clip:
            self.dropped["outlier"] = count
            return ~wild
        if count:
            listed = ", ".join(map(str, np.sort(rows[wild])[:8])) + ", …" * (count > 8)
            self.warnings.append(
                f"{count} wild outlier(s), over {limit:g} robust standard deviations from "
                f"their neighbours, were kept (row {listed}) and can dominate the fit. If they are "
                "not real, remove them with --clip; --noise student allows for them."
            )
        return None
