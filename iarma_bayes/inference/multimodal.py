"""NUTS for a posterior with several modes, between which it does not pass.

The modes' probabilities come from importance sampling, or from the scan of the lags. NUTS runs in
each mode, each is diagnosed by itself, and the draws are mixed in those proportions.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.problem import Problem
from . import nuts, oscillator_modes
from .mode import Mode
from .trace import MIN_ESS, Diagnostics, Trace, worst

_MAJOR = 0.05  # the probability from which a mode gets a full run, and must converge by itself
_MOST_RUNS = 5  # of an oscillator's modes
_OSCILLATOR_STREAM, _LAG_STREAM = 9, 12  # added to the seed, for independent random numbers


def sample(problem: Problem, progress: bool = False, mode: Mode | None = None) -> Trace:
    """Draws of the whole posterior of any model."""
    if problem.lags is not None and problem.lag_mode is None:
        return _over_lag_modes(problem, progress)
    if problem.spec.process.oscillates and not problem.has_subjects:
        return _over_oscillator_modes(problem, progress)
    return nuts.sample(problem, progress, mode)


def _over_lag_modes(problem: Problem, progress: bool) -> Trace:
    assert problem.lags is not None
    settings, modes = problem.settings, problem.lags.modes
    total = sum(mode.probability for mode in modes)
    shares = {k: mode.probability / total for k, mode in enumerate(modes)}
    # log L has a kink wherever two rows pass each other. Shorter steps gain little there, so NUTS
    # may reject twice as often as usual. Responses and own variation soften the kinks.
    accept = settings.target_accept
    if not problem.spec.has_loadings:
        accept = max(2 * accept - 1, accept / 2)
    # A longer run mends slow mixing. An oscillator sees to that itself, and with many modes the
    # lags are in doubt anyway.
    major_count = sum(share >= _MAJOR for share in shares.values())
    may_run_again = not problem.spec.process.oscillates and major_count <= 2
    runs, diagnostics = [], []
    for k, mode in enumerate(modes):
        confined = replace(problem, lag_mode=mode)
        for thinning in (1, 4) if may_run_again else (1,):
            run = _thinned(
                sample(_for_run(confined, shares[k], thinning, accept), progress), thinning
            )
            if k and shares[k] < _MAJOR:
                break
            run = run._replace(diagnostics=run.diagnosed())
            if _is_settled(run):
                break
        runs.append(run)
        if k == 0 or shares[k] >= _MAJOR:
            diagnostics.append(run.diagnosed())
    if len(runs) == 1:
        return runs[0]
    labels = _joined([np.full(run.shape, k) for k, run in enumerate(runs)])
    trace = _mixed(
        problem, runs, labels, shares, np.random.default_rng([settings.seed, _LAG_STREAM])
    )
    return trace._replace(modes=runs[0].modes, diagnostics=worst(diagnostics))


def _over_oscillator_modes(problem: Problem, progress: bool) -> Trace:
    settings = problem.settings
    rng = np.random.default_rng([settings.seed, _OSCILLATOR_STREAM])
    modes = oscillator_modes.find(problem, rng)
    # Near a damped random walk, the posterior falls steeply along the period, and has a thin,
    # curved ridge. So NUTS aims for fewer rejections, and runs for longer if it has not mixed.
    accept = 1 - 0.4 * (1 - settings.target_accept)
    for thinning in (1, 5):
        runs = []
        for k, share in list(modes.shares.items())[:_MOST_RUNS]:
            run = nuts.sample(
                _for_run(problem, share, thinning, accept), progress, None, modes.starts(k)
            )
            runs.append(_thinned(run, thinning))
        shares = modes.shares
        if len(shares) == 1:
            trace = runs[0]._replace(diagnostics=runs[0].diagnosed())
        else:  # a chain can leave its mode, so each draw counts for the mode that it lies in
            values = {name: _joined([run.values[name] for run in runs]) for name in runs[0].values}
            labels = modes.label(problem.draws(values))
            shares = {k: share for k, share in shares.items() if k in labels}
            major = [k for k, share in shares.items() if share >= min(_MAJOR, max(shares.values()))]
            each = [_within(values, labels == k, settings.chains) for k in major]
            trace = _mixed(problem, runs, labels, shares, rng)._replace(diagnostics=worst(each))
        if _is_settled(trace):
            break
    return trace._replace(modes=tuple(modes.describe(k, k in shares) for k in modes.shares))


def _for_run(problem: Problem, share: float, thinning: int, accept: float) -> Problem:
    """The problem for a mode with this probability. A minor one gets fewer draws."""
    draws = problem.settings.draws
    if share < _MAJOR:
        draws = min(max(int(2 * share * draws), 100), draws)
    settings = replace(problem.settings, draws=draws * thinning, target_accept=accept)
    return replace(problem, settings=settings)


def _is_settled(trace: Trace) -> bool:
    """Whether it has converged, or the user asked for too few draws for that to be the aim."""
    is_short = math.prod(trace.shape) < 5 * MIN_ESS
    return is_short or all(one.is_good for one in trace.diagnosed().values())


def _within(
    values: Mapping[str, np.ndarray], inside: np.ndarray, chains: int
) -> dict[str, Diagnostics]:
    """The diagnostics of the `_joined` draws that lie ``inside`` one mode, as equal chains."""
    index = np.flatnonzero(inside)
    if index.size < 4 * chains:
        return dict.fromkeys(values, Diagnostics(index.size, index.size, math.nan))
    equal = index[: index.size // chains * chains].reshape(chains, -1)
    return {name: Diagnostics.of(draws[equal]) for name, draws in values.items()}


def _thinned(trace: Trace, step: int) -> Trace:
    if step == 1:
        return trace
    values, stats = (
        {n: x[:, ::step] for n, x in part.items()} for part in (trace.values, trace.stats)
    )
    censored = None if trace.censored is None else trace.censored[:, ::step]
    return Trace(values, stats, censored, trace.modes)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    """Arrays (chain, draw, …) of several runs as one, whose first axis goes chain by chain."""
    every = np.concatenate(arrays, axis=1)
    return every.reshape(-1, *every.shape[2:])


def _mixed(
    problem: Problem,
    runs: list[Trace],
    labels: np.ndarray,
    shares: Mapping[int, float],
    rng: np.random.Generator,
) -> Trace:
    """One set of chains, given the mode of each `_joined` draw and the share of each mode.

    Each (chain, draw) slot is assigned to a mode at random, and filled from its draws in order.
    """
    weights, shape = np.array([*shares.values()]), (problem.settings.chains, problem.settings.draws)
    chosen, index = rng.choice(list(shares), shape, p=weights / weights.sum()), np.empty(shape, int)
    for k in shares:
        pool, places = np.flatnonzero(labels == k), chosen == k
        index[places] = pool[np.linspace(0, pool.size, places.sum(), endpoint=False).astype(int)]
    values = {name: _joined([run.values[name] for run in runs])[index] for name in runs[0].values}
    stats = {name: _joined([run.stats[name] for run in runs])[index] for name in runs[0].stats}
    censored = [run.censored for run in runs if run.censored is not None]
    return Trace(values, stats, _joined(censored)[index] if censored else None)
