"""Tables of fixed width, in which only the alignment shows which cells are empty."""

import re
from collections.abc import Callable

import numpy as np

_CELL = re.compile(r"\S+")


def filled(lines: list[str], is_row: Callable[[str], bool]) -> list[str]:
    """The lines with nan in the empty cells of their rows; unchanged unless those are aligned."""
    rows = {n: [m.span() for m in _CELL.finditer(s)] for n, s in enumerate(lines) if is_row(s)}
    counts = [len(cells) for cells in rows.values()]
    # Numbers of one length, a space apart, line up whether or not they were meant to.
    padded = any("  " in f" {lines[n].rstrip()}" for n in rows)
    if len(set(counts)) < 2 or not padded or any("\t" in lines[n] for n in rows):
        return lines
    starts, ends = np.array([cell for cells in rows.values() for cell in cells]).T
    depth = np.bincount(starts, minlength=ends.max() + 1) - np.bincount(ends)
    edges = np.flatnonzero(np.diff(np.cumsum(depth) > 0, prepend=False))[::2]
    columns = np.searchsorted(edges, starts, side="right") - 1
    owners = np.repeat(list(rows), counts)
    if ((np.diff(columns) == 0) & (np.diff(owners) == 0)).any():
        return lines
    cells = [lines[n][start:end] for n, start, end in zip(owners, starts, ends, strict=True)]
    points = starts + [len(cell.partition(".")[0]) for cell in cells]
    for column in range(edges.size):
        if all(np.ptp(edge[columns == column]) for edge in (starts, ends, points)):
            return lines
    whole = {n: ["nan"] * edges.size for n in rows}
    for n, k, cell in zip(owners, np.ravel(columns), cells, strict=True):
        whole[n][k] = cell
    return [" ".join(whole[n]) if n in whole else line for n, line in enumerate(lines)]
