"""The mean: a sum of terms, each a known column times a parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.series import Series
from .families import Distribution
from .parameter import REAL, VALUE, Coordinate, Parameter, Values
from .scales import Scales
from .settings import Settings

_WIDTH = 3.0  # of the default priors, in standard deviations of the values


class Term(NamedTuple):
    """``column`` is a function of the time since the first point, and of the baseline."""

    parameter: Parameter
    column: Callable[[np.ndarray, float], np.ndarray]
    periodic: bool = False


def _term(name: str, label: str, column: Callable[..., np.ndarray], periodic: bool = False) -> Term:
    def coordinate(at: Values) -> Coordinate:
        """The sampler sees the coefficient over its rough standard error."""
        variance = (at["sd"] ** 2 + at["usual_noise"]) * at.scales.per_point
        if not periodic:
            variance += at["sd"] ** 2 * at["tau"] / (at["tau"] + at.scales.baseline / 2)
        return Coordinate(at.rough[name], at.maths.sqrt(variance))

    def default(scales: Scales) -> Distribution:
        return Distribution("Normal", (scales.level if name == "mu" else 0, _WIDTH * scales.spread))

    parameter = Parameter(name, label, REAL, VALUE, coordinate, default, Distribution("Flat"))
    return Term(parameter, column, periodic)


def _legendre(degree: int, elapsed: np.ndarray, baseline: float) -> np.ndarray:
    return np.polynomial.legendre.legval(2 * elapsed / baseline - 1, [0] * degree + [1])


def _wave(shape: np.ufunc, k: int, period: float, elapsed: np.ndarray, _: float) -> np.ndarray:
    return shape(2 * np.pi * k * elapsed / period)


_MU = _term("mu", "mean", lambda elapsed, baseline: np.ones(elapsed.size))


@dataclass(frozen=True)
class Mean:
    """The first of ``terms`` is mu. ``phrases`` describe them, with {} for the units of time."""

    terms: tuple[Term, ...]
    phrases: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings) -> "Mean":
        terms = [_MU]
        level = settings.own_priors.get("mu", settings.mean)
        if isinstance(level, float):
            phrases = [f"the mean fixed at {level}"]
        else:
            phrases = [
                "the mean fixed at the sample mean" if level == "sample" else "a fitted mean"
            ]
        if settings.trend:
            terms += [
                _term(f"trend_{k}", f"trend of degree {k}", partial(_legendre, k))
                for k in range(1, settings.trend + 1)
            ]
            phrases.append(f"a polynomial trend of degree {settings.trend}")
        if period := settings.period:
            count = settings.harmonics or 1
            terms += [
                _term(f"{name}_{k}", f"{name} of harmonic {k}", partial(_wave, f, k, period), True)
                for k in range(1, count + 1)
                for name, f in (("sin", np.sin), ("cos", np.cos))
            ]
            phrases.append(f"{count} harmonic{'s' * (count > 1)} of a period of {period:.10g}{{}}")
        return cls(tuple(terms), tuple(phrases))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(term.parameter for term in self.terms)

    @property
    def names(self) -> list[str]:
        return [term.parameter.name for term in self.terms]

    @property
    def periodic(self) -> np.ndarray:
        return np.array([term.periodic for term in self.terms])

    def design(self, series: Series, times: np.ndarray) -> np.ndarray:
        """The columns (M, K). All but the first average to 0 over the observed times."""

        def columns(at: np.ndarray) -> np.ndarray:
            elapsed = at - series.times[0]
            return np.column_stack([term.column(elapsed, series.baseline) for term in self.terms])

        design = columns(times)
        if len(self.terms) > 1:
            design[:, 1:] -= columns(series.times)[:, 1:].mean(axis=0)
        return design
