"""The columns that a formula names, as numbers or as categories."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ...data.design import as_variables
from .. import cells
from ..options import Options
from ..table import Table
from . import dates

if TYPE_CHECKING:
    import pandas as pd

_MOST_NUMBERED = 10  # whole numbers among categories, as in the stages 1, 2, 3a and 3b


def read(
    table: Table, columns: Mapping[str, int], options: Options, categories: Collection[str] = ()
) -> "pd.DataFrame":
    """The ``columns`` by name. Dates become MJD, and those named in ``categories`` stay text."""
    import pandas as pd

    variables = {}
    for name, column in columns.items():
        is_declared = pa.types.is_dictionary(table.data.column(column).type)
        if name in categories or is_declared:
            variables[name] = _categories(table.data.column(column))
        elif dates.holds_dates(table, column):
            variables[name] = dates.times(table, *dates.parts(table, column), options)[0].values
        else:
            variables[name] = _numbers_or_categories(table, column, options)
    return as_variables(variables).reindex(pd.RangeIndex(table.rows.size))


def _numbers_or_categories(
    table: Table, column: int, options: Options
) -> "np.ndarray | pd.Categorical":
    numbers = cells.numbers(table, column, options.decimal)
    words = numbers.text | numbers.limit
    if not words.any():
        return numbers.values
    known = numbers.values[np.isfinite(numbers.values)]
    if known.size > 3 * words.sum() or np.unique(known).size > _MOST_NUMBERED or (known % 1).any():
        first = int(words.argmax())
        raise InputError(
            f"{table.label(column)} holds numbers, but row {table.rows[first]} has "
            f"{str(table.data.column(column)[first])[:40]!r}. Correct it, or empty the cell."
        )
    return _categories(table.data.column(column))


def _categories(column: pa.ChunkedArray) -> "pd.Categorical":
    """In the order that the column declares, or else in alphabetical order."""
    import pandas as pd

    codes, labels = cells.labels(column)
    # "None" is a usual category, as of a treatment.
    levels = sorted(s for s in labels if s.casefold() not in cells.MISSING - {"none"})
    if pa.types.is_dictionary(column.type):
        declared = cells.as_text(pa.chunked_array([column.combine_chunks().dictionary])).to_pylist()
        levels = [label for label in dict.fromkeys(declared) if label in levels]
    places = {label: code for code, label in enumerate(levels)}
    return pd.Categorical.from_codes(np.array([places.get(s, -1) for s in labels])[codes], levels)
