"""What runs on a worker: a few objects in, their rows out."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import batched, zip_longest
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..analysis.checks import checks
from ..analysis.periods import resolved
from ..analysis.warnings import sampling_warnings
from ..base.errors import InputError
from ..base.version import __version__
from ..data.series import Series
from ..inference.lags.scan import with_lag_scan
from ..inference.mode import Mode
from ..inference.optimize import find_mode
from ..inference.options import make_problem, revised_settings
from ..inference.result import Record, run
from ..inference.summary import is_mixed
from ..io import cells
from ..io.cleaning.selection import chosen_bands, one_object
from ..io.meaning import groups
from ..io.meaning.surveys import usual_band
from ..io.table import Table
from ..model.problem import Problem
from ..model.settings import Settings
from . import reference, rows
from .faults import status_of
from .inputs import loaded
from .item import Item, digest

Row = dict[str, Any]
Steps = Iterator[None]  # work that pauses between its stages
_ABREAST = 24  # series that go through a stage together, while its code is in the processor's cache


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


class Done(NamedTuple):
    """The ``rows`` of each object, the items left ``unread``, and the ``seconds`` it took."""

    rows: list[list[Row]]
    unread: list[Item]
    seconds: float = 0.0


def fit_items(items: Iterable[Item], job: rows.Job, version: str = __version__) -> Done:
    """For each object, a row for each band or one for all. An object's fault becomes its status."""
    if version != __version__:
        raise InputError(f"A worker has iarma-bayes {__version__}. Install {version} on them all.")
    start, done = time.perf_counter(), Done([], [])
    with _threads().limit(limits=1):
        for some in batched(items, _ABREAST):
            steps: list[Steps] = []
            for item, whole in [(item, loaded(item, job.options)) for item in some]:
                if whole is None:
                    done.unread.append(item)
                else:
                    done.rows.append(_begin(whole, job, steps))
            for together in batched(steps, _ABREAST):
                for _ in zip_longest(*together):
                    pass
    return done._replace(seconds=time.perf_counter() - start)


def failed(item: Item, job: rows.Job, status: str) -> list[Row]:
    band = "" if job.options.band is None else usual_band(str(job.options.band))
    return [{"object": item.object, "band": band, "status": status, "source": item.source}]


def _status(error: Exception) -> str:
    if isinstance(error, ImportError | OSError):
        raise error  # the machine's fault, not the object's: a later run should try it again
    return status_of(error)


def _begin(item: Item, job: rows.Job, steps: list[Steps]) -> list[Row]:
    """A row for each band. The work that fills them is added to ``steps``."""
    table, layout = item.table, item.layout
    if table is None or layout is None:
        return failed(item, job, item.fault)
    try:
        table, source = one_object(table, layout, job.options)
        if layout.redshift is not None:
            redshift = _redshift(table, layout.redshift, job.options.decimal)
            job = replace(job, settings=replace(job.settings, redshift=redshift))
            missing = ["It has no redshift, so no rest frame."] * (redshift is None)
            source = replace(source, notes=source.notes + missing)
    except Exception as error:
        return failed(item, job, _status(error))
    found, bands = [], reference.moved_first(groups.bands(table, layout), job.reference)
    named: list[str | None] = [band for band in bands if band and not job.options.bands]
    for band in [job.options.band] if job.options.band is not None else named or [None]:
        row = failed(item, job, "")[0]
        row["band"] = "" if band is None else groups.band_name(str(band), table, layout)
        options = replace(job.options, band=band, screens_log=job.settings.log, in_catalog=True)
        clean = partial(chosen_bands, table, layout, options, bands, source)
        steps.append(_fill(row, clean, job))
        found.append(row)
    return found


def _redshift(table: Table, column: int, decimal: str | None) -> float | None:
    values = cells.numbers(table, column, decimal).values
    known = np.unique(values[np.isfinite(values)])
    if known.size > 1:
        raise InputError(
            f"Its rows differ in {table.label(column)}: {known[0]:g} and {known[-1]:g}."
        )
    return float(known[0]) if known.size and known[0] > -0.1 else None  # -99 and the like are none


def _fill(row: Row, clean: Callable[[], Series], job: rows.Job) -> Steps:
    try:
        row |= rows.of_series(series := clean())
        reference.check(series, job.reference)
        row["seed"] = digest(job.settings.seed, row["object"], row["band"]) % 2**32
        yield
        yield from _fit_series(row, series, replace(job.settings, seed=row["seed"], cores=1), job)
    except Exception as error:
        row["status"] = _status(error)
        row.setdefault("n", getattr(error, "points", None))


def _fit_series(into: Row, series: Series, settings: Settings, job: rows.Job) -> Steps:
    if job.auto is None:
        settings, found = resolved(series, settings)
        problem = with_lag_scan(make_problem(series, settings))
        yield
        mode = find_mode(problem)
        yield
        fit, retried = _with_retry(problem, mode)
        fit = replace(fit, search=found) if found else fit
        yield
        checks(fit)
        yield
    else:
        from ..analysis.choosing import choose

        fit = choose(series, settings, job.auto)
        series, asked, settings = fit.series, settings, fit.settings
        retried = (settings.draws, settings.target_accept) != (asked.draws, asked.target_accept)
    row, fits = rows.of_fit(fit, job.keep_draws), {settings.model: fit}
    if job.compare:
        from ..analysis.ranking import rank

        for model in set(job.compared) - fits.keys():
            other = revised_settings(settings, series.errors is not None, model=model)
            fits[model] = _with_retry(make_problem(series, other))[0]
        row |= rows.of_comparison(rank({model: fits[model] for model in job.compared}, "loo"))
        others = [
            f"{m}: {w}"
            for m in job.compared
            if fits[m] is not fit
            for w in sampling_warnings(fits[m])
        ]
        row["warnings"] = " | ".join([*rows.warnings(fit), *others])
    status = rows.OK if all(map(_converged, fits.values())) else rows.NOT_CONVERGED
    into |= row | {"status": status, "retried": retried}


def _converged(fit: Record) -> bool:
    diverging = fit.divergences > fit.settings.chains * fit.settings.draws / 100
    return fit.settings.method != "nuts" or (is_mixed(fit.summary) and not diverging)


def _with_retry(problem: Problem, mode: Mode | None = None) -> tuple[Record, bool]:
    fit, settings = run(problem, mode=mode, with_prior=False), problem.settings
    if _converged(fit) and not fit.divergences:
        return fit, False
    stricter = replace(
        settings,
        draws=2 * settings.draws,
        tune=2 * settings.tune,
        target_accept=settings.stricter_accept,
    )
    try:
        longer = make_problem(problem.series, stricter)
    except InputError:  # twice the draws would be above a limit
        return fit, False
    return run(longer, mode=fit.mode, with_prior=False), True
