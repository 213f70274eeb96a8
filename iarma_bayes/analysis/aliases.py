"""How two periods can stand for each other."""

from typing import NamedTuple

import numpy as np

from ..data.series import Series

_DAYS = {"d": 1.0, "h": 1 / 24, "min": 1 / 1440, "s": 1 / 86400, "yr": 365.25}
_YEAR = 365.25


class Rhythms(NamedTuple):
    """The frequencies of a ``day`` and a ``year`` (0 if unknown), and how ``close`` counts."""

    day: float
    year: float
    close: float

    @classmethod
    def of(cls, series: Series) -> "Rhythms":
        """Times without a unit are taken as days if they keep such a rhythm themselves."""
        units, times = series.source.time_units, series.times
        day = _DAYS.get(units or "d", 0.0)
        found = [day, day / _YEAR]
        if not units:
            kept = [
                abs(np.exp(2j * np.pi * f * times).mean()) for f in (1, 1 + 1 / _YEAR, 1 / _YEAR)
            ]
            found = found if max(kept) > 0.2 + 2 / np.sqrt(series.n) else [0.0, 0.0]
        day, year = (f * (f * series.baseline > 1.5) for f in found)
        return cls(day, year, 0.3 / series.baseline)

    def beat(self, frequency: float) -> str:
        """The rhythm of which it is a small multiple: "day" (solar or sidereal), "year" or ""."""
        days = round(frequency / self.day) if self.day else 0
        rest = frequency - days * self.day
        years = round(rest / self.year) if self.year else 0
        if abs(rest - years * self.year) > self.close or days > 4 or abs(years) > days + 2:
            return ""
        return "day" if days else "year" if years else ""

    def relation(self, frequency: float, best: float) -> str:
        """What the period of ``frequency`` is to that of the ``best``."""
        if abs(frequency - 2 * best) < self.close:
            return "half"
        if abs(frequency - best / 2) < self.close:
            return "twice"
        beat = self.beat(abs(frequency - best)) or self.beat(frequency + best)
        return beat and f"{beat} alias"
