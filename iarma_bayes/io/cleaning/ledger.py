"""The account of a table's rows while they are cleaned."""

import numpy as np

from ...data.source import Source
from .. import cells
from ..options import Options
from ..table import Table


class Ledger:
    """``keep`` marks the rows that remain. A row is counted under the first reason that applies."""

    def __init__(self, table: Table, options: Options, source: Source) -> None:
        self.table, self.options = table, options
        self.keep = np.ones(table.rows.size, dtype=bool)
        self.dropped, self.notes = dict(source.dropped), list(source.notes)
        self.warnings = list(source.warnings)

    def drop(self, reason: str, where: np.ndarray) -> int:
        if count := int(np.count_nonzero(where & self.keep)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.keep &= ~where
        return count

    def numbers(self, column: int) -> cells.Numbers:
        return cells.numbers(self.table, column, self.options.decimal)

    def named(self, name: str) -> np.ndarray | None:
        """The numbers in a survey's column, if it is there."""
        column = self.table.find([name]) if name else None
        return None if column is None else self.numbers(column).values
