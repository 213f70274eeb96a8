"""How much of a band falls near the other bands, once it is shifted by a lag."""

import numpy as np


def overlap(band: np.ndarray, others: np.ndarray) -> tuple[float, bool]:
    """The share of one series' times that are near one of the other's, whichever way is larger.

    The second result is whether most of the rest fall in gaps, and not beyond the ends. The times
    are sorted, and already shifted.
    """
    sides = []
    for one, other in ((band, others), (others, band)):
        reach = 2 * np.quantile(np.diff(np.unique(other)), 0.8)
        before = np.searchsorted(other, one - reach)
        near = np.searchsorted(other, one + reach, "right") > before
        inside = (one > other[0]) & (one < other[-1])
        in_gaps = (inside & ~near).sum() > (~inside & ~near).sum()
        sides.append((float(near.mean()), bool(in_gaps)))
    return max(sides)
