"""Work out from its first lines how a text table is laid out: separator, header and units."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from ...base.errors import InputError
from .. import names
from ..cells import MISSING, PLUS_MINUS, decimal_mark
from .aligned import filled

# A comment, a rule, a code fence or a row of bare separators. #N/A and its kin are cells.
IGNORED = (
    r"[ \t]*(?:\"?#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!).*|(?:%|!|//|\\|```).*"
    r"|[-=+|:,;\" \t]*)$"
)
_IGNORED = re.compile(IGNORED)
_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) (?=\d\d?:\d\d)")
_DATUM = re.compile(
    r"[<>≤≥]?\s*[-+−]?(\d+([.,']\d+|(?<=\d) \d{3}(?=[ ,]))*[.]?|[.,]\d+)([eEdD][-+]?\d+)?"
    rf"({PLUS_MINUS}[\d.,]+([eE][-+]?\d+)?)?|\d\d?:\d\d(:[\d.]+)?( ?[AP]M)?"
    r"|\d{1,4}[-/.]\d\d?([-/.]\d{1,4})?([ T.][\d:.+\- APMZUTC]*)?"
    r"|(\w+, )?(\d\d?[ -][A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? \d\d?),?[ -]\d{2,4}([ ,][\d:. APM]*)?"
)
_BLOCK_COMMENT = re.compile(r"(?sm)\s*/\*.*?\*/[ \t]*$")  # as PANGAEA puts above its tables
_POINTED = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_RDB_TYPES = re.compile(r"(?:\d*[NS]|\d+[sndD])(?:\t(?:\d*[NS]|\d+[sndD]))+\s*")
_SAMPLES = 60, 5000  # lines to look at: more, if the first hold little data


@dataclass(frozen=True)
class Dialect:
    """``delimiter`` is " " for any run of blanks. The body begins ``start`` lines in.

    ``prose`` counts the lines of text above it, and ``fractional`` lists the columns in which
    numbers with a decimal point were seen.
    """

    delimiter: str
    width: int
    start: int
    decimal: str
    header: list[str]
    header_line: str
    units: list[str]
    prose: int
    fractional: list[int]


def single_spaced(text: str) -> str:
    """Whitespace-separated text with one space between cells, but none inside a date or a ± b."""
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    text = text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
    if " #" in text:
        text = re.sub(r" # .*", "", text)
    if "±" in text or " +/-" in text or " +- " in text:
        text = re.sub(r"(?<=\d) ?(±|\+/?-) ?(?=[\d.])", "±", text)
    return _CLOCK.sub(r"\1T", text) if ":" in text else text


def split(line: str, delimiter: str) -> list[str]:
    line = single_spaced(line) if delimiter == " " else line
    if '"' not in line and line:
        return [cell.strip() for cell in line[:100_000].split(delimiter)]
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def data_in(cells: list[str]) -> list[str]:
    """The cells that are numbers or dates."""
    return list(filter(_is_datum, cells))


@lru_cache(maxsize=4096)
def _is_datum(cell: str) -> bool:
    return bool(_DATUM.fullmatch(unicodedata.normalize("NFKC", cell[:60])))


def is_row(line: str) -> bool:
    """Whether a line between spaces is one of data, and not of prose."""
    cells = line.split()
    data = len(data_in(cells))
    return not _is_comment(line) and (2 * data > len(cells) or _is_datum(cells[0]))


def _split_all(lines: dict[int, str], delimiter: str) -> tuple[int, int, dict[int, list[str]]]:
    """How many characters this separator turns into data, the usual width, and the rows."""
    rows = {n: split(line, delimiter) for n, line in lines.items()}
    if delimiter == " " and len({len(cells) for cells in rows.values()}) > 1:
        whole = filled(list(lines.values()), is_row)
        rows = {n: split(line, " ") for n, line in zip(lines, whole, strict=True)}
    weights: Counter[int] = Counter()
    for cells in rows.values():
        if len(data := data_in(cells)) > 1:  # the T that joins a date and a time is no gain
            weights[len(cells)] += len("".join(data).replace("T", "").replace(" ", ""))
    width, score = max(weights.items(), key=lambda item: item[1], default=(0, 0))
    return score, width, rows


def _separated(lines: dict[int, str]) -> tuple[str, int, int, dict[int, list[str]]]:
    """The separator that finds the most data, and what `_split_all` gives for it."""
    everything = "".join(lines.values())
    tried = {d: _split_all(lines, d) for d in "\t;,| " if d in everything or d == " "}
    best = max(tried, key=lambda d: tried[d][0])
    # Tabs that only align the columns leave cells that the header does not have.
    if best == "\t" and tried[" "][0] == tried[best][0] and re.search(r"\t[\t ]| \t", everything):
        best = " " if len({len(row) for row in tried[best][2].values()}) > 1 else best
    return best, *tried[best]


def _first_row(rows: dict[int, list[str]], width: int) -> int:
    """The first line that has data, or nothing, in every column that usually has data."""
    full = {n: cells for n, cells in rows.items() if len(cells) == width and data_in(cells)}
    shares = [len(data_in(list(column))) / len(full) for column in zip(*full.values(), strict=True)]
    for n, cells in full.items():
        usual = [cell for cell, share in zip(cells, shares, strict=True) if share > 0.8]
        given = [cell for cell in usual if cell.casefold() not in MISSING]
        if len(data_in(given)) == len(given) and len(data_in(cells)) > 1:
            return n
    return next(iter(full))


def _spellings(line: str, delimiter: str) -> list[list[str]]:
    """The ways in which a line could name columns. A header need not be separated as rows are."""
    line = re.sub(r"(?i)^(\"?)[#%!\\/ \t]*(columns?:)?", r"\1", line, count=int(_is_comment(line)))
    if delimiter != ",":
        line = re.sub(r"2,(4\d\d),(\d\d\d)", r"2\1\2", line)  # as in HJD - 2,450,000
    found = [split(line, delimiter)]
    if delimiter in " \t" or _is_comment(line) or len(found[0]) < 2:
        words = re.findall(r"[^\s,]+(?:\s+(?:\([^)]*\)|\[[^\]]*\]))*", line)
        dated = re.sub(r"(?i)\b(date)\s+(time|ut|utc)\b", r"\1\2", line).split()
        found = [split(line, ",")] * ("," in line and delimiter == " ") + found
        if line.startswith('"'):  # R leaves its row names unnamed
            found.append(["", *found[-1]])
        found += [words, re.split(r"\s\s+|\t", line.strip()), dated]
    return found


def _is_comment(line: str) -> bool:
    return bool(_IGNORED.match(line))


def _header(
    above: list[str], delimiter: str, width: int, used: int, wanted: set[str], paired: bool
) -> tuple[int, list[str]]:
    """The line above the data that best names the columns, and its names; (-1, []) if none.

    Where a value and its error are ``paired`` in one cell, the error may still have a name.
    """
    best: tuple[tuple[float, ...], int, list[str]] = ((), -1, [])
    misfit = None
    for n, line in islice(reversed(list(enumerate(above))), 500):
        comment, spellings = _is_comment(line), _spellings(line, delimiter)
        if paired:
            spellings.append([c for c in spellings[0] if names.error_of(names.key(c), []) is None])
        for cells in spellings:
            own = delimiter != " " and cells is spellings[0] and not comment
            roles = names.count_roles(cells) + 2 * bool(wanted & set(map(names.key, cells)))
            named = [cell for cell in cells if cell.casefold() not in MISSING and cell.strip("-= ")]
            if not (len(cells) >= used if own else len(cells) == width):
                if roles > 1 and not comment and len(cells) < 2 * width and misfit is None:
                    misfit = n, len(cells)
                continue
            if roles < 2 and (data_in(cells) or len(named) + (not cells[0]) < used):
                continue
            if roles < 2 and comment and (delimiter == " " or cells is not spellings[0]):
                continue  # as likely a remark of just that many words
            is_units = all(map(names.is_unit, cells))
            rank = (not comment and not is_units, roles, not is_units, n)
            if rank > best[0]:
                best = rank, n, cells
    if misfit and best[1] < 0 and misfit[0] == len(above) - 1 and "" not in wanted:
        raise InputError(
            f"Line {misfit[0] + 1} seems to name {misfit[1]} columns, but the rows have {width}. "
            "Correct it, or give positions with --time-col, --value-col and --error-col."
        )
    return best[1:]


def sniff(text: str, wanted: list[str]) -> Dialect:
    """The dialect of a table that begins with ``text``. ``wanted`` are the columns asked for."""
    if comment := _BLOCK_COMMENT.match(text):
        text = "\n" * comment[0].count("\n") + text[comment.end() :]
    lines = text.split("\n", 20_000)[:20_000]
    second = next((n + 1 for n, line in enumerate(lines[:-1]) if not _is_comment(line)), None)
    if second and _RDB_TYPES.fullmatch(lines[second]):
        lines[second] = ""
    for size in _SAMPLES:
        sample = dict(islice(((n, s) for n, s in enumerate(lines) if not _is_comment(s)), size))
        delimiter, score, width, rows = _separated(sample)
        if sum(len(cells) == width and len(data_in(cells)) > 1 for cells in rows.values()) > 9:
            break
    if not score:
        raise InputError(
            "No table was found: no row has both a time and a value. Expected plain numbers or "
            "dates, separated by commas, semicolons, tabs or spaces. Rewrite any other cells, or "
            "check that the download worked."
        )
    start = _first_row(rows, width)
    if width > 2 and rows[start] in (counted := [*map(str, range(width))], ["", *counted[:-1]]):
        del rows[start]  # the header that pandas writes for unnamed columns
        lines[start] = ""
        start += 1
    body = [cells for n, cells in rows.items() if n >= start and len(cells) == width]
    used = max((k + 1 for cells in body for k, cell in enumerate(cells) if cell), default=width)
    # "" stands for a position, which settles a header that does not fit.
    keys = {"" if name.isdecimal() else names.key(name) for name in wanted}
    paired = delimiter == " " and any("±" in cell for cells in body[:5] for cell in cells)
    at, header = _header(lines[:start], delimiter, width, used, keys, paired)
    units, top = _units(lines[:start], at, len(header), delimiter) if at >= 0 else ([], at)
    for n in reversed([n for n in rows if top < n < start]):
        if at < 0 and not data_in(rows[n] if len(rows[n]) == width else rows[n][:1]):
            break
        start = n  # a faulty first row belongs to the body, where it is counted
    return Dialect(
        delimiter,
        len(header) or width,
        start,
        decimal_mark([cell for cells in body for cell in cells]) or "," * (delimiter == ";"),
        header,
        lines[at] if at >= 0 else "",
        units,
        sum(n < start and not at <= n <= top for n in rows),
        [
            k
            for k in range(min(width, len(header) or width))
            if any(has_fraction(cells[k]) for cells in body)
        ],
    )


def _units(above: list[str], header: int, width: int, delimiter: str) -> tuple[list[str], int]:
    """The units in the lines that continue the header, and the number of the last such line."""
    continued, last = [], header
    for n, line in enumerate(above[header + 1 : header + 6], header + 1):
        cells = split(line.lstrip("#"), delimiter)
        if not any(cells):
            continue
        if len(cells) != width or not _are_units(cells):
            break
        continued.append(cells)
        last = n

    def rank(cells: list[str]) -> tuple[int, int]:
        stated = [cell for cell in cells if cell and not names.is_remark(cell.strip("()[] "))]
        return sum(map(names.is_unit, stated)), len(stated)

    units = [cell.strip("()[] ") for cell in max(continued, key=rank, default=[])]
    return ["" if names.is_remark(unit) else unit for unit in units], last


def has_fraction(cell: str) -> bool:
    """Whether the cell is a number with a decimal point."""
    return bool(_POINTED.fullmatch(cell))


def _are_units(cells: list[str]) -> bool:
    missing = all(cell.casefold() in MISSING or not cell.strip("-=") for cell in cells)
    return not missing and not data_in(cells)
