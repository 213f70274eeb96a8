"""The plot of lag against wavelength."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis import lag_spectrum as spectra
from ...base.errors import InputError
from ...base.text import printable
from ...inference.result import Record
from .. import words
from .style import BAND, BLUE, GREY, INK, VERMILION, labelled, legend, ready, with_units


def lag_spectrum(fit: Record, ax: Axes | None = None) -> Axes:
    """Each band's lag against its wavelength, with the fitted power law and the thin disc's.

    With a redshift, both axes are in the rest frame. Lags that were left out are grey.
    """
    if (spectrum := spectra.lag_spectrum(fit)) is None:
        raise InputError("This plot needs a fit with lags and wavelengths (--wavelengths).")
    ax, stretch = ready(ax, 8), 1 + (spectrum["redshift"] or 0)
    wavelengths = {band: point["wavelength"] / stretch for band, point in spectrum["bands"].items()}
    if (likelihood := spectra.likelihood_of(fit)) is not None:
        grid = np.linspace(0.95 * min(wavelengths.values()), 1.03 * max(wavelengths.values()), 150)
        _draw_relations(ax, fit, likelihood, grid, wavelengths[spectrum["reference"]])
    ax.axhline(0, color=GREY, lw=0.6, zorder=0)

    def draw(bands: list[str], colour: str, label: str) -> None:
        for band in bands:
            x, lag = wavelengths[band], spectrum["bands"][band]["lag"]
            ax.vlines(x, lag["lower"], lag["upper"], colour, lw=1)
            ax.plot(x, lag["median"], "o", color=colour, ms=4, label=label * (band == bands[0]))
            ax.annotate(
                printable(band)[-16:],
                (x, lag["upper"]),
                (0, 4),
                textcoords="offset points",
                rotation=90 if max(map(len, wavelengths)) > 2 else 0,
                ha="center",
                va="bottom",
                size="x-small",
                color=colour,
                parse_math=False,
            )

    left_out = [band for band, point in spectrum["bands"].items() if point["left_out"]]
    outliers = [] if spectrum["outlier"] is None else [spectrum["outlier"]]
    usual = [band for band in wavelengths if band not in (*left_out, *outliers)]
    draw(usual, INK, f"lag, {words.percent(fit)} interval")
    draw(outliers, VERMILION, "outlier")
    ax.margins(y=0.2)
    if likelihood is not None:  # an undetected lag can span the whole range, so it sets no scale
        ax.set_ylim(ax.get_ylim())
    draw(left_out, GREY, "left out")
    legend(ax)
    frame = "" if spectrum["redshift"] is None else "rest-frame "
    y_label = with_units(f"{frame}lag behind {spectrum['reference']}", fit.series.source.time_units)
    return labelled(ax, f"{frame}wavelength (Å)", y_label)


def _draw_relations(
    ax: Axes, fit: Record, likelihood: spectra.Likelihood, grid: np.ndarray, reference: float
) -> None:
    """The thin disc's curve and any power law's. The freer of them gets a credible band."""
    spectrum, ratios = spectra.lag_spectrum(fit), grid / reference
    assert spectrum is not None and spectrum["thin_disc"] is not None
    free, tail = spectrum["power_law"], (1 - fit.settings.ci_prob) / 2
    posterior = spectra.posterior(likelihood, is_free=free is not None)
    curves = posterior.curves(ratios, 4000, np.random.default_rng(0))
    lower, median, upper = np.quantile(curves, [tail, 0.5, 1 - tail], axis=0)
    ax.fill_between(grid, lower, upper, **BAND)
    if free is not None:
        ax.plot(grid, median, color=BLUE, lw=1.4, label=f"b = {free['b']['median']:.2f}")
    thin_disc = spectrum["thin_disc"]["a"]["median"] * spectra.shape(ratios, spectra.THIN_DISC)
    ax.plot(grid, thin_disc, color=INK, ls="--", lw=1, label="thin disc, b = 4/3")
