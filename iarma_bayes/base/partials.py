"""Hidden files and folders for output in progress, and the removal of those that killed runs left.

A writer locks ``.partial-ID.lock`` before it makes ``.partial-ID``. The system frees the lock when
the process dies, so a lock that can be taken shows that the writer is gone.
"""

import os
import re
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

PREFIX = ".partial-"  # hidden, so Parquet readers skip what a killed writer leaves behind
_NAME = re.compile(r"\.partial-[0-9a-f]{32}")
_TEMPFILE_NAME = re.compile(r"\.partial-[a-z0-9_]{8}")  # the folders of releases up to 0.2
_DAY = 24 * 3600.0


@contextmanager
def partial_path(folder: Path) -> Iterator[Path]:
    """Yield an unused path in ``folder``, and remove whatever is at that path afterwards."""
    path = folder / f"{PREFIX}{uuid.uuid4().hex}"
    lock = filelock.FileLock(_lock_of(path))
    try:
        lock.acquire(timeout=0)
    except (OSError, NotImplementedError):  # some network file systems have no locks
        _remove(_lock_of(path))
    try:
        yield path
    finally:
        _remove(path)
        lock.release()
        _remove(_lock_of(path))


@contextmanager
def partial_folder(folder: Path) -> Iterator[Path]:
    """Yield a new private folder inside ``folder``, and remove it afterwards."""
    with partial_path(folder) as path:
        path.mkdir(0o700)
        yield path


def remove_abandoned(
    folder: Path, is_own: Callable[[str], bool] | None = None, min_age: float = _DAY
) -> None:
    """Remove the partial files and folders in ``folder`` whose writers are gone.

    A partial folder is removed only if ``is_own`` accepts the name of every file in it, so that a
    caller never removes another kind of output. Without ``is_own``, folders stay. A partial that
    has no lock counts as abandoned once it has not changed for ``min_age`` seconds.
    """
    for path in list(folder.glob(f"{PREFIX}*")):
        with suppress(OSError, NotImplementedError):  # whatever is locked, or is in doubt, stays
            if path.suffix == ".lock" and _NAME.fullmatch(path.stem):
                if not os.path.lexists(path.with_suffix("")) and _age(path) >= _DAY:
                    _remove_unless_locked(path.with_suffix(""))
            elif _is_partial(path, is_own):
                if _lock_of(path).exists():
                    _remove_unless_locked(path)
                elif _age(path) >= min_age:
                    _remove(path)


def _lock_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.lock")


def _age(path: Path) -> float:
    return max(time.time() - path.lstat().st_mtime, 0)


def _is_partial(path: Path, is_own: Callable[[str], bool] | None) -> bool:
    """Whether this package made ``path``, to judge by its name, its mode and what it holds."""
    mode = path.lstat().st_mode
    if stat.S_ISREG(mode):
        return bool(_NAME.fullmatch(path.name))
    if not stat.S_ISDIR(mode) or is_own is None:
        return False
    is_private = mode & 0o777 == 0o700
    if not (_NAME.fullmatch(path.name) or (_TEMPFILE_NAME.fullmatch(path.name) and is_private)):
        return False
    return all(
        entry.is_file() and (is_own(entry.name) or _NAME.match(entry.name))
        for entry in path.iterdir()
    )


def _remove_unless_locked(path: Path) -> None:
    """Raises ``filelock.Timeout``, an OSError, if the writer of ``path`` is alive."""
    with filelock.FileLock(_lock_of(path), timeout=0):
        _remove(path)
    _remove(_lock_of(path))


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
