"""What runs on a worker: a few objects in, their rows out."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from ..analysis.warnings import sampling_warnings, warnings_for
from ..base.errors import InputError, reason
from ..base.version import __version__
from ..data.series import Series
from ..inference.options import pose, without_unused_priors
from ..inference.record import Record, run
from ..inference.summary import is_mixed
from ..io.cleaning.selection import one_band, one_object
from ..io.meaning import groups
from ..io.meaning.surveys import usual_band
from ..model.settings import MODELS, Settings
from . import rows
from .grouping import Item, digest
from .inputs import loaded

Row = dict[str, Any]


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


class Done(NamedTuple):
    """The ``rows`` of each object, the names of files ``unread``, and the ``seconds`` it took."""

    rows: list[list[Row]]
    unread: list[str]
    seconds: float = 0.0


def fit_items(items: Iterable[Item], job: rows.Job, version: str = __version__) -> Done:
    """For each object, one row for each band. An object's fault becomes its status."""
    if version != __version__:
        raise InputError(f"A worker has iarma-bayes {__version__}. Install {version} on them all.")
    start, done = time.perf_counter(), Done([], [])
    with _threads().limit(limits=1):
        for item in items:
            if (whole := loaded(item, job.options)) is not None:
                done.rows.append(_fit_item(whole, job))
            elif item.file is not None:
                done.unread.append(item.file.name)
    return done._replace(seconds=time.perf_counter() - start)


def failed(item: Item, job: rows.Job, status: str) -> list[Row]:
    band = "" if job.options.band is None else usual_band(str(job.options.band))
    return [{"object": item.object, "band": band, "status": status, "source": item.source}]


def _status(error: Exception) -> str:
    if isinstance(error, ImportError | OSError):
        raise error  # the machine's fault, not the object's: a later run should try it again
    return reason(error)


def _fit_item(item: Item, job: rows.Job) -> list[Row]:
    table, layout = item.table, item.layout
    if table is None or layout is None:
        return failed(item, job, item.fault)
    try:
        table, source = one_object(table, layout, job.options)
    except Exception as error:
        return failed(item, job, _status(error))
    found, bands = [], groups.bands(table, layout)
    named: list[str | None] = [band for band in bands if band]
    for band in [job.options.band] if job.options.band is not None else named or [None]:
        row = failed(item, job, "")[0]
        row["band"] = "" if band is None else groups.band_name(str(band), table, layout)
        try:
            series = one_band(table, layout, replace(job.options, band=band), bands, source)
            row |= rows.of_series(series)
            row["seed"] = digest(job.settings.seed, item.object, row["band"]) % 2**32
            row |= _fit_series(series, replace(job.settings, seed=row["seed"], cores=1), job)
        except Exception as error:
            row["status"] = _status(error)
            row.setdefault("n", getattr(error, "points", None))
        found.append(row)
    return found


def _fit_series(series: Series, settings: Settings, job: rows.Job) -> Row:
    if job.auto is None:
        fit, retried = _with_retry(series, settings)
    else:
        from ..analysis.choosing import choose

        fit = choose(series, settings, job.auto)
        series, asked, settings = fit.series, settings, fit.settings
        retried = (settings.draws, settings.target_accept) != (asked.draws, asked.target_accept)
    row, fits = rows.of_fit(fit, job.keep_draws), {settings.model: fit}
    if job.compare:
        from ..analysis.ranking import rank

        for model in MODELS.keys() - fits.keys():
            other = without_unused_priors(replace(settings, model=model), series.errors is not None)
            fits[model] = _with_retry(series, other)[0]
        row |= rows.of_comparison(rank({model: fits[model] for model in MODELS}, "loo"))
        others = [
            f"{m}: {w}" for m in MODELS if fits[m] is not fit for w in sampling_warnings(fits[m])
        ]
        row["warnings"] = " | ".join([*warnings_for(fit), *others])
    status = rows.OK if all(map(_converged, fits.values())) else rows.NOT_CONVERGED
    return row | {"status": status, "retried": retried}


def _converged(fit: Record) -> bool:
    diverging = fit.divergences > fit.settings.chains * fit.settings.draws / 100
    return fit.settings.method != "nuts" or (is_mixed(fit.summary) and not diverging)


def _with_retry(series: Series, settings: Settings) -> tuple[Record, bool]:
    fit = run(pose(series, settings), with_prior=False)
    if _converged(fit) and not fit.divergences:
        return fit, False
    stricter = replace(
        settings,
        draws=2 * settings.draws,
        tune=2 * settings.tune,
        target_accept=settings.stricter_accept,
    )
    return run(pose(series, stricter), mode=fit.mode, with_prior=False), True
