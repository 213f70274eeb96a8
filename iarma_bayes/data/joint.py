"""Several series of one object as one: its bands, and the instruments within each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.text import listed
from . import limits, schedule
from .clock import Timing, agree, converted
from .rows import Rows
from .series import Series, assemble
from .source import Channel, Source

MOST_CHANNELS = 64
_VISIT = 0.01  # of the usual gap within a band, inside which bands were observed together


def labelled(series: Series, channels: Sequence[Channel], places: Any = None) -> Series:
    """A series with these ``channels``. ``places`` gives that of each source row, or else 0."""

    def marked(rows: Rows) -> Rows:
        found = np.zeros(rows.size, np.int64) if places is None else places(rows.source)
        return replace(rows, channels=found)

    aside, source = series.set_aside, replace(series.source, channels=tuple(channels))
    return replace(
        series,
        separate=marked(series.measurements),
        set_aside=aside and marked(aside),
        source=source,
    )


def from_named(
    named: Mapping[Any, Series],
    instruments: bool = False,
    time_unit: Any = None,
    min_gap: Any = None,
    aligned: bool = False,
) -> Series:
    """Each series as a band with its name; or as one of the ``instruments`` of its own bands.

    ``aligned`` says that the user has given the offsets that put the series on one time axis.
    """
    if not named:
        raise InputError("There are no series to fit. Give at least one.")
    if len({str(name) for name in named} - {""}) < len(named):
        raise InputError("Each series needs a name of its own, which is not empty.")
    if any(series.design for series in named.values()):
        raise InputError(
            "Covariates and subjects need one table. Stack the series, with a column for the band "
            "or the instrument, and read that."
        )
    parts = []
    for key, series in named.items():
        name, plain = str(key), [Channel("", "", series.source.value_units)]
        own, several = series.source.channels or plain, len(series.bands) > 1
        if instruments:
            channels = [c._replace(instrument=Channel(name, c.instrument).label) for c in own]
        else:
            channels = [c._replace(band=Channel(name, c.band * several).label) for c in own]
        series = series if series.source.channels else labelled(series, plain)
        parts.append(replace(series, source=replace(series.source, channels=tuple(channels))))
    sources = [series.source for series in named.values()]
    names = ", ".join(dict.fromkeys(source.name for source in sources if source.name))
    shared: dict[str, Any] = {
        role: found.pop() if len(found := {getattr(s, role) for s in sources}) == 1 else ""
        for role in ("survey", "object", "band")
    }
    by_name = dict(zip(map(str, named), parts, strict=True))
    return join(by_name, Source(names, **shared), time_unit, min_gap, aligned)


def join(
    parts: Mapping[str, Series], source: Source, time_unit: Any, min_gap: Any, aligned: bool
) -> Series:
    """The `labelled` ``parts`` as one series on one clock. ``source`` has what holds for all."""
    every = [channel for part in parts.values() for channel in part.source.channels]
    bands = list(dict.fromkeys(channel.band for channel in every))
    channels = sorted(every, key=lambda channel: bands.index(channel.band))
    _check(channels)
    has_errors = any(part.errors is not None for part in parts.values())
    source = _on_one_clock(parts, source, aligned)
    clock = source.clock

    def moved(rows: Rows, own: Source) -> Rows:
        assert rows.channels is not None
        places = np.array([channels.index(channel) for channel in own.channels])[rows.channels]
        errors = np.zeros(rows.size) if has_errors and rows.errors is None else rows.errors
        times = converted(rows.times, own.clock, clock)
        return replace(rows, times=times, errors=errors, channels=places)

    used = any(part.measurements.sides.any() for part in parts.values())
    plain = {name: part.with_limits(False) for name, part in parts.items()}
    first, *rest = (moved(part.measurements, part.source) for part in plain.values())
    aside = [moved(part.set_aside, part.source) for part in plain.values() if part.set_aside]
    rows = first.joined(*rest)
    source = replace(_source(plain, source, rows.size), channels=tuple(channels))
    series = assemble(rows, source, aside[0].joined(*aside[1:]) if aside else None)
    widths = [width for part in parts.values() for width in part.min_gaps]
    min_gap = max(widths, default=None) or _visit(series) if min_gap is None else min_gap
    if (series := series.rescheduled(time_unit, min_gap)).min_gaps:
        note = (
            f"Rows less than {series.min_gaps[0]:g} apart share an epoch (--min-gap). With lags or "
            "own variation, each keeps its own time."
        )
        series = replace(series, source=replace(source, notes=[*source.notes, note]))
    return series.with_limits(used)


def _on_one_clock(parts: Mapping[str, Series], source: Source, aligned: bool) -> Source:
    """``source`` with the clock that the parts will share, and the remarks on it."""
    timings = {
        name: Timing(part.source.clock, part.times[0], part.times[-1])
        for name, part in parts.items()
    }
    clock, notes, doubt = agree(timings, aligned)
    # Arrays cannot state an origin, and their owner is trusted to have given them on one axis.
    from_files = any(p.source.name and p.source.time_origin is None for p in parts.values())
    warnings = [doubt] if doubt and from_files else []
    if len({channel.band for part in parts.values() for channel in part.source.channels}) > 1:
        spans = [
            converted(part.times[[0, -1]], part.source.clock, clock) for part in parts.values()
        ]
        for name, (first, last) in zip(parts, spans, strict=True):
            if sum(start <= last and first <= end for start, end in spans) == 1:
                warnings.append(
                    f"The times of {name} ({first:.8g} to {last:.8g}) overlap those of no other "
                    "band, so nothing can show that they vary together. Check their origins."
                )
                break
    spare = {part.source.heliocentric_column for part in parts.values()}
    return replace(
        source.with_clock(clock),
        notes=source.notes + notes,
        warnings=source.warnings + warnings,
        heliocentric_column=spare.pop() if len(spare) == 1 else "",
    )


def _check(channels: list[Channel]) -> None:
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"There are {len(channels)} bands and instruments, and {MOST_CHANNELS} is the most. "
            "Check --band-col and --instrument-col, or choose some with --bands."
        )
    if len({channel.label for channel in channels}) < len(channels):
        raise InputError("Two of the series have the same name. Rename one.")
    for band in {channel.band for channel in channels}:
        if len(found := {c.units for c in channels if c.band == band and c.units}) > 1:
            raise InputError(
                f"Instruments differ only by an offset, but these are in {listed(sorted(found))}. "
                "Convert them to one unit, or fit them as bands, each of which has its own scale."
            )


def _source(parts: Mapping[str, Series], shared: Source, kept: int) -> Source:
    sources = {name: part.source for name, part in parts.items()}
    first = next(iter(sources.values()))

    def remarks(kind: str) -> list[str]:
        """Each once, after the names of those that it is about, unless that is all."""
        about: dict[str, list[str]] = {}
        for name, source in sources.items():
            for text in getattr(source, kind):
                about.setdefault(text, []).append(name)
        return getattr(shared, kind) + [
            f"{', '.join(names)}: " * (len(names) < len(sources)) + text
            for text, names in about.items()
            if not limits.is_remark(text)
        ]

    dropped = sum((Counter(source.dropped) for source in sources.values()), Counter(shared.dropped))
    notes, warnings, count = remarks("notes"), remarks("warnings"), dropped[limits.REASON]
    warnings += [limits.warning(count, kept + count)] * bool(count)
    if 0 < len(bare := [name for name, p in parts.items() if p.errors is None]) < len(parts):
        notes.append(f"There are no errors in {listed(bare)}, so all their noise is jitter.")
    columns = {
        role: " | ".join(
            dict.fromkeys(s.columns[role] for s in sources.values() if role in s.columns)
        )
        for role in dict.fromkeys(role for source in sources.values() for role in source.columns)
    }
    return replace(
        shared,
        columns=columns,
        value_units=first.value_units,
        magnitudes=any(source.magnitudes for source in sources.values()),
        dropped=dict(dropped),
        notes=notes,
        warnings=warnings,
    )


def _visit(series: Series) -> float | None:
    """The width of a visit, if most rows have one of another band a moment away, or else None."""
    if len(bands := series.bands) < 2:
        return None
    width = float(f"{_VISIT * min(band.median_gap for band in bands.values()):.1g}")
    visits = schedule.group_starts(series.times, width).size
    apart, together = sum(band.n for band in bands.values()), max(b.n for b in bands.values())
    return width if visits < series.n and visits - together < (apart - together) / 2 else None
