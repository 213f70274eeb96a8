"""Fit every object of a catalogue."""

import logging
import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ..base.errors import InputError, check_count
from ..base.files import local_path
from ..base.limits import MAX_CORES, check_limit
from ..base.partials import partial_folder
from ..base.text import printable
from ..data.source import Channel
from ..inference.options import is_of_design, model_note, settings_from
from ..io.options import NAMES as READING
from ..io.options import Options
from ..model.families import Distribution
from ..model.priors import UserPriors
from ..model.settings import CHOSEN
from ..model.specification import ModelSpec
from . import products, progress, reference, resuming, spans, store
from .faults import is_transient
from .fingerprint import Fingerprint
from .inputs import Input
from .item import Item
from .rows import Job
from .worker import Done, fit_items

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("iarma_bayes")
_ANY = Channel("a", "1"), Channel("a", "2"), Channel("b")  # with one of every kind of parameter


def fit_catalog(
    source: Any, out: str | os.PathLike[str] | None = None, **options: Any
) -> "pd.DataFrame":
    """Fit every object and band of a catalogue, and return one row for each.

    Parameters
    ----------
    source : path, glob, list of paths, DataFrame or astropy Table
        A folder of light curves, a long table with an object column, a nested table, or a HATS
        catalogue or collection.
    out : path, optional
        A folder for ``results`` (Parquet) and ``overview.png``. The same call resumes from it.
    workers : int, optional
        Local Dask workers; one for each core by default. 0 fits in this process, as a function
        that is itself mapped over a Dask or LSDB frame should.
    scheduler : str or distributed.Client, optional
        An existing cluster to use instead.
    compare : bool, default False
        Add the LOO differences between iarma, iar, ima and white.
    auto : bool, default False
        Choose each object's model as `fit` does.
    bands : "all" or sequence of str, optional
        Fit these bands together, for one row an object. With "all" and ``lags``, the reference
        is the commonest band of the first objects.
    redshift_col : str or int, optional
        The column with each object's redshift.
    keep_draws : int, default 0
        Keep this many thinned draws of each parameter, as list columns.
    csv, overwrite, progress : bool, default False
        Also write results.csv; discard earlier results in ``out``; show the rate and time left.
    **options
        Those of `read` and `fit`. Each series' seed comes from ``seed`` (0), its id and its band.

    Raises
    ------
    InputError
        For bad options, or an ``out`` begun with other settings or input. A bad object raises
        nothing: its ``status`` says what is wrong.
    """
    if out is None and options.get("csv"):
        raise InputError("csv needs a folder to write to. Give out.")
    with TemporaryDirectory(prefix="iarma-bayes-") as scratch:
        folder = Path(scratch) if out is None else local_path(out)
        finished, counts = run(source, folder, plot=out is not None, **options)
        if failure := products.total_failure(finished, counts):
            log.warning("%s", printable(failure))
        tables = [
            finished.schema.empty_table(),
            *(t.cast(finished.schema) for t in finished.tables()),
        ]
    return pa.concat_tables(tables).sort_by(store.ORDER).to_pandas()


def run(
    source: Any,
    out: Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    csv: bool = False,
    overwrite: bool = False,
    plot: bool = True,
    **options: Any,
) -> tuple[store.Store, dict[str, int]]:
    """`fit_catalog`, leaving the rows on disk. Also gives the number with each status."""
    show = options.pop("progress", False)
    if (cores := options.pop("cores", None)) is not None:  # each worker takes one core
        if workers not in (None, cores):
            raise InputError("In a catalogue --cores means --workers. Give one of them.")
        workers = cores
    out = Path(os.path.abspath(local_path(out)))
    if options.get("lags") and not overwrite:
        options = store.with_earlier_lag_model(out, options)
    job = _job(**options)
    if workers is not None and scheduler is not None:
        raise InputError("--workers sizes a local cluster, so it cannot go with --scheduler.")
    if workers is not None:
        check_limit("workers", check_count("workers", workers, 0), MAX_CORES)
    store.check_folder(out)
    catalogue = Input(source, job.options, out)
    fingerprint = Fingerprint(catalogue.listing, catalogue.frame)
    with store.opened(out, job, fingerprint, overwrite) as results, partial_folder(out) as spill:
        is_resumed = bool(results.done.size)
        resuming.drop_transient_failures(results)
        resuming.drop_rows_from(results, catalogue.listing.skipped)
        if job.needs_reference:
            resuming.keep_one_reference(results)
        stages = _with_jobs(catalogue.stages(spill, results.is_done), job, results)
        new = 0
        with (
            progress.shown(show, results.done.size) as update,
            closing(_fitted(stages, workers, scheduler)) as batches,
        ):
            for batch in batches:
                results.add([row for rows in batch.rows for row in rows])
                catalogue.take_back(batch.unread)
                new += len(batch.rows)
                update(new, catalogue.total)
        results.flush()
        if is_resumed:
            resuming.drop_superseded(results)
        counts = products.tally(results)
        if transient := [row.status for row in results.labels() if is_transient(row.status)]:
            log.warning(
                "%d row(s) failed through a fault of the machine, and the same command tries them "
                "again. The first: %s",
                len(transient),
                printable(transient[0]),
            )
        if job.options.covariates and len(found := products.reference_categories(results)) > 1:
            log.warning(
                "Objects differ in their reference categories (%s), so a coefficient's column "
                "mixes different contrasts. Compare only rows with the same reference_categories.",
                printable("; ".join(found[:3])),
            )
        if csv:
            products.write_csv(results)
        if plot and results.parts():
            estimate = "mle" if job.settings.method == "map" else "median"
            products.write_overview(results, estimate, sum(counts.values()))
    return results, counts


