"""The folder of results that ``--out`` writes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..base.files import check_writable, local_path
from ..base.partials import partial_folder, remove_abandoned
from ..base.text import spreadsheet_safe
from ..model.processes import PROCESSES

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.ranking import Ranking
    from ..inference.result import Record

_SEARCH_FILES = ("peaks.csv", "periodogram.csv")
_FILES = (
    *("fit.nc", "summary.csv", "points.csv", "report.html", "comparison.csv", "merged.csv"),
    "subject_effects.csv",
    "table.tex",
    *(f"fit-{model}.nc" for model in PROCESSES),
    *_SEARCH_FILES,
)


def check_free(folder: Path, overwrite: bool, names: tuple[str, ...] = _FILES) -> None:
    """Raise InputError unless files with these ``names`` can and may be written in ``folder``."""
    check_writable(folder, is_folder=True)
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or choose another --out.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder / taken[0]} exists already. Choose another folder, or pass --overwrite "
            "(overwrite=True)."
        )


def _is_result(name: str) -> bool:
    return name in _FILES or re.fullmatch(r"fit-\d+\.nc", name) is not None


@contextmanager
def _staged(where: str | os.PathLike[str], overwrite: bool, *more: str) -> Iterator[Path]:
    """A temporary folder whose files move to ``where`` on success. Failure changes nothing."""
    folder = local_path(where)
    check_free(folder, overwrite, (*_FILES, *more))
    folder.mkdir(parents=True, exist_ok=True)
    with partial_folder(folder) as staging:
        yield staging
        written = {path.replace(folder / path.name).name for path in list(staging.iterdir())}
    for stale in set(_FILES) - written:
        (folder / stale).unlink(missing_ok=True)
    # Not sooner: until it is replaced, a killed run's folder may hold the only copy of a result.
    remove_abandoned(folder, _is_result)


def with_safe_labels(table: "pd.DataFrame") -> "pd.DataFrame":
    """Escape the labels and the column names that a spreadsheet would run as formulas."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype.kind not in "fiub":
            safe[name] = column.map(lambda cell: spreadsheet_safe(str(cell)))
    return safe.rename(columns=spreadsheet_safe)


def _write_peaks(fit: "Record", folder: Path) -> None:
    import pandas as pd

    if fit.search is not None:
        tables = fit.search["peaks"], fit.search["periodogram"]
        for name, table in zip(_SEARCH_FILES, tables, strict=True):
            pd.DataFrame(table).to_csv(folder / name, index=False)


def write(
    fit: "Record",
    where: str | os.PathLike[str],
    overwrite: bool,
    comparison: "Ranking | None" = None,
) -> None:
    from ..analysis import merging, residuals, subject_effects
    from . import latex, storage, tables
    from .page import render

    fits = {"fit.nc": fit}
    for number, (name, other) in enumerate(comparison.fits.items() if comparison else (), 1):
        if other is not fit:
            fits[f"fit-{name if name in PROCESSES else number}.nc"] = other
    with _staged(where, overwrite, *fits) as staging:
        for file_name, one in fits.items():
            storage.save(one, staging / file_name)
        tables.summary(fit).to_csv(staging / "summary.csv")
        (staging / "table.tex").write_text(latex.table(fit), "ascii")
        with_safe_labels(residuals.one_step(fit)).to_csv(staging / "points.csv", index=False)
        if any(channel.instrument for channel in fit.series.source.channels):
            with_safe_labels(merging.calibrated(fit)).to_csv(staging / "merged.csv", index=False)
        if fit.problem.spec.effects.columns:
            effects = subject_effects.estimates(fit, fit.settings.ci_prob)
            with_safe_labels(effects).to_csv(staging / "subject_effects.csv", index=False)
        _write_peaks(fit, staging)
        (staging / "report.html").write_text(render(fit, comparison), "utf-8", "replace")
        if comparison:
            table = comparison.table.rename(index=lambda model: spreadsheet_safe(str(model)))
            table.to_csv(staging / "comparison.csv")


def write_search(fit: "Record", where: str | os.PathLike[str], overwrite: bool) -> None:
    from .page import render_search

    with _staged(where, overwrite) as staging:
        _write_peaks(fit, staging)
        (staging / "report.html").write_text(render_search(fit), "utf-8", "replace")
