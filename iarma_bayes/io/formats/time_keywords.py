"""The clock that the keywords of a FITS header or a VOTable describe."""

from collections.abc import Mapping

import numpy as np

from ...data.clock import BARYCENTRIC, DAYS_PER_UNIT, HELIOCENTRIC, MJD, OBSERVER, Clock
from .. import names

_FITS_FRAMES = {"SOL": BARYCENTRIC, "BAR": BARYCENTRIC, "HEL": HELIOCENTRIC}
_FITS_SCALES = {"tdt": "tt", "et": "tt", "iat": "tai", "gmt": "utc"}
_SCALES = ("utc", "tai", "tt", "tdb", "tcb", "tcg")


def of_fits_header(header: Mapping[str, object]) -> Clock:
    """The clock of a FITS table's TIME column, by the keywords of the FITS and OGIP standards."""

    def number(*keywords: str) -> float | None:
        """The sum of those of the keywords that are there."""
        found = [value for k in keywords if isinstance(value := header.get(k), int | float)]
        return float(sum(found)) if found else None

    origin = None
    for stem, zero in (("BJDREF", 0.0), ("MJDREF", MJD), ("JDREF", 0.0)):
        reference = number(f"{stem}I", f"{stem}F") or number(stem)
        if reference is not None and origin is None:
            origin = zero + reference
    if offset := number("TIMEZERI", "TIMEZERF") or number("TIMEZERO") or number("TIMEOFFS"):
        unit = names.time_unit(str(header.get("TIMEUNIT", "s")))
        origin = (MJD if origin is None else origin) + offset * DAYS_PER_UNIT.get(unit, np.nan)
    place = str(header.get("TIMEREF") or header.get("TREFPOS") or "")
    if not place and any(keyword.startswith("BJDREF") for keyword in header):
        place = "BARYCENTER"
    return of_keywords(origin, str(header.get("TIMESYS", "")), place)


def of_keywords(origin: float | None, scale: str, place: str) -> Clock:
    """A clock from the words that FITS and VOTable use for a time scale and a reference place."""
    scale = _FITS_SCALES.get(scale.strip().lower(), scale.strip().lower())
    return Clock(
        origin if origin is not None and np.isfinite(origin) else None,
        scale=scale if scale in _SCALES else "",
        frame=_FITS_FRAMES.get(place[:3].upper(), OBSERVER if place else ""),
    )
