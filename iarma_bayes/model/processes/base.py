"""What a process is: its parameters, its blocks, and where to start the search for its maximum."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import maths
from ..families import Distribution
from ..maths import Number
from ..parameters import POSITIVE, TIME, VALUE, Parameter, PosteriorGuess, Rule, Values
from ..scales import Scales


class FirstOrder(NamedTuple):
    """An iARMA block, with φ and θ per time unit. Without θ it is a damped random walk.

    ``weight`` is its share of the variance of the process.
    """

    log_phi: Number
    log_theta: Number = -math.inf
    weight: Number = 1.0

    def coefficients(self, variance: Number) -> list[Number]:
        """Its row for `core.transitions`."""
        return [self.log_phi, self.log_theta, 0.0, self.weight * variance]

    def integral_timescale(self) -> Number:
        """The integral of its correlation, in time units."""
        return -1 / self.log_phi

    def innovation_fraction(self, gap: float) -> Number:
        """About the share of its variance that is new after a gap."""
        return -maths.expm1(2 * gap * self.log_phi)

    def spectrum(self, omega: np.ndarray) -> Number:
        """The one-sided power spectral density at angular frequencies, for variance 1 and θ = 0."""
        return -4 * self.log_phi / (self.log_phi**2 + omega**2)


class SecondOrder(NamedTuple):
    """A CARMA(2, 1) block, x″ + a₁x′ + a₂x = b₀ε + b₁ε′, with a₁ and a₂ per time unit.

    ``ma_share`` is the share of its variance that comes from b₁. The rest is as for `FirstOrder`.
    """

    a1: Number
    a2: Number
    ma_share: Number = 0.0
    weight: Number = 1.0

    def coefficients(self, variance: Number) -> list[Number]:
        return [self.a1, self.a2, self.ma_share, self.weight * variance]

    def integral_timescale(self) -> Number:
        return (1 - self.ma_share) * self.a1 / self.a2

    def innovation_fraction(self, gap: float) -> Number:
        damping, stiffness = self.a1 * gap, self.a2 * gap**2
        return (damping * self.ma_share + stiffness) / (1 + damping + stiffness)

    def spectrum(self, omega: np.ndarray) -> Number:
        driving = 4 * self.a1 * (self.a2 * (1 - self.ma_share) + self.ma_share * omega**2)
        return driving / ((self.a2 - omega**2) ** 2 + (self.a1 * omega) ** 2)


Block = FirstOrder | SecondOrder
Grid = dict[str, np.ndarray]  # values of parameters, which broadcast to one or two dimensions


class Search(NamedTuple):
    """What a process may use to choose its starting values.

    ``limits`` has the least and the greatest value of each parameter that is fixed, or has a prior
    of the user's. ``strongest_periods`` finds the best sinusoids between two periods.
    """

    scales: Scales
    limits: Mapping[str, tuple[float, float]]
    strongest_periods: Callable[[float, float], np.ndarray]


@dataclass(frozen=True)
class Process:
    """A stationary Gaussian process with mean 0.

    Attributes
    ----------
    name : what ``model=`` takes.
    title, label : its short name, and a phrase with its source for the report's methods.
    parameters : all that ``blocks`` uses, and then `SD`. A tau is required, but may be derived.
    blocks : its independent terms, given the parameters. Their weights must sum to 1.
    starts : grids of the parameters that ``blocks`` uses.
        The optimiser starts from their best local maxima.
    fixed : the parameters that this kind of process fixes.
    helpers : further quantities that its formulas share.
    note : a remark for the table's footnote, with {} for the time unit.
    is_continuous : whether it is defined at every time, so that it can be shifted by a lag.
    oscillates : whether it has a quasi_period and a quality, and so perhaps several modes.
    """

    name: str
    title: str
    label: str
    parameters: tuple[Parameter, ...]
    blocks: Callable[[Values], Sequence[Block]]
    starts: Callable[[Search], list[Grid]]
    fixed: Mapping[str, float] = field(default_factory=dict)
    helpers: Mapping[str, Rule] = field(default_factory=dict)
    note: str = "sd does not include the noise"
    is_continuous: bool = True
    oscillates: bool = False

    @cached_property
    def rules(self) -> dict[str, Rule]:
        """The helpers, the blocks (those of second order first) and the integral timescale."""

        def blocks(values: Values) -> list[Block]:
            terms = self.blocks(values)
            total = sum(block.weight for block in terms)
            if isinstance(total, float) and abs(total - 1) > 1e-6:
                raise ValueError(
                    f"The weights of the blocks of {self.name} sum to {total:g}. Give each block "
                    "its share of the variance as its weight, so that they sum to 1."
                )
            return sorted(terms, key=lambda block: isinstance(block, FirstOrder))

        return {**self.helpers, "blocks": blocks, "integral_timescale": integral_timescale}


def integral_timescale(values: Values) -> Number:
    """The integral of the correlation, in the units of the times."""
    return values.scales.time_unit * sum(
        b.weight * b.integral_timescale() for b in values["blocks"]
    )


def second_order_count(blocks: Sequence[Block]) -> int:
    return sum(isinstance(block, SecondOrder) for block in blocks)


def block_table(blocks: Sequence[Block], variance: np.ndarray) -> np.ndarray:
    """(S, B, 4): blocks of S draws with this total ``variance``, as `core.transitions` has them."""
    table = np.empty((variance.size, len(blocks), 4))
    for k, block in enumerate(blocks):
        for j, coefficient in enumerate(block.coefficients(variance)):
            table[:, k, j] = coefficient
    return table


def innovation_fraction(values: Values) -> Number:
    """About the share of the variance that is new after a median gap."""
    gap = values.scales.usual_gap
    return sum(block.weight * block.innovation_fraction(gap) for block in values["blocks"])


def amplitude_location(values: Values) -> PosteriorGuess:
    """Centre log sd so that NUTS samples the scatter across a median gap, which τ hardly moves."""
    scales = values.scales
    return PosteriorGuess(
        scales.log_point_scatter - 0.5 * maths.log(innovation_fraction(values)),
        0.5,
        2 / math.sqrt(scales.points),
    )


TAU = Parameter(
    "tau",
    "timescale τ",
    POSITIVE,
    TIME,
    default_prior=lambda s: Distribution("LogNormal", (s.log_tau_centre, s.log_tau_width)),
    location=lambda values: PosteriorGuess(
        values.scales.log_tau_centre, values.scales.log_tau_width
    ),
    finding="The timescale τ is {}.",
)
SD = Parameter(
    "sd",
    "standard deviation sd",
    POSITIVE,
    VALUE,
    default_prior=lambda scales: Distribution("LogNormal", (math.log(scales.scatter), 1)),
    flat_prior=Distribution("HalfFlat"),
    location=amplitude_location,
    finding="The signal varies about its mean with a standard deviation of {}.",
)

PROCESSES: dict[str, Process] = {}


def register(process: Process) -> Process:
    """Make a process available by its name, to `fit` and to everything else."""
    names = [parameter.name for parameter in process.parameters]
    if not {"tau", "sd"} <= set(names):
        raise ValueError(f"The parameters of {process.name} must include tau and sd.")
    for k, parameter in enumerate(process.parameters):
        if parameter.derived:
            continue
        if parameter.default_prior is None:
            raise ValueError(f"The parameter {parameter.name} needs a default_prior.")
        if k > names.index("sd"):
            raise ValueError(f"List the parameter {parameter.name} before SD.")
    PROCESSES[process.name] = process
    return process
