"""Residuals under each draw of the parameters, and the distribution of each row given others.

Everything here is on the scale of the model, but for `log_densities`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..core import effect_smoother, epochs, smoother
from ..core.student import draw_weights, log_probability
from ..model.parameters import Draws
from ..model.problem import CENSORED, Problem
from . import subjects
from .alignment import Alignment

_AT_ONCE = 2**16  # draws × rows, so that a batch stays in the processor's cache
_FIRST_SWEEPS, _SWEEPS = 20, 2
_FIRST_EFFECTS = 5  # draws of the random effects, each with its first sweeps
_ALL = slice(None)


class Batch(NamedTuple):
    """Some ``draws``, with x (S, M), the values less their mean, and the variances of the noise.

    Limits have each draw's latent values. ``noise`` is before Student-t weights, and ``r`` after.
    """

    draws: Draws
    x: np.ndarray
    noise: np.ndarray
    r: np.ndarray

    def take(self, index: slice) -> "Batch":
        return Batch(self.draws.take(index), self.x[index], self.noise[index], self.r[index])


def batches(problem: Problem, draws: Draws) -> Iterator[Batch]:
    """The draws, a few at a time.

    Student-t weights are not stored, so they are drawn again here: the same ones every time.
    """
    rows, rng = problem.rows, None
    step, inverse_weights = max(1, _AT_ONCE // rows.size), np.ones(rows.size)
    for start in range(0, draws.size, step):
        some = draws.take(slice(start, start + step))
        x = rows.values - problem.mean(some)
        if problem.censored.size:
            x[:, problem.censored] += some[CENSORED] - rows.values[problem.censored]
        noise = problem.variances(some, problem.quoted)
        batch = Batch(some, x, noise, noise)
        if problem.spec.noise.student:
            if rng is None:
                rng = np.random.default_rng([problem.settings.seed, 5])
                for _ in range(1 if rows.effects is None else _FIRST_EFFECTS):
                    _weighted(problem, batch.take(slice(1)), _FIRST_SWEEPS, inverse_weights, rng)
            batch = _weighted(problem, batch, _SWEEPS, inverse_weights, rng)
        yield batch


def _weighted(
    problem: Problem, batch: Batch, sweeps: int, inverse: np.ndarray, rng: np.random.Generator
) -> Batch:
    """The batch with Student-t weights, by Gibbs sweeps that start at ``inverse`` and update it."""
    uniforms = rng.random((batch.draws.size, sweeps, problem.rows.size))
    view = Alignment.of(problem, batch.draws)
    x, noise, r = (
        view.to_process(batch.x, 1),
        view.to_process(batch.noise, 2),
        np.empty(batch.x.shape),
    )
    mask = problem.mask_variance / problem.data_scales.ratios[problem.bands] ** 2
    for s, nu in enumerate(batch.draws["nu"].tolist()):
        order = _ALL if view.order is None else view.order[s]
        state = inverse[order]
        residuals = x[s]
        if problem.rows.effects is not None:  # which are drawn in turn with the weights
            one = view._replace(
                draws=batch.draws.take(slice(s, s + 1)), blocks=view.blocks[s, None]
            )
            variances = noise[s, None] * inverse + mask
            residuals = residuals - subjects.drawn_effects(one, x[s, None], variances, rng)[0]
        rows = residuals, noise[s], mask[order], view.ends, view.steps(s)
        draw_weights(view.blocks[s], view.n_second_order, *rows, nu, uniforms[s], state)
        inverse[order] = state
        r[s] = batch.noise[s] * inverse
    return batch._replace(r=r)


class Conditional(NamedTuple):
    """Rows (S, M) as in a `Batch`, with the mean and variance of the process given other rows."""

    draws: Draws
    x: np.ndarray
    noise: np.ndarray
    r: np.ndarray
    centre: np.ndarray
    variance: np.ndarray

    @property
    def z(self) -> np.ndarray:
        """Standardised residuals, which are normal under the model."""
        return (self.x - self.centre) / np.sqrt(self.variance + self.r)


def predicted(
    problem: Problem, batch: Batch, earlier: bool, index: np.ndarray | slice = _ALL
) -> tuple[np.ndarray, ...]:
    """The mean and variance of the process in these rows, given the others or the ``earlier``.

    With subjects, it includes their random effects.
    """
    view = Alignment.of(problem, batch.draws)
    x, r = view.to_process(batch.x, 1), view.to_process(batch.r + problem.mask_variance, 2)
    if problem.rows.effects is None:
        means, variances = view.at_rows(x, r, not earlier)
    else:
        given = view.blocks, view.n_second_order, x, r, view.ends, view.gaps, not earlier
        means, variances = effect_smoother.at_rows(*given, problem.effect_loadings(batch.draws))
    return view.to_rows(means, 1)[:, index], view.to_rows(variances, 2)[:, index]


def at_times(problem: Problem, batch: Batch, times: np.ndarray, channel: int = 0) -> np.ndarray:
    """Means and variances (2, S, T) of the process at the ``times`` that a channel sees."""
    view = Alignment.of(problem, batch.draws)
    x, r = view.to_process(batch.x, 1), view.to_process(batch.r + problem.mask_variance, 2)
    return view.interpolate(x, r, view.shifted(times, channel), channel)


def conditionals(
    problem: Problem, draws: Draws, earlier: bool = False, chosen: np.ndarray | None = None
) -> Iterator[Conditional]:
    """Each of the ``chosen`` rows, given all the others or the ``earlier`` ones."""
    index = _ALL if chosen is None else chosen
    for batch in batches(problem, draws):
        x, noise, r = (array[:, index] for array in batch[1:])
        yield Conditional(batch.draws, x, noise, r, *predicted(problem, batch, earlier, index))


def standardised(problem: Problem, draws: Draws, earlier: bool = False) -> np.ndarray:
    """(M,): the residuals under the one draw in ``draws``."""
    return next(conditionals(problem, draws, earlier)).z[0]


def far_out(problem: Problem, draws: Draws, limit: float = 0.0) -> np.ndarray:
    """z of rows that lie beyond a ``limit`` from what the others predict, and else 0.

    By default, one series in 20 has such a row. An outlier also distorts what its neighbours seem
    to be, so local peaks are hidden and the rest judged again.
    """
    size, hidden = problem.rows.size, problem.mask_variance > 0
    limit, outliers = limit or -ndtri(0.025 / size), np.zeros(size)
    for _ in range(20):
        z = standardised(replace(problem, hidden=hidden | (outliers != 0)), draws)
        z *= (outliers == 0) & (problem.rows.sides == 0)
        padded = np.pad(np.abs(z), 2)
        peaks = np.abs(z) >= np.max([padded[k : k + size] for k in range(5)], axis=0)
        if not (new := peaks & (np.abs(z) > limit)).any():
            break
        outliers[new] = z[new]
    return outliers


def _log_probability(problem: Problem, rows: Conditional, d: np.ndarray, below: bool) -> np.ndarray:
    """The log density at a distance d from the centre, or the log probability ``below`` it.

    Each row's Student-t weight is integrated out.
    """
    if problem.spec.noise.student:
        arrays = map(np.ascontiguousarray, (d, rows.variance, rows.noise))
        return log_probability(*arrays, rows.draws["nu"], below)
    variance = rows.variance + rows.noise
    if below:
        return log_ndtr(d / np.sqrt(variance))
    return -0.5 * (np.log(2 * np.pi * variance) + d**2 / variance)


def _scored(
    problem: Problem, draws: Draws, earlier: bool, chosen: np.ndarray | None, below: bool
) -> np.ndarray:
    index = np.arange(problem.rows.size) if chosen is None else chosen
    out, done = np.empty((draws.size, index.size)), 0
    bounded = np.flatnonzero(problem.rows.sides[index])
    limits, sides = problem.rows.values[index[bounded]], problem.rows.sides[index[bounded]]
    for rows in conditionals(problem, draws, earlier, chosen):
        part, done = out[done : done + rows.draws.size], done + rows.draws.size
        part[:] = _log_probability(problem, rows, rows.x - rows.centre, below)
        if bounded.size:
            rows = Conditional(rows.draws, *(array[:, bounded] for array in rows[1:]))
            d = limits - problem.mean(rows.draws)[:, index[bounded]] - rows.centre
            part[:, bounded] = _log_probability(problem, rows, d if below else -sides * d, True)
    return out


def log_densities(
    problem: Problem, draws: Draws, earlier: bool = False, chosen: np.ndarray | None = None
) -> np.ndarray:
    """(S, M): the log density of each value in the source, or the log probability of its limit."""
    out = _scored(problem, draws, earlier, chosen, below=False)
    out += problem.log_jacobian[_ALL if chosen is None else chosen]
    return out


def levels(problem: Problem, draws: Draws, earlier: bool, chosen: np.ndarray) -> np.ndarray:
    """(S, M): the probability of a measurement below each value or limit."""
    return np.exp(_scored(problem, draws, earlier, chosen, below=True))


def replicate(
    problem: Problem,
    draws: Draws,
    draw: Callable[[int], np.ndarray],
    inflation: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Values (M,) under one draw of the model, from standardised innovations that ``draw`` gives.

    ``inflation`` multiplies the variances of the noise.
    """
    view, size = Alignment.of(problem, draws), problem.rows.size
    r = view.to_process(problem.variances(draws, problem.quoted) * inflation, 2)[0]
    epoch = np.repeat(np.arange(view.ends.size), np.diff(view.ends, prepend=0))
    scatter = np.zeros(size)
    if view.ends.size < size:  # the rows' scatter about their epoch is independent of the rest
        scatter = np.sqrt(r) * draw(size)
        means, r, _ = epochs.pool(scatter, r, view.ends)
        scatter -= means[epoch]
    points = smoother.simulate_steps(
        view.blocks[0], view.n_second_order, np.zeros(0), draw(r.size), r, view.steps(0)
    )
    values = (view.to_rows((points[epoch] + scatter)[None], 1) + problem.mean(draws))[0]
    if problem.rows.effects is not None:
        [loadings], places = problem.effect_loadings(draws), subjects.subject_index(problem)
        effects = draw(len(loadings) * (places[-1] + 1)).reshape(len(loadings), -1)
        values += (loadings * effects[:, places]).sum(axis=0)
    return values
