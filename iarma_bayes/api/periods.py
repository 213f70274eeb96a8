"""The search for a period."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..analysis.periods import search, without_period
from ..base.errors import InputError, check_count
from ..base.files import plain
from ..base.limits import MAX_SIMULATIONS, check_limit
from ..data.series import MIN_POINTS, Series
from ..inference.options import with_options
from ..inference.precompile import start_background_compilation
from ..inference.records import FalseAlarm, Peak, SearchResult
from ..inference.result import Record, run
from ..model.settings import SEARCH, Settings
from ..output import periods
from .fitting import prepared

_OPTIONS = ("prior", "mean", "trend", "log", "error_scale", "ci_prob", "cores")
_SERIES_OPTIONS = ("time_unit", "min_gap", "upper_limits", "magnitudes", "instruments")
_DATA_OPTIONS = (*_SERIES_OPTIONS, "covariates", "formula")


@dataclass(frozen=True, eq=False, repr=False)
class PeriodSearch:
    """The result of `find_period` for a ``series``. ``found`` and ``settings`` are internal."""

    series: Series
    settings: Settings
    found: SearchResult

    @property
    def period(self) -> float:
        """The posterior median within the likeliest peak, in the units of the times."""
        return self.found["period"]

    @property
    def interval(self) -> tuple[float, float]:
        """The equal-tailed credible interval of the period, within the likeliest peak."""
        return self.found["interval"][0], self.found["interval"][1]

    @property
    def log10_bayes_factor(self) -> float:
        """The evidence for a period anywhere in the range, against the noise alone."""
        return self.found["log10_bayes_factor"]

    @property
    def significant(self) -> bool:
        """Whether the Bayes factor is at least 100, and rests on neither outliers nor one cycle."""
        return self.found["significant"]

    @property
    def peaks(self) -> list[Peak]:
        """The candidates, best first, each with its ``period``, ``frequency`` and ``probability``.

        ``relation`` is "best", "half", "twice", "day alias", "year alias" or "".
        ``log10_bayes_factor`` is the peak's contribution to the Bayes factor of the search.
        """
        return [peak.copy() for peak in self.found["peaks"]]

    @property
    def false_alarm(self) -> FalseAlarm | None:
        """The number of noise ``series``, those ``exceeding`` the data, and the ``probability``."""
        return self.found["false_alarm"]

    @property
    def verdict(self) -> str:
        """One sentence to quote."""
        return periods.verdict(self.record)

    @property
    def warnings(self) -> list[str]:
        return periods.warnings(self.record)

    @cached_property
    def record(self) -> Record:
        """Internal: the maximum-likelihood fit at the best period."""
        noise = without_period(self.series, self.settings)
        result = self.found.copy()
        most = (noise.series.n - MIN_POINTS - self.settings.trend) // 2
        for count in range(min(self.found["harmonics"], most), 0, -1):
            with suppress(InputError):  # on a regular cadence, a harmonic can repeat another
                options = {"period": self.period, "harmonics": count, "method": "map"}
                return replace(run(with_options(noise, options)), search=result)
        return replace(run(with_options(noise, {"method": "map"})), search=result)

    def to_dict(self) -> dict[str, Any]:
        """What ``iarma-bayes period --json`` prints."""
        content = self.series.account() | (periods.as_dict(self.record) or {})
        return plain(content | {"warnings": self.warnings, "seed": self.settings.seed})

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write report.html, peaks.csv and periodogram.csv into ``folder``."""
        from ..output.folder import write_search

        write_search(self.record, folder, overwrite)

    def __repr__(self) -> str:
        from ..output.terminal import as_text, search_view

        return as_text(search_view(self.record))

    def _repr_html_(self) -> str:
        from ..output.page import render_search

        return render_search(self.record, in_notebook=True)


def find_period(
    times: Any,
    values: Any = None,
    errors: Any = None,
    *,
    min_period: Any = None,
    max_period: Any = None,
    harmonics: int | None = None,
    model: str = "iar",
    jitter: bool = True,
    false_alarm: int = 0,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> PeriodSearch:
    """Search for a period by the Bayes factor of harmonics in red noise against the noise alone.

    Parameters
    ----------
    times, values, errors
        As for `fit`. Several bands share the period, and each has its own shape.
    min_period, max_period : float, optional
        By default, from a fiftieth of the median gap to two thirds of the baseline. A regular
        cadence starts at two steps, and a long baseline at about 30,000 cycles.
    harmonics : int, default 4
        The largest number of harmonics. The prior favours fewer.
    model : str, default "iar"
        The noise: a damped random walk, or any model of `fit`. "dho" is a stricter test.
    jitter : bool, default True
        Whether the noise has extra white noise.
    false_alarm : int
        Repeat the search on this many series drawn from the posterior of the noise alone.
    seed : int
    progress : bool
        Show the progress of the false-alarm simulations.
    **options
        ``prior``, ``mean``, ``trend``, ``log``, ``error_scale``, ``ci_prob``, ``cores``,
        ``time_unit``, ``min_gap``, ``upper_limits``, ``magnitudes``, ``instruments``,
        ``covariates`` and ``formula``, as for `fit`. Upper limits are left out of the search.

    Raises
    ------
    InputError
        For a range that is empty or needs too many frequencies.
    """
    count = check_count("false_alarm", false_alarm, 0)
    check_limit("false_alarm", count, MAX_SIMULATIONS)
    if unknown := sorted(options.keys() - {*_OPTIONS, *_DATA_OPTIONS}):
        raise InputError(
            f"A search takes no {unknown[0]}. Its options include {', '.join(_OPTIONS)}; for the "
            f'others, use fit with period="{SEARCH}".'
        )
    options |= {"min_period": min_period, "max_period": max_period, "harmonics": harmonics}
    options |= {"model": model, "jitter": jitter, "seed": seed, "period": SEARCH, "limits": False}
    series, settings = prepared(times, values, errors, **options)
    start_background_compilation(replace(settings, method="map"))
    series = series.with_limits(False)
    return PeriodSearch(series, settings, search(series, settings, count, progress))
