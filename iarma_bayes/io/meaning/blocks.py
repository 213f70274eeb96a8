"""Parts of a table that no column labels: blocks whose times restart, and ATLAS's templates.

Each can be asked for as if it were a column, by the name `BLOCK` or `TEMPLATE`.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...base.errors import InputError
from ..options import BLOCK, TEMPLATE, Options
from ..table import Table
from . import dates
from .roles import Layout

_SMALLEST_RESTART = 0.02  # of the baseline; a shorter step back is only disorder within a visit


def starts(times: np.ndarray, rows: np.ndarray, titles: dict[int, str]) -> np.ndarray:
    """Where each block but the first begins in ``times``; empty unless blocks overlap in time.

    ``times`` and their ``rows`` are in the order of the source. ``titles`` has the rows that follow
    a comment or an empty line. Blocks are separated there if possible, and else at restarts.
    """
    if times.size < 8 or (np.diff(times) >= 0).all():
        return np.empty(0, int)
    if _overlap(times, marked := _places(rows, titles)):
        return marked
    restarts = _restarts(times)
    return restarts if _overlap(times, restarts) else np.empty(0, int)


def titled(rows: np.ndarray, titles: dict[int, str]) -> np.ndarray:
    """Where in ``rows`` each block but the first begins, going by comments alone."""
    return _places(rows, {row: title for row, title in titles.items() if title})


def _places(rows: np.ndarray, titles: dict[int, str]) -> np.ndarray:
    places = np.unique(np.searchsorted(rows, sorted(titles)))
    return places[(places > 0) & (places < rows.size)]


def _restarts(times: np.ndarray) -> np.ndarray:
    """Where times that are mostly in order, rising or falling, go back past several others."""
    steps = np.diff(times)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if falls > rises:
        times, steps = -times, -steps
    # Among n shuffled times, the number of falls has mean n/2 and variance n/12.
    if abs(rises - falls) / 2 < 3.5 * np.sqrt((rises + falls) / 12):
        return np.empty(0, int)
    at = np.flatnonzero(steps < -_SMALLEST_RESTART * np.ptp(times)) + 1
    at = at[(at >= 3) & (at < times.size - 2)]
    return at[(times[at + 2] <= times[at - 1]) & (times[at] <= times[at - 3])]


def _overlap(times: np.ndarray, starts: np.ndarray) -> bool:
    """Whether some block and the rows before it each have three times within the other's span."""
    shortest = _SMALLEST_RESTART * np.ptp(times)
    for start, end in zip(starts[:100], [*starts[1:], times.size], strict=False):
        before, block = times[:start], times[start:end]
        low, high = max(before.min(), block.min()), min(before.max(), block.max())
        inside = [np.count_nonzero((t >= low) & (t <= high)) for t in (before, block)]
        if high - low > shortest and min(inside) >= 3:
            return True
    return False


def with_implied_columns(table: Table, layout: Layout, options: Options) -> tuple[Table, Layout]:
    """The table and layout with any column of blocks or templates that the options ask for.

    Asking for bands in a table that has no column of them asks for its blocks.
    """
    implied = dict(layout.implied)
    wants_bands = options.bands is not None or options.band is not None
    unlabelled = layout.band is None and "" in layout.bands and options.band_col is None
    if not implied and not (wants_bands and unlabelled):
        return table, layout
    roles = next(iter(layout.bands.values()))
    times = dates.times(table, roles.time, roles.time_of_day, options)[0].values
    for role, name in (implied or {"band": BLOCK}).items():
        labels = _templates(times, layout) if name == TEMPLATE else _blocks(table, times)
        if labels is None and implied:
            raise InputError(
                f"There is no column {name!r}, and the rows do not fall into {name}s. Leave out "
                f"--{role}-col, or name another column."
            )
        if labels is not None:
            column = len(table.names)
            table = replace(table, data=table.data.append_column(name, pa.array(labels)))
            place = {"band": column} if role == "band" else {"instrument": column}
            layout = replace(layout, **place)  # type: ignore[arg-type]
    return table, layout


def _blocks(table: Table, times: np.ndarray) -> np.ndarray | None:
    """Each row's block: the word that tells their comments apart, or else its number from 1."""
    timed = np.flatnonzero(np.isfinite(times))
    firsts = timed[starts(times[timed], table.rows[timed], table.titles)]
    if not firsts.size and not (firsts := titled(table.rows, table.titles)).size:
        return None
    comments = [table.titles.get(int(table.rows[row]), "").split() for row in (0, *firsts)]
    labels = [str(n + 1).zfill(len(str(len(comments)))) for n in range(len(comments))]
    for words in zip(*comments, strict=False):
        if len(set(words)) == len(words) and all(word[0].isalpha() for word in words):
            labels = list(words)
            break
    return np.array(labels)[np.searchsorted(firsts, np.arange(times.size), side="right")]


def _templates(times: np.ndarray, layout: Layout) -> np.ndarray | None:
    """The number, from 1, of the template that was subtracted from each row's image."""
    changes = layout.survey.template_changes
    return (np.searchsorted(changes, times, side="right") + 1).astype(str) if changes else None
