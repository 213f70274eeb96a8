"""The one next step for a fit whose model does not suit its data.

One cause often fails several checks: a missed period looks like outliers, and outliers look like
errors that are too small. So all the faults are named together, with the remedy of the likeliest
cause alone.
"""

from ..base.text import listed, p_value
from ..inference.result import Record
from .checks import RESPONSE, TOGETHER, Check, failing
from .periodicity import Missed

# A fault earlier in this list can cause those after it.
_CAUSES = ("brightness", "outliers", RESPONSE, TOGETHER, "errors", "correlation")


def leading_check(fit: Record) -> Check | None:
    """The failed check to act on: the first of the `_CAUSES`, preferring one that has an option."""
    failed = [failing(fit)[name] for name in _CAUSES if name in failing(fit)]
    with_option = [check for check in failed if check.options]
    return next(iter(with_option or failed), None)


def next_step(fit: Record, missed: Missed | None) -> str:
    """What is wrong with the model and what to try, or "" if nothing is."""
    faults = [f"{check.fault} ({p_value(check.p_value)})" for check in failing(fit).values()]
    if missed is not None:
        period = f"{missed.period:.6g} {fit.series.source.time_units}".strip()
        explained = f" It may also be why {listed(faults)}." if faults else ""
        return (
            f"The series looks periodic, with a period of {period} (log10 Bayes factor "
            f"{missed.log10_bayes_factor:.1f}). The model has no period, so tau and sd mix that "
            f"cycle with the random variability.{explained} Add --period search."
        )
    if fit.search is not None and not fit.search["significant"]:
        return (
            f"The period is not significant (log10 Bayes factor "
            f"{fit.search['log10_bayes_factor']:.1f}): a search of noise alone also has a best "
            "peak. Do not quote it; fit without --period."
        )
    if (check := leading_check(fit)) is None:
        return ""
    text = f"The model does not fit: {'; '.join(faults)}. "
    if not check.options:
        return f"{text}{check.advice[0].upper()}{check.advice[1:]}."
    text += f"Add {check.remedy}"
    if check.trials and fit.problem.has_mle and "tau" in fit.problem.fitted:
        now, then = f"{fit.mode.tau:.3g}", f"{check.trials[0].values['tau']:.3g}"
        if now != then:
            text += f", which moves the MLE of tau from {now} to {then}"
    return text + ("." if fit.choice else ", or let --auto choose.")
