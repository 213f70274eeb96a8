"""Writing files so that a reader sees all of one or none of it, and JSON that any parser takes."""

import math
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

_EXTENSION = (
    r"(?i)(\.(csv|tsv|txt|dat|lc|tbl|ecsv|xml|vot|fits?|parquet|pq|xlsx))?(\.(gz|bz2|xz))?$"
)
PARTIAL = ".partial-*"  # hidden, so Parquet readers skip what a killed writer leaves behind


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it onto ``path`` once the block has ended well."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write {path.name} in.")
    partial = path.with_name(PARTIAL.replace("*", uuid.uuid4().hex))
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
