"""What the terminal and the page both say of a fit: its table, its checks and how it was chosen."""

import math

import numpy as np

from ..analysis import lags
from ..analysis.checks import TOGETHER, checks, failing
from ..analysis.moving_average import theta_evidence
from ..analysis.periodicity import missed_period
from ..analysis.warnings import is_aliased_ciar, tau_caveat
from ..base.text import p_value
from ..inference.mode import NO_MLE
from ..inference.result import Record
from ..inference.summary import is_mixed
from ..model.parameters import vector_of
from ..model.settings import flags
from . import lag_spectrum, moving_average, periods
from .lags import definitions as lag_definitions
from .lags import verdicts as lag_verdicts
from .words import TextTable, in_units, mode_name, number, percent

HEADLINE = ("beta", "lag", "tau", "sd")  # the parameters that do not depend on the time unit
_LISTED_FIRST = (
    *("period", "beta", "lag", "width", "correlation", "tau", "sd"),
    *("quasi_period", "quality", "subject_sd", "subject_corr"),
)
_TAU_REMARKS = {"white noise": "not measured", "misfit": "do not quote"}


def _follows_prior(fit: Record, name: str) -> bool:
    """Whether the posterior's KL divergence from the prior, over its deciles, is below 0.1."""
    if fit.trace is None or name not in fit.prior or name not in fit.problem.priors:
        return False
    edges = np.quantile(fit.prior[name], np.arange(1, 10) / 10)
    counts = np.bincount(np.searchsorted(edges, fit.trace.values[name].ravel()))
    shares = counts[counts > 0] / counts.sum()
    return bool(shares @ np.log(10 * shares) < 0.1)


def caveat(fit: Record, name: str) -> str:
    """A short remark on why a fitted parameter is not a measurement, or ""."""
    name = name.replace("_rest", "", 1) if vector_of(name).endswith("_rest") else name
    for lag in lags.lags(fit).values():
        if lag["parameter"] == name:
            return lags.caveat(lag)
    if vector_of(name) == "width" and lags.is_unresolved(fit, name):
        return "upper limit"
    if name == "theta" and (evidence := theta_evidence(fit)) is not None:
        return "" if evidence["needed"] else "upper limit"
    if _follows_prior(fit, name):
        return "prior only"
    if name == "quasi_period" and fit.estimate("quality") < 1:
        return "no clear cycle"
    no_dominant_mode = fit.modes and fit.modes[0]["probability"] < lags.DOMINANT
    if name in ("quasi_period", "quality") and no_dominant_mode:
        return "several modes" if len(fit.modes) > 1 else ""
    if name == "period" and fit.search and not fit.search["significant"]:
        return "not significant"
    if name == "period" and fit.search and fit.search["artefact"]:
        return "likely artefact"
    if name == "tau" and missed_period(fit):
        return "do not quote"
    if name in ("phi_real", "phi_imag") and is_aliased_ciar(fit):
        return "not as published"
    reason = tau_caveat(fit) if name == "tau" else ""
    return _TAU_REMARKS.get(reason, reason)


def _cells(fit: Record, name: str) -> list[str]:
    """A fitted parameter's row of the summary."""
    remark = caveat(fit, name)
    cells = [f"{name} ({remark})" if remark else name]
    precision = error = fit.mode.se[name]
    if stats := fit.summary.get(name):
        precision = min(stats["median"] - stats["lower"], stats["upper"] - stats["median"]) / 2
        low, middle, high = (number(stats[key], precision) for key in ("lower", "median", "upper"))
        cells += [middle, f"{low} to {high}"]
        if fit.settings.method == "nuts":
            cells += [f"{stats['ess_bulk']:.0f}", number(stats["r_hat"], 0.01)]
    if fit.problem.has_mle:
        estimate = number(fit.mode.values()[name], precision)
        cells.append(f"{estimate} (edge)" if name in fit.mode.edges else estimate)
        cells.append(number(error, error) if math.isfinite(error) else "undefined")
    return cells


def reported(fit: Record) -> list[str]:
    """The parameters in the order of the tables, leaving out those that the model lacks."""
    spec = fit.problem.spec
    listed_last = [parameter.name for parameter in spec.process.parameters]

    def position(name: str) -> tuple[int, bool, bool]:
        observed = vector_of(name).removesuffix("_rest")
        if observed == "mu" and spec.mean.covariates:  # the intercept goes before the slopes
            return -1, False, False
        rank = _LISTED_FIRST.index(observed) if observed in _LISTED_FIRST else len(_LISTED_FIRST)
        return rank, observed != vector_of(name), name in listed_last

    lacking = fit.problem.fixed.keys() & spec.absent
    return sorted((name for name in spec.names if name not in lacking), key=position)


