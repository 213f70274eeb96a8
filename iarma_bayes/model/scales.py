"""The sizes in a series that set the default priors and the samplers' coordinates."""

import math
from typing import NamedTuple

import numpy as np

from ..data.quantiles import median
from ..data.rows import Rows
from ..data.series import Series


class Scales(NamedTuple):
    """Sizes in one band. docs/priors.md says how the default priors use them."""

    time_unit: float
    baseline: float
    time_span: float  # from the earliest time to the latest, which subjects may not each cover
    usual_gap: float  # the median gap, in time units
    short_gap: float  # a gap short enough to show θ, in time units
    long_gap: float  # a gap that a tenth of them exceed, in time units
    shortest_period: float  # that an oscillating process may have
    log_tau_centre: float
    log_tau_width: float
    points: int
    usual_variance: float  # of a measurement, as quoted
    level: float  # the mean of the values
    spread: float  # their standard deviation
    scatter: float  # their standard deviation about the least-squares mean
    log_point_scatter: float  # the log of their scatter from one point to the next
    period_error: float = 0.0  # the approximate standard error of the log of a fitted period

    @property
    def usual_gap_as_time(self) -> float:
        """`usual_gap` in the unit of the data's times, such as days."""
        return self.usual_gap * self.time_unit


def measure(
    series: Series,
    values: np.ndarray,
    errors: np.ndarray | None,
    design: np.ndarray,
    mu: float | None,
    subjects: np.ndarray | None = None,
) -> tuple[Scales, np.ndarray]:
    """The scales of ``values`` (N,), and their least-squares coefficients (K,) of ``design``.

    ``mu`` is the first coefficient if that is fixed, and otherwise None.
    """
    weights = _weights(values, errors)
    level = float(weights @ values)
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = level if mu is None else mu
    if coefficients.size > 1:
        free, root = slice(0 if mu is None else 1, None), np.sqrt(weights)
        offsets = root * (values - coefficients[0])
        columns = root[:, None] * design[:, free]
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)  # covariates have any units
        coefficients[free] += np.linalg.lstsq(columns / sizes, offsets)[0] / sizes
    residuals = values - design @ coefficients
    scatter = math.sqrt(weights @ residuals**2)
    pairs = np.minimum(weights[1:], weights[:-1])
    if subjects is not None:
        pairs *= np.diff(subjects) == 0
    step = math.sqrt(pairs @ np.diff(residuals) ** 2 / (2 * pairs.sum()))
    low, high = math.log(series.gap_quantile(0.25)), math.log(series.baseline)
    scales = Scales(
        time_unit=series.time_unit,
        baseline=series.baseline,
        time_span=float(np.ptp(series.times)),
        usual_gap=max(1.0, series.median_gap / series.time_unit),
        short_gap=max(1.0, series.gap_quantile(0.1) / series.time_unit),
        log_tau_centre=(low + high) / 2,
        log_tau_width=max(1.0, (high - low) / 4),
        points=values.size,
        usual_variance=0.0 if errors is None else median(errors) ** 2,
        level=level,
        spread=math.sqrt(weights @ (values - level) ** 2),
        scatter=scatter,
        log_point_scatter=math.log(max(step, 1e-6 * scatter, 1e-300)),
        long_gap=series.gap_quantile(0.9) / series.time_unit,
        shortest_period=2 * series.step or max(series.gap_quantile(0.1), series.median_gap / 4),
    )
    return scales, coefficients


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


def winsorised(values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
    """The values, clipped at six robust standard deviations from their median."""
    reach = 6 * max(robust_spread(values), 0 if errors is None else median(errors))
    return np.clip(values, median(values) - reach, median(values) + reach)


def usual_values(rows: Rows, heavy_tails: bool) -> np.ndarray:
    """Values that show the range of the signal, which shallow limits and outliers do not."""
    values = rows.values
    if rows.sides.any():
        middle = np.median(values[rows.sides == 0])
        values = np.where(rows.sides * (values - middle) < 0, middle, values)
    return winsorised(values, rows.errors) if heavy_tails else values
