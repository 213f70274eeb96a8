"""The scales of every band of a series, and how the bands roughly compare."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.quantiles import median
from ..data.rows import Rows
from ..data.series import Series
from .scales import Scales, measure, usual_values
from .specification import ModelSpec


class DataScales(NamedTuple):
    """``common`` has the scales of the process, in the units of the reference band.

    ``bands`` has those of each band, and ``least_squares`` an estimate of each term of the mean.
    ``ratios`` (B,) has each band's signal over the reference's, and ``weights`` (B,) says how well
    each band measures the process.
    """

    common: Scales
    bands: list[Scales]
    least_squares: np.ndarray
    ratios: np.ndarray
    weights: np.ndarray


def measure_bands(
    series: Series, rows: Rows, spec: ModelSpec, design: np.ndarray, fixed: dict[str, float]
) -> DataScales:
    """From the ``rows``, the ``design`` (M, K) of their mean, and any ``fixed`` mu."""
    owners = np.array([spec.parameters[name].band for name in spec.terms])
    coefficients, bands, gaps = np.zeros(owners.size), [], []
    for band, mu in enumerate(spec.members("mu")):
        if rows.has_design and len(spec.bands.channels) == 1:
            values, errors = usual_values(rows, spec.noise.student), rows.errors
            columns, gap = design, series.median_gap
        elif len(spec.bands.channels) == 1:  # then the rows of an epoch can be averaged
            usual = usual_values(rows, spec.noise.student)
            _, values, errors = (
                rows if usual is rows.values else replace(rows, values=usual)
            ).means()
            columns, gap = design[rows.starts], series.median_gap
        else:
            in_band = spec.bands.of_channel[rows.channels] == band
            band_rows, columns = rows.take(in_band), design[in_band][:, owners == band]
            values, errors = usual_values(band_rows, spec.noise.student), band_rows.errors
            gap = median(np.diff(band_rows.times))
        scales, terms = measure(series, values, errors, columns, fixed.get(mu), rows.subjects)
        if spec.mean.fitted_period:
            error = spec.mean.period_error(series, scales.scatter, terms[: len(spec.mean.terms)])
            scales = scales._replace(period_error=error)
        coefficients[owners == band] = terms
        bands.append(scales)
        gaps.append(gap)
    signals = [max(b.scatter**2 - b.usual_variance, 0.1 * b.scatter**2, 1e-300) for b in bands]
    ratios = [math.sqrt(signal / signals[0]) for signal in signals]
    weights = [
        b.points / ((b.usual_variance + math.exp(2 * b.log_point_scatter)) / signal + 1e-6)
        for b, signal in zip(bands, signals, strict=True)
    ]
    best = weights.index(max(weights))
    common = bands[0]._replace(
        usual_gap=max(1.0, gaps[best] / series.time_unit),
        log_point_scatter=bands[best].log_point_scatter - math.log(ratios[best]),
        points=series.n,
        usual_variance=max(b.usual_variance / h**2 for b, h in zip(bands, ratios, strict=True)),
        period_error=min(b.period_error for b in bands),
    )
    return DataScales(common, bands, coefficients, np.array(ratios), np.array(weights))
