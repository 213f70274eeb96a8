"""The independent reference for responses: covariances by numerical convolution on a fine grid."""

import numpy as np
from scipy.signal import fftconvolve

STEP = 0.004
GRID = STEP * np.arange(-125_000, 125_001)


def correlation(at):
    """Of a damped random walk, or of an oscillator with any damping, on the grid."""
    if "quality" not in at:
        return np.exp(-abs(GRID) / at["tau"])
    omega = 2 * np.pi / at["quasi_period"]
    c = omega / at["quality"] / 2
    d, b = np.sqrt(complex(c**2 - omega**2)), c * (1 - 2 * at["ma_share"])
    return sum((1 + k * b / d) * np.exp((k * d - c) * abs(GRID)) for k in (1, -1)).real / 2


def response(width, skew):
    """Weights on the grid with this standard deviation and skew, and how far the mean is from 0."""
    if not width:
        return 1.0 * (GRID == 0), 0.0
    decay = width * (np.sqrt(2 - skew**2) + skew) / 2
    weights = np.exp(-abs(GRID) / np.where(GRID > 0, decay, decay - skew * width))
    weights /= weights.sum()
    centroid = weights @ GRID
    assert abs(weights @ (GRID - centroid) ** 2 / width**2 - 1) < 1e-4
    return weights, centroid


def covariance(at, bands, times):
    """Of the signal in rows with these band names and times. ``at`` has a fit's names."""
    bands, names = np.asarray(bands), list(dict.fromkeys(bands))
    responses = {b: response(at.get(f"width[{b}]", 0), at.get(f"skew[{b}]", 0)) for b in names}
    blurred = {b: fftconvolve(correlation(at), responses[b][0], "same") for b in names}
    spread = {b: np.sqrt(blurred[b] @ responses[b][0]) for b in names}
    shifted = times + np.array([responses[b][1] - at.get(f"lag[{b}]", 0) for b in bands])
    matrix = np.zeros((bands.size, bands.size))
    for b in names:
        for k in names:
            rows = np.ix_(bands == b, bands == k)
            apart = np.subtract.outer(shifted, shifted)[rows]
            cross = fftconvolve(blurred[b], responses[k][0][::-1], "same") / spread[b] / spread[k]
            shared = at.get(f"loading[{b}]", 1.0) * at.get(f"loading[{k}]", 1.0)
            matrix[rows] = shared * np.interp(apart, GRID, cross)
            if b == k:
                matrix[rows] += (1 - shared) * np.exp(-abs(apart) / at.get("own_tau", 1.0))
            matrix[rows] *= at[f"sd[{b}]"] * at[f"sd[{k}]"]
    return matrix
