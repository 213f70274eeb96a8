"""One object on its way to a worker."""

import hashlib
import os
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from ..io.meaning.roles import Layout
from ..io.table import Table


def digest(*words: object) -> int:
    """64 bits that are the same on every machine."""
    return int.from_bytes(hashlib.blake2b(repr(words).encode(), digest_size=8).digest())


def as_source(name: str) -> str:
    """A file's name as the results have it, which is valid text."""
    return os.fsencode(name).decode(errors="backslashreplace")


class File(NamedTuple):
    """A file's ``name`` in the catalogue, and what shows that a worker sees the same one."""

    name: str
    path: str
    size: int
    date: int

    @classmethod
    def at(cls, name: str, path: str) -> "File | None":
        try:
            found = os.stat(path)
        except OSError:
            return None
        return cls(name, path, found.st_size, found.st_mtime_ns)

    @property
    def source(self) -> str:
        return as_source(self.name)

    def is_here(self) -> bool:
        return self == File.at(self.name, self.path)


class Item(NamedTuple):
    """The ``table`` with an object's rows, or the ``file`` with them, or the ``fault`` in reading.

    With a ``span``, only those rows of the table or file are its own. ``ids`` is the number of
    survey ids that it is made of.
    """

    object: str
    source: str
    table: Table | None = None
    layout: Layout | None = None
    fault: str = ""
    ids: int = 1
    file: File | None = None
    span: range | None = None


def packed(items: Sequence[Item]) -> list[Item]:
    """The same items for sending: those that share a table, with no rows of it but theirs."""
    found: list[Item] = []
    for _, group in groupby(items, lambda item: id(item.table)):
        alike = list(group)
        spans = [item.span for item in alike if item.span is not None]
        if alike[0].table is None or not spans:
            found += alike
            continue
        table = alike[0].table.take(np.concatenate([np.arange(s.start, s.stop) for s in spans]))
        for item, span, end in zip(alike, spans, accumulate(map(len, spans)), strict=True):
            found.append(item._replace(table=table, span=range(end - len(span), end)))
    return found
