"""The power spectrum of the process, summarised over the posterior."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..data.arrays import as_numbers, unit_of
from ..inference.result import Record

_CHUNK = 2_000_000  # frequencies × draws held at once


def has_spectrum(fit: Record) -> bool:
    """Whether the process is in continuous time, as iARMA is once θ is fixed at 0."""
    fixed = fit.problem.fixed
    return fit.problem.spec.process.is_continuous or (fixed.get("theta") == 0 != fixed.get("phi"))


def _power(fit: Record, frequencies: np.ndarray) -> np.ndarray:
    """(S, F): the one-sided power density, by cycles in a unit of the times."""
    if not has_spectrum(fit):
        raise InputError(
            "Only a process in continuous time has a power spectrum. Fit model iar, dho or ciar "
            "(--model)."
        )
    unit = fit.series.time_unit
    values = fit.problem.values({name: draws[:, None] for name, draws in fit.draws.items()})
    with np.errstate(divide="ignore"):
        blocks, omega = values["blocks"], 2 * np.pi * unit * frequencies
    return unit * values["sd"] ** 2 * sum(block.weight * block.spectrum(omega) for block in blocks)


def usual_frequencies(fit: Record) -> np.ndarray:
    """From half a cycle in the baseline to what the cadence resolves, and closely around a peak.

    The limit is half a cycle in the median gap of the best sampled band. Where most gaps lie within
    brief visits, the gap is taken to be a tenth of the mean one.
    """
    series = fit.series
    gap = min(max(b.median_gap, b.baseline / b.n / 10) for b in series.bands.values())
    highest = 0.5 / gap
    if "quasi_period" in fit.draws and np.median(fit.draws["quality"]) > 2:
        highest = max(highest, 2 / float(np.median(fit.draws["quasi_period"])))
    grids = [np.geomspace(0.5 / series.baseline, highest, 300)]
    if "quasi_period" in fit.draws:
        periods = fit.draws["quasi_period"][fit.draws["quality"] > 2]
        for period in np.quantile(periods, np.linspace(0.02, 0.98, 25)) if periods.size else ():
            grids.append(np.exp(np.sinh(np.linspace(-3, 3, 7)) / 100) / period)
    frequencies = np.unique(np.concatenate(grids))
    return frequencies[frequencies <= highest]


def spectrum(fit: Record, frequencies: ArrayLike | None, ci_prob: float) -> pd.DataFrame:
    """The mean, median and credible interval of the one-sided power density at each frequency."""
    if frequencies is None:
        frequencies = usual_frequencies(fit)
    units = fit.series.source.time_units
    if unit_of(frequencies) and not units:
        raise InputError(
            "The times are plain numbers, so give the frequencies as plain numbers too."
        )
    f = np.atleast_1d(as_numbers(frequencies, "frequencies", units and f"1 / {units}"))
    if f.ndim != 1 or not f.size or not np.all((f >= 0) & (f < np.inf)):
        raise InputError("frequencies must be a list of one or more finite numbers, none below 0.")
    tail = (1 - ci_prob) / 2
    width = max(_CHUNK // fit.draws.size, 1)
    pieces = []
    for start in range(0, f.size, width):
        power = _power(fit, part := f[start : start + width])
        band = np.quantile(power, [0.5, tail, 1 - tail], axis=0)
        pieces.append(np.column_stack([part, power.mean(axis=0), *band]))
    return pd.DataFrame(
        np.vstack(pieces), columns=["frequency", "mean", "median", "lower", "upper"]
    )
