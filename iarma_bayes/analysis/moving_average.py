"""Whether the data need the moving-average term θ, and how large its effect may be."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.quantiles import quantile
from ..inference.laplace import log_bayes_factor
from ..inference.records import ThetaEvidence
from ..inference.result import Record, cached_per_fit
from ..inference.surrogates import changed, gaussian
from ..model.priors import Description, Prior
from ..model.problem import Problem

# The Bayes factor from which θ is called needed. At 3, up to 10% of series without it pass.
NEEDED = 5.0
_MOST_LIMITS = 200
_PRIOR_DRAWS = 20_000


@cached_per_fit
def theta_evidence(fit: Record) -> ThetaEvidence | None:
    """The Bayes factor for θ under the fit's priors, whichever method made the fit.

    With Student-t noise it is that of a Gaussian model without the outliers. If there are over 200
    upper limits, it ignores them. A bootstrap's refits serve as the draws of the effect.

    Returns None if θ is not fitted, or if the density is not finite at the estimates. So does a fit
    that an earlier release saved with PyMC distributions as priors, which it only described.
    """
    problem = fit.problem
    if fit.saved_theta_evidence is not None:
        return fit.saved_theta_evidence
    if "theta" not in problem.priors:
        return None
    if any(isinstance(prior, Description) for prior in problem.priors.values()):
        return None
    if (prior_quantile := _prior_quantile(problem.priors["theta"])) is None:
        return None
    if not problem.has_mle:
        problem = _surrogate(problem, fit.period)
    estimates = {name: fit.at_mode[name].item() for name in fit.problem.spec.names}
    log_factor = log_bayes_factor(problem, estimates, prior_quantile)
    if log_factor is None:
        return None

    scales = fit.problem.scales
    effect, upper = estimates["theta"] ** scales.short_gap, None
    if fit.trace is not None:
        ordered = np.sort(fit.trace.values["theta"], axis=None)
        effect = quantile(ordered, 0.5) ** scales.short_gap
        upper = float(quantile(ordered, fit.settings.ci_prob) ** scales.short_gap)
    return ThetaEvidence(
        log10_bayes_factor=log_factor / math.log(10),
        needed=log_factor >= math.log(NEEDED),
        gap=float(scales.short_gap * scales.time_unit),
        effect=float(effect),
        effect_upper=upper,
    )


def _surrogate(problem: Problem, period: float) -> Problem:
    """With Gaussian noise and no outliers. Upper limits stay, unless there are too many."""
    if problem.spec.mean.fitted_period:
        problem = changed(problem, period=period)
    surrogate = gaussian(problem)
    if problem.censored.size > _MOST_LIMITS:
        return surrogate
    hidden = surrogate.mask_variance > 0
    hidden[problem.censored] = False
    return replace(surrogate, hidden=hidden)


def _prior_quantile(prior: Prior) -> Callable[[float], float] | None:
    """The quantile function of θ's prior, from draws unless it is Beta(α, 1) or uniform."""
    if prior.family == "Uniform" or (prior.family == "Beta" and prior.arguments[1] == 1):
        (low, high), exponent = prior.support, 1 / prior.power
        return lambda u: low + (high - low) * u**exponent
    if (draws := prior.draw(np.random.default_rng(0), _PRIOR_DRAWS)) is None:
        return None
    shares, ordered = np.linspace(0, 1, draws.size), np.sort(draws)
    return lambda u: float(np.interp(u, shares, ordered))
