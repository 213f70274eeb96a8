"""The rows at which a fit predicts: their times, and any covariates and subjects."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..base.limits import check_times
from ..base.text import listed, printable
from ..data.arrays import as_times, time_scale
from ..data.clock import MJD, Clock, converted, looks_like_mjd
from ..data.design import Design, as_label, as_variables
from ..data.series import Series
from ..model.problem import Problem

log = logging.getLogger("iarma_bayes")
NEW_SUBJECT = -1


class NewRows(NamedTuple):
    """T ``times``, with the columns (T, P) of the ``covariates`` and (T, K) of random ``effects``.

    ``subjects`` (T,) has each row's number in `Rows.subjects`, or `NEW_SUBJECT`.
    """

    times: np.ndarray
    covariates: np.ndarray
    effects: np.ndarray
    subjects: np.ndarray

    def take(self, index: np.ndarray | slice) -> "NewRows":
        return NewRows(*(column[index] for column in self))

    def by_subject(self) -> Iterator[tuple[int | None, np.ndarray]]:
        """Each subject, or None for the new one, with the places of its rows."""
        for subject in np.unique(self.subjects).tolist():
            places = np.flatnonzero(self.subjects == subject)
            yield None if subject == NEW_SUBJECT else subject, places


def parse(series: Series, given: Any, subject: object = None) -> tuple[NewRows, pd.DataFrame]:
    """The rows that a list of times or a table describes, and its columns to repeat in results.

    ``subject`` names the subject of every row. Without one, the rows are of a new subject.
    """
    design, columns = series.design or Design(), _columns(given)
    if columns is not None:
        name = next((n for n in (series.source.time_column, "time") if n in columns), None)
        if name is None:
            raise InputError(
                f"The new table needs its times in a column {series.source.time_column}."
            )
        given = columns[name]
    times, columns = _times(series, given), columns or {}
    if design.time_variable:
        columns[design.time_variable] = times - time_offset(series, design)
    if lacking := [name for name in design.variables if name not in columns]:
        raise InputError(
            f"The model needs {listed(lacking)} at each new time. Give a table with those columns "
            f"and {series.source.time_column}; on the command line, with --at FILE."
        )
    table = as_variables({name: _broadcast(columns[name], times) for name in design.variables})
    table = table if design.variables else pd.DataFrame(index=range(times.size))
    if len(table) != times.size:
        raise InputError("The columns of the new table differ in length. Make them equal.")
    shown = table.drop(columns=design.time_variable, errors="ignore")
    numbers = _subjects(series, columns, subject, times)
    if series.subjects is not None:
        shown = shown.rename(columns={"subject": "covariate_subject"})
        shown.insert(0, "subject", np.array([*design.subjects, ""])[numbers])
    return NewRows(times, *design.encode(table), numbers), shown


def interpolated(problem: Problem, places: np.ndarray, times: np.ndarray) -> NewRows:
    """Rows at ``times`` whose columns are interpolated between the fitted rows at these places.

    Those must be of one subject, if there are subjects.
    """
    rows = problem.rows

    def filled_in(matrix: np.ndarray | None) -> np.ndarray:
        columns = [] if matrix is None else matrix[places].T
        filled = [np.interp(times, rows.times[places], column) for column in columns]
        return np.reshape(filled, (len(filled), times.size)).T

    subject = NEW_SUBJECT if rows.subjects is None else rows.subjects[places[0]]
    subjects = np.full(times.size, subject)
    return NewRows(times, filled_in(rows.covariates), filled_in(rows.effects), subjects)


def subject_number(series: Series, subject: object) -> int:
    """A fitted subject's number in `Rows.subjects`."""
    return int(_subjects(series, {}, subject, np.zeros(1))[0])


def _columns(given: Any) -> dict[str, Any] | None:
    """The columns of a DataFrame, a dict or an Astropy table; or None if this is no table."""
    if isinstance(given, pd.DataFrame | Mapping) or hasattr(given, "colnames"):
        return {str(name): given[name] for name in given.keys()}  # noqa: SIM118
    return None


def _broadcast(column: Any, times: np.ndarray) -> Any:
    return [column] * times.size if np.ndim(column) == 0 else column


def time_offset(series: Series, design: Design) -> float:
    """What was added to the column of times when it was read."""
    assert design.table is not None
    first = min(rows.times.min() for rows in (series.measurements, series.set_aside) if rows)
    return float(first - design.table[design.time_variable].min())


def _subjects(
    series: Series, columns: dict[str, Any], subject: object, times: np.ndarray
) -> np.ndarray:
    design, fitted = series.design, series.measurements.subjects
    if design is None or fitted is None:
        if subject is not None:
            raise InputError("This fit has no subjects. Leave out subject.")
        return np.full(times.size, NEW_SUBJECT)
    column = next((name for name in (design.subject_col, "subject") if name in columns), None)
    unused = [
        name
        for name in columns
        if name not in (*design.variables, series.source.time_column, "time")
    ]
    if column is None and subject is None and unused:
        log.warning(
            "The table has no column %s, so the predictions are for a new subject. Its column %s "
            "was not used.",
            printable(design.subject_col),
            printable(unused[0]),
        )
    if column is not None:
        if subject is not None:
            raise InputError(f"The table has a column {column}, so leave out subject (--subject).")
        subject = columns[column]
    labels = ["" if pd.isna(x) else str(x) for x in _broadcast(subject, times)]
    if len(labels) != times.size:
        raise InputError("Give one subject, or one for each new time.")
    known = {design.subjects[k]: k for k in np.unique(fitted).tolist()}
    known = {as_label(label): k for label, k in known.items()} | known
    labels = [label if label in known else as_label(label) for label in labels]
    if unknown := [label for label in labels if label and label not in known]:
        raise InputError(
            f"The fit has no subject {unknown[0]!r}. Its subjects include "
            f"{', '.join(list(known)[:5])}. For a new subject, leave the subject out or empty."
        )
    return np.array([known.get(label, NEW_SUBJECT) for label in labels])


def _times(series: Series, times: Any) -> np.ndarray:
    fitted_units = series.source.time_units
    is_text = isinstance(times, list | pd.Series) and pd.api.types.infer_dtype(times) == "string"
    if is_text and series.source.time_origin is not None:
        with suppress(ValueError):
            times = pd.to_datetime(times, format="ISO8601")
    t, new_units = as_times(times, fitted_units)
    scale = time_scale(times) if new_units else ""  # only dates have one
    has_origin = series.source.time_origin is not None
    if new_units not in ("", fitted_units) and not (scale and has_origin):
        raise InputError(
            f"The fitted times are {f'in {fitted_units}' if fitted_units else 'plain numbers'}. "
            "Give the new times in the same way."
        )
    t = np.atleast_1d(t)
    if t.ndim != 1 or not t.size or not np.isfinite(t).all():
        raise InputError("The times to predict at must be a list of one or more finite numbers.")
    check_times(t.size)
    return _as_fitted(series, t, scale) if scale else t


def _as_fitted(series: Series, mjd: np.ndarray, scale: str) -> np.ndarray:
    """Dates on the axis of the fitted times."""
    if series.source.time_origin is not None:
        return converted(mjd, Clock(MJD, "d", scale), series.source.clock)
    far = np.abs(mjd - series.times[0]).min() > 4 * series.baseline
    if far and not looks_like_mjd(series.times[0]):
        raise InputError(
            f"The fitted times start at {series.times[0]:.10g}, which is not an MJD, so dates "
            "cannot be matched to them. Give the new times as numbers of the same kind."
        )
    return mjd
