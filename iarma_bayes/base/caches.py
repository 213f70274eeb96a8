"""Somewhere for compilers to write, where the install and the home folder are read-only."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def can_write(folder: Path) -> bool:
    """Whether ``folder`` could be made and written to. Nothing is created."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def fallback() -> Path:
    """A temporary folder that no other user can write to, since it will hold machine code.

    It outlives the process where its owner can be checked, so that the next run is quick.
    """
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"iarma-bayes-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="iarma-bayes-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _quoted(value: str) -> str:
    """A value for PYTENSOR_FLAGS, where bare backslashes, quotes, commas and # are syntax."""
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def redirect_libraries() -> None:
    """Without a writable home, give PyTensor and Matplotlib a folder, unless the user has.

    PyTensor cannot be imported without one, so this must come first.
    """
    home = Path(os.environ.get("LOCALAPPDATA") or os.path.expanduser("~"))
    if home.is_absolute() and can_write(home / ".pytensor"):
        return
    settings = flags = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            settings += Path(os.path.expanduser(name)).read_text(errors="replace")
    with suppress(OSError):  # with nowhere at all to write, files can still be read
        if "base_compiledir" not in settings:
            folder = _quoted(str(fallback() / "pytensor"))
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}"
        os.environ.setdefault("MPLCONFIGDIR", str(fallback() / "matplotlib"))
