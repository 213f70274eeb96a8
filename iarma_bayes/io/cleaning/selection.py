"""Narrow a table to one object and one band, and clean what is left."""

from dataclasses import replace

import numpy as np

from ...data.series import Series, Source
from ..meaning import groups
from ..meaning.roles import Layout
from ..options import Options
from ..table import Table
from .rows import clean


def one_series(table: Table, layout: Layout, options: Options) -> Series:
    own, source = one_object(table, layout, options)
    return one_band(own, layout, options, groups.bands(own, layout), source)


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


def one_object(table: Table, layout: Layout, options: Options) -> tuple[Table, Source]:
    notes = list(table.notes)
    objects, joined = groups.objects(table, layout, options)
    name = groups.pick(objects, "object", options.object, lambda id_: joined.get(id_, id_))
    if ids := [id_ for id_, owner in joined.items() if owner == name]:
        notes.append(
            f"Ids {', '.join(ids)} are at one position, and were taken as one object; "
            "--match-radius 0 keeps them apart."
        )
    own, others = _narrowed(table, objects, name, "object")
    dropped, warnings = table.skipped | others, list(table.warnings)
    return own, Source(table.name, object=name, dropped=dropped, notes=notes, warnings=warnings)


def one_band(
    table: Table, layout: Layout, options: Options, bands: groups.Groups, source: Source
) -> Series:
    """``table`` and ``source`` are of one object, whose rows are grouped in ``bands``."""
    band = groups.pick(bands, "band", options.band, lambda b: groups.band_name(b, table, layout))
    own, others = _narrowed(table, bands, band, "band")
    source = replace(source, band=band, dropped=source.dropped | others)
    return clean(own, layout, layout.bands.get(band) or layout.bands[""], options, source)
