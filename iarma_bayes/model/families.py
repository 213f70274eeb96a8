"""The distributions that a prior can be written in, with the arguments that PyMC gives them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from . import maths
from .maths import Number

_LINE, _HALF_LINE = (-math.inf, math.inf), (0.0, math.inf)


class Family(NamedTuple):
    """The names of the ``arguments``, and of those that must be ``positive``.

    ``support`` is None where the last two arguments are its ends, and ``draw`` where it is
    improper. ``log_density`` takes a value and then the arguments.
    """

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    support: tuple[float, float] | None
    draw: Callable[..., np.ndarray] | None
    log_density: Callable[..., Number]


def _flat(x: Number) -> Number:
    return 0.0


def _uniform(x: Number, lower: float, upper: float) -> Number:
    return -math.log(upper - lower)


def _log_uniform(x: Number, lower: float, upper: float) -> Number:
    return -math.log(math.log(upper / lower)) - maths.log(x)


def _normal(x: Number, mu: float, sigma: float) -> Number:
    return -0.5 * ((x - mu) / sigma) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))


def _log_normal(x: Number, mu: float, sigma: float) -> Number:
    log_x = maths.log(x)
    return _normal(log_x, mu, sigma) - log_x


def _half_normal(x: Number, sigma: float) -> Number:
    return _normal(x, 0.0, sigma) + math.log(2)


def _truncated_normal(x: Number, mu: float, sigma: float, lower: float, upper: float) -> Number:
    from scipy.stats import truncnorm

    inside = min(max(mu, lower), upper)
    ends = (lower - mu) / sigma, (upper - mu) / sigma
    constant = float(truncnorm.logpdf(inside, *ends, mu, sigma)) - _normal(inside, mu, sigma)
    return _normal(x, mu, sigma) + constant


def _exponential(x: Number, lam: float) -> Number:
    return math.log(lam) - lam * x


def _gamma(x: Number, alpha: float, beta: float) -> Number:
    return (alpha - 1) * maths.log(x) - beta * x + (alpha * math.log(beta) - math.lgamma(alpha))


def _beta(x: Number, alpha: float, beta: float) -> Number:
    total = math.lgamma(alpha + beta) - math.lgamma(alpha) - math.lgamma(beta)
    if alpha != 1:
        total = total + (alpha - 1) * maths.log(x)
    if beta != 1:
        total = total + (beta - 1) * maths.log1mexp(maths.log(x))
    return total


def _logit_normal(x: Number, mu: float, sigma: float, lower: float, upper: float) -> Number:
    log_below, log_above = maths.log(x - lower), maths.log(upper - x)
    log_jacobian = math.log(upper - lower) - log_below - log_above
    return _normal(log_below - log_above, mu, sigma) + log_jacobian


def _draw_logit_normal(
    rng: np.random.Generator, mu: float, sigma: float, lower: float, upper: float, size: int
) -> np.ndarray:
    return lower + (upper - lower) / (1 + np.exp(-rng.normal(mu, sigma, size)))


def _draw_half_normal(rng: np.random.Generator, sigma: float, size: int) -> np.ndarray:
    return np.abs(rng.normal(0, sigma, size))


def _draw_truncated_normal(
    rng: np.random.Generator, mu: float, sigma: float, lower: float, upper: float, size: int
) -> np.ndarray:
    from scipy.stats import truncnorm

    return truncnorm.rvs(
        (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma, size=size, random_state=rng
    )


def _draw_exponential(rng: np.random.Generator, lam: float, size: int) -> np.ndarray:
    return rng.exponential(1 / lam, size)


def _draw_gamma(rng: np.random.Generator, alpha: float, beta: float, size: int) -> np.ndarray:
    return rng.gamma(alpha, 1 / beta, size)


def _draw_log_uniform(rng: np.random.Generator, low: float, high: float, size: int) -> np.ndarray:
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


_ENDS, _SHAPES, _RNG = ("lower", "upper"), ("alpha", "beta"), np.random.Generator
FAMILIES = {
    "Uniform": Family(_ENDS, (), None, _RNG.uniform, _uniform),
    "LogUniform": Family(_ENDS, _ENDS, None, _draw_log_uniform, _log_uniform),
    "Normal": Family(("mu", "sigma"), ("sigma",), _LINE, _RNG.normal, _normal),
    "TruncatedNormal": Family(
        ("mu", "sigma", *_ENDS), ("sigma",), None, _draw_truncated_normal, _truncated_normal
    ),
    "LogitNormal": Family(
        ("mu", "sigma", *_ENDS), ("sigma",), None, _draw_logit_normal, _logit_normal
    ),
    "Exponential": Family(("lam",), ("lam",), _HALF_LINE, _draw_exponential, _exponential),
    "LogNormal": Family(("mu", "sigma"), ("sigma",), _HALF_LINE, _RNG.lognormal, _log_normal),
    "HalfNormal": Family(("sigma",), ("sigma",), _HALF_LINE, _draw_half_normal, _half_normal),
    "Beta": Family(_SHAPES, _SHAPES, (0.0, 1.0), _RNG.beta, _beta),
    "Gamma": Family(_SHAPES, _SHAPES, _HALF_LINE, _draw_gamma, _gamma),
    "Flat": Family((), (), _LINE, None, _flat),
    "HalfFlat": Family((), (), _HALF_LINE, None, _flat),
}
WRITTEN = [name for name, family in FAMILIES.items() if family.draw]


@dataclass(frozen=True)
class Distribution:
    """A member of one of the `FAMILIES`."""

    family: str
    arguments: tuple[float, ...] = ()

    @property
    def support(self) -> tuple[float, float]:
        return FAMILIES[self.family].support or (self.arguments[-2], self.arguments[-1])

    def truncated(self, low: float, high: float) -> "Distribution | None":
        """This distribution between two ends, if it is a normal one that has mass there."""
        least, most = max(self.support[0], low), min(self.support[1], high)
        if self.family not in ("Normal", "TruncatedNormal") or least >= most:
            return None
        return Distribution("TruncatedNormal", (*self.arguments[:2], least, most))

    def text(self, digits: int | None = None) -> str:
        """What `parse` reads: exact, unless rounded to ``digits``."""
        numbers = (
            f"{x:.{digits}g}" if digits else repr(float(x)).removesuffix(".0")
            for x in self.arguments
        )
        return f"{self.family}({', '.join(numbers)})"

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray | None:
        draw = FAMILIES[self.family].draw
        return draw(rng, *self.arguments, size) if draw else None

    @property
    def power(self) -> float:
        """The power of the value that is uniform, under Beta(α, 1); otherwise 1."""
        return self.arguments[0] if self.family == "Beta" and self.arguments[1] == 1 else 1.0

    @property
    def is_proper(self) -> bool:
        return FAMILIES[self.family].draw is not None

    def log_density(self, values: Number) -> Number:
        """At values within the support. It is normalised, if the prior is proper."""
        return FAMILIES[self.family].log_density(values, *self.arguments)


def _number(text: str) -> float | None:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return None


def parse(name: str, text: str) -> Distribution | float:
    """The prior for ``name`` in text such as "LogUniform(2, 500)" or "30". Nothing is evaluated."""
    if (number := _number(text)) is not None:
        return number
    opening = f"The prior for {name}, {text[:60]!r},"
    match = re.fullmatch(r"(\w+)\s*\(([^()]*)\)", text.strip())
    kind = {known.casefold(): known for known in WRITTEN}.get(match[1].casefold() if match else "")
    if not (match and kind):
        raise InputError(
            f"{opening} is not understood. Give a number, or one of {', '.join(WRITTEN)} with "
            "numbers in brackets, such as LogUniform(2, 500)."
        )
    family, spec = FAMILIES[kind], [part.rpartition("=") for part in match[2].split(",")]
    given = {
        key.strip() or usual: _number(value)
        for usual, (key, _, value) in zip(family.arguments, spec, strict=False)
    }
    numbers = {key: x for key, x in given.items() if x is not None and math.isfinite(x)}
    if kind == "TruncatedNormal":  # either end may be left out, or be infinite
        for key, end in zip(_ENDS, _LINE, strict=True):
            if given.get(key, end) == end:
                numbers[key] = end
    usage = f"{kind}({', '.join(family.arguments)})"
    all_understood = len(spec) == len(given) and given.keys() <= numbers.keys()
    if not all_understood or numbers.keys() != set(family.arguments):
        raise InputError(f"{opening} must have the form {usage}, with finite numbers.")
    prior = Distribution(kind, tuple(numbers[key] for key in family.arguments))
    if wrong := [key for key in family.positive if numbers[key] <= 0]:
        raise InputError(f"{opening} is invalid: in {usage}, {wrong[0]} must be above 0.")
    if prior.support[0] >= prior.support[1]:
        raise InputError(f"{opening} is invalid: in {usage}, lower must be below upper.")
    return prior
