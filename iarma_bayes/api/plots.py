"""Plots. Each function draws on the Matplotlib axes given, or on new ones, and returns them.

`periodogram` and `folded` also take the result of `find_period`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from matplotlib.axes import Axes

from ..output import plots
from .comparison import Comparison
from .result import Fit

__all__ = plots.__all__


def _of_fits(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Make a plot of a `Record` take the public `Fit`."""

    @wraps(draw)
    def plot(fit: Fit, *arguments: Any, **options: Any) -> Any:
        return draw(fit.record, *arguments, **options)

    plot.__annotations__ = draw.__annotations__ | {"fit": Fit}
    return plot


acf = _of_fits(plots.acf)
aligned = _of_fits(plots.aligned)
corner = _of_fits(plots.corner)
cross_correlation = _of_fits(plots.cross_correlation)
diagnostics = _of_fits(plots.diagnostics)
folded = _of_fits(plots.folded)
lag = _of_fits(plots.lag)
lag_spectrum = _of_fits(plots.lag_spectrum)
light_curve = _of_fits(plots.light_curve)
ljung_box = _of_fits(plots.ljung_box)
loo_pit = _of_fits(plots.loo_pit)
one_step = _of_fits(plots.one_step)
periodogram = _of_fits(plots.periodogram)
prior_posterior = _of_fits(plots.prior_posterior)
psd = _of_fits(plots.psd)
qq = _of_fits(plots.qq)
response = _of_fits(plots.response)
structure_function = _of_fits(plots.structure_function)
subject = _of_fits(plots.subject)
subject_effects = _of_fits(plots.subject_effects)


def comparison(result: Comparison, ax: Axes | None = None) -> Axes:
    """Each model's score minus the best, with two standard errors of that difference."""
    return plots.comparison(result.ranking, ax)
