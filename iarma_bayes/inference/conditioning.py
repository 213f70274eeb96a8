"""The data as each set of parameters sees them, and the conditional of each row.

Everything here is on the scale of the model, but for `log_densities`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..core import epochs
from ..core.student import log_probability
from ..model.parameter import Sets
from ..model.problem import CENSORED, Problem

_AT_ONCE = 2**16  # sets × rows, so that a batch stays in the processor's cache
_FIRST_SWEEPS, _SWEEPS = 20, 2


class Batch(NamedTuple):
    """Some ``sets``, with x (S, M), the values less their mean, and the variances of the noise.

    Limits are replaced by the sets' own values. ``noise`` is before Student-t weights, and ``r``
    after them.
    """

    sets: Sets
    x: np.ndarray
    noise: np.ndarray
    r: np.ndarray


def batches(problem: Problem, sets: Sets) -> Iterator[Batch]:
    """Student-t weights are not kept, so they are drawn again here: the same ones every time."""
    rows = problem.rows
    step, inverse = max(1, _AT_ONCE // rows.size), np.ones(rows.size)

    def redraw(some: Sets, x: np.ndarray, noise: np.ndarray, sweeps: int) -> np.ndarray:
        uniforms = rng.random((sweeps * some.size, rows.size))
        given = problem.series, rows, some, x, noise, problem.veil
        return problem.parts.process.redraw(*given, uniforms, inverse)

    for start in range(0, sets.size, step):
        some = sets.take(slice(start, start + step))
        x = rows.values - problem.mean(some)
        if problem.censored.size:
            x[:, problem.censored] += some[CENSORED] - rows.values[problem.censored]
        r = noise = problem.variances(some, problem.quoted)
        if problem.parts.noise.student:
            if not start:
                rng = np.random.default_rng([problem.settings.seed, 5])
                redraw(some.take(slice(1)), x[:1], noise[:1], _FIRST_SWEEPS)
            r = noise * redraw(some, x, noise, _SWEEPS)
        yield Batch(some, x, noise, r)


def pooled(problem: Problem, batch: Batch) -> tuple[Sets, np.ndarray, np.ndarray]:
    """The sets, x (S, N) and r (S, N) by epoch, as a process takes them."""
    x, r = batch.x, batch.r + problem.veil
    if problem.rows.grouped:
        found = [epochs.pool(*one, problem.rows.ends)[:2] for one in zip(x, r, strict=True)]
        x, r = (np.array(column) for column in zip(*found, strict=True))
    return batch.sets, x, r


class Conditional(NamedTuple):
    """Rows (S, M) as in a `Batch`, with the mean and variance of the process given other rows."""

    sets: Sets
    x: np.ndarray
    noise: np.ndarray
    r: np.ndarray
    centre: np.ndarray
    variance: np.ndarray

    @property
    def z(self) -> np.ndarray:
        """Standardised residuals, which are normal under the model."""
        return (self.x - self.centre) / np.sqrt(self.variance + self.r)


def conditionals(
    problem: Problem, sets: Sets, earlier: bool = False, chosen: np.ndarray | None = None
) -> Iterator[Conditional]:
    """Each of the ``chosen`` rows, given all the others or the ``earlier`` ones."""
    process, series, rows = problem.parts.process, problem.series, problem.rows
    given = process.given_earlier if earlier else process.given_others
    index = slice(None) if chosen is None else chosen
    points = np.arange(series.n)[slice(None) if rows.grouped else index]
    for batch in batches(problem, sets):
        found = given(series, *pooled(problem, batch), points)
        if rows.grouped:
            found = epochs.at_rows(*found, batch.x, batch.r + problem.veil, rows.ends, not earlier)
            found = found[0][:, index], found[1][:, index]
        x, noise, r = (array[:, index] for array in batch[1:])
        yield Conditional(batch.sets, x, noise, r, *found)


def standardised(problem: Problem, sets: Sets, earlier: bool = False) -> np.ndarray:
    """(M,): the residuals under the one set of parameters in ``sets``."""
    return next(conditionals(problem, sets, earlier)).z[0]


def far_out(problem: Problem, sets: Sets, limit: float = 0.0) -> np.ndarray:
    """z of rows that lie beyond a ``limit`` from what the others predict, and else 0.

    By default, one series in 20 has such a row. An outlier also distorts what its neighbours seem
    to be, so local peaks are hidden and the rest judged again.
    """
    size, known = problem.rows.size, problem.veil > 0
    limit, found = limit or -ndtri(0.025 / size), np.zeros(size)
    for _ in range(20):
        z = standardised(replace(problem, hidden=known | (found != 0)), sets)
        z *= (found == 0) & (problem.rows.sides == 0)
        padded = np.pad(np.abs(z), 2)
        peaks = np.abs(z) >= np.max([padded[k : k + size] for k in range(5)], axis=0)
        if not (new := peaks & (np.abs(z) > limit)).any():
            break
        found[new] = z[new]
    return found


def _log_probability(problem: Problem, at: Conditional, d: np.ndarray, below: bool) -> np.ndarray:
    """Of lying d from the centre, or ``below`` that, with the row's own weight integrated out."""
    if problem.parts.noise.student:
        arrays = map(np.ascontiguousarray, (d, at.variance, at.noise))
        return log_probability(*arrays, at.sets["nu"], below)
    variance = at.variance + at.noise
    if below:
        return log_ndtr(d / np.sqrt(variance))
    return -0.5 * (np.log(2 * np.pi * variance) + d**2 / variance)


