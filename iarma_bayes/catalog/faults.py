"""Tell the machine's faults, which a later run tries again, from an object's own."""

import re

from ..base.errors import reason

WORKER_DIED = "Its worker died each time. Is memory short?"
UNREADABLE = "The file could not be read"
# Stored results are matched too, so this must go on matching what earlier releases wrote.
_TRANSIENT = re.compile(
    rf"^(\w*MemoryError:|Its worker died|{UNREADABLE}|There is no file )"
    r"|^(OS|Permission|FileNotFound|Timeout)Error:|\[(Errno|WinError) \d+\]|\(os error \d+\)"
    r"|can't start new thread|bad_alloc|Resource temporarily unavailable"
)


def is_transient(status: str) -> bool:
    """Whether a row's status blames memory, a worker or the disk, and not the object."""
    return _TRANSIENT.search(status) is not None


def status_of(error: Exception) -> str:
    """The status of an object whose reading or fitting raised ``error``."""
    # A reader may have taken the machine's fault for damage to the file.
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError):
            detail = " ".join(str(cause).split()).rstrip(".") or "out of memory"
            return f"MemoryError: {detail}. Run this again with more memory, or fewer --workers."
        if isinstance(cause, OSError) and cause.errno:
            return f"{reason(cause)}. Run this again once the file can be read."
        cause = cause.__cause__
    return reason(error)
