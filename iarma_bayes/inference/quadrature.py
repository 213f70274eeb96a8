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
        box, most = integrand.first_box(), _MOST_NUMBERS // integrand.columns.shape[1] ** 2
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


@lru_cache(maxsize=4)
def _lattice(count: int, size: int) -> np.ndarray:
    """(count, size): a rank-1 lattice in the unit cube, built one component at a time.

    Each component is the candidate that leaves the least worst-case error (Sloan and Reztsov 2002).
    """
    k = np.arange(size)
    kernel = 1 + np.pi**2 * ((k / size) ** 2 - k / size + 1 / 6)
    tried = np.linspace(1, size // 2, min(300, 30 + 1_000_000 // size)).astype(int)
    tried = tried[np.gcd(tried, size) == 1]
    factors, product, steps = kernel[np.outer(tried, k) % size], kernel, [1]
    while len(steps) < count:
        best = np.einsum("ij,j", factors, product).argmin()
        steps.append(tried[best])
        product = product * factors[best]
    return np.outer(steps[:count], k) % size / size


def _draw(integrand: Integrand, found: Integral) -> dict[str, np.ndarray]:
    """Each draw is from the posterior, and in random order; together they cover it evenly."""
    problem, grid, axes = integrand.problem, found.grid, len(integrand.scales)
    size = problem.settings.chains * problem.settings.draws
    rng = np.random.default_rng([problem.settings.seed, 8])
    lattice = _lattice(axes + len(integrand.terms), size)
    uniforms = lattice.take(rng.permutation(size), axis=1) + rng.random((len(lattice), 1))
    uniforms = np.maximum(uniforms - np.floor(uniforms), 1e-12)
    shape = np.array(grid.shape, np.int64)
    nodes, offsets = grids.place(found.mass, shape, np.ascontiguousarray(uniforms[:axes]))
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
