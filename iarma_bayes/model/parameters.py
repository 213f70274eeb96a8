"""How a parameter is declared, and how its values are looked up."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .families import Distribution
from .maths import Number
from .scales import Scales
from .transforms import Axis, Unbounded

FRACTION, POSITIVE, REAL = (0.0, 1.0), (0.0, math.inf), (-math.inf, math.inf)
TIME, VALUE, VALUE_SQUARED = "time", "value", "value squared"
PER_TIME, PER_COVARIATE = "value per time", "value per covariate"

Rule = Callable[["Values"], Number]


class Values(dict[str, Number]):
    """Parameters by name. One that is missing is worked out by its rule when first asked for."""

    def __init__(self, rules: Mapping[str, Rule], scales: Scales) -> None:
        self.rules, self.scales = rules, scales

    def __missing__(self, name: str) -> Number:
        self[name] = self.rules[name](self)
        return self[name]


class PosteriorGuess(NamedTuple):
    """Where the posterior is expected, on the scale that frees a parameter of its range.

    That scale is the value itself, its logarithm or its logit. ``error`` is how well the data alone
    fix the parameter there, if not to within ``width``. A narrower prior takes over.
    """

    centre: Number = 0.0
    width: Number = 1.0
    error: Number | None = None


@dataclass(frozen=True)
class Parameter:
    """All that the package knows of one parameter. Every method of fitting starts from this.

    Attributes
    ----------
    label : its name in a sentence.
    range : its least and greatest value, such as `FRACTION`, `POSITIVE` or `REAL`.
    unit : `TIME`, `VALUE`, `VALUE_SQUARED`, `PER_TIME`, `PER_COVARIATE` or "".
    default_prior, flat_prior : its prior by default, and under ``prior="flat"``.
    location : guides NUTS and quadrature. It may use the parameters that are declared earlier.
    axis : the optimiser's coordinate, if a logarithm will not do. The second argument says whether
        the user gave the parameter a prior.
    unbounded : the transform that frees it of its range, if that is not one of those three.
    alternative : another parameter that can have the prior in its place, such as tau for phi.
    derived : how it follows from the others when it has no prior.
    finding : the report's sentence about it, with {} for the estimate.
    vector, band : for one band's entry such as sd[r], the name sd and the band's number.
    """

    name: str
    label: str
    range: tuple[float, float]
    unit: str = ""
    default_prior: Callable[[Scales], Distribution] | None = None
    flat_prior: Distribution | None = None
    location: Callable[[Values], PosteriorGuess] = lambda values: PosteriorGuess()
    axis: Callable[[Scales, bool], Axis] | None = None
    unbounded: Unbounded | None = None
    alternative: str = ""
    derived: Rule | None = None
    finding: str = ""
    vector: str = ""
    band: int = 0

    @property
    def stem(self) -> str:
        """The name without its band."""
        return self.vector or self.name

    @property
    def is_derived(self) -> bool:
        """Whether it only ever follows from the others."""
        return self.derived is not None and not self.alternative


class Draws(dict[str, np.ndarray]):
    """S draws of the parameters: for each name, an array whose first axis has length S."""

    @property
    def size(self) -> int:
        return len(next(iter(self.values())))

    def take(self, index: np.ndarray | slice) -> "Draws":
        return Draws({name: values[index] for name, values in self.items()})

    def thinned(self, most: int) -> "Draws":
        """At most this many of the draws, evenly spaced."""
        index = np.linspace(0, self.size, min(most, self.size), endpoint=False)
        return self.take(index.astype(int))


def vector_of(name: str) -> str:
    """The name without its band: sd for sd[r], and for sd."""
    return name.partition("[")[0]
