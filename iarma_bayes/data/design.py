"""The covariates and the subjects of a series, and their columns in the model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.text import listed
from . import formula
from .formula import INTERCEPT, Encoder

if TYPE_CHECKING:
    import pandas as pd

MISSING_COVARIATE, MISSING_SUBJECT = "missing covariate", "no subject"  # reasons to drop a row
_MOST_EFFECTS = 6


class Column(NamedTuple):
    """A column of the design. ``scale`` is its residual standard deviation, given the others."""

    label: str
    mean: float
    scale: float


@dataclass(frozen=True, eq=False)
class Design:
    """The formula of the ``covariates``, and that of the ``subject_effects``; "" if there is none.

    ``columns`` and ``effects`` are what they give. ``subjects`` has the label of each subject, by
    its number in `Rows.subjects`. ``table`` has the variables of the formulas in every row of the
    series, from which the formulas learn their categories and scales. ``time_variable`` names the
    one that is the series' own time. ``references`` names each reference category, as group=a.
    """

    covariates: str = ""
    columns: tuple[Column, ...] = ()
    subject_col: str = ""
    subjects: tuple[str, ...] = ()
    subject_effects: str = ""
    effects: tuple[Column, ...] = ()
    time_variable: str = ""
    references: tuple[str, ...] = ()
    table: "pd.DataFrame | None" = field(default=None, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:  # without the encoders, which are made again
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @property
    def variables(self) -> list[str]:
        return [] if self.table is None else list(self.table.columns)

    @property
    def categorical(self) -> list[str]:
        """The variables that are categories, and not numbers."""
        return [] if self.table is None else list(self.table.select_dtypes("category").columns)

    @cached_property
    def _encoders(self) -> tuple[Encoder | None, ...]:
        return tuple(
            Encoder(formula.parse(text), self.table) if text else None
            for text in (self.covariates, self.subject_effects)
        )

    def encode(self, table: "pd.DataFrame") -> tuple[np.ndarray, np.ndarray]:
        """The ``columns`` (T, P) and the ``effects`` (T, K) of new rows."""
        import pandas as pd

        table = table[self.variables].copy()
        for name in self.variables:
            if table[name].isna().any():
                row = int(table[name].isna().to_numpy().argmax())
                raise InputError(f"{name} is missing in row {row} of the new table. Fill it in.")
            is_text = table[name].dtype == "category"
            if name not in self.categorical and is_text:
                raise InputError(f"{name} was fitted as a number. Give numbers in the new table.")
            if self.table is not None and name in self.categorical:
                known = list(self.table[name].cat.categories)
                table[name] = table[name] if is_text else table[name].map(as_label)
                if {label.casefold() for label in known} <= {"true", "false"}:  # in any spelling
                    spelt = {label.casefold(): label for label in known}
                    table[name] = [spelt.get(cell.casefold(), cell) for cell in table[name]]
                if unseen := sorted(set(table[name]) - set(known)):
                    raise InputError(
                        f"The fitted data have no {name} {unseen[0]!r}, so it has no coefficient. "
                        f"Use one of {', '.join(known[:20])}."
                    )
                table[name] = pd.Categorical(table[name].astype(str), known)
        covariates, effects = (
            np.zeros((len(table), 0)) if encoder is None else _finite(encoder, encoder(table))
            for encoder in self._encoders
        )
        return covariates[:, 1:], effects

    def summary(self) -> dict[str, Any]:
        """The design as the JSON of a fit has it."""
        return {
            "covariates": self.covariates or None,
            "reference_categories": list(self.references),
            "subject_col": self.subject_col or None,
            "subject_effects": self.subject_effects or None,
        }


def as_variables(columns: Mapping[str, Any]) -> "pd.DataFrame":
    """Columns of equal length as floats, or else as categories of text. NaN marks missing cells."""
    import pandas as pd

    variables = {}
    for name, column in columns.items():
        if np.ndim(column) != 1:
            raise InputError(f"The covariate {name} must be a list with one entry for each row.")
        if not isinstance(column, pd.Series | pd.Categorical) and hasattr(column, "ndim"):
            column = np.ma.asarray(column).tolist()  # masked cells become None
        column = pd.Series(column).reset_index(drop=True).infer_objects()
        if column.dtype.kind in "Mm":
            raise InputError(
                f"The covariate {name} holds dates. Give it as a number, such as days."
            )
        if column.dtype.kind in "fiu":
            column = column.astype(float)
            variables[str(name)] = column.where(np.isfinite(column))
        else:
            variables[str(name)] = column.astype("category").cat.rename_categories(str)
    if len({len(column) for column in variables.values()}) > 1:
        raise InputError("The covariates differ in length. Give each one entry for each row.")
    return pd.DataFrame(variables)


def as_label(value: object) -> str:
    """A subject's id or a category as text, which is the same for 7 and for 7.0."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value))


