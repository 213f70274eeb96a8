"""The one form that every container is read into."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..base.errors import InputError
from ..data.clock import Clock
from .names import key, keys_of, unit_in

MAX_ROWS = 10_000_000
MAX_BYTES = 2_000_000_000


def check_size(rows: int = 0, size: int = 0) -> None:
    """Refuse what is too large to be one series."""
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise InputError(
            f"The table is past the limit of {MAX_ROWS:,} rows or {MAX_BYTES / 1e9:g} GB "
            "(decompressed). Bin or split it; for many objects in CSV or Parquet, use catalog."
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Columns as the source has them, known by position. Any of them may be text.

    ``rows`` holds each row's number in the source. ``headed`` says whether the source names its
    columns, ``preamble`` is the text above them, and ``decimal`` the mark that its numbers show.
    ``skipped`` counts rows that could not be split into the columns, and ``clocks`` has what the
    container's keywords say about columns of times. Objects are ``numbered`` if the source gives
    them no ids, and ``empty`` if they have no rows. ``titles`` has each row that follows a comment
    or an empty line, with the text of the comment.
    """

    data: pa.Table
    rows: np.ndarray
    name: str = ""
    units: dict[int, str] = field(default_factory=dict)
    headed: bool = True
    preamble: str = ""
    decimal: str = ""
    object: str = ""
    notes: tuple[str, ...] = ()
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    clocks: dict[int, Clock] = field(default_factory=dict)
    numbered: bool = False
    empty: tuple[str, ...] = ()
    titles: dict[int, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        return self.data.column_names

    @cached_property
    def keys(self) -> list[str]:
        return keys_of(tuple(self.names)) if self.headed else [*map(str, range(len(self.names)))]

    def find(self, names: Iterable[str]) -> int | None:
        """The position of the first of ``names`` that is here, however it is spelled."""
        return next(iter(self.find_all(names)), None)

    def find_all(self, names: Iterable[str]) -> list[int]:
        """The positions of those of ``names`` that are here, in the order given."""
        return [self.keys.index(k) for k in map(key, names) if k in self.keys]

    def label(self, column: int) -> str:
        return self.names[column] if self.headed and self.names[column] else f"column {column}"

    def unit(self, column: int) -> str:
        """A whole number, such as a column's number or a date's offset, is no unit."""
        unit = self.units.get(column) or unit_in(self.names[column])
        return "" if unit.strip("+-−").replace(",", "").isdecimal() else unit

    def take(self, index: np.ndarray) -> "Table":
        return replace(self, data=self.data.take(index), rows=self.rows[index])

    def slice(self, start: int, stop: int) -> "Table":
        """These rows, without a copy."""
        return replace(self, data=self.data.slice(start, stop - start), rows=self.rows[start:stop])


def text_columns(rows: Sequence[Sequence[str]], names: Sequence[str]) -> pa.Table:
    columns = zip(*rows, strict=True) if rows else [[]] * len(names)
    return pa.table([pa.array(cells, pa.string()) for cells in columns], list(names))


def joined(parts: Sequence[Table]) -> Table:
    """Successive parts of one source as one table. A column that is text in any is text."""
    if len(parts) == 1:
        return parts[0]
    types = zip(*(part.data.schema.types for part in parts), strict=True)
    shared = [kinds[0] if len(set(kinds)) == 1 else pa.string() for kinds in types]
    tables = (
        pa.table([c.cast(k) for c, k in zip(part.data.columns, shared, strict=True)], part.names)
        for part in parts
    )
    return replace(
        parts[0],
        data=pa.concat_tables(tables),
        rows=np.concatenate([part.rows for part in parts]),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        titles={row: title for part in parts for row, title in part.titles.items()},
        skipped=dict(sum((Counter(part.skipped) for part in parts), Counter())),
    )


def choose(names: Sequence[str], likely: Sequence[int], wanted: str | int | None) -> int:
    """Which of a source's tables to read: the one ``wanted``, or else the only ``likely`` one."""
    if wanted is not None:
        folded = [name.casefold() for name in names]
        if str(wanted).casefold() in folded:
            return folded.index(str(wanted).casefold())
        if str(wanted).isdecimal() and int(wanted) < len(names):
            return int(wanted)
        raise InputError(f"There is no table {wanted!r}. Choose from {', '.join(names)} (--table).")
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise InputError("The file holds no table. Check that the download worked.")
    choices = ", ".join(names[n] or str(n) for n in likely)
    raise InputError(f"There are several tables: {choices}. Choose one with --table.")
