"""A fit as a table, and as JSON."""

from typing import TYPE_CHECKING, Any

from ..analysis.warnings import warnings_for
from ..base.files import plain
from ..inference.record import Record

if TYPE_CHECKING:
    import pandas as pd


def summary(fit: Record) -> "pd.DataFrame":
    import pandas as pd

    values = fit.mode.values()
    rows = {
        name: fit.summary.get(name, {}) | {"map": values[name], "map_se": fit.mode.se[name]}
        for name in fit.problem.parts.names
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def as_dict(fit: Record) -> dict[str, Any]:
    bootstrap = fit.settings.method == "bootstrap"
    return plain(
        fit.series.account()
        | {
            "divergences": fit.divergences,
            "warnings": warnings_for(fit),
            "map": fit.mode.to_dict(),
            "posterior": None if bootstrap else fit.summary or None,
            **({"bootstrap": fit.summary} if bootstrap else {}),
            "fixed": list(fit.problem.fixed),
            "settings": fit.settings.to_dict(),
        }
    )
