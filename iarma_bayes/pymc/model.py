"""The PyMC model that `fit` samples, built from the declarations of its parts."""

from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..model.families import Distribution
from ..model.inputs import Guide, Inputs, Plan
from ..model.parameter import Values
from ..model.problem import CENSORED, Problem
from ..model.scales import Scales
from . import rows
from .dho import DHO
from .distribution import IARMA
from .isolation import isolated
from .own_priors import PyMCPrior
from .preconditioning import Link, preconditioned

_VARIABLES = {"IARMA": IARMA.rv_op, "DHO": DHO.rv_op}


@isolated
def build(problem: Problem) -> pm.Model:
    """The model for ``problem``, in the user's units."""
    return assemble(Plan.exact(problem))[0]


def assemble(plan: Plan, refillable: bool = False) -> tuple[pm.Model, Values, dict[str, Any]]:
    """The model, its parameters, and the switch of each variable that can be held.

    ``refillable`` makes its data `pm.Data`.
    """
    with pm.Model(model=None) as model:
        data = Inputs(
            *(
                pm.Data(name, np.array(vector)) if refillable else pt.constant(vector)
                for name, vector in zip(Inputs._fields, plan.inputs, strict=True)
            )
        )
        at, switches = _parameters(plan, data.numbers)
        mu, *terms = (at[name] for name in plan.parts.mean.names)
        values, size = data.values, data.values.shape[0]
        mean = sum((x * data.terms[k * size : (k + 1) * size] for k, x in enumerate(terms)), mu)
        if plan.parts.mean.fitted:
            mean += plan.parts.mean.waves(at, data.terms[len(terms) * size :], pt)
        r = plan.parts.noise.variances(data.quoted, at)
        if plan.censored:
            places = data.bounded.astype("int64")
            at[CENSORED] = rows.beyond(values[places], data.reach)
            values = values[places].set(at[CENSORED])
        if plan.parts.noise.student:
            r = r / rows.weights(at["nu"], data.log_weights)
        r += data.veil
        process = [pt.as_tensor(x).astype("float64") for x in plan.parts.process.arguments(at)]
        op = _VARIABLES[plan.parts.process.distribution]
        # The gaps are data here, so they are not worked out from the times at every step.
        given = *process, data.gaps, pt.broadcast_to(mean, r.shape), r
        by_row = *given, data.ends.astype("int64"), data.epochs.astype("int64")
        observed = values if refillable else plan.inputs.values
        if plan.censored and plan.pooled:
            pm.Potential("y", _logp(op, values, *by_row))
        elif plan.censored:
            pm.Potential("y", pm.logp(_series(op, *given), values))
        elif plan.pooled:
            signature = "()," * len(process) + "(g),(m),(m),(n),(m)->(m)"
            functions = {"dist": partial(_draw, op), "logp": partial(_logp, op)}
            pm.CustomDist("y", *by_row, **functions, signature=signature, observed=observed)
        else:
            model.register_rv(_series(op, *given), "y", observed=observed)
    return model, at, switches


def _series(op: Any, *parameters: Any) -> Any:
    return op(*parameters, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


def _logp(op: Any, values: Any, *given: Any) -> Any:
    """The log density of rows that share epochs."""
    *process, gaps, mean, r, ends, epochs = given
    x, variances, gain = rows.Pool()(values - mean, r, ends, epochs)[:3]
    return op.loglik(x, gaps, variances, *process) + gain


def _draw(op: Any, *given: Any) -> Any:
    *process, gaps, mean, r, ends, epochs, _ = given
    zeros = pt.zeros(ends.shape)
    return pm.Normal.dist(mean + _series(op, *process, gaps, zeros, zeros)[epochs], pt.sqrt(r))


def _parameters(plan: Plan, vector: Any) -> tuple[Values, dict[str, Any]]:
    """Add every fitted parameter to the current model."""
    position, problem, switches = count(), plan.problem, {}
    given = {
        key: [vector[i] for i in islice(position, len(group))]
        for key, group in plan.numbers.items()
    }
    rough = dict(zip(problem.rough, given["rough"], strict=True))
    at = Values(plan.parts.rules([*plan.held, *plan.priors]), Scales(*given["scales"]), rough, pt)
    at.update({name: given["held", name][1] for name in plan.held})
    for name, prior in plan.priors.items():
        parameter = plan.parts.parameters[name]
        if isinstance(prior, Distribution):
            variable = _variable(prior.family, given["arguments", name])
        else:
            assert isinstance(prior, PyMCPrior)
            variable = prior.copy()
        link, guide = Link(parameter.range, plan.cuts(name)), Guide(*given["guide", name])
        value = preconditioned(name, variable, link, parameter.coordinate(at), guide)
        if name in plan.held:
            switches[name] = given["held", name][0] > 0
            value = pt.switch(switches[name], at[name], value)
        at[name] = value
    for name in problem.fitted:
        if name not in plan.priors:
            pm.Deterministic(name, at[name])
    return at, switches


def _variable(family: str, arguments: list[Any]) -> Any:
    if family == "LogUniform":
        return pt.exp(pm.Uniform.dist(*map(pt.log, arguments)))
    return getattr(pm, family).dist(*arguments)
