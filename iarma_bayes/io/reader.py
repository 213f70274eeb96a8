"""From a file as it was downloaded to one clean series."""

from typing import Any

from ..base.errors import InputError
from ..data.series import Series
from .cleaning.selection import one_series
from .formats.containers import tables
from .meaning.roles import find_layout
from .options import Options
from .table import Table, joined


def read(source: Any, **options: Any) -> Series:
    """Read one series from a light curve or table, counting every row that is left out.

    Parameters
    ----------
    source : path, "-", open file, DataFrame, astropy Table or TimeSeries
        A table in any format of docs/files.md, compressed or not.
    time_col, value_col, error_col, band_col, object_col : str or int, optional
        A name, or a position from 0. They override what is recognised. "none" for ``band_col`` or
        ``object_col`` puts all bands or objects in one series. "low,high" for ``error_col`` names
        the two sides of an asymmetric error.
    band, object : str or int, optional
        Which to read, where there are several.
    table : str or int, optional
        Which HDU, sheet or nested column, where there are several.
    errors : bool, default True
        False ignores the measurement errors.
    keep_flagged : bool, default False
    clip : bool or float, default False
        Remove outliers beyond this many robust standard deviations (10 for True).
    match_radius : float, default 1
        Ids within this many arcseconds are one object.
    skip_bad_rows : bool, default False
        Leave out rows with the wrong number of cells or a negative error, and do not stop.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
        These three settle what a file leaves in doubt.
    time_unit, min_gap : float, optional
    limits : bool, default False
        As in `fit`.

    Raises
    ------
    InputError
        If the source is damaged, too large or ambiguous. The message names the option to give.
    """
    limits = options.pop("limits", False)
    chosen = Options(**options)
    table = whole_table(source, chosen)
    return one_series(table, find_layout(table, chosen), chosen).with_limits(bool(limits))


def whole_table(source: Any, options: Options) -> Table:
    if not (parts := list(tables(source, options))):
        raise InputError("The table has no rows. Check that the query found the object.")
    return joined(parts)
