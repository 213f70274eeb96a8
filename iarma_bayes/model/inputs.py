"""The numbers that fill a model's graph, and what the graph itself depends on.

They live apart from the PyMC builder, so that a compiled model is refilled without PyMC.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .families import Distribution
from .parameter import unbounded
from .parts import Parts
from .priors import Prior
from .problem import Problem
from .scales import tamed


class Inputs(NamedTuple):
    """Vectors, or the nodes that stand for them. ``terms`` is the design after mu, by column.

    With a fitted period, its waves are left out there, and the times since phase 0 follow.
    ``bounded`` has the rows that are limits, and ``reach`` a rough and signed distance from each
    limit to its measurement. ``log_weights`` centre the coordinates of Student-t weights.
    """

    numbers: Any
    values: Any
    gaps: Any
    quoted: Any
    veil: Any
    terms: Any
    ends: Any
    epochs: Any
    bounded: Any
    reach: Any
    log_weights: Any


class Guide(NamedTuple):
    """Where a prior lies on its parameter's unbounded scale, and its ends there."""

    power: Any
    centre: Any
    precision: Any
    low: Any
    high: Any


def _guide(prior: Prior, ends: tuple[float, float]) -> Guide:
    power, centre, precision = prior.power, 0.0, 0.0
    with np.errstate(all="ignore"):
        if (draws := prior.draw(np.random.default_rng(0), 500)) is not None:
            below, middle, above = unbounded(np.sort(draws)[[80, 250, 420]], ends, power=power)
            if 0 < above - below < math.inf:
                centre, precision = middle, (2 / (above - below)) ** 2
        low, high = np.nan_to_num(unbounded(np.array(prior.support), ends, power=power))
    return Guide(power, centre, precision, low, high)


@dataclass(frozen=True)
class Plan:
    """What a graph is built from: a variable for each of ``priors``, and the values ``held``.

    A parameter that is in both has a switch, so that the graph also serves where it is free.
    """

    problem: Problem
    parts: Parts
    priors: dict[str, Prior]
    held: dict[str, float]
    pooled: bool  # whether rows can share an epoch
    censored: bool  # whether rows can be limits

    @classmethod
    def exact(cls, problem: Problem) -> "Plan":
        return cls(
            problem,
            problem.parts,
            problem.priors,
            problem.held,
            problem.rows.grouped,
            problem.censored.size > 0,
        )

    @classmethod
    def general(cls, problem: Problem) -> "Plan":
        """One graph for every process of a family, with any noise components and fixed values."""
        noise = problem.parts.noise
        parts, fixed = replace(problem.parts, noise=noise.widest()), problem.fixed | noise.dormant
        priors: dict[str, Prior] = {}
        for name, parameter in parts.parameters.items():
            if name in problem.priors:
                priors[name] = problem.priors[name]
            elif name in fixed and parameter.default:
                priors[name] = parameter.default(problem.scales)
            elif name in problem.held and parameter.twin not in fixed:  # any prior will do
                priors[name] = parameter.flat or Distribution("HalfFlat")
        held = {name: fixed.get(name, math.nan) for name in priors}
        by_row = noise.student or problem.rows.grouped or problem.has_limits
        return cls(problem, parts, priors, held, by_row, by_row)

    def cuts(self, name: str) -> tuple[bool, bool]:
        """Whether a prior stops short of the lower end of its parameter's range, and the upper."""
        (low, high), (least, most) = self.priors[name].support, self.parts.parameters[name].range
        return low > least, high < most

    @cached_property
    def numbers(self) -> dict[Any, tuple[float, ...]]:
        """Every scalar. They share a vector, as each input slows compiling and sampling."""
        found: dict[Any, tuple[float, ...]] = {
            "scales": self.problem.scales,
            "rough": tuple(self.problem.rough.values()),
        }
        for name, value in self.held.items():
            found["held", name] = (0, 0) if math.isnan(value) else (1, value)
        for name, prior in self.priors.items():
            found["guide", name] = _guide(prior, self.parts.parameters[name].range)
            found["arguments", name] = prior.arguments
        return found

    @cached_property
    def inputs(self) -> Inputs:
        problem, rows, censored = self.problem, self.problem.rows, self.problem.censored
        reach = np.sqrt(problem.quoted[censored] + math.exp(2 * problem.scales.log_step))
        return Inputs(
            numbers=np.concatenate(list(self.numbers.values())),
            values=rows.values,
            gaps=problem.series.gaps,
            quoted=problem.quoted,
            veil=problem.veil,
            terms=self._terms(),
            ends=rows.ends.astype(float),
            epochs=rows.epochs.astype(float),
            bounded=censored.astype(float),
            reach=rows.sides[censored] * reach,
            log_weights=self._log_weights(),
        )

    def _terms(self) -> np.ndarray:
        problem, mean = self.problem, self.problem.parts.mean
        if not mean.fitted:
            return problem.design[:, 1:].T.ravel()
        steady = mean.design(problem.series, problem.times, 0)[:, 1:]
        return np.append(steady.T, problem.times - mean.origin(problem.series))

    def _log_weights(self) -> np.ndarray:
        """Roughly, for Student-t noise. Only a value that is wild beside its neighbours has one."""
        problem, rows = self.problem, self.problem.rows
        if not problem.parts.noise.student:
            return np.zeros(0)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(rows.values, 2, "reflect"), 5)
        usual = tamed(rows.values, rows.errors), np.median(windows, axis=1)
        excess = np.min(np.square(rows.values - usual), axis=0) * (rows.sides == 0)
        return -np.log1p(excess / (problem.quoted + math.exp(2 * problem.scales.log_step)))

    @property
    def structure(self) -> tuple[Any, ...] | None:
        """General plans that agree here share one compiled model. With a PyMC prior, none do."""
        written = {n: p for n, p in self.priors.items() if isinstance(p, Distribution)}
        found = tuple((name, prior.family, self.cuts(name)) for name, prior in written.items())
        return (*found, self.pooled) if len(written) == len(self.priors) else None
