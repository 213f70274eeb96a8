"""The parameters of each band's response, and of its own variation.

    signal of band b = sd[b] · (loading[b] · echo + √(1 − loading[b]²) · own variation)

The loading is the band's correlation with the shared process, as in factor analysis. The echo is
that process, convolved with the band's response, or transfer function. The own variation is a
damped random walk of timescale ``own_tau``, independent in each band. Both have a variance of 1.

A response rises and then decays exponentially. Its centroid is the band's ``lag``, its standard
deviation the ``width``, and its ``skew`` is (centroid − peak)/width, Pearson's mode skewness. That
is 0 if it is symmetric, and 1 if it rises at once. The reference band sees the process unblurred.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from . import maths
from .bands import Bands, Vector
from .families import Distribution
from .maths import Number
from .parameters import FRACTION, POSITIVE, TIME, VALUE, Parameter, PosteriorGuess, Values
from .scales import Scales
from .transforms import EDGE, Axis, Floored, Log, Logit

SIGNED_FRACTION = (-1.0, 1.0)
_LARGEST_LOGIT = 18.0  # of a loading, at which the own variation is negligible


def _typical_width(scales: Scales) -> float:
    """Midway, in the logarithm, between the gaps and a thirtieth of the baseline."""
    return math.sqrt(scales.usual_gap_as_time * scales.baseline / 30)


WIDTH = Parameter(
    "width",
    "width of the response",
    POSITIVE,
    TIME,
    default_prior=lambda s: Distribution("LogNormal", (math.log(_typical_width(s)), 1.25)),
    location=lambda values: PosteriorGuess(math.log(_typical_width(values.scales)), 0.7),
    axis=lambda s, has_prior: Axis(
        Floored(10 * s.baseline), EDGE, Floored(10 * s.baseline).coordinate(s.baseline)
    ),
)
SKEW = Parameter(
    "skew",
    "skew of the response",
    SIGNED_FRACTION,
    default_prior=lambda scales: Distribution("LogitNormal", (1.2, 0.9, *SIGNED_FRACTION)),
    location=lambda values: PosteriorGuess(1.2, 0.9, error=3.0),
    axis=lambda scales, has_prior: Axis(Logit(*SIGNED_FRACTION), -8.0, 8.0),
    unbounded=Logit(*SIGNED_FRACTION),
)
LOADING = Parameter(
    "loading",
    "correlation with the shared signal",
    SIGNED_FRACTION,
    default_prior=lambda scales: Distribution("LogitNormal", (5.5, 3.5, *SIGNED_FRACTION)),
    location=lambda values: PosteriorGuess(5.0, 1.5, error=0.0),
    axis=lambda scales, has_prior: Axis(Logit(*SIGNED_FRACTION), -_LARGEST_LOGIT, _LARGEST_LOGIT),
    unbounded=Logit(*SIGNED_FRACTION),
)
OWN_TAU = Parameter(
    "own_tau",
    "timescale of the bands' own variation",
    POSITIVE,
    TIME,
    default_prior=lambda scales: Distribution("LogNormal", (math.log(scales.baseline), 1.25)),
    location=lambda values: PosteriorGuess(math.log(values.scales.baseline / 2), 1.0, error=3.0),
    axis=lambda s, has_prior: Axis.between(
        Log(unit=s.baseline),
        s.usual_gap_as_time / (1000 if has_prior else 1),
        1e3 * s.baseline,
    ),
)
_CORRELATION = Parameter("correlation", "correlation with the reference", SIGNED_FRACTION)
_OWN_SD = Parameter("own_sd", "standard deviation of the own variation", POSITIVE, VALUE)


def response_vectors(bands: Bands) -> list[Vector]:
    return [bands.by_band(parameter, without_first=True) for parameter in (WIDTH, SKEW)]


def own_variation_vectors(bands: Bands) -> list[Vector]:
    """The loadings, and what follows from them. That of the reference is positive."""
    loadings = bands.by_band(LOADING)
    reference, *others = loadings.members
    reference = replace(
        reference,
        range=FRACTION,
        default_prior=lambda scales: Distribution("LogitNormal", (6.5, 2.5, *FRACTION)),
        axis=lambda scales, has_prior: Axis(Logit(), -6.0, _LARGEST_LOGIT),
        unbounded=Logit(),
    )

    def correlation(entry: Parameter) -> Parameter:
        loading = others[entry.band - 1].name
        return replace(entry, derived=lambda values: values[reference.name] * values[loading])

    def own_sd(entry: Parameter) -> Parameter:
        band = bands.names[entry.band]

        def rule(values: Values) -> Number:
            share = own_share(values, band)
            is_absent = isinstance(share, float) and share == 0  # so that it counts as fixed
            return 0.0 if is_absent else values[f"sd[{band}]"] * maths.sqrt(share)

        return replace(entry, derived=rule)

    correlations, own_sds = bands.by_band(_CORRELATION, without_first=True), bands.by_band(_OWN_SD)
    return [
        correlations._replace(entries=(None, *map(correlation, correlations.members)), absent=1.0),
        own_sds._replace(entries=tuple(map(own_sd, own_sds.members))),
        loadings._replace(entries=(reference, *others)),
    ]


def without_effect(fixed: Mapping[str, float], bands: Bands, baseline: float) -> dict[str, float]:
    """Values for the parameters that the ``fixed`` ones leave without any effect."""
    idle = {f"skew[{band}]": 0.0 for band in bands.names if fixed.get(f"width[{band}]") == 0}
    if all(abs(fixed.get(f"loading[{band}]", 0.0)) == 1 for band in bands.names):
        idle["own_tau"] = baseline
    return idle


def own_share(values: Mapping[str, Number], band: str) -> Number:
    """The share of a band's variance that is its own."""
    loading = values[f"loading[{band}]"]
    return (1 - loading) * (1 + loading)


def rise_and_decay(width: Number, skew: Number) -> tuple[Number, Number]:
    """The two e-folding times. Their difference is skew·width, and their squares sum to width²."""
    total = maths.sqrt(2 - skew * skew)
    return width * (total - skew) / 2, width * (total + skew) / 2
