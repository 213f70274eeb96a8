"""The warning that most of a series' rows were left out."""

from collections.abc import Mapping

from . import limits

OPENING = "Most rows"
# Rows that the user chose to leave out, and copies, whose loss costs nothing.
_NOT_LOST = ("other band", "other object", "duplicate")
_CURES = {
    "flagged": "If the flags do not mark bad rows, use --keep-flagged.",
    "missing": "Check that --time-col and --value-col are the columns that are filled in.",
    "no error": "--no-errors keeps them.",
    "no band": "--band-col none keeps them.",
    "no object": "--object-col none keeps them.",
    "outlier": "Raise the threshold of --clip.",
}


def warnings(dropped: Mapping[str, int], kept: int) -> list[str]:
    """One warning if more rows were ``dropped`` than ``kept``, or else none.

    If most of them are upper limits, the warning about limits has said so already.
    """
    lost = {reason: count for reason, count in dropped.items() if reason not in _NOT_LOST}
    total = sum(lost.values())
    if total <= kept or lost.get(limits.REASON, 0) > (total + kept) / 2:
        return []
    reasons = ", ".join(f"{count} {reason}" for reason, count in lost.items())
    main = max(lost.keys() - {limits.REASON}, key=lambda reason: (lost[reason], reason))
    cure = _CURES.get(main, "Check the columns that were read, and those rows.")
    return [
        f"{OPENING} ({total} of {total + kept}) were left out: {reasons}. The rest may not "
        f"represent the series. {cure}"
    ]
