"""The posterior and the evidence by adaptive quadrature, without sampling."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..base.errors import InputError
from ..core import grids
from ..core.epochs import pool
from ..model.families import Distribution
from ..model.problem import Problem
from .grid import MOST_NODES, Integral, OutOfReach, integrate
from .integrand import Integrand
from .mode import Mode
from .nuts import Draws

_MOST_AXES = 5
_MOST_NUMBERS = 40_000_000  # in the factors of the terms


def solve(problem: Problem, mode: Mode | None = None) -> tuple[Draws, dict[str, Any]]:
    """Draws (1, S), and the ``log_evidence``, its ``error`` and the number of ``nodes``.

    The ``mode`` guards against a narrow peak that the grid never saw. Raises OutOfReach.
    """
    if not all(isinstance(prior, Distribution) for prior in problem.priors.values()):
        raise InputError(
            'Quadrature needs priors as text, such as "LogUniform(2, 500)", or as numbers. For '
            "PyMC distributions, use method nuts."
        )
    integrand = Integrand(problem)
    if len(integrand.scales) > _MOST_AXES:
        raise OutOfReach(f"over {_MOST_AXES} parameters would need an axis")
    with np.errstate(all="ignore"):
        box, most = integrand.first_box(), _MOST_NUMBERS // len(integrand.columns) ** 2
        found = integrate(integrand, box, 16 if integrand.amplitude else 1, min(most, MOST_NODES))
        if mode is not None and integrand.scales:
            point = integrand.coordinates(mode.values(), box)
            if integrand(point, (1,) * len(point))[0][0] > found.peak + 3:
                raise OutOfReach("the posterior has a peak that the grid missed")
        values = _draw(integrand, found)
    if not all(np.isfinite(draws).all() for draws in values.values()):
        raise OutOfReach("the posterior reaches beyond the range of floating point")
    account = {
        "log_evidence": float(found.log_total + _unpooled(problem)) if integrand.proper else None,
        "error": found.error,
        "nodes": found.mass.size,
    }
    return Draws({name: draws[None] for name, draws in values.items()}, {}), account


def _unpooled(problem: Problem) -> float:
    """What makes the evidence that of every measurement, where the model saw their means."""
    rows = problem.series.measurements
    if problem.rows.size == rows.size or not problem.can_separate or problem.separate is False:
        return 0.0
    assert rows.errors is not None
    return pool(rows.values, rows.errors**2, rows.ends)[2]


@lru_cache(maxsize=2)
def _even_points(size: int) -> np.ndarray:
    """(7, size): Hammersley's points in the unit cube."""
    rows = [np.arange(size) / size]
    for base in (2, 3, 5, 7, 11, 13):
        places = base ** np.arange(1 + int(math.log(size, base)))[:, None]
        rows.append((np.arange(size) // places % base / (base * places)).sum(axis=0))
    return np.array(rows)


def _uniforms(rng: np.random.Generator, order: list[int], size: int) -> np.ndarray:
    """(len(order), size), each uniform. The rows that come first in ``order`` are the most even."""
    even = _even_points(size)[: len(order)].take(rng.permutation(size), axis=1)
    even += rng.random((len(even), 1))
    found = np.vstack([even - np.floor(even), rng.random((len(order) - len(even), size))])
    return np.maximum(found[np.argsort(order)], 1e-12)


def _draw(integrand: Integrand, found: Integral) -> dict[str, np.ndarray]:
    """Each draw is from the posterior, and in random order; together they cover it evenly."""
    problem, grid, axes = integrand.problem, found.grid, len(integrand.scales)
    size = problem.settings.chains * problem.settings.draws
    rng = np.random.default_rng([problem.settings.seed, 8])
    count = axes + len(integrand.terms)
    # The timescale, the mean and the amplitude have the long tails.
    order = dict.fromkeys([integrand.outer, axes, axes - 1, *range(count)])
    uniforms = _uniforms(rng, [k for k in order if 0 <= k < count], size)
    shape = np.array(grid.shape, np.int64)
    nodes, offsets = grids.place(found.mass, shape, uniforms[:axes])
    z = [grid.z(k, position) for k, position in enumerate(nodes + offsets)]
    at = integrand.values(grid.point(z), with_prior=False)[0]
    if integrand.terms:
        strides = np.array([math.prod(grid.shape[k + 1 :]) for k in range(axes)], int)
        flat, normals = strides @ nodes, ndtri(uniforms[axes:])
        terms = own = integrand.draw_terms(found.extra, flat, normals)
        for k, stride in enumerate(strides):  # between a draw's node and its neighbours
            up, down = (
                (offsets[k] > 0) & (nodes[k] < shape[k] - 1),
                (offsets[k] < 0) & (nodes[k] > 0),
            )
            beside = up.view(np.int8) - down.view(np.int8)
            step = integrand.draw_terms(found.extra, flat + stride * beside, normals) - own
            terms = terms + np.abs(offsets[k]) * np.where(np.isfinite(step), step, 0)
        at.update(zip(integrand.terms, terms, strict=True))
    return {name: at[name] for name in problem.fitted}
