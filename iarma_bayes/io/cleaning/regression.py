"""The covariates, the subjects and the transformed response of a table's rows."""

from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...data import design, formula
from ...data.series import Series, with_design
from ..meaning import groups, variables
from ..meaning.roles import Layout
from ..options import Options
from ..table import Table
from . import sentinels
from .ledger import Ledger


class Response(NamedTuple):
    """The ``values`` of the expression left of a formula's ~, and its ``text``."""

    values: np.ndarray
    text: str


def drop_incomplete(ledger: Ledger, layout: Layout) -> tuple[np.ndarray | None, np.ndarray]:
    """Drop the rows that lack a subject or a covariate.

    Returns the number of each row's subject (−1 for none) if there are subjects, and a mask of the
    incomplete rows, which includes any that were dropped already.
    """
    table, subjects = ledger.table, None
    is_incomplete = np.zeros(table.rows.size, bool)
    if layout.subject is not None:
        subjects, labels = groups.ids_of(table, layout.subject)
        if "" in labels:
            subjects = np.where(subjects == labels.index(""), -1, subjects)
        ledger.drop(design.MISSING_SUBJECT, subjects < 0)
        is_incomplete |= subjects < 0
    if layout.variables:
        values = variables.read(table, layout.variables, ledger.options)
        if warning := design.missing_warning(values, ledger.keep):
            ledger.warnings.append(warning)
        lacks_covariate = values.isna().any(axis=1).to_numpy()
        ledger.drop(design.MISSING_COVARIATE, lacks_covariate)
        is_incomplete |= lacks_covariate
        for name, column in values[ledger.keep].select_dtypes(float).items():
            if (is_code := sentinels.in_values(column.to_numpy(), magnitudes=False)).any():
                ledger.warnings.append(
                    f"{name} is {column[is_code].iloc[0]:g} in {is_code.sum()} row(s), which looks "
                    "like a code for a missing value, but was used as a number. If it is a code, "
                    "empty those cells."
                )
    return subjects, is_incomplete


def warn_of_flags(ledger: Ledger, layout: Layout, flagged: np.ndarray) -> None:
    """Outside a known survey, a regression's column named like a flag may be a covariate."""
    if (
        (layout.variables or layout.subject is not None)
        and not layout.survey.name
        and flagged.any()
    ):
        ledger.warnings.append(
            f"{flagged.sum()} row(s) were left out, because a column named like a quality flag "
            "marks them. If it means something else, give --keep-flagged."
        )


def transformed_response(
    ledger: Ledger, layout: Layout, has_errors: bool, has_limits: bool
) -> Response | None:
    """The response, if the left side of the formula is an expression and not just a column."""
    if not ledger.options.covariates:
        return None
    parsed = formula.parse(ledger.options.covariates)
    if parsed.response is None or str(parsed.response) in parsed.response_variables:
        return None
    text = str(parsed.response)
    if has_errors or has_limits:
        raise InputError(
            f"The errors and limits are those of the column, and not of {text}. Give --no-errors, "
            "transform them in the table, or for a logarithm use --log."
        )
    table = variables.read(ledger.table, layout.response, ledger.options)
    values = formula.response(parsed, table)
    ledger.drop(design.MISSING_COVARIATE, table.isna().any(axis=1).to_numpy())
    if (faults := ledger.keep & ~np.isfinite(values)).any():
        raise InputError(
            f"{text} is infinite or undefined in {faults.sum()} row(s), such as row "
            f"{ledger.table.rows[faults.argmax()]}. Change the formula, or remove those rows."
        )
    return Response(values, text)


def with_covariates(series: Series, table: Table, layout: Layout, options: Options) -> Series:
    """The series with the design that the options ask for. ``table`` has its rows, and others."""
    if not options.has_design:
        return series
    times = {roles.time for roles in layout.bands.values()}
    given = design.Design(
        covariates=options.covariates or "",
        subject_effects=options.effects_formula,
        subject_col="" if layout.subject is None else table.label(layout.subject),
        subjects=() if layout.subject is None else tuple(groups.ids_of(table, layout.subject)[1]),
        time_variable=next((n for n, column in layout.variables.items() if column in times), ""),
    )
    values = variables.read(table, layout.variables, options).set_axis(table.rows)
    return with_design(series, given, values[~values.index.duplicated()])
