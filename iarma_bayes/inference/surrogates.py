"""Surrogates: simpler versions of a problem, on which modes and periods are sought."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.rows import Rows
from ..data.series import assemble
from ..model.parameters import Draws
from ..model.problem import Problem
from .conditioning import far_out
from .optimize import quick_maximum
from .options import revised_settings

_ONE_BAND: dict[str, Any] = {
    "lags": False,
    "lag_range": None,
    "response": False,
    "own_variation": False,
    "redshift": None,
}


def changed(problem: Problem, **changes: Any) -> Problem:
    settings = revised_settings(problem.settings, problem.rows.errors is not None, **changes)
    return replace(problem, settings=settings)


def likeliest(problem: Problem) -> Draws:
    """The parameters at a quick maximum of the likelihood, as one draw."""
    return problem.draws(quick_maximum(problem).values)


def without_tails(problem: Problem, hidden: np.ndarray) -> Problem:
    """With Gaussian noise, any period fixed, and these rows ``hidden``."""
    jitter = problem.spec.members("jitter")[0] in problem.spec.parameters
    plain = {"noise": "gaussian", "keep_latents": False, "min_period": None, "max_period": None}
    return changed(replace(problem, hidden=hidden, separate=True), jitter=jitter, **plain)


def gaussian(problem: Problem) -> Problem:
    """Without latent variables: any period is fixed, and limits and outliers are hidden."""
    if problem.has_mle:
        return changed(problem, min_period=None, max_period=None)
    rounds = 3 if problem.spec.noise.student else 0  # the worst outliers mask milder ones at first
    hidden = (problem.rows.sides != 0) | (problem.mask_variance > 0)
    problem = without_tails(problem, hidden)
    for _ in range(rounds):
        walk = changed(problem, model="iar", jitter=True, prior="default")
        hidden = hidden | (far_out(walk, likeliest(walk)) != 0)
        problem = replace(problem, hidden=hidden)
    return problem


def alone(problem: Problem, band: int) -> Problem:
    """One band of a joint problem, as a damped random walk with jitter under default priors."""
    series = list(problem.series.bands.values())[band]
    hidden = problem.mask_variance[problem.bands == band] > 0
    settings = replace(problem.settings, **_ONE_BAND)
    settings = replace(settings, model="iar", jitter=True, error_scale=False, prior="default")
    return Problem(series, settings, hidden, separate=True)


def overlaid(problem: Problem, draws: Draws) -> Rows:
    """Every row as the reference would have measured it, under one draw, in the rows' order.

    They are on the model's scale, and their errors are those of the fitted noise.
    """
    rows, gains = problem.rows, problem.gains(draws)[0]
    times = problem.times - problem.per_row(draws, "lag")[0]
    if "loading" in problem.spec.vectors:
        gains = gains * np.where(problem.per_row(draws, "loading")[0] < 0, -1, 1)
    values = (rows.values - problem.mean(draws)[0]) / gains + problem.mean(draws, times)[0]
    errors = np.sqrt(problem.variances(draws, problem.quoted)[0]) / abs(gains)
    return replace(rows, times=times, values=values, errors=errors)


def merged(problem: Problem) -> Problem:
    """A problem as one plain Gaussian series, calibrated by the likeliest damped random walk.

    Bands take the scale of the reference, and covariates are set to their means. Bands that are
    blurred or vary by themselves would spoil the reference, so then it stands alone.
    """
    walk = changed(gaussian(problem), model="iar", prior="default")
    rows = replace(overlaid(walk, likeliest(walk)), channels=None, covariates=None)
    order = np.argsort(rows.times, kind="stable")
    source = replace(problem.series.source, channels=(), design=None)
    is_kept = walk.mask_variance == 0
    if walk.spec.has_loadings:  # the other bands are then not copies of the reference
        is_kept &= walk.bands == 0
    series = assemble(rows.take(order[is_kept[order]]), source)
    for width in problem.series.min_gaps:
        series = series.rescheduled(min_gap=width)
    plain = dict.fromkeys(("jitter", "error_scale", "log", "limits", "instrument_scale"), False)
    settings = replace(walk.settings, model=problem.settings.model, prior=problem.settings.prior)
    settings = revised_settings(settings, True, bands=False, **plain, **_ONE_BAND)
    return Problem(replace(series, separate=None), settings)
