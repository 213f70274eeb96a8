"""A user's options as settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..data.arrays import as_duration
from ..model.parts import Parts
from ..model.priors import OwnPriors, Prior
from ..model.settings import Settings


def _adopt(name: str, variable: Any) -> Prior:
    from ..pymc.own_priors import PyMCPrior

    return PyMCPrior(name, variable)


def settings_from(time_units: str | None = None, **options: Any) -> Settings:
    """None means the default. With ``time_units``, a period may have a unit of its own."""
    if options.get("period") is not None and time_units is not None:
        options["period"] = as_duration(options["period"], "period", time_units)
    if isinstance(options.get("prior"), Mapping):
        options["prior"] = OwnPriors(options["prior"], _adopt)
    settings = Settings.from_options(**options)
    Parts.of(settings).check_priors()
    return settings


def with_model(settings: Settings, model: str) -> Settings:
    """The same settings for another process, without priors for what that one lacks."""
    other = replace(settings, model=model)
    if not isinstance(settings.prior, Mapping):
        return other
    absent = Parts.of(other).absent
    kept = {name: prior for name, prior in settings.prior.items() if name not in absent}
    return replace(other, prior=OwnPriors(kept, _adopt) or "default")
