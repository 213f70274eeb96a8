"""Plots of a fit to many subjects."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis import new_rows
from ...analysis import subject_effects as effects
from ...base.errors import check_choice
from ...base.text import printable
from ...inference.result import Record
from .. import words
from .curves import Shown, draw_data, shown
from .style import BAND, BLUE, GREY, INK, labelled, legend, ready

_MOST_SUBJECTS = 100


def sample_of_subjects(fit: Record, count: int) -> list[str]:
    """Subjects whose mean values are spread evenly from the lowest to the highest.

    Those with one point are passed over, if there are enough others.
    """
    assert fit.series.subjects is not None
    labels, places, sizes = np.unique(fit.series.subjects, return_inverse=True, return_counts=True)
    order = np.argsort(np.bincount(places, fit.series.values) / sizes)
    if (sizes > 1).sum() >= count:
        order = order[sizes[order] > 1]
    ranks = np.linspace(0, order.size - 1, min(count, order.size)).round().astype(int)
    return labels[order[ranks]].tolist()


def subject(fit: Record, label: object, ax: Axes | None = None) -> Axes:
    """One subject's data and its own mean, beside the mean of subjects with the same covariates.

    Its own mean includes its random effects, but not the process. The covariates are interpolated
    between the subject's rows.
    """
    problem, tail = fit.problem, (1 - fit.settings.ci_prob) / 2
    places = np.flatnonzero(problem.rows.subjects == new_rows.subject_number(fit.series, label))
    rows, ax = shown(fit, None).rows.take(places), ready(ax)
    times = np.union1d(np.linspace(rows.times[0], rows.times[-1], 80), rows.times)
    new = new_rows.interpolated(problem, places, times)
    population, own = map(problem.natural, effects.population_and_subject_means(fit, new))
    ax.fill_between(times, *np.quantile(own, [tail, 1 - tail], axis=0), **BAND)
    ax.plot(times, own.mean(axis=0), color=BLUE, linewidth=1.2)
    ax.plot(times, population.mean(axis=0), "--", color=GREY, linewidth=1.2)
    ax.set_title(printable(f"subject {label}")[:30], fontsize="medium", parse_math=False)
    return draw_data(fit, ax, Shown(rows, places, 0), rows.times, rows.values)


def subject_effects(fit: Record, name: str | None = None, ax: Axes | None = None) -> Axes:
    """One random effect of each subject, with its interval, in order of size.

    ``name`` is "Intercept" or a term of the random effects; by default the first. Of more than
    100 subjects, evenly spaced ones are drawn.
    """
    table = effects.estimates(fit, fit.settings.ci_prob)
    names = tuple(table["effect"].unique())
    name = names[0] if name is None else name
    check_choice("name", name, names)
    table = table[table["effect"] == name].sort_values("mean")
    ranks = np.unique(np.linspace(0, len(table) - 1, _MOST_SUBJECTS).round().astype(int))
    ax, table = ready(ax), table.iloc[ranks]
    ax.axhline(0, color=GREY, linewidth=0.8)
    label = f"{words.percent(fit)} interval"
    ax.vlines(ranks + 1, table["lower"], table["upper"], BLUE, alpha=0.5, label=label)
    ax.plot(ranks + 1, table["mean"], "o", color=INK, markersize=2.5, label="mean")
    legend(ax)
    return labelled(ax, "subjects, in order of their effect", f"random effect: {name}")
