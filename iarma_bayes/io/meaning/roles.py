"""Decide which columns hold the times, values, errors, bands and objects."""

import re
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from .. import cells, names
from ..options import Options
from ..table import Table
from . import dates
from .surveys import SURVEYS, Measure, Survey

_NO_SURVEY = Survey("")


class Pair(NamedTuple):
    """Positions of a value column and its error, and what the survey says of them."""

    value: int
    error: int | None
    measure: Measure = Measure("", "")


@dataclass(frozen=True)
class Roles:
    """The columns of one band. ``pairs`` are in order of preference."""

    time: int
    clock: int | None
    pairs: tuple[Pair, ...]
    flags: dict[int, float]
    limits: tuple[int, ...]
    detected: int | None


@dataclass(frozen=True)
class Layout:
    """``bands`` has the columns of each band if they lie side by side, and else one entry, ""."""

    survey: Survey
    bands: dict[str, Roles]
    band: int | None = None
    object: int | None = None
    position: tuple[int, ...] = ()
    unused: tuple[int, ...] = field(default=(), compare=False)  # columns that might group the rows


def find_layout(table: Table, options: Options) -> Layout:
    """The user's options come first, then the survey's conventions, then common names."""
    if not table.rows.size:
        raise InputError("The table has no rows. Check that the query found the object.")
    finder = _Finder(table, options)
    survey = finder.survey
    bands = {"": finder.roles(survey)} if not finder.wide else finder.side_by_side()
    ra, dec = table.find(names.RA), table.find(names.DEC)
    position = () if ra is None or dec is None else (ra, dec)
    unused = sorted(finder.categories.keys() - {finder.band, finder.object})
    return Layout(survey, bands, finder.band, finder.object, position, tuple(unused))


