"""How to read a table, checked once."""

import codecs
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, check_choice
from . import names

if TYPE_CHECKING:
    from ..data.clock import Clock

DATE_ORDERS = ("dmy", "mdy", "ymd")
ALL = "all"
# Columns that an option can name though the table lacks them. See `meaning.blocks`.
BLOCK, TEMPLATE = "block", "template"
WILD = 10.0  # as in `data.outliers`, which --help must not wait for
NONE = "none"
# Each end is a number, an ISO date in UTC with or without a time of day, or None if it is open.
TimeRange = tuple[float | str | None, float | str | None]


def offsets(given: float | str | Iterable[float], files: int) -> list[float]:
    """The ``time_offset`` option as one number for each file."""
    cells = given.split(",") if isinstance(given, str) else given
    try:
        numbers = [float(cell) for cell in (cells if isinstance(cells, Iterable) else [cells])]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != files or not all(map(math.isfinite, numbers)):
        example = ",".join(["0"] * (files - 1) + ["2450000"])
        raise InputError(
            f"--time-offset needs one number for each file, such as {example}; not {given!r}."
        )
    return numbers


def _range_end(given: object, open_end: float) -> float | str | None:
    """One end of a `TimeRange`. Raises ValueError if it is neither a number nor a date."""
    if given is None:
        return None
    if hasattr(given, "utc"):  # an astropy Time
        given = given.utc.isot
    text = str(given).strip()
    with suppress(ValueError):
        return None if float(text) == open_end else float(text)
    with suppress(ValueError):
        return date.fromisoformat(text).isoformat()
    moment = datetime.fromisoformat(text)
    return (moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment).isoformat()


def _time_range(given: Any) -> TimeRange:
    """The ``time_range`` option, checked."""
    try:
        first, last = given.split() if isinstance(given, str) else given
        start, end = _range_end(first, -math.inf), _range_end(last, math.inf)
    except (TypeError, ValueError):
        raise InputError(
            "--time-range needs a start and an end, each a plain number, inf or a date such as "
            f"2024-01-31; not {given!r}."
        ) from None
    is_ordered = not any(isinstance(x, float) and not math.isfinite(x) for x in (start, end))
    if isinstance(start, float) and isinstance(end, float):
        is_ordered &= start < end
    if isinstance(start, str) and isinstance(end, str):
        is_ordered &= start[: len(end)] <= end
    if not is_ordered:
        raise InputError(
            f"--time-range must start before it ends, and {first} to {last} does not. For an open "
            "range, start at -inf or end at inf."
        )
    return start, end


@dataclass(frozen=True)
class Options:
    """The options of `iarma_bayes.read`, which documents them.

    ``screens_log`` is its ``log``. ``in_catalog`` says that an id's rows may come in any order.
    ``shared_clock`` is that of several files that are read together, on which ``time_range`` is.
    """

    time_col: str | int | None = None
    value_col: str | int | None = None
    error_col: str | int | None = None
    band_col: str | int | None = None
    object_col: str | int | None = None
    band: str | int | None = None
    object: str | int | None = None
    table: str | int | None = None
    errors: bool = True
    keep_flagged: bool = False
    clip: bool | float = False
    match_radius: float = 1.0
    skip_bad_rows: bool = False
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: Any = None
    min_gap: Any = None
    bands: Any = None
    instrument_col: str | int | None = None
    redshift_col: str | int | None = None
    time_offset: float | None = None
    units: str | None = None
    covariates: str | None = None
    subject_col: str | int | None = None
    subject_effects: str | None = None
    time_range: TimeRange | None = None
    screens_log: bool = False
    in_catalog: bool = False
    shared_clock: "Clock | None" = None

    @property
    def given_units(self) -> tuple[str, str]:
        """The units of the times and of the values that the user gave, or "" for each."""
        time, _, value = (text.strip() for text in (self.units or "").partition(","))
        if not value and names.is_brightness_unit(time):
            return "", time
        return names.time_unit(time), value

    @property
    def has_design(self) -> bool:
        """Whether there are covariates or subjects."""
        return bool(self.covariates) or self.subject_col is not None

    @property
    def says_one_series(self) -> bool:
        """Whether "none" for a column of labels has declared all the rows to be one series."""
        return NONE in (self.band_col, self.object_col, self.instrument_col)

    @property
    def effects_formula(self) -> str:
        """The formula of the random effects: an intercept by default, and "" without subjects."""
        return "" if self.subject_col is None else self.subject_effects or "1"

    @property
    def keeps_channels(self) -> bool:
        return self.bands is not None or self.instrument_col not in (None, NONE)

    def __post_init__(self) -> None:
        if self.bands is not None and not (isinstance(self.bands, str) and self.bands == ALL):
            given = self.bands.split(",") if isinstance(self.bands, str) else self.bands
            bands = [str(name).strip() for name in given] if isinstance(given, Iterable) else []
            if not (bands and all(bands)):
                raise InputError(
                    f"bands must be {ALL}, or names such as g,r,i; not {self.bands!r}."
                )
            object.__setattr__(self, "bands", tuple(bands))
        if self.bands is not None and self.band is not None:
            raise InputError("--band reads one band and --bands several. Give one of them.")
        for name, allowed in (("date_order", DATE_ORDERS), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), allowed)
        for name in ("covariates", "subject_effects"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f'{name} must be a formula, such as "dose + age * group".')
        if self.subject_effects is not None and self.subject_col is None:
            raise InputError("--subject-effects needs subjects. Give --subject-col as well.")
        if self.subject_col is not None and self.keeps_channels:
            raise InputError(
                "Subjects cannot be fitted with --bands or --instrument-col. Choose one --band, or "
                "put the instrument among the --covariates."
            )
        if self.time_offset is not None:
            object.__setattr__(self, "time_offset", offsets(self.time_offset, 1)[0])
        if self.time_range is not None:
            object.__setattr__(self, "time_range", _time_range(self.time_range))
        if self.units is not None and not (isinstance(self.units, str) and any(self.given_units)):
            raise InputError(f'units must be text such as "d" or "d,mag", not {self.units!r}.')
        if self.clip is not False and not (isinstance(self.clip, Real) and self.clip > 0):
            raise InputError(f"clip must be a positive number of deviations, not {self.clip}.")
        if not 0 <= self.match_radius < math.inf:
            raise InputError(f"match_radius must be 0 or more arcseconds, not {self.match_radius}.")
        if not isinstance(self.errors, bool):
            raise InputError("errors must be True or False. To name a column, use error_col.")
        if self.error_col is not None and not self.errors:
            raise InputError("--error-col and --no-errors contradict each other. Give one.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{self.encoding!r} is no text encoding. Try cp1252.") from None


_INTERNAL = ("screens_log", "in_catalog", "shared_clock")
NAMES = tuple(f.name for f in fields(Options) if f.name not in _INTERNAL)
