"""Lag against wavelength as words and a table, for the terminal and the page."""

from ..analysis.lag_spectrum import (
    MAX_INDEX,
    SIGNIFICANCE,
    Estimate,
    LagSpectrum,
    Relation,
    lag_spectrum,
)
from ..base.text import p_value, printable
from ..inference.result import Record
from .words import TextTable, in_units, number, percent

EQUATION = "lag = a·[(λ/λ₀)^b − 1]"
METHODS = (
    f"We fitted {EQUATION} by generalised least squares, with the mean and covariance of the lags' "
    f"posterior draws, a uniform prior on b from 0 to {MAX_INDEX:g} and, given b, the Jeffreys "
    "prior on a."
)


def _numbers(estimate: Estimate) -> tuple[str, str]:
    """The median and the interval."""
    median, lower, upper = estimate["median"], estimate["lower"], estimate["upper"]
    precision = min(median - lower, upper - median)
    return number(median, precision), f"{number(lower, precision)} to {number(upper, precision)}"


def _results(fit: Record, relation: Relation, interval_name: str = "") -> str:
    """A relation's a, its b if that was fitted, and its χ²."""
    a, interval = _numbers(relation["a"])
    text = f"a = {in_units(a, fit.series.source.time_units)} ({interval_name}{interval})"
    if relation["b"]["lower"] < relation["b"]["upper"]:
        b, interval = _numbers(relation["b"])
        text += f" and b = {b} ({interval})"
    if (p := relation["p_value"]) is not None:
        degrees = "1 degree" if relation["dof"] == 1 else f"{relation['dof']} degrees"
        outcome = ", a poor fit" if p < SIGNIFICANCE else ""
        text += f", with χ² = {relation['chi2']:.1f} for {degrees} of freedom"
        text += f" ({p_value(p)}{outcome})"
    return text


def _relations(fit: Record, spectrum: LagSpectrum) -> str:
    fixed, free = spectrum["thin_disc"], spectrum["power_law"]
    if fixed is None:
        return "Lag could not be fitted against wavelength."
    wavelength, z = spectrum["bands"][spectrum["reference"]]["wavelength"], spectrum["redshift"]
    frame = "observed frame" if z is None else f"rest frame (z = {z:g})"
    opening = f"In the {frame}, {EQUATION} with λ₀ = {wavelength / (1 + (z or 0)):.0f} Å"
    interval_name = f"{percent(fit)} interval "
    if free is None:
        return f"{opening} and a thin disc's b = 4/3 gives {_results(fit, fixed, interval_name)}."
    return (
        f"{opening} gives {_results(fit, free, interval_name)}. A thin disc's b = 4/3 gives "
        f"{_results(fit, fixed)}."
    )


def _departure(fit: Record, spectrum: LagSpectrum) -> list[str]:
    if not spectrum["departures_from"]:
        return []
    name = "power law" if spectrum["departures_from"] == "power_law" else "thin-disc relation"
    band, others = spectrum["outlier"], spectrum["without_outlier"]
    if band is None or others is None:
        return [f"No single band departs significantly from the {name}."]
    departure = spectrum["bands"][band]["departure"]
    assert departure is not None
    excess, sigma = departure["excess"], abs(departure["sigma"])
    size = in_units(number(abs(excess), abs(excess) / sigma), fit.series.source.time_units)
    return [
        f"Band {band} varies {size} {'later' if excess > 0 else 'earlier'} than the {name} of the "
        f"other bands predicts ({sigma:.1f}σ; {p_value(departure['p_value'])}, allowing for the "
        f"number of bands). Without it, {_results(fit, others)}."
    ]


def verdicts(fit: Record) -> list[str]:
    """The relation and any notes on it, and then the test of each band against it."""
    if (spectrum := lag_spectrum(fit)) is None:
        return []
    return [" ".join([_relations(fit, spectrum), *spectrum["notes"]]), *_departure(fit, spectrum)]


def table(fit: Record) -> TextTable | None:
    """One row for each band, in order of wavelength; or None without wavelengths."""
    if (spectrum := lag_spectrum(fit)) is None:
        return None
    lag = "lag" if spectrum["redshift"] is None else "rest-frame lag"
    header = ["band", "observed wavelength (Å)", lag, f"{percent(fit)} interval"]
    if spectrum["departures_from"]:
        header += ["excess", "residual (σ)"]
    rows = []
    for band, point in sorted(spectrum["bands"].items(), key=lambda item: item[1]["wavelength"]):
        name = f"{band} (left out: {point['left_out']})" if point["left_out"] else band
        cells = [printable(name), f"{point['wavelength']:g}"]
        cells += ["0", "reference"] if band == spectrum["reference"] else _numbers(point["lag"])
        if departure := point["departure"]:
            excess, sigma = departure["excess"], departure["sigma"]
            cells += [number(excess, abs(excess / sigma) if sigma else 0), f"{sigma:+.1f}"]
        rows.append(cells + [""] * (len(header) - len(cells)))
    return TextTable(header, rows)
