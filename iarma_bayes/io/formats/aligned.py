"""Tables of fixed width, in which only the alignment shows where the cells are."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

_CELL = re.compile(r"\S+")
_RULE = re.compile(rb"(?m)^ *[-=]+(?: +[-=]+)+ *$")


def split_by_rule(blocks: Iterable[tuple[bytes, bool]]) -> Iterator[tuple[bytes, bool]]:
    """Blocks of text, with tabs between the cells if a rule of dashes shows the columns' widths.

    That is needed only where splitting at spaces would fail, so other text is unchanged.
    """
    gaps: list[int] | None = None
    for text, mended in blocks:
        if gaps is None:
            gaps = _gaps_in_rule(text)
        if gaps:
            text = "\n".join(_tabbed(line, gaps) for line in text.decode().split("\n")).encode()
        yield text, mended


def _gaps_in_rule(text: bytes) -> list[int]:
    """The position of the blank after each column but the last; empty if no rule is needed."""
    rule = _RULE.search(text[:20_000])
    if rule is None or b"\t" in text:
        return []
    gaps = [dashes.end() for dashes in _CELL.finditer(rule[0].decode())][:-1]
    header = text[: rule.start()].decode().splitlines()[-1:]
    lines = [line for line in header + text[rule.end() :].decode().split("\n") if line.strip()]
    fitting = [line for line in lines if _fits(line, gaps)]
    ambiguous = any(len(line.split()) != len(gaps) + 1 for line in fitting)
    return gaps if ambiguous and len(fitting) > 0.8 * len(lines) else []


def _fits(line: str, gaps: list[int]) -> bool:
    return not line.startswith("#") and not any(line[gap : gap + 1].strip() for gap in gaps)


def _tabbed(line: str, gaps: list[int]) -> str:
    if not line.strip() or line.startswith("#"):
        return line
    if not _fits(line, gaps):  # prose, or a cell that overflows its column
        return re.sub(" +", "\t", line.strip())
    edges = zip([0, *gaps], [*gaps, len(line)], strict=True)
    return "\t".join(line[start:end].strip() for start, end in edges)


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
