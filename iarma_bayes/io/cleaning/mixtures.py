"""Notice when the rows of one series are really several."""

import re
import shlex

import numpy as np

from ...base.errors import InputError
from .. import cells
from ..meaning.roles import Layout
from .ledger import Ledger

_MOST_ROWS = 20_000


def has_levels(t: np.ndarray, y: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the rows of one code lie apart from those of another.

    Neighbours in time with the two codes must differ in the same direction nine times in ten, by
    a clear multiple of the usual change within a code. So a label that follows the series' own
    slow changes, as a season does, is not taken for one that parts it.
    """
    order = np.lexsort([codes, t])
    t, y, codes = t[order], y[order], codes[order]
    by_code = np.argsort(codes, kind="stable")
    same = np.diff(codes[by_code]) == 0
    if not same.any():
        return False
    owners, steps = codes[by_code][1:][same], np.abs(np.diff(y[by_code]))[same]
    near = np.diff(t) <= 3 * np.quantile(np.diff(t[by_code])[same], 0.75)
    crossing = np.flatnonzero((np.diff(codes) != 0) & near)
    first, second = codes[crossing], codes[crossing + 1]
    pairs = np.minimum(first, second) * (codes.max() + 1) + np.maximum(first, second)
    offsets = (y[crossing + 1] - y[crossing]) * np.sign(second - first)
    found, counts = np.unique(pairs, return_counts=True)
    for pair in found[np.argsort(-counts)][: min(50, (counts >= 4).sum())]:
        own = offsets[pairs == pair]
        offset = np.median(own)
        if np.mean(own * offset > 0) < 0.9:
            continue
        within = [steps[owners == code] for code in divmod(pair, codes.max() + 1)]
        usual = np.mean([one.mean() for one in within]) if min(map(len, within)) > 1 else 0
        if usual and abs(offset) / usual > max(0.5, 7 / np.sqrt(own.size)):
            return True
    return False


def check(ledger: Ledger, layout: Layout, order: np.ndarray, t: np.ndarray, y: np.ndarray) -> None:
    """Stop, warn or note where the kept rows, ``order``, differ in a column that has no role."""
    table, options = ledger.table, ledger.options
    # The first role that has no column can take this one, unless the user has joined its rows.
    role = next((name for name in ("band", "object") if getattr(layout, name) is None), "")
    asking = role and getattr(options, f"{role}_col") != "none"
    for column in layout.unused:
        codes, found = cells.labels(table.data.column(column).take(order[:_MOST_ROWS]))
        if len(words := sorted(filter(None, found))) < 2:
            continue
        name = table.names[column] if table.headed else str(column)
        shown = f"{table.label(column)} ({', '.join(word[:20] for word in words[:4])}"
        shown += ", …)" if len(words) > 4 else ")"
        if has_levels(t[:_MOST_ROWS], y[:_MOST_ROWS], codes.astype(np.int64)):
            opening = f"The rows form series at different levels, by {shown}"
            if asking:
                raise InputError(
                    f"{opening}. Choose one with --{role}-col {shlex.quote(name)} --{role} "
                    f"{shlex.quote(words[0])}, or give each its own offset with --instrument-col "
                    f"{shlex.quote(name)}. If they are all one, give --{role}-col none."
                )
            ledger.warnings.append(f"{opening}, and were read as one. That shortens tau.")
        elif len(words) <= 12 and not all(map(_is_number, words)):
            ledger.notes.append(
                f"Rows differ in {shown}, and were read as one series. To part them, name it "
                "with --band-col, --instrument-col or --object-col."
            )
    for column in table.find_all(layout.survey.baselines) if layout.instrument is None else ():
        codes, found = cells.labels(table.data.column(column).take(order))
        if len(found) > 1:
            name, counts = table.label(column), np.bincount(codes)
            ledger.warnings.append(
                f"The rows come from {len(found)} values of {name}, each with a baseline of its "
                "own. An offset between them looks like fast variation, and shortens tau. Fit "
                f"the offsets with --instrument-col {name}. Or the largest has {counts.max()} of "
                f"{codes.size} rows: fit it alone with --object-col {name} --object "
                f"{found[counts.argmax()]}."
            )
            break


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", word))
