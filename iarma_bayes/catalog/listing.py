"""The files that a catalogue's folders, patterns and paths name."""

import glob
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError
from ..base.files import local_path
from . import hats
from .faults import UNREADABLE
from .item import as_source

log = logging.getLogger("iarma_bayes")


class Listing(NamedTuple):
    """Sorted ``names`` inside the ``root`` folder that they share, with / on any system.

    ``faults`` has the status of each name that is a broken link, or a folder that cannot be listed.
    ``skipped`` has the metadata and margin caches of HATS folders, which are not among the names.
    """

    root: Path
    names: list[str]
    faults: dict[str, str]
    skipped: list[str]


def list_files(sources: Sequence[str | os.PathLike[str]], out: Path) -> Listing:
    """The files of the ``sources``, without those in the output folder ``out``."""
    found: set[str] = set()
    data: set[str] = set()
    roots = []
    for source in sources:
        if source == "-":
            raise InputError("A catalogue cannot resume from standard input. Save it as a file.")
        path = os.path.abspath(local_path(source))
        root, matches = _matches(path, out)
        kept = matches if matches == {path} else hats.data_files(matches, Path(root))
        if not kept:
            raise InputError(f"There are no files at {source}. Check the folder or the pattern.")
        found |= matches
        data |= kept
        roots.append(root)
    if not roots:
        raise InputError("The list of files is empty.")
    try:
        root = os.path.commonpath(roots)
    except ValueError:
        raise InputError("The files are on different drives. Gather them on one.") from None
    names = {path: Path(path).relative_to(root).as_posix() for path in found}
    faults = {names[path]: fault for path in data if (fault := _fault(path))}
    skipped = sorted(names[path] for path in found - data)
    if skipped:
        log.info("Reading the HATS catalogue's own rows, and not its %d other files.", len(skipped))
    return Listing(Path(root), sorted(names[path] for path in data), faults, skipped)


def _matches(path: str, out: Path) -> tuple[str, set[str]]:
    """The folder that an absolute path or pattern lies in, and the files that it names."""
    if os.path.isdir(path):
        pattern, root = os.path.join(glob.escape(path), "**"), path
    elif os.path.lexists(path):
        pattern, root = glob.escape(path), os.path.dirname(path)
    else:
        pattern, root = path, os.path.dirname(re.split(r"[*?[]", path)[0])
    entries = map(os.path.normpath, glob.iglob(pattern, recursive=True))
    matches = {one for one in entries if os.path.isfile(one) or (one != root and _fault(one))}
    if os.path.isdir(path):  # a Parquet data set's own records
        matches = {m for m in matches if not m.endswith(("_metadata", f"{os.sep}_SUCCESS"))}
    if os.path.abspath(out) == root and os.path.isdir(path):
        raise InputError("The output cannot be the input folder. Choose another --out.")
    if not os.path.isfile(path) and not Path(root).is_relative_to(out):
        matches = {m for m in matches if not m.startswith(os.path.join(out, ""))}
    return root, matches


def _fault(path: str) -> str:
    """The status of a broken link or of a folder that cannot be listed, and otherwise ""."""
    if os.path.isfile(path):
        return ""
    if os.path.islink(path) and not os.path.exists(path):
        return (
            f"{UNREADABLE}: it is a broken symbolic link to {as_source(os.readlink(path))}. "
            "Restore the target or remove the link, and run this again."
        )
    if os.path.isdir(path) and not os.access(path, os.R_OK | os.X_OK):
        return f"{UNREADABLE}: it is a folder that you may not open. Allow it, and run this again."
    return ""
