"""Narrow a table to one object and the bands asked for, and clean what is left."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...base.errors import InputError, TooFewPoints
from ...data import joint, losses
from ...data.series import Series
from ...data.source import Channel, Source
from ..meaning import blocks, groups
from ..meaning.roles import Layout
from ..names import BAND_NAMES
from ..options import ALL, Options
from ..table import Table
from . import time_range
from .regression import with_covariates
from .rows import clean


def one_series(table: Table, layout: Layout, options: Options) -> Series:
    own, source = one_object(table, layout, options)
    return chosen_bands(own, layout, options, groups.bands(own, layout), source)


def _narrowed(
    whole: Table, found: groups.Groups, name: str, role: str
) -> tuple[Table, dict[str, int]]:
    """One group's rows, and the count of the others."""
    if found[name].size == whole.rows.size:
        return whole, {}
    unlabelled = np.size(found.get("", []))
    others = whole.rows.size - found[name].size - unlabelled
    counts = {f"other {role}": others, f"no {role}": unlabelled}
    return whole.take(found[name]), {reason: count for reason, count in counts.items() if count}


def _only_object_in_band(
    table: Table, layout: Layout, objects: groups.Groups, band: str
) -> str | None:
    """The object that has all the rows of this band, if one does."""
    rows = groups.bands(table, layout).get(groups.band_name(band, table, layout))
    if rows is None:
        return None
    owner = next(name for name, own in objects.items() if rows[0] in own)
    return owner if owner and np.isin(rows, objects[owner]).all() else None


def one_object(table: Table, layout: Layout, options: Options) -> tuple[Table, Source]:
    notes = list(table.notes)
    objects, joined = groups.objects(table, layout, options)
    wanted = options.object
    if wanted is None and options.band is not None and len(objects) > 1:
        wanted = _only_object_in_band(table, layout, objects, str(options.band))
    name = groups.pick(objects, "object", wanted, lambda id_: joined.get(id_, id_))
    if ids := [id_ for id_, owner in joined.items() if owner == name]:
        notes.append(
            f"Ids {', '.join(ids)} are at one position, and were taken as one object; "
            "--match-radius 0 keeps them apart."
        )
    own, others = _narrowed(table, objects, name, "object")
    dropped, warnings = table.skipped | others, list(table.warnings)
    return own, Source(table.name, object=name, dropped=dropped, notes=notes, warnings=warnings)


def chosen_bands(
    table: Table, layout: Layout, options: Options, bands: groups.Groups, source: Source
) -> Series:
    """``table`` and ``source`` are of one object, whose rows are grouped in ``bands``."""

    labelled, layout = blocks.with_implied_columns(table, layout, options)
    if labelled is not table:
        table, bands = labelled, groups.bands(labelled, layout)

    def picked(wanted: object) -> str:
        return groups.pick(bands, "band", wanted, lambda b: groups.band_name(b, table, layout))

    if not options.keeps_channels:
        own, others = _narrowed(table, bands, band := picked(options.band), "band")
        source = _with_case_warnings(source, [options.band], [band])
        source = replace(source, band=band, dropped=source.dropped | others)
        series = clean(own, layout, layout.bands.get(band) or layout.bands[""], options, source)
        return with_covariates(series, own, layout, options)
    if options.bands == ALL:
        names = [name for name in bands if name] or [picked(ALL)]
    else:
        names = [picked(wanted) for wanted in options.bands or [options.band]]
        source = _with_case_warnings(source, options.bands or [options.band], names)
    if len(set(names)) < len(names):
        raise InputError("--bands names one band twice. Give each once.")
    rest = {name: rows.size for name, rows in bands.items() if name not in names}
    counts = {"no band": rest.pop("", 0), "other band": sum(rest.values()) * ("" in layout.bands)}
    source = replace(source, dropped=source.dropped | {why: n for why, n in counts.items() if n})
    series = _together(table, layout, options, {name: bands[name] for name in names}, source)
    return with_covariates(series, table, layout, options)


def _with_case_warnings(source: Source, wanted: Iterable[object], found: list[str]) -> Source:
    """A band is matched in any case, but R and r are different filters."""
    warnings = [
        f"There is no band {asked}, so {band} was read. They are different filters: if you meant "
        f"{band}, ask for it by that name."
        for asked, band in zip(wanted, found, strict=True)
        if asked != band and {asked, band} <= BAND_NAMES
    ]
    return replace(source, warnings=source.warnings + warnings) if warnings else source


def _together(
    table: Table, layout: Layout, options: Options, bands: groups.Groups, source: Source
) -> Series:
    """Of ``all`` the bands, those with too few points are left out and counted."""
    each, parts, short = replace(options, time_unit=None, min_gap=None), {}, dict[str, int]()
    for name, rows in bands.items():
        own, roles = table.take(rows), layout.bands.get(name) or layout.bands[""]
        try:
            series = clean(own, layout, roles, each, Source(table.name))
        except TooFewPoints as error:
            if options.bands == ALL and len(short) + 1 < len(bands):
                short[name] = rows.size
                continue
            error.args = (f"Band {name}: " * bool(name) + str(error),)
            raise
        except InputError as error:
            raise InputError(f"Band {name}: " * bool(name) + str(error)) from None
        parts[name] = _labelled(series, name * (options.bands is not None), own, layout)
    if short:
        where = " within --time-range" if options.time_range else ""
        warning = f"Too few usable points in band {', '.join(short)}{where}, which was left out."
        dropped = source.dropped | {"in a short band": sum(short.values())}
        source = replace(source, dropped=dropped, warnings=[*source.warnings, warning])
    band = "" if options.bands is not None else next(iter(parts))
    source = replace(source, survey=layout.survey.name, band=band)
    kept = sum(part.rows.size for part in parts.values())
    # A short band is counted whole, so the others' rows outside the time range count here too.
    kept += sum(part.dropped.get(time_range.REASON, 0) for part in parts.values())
    source = replace(source, warnings=source.warnings + losses.warnings(source.dropped, kept))
    return joint.join(parts, source, options.time_unit, options.min_gap, aligned=True)


def _labelled(series: Series, band: str, table: Table, layout: Layout) -> Series:
    """The instrument with the most rows comes first."""
    units = series.source.value_units
    if layout.instrument is None:
        return joint.labelled(series, [Channel(band, "", units)])
    (codes, ids), order = groups.ids_of(table, layout.instrument), np.argsort(table.rows)

    def codes_of(rows: np.ndarray) -> np.ndarray:
        return codes[order[np.searchsorted(table.rows[order], rows)]]

    counts = np.bincount(codes_of(series.rows), minlength=len(ids))
    ranked = sorted(np.flatnonzero(counts), key=lambda k: (-counts[k], ids[k]))
    places = np.zeros(len(ids), np.int64)
    if series.set_aside and not counts[codes_of(series.set_aside.source)].all():
        note = "Limits from an instrument without detections count as the first instrument's."
        series = replace(series, source=replace(series.source, notes=[*series.source.notes, note]))
    places[ranked] = range(len(ranked))
    channels = [Channel(band, ids[k] or "unnamed", units) for k in ranked]
    return joint.labelled(series, channels, lambda rows: places[codes_of(rows)])
