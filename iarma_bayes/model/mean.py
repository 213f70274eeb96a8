"""The mean: a sum of terms, each a known column times a parameter; and perhaps their period."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.design import Column as Covariate
from ..data.series import Series
from . import maths
from .families import Distribution
from .maths import Number
from .parameters import PER_COVARIATE, POSITIVE, REAL, TIME, VALUE, Parameter, PosteriorGuess
from .scales import Scales
from .settings import SEARCH, SEARCH_HARMONICS, Settings

BETA = "beta"
_WIDTH = 3.0  # of the default priors, in standard deviations of the values
Column = Callable[[np.ndarray], np.ndarray]


class Term(NamedTuple):
    """``column`` is a function of the phase angle if ``periodic``, else of time from −1 to 1.

    A ``covariate`` has none, since its column comes with the rows.
    """

    parameter: Parameter
    column: Column | None
    periodic: bool = False
    covariate: Covariate | None = None

    @property
    def scale(self) -> float:
        """About how much the column varies."""
        return 1.0 if self.covariate is None else self.covariate.scale


def _coefficient(name: str, label: str, width: float = 1.0, unit: str = VALUE) -> Parameter:
    """``width`` multiplies that of the usual default prior."""

    def prior(scales: Scales) -> Distribution:
        centre = scales.level if name == "mu" else 0
        return Distribution("Normal", (centre, width * _WIDTH * scales.spread))

    return Parameter(name, label, REAL, unit, prior, Distribution("Flat"))


def _term(name: str, label: str, column: Column, periodic: bool = False) -> Term:
    return Term(_coefficient(name, label), column, periodic)


def _with_covariates(covariates: tuple[Covariate, ...]) -> list[Term]:
    """mu, which is the mean where every covariate is 0, and a term for each covariate."""
    width = math.hypot(1, *(column.mean / column.scale for column in covariates))
    terms = [Term(_coefficient("mu", "mean", width), np.ones_like)]
    for column in covariates:
        name, label = f"{BETA}[{column.label}]", f"coefficient of {column.label}"
        parameter = _coefficient(name, label, 1 / column.scale, PER_COVARIATE)
        escaped = label.replace("{", "{{").replace("}", "}}")
        parameter = replace(parameter, finding=f"The {escaped} is {{}}.")
        terms.append(Term(parameter, None, covariate=column))
    return terms


def _legendre(degree: int, x: np.ndarray) -> np.ndarray:
    return np.polynomial.legendre.legval(x, [0] * degree + [1])


def _wave(shape: np.ufunc, k: int, angle: np.ndarray) -> np.ndarray:
    return shape(k * angle)


def _period(settings: Settings) -> Parameter:
    ends = settings.min_period or 0.0, settings.max_period or math.inf
    return Parameter(
        "period",
        "period",
        POSITIVE,
        TIME,
        default_prior=lambda scales: Distribution("LogUniform", ends),
        location=lambda v: PosteriorGuess(math.log(settings.known_period), v.scales.period_error),
        finding="The period of its cycle is {}.",
    )


@dataclass(frozen=True)
class Mean:
    """The first of ``terms`` is mu, and any covariates follow it.

    ``phrases`` describe them, with {} for the units of time. The harmonics are of the ``period``;
    or if a ``fitted_period`` is declared, of one near it.
    """

    terms: tuple[Term, ...]
    phrases: tuple[str, ...]
    period: float = 0.0
    fitted_period: Parameter | None = None

    @classmethod
    def of(cls, settings: Settings, covariates: tuple[Covariate, ...] = ()) -> "Mean":
        terms, phrases = _with_covariates(covariates), ["a fitted mean"]
        level = settings.user_priors.get("mu", settings.mean)
        if isinstance(level, float):
            phrases = [f"the mean fixed at {level}"]
        elif level == "sample":
            phrases = ["the mean fixed at the sample mean"]
        if settings.trend:
            terms += [
                _term(f"trend_{k}", f"trend of degree {k}", partial(_legendre, k))
                for k in range(1, settings.trend + 1)
            ]
            phrases.append(f"a polynomial trend of degree {settings.trend}")
        if settings.period is None:
            return cls(tuple(terms), tuple(phrases))
        is_sought, period = settings.period == SEARCH, settings.known_period
        count = settings.harmonics or (SEARCH_HARMONICS if is_sought else 1)
        terms += [
            _term(f"{name}_{k}", f"{name} of harmonic {k}", partial(_wave, shape, k), periodic=True)
            for k in range(1, count + 1)
            for name, shape in (("sin", np.sin), ("cos", np.cos))
        ]
        fitted = _period(settings) if is_sought or settings.min_period else None
        which = "a fitted period" if fitted else f"a period of {period:.10g}{{}}"
        phrases.append(f"{count} harmonic{'s' if count > 1 else ''} of {which}")
        return cls(tuple(terms), tuple(phrases), period, fitted)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        coefficients = tuple(term.parameter for term in self.terms)
        return (self.fitted_period, *coefficients) if self.fitted_period else coefficients

    @property
    def names(self) -> list[str]:
        return [term.parameter.name for term in self.terms]

    @property
    def covariates(self) -> dict[str, Covariate]:
        """The column of each covariate, by the name of its coefficient."""
        return {term.parameter.name: term.covariate for term in self.terms if term.covariate}

    @property
    def harmonics(self) -> range:
        return range(1, sum(term.periodic for term in self.terms) // 2 + 1)

    def origin(self, series: Series) -> float:
        """The time of phase 0. The mean time keeps a fitted period apart from the phase."""
        return float(series.times.mean() if self.fitted_period else series.times.min())

    def _columns(self, series: Series, times: np.ndarray, period: float) -> np.ndarray:
        columns = np.zeros((times.size, len(self.terms)))
        across = 2 * (times - series.times.min()) / np.ptp(series.times) - 1
        for k, term in enumerate(self.terms):
            if term.column is None:
                continue
            if not term.periodic:
                columns[:, k] = term.column(across)
            elif period:
                columns[:, k] = term.column(2 * np.pi * (times - self.origin(series)) / period)
        return columns

    def design(
        self,
        series: Series,
        times: np.ndarray,
        covariates: np.ndarray | None = None,
        period: float | None = None,
    ) -> np.ndarray:
        """The columns (M, K). Those of a trend or a harmonic have a mean of 0 at the series' times.

        They keep that centring at another ``period``. A period of 0 leaves out the waves. Without
        ``covariates`` (M, P), each is at its mean.
        """
        design = self._columns(series, times, self.period if period is None else period)
        if len(self.terms) > 1:
            design[:, 1:] -= self._columns(series, series.times, self.period)[:, 1:].mean(axis=0)
        if means := [column.mean for column in self.covariates.values()]:
            design[:, 1 : 1 + len(means)] = means if covariates is None else covariates
        return design

    def fixed_design(
        self, series: Series, times: np.ndarray, covariates: np.ndarray | None = None
    ) -> np.ndarray:
        """The part of the `design` that no parameter changes. `waves` gives the rest."""
        return self.design(series, times, covariates, 0.0 if self.fitted_period else None)

    def waves(self, values: Mapping[str, Number], elapsed: Number) -> Number:
        """The harmonics of a fitted period, at the times ``elapsed`` since the `origin`."""
        angle = elapsed * (2 * np.pi / values["period"])
        s, c = sine, cosine = maths.sin(angle), maths.cos(angle)
        total = 0.0
        for k in self.harmonics:
            total = total + values[f"sin_{k}"] * s + values[f"cos_{k}"] * c
            s, c = s * cosine + c * sine, c * cosine - s * sine
        return total

    def period_error(self, series: Series, scatter: float, coefficients: np.ndarray) -> float:
        """Roughly, of the log of a fitted period, as if the noise about these terms were white."""
        amplitudes = coefficients[[term.periodic for term in self.terms]]
        speed = float(np.linalg.norm(amplitudes * np.repeat(self.harmonics, 2)))
        radians = scatter / max(speed * math.sqrt(series.n / 2), 2 * scatter)
        return float(radians * self.period / (2 * np.pi * series.times.std()))
