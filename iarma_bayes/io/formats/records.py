"""JSON, in which the measurements are a list of records or a set of lists, at any depth."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ...data.clock import MJD, Clock
from .. import names
from ..options import Options
from ..table import Table, check_size, choose
from .nested import LATEST

Record = dict[str, Any]
# Brokers keep these apart from the detections that they belong with.
_WITH = {latest: earlier for earlier, latest in LATEST.items()} | {
    "non_detections": "detections",
    "prv_nondetections": "prv_candidates",
}
_USUAL = {"candidates", *_WITH.values()}
_INHERITED = {*names.OBJECTS, *names.BANDS} - {"id", "name", "source"}
_FERMI_EPOCH = 51910 + 64.184 / 86400  # the MJD, in TT, of mission time 0


def table(content: str, options: Options) -> Table:
    document = _parsed(content)
    if (
        isinstance(document, dict)
        and {"flux", "flux_error", "flux_upper_limits"} <= document.keys()
    ):
        return _fermi(document)
    found: dict[str, list[Record]] = defaultdict(list)
    for name, record in _records(document, "(top level)", {}):
        found[_WITH.get(name, name)].append(record)
    if not found:
        raise InputError(
            "The JSON holds no list of measurements: it may be a server's error. Check that the "
            "download worked."
        )
    kinds = list(found)
    lists = [name for name in kinds if len(found[name]) > 1] or kinds
    timed = [name for name in lists if _is_timed(found[name][0], options)] or lists
    likely = [name for name in timed if name in _USUAL] or timed
    chosen = kinds[choose(kinds, [kinds.index(name) for name in likely], options.table)]
    others = [name for name in timed if name != chosen]
    note = f"Read {chosen}; --table can choose {' or '.join(others)}."
    return replace(_as_table(found[chosen]), notes=(note,) * bool(others))


def _parsed(content: str) -> Any:
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in content.split("\n") if line.strip()]


def _is_timed(record: Record, options: Options) -> bool:
    keys = {names.key(str(name)) for name in record}
    wanted = {names.key(str(options.time_col)), *names.TIMES}
    return bool(keys & wanted) or any(re.search("jd|time|date", key) for key in keys)


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _records(node: Any, name: str, above: Record) -> Iterator[tuple[str, Record]]:
    """Every record under ``node``, with the name of its list and the ids of what holds it."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, list) and len(item) > 1 and all(map(_is_plain, item)):
                yield name, dict(enumerate(item)) | above  # type: ignore[misc]
            else:
                yield from _records(item, name, above)
    elif isinstance(node, dict):
        own = {key: value for key, value in node.items() if _is_plain(value)}
        above = above | {k: v for k, v in own.items() if names.key(k) in _INHERITED}
        if len(own) > 1:
            yield name, above | own
        if rows := _rows_of(node):
            yield from ((name, above | row) for row in rows)
        else:
            for key in (key for key in node if key not in own):
                yield from _records(node[key], key, above)


def _rows_of(node: Record) -> list[Record]:
    """The rows of a table that is given by columns, or as pandas writes it."""
    header = node.get("columns")
    if isinstance(header, list) and all(map(_is_plain, header)) and "data" in node:
        return [dict(zip(header, row, strict=True)) for row in node["data"]]
    columns = {
        key: dict(enumerate(cells)) if isinstance(cells, list) else cells
        for key, cells in node.items()
        if isinstance(cells, list) or (isinstance(cells, dict) and "".join(cells).isdecimal())
    }
    columns = {k: c for k, c in columns.items() if len(c) > 1 and all(map(_is_plain, c.values()))}
    rows = max(columns.values(), key=len, default={}).keys()
    columns = {key: cells for key, cells in columns.items() if cells.keys() == rows}
    return [{key: c[row] for key, c in columns.items()} for row in rows if len(columns) > 1]


def _column(cells: list[Any]) -> pa.Array:
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):  # mixed types, or ids past 64 bits
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _as_table(records: list[Record]) -> Table:
    check_size(len(records))
    keys = list(dict.fromkeys(key for record in records for key in record))
    headed = isinstance(keys[0], str)
    keys = keys if headed else [key for key in keys if isinstance(key, int)]
    columns = [_column([record.get(key) for record in records]) for key in keys]
    return Table(pa.table(columns, [*map(str, keys)]), np.arange(len(records)), headed=headed)


def _fermi(document: Record) -> Table:
    """The Fermi-LAT repository's lists of [time, value] and of [time, low, high]."""
    fields = {
        "flux": ["flux"],
        "flux_error": ["flux_low", "flux_high"],
        "flux_upper_limits": ["flux_ul"],
        "ts": ["ts"],
        "photon_index": ["photon_index"],
        "fit_convergence": ["fit_convergence"],
    }
    bins: dict[float, Record] = defaultdict(dict)
    for key, columns in fields.items():
        for time, *cells in document.get(key, ()):
            bins[time] |= dict(zip(columns, cells, strict=True))
    blank = dict.fromkeys(name for columns in fields.values() for name in columns)
    rows = [{"mjd": _FERMI_EPOCH + t / 86400, "met": t} | blank | bins[t] for t in sorted(bins)]
    if not rows:
        raise InputError("The table has no rows. Check that the query found the object.")
    note = "The column mjd was made from the mission seconds, which --time-col met keeps."
    return replace(_as_table(rows), notes=(note,), clocks={0: Clock(MJD, "d", "tt")})
