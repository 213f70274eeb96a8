"""Quantiles of short arrays, on which NumPy's spend most of their time in overhead."""

from typing import Any

import numpy as np


def quantile(ordered: np.ndarray, level: float) -> Any:
    """As `numpy.quantile` along a last axis that is sorted."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    low, high = ordered.T[int(below)], ordered.T[int(below) + (share > 0)]
    return low + share * (high - low)


def median(values: np.ndarray) -> float:
    return float(quantile(np.sort(values), 0.5))
