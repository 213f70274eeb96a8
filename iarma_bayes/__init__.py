"""Bayesian iARMA models for light curves and other irregularly sampled time series."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .base.caches import redirect_libraries as _redirect_libraries
from .base.version import __version__ as __version__

if TYPE_CHECKING:
    from .api import plots
    from .api.comparison import Comparison, compare
    from .api.fitting import build_model, fit, load
    from .api.periods import PeriodSearch, find_period
    from .api.result import Fit
    from .api.simulation import campaign_times, simulate
    from .base.errors import InputError
    from .catalog.run import fit_catalog
    from .data.series import Series
    from .io.examples import example
    from .io.reader import read
    from .pymc.conditional import conditional
    from .pymc.dho import DHO
    from .pymc.iarma import IARMA
    from .pymc.log_likelihood import add_log_likelihood

_redirect_libraries()

# Names load on first use: importing PyMC takes longer than most fits.
_HOMES = {
    "DHO": ".pymc.dho",
    "IARMA": ".pymc.iarma",
    "Comparison": ".api.comparison",
    "Fit": ".api.result",
    "InputError": ".base.errors",
    "PeriodSearch": ".api.periods",
    "Series": ".data.series",
    "add_log_likelihood": ".pymc.log_likelihood",
    "build_model": ".api.fitting",
    "campaign_times": ".api.simulation",
    "compare": ".api.comparison",
    "conditional": ".pymc.conditional",
    "example": ".io.examples",
    "find_period": ".api.periods",
    "fit": ".api.fitting",
    "fit_catalog": ".catalog.run",
    "load": ".api.fitting",
    "read": ".io.reader",
    "simulate": ".api.simulation",
}

__all__ = [
    "DHO",
    "IARMA",
    "Comparison",
    "Fit",
    "InputError",
    "PeriodSearch",
    "Series",
    "add_log_likelihood",
    "build_model",
    "campaign_times",
    "compare",
    "conditional",
    "example",
    "find_period",
    "fit",
    "fit_catalog",
    "load",
    "plots",
    "read",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(".api.plots", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
