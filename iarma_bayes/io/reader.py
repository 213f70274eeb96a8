"""From a file as it was downloaded to one clean series."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.files import local_path, stem
from ..data import joint
from ..data.clock import Timing, agree
from ..data.series import Series
from .cleaning.selection import one_series
from .formats.containers import tables
from .meaning.roles import find_layout
from .options import Options, offsets
from .table import Table, joined


def read(source: Any, **options: Any) -> Series:
    """Read one series from a light curve or table, counting every row that is left out.

    Parameters
    ----------
    source : path, "-", open file, DataFrame, astropy Table or TimeSeries
        A table in any format of docs/files.md, compressed or not. A list of paths gives one band
        for each, named by its stem, with the first as the reference.
    bands : "all" or sequence of str, optional
        Read these bands for a joint fit. The first is the reference.
    instrument_col : str or int, optional
        Each label in this column gets its own offset and noise, within its band. "block" names
        blocks of rows whose times restart, and "none" says that they are all one.
    covariates : str, optional
        A formula of the table's columns, such as "dose + age * group". A left side, as in
        "log(y + 1) ~ dose", names the values and may transform them.
    subject_col : str or int, optional
        Each label in this column is an independent series, with its own random intercept.
    subject_effects : str, default "1"
        A formula for the random effects: "1 + age" adds a slope, and "0" leaves none.
    instruments : bool, default False
        The paths are instruments, and not bands.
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
    log : bool, default False
        Judge outliers by the logarithm of the values, for a fit with ``log=True``.
    match_radius : float, default 1
        Ids within this many arcseconds are one object.
    skip_bad_rows : bool, default False
        Leave out rows with the wrong number of cells or a negative error, and do not stop.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
        These three settle what a file leaves in doubt.
    time_offset : float, or one for each file, optional
        Added to the times, in place of any origin that the file states. Files whose origins are
        known are converted to the first one's without it.
    time_range : (start, end), optional
        Keep only the rows from start to end, both included. The ends are in the times as the
        series reports them, after any conversion and ``time_offset``. Either may be infinite, or a
        date if the origin of the times is known. An end without a time of day includes that day.
    units : str, optional
        The units of a file that states none: those of the times, and after a comma those of the
        values, as in "d,mag".
    time_unit, min_gap : float, optional
    limits : bool, default False
        As in `fit`.

    Raises
    ------
    InputError
        If the source is damaged, too large or ambiguous. The message names the option to give.
    """
    limits, instruments = bool(options.pop("limits", False)), options.pop("instruments", False)
    time_offset, log = options.pop("time_offset", None), bool(options.pop("log", False))
    if (chosen := Options(**options, screens_log=log)).redshift_col is not None:
        raise InputError("redshift_col is for catalogues. For one object, give fit its redshift.")
    listed = isinstance(source, list | tuple) and source
    if listed and all(isinstance(one, str | os.PathLike) for one in source):
        if len(source) > 1:
            return _files(source, chosen, instruments, time_offset).with_limits(limits)
        [source] = source
    if instruments:
        raise InputError(
            "--instruments is for several files. Within one, name a column with --instrument-col."
        )
    return _one(source, replace(chosen, time_offset=time_offset)).with_limits(limits)


def _one(source: Any, options: Options) -> Series:
    table = whole_table(source, options)
    return one_series(table, find_layout(table, options), options)


def _files(
    paths: Sequence[Any],
    options: Options,
    instruments: bool,
    time_offset: str | Sequence[float] | None,
) -> Series:
    """Files that share a stem keep their folder in their names, or else their whole path."""
    if len({os.path.abspath(local_path(path)) for path in paths}) < len(paths):
        raise InputError("One file is given twice. Give each once.")
    names, each = (
        [stem(Path(p).name) for p in paths],
        replace(options, time_unit=None, min_gap=None),
    )
    for longer in (lambda p: f"{Path(p).absolute().parent.name}/{stem(Path(p).name)}", os.fspath):
        counts = Counter(names)
        names = [n if counts[n] == 1 else longer(p) for n, p in zip(names, paths, strict=True)]
    shifts = [0.0] * len(paths) if time_offset is None else offsets(time_offset, len(paths))
    aligned = time_offset is not None
    named, loaded = {}, {}
    for name, path, shift in zip(names, paths, shifts, strict=True):
        own = replace(each, time_offset=shift)
        with _blamed_on(path):
            table = whole_table(path, own)
            layout = find_layout(table, own)
            named[name] = one_series(table, layout, replace(own, time_range=None))
        if options.time_range is not None:
            loaded[name] = path, table, layout, own
    if loaded:  # the range is on the clock that the files share, which is known only now
        timings = {n: Timing(s.source.clock, s.times[0], s.times[-1]) for n, s in named.items()}
        clock = agree(timings, aligned).clock
        for name, (path, table, layout, own) in loaded.items():
            with _blamed_on(path):
                named[name] = one_series(table, layout, replace(own, shared_clock=clock))
    return joint.from_named(named, instruments, options.time_unit, options.min_gap, aligned)


@contextmanager
def _blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in any InputError that does not already."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: " * (str(path) not in str(error)) + str(error)) from None


def whole_table(source: Any, options: Options) -> Table:
    if not (parts := list(tables(source, options))):
        raise InputError("The table has no rows. Check that the query found the object.")
    return joined(parts)
