"""Aliases of a period that daily and yearly sampling cause."""

import math
from typing import NamedTuple

import numpy as np

from ..data.clock import DAYS_PER_UNIT
from ..data.series import Series

_YEAR = 365.25
_DRIFT_CYCLES = 2  # the most cycles in the baseline that count as a slow drift
_STRONG_WINDOW = 0.8  # of 1, which would put every point at one phase


class Rhythms(NamedTuple):
    """The frequencies of a ``day`` and a ``year`` in the units of the times, or 0 if unknown."""

    day: float
    year: float
    tolerance: float  # frequencies closer than this count as equal

    @classmethod
    def of(cls, series: Series) -> "Rhythms":
        """Times with no unit are taken as days if their window function has such a peak."""
        units, times = series.source.time_units, series.times
        day = DAYS_PER_UNIT.get(units or "d", 0.0)
        if not units:
            frequencies = 1, 1 + 1 / _YEAR, 1 / _YEAR
            window = [abs(np.exp(2j * np.pi * f * times).mean()) for f in frequencies]
            if max(window) <= 0.2 + 2 / np.sqrt(series.n):
                day = 0.0
        day, year = (f if f * series.baseline > 1.5 else 0.0 for f in (day, day / _YEAR))
        return cls(day, year, 0.3 / series.baseline)

    def near_multiple(self, frequency: float) -> str:
        """What ``frequency`` is a low harmonic of: "day" (solar or sidereal), "year" or ""."""
        days = round(frequency / self.day) if self.day else 0
        rest = frequency - days * self.day
        years = round(rest / self.year) if self.year else 0
        if abs(rest - years * self.year) > self.tolerance or days > 4 or abs(years) > days + 2:
            return ""
        return "day" if days else "year" if years else ""

    def relation(self, frequency: float, best: float) -> str:
        """How the period at ``frequency`` relates to the period at the ``best`` frequency."""
        if abs(frequency - 2 * best) < self.tolerance:
            return "half"
        if abs(frequency - best / 2) < self.tolerance:
            return "twice"
        rhythm = self.near_multiple(abs(frequency - best)) or self.near_multiple(frequency + best)
        return f"{rhythm} alias" if rhythm else ""


def schedule_match(series: Series, frequency: float) -> str:
    """The part of the observing schedule that a ``frequency`` matches, in words; or "".

    That is a day or a year, or any peak of the window function. Near such a peak the points keep
    nearly one phase, so a slow drift looks like a cycle.
    """
    rhythms = Rhythms.of(series)
    daily = np.outer([1, 2, 3, 4], [rhythms.day, rhythms.day + rhythms.year])  # solar and sidereal
    rhythm = rhythms.near_multiple(frequency)
    if rhythms.day and abs(frequency - daily).min() * series.baseline < _DRIFT_CYCLES:
        rhythm = "day"
    if rhythm and _keeps_phase(
        series, daily[:, 0] if rhythm == "day" else np.array([rhythms.year])
    ):
        return f"a {rhythm} or a simple fraction of one"
    if frequency * series.baseline < 2 * _DRIFT_CYCLES:  # within the window's own peak at 0
        return ""
    nearby = frequency + np.linspace(-_DRIFT_CYCLES, _DRIFT_CYCLES, 33) / series.baseline
    return "the spacing of the observations" if _window(series, nearby) > _STRONG_WINDOW else ""


def _window(series: Series, frequencies: np.ndarray) -> float:
    """The highest value of the window function at these frequencies."""
    times = series.times[:: 1 + series.n // 5000]
    return float(
        abs(np.exp(2j * np.pi * np.outer(frequencies, times - times[0])).mean(axis=1)).max()
    )


def _keeps_phase(series: Series, frequencies: np.ndarray) -> bool:
    """Whether the times favour some phases of such a cycle more than random ones would."""
    return _window(series, frequencies) > 2.5 / math.sqrt(series.n)
