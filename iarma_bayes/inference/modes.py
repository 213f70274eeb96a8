"""The modes of an oscillator's posterior, between which NUTS does not pass.

Importance sampling finds their probabilities. NUTS then runs in each, and its draws are mixed in
those proportions.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.parameter import Sets
from ..model.problem import Problem
from .conditioning import far_out
from .importance import Sample
from .marginal import Marginal
from .nuts import Draws, sample
from .options import revised
from .summary import MIN_ESS, is_mixed, summarise
from .surface import Surface

_WANTED, _RESAMPLED = 500, 4000
_FLOORS = (1.0, 4.0, 16.0)  # of the quality, above which modes are sought in turn
_WIDEST = 5.0  # ratio of a mode's longest period to its shortest
_LEAST, _MOST_RUNS = 0.01, 5  # the probability from which a mode is kept, and how many are sampled
# Near a damped random walk, the posterior has a cliff in the period and a thin, curved ridge. So
# NUTS aims for this share of the usual rejections, and runs again for longer if it has not mixed.
_REJECTIONS, _THINNINGS = 0.4, (1, 5)


class _Region(NamedTuple):
    """The periods from ``low`` to ``high``, with a quality above the ``floor``."""

    low: float
    high: float
    floor: float

    def holds(self, at: dict[str, np.ndarray]) -> np.ndarray:
        period = at["quasi_period"]
        return (at["quality"] >= self.floor) & (period >= self.low) & (period <= self.high)


def _changed(problem: Problem, **changes: Any) -> Problem:
    settings = revised(problem.settings, problem.rows.errors is not None, **changes)
    return replace(problem, settings=settings)


def _gaussian(problem: Problem) -> Problem:
    """A stand-in without latent values: any period is held, and limits and outliers are hidden."""
    problem = _changed(problem, min_period=None, max_period=None)
    if problem.has_mode:
        return problem
    student, hidden = problem.parts.noise.student, (problem.rows.sides != 0) | (problem.veil > 0)
    jitter = "jitter" in problem.parts.parameters
    problem = replace(problem, hidden=hidden, separate=True)
    problem = _changed(problem, noise="gaussian", keep_latents=False, jitter=jitter)
    for _ in range(3 * student):  # the wildest hide the milder ones at first
        walk = _changed(problem, model="iar", jitter=True, prior="default")
        hidden = hidden | (far_out(walk, walk.sets(Surface(walk, True).screen()[1])) != 0)
        problem = replace(problem, hidden=hidden)
    return problem


def _groups(at: Sets, floor: float, baseline: float) -> Iterator[_Region]:
    """Around the draws well above a ``floor``, wherever a gap in period parts them."""
    at = at.take(at["quality"] >= 2 * floor)
    at = at.take(np.argsort(at["quasi_period"]))
    period = at["quasi_period"]
    widths = np.maximum(0.25 / at["quality"], 0.3 * period / baseline)
    breaks = np.flatnonzero(np.diff(np.log(period)) > np.minimum(widths[1:], widths[:-1])) + 1
    for group in np.split(np.arange(period.size), breaks):
        if group.size >= _LEAST * _RESAMPLED:
            margin = math.exp(np.median(widths[group]) / 2)
            yield _Region(period[group[0]] / margin, period[group[-1]] * margin, floor)


def _regions(at: Sets, baseline: float) -> list[_Region]:
    """The narrow groups whose draws keep clear of their floor, and so are no tail of the rest."""
    found: list[_Region] = []
    for floor in _FLOORS:
        at = at.take(_labels(found, at) == len(found))
        for region in _groups(at, floor, baseline):
            clear = np.median(at["quality"][region.holds(at)]) >= 2.5 * floor
            found += [region] * bool(clear and region.high < _WIDEST * region.low)
    return found


def _labels(regions: list[_Region], at: dict[str, np.ndarray]) -> np.ndarray:
    """The number of each draw's region, or one more for all the rest."""
    anywhere = np.ones(at["quality"].shape, bool)
    return np.argmax([*(region.holds(at) for region in regions), anywhere], axis=0)


