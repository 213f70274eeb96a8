"""A file of new times, covariates and subjects, at which to predict from a fitted series."""

from typing import Any

import numpy as np

from ..base.errors import InputError
from ..data.clock import MJD, Clock, converted
from ..data.design import Design
from ..data.series import Series
from . import cells
from .meaning import dates, variables
from .options import Options
from .table import Table


def columns(table: Table, series: Series, options: Options) -> dict[str, Any]:
    """The columns that `Fit.predict` takes. They must have the names that the fitted file had.

    Those that the model does not use are None.
    """
    design, names = series.design or Design(), table.names
    fitted_time = series.source.time_column
    time = next((names.index(name) for name in (fitted_time, "time") if name in names), None)
    if time is None:
        raise InputError(f"The table of --at needs its times in a column {fitted_time}.")
    numbers, are_dates = dates.times(table, *dates.parts(table, time), options)
    times = numbers.values
    if are_dates:
        if series.source.time_origin is None:
            raise InputError("The fitted times are plain numbers. Give the new ones in that way.")
        times = converted(times, Clock(MJD, "d", "utc"), series.source.clock)
    used = [name for name in design.variables if name in names and name != design.time_variable]
    categories = [name for name in used if name in design.categorical]
    read = variables.read(table, {name: names.index(name) for name in used}, options, categories)
    found: dict[str, Any] = {name: None for name in names if name not in (fitted_time, "subject")}
    found |= {name: read[name] for name in used} | {"time": times}
    subject = next((name for name in (design.subject_col, "subject") if name in names), None)
    if subject is not None and series.subjects is not None and subject not in used:
        codes, labels = cells.labels(table.data.column(names.index(subject)))
        found[subject] = np.array(labels)[codes]
    return found
