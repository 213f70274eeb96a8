"""The output folder, kept so that a run can stop at any moment and resume."""

import json
import logging
import re
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..base.errors import InputError
from ..base.files import atomic, check_writable
from ..base.partials import remove_abandoned
from ..inference.options import is_of_design
from ..io.options import Options
from ..model.settings import Settings
from .faults import is_transient
from .fingerprint import Fingerprint
from .grouping import is_spill_file
from .item import digest
from .rows import BANDS, COEFFICIENTS, FORMAT, FORMAT_VERSION, Job

PART_BYTES = 2_000_000
_SECONDS_BETWEEN_WRITES = 1.0
_PRODUCTS = ("results.csv", "overview.png")
_CURE = "Choose another --out, or start again with --overwrite"
ORDER = [(name, "ascending") for name in ("object", "band", "source")]
log = logging.getLogger("iarma_bayes")


class Label(NamedTuple):
    """The columns of a stored row that say what was fitted, and how that ended."""

    object: str
    source: str
    band: str
    status: str

    @property
    def key(self) -> int:
        """The same for every row of one object."""
        return digest(self.object, self.source)

    @property
    def sources(self) -> list[str]:
        """The files that hold the object's rows."""
        return self.source.split("; ")


def _labels(table: pa.Table) -> Iterator[Label]:
    return map(Label, *(table[name].to_pylist() for name in Label._fields))


