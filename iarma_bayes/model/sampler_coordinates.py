"""The coordinates that NUTS sees, in which the posterior is near to a standard normal.

How well the data fix the amplitude and the mean depends on the timescale, which makes a ridge and a
funnel. A non-centred parameterisation, whose centre and width depend on the earlier parameters,
removes both. For a parameter that each band has, one band (the anchor) is sampled first, and the
others relative to it.
"""

import math
from functools import partial

import numpy as np

from . import maths, noise
from .parameterisation import Parameterisation
from .parameters import FRACTION, POSITIVE, Parameter, PosteriorGuess, Values, vector_of
from .priors import Prior
from .problem import Problem
from .transforms import Linear, Log, Logit, Standardised, Unbounded


def sampler_coordinates(problem: Problem) -> Parameterisation:
    """A coordinate for each parameter that has a prior. Its posterior is expected near 0."""
    spec, order = problem.spec, list(problem.priors)
    anchors = {name: _anchor(problem, vector.members) for name, vector in spec.vectors.items()}
    for name, anchor in anchors.items():
        if anchor.name in order:
            first = min(order.index(entry) for entry in spec.members(name) if entry in order)
            order.insert(first, order.pop(order.index(anchor.name)))
    if spec.mean.covariates:  # the intercept follows from the slopes
        order.sort(key=lambda name: spec.parameters[name].stem == "mu")
    rules = {
        name: partial(
            _transform, problem, spec.parameters[name], anchors.get(spec.parameters[name].stem)
        )
        for name in order
    }
    return Parameterisation(problem, rules)


def _anchor(problem: Problem, entries: list[Parameter]) -> Parameter:
    """The best known entry: a fixed one, one with the user's prior, or the best measured."""

    def rank(entry: Parameter) -> tuple[bool, bool, float]:
        weight = problem.data_scales.weights[entry.band]
        return entry.name in problem.constants, entry.name in problem.spec.user_priors, weight

    return max(entries, key=rank)


def _location(
    problem: Problem, entry: Parameter, anchor: Parameter | None, values: Values
) -> PosteriorGuess:
    """Where the data are expected to put a parameter, given the earlier ones."""
    ratios = problem.data_scales.ratios
    if anchor is None:
        return entry.location(values)
    if entry.name in problem.least_squares:
        return _term_location(problem, entry, anchor, values)
    if entry.vector == "lag":
        return _lag_location(problem, entry, anchor, values)
    if vector_of(entry.name) != "sd":  # a part of one channel's noise
        return entry.location(Values({}, problem.data_scales.bands[entry.band]))
    if entry is anchor:
        location = entry.location(values)
        return location._replace(centre=location.centre + math.log(ratios[entry.band]))
    return PosteriorGuess(
        maths.log(values[anchor.name]) + math.log(ratios[entry.band] / ratios[anchor.band]), 0.1
    )


def _term_location(
    problem: Problem, entry: Parameter, anchor: Parameter, values: Values
) -> PosteriorGuess:
    """A term of the mean lies within about a standard error of its least-squares estimate."""
    spec, scales = problem.spec, problem.data_scales.bands[entry.band]
    estimate, sds = problem.expected_term(entry.name, values), spec.members("sd")
    white = scales.usual_variance + math.exp(2 * scales.log_point_scatter)
    if entry.vector == "offset":
        channel = spec.vectors["offset"].entries.index(entry)
        return PosteriorGuess(
            estimate, math.sqrt(white / max(np.sum(problem.channels == channel), 1))
        )
    sd = values[sds[entry.band]]
    term = spec.mean.terms[spec.mean.names.index(entry.stem)]
    if entry is not anchor:  # the process moves every band alike
        shift = values[anchor.name] - problem.expected_term(anchor.name, values)
        shift = shift / values[sds[anchor.band]]
        return PosteriorGuess(estimate + sd * shift, math.sqrt(white / scales.points) / term.scale)
    channel = spec.bands.first_channels[entry.band]
    parts = {p.name: values[spec.members(p.name)[channel]] for p in spec.noise.components}
    variance = (sd**2 + noise.variances(scales.usual_variance, parts)) / scales.points
    if (breaks := problem.series.breaks) is not None:
        variance = variance + scales.scatter**2 / (2 * breaks.sum())
    elif not term.periodic:
        variance = variance + sd**2 * values["integral_timescale"] / (
            values["integral_timescale"] + scales.baseline / 2
        )
    return PosteriorGuess(estimate, maths.sqrt(variance) / term.scale)


def _lag_location(
    problem: Problem, entry: Parameter, anchor: Parameter, values: Values
) -> PosteriorGuess:
    if problem.lags is None:
        return PosteriorGuess(0.0, problem.scales.baseline / 30)
    mode = problem.lag_mode or problem.lags.modes[0]
    centre, width = mode.values[entry.name], mode.widths[entry.name]
    if entry is anchor:
        return PosteriorGuess(centre, width + mode.shared)
    if anchor.name in mode.widths:
        share = mode.shared / (mode.widths[anchor.name] + mode.shared)
        centre = centre + share * (values[anchor.name] - mode.values[anchor.name])
    return PosteriorGuess(centre, width)


def _prior_location(prior: Prior, base: Unbounded) -> tuple[float, float]:
    """The prior's median on the scale of a ``base`` transform, and its precision there, or 0."""
    draws = prior.draw(np.random.default_rng(0), 500)
    if draws is not None:
        # The 16th, 50th and 84th percentiles.
        below, middle, above = base.coordinate(np.sort(draws)[[80, 250, 420]]).tolist()
        if 0 < above - below < math.inf:
            return middle, (2 / (above - below)) ** 2
    return 0.0, 0.0


def _transform(
    problem: Problem, parameter: Parameter, anchor: Parameter | None, values: Values
) -> Standardised:
    """It is centred on the precision-weighted mean of the prior and of the guess from the data."""
    prior = problem.priors[parameter.name]
    bases: dict[tuple[float, float], Unbounded] = {
        FRACTION: Logit(power=prior.power),
        POSITIVE: Log(),
    }
    base, support = bases.get(parameter.range, Linear()), prior.support
    if problem.lag_mode and parameter.vector == "lag":
        least, most = problem.lag_mode.windows[parameter.name]
        support = least, most
    with np.errstate(all="ignore"):
        low, high = base.coordinate(np.array(support, float)).tolist()
        prior_centre, precision = _prior_location(prior, base)
    data = _location(problem, parameter, anchor, values)
    precision_ratio = precision * (data.width if data.error is None else data.error) ** 2
    centre = (data.centre + precision_ratio * prior_centre) / (1 + precision_ratio)
    transform = Standardised(base, centre, data.width / maths.sqrt(1 + precision_ratio), low, high)
    return transform._replace(centre=transform.truncated(centre))
