"""Decide which columns hold the times, values, errors, bands and objects."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...data.clock import Clock
from .. import cells, names
from ..options import Options
from ..table import Table
from . import dates, errors
from .columns import Columns
from .surveys import SURVEYS, Band, Flag, Measure, Survey, usual_band

_NO_SURVEY = Survey("", clock=Clock())


class Pair(NamedTuple):
    """Positions of a value column and its errors, and what the survey says of them.

    There are two ``errors`` if they are asymmetric. Cells such as 17.2 ± 0.1 are their own.
    """

    value: int
    errors: tuple[int, ...]
    measure: Measure = Measure("", "")


@dataclass(frozen=True)
class Roles:
    """The columns of one band. ``pairs`` are in order of preference.

    ``time_of_day`` is a column to add to a ``time`` that has only the day.
    """

    time: int
    time_of_day: int | None
    pairs: tuple[Pair, ...]
    flags: dict[int, Flag]
    limits: tuple[int, ...]
    detected: int | None

    @property
    def columns(self) -> set[int | None]:
        measured = (n for pair in self.pairs for n in (pair.value, *pair.errors))
        return {self.time, self.time_of_day, self.detected, *self.flags, *self.limits, *measured}


@dataclass(frozen=True)
class Layout:
    """``bands`` has the columns of each band if they lie side by side, and else one entry, "".

    ``implied`` has the roles whose column is not in the table yet, with its name (see `blocks`).
    ``variables`` and ``response`` have the columns that the two sides of the formulas name.
    """

    survey: Survey
    bands: dict[str, Roles]
    band: int | None = None
    object: int | None = None
    position: tuple[int, ...] = ()
    unused: tuple[int, ...] = field(default=(), compare=False)  # columns that might group the rows
    instrument: int | None = None
    redshift: int | None = None
    implied: dict[str, str] = field(default_factory=dict)
    subject: int | None = None
    variables: dict[str, int] = field(default_factory=dict)
    response: dict[str, int] = field(default_factory=dict)


def find_layout(table: Table, options: Options) -> Layout:
    """The user's options come first, then the survey's conventions, then common names."""
    if not table.rows.size:
        raise InputError("The table has no rows. Check that the query found the object.")
    finder = _Finder(table, options)
    survey = finder.survey
    bands = finder.side_by_side() or finder.suffixed() or {"": finder.roles(survey)}
    ra, dec = table.find(names.RA), table.find(names.DEC)
    position = () if ra is None or dec is None else (ra, dec)
    used = {finder.band, finder.object, *finder.extras, *position, *finder.in_design}
    used = used.union(*(roles.columns for roles in bands.values()))
    unused = [n for n in finder.categories if n not in used and not finder.is_measure(n)]
    return Layout(
        survey,
        bands,
        finder.band,
        finder.object,
        position,
        tuple(unused),
        instrument=finder.asked("instrument"),
        redshift=finder.asked("redshift"),
        implied=finder.implied,
        subject=finder.asked("subject"),
        variables=finder.variables,
        response=finder.response,
    )


class _Finder(Columns):
    def __init__(self, table: Table, options: Options) -> None:
        super().__init__(table, options)
        self.survey = next(filter(self._matches, SURVEYS), _NO_SURVEY)
        self.categories = table.find_all(self.survey.labels) if self.survey.name else [*self.labels]
        self.extras = self.asked("instrument"), self.asked("redshift")
        self.in_design = {self.asked("subject"), *self.variables.values()} - {None}
        self.band = self._grouping("band", [self.survey.band or names.BANDS[0], *names.BANDS])
        self.object = self._grouping("object", list(names.OBJECTS))

    def _matches(self, survey: Survey) -> bool:
        table = self.table
        if survey.width and (table.headed or len(table.names) != survey.width):
            return False
        if survey.width and survey.wide:  # with no names to go by, the times must look like MJD
            columns = [self.numbers(int(band.time)) for band in survey.wide.values()]
            return all(((c > 4e4) & (c < 7e4)).any() for c in columns)
        return (
            all(names.key(mark) in table.keys for mark in survey.marks)
            and (not survey.wide or any(map(self._has, survey.wide.values())))
            and bool(re.search(survey.text, f"{table.name}\n{table.preamble}", re.IGNORECASE))
        )

    def _has(self, band: Band) -> bool:
        return len(self.table.find_all([band.time, band.value])) == 2

    def is_measure(self, column: int) -> bool:
        key = self.table.keys[column]
        error = names.error_of(key, self.table.keys) is not None
        return bool(self.numbers(column).size) and (error or names.is_value(key) or "snr" in key)

    def _grouping(self, role: str, usual: list[str]) -> int | None:
        wanted = getattr(self.options, f"{role}_col")
        if wanted is not None:
            return None if wanted == "none" else self.asked(role)
        table, taken = self.table, {self.asked("time"), self.asked("value"), *self.asked_errors}
        found, taken = table.find_all(usual), taken | {*self.extras, *self.in_design}
        if not table.headed and not self.survey.name:
            # Unnamed words are taken as bands, then objects, so that neither is ever mixed.
            columns = [n for n in range(len(table.names)) if not self.is_data(n)]
            worded = [n for n in columns if any(cells.labels(self.head.data.column(n))[1])]
            worded = [n for n in worded if not dates.holds_clock(self.head, n)]
            found = [n for n in worded if role == "band" or n != self.band]
        if role == "band" and not found:
            found = [n for n in self.categories if self._holds_bands(n)]
        for column in found:
            if column not in taken and not self.names_each_row(column):
                return column
        return None

    def _holds_bands(self, column: int) -> bool:
        """By its name, by its labels, or because the band that was asked for is among them."""
        words, keys = self.labels.get(column, []), self.table.keys
        if not 1 < len(words) <= 100 or self.is_measure(column):
            return False
        alone = sum(map(self.is_data, range(len(keys)))) < 3 and self.is_data(column)
        return not alone and (
            names.is_band(keys[column])
            or {*map(usual_band, words)} <= names.BAND_NAMES
            or str(self.options.band) in words
            or (isinstance(self.options.bands, tuple) and self.options.bands[0] in words)
        )

    def side_by_side(self) -> dict[str, Roles]:
        """The bands of a wide table: all of them, or the one whose columns the options name."""
        table, time, value = self.table, self.asked("time"), self.asked("value")
        bands = {}
        for name, band in self.survey.wide.items():
            if not self._has(band):
                continue
            if value is None:
                chosen = time is None or time == table.find([band.time])
            else:
                prefixed = table.keys[value].startswith(name.casefold())
                chosen = prefixed or value == table.find([band.value])
            if chosen:
                flags = self.survey.flags | (band.flags or {})
                measures = (Measure(band.value, band.error, limit=band.limit),)
                own = replace(self.survey, times=(band.time,), measures=measures, flags=flags)
                bands[name] = self.roles(own)
        return bands

    def suffixed(self) -> dict[str, Roles]:
        """Columns such as mag_A and mag_B as the bands A and B, if bands were asked for."""
        options = self.options
        wanted = options.bands is not None or options.band is not None
        if not wanted or self.band is not None or self.implied or options.value_col is not None:
            return {}
        found = names.labelled_values(self.table.names) if self.table.headed else {}
        return {band: self.roles(self.survey, column, band) for band, column in found.items()}

    def _own_times(self, values: int | None, band: str) -> int | None:
        """The times of these ``values``, in a table in which each series has a column of them.

        That is a column such as MJD_r for the ``band`` r, or the last before the values of several
        columns with one name.
        """
        keys = self.table.keys
        label = names.key(band)
        for column, key in enumerate(keys):
            stems = {key.removeprefix(label), key.removesuffix(label)} - {key}
            if key not in names.TIMES and stems & names.TIMES.keys():
                return column
        if values is None or self.asked("time") is not None:
            return None
        before = [n for n in range(values) if keys[n].rstrip("0123456789") in names.TIMES]
        alike = [n for n in before if keys[n].rstrip("0123456789") == keys[before[0]]]
        return alike[-1] if len(alike) > 1 and alike[-1] > alike[0] + 1 else None

    def roles(self, survey: Survey, values: int | None = None, band: str = "") -> Roles:
        """The columns of one band, whose ``values`` may have been found already."""
        table = self.table
        own = self._own_times(self.asked("value") if values is None else values, band)
        time, clock = dates.parts(self.head, self._time(survey) if own is None else own)
        if values is None:
            pairs = self._pairs(survey, {time, clock})
        else:
            pairs = (Pair(values, self._errors(values, {time, clock})),)
        used = {
            time,
            *self.in_design,
            *(column for pair in pairs for column in (pair.value, *pair.errors)),
        }
        rules = survey.flags if survey.name else dict.fromkeys(names.FLAGS, Flag())
        flags = {n: rule for name, rule in rules.items() if (n := table.find([name])) is not None}
        value = table.keys[pairs[0].value]
        marks = {*names.LIMITS, f"{value}ul", f"{value}upperlimit", f"l{value}"}
        marks |= {*names.MAGNITUDE_LIMITS} if names.is_magnitude(value) else set()
        marks -= {names.key(measure.limit) for measure in survey.measures}
        limits = tuple(n for n, key in enumerate(table.keys) if key in marks and n not in used)
        if not survey.name:
            others = (n for n in (*self.labels, *flags) if n not in (*used, *limits, self.band))
            limits += tuple(
                n for n in others if cells.limit_marks(table.data.column(n)) is not None
            )
        flags = {n: flags[n] for n in flags.keys() - used - {*limits}}
        return Roles(time, clock, pairs, flags, limits, table.find(names.DETECTIONS))

    def _spare(self, *taken: int | None, for_time: bool = False) -> list[int]:
        """Columns of data that have no other role. The times can also be a covariate."""
        table = self.table
        known = {*names.COUNTERS, *names.FLAGS, *names.LIMITS, *names.DETECTIONS, "id"}
        known |= {*names.RA, *names.DEC}
        sides = [n for pair in errors.two_sided(table) for n in pair]
        taken = (*taken, self.band, self.object, *self.extras, *self.asked_errors, *sides)
        taken += (self.asked("subject"),) if for_time else tuple(self.in_design)
        return [
            n
            for n, key in enumerate(table.keys)
            if n not in taken
            and (key not in known or dates.holds_dates(self.head, n))
            and names.error_of(key, table.keys) is None
            and self.is_data(n)
        ]

    def _time(self, survey: Survey) -> int:
        table, value = self.table, self.asked("value")
        if (asked := self.asked("time")) is not None:
            return asked
        found = [n for n in table.find_all([*survey.times, *names.TIMES]) if n != value]
        found = [n for n in found if self.is_data(dates.parts(self.head, n)[0])] or found
        if not found or dates.holds_dates(self.head, found[0]):
            found = self._julian(value) or found
        if found:
            parts = {"year", "month", "day"} & set(table.keys)
            if table.keys[found[0]] in (*parts, "hour") and len(parts) > 1:
                raise InputError(
                    "The date is split over several columns. Join them into one, or name a column "
                    "of times with --time-col."
                )
            return self._fullest(found)
        spare = [n for n in self._spare(value, for_time=True) if not names.is_value(table.keys[n])]
        dated = [n for n in spare if dates.holds_dates(self.head, n)]
        named = [
            n for n in spare if re.search("jd|time|date", table.keys[n] + table.unit(n).lower())
        ]
        clocks = [n for n in range(len(table.names)) if dates.holds_clock(self.head, n)]
        likely = dated or [n for n in named if dates.parts(self.head, n)[0] == n] or clocks
        if len(likely or spare) == 1:
            return (likely or spare)[0]
        if spare and not likely and (len(spare) == 2 or not table.headed):
            ordered = [n for n in spare if self.is_ordered(n)]
            counter = (np.diff(self.numbers(spare[0])) == 1).all() and spare[1] in ordered
            if not counter and (spare[0] in ordered or not ordered or self.band is not None):
                return spare[0]
        raise InputError(
            "It is not clear which column holds the times. Give --time-col one of: "
            f"{self.listed(sorted({*likely, *named}) or range(len(table.names)))}."
        )

    def _fullest(self, times: list[int]) -> int:
        """The first column of times, unless a later one of dates has clearly fewer empty cells."""
        first, *others = times
        if not others or self.filled(first) > 0.98:
            return first
        keys = self.table.keys
        dated = [n for n in others if keys[n] in names.DAYS or dates.holds_dates(self.head, n)]
        filled = {n: self.filled(n) for n in (first, *dated)}
        return next(n for n in filled if filled[n] >= 0.98 * max(filled.values()))

    def _julian(self, value: int | None) -> list[int]:
        """The one column whose unit is a Julian date; of several, the middle of the exposure."""
        table = self.table
        found = [n for n in range(len(table.names)) if "jd" in table.unit(n).lower() and n != value]
        found = [n for n in found if "mid" in table.keys[n]] or found
        return found if len(found) == 1 and self.numbers(found[0]).size else []

    def _pairs(self, survey: Survey, times: set[int | None]) -> tuple[Pair, ...]:
        table, value, asked = self.table, self.asked("value"), self.asked_errors
        known = [
            Pair(found, tuple(table.find_all(measure.error.split(","))), measure)
            for measure in survey.measures
            if (found := table.find([measure.value])) is not None and value in (None, found)
        ]
        if not known:
            value = self._value(times) if value is None else value
            known = [Pair(value, asked or self._errors(value, times))]
        elif asked:
            known = [p for p in known if p.errors == asked][:1] or [known[0]._replace(errors=asked)]
        elif not any(pair.errors for pair in known) and table.headed:
            known = [known[0]._replace(errors=self._errors(known[0].value, times))]
        own = () if cells.has_errors(self.head, known[0].value) else known[0].errors
        chosen = [*times - {None}, known[0].value, *own]
        if known[0].value in self.in_design:
            raise InputError(
                "The values cannot also be a covariate or the subject. Check --value-col."
            )
        if len(set(chosen)) < len(chosen):
            raise InputError("One column was given two roles. Check the --*-col options.")
        return tuple(sorted(known, key=lambda pair: not pair.errors))

    def _value(self, times: set[int | None]) -> int:
        table = self.table
        spare = [
            n
            for n in self._spare(*times)
            if table.keys[n] not in names.TIMES and not dates.holds_dates(self.head, n)
        ]
        marks = [n for n in spare if table.keys[n].endswith(("ul", "upperlimit"))]
        marks += table.find_all(names.MAGNITUDE_LIMITS)
        spare = [n for n in spare if n not in marks] or spare
        if not table.headed and len(spare) == 2 and not self._are_codes(*spare):
            return spare[0]
        owners = {names.error_of(key, table.keys) for key in table.keys}
        named = [n for n in spare if names.is_value(table.keys[n]) or table.keys[n] in owners]
        if "x" in (table.keys[n] for n in spare):  # then y is a position too
            named = [n for n in named if table.keys[n] not in ("x", "y")]
        # A name that is only like the usual ones, such as flux_bkg, yields to an exact one.
        exact = [n for n in named if table.keys[n] in (*names.VALUES, *owners)]
        if len(found := exact or named or spare) == 1:
            return found[0]
        if not found:
            raise InputError(
                "No column of numbers was found beside the times. Give --value-col one of: "
                f"{self.listed(range(len(table.names)))}."
            )
        more = ", and its errors with --error-col"
        if table.headed:
            together = self.band is None and names.labelled_values(table.names)
            more = ", or fit them together with --bands all" if together else ""
        raise InputError(
            f"Several columns could hold the values: {self.listed(found)}. Choose one with "
            f"--value-col{more}."
        )

    def _are_codes(self, column: int, following: int) -> bool:
        """Whether a column has a few repeated numbers, and the next is not plainly their error.

        An error is plain if it follows from the value, as that of a count does.
        """
        if column not in self.labels:
            return False
        pairs = zip(
            *(self.head.data.column(n).to_pylist() for n in (column, following)), strict=True
        )
        few = len(self.labels[column]) <= 6 or not (self.numbers(column) % 1).any()
        return few and len(set(pairs)) > len(self.labels[column])

    def _errors(self, value: int, times: set[int | None]) -> tuple[int, ...]:
        table, spare = self.table, self._spare(*times, value)
        if cells.has_errors(self.head, value):
            return (value,)
        if not table.headed:
            return (value + 1,) if spare == [value + 1] else ()
        sure, doubtful = errors.claims(table, value, times | self.in_design, spare)
        if not (sure or doubtful):
            return errors.scatter(table, value, spare)
        if len(sure) == 1 or not self.options.errors:
            return sure[0] if len(sure) == 1 else ()
        choices = " or ".join(",".join(map(table.label, one)) for one in (sure or doubtful)[:10])
        raise InputError(
            f"It is not clear which errors are those of {table.label(value)}. If they are in "
            f"{choices}, say so with --error-col; if there are none, give --no-errors."
        )