class Store:
    """Rows go into the last part, which is replaced whole until it is full.

    The parts are the only record of what is done, so no crash can set a record against them.
    ``record`` is the content of run.json.
    """

    def __init__(self, folder: Path, job: Job, record: dict[str, Any]) -> None:
        self.record = record
        self.folder, self.results, self.schema = folder, folder / "results", job.schema()
        self.job, self.bands = job, job.named_bands
        self.coefficients: tuple[str, ...] = ()
        self.part, self.number = self.schema.empty_table(), 0
        self.pending: list[dict[str, Any]] = []
        self.due = 0.0
        self.done = np.empty(0, np.uint64)

    def parts(self) -> list[Path]:
        return sorted(self.results.glob("part-*.parquet"))

    def tables(self, columns: list[str] | None = None) -> Iterator[pa.Table]:
        return (parquet.ParquetFile(path).read(columns) for path in self.parts())

    def labels(self) -> Iterator[Label]:
        for table in self.tables(list(Label._fields)):
            yield from _labels(table)

    @property
    def reference(self) -> str | None:
        """The band that every lag is against, if the run had to choose it and has."""
        return self.record.get("reference_band")

    def set_reference(self, band: str | None) -> None:
        if band is not None:
            self.record["reference_band"] = band
            self.write_record()

    def write_record(self) -> None:
        with atomic(self.folder / "run.json") as partial:
            partial.write_text(json.dumps(self.record, indent=2) + "\n")

    def remove(self, keys: Collection[int]) -> None:
        """Remove the rows of the objects with these `Label.key`, which are then not done."""
        if not keys:
            return
        for path in self.parts():
            table = parquet.ParquetFile(path).read()
            kept = [row.key not in keys for row in _labels(table)]
            if not all(kept):
                table = table.filter(kept)
                self._write(table, path)
            self.part = table
        self.done = np.setdiff1d(self.done, np.array(list(keys), np.uint64))

    def resume(self) -> None:
        done = [self.done]
        options = self.job.options
        for path in self.parts() if options.bands or options.has_design else ():
            with suppress(pa.ArrowInvalid, OSError):
                columns = parquet.read_schema(path).names
                names = [name.removesuffix("_mle") for name in columns if name.endswith("_mle")]
                found = (re.fullmatch(r"(?s)sd\[(.*)\]", name) for name in names)
                self._widen((match[1] for match in found if match), filter(is_of_design, names))
        for path in self.parts():
            try:
                table = parquet.ParquetFile(path, page_checksum_verification=True).read()
            except (pa.ArrowInvalid, OSError) as error:
                if isinstance(error, PermissionError) or getattr(error, "errno", None):
                    raise  # the system could not read it, which shows no damage
                log.warning("%s is damaged. It was set aside, and its objects are refitted.", path)
                path.replace(self.folder / f"damaged-{path.name}")
                continue
            if table.schema.names != self.schema.names:
                table = self._upgraded(table)
                self._write(table, path)
            keys = zip(table["object"].to_pylist(), table["source"].to_pylist(), strict=True)
            done.append(np.array([digest(*key) for key in set(keys)], np.uint64))
            self.part, self.number = table, int(path.stem.removeprefix("part-"))
        self.done = np.unique(np.concatenate(done))

    def _widen(self, bands: Iterable[str], coefficients: Iterable[str]) -> bool:
        """Add columns for the bands and coefficients that have none. Returns whether it did."""
        before = self.bands, self.coefficients
        self.bands = tuple(dict.fromkeys([*self.bands, *bands]))
        self.coefficients = tuple(dict.fromkeys([*self.coefficients, *coefficients]))
        if before == (self.bands, self.coefficients):
            return False
        self.schema = self.job.schema(self.bands, self.coefficients)
        self.part = self._upgraded(self.part)
        return True

    def _upgraded(self, table: pa.Table) -> pa.Table:
        """A part, with nothing in the columns that were added since it was written."""
        columns = [
            table[item.name] if item.name in table.schema.names else pa.nulls(len(table), item.type)
            for item in self.schema
        ]
        return pa.table(columns, schema=self.schema)

    @staticmethod
    def _write(table: pa.Table, path: Path) -> None:
        with atomic(path) as partial:
            parquet.write_table(table, partial, write_page_checksum=True)

    def is_done(self, name: str, source: str) -> bool:
        key = np.uint64(digest(name, source))
        at = np.searchsorted(self.done, key)
        return bool(at < self.done.size and self.done[at] == key)

    def add(self, rows: list[dict[str, Any]]) -> None:
        """Take all the rows of some objects, and write them soon."""
        self.pending += rows
        if time.monotonic() >= self.due:
            self.flush()

    def flush(self) -> None:
        if not self.pending:
            return
        began = time.monotonic()
        bands = (band for row in self.pending for band in row.get(BANDS, ()))
        coefficients = (name for row in self.pending for name in row.get(COEFFICIENTS, ()))
        if self._widen(bands, coefficients):
            for path in self.parts():
                self._write(self._upgraded(parquet.ParquetFile(path).read()), path)
        if self.part.nbytes > PART_BYTES:
            self.part, self.number = self.schema.empty_table(), self.number + 1
        new = pa.Table.from_pylist(self.pending, self.schema)
        whole = pa.concat_tables([self.part.cast(self.schema), new]).sort_by(ORDER)
        self._write(whole, self.results / f"part-{self.number:06}.parquet")
        self.part, self.pending, now = whole, [], time.monotonic()
        # A large part is written less often, so that this takes a fiftieth of the time.
        self.due = now + _SECONDS_BETWEEN_WRITES * min(max(50 * (now - began), 1), 5)


def check_folder(folder: Path) -> None:
    """Raise InputError unless everything that a run writes can be written in ``folder``."""
    check_writable(folder, is_folder=True)
    check_writable(folder / "results", is_folder=True)
    for name in ("run.json", *_PRODUCTS):
        check_writable(folder / name, is_folder=False)


