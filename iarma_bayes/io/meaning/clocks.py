"""The units, origin, scale and frame of a column of times, from all that the source says."""

import re

import numpy as np

from ...data.clock import (
    BARYCENTRIC,
    DAYS_PER_UNIT,
    HELIOCENTRIC,
    MJD,
    OBSERVER,
    Clock,
    looks_like_jd,
    looks_like_mjd,
)
from .. import names
from ..table import Table
from .surveys import Survey

# A kind of Julian date, and then the number that was taken from it: BJD_TDB - 2457000.
_SUBTRACTED = re.compile(
    r"(?i)([a-z]*jd)[\s_(]*(?:tdb|utc|tt|tai|tcb|obs)?[\s)]*([-−–+_\s(\[]+)"
    r"(\d[\d,]{3,}(?:\.\d*)?|\d\.\d+e\+?0?6)"
)
_MODIFIED = re.compile("m[hb]?jd|modifiedjulian")
_MISSION_DATES = {"btjd": 2_457_000.0, "bkjd": 2_454_833.0}
_REDUCED_DATES = ("rjd", "jdb")  # JD - 2400000
_SWIFT_LAUNCH = 53_329  # MJD
_EARLIEST, _LATEST = 2_415_000, 2_480_000  # the Julian dates of 1900 and 2077
_SCALE = re.compile(r"(?i)(?:(?<![a-z])|(?<=jd))(tdb|tcb|tai|utc|tt)(?![a-z])")


def frame_of(key: str) -> str:
    """The frame that a column's name implies, or "" if it is no kind of Julian date."""
    if re.search("^m?b[mtk]?jd|^jdb$|(time|jd)bary", key):
        return BARYCENTRIC
    if re.search("^m?hm?jd|(time|jd)hel", key):
        return HELIOCENTRIC
    return OBSERVER if re.search("(?<!r)jd|julian", key) else ""


def heliocentric_column(table: Table) -> str:
    """The name of a column of heliocentric or barycentric dates, or ""."""
    for column, key in enumerate(table.keys):
        if key in names.DAYS and frame_of(key) in (HELIOCENTRIC, BARYCENTRIC):
            return table.names[column]
    return ""


def stated_units(table: Table, column: int) -> str:
    """The units that a column of times has by its name or its header, or ""."""
    key = table.keys[column]
    implied = names.TIMES.get(key) or ("d" if "jd" in key else "")
    stated = names.time_unit(table.unit(column))
    if "jd" in key and not names.is_unit(stated):  # a remark, such as JD (mid-exposure)
        return implied
    return stated or implied


def of_column(table: Table, column: int, times: np.ndarray, survey: Survey, given: str) -> Clock:
    """The clock of numeric ``times``, in order. ``given`` are the user's units for a bare column.

    The origin comes from the first of these that settles it: the size of a full Julian date, the
    container's keywords, the column's name or unit, the survey, and a comment above the table.
    """
    typical = float(times[times.size // 2]) if times.size else 0.0
    units = stated_units(table, column) or given
    all_mjd = times.size > 0 and times[0] > _SWIFT_LAUNCH and looks_like_mjd(times[-1])
    if not units and survey.clock.units == "s" and all_mjd:  # Swift offers seconds or MJD
        return Clock(MJD, "d", frame=OBSERVER)
    units = units or survey.clock.units
    keywords = table.clocks.get(column, Clock())
    label = f"{table.names[column] if table.headed else ''} ({table.units.get(column, '')})"
    key = table.keys[column] if "jd" in table.keys[column] else _words(label)
    in_days = units in ("", "d")
    scale = _SCALE.search(label)
    described = Clock(None, units, scale[1].lower() if scale else "", frame_of(key))

    if in_days and looks_like_jd(typical):
        described = described._replace(origin=0.0)
    elif keywords.origin is not None and units in DAYS_PER_UNIT:
        if keywords.origin + typical * DAYS_PER_UNIT[units] < _LATEST:  # or the header is wrong
            described = described._replace(origin=keywords.origin)
    elif in_days:
        origin = _subtracted(label)
        if origin is None:
            origin = _by_name(key, typical)
        if origin is None and survey.clock.origin is not None:
            origin = survey.clock.origin if _by_convention(survey.clock, typical) else None
        if origin is None:
            origin = _in_comments(table.preamble, key, typical)
        described = described._replace(origin=origin)
    by_survey = survey.clock if described.origin == survey.clock.origin else Clock()
    return Clock(
        described.origin,
        units or ("" if described.origin is None else "d"),
        keywords.scale or described.scale or by_survey.scale,
        keywords.frame or described.frame or by_survey.frame,
    )


def _words(label: str) -> str:
    """The kind of Julian date that a label such as "Time (BJD)" names, or ""."""
    found = re.search("[a-z]*jd[a-z]*|(modified)?julian", label.casefold().replace("d jul", "djul"))
    return found[0] if found else ""


def _subtracted(label: str) -> float | None:
    """The origin in a label such as "HJD-2450000" or "MJD - 50000"."""
    if not (found := _SUBTRACTED.search(label)):
        bare = re.search(r"\([-−+]?(24\d{5}(?:\.\d*)?)\+?\)", label)  # in a row of units
        return float(bare[1]) if bare else None
    number = float(found[3].replace(",", ""))
    if looks_like_jd(number):
        return number
    return MJD + number if _MODIFIED.search(found[1].lower()) and looks_like_mjd(number) else None


def _by_name(key: str, typical: float) -> float | None:
    """The origin that a name alone implies. A JD that has lost its first digits has none."""
    for name, origin in _MISSION_DATES.items():
        if name in key:
            return origin
    if not looks_like_mjd(typical):
        return None
    if _MODIFIED.search(key):
        return MJD
    return 2_400_000.0 if key in _REDUCED_DATES else None


def _by_convention(clock: Clock, typical: float) -> bool:
    """Whether the times are of the size that the survey's origin gives."""
    assert clock.origin is not None
    return _EARLIEST < clock.origin + typical < _LATEST


def _in_comments(preamble: str, key: str, typical: float) -> float | None:
    """The origin in a comment such as "times are HJD - 2450000", if there is just one.

    A line that defines something else, such as "T0 = HJD - 2450000", does not count.
    """
    origins = set()
    for line in preamble.splitlines():
        defined, equals, _ = line.partition("=")
        if equals and names.key(defined) not in (key, "t", "time"):
            continue
        for found in _SUBTRACTED.finditer(line):
            origin = _subtracted(found[0]) if found[2].strip() in ("-", "−", "–") else None
            if origin is not None and _EARLIEST < origin + typical < _LATEST:
                origins.add(origin)
    return origins.pop() if len(origins) == 1 else None
