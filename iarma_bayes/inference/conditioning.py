"""The data as each set of parameters sees them, and the conditional of each measurement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.parameter import Sets
from ..model.problem import Problem

_AT_ONCE = 2**16  # sets × points, so that a batch stays in the processor's cache


class Batch(NamedTuple):
    """Some ``sets``, with the values less their mean, x (S, N), and the noise variances r."""

    sets: Sets
    x: np.ndarray
    r: np.ndarray


def batches(problem: Problem, sets: Sets) -> Iterator[Batch]:
    step = max(1, _AT_ONCE // problem.quoted.size)
    for start in range(0, sets.size, step):
        some = sets.take(slice(start, start + step))
        x = problem.series.values - problem.mean(some, problem.design)
        yield Batch(some, x, problem.variances(some, problem.quoted) + problem.veil)


def surprises(
    problem: Problem, sets: Sets, earlier: bool = False, points: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each batch: each value less its prediction, and the variance of that, both (S, M).

    The prediction is from all the other points, or from the ``earlier`` ones.
    """
    process, series = problem.parts.process, problem.series
    points = np.arange(series.n) if points is None else np.ascontiguousarray(points)
    for batch in batches(problem, sets):
        given = process.given_earlier if earlier else process.given_others
        centre, variance = given(series, *batch, points)
        noise = problem.variances(batch.sets, problem.quoted[points])
        yield batch.x[:, points] - centre, variance + noise


def standardised(
    problem: Problem, sets: Sets, earlier: bool = False, points: np.ndarray | None = None
) -> np.ndarray:
    """(S, M): `surprises` in standard deviations."""
    found = surprises(problem, sets, earlier, points)
    return np.vstack([error / np.sqrt(variance) for error, variance in found])


def log_densities(
    problem: Problem, sets: Sets, earlier: bool = False, points: np.ndarray | None = None
) -> np.ndarray:
    """(S, M): the log density of each value, given the others or the ``earlier`` ones."""
    out, done = np.empty((sets.size, problem.quoted.size if points is None else points.size)), 0
    for error, variance in surprises(problem, sets, earlier, points):
        out[done : done + len(error)] = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
        done += len(error)
    return out


def replicate(problem: Problem, sets: Sets, z: np.ndarray) -> np.ndarray:
    """Series (S, N) at the same times and errors, whose standardised innovations are z (S, N)."""
    series, r = problem.series, np.ascontiguousarray(problem.variances(sets, problem.quoted))
    x = problem.parts.process.colour(series.gaps, series.time_unit, sets, r, z)
    return x + problem.mean(sets, problem.design)