def table(fit: Record) -> TextTable:
    """The summary of the parameters."""
    header = ["parameter"]
    if fit.summary:
        header += ["median", f"{percent(fit)} interval"]
    if fit.settings.method == "nuts":
        header += ["ESS", "R-hat"]
    if fit.problem.has_mle:
        header += [mode_name(fit), "se"]
    rows = []
    for name in reported(fit):
        if name not in fit.problem.fixed:
            rows.append(_cells(fit, name))
        else:
            blanks = [""] * (len(header) - 2)
            rows.append([f"{name} (fixed)", f"{fit.mode.values()[name]:.6g}", *blanks])
    return TextTable(header, rows)


def footnote(fit: Record) -> str:
    """What the parameters in `table` mean, and the figures that describe the whole fit."""
    series, problem, settings = fit.series, fit.problem, fit.settings
    units = series.source.time_units
    definitions = []
    if "tau" not in problem.spec.absent:
        definitions.append(f"tau is the timescale in {units or 'the units of the times'}")
    definitions.append("sd is the stationary standard deviation of the signal")
    if settings.log:
        definitions.append("sd and mu describe the natural logarithm of the values")
    definitions.append(problem.spec.process.note.format(in_units(f"{series.time_unit:.6g}", units)))
    sentences = ["; ".join(definitions) + "."]
    if problem.spec.mean.covariates:
        sentences.append(
            "mu is the intercept, and each beta is the change in the mean for one unit of its term."
        )
    if problem.spec.effects.columns:
        sentences.append(
            "subject_sd is the standard deviation of a random effect between subjects."
        )
    if settings.trend == 1:
        sentences.append(f"trend_rate is the slope of the trend per {units or 'unit of time'}.")
    if len(series.bands) > 1:
        reference = next(iter(series.bands))
        sentences.append(f"The shared process is in the units of {reference}, the reference band.")
    if "offset" in problem.spec.vectors:
        sentences.append("Each offset is relative to the first instrument of its band.")
    if "scale" in problem.spec.vectors:
        sentences.append("So is each scale, which multiplies the variations about the mean.")
    sentences += lag_definitions(fit)
    if (z := settings.redshift) is not None:
        sentences.append(f"Parameters named _rest are in the rest frame, at a redshift of {z:g}.")
    if problem.has_mle:
        sentences.append(f"Log-likelihood at the {mode_name(fit)}: {fit.mode.loglik:.3f}.")
    else:
        sentences.append(NO_MLE)
    if fit.log_evidence is not None:
        sentences.append(f"Log evidence: {fit.log_evidence:.2f}.")
    if settings.method == "nuts":
        sentences.append(f"Divergences: {fit.divergences}.")
    return " ".join(sentences)


def detections(fit: Record) -> list[str]:
    """Sentences on any period search, each lag, any lag spectrum and any θ."""
    period = [periods.verdict(fit)] if fit.search else []
    return [*period, *lag_verdicts(fit), *lag_spectrum.verdicts(fit), *moving_average.verdicts(fit)]


def faults(fit: Record) -> list[str]:
    """Each reason to distrust the fit, as a clause."""
    reasons = ["the series looks periodic"] if missed_period(fit) else []
    reasons += [check.fault for check in failing(fit).values()]
    if any(lags.caveat(lag) for lag in lags.lags(fit).values()):
        reasons.append("a lag is in doubt")
    if fit.settings.method == "nuts" and not is_mixed(fit.summary):
        reasons.append("the chains have not converged")
    return reasons


def verdict(fit: Record) -> str:
    """The outcome of the checks, in one line."""
    if reasons := faults(fit):
        return f"Take the intervals with caution: {'; '.join(reasons)}."
    text = (
        "The model passes its checks for residual correlation, outliers, the size of the errors, "
        "and scatter that grows with the mean."
    )
    if TOGETHER in checks(fit) and not fit.settings.own_variation:
        return f"{text} The bands vary together."
    return text


def check_table(fit: Record) -> TextTable:
    rows = [
        [
            name,
            "passed" if check.passed else "failed",
            p_value(check.p_value),
            "" if check.passed else check.remedy,
        ]
        for name, check in checks(fit).items()
    ]
    return TextTable(["check", "outcome", "p-value", "remedy"], rows)


def choice(fit: Record) -> list[str]:
    """The steps of ``auto``, if it chose the model."""
    if fit.choice is None:
        return []
    lines = []
    for step in fit.choice["path"]:
        if step["gain"] is None:
            lines.append(f"Added {flags(step['options'])}, which these data need.")
        else:
            gain = f"LOO gain {step['gain']:.1f} ± {step['se']:.1f}"
            outcome = "kept" if step["kept"] else "not kept"
            lines.append(f"Tried {flags(step['options'])}: {gain}, {outcome}.")
    if not (options := flags(fit.choice["options"])):
        return [*lines, "Auto kept the model as it was given."]
    return [*lines, f"To repeat this fit, replace --auto with: {options}"]
