"""Tell a source's container from its content, and read it with the library that knows it."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ...data.clock import MJD
from .. import names
from ..options import Options
from ..table import MAX_ROWS, Table, check_size, choose
from . import aligned, frames, keyed, nested, records, stream, text, time_keywords

_BATCH_VALUES = 200_000
_FITS_TIMES = ("time", "t", "tstart", "tstop", "barytime")  # counted from the header's origin


def tables(source: Any, options: Options, limited: bool = True) -> Iterator[Table]:
    """The source in successive parts. Unless ``limited``, text and Parquet can be of any size."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "readline"):
        name = getattr(source, "name", "") if hasattr(source, "readline") else os.fspath(source)
        name = "standard input" if name == "-" else Path(str(name)).name
        with stream.opened(source, limited) as file:
            for part in _from_file(file, options, limited):
                yield replace(part, name=name)
    else:
        yield from nested.flattened([frames.as_table(source)], options)


def _from_file(file: Any, options: Options, limited: bool) -> Iterator[Table]:
    start = stream.head(file)
    encoding = stream.encoding_of(start, options.encoding)
    opening = start.decode(encoding, "replace").lstrip()
    if start.startswith(b"PAR1"):
        with explained("Parquet"):
            yield from nested.flattened(_parquet(stream.in_memory(file), options, limited), options)
    elif start.startswith(b"SIMPLE  ="):
        with explained("FITS"):
            yield from nested.flattened([_fits(stream.in_memory(file), options)], options)
    elif start.startswith(b"PK\x03\x04"):
        with explained("xlsx"):
            yield from _workbook(stream.in_memory(file), options)
    elif start.startswith(b"\x89HDF"):
        raise InputError(
            "This is an HDF5 or netCDF file. If it is a saved fit, use predict or load."
        )
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or locked Excel file. Save it as xlsx or CSV.")
    elif stream.is_binary(opening):
        raise InputError("The file is binary, not a table. Use text, FITS, Parquet or xlsx.")
    elif not opening:
        raise InputError("The file is empty. Check that the download worked.")
    elif re.match(r"(?s)(<.*)?<(\w+:)?VOTABLE", opening):
        with explained("VOTable"):
            yield from nested.flattened([_votable(file, encoding, options)], options)
    elif re.match(r"<[!?a-zA-Z]", opening):
        raise InputError(
            "The file is an HTML or XML page, not a table: probably a server's error or login "
            "page. Download the data again."
        )
    elif re.match(r'\{\s*"|\[\s*[\[{]', opening):
        with explained("JSON"):
            yield records.table(_whole_text(file, encoding), options)
    elif options.table is not None:
        raise InputError("A text file holds one table. Leave out --table.")
    elif opening.startswith("# %ECSV"):
        yield _astropy_text(file, encoding, "ECSV")
    elif _is_ipac(opening):
        yield _astropy_text(file, encoding, "IPAC")
    elif "Byte-by-byte Description" in opening and opening.startswith("Title:"):
        yield _astropy_text(file, encoding, "MRT")
    elif keyed.is_qdp(opening):
        yield keyed.qdp(_whole_text(file, encoding))
    elif keyed.is_snana(opening):
        yield keyed.snana(_whole_text(file, encoding))
    else:
        blocks = aligned.split_by_rule(stream.blocks(file, encoding, limited))
        yield from text.parse(blocks, options, limited)


def _is_ipac(opening: str) -> bool:
    """Up to four header lines between bars, over rows that have none."""
    lines = [line.strip() for line in opening.splitlines()] if "|" in opening else []
    barred = [line[0] == line[-1] == "|" for line in lines if line and line[0] != "\\"]
    return barred[:1] == [True] and not all(barred[:5])


