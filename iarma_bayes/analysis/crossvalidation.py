"""Leave-one-out and leave-future-out, by Pareto-smoothed importance sampling and exact refits."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDDataLFO, ELPDDataLOO
from scipy.special import logsumexp

from ..base.errors import InputError, check_count
from ..inference.conditioning import levels, log_densities
from ..inference.result import Record, draw_posterior
from ..inference.trace import Trace
from ..model.parameters import Draws
from ..model.problem import Problem
from . import datatree

log = logging.getLogger("iarma_bayes")


def _blocks(
    problem: Problem,
    draws: Draws,
    points: np.ndarray,
    earlier: bool,
    statistic: Callable[..., np.ndarray],
) -> Iterator[np.ndarray]:
    """A pointwise ``statistic``, in blocks (draws, points) that are small enough for memory."""
    width = max(1, datatree.MOST_TERMS // draws.size)
    for start in range(0, points.size, width):
        yield statistic(problem, draws, earlier, points[start : start + width])


def _columns(
    problem: Problem,
    draws: Draws,
    points: np.ndarray,
    earlier: bool = False,
    statistic: Callable[..., np.ndarray] = log_densities,
) -> Iterator[np.ndarray]:
    """Each point's ``statistic`` over the draws, given the other points or the ``earlier`` ones."""
    for block in _blocks(problem, draws, points, earlier, statistic):
        for column in block.T:
            yield column.copy()  # a view would keep its whole chunk alive


def _smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, float]:
    """Normalised log weights and Pareto k, which is infinite if the tail cannot be fitted."""
    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(-log_ratios, r_eff=efficiency)  # it negates its input
        if np.isfinite(weights).all() and not np.isnan(k):
            return weights, float(k)
    except ValueError:
        pass
    return log_ratios - logsumexp(log_ratios), np.inf


def _efficiency(trace: Trace) -> float:
    """ESS over the number of draws, as `arviz.loo` estimates it."""
    if trace.shape[0] == 1:
        return 1.0
    sizes = [array_stats.ess(values, method="mean") for values in trace.values.values()]
    return float(np.mean(sizes)) / math.prod(trace.shape)


def _log_mean(terms: np.ndarray) -> float:
    top = terms.max()
    return float(top + np.log(np.exp(terms - top).mean()))


def _refit(problem: Problem, hide: int | slice) -> tuple[Problem, Trace]:
    hidden = np.zeros(problem.rows.size, dtype=bool)
    hidden[hide] = True
    return draw_posterior(replace(problem, hidden=hidden))[:2]


def _totals(
    elpd: np.ndarray, fitted: np.ndarray, k: np.ndarray, labels: dict[str, np.ndarray], size: int
) -> dict[str, object]:
    """The fields that ArviZ's LOO and LFO results share, for ``size`` draws.

    ``labels`` has the name and the coordinates of the scores' dimension.
    """
    return {
        "elpd": float(elpd.sum()),
        "se": float(np.sqrt(elpd.size * elpd.var(ddof=1))),
        "p": float(fitted.sum() - elpd.sum()),
        "n_samples": size,
        "n_data_points": elpd.size,
        "scale": "log",
        "good_k": _good_k(size),
        "warning": bool((k > _good_k(size)).any()),
        "elpd_i": xr.DataArray(elpd, labels),
        "pareto_k": xr.DataArray(k, labels),
    }


def _good_k(size: int) -> float:
    return min(1 - 1 / float(np.log10(size)), 0.7)


def loo(fit: Record, refit: bool) -> ELPDDataLOO:
    """What `arviz.loo` gives, in bounded memory.

    With ``refit``, a point whose k is bad is scored by a new fit that hides its value and keeps its
    time. Its k is then 0, and ``influence_pareto_k`` keeps the first one.
    """
    problem, rows = fit.problem, fit.problem.rows

    def refitted(point: int) -> np.ndarray:
        without, trace = _refit(problem, point)
        draws = without.draws(trace.values, trace.censored)
        return log_densities(without, draws, chosen=np.array([point]))

    labels = {"time": rows.times}
    if problem.has_subjects:
        dimension, coordinates = datatree.axis(problem)
        labels = {dimension: coordinates}
    terms = _columns(problem, fit.draws, np.arange(rows.size))
    return _left_out(fit, terms, labels, refitted if refit else None)


