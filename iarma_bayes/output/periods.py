"""A period search as words and tables, for the terminal and the pages."""

from typing import Any

from ..analysis.period_doubts import SIGNIFICANT
from ..analysis.periods import search_of
from ..inference.records import SearchResult
from ..inference.result import Record
from ..model.processes import PROCESSES
from .words import TextTable, factor, in_units, number, percent

_NOT_IN_JSON = ("window", "periodogram")


def _noise_name(search: SearchResult) -> str:
    model = search["model"]
    name = {"iar": "damped-random-walk", "white": "white"}.get(model) or PROCESSES[model].title
    return f"{name} noise with jitter" if search["jitter"] else f"{name} noise"


def _period_range(fit: Record) -> str:
    search = search_of(fit)
    ends = f"{search['min_period']:.4g} to {search['max_period']:.4g}"
    return in_units(ends, fit.series.source.time_units)


def verdict(fit: Record) -> str:
    """The result of the search, as one sentence to quote."""
    search = search_of(fit)
    precision = (search["interval"][1] - search["interval"][0]) / 4
    low, high = (number(end, precision) for end in search["interval"])
    period = in_units(number(search["period"], precision), fit.series.source.time_units)
    odds = factor(search["log10_bayes_factor"])
    text = f"A search of periods from {_period_range(fit)} finds "
    if search["significant"]:
        text += (
            f"one of {period} ({percent(fit)} interval {low} to {high}), with a Bayes factor of "
            f"{odds} over {_noise_name(search)} alone"
        )
        if search["artefact"]:
            text += f", but it matches {search['artefact']} and is likely an artefact"
    else:
        reason = f"is below {10**SIGNIFICANT:g}"
        if search["rests_on"]:
            reason = "rests on a few outlying points"
        elif not search["repeats"]:
            reason = "rests on one cycle that is not repeated"
        text += (
            f"none significant against {_noise_name(search)}: the Bayes factor, {odds}, {reason}, "
            f"and the best candidate is {period}"
        )
    if alarm := search["false_alarm"]:
        count = f"{alarm['exceeding']} of {alarm['series']}"
        text += f"; {count} simulated noise series gave as large a Bayes factor"
    return text + "."


def table(fit: Record) -> TextTable:
    """One row for each candidate period."""
    search, units = search_of(fit), fit.series.source.time_units
    frequency_error = (search["interval"][1] - search["interval"][0]) / 4 / search["period"] ** 2
    rows = [
        [
            number(peak["period"], frequency_error * peak["period"] ** 2),
            number(peak["frequency"], frequency_error),
            f"{peak['probability']:.3f}" if peak["probability"] >= 5e-4 else "< 0.001",
            f"{peak['log10_bayes_factor']:.1f}",
            peak["relation"],
        ]
        for peak in search["peaks"]
    ]
    period = f"period ({units})" if units else "period"
    return TextTable([period, "frequency", "probability", "log10 BF", "relation"], rows)


def footnote(fit: Record) -> str:
    search = search_of(fit)
    text = (
        f"Searched {search['frequencies']:,} frequencies, with up to {search['harmonics']} "
        "harmonic(s). Probabilities assume that the series has a period. BF is each peak's "
        "contribution to the Bayes factor."
    )
    if alarm := search["false_alarm"]:
        floor = "" if alarm["exceeding"] else ", the smallest that this many simulations can give"
        text += f" The false-alarm probability is {alarm['probability']:.2g}{floor}."
    if alarm or search["log10_bayes_factor"] > 0:
        text += (
            " If this series is the best of M that you searched, require a Bayes factor M times as "
            "large, or a false-alarm probability below 0.01/M."
        )
    return text


def methods(fit: Record) -> str:
    """The method of the search, for a paper."""
    search = search_of(fit)
    text = (
        "We searched for a period by computing the Bayes factor of a Fourier series in "
        f"{_noise_name(search)} against that noise alone. The prior on the period was log-uniform "
        f"from {_period_range(fit)}, and that on the number of harmonics K was proportional to "
        f"1/K², up to K = {search['harmonics']}. The coefficients of harmonic k had Normal(0, S/k) "
        "priors, where S is the standard deviation of the data, and were marginalised "
        "analytically. The noise parameters of both models were marginalised by importance "
        "sampling."
    )
    if len(fit.series.bands) > 1:
        text += (
            " We searched the bands both merged into one series and with a separate Fourier series "
            "for each, and ranked the best peaks under the latter model."
        )
    return text


def as_dict(fit: Record) -> dict[str, Any] | None:
    """The search as JSON, or None if there was none."""
    if fit.search is None:
        return None
    public = {key: value for key, value in fit.search.items() if key not in _NOT_IN_JSON}
    return public | {"verdict": verdict(fit)}


def warnings(fit: Record) -> list[str]:
    """The warnings about the data and the search, for a search that is not part of a fit."""
    return [*fit.series.source.warnings, *search_of(fit)["warnings"]]