@contextmanager
def explained(kind: str) -> Iterator[None]:
    """Parsers fail on damaged files in many ways, and warn about much that does no harm."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:120]
        raise InputError(
            f"The {kind} file is truncated or damaged ({reason}). Download it again."
        ) from error


def _whole_text(file: Any, encoding: str) -> str:
    return b"".join(block for block, _ in stream.blocks(file, encoding, True)).decode()


def _astropy_text(file: Any, encoding: str, kind: str) -> Table:
    from astropy.io import ascii

    content = _whole_text(file, encoding)
    check_size(content.count("\n") - 10_000)
    lines = content.split("\n")
    with explained(kind):
        if kind == "IPAC" and 0 < len(lines[-1].rstrip()) < min(
            len(s.rstrip()) for s in lines[-4:-1]
        ):
            raise ValueError("its last row is cut short")
        table = ascii.read(content.rstrip("\n").split("\n"), format=kind.lower(), guess=False)
        promised = table.meta.get("keywords", {}).get("RowsRetrieved", {}).get("value", 0)
        short = isinstance(promised, int) and len(table) < promised
        warning = (
            f"The file has {len(table)} rows, but its header says {promised}. Unless rows were "
            "removed on purpose, download it again."
        )
        return replace(frames.as_table(table), warnings=(warning,) * short)


def _has_times(columns: list[str]) -> bool:
    return any(names.key(name) in names.TIMES for name in columns)


def _likely(columns: dict[int, list[str]]) -> list[int]:
    return [n for n, found in columns.items() if _has_times(found)] or list(columns)


def _votable(file: Any, encoding: str, options: Options) -> Table:
    from astropy.io import votable

    content = re.sub(r"^\s*<\?xml.*?\?>", "", _whole_text(file, encoding)).lstrip()
    if re.search(r"<(\w+:)?STREAM[^>]*href|<!ENTITY", content):
        raise InputError("The VOTable refers to data kept elsewhere. Save it with the data inside.")
    document = votable.parse(io.BytesIO(content.encode()), verify="ignore")
    found = list(document.iter_tables())
    columns = {n: [field.name for field in one.fields] for n, one in enumerate(found)}
    chosen = found[choose([one.name or "" for one in found], _likely(columns), options.table)]
    systems = {}
    for system in document.iter_timesys():
        origin = {"MJD-origin": MJD, "JD-origin": 0.0}.get(system.timeorigin, system.timeorigin)
        if isinstance(origin, int | float):
            words = system.timescale or "", system.refposition or ""
            systems[system.ID] = time_keywords.of_keywords(origin, *words)
    stated = {
        n: systems[field.ref] for n, field in enumerate(chosen.fields) if field.ref in systems
    }
    return replace(frames.as_table(chosen.to_table(use_names_over_ids=True)), clocks=stated)


def _fits(file: Any, options: Options) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable
    from astropy.time import Time

    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    with fits.open(file, memmap=False) as hdus:
        kinds = fits.BinTableHDU | fits.TableHDU
        columns = {n: hdu.columns.names for n, hdu in enumerate(hdus) if isinstance(hdu, kinds)}
        number = choose([hdu.name for hdu in hdus], _likely(columns), options.table)
        if number not in columns:
            raise InputError(f"HDU {number} is not a table. Choose one of {list(columns)}.")
        hdu = hdus[number]
        check_size(hdu.header["NAXIS2"], hdu.size)
        if hdu.fileinfo()["datLoc"] + hdu.size > size:
            raise ValueError("it ends inside the table")
        header = {**hdus[0].header, **hdu.header}
        table = AstropyTable.read(hdu, unit_parse_strict="silent")
        units = {column.name: column.unit or "" for column in hdu.columns}
        for column in hdu.columns:
            if names.key(column.name) in _FITS_TIMES and not column.unit:
                units[column.name] = str(header.get("TIMEUNIT", ""))
            scale = str(column.coord_type).lower()
            if scale in Time.SCALES and table[column.name].shape[1:] == (2,):  # as astropy writes
                parts = np.ma.masked_invalid(np.asarray(table[column.name])).T
                table[column.name] = Time(*parts, format="jd", scale=scale)
        found = frames.as_table(table)
        relative = found.find_all(_FITS_TIMES)
        found = replace(
            found,
            clocks=dict.fromkeys(relative, time_keywords.of_fits_header(header)) | found.clocks,
            units={n: units.get(name, found.units[n]) for n, name in enumerate(found.names)},
            object=str(hdu.header.get("OBJECT") or hdus[0].header.get("OBJECT") or ""),
            preamble=f"TELESCOP = {header.get('TELESCOP')}",
        )
        return keyed.parted(found)


def _parquet(file: Any, options: Options, limited: bool) -> Iterator[Table]:
    from pyarrow import parquet

    reader = parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
    schema, meta = reader.schema_arrow, reader.metadata
    wanted = nested.needed(schema, options)
    groups = [meta.row_group(n) for n in range(meta.num_row_groups)]
    chunks = [[group.column(k) for k in range(group.num_columns)] for group in groups]
    roots = tuple(f"{name}." for name in wanted)
    used = [[c for c in group if f"{c.path_in_schema}.".startswith(roots)] for group in chunks]
    values = sum(max((chunk.num_values for chunk in group), default=0) for group in used)
    if limited:
        check_size(values, sum(chunk.total_uncompressed_size for group in used for chunk in group))
    if b"table_meta_yaml" in (schema.metadata or ()) and values <= MAX_ROWS:
        from astropy.table import Table as AstropyTable

        # Only astropy knows how it stored the times, units and masks.
        file.seek(0)
        yield frames.as_table(AstropyTable.read(file, format="parquet"))
        return
    size, start = max(1, _BATCH_VALUES * meta.num_rows // max(values, 1)), 0
    for batch in reader.iter_batches(size, columns=wanted, use_threads=False):
        yield Table(pa.Table.from_batches([batch]), start + np.arange(batch.num_rows))
        start += batch.num_rows


def _workbook(file: Any, options: Options) -> Iterator[Table]:
    import openpyxl

    archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("This is a zip archive, not an xlsx workbook. Unpack it, or save as xlsx.")
    check_size(size=sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = []
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
        rows = list(sheet.iter_rows(values_only=True))
        width, buffer = max(map(len, rows), default=0), io.StringIO()
        padded = ([*row, *[None] * (width - len(row))] for row in rows)
        csv.writer(buffer, lineterminator="\n").writerows(padded)
        sheets.append(buffer.getvalue().encode())
    read: dict[int, Table] = {}
    for number, content in enumerate(sheets):
        try:
            read[number] = next(text.parse([(content, False)], options))
        except InputError:
            continue  # a sheet of notes
    columns = {n: table.names for n, table in read.items()} or {0: []}
    number = choose([sheet.title for sheet in book.worksheets], _likely(columns), options.table)
    yield from [read[number]] if number in read else text.parse([(sheets[number], False)], options)
