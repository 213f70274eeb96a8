"""Tables with a whole light curve in each row, unrolled to one row for each measurement."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...base.errors import InputError
from ...data.design import variables_of
from .. import cells, names
from ..options import Options
from ..table import Table, choose

# Alert packets keep the latest detection apart from the earlier ones.
LATEST = {"prvDiaSources": "diaSource", "prv_candidates": "candidate"}
_TOP_LEVEL = "(top level)"
_BASE = {*names.OBJECTS, *names.BANDS, *names.RA, *names.DEC}


def _is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field") and not pa.types.is_map(kind)


def _members(kind: pa.DataType) -> list[str]:
    """The fields of a list of records, or of a record of lists."""
    if _is_list(kind) and pa.types.is_struct(kind.value_type):
        return [field.name for field in kind.value_type]
    if pa.types.is_struct(kind) and all(_is_list(field.type) for field in kind):
        return [field.name for field in kind]
    return []


def _nest(schema: pa.Schema, options: Options) -> tuple[str | None, list[str]]:
    """The column that holds the light curves (None in a flat table), and the others that could."""
    nests = {field.name: members for field in schema if (members := _members(field.type))}
    nests[_TOP_LEVEL] = [field.name for field in schema if _is_list(field.type)]
    times = {names.key(str(options.time_col)), *names.TIMES}
    timed = [name for name, found in nests.items() if times & {*names.keys_of(tuple(found))}]
    flat_times = any(names.key(field.name) in times for field in schema)
    likely = timed or ([] if flat_times else [name for name, members in nests.items() if members])
    if not likely:
        return None, []
    choices = list(nests)
    default = [name for name in likely if name in LATEST] or likely
    chosen = choices[choose(choices, [choices.index(name) for name in default], options.table)]
    return chosen, [name for name in likely if name != chosen]


def _base(schema: pa.Schema, options: Options) -> list[str]:
    """Columns with one value for each row that are repeated for each of its measurements."""
    named = options.object_col, options.band_col, options.instrument_col, options.redshift_col
    variables = variables_of(options.covariates or "", options.effects_formula)
    asked = {names.key(str(name)) for name in (*named, options.subject_col, *variables)}
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [
        field.name
        for field in schema
        if not pa.types.is_nested(field.type)
        and (names.key(field.name) in _BASE | asked or field.name in index or field.name[:1] == "_")
    ]


def needed(schema: pa.Schema, options: Options) -> list[str]:
    """The columns worth reading, which leaves out an alert's images."""
    nest, others = _nest(schema, options)
    if nest is None or nest == _TOP_LEVEL:
        return schema.names
    wanted = {nest, *others, LATEST.get(nest), *_base(schema, options)}
    return [name for name in schema.names if name in wanted]


def flattened(parts: Iterable[Table], options: Options) -> Iterator[Table]:
    """Each part with one row for each measurement, numbered in that order."""
    start = 0
    for part in parts:
        nest, others = _nest(part.data.schema, replace(options, table=_asked(part, options)))
        if nest is None:
            yield _vectors_as_bands(part, options)
            continue
        columns, parents = _unrolled(part.data, nest)
        own = names.keys_of(tuple(columns))  # Fink has cra for each row, and ra for the latest
        base = [name for name in _base(part.data.schema, options) if names.key(name) not in own]
        columns |= {name: part.data[name].take(parents) for name in base}
        ids = _ids(part, base, options)
        unnamed = not {*names.OBJECTS} & set(map(names.key, columns)) and not part.object
        labels = pa.chunked_array([part.rows]) if ids is None else part.data[ids]
        if unnamed:
            columns["object"] = labels.take(parents)
        bare = np.flatnonzero(np.bincount(parents, minlength=part.rows.size) == 0)
        empty = cells.as_text(labels.take(bare)).to_pylist()
        note = f"Read {nest}; --table can choose {' or '.join(others)}."
        units = {name: part.units.get(n, "") for n, name in enumerate(part.names)}
        clocks = {part.names[n]: clock for n, clock in part.clocks.items()}
        yield replace(
            part,
            data=pa.table(columns),
            rows=start + np.arange(parents.size),
            units={n: units.get(name, "") for n, name in enumerate(columns)},
            notes=(note,) if others else (),
            clocks={n: clocks[name] for n, name in enumerate(columns) if name in clocks},
            numbered=unnamed and ids is None,
            empty=tuple(empty if unnamed or ids else (f"row {n}" for n in empty)),
        )
        start += parents.size


