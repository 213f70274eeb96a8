"""Which columns are the errors of a value column, going by their names."""

import re
from typing import NamedTuple

from .. import names
from ..table import Table

_QUALIFIER = re.compile(
    "statistical|stat|total|tot|measurement|meas|photometric|phot|standard|std|formal|internal|"
    "estimated|observed|absolute|^1|1$|^of|^in(?=...)"
)
_OTHER_THINGS = re.compile(r"(t|time|.?jd|ra|dec?|x|pos|zp|zeropoint|bg|bkg|back|sky|z)(\d|$).*")
_SIDES = (
    ("pos", "neg"),
    ("plus", "minus"),
    ("plusve", "minusve"),
    ("p", "n"),
    ("p", "m"),
    ("upper", "lower"),
    ("high", "low"),
    ("hi", "lo"),
    ("up", "down"),
    ("up", "low"),
    ("up", "lo"),
    ("u", "l"),
    ("max", "min"),
    ("1", "2"),
)
_SCATTER = ("sem", "se", "sd", "rms", "scatter")
_QUANTITIES = ("mag", "flux", "rate", "lc")
_OFFSETS, _BOUNDS = ("pos", "plus", "plusve"), ("upper", "high", "hi")


class Claims(NamedTuple):
    """Sets of one column, or of the two sides of an asymmetric error."""

    sure: list[tuple[int, ...]]
    doubtful: list[tuple[int, ...]]


def _spelled(name: str) -> str:
    """The key of a name, in which a sign, or VizieR's E_ beside e_, has become a word."""
    name = re.sub(r"^E_(.*)", r"e_\1_plus", name.strip())
    name = re.sub(r"(?:^|(?<=[_ (]))-|-(?=$|[ )])", "minus", name.replace("+", "plus"))
    return names.key(re.sub(r"\((plus|minus)\)", r"\1", name))


def two_sided(table: Table) -> dict[tuple[int, int], tuple[str, str]]:
    """For each pair of columns that are the sides of an error: their shared name, and the side."""
    keys = [_spelled(name) for name in table.names] if table.headed else []
    found = {}
    for n, key in enumerate(keys):
        for up, down in (side for side in _SIDES if side[0] in key):
            for at in (match.start() for match in re.finditer(up, key)):
                before, after = key[:at], key[at + len(up) :]
                partner = before + down * (not table.names[n].startswith("E_")) + after
                if partner in keys:
                    found[keys.index(partner), n] = before + after, up
    return {pair: named for pair, named in found.items() if _is_side(*named, table.keys)}


def _is_side(stem: str, side: str, keys: list[str]) -> bool:
    """Whether such a pair describes the error of something, and so holds no values."""
    return names.error_of(stem, keys) is not None or (stem in keys and side in _OFFSETS + _BOUNDS)


def _belongs(owner: str, key: str, keys: list[str]) -> bool | None:
    """Whether the error of ``owner`` is that of the column ``key``; None if it is in doubt."""
    if owner in keys:
        return owner == key
    owner = _QUALIFIER.sub("", owner) or key
    like = [k for k in keys if k.startswith(owner) or (len(owner) > 2 and owner in k)]
    if owner == key or (owner in key and key.replace(owner, "", 1) in _QUANTITIES):
        return True  # the second is err_A beside mag_A
    if owner.endswith("over") or _OTHER_THINGS.fullmatch(owner) or (like and key not in like):
        return False
    usual = key in like and key in names.VALUES  # ferr is of flux, even beside fwhm
    return like == [key] or usual or owner in ("y", "value") or None


def scatter(table: Table, value: int, data: list[int]) -> tuple[int, ...]:
    """A column such as flux_rms among the ``data``, for values that have no other errors."""
    key = table.keys[value]
    for word in _SCATTER:
        for column in data:
            beside = table.keys[column] == word and column == value + 1
            if beside or table.keys[column] in (key + word, word + key):
                return (column,)
    return ()


def claims(table: Table, value: int, taken: set[int | None], data: list[int]) -> Claims:
    """``data`` are the other columns of numbers that have no role."""
    keys, key = table.keys, table.keys[value]
    pairs = two_sided(table)
    stems: dict[tuple[int, ...], str] = {(n,): name for n, name in enumerate(keys)}
    stems = {n: name for n, name in stems.items() if not any(n[0] in pair for pair in pairs)}
    stems |= {pair: stem for pair, (stem, _) in pairs.items()}
    owners = {
        n: names.error_of(stem, keys) for n, stem in stems.items() if not {value, *taken} & {*n}
    }
    sides = {pair: side for pair, (stem, side) in pairs.items() if stem == key}
    exact: list[tuple[int, ...]] = [n for n, owner in owners.items() if owner == key]
    exact += [pair for pair, side in sides.items() if side in _OFFSETS]
    if exact:  # one symmetric error serves better than two sides
        single: list[tuple[int, ...]] = [n for n in exact if len(n) == 1] or exact
        return Claims([n for n in single if min(n) == value + 1] or single, [])
    others = [k for n, k in enumerate(keys) if names.error_of(k, keys) is None or n == value]
    rivals = any(names.is_value(keys[n]) for n in data)
    sure: list[tuple[int, ...]] = []
    doubtful: list[tuple[int, ...]] = [*sides]
    for columns, owner in owners.items():
        beside = min(columns) == value + 1
        if owner == "" and beside:
            return Claims([columns], [])
        if owner == "":  # a bare error may be that of the column before it
            verdict = not rivals and (min(columns) - 1 not in data or None)
        elif owner is not None:
            verdict = _belongs(owner, key, others)
            verdict = verdict if verdict is not None or beside or not rivals else False
        else:
            continue
        sure += [columns] * (verdict is True)
        doubtful += [columns] * (verdict is None)
    return Claims(sure, doubtful)
