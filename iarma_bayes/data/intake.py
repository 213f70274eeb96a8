"""Check the arrays that a user gives, and account for each of their rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from . import design, formula, limits, losses, schedule
from .arrays import as_numbers, as_times, time_scale, unit_of
from .clock import MJD
from .design import Design
from .rows import Rows
from .source import Source
from .units import error_unit, unit_doubt

if TYPE_CHECKING:
    import pandas as pd


class GivenDesign(NamedTuple):
    """A ``design`` that is not yet built, its variables, and the number of each row's subject."""

    design: Design
    table: "pd.DataFrame"
    subjects: np.ndarray | None

    def with_time_variable(self, times: Any) -> Design:
        """The design, naming any variable that is just the ``times``."""
        t = as_times(times)[0]
        numeric = (name for name in self.table if self.table[name].dtype == float)
        alike = (name for name in numeric if np.array_equal(self.table[name], t, equal_nan=True))
        return replace(self.design, time_variable=next(alike, ""))


def checked_design(
    covariates: Any, text: str | None, subjects: Any, subject_effects: str | None
) -> GivenDesign | None:
    """From those arguments of `iarma_bayes.fit`; ``text`` is its ``formula``."""
    if covariates is None and subjects is None and text is None and subject_effects is None:
        return None
    import pandas as pd

    if subject_effects is not None and subjects is None:
        raise InputError("subject_effects needs subjects. Give the subject of each row as well.")
    if hasattr(covariates, "colnames"):
        covariates = {name: covariates[name] for name in covariates.colnames}
    if not isinstance(covariates, pd.DataFrame | Mapping | None):
        raise InputError(
            "covariates must be a DataFrame, or a dict of columns. Give a formula as formula=, or "
            "for a file use read(path, covariates=formula)."
        )
    columns = {} if covariates is None else {str(name): covariates[name] for name in covariates}
    text = " + ".join(f"`{name}`" for name in columns) if text is None else text
    if text and formula.parse(text).response is not None:
        raise InputError("The values are given already, so leave out the ~ and what precedes it.")
    effects = ""
    if subjects is not None:
        effects = "1" if subject_effects is None else subject_effects
    used = design.variables_of(text, effects)
    if absent := [name for name in used if name not in columns]:
        raise InputError(
            f"The formula uses {absent[0]}, which is not among the covariates "
            f"({', '.join(columns) or 'none were given'}). Add it to that table."
        )
    given, codes = Design(text, subject_effects=effects), None
    table = design.as_variables({name: columns[name] for name in used})
    if subjects is not None:
        if np.ndim(subjects) != 1:
            raise InputError("subjects must be a list with the subject of each row.")
        codes, labels = pd.factorize(pd.Series(subjects))
        name = str(getattr(subjects, "name", None) or "subject")
        given = replace(given, subject_col=name, subjects=tuple(map(design.as_label, labels)))
    if not used:
        table = table.reindex(pd.RangeIndex(0 if codes is None else codes.size))
    return GivenDesign(given, table, codes) if text or subjects is not None else None


def _mask(marks: Any, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool) if marks is None else np.asarray(marks)
    if mask.shape != (size,) or not (mask.dtype == bool or np.isin(mask, (0, 1)).all()):
        raise InputError(f"upper_limits must be True or False for each of the {size} values.")
    return mask.astype(bool)


def checked_rows(
    times: Any,
    values: Any,
    errors: Any,
    upper_limits: Any,
    magnitudes: bool | None,
    extra: GivenDesign | None = None,
) -> tuple[Rows, Source, Rows | None]:
    """The usable rows in order of time, their source, and any upper limits."""
    t, time_units = as_times(times)
    units = unit_of(values)
    y = as_numbers(values, "values")
    e = None if errors is None else as_numbers(errors, "errors", error_unit(units))
    if e is not None and e.ndim == 0:
        e = np.full(y.shape, e)
    for what, array in (("times", t), ("values", y), ("errors", e)):
        if array is not None and array.ndim != 1:
            raise InputError(
                f"The {what} must be one-dimensional, but have shape {array.shape}. "
                "Pass one series at a time."
            )
        if array is not None and array.size != t.size:
            raise InputError(
                f"There are {t.size} times but {array.size} {what}. The lengths must be equal."
            )
    usable = bounded = _mask(upper_limits, t.size)
    keep = np.isfinite(t) & np.isfinite(y) & (True if e is None else np.isfinite(e)) & ~bounded
    if e is not None and (negative := np.flatnonzero(keep & (e < 0))).size:
        raise InputError(
            f"The error in row {negative[0]} is negative ({e[negative[0]]:g}). Errors are "
            "standard deviations: correct it, or set it to NaN to leave the row out."
        )
    counts = {limits.REASON: int(bounded.sum()), "missing": int((~keep & ~bounded).sum())}
    subjects, doubts = None if extra is None else extra.subjects, list[str]()
    if extra is not None:
        if len(extra.table) != t.size or (subjects is not None and subjects.size != t.size):
            raise InputError(
                f"The covariates and subjects need one entry for each of {t.size} times."
            )
        doubts.append(design.missing_warning(extra.table, keep))
        faults = {design.MISSING_COVARIATE: extra.table.isna().any(axis=1).to_numpy()}
        if subjects is not None:
            faults[design.MISSING_SUBJECT] = subjects < 0
        for reason, fault in faults.items():
            counts[reason] = int((keep & fault).sum())
            keep, usable = keep & ~fault, usable & ~fault
    order = np.flatnonzero(keep)[np.argsort(t[keep], kind="stable")]
    doubts += [unit_doubt(errors, "errors", units), schedule.float32_doubt(t[order])]
    if subjects is not None:
        order = order[np.argsort(subjects[order], kind="stable")]
    doubts.append(limits.warning(counts[limits.REASON], t.size) if bounded.any() else "")
    doubts += losses.warnings(counts, order.size)
    scale = time_scale(times) if time_units else ""  # only dates have one
    source = Source(
        time_units=time_units,
        value_units=units,
        magnitudes=units.startswith("mag") if magnitudes is None else bool(magnitudes),
        dropped={reason: count for reason, count in counts.items() if count},
        warnings=list(filter(None, doubts)),
        time_scale=scale,
        time_origin=MJD if scale else None,
    )
    sides = bounded * limits.side(source.magnitudes)
    every = Rows.of(t, y, e, np.arange(t.size), sides, subjects=subjects)
    kept = every.take(order)
    return kept, source, limits.usable(every.take(usable), kept)
