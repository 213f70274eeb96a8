"""Subjects' random effects given the data, and predictions for one subject.

Effects are standardised here: a row gains `Problem.loadings` times them. See `core.effects`.
"""

from typing import NamedTuple

import numpy as np

from ..core import effect_smoother
from ..model.parameters import Draws
from ..model.problem import Problem
from .alignment import Alignment

_UNSEEN = 1e30  # a variance, in units of the process's, that leaves a value no weight


class Posterior(NamedTuple):
    """The effects of G subjects under S draws: their ``means`` (S, G, K), and ``roots``.

    Each of the ``roots`` (S, G, K, K), times its transpose, is a covariance.
    """

    means: np.ndarray
    roots: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.means + (self.roots @ rng.standard_normal((*self.means.shape, 1)))[..., 0]


class History(NamedTuple):
    """One subject's rows: its values less their mean x, their variances r, and their loadings."""

    view: Alignment
    x: np.ndarray
    r: np.ndarray
    loadings: np.ndarray


def subject_index(problem: Problem) -> np.ndarray:
    """(M,): for each row, the number of subjects before its own."""
    assert problem.rows.subjects is not None
    return np.append(0, np.cumsum(np.diff(problem.rows.subjects) != 0))


def posterior(view: Alignment, x: np.ndarray, r: np.ndarray, loadings: np.ndarray) -> Posterior:
    """Given the rows x and r (S, M) that the ``view`` describes."""
    rows, size = (x, r, view.ends, view.gaps[0], loadings), loadings.shape[1]
    packed = effect_smoother.posteriors(view.blocks, view.n_second_order, *rows)
    precision_roots = packed[..., size:].reshape(*packed.shape[:2], size, size)
    roots = np.linalg.inv(precision_roots).swapaxes(-1, -2)
    return Posterior((roots @ packed[..., :size, None])[..., 0], roots)


def drawn_effects(
    view: Alignment, x: np.ndarray, r: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(S, M): what each row gains from one draw of its subject's effects, given all the rows."""
    loadings = view.problem.effect_loadings(view.draws)
    effects = posterior(view, x, r, loadings).draw(rng)
    return np.einsum("skm,smk->sm", loadings, effects[:, subject_index(view.problem)])


def history(
    problem: Problem,
    draws: Draws,
    x: np.ndarray,
    r: np.ndarray,
    subject: int | None,
    times: np.ndarray,
) -> History:
    """The rows of one ``subject`` among x and r (S, M).

    A new one, None, gets one row without weight, long before the ``times`` that are asked about.
    """
    view, rows = Alignment.of(problem, draws), problem.rows
    assert rows.subjects is not None
    own = slice(0, 1)
    if subject is not None:
        own = slice(*np.searchsorted(rows.subjects, [subject, subject + 1]))
    first, last = rows.epochs[own.start], rows.epochs[own.stop - 1]
    view = view._replace(
        times=view.times[:, first : last + 1],
        ends=np.minimum(view.ends[first : last + 1], own.stop) - own.start,
        gaps=view.gaps[:, first:last].copy(),
    )
    x, r = x[:, own].copy(), r[:, own] + problem.mask_variance[own]
    if subject is None:
        view = view._replace(times=np.array([[times.min() - problem.scales.time_span]]))
        r = _UNSEEN * draws["sd"][:, None] ** 2
    if rows.effects is None:
        return History(view, x, r, np.zeros((len(x), 0, x.shape[1])))
    return History(view, x, r, problem.effect_loadings(draws, rows.effects[own]))


def at_times(past: History, times: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Means and variances (2, S, T) of the process plus the effects with these columns (T, K)."""
    view, x, r, loadings = past
    means, variances = view.interpolate(x, r, times[None])
    if not loadings.size:
        return np.array([means, variances])
    # Each effect's column at the new times, less its prediction from the subject's rows.
    residuals = view.problem.effect_loadings(view.draws, effects)
    for k in range(loadings.shape[1]):
        residuals[:, k] -= view.interpolate(loadings[:, k].copy(), r, times[None])[0]
    given = posterior(view, x, r, loadings)
    means += np.einsum("sk,skt->st", given.means[:, 0], residuals)
    variances += np.square(np.einsum("skj,skt->sjt", given.roots[:, 0], residuals)).sum(axis=1)
    return np.array([means, variances])
