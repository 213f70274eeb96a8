"""A fit as a table, and as JSON."""

from typing import TYPE_CHECKING, Any

from ..analysis.checks import checks, failing
from ..analysis.lag_spectrum import lag_spectrum
from ..analysis.lags import lags
from ..analysis.moving_average import theta_evidence
from ..analysis.warnings import warnings_for
from ..base.files import plain
from ..inference.mode import NO_MLE
from ..inference.result import Record
from ..model.settings import flags
from . import periods

if TYPE_CHECKING:
    import pandas as pd


def summary(fit: Record) -> "pd.DataFrame":
    """One row for each parameter: the statistics of its draws, its point estimate and error."""
    import pandas as pd

    values = fit.mode.values()
    rows = {
        name: fit.summary.get(name, {}) | {"map": values[name], "map_se": fit.mode.se[name]}
        for name in fit.problem.spec.names
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def as_dict(fit: Record) -> dict[str, Any]:
    """The fit as JSON."""
    bootstrap = fit.settings.method == "bootstrap"
    return plain(
        fit.series.account()
        | {
            "divergences": fit.divergences,
            "warnings": warnings_for(fit),
            "checks": check_results(fit),
            "auto": choice(fit),
            "map": fit.mode.to_dict(),
            "map_note": None if fit.problem.has_mle else NO_MLE,
            "posterior": None if bootstrap else fit.summary or None,
            **({"bootstrap": fit.summary} if bootstrap else {}),
            "log_evidence": fit.log_evidence,
            "quadrature": fit.integral,
            "period_search": periods.as_dict(fit),
            "modes": fit.modes,
            "lags": lags(fit),
            "lag_spectrum": lag_spectrum(fit),
            "moving_average": theta_evidence(fit),
            "fixed": list(fit.problem.fixed),
            "settings": fit.settings.to_dict(),
        }
    )


def check_results(fit: Record) -> dict[str, dict[str, Any]]:
    return {name: check.to_dict() for name, check in checks(fit).items()}


def choice(fit: Record) -> dict[str, Any] | None:
    """How ``auto`` chose the model, as JSON, or None if it did not."""
    if fit.choice is None:
        return None
    options, path = fit.choice["options"], fit.choice["path"]
    return {
        "options": options,
        "flags": flags(options),
        "path": path,
        "failing": list(failing(fit)),
    }
