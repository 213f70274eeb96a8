"""Which stored rows a resumed run keeps, and which objects it fits again."""

import logging
from collections.abc import Collection, Iterable

from . import reference
from .faults import is_transient
from .item import as_source
from .rows import FITTED
from .store import Store

log = logging.getLogger("iarma_bayes")


def drop_transient_failures(store: Store) -> None:
    """Remove every row of the objects that failed through a fault of the machine."""
    keys = {row.key for row in store.labels() if is_transient(row.status)}
    if keys:
        log.info("Trying again %d object(s) that failed through a fault of the machine.", len(keys))
        store.remove(keys)


def drop_rows_from(store: Store, skipped: Collection[str]) -> None:
    """Remove the rows that an earlier release made from the ``skipped`` files of a HATS folder."""
    if not skipped:
        return
    sources = set(map(as_source, skipped))
    keys = {row.key for row in store.labels() if not sources.isdisjoint(row.sources)}
    if keys:
        log.warning(
            "%d stored result(s) came from HATS metadata or a margin cache. They are removed, and "
            "any real object among them is fitted again.",
            len(keys),
        )
        store.remove(keys)


def keep_one_reference(store: Store) -> None:
    """Remove fits whose lags are against another band than the catalogue's reference.

    Releases up to 0.2 stored no reference, so it is then chosen from the rows.
    """
    if store.reference is None:
        fits = (row for row in store.labels() if row.status in FITTED)
        store.set_reference(reference.commonest(row.band.split(",") for row in fits))
    keys = {
        row.key
        for row in store.labels()
        if row.status in FITTED and not row.band.startswith(f"{store.reference},")
    }
    if keys:
        log.warning(
            "%d stored fit(s) have lags against another band than %s, the reference. They are "
            "removed, and fitted again if they have that band.",
            len(keys),
            store.reference,
        )
        store.remove(keys)


def drop_superseded(store: Store) -> None:
    """Remove the fit of part of an object, where there is also one of the whole.

    An object whose rows lie in several files is fitted without any that cannot be read, and is
    fitted again once they can.
    """
    spread: dict[str, list[str]] = {}
    for row in store.labels():
        if len(row.sources) > max(1, len(spread.get(row.object, ()))):
            spread[row.object] = row.sources
    store.remove(
        {row.key for row in store.labels() if _is_part(row.sources, spread.get(row.object, ()))}
    )


def _is_part(sources: Iterable[str], whole: Iterable[str]) -> bool:
    return set(sources) < set(whole)