def _job(
    compare: bool = False,
    keep_draws: int = 0,
    seed: int | None = None,
    auto: bool = False,
    **options: Any,
) -> Job:
    given = tuple(
        sorted(name for name, value in options.items() if value is not None and name in CHOSEN)
    )
    reading = Options(**{name: options.pop(name) for name in READING if name in options})
    settings = settings_from(None, reading.keeps_channels, seed=seed or 0, **options)
    # A prior on one band, instrument or coefficient is checked for each object, which may lack it.
    given_priors = settings.prior if isinstance(settings.prior, UserPriors) else UserPriors({})
    common = {n: x for n, x in given_priors.items() if not (reading.keeps_channels and "[" in n)}
    if reading.has_design:
        common = {name: prior for name, prior in common.items() if not is_of_design(name)}
    plain = settings if len(common) == len(given_priors) else replace(settings, prior=common)
    ModelSpec.of(plain, channels=_ANY * reading.keeps_channels).check_priors()
    refusals = {
        "Lags in a catalogue need --bands.": settings.lags and not reading.bands,
        "Own variation in a catalogue needs --bands.": settings.own_variation and not reading.bands,
        "A catalogue has no lag spectrum. For wavelengths, use fit.": settings.wavelengths,
        "Give --redshift or --redshift-col, and not both.": settings.redshift is not None
        and reading.redshift_col is not None,
        "--auto needs a posterior for any noise that it may try. Use method nuts.": auto
        and settings.method != "nuts",
        "A catalogue fits every object. For one, use fit --object.": reading.object is not None,
        "A catalogue refills one compiled model, so it needs the nutpie sampler.": settings.sampler
        != "nutpie",
        'A catalogue needs its priors as text, such as "LogUniform(2, 500)", or as numbers. A PyMC '
        "distribution would be compiled again for each object.": not all(
            isinstance(prior, Distribution | float) for prior in settings.user_priors.values()
        ),
        "--compare needs a posterior. Use method nuts or quadrature.": compare
        and not settings.has_posterior,
        "Method map has no draws to keep. Use method nuts.": keep_draws
        and settings.method == "map",
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)
    if settings.keeps_exact_times and options.get("model") is None:
        log.warning(model_note(settings))
    return Job(
        reading,
        settings,
        bool(compare),
        check_count("keep_draws", keep_draws, 0),
        given if auto else None,
    )


def _with_jobs(
    stages: Iterable[Iterator[Item]], job: Job, results: store.Store
) -> Iterator[tuple[Iterator[Item], Job]]:
    """Each stage with its job, whose reference band is stored before any lag is fitted."""
    for items in stages:
        sample: list[Item] = []
        while job.needs_reference and results.reference is None:
            if not (sample := list(islice(items, reference.SAMPLE))):
                break
            results.set_reference(reference.choose(sample, job.options))
            if results.reference is None:  # none of these has two bands, so none has a lag
                yield iter(sample), job
            else:
                log.info("Lags are against band %s, the commonest.", printable(results.reference))
        yield chain(sample, items), replace(job, reference=results.reference)


def _fitted(
    stages: Iterable[tuple[Iterator[Item], Job]], workers: int | None, scheduler: Any
) -> Generator[Done]:
    """Each stage begins when the one before it has finished."""
    with ExitStack() as stack:
        stack.callback(spans.release)
        client = None
        for items, job in stages:
            if not (first := list(islice(items, 1))):  # no cluster is started for nothing
                continue
            if workers == 0:
                yield from (fit_items([item], job) for item in chain(first, items))
                continue
            from . import cluster

            client = client or stack.enter_context(cluster.connected(scheduler, workers))
            yield from cluster.results(client, chain(first, items), job, scheduler is not None)
