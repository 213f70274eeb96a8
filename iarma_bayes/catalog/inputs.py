"""A catalogue's input as a stream of objects, holding little of it at a time."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..base.errors import InputError
from ..base.files import stem
from ..io.formats.containers import tables
from ..io.meaning import groups
from ..io.meaning.roles import Layout, find_layout
from ..io.options import Options
from ..io.table import Table, check_size, joined
from . import spans
from .faults import status_of
from .grouping import Grouper, slim
from .item import File, Item, as_source
from .listing import Listing, list_files

_PARQUET = (".parquet", ".parq", ".pq")
_SMALL = 2**22  # bytes, up to which a file among several is likely one light curve

IsDone = Callable[[str, str], bool]  # of an object and its source


class Input:
    """Files, or one table in memory. ``total`` is the number of objects, as far as it is known."""

    def __init__(self, source: Any, options: Options, out: Path) -> None:
        self.options = options
        self.frame: list[Table] | None = None
        self.listing = Listing(Path(), [""], {}, [])
        if isinstance(source, str | os.PathLike | list | tuple):
            self.listing = list_files(source if isinstance(source, list | tuple) else [source], out)
        else:
            self.frame = list(tables(source, options))
        self.root, self.names = self.listing.root, self.listing.names
        self.total, self.left = len(self.names), set[str]()
        self.returned: list[Item] = []  # spans that a worker could not read
        # One file named outright is the whole catalogue, so its faults are the run's.
        self.single = len(self.names) == 1 and not _is_folder(source)
        if self.single and (fault := self.listing.faults.get(self.names[0])):
            raise InputError(f"{self.root / self.names[0]}: {fault}")

    def _wanted(self, is_done: IsDone) -> Iterator[tuple[str, Item]]:
        stems = Counter(map(stem, self.names))
        for name in self.names:
            source = as_source(name)
            id_ = stem(source) if stems[stem(name)] == 1 else source
            if not is_done(id_, source):
                yield name, Item(id_, source)

    def stages(self, spill: Path, is_done: IsDone) -> Iterator[Iterator[Item]]:
        """Each object. A stage must have finished, with its `take_back`, before the next."""
        yield self._small_files(is_done)
        if (found := self._spans()) is None:
            yield self._read_here(spill, is_done)
            return
        self.total += found.count - len(self.left)
        waiting = (item for item in found.items() if not is_done(item.object, item.source))
        yield (self._with_span(item) if self.returned else item for item in waiting)
        yield map(self._with_span, self.returned)

    def take_back(self, unread: Iterable[Item]) -> None:
        """Objects whose file a worker could not read. They are read for it in a later stage."""
        for item in unread:
            if item.span is not None:
                self.returned.append(item)
            elif item.file is not None:
                self.left.add(item.file.name)

    def _small_files(self, is_done: IsDone) -> Iterator[Item]:
        """Objects for workers to read with `loaded`. Other files are put in ``left``."""
        tabular = self.single or self.frame is not None or self.options.object_col is not None
        for name, item in self._wanted(is_done):
            file = None if tabular or name.lower().endswith(_PARQUET) else self._file(name)
            if name in self.listing.faults:
                yield item._replace(fault=self.listing.faults[name])
            elif file and file.size < _SMALL:
                yield item._replace(file=file)
            else:
                self.left.add(name)

    def _file(self, name: str) -> File | None:
        return File.at(name, str(self.root / name))

    def _spans(self) -> spans.Spans | None:
        names = sorted(self.left)
        if self.frame is not None or not all(name.lower().endswith(_PARQUET) for name in names):
            return None
        files = [*filter(None, map(self._file, names))]
        return spans.Spans.find(files, self.options) if 0 < len(files) == len(names) else None

    def _with_span(self, item: Item) -> Item:
        assert item.file is not None and item.span is not None
        try:
            if not item.file.is_here():
                raise OSError(f"{item.file.source} was changed or removed during the run")
            table = spans.read(item.file, item.span)
        except Exception as error:
            return self._faulty(item, error)
        return item._replace(table=table, file=None, span=range(len(item.span)))

    def _faulty(self, item: Item, error: Exception) -> Item:
        machine = isinstance(error, OSError) and not isinstance(error, PermissionError)
        if self.single or machine:  # such as a full disk, which is no fault of the file
            raise error
        return Item(item.object, item.source, fault=status_of(error))

    def _read_here(self, spill: Path, is_done: IsDone) -> Iterator[Item]:
        """Each object in the files that are ``left``: those with a file each, then the others."""
        grouper = Grouper(spill, self.options)
        for name, item in self._wanted(is_done):
            if name not in self.left:
                continue
            try:
                found = self._read(name, item, grouper)
            except Exception as error:
                found = self._faulty(item, error)
            if found is None:
                self.total -= 1
            else:
                yield found
        self.total += grouper.count()
        for item in grouper.items():
            self.total -= item.ids - 1
            if not is_done(item.object, item.source):
                yield item

    def _read(self, name: str, item: Item, grouper: Grouper) -> Item | None:
        """The file as one object, or None once its rows have gone to ``grouper``."""
        found: Iterable[Table] | None = self.frame
        if found is None:
            found = tables(self.root / name, self.options, limited=False)
        waiting = grouper.empty.size
        parts = self._with_rows(found, item.source, grouper)
        if not (opening := list(islice(parts, 2))):
            # An empty partition of a larger frame, or a table of empty light curves.
            if self.frame is not None or grouper.empty.size > waiting:
                return None
            raise InputError("The table has no rows. Check that the download worked.")
        layout = find_layout(opening[0], self.options)
        if self._by_id(name, opening, layout):
            grouper.add(item.source, layout, chain(opening, parts))
            return None
        for part in parts:
            opening.append(part)
            check_size(sum(p.rows.size for p in opening), sum(p.data.nbytes for p in opening))
        table = joined(opening)
        layout = find_layout(table, self.options) if len(opening) > 1 else layout
        return item._replace(table=slim(table, layout), layout=layout)

    def _with_rows(self, parts: Iterable[Table], source: str, grouper: Grouper) -> Iterator[Table]:
        """Objects without rows go to ``grouper``. Those without ids are told apart by file."""
        has_several_files = len(self.names) + len(self.listing.skipped) > 1
        for part in parts:
            if part.numbered and has_several_files:
                column, prefix = part.names.index("object"), f"{stem(source)}:"
                numbers = part.data.column(column).cast(pa.string())
                ids = pc.binary_join_element_wise(prefix, numbers, "")
                part = replace(
                    part,
                    data=part.data.set_column(column, "object", ids),
                    empty=tuple(prefix + id_ for id_ in part.empty),
                )
            if part.empty:
                grouper.add_empty(source, list(part.empty))
            if part.rows.size:
                yield part

    def _by_id(self, name: str, opening: list[Table], layout: Layout) -> bool:
        """Whether the file is a table of objects, and not one light curve that its name names."""
        if layout.object is None:
            return False
        if self.single or self.options.object_col is not None or name.lower().endswith(_PARQUET):
            return True
        return len(opening) > 1 or _has_several(opening[0], layout, self.options)


def _has_several(table: Table, layout: Layout, options: Options) -> bool:
    return bool(table.empty) or len(groups.objects(table, layout, options)[0].keys() - {""}) > 1


def loaded(item: Item, options: Options) -> Item | None:
    """The item with its own rows alone. None if its file cannot be seen, or is no sound curve."""
    file, span = item.file, item.span
    if file is None:
        if item.table is None or span is None:
            return item
        return item._replace(table=item.table.slice(span.start, span.stop))
    if not file.is_here():
        return None
    try:
        if span is not None:
            return item._replace(table=spans.read(file, span))
        [table] = islice(tables(file.path, options, limited=False), 2)
        layout = find_layout(table, options)
        if table.numbered or _has_several(table, layout, options):
            return None
    except Exception:  # the driver meets the same fault, and knows whose it is
        return None
    return item._replace(table=table, layout=layout)


def _is_folder(source: Any) -> bool:
    first = source[0] if isinstance(source, list | tuple) else source
    return isinstance(first, str | os.PathLike) and Path(first).expanduser().is_dir()