def _scored(
    problem: Problem, sets: Sets, earlier: bool, chosen: np.ndarray | None, below: bool
) -> np.ndarray:
    index = np.arange(problem.rows.size) if chosen is None else chosen
    out, done = np.empty((sets.size, index.size)), 0
    bounded = np.flatnonzero(problem.rows.sides[index])
    limits, sides = problem.rows.values[index[bounded]], problem.rows.sides[index[bounded]]
    for at in conditionals(problem, sets, earlier, chosen):
        part, done = out[done : done + at.sets.size], done + at.sets.size
        part[:] = _log_probability(problem, at, at.x - at.centre, below)
        if bounded.size:
            at = Conditional(at.sets, *(array[:, bounded] for array in at[1:]))
            d = limits - problem.mean(at.sets, problem.times[index[bounded]]) - at.centre
            part[:, bounded] = _log_probability(problem, at, d if below else -sides * d, True)
    return out


def log_densities(
    problem: Problem, sets: Sets, earlier: bool = False, chosen: np.ndarray | None = None
) -> np.ndarray:
    """(S, M): the log density of each value in the source, or the log probability of its limit."""
    out = _scored(problem, sets, earlier, chosen, below=False)
    out += problem.log_jacobian[slice(None) if chosen is None else chosen]
    return out


def levels(problem: Problem, sets: Sets, earlier: bool, chosen: np.ndarray) -> np.ndarray:
    """(S, M): the probability of a measurement below each value or limit."""
    return np.exp(_scored(problem, sets, earlier, chosen, below=True))


def replicate(
    problem: Problem,
    sets: Sets,
    draw: Callable[[int], np.ndarray],
    inflation: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Values (M,) under one set of parameters, from standardised innovations that ``draw`` gives.

    ``inflation`` multiplies the variances of the noise.
    """
    series, rows = problem.series, problem.rows
    r, scatter = problem.variances(sets, problem.quoted)[0] * inflation, np.zeros(rows.size)
    if rows.grouped:  # the scatter of the rows about their epoch is independent of the rest
        scatter = np.sqrt(r) * draw(rows.size)
        means, r = epochs.pool(scatter, r, rows.ends)[:2]
        scatter -= means[rows.epochs]
    z = draw(series.n)[None]
    x = problem.parts.process.colour(series.gaps, series.time_unit, sets, r[None], z)[0]
    return x[rows.epochs] + scatter + problem.mean(sets)[0]
