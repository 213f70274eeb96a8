"""The answer, in words, to whether the data need the moving-average term."""

from ..analysis.checks import failing
from ..analysis.moving_average import theta_evidence
from ..analysis.periodicity import missed_period
from ..inference.result import Record
from .words import factor, in_units, percent

_AGAINST = -0.5  # a log10 Bayes factor below this is evidence against the term


def verdicts(fit: Record) -> list[str]:
    """One sentence, or none if θ is not fitted."""
    if (evidence := theta_evidence(fit)) is None:
        return []
    simpler = "white noise" if "phi" in fit.problem.spec.absent else "iAR"
    against = f"Bayes factor {factor(evidence['log10_bayes_factor'])} against {simpler}"
    gap = in_units(f"{evidence['gap']:.3g}", fit.series.source.time_units)
    effect = f"its effect across a gap of {gap} is"
    if evidence["needed"]:
        answer = f"The data need the moving-average term ({against})"
        if failing(fit) or missed_period(fit):
            return [f"{answer}, but the model does not fit, which can mimic that term."]
        return [f"{answer}; {effect} {evidence['effect']:.2g}."]
    doubt = ", but cannot rule it out" if evidence["log10_bayes_factor"] > _AGAINST else ""
    answer = f"The data do not need the moving-average term{doubt} ({against})"
    if evidence["effect_upper"] is None:
        return [f"{answer}."]
    return [
        f"{answer}; {effect} below {evidence['effect_upper']:.2g} with {percent(fit)} probability."
    ]
