"""Real light curves from the `iar` package, which the ``examples`` extra installs."""

from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from ..base.errors import InputError

EXAMPLES = {
    "agn": "an active galactic nucleus (flux)",
    "cvnovar": "a cataclysmic variable or nova, r band",
    "cvnovag": "a cataclysmic variable or nova, g band",
    "clcep": "a classical Cepheid",
    "dmcep": "a double-mode Cepheid",
    "dscut": "a delta Scuti star",
    "eb": "an eclipsing binary",
}
CREDIT = "From the iar package by Felipe Elorrieta (MIT licence), github.com/felipeelorrieta/iAR"


def example(name: str) -> Path:
    """The path of an example light curve, a CSV file with the columns t, m and merr."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. Choose from {', '.join(EXAMPLES)}.")
    try:
        return Path(str(distribution("iar").locate_file(f"data/{name}.csv")))
    except PackageNotFoundError:
        raise InputError(
            "The examples are not installed. Install this package's examples extra, or run: "
            "pip install iar==1.2.9"
        ) from None
