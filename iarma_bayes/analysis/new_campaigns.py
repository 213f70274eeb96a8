"""New campaigns from a fit: the same model observed again, independently of the fitted data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..base.limits import check_simulations
from ..data.design import as_label
from ..data.rows import Rows
from ..data.series import Series, assemble, with_design
from ..data.units import as_known, error_unit
from ..inference.alignment import Alignment
from ..inference.campaign import Campaign, Measurement, as_campaign, with_values
from ..model.parameters import Draws
from ..model.problem import Problem
from . import new_rows


def simulate(
    problem: Problem,
    draws: Draws,
    times: object,
    errors: object,
    size: int,
    rng: np.random.Generator,
) -> list[Series]:
    """As `Fit.simulate`, with one of the ``draws`` for each series."""
    if times is None:
        series = modelled = _fitted_rows(problem)
        places = np.arange(series.measurements.size)
    else:
        series, modelled = _new_rows(problem, times)
        places = np.argsort(series.measurements.source)
    campaign = Campaign(modelled, problem.settings, fitted_problem=problem)
    check_simulations("series", size, campaign.rows.size)
    if series.time_unit < problem.series.time_unit:
        _check_gaps(problem, draws, modelled)

    is_relative = problem.settings.log and errors is None
    if errors is None:
        quoted = _usual_errors(problem, campaign, on_fitted_rows=times is None)
    else:
        quoted = _given_errors(campaign, errors, places)
    simulated = []
    for index in rng.choice(draws.size, size, replace=size > draws.size):
        draw = draws.take(slice(index, index + 1))
        [signal] = campaign.signals(draw, 1, rng)
        noise = problem.spec.noise
        components = {p.name: campaign.per_row(draw, p.name)[0] for p in noise.components}
        nu = float(draw["nu"][0]) if noise.student else None
        measurement = Measurement(components, nu, problem.settings.log)
        values = measurement.of(signal, quoted * np.exp(signal) if is_relative else quoted, rng)
        reported = quoted * values if is_relative else quoted
        has_errors = errors is not None or problem.series.errors is not None
        simulated.append(with_values(series, values, reported if has_errors else None))
    return simulated


def _fitted_rows(problem: Problem) -> Series:
    if problem.has_limits:
        raise InputError(
            "The fit has upper limits, and its model does not say how faint a value each row could "
            "have detected. Give times and errors, to draw a campaign without limits."
        )
    series = as_campaign(problem.series)
    if problem.can_separate:
        return series
    # Rows that share a time have no noise to differ by, so the fit saw only their mean.
    return assemble(series.points, series.source).rescheduled(series.time_unit)


def _labels(series: Series) -> list[str]:
    """The name of each band or instrument, as in the names of the parameters."""
    return [channel.label for channel in series.source.channels] or [""]


def _by_channel(series: Series, given: object, what: str) -> list[object]:
    """One entry for each band or instrument, from a mapping or from one that they all share."""
    labels = _labels(series)
    if not isinstance(given, Mapping):
        return [given] * len(labels)
    if not labels[0]:
        raise InputError(f"This fit has no bands or instruments. Give the {what} without a dict.")
    named = {str(label): entry for label, entry in given.items()}
    if named.keys() != set(labels):
        raise InputError(
            f"The {what} are for {', '.join(named) or 'nothing'}. Give them for each of "
            f"{', '.join(labels)}."
        )
    return [named[label] for label in labels]


def _new_rows(problem: Problem, given: object) -> tuple[Series, Series]:
    """The series to return, and the same with the time unit and the design of the fit.

    Its source rows count through the ``given`` times of each band or instrument in turn.
    """
    fitted = as_campaign(problem.series)
    design, source = fitted.design, fitted.source
    labels = None
    if design is not None and fitted.subjects is not None:
        given, labels = _without_subjects(fitted, given)
    is_table = design is not None or (isinstance(given, Mapping) and not source.channels)
    each = [given] * len(_labels(fitted)) if is_table else _by_channel(fitted, given, "times")
    parsed = [new_rows.parse(problem.series, one) for one in each]
    counts = [new.times.size for new, _ in parsed]
    times = np.concatenate([new.times for new, _ in parsed])
    channels = np.repeat(np.arange(len(counts)), counts) if source.channels else None
    subjects = None
    if design is not None and labels is not None:
        if len(labels) != counts[0]:
            raise InputError("The columns of the new table differ in length. Make them equal.")
        codes, names = pd.factorize(np.array(labels))
        subjects, design = np.tile(codes, len(counts)), replace(design, subjects=tuple(names))

    numbers = np.arange(times.size)
    rows = Rows.of(times, numbers * 1.0, None, numbers, None, channels, subjects)
    rows = rows.take(np.lexsort([times] if subjects is None else [times, subjects]))
    series = assemble(rows, replace(source, design=design))
    for width in fitted.min_gaps:
        series = series.rescheduled(min_gap=width)
    if fitted.time_unit < series.time_unit:
        series = series.rescheduled(fitted.time_unit)
    modelled = replace(series, time_unit=fitted.time_unit)
    if design is None:
        return series, modelled

    new, variables = parsed[0]
    rows, in_table = series.measurements, series.measurements.source % counts[0]
    covariates, effects = (x[in_table] if x.size else None for x in (new.covariates, new.effects))
    modelled = replace(modelled, separate=replace(rows, covariates=covariates, effects=effects))
    if subjects is not None:
        variables = variables.drop(columns="subject")
        variables = variables.rename(columns={"covariate_subject": "subject"})
    if design.time_variable:
        variables[design.time_variable] = new.times - new_rows.time_offset(problem.series, design)
    table = pd.concat([variables] * len(counts), ignore_index=True)
    return with_design(series, design, table), modelled


def _without_subjects(series: Series, table: Any) -> tuple[dict[str, object], list[str]]:
    """The columns of the table that the model uses, and apart from them the subject of each row."""
    design = series.design
    assert design is not None
    columns = dict(table) if hasattr(table, "keys") else {}
    name = next((name for name in (design.subject_col, "subject") if name in columns), None)
    if name is None or np.ndim(columns[name]) != 1 or pd.Series(columns[name]).isna().any():
        raise InputError(
            "The fit has subjects, so each new time needs one. Give a table with the columns "
            f"{series.source.time_column} and {design.subject_col}, and any covariates."
        )
    used = {series.source.time_column, "time", *design.variables}
    labels = [as_label(label) for label in columns[name]]
    return {key: column for key, column in columns.items() if key in used}, labels


def _check_gaps(problem: Problem, draws: Draws, series: Series) -> None:
    """A moving-average term is defined only across gaps of at least the fit's time unit."""
    if series.gaps.min() < 1 and Alignment.of(problem, draws.thinned(1)).has_theta:
        raise InputError(
            "With theta above 0, new times must be at least one time unit "
            f"({series.time_unit:.10g}) apart. Spread them out, or fit model iar, or fit with a "
            "smaller time unit."
        )


