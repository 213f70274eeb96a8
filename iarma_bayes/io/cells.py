"""Columns of any type into numbers, flags and labels, saying which cells could not be read."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..base.errors import InputError
from .names import DETECTION_CELLS, LIMIT_CELLS
from .table import Table

MISSING = frozenset(
    ["", "nan", "-nan", "null", "none", "na", "n/a", "#n/a", "<na>", "nat", "indef", "masked"]
) | {"-", "--", "---", "...", "…", "–", "—", "?", "\\n"}
_FALSE = MISSING | {"false", "f", "no", "n", "good", "g", "ok", "valid"}
_FLOAT = pa.float64()
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal mark, or thousands?
PLUS_MINUS = r"\s*(?:±|\+/?-)\s*"
_WITH = {
    mark: re.compile(rf"[-+]?([1-9]\d{{0,2}}([{group}' ]\d{{3}})+|\d*)([{mark}]\d*)?(e[-+]?\d+)?")
    for mark, group in (".,", ",.")
}


class Numbers(NamedTuple):
    """``values`` is NaN where a cell is empty, a ``limit`` such as <5, or other ``text``."""

    values: np.ndarray
    limit: np.ndarray
    text: np.ndarray


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most of these cells show beyond doubt, or ""."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        if not _EITHER.fullmatch(cell):
            for mark in votes:
                votes[mark] += mark in cell and bool(_WITH[mark].fullmatch(_tidy(cell)))
        if max(votes.values()) > 50 + min(votes.values()):
            break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).casefold().replace("−", "-").strip()
    return re.sub(r"(?<=\d)d(?=[-+]?\d)", "e", cell)  # Fortran's exponent


def is_text(column: pa.ChunkedArray) -> bool:
    kind = column.type
    return not (
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        cells = column.to_pylist()
        text = (c.decode("latin-1") if isinstance(c, bytes) else str(c) for c in cells)
        return pa.chunked_array([pa.array(text, pa.string())])


def _floats(column: pa.ChunkedArray) -> np.ndarray:
    return (column if column.type == _FLOAT else column.cast(_FLOAT, safe=False)).to_numpy()


def numbers(table: Table, position: int, decimal: str | None = None) -> Numbers:
    """A column as numbers. ``decimal`` is the user's word on cells such as 1,234."""
    column, none = table.data.column(position), np.zeros(table.rows.size, dtype=bool)
    mark = decimal or table.decimal
    if not is_text(column) or (mark != "," and pa.types.is_string(column.type)):
        try:
            return Numbers(_floats(column), none, none)
        except pa.ArrowInvalid:
            pass
    text = as_text(column)
    if has_errors(table, position):
        text = pc.replace_substring_regex(text, f"{PLUS_MINUS}.*", "")
    points, commas = (pc.any(pc.match_substring(text, m)).as_py() for m in ".,")
    if mark == "," and not points:
        text = pc.replace_substring(text, ",", ".")
    plain = pc.match_substring_regex(text, _PLAIN)
    if points and mark == ",":
        plain = pc.and_not(plain, pc.match_substring(text, "."))
    values = _floats(pc.if_else(plain, text, None)).copy()
    odd = np.flatnonzero(~plain.to_numpy())
    codes, cells = labels(text.take(odd))
    if commas or mark == ",":
        mark = decimal or decimal_mark(text[:1000].to_pylist()) or "." * (mark == ".")
    read = np.array([_number(cell, mark, table.label(position)) for cell in cells]).reshape(-1, 3)
    limit, words = none.copy(), none.copy()
    values[odd], limit[odd], words[odd] = read[codes].T
    return Numbers(values, limit, words)


def has_errors(table: Table, position: int) -> bool:
    """Whether the column has cells such as 17.2 ± 0.1."""
    column = table.data.column(position)
    pattern = rf"\d{PLUS_MINUS}[\d.,]"
    return is_text(column) and bool(
        pc.any(pc.match_substring_regex(as_text(column[:1000]), pattern)).as_py()
    )


