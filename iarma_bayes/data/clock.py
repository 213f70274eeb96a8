"""How a series counts time, and the conversion of several series to one way of counting."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.text import listed
from .arrays import rescaled

MJD = 2_400_000.5  # the Julian date at which the modified Julian date is 0
DAYS_PER_UNIT = {"d": 1.0, "h": 1 / 24, "min": 1 / 1440, "s": 1 / 86400, "yr": 365.25}
OBSERVER, HELIOCENTRIC, BARYCENTRIC = "observer", "heliocentric", "barycentric"


class Clock(NamedTuple):
    """What is known about a column of times. What is not known is None or "".

    ``origin`` is the Julian date of time 0, and ``units`` those of the times. ``scale`` is a time
    scale such as utc or tdb. ``frame`` says where the light arrives at the stated time: at the
    `OBSERVER`, or at the centre of the Sun or of the solar system.
    """

    origin: float | None = None
    units: str = ""
    scale: str = ""
    frame: str = ""

    @property
    def name(self) -> str:
        """The origin in words, such as "MJD" or "JD - 2457000"."""
        if self.origin is None:
            return "times of unknown origin"
        if self.units != "d":
            return f"{self.units} since MJD {self.origin - MJD:.11g}"
        return {0.0: "JD", MJD: "MJD"}.get(self.origin, f"JD - {self.origin:.13g}")


def looks_like_jd(time: float) -> bool:
    return 2_300_000 < time < 2_600_000


def looks_like_mjd(time: float) -> bool:
    return 15_000 < time < 100_000


def converted(times: np.ndarray, clock: Clock, wanted: Clock) -> np.ndarray:
    """The same instants on the ``wanted`` clock. They are unchanged if an origin is unknown.

    The time scale changes only if both are known. The frame never does.
    """
    if clock.origin is None or wanted.origin is None:
        return times
    if (clock.origin, clock.units) != (wanted.origin, wanted.units):
        days = times * DAYS_PER_UNIT[clock.units] + (clock.origin - wanted.origin)
        times = days / DAYS_PER_UNIT[wanted.units]
    if clock.scale and wanted.scale and clock.scale != wanted.scale:
        mjd = times * DAYS_PER_UNIT[wanted.units] + (wanted.origin - MJD)
        correction = rescaled(mjd, clock.scale, wanted.scale) - mjd
        times = times + correction / DAYS_PER_UNIT[wanted.units]
    return times


class Timing(NamedTuple):
    """The ``clock`` of one series, and its ``first`` and ``last`` times on that clock."""

    clock: Clock
    first: float
    last: float


class Agreement(NamedTuple):
    """The ``clock`` of joined series, ``notes`` on how it was reached, and any ``doubt``."""

    clock: Clock
    notes: list[str]
    doubt: str = ""


def agree(timings: Mapping[str, Timing], aligned: bool) -> Agreement:
    """One clock for the named series: that of the first one whose origin is known.

    A series of unknown origin is left as it is, if its times fit among those of the others or the
    user has ``aligned`` it with an offset. Otherwise this raises InputError, which asks for one.
    """
    clocks = {name: timing.clock for name, timing in timings.items()}
    known = {name: clock for name, clock in clocks.items() if clock.origin is not None}
    unknown = [name for name in clocks if name not in known]
    common = next(iter(known.values()), Clock())
    units = common.units or next(filter(None, (clock.units for clock in clocks.values())), "")
    scale = next(filter(None, (clock.scale for clock in known.values())), "")
    frames = {clock.frame for clock in clocks.values()} - {""}
    frame = OBSERVER if OBSERVER in frames else min(frames, default="")
    common = Clock(common.origin, units, scale, frame)

    notes = [
        f"The times of {name} were converted from {clock.name} to {common.name}."
        for name, clock in known.items()
        if clock.name != common.name
    ]
    if len({clock.scale for clock in known.values()} - {""}) > 1:
        notes.append(f"The time scales differ, and were converted to {scale.upper()}.")
    if OBSERVER in frames and len(frames) > 1:
        local = [name for name, clock in clocks.items() if clock.frame == OBSERVER]
        notes.append(
            f"The times of {listed(local)} are at the observer, and others are heliocentric. They "
            "can be up to 8 minutes out of step."
        )
    for name in unknown:
        _check_origin(name, timings, common, aligned)
    if not (known and unknown) or aligned:
        return Agreement(common, notes)
    doubt = (
        f"The times of {listed(unknown)} have no stated origin, and were taken to be "
        f"{common.name}. If they are not, the series are out of step. {_offset_advice(timings)}"
    )
    return Agreement(common, notes, doubt)


def _check_origin(name: str, timings: Mapping[str, Timing], common: Clock, aligned: bool) -> None:
    """Refuse a series of unknown origin that cannot be on the ``common`` clock."""
    own = timings[name]
    known = {other: t for other, t in timings.items() if t.clock.origin is not None}
    others = known or timings
    reference = next(iter(others))
    if own.clock.units not in ("", common.units):
        raise InputError(
            f"The times differ in their units: {name} is in {own.clock.units} and "
            f"{reference} in {common.units}, and {name} states no origin from which to convert "
            "them. Rewrite them in one unit, such as MJD."
        )
    ends = np.concatenate(
        [converted(np.array([t.first, t.last]), t.clock, common) for t in others.values()]
    )
    if known and not aligned:
        overlaps = own.first <= ends.max() and ends.min() <= own.last
        both_mjd = looks_like_mjd(own.first) and looks_like_mjd(ends[0])
        one_origin = len({t.clock.name for t in known.values()}) == 1
        fits = one_origin and (overlaps or both_mjd)
    else:
        fits = abs(own.first - ends[0]) <= 10 * (own.last - own.first + ends[1] - ends[0])
    if not fits:
        stated = f" ({common.name})" if known else ""
        raise InputError(
            f"The times of {reference}{stated} start at {ends[0]:.10g} and those of {name} at "
            f"{own.first:.10g}. They do not seem to share one origin, and that of {name} is not "
            f"stated. {_offset_advice(timings)}"
        )


def _offset_advice(timings: Mapping[str, Timing]) -> str:
    example = ",".join(
        f"X{n}" if timing.clock.origin is None else "0"
        for n, timing in enumerate(timings.values(), 1)
    )
    return (
        f"Give --time-offset {example}, where each X is the number that turns that file's times "
        "into Julian dates: 2400000.5 for MJD, or 2450000 for JD - 2450000."
    )
