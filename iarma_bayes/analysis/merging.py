"""Intercalibration: every instrument's measurements on the scale of the first in its band."""

import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..inference.result import Record
from ..model.parameters import Draws
from ..model.problem import Problem
from .datatree import labels


def _calibrations(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """(S, M) each: the rows as their bands' first instruments would give them; and their scales."""
    values, offsets = problem.rows.values, problem.per_row(draws, "offset")
    scales = np.broadcast_to(problem.instrument_scales(draws), (draws.size, values.size))
    if "scale" not in problem.spec.vectors:
        return values - offsets, scales
    mu = problem.per_row(draws, "mu")
    return mu + (values - offsets - mu) / scales, scales


def calibrated_values(fit: Record) -> tuple[np.ndarray, np.ndarray]:
    """(M,) each: the calibrated rows on the model's scale, and what each was divided by."""
    values, scales = _calibrations(fit.problem, fit.draws.thinned(401))
    return np.median(values, axis=0), np.median(scales, axis=0)


def calibrated(fit: Record) -> pd.DataFrame:
    """Each row without its instrument's offset and scale, whose uncertainty its error includes."""
    problem, draws, rows = fit.problem, fit.draws.thinned(401), fit.problem.rows
    if not problem.series.source.channels:
        raise InputError("Only a fit of several instruments or bands has a curve to merge.")
    values, scales = calibrated_values(fit)
    noise = np.median(problem.variances(draws.thinned(101), problem.quoted), axis=0)
    errors = np.sqrt(noise / scales**2 + _calibrations(problem, draws)[0].var(axis=0))
    values = problem.natural(values)
    errors = errors * values if fit.settings.log else errors
    table = pd.DataFrame({"time": rows.times, "value": values, "error": errors} | labels(problem))
    return table.assign(upper_limit=abs(rows.sides)) if problem.has_limits else table
