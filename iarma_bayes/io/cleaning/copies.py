"""Rows in time order, without copies but with their replicates."""

import numpy as np

from .. import cells, names
from .ledger import Ledger


def in_order(
    ledger: Ledger, t: np.ndarray, y: np.ndarray, e: np.ndarray | None, used: set[int | None] | None
) -> np.ndarray:
    """The kept rows by time. Copies are dropped, since merging them would shrink their error.

    ``used`` has the columns with a role, or is None for a survey, which has no replicates.
    """
    order = np.flatnonzero(ledger.keep)
    kept = t[order]
    if (kept[1:] > kept[:-1]).all():
        return order
    order = order[np.argsort(kept)]
    same = np.diff(t[order]) == 0
    if not same.any():
        return order
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))
    tied = order[places]
    measured = [column[tied] for column in (e, y, t) if column is not None]
    others = [] if used is None else _other_cells(ledger, tied, used)
    rank = np.lexsort([tied, *others, *measured])
    order[places] = tied = tied[rank]
    alike = np.all([np.diff(column[rank]) == 0 for column in measured], axis=0)
    copies = np.all([alike, *(np.diff(column[rank]) == 0 for column in others)], axis=0)
    if used is not None and _by_chance(t[tied], y[tied], alike):
        copies[:] = False
    if count := int((alike & ~copies).sum()):
        ledger.notes.append(
            f"{count} row(s) repeat the time and value of another, and were kept as replicates. "
            "If they are copies, remove them."
        )
    marked = np.zeros(t.size, dtype=bool)
    marked[tied[1:]] = copies
    ledger.drop("duplicate", marked)
    return order[ledger.keep[order]]


def _other_cells(ledger: Ledger, rows: np.ndarray, used: set[int | None]) -> list[np.ndarray]:
    """Codes for what these rows hold in the columns that have no role, counters aside."""
    table = ledger.table
    others = (n for n, key in enumerate(table.keys) if n not in used and key not in names.COUNTERS)
    return [cells.labels(table.data.column(n).take(rows))[0] for n in others]


def _by_chance(t: np.ndarray, y: np.ndarray, alike: np.ndarray) -> bool:
    """Whether rows at one time mostly differ, in values so coarse that they recur elsewhere too."""
    distinct = y[np.append(True, ~alike)]
    replicated = alike.sum() < (np.diff(t) == 0).sum() / 2
    return bool(replicated and np.unique(distinct).size < 0.8 * distinct.size)
