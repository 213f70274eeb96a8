"""Plots of parameters and scores."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...base.errors import check_choice
from ...base.text import printable
from ...inference.record import Record
from ...model.parameter import POSITIVE
from ...model.settings import MODEL_NAMES
from .. import words
from .style import BLUE, GREY, INK, ORANGE, labelled, legend, plain_log_ticks, ready, with_units

if TYPE_CHECKING:
    from ...analysis.ranking import Ranking


def prior_posterior(fit: Record, name: str = "sd", ax: Axes | None = None) -> Axes:
    """One parameter's posterior, its prior and its MLE. Where they match, the data say little."""
    check_choice("name", name, tuple(fit.problem.fitted))
    draws = (fit.draws or fit.posterior("This plot")).values[name].ravel()
    ax, prior, ends = ready(ax), fit.prior.get(name), fit.problem.parts.parameters[name].range
    noise = [parameter.name for parameter in fit.problem.parts.noise.parameters]  # may be near 0
    logarithmic = ends == POSITIVE and np.quantile(draws, 0.001) > 0 and name not in noise
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    low, high = np.quantile(forward(draws), [0.001, 0.999])
    low, high = low - 0.3 * (high - low), high + 0.3 * (high - low)
    if not logarithmic:
        low, high = max(low, ends[0]), min(high, ends[1])
    edges = np.linspace(low, max(high, np.nextafter(low, np.inf)), 41)

    def share(values: np.ndarray) -> np.ndarray:
        return np.histogram(forward(values), edges)[0] / values.size

    label = "posterior" if fit.settings.method == "nuts" else "bootstrap"
    ax.stairs(share(draws), back(edges), fill=True, color=BLUE, alpha=0.55, label=label)
    if prior is not None:
        ax.stairs(
            share(prior), back(edges), baseline=None, color=ORANGE, linewidth=1.6, label="prior"
        )
    if back(low) <= (mode := fit.mode.values()[name]) <= back(high):
        ax.axvline(mode, color=INK, linestyle="--", linewidth=1, label=words.mode_name(fit))
    if logarithmic:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    legend(ax)
    return labelled(ax, with_units(name, words.units_of(fit, name, vague=True)), "")


def comparison(result: "Ranking", ax: Axes | None = None) -> Axes:
    """Each model's score less the best, with two standard errors of that difference."""
    ax, table = ready(ax), result.table
    positions = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.errorbar(
        table["elpd_diff"], positions, xerr=2 * table["dse"], fmt="o", color=BLUE, capsize=3
    )
    names = [printable(MODEL_NAMES.get(name, name)) for name in table.index]
    ax.set_yticks(positions, names, parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    return labelled(ax, "elpd less the best, ± 2 standard errors", "")
