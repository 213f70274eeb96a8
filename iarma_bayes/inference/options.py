"""A user's options as settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..data.arrays import as_duration
from ..data.series import Series
from ..model.parts import Parts
from ..model.priors import OwnPriors, Prior
from ..model.problem import Problem
from ..model.settings import Settings


def _adopt(name: str, variable: Any) -> Prior:
    from ..pymc.own_priors import PyMCPrior

    return PyMCPrior(name, variable)


def settings_from(time_units: str | None = None, **options: Any) -> Settings:
    """None means the default. With ``time_units``, periods may have units of their own."""
    for name in ("period", "min_period", "max_period"):
        if time_units is not None and not isinstance(options.get(name), str | None):
            options[name] = as_duration(options[name], name, time_units)
    if isinstance(options.get("prior"), Mapping):
        options["prior"] = OwnPriors(options["prior"], _adopt)
    return Settings.from_options(**options)


def pose(series: Series, settings: Settings) -> Problem:
    return Problem(series.with_limits(settings.limits), settings)


def varied(problem: Problem, options: Mapping[str, Any], separate: bool | None = None) -> Problem:
    """The same rows under other settings, or another ``min_gap``. Priors on what goes, go too."""
    changes = {name: value for name, value in options.items() if name != "min_gap"}
    series = problem.series.rescheduled(min_gap=options.get("min_gap"))
    settings = revised(problem.settings, series.errors is not None, **changes)
    return Problem(series, settings, separate=separate)


def revised(settings: Settings, has_errors: bool, **changes: Any) -> Settings:
    """The settings with these changes, and without priors on what the model then lacks."""
    settings = replace(settings, **changes)
    if not isinstance(settings.prior, OwnPriors):
        return settings
    parts = Parts.of(settings, has_errors)
    used = {name for name, p in parts.parameters.items() if not p.is_reported} - parts.absent
    if settings.prior and used >= settings.prior.keys():
        return settings
    kept = {name: prior for name, prior in settings.prior.items() if name in used}
    return replace(settings, prior=OwnPriors(kept, _adopt) or "default")
