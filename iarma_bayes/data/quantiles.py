"""Quantiles without NumPy's overhead, which would dominate on a short series; and maxima."""

from typing import Any

import numpy as np


def quantile(ordered: np.ndarray, level: float) -> Any:
    """As `numpy.quantile` along a last axis that is sorted."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    low, high = ordered.T[int(below)], ordered.T[int(below) + (share > 0)]
    return low + share * (high - low)


def median(values: np.ndarray) -> float:
    return float(quantile(np.sort(values), 0.5))


def tops(heights: np.ndarray, most: int) -> np.ndarray:
    """The places of the ``most`` highest local maxima, highest first."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    found = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
    return found[np.argsort(-heights[found], kind="stable")[:most]]
