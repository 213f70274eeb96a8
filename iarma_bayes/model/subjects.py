"""The random effects of subjects: their standard deviations and correlations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ..data.design import Column
from ..data.formula import INTERCEPT
from . import maths
from .families import Distribution
from .maths import Number
from .parameters import PER_COVARIATE, POSITIVE, VALUE, Parameter, PosteriorGuess
from .scales import Scales
from .transforms import EDGE, Axis, Floored, Linear

SUBJECT_SD, SUBJECT_CORR = "subject_sd", "subject_corr"
_NEARLY_ONE = 1 - 1e-9


def _sd(column: Column, slopes: list[Column]) -> Parameter:
    """The prior's scale lets the effect explain all the scatter of the values."""
    if column.label == INTERCEPT:  # which is the subject's level where every slope's column is 0
        factor = math.hypot(1, *(slope.mean / slope.scale for slope in slopes))
        name, label, unit = SUBJECT_SD, "a random intercept", VALUE
        finding = "Subjects' intercepts differ with a standard deviation of {}."
    else:
        factor = 1 / column.scale
        name, label = f"{SUBJECT_SD}[{column.label}]", f"a random slope in {column.label}"
        escaped = column.label.replace("{", "{{").replace("}", "}}")
        unit = PER_COVARIATE
        finding = f"Subjects' slopes in {escaped} differ with a standard deviation of {{}}."

    def axis(scales: Scales, has_prior: bool) -> Axis:
        return Axis(Floored(factor * scales.scatter, 2), EDGE, 28.5)

    return Parameter(
        name,
        label,
        POSITIVE,
        unit,
        default_prior=lambda scales: Distribution("HalfNormal", (factor * scales.scatter,)),
        location=lambda values: PosteriorGuess(math.log(factor * values.scales.scatter / 2), 0.5),
        axis=axis,
        finding=finding,
    )


def _correlation(labels: list[str], first: int, second: int) -> Parameter:
    """The partial correlation of two effects, given earlier ones, which keeps the matrix valid."""
    given = f"|{','.join(labels[:first])}" if first else ""
    return Parameter(
        f"{SUBJECT_CORR}[{labels[first]},{labels[second]}{given}]",
        "a correlation between random effects",
        (-1.0, 1.0),
        default_prior=lambda scales: Distribution("Uniform", (-1.0, 1.0)),
        location=lambda values: PosteriorGuess(0.0, 0.3),
        axis=lambda scales, has_prior: Axis(Linear(), -_NEARLY_ONE, _NEARLY_ONE),
    )


@dataclass(frozen=True)
class RandomEffects:
    """Each subject has a coefficient for each of the ``columns``, drawn from one normal."""

    columns: tuple[Column, ...] = ()

    @cached_property
    def sds(self) -> list[Parameter]:
        slopes = [column for column in self.columns if column.label != INTERCEPT]
        return [_sd(column, slopes) for column in self.columns]

    @cached_property
    def correlations(self) -> dict[tuple[int, int], Parameter]:
        labels = [column.label for column in self.columns]
        pairs = ((j, k) for k in range(len(labels)) for j in range(k))
        return {(j, k): _correlation(labels, j, k) for j, k in pairs}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.sds, *self.correlations.values())

    def root(self, values: Mapping[str, Number]) -> list[list[Number]]:
        """The lower Cholesky factor of the effects' covariance, row by row."""
        rows = []
        for k, sd in enumerate(self.sds):
            row: list[Number] = [0.0] * len(self.sds)
            remaining = values[sd.name]
            for j in range(k):
                correlation = values[self.correlations[j, k].name]
                row[j] = remaining * correlation
                remaining = remaining * maths.sqrt(1 - correlation * correlation)
            row[k] = remaining
            rows.append(row)
        return rows
