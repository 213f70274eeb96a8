"""The plain record of a fit, and how one is made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, wraps
from importlib.metadata import version
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..base.errors import InputError
from ..base.version import __version__
from ..data.series import Series
from ..model.parameters import Draws
from ..model.problem import Problem
from ..model.settings import Settings
from .lags.scan import with_lag_scan
from .mode import Mode
from .optimize import find_mode
from .records import AutoChoice, QuadratureResult, SearchResult, ThetaEvidence
from .summary import Summary, summarise
from .trace import Trace


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    return {"iarma-bayes": __version__} | {name: version(name) for name in libraries}


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A fitted model. ``trace`` has posterior draws or bootstrap refits; ``prior`` has prior draws.

    ``choice``, ``integral`` and ``search`` are set by ``auto``, quadrature and a period search.
    ``saved_theta_evidence`` is set in a fit that was loaded.
    """

    problem: Problem
    mode: Mode
    trace: Trace | None = None
    prior: dict[str, np.ndarray] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=_versions)
    choice: AutoChoice | None = None
    integral: QuadratureResult | None = None
    search: SearchResult | None = None
    saved_theta_evidence: ThetaEvidence | None = None

    @property
    def series(self) -> Series:
        return self.problem.series

    @property
    def settings(self) -> Settings:
        return self.problem.settings

    @property
    def divergences(self) -> int:
        return 0 if self.trace is None else self.trace.divergences

    @property
    def log_evidence(self) -> float | None:
        return self.integral.get("log_evidence") if self.integral else None

    @property
    def modes(self) -> list[dict[str, Any]]:
        return list(self.trace.modes) if self.trace else []

    def estimate(self, name: str) -> float:
        """The median of the draws, or else the value at the mode."""
        return self.summary[name]["median"] if self.summary else self.mode.values()[name]

    @property
    def period(self) -> float:
        """The period of the harmonics in the mean, or 0 if there are none."""
        if self.problem.spec.mean.fitted_period:
            return self.estimate("period")
        return self.settings.known_period

    @cached_property
    def summary(self) -> Summary:
        return {} if self.trace is None else summarise(self.problem, self.trace)

    def posterior(self, purpose: str) -> Trace:
        if self.trace is None or not self.settings.has_posterior:
            raise InputError(f"{purpose} needs a posterior. Fit with method nuts or quadrature.")
        return self.trace

    @cached_property
    def at_mode(self) -> Draws:
        """The mode; or where there is none, the draw that is nearest to the posterior medians."""
        if self.problem.has_mle:
            return self.problem.draws(self.mode.values())
        ranks = np.array([self.draws[name].argsort().argsort() for name in self.problem.fitted])
        distances = np.square(ranks - self.draws.size / 2).sum(axis=0)
        return self.draws.take(distances.argmin(keepdims=True))

    @cached_property
    def draws(self) -> Draws:
        """What results are averaged over: the posterior draws, or else the mode alone."""
        if self.trace is None or not self.settings.has_posterior:
            return self.at_mode
        return self.problem.draws(self.trace.values, self.trace.censored)


def cached_per_fit[T](function: Callable[[Record], T]) -> Callable[[Record], T]:
    """Decorate a function of a record, so that it runs once for each."""
    results: WeakKeyDictionary[Record, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(fit: Record) -> T:
        if fit not in results:
            results[fit] = function(fit)
        return results[fit]

    return cached


def run(
    problem: Problem, progress: bool = False, mode: Mode | None = None, with_prior: bool = True
) -> Record:
    """Fit a problem by the method in its settings. Its ``mode`` may be known already.

    Draws of the prior serve only plots, so ``with_prior`` can leave them out.
    """
    problem = with_lag_scan(problem)
    mode = mode or find_mode(problem)
    if problem.settings.method == "map":
        return Record(problem, mode)
    if not problem.priors:
        raise InputError("Every parameter is fixed, so there is nothing to draw. Use method map.")
    if problem.settings.method == "bootstrap":
        from .bootstrap import bootstrap

        return Record(problem, mode, bootstrap(problem, mode, progress))
    problem, trace, integral = draw_posterior(problem, progress, mode)
    prior = _draw_prior(problem) if with_prior else {}
    return Record(problem, mode, trace, prior, integral=integral)


def draw_posterior(
    problem: Problem, progress: bool = False, mode: Mode | None = None
) -> tuple[Problem, Trace, QuadratureResult | None]:
    """The problem, whose method may have fallen back to NUTS; its draws; and `Record.integral`."""
    integral: QuadratureResult | None = None
    if problem.settings.method == "quadrature":
        from .quadrature.solve import OutOfReach, solve

        try:
            return problem, *solve(problem, mode)
        except OutOfReach as reason:
            problem = replace(problem, settings=replace(problem.settings, method="nuts"))
            integral = {"fallback": str(reason)}
    from . import multimodal  # which loads the sampler

    problem = with_lag_scan(problem)
    return problem, multimodal.sample(problem, progress, mode), integral


def _draw_prior(problem: Problem, size: int = 4000) -> dict[str, np.ndarray]:
    """Draws of each fitted parameter whose prior is proper, to plot beside the posterior."""
    rng = np.random.default_rng([problem.settings.seed, 1])
    drawn = {name: prior.draw(rng, size) for name, prior in problem.priors.items()}
    every = problem.complete({name: draws for name, draws in drawn.items() if draws is not None})
    return {name: every[name] for name in problem.fitted if name in every}
