"""The iARMA process, and its special cases iAR, iMA and white noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import maths
from ..families import Distribution
from ..maths import Number
from ..parameters import FRACTION, POSITIVE, VALUE_SQUARED, Parameter, PosteriorGuess, Values
from ..scales import Scales
from ..transforms import EDGE, Axis, Saturating
from .base import SD, TAU, FirstOrder, Grid, Process, Search, amplitude_location, register

_LONGEST = 35.0  # in −log(1 − φ), beyond which φ would round to 1


def variance_ratio(log_phi: Number, theta: Number) -> Number:
    """c₁ = sd²/σ² = (1 + 2φθ + θ²)/(1 − φ²)."""
    return (1 + 2 * maths.exp(log_phi) * theta + theta**2) / -maths.expm1(2 * log_phi)


def _log_phi(values: Values) -> Number:
    """It comes from τ, which keeps more of its digits when φ is near 1."""
    unit = values.scales.time_unit
    return -unit / maths.maximum(values["tau"], 1e-30 * unit)


class _Timescale(NamedTuple):
    """A transform for τ, whose coordinate is −log(1 − φ)."""

    time_unit: float

    def value(self, u: Number) -> Number:
        return -self.time_unit / maths.log1mexp(-u)

    def coordinate(self, value: Number) -> Number:
        return -maths.log1mexp(-self.time_unit / value)


def _phi_axis(scales: Scales, has_prior: bool) -> Axis:
    """The optimiser's transform for φ, and the bounds of its coordinate."""
    longest = min(math.log(1e5 * scales.baseline / scales.time_unit), _LONGEST)
    return Axis(Saturating(), EDGE, _LONGEST if has_prior else longest)


def _theta_axis(scales: Scales, has_prior: bool) -> Axis:
    transform = Saturating(0.1 / scales.long_gap)
    return Axis(transform, EDGE, transform.coordinate(1 - 2e-15))


def _sigma2_location(values: Values) -> PosteriorGuess:
    sd = amplitude_location(values)
    return PosteriorGuess(
        2 * sd.centre - maths.log(values["c1"]), error=4 / values.scales.points**0.5
    )


PHI = Parameter(
    "phi",
    "autoregressive coefficient φ",
    FRACTION,
    flat_prior=Distribution("Uniform", (0, 1)),
    location=lambda v: PosteriorGuess(
        v.scales.log_tau_centre - math.log(v.scales.time_unit), error=3.0
    ),
    axis=_phi_axis,
    alternative="tau",
    derived=lambda values: maths.exp(values["log_phi"]),
)
_TAU = replace(
    TAU,
    axis=lambda scales, has_prior: Axis(_Timescale(scales.time_unit), EDGE, _LONGEST),
    alternative="phi",
    derived=lambda values: -values.scales.time_unit / maths.log(values["phi"]),
)
_THETA = Parameter(
    "theta",
    "moving-average coefficient θ",
    FRACTION,
    default_prior=lambda scales: Distribution("Beta", (scales.short_gap, 1)),
    flat_prior=Distribution("Uniform", (0, 1)),
    location=lambda values: PosteriorGuess(error=3.0),
    axis=_theta_axis,
    finding="The moving-average coefficient θ is {}.",
)
_SIGMA2 = Parameter(
    "sigma2",
    "innovation variance σ²",
    POSITIVE,
    VALUE_SQUARED,
    flat_prior=Distribution("HalfFlat"),
    location=_sigma2_location,
    alternative="sd",
    derived=lambda values: values["sd"] ** 2 / values["c1"],
)
_SD = replace(
    SD,
    flat_prior=None,
    alternative="sigma2",
    derived=lambda values: maths.sqrt(values["sigma2"] * values["c1"]),
)


def _starts(search: Search) -> list[Grid]:
    """φ from 0 to a τ of three baselines; and θ, or its power for a median gap, from 0 to 1."""
    scales = search.scales
    span = scales.baseline / scales.time_unit
    count = 4 + int(1.3 * math.log(span))
    taus = np.append(0.0, 0.5 * (6 * span) ** (np.arange(count) / (count - 1)))[:, None]
    thetas = [0.0, 0.15, 0.4, 0.7, 0.9, 1.0]
    if scales.usual_gap > 1.5:
        thetas += [effect ** (1 / scales.usual_gap) for effect in thetas[1:-1]]
    grid = {"phi": np.exp(-1 / taus), "tau": taus * scales.time_unit, "theta": np.sort(thetas)}
    return [grid]


def _iarma_family(name: str, title: str, label: str, **fixed: float) -> Process:
    return Process(
        name,
        title,
        label,
        parameters=(PHI, _TAU, _THETA, _SIGMA2, _SD),
        blocks=lambda values: [FirstOrder(values["log_phi"], maths.log(values["theta"]))],
        starts=_starts,
        fixed=fixed,
        helpers={
            "log_phi": _log_phi,
            "c1": lambda values: variance_ratio(values["log_phi"], values["theta"]),
        },
        note=f"phi{'' if 'theta' in fixed else ', theta'} and sigma2 are per time unit ({{}})",
        is_continuous=fixed.keys() == {"theta"},
    )


_PAPER = "Ojeda, Palma, Eyheramendy and Elorrieta 2023"
_WALK = "damped random walk (iAR; Eyheramendy, Elorrieta and Palma 2018)"
register(
    _iarma_family("iarma", "iARMA", f"Gaussian irregular ARMA(1, 1) process (iARMA; {_PAPER})")
)
register(_iarma_family("iar", "iAR", _WALK, theta=0.0))
register(_iarma_family("ima", "iMA", f"Gaussian irregular moving average (iMA; {_PAPER})", phi=0.0))
register(_iarma_family("white", "white noise", "Gaussian white-noise process", phi=0.0, theta=0.0))
