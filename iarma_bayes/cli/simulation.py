"""The table that ``iarma-bayes simulate`` writes."""

import csv
import inspect
import io
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..api.simulation import campaign_times, simulate
from ..base.errors import InputError, check_count
from ..base.limits import check_times
from ..base.text import printable, spreadsheet_safe
from ..data.series import Series
from ..io.cleaning.selection import one_series
from ..io.meaning import groups
from ..io.meaning.roles import find_layout
from ..io.options import ALL, Options
from ..io.reader import read, whole_table

_IARMA_DEFAULTS: dict[str, Any] = {"phi": 0.5, "theta": 0.5, "sigma2": 1.0}
_MODEL = ("model", "tau", "sd", "lag", "width")
_NOISE = ("error_scale", "jitter", "noise", "nu", "log", "limits")
_WITHOUT_OPTION = ("skew", "loading", "own_tau")  # arguments of simulate that --set gives


def as_csv(arguments: Namespace) -> str:
    rng = np.random.default_rng(arguments.seed and check_count("seed", arguments.seed, 0))
    parameters: dict[str, Any] = _given(arguments, _MODEL) | _set_parameters(arguments.set or [])
    is_plain = not parameters and arguments.bands is None
    parameters |= _given(arguments, _IARMA_DEFAULTS)
    if is_plain:
        parameters = _IARMA_DEFAULTS | parameters
    times, unit = _times(arguments, is_plain, rng)
    options = {"mu": arguments.mu, "errors": arguments.error, "time_unit": unit, "seed": rng}
    drawn = simulate(times, **parameters, **options, **_given(arguments, _NOISE))

    if isinstance(drawn, Series):
        columns = _columns(drawn)
        is_limit = drawn.measurements.sides != 0
        _note_reference(list(drawn.bands))
    else:
        values = np.asarray(drawn)
        columns = {"time": np.asarray(times).tolist(), "value": values.tolist()}
        if arguments.error is not None:
            columns["error"] = [arguments.error] * values.size
        is_limit = values <= (-np.inf if arguments.limits is None else arguments.limits)
    if arguments.limits is not None:
        columns["upper_limit"] = is_limit.astype(int).tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _set_parameters(options: list[dict[str, float]]) -> dict[str, float]:
    """Combine the repeated --set options."""
    parameters: dict[str, float] = {}
    for name, value in (pair for option in options for pair in option.items()):
        if name in parameters:
            raise InputError(f"--set names {name} twice. Give it one value.")
        if name in inspect.signature(simulate).parameters and name not in _WITHOUT_OPTION:
            raise InputError(
                f"--set is for parameters without an option of their own, and not for {name}. See "
                "iarma-bayes simulate --help."
            )
        parameters[name] = value
    return parameters


def _times(
    arguments: Namespace, is_plain: bool, rng: np.random.Generator
) -> tuple[np.ndarray | dict[str, np.ndarray] | Series, float | None]:
    """The ``times`` and the ``time_unit`` to simulate with.

    A command that ``is_plain``, with no bands and no model but φ, θ and σ², takes only the times
    of a file, as it has in every release.
    """
    unit, seasons = arguments.time_unit, _given(arguments, ("season", "seasons"))
    if seasons and arguments.cadence is None:
        raise InputError("--season and --seasons need the days between visits. Give --cadence too.")
    if arguments.times:
        choice = _given(arguments, ("band", "bands", "object"))
        if is_plain:
            return read(arguments.times, **choice).times, unit
        return _every_band(arguments.times, Options(**choice)), unit
    if _given(arguments, ("band", "object")) or arguments.bands == ALL:
        raise InputError(
            "--band, --bands all and --object choose within the file of --times. Give that too."
        )
    if arguments.cadence is not None:
        times = campaign_times(arguments.cadence, **seasons)
    else:
        unit = 1.0 if unit is None else unit
        check_times(arguments.n)
        gaps = 1 + rng.exponential(size=check_count("n", arguments.n, 1) - 1)
        times = unit * np.append(0, np.cumsum(gaps))
    if arguments.bands is None:
        return times, unit
    bands = [band.strip() for band in arguments.bands.split(",")]
    if not all(bands) or len(set(bands)) < len(bands):
        raise InputError(f"--bands must name each band once, as in g,r; not {arguments.bands!r}.")
    return dict.fromkeys(bands, times), unit


def _every_band(path: str, options: Options) -> Series:
    """The series in a file, with all its bands unless the ``options`` choose among them."""
    table = whole_table(path, options)
    is_chosen = options.band is not None or options.bands is not None
    if not is_chosen and len(groups.bands(table, find_layout(table, options))) > 1:
        options = replace(options, bands=ALL)
    return one_series(table, find_layout(table, options), options)


def _columns(series: Series) -> dict[str, list[Any]]:
    rows, columns = series.measurements, {}
    columns["time"] = rows.times.tolist()
    bands = [spreadsheet_safe(channel.band) for channel in series.source.channels]
    if rows.channels is not None and any(bands):
        columns["band"] = [bands[channel] for channel in rows.channels]
    columns["value"] = rows.values.tolist()
    if rows.errors is not None:
        columns["error"] = rows.errors.tolist()
    return columns


def _note_reference(bands: list[str]) -> None:
    """--bands all reads bands in order of name, which may put another one first."""
    if bands[0] != min(bands):
        note = f"To keep {bands[0]} as the reference, fit this with --bands {','.join(bands)}."
        print(printable(note), file=sys.stderr)
