"""The types of the results that are printed as JSON, or stored as JSON in a saved fit."""

from typing import Any, TypedDict

Options = dict[str, Any]  # keyword arguments of `iarma_bayes.fit`


class Peak(TypedDict):
    """A candidate period, with its probability given that the series has a period."""

    period: float
    frequency: float
    probability: float
    log10_bayes_factor: float  # this peak's contribution to that of the whole search
    relation: str  # to the best peak: "best", "half", "twice", "day alias", "year alias" or ""


class FalseAlarm(TypedDict):
    """How many simulated noise ``series`` had a Bayes factor ``exceeding`` that of the data."""

    series: int
    exceeding: int
    probability: float
    largest_log10_bayes_factor: float


class SearchResult(TypedDict):
    """A period search. ``period``, ``interval`` and ``window`` describe its best peak."""

    period: float
    interval: list[float]
    frequency: float
    cycles: float
    log10_bayes_factor: float
    significant: bool
    peaks: list[Peak]
    rests_on: list[int]  # the source rows of outliers without which it is not significant
    repeats: bool  # False if it is not significant without one of its cycles
    artefact: str  # the part of the observing schedule that it matches, or ""
    false_alarm: FalseAlarm | None
    min_period: float
    max_period: float
    frequencies: int
    harmonics: int
    model: str
    jitter: bool
    window: list[float]  # the shortest and longest period within the peak
    periodogram: dict[str, list[float]]  # the columns "period" and "log10_bayes_factor"
    warnings: list[str]


class QuadratureResult(TypedDict, total=False):
    """The outcome of quadrature. If NUTS took its place, there is only the reason: ``fallback``."""

    log_evidence: float | None  # None under an improper prior
    error: float  # the relative change in the integral on halving the nodes
    nodes: int
    fallback: str


class AutoStep(TypedDict):
    """Options that ``auto`` tried. The LOO ``gain`` is None if the data require them."""

    options: Options
    gain: float | None
    se: float | None
    kept: bool


class AutoChoice(TypedDict):
    """The ``options`` that ``auto`` added, and the steps that led to them."""

    options: Options
    path: list[AutoStep]
    tried_visits: bool  # whether it considered merging the exposures of each visit


class LagMode(TypedDict):
    """A mode of a lag's posterior. One with too few draws has no interval."""

    lag: float
    lower: float | None
    upper: float | None
    probability: float
    overlap: float  # the fraction of points that, once shifted, are near one of another band
    in_gaps: bool  # whether most other points fall in gaps, and not beyond the ends
    sign: int  # of the band's correlation with the reference: 1 or −1


class Lag(TypedDict):
    """One band's lag. The best mode is first."""

    parameter: str
    detected: bool  # whether the band is related to the reference, at any lag or at none
    log10_bayes_factor: float  # against unrelated series
    differs_from_zero: bool  # whether it is related, and the lag's interval leaves out 0
    probability_positive: float  # that the band follows the reference, if they are related
    range: list[float]
    modes: list[LagMode]


class ThetaEvidence(TypedDict):
    """The evidence for θ, and the size of its effect across a short gap."""

    log10_bayes_factor: float  # of the fitted model against the same model with θ = 0
    needed: bool  # whether the Bayes factor reaches `analysis.moving_average.NEEDED`
    gap: float  # across which the default prior makes the effect uniform, in the units of the times
    effect: float  # θ to the power of that gap in time units: the median, or the value at the mode
    effect_upper: float | None  # its one-sided upper limit at ci_prob; None without draws