def own_errors(table: Table, position: int, decimal: str | None) -> np.ndarray:
    """What follows the ± in each cell."""
    text = as_text(table.data.column(position))
    after = pc.replace_substring_regex(text, f"^.*?({PLUS_MINUS}|$)", "", max_replacements=1)
    data = table.data.set_column(position, table.names[position], after)
    return numbers(replace(table, data=data), position, decimal).values


def _number(original: str, mark: str, name: str) -> tuple[float, bool, bool]:
    cell = _tidy(original)
    if cell in MISSING or cell.lstrip("+-") in ("inf", "infinity"):
        return math.nan, False, False
    if cell[0] in "<>≤≥":
        return math.nan, True, False
    if not mark and _EITHER.fullmatch(cell):
        raise InputError(
            f"{original!r} in {name} could have a decimal mark or a thousands mark. Give the "
            "decimal mark with --decimal . or --decimal ,"
        )
    for trial in ",." if mark == "," else ".,":
        if _WITH[trial].fullmatch(cell):
            try:
                return float(re.sub(rf"[^-+\de{trial}]", "", cell).replace(",", ".")), False, False
            except ValueError:
                break
    return math.nan, False, True


def labels(column: pa.ChunkedArray) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and the text of each code. A null is ""."""
    if pa.types.is_integer(column.type) and len(column) and not column.null_count:
        whole = column.to_numpy()
        if (whole == whole[0]).all():  # as an id is, among one object's rows
            return np.zeros(whole.size, dtype=np.int32), [str(whole[0])]
    plain = column if pa.types.is_string(column.type) and not column.null_count else as_text(column)
    if len(plain) and pc.all(pc.equal(plain, plain[0])).as_py():
        codes, found = np.zeros(len(plain), dtype=np.int32), [plain[0].as_py()]
    else:
        encoded = plain.dictionary_encode().combine_chunks()
        codes, found = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    return relabelled(codes, [unicodedata.normalize("NFC", cell.strip()) for cell in found])


def relabelled(codes: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The same rows, with one code for each distinct name."""
    distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
    if len(distinct) == len(names):
        return codes, names
    return np.array([distinct[name] for name in names], dtype=int)[codes], list(distinct)


def levels(column: pa.ChunkedArray) -> np.ndarray:
    """A flag column as sizes: 0 where it is clear or empty, and 1 for true or any other word."""
    if not is_text(column):
        return np.abs(np.nan_to_num(_floats(column)))
    codes, cells = labels(column)

    def level(cell: str) -> float:
        cell = _tidy(cell).replace(",", ".")
        return abs(float(cell)) if re.match(_PLAIN, cell) else float(cell not in _FALSE)

    return np.array([level(cell) for cell in cells])[codes]


def limit_marks(column: pa.ChunkedArray) -> np.ndarray | None:
    """Which cells say "UL" or the like, if all the others say "det" or the like; or else None."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return None
    codes, found = labels(column)
    words = [re.sub(r"[\s_-]", "", cell.casefold()) for cell in found]
    is_band = {*words} <= {"u", ""}
    if is_band or not LIMIT_CELLS & {*words} or not {*words} <= LIMIT_CELLS | DETECTION_CELLS:
        return None
    return np.array([word in LIMIT_CELLS for word in words])[codes]


def bounds(table: Table, position: int, rows: np.ndarray, decimal: str | None) -> np.ndarray:
    """(2, len(rows)): the level in each cell such as <5, and −1 for < or +1 for >."""
    codes, cells = labels(table.data.column(position).take(rows))
    mark, name = decimal or table.decimal or ".", table.label(position)
    read = [
        (_number(cell.lstrip("<>≤≥= "), mark, name)[0], 1 if cell[0] in ">≥" else -1)
        for cell in map(_tidy, cells)
    ]
    return np.array(read, dtype=float).reshape(-1, 2)[codes].T
