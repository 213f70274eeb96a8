"""A digest of a catalogue's input, so that a copy is the same input and an edit is not."""

import hashlib
import os
from collections.abc import Collection, Iterable
from pathlib import PurePosixPath

from ..io.table import Table
from .listing import Listing

_UNREADABLE = b"unreadable"


class Fingerprint:
    """The SHA-256 ``digest`` of the listed files, or else of the table in memory, ``frame``.

    The ``unreadable`` files count by their names alone.
    """

    def __init__(self, listing: Listing, frame: list[Table] | None) -> None:
        self.listing = listing
        self.files: dict[str, bytes] = {}
        self.digest = self._of_files(listing.names) if frame is None else _of_frame(frame)
        self.unreadable = [name for name, digest in self.files.items() if digest == _UNREADABLE]

    def matches(self, digest: str, unreadable: Collection[str]) -> bool:
        """Whether this is the input that had ``digest``, apart from what was then ``unreadable``.

        Such a file or folder may since have been restored, or removed.
        """
        if digest == self.digest:
            return True
        if not self.files:
            return False
        missed = set(unreadable)
        names = {
            name
            for name in self.listing.names
            if missed.isdisjoint(map(str, PurePosixPath(name).parents))
        }
        if digest == self._of_files(names | missed, missed):
            return True
        # Releases up to 0.2 passed over broken links, and read every file of a HATS folder.
        names = (names - self.listing.faults.keys()) | set(self.listing.skipped)
        return digest == self._of_files(names, missed)

    def _of_files(self, names: Iterable[str], unreadable: Collection[str] = ()) -> str:
        digest = hashlib.sha256()
        for name in sorted(names):
            digest.update(os.fsencode(name) + b"\0")
            digest.update(_UNREADABLE if name in unreadable else self._of_file(name))
        return digest.hexdigest()

    def _of_file(self, name: str) -> bytes:
        if name not in self.files:
            try:
                with (self.listing.root / name).open("rb") as file:
                    self.files[name] = hashlib.file_digest(file, "sha256").digest()
            except OSError:
                self.files[name] = _UNREADABLE
        return self.files[name]


def _of_frame(frame: list[Table]) -> str:
    digest = hashlib.sha256()
    for part in frame:
        digest.update(repr(part.names).encode())
        for batch in part.data.to_batches(10_000):
            digest.update(repr(batch.to_pydict()).encode())
    return digest.hexdigest()
