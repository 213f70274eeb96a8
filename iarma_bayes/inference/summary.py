"""Summaries of draws."""

import math

import numpy as np

from ..model.problem import Problem
from .nuts import Draws

STATISTICS = ("mean", "sd", "median", "lower", "upper", "ess_bulk", "ess_tail", "r_hat")
MAX_R_HAT = 1.01
MIN_ESS = 400

Summary = dict[str, dict[str, float]]


def summarise(problem: Problem, draws: Draws) -> Summary:
    """`STATISTICS` for every parameter, with equal-tailed intervals. ESS and R-hat are ArviZ's."""
    tail = (1 - problem.settings.ci_prob) / 2
    summary: Summary = {}
    for name in problem.parts.names:
        row = summary[name] = dict.fromkeys(STATISTICS, math.nan)
        if name in problem.fixed:
            row |= dict.fromkeys(("mean", "median", "lower", "upper"), problem.fixed[name])
            row["sd"] = 0.0
            continue
        values = draws.values[name]
        quantiles = np.quantile(values, [tail, 0.5, 1 - tail]).tolist()
        row |= dict(zip(("lower", "median", "upper"), quantiles, strict=True))
        size = float(np.abs(values).max()) or 1.0
        row |= {"mean": float(values.mean()), "sd": size * float((values / size).std(ddof=1))}
        if problem.settings.method != "nuts":
            continue
        from arviz_stats.base import array_stats

        row["ess_bulk"] = float(array_stats.ess(values, method="bulk"))
        row["ess_tail"] = float(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
        if len(values) > 1:
            row["r_hat"] = float(array_stats.rhat(values))
    return summary


def convergence(summary: Summary) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk ESS; NaN where there is none."""
    r_hat, ess = ([row[key] for row in summary.values()] for key in ("r_hat", "ess_bulk"))
    return float(np.fmax.reduce(r_hat)), float(np.fmin.reduce(ess))


def is_mixed(summary: Summary) -> bool:
    """Whether R-hat, where there is one, and the bulk ESS are good enough to quote."""
    r_hat, ess = convergence(summary)
    return not r_hat > MAX_R_HAT and ess >= MIN_ESS
