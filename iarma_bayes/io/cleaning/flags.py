"""Rows that a survey, or a column named as a flag, marks as bad."""

import re

import numpy as np
import pyarrow as pa

from .. import cells
from ..meaning.surveys import Flag
from .ledger import Ledger


def _marked(ledger: Ledger, column: int, rule: Flag) -> np.ndarray:
    data = ledger.table.data.column(column)
    if rule.harmless:
        return _has_other_codes(data, rule.harmless)
    if rule.character is not None:
        codes, found = cells.labels(data)
        # A column that was read as numbers has lost its leading zeros.
        padded = [
            "" if cell.casefold() in cells.MISSING else cell.zfill(rule.width) for cell in found
        ]
        return np.array([cell[rule.character :][:1] not in ("", "0") for cell in padded])[codes]
    if rule.below > -np.inf:
        return ledger.numbers(column).values < rule.below
    levels = cells.levels(data)
    return levels.astype(np.int64) & rule.bits > 0 if rule.bits else levels > rule.above


def _has_other_codes(column: pa.ChunkedArray, harmless: tuple[str, ...]) -> np.ndarray:
    codes, found = cells.labels(column)
    lists = (re.split(r"[,;\s]+", re.sub(r"\.0\b|[][]", "", cell.casefold())) for cell in found)
    return np.array([bool({*listed} - {*harmless} - cells.MISSING) for listed in lists])[codes]


def drop_flagged(ledger: Ledger, flags: dict[int, Flag], trusted: bool) -> np.ndarray:
    """Returns the rows that a flag rules out, those already dropped included.

    Unless the flags are ``trusted``, as a survey's are, each must look like one.
    """
    table, keep, kept_anyway = ledger.table, ledger.keep, ledger.options.keep_flagged
    flagged, used = np.zeros(keep.size, dtype=bool), []
    for column, rule in sorted(flags.items()):
        marked, name = _marked(ledger, column, rule), table.label(column)
        if not trusted and (marked.all() or (cells.levels(table.data.column(column)) % 1).any()):
            ledger.notes.append(
                f"{name} does not look like a flag that is 0 for good rows: not used."
            )
        else:
            flagged |= marked
            used += [name] * bool((keep & marked).any())
    count = (flagged & keep).sum()
    if used and kept_anyway:
        ledger.notes.append(f"Kept {count} row(s) flagged by {', '.join(used)}.")
    elif used:
        ledger.drop("flagged", flagged)
        ledger.notes.append(f"Flagged by {', '.join(used)}; --keep-flagged keeps such rows.")
    return flagged & (not kept_anyway)
