"""Parquet tables in which each object's rows follow one another, as surveys usually export them.

The command then reads only the ids and positions, and workers read the row groups that they need.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from ..io.formats.containers import explained, tables
from ..io.meaning import groups
from ..io.meaning.roles import Layout, find_layout
from ..io.options import Options
from ..io.table import Table, joined
from .item import File, Item, digest

_MOST_BYTES = 2**27  # in a row group, since each worker holds one whole
_BATCH_ROWS = 200_000


class _Scattered(Exception):
    """The rows must be sorted into objects first."""


class Spans:
    """The objects of some files. Make one with `find`."""

    def __init__(self, files: Sequence[File], options: Options) -> None:
        self.options = options
        self.layouts = {file: self._layout(file) for file in files}
        digests, sums = [], []
        for file, layout in self.layouts.items():
            for ids, _, directions in self._runs(file, layout.position):
                digests.append(np.array([*map(digest, ids)], np.uint64))
                sums.append(directions)
        self.count, every = sum(map(len, digests)), np.concatenate(sums)
        if np.unique(np.concatenate(digests)).size < self.count:
            raise _Scattered
        radius = options.match_radius
        if radius and every.any() and groups.neighbours(every, radius).max() < self.count - 1:
            raise _Scattered

    @classmethod
    def find(cls, files: Sequence[File], options: Options) -> "Spans | None":
        """None unless every object is one run of rows, under one id and alone on the sky."""
        try:
            return cls(files, options)
        except Exception:  # sorting meets the same fault, if there is one, and reports it
            return None

    def _layout(self, file: File) -> Layout:
        meta = _index(file)[0]
        schema = meta.schema.to_arrow_schema()
        sizes = (meta.row_group(n).total_byte_size for n in range(meta.num_row_groups))
        first = next(tables(file.path, self.options, limited=False))
        layout = find_layout(first, self.options)
        # Nested tables, and those of astropy, are not read as they are stored.
        stored = first.data.schema.equals(schema) and not first.units
        if not stored or layout.object is None or max(sizes) > _MOST_BYTES:
            raise _Scattered
        return layout

    def _runs(
        self, file: File, position: tuple[int, ...] = ()
    ) -> Iterator[tuple[list[str], np.ndarray, np.ndarray]]:
        """In batches: each run's id, the row after its last, and the sum of its directions.

        Those are 0 unless the columns of a ``position`` are given.
        """
        layout, start = self.layouts[file], 0
        held: tuple[str, np.ndarray] | None = None  # the last run, which may go on
        with parquet.ParquetFile(file.path, buffer_size=2**20, pre_buffer=False) as reader:
            assert layout.object is not None
            names = [reader.schema_arrow.names[n] for n in (layout.object, *position)]
            for batch in reader.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                part = Table(pa.Table.from_batches([batch]).select(names), np.arange(len(batch)))
                ids, heads, sums = self._batch(part, bool(position))
                ends = start + heads[1:]
                if held and held[0] == ids[0]:
                    sums[0] += held[1]
                elif held:
                    ids, ends, sums = (
                        [held[0], *ids],
                        np.append(start, ends),
                        np.vstack([held[1], sums]),
                    )
                yield ids[:-1], ends, sums[:-1]
                held, start = (ids[-1], sums[-1]), start + len(batch)
        if held:
            yield [held[0]], np.array([start]), held[1][None]

    def _batch(self, part: Table, placed: bool) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The id, first row and summed direction of each run. The ids are the first column."""
        column = part.data.column(0)
        changes = pc.not_equal(column[1:], column[:-1]).fill_null(True).to_numpy()
        first = np.append(True, changes)
        heads = np.flatnonzero(first)
        ids = groups.ids_of(part.take(heads), 0)[1]
        if len(ids) < heads.size or "" in ids:
            raise _Scattered
        if not placed:
            return ids, heads, np.zeros((heads.size, 3))
        return ids, heads, groups.directions(part, (1, 2), self.options, first.cumsum() - 1)

    def items(self) -> Iterator[Item]:
        for file, layout in self.layouts.items():
            start = 0
            for ids, ends, _ in self._runs(file):
                for id_, end in zip(ids, ends.tolist(), strict=True):
                    span, start = range(start, end), end
                    yield Item(id_, file.source, layout=layout, file=file, span=span)


@lru_cache(maxsize=2)
def _index(file: File) -> tuple[Any, np.ndarray]:
    """The file's metadata, and the row at which each of its groups starts."""
    meta = parquet.read_metadata(file.path)
    return meta, np.cumsum([0, *(meta.row_group(n).num_rows for n in range(meta.num_row_groups))])


@lru_cache(maxsize=1)  # the next object is likely to be in it too
def _group(file: File, number: int) -> Table:
    meta, starts = _index(file)
    with parquet.ParquetFile(file.path, metadata=meta) as reader, explained("Parquet"):
        data = reader.read_row_group(number, use_threads=False)
    return Table(data, np.arange(starts[number], starts[number + 1]), file.source)


def read(file: File, span: range) -> Table:
    starts = _index(file)[1]
    first, last = np.searchsorted(starts, [span.start, span.stop - 1], side="right") - 1
    edges = starts[first : last + 2].tolist()
    parts = [
        _group(file, first + n).slice(max(span.start - low, 0), min(span.stop, high) - low)
        for n, (low, high) in enumerate(pairwise(edges))
    ]
    return joined(parts)


def release() -> None:
    """Free the row group that this process read last."""
    _group.cache_clear()
