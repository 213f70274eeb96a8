"""The posterior and the evidence by adaptive quadrature, without sampling."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ...base.errors import InputError
from ...core.epochs import pool
from ...core.fast import grid_draws
from ...core.fast.simd import LANES
from ...model.families import Distribution
from ...model.problem import Problem
from ...model.processes import FirstOrder
from ..mode import LONG, Mode
from ..records import QuadratureResult
from ..trace import Trace
from .grid import MOST_NODES, Integral, OutOfReach, around, density_at, integrate, over
from .integrand import Integrand

_MOST_AXES = 5
_MOST_NUMBERS = 40_000_000  # in the factors of the terms


def solve(problem: Problem, mode: Mode | None = None) -> tuple[Trace, QuadratureResult]:
    """Posterior draws as one chain, and the evidence.

    A long series starts from the ``mode``, which also guards against a narrow peak of the
    likelihood that the grid never saw. Raises OutOfReach.
    """
    if not all(isinstance(prior, Distribution) for prior in problem.priors.values()):
        raise InputError(
            'Quadrature needs priors as text, such as "LogUniform(2, 500)", or as numbers. For '
            "PyMC distributions, use method nuts."
        )
    if problem.spec.process.oscillates:
        raise OutOfReach("an oscillating process can have several narrow modes")
    if not _is_first_order(problem):
        raise OutOfReach("it supports only the models iarma, iar, ima and white")
    if len(problem.spec.bands.channels) > 1:
        raise OutOfReach("several bands or instruments have too many parameters for a grid")
    if problem.spec.effects.columns:
        raise OutOfReach("it does not support random effects")
    if problem.rows.grouped and problem.rows.covariates is not None:
        raise OutOfReach("rows that share an epoch have covariates of their own")
    integrand = Integrand(problem)
    if len(integrand.names) > _MOST_AXES:
        raise OutOfReach(f"a grid over more than {_MOST_AXES} parameters would be too large")
    with np.errstate(all="ignore"):
        integral = _integrate(integrand, mode if integrand.names else None)
        values = _draw(integrand, integral)
    if not all(np.isfinite(draws).all() for draws in values.values()):
        raise OutOfReach("some of its draws were too large to represent")
    log_evidence = None
    if all(prior.is_proper for prior in problem.priors.values()):
        log_evidence = float(integral.log_total + _unpooled(problem))
    nodes = integral.mass.size
    result = QuadratureResult(log_evidence=log_evidence, error=integral.error, nodes=nodes)
    return Trace({name: draws[None] for name, draws in values.items()}, {}), result


def _integrate(integrand: Integrand, mode: Mode | None) -> Integral:
    box, size = integrand.first_box(), integrand.problem.series.n
    lanes = LANES if integrand.has_amplitude else 1
    most = min(_MOST_NUMBERS // len(integrand.columns) ** 2, MOST_NODES)
    first = None
    if mode is not None and size >= LONG and not mode.edges:
        first = around(
            integrand, integrand.coordinates.point(mode.values(), box), size**-0.5, lanes
        )
    integral = integrate(integrand, first or over(box, lanes), lanes, most)
    if mode is not None and integrand.best_loglik < mode.loglik - 3:
        point = integrand.coordinates.point(mode.values(), box)
        if density_at(integrand, point) > integral.peak + 3:
            raise OutOfReach("the posterior has a peak that the grid missed")
    return integral


def _is_first_order(problem: Problem) -> bool:
    """Whether the process is one first-order block, as `core.fast.batches` needs."""
    with np.errstate(all="ignore"):
        blocks = problem.values(dict.fromkeys(problem.priors, 0.5))["blocks"]
    return len(blocks) == 1 and isinstance(blocks[0], FirstOrder)


def _unpooled(problem: Problem) -> float:
    """What the log evidence of all measurements adds, if the model saw only each epoch's mean."""
    rows = problem.series.measurements
    if problem.rows.size == rows.size or not problem.can_separate or problem.separate is False:
        return 0.0
    assert rows.errors is not None
    return pool(rows.values, rows.errors**2, rows.ends)[2]


@lru_cache(maxsize=4)
def _even_points(size: int, order: tuple[int, ...]) -> np.ndarray:
    """Hammersley's points (D, size), most even in the first rows of ``order``, up to seven."""
    rows = [np.arange(size) / size]
    for base in (2, 3, 5, 7, 11, 13):
        places = base ** np.arange(1 + int(math.log(size, base)))[:, None]
        rows.append((np.arange(size) // places % base / (base * places)).sum(axis=0))
    return np.array(rows + [np.zeros(size)] * len(order))[np.argsort(order)]


def _uniforms(rng: np.random.Generator, order: tuple[int, ...], size: int) -> np.ndarray:
    """Even points in random order and with a random shift, so that each is uniform."""
    points = grid_draws.scattered(
        _even_points(size, order), rng.random(len(order)), rng.random(size)
    )
    for k in order[7:]:
        points[k] = rng.random(size)
    return points


def _draw(integrand: Integrand, integral: Integral) -> dict[str, np.ndarray]:
    """Each draw is from the posterior, and in random order; together they cover it evenly."""
    problem, axes = integrand.problem, len(integrand.names)
    size = problem.settings.chains * problem.settings.draws
    rng = np.random.default_rng([problem.settings.seed, 8])
    count = axes + len(integrand.terms)
    # The timescale, the mean and the amplitude have the long tails.
    order = dict.fromkeys([integrand.outer, axes, axes - 1, *range(count)])
    uniforms = _uniforms(rng, tuple(k for k in order if 0 <= k < count), size)
    points, nodes, weights = grid_draws.place(integral.mass, *integral.grid, uniforms[:axes])
    values = integrand.coordinates.values(points)
    terms = grid_draws.draw_terms(integral.factor, nodes, weights, ndtri(uniforms[axes:]))
    for name, drawn in zip(integrand.terms, terms, strict=True):
        values[name] = drawn * integrand.unit + problem.least_squares[name]
    return {name: values[name] for name in problem.fitted}
