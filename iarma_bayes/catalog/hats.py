"""Find the data in HATS folders, the format of LSDB.

A HATS catalogue has its rows under ``dataset/Norder=*``, and metadata and sky maps beside them. A
collection holds one primary catalogue, with margin caches and indexes that repeat its rows.
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from ..base.errors import InputError

_AUXILIARY = ("margin", "index", "association", "map", "extension")  # values of dataproduct_type


def data_files(paths: Iterable[str], root: Path) -> set[str]:
    """The ``paths`` that were found under ``root``, without the other parts of any HATS folder."""
    by_folder: dict[str, list[str]] = {}
    for path in paths:
        by_folder.setdefault(os.path.dirname(path), []).append(path)
    kept: set[str] = set()
    for folder, files in by_folder.items():
        kept.update(_data_in(Path(folder), files, root))
    return kept


def _data_in(folder: Path, files: list[str], root: Path) -> list[str]:
    """Those of the ``files`` in one folder that hold a catalogue's own rows."""
    for parent in (folder, *folder.parents):
        # A margin cache is read if the user names it, and left out if it is only found.
        if parent.is_relative_to(root) and (primary := _primary_catalogue(parent)):
            files = [file for file in files if Path(file).is_relative_to(primary)]
        if kind := _catalogue_kind(parent):
            if kind in _AUXILIARY and not root.is_relative_to(parent):
                return []
            partitions = os.path.join(parent, "dataset", "Norder=")
            files = [file for file in files if file.startswith(partitions)]
    return files


def _catalogue_kind(folder: Path) -> str:
    """The dataproduct_type of the HATS catalogue in ``folder``, or "" if there is none."""
    if not os.path.isdir(folder / "dataset"):
        return ""
    properties = _properties(folder / "hats.properties") or _properties(folder / "properties")
    return properties.get("dataproduct_type", "")


def _primary_catalogue(folder: Path) -> Path | None:
    """The folder of the primary catalogue, if ``folder`` is a HATS collection."""
    name = _properties(folder / "collection.properties").get("hats_primary_table_url")
    if not name:
        return None
    primary = Path(os.path.abspath(folder / name))
    if not (primary.is_relative_to(folder) and primary.is_dir()):
        raise InputError(
            f"{folder} is a HATS collection whose primary catalogue, {name}, is not inside it. "
            "Give the local folder of that catalogue as the input."
        )
    return primary


def _properties(path: Path) -> dict[str, str]:
    """The ``key=value`` lines of a properties file, or nothing if there is no such file."""
    if not os.path.isfile(path):
        return {}
    text = path.read_text("utf-8", "replace")
    pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[=:][ \t]*(.*?)[ \t]*$", text)
    return {key: re.sub(r"\\(u[0-9a-fA-F]{4}|.)", _unescaped, value) for key, value in pairs}


def _unescaped(escape: re.Match[str]) -> str:
    return escape[1] if len(escape[1]) == 1 else chr(int(escape[1][1:], 16))