def _vectors_as_bands(part: Table, options: Options) -> Table:
    """A table whose values are vectors, as eROSITA's rates are, with a row for each element.

    The new column "band" numbers the elements from 0. A table with plain values is unchanged.
    """
    kinds = part.data.schema.types
    sizes = {n: kind.list_size for n, kind in enumerate(kinds) if hasattr(kind, "list_size")}
    if not sizes:
        return part
    values = [n for n, key in enumerate(part.keys) if names.is_value(key)]
    if options.value_col is not None:
        wanted = names.key(str(options.value_col))
        values = [n for n, key in enumerate(part.keys) if wanted in (key, str(n))]
    if not values or not {*values} <= sizes.keys() or part.find(names.BANDS) is not None:
        return part
    size, count = sizes[values[0]], part.rows.size
    long = part.take(np.repeat(np.arange(count), size))
    data = long.data.append_column("band", pa.array(np.tile(np.arange(size), count)))
    for column in (n for n in sizes if sizes[n] == size):
        elements = part.data.column(column).combine_chunks().flatten()
        data = data.set_column(column, part.names[column], elements)
    note = f"{part.names[values[0]]} has {size} numbers in each row, read as bands numbered from 0."
    return replace(long, data=data, notes=(*part.notes, note))


def _ids(part: Table, base: list[str], options: Options) -> str | None:
    """The column that names the object of each light curve."""
    keys = {names.key(name): name for name in reversed(base)}
    known = (
        keys[key] for key in (names.key(str(options.object_col)), *names.OBJECTS) if key in keys
    )
    other = _BASE | {
        names.key(str(name)) for name in (options.instrument_col, options.redshift_col)
    }
    return next(known, next((name for name in base if names.key(name) not in other), None))


def _asked(part: Table, options: Options) -> str | int | None:
    """The --table option, unless it chose an HDU or the like and not a column."""
    known = str(options.table).casefold() in map(str.casefold, [*part.names, _TOP_LEVEL])
    return options.table if known else None


def _lengths(column: pa.Array) -> np.ndarray:
    return pc.list_value_length(column).fill_null(0).to_numpy()


def _unrolled(data: pa.Table, nest: str) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The measurements' columns, and the row that each measurement came from."""
    if nest == _TOP_LEVEL:
        lists = {f.name: data[f.name].combine_chunks() for f in data.schema if _is_list(f.type)}
    elif pa.types.is_struct((column := data[nest].combine_chunks()).type):
        lists = dict(zip(_members(column.type), column.flatten(), strict=True))
    else:
        return _from_records(data, nest)
    keys = dict(zip(lists, names.keys_of(tuple(lists)), strict=True))
    lead = next((name for name in lists if keys[name] in names.TIMES), next(iter(lists)))
    lengths = _lengths(lists[lead])
    # A row whose lists differ in length cannot be paired up: its cells in that column are missing.
    columns = {}
    for name, column in lists.items():
        own = _lengths(column)
        within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        index = np.repeat(np.cumsum(own) - own, lengths) + within
        columns[name] = column.flatten().take(
            pa.array(index, mask=np.repeat(own != lengths, lengths))
        )
    return columns, np.repeat(np.arange(data.num_rows), lengths)


def _from_records(data: pa.Table, nest: str) -> tuple[dict[str, pa.Array], np.ndarray]:
    column = data[nest].combine_chunks()
    if not _members(column.type):
        raise InputError(f"{nest} does not hold light curves. Choose another with --table.")
    parents = np.repeat(np.arange(data.num_rows), _lengths(column))
    records = pa.Table.from_struct_array(column.flatten())
    if LATEST.get(nest) in data.column_names:
        latest = pa.Table.from_struct_array(data[LATEST[nest]])
        records = pa.concat_tables([records, latest], promote_options="permissive")
        parents = np.append(parents, np.arange(data.num_rows))
        order = np.argsort(parents, kind="stable")
        records, parents = records.take(order), parents[order]
    return dict(zip(records.column_names, records.columns, strict=True)), parents
