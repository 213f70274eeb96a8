"""Delimited text into tables."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...base.errors import InputError
from ..names import BANDS, OBJECTS, key
from ..options import Options
from ..table import Table, check_size, text_columns
from .aligned import filled
from .dialect import IGNORED, Dialect, data_in, has_fraction, is_row, single_spaced, sniff
from .stream import LEGACY_NOTE

_ODD_STARTS = list(b' \t"#%!/\\`-=+|:,;')  # only such a line can be a comment or a rule
_MOST_TITLES = 1000  # more empty lines than this are double spacing


def parse(
    blocks: Iterable[tuple[bytes, bool]], options: Options, limited: bool = True
) -> Iterator[Table]:
    """One table for each block of whole lines."""
    wanted = [str(c) for c in (options.time_col, options.value_col) if c is not None]
    dialect, line, row, preamble = None, 0, 0, ""
    for text, stray in blocks:
        if dialect is None:
            dialect = sniff(text[: 2**20].decode(errors="ignore"), wanted)
            *above, text = text.split(b"\n", dialect.start)
            line, preamble = dialect.start, b"\n".join(above).decode()
            floats = _float_columns(dialect, options)
        body, commented, lines = _body(text, dialect)
        titles = _titles(text, body)
        if not row:
            titles.setdefault(0, preamble.rpartition("\n")[2].strip("#!% "))
        check_size(limited * (line + lines - 10_000))  # the header and comments are not rows
        data = _parse_clean(body, dialect, floats)
        if data is None and floats:
            data = _parse_clean(body, dialect, set())
        if data is None and dialect.delimiter == " ":
            *whole, last = text.decode().split("\n")  # an unfinished line may be cut short
            complete = len(last.split()) >= dialect.width
            mended = filled(whole + [last] * complete, is_row) + [last] * (not complete)
            body = _body("\n".join(mended).encode(), dialect)[0]
            data = _parse_clean(body, dialect, set())
        if data is None:
            data, kept, skipped = _parse_ragged(body.decode(), dialect, line, options.skip_bad_rows)
        else:
            kept, skipped = np.arange(data.num_rows), {}
        notes = {
            LEGACY_NOTE: stray and not options.encoding,
            f"Skipped {dialect.prose} line(s) of text above the table.": dialect.prose,
            "Rows that start with # were taken as comments.": commented,
        }
        yield Table(
            data.rename_columns(dialect.header or data.column_names),
            row + kept,
            units=dict(enumerate(dialect.units)),
            headed=bool(dialect.header),
            preamble=preamble,
            decimal=dialect.decimal,
            notes=tuple(note for note, applies in notes.items() if applies),
            skipped=skipped,
            titles={row + number: title for number, title in titles.items()},
        )
        row += len(kept) + sum(skipped.values())
        line += lines


def _float_columns(dialect: Dialect, options: Options) -> set[int]:
    """Columns to parse as numbers at once. Labels stay text: the id 701.10 is not 701.1."""
    asked = {key(str(name)) for name in (options.band_col, options.object_col, options.subject_col)}
    labels = {*BANDS, *OBJECTS, *asked}
    keys = [*map(key, dialect.header)] or [""] * dialect.width
    usable = (options.decimal or dialect.decimal) == "."
    return {n for n in dialect.fractional if usable and not {keys[n], str(n)} & labels}


def _body(text: bytes, dialect: Dialect) -> tuple[bytes, bool, int]:
    """The text with lines that are no rows left empty; if one looked like a row; the line count."""
    raw = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(raw == 10)
    starts = np.bincount(raw.take(np.append(0, ends + 1), mode="clip") if text else ends, None, 256)
    if dialect.header_line and starts[dialect.header_line.encode()[0]]:  # files joined end to end
        text = re.sub(b"(?m)^%s$" % re.escape(dialect.header_line.encode()), b"", text)
    commented = False
    if starts[_ODD_STARTS].any():
        commented = re.search(rb"(?m)^[ \t]*# ?\w*\d[\d.]*[,;\t ]+[-\d]", text) is not None
        text = re.sub(f"(?m)^{IGNORED}".encode(), b"", text)
    if dialect.delimiter == " ":
        text = single_spaced(text.decode()).encode()
    elif b'"' in text:
        text = re.sub(f'(?<=[{dialect.delimiter}]) +"'.encode(), b'"', text)
    return text, commented, ends.size


def _titles(text: bytes, body: bytes) -> dict[int, str]:
    """Each row of the `_body` that follows a line that is no row, with that line of ``text``."""
    if not 0 < body.count(b"\n\n") + body.startswith(b"\n") <= _MOST_TITLES:
        return {}
    titles, row = {}, 0
    for line, cells in zip(text.split(b"\n"), body.split(b"\n"), strict=False):
        if cells:
            row += 1
        elif line.strip() or row not in titles:
            titles[row] = line.decode().strip("#!% ")
    return titles


def _parse_clean(text: bytes, dialect: Dialect, floats: set[int]) -> pa.Table | None:
    """The quick way, for text whose rows all have the same number of cells."""
    types = {str(n): pa.float64() if n in floats else pa.string() for n in range(dialect.width)}
    if b'"' in text and text.count(b'"') % 2:
        return None
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=list(types), block_size=2**18),
            arrow_csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=b'"' in text),
            arrow_csv.ConvertOptions(column_types=types, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _parse_ragged(
    text: str, dialect: Dialect, first_line: int, skip: bool
) -> tuple[pa.Table, np.ndarray, dict[str, int]]:
    """Row by row: the table, the numbers of the rows in it, and the count of the others."""
    width, spaced = dialect.width, dialect.delimiter == " "
    reader = csv.reader(io.StringIO(text), delimiter=dialect.delimiter, strict=False)
    last = 0 if text.endswith("\n") else text.count("\n") + 1
    rows: list[list[str]] = []
    kept: list[int] = []
    skipped: Counter[str] = Counter()
    try:
        for number, cells in enumerate(filter(None, reader)):
            while len(cells) > width and not cells[-1].strip():
                cells.pop()
            fault = _fault(cells, width, spaced, reader.line_num == last)
            if len(cells) != width and _is_prose(cells, dialect):
                skipped["text line"] += 1
            elif fault and skip:
                skipped["malformed"] += 1
            elif fault:
                raise InputError(
                    f"Line {first_line + reader.line_num} has {len(cells)} of {width} cells, "
                    f"{fault}, or leave such rows out with --skip-bad-rows."
                )
            elif any(
                cell.count("\n") > 1 and data_in(cell.split(dialect.delimiter)) for cell in cells
            ):
                raise csv.Error
            else:
                rows.append(cells + [""] * (width - len(cells)))
                kept.append(number)
    except csv.Error:
        raise InputError(
            f"A quotation mark before line {first_line + reader.line_num} is never "
            "closed. Close it."
        ) from None
    data = text_columns(rows, [*map(str, range(width))])
    return data, np.array(kept, dtype=int), dict(skipped)


def _is_prose(cells: list[str], dialect: Dialect) -> bool:
    """Whether a line of the wrong width is text, and not a row with several words in a cell."""
    data = data_in([cell.strip() for cell in cells])
    if not data or dialect.delimiter != " ":
        return not data
    first = cells[dialect.fractional[0] :][:1] if dialect.fractional else []
    like_a_row = len(data) > 1 and any(map(has_fraction, first))
    return len(data) < len(cells) / 2 and not like_a_row


def _fault(cells: list[str], width: int, spaced: bool, unfinished: bool) -> str:
    """Why a row cannot be used, and the cure. Between separators, absent last cells are empty."""
    if len(cells) > width:
        return "which is too many. Quote cells that hold the separator"
    if len(cells) < width and unfinished:
        return "so the file looks truncated. Download it again"
    if len(cells) < width and spaced:
        return "and spaces do not show which is absent. Fill it with nan"
    return ""
