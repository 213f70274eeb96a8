"""Posterior draws by NUTS."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..core import internals, posterior
from ..model.parameterisation import Parameterisation
from ..model.parameters import Draws
from ..model.problem import Problem
from ..model.sampler_coordinates import sampler_coordinates
from . import compiled
from .density import Density
from .mode import LONG, Mode
from .preconditioning import BOUND, preconditioned
from .trace import Trace

Start = Callable[[int], np.ndarray]  # from a seed to a chain's first point
Run = tuple[np.ndarray, dict[str, np.ndarray]]  # points (chain, draw, D), and the statistics
_FROZEN_STEP = 1e-12  # a step size below this means that warm-up has failed


def sample(
    problem: Problem, progress: bool = False, mode: Mode | None = None, starts: Draws | None = None
) -> Trace:
    """Draw from the posterior. The same settings give the same draws on any number of cores.

    Each chain begins at a random one of the ``starts``, if they are given. On a long series or
    in a regression, the chains begin near the point estimate ``mode``, if that is given.
    """
    coordinates, settings = sampler_coordinates(problem), problem.settings
    count = len(coordinates.names)
    density = Density(problem, count, coordinates.with_log_prior, coordinates.names)
    if near := _preconditioning_point(problem, mode, starts):
        density, start = preconditioned(coordinates, density, near), _about_zero(density.size)
    else:
        start = _start(coordinates, density.size, starts)
    posterior.neg_log_density.prepare()  # the graph calls the same kernels
    callbacks = compiled.callbacks(density) if settings.sampler == "nutpie" else None
    try:
        if callbacks is None:
            points, stats = _with_pymc(density, start, progress)
        else:
            points, stats = _with_nutpie(density, callbacks, start, progress)
    except RuntimeError as error:
        raise InputError(
            f"NUTS could not run ({str(error).splitlines()[0]}). Check that the priors suit the "
            "scale of the data."
        ) from error
    rows = density.parameters(points[..., :count].reshape(-1, count))
    values = dict(zip(problem.spec.names, rows.reshape(-1, *points.shape[:2]), strict=True))
    censored = None
    if problem.censored.size:
        limits, reach = density.prior.limits
        censored = limits + reach * np.logaddexp(0, points[..., count : count + limits.size])
    return Trace({name: values[name] for name in problem.fitted}, stats, censored)


def _lag_mode_values(problem: Problem) -> dict[str, float]:
    """The likeliest values in the problem's mode of the lags, as far as its process shares them."""
    known = problem.lag_mode.values if problem.lag_mode else {}  # those of a damped random walk
    is_walk = problem.settings.model == "iar"
    return {name: value for name, value in known.items() if is_walk or name != "tau"}


def _preconditioning_point(
    problem: Problem, mode: Mode | None, starts: Draws | None
) -> dict[str, float]:
    """Values near the mode, if the posterior needs preconditioning there; or else none.

    Covariates are often correlated, and so are the lags and loadings of three bands or more.
    """
    if problem.lag_mode:
        if len(problem.spec.bands.names) < 3:
            return {}
        typical = {name: float(np.median(draws)) for name, draws in (starts or {}).items()}
        return typical | _lag_mode_values(problem)
    is_hard = problem.series.n >= LONG or problem.rows.has_design
    return mode.values() if mode and starts is None and problem.has_mle and is_hard else {}


def _about_zero(size: int) -> Start:
    return lambda seed: np.random.default_rng(seed).uniform(-1, 1, size)


def _start(coordinates: Parameterisation, size: int, starts: Draws | None) -> Start:
    """Chains start apart: at random about 0, or about the lags' mode, or at the ``starts``."""
    problem, count = coordinates.problem, len(coordinates.names)
    ends, centre = np.tile([-BOUND, BOUND], (count, 1)), np.zeros(size)
    centre[:count] = coordinates.point(_lag_mode_values(problem), ends)

    def start(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        point = centre + rng.uniform(-1, 1, size)
        if starts is not None:
            chosen = rng.integers(starts.size)
            wanted = {name: float(values[chosen]) for name, values in starts.items()}
            point[:count] = coordinates.point(wanted, ends, point[:count])
        return point

    return start


@contextmanager
def _progress_bar(is_shown: bool) -> Iterator[Callable[[list[Any]], None] | None]:
    """A callback for nutpie that draws one line. nutpie's own bars need 100 columns."""
    if not is_shown:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Sampling", total=None)
        yield lambda chains: bar.update(
            task,
            completed=sum(chain.finished_draws for chain in chains),
            total=sum(chain.total_draws for chain in chains),
        )


def _with_nutpie(
    density: Density, callbacks: compiled.Callbacks, start: Start, progress: bool
) -> Run:
    problem, settings = density.problem, density.problem.settings
    kept = density.parameter_count + problem.censored.size
    target = internals.NutsTarget(
        *callbacks, [*density.prior, *density.data], density.size, kept, start
    )
    options = {
        "num_draws": settings.draws,
        "num_tune": settings.tune,
        "num_chains": settings.chains,
        "target_accept": settings.target_accept,
        # A tuned chain needs a depth of about 3. On a very long series, the deep trees of early
        # warm-up would cost more than all the rest.
        "maxdepth": 10 if problem.series.n <= 200_000 else 5,
    }
    cores = settings.cores or min(settings.chains, os.cpu_count() or 1)
    with _progress_bar(progress) as update:
        points, stats = internals.run_nutpie(target, options, settings.seed % 2**64, cores, update)
        # Warm-up can throw a chain far into a tail where the gradient is constant. nutpie's mass
        # matrix then blows up, and the chain never moves again. That is rare, so try once more.
        if stats["step_size"].min() < _FROZEN_STEP:
            seed = (settings.seed + 2**32) % 2**64
            points, stats = internals.run_nutpie(target, options, seed, cores, update)
    return points, stats


def _with_pymc(density: Density, start: Start, progress: bool) -> Run:
    """The same model through ``pm.sample``, which compiles it each time."""
    import pymc as pm

    from ..pymc.graph import POINT, sampler_model
    from ..pymc.isolation import isolated

    settings = density.problem.settings
    if settings.sampler == "numpyro" and find_spec("numpyro") is None:
        raise InputError("The numpyro sampler is not installed. Install this package's jax extra.")
    sampler = "numpyro" if settings.sampler == "numpyro" else "pymc"
    # PyMC usually perturbs the starting points, which would throw a chain out of a narrow mode.
    options = {"nuts": {"jitter": False}} if sampler == "numpyro" else {"init": "adapt_diag"}
    seeds = np.random.default_rng(settings.seed).integers(2**32, size=settings.chains).tolist()
    with redirect_stdout(sys.stderr):
        idata = isolated(pm.sample)(
            model=sampler_model(density.prior, density.data, density.size, density.pymc_priors),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores,
            target_accept=settings.target_accept,
            random_seed=settings.seed,
            nuts_sampler=sampler,
            initvals=[{POINT: start(seed)} for seed in seeds],
            progressbar=progress,
            quiet=not progress,
            compute_convergence_checks=False,
            **options,
        )
    stats = {name: array.values for name, array in idata.sample_stats.items() if array.ndim == 2}
    if "reached_max_treedepth" not in stats:  # NumPyro gives only the depth, whose limit is 10
        stats["reached_max_treedepth"] = stats["tree_depth"] >= 10
    return idata.posterior[POINT].values, stats
