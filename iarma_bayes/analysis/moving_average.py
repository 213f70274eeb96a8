"""Whether the data need the moving-average term θ, and how large its effect may be."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypedDict, cast

import numpy as np

from ..inference.laplace import FIXED, log_bayes_factor
from ..inference.result import Record, cached_per_fit
from ..inference.surrogates import changed, gaussian
from ..model.families import Distribution
from ..model.priors import Description, Prior, UserPriors
from ..model.problem import Problem

# The Bayes factor from which θ is called needed. At 3, up to 10% of series without it pass.
NEEDED = 5.0
_MOST_LIMITS = 200
_PRIOR_DRAWS = 20_000


class ThetaEvidence(TypedDict):
    """The evidence for θ, and the size of its effect across a short gap."""

    log10_bayes_factor: float  # of the fitted model against the same model with θ = 0
    needed: bool  # whether the Bayes factor is at least `NEEDED`
    gap: float  # across which the default prior makes the effect uniform, in the units of the times
    effect: float  # θ to the power of that gap in time units: the median, or the value at the mode
    effect_upper: float | None  # its one-sided upper limit at ci_prob; None without draws


@cached_per_fit
def theta_evidence(fit: Record) -> ThetaEvidence | None:
    """The Bayes factor for θ under the fit's priors, whichever method made the fit.

    With Student-t noise it is that of a Gaussian model without the outliers. If there are over 200
    upper limits, it ignores them. Priors that are PyMC distributions are not saved, so they are
    approximated from the fit's draws of them, which are. A bootstrap's refits serve as the draws
    of the effect.

    Returns None if θ is not fitted, or if the density is not finite at the estimates. So does a
    loaded fit that has no draws of a PyMC prior: one by map or bootstrap, or with an improper one.
    """
    if "theta" not in fit.problem.priors:
        return None
    problem, quantile = _with_text_priors(fit), _prior_quantile(fit)
    if problem is None or quantile is None:
        return None
    if not problem.has_mle:
        problem = _surrogate(problem, fit.period)
    estimates = {name: fit.at_mode[name].item() for name in fit.problem.spec.names}
    log_factor = log_bayes_factor(problem, estimates, quantile)
    if log_factor is None:
        return None

    scales = fit.problem.scales
    effect, upper = estimates["theta"] ** scales.short_gap, None
    if fit.trace is not None:
        ordered = np.sort(fit.trace.values["theta"], axis=None)
        places = np.array([0.5, fit.settings.ci_prob]) * (ordered.size - 1)
        thetas = np.interp(places, np.arange(ordered.size), ordered)
        effect, upper = (thetas**scales.short_gap).tolist()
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


def _draws_of_pymc_prior(fit: Record, name: str) -> np.ndarray | None:
    """The fit's draws of a parameter's prior, if that was given as a PyMC distribution."""
    given = fit.settings.user_priors
    prior = given.get(name, given.get(fit.problem.spec.parameters[name].stem))
    return None if prior is None or isinstance(prior, Distribution) else fit.prior.get(name)


def _prior_quantile(fit: Record) -> Callable[[float], float] | None:
    """The quantile function of θ's prior, from draws unless it is Beta(α, 1) or uniform."""
    prior = fit.problem.priors["theta"]
    if prior.family == "Uniform" or (prior.family == "Beta" and prior.arguments[1] == 1):
        (low, high), exponent = prior.support, 1 / prior.power
        return lambda u: low + (high - low) * u**exponent
    draws = _draws_of_pymc_prior(fit, "theta")
    if draws is None and not isinstance(prior, Description):
        draws = prior.draw(np.random.default_rng(0), _PRIOR_DRAWS)
    if draws is None:
        return None
    shares, ordered = np.linspace(0, 1, draws.size), np.sort(draws)
    return lambda u: float(np.interp(u, shares, ordered))


def _with_text_priors(fit: Record) -> Problem | None:
    """The problem with a text prior for each PyMC prior that the fit has draws of.

    Those of θ and a period are left, since their densities are not used. The result is None
    if any other is only a description.
    """
    problem, given = fit.problem, fit.settings.prior
    if not isinstance(given, UserPriors):
        return problem
    texts = {}
    for name, prior in problem.priors.items():
        if name in FIXED:
            continue
        if (draws := _draws_of_pymc_prior(fit, name)) is not None:
            texts[name] = _nearest_family(draws, *problem.spec.parameters[name].range).text()
        elif isinstance(prior, Description):
            return None
    if not texts:
        return problem
    priors = UserPriors(given | texts, lambda name, _: cast(Prior, given.parsed[name]))
    return replace(problem, settings=replace(fit.settings, prior=priors))


def _nearest_family(draws: np.ndarray, low: float, high: float) -> Distribution:
    """Of simple distributions between two ends, each matched to the ``draws``, the likeliest."""
    draws = draws[(low < draws) & (draws < high)]
    mean, sd, margin = float(draws.mean()), float(draws.std()), 3 * np.ptp(draws) / draws.size
    ends = max(draws.min() - margin, low), min(draws.max() + margin, high)
    candidates = [Distribution("Uniform", ends)]
    if low < 0:
        if high == math.inf:
            candidates.append(Distribution("Normal", (mean, sd)))
    else:
        candidates.append(Distribution("LogUniform", (draws.min(), draws.max())))
        candidates.append(Distribution("TruncatedNormal", (mean, sd, low, high)))
    if (low, high) == (0, 1):
        count = mean * (1 - mean) / sd**2 - 1
        candidates.append(Distribution("Beta", (mean * count, (1 - mean) * count)))
    elif (low, high) == (0, math.inf):
        candidates += [
            Distribution("LogNormal", (np.log(draws).mean(), np.log(draws).std())),
            Distribution("HalfNormal", (math.hypot(mean, sd),)),
            Distribution("Gamma", ((mean / sd) ** 2, mean / sd**2)),
        ]
    return max(candidates, key=lambda one: float(np.mean(one.log_density(draws))))
