"""Upper limits, which a series sets aside until a fit asks for them."""

from dataclasses import replace

import numpy as np

from .rows import ABOVE, BELOW, Rows

REASON = "upper limit"
_LEFT_OUT = "rows are upper limits, and were left out."
_USED = "upper limit(s) are fitted as censored data"


def usable(limits: Rows, detections: Rows) -> Rows | None:
    """The limits that have a time and a level, in time order and each with an error.

    One without an error of its own takes the median error of the quarter of the detections that
    lie furthest toward the limits' side.
    """
    known = np.flatnonzero(np.isfinite(limits.times) & np.isfinite(limits.values))
    if not known.size or not detections.size:
        return None
    limits = limits.take(known[np.argsort(limits.times[known], kind="stable")])
    if detections.errors is None or limits.errors is None:
        return replace(limits, errors=None)
    order = np.argsort(-limits.sides[0] * detections.values, kind="stable")
    usual = np.median(detections.errors[order[: 1 + order.size // 4]])
    own = (limits.errors > 0) & (limits.errors < np.inf)
    return replace(limits, errors=np.where(own, limits.errors, usual))


def side(magnitudes: bool) -> int:
    """Where a measurement lies that is fainter than its limit."""
    return ABOVE if magnitudes else BELOW


def warning(count: int, total: int) -> str:
    return (
        f"{count} of {total} {_LEFT_OUT} Losing faint points can raise the mean and shrink sd. Fit "
        "them as censored data with --limits, or fit a flux that the source gives for every epoch "
        "(--value-col)."
    )


def note(limits: Rows) -> str:
    where = " or ".join("below" if one == BELOW else "above" for one in np.unique(limits.sides))
    return f"{limits.size} {_USED}: each measurement lies {where} the value given."


def is_remark(text: str) -> bool:
    """Whether this is a `warning` or a `note`."""
    return _LEFT_OUT in text or _USED in text
