"""Summaries of draws."""

import math

import numpy as np

from ..data.quantiles import quantile
from ..model.problem import Problem
from .nuts import Draws

STATISTICS = ("mean", "sd", "median", "lower", "upper", "ess_bulk", "ess_tail", "r_hat")
MAX_R_HAT = 1.01
MIN_ESS = 400

Summary = dict[str, dict[str, float]]


def summarise(problem: Problem, draws: Draws) -> Summary:
    """`STATISTICS` for every parameter, with equal-tailed intervals. ESS and R-hat are ArviZ's."""
    tail = (1 - problem.settings.ci_prob) / 2
    names, method = problem.fitted, problem.settings.method
    ordered = np.sort([draws.values[name].ravel() for name in names], axis=1)
    size = ordered.shape[1]
    lower, median, upper = (quantile(ordered, level) for level in (tail, 0.5, 1 - tail))
    scale = np.maximum(np.abs(ordered[:, [0, -1]]).max(axis=1), 1e-300)  # so that squares exist
    columns = [ordered.mean(axis=1), scale * (ordered / scale[:, None]).std(axis=1, ddof=1)]
    columns += [median, lower, upper]
    found = dict(zip(names, np.transpose(columns).tolist(), strict=True))
    summary: Summary = {}
    for name in problem.parts.names:
        mixing = [math.nan] * 3
        if name in problem.fixed:
            found[name] = [problem.fixed[name], 0.0, *[problem.fixed[name]] * 3]
        elif method == "nuts":
            mixing = _mixing(draws.values[name])
        elif method == "quadrature":  # there are no chains
            mixing[:2] = float(size), float(size)
        summary[name] = dict(zip(STATISTICS, found[name] + mixing, strict=True))
    return summary


def _mixing(values: np.ndarray) -> list[float]:
    from arviz_stats.base import array_stats

    return [
        float(array_stats.ess(values, method="bulk")),
        float(array_stats.ess(values, method="tail", prob=(0.05, 0.95))),
        float(array_stats.rhat(values)) if len(values) > 1 else math.nan,
    ]


def convergence(summary: Summary) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk ESS; NaN where there is none."""
    r_hat, ess = ([row[key] for row in summary.values()] for key in ("r_hat", "ess_bulk"))
    return float(np.fmax.reduce(r_hat)), float(np.fmin.reduce(ess))


def is_mixed(summary: Summary) -> bool:
    """Whether R-hat, where there is one, and the bulk ESS are good enough to quote."""
    r_hat, ess = convergence(summary)
    return not r_hat > MAX_R_HAT and ess >= MIN_ESS
