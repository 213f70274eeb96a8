"""Joint draws of the process: given the data, or by itself."""

import numpy as np

from ..base.errors import InputError
from ..core import smoother
from ..core.epochs import pool
from ..core.transitions import apply_loadings, transitions
from ..data import schedule
from ..model.problem import Problem
from ..model.processes.iarma import variance_ratio
from . import subjects
from .alignment import Alignment
from .conditioning import Batch

_NOTHING = np.zeros(0)
LEAST_NOISE = 1e-9  # of the variance: without any, rounding would spoil a smooth echo's path


def iarma_series(
    phi: float, theta: float, sigma2: float, gaps: np.ndarray, r: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Series (S, N) with the noise variances r (S, N), whose standardised innovations are z."""
    with np.errstate(divide="ignore"):
        log_phi, log_theta = np.log([phi, theta])
    block = np.array([[log_phi, log_theta, 0, sigma2 * variance_ratio(log_phi, theta)]])
    return np.array(
        [smoother.simulate(block, 0, _NOTHING, *one, gaps) for one in zip(z, r, strict=True)]
    )


def conditional_paths(
    problem: Problem, batch: Batch, times: np.ndarray, channel: int, rng: np.random.Generator
) -> np.ndarray:
    """A path (S, T) of the process for each draw, at the ``times`` that a channel sees."""
    has_own_orders = problem.settings.lags and not problem.spec.has_loadings
    if has_own_orders and batch.draws.size > 1:  # and `_paths` takes one order for all draws
        each = (batch.take(slice(s, s + 1)) for s in range(batch.draws.size))
        return np.vstack([conditional_paths(problem, one, times, channel, rng) for one in each])
    view = Alignment.of(problem, batch.draws)
    x, r = view.to_process(batch.x, 1), view.to_process(batch.r + problem.mask_variance, 2)
    if problem.spec.has_loadings:
        return _band_paths(view, x, r, view.shifted(times, channel), channel, rng)
    return _paths(view, x, r, view.shifted(times, channel), rng)


def _band_paths(
    view: Alignment,
    x: np.ndarray,
    r: np.ndarray,
    times: np.ndarray,
    channel: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """As `_by_residuals`, for a band with loadings."""
    assert view.loadings is not None
    size, band = x.shape[1], view.problem.spec.bands.of_channel[channel]
    free = rng.standard_normal((len(x), size + times.shape[1]))
    for s, blocks in enumerate(view.blocks):
        order, bands, gaps = view.with_times(s, times[s], band)
        steps = transitions(blocks, view.n_second_order, gaps)
        apply_loadings(steps, view.n_second_order, view.loadings[s], bands)
        least = np.full(times.shape[1], LEAST_NOISE * view.draws["sd"][s] ** 2)
        noise = np.append(r[s], least)[order]
        free[s, order] = smoother.simulate_steps(
            blocks, view.n_second_order, _NOTHING, free[s], noise, steps
        )
    return free[:, size:] + view.interpolate(x - free[:, :size], r, times, channel)[0]


def subject_paths(
    problem: Problem,
    batch: Batch,
    subject: int | None,
    times: np.ndarray,
    effects: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Paths (S, T) of the process plus the random effects, whose columns are ``effects`` (T, K).

    The ``subject`` is its number in `Rows.subjects`, or None for a new one.
    """
    view, x, r, loadings = subjects.history(problem, batch.draws, batch.x, batch.r, subject, times)
    if problem.rows.effects is None:
        return _paths(view, x, r, times[None], rng)
    u = subjects.posterior(view, x, r, loadings).draw(rng)[:, 0]
    x = x - np.einsum("sk,skm->sm", u, loadings)
    new = np.einsum("sk,skt->st", u, problem.effect_loadings(batch.draws, effects))
    return new + _paths(view, x, r, times[None], rng)


def _paths(
    view: Alignment, x: np.ndarray, r: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    problem = view.problem
    pooled = [pool(*one, view.ends)[:2] for one in zip(x, r, strict=True)]
    x, r = (np.array(column) for column in zip(*pooled, strict=True))
    view = view._replace(ends=np.arange(x.shape[1]) + 1)
    onward = np.diff(np.hstack([view.times[:, -1:], times])) / problem.series.time_unit
    if view.has_theta:
        _check_future(view, times[0], onward.min())
        return _continued(view, x, r, np.maximum(onward, 1), rng)
    if onward.min() > 0 and not view.n_second_order:
        return _continued(view, x, r, onward, rng)
    return _by_residuals(view, x, r, times, rng)


def _check_future(view: Alignment, times: np.ndarray, least_gap: float) -> None:
    last, unit = view.times[0, -1], view.problem.series.time_unit
    if least_gap <= 0:
        raise InputError(
            "With theta above 0, paths need increasing times after the last observation, "
            f"{last:.10g}. For other times use predict, or fit model iar (--model)."
        )
    if least_gap < 1 - schedule.rounding(np.append(last, times)) / unit:
        raise InputError(
            f"With theta above 0, future times must be at least one time unit ({unit:.10g}) apart, "
            "and as far from the last observation. Spread them out, or fit with a smaller time "
            "unit."
        )


def _continued(
    view: Alignment, x: np.ndarray, r: np.ndarray, onward: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths that go on from the points x, across the gaps ``onward``."""
    paths, gaps = rng.standard_normal((len(x), onward.shape[1])), np.hstack([view.gaps, onward])
    r = np.hstack([r, np.zeros(paths.shape)])
    for s, blocks in enumerate(view.blocks):
        paths[s] = smoother.simulate(blocks, view.n_second_order, x[s], paths[s], r[s], gaps[0])
    return paths


def _by_residuals(
    view: Alignment, x: np.ndarray, r: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths at any times: a draw without the data, plus the prediction of what that draw misses."""
    distinct, places = np.unique(np.append(view.times, times), return_inverse=True)
    gaps, no_noise = np.diff(distinct) / view.problem.series.time_unit, np.zeros(distinct.size)
    free, size = rng.standard_normal((len(x), distinct.size)), x.shape[1]
    for s, blocks in enumerate(view.blocks):
        free[s] = smoother.simulate(blocks, view.n_second_order, _NOTHING, free[s], no_noise, gaps)
    free = free[:, places]
    missed = x - free[:, :size] - np.sqrt(r) * rng.standard_normal(r.shape)
    return free[:, size:] + view.interpolate(missed, r, times)[0]
