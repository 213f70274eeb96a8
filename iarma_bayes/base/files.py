"""Local paths, files that a reader sees all or none of, and JSON that any parser takes."""

import math
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .partials import PREFIX, partial_path

_EXTENSION = (
    r"(?i)(\.(csv|tsv|txt|dat|lc|tbl|ecsv|xml|vot|fits?|parquet|pq|xlsx))?(\.(gz|bz2|xz))?$"
)
# One slash is enough, since Path("s3://b") is s3:/b. A scheme of one letter is a Windows drive.
# fsspec chains schemes, as in simplecache::s3://b.
_URL = re.compile(r"(?i)([a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+:[/\\]")


def local_path(path: str | os.PathLike[str]) -> Path:
    """``path`` with ``~`` expanded. Raises InputError if it is a URL, such as s3://bucket/run."""
    text = os.fspath(path)
    if _URL.match(text):
        raise InputError(
            f"{text} is a URL, and only local paths can be read or written. Download the input "
            "first, write to a local path and upload the results, or mount the storage as a folder."
        )
    local = Path(os.path.expanduser(text))
    # Path drops the dot of ./s3:/b, which would then look like a URL to the next caller.
    return local.absolute() if _URL.match(str(local)) else local


def check_writable(path: Path, is_folder: bool) -> None:
    """Raise InputError unless ``path`` can be written, once any missing folders are made.

    Permissions do not show a full disk or a name that is too long, so the missing part of the path
    is tried in a temporary folder. Nothing is left behind.
    """
    if is_folder and os.path.isfile(path):
        raise InputError(f"{path} is a file. Name a folder for the results.")
    if not is_folder and os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Choose another --out.")
    file = path.absolute() / "file" if is_folder else path.absolute()
    nearest = next((one for one in file.parents if os.path.lexists(one)), file.parent)
    if not os.path.isdir(nearest):
        raise InputError(
            f"Cannot write to {path}: {nearest} is not a folder. Choose another --out."
        )
    missing = [part for part in file.relative_to(nearest).parts if part != os.pardir]
    try:
        with tempfile.TemporaryDirectory(dir=nearest, prefix=PREFIX) as scratch:
            trial = Path(scratch, *missing)
            trial.parent.mkdir(parents=True, exist_ok=True)
            trial.write_bytes(b"\0")
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. Choose another --out."
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it onto ``path`` once the block has ended well."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write {path.name} in.")
    with partial_path(path.parent) as partial:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)


def plain(value: Any) -> Any:
    """``value`` as strict JSON allows it: Python numbers, and None for NaN or infinity."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stem(name: str) -> str:
    """A file's name without the endings of a format and of compression."""
    return re.sub(_EXTENSION, "", name, count=1)
