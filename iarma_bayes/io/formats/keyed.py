"""Text formats whose columns are declared by keywords: QDP and SNANA."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from .. import names
from ..table import Table, text_columns
from .dialect import data_in

_READ = re.compile(r"(?im)^[ \t]*READ[ \t]+([ST])ERR?((?:[ \t]+\d+)+)")
_LIMITS = re.compile(r"(?i)upper[ _-]*limits?|(?<![a-z])UL(?![a-z])")
_SEPARATOR = -777  # SNANA's time for the row that ends an object


def _table(columns: list[str], rows: list[list[str]]) -> Table:
    return Table(text_columns(rows, columns), np.arange(len(rows)), decimal=".")


def _check_width(number: int, cells: list[str], width: int) -> None:
    if len(cells) != width:
        raise InputError(
            f"Line {number} has {len(cells)} of {width} cells. If the file is truncated, download "
            "it again; otherwise correct the line."
        )


def is_qdp(opening: str) -> bool:
    return "read" in opening.lower() and bool(_READ.search(opening))


def _declared(content: str, width: int) -> list[str]:
    """Names for the columns from the READ commands, which number vectors and not columns."""
    kinds = {
        int(n): kind.upper() for kind, listed in _READ.findall(content) for n in listed.split()
    }
    suffixes = {"": [""], "S": ["", "_err"], "T": ["", "_err_pos", "_err_neg"]}
    vectors = ["time", "value", *(f"vector_{n}" for n in range(3, width + 1))]
    return [v + s for n, v in enumerate(vectors, 1) for s in suffixes[kinds.get(n, "")]][:width]


def _whole_lines(content: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. One that ends in a hyphen is continued by the next."""
    begun = ""
    for number, line in enumerate(content.split("\n"), 1):
        if "!" not in line and line.rstrip().endswith("-"):
            begun += line.rstrip()[:-1] + " "
        else:
            yield number, begun + line
            begun = ""
    if begun:
        yield number, begun


def qdp(content: str) -> Table:
    """All the blocks as one table, with a column for the block and one that marks limits."""
    headers, title, count = list[list[str]](), "", 0
    rows: list[list[str]] = []
    blocks: list[str] = []
    for number, line in _whole_lines(content):
        text, _, comment = line.partition("!")
        cells = text.replace(",", " ").split()
        if cells and {cell.upper() for cell in cells} == {"NO"}:
            title, count = "", count + 1
        elif cells and data_in(cells[:1]):
            if blocks[-1:] == [title or str(count)]:
                _check_width(number, cells, len(rows[-1]))
            rows.append(["" if cell.upper() == "NO" else cell for cell in cells])
            blocks.append(title or str(count))
        elif not cells and comment.strip():
            words = re.split(r"\s*\t\s*|\s+(?![(\[])", comment.strip())
            if names.count_roles(words) > 1 and names.key(words[0]) in names.TIMES:
                headers.append(words)
            else:
                title = comment.strip()
    width = max(map(len, rows), default=0)  # some blocks can lack the last columns
    declared = _declared(content, width)
    widths = {len(row) for row in rows}
    header = max((words for words in headers if len(words) in widths), key=len, default=[])
    header += declared[len(header) :]
    for n, name in enumerate(declared[1:], 1):  # READ has the last word on what is an error
        stem = header[declared.index(name.partition("_err")[0])]
        known = names.error_of(names.key(header[n]), [names.key(stem)]) is not None
        if name.startswith("value_") and not known and not header[n].startswith(stem):
            header[n] = name.replace("value", stem)
    labels = {b: re.sub(r"(?i)\bdata\b", "", _LIMITS.sub("", b)).strip(" _-") for b in set(blocks)}
    marks = ([labels[b], str(int(bool(_LIMITS.search(b))))] for b in blocks)
    marked = [row + [""] * (width - len(row)) + mark for row, mark in zip(rows, marks, strict=True)]
    return _table([*header, "block", "upper_limit"], marked)


def is_snana(opening: str) -> bool:
    return "VARLIST:" in opening and bool(re.search(r"(?m)^[ \t]*VARLIST:", opening))


def snana(content: str) -> Table:
    header, name, rows = list[str](), "", []
    for number, line in enumerate(content.split("\n"), 1):
        word, _, rest = line.partition("#")[0].strip().partition(":")
        if word == "SNID":
            name = "".join(rest.split()[:1])
        elif word == "VARLIST":
            if header and header != rest.split():
                raise InputError(f"Line {number} lists other columns. Split the file there.")
            header = rest.split()
        elif word == "OBS":
            _check_width(number, rest.split(), len(header))
            rows.append([*rest.split(), name])
    return _table([*header, "object"], rows)


def parted(table: Table) -> Table:
    """SNANA's photometry of several objects, with a column that numbers them."""
    time = table.find(["mjd"])
    if time is None or not pa.types.is_floating(table.data.column(time).type):
        return table
    ends = table.data.column(time).to_numpy() == _SEPARATOR
    if not ends.any() or table.find(["fluxcal"]) is None:
        return table
    data = table.data.append_column("object", pa.array(np.cumsum(ends)))
    note = "Rows of -777 part the objects, which are numbered from 0 in the order of the HEAD file."
    whole = replace(table, data=data, numbered=True, notes=(*table.notes, note))
    return whole.take(np.flatnonzero(~ends))
