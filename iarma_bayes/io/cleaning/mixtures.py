"""Notice when the rows of one series are really several."""

import re
import shlex

import numpy as np

from ...base.errors import InputError
from ...base.text import listed
from .. import cells
from ..meaning import blocks
from ..meaning.roles import Layout
from ..options import BLOCK, TEMPLATE
from ..table import Table
from .ledger import Ledger

_MOST_ROWS = 20_000
_FEWEST_SUBJECTS = 10  # fewer labels are more likely those of instruments
_SUBJECT = re.compile("(subject|subj|patient|participant|person|individual|animal)(id|no|number)?")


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
    """Stop, warn or note if the kept rows are several series. ``order`` sorts them by time."""
    _check_panel(ledger, layout, order, t, y)
    _check_labels(ledger, layout, order, t, y)
    if layout.instrument is None:
        _check_restarts(ledger, layout, order, t)
        _check_baselines(ledger, layout, order)
        _check_templates(ledger, layout, t)


def _check_panel(
    ledger: Ledger, layout: Layout, order: np.ndarray, t: np.ndarray, y: np.ndarray
) -> None:
    """Stop if the table looks like a panel: many subjects, each measured over the same times."""
    table, options = ledger.table, ledger.options
    if layout.survey.name or options.says_one_series:
        return
    named = [
        n for n, key in enumerate(table.keys) if _SUBJECT.fullmatch(key) and n != layout.object
    ]
    candidates = []
    for column in {*layout.unused, *named} - {layout.instrument, *layout.variables.values()}:
        codes = cells.labels(table.data.column(column).take(order))[0]
        count = np.unique(codes).size
        if not (2 if column in named else _FEWEST_SUBJECTS) <= count < 0.8 * codes.size:
            continue
        # Each subject's rows come together in the source, though their times overlap.
        stacked = np.count_nonzero(np.diff(codes[np.argsort(order)])) < 1.2 * count
        interleaved = np.count_nonzero(np.diff(codes)) > 1.5 * count
        shares_times = (np.diff(t) == 0).mean() > 0.5
        has_own_levels = bool(layout.variables) and _are_alike_by_label(t, y, codes)
        if interleaved and (
            column in named
            or stacked
            or has_own_levels
            or (shares_times and has_levels(t, y, codes.astype(int)))
        ):
            candidates.append((column in named, count, column))
    if candidates:
        _, count, column = max(candidates)
        name = shlex.quote(_as_option(table, column))
        raise InputError(
            f"The column {table.label(column)} seems to identify {count} subjects. Fit them "
            f"as independent series with --subject-col {name}. If they are instruments that "
            f"measure one series, give --instrument-col {name}; if they are all one, "
            "--instrument-col none."
        )


def _are_alike_by_label(t: np.ndarray, y: np.ndarray, codes: np.ndarray) -> bool:
    """Whether a label's successive values differ clearly less than neighbours in time do.

    In one series they differ at least as much, since they are further apart.
    """
    by_label = np.lexsort([t, codes])
    within = np.abs(np.diff(y[by_label]))[np.diff(codes[by_label]) == 0]
    margin = max(0.2, 3 / np.sqrt(within.size))
    return bool(within.mean() < (1 - margin) * np.abs(np.diff(y)).mean())


def _check_labels(
    ledger: Ledger, layout: Layout, order: np.ndarray, t: np.ndarray, y: np.ndarray
) -> None:
    """Look for levels that go with the labels in a column that has no role."""
    table, options = ledger.table, ledger.options
    # The first role that has no column can take this one, unless the user has joined its rows.
    role = next((name for name in ("band", "object") if getattr(layout, name) is None), "")
    asking = role and getattr(options, f"{role}_col") != "none"
    for column in layout.unused:
        codes, found = cells.labels(table.data.column(column).take(order[:_MOST_ROWS]))
        if len(words := sorted(filter(None, found))) < 2:
            continue
        if _is_measurement(codes, found, t[:_MOST_ROWS], y[:_MOST_ROWS]):
            continue
        name = _as_option(table, column)
        shown = f"{table.label(column)} ({', '.join(word[:20] for word in words[:4])}"
        shown += ", …)" if len(words) > 4 else ")"
        if has_levels(t[:_MOST_ROWS], y[:_MOST_ROWS], codes.astype(np.int64)):
            opening = f"The rows form series at different levels, by {shown}"
            if asking:
                raise InputError(
                    f"{opening}. Choose one with --{role}-col {shlex.quote(name)} --{role} "
                    f"{shlex.quote(words[0])}, or give each its own offset with --instrument-col "
                    f"{shlex.quote(name)}. If they are independent subjects, give --subject-col "
                    f"{shlex.quote(name)}; if they are all one, --{role}-col none."
                )
            ledger.warnings.append(f"{opening}, and were read as one. That shortens tau.")
        elif len(words) <= 12 and not all(map(_is_number, words)):
            ledger.notes.append(
                f"Rows differ in {shown}, and were read as one series. To separate them, name it "
                "with --band-col, --instrument-col or --object-col."
            )