class _Finder:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.head = replace(table, data=table.data.slice(0, 1000), rows=table.rows[:1000])
        self._numbers, self._is_data = cache(self._parse), cache(self._holds_data)
        self.survey = next(filter(self._matches, SURVEYS), _NO_SURVEY)
        self.wide = bool(self.survey.wide) and options.time_col is options.value_col is None
        self.band = self._grouping("band", [self.survey.band or names.BANDS[0], *names.BANDS])
        self.object = self._grouping("object", list(names.OBJECTS))

    def _matches(self, survey: Survey) -> bool:
        table = self.table
        if survey.width and (table.headed or len(table.names) != survey.width):
            return False
        if survey.width and survey.wide:  # with no names to go by, the times must look like MJD
            columns = [self._numbers(int(band.time)) for band in survey.wide.values()]
            return all(((c > 4e4) & (c < 7e4)).any() for c in columns)
        return all(names.key(mark) in table.keys for mark in survey.marks) and bool(
            re.search(survey.text, f"{table.name}\n{table.preamble}", re.IGNORECASE)
        )

    def _parse(self, column: int) -> np.ndarray:
        read = cells.numbers(self.head, column, self.options.decimal or self.table.decimal or ".")
        numbers = read.values[np.isfinite(read.values)]
        return numbers if numbers.size > read.text.sum() else numbers[:0]

    def _listed(self, columns: list[int] | range) -> str:
        labels = [self.table.label(column) for column in columns[:40]]
        shown = ", ".join(
            f"{label} (position {column})" if labels.count(label) > 1 else label
            for column, label in zip(columns, labels, strict=False)
        )
        return shown + ", …" * (len(columns) > 40)

    def _asked(self, role: str) -> int | None:
        """The column that an option names: exactly, or loosely, or by its position."""
        wanted, table = getattr(self.options, f"{role}_col"), self.table
        if wanted is None:
            return None
        if isinstance(wanted, str):
            for spell in (str.strip, lambda name: name.strip().casefold(), names.key):
                found = [n for n, name in enumerate(table.names) if spell(name) == spell(wanted)]
                if len(found) == 1:
                    return found[0]
                if found:
                    raise InputError(
                        f"{wanted!r} names several columns, at positions {found}. Give "
                        f"--{role}-col one of those positions."
                    )
        if str(wanted).isdecimal() and int(wanted) < len(table.names):
            return int(wanted)
        raise InputError(
            f"There is no column {wanted!r}. Give --{role}-col a position from 0 or one of: "
            f"{self._listed(range(len(table.names)))}."
        )

    def _grouping(self, role: str, usual: list[str]) -> int | None:
        wanted = getattr(self.options, f"{role}_col")
        if wanted is not None:
            return None if wanted == "none" else self._asked(role)
        table, taken = self.table, {self._asked(other) for other in ("time", "value", "error")}
        found = table.find_all(usual)
        if not table.headed and not self.survey.name:
            # Unnamed words are taken as bands, then objects, so that neither is ever mixed.
            columns = [n for n in range(len(table.names)) if not self._is_data(n)]
            worded = [n for n in columns if any(cells.labels(self.head.data.column(n))[1])]
            found = [n for n in worded if role == "band" or n != self.band]
        if role == "band" and not found:
            found = [n for n, words in self.categories.items() if set(words) <= names.BAND_NAMES]
        for column in found:
            if column not in taken and not self._names_each_row(column):
                return column
        return None

    @cached_property
    def categories(self) -> dict[int, list[str]]:
        """Columns of a few repeated words, in a table that no survey explains."""
        known, found = {*names.FLAGS, *names.LIMITS, *names.DETECTIONS}, {}
        for n, key in enumerate(self.table.keys if self.survey is _NO_SURVEY else []):
            if key not in known and cells.is_text(column := self.head.data.column(n)):
                words = [w for w in cells.labels(column)[1] if w.casefold() not in cells.MISSING]
                if 1 < len(words) <= min(12, len(column) / 4) and not self._is_data(n):
                    found[n] = words
        return found

    def _names_each_row(self, column: int) -> bool:
        """Whether a column that could name objects names measurements or images instead."""
        vague = not self.table.headed or self.table.keys[column] in ("id", "name", "sourceid")
        first = self.table.data.column(column)[:200_000]
        return vague and 1 < len(cells.labels(first)[1]) == len(first)

    def _holds_data(self, column: int) -> bool:
        return bool(self._numbers(column).size) or dates.holds_dates(self.head, column)

    def side_by_side(self) -> dict[str, Roles]:
        bands = {}
        for name, band in self.survey.wide.items():
            if (
                self.table.find([band.time]) is not None
                and self.table.find([band.value]) is not None
            ):
                flags = self.survey.flags | ({band.flag: 0} if band.flag else {})
                measures = (Measure(band.value, band.error),)
                bands[name] = self.roles(
                    replace(self.survey, times=(band.time,), measures=measures, flags=flags)
                )
        return bands or {"": self.roles(self.survey)}

    def roles(self, survey: Survey) -> Roles:
        table = self.table
        time, clock = dates.clock_pair(self.head, self._time(survey))
        pairs = self._pairs(survey, {time, clock})
        used = {time, *(column for pair in pairs for column in pair[:2])}
        rules = survey.flags if survey.name else dict.fromkeys(names.FLAGS, 0.0)
        flags = {n: most for name, most in rules.items() if (n := table.find([name])) is not None}
        value = table.keys[pairs[0].value]
        marks = {*names.LIMITS, f"{value}ul", f"{value}upperlimit", f"l{value}"}
        limits = tuple(n for n, key in enumerate(table.keys) if key in marks and n not in used)
        flags = {n: flags[n] for n in flags.keys() - used}
        return Roles(time, clock, pairs, flags, limits, table.find(names.DETECTIONS))

    def _spare(self, *taken: int | None) -> list[int]:
        """Columns of data that have no other role."""
        table = self.table
        known = {*names.COUNTERS, *names.FLAGS, *names.LIMITS, *names.DETECTIONS, "id"}
        known |= {*names.RA, *names.DEC}
        taken = (*taken, self.band, self.object, self._asked("error"))
        return [
            n
            for n, key in enumerate(table.keys)
            if n not in taken
            and (key not in known or dates.holds_dates(self.head, n))
            and names.error_of(key, table.keys) is None
            and self._is_data(n)
        ]

    def _time(self, survey: Survey) -> int:
        table, value = self.table, self._asked("value")
        if (asked := self._asked("time")) is not None:
            return asked
        found = [n for n in table.find_all([*survey.times, *names.TIMES]) if n != value]
        found = [n for n in found if self._is_data(dates.clock_pair(self.head, n)[0])] or found
        if found:
            parts = {"year", "month", "day"} & set(table.keys)
            if table.keys[found[0]] in (*parts, "hour") and len(parts) > 1:
                raise InputError(
                    "The date is split over several columns. Join them into one, or name a column "
                    "of times with --time-col."
                )
            return found[0]
        spare = [n for n in self._spare(value) if not names.is_value(table.keys[n])]
        likely = [n for n in spare if dates.holds_dates(self.head, n)] or [
            n for n in spare if re.search("jd|time|date", table.keys[n])
        ]
        if len(likely or spare) == 1:
            return (likely or spare)[0]
        if spare and not likely and (len(spare) == 2 or not table.headed):
            ordered = [n for n in spare if self._is_ordered(n)]
            counter = (np.diff(self._numbers(spare[0])) == 1).all() and spare[1] in ordered
            if not counter and (spare[0] in ordered or not ordered or self.band is not None):
                return spare[0]
        raise InputError(
            "It is not clear which column holds the times. Give --time-col one of: "
            f"{self._listed(likely or range(len(table.names)))}."
        )

    def _is_ordered(self, column: int) -> bool:
        steps = np.diff(self._numbers(column))
        return bool((steps > 0).all() or (steps < 0).all())

    def _pairs(self, survey: Survey, times: set[int | None]) -> tuple[Pair, ...]:
        table, value, error = self.table, self._asked("value"), self._asked("error")
        known = [
            Pair(found, table.find([measure.error]), measure)
            for measure in survey.measures
            if (found := table.find([measure.value])) is not None and value in (None, found)
        ]
        if not known:
            value = self._value(times) if value is None else value
            known = [Pair(value, None if error is not None else self._error(value, times))]
        if error is not None:
            known = [pair._replace(error=error) for pair in known]
            known = [p for p in known if table.find([p.measure.error]) == error][:1] or known[:1]
        chosen = [*times - {None}, *(n for n in known[0][:2] if n is not None)]
        if len(set(chosen)) < len(chosen):
            raise InputError("One column was given two roles. Check the --*-col options.")
        return tuple(sorted(known, key=lambda pair: pair.error is None))

    def _value(self, times: set[int | None]) -> int:
        table = self.table
        spare = [
            n
            for n in self._spare(*times)
            if table.keys[n] not in names.TIMES and not dates.holds_dates(self.head, n)
        ]
        marks = [n for n in spare if table.keys[n].endswith(("ul", "upperlimit"))]
        spare = [n for n in spare if n not in marks] or spare
        if not table.headed and len(spare) == 2:
            return spare[0]
        errors = {names.error_of(key, table.keys) for key in table.keys}
        named = [n for n in spare if names.is_value(table.keys[n]) or table.keys[n] in errors]
        if "x" in (table.keys[n] for n in spare):  # then y is a position too
            named = [n for n in named if table.keys[n] not in ("x", "y")]
        # A name that is only like the usual ones, such as flux_bkg, yields to an exact one.
        exact = [n for n in named if table.keys[n] in (*names.VALUES, *errors)]
        if len(found := exact or named or spare) == 1:
            return found[0]
        if not found:
            raise InputError(
                "No column of values was found. Give --value-col one of: "
                f"{self._listed(range(len(table.names)))}."
            )
        raise InputError(
            f"Several columns could hold the values: {self._listed(found)}. Choose one with "
            "--value-col" + (", and its errors with --error-col." if not table.headed else ".")
        )

    def _error(self, value: int, times: set[int | None]) -> int | None:
        table, key = self.table, self.table.keys[value]
        if not table.headed:
            spare = self._spare(*times, value)
            return spare[0] if spare == [value + 1] else None
        owners = {
            n: owner
            for n, name in enumerate(table.keys)
            if n != value
            and n not in times
            and (owner := names.error_of(name, table.keys)) is not None
        }
        found = [n for n, owner in owners.items() if owner == key]
        if not found:  # errors of no other column
            found = [n for n, owner in owners.items() if not owner or owner not in table.keys]
            rivals = [n for n in self._spare(*times, value) if names.is_value(table.keys[n])]
            found = [n for n in found if n == value + 1] if rivals else found
        if value + 1 in found and owners[value + 1] in ("", key):
            return value + 1
        if len(found) > 1 and self.options.errors:
            raise InputError(
                f"Several columns could hold the errors: {self._listed(found)}. Choose one with "
                "--error-col, or none with --no-errors."
            )
        return found[0] if len(found) == 1 else None
