"""The folder of results that ``--out`` writes."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..base.text import spreadsheet_safe
from ..model.settings import MODELS

if TYPE_CHECKING:
    from ..analysis.ranking import Ranking
    from ..inference.record import Record

_FILES = ("fit.nc", "summary.csv", "points.csv", "report.html", "comparison.csv")
_OTHER_FITS = tuple(f"fit-{model}.nc" for model in MODELS)


def check_free(
    folder: Path, overwrite: bool, names: tuple[str, ...] = _FILES + _OTHER_FITS
) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder / taken[0]} exists already. Choose another folder, or pass --overwrite "
            "(overwrite=True)."
        )


def write(
    fit: "Record",
    where: str | os.PathLike[str],
    overwrite: bool,
    comparison: "Ranking | None" = None,
) -> None:
    """Build every file first, so that a failure leaves an earlier result as it was."""
    from ..analysis import residuals
    from . import storage, tables
    from .page import render

    folder = Path(where).expanduser()
    fits = {"fit.nc": fit}
    for number, (name, other) in enumerate(comparison.fits.items() if comparison else (), 1):
        if other is not fit:
            fits[f"fit-{name if name in MODELS else number}.nc"] = other
    check_free(folder, overwrite, (*_FILES, *_OTHER_FITS, *fits))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as name:
        staging = Path(name)
        for file_name, one in fits.items():
            storage.save(one, staging / file_name)
        tables.summary(fit).to_csv(staging / "summary.csv")
        residuals.one_step(fit).to_csv(staging / "points.csv", index=False)
        (staging / "report.html").write_text(render(fit, comparison), "utf-8", "replace")
        if comparison:
            table = comparison.table.rename(index=lambda model: spreadsheet_safe(str(model)))
            table.to_csv(staging / "comparison.csv")
        written = {path.replace(folder / path.name).name for path in list(staging.iterdir())}
    for stale in {*_FILES, *_OTHER_FITS} - written:
        (folder / stale).unlink(missing_ok=True)
