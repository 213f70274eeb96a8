"""Values far from all the others, and the warning about them."""

import numpy as np

from .quantiles import median

WILD = 10.0  # robust standard deviations
_PHRASE = "wild outlier(s)"


def wild(
    values: np.ndarray, errors: np.ndarray | None, limit: float = WILD, log: bool = False
) -> np.ndarray:
    """Values, in time order, ``limit`` robust deviations from the median and from their neighbours.

    A flare that lasts for more than five points is like its neighbours, and so is not wild. With
    ``log``, values that are all above 0 are compared by their logarithms.
    """
    if log and (values > 0).all():
        values, errors = np.log(values), None if errors is None else errors / values
    sample = slice(None, None, 1 + values.size // 10_000)
    centre = median(values[sample])
    scale = 1.4826 * median(np.abs(values[sample] - centre))
    scale = max(scale, 0 if errors is None else median(errors[sample]))
    threshold = limit * (scale or np.inf)
    found = (values > centre + threshold) | (values < centre - threshold)
    if found.any():
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 5, "reflect"), 11)
        found[found] = np.abs(values[found] - np.median(windows[found], axis=1)) > threshold
    return found


def warning(rows: np.ndarray) -> str:
    """The warning that the values in these ``rows`` of the source are `wild`, and were kept."""
    listed = ", ".join(map(str, np.sort(rows)[:8])) + (", …" if rows.size > 8 else "")
    return (
        f"{rows.size} {_PHRASE}, over {WILD:g} robust standard deviations from their neighbours, "
        f"were kept (row {listed}) and can dominate the fit. If they are not real, remove them "
        "with --clip; --noise student allows for them."
    )


def is_warning(text: str) -> bool:
    return _PHRASE in text
