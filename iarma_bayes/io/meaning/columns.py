"""What the first rows of a table show about each column, and which ones the options name."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...base.errors import InputError
from ...data import formula
from ...data.design import variables_of
from .. import cells, names
from ..options import BLOCK, NONE, TEMPLATE, Options
from ..table import Table
from . import dates


class Columns:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.head = replace(table, data=table.data.slice(0, 1000), rows=table.rows[:1000])
        self.numbers, self.is_data = cache(self._numbers), cache(self._is_data)

    def _numbers(self, column: int) -> np.ndarray:
        """The column's numbers, or none if it is mostly words."""
        read = cells.numbers(self.head, column, self.options.decimal or self.table.decimal or ".")
        numbers = read.values[np.isfinite(read.values)]
        return numbers if numbers.size > read.text.sum() else numbers[:0]

    def _is_data(self, column: int) -> bool:
        return bool(self.numbers(column).size) or dates.holds_dates(self.head, column)

    def filled(self, column: int) -> float:
        """The share of the column's cells that are not empty, in rows from all over the table."""
        data = self.table.data.column(column)
        if len(data) > 1000:
            data = data.take(np.linspace(0, len(data) - 1, 1000).astype(int))
        if not cells.is_text(data):
            return float(np.isfinite(data.cast(pa.float64(), safe=False).to_numpy()).mean())
        codes, found = cells.labels(data)
        return float(
            np.array([cell.casefold() not in cells.MISSING for cell in found])[codes].mean()
        )

    @cached_property
    def implied(self) -> dict[str, str]:
        """The roles for which the options name a column that `blocks` has yet to add."""
        asked = {"band": self.options.band_col, "instrument": self.options.instrument_col}
        return {
            role: str(name)
            for role, name in asked.items()
            if name in (BLOCK, TEMPLATE) and name not in self.table.keys
        }

    def is_ordered(self, column: int) -> bool:
        steps = np.diff(self.numbers(column))
        return bool((steps > 0).all() or (steps < 0).all())

    def names_each_row(self, column: int) -> bool:
        """Whether a column that could name objects names measurements or images instead."""
        vague = not self.table.headed or self.table.keys[column] in ("id", "name", "sourceid")
        first = self.table.data.column(column)[:200_000]
        return vague and 1 < len(cells.labels(first)[1]) == len(first)

    @cached_property
    def labels(self) -> dict[int, list[str]]:
        """The columns of repeated words or numbers, with those. One alone counts too."""
        known, found = {*names.FLAGS, *names.LIMITS, *names.DETECTIONS, *names.TIMES}, {}
        for n, key in enumerate(self.table.keys):
            column = self.head.data.column(n)
            if key in known or pa.types.is_nested(column.type) or pa.types.is_null(column.type):
                continue
            if len(pc.unique(column)) <= len(column) / 2.5:
                words = [w for w in cells.labels(column)[1] if w.casefold() not in cells.MISSING]
                if words and not (
                    dates.holds_dates(self.head, n) or dates.holds_clock(self.head, n)
                ):
                    found[n] = words
        return found

    def listed(self, columns: Sequence[int]) -> str:
        """For a message. Columns without names are shown by their first cell."""
        table, shown = self.table, []
        labels = [table.label(column) for column in columns[:40]]
        for column, label in zip(columns, labels, strict=False):
            if not table.headed:
                label += f" ({str(table.data.column(column)[0])[:24]})"
            shown.append(label + f" (position {column})" * (labels.count(label) > 1))
        return ", ".join(shown) + ", …" * (len(columns) > 40)

    @cached_property
    def variables(self) -> dict[str, int]:
        """The columns that the formulas use, on the right of any ~."""
        used = variables_of(self.options.covariates or "", self.options.effects_formula)
        return {name: self._variable(name) for name in used}

    @cached_property
    def response(self) -> dict[str, int]:
        """The columns on the left of the formula's ~, if it has one."""
        text = self.options.covariates
        used = formula.parse(text).response_variables if text else ()
        if used and self.options.value_col is not None:
            raise InputError(
                "The left side of the formula names the values. Leave out --value-col."
            )
        return {name: self._variable(name) for name in used}

    def _variable(self, name: str) -> int:
        for spell in (str.strip, names.key):
            found = [n for n, other in enumerate(self.table.names) if spell(other) == spell(name)]
            if len(found) == 1 and self.table.headed:
                return found[0]
        raise InputError(
            f"The formula uses {name}, which is not one column of the table. The columns are: "
            f"{self.listed(range(len(self.table.names)))}. Put a name that has spaces "
            "between backticks."
        )

    def asked(self, role: str) -> int | None:
        wanted = getattr(self.options, f"{role}_col")
        if wanted is None and role == "value" and self.response:
            return next(iter(self.response.values()))
        if wanted is None or role in self.implied or (role, wanted) == ("instrument", NONE):
            return None
        return self._named(wanted, role)

    @cached_property
    def asked_errors(self) -> tuple[int, ...]:
        """One column, or the two sides of an asymmetric error with a comma between them."""
        wanted = self.options.error_col
        if isinstance(wanted, str) and wanted.count(",") == 1 and wanted not in self.table.names:
            return tuple(self._named(side, "error") for side in wanted.split(","))
        return () if wanted is None else (self._named(wanted, "error"),)

    def _named(self, wanted: str | int, role: str) -> int:
        """The column that an option names: exactly, or loosely, or by its position."""
        table = self.table
        if isinstance(wanted, str):
            for spell in (str.strip, lambda name: name.strip().casefold(), names.key):
                found = [n for n, name in enumerate(table.names) if spell(name) == spell(wanted)]
                if len(found) == 1:
                    return found[0]
                if found:
                    raise InputError(
                        f"{wanted!r} names several columns, at positions {found}. Give "
                        f"--{role}-col one of those positions."
                    )
        if str(wanted).isdecimal() and int(wanted) < len(table.names):
            return int(wanted)
        raise InputError(
            f"There is no column {wanted!r}. Give --{role}-col a position from 0 or one of: "
            f"{self.listed(range(len(table.names)))}."
        )