def _as_option(table: Table, column: int) -> str:
    return table.names[column] if table.headed else str(column)


def _is_measurement(codes: np.ndarray, labels: list[str], t: np.ndarray, y: np.ndarray) -> bool:
    """Whether a column of repeated numbers is a rounded measurement, and so names no series.

    The values then rise or fall with it, and rows seldom share a time.
    """
    given = [label for label in labels if label.casefold() not in cells.MISSING]
    if len(given) < 4 or not all(map(_is_number, given)) or (np.diff(t) == 0).mean() > 0.2:
        return False
    try:
        number_of = {label: float(label.replace(",", ".")) for label in given}
    except ValueError:
        return False
    numbers = np.array([number_of.get(label, np.nan) for label in labels])
    counts = np.bincount(codes, minlength=len(labels))
    used = np.isfinite(numbers) & (counts > 0)
    levels = np.bincount(codes, y, len(labels))[used] / counts[used]
    covariance = np.cov(numbers[used], levels, fweights=counts[used])
    # The fewer the numbers, the likelier it is that arbitrary labels line up by chance.
    needed = 0.98 if len(given) < 7 else 0.8
    return bool(covariance[0, 1] ** 2 > needed**2 * covariance[0, 0] * covariance[1, 1])


def _check_restarts(ledger: Ledger, layout: Layout, order: np.ndarray, t: np.ndarray) -> None:
    """Stop if the rows come in blocks that overlap in time, unless they are known to be one."""
    table, options = ledger.table, ledger.options
    if options.says_one_series or (layout.survey.name and not layout.survey.blocks):
        return
    if (np.diff(order) > 0).all():
        if layout.band is None and (count := blocks.titled(table.rows[order], table.titles).size):
            ledger.warnings.append(
                f"Comments divide the rows into {count + 1} blocks, which follow one another in "
                "time and were read as one series. If they are different bands or instruments, "
                f"give --bands all or --instrument-col {BLOCK}."
            )
        return
    in_source = np.argsort(order)
    rows = order[in_source]
    starts = blocks.starts(t[in_source], table.rows[rows], table.titles)
    if not starts.size:
        return

    def changes_at_restarts(column: int) -> bool:
        codes = cells.labels(table.data.column(column).take(rows))[0]
        changes = np.flatnonzero(np.diff(codes)) + 1
        return bool(np.isin(starts, changes).all() and changes.size <= 2 * starts.size)

    if layout.object is not None and changes_at_restarts(layout.object):
        return  # ids at one position, which a note has explained
    labels = [_as_option(table, n) for n in layout.unused if changes_at_restarts(n)]
    if labels and (np.diff(t) == 0).mean() > 0.4:
        return  # replicates at the same times, which `_check_labels` found to be on one level
    name = shlex.quote(labels[0]) if labels else BLOCK
    cure = f"Give each its own offset with --instrument-col {name}"
    if layout.band is None:
        chosen = f"--band-col {name} " if labels else ""
        cure += f", fit them as bands with {chosen}--bands all, or choose one with {chosen}--band"
    if labels:
        cure += f". If they are independent subjects, give --subject-col {name}"
    text = (
        f"The rows form {starts.size + 1} blocks that overlap in time (the second starts at row "
        f"{table.rows[rows[starts[0]]]}), so they may be different series. {cure}. If they are "
        "all one, give --instrument-col none."
    )
    if not (options.in_catalog and layout.object is not None):
        raise InputError(text)
    ledger.warnings.append(text)


def _check_templates(ledger: Ledger, layout: Layout, t: np.ndarray) -> None:
    crossed = [
        f"{mjd:g}" for mjd in layout.survey.template_changes if t.size and t[0] < mjd < t[-1]
    ]
    if crossed:
        ledger.warnings.append(
            f"{layout.survey.name} changed its reference templates near MJD {listed(crossed)}. "
            "Difference fluxes can step there, which lengthens tau. Fit the steps with "
            f"--instrument-col {TEMPLATE}."
        )


def _check_baselines(ledger: Ledger, layout: Layout, order: np.ndarray) -> None:
    table = ledger.table
    for column in table.find_all(layout.survey.baselines):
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
