"""The coordinates that NUTS sees, in which the posterior is near to a standard normal.

How well the data fix the amplitude and the mean depends on the timescale, which makes a ridge and a
funnel. A non-centred parameterisation, whose centre and width depend on the earlier parameters,
removes both. For a parameter that each band has, one band (the anchor) is sampled first, and the
others relative to it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from . import maths, noise
from .echoes import own_share
from .maths import Number
from .parameterisation import Parameterisation, TransformRule
from .parameters import FRACTION, POSITIVE, Parameter, PosteriorGuess, Values, vector_of
from .priors import Prior
from .problem import Problem
from .processes.base import FirstOrder, innovation_fraction
from .transforms import Linear, Log, Logit, Standardised, Unbounded

_ECHO = ("own_tau", "loading", "width", "skew")  # which the amplitudes and the means depend on
Windows = Mapping[str, Sequence[float]]


def sampler_coordinates(problem: Problem, windows: Windows | None = None) -> Parameterisation:
    """A coordinate for each parameter that has a prior. Its posterior is expected near 0.

    Parameters are confined to any ``windows``, or else to those of the problem's mode of the lags.
    """
    if windows is None:
        windows = problem.lag_mode.windows if problem.lag_mode else {}
    spec, order = problem.spec, list(problem.priors)
    anchors = {name: _anchor(problem, vector.members) for name, vector in spec.vectors.items()}
    for name, anchor in anchors.items():
        if anchor.name in order:
            first = min(order.index(entry) for entry in spec.members(name) if entry in order)
            order.insert(first, order.pop(order.index(anchor.name)))
    if spec.mean.covariates:  # the intercept follows from the slopes
        order.sort(key=lambda name: spec.parameters[name].stem == "mu")
    order.sort(key=lambda name: spec.parameters[name].stem not in _ECHO)
    rules: dict[str, TransformRule] = {}
    for name in order:
        parameter, support = spec.parameters[name], windows.get(name, problem.priors[name].support)
        rules[name] = partial(_transform, problem, parameter, anchors.get(parameter.stem), support)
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
        return _lag_location(problem, entry)
    if vector_of(entry.name) != "sd":  # a part of one channel's noise, or of one band's echo
        return entry.location(Values({}, problem.data_scales.bands[entry.band]))
    offset = math.log(ratios[entry.band]) - _log_scatter_ratio(problem, entry.band, values)
    if entry is anchor:
        location = entry.location(values)
        return location._replace(centre=location.centre + offset)
    offset -= math.log(ratios[anchor.band]) - _log_scatter_ratio(problem, anchor.band, values)
    return PosteriorGuess(maths.log(values[anchor.name]) + offset, 0.1)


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
        variance = white / scales.points
        if "loading" in spec.vectors:
            loadings = spec.members("loading")
            shift = shift * values[loadings[entry.band]] * values[loadings[anchor.band]]
            for band in (entry.band, anchor.band) if not term.periodic else ():
                variance = variance + sd**2 * _own_variance(problem, band, values)
        return PosteriorGuess(estimate + sd * shift, maths.sqrt(variance) / term.scale)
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


def _lag_location(problem: Problem, entry: Parameter) -> PosteriorGuess:
    if problem.lags is None:
        return PosteriorGuess(0.0, problem.scales.baseline / 30)
    mode = problem.lag_mode or problem.lags.modes[0]
    return PosteriorGuess(mode.values[entry.name], mode.widths[entry.name])


def _log_scatter_ratio(problem: Problem, band: int, values: Values) -> Number:
    """The log of a band's scatter across a usual gap, over what it would be without own variation.

    The data fix that scatter far better than they do the sd.
    """
    if "loading" not in problem.spec.vectors:
        return 0.0
    scales, own = values.scales, own_share(values, problem.spec.bands.names[band])
    own_variation = FirstOrder(-scales.time_unit / values["own_tau"])
    ratio = own_variation.innovation_fraction(scales.usual_gap) / innovation_fraction(values)
    return 0.5 * maths.log(1 - own + own * ratio)


def _own_variance(problem: Problem, band: int, values: Values) -> Number:
    """The variance that a band's own variation gives its mean, over the square of its sd."""
    own, tau = own_share(values, problem.spec.bands.names[band]), values["own_tau"]
    return own * tau / (tau + problem.scales.baseline / 2)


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
    problem: Problem,
    parameter: Parameter,
    anchor: Parameter | None,
    support: Sequence[float],
    values: Values,
) -> Standardised:
    """It is centred on the precision-weighted mean of the prior and of the guess from the data."""
    prior = problem.priors[parameter.name]
    bases: dict[tuple[float, float], Unbounded] = {
        FRACTION: Logit(power=prior.power),
        POSITIVE: Log(),
    }
    base = parameter.unbounded or bases.get(parameter.range, Linear())
    with np.errstate(all="ignore"):
        low, high = base.coordinate(np.array(support, float)).tolist()
        prior_centre, precision = _prior_location(prior, base)
    data = _location(problem, parameter, anchor, values)
    if parameter.vector == "loading" and support[1] <= 0:
        data = data._replace(centre=-data.centre)
    precision_ratio = precision * (data.width if data.error is None else data.error) ** 2
    centre = (data.centre + precision_ratio * prior_centre) / (1 + precision_ratio)
    transform = Standardised(base, centre, data.width / maths.sqrt(1 + precision_ratio), low, high)
    return transform._replace(centre=transform.truncated(centre))