def variables_of(covariates: str, subject_effects: str) -> list[str]:
    """The columns that the two formulas use, on the right of any ~."""
    texts = filter(None, (covariates, subject_effects))
    return list(dict.fromkeys(name for text in texts for name in formula.parse(text).variables))


def missing_warning(table: "pd.DataFrame", kept: np.ndarray) -> str:
    """A warning, if any of the rows that are otherwise ``kept`` lack a variable; or ""."""
    lacking = table.isna()[kept]
    if not (count := int(lacking.any(axis=1).sum())):
        return ""
    names = listed([name for name in table.columns if lacking[name].any()])
    return (
        f"{count} row(s) have no {names}, and were left out. That can bias the coefficients unless "
        "they are missing at random. Fill them in, or leave that column out of the formula."
    )


class DesignMatrices(NamedTuple):
    """A design, its columns for the rows of its table, and a ``note`` on reference categories."""

    design: Design
    covariates: np.ndarray | None
    effects: np.ndarray | None
    note: str


def build(given: Design, table: "pd.DataFrame") -> DesignMatrices:
    """Complete a design that has only its texts and subjects, from the variables of its rows."""

    table = table.reset_index(drop=True)
    for name in table.columns[table.dtypes == "category"]:
        table[name] = table[name].cat.remove_unused_categories()
    design, covariates, effects, note = replace(given, table=table), None, None, ""
    if given.covariates:
        if not (parsed := formula.parse(given.covariates)).has_intercept:
            raise InputError(
                "The model always has an intercept, mu. Take the 0 or the - 1 out of the formula."
            )
        encoder = Encoder(parsed, table)
        covariates = _finite(encoder, encoder.columns)[:, 1:]
        design = replace(design, columns=_checked_columns(encoder.labels[1:], covariates))
        if encoder.references:
            note = f"Categories are relative to {listed(encoder.references)}."
        for name in parsed.variables:
            if name in encoder.labels and _could_number_categories(table[name].to_numpy()):
                note += f" {name} is taken as a number; if it numbers categories, write C({name})."
        design = replace(design, references=tuple(encoder.references))
    if given.subject_effects:
        if (parsed := formula.parse(given.subject_effects)).response is not None:
            raise InputError('--subject-effects takes no ~. Write it like "1 + age".')
        encoder = Encoder(parsed, table)
        if len(encoder.labels) > _MOST_EFFECTS:
            raise InputError(f"A subject can have {_MOST_EFFECTS} random effects. Ask for fewer.")
        effects, first = _finite(encoder, encoder.columns), int(parsed.has_intercept)
        intercept = (Column(INTERCEPT, 1.0, 1.0),) if first else ()
        slopes = _checked_columns(encoder.labels[first:], effects[:, first:])
        design = replace(design, effects=intercept + slopes)
    return DesignMatrices(design, covariates, effects, note.strip())


def _could_number_categories(column: np.ndarray) -> bool:
    """Whether its distinct values are 1, 2, 3 and so on, up to at most 8."""
    distinct = np.unique(column).tolist()
    return 3 <= len(distinct) <= 8 and distinct == list(range(1, len(distinct) + 1))


def _finite(encoder: Encoder, columns: np.ndarray) -> np.ndarray:
    faults = ~np.isfinite(columns)
    if faults.any():
        k = int(faults.any(axis=0).argmax())
        raise InputError(
            f"{encoder.labels[k]} is infinite or undefined in {faults[:, k].sum()} row(s), as the "
            "logarithm of 0 would be. Change the formula, or remove those rows."
        )
    return columns


def _checked_columns(labels: list[str], columns: np.ndarray) -> tuple[Column, ...]:
    """Raises InputError if a column is constant, or is a combination of the earlier ones."""
    if not labels:
        return ()
    if len(set(labels)) < len(labels) or len(labels) >= len(columns):
        raise InputError("The formula repeats a term, or has more terms than rows. Use fewer.")
    means, sds = columns.mean(axis=0), columns.std(axis=0)
    if (constant := sds <= 1e-7 * abs(means)).any():
        raise InputError(
            f"{labels[constant.argmax()]} is the same in every row, so its coefficient cannot be "
            "told from the mean. Leave it out of the formula."
        )
    root = np.linalg.qr((columns - means) / sds / np.sqrt(len(columns)), "r")
    if (dependent := abs(np.diag(root)) < 1e-6).any():
        k = int(dependent.argmax())
        weights = np.linalg.solve(root[:k, :k], root[:k, k])
        others = listed([labels[j] for j in np.flatnonzero(abs(weights) > 1e-5)])
        raise InputError(
            f"{labels[k]} is collinear with {others}, so their coefficients cannot be told apart. "
            "Leave one of them out of the formula."
        )
    scales = sds / np.linalg.norm(np.linalg.inv(root), axis=1)
    return tuple(map(Column, labels, means.tolist(), scales.tolist()))
