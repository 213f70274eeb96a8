"""Bring each object's rows together, from tables of any size and order, by way of the disk."""

import pickle
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..io.meaning import groups
from ..io.meaning.roles import Layout
from ..io.options import Options
from ..io.table import Table, joined
from .item import Item, digest

BUCKET_BYTES = 2**24


def slim(table: Table, layout: Layout) -> Table:
    """The table with nothing in the columns that are of no use.

    Outside known surveys, any plain column may tell a replicate from a copy.
    """
    used = {layout.band, layout.object, layout.instrument, *layout.position, *layout.unused}
    used |= {layout.subject, *layout.variables.values(), *layout.response.values()}
    used |= {layout.redshift, *table.find_all(layout.survey.baselines)}
    for roles in layout.bands.values():
        used |= roles.columns
        for measure in (pair.measure for pair in roles.pairs):
            used |= {*table.find_all([measure.zero_point, measure.limit, measure.seen_by])}
    if not layout.survey.name:
        used |= {
            n for n, kind in enumerate(table.data.schema.types) if not pa.types.is_nested(kind)
        }
    empty = pa.nulls(table.rows.size)
    columns = [column if n in used else empty for n, column in enumerate(table.data.columns)]
    return replace(table, data=pa.table(columns, table.names), preamble="", empty=())


def is_spill_file(name: str) -> bool:
    """Whether a `Grouper` writes files of this name."""
    return name in ("all", "empty") or name.isdigit()


def _append(path: Path, record: Any) -> None:
    with path.open("ab") as file:
        pickle.dump(record, file, pickle.HIGHEST_PROTOCOL)


def _records(path: Path) -> Iterator[Any]:
    if path.exists():
        with path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)
        path.unlink()


class Grouper:
    """Tables go in, in parts; objects come out. ``folder`` must be private to this process.

    All that stays in memory is 32 bytes for each id: its digest and its direction on the sky.
    """

    def __init__(self, folder: Path, options: Options) -> None:
        self.folder, self.options = folder, options
        self.layouts: list[tuple[list[str], dict[int, str], Layout]] = []
        self.failed: set[str] = set()
        self.strays: dict[str, int] = {}
        self.seen = [(np.empty(0, np.uint64), np.empty((0, 3)))]
        self.empty = np.empty(0, np.uint64)
        self.size = 0

    def add(self, source: str, layout: Layout, parts: Iterable[Table]) -> None:
        """Take one file. If it fails part of the way, none of it is used."""
        self.failed.add(source)
        strays = 0
        for part in parts:
            if (kind := (part.names, part.units, layout)) not in self.layouts:
                self.layouts.append(kind)
            codes, ids, digests = self._ids(part, layout)
            sums = np.zeros((len(ids), 3))
            if layout.position:
                sums = groups.directions(part, layout.position, self.options, codes)
            named = np.array([bool(id_) for id_ in ids])
            self.seen.append((digests[named], sums[named]))
            if sum(len(found) for found, _ in self.seen[1:]) > len(self.seen[0][0]) + 10_000:
                self.count()
            strays += int((~named[codes]).sum()) + sum(part.skipped.values())
            part = replace(slim(part, layout), name=source, skipped={})
            self.size += part.data.nbytes
            _append(self.folder / "all", (self.layouts.index(kind), part))
        self.failed.remove(source)
        if strays:
            self.strays[source] = strays

    def add_empty(self, source: str, ids: list[str]) -> None:
        """Take objects that have no rows in this file."""
        _append(self.folder / "empty", (source, ids))
        self.empty = np.union1d(self.empty, np.array([*map(digest, ids)], np.uint64))

    @staticmethod
    def _ids(part: Table, layout: Layout) -> tuple[np.ndarray, list[str], np.ndarray]:
        assert layout.object is not None
        codes, ids = groups.ids_of(part, layout.object)
        return codes, ids, np.array([digest(id_) for id_ in ids], np.uint64)

    def count(self) -> int:
        """The number of ids so far, and of files with rows that have none."""
        digests, sums = (np.concatenate(column) for column in zip(*self.seen, strict=True))
        digests, codes = np.unique(digests, return_inverse=True)
        totals = np.zeros((digests.size, 3))
        np.add.at(totals, codes, sums)
        self.seen = [(digests, totals)]
        self.empty = np.setdiff1d(self.empty, digests)
        return digests.size + self.empty.size + len(self.strays)

    def items(self) -> Iterator[Item]:
        for source, count in self.strays.items():
            fault = f"{count} row(s) are malformed or have no object id, and were left out."
            yield Item("", source, fault=fault)
        self.count()
        waiting = set(self.empty.tolist())
        for source, ids in _records(self.folder / "empty"):
            for id_ in (id_ for id_ in ids if digest(id_) in waiting):
                waiting.remove(digest(id_))
                yield Item(id_, source, fault="Its light curve is empty.")
        known, sums = self.seen[0]
        if not known.size:
            return
        # Ids that may be one object must meet in one bucket.
        places = np.arange(known.size)
        if self.options.match_radius and sums.any():
            places = groups.neighbours(sums, self.options.match_radius)
        count = 1 + self.size // BUCKET_BYTES
        for kind, part in _records(self.folder / "all"):
            if part.name not in self.failed:
                codes, _, digests = self._ids(part, self.layouts[kind][2])
                buckets = places[np.searchsorted(known, digests).clip(0, known.size - 1)] % count
                for bucket, rows in groups.grouped(codes, list(map(str, buckets))).items():
                    _append(self.folder / bucket, (kind, part.take(rows)))
        for number in range(count):
            pieces: dict[int, list[Table]] = {}
            for kind, part in _records(self.folder / str(number)):
                pieces.setdefault(kind, []).append(part)
            for kind, parts in pieces.items():
                yield from self._objects(parts, self.layouts[kind][2])

    def _objects(self, parts: list[Table], layout: Layout) -> Iterator[Item]:
        table = joined(parts)
        table = replace(table, data=table.data.combine_chunks())
        objects, owners = groups.objects(table, layout, self.options)
        members = Counter(owners.values())
        order = np.concatenate(list(objects.values()))
        files = np.repeat(np.arange(len(parts)), [part.rows.size for part in parts])[order]
        table, end = table.take(order), 0
        for name, rows in objects.items():
            span, end = range(end, end + rows.size), end + rows.size
            if name:
                numbers = dict.fromkeys(files[span.start : end].tolist())
                source = "; ".join(dict.fromkeys(parts[n].name for n in numbers))
                yield Item(name, source, table, layout, ids=members[name] or 1, span=span)
