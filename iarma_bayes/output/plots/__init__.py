"""Each plot draws on the Matplotlib axes given, or on new ones, and returns them."""

from .bands import aligned
from .checks import acf, diagnostics, ljung_box, loo_pit, qq, structure_function
from .curves import folded, light_curve, one_step
from .estimates import comparison, corner, prior_posterior
from .frequencies import periodogram, psd
from .lags import cross_correlation, lag, response
from .panels import subject, subject_effects
from .wavelengths import lag_spectrum

__all__ = [
    "acf",
    "aligned",
    "comparison",
    "corner",
    "cross_correlation",
    "diagnostics",
    "folded",
    "lag",
    "lag_spectrum",
    "light_curve",
    "ljung_box",
    "loo_pit",
    "one_step",
    "periodogram",
    "prior_posterior",
    "psd",
    "qq",
    "response",
    "structure_function",
    "subject",
    "subject_effects",
]
