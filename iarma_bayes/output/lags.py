"""Lags as words and tables, for the terminal and the page."""

from ..analysis.lags import is_untested, lags
from ..inference.records import Lag, LagMode
from ..inference.result import Record
from .words import TextTable, factor, in_units, number, percent

NOTE = (
    "A positive lag means that the band follows the reference. A lag is fitted as a pure shift, "
    "with no transfer function, so its interval is too narrow if the response is strongly smoothed."
)


def _value_and_interval(mode: LagMode) -> tuple[str, str]:
    lag, lower, upper = mode["lag"], mode["lower"], mode["upper"]
    if lower is None or upper is None:
        return f"{lag:.4g}", ""
    precision = (upper - lower) / 4
    return number(lag, precision), f"{number(lower, precision)} to {number(upper, precision)}"


def _verdict(fit: Record, band: str, lag: Lag) -> str:
    reference = next(iter(fit.series.bands))
    if is_untested(lag):
        return f"The evidence for a lag of {band} behind {reference} could not be computed."
    odds = factor(lag["log10_bayes_factor"])
    if not lag["detected"]:
        return (
            f"No lag of {band} behind {reference} is detected: the Bayes factor over unrelated "
            f"series is {odds}."
        )
    estimates = []
    for mode in lag["modes"]:
        value, interval = _value_and_interval(mode)
        details = [f"{percent(fit)} interval {interval}"] if interval else []
        if len(lag["modes"]) > 1:
            details.append(f"probability {mode['probability']:.2f}")
        value = in_units(value, fit.series.source.time_units)
        estimates.append(f"{value} ({'; '.join(details)})" if details else value)
    return (
        f"The lag of {band} behind {reference} is {' or '.join(estimates)}, with a Bayes factor of "
        f"{odds} over unrelated series."
    )


def verdicts(fit: Record) -> list[str]:
    """One sentence to quote for each lag."""
    return [_verdict(fit, band, lag) for band, lag in lags(fit).items()]


def table(fit: Record) -> TextTable:
    """One row for each mode of each lag."""
    header = ["band", "lag", f"{percent(fit)} interval", "probability", "overlap", "log10 BF"]
    rows = [
        [
            band,
            *_value_and_interval(mode),
            f"{mode['probability']:.2f}",
            f"{mode['overlap']:.0%}",
            f"{lag['log10_bayes_factor']:.1f}" if k == 0 and not is_untested(lag) else "",
        ]
        for band, lag in lags(fit).items()
        for k, mode in enumerate(lag["modes"])
    ]
    return TextTable(header, rows)
