"""Tables that are already in memory: pandas, astropy, Arrow, and mappings of arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ...data.arrays import as_times, unit_of
from ...data.clock import BARYCENTRIC, MJD, Clock
from ..table import Table


def as_table(source: Any) -> Table:
    columns: list[tuple[Any, Any]]
    if isinstance(source, pa.Table):
        return Table(source, np.arange(source.num_rows))
    if hasattr(source, "colnames"):
        columns = [(name, source[name]) for name in source.colnames]
    elif hasattr(source, "iloc"):
        frame = source.to_frame() if source.ndim == 1 else source
        columns = list(frame.items())
        for level, name in enumerate(frame.index.names):  # last, so that positions stay as shown
            index = frame.index.get_level_values(level)
            if name not in frame.columns and (name or index.dtype.kind != "i"):
                unnamed = "time" if index.dtype.kind in "fMm" else "__index_level_0__"
                columns.append((name or unnamed, index))
    elif isinstance(source, Mapping):
        columns = list(source.items())
    elif isinstance(source, np.ndarray) and source.dtype.names:
        columns = [(name, source[name]) for name in source.dtype.names]
    else:
        raise InputError(
            f"A {type(source).__name__} cannot be read. Give a path, a DataFrame or an astropy "
            "Table; for plain arrays, use fit(times, values, errors)."
        )
    converted = [_column(column) for _, column in columns]
    if len({len(array) for array, _ in converted}) != 1:
        raise InputError("The table needs columns, all of one length.")
    data = pa.Table.from_arrays([a for a, _ in converted], [str(name) for name, _ in columns])
    headed = [name for name, _ in columns] != list(range(len(columns)))
    units = {n: unit for n, (_, unit) in enumerate(converted)}
    clocks = {n: _clock(column) for n, (_, column) in enumerate(columns) if _is_time(column)}
    return Table(data, np.arange(data.num_rows), units=units, headed=headed, clocks=clocks)


def _clock(time: Any) -> Clock:
    """An astropy Time is read as MJD. Lightkurve's formats are the barycentric ones."""
    return Clock(MJD, "d", time.scale, BARYCENTRIC if time.format in ("bkjd", "btjd") else "")


def _is_time(column: Any) -> bool:
    return hasattr(column, "jd1") and hasattr(column, "mjd")


def _column(column: Any) -> tuple[pa.Array, str]:
    if hasattr(column, "jd1"):  # an astropy Time
        days, unit = as_times(column)
        return pa.array(days), unit
    try:
        if hasattr(column, "iloc") or hasattr(column, "get_level_values"):
            if column.dtype.kind not in "fiu" or getattr(column.dtype, "isnative", True):
                return pa.array(column, from_pandas=True), ""
            column = column.to_numpy()
        values = np.asarray(getattr(column, "unmasked", column))
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        mask = np.broadcast_to(getattr(column, "mask", False), values.shape)
        flat: Any = values.ravel()
        if values.dtype.kind == "S":
            flat = np.char.decode(flat, "latin-1")
        elif values.dtype == object:
            flat = [np.ma.filled(c, np.nan) if np.ma.isMaskedArray(c) else c for c in flat]
        array = pa.array(flat, mask=mask.ravel().copy())
        if values.ndim > 1:
            array = pa.FixedSizeListArray.from_arrays(array, int(np.prod(values.shape[1:])))
        return array, unit_of(column)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):  # mixed types, or objects
        return pa.array([str(cell) for cell in column], pa.string()), ""
