"""Which rows belong to which object and band."""

import re
from collections.abc import Callable

import numpy as np

from ...base.errors import InputError
from .. import cells
from ..options import Options
from ..table import Table
from .roles import Layout
from .surveys import usual_band

Groups = dict[str, np.ndarray]
_FOR_OBJECTS = (
    ", fit them all with catalog, or fit them as subjects of one model with --subject-col"
)


def grouped(codes: np.ndarray, names: list[str]) -> Groups:
    """The positions of the rows that have each name, in order of name."""
    codes, names = cells.relabelled(codes, names)
    if len(names) == 1:
        return {names[0]: np.arange(codes.size)}
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))
    parts = np.split(np.argsort(codes, kind="stable"), ends[:-1])
    return dict(sorted(zip(names, parts, strict=True), key=lambda item: item[0]))


def ids_of(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """As `cells.labels`, with "" for any spelling of a missing label."""
    codes, found = cells.labels(table.data.column(column))
    absent = ("nan", "null", "<na>", "#n/a")
    return cells.relabelled(codes, ["" if name.casefold() in absent else name for name in found])


def band_name(label: str, table: Table, layout: Layout) -> str:
    return usual_band(label, "" if layout.band is None else table.keys[layout.band])


def bands(table: Table, layout: Layout) -> Groups:
    """The rows of each band. Rows without one are under ""."""
    if layout.band is None or "" not in layout.bands:
        return dict.fromkeys(layout.bands, np.arange(table.rows.size))
    codes, found = ids_of(table, layout.band)
    return grouped(codes, [band_name(label, table, layout) for label in found])


def directions(
    table: Table, position: tuple[int, ...], options: Options, codes: np.ndarray
) -> np.ndarray:
    """For each code, the sum (K, 3) of its rows' unit vectors on the sky."""
    columns = (cells.numbers(table, n, options.decimal or table.decimal or ".") for n in position)
    ra, dec = (column.values for column in columns)
    ra, dec = np.radians(np.where((np.abs(dec) <= 90) & (np.abs(ra) <= 360), [ra, dec], np.nan))
    vectors = np.nan_to_num([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return np.column_stack([np.bincount(codes, part) for part in vectors])


def neighbours(sums: np.ndarray, radius: float) -> np.ndarray:
    """A number for each direction, shared by those linked within ``radius`` arcseconds."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    lengths = np.linalg.norm(sums, axis=1)
    known = np.flatnonzero(lengths > 0)
    points = sums[known] / lengths[known, None]
    # More than a few ids at one place is a placeholder position, not one object.
    gaps, near = KDTree(points).query(points, 32, distance_upper_bound=np.radians(radius / 3600))
    first, rank = np.nonzero(np.isfinite(gaps) & np.isinf(gaps[:, -1:]))
    links = known[first], known[near[first, rank]]
    return connected_components(coo_array((np.ones(first.size), links), (len(sums),) * 2))[1]


def objects(table: Table, layout: Layout, options: Options) -> tuple[Groups, dict[str, str]]:
    """The rows of each object, and the object of each id that was joined to others.

    Ids at one sky position are one object, named by the first, unless two were measured at the
    same time in the same band.
    """
    if layout.object is None:
        return {table.object: np.arange(table.rows.size)}, {}
    codes, ids = ids_of(table, layout.object)
    apart, joined = grouped(codes, ids), dict[str, str]()
    if not (layout.position and options.match_radius and len(ids) > 1):
        return apart, joined
    places = neighbours(directions(table, layout.position, options, codes), options.match_radius)
    for place in np.flatnonzero(np.bincount(places) > 1):
        members = sorted(filter(None, (ids[n] for n in np.flatnonzero(places == place))))
        epochs = [_epochs(table.take(apart[name]), layout) for name in members]
        if len(members) > 1 and len(set().union(*epochs)) == sum(map(len, epochs)):
            joined |= dict.fromkeys(members, members[0])
    return grouped(codes, [joined.get(name, name) for name in ids]) if joined else apart, joined


def _epochs(table: Table, layout: Layout) -> set[tuple[object, ...]]:
    columns = [next(iter(layout.bands.values())).time, layout.band]
    return set(
        zip(*(table.data.column(n).to_pylist() for n in columns if n is not None), strict=True)
    )


def matching(groups: Groups, wanted: str) -> str | None:
    """The group with this name, or the only one that has it in another case, or as 9.0 for 9."""

    def plain(name: str) -> str:
        return re.sub(r"(?<=\d)\.0*$", "", name.casefold().replace(",", "."))

    similar = [name for name in groups if plain(name) == plain(wanted)]
    return wanted if wanted in groups else similar[0] if len(similar) == 1 else None


def pick(groups: Groups, role: str, wanted: object, usual: Callable[[str], str]) -> str:
    """The group asked for, or the only one. ``usual`` turns an alias into a group's name."""
    named = [name for name in groups if name]
    listed = ", ".join(f"{name} ({groups[name].size} rows)" for name in named[:12])
    listed += f" and {len(named) - 12} more" * (len(named) > 12)
    if wanted is None and len(named) > 1:
        every = ", or fit them together with --bands all"
        every = _FOR_OBJECTS if role == "object" else every
        raise InputError(
            f"There are {len(named)} {role}s: {listed}. Choose one with --{role}{every}. If they "
            f"are all one, give --{role}-col none."
        )
    if wanted is None:
        return named[0] if named else ""
    if not named:
        raise InputError(
            f"No column says which {role} a row is of. Name one with --{role}-col, or leave out "
            f"--{role}{' and --bands' if role == 'band' else ''}."
        )
    if (found := matching(groups, usual(str(wanted).strip()))) is None:
        raise InputError(f"There is no {role} {wanted}. Give --{role} one of: {listed}.")
    return found
