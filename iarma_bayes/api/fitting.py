"""The functions that most users call."""

import os
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..data.series import Series
from ..inference.options import settings_from
from ..inference.record import run
from ..model.problem import Problem
from .result import Fit

if TYPE_CHECKING:
    import pymc as pm


def fit(
    times: Any,
    values: Any = None,
    errors: Any = None,
    *,
    model: str = "iarma",
    method: str = "nuts",
    prior: Any = "default",
    mean: str | float = "fit",
    time_unit: Any = None,
    jitter: bool = False,
    seed: int | None = None,
    min_gap: Any = None,
    progress: bool = False,
    **options: Any,
) -> Fit:
    """Fit an iARMA model to one series.

    Parameters
    ----------
    times, values, errors : array_like, shape (N,)
        In any order. Rows with NaN or a mask are left out and equal times are merged, each with a
        count. Dates become MJD. ``errors`` are standard deviations, and optional. A `Series` from
        `iarma_bayes.read` can stand for all three.
    model : {"iarma", "iar", "ima", "white"}
        "iar" fixes θ at 0, "ima" fixes φ at 0 and "white" fixes both.
    method : {"nuts", "map", "bootstrap"}
        "map" finds only the mode under flat priors (the MLE), or under your own. "bootstrap" adds
        ``draws`` refits of series rebuilt from resampled residuals.
    prior : {"default", "flat"} or mapping
        A mapping gives any fitted parameter text such as "LogUniform(2, 500)", a number that fixes
        it, or a PyMC distribution made with ``.dist``. Give phi or tau, and sigma2 or sd.
    mean : {"fit", "sample"} or float
        Fit the mean, or fix it at the sample mean or at a number.
    time_unit : float, optional
        The unit of φ, θ and σ². It defaults to the smallest gap, and cannot exceed it.
    jitter : bool
        Fit extra white noise.
    seed : int, optional
        The same seed gives the same draws. If none is given, ``Fit.settings`` has the one chosen.
    min_gap : float, optional
        Merge close points by weighted mean until no gap is below this.
    progress : bool
        Show the sampler's progress.
    trend : int, default 0
        Degree of a polynomial in the mean, fitted jointly with the noise.
    period : float, optional
    harmonics : int, default 1
        A known period, and the number of its harmonics in the mean.
    draws, tune, chains, cores, target_accept
        For NUTS. The defaults are 1000, 500, 4, all cores and 0.9.
    sampler : {"nutpie", "pymc", "numpyro"}
    ci_prob : float, default 0.95
        The probability inside each equal-tailed interval.

    Raises
    ------
    InputError
        For data or settings that cannot be fitted. It is a ValueError.
    """
    options |= {"model": model, "method": method, "prior": prior, "mean": mean, "jitter": jitter}
    series = as_series(times, values, errors, time_unit, min_gap)
    return Fit(run(_pose(series, seed=seed, **options), progress))


def build_model(
    times: Any,
    values: Any = None,
    errors: Any = None,
    *,
    time_unit: Any = None,
    min_gap: Any = None,
    **options: Any,
) -> "pm.Model":
    """The `pm.Model` that `fit` would sample, given the same arguments."""
    from ..pymc.model import build

    return build(_pose(as_series(times, values, errors, time_unit, min_gap), **options))


def as_series(times: Any, values: Any, errors: Any, time_unit: Any, min_gap: Any) -> Series:
    if isinstance(times, Series):
        if values is not None or errors is not None:
            raise InputError("A Series holds its own values and errors. Pass it alone.")
        return times.rescheduled(time_unit, min_gap)
    if values is None:
        raise InputError(
            "Give both times and values. For a file or a table, use fit(read(source))."
        )
    return Series.from_arrays(times, values, errors, time_unit=time_unit, min_gap=min_gap)


def _pose(series: Series, **options: Any) -> Problem:
    return Problem(series, settings_from(series.source.time_units, **options))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file written by `Fit.save`. Nothing in it is executed.

    Raises InputError if the file is damaged, is not a saved fit, or comes from a newer release.
    """
    from ..output import storage

    return Fit(storage.load(path))
