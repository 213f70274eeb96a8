"""One reference band for a whole catalogue, so that a column of lags has one meaning."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from ..base.errors import InputError
from ..data.series import Series
from ..io.cleaning.selection import one_series
from ..io.meaning.groups import Groups
from ..io.options import Options
from .inputs import loaded
from .item import Item

SAMPLE = 50  # objects from which the reference is chosen


def commonest(band_lists: Iterable[Sequence[str]]) -> str | None:
    """The band that most objects have, of those objects with two or more. None if there are none.

    A tie goes to the band that most often comes first, as the reference of a single fit does.
    """
    several = [bands for bands in band_lists if len(bands) > 1]
    counts = Counter(band for bands in several for band in bands)
    firsts = Counter(bands[0] for bands in several)
    return max(sorted(counts), key=lambda band: (counts[band], firsts[band]), default=None)


def choose(items: Iterable[Item], options: Options) -> str | None:
    """The band in which most of these objects have enough points to fit."""
    return commonest(_usable_bands(item, options) for item in items)


def _usable_bands(item: Item, options: Options) -> list[str]:
    whole = loaded(item, options)
    if whole is not None and whole.table is not None and whole.layout is not None:
        with suppress(Exception):  # its worker meets the same fault, and reports it
            return list(one_series(whole.table, whole.layout, options).bands)
    return []


def moved_first(bands: Groups, reference: str | None) -> Groups:
    """An object's bands, with the ``reference`` first if it has that band."""
    if reference is None or reference not in bands:
        return bands
    return {reference: bands[reference]} | bands


def check(series: Series, reference: str | None) -> None:
    """Raise InputError if the catalogue has a ``reference`` band and this series has another."""
    if reference is not None and next(iter(series.bands)) != reference:
        raise InputError(
            f"It has too few points in band {reference}, the reference for every lag in this "
            "catalogue. To use another, name the bands with --bands, the reference first."
        )