def _usual_errors(problem: Problem, campaign: Campaign, on_fitted_rows: bool) -> np.ndarray:
    """(M,): the fitted errors, or their median in each channel. With log they are relative."""
    rows = campaign.rows if on_fitted_rows else problem.series.with_limits(False).measurements
    if rows.errors is None:
        return np.zeros(campaign.rows.size)
    errors = rows.errors / rows.values if problem.settings.log else rows.errors
    if on_fitted_rows:
        return errors
    channels = np.zeros(rows.size, int) if rows.channels is None else rows.channels
    medians = [np.median(errors[channels == k]) for k in range(len(_labels(problem.series)))]
    return np.array(medians)[campaign.channels]


def _given_errors(campaign: Campaign, given: object, places: np.ndarray) -> np.ndarray:
    """(M,): the errors that the user gave. ``places`` has the rows in the order of their times."""
    series, errors = campaign.series, np.empty(campaign.rows.size)
    for channel, entry in enumerate(_by_channel(series, given, "errors")):
        rows = places[campaign.channels[places] == channel]
        numbers = as_known(entry, "errors", error_unit(series.source.units_in(channel)))
        if numbers.shape not in ((), rows.shape) or not np.all((numbers >= 0) & (numbers < np.inf)):
            raise InputError(
                f"errors must be one number, or one for each of {rows.size} times; none below 0."
            )
        errors[rows] = numbers
    return errors