@contextmanager
def opened(folder: Path, job: Job, fingerprint: Fingerprint, overwrite: bool) -> Iterator[Store]:
    """The folder, locked against a second run and checked against the first."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=2)
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or stop it.") from None
    with lock:
        run = {"format": FORMAT, "format_version": FORMAT_VERSION, "input": fingerprint.digest}
        run |= {"unreadable": fingerprint.unreadable, "settings": job.to_dict()}
        store = Store(folder, job, run)
        if overwrite:  # the record goes first, so that old parts are never taken for new
            for path in (folder / "run.json", *store.parts(), *(folder / n for n in _PRODUCTS)):
                path.unlink(missing_ok=True)
        elif earlier := _earlier_run(folder, run):
            _check_input(store, earlier, fingerprint)
            if "reference_band" in earlier:
                run["reference_band"] = earlier["reference_band"]
        # No other catalogue is at work here, so its files need not be old to be abandoned.
        remove_abandoned(folder, is_spill_file, min_age=0)
        remove_abandoned(store.results, min_age=0)
        store.results.mkdir(exist_ok=True)
        store.write_record()
        store.resume()
        try:
            yield store
        finally:
            store.flush()


def with_earlier_lag_model(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a run with lags, which keeps the model of any results in ``folder``.

    Releases up to 0.2 had neither responses nor own variation, which are now the default.
    """
    if not any(folder.glob("results/part-*.parquet")):
        return options
    try:
        earlier = dict(json.loads((folder / "run.json").read_text())["settings"])
    except (OSError, ValueError, KeyError, TypeError):
        return options  # `opened` says what is wrong with it
    lacking = [name for name in ("response", "own_variation") if not earlier.get(name)]
    kept_off = (
        [name for name in lacking if options.get(name) is None] if earlier.get("lags") else []
    )
    if kept_off:
        log.warning(
            "%s was begun with %s, and goes on with that model. For another, start again with "
            "--overwrite.",
            folder,
            " ".join(f"--no-{name.replace('_', '-')}" for name in kept_off),
        )
    return options | dict.fromkeys(kept_off, False)


def _earlier_run(folder: Path, run: dict[str, Any]) -> dict[str, Any] | None:
    """The run.json of the rows in ``folder``, if any. Raises InputError for other settings."""
    begun = any((folder / name).exists() for name in ("run.json", *_PRODUCTS))
    if not (begun or any(folder.glob("results/[!.]*"))):
        return None  # a new folder, or a run that was stopped before it wrote anything
    try:
        earlier = json.loads((folder / "run.json").read_text())
        newer, settings = earlier["format_version"] > FORMAT_VERSION, dict(earlier["settings"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds results without a readable run.json. {_CURE}.") from None
    if newer:
        raise InputError(f"{folder} was written by a newer release. Upgrade iarma-bayes.")
    if not any(folder.glob("results/part-*.parquet")):
        return None
    # A setting that the earlier release lacked had, in effect, its default.
    settings = Job(Options(), Settings(), False, 0).to_dict() | settings
    changed = [
        f"{name} was {value}, and is now {run['settings'].get(name)}"
        for name, value in settings.items()
        if value != run["settings"].get(name) and str(value) != str(run["settings"].get(name))
    ]
    if changed:
        raise InputError(
            f"{folder} holds results of other settings ({'; '.join(changed)}). {_CURE}."
        )
    return earlier


def _check_input(store: Store, earlier: dict[str, Any], fingerprint: Fingerprint) -> None:
    """Raise InputError unless the input is that of the ``earlier`` run."""
    digest, unreadable = earlier.get("input", ""), earlier.get("unreadable", [])
    if fingerprint.matches(digest, unreadable):
        return
    if "unreadable" not in earlier:  # releases up to 0.2 name such files only in their rows
        with suppress(pa.ArrowInvalid, OSError):
            failures = (row for row in store.labels() if is_transient(row.status))
            unreadable = [row.source for row in failures if "[Errno" in row.status]
        if fingerprint.matches(digest, unreadable):
            return
    if lost := sorted(set(fingerprint.unreadable) - set(unreadable)):
        raise InputError(
            f"{lost[0]} cannot be read, so the input cannot be checked against the one that "
            f"{store.folder} was begun with. Restore it, or choose another --out."
        )
    raise InputError(f"The input has changed since {store.folder} was begun. {_CURE}.")
