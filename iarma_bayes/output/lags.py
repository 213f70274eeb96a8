"""Lags as words and tables, for the terminal and the page."""

from ..analysis.lags import is_plausible, is_shared_noise, is_unresolved, is_untested, lags
from ..inference.records import Lag, LagMode
from ..inference.result import Record
from .words import TextTable, estimate, factor, in_units, number, percent


def definitions(fit: Record) -> list[str]:
    """Sentences on what the parameters of lags, responses and own variation mean."""
    settings, sentences = fit.settings, []
    if settings.lags:
        sentences.append("A positive lag means that the band follows the reference.")
    if settings.response:
        sentences.append(
            "The lag is the centroid of the band's response, and width is its standard deviation; "
            "skew is 0 if it is symmetric, and 1 if it rises at once and then decays."
        )
    elif settings.lags:
        sentences.append("It is a pure shift, which suits a lens but not a blurred echo.")
    if settings.own_variation:
        shifted = ", once the lag and any blur are allowed for" if settings.lags else ""
        sentences.append(
            "Of each band's sd, own_sd is variation that no other band has, on the timescale "
            "own_tau. loading is a band's correlation with the shared signal, and correlation is "
            f"that with the reference{shifted}."
        )
    return sentences


def _value_and_interval(mode: LagMode) -> tuple[str, str]:
    lag, lower, upper = mode["lag"], mode["lower"], mode["upper"]
    if lower is None or upper is None:
        return f"{lag:.4g}", ""
    precision = (upper - lower) / 4
    return number(lag, precision), f"{number(lower, precision)} to {number(upper, precision)}"


def _estimates(fit: Record, lag: Lag) -> str:
    """The value and interval of each mode."""
    estimates = []
    for mode in lag["modes"]:
        value, interval = _value_and_interval(mode)
        details = [f"{percent(fit)} interval {interval}"] if interval else []
        if mode["sign"] != lag["modes"][0]["sign"]:
            details.append("with the opposite correlation")
        if len(lag["modes"]) > 1:
            details.append(f"probability {mode['probability']:.2f}")
        value = in_units(value, fit.series.source.time_units)
        estimates.append(f"{value} ({'; '.join(details)})" if details else value)
    return " or ".join(estimates)


def _verdict(fit: Record, band: str, lag: Lag) -> str:
    reference = next(iter(fit.series.bands))
    if is_untested(lag):
        return f"The evidence for a lag of {band} behind {reference} could not be computed."
    if is_shared_noise(lag):
        return f"No lag of {band} behind {reference} is detected: they seem to share only noise."
    odds = factor(lag["log10_bayes_factor"])
    if not lag["detected"]:
        text = (
            f"No lag of {band} behind {reference} is detected: the Bayes factor for their being "
            f"related at all is {odds}."
        )
        return (
            f"{text} If they are, the lag is {_estimates(fit, lag)}." if is_plausible(lag) else text
        )
    related = "related" if lag["modes"][0]["sign"] > 0 else "inversely related"
    return (
        f"{band} is {related} to {reference}, with a Bayes factor of {odds} over unrelated series. "
        f"Its lag is {_estimates(fit, lag)}"
        + ("." if lag["differs_from_zero"] else ", which cannot be told from 0.")
    )


def _width(fit: Record, band: str) -> str:
    name = f"width[{band}]"
    if not is_unresolved(fit, name):
        return f"Its response has a width of {estimate(fit, name)}."
    if not fit.summary:
        return "Its response is not resolved."
    limit = in_units(f"{fit.summary[name]['upper']:.3g}", fit.series.source.time_units)
    return f"Its response is not resolved: the width is under {limit}."


def verdicts(fit: Record) -> list[str]:
    """What to quote for each band: its lag and width, or without lags its correlation."""
    fitted, (reference, *others), texts = fit.problem.fitted, fit.series.bands, []
    for band in others:
        if lag := lags(fit).get(band):
            has_width = lag["detected"] and f"width[{band}]" in fitted
            verdict = _verdict(fit, band, lag)
            texts.append(f"{verdict} {_width(fit, band)}" if has_width else verdict)
        elif (name := f"correlation[{band}]") in fitted:
            texts.append(f"The correlation of {band} with {reference} is {estimate(fit, name)}.")
    return texts


def table(fit: Record) -> TextTable:
    """One row for each mode of each lag."""
    header = [
        "band",
        "lag",
        f"{percent(fit)} interval",
        "share of posterior",
        "overlap",
        "log10 BF",
    ]
    rows, has_more_bands = [], len(fit.series.bands) > 2
    for band, lag in lags(fit).items():
        assert fit.problem.lags is not None
        scanned = fit.problem.lags.bands[lag["parameter"]].modes
        for k, mode in enumerate(lag["modes"]):
            evidence = f"{lag['log10_bayes_factor']:.1f}" if k == 0 and not is_untested(lag) else ""
            shares = f"{mode['probability']:.2f}", f"{mode['overlap']:.0%}"
            rows.append([band, *_value_and_interval(mode), *shares, evidence])
            if has_more_bands:
                rows[-1].append(f"{scanned[k].lag:.3g}")
    return TextTable([*header, "lag of the pair"] if has_more_bands else header, rows)