def loo_by_subject(fit: Record, refit: bool) -> ELPDDataLOO:
    """As `loo`, with each subject left out whole and its random effects integrated out."""
    problem, subjects = fit.problem, fit.series.subjects
    if subjects is None:
        raise InputError("This fit has no subjects to leave out. Name them with --subject-col.")
    if not problem.has_mle:
        raise InputError(
            "A whole subject cannot be scored under Student-t noise or with upper limits, where "
            "its likelihood has no closed form. Leave out single points (--criterion loo)."
        )
    fit.posterior("LOO")
    first_epochs = np.flatnonzero(np.append(True, subjects[1:] != subjects[:-1]))
    starts = problem.rows.starts[first_epochs]
    ends = np.append(starts[1:], problem.rows.size)

    def log_likelihoods(draws: Draws) -> np.ndarray:
        """(G, S): a subject's is the sum of its one-step terms."""
        step = max(1, datatree.MOST_TERMS // (10 * problem.rows.size))
        chunks = (draws.take(slice(s, s + step)) for s in range(0, draws.size, step))
        terms = (log_densities(problem, chunk, earlier=True) for chunk in chunks)
        sums = [np.add.reduceat(one, starts, axis=1) for one in terms]
        return np.vstack(sums).T

    def refitted(subject: int) -> np.ndarray:
        _, trace = _refit(problem, slice(starts[subject], ends[subject]))
        return log_likelihoods(problem.draws(trace.values))[subject]

    labels = {"subject": subjects[first_epochs]}
    return _left_out(fit, log_likelihoods(fit.draws), labels, refitted if refit else None)


def _left_out(
    fit: Record,
    terms: Iterable[np.ndarray],
    labels: dict[str, np.ndarray],
    refitted: Callable[[int], np.ndarray] | None,
) -> ELPDDataLOO:
    """Score points or subjects from their log ``terms`` under each draw.

    ``refitted`` gives the terms of one under the draws of a fit without it.
    """
    efficiency, size = _efficiency(fit.posterior("LOO")), fit.draws.size
    [coordinates] = labels.values()
    elpd, fitted, k = np.empty((3, coordinates.size))
    for n, column in enumerate(terms):
        weights, k[n] = _smoothed(-column, efficiency)
        elpd[n], fitted[n] = _log_mean(weights + column) + np.log(size), _log_mean(column)
    first_k = xr.DataArray(k.copy(), labels)
    if refitted is not None and (bad := np.flatnonzero(k > _good_k(size)).tolist()):
        log.info("Refitting %s %d time(s), for exact scores.", fit.settings.model, len(bad))
        for n in bad:
            elpd[n], k[n] = _log_mean(refitted(n)), 0
    return ELPDDataLOO(**_totals(elpd, fitted, k, labels, size), influence_pareto_k=first_k)


def lfo(fit: Record, first: int | None = None) -> ELPDDataLFO:
    """Score each point from ``first`` on by its forecast from the earlier points alone.

    The posterior is carried forward by importance sampling and refitted when k turns bad (Bürkner,
    Gabry and Vehtari 2020). Keeping a running sum makes each step O(1) for a draw.
    """
    problem, rows = fit.problem, fit.problem.rows
    if not problem.has_mle:
        raise InputError("Leave-future-out cannot score Student-t noise or upper limits. Use loo.")
    if problem.has_subjects:
        raise InputError("Leave-future-out is for one series. Use --criterion loo or subject.")
    if problem.settings.lags:
        raise InputError(
            "Leave-future-out needs a fixed time order, which fitted lags change. Use loo."
        )
    size = math.prod(fit.posterior("Leave-future-out").shape)
    first = max(rows.size // 5, min(10, rows.size // 2)) if first is None else first
    if check_count("min_points", first, 1) > rows.size - 2:
        raise InputError(f"min_points must leave two of the {rows.size} points to forecast.")
    points = np.arange(first, rows.size)
    elpd, k = np.zeros((2, points.size))
    refits: list[int] = []
    done = 0
    while done < points.size:
        refits.append(int(points[done]))
        _, past = _refit(problem, slice(points[done], None))
        draws, efficiency = problem.draws(past.values), _efficiency(past)
        log_ratios = None
        for terms in _columns(problem, draws, points[done:], earlier=True):
            if log_ratios is None:
                elpd[done], log_ratios = _log_mean(terms), terms
            else:
                weights, shape = _smoothed(log_ratios, efficiency)
                if shape > _good_k(size):
                    break
                elpd[done], k[done] = _log_mean(weights + terms) + np.log(size), shape
                log_ratios += terms
            done += 1
    whole = _columns(problem, fit.draws, points, earlier=True)
    fitted = np.array([_log_mean(terms) for terms in whole])
    return ELPDDataLFO(
        **_totals(elpd, fitted, k, {"time": rows.times[first:]}, size),
        forecast_horizon=1,
        min_observations=first,
        refits=np.array(refits),
        n_refits=len(refits),
    )


def loo_pit(fit: Record, points: np.ndarray) -> np.ndarray:
    """Where each value falls in its leave-one-out distribution: uniform if the model is right."""
    efficiency = _efficiency(fit.posterior("LOO-PIT"))
    terms = _columns(fit.problem, fit.draws, points)
    cdfs = _columns(fit.problem, fit.draws, points, statistic=levels)
    pairs = zip(terms, cdfs, strict=True)
    pit = np.array([np.exp(_smoothed(-term, efficiency)[0]) @ cdf for term, cdf in pairs])
    # A censored value gets a uniform draw from the tail beyond its limit.
    sides = fit.problem.rows.sides[points]
    rng = np.random.default_rng([fit.settings.seed, 6])
    return pit + abs(sides) * rng.random(points.size) * ((sides > 0) - pit)


def quick_loo(fit: Record) -> np.ndarray:
    """Each row's elpd by truncated importance sampling (Ionides 2008), to screen many models."""
    elpd, points = [], np.arange(fit.problem.rows.size)
    for terms in _blocks(fit.problem, fit.draws.thinned(300), points, False, log_densities):
        ratios = np.minimum(-terms, logsumexp(-terms, axis=0) - 0.5 * math.log(len(terms)))
        elpd.append(logsumexp(ratios + terms, axis=0) - logsumexp(ratios, axis=0))
    return np.concatenate(elpd)
