"""The groups that ArviZ's checks need. For correlated points, each check needs different ones."""

import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..base.errors import InputError, check_choice
from ..inference.conditioning import conditionals, log_densities, replicate
from ..inference.result import Record
from . import datatree

log = logging.getLogger("iarma_bayes")
Groups = dict[str, xr.Dataset]


def _with_draws(fit: Record, values: np.ndarray) -> Groups:
    """Measurements (S, M) on the model's scale, beside the data. A limit censors its row."""
    problem, rows = fit.problem, fit.problem.rows
    values = np.where(rows.sides * (values - rows.values) > 0, rows.values, values)
    along, labels = datatree.axis(problem)
    drawn = problem.natural(values).reshape(*fit.posterior("").shape, -1)
    return {
        "observed_data": xr.Dataset({"y": (along, problem.natural(rows.values))}, {along: labels}),
        "posterior_predictive": datatree.group({"y": drawn}, along).assign_coords({along: labels}),
    }


def _left_out(fit: Record, rng: np.random.Generator) -> Groups:
    """For LOO-PIT: a draw of each point given all the others."""
    problem, simulated = fit.problem, []
    for conditional in conditionals(problem, fit.draws):
        draws, shape = conditional.draws, conditional.x.shape
        noise = rng.standard_normal(shape)
        if problem.spec.noise.student:
            noise = rng.standard_t(draws["nu"][:, None], shape)
        signal = problem.mean(draws) + rng.normal(conditional.centre, np.sqrt(conditional.variance))
        simulated.append(signal + np.sqrt(conditional.noise) * noise)
    terms = datatree.to_datatree(fit)["log_likelihood"].to_dataset()
    return _with_draws(fit, np.vstack(simulated)) | {"log_likelihood": terms}


def _new_series(fit: Record, rng: np.random.Generator) -> Groups:
    """For posterior predictive checks: a whole new series from each draw."""
    problem, simulated = fit.problem, []
    for k in range(fit.draws.size):
        draw = fit.draws.take(slice(k, k + 1))
        nu = draw["nu"][0] if problem.spec.noise.student else 0
        inflation = nu / rng.chisquare(nu, problem.rows.size) if nu else 1.0
        simulated.append(replicate(problem, draw, rng.standard_normal, inflation))
    return _with_draws(fit, np.array(simulated))


def _densities(fit: Record, rng: np.random.Generator) -> Groups:
    """For power-scaling sensitivity: the log prior and the joint log-likelihood of each draw."""
    problem, shape = fit.problem, fit.posterior("").shape
    priors = {
        name: np.full(shape, prior.log_density(fit.draws[name].reshape(shape)))
        for name, prior in problem.priors.items()
    }
    for name in problem.spec.dimensioned:  # an entry without a prior adds nothing
        if not priors.keys().isdisjoint(members := problem.spec.members(name)):
            priors = dict.fromkeys(members, np.zeros(shape)) | priors
    groups = {"log_prior": datatree.parameters(problem, priors)}
    if problem.has_mle:
        joint = log_densities(problem, fit.draws, earlier=True).sum(axis=1)
        return groups | {"log_likelihood": datatree.group({"y": joint.reshape(shape)})}
    log.warning(
        "With Student-t noise or upper limits the likelihood has no closed form, so only the "
        "sensitivity to the prior can be checked."
    )
    return groups


_CHECKS: dict[str, Callable[[Record, np.random.Generator], Groups]] = {
    "loo_pit": _left_out,
    "ppc": _new_series,
    "psense": _densities,
}


def for_check(fit: Record, check: str) -> xr.DataTree:
    check_choice("check", check, tuple(_CHECKS))
    fit.posterior(check)
    if not datatree.fits_in_memory(fit.problem):
        raise InputError(
            "Every draw of every point would not fit in memory. Fit with fewer draws, or use "
            "loo_pit() and structure_function(), which need little memory."
        )
    groups = _CHECKS[check](fit, np.random.default_rng([fit.settings.seed, 7]))
    base = datatree.base_groups(fit)
    return xr.DataTree.from_dict({"posterior": base["posterior"]} | groups)