def _described(at: Sets, probability: float) -> dict[str, Any]:
    medians = {
        name: float(np.median(at[name])) for name in ("quasi_period", "quality", "tau", "sd")
    }
    reach = np.quantile(at["quasi_period"], [0.001, 0.999]).tolist()
    rings = medians["quality"] >= 2
    return {"probability": probability, "rings": rings, **medians, "periods": reach}


def sample_modes(problem: Problem, progress: bool = False) -> Draws:
    """Draws of the whole posterior, with the ``modes`` that were found, the likeliest first."""
    rng, marginal = np.random.default_rng([problem.settings.seed, 9]), Marginal(_gaussian(problem))
    weighed = Sample(marginal, marginal.seeds(), rng).refined(_WANTED, 60)
    at = marginal.sets(weighed.resampled(_RESAMPLED))
    regions = _regions(at, problem.series.baseline)
    labels = _labels(regions, at)
    shares = np.bincount(labels) / labels.size
    kept = [k for k in np.argsort(-shares, kind="stable").tolist() if shares[k] >= _LEAST]
    own, settings = [scale.name for scale in marginal.integrand.scales], problem.settings

    def run(k: int, share: float, thinning: int) -> Draws:
        starts = [{n: float(at[n][i]) for n in own} for i in np.flatnonzero(labels == k)[:8]]
        count = min(max(int(2 * share * settings.draws), 100), settings.draws)
        accept = 1 - _REJECTIONS * (1 - settings.target_accept)
        changed = replace(settings, draws=count * thinning, target_accept=accept)
        found = sample(replace(problem, settings=changed), progress, starts=starts)
        values, stats = ({n: x[:, ::thinning] for n, x in part.items()} for part in found[:2])
        return Draws(
            values, stats, None if found.censored is None else found.censored[:, ::thinning]
        )

    for thinning in _THINNINGS:
        runs = [run(k, shares[k], thinning) for k in kept[:_MOST_RUNS]]
        draws, sampled = runs[0], kept
        if len(kept) > 1:
            draws, sampled = _mixed(problem, runs, regions, {k: shares[k] for k in kept}, rng)
        if math.prod(draws.shape) < 5 * MIN_ESS or is_mixed(summarise(problem, draws)):
            break
    modes = [
        _described(at.take(labels == k), float(shares[k])) | {"sampled": k in sampled} for k in kept
    ]
    return draws._replace(modes=tuple(modes))


def _mixed(
    problem: Problem,
    runs: list[Draws],
    regions: list[_Region],
    shares: dict[int, float],
    rng: np.random.Generator,
) -> tuple[Draws, list[int]]:
    """The draws, and the modes that they reach.

    Each place goes to a mode at random, whose draws fill its places in their order. So R-hat and
    ESS still show chains that disagree within a mode.
    """

    def joined(arrays: list[Any]) -> np.ndarray:
        every = np.concatenate(arrays, axis=1)
        return every.reshape(-1, *every.shape[2:])

    values = {name: joined([run.values[name] for run in runs]) for name in runs[0].values}
    labels = _labels(regions, problem.sets(values))
    sampled = [k for k in shares if (labels == k).any()]
    weights, settings = np.array([shares[k] for k in sampled]), problem.settings
    index = rng.choice(sampled, (settings.chains, settings.draws), p=weights / weights.sum())
    for k, places in [(k, index == k) for k in sampled]:
        pool = np.flatnonzero(labels == k)
        index[places] = pool[np.linspace(0, pool.size, places.sum(), endpoint=False).astype(int)]
    stats = {name: joined([run.stats[name] for run in runs])[index] for name in runs[0].stats}
    censored = joined([run.censored for run in runs])[index] if problem.censored.size else None
    return Draws({name: x[index] for name, x in values.items()}, stats, censored), sampled
