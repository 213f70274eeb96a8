"""The sizes in a series that set the default priors and the samplers' coordinates."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.quantiles import median
from ..data.rows import Rows
from ..data.series import Series


class Scales(NamedTuple):
    """Numbers, or the nodes that stand for them in a graph. docs/priors.md gives the reasons."""

    time_unit: Any
    baseline: Any
    usual_gap: Any  # the median gap, in time units
    short_gap: Any  # one short enough to show θ, in time units
    log_tau_centre: Any
    log_tau_width: Any
    per_point: Any
    usual_variance: Any  # of a measurement, as quoted
    level: Any  # the mean of the values
    spread: Any  # their standard deviation
    scatter: Any  # that about the least-squares mean
    log_step: Any  # that between neighbours
    quickest: Any  # the shortest period that an oscillating process may have
    log_period: Any = 0.0  # where a fitted period is expected
    period_error: Any = 0.0  # roughly, in its logarithm


def measure(
    series: Series, values: np.ndarray, errors: np.ndarray | None, design: np.ndarray, mu: Any
) -> tuple[Scales, np.ndarray]:
    """The scales of ``values`` (N,), and their least-squares coefficients (K,) of ``design``.

    ``mu`` is the first coefficient if that is fixed, and otherwise None.
    """
    weights = _weights(values, errors)
    level = float(weights @ values)
    rough = np.zeros(design.shape[1])
    rough[0] = level if mu is None else mu
    if rough.size > 1:
        free, root = slice(0 if mu is None else 1, None), np.sqrt(weights)
        offsets = root * (values - rough[0])
        rough[free] += np.linalg.lstsq(root[:, None] * design[:, free], offsets)[0]
    residuals = values - design @ rough
    scatter = math.sqrt(weights @ residuals**2)
    pairs = np.minimum(weights[1:], weights[:-1])
    step = math.sqrt(pairs @ np.diff(residuals) ** 2 / (2 * pairs.sum()))
    low, high = math.log(series.gap_quantile(0.25)), math.log(series.baseline)
    scales = Scales(
        time_unit=series.time_unit,
        baseline=series.baseline,
        usual_gap=max(1.0, series.median_gap / series.time_unit),
        short_gap=max(1.0, series.gap_quantile(0.1) / series.time_unit),
        log_tau_centre=(low + high) / 2,
        log_tau_width=max(1.0, (high - low) / 4),
        per_point=1 / series.n,
        usual_variance=0.0 if errors is None else median(errors) ** 2,
        level=level,
        spread=math.sqrt(weights @ (values - level) ** 2),
        scatter=scatter,
        log_step=math.log(max(step, 1e-6 * scatter, 1e-300)),
        quickest=2 * series.step or max(series.gap_quantile(0.1), series.median_gap / 4),
    )
    return scales, rough


def robust_spread(values: np.ndarray) -> float:
    return float(1.4826 * median(np.abs(values - median(values))) or values.std())


def _weights(values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
    """Weights that sum to 1, equal but for points whose error exceeds the usual scatter.

    They keep a wild value with an honestly wild error from setting the scale of the priors.
    """
    if errors is None:
        return np.full(values.size, 1 / values.size)
    weights = 1 / (1 + (errors / max(robust_spread(values), median(errors))) ** 2)
    return weights / weights.sum()


def tamed(values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
    """The values, clipped at six robust standard deviations from their median."""
    reach = 6 * max(robust_spread(values), 0 if errors is None else median(errors))
    return np.clip(values, median(values) - reach, median(values) + reach)


def usual_values(rows: Rows, heavy_tails: bool) -> np.ndarray:
    """Values that show the range of the signal, which shallow limits and outliers do not."""
    values = rows.values
    if rows.sides.any():
        middle = np.median(values[rows.sides == 0])
        values = np.where(rows.sides * (values - middle) < 0, middle, values)
    return tamed(values, rows.errors) if heavy_tails else values
